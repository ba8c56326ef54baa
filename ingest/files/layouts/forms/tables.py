"""Finds the tables on a paper form, below or beside each other, among its labels and notes."""

import re
from collections.abc import Sequence

from .....schemas.fields import fold
from .....schemas.rejection_words import is_mark, means_reject, speaks_of_rejection
from .....schemas.study.sources import matches_pattern
from ...input_file import InputFile
from ...table import name_key, text_pattern
from ..row_kinds import is_total_word, is_units
from .headers import FormHeader, HeaderFinder
from .labels import (
    BOX,
    SIGN_OFF,
    FilledCells,
    FormRow,
    has_colon,
    heading_key,
    is_pass_word,
    is_result_word,
    is_tick,
    is_words,
    kind_of_total,
    ticked,
)

_NO_ENTRY = re.compile(r"(?i)[-_/.\u2013\u2014\s]*|\W*(?:none|nil|n/?a|no(?:ne|t)? \D*|keine)\W*")
_BOX = re.compile(BOX)
_ROWS_ABOVE = 3


class FormTable:
    """One table on a form. `top` and `line` are the first and last lines of its header.

    `notes` are its row of units, and the rows that only say "None".
    """

    def __init__(self, header: FormHeader, line: int = 0) -> None:
        self.header_rows, self.headings = header.rows, header.names
        self.top, self.line = line or header.rows[0][0], line or header.rows[-1][0]
        self.is_known, self.is_transposed = header.kind == "known", header.kind == "transposed"
        self.keys = {position: name_key(text) for position, text in header.names.items()}
        self.span = range(min(self.keys), max(self.keys) + 1)
        self.records: list[FormRow] = []
        self.totals: list[FormRow] = []
        self.notes: list[FormRow] = []
        self.last_line = self.line
        # The position and the `text_pattern` of each record's first cell.
        self.patterns: set[tuple[int, str]] = set()

    def rows(self) -> list[FormRow]:
        """All the table's rows: header, records, totals and notes."""
        return [*self.header_rows, *self.records, *self.totals, *self.notes]

    def overlaps(self, other: "FormTable") -> bool:
        return self.span.start < other.span.stop and other.span.start < self.span.stop

    def is_like(self, other: "FormTable") -> bool:
        return sorted(self.keys.values()) == sorted(other.keys.values())


def find_tables(rows: Sequence[FormRow], file: InputFile) -> tuple[list[FormTable], list[FormRow]]:
    """The tables in reading order, and the rows of cells that are outside every table."""
    finder = _TableFinder(rows, file)
    for index in range(len(rows)):
        finder.add_row(index)
    return finder.tables, finder.loose


class _TableFinder:
    """Scans rows downwards. A table continues over gaps and signatures until the next starts."""

    def __init__(self, rows: Sequence[FormRow], file: InputFile) -> None:
        self._rows, self._file, self._hints, self._known = rows, file, file.hints, file.expected
        self._headers = HeaderFinder(rows, file)
        self._calls = file.hints.results | file.hints.indications
        self._captions = {heading_key(under) for under, _ in file.hints.blocks}
        self._has_named_rows = bool(file.hints.totals or file.hints.not_totals)
        self._open: list[FormTable] = []
        self._in_headers: set[tuple[int, int]] = set()
        self.tables: list[FormTable] = []
        self.loose: list[FormRow] = []

    def add_row(self, index: int) -> None:
        line, cells = self._rows[index]
        is_plain = len(self._open) == 1 and not self._has_named_rows
        if is_plain and _is_next_record(self._open[0], line, cells):
            self._open[0].records.append((line, cells))
            self._open[0].last_line = line
            return
        rest = {p: text for p, text in cells.items() if (line, p) not in self._in_headers}
        for table in () if line == self._file.options.header_line else list(self._open):
            for position in self._take(table, line, rest):
                del rest[position]
        above = (cell for _, texts in self.loose[-_ROWS_ABOVE:] for cell in texts.items())
        captions = {p for p, text in above if self._captions and self._is_caption(text)}
        for header in list(self._headers.in_row(index, rest, captions)) if rest else ():
            self._start(FormTable(header))
            self._in_headers |= {(at, p) for at, texts in header.rows for p in texts}
        if rest := {p: text for p, text in rest.items() if (line, p) not in self._in_headers}:
            self.loose.append((line, rest))

    def _start(self, table: FormTable) -> None:
        self._open = [*(each for each in self._open if not each.overlaps(table)), table]
        self.tables.append(table)

    def _is_caption(self, text: str) -> bool:
        return heading_key(text) in self._captions

    def _take(self, table: FormTable, line: int, cells: FilledCells) -> list[int]:
        """Add to the table the cells of this row that belong to it, and return their positions."""
        inside = {p: text for p, text in cells.items() if p in table.span}
        if not inside or (rows := self._list_for(table, line, inside)) is None:
            return []
        taken = list(inside)
        if rows is table.records:
            beyond = cells.get(table.span.stop, "")
            is_call = is_tick(beyond) or fold(beyond) in self._hints.codes
            if is_call and table.is_known and table.span[0] not in cells and self._hints.has_study:
                raise self._file.error("forms.shifted_row", line, value=beyond)
            at, above = self.loose[-1] if self.loose else (0, {})
            is_block = at == line - 1 > table.last_line and len(above) == 1
            if is_block and self._is_caption(*above.values()):  # It shares the header above it.
                self._start(table := FormTable(FormHeader([], table.headings, "known"), line))
                table.line, rows = at, table.records
            # One heading may be merged over a choice of boxes.
            for position, text in cells.items():
                owner = max((p for p in table.keys if p <= position), default=position)
                is_choice = owner != position and position - 1 in taken and _BOX.search(text)
                if is_choice and _BOX.search(inside.get(owner, "")):
                    inside[owner] += f" {inside.pop(position, text)}"
                    table.notes.append((line, {position: text}))
                    taken += [position] * (position not in taken)
        rows.append((line, inside))
        table.last_line = line
        return taken

    def _list_for(self, table: FormTable, line: int, cells: FilledCells) -> list[FormRow] | None:
        """The table's `records`, `totals` or `notes`, whichever these cells belong in, or None."""
        texts, follows = list(cells.values()), line == table.last_line + 1
        if table.is_transposed and has_colon(texts[0]) <= has_colon(table.headings[table.span[0]]):
            return table.records if follows and not self._is_caption(texts[0]) else None
        is_label = has_colon(texts[0]) and not (is_total_word(texts[0]) or self._has_named_rows)
        if is_label or self._is_caption(texts[0]):
            return None
        if line == table.line + 1 and is_units(texts):
            return table.notes
        if follows and all(map(self._is_no_entry, texts)):
            return table.notes
        names = [*texts, ",".join(texts), ", ".join(texts)] if self._has_named_rows else []
        if any(matches_pattern(name, self._hints.not_totals) for name in names):
            return table.records
        is_named = any(matches_pattern(name, self._hints.totals) for name in names)
        if is_named or self._is_total(table, cells):
            return table.totals
        return table.records if self._is_record(table, cells, follows=follows) else None

    def _is_no_entry(self, text: str) -> bool:
        shown = fold(ticked(text))
        if not (shown in self._hints.empty or _NO_ENTRY.fullmatch(shown)):
            return False
        is_result = fold(text) in self._hints.codes or is_result_word(shown)
        return not (is_result or speaks_of_rejection(shown))

    def _is_total(self, table: FormTable, cells: FilledCells) -> bool:
        """Whether a row is a total. "Total holes", or a total with a result, is a label instead."""
        first, *others = cells.values()
        if not is_total_word(first):
            return _adds_up(table, cells)
        is_named = len(first.split()) > 1 and not re.match("(?i)grand|sub", first)
        is_label = len(others) <= is_named or name_key(first.partition(":")[0]) in self._known
        return not is_label and all(t[0].isdigit() or self._is_no_entry(t) for t in others)

    def _is_record(self, table: FormTable, cells: FilledCells, *, follows: bool) -> bool:
        """Whether a row is a record, by its first cell, its result and the records before it."""
        position, first = next(iter(cells.items()))
        is_named = len(first) > 1 and name_key(first) in self._known and is_words(first)
        if has_colon(first) or is_named or is_total_word(first):
            return False
        if {p: heading_key(text) for p, text in cells.items()} == table.keys:
            return False
        if table.is_known:
            calls = [text for p, text in cells.items() if table.keys.get(p) in self._calls]
        elif any(means_reject(table.headings.get(p, "")) and is_mark(cells[p]) for p in cells):
            return True
        else:
            calls = list(cells.values())[1:]
        if not calls and speaks_of_rejection(first):
            return False
        has_code = any(fold(ticked(text)) in self._hints.codes for text in calls)
        is_id = len(first.split()) <= 3 and any(map(str.isdigit, first))
        pattern = (position, text_pattern(first))
        is_like_others = pattern in table.patterns
        if table.patterns and not (is_id or is_like_others) and self._is_label(table, cells):
            return False
        if SIGN_OFF.match(first) and not (is_id and is_like_others and has_code):
            return False
        is_record = (
            (is_like_others and (is_id or has_code or follows or any(map(is_mark, calls))))
            or (is_id and (bool(calls) or follows))
            or (follows and (bool(calls) or not table.patterns) and len(first.split()) <= 4)
            or (has_code and position != table.span[0])
            or (has_code and all("9" not in seen for _, seen in table.patterns))
        )
        # A tick or a result that starts its row, away from the others, is the form's verdict.
        if not is_id and (is_result_word(first) or ticked(first) != first):
            is_record &= (
                (follows and position != table.span[0]) or is_like_others or not table.records
            )
        if is_record:
            table.patterns.add(pattern)
        return is_record

    def _is_label(self, table: FormTable, cells: FilledCells) -> bool:
        """Whether a row is a label with no colon, whose value happens to stand under "Good"."""
        (position, first), *others = cells.items()
        if position != table.span[0] or not others:
            return False
        if kind_of_total(first):
            return True
        headings = (table.headings.get(p, "") for p, text in others if not is_tick(text))
        return sum(map(is_pass_word, headings)) == len(others)


def _is_next_record(table: FormTable, line: int, cells: FilledCells) -> bool:
    """Fast path: whether the row follows a record, starts with an id and fits the header."""
    if line != table.last_line + 1 or not table.records or not cells.keys() <= table.keys.keys():
        return False
    text = cells.get(table.span[0], "")
    return text.isdecimal() or (text[1:].isdecimal() and text[0].isalpha())


def column_totals(texts: Sequence[str]) -> set[int]:
    """What a total under these cells could be: the sum of the counts, or the number of marks."""
    counts = [int(text) for text in texts if text.isdecimal() and len(text) < 15]
    marks = sum(is_mark(ticked(text)) for text in texts)
    return {sum(counts), marks} if counts else {marks}


def _adds_up(table: FormTable, cells: FilledCells) -> bool:
    """Whether a row with no id and no name holds the totals of the rows above it."""
    if len(table.records) < 2 or not all(t.isdecimal() and len(t) < 15 for t in cells.values()):
        return False
    if table.span[0] in cells or any(table.span[0] not in row for _, row in table.records):
        return False
    # One such cell could as well be a reading, or the rejection of a feature that has no name.
    return (
        len(cells) > 1
        and max(map(int, cells.values())) > 1
        and all(
            int(text) in column_totals([row.get(position, "") for _, row in table.records])
            for position, text in cells.items()
        )
    )
