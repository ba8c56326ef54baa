"""Reads one paper form as a table: each labelled cell becomes a column of every row.

The form's own table is told apart from the signatures and notes around it.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, pairwise

import polars as pl

from ....schemas.fields import fold
from ....schemas.findings import THIS_TABLE, Edit
from ....schemas.study.sources import matches_pattern
from ...limits import MAX_CELL_LENGTH, MAX_FORM_CELLS, MAX_SHEET_CELLS
from ..input_file import InputFile
from ..table import LINE, Columns, Row, TextTable, name_key, text_pattern
from .form_labels import FilledCells, FormRow, Label, find_labels, has_colon, heading_key, is_words
from .plain_table import is_total_word, is_units, wrong_header_line

_MIN_LABELS_OF_A_FORM = 2
_AS_PLAIN_TABLE = [Edit("remove", (THIS_TABLE, "layout"))]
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


def read_form(all_rows: Iterable[Row], file: InputFile) -> TextTable:
    """The form on these rows. With no rows in its table, its labelled cells are one record."""
    rows = list(_filled_rows(all_rows, file))
    if not rows:
        raise file.no_table("files.empty")
    if file.hints.guess:
        expected, hints = file.hints.guess(text for _, cells in rows for text in cells.values())
        file = replace(file, expected=expected, hints=hints)
    table = _find_table(rows, file)
    labels = list(find_labels(table.outside if table else rows, file.expected))
    named = [label for label in labels if name_key(label.name) in file.expected]
    if table is None:
        if len(named) < _MIN_LABELS_OF_A_FORM:
            raise file.no_table("forms.not_a_form")
        table = FormTable(rows[-1][0] + 1, {})
        _refuse_unread_table(rows, labels, file)
    _refuse_repeated_results(named, table, file)
    _check_outside(table, labels, file)
    headings, records = _side_by_side(table, file)
    if not records:
        records = [(label.line, {}) for label in named if label.value]
        del records[1:]
    taken = set(map(fold, headings.values()))
    own = _form_labels([e for e in labels if fold(e.name) not in taken], table.header_line)
    names = {str(position): name for position, name in headings.items()}
    names |= {f"label {i}": label.name for i, label in enumerate(own)}
    columns = Columns(names, file)
    if len(records) * len(names) > MAX_SHEET_CELLS:
        size = {"rows": len(records), "labels": len(own)}
        raise file.error("forms.too_many_labels", fixes=_AS_PLAIN_TABLE, **size)
    cells = {str(position): [row.get(position) for _, row in records] for position in headings}
    below = [label for label in labels if label.line > table.header_line]
    by_row = list(_labels_by_row(own, below, records, file))
    cells |= {f"label {i}": [row[i] for row in by_row] for i in range(len(own))}
    numbers = pl.Series(LINE, [line for line, _ in records], pl.Int64)
    raw = pl.DataFrame([numbers, *(pl.Series(k, v, pl.String) for k, v in cells.items())])
    file.note_skipped()
    # Where a sheet holds several forms, a label has no one line.
    is_one_form = all(row is by_row[0] for row in by_row)
    label_lines = {label.name: label.line for label in own if is_one_form}
    batches, decimal = iter([columns.batch(raw, check_sizes=False)]), file.options.decimal
    return TextTable(file.member, columns.names, batches, file.notes, decimal, label_lines)


def _filled_rows(rows: Iterable[Row], file: InputFile) -> Iterator[FormRow]:
    count = 0
    for row in rows:
        cells = row.filled()
        if (count := count + len(cells)) > MAX_FORM_CELLS:
            raise file.error(
                "forms.form_too_large", row.line, limit=MAX_FORM_CELLS, fixes=_AS_PLAIN_TABLE
            )
        if max(map(len, cells.values()), default=0) > MAX_CELL_LENGTH:
            raise file.error("files.cell_too_long", row.line, limit=MAX_CELL_LENGTH)
        if cells:
            yield row.line, cells


def _form_labels(labels: Sequence[Label], header_line: int) -> list[Label]:
    """The first label of each name. A second above the table, with another value, is numbered."""
    kept: dict[str, Label] = {}
    for label in labels:
        first = kept.setdefault(fold(label.name), label)
        if label.line < header_line and label.value not in (None, first.value):
            second = label._replace(name=f"{label.name} (2)")
            kept.setdefault(fold(second.name), second)
    return list(kept.values())


def _labels_by_row(
    own: Sequence[Label], below: Sequence[Label], records: Sequence[FormRow], file: InputFile
) -> Iterator[list[str | None]]:
    """Each row's label values. Another part's labels `below` the header start another form."""
    values = [label.value for label in own]
    keys = [name_key(label.name) for label in own]
    waiting = list(reversed(below))
    for line, _ in records:
        between: dict[str, str | None] = {}
        while waiting and waiting[-1].line < line:
            label = waiting.pop()
            between[name_key(label.name)] = label.value
        if between:
            later = [between.get(key, value) for key, value in zip(keys, values, strict=True)]
            changed = (k for k, new, old in zip(keys, later, values, strict=True) if new != old)
            if not file.hints.identities.isdisjoint(changed):
                values = later
        yield values


def _side_by_side(table: FormTable, file: InputFile) -> tuple[dict[int, str], list[FormRow]]:
    """The headings and rows. A long table is often printed in blocks, one beside the other."""
    header = {position: text.rstrip(":") for position, text in table.headings.items()}
    positions, keys = list(header), [name_key(text) for text in header.values()]
    width = keys.index(keys[0], 1) if keys and keys[0] in keys[1:] else 0
    repeats = bool(width) and keys == keys[:width] * (len(keys) // width)
    if not (repeats and file.hints.features.intersection(keys)):
        used = {position for _, cells in table.records for position in cells}
        headings = {p: header.get(p, f"column {p + 1}") for p in sorted({*header, *used})}
        return headings, table.records
    for line, cells in table.records:
        for position in cells.keys() - header.keys():
            text = cells[position]
            raise file.error("forms.cell_without_heading", line, value=text, position=position + 1)
    blocks = [positions[start : start + width] for start in range(0, len(positions), width)]
    rows = (
        (line, {first: cells[p] for first, p in zip(blocks[0], block, strict=True) if p in cells})
        for block in blocks
        for line, cells in table.records
    )
    return {position: header[position] for position in blocks[0]}, [row for row in rows if row[1]]


def _check_outside(table: FormTable, labels: Sequence[Label], file: InputFile) -> None:
    """Stop if a rejection may stand outside the table's rows, where it would not be counted.

    No edit is offered, since the only one, to ignore a label, would hide that rejection.
    """
    hints = file.hints
    keys = {position: heading_key(text) for position, text in table.headings.items()}
    labelled = {(label.line, label.position): name_key(label.name) for label in labels}
    for line, cells in table.outside:
        for position, text in cells.items():
            key, label = keys.get(position), labelled.get((line, position))
            is_rejection = key in hints.results and fold(text) in hints.rejection_codes
            is_indication = key in hints.indications and line > table.header_line and _is_mark(text)
            if (is_rejection and label not in hints.ignored) or (is_indication and not label):
                heading = table.headings[position]
                raise file.error("forms.rejection_outside_table", line, heading, value=text)
            if key in hints.results and fold(text) in hints.codes:
                file.skip(line, "outside")
    for each in labels:
        is_overall = name_key(each.name) in hints.results.intersection(keys.values())
        if is_overall and each.value and fold(each.value) in hints.rejection_codes:
            in_table = chain.from_iterable(cells.values() for _, cells in table.records)
            if hints.rejection_codes.isdisjoint(map(fold, in_table)):
                raise file.error(
                    "forms.rejection_outside_table", each.line, each.name, value=each.value
                )


def _refuse_repeated_results(labels: Sequence[Label], table: FormTable, file: InputFile) -> None:
    """Only the first label of a name is read, so a second must have nothing new to say."""
    hints = file.hints
    headings = {name_key(text) for text in table.headings.values()}
    first: dict[str, Label] = {}
    is_other_part = False
    for label in labels:
        key = name_key(label.name)
        earlier = first.setdefault(key, label)
        differs = label.value not in (None, earlier.value)
        is_other_part |= differs and key in hints.identities
        is_result = (key in hints.indications or key in hints.results) and key not in headings
        if is_result and earlier is not label and (differs or is_other_part):
            raise file.error("forms.label_twice", label.line, label.name, first_line=earlier.line)


def _is_mark(text: str) -> bool:
    """A tick, a count or a reading, as against the words of a note."""
    return len(text) == 1 or text.replace(".", "", 1).replace(",", "", 1).isdigit()


def _refuse_unread_table(rows: list[FormRow], labels: list[Label], file: InputFile) -> None:
    """On a form whose table was not found, a rejection code shows that there is one."""
    hints = file.hints
    read = {(e.line, e.position) for e in labels if name_key(e.name) in file.expected}
    for line, cells in rows:
        for position, text in cells.items():
            if fold(text) in hints.rejection_codes and (line, position) not in read:
                fixes = [Edit("add", ("fields", name)) for name in ("feature_id", "result")]
                raise file.error("forms.rejection_without_heading", line, value=text, fixes=fixes)


def _find_table(rows: Sequence[FormRow], file: InputFile) -> FormTable | None:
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
                    "forms.second_form_table", line, headings=headings, header_line=first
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
