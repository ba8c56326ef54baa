"""Checks that no rejection in a sheet's raw cells is lost on the way to a table (the census).

It scans each cell before a layout does, and shares no code with the layouts. Every rejection code,
and every mark under a heading that means reject, must then appear in the table or be accounted for.
`records/unmapped_cells.py` continues the check from the table to the records.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

import polars as pl

from ...schemas.fields import fold
from ...schemas.rejection_words import NO_MARK, REJECT_HEADING

if TYPE_CHECKING:
    from .input_file import Hints, InputFile
    from .table import Row, TextTable

_LINE = "__line__"
_CELLS = pl.col(r"^\d+$")
_NO_MARK = re.compile(NO_MARK)
# Headings are searched for in this many of the rows that did not become records.
_ROWS_WITH_HEADINGS = 1_000
_FEW_ROWS = 500


class _Found(NamedTuple):
    """A rejection code, or a mark under `heading`."""

    position: int
    text: str
    heading: str | None


class Census:
    """Finds the rejections in one sheet's raw cells, and checks that they reach its table."""

    def __init__(self) -> None:
        self._codes: frozenset[str] = frozenset()
        self._pattern = _pattern(frozenset(), frozenset())
        self._headings: dict[int, str] = {}
        self._found: dict[int, list[_Found]] = {}
        self._frames: list[pl.DataFrame] = []

    def see_rows(self, rows: Iterable["Row"], hints: "Hints | None" = None) -> Iterator["Row"]:
        """Yield the rows unchanged, noting the rejections in them."""
        self._look_for(hints)
        rows = iter(rows)
        while some := list(islice(rows, _FEW_ROWS)):
            self._see(some)
            yield from some

    def see_frames(
        self, frames: Iterable[pl.DataFrame], hints: "Hints | None" = None
    ) -> Iterator[pl.DataFrame]:
        """Yield the frames unchanged, keeping them to scan any rows that lose cells later."""
        self._look_for(hints)
        for frame in frames:
            # For a few rows, a polars query costs more than scanning each row in Python.
            if not self._frames and frame.height <= _FEW_ROWS:
                self._see_each(frame)
            elif self._codes:
                self._frames.append(frame.select(_LINE, _CELLS))
            yield frame

    def checked(self, table: "TextTable", file: "InputFile") -> "TextTable":
        """Wrap the table, to raise `InputError` after its last batch if a rejection was lost."""

        def batches() -> Iterator[pl.DataFrame]:
            labels: set[tuple[int, str]] = set()
            for batch in table.batches:
                if batch.height and (self._frames or self._found):
                    self._see_frames_up_to(batch)
                    self._strike_off(batch)
                    labels |= _labels(batch, table)
                yield batch
            self._see_frames_up_to(None)
            self._refuse_lost(table, labels, file)

        return replace(table, batches=batches())

    def _look_for(self, hints: "Hints | None") -> None:
        if hints:
            self._codes = hints.rejection_codes
            self._pattern = _pattern(hints.rejection_codes, hints.indications)

    def _see(self, rows: Sequence[tuple[int, Sequence[str | None]]]) -> None:
        """Note the rejections in these rows. One search of the distinct texts filters them."""
        texts = filter(None, set(chain.from_iterable(cells for _, cells in rows)))
        matches = self._pattern.finditer("\0".join(["", *texts, ""]))
        notable = {match["cell"]: bool(match["heading"]) for match in matches}
        for line, cells in rows if notable or self._headings else ():
            found = [
                _Found(position, text, heading)
                for position, heading in self._headings.items()
                if position < len(cells) and (text := cells[position]) and text != "0"
                if not _NO_MARK.match(text) and fold(text) not in self._codes
            ]
            for position, text in () if notable.keys().isdisjoint(cells) else enumerate(cells):
                if text and fold(text) in self._codes:
                    found.append(_Found(position, text, None))
                if text and notable.get(text):
                    self._headings[position] = text
            if found:
                self._found[line] = found

    def _see_frames_up_to(self, batch: pl.DataFrame | None) -> None:
        """Scan the kept rows up to this batch's last line, unless it holds all their cells."""
        if not self._frames:
            return
        waiting = pl.concat(self._frames, how="diagonal", rechunk=False)
        passed = waiting.height
        if batch is not None:
            passed = int(waiting[_LINE].search_sorted(batch[_LINE][-1], side="right"))
        rows, self._frames = waiting[:passed], [waiting[passed:]] if passed < waiting.height else []
        if batch is not None:
            if rows.height == batch.height and _filled(rows) <= _filled(batch):
                return
            is_kept = rows[_LINE].is_in(batch[_LINE].implode())
            if _filled(rows.filter(is_kept)) <= _filled(batch):
                rows = rows.filter(~is_kept)
        marks = [pl.col(str(position)).is_not_null() for position in self._headings]
        is_code = _CELLS.str.strip_chars().str.to_lowercase().is_in(list(self._codes))
        is_first = pl.int_range(pl.len()) < _ROWS_WITH_HEADINGS
        self._see_each(rows.filter(pl.any_horizontal(is_first, is_code, *marks)))

    def _see_each(self, rows: pl.DataFrame) -> None:
        columns = (each.to_list() for each in rows.get_columns() if each.name.isdigit())
        self._see(list(zip(rows[_LINE].to_list(), zip(*columns, strict=True), strict=False)))

    def _strike_off(self, batch: pl.DataFrame) -> None:
        """Remove from `_found` the rejections that appear in the batch's rows."""
        by_line: dict[int, set[str]] = {}
        if batch.height > _FEW_ROWS:
            batch = batch.filter(pl.col(_LINE).is_in(list(self._found)))
        for index, line in enumerate(batch[_LINE].to_list()):
            if line in self._found:
                cells = (fold(cell) for cell in batch.row(index) if isinstance(cell, str))
                by_line.setdefault(line, set()).update(cells)
        for line, texts in by_line.items():
            # Columns of one name may have been joined into one cell.
            left = [e for e in self._found.pop(line) if not any(fold(e.text) in t for t in texts)]
            if left:
                self._found[line] = left

    def _refuse_lost(
        self, table: "TextTable", labels: set[tuple[int, str]], file: "InputFile"
    ) -> None:
        names = " / ".join(map(fold, table.columns))
        lost = [
            (line, each)
            for line, cells in sorted(self._found.items())
            for each in cells
            if labels.isdisjoint((at, fold(each.text)) for at in (line, 0))
            if not _is_explained(each, file.account.roles_at(line, each.position), names)
        ]
        if lost:
            line, (_, text, heading) = lost[0]
            raise file.error("census.lost", line, value=text, heading=heading, count=len(lost))


def _is_explained(found: _Found, roles: set[str], names: str) -> bool:
    """Whether a rejection that is missing from the table is accounted for by its cell's role.

    A total may be a count but not a word, and a code in a header must be a column's name.
    """
    text = fold(found.text)
    if roles & {"note", "unread"}:  # `leftovers` has judged these.
        return True
    is_word = found.heading is None and not text.isdigit()
    return bool(roles & {"heading", "total"}) and (not is_word or text in names)


def _labels(batch: pl.DataFrame, table: "TextTable") -> set[tuple[int, str]]:
    """The line and value of each of a form's labels. A label in several places has line 0."""
    lines = {name: line for name, line in table.label_lines.items() if name in batch.columns}
    return {(lines[n], fold(text)) for n in lines for text in set(batch[n].to_list()) if text}


def _filled(rows: pl.DataFrame) -> int:
    return sum(len(cells) - cells.null_count() for cells in rows if cells.name != _LINE)


@lru_cache(maxsize=16)
def _pattern(codes: frozenset[str], indications: frozenset[str]) -> re.Pattern[str]:
    """A regex for NUL-separated cells. Matches a rejection code, or a `heading` for rejections."""
    keys = (key for key in indications if re.match(REJECT_HEADING, key))
    headings = "|".join(r"[ _]*".join(map(re.escape, key)) for key in keys) or "(?!)"
    words = "|".join(r"\s+".join(map(re.escape, code.split())) for code in codes) or "(?!)"
    return re.compile(rf"(?i)\0(?P<cell>\s*(?:(?P<heading>{headings})|{words})\s*)(?=\0)")
