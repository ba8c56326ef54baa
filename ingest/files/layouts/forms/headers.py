"""Finds table headers on a paper form, tells them from rows of labels, and names the columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice, pairwise, takewhile
from typing import Literal, NamedTuple

from .....schemas.fields import fold
from .....schemas.rejection_words import is_mark, means_reject, says_nothing
from .....schemas.study.sources import matches_pattern
from ...input_file import InputFile
from ...table import name_key, numbered_keys
from ..header import joined_header
from ..row_kinds import is_units
from .labels import SIGN_OFF, FilledCells, FormRow, has_colon, heading_key, is_words, ticked

_NUMBER_OR_DATE = re.compile(r"[-+]?[.,]?\d[\d\s.,:/-]*")
_MAX_HEADER_ROWS = 3
_MIN_NUMBERED_COLUMNS = 3
_ROWS_SEARCHED_FOR_MARKS = 300


class FormHeader(NamedTuple):
    """The header of one table on a form: its rows, its column names and its kind.

    A `known` table has a heading that the study maps to a per-row value, such as a result. In a
    `transposed` table, the features run across the page.
    """

    rows: list[FormRow]
    names: dict[int, str]
    kind: Literal["known", "other", "transposed"]


class HeaderFinder:
    """Looks for headers in the rows of one form, from the top down."""

    def __init__(self, rows: Sequence[FormRow], file: InputFile) -> None:
        self._rows, self._file, self._hints = rows, file, file.hints
        self._known = file.expected | numbered_keys(file.expected)
        self._calls = file.hints.results | file.hints.indications
        self._seen: set[tuple[str, ...]] = set()

    def in_row(
        self, index: int, cells: FilledCells, captions: Collection[int]
    ) -> Iterator[FormHeader]:
        """The headers that start among these cells of a row. Blocks start at `captions`."""
        line = self._rows[index][0]
        is_sought = line == self._file.options.header_line or _is_numbered_across(cells)
        has_labels = not is_sought and any(map(has_colon, cells.values()))
        if has_labels and not row_level_names(cells, self._file):
            return
        for part in self._side_by_side(index, cells, captions):
            rows, names = self._with_lower_rows(index, part)
            last = index + len(rows) - 1
            below = self._rows_under(last, names)
            if line == self._file.options.header_line or self._is_known(names, below):
                self._seen.add(tuple(map(heading_key, names.values())))
                yield FormHeader(rows, {p: text.rstrip(":") for p, text in names.items()}, "known")
            elif _is_numbered_across(part) and below and below[0][0] == line + 1:
                yield FormHeader(rows, dict(names), "transposed")
            elif self._is_other(last, names, below):
                yield FormHeader(rows, dict(names), "other")

    def _side_by_side(
        self, index: int, cells: FilledCells, captions: Collection[int]
    ) -> list[dict[int, str]]:
        """Split a row's cells where another table starts, or where labels are beside a table."""
        keys = [heading_key(text) for text in cells.values()]
        positions, features = list(cells), self._hints.features
        if features.isdisjoint(keys):
            return [dict(cells)]
        width = keys.index(keys[0], 1) if keys[0] in keys[1:] else 0
        if width and keys == keys[:width] * (len(keys) // width):
            cuts = list(range(0, len(keys), width))
        else:
            gaps = [i for i in range(1, len(keys)) if positions[i] > positions[i - 1] + 1]
            lower = self._rows[index + 1][1] if index + 1 < len(self._rows) else {}
            starts_below = max((p for p in lower if heading_key(lower[p]) in features), default=-1)
            cuts, last_id = [0], None
            for i, (key, text) in enumerate(zip(keys, cells.values(), strict=True)):
                if last_id is not None:
                    before = keys[cuts[-1] : i]
                    starts = [gap for gap in gaps if last_id < gap <= i]
                    is_whole = not self._calls.isdisjoint(before)
                    is_next = key in features and (key in before or (is_whole and bool(starts)))
                    is_beside = has_colon(text) or "=" in text or positions[i] <= starts_below
                    is_beside |= is_whole and positions[i] in captions
                    if is_next or (is_beside and i in gaps and key not in self._calls):
                        cuts, last_id = [*cuts, starts[-1] if starts else i], None
                last_id = i if key in features else last_id
        bounds = pairwise([*cuts, len(keys)])
        return [{p: cells[p] for p in positions[start:stop]} for start, stop in bounds]

    def _with_lower_rows(self, index: int, cells: FilledCells) -> tuple[list[FormRow], FilledCells]:
        """A header's rows and names. The rows below belong to it if they add the study's names."""
        rows: list[FormRow] = [(self._rows[index][0], cells)]
        best = rows, cells
        if not self._may_be_headings(cells):
            return best
        others = self._rows[index][1].keys() - cells.keys()
        left = min(cells) if any(position < min(cells) for position in others) else 0
        right = min((position for position in others if position > max(cells)), default=None)
        for line, texts in self._rows[index + 1 : index + _MAX_HEADER_ROWS]:
            lowest = {p: t for p, t in texts.items() if left <= p and (right is None or p < right)}
            if line != rows[-1][0] + 1 or not self._may_be_headings(lowest):
                break
            rows = [*rows, (line, lowest)]
            names = self._names([texts for _, texts in rows])
            # Otherwise the upper row is a title or some labels, and the lower a header by itself.
            is_needed = bool(lowest.items() & cells.items()) or any(
                name_key(name) in (self._known if position in lowest else self._hints.features)
                for position, name in names.items()
                if name != lowest.get(position)
            )
            count, before = (sum(map(self._is_mapped, e.values())) for e in (names, best[1]))
            repeats = any(map(self._is_mapped, lowest.values()))
            if is_needed and count and (count > before or (count == before and repeats)):
                best = rows, names
        return best

    def _may_be_headings(self, cells: FilledCells) -> bool:
        texts = list(cells.values())
        if not texts or any(map(has_colon, texts)) or is_units(texts):
            return False
        unknown = [text for text in texts if heading_key(text) not in self._known]
        codes = {*map(fold, unknown)} & self._hints.codes
        in_grid = [text for text in unknown if matches_pattern(text, self._hints.grid_columns)]
        if len(set(in_grid)) >= _MIN_NUMBERED_COLUMNS and not codes:
            unknown = [text for text in unknown if text not in in_grid]
        return len(codes) != 1 and all(is_words(text) and len(text) > 1 for text in unknown)

    def _names(self, rows: Sequence[FilledCells]) -> dict[int, str]:
        """Each column's name: the one that the study uses, or else its shortest unique one."""
        lowest = {position: text for cells in rows for position, text in cells.items()}
        repeats, names = Counter(map(fold, lowest.values())), {}
        for position, whole in joined_header(rows).items():
            parts = whole.split(" / ")
            choices = [*(" / ".join(parts[i:]) for i in range(len(parts) - 1)), " ".join(parts)]
            known = (name for name in choices if name_key(name) in self._known)
            is_own = self._is_mapped(own := lowest[position]) or repeats[fold(own)] == 1
            names[position] = next(known, own if is_own else whole)
        return names

    def _is_mapped(self, text: str) -> bool:
        return heading_key(text) in self._known or matches_pattern(text, self._hints.grid_columns)

    def _rows_under(self, index: int, names: FilledCells) -> list[FormRow]:
        """The first two rows below a header, within its columns, stopping at any label."""

        def is_no_label(row: FormRow) -> bool:
            first = next(iter(row[1].values()))
            return not (has_colon(first) or (name_key(first) in self._known and is_words(first)))

        span = range(min(names), max(names) + 1)
        rows = self._rows[index + 1 : index + 6]
        inside = ((line, {p: t for p, t in cells.items() if p in span}) for line, cells in rows)
        filled = (row for row in inside if row[1])
        has_names_down = _is_numbered_across(names) and not self._hints.grid_columns
        return list(islice(filled if has_names_down else takewhile(is_no_label, filled), 2))

    def _is_known(self, cells: FilledCells, below: Sequence[FormRow]) -> bool:
        hints, texts = self._hints, list(cells.values())
        if not hints.grid_columns and any(map(_NUMBER_OR_DATE.fullmatch, texts)):
            return False
        row_level = row_level_names(cells, self._file)
        if not row_level or 0 < sum(map(has_colon, texts)) < len(texts):
            return False
        keys = tuple(map(heading_key, texts))
        known = [key in self._known for key in keys]
        unknown = {fold(text) for text, is_known in zip(texts, known, strict=True) if not is_known}
        if len(unknown & hints.codes) == 1:  # One code is a value. Two may head boxes to tick.
            return False
        # Labels alternate with their values, but headings stand side by side.
        side_by_side = any(a and b for a, b in pairwise(known)) or row_level > 2
        has_records = (below and side_by_side) or (len(below) > 1 and all(map(is_words, texts)))
        names_features = not hints.features.isdisjoint(keys) and (row_level > 1 or below)
        return bool(has_records or names_features or keys in self._seen)

    def _is_other(self, index: int, cells: FilledCells, below: Sequence[FormRow]) -> bool:
        """Whether these words are headings over values, though none is a mapped per-row name."""
        texts = list(cells.values())
        if len(texts) < 2 or any(map(has_colon, texts)):
            return False
        if any(means_reject(text) and self._has_mark_under(index, p) for p, text in cells.items()):
            return True
        if not below or below[0][0] != self._rows[index][0] + 1 or len(below[0][1]) < 2:
            return False
        are_names = all(text == "#" or (len(text) > 1 and is_words(text[:1])) for text in texts)
        first = next(iter(below[0][1].values()))
        if not are_names or sum(map(is_words, texts)) <= len(texts) / 2 or is_words(first):
            return False
        # A signature with no colon may stand between the rows of a table.
        is_signature = self._seen and SIGN_OFF.match(texts[0])
        is_label = heading_key(texts[0]) in self._known and not is_words(texts[1])
        return not (is_signature or is_label or SIGN_OFF.match(first))

    def _has_mark_under(self, index: int, position: int) -> bool:
        for _, cells in self._rows[index + 1 : index + _ROWS_SEARCHED_FOR_MARKS]:
            text = ticked(cells.get(position, ""))
            if has_colon(next(iter(cells.values()))) or not (says_nothing(text) or is_mark(text)):
                return False
            if is_mark(text):
                return True
        return False


def row_level_names(cells: FilledCells, file: InputFile) -> int:
    """How many of the cells name something that differs from one row of a table to the next."""
    hints = file.hints
    names = hints.features | hints.results | hints.indications
    return sum(
        key in names
        or f"{key}(2)" in names
        or (key not in file.expected and matches_pattern(text, hints.grid_columns))
        for text in cells.values()
        for key in [heading_key(text)]
    )


def _is_numbered_across(cells: FilledCells) -> bool:
    """Whether the row numbers its columns, as in Hole, 1, 2, 3."""
    texts = list(cells.values())
    if len(texts) < _MIN_NUMBERED_COLUMNS or not (texts[-1][-1] + texts[-2][-1]).isdigit():
        return False
    found = [re.fullmatch(r"\D{0,5}(\d{1,6})", text) for text in texts[is_words(texts[0]) :]]
    numbers = [int(each[1]) for each in found if each]
    counts_up = all(after == before + 1 for before, after in pairwise(numbers))
    return len(numbers) == len(found) >= _MIN_NUMBERED_COLUMNS and counts_up
