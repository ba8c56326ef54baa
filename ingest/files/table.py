"""Defines `TextTable`, which every format is read into, and helpers for rows and column names."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import lru_cache, partial
from itertools import pairwise, zip_longest
from typing import NamedTuple

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import Finding
from ...schemas.study.read_options import DecimalMark
from ..limits import MAX_CELL_LENGTH, MAX_COLUMNS
from .cell_account import CellAccount
from .input_file import InputFile

LINE = "__line__"
BATCH_ROWS = 500_000

_INVISIBLE = ("\ufeff", "\u200b", "\u2060")
_NUMBER_OR_DATE = re.compile(r"\s*[-+]?[.,]?\d[\d\s.,:/TZeE+-]*")


@dataclass(frozen=True, eq=False)
class TextTable:
    """One table, as text. Read its batches before asking the file for its next table.

    `member` is the sheet or archive member, or "" in a plain file. Each batch holds `LINE`, the
    1-based line where the row starts, and a String column for each of `columns`; an empty cell is
    null. `notes` say what was passed over or assumed, and are complete after the last batch. They
    have no place, so a note that is true of many files is equal in each. `decimal` is the decimal
    mark, if the options or the format settle it. `label_lines` gives the line of each column that
    is a labelled cell of a paper form. `counts_days_from_1904` is a workbook's date system.
    """

    member: str
    columns: tuple[str, ...]
    batches: Iterator[pl.DataFrame]
    notes: list[Finding] = field(default_factory=list)
    decimal: DecimalMark | None = None
    label_lines: dict[str, int] = field(default_factory=dict)
    counts_days_from_1904: bool = False
    # For each column of a plain table, the positions in the sheet that it was made of.
    positions: dict[str, tuple[int, ...]] = field(default_factory=dict)
    # For each line, the columns whose text is struck through.
    struck: dict[int, list[str]] = field(default_factory=dict)
    # Complete after the last batch.
    account: CellAccount = field(default_factory=CellAccount)

    def collect(self) -> pl.DataFrame:
        """Read all the batches into one frame, which has the columns even if it has no rows."""
        empty = pl.DataFrame(schema={LINE: pl.Int64, **dict.fromkeys(self.columns, pl.String)})
        return pl.concat([empty, *(batch.select(empty.columns) for batch in self.batches)])


class Member(NamedTuple):
    """A part of a file that may hold tables, such as a sheet or a file in an archive.

    `read` is None if the member is not to be read as records.
    """

    file: InputFile
    read: Callable[[InputFile], list[TextTable]] | None


class Row(NamedTuple):
    """A row's cells, and the line on which it starts."""

    line: int
    cells: list[str]

    def has_text(self) -> bool:
        """Whether any cell is not blank. The first nearly always settles it."""
        return any(map(str.strip, self.cells))

    def texts(self) -> list[str]:
        """The cells that are not blank, trimmed."""
        return [text for cell in self.cells if (text := cell.strip())]

    def filled(self) -> dict[int, str]:
        """The trimmed cells that are not blank, by their positions."""
        return {i: text for i, cell in enumerate(self.cells) if (text := cell.strip())}

    def number_positions(self) -> list[int]:
        """The positions of the row's numbers and dates, which cannot be column names."""
        return [i for i, cell in enumerate(self.cells) if _NUMBER_OR_DATE.fullmatch(cell)]


def cell_frame(rows: Sequence[Row], width: int = 0) -> pl.DataFrame:
    """The rows as `LINE` and at least `width` columns called "0", "1" and so on."""
    columns = list(zip_longest(*(row.cells for row in rows)))
    columns += [(None,) * len(rows)] * (width - len(columns))
    lines = pl.Series(LINE, [row.line for row in rows], pl.Int64)
    texts = ([cell or None for cell in each] if "" in each else each for each in columns)
    return pl.DataFrame([lines, *(pl.Series(str(i), t, pl.String) for i, t in enumerate(texts))])


def frame_rows(frames: Iterable[pl.DataFrame]) -> Iterator[Row]:
    """Convert each `cell_frame` back into rows."""
    for frame in frames:
        for line, *cells in frame.select(LINE, pl.col(r"^\d+$")).iter_rows():
            yield Row(line, [cell or "" for cell in cells])


class Columns:
    """Names a table's columns. `written` gives the heading of each column of its raw frames.

    A heading that repeats is numbered, as in "Qty Rej (2)". If only its unnumbered name is
    expected, its columns are merged into one, or stacked if they are blocks side by side.
    """

    def __init__(self, written: Mapping[str, str], file: InputFile) -> None:
        check_column_count(len(written), file)
        self._file = file
        self._raw_columns: dict[str, list[str]] = {}
        taken, to_merge = {LINE: LINE}, file.expected - file.hints.repeated
        to_merge -= numbered_keys(file.expected)
        for position, (raw, text) in enumerate(written.items(), start=1):
            name = base = " ".join(composed(text).split()) or f"column {position}"
            if fold(name) in taken and name != LINE and name_key(name) in to_merge:
                self._raw_columns[taken[fold(name)]].append(raw)
                continue
            copy = 1
            while fold(name) in taken:
                copy += 1
                name = f"{base} ({copy})"
            self._raw_columns[name], taken[fold(name)] = [raw], name
        self.names = tuple(self._raw_columns)
        self._is_stacking = False

    @property
    def positions(self) -> dict[str, tuple[int, ...]]:
        """The positions that each column is made of, if the raw frames are `cell_frame`s."""
        return {name: tuple(map(int, raw)) for name, raw in self._raw_columns.items()}

    def batch(self, raw: pl.DataFrame, *, check_sizes: bool = True) -> pl.DataFrame:
        """`LINE` and the named columns of a raw frame."""
        if self._has_blocks(raw):
            raw = self._stacked(raw)
            columns = [raw[own[0]].alias(name) for name, own in self._raw_columns.items()]
        else:
            columns = [self._merged(raw, name).alias(name) for name in self.names]
        too_long = partial(self._file.error, "files.cell_too_long", limit=MAX_CELL_LENGTH)
        for cells in columns if check_sizes else ():
            if (cells.str.len_bytes() > MAX_CELL_LENGTH).any():  # Bytes are quicker to count.
                for line in raw[LINE].filter(cells.str.len_chars() > MAX_CELL_LENGTH):
                    raise too_long(line, cells.name)
        return pl.DataFrame([raw[LINE], *columns])

    def _has_blocks(self, raw: pl.DataFrame) -> bool:
        """Whether the same headings repeat across the page, over the results of other features."""
        repeated = {name_key(n): own for n, own in self._raw_columns.items() if own[1:]}
        hints = self._file.hints
        if self._is_stacking or not repeated:
            return self._is_stacking
        # A struck cell, or a blank to fill down, would be applied to the wrong block.
        is_safe = not (
            hints.is_form or self._file.struck_lines or hints.fill_down & repeated.keys()
        )
        has_calls = not (hints.results | hints.indications).isdisjoint(repeated)
        if not (is_safe and has_calls and len(set(map(len, repeated.values()))) == 1):
            return False
        blocks = [sorted(map(int, block)) for block in zip(*repeated.values(), strict=True)]
        ids = (own for key, own in repeated.items() if key in hints.identities | hints.features)
        self._is_stacking = all(left[-1] < right[0] for left, right in pairwise(blocks)) and any(
            (raw[first].str.strip_chars() != raw[second].str.strip_chars()).any()
            for own in ids
            for first, second in pairwise(own)
        )
        if self._is_stacking:
            names = [name for name, own in self._raw_columns.items() if own[1:]]
            self._file.notes.append(Finding.warning("tables.side_by_side", names=names))
        return self._is_stacking

    def _stacked(self, raw: pl.DataFrame) -> pl.DataFrame:
        """A row for each filled block of each row, in the first block's columns."""
        firsts, *_ = blocks = list(
            zip(*(e for e in self._raw_columns.values() if e[1:]), strict=True)
        )
        is_filled = pl.any_horizontal(pl.col(firsts).str.strip_chars() != "").fill_null(False)
        each = [raw.with_columns(**dict(zip(firsts, map(pl.col, b), strict=True))) for b in blocks]
        return pl.concat(each).filter(is_filled).sort(LINE, maintain_order=True)

    def _merged(self, raw: pl.DataFrame, name: str) -> pl.Series:
        cells, *others = map(raw.get_column, self._raw_columns[name])
        hints = self._file.hints
        for other in others:
            cells, other = (each.str.strip_chars().replace("", None) for each in (cells, other))
            if name_key(name) in hints.ignored:
                cells = (cells + " | " + other).fill_null(cells).fill_null(other)
            elif name_key(name) in hints.lists:
                cells = self._joined_lists(cells, other)
            else:
                self._refuse_disagreement(raw[LINE], name, cells, other)
                cells = cells.fill_null(other)
        return cells

    def _joined_lists(self, first: pl.Series, second: pl.Series) -> pl.Series:
        """Join two columns of id lists, row by row. Words such as "none" are not ids."""
        nothing = ["none", "n/a", "-", *self._file.hints.empty]
        ids = [
            pl.when(~each.str.to_lowercase().is_in(nothing)).then(each) for each in (first, second)
        ]
        differing = pl.when(pl.lit(first != second)).then(ids[0] + "; " + ids[1])
        return pl.select(pl.coalesce(differing, *ids, first, second)).to_series()

    def _refuse_disagreement(
        self, lines: pl.Series, name: str, first: pl.Series, second: pl.Series
    ) -> None:
        differs = first != second
        if name_key(name) in self._file.hints.names_of("features_rejected", "features_reported"):
            # Unless one is a copy of the other, these are two counts, which may happen to agree.
            is_copy = first.eq_missing(second).all()
            differs |= (first == second) & (first != "0") & (not is_copy)
        for row in differs.arg_true().head(1):
            values = {"cells": [first[row], second[row]], "second": f"{name} (2)"}
            raise self._file.error("tables.columns_disagree", lines[row], name, **values)


@lru_cache(maxsize=16)
def numbered_keys(expected: frozenset[str]) -> frozenset[str]:
    """The headings whose copies are expected by number: "qtyrej" for "qtyrej(2)"."""
    found = (re.fullmatch(r"(.+)\((?:[2-9]|[1-9]\d+)\)", key) for key in expected)
    return frozenset(each[1] for each in found if each)


def check_column_count(count: int, file: InputFile, line: int | None = None) -> None:
    """Refuse more columns than the limit."""
    if count > MAX_COLUMNS:
        raise file.error("tables.too_many_columns", line, columns=count, limit=MAX_COLUMNS)


def name_key(name: str) -> str:
    """Normalize a name for comparison, so that "Flaw Size" matches "flaw_size"."""
    return _cached_key(name) if len(name) < 100 else _cached_key.__wrapped__(name)


@lru_cache(maxsize=4096)
def _cached_key(name: str) -> str:
    return fold(unicodedata.normalize("NFC", name)).replace(" ", "").replace("_", "")


def name_keys(names: Iterable[str]) -> frozenset[str]:
    """The keys of all `names` that are not blank."""
    return frozenset(filter(None, map(name_key, names)))


def known_names(cells: Iterable[str], expected: Collection[str]) -> int:
    """How many of the `expected` name keys occur among these cells."""
    return sum(key in expected for key in set(map(name_key, cells))) if expected else 0


def is_ignored(text: str, file: InputFile) -> bool:
    """Whether the study's `ignore` names this text, in whole or with a * for any part of it."""
    key, ignored = name_key(text), file.hints.ignored
    patterns = (each.replace("[", "[[]") for each in ignored if "*" in each and each.strip("*"))
    return bool(key) and (key in ignored or any(fnmatchcase(key, each) for each in patterns))


def composed(text: str) -> str:
    """Normalize text to Unicode NFC, and remove invisible characters."""
    for character in _INVISIBLE:
        text = text.replace(character, "")
    return unicodedata.normalize("NFC", text)


def text_pattern(text: str) -> str:
    """A text's shape, with "a" for letters and "9" for digits: "a9" for both H12 and h3."""
    return "9" if text.isdecimal() else re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", text))
