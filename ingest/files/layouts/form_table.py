"""Finds the table on a paper form, apart from the signatures and notes around it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise

from ....schemas.fields import fold
from ....schemas.study.sources import matches_pattern
from ..input_file import InputFile
from ..table import name_key, text_pattern
from .form_labels import FilledCells, FormRow, has_colon, heading_key, is_words
from .plain_table import is_total_word, is_units, wrong_header_line

_SIGN_OFF = re.compile(
    r"(?:total|overall|final|summary|result|disposition|sign|inspect|approv|review|accepted|checked"
    r"|verified|witness|stamp|operator|level|remark|comment|note|legend|key|date|page|form|rev)"
    r"(?:s|ed|or|er|al|ature|ion)?\b",
    re.IGNORECASE,
)
_NUMBER_OR_DATE = re.compile(r"[-+]?[.,]?\d[\d\s.,:/-]*")


@dataclass
class FormTable:
    """The header, the rows that are records, and all that stands outside them."""

    header_line: int
    headings: FilledCells
    records: list[FormRow] = field(default_factory=list)
    outside: list[FormRow] = field(default_factory=list)


def find_table(rows: Sequence[FormRow], file: InputFile) -> FormTable | None:
    """The form's table, or None if the form holds only labelled cells."""
    start = _header_index(rows, file)
    if start is None:
        return None
    table = FormTable(*rows[start], outside=list(rows[:start]))
    classifier = _RowClassifier(table.headings, file)
    previous_line, in_other_table = table.header_line, False
    for line, cells in rows[start + 1 :]:
        follows_table = line == previous_line + 1 and not in_other_table
        if follows_table and table.records and classifier.is_plainly_record(cells):
            table.records.append((line, cells))
            previous_line = line
            continue
        inside = {p: text for p, text in cells.items() if p in classifier.span}
        if classifier.is_header(inside):
            previous_line, in_other_table = line, False
        elif line == table.header_line + 1 and is_units(list(inside.values())):
            previous_line = line
            file.skip(line, "units")
        elif classifier.is_total(inside):
            file.skip(line, "total")
        elif not in_other_table and classifier.is_record(inside, follows_table=follows_table):
            table.records.append((line, inside))
            previous_line = line
            if len(inside) < len(cells):
                table.outside.append((line, {p: t for p, t in cells.items() if p not in inside}))
        else:
            is_header = len(inside) > 1 and all(map(_is_heading, inside.values()))
            if is_header and not file.hints.features.isdisjoint(map(name_key, inside.values())):
                headings, first = inside.values(), table.header_line
                raise file.error(
                    "files.second_form_table", line, headings=headings, header_line=first
                )
            in_other_table |= is_header and len(inside) > 2
            table.outside.append((line, cells))
    return table


def _is_plain_id(text: str) -> bool:
    return text.isdecimal() or (text[1:].isdecimal() and text[0].isalpha())


def _is_heading(text: str) -> bool:
    return is_words(text) and not has_colon(text)


def _row_level_names(cells: FilledCells, file: InputFile) -> int:
    """How many of the cells name something that differs from one row of a table to the next."""
    hints = file.hints
    names = hints.features | hints.results | hints.indications
    return sum(
        key in names or (key not in file.expected and matches_pattern(text, hints.grid_columns))
        for text in cells.values()
        for key in [heading_key(text)]
    )


def _header_index(rows: Sequence[FormRow], file: InputFile) -> int | None:
    if wanted := file.options.header_line:
        if wanted not in (lines := [line for line, _ in rows]):
            raise wrong_header_line(file)
        return lines.index(wanted)
    has_grid = bool(file.hints.grid_columns)
    ranked = (
        (_rank_as_header(rows, index, file), -index)
        for index, (_, cells) in enumerate(rows)
        if has_grid or not _is_plain_id(next(iter(cells.values())))
    )
    rank, index = max(ranked, default=((), 0))
    return -index if rank else None


def _rank_as_header(rows: Sequence[FormRow], index: int, file: InputFile) -> tuple[int, ...]:
    """Greater for a likelier header, and empty for a row that cannot be one."""
    hints, cells = file.hints, rows[index][1]
    texts = list(cells.values())
    if not hints.grid_columns and any(map(_NUMBER_OR_DATE.fullmatch, texts)):
        return ()
    row_level = _row_level_names(cells, file)
    if not row_level or 0 < sum(map(has_colon, texts)) < len(texts):
        return ()
    keys = [heading_key(text) for text in texts]
    known = [key in file.expected for key in keys]
    unknown = {fold(text) for text, is_known in zip(texts, known, strict=True) if not is_known}
    if len(unknown & hints.codes) == 1:  # One code is a value. Two may head boxes to tick.
        return ()
    below = len(list(islice(_rows_under(rows, index, file), 2)))
    names_features = not hints.features.isdisjoint(keys)
    # Labels alternate with their values, but headings stand side by side.
    side_by_side = any(a and b for a, b in pairwise(known)) or row_level > 2
    has_records = (below and side_by_side) or (below > 1 and all(map(is_words, texts)))
    if has_records or (names_features and (row_level > 1 or below)):
        return names_features, row_level if any(known) else 0, sum(known), below
    return ()


def _rows_under(rows: Sequence[FormRow], index: int, file: InputFile) -> Iterator[FilledCells]:
    for _, cells in islice(rows, index + 1, None):
        first = next(iter(cells.values()))
        if has_colon(first) or (name_key(first) in file.expected and is_words(first)):
            return
        yield cells


class _RowClassifier:
    """Knows a table's header, and learns from its first rows what the others should look like."""

    def __init__(self, header: FilledCells, file: InputFile) -> None:
        self._hints, self._known = file.hints, file.expected
        self._keys = {position: heading_key(text) for position, text in header.items()}
        self.span = range(min(header), max(header) + 1)
        self._results = [p for p, key in self._keys.items() if key in self._hints.results]
        self._indications = [p for p, key in self._keys.items() if key in self._hints.indications]
        self._patterns: set[tuple[int, str]] = set()

    def is_plainly_record(self, cells: FilledCells) -> bool:
        """The quick answer for nearly every row: it starts with an id, and fits the header."""
        return _is_plain_id(cells.get(self.span[0], "")) and cells.keys() <= self._keys.keys()

    def is_header(self, cells: FilledCells) -> bool:
        return {position: heading_key(text) for position, text in cells.items()} == self._keys

    def is_total(self, cells: FilledCells) -> bool:
        """A total that is a label, or that holds a rejection, is looked at with the labels."""
        first = next(iter(cells.values()), "")
        if not is_total_word(first) or name_key(first.partition(":")[0]) in self._known:
            return False
        return all(fold(cells.get(p, "")) not in self._hints.rejection_codes for p in self._results)

    def is_record(self, cells: FilledCells, *, follows_table: bool) -> bool:
        """By its first cell, its result and its likeness to the records before it."""
        if not cells:
            return False
        position, first = next(iter(cells.items()))
        pattern = (position, text_pattern(first))
        is_named = len(first) > 1 and name_key(first) in self._known
        if has_colon(first) or (is_named and is_words(first)) or _SIGN_OFF.match(first):
            return False
        has_code = any(fold(cells.get(p, "")) in self._hints.codes for p in self._results)
        has_result = any(p in cells for p in (*self._results, *self._indications))
        is_id = len(first.split()) <= 3 and any(map(str.isdigit, first))
        ids_are_words = has_code and all("9" not in seen for _, seen in self._patterns)
        is_record = (
            (pattern in self._patterns and (is_id or has_code or follows_table))
            or (is_id and (has_result or follows_table))
            or (follows_table and (has_result or not self._patterns) and len(first.split()) <= 4)
            or (has_code and position != self.span[0])
            or ids_are_words
        )
        if is_record:
            self._patterns.add(pattern)
        return is_record
