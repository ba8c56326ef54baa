"""Reads one paper form as a table: each labelled cell becomes a column of every row."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError
from ...schemas.study.read_options import DecimalMark
from ..limits import LONGEST_CELL, MOST_FORM_CELLS, MOST_SHEET_CELLS
from .columns import Columns
from .form_labels import Label, find_labels
from .form_table import FormTable, Line, find_table
from .origin import NoTableError, Origin, name_key
from .split_rows import Row
from .table import LINE, Passed, TextTable

_FEWEST_LABELS_OF_A_FORM = 2
_NOT_A_FORM = Edit("remove", (THIS_TABLE, "layout"))


def read_form(
    rows: Iterable[Row], origin: Origin, notes: list[Finding], decimal: DecimalMark | None
) -> TextTable:
    """The form on these rows. With no rows in its table, its labelled cells are one record."""
    lines, passed = list(_filled_lines(rows, origin)), Passed()
    if not lines:
        raise NoTableError.of("files.empty", origin.place())
    if origin.hints.guess:
        expected, hints = origin.hints.guess(text for _, cells in lines for text in cells.values())
        origin = replace(origin, expected=expected, hints=hints)
    table = find_table(lines, origin, passed)
    labels = list(find_labels(table.outside if table else lines, origin.expected))
    named = [label for label in labels if name_key(label.name) in origin.expected]
    if table is None:
        if len(named) < _FEWEST_LABELS_OF_A_FORM:
            raise NoTableError.of("files.not_a_form", origin.place())
        table = FormTable((lines[-1][0] + 1, {}), [])
        _refuse_unread_table(lines, labels, origin)
    _refuse_repeated_findings(named, table, origin)
    _check_outside(table, labels, origin, passed)
    headings, records = _side_by_side(table, origin)
    if not records:
        records = [(label.line, {}) for label in named if label.value]
        del records[1:]
    taken = set(map(fold, headings.values()))
    own = _form_labels([e for e in labels if fold(e.name) not in taken], table.header[0])
    names = {str(place): name for place, name in headings.items()}
    names |= {f"label {i}": label.name for i, label in enumerate(own)}
    columns = Columns.named(names, origin)
    if len(records) * len(names) > MOST_SHEET_CELLS:
        found = Finding.error(
            "files.too_many_labels", origin.place(), rows=len(records), labels=len(own)
        )
        raise InputError(found.fixed_by(_NOT_A_FORM))
    cells = {str(place): [row.get(place) for _, row in records] for place in headings}
    by_row = list(_labels_by_row(own, labels, records, table.header[0], origin))
    cells |= {f"label {i}": [row[i] for row in by_row] for i in range(len(own))}
    numbers = pl.Series(LINE, [line for line, _ in records], pl.Int64)
    raw = pl.DataFrame([numbers, *(pl.Series(k, v, pl.String) for k, v in cells.items())])
    notes += passed.notes()
    # Where a sheet holds several forms, a label has no one line.
    is_one_form = all(row is by_row[0] for row in by_row)
    label_lines = {label.name: label.line for label in own if is_one_form}
    batches = iter([columns.batch(raw)])
    return TextTable(origin.member, columns.names, batches, notes, decimal, label_lines)


def _filled_lines(rows: Iterable[Row], origin: Origin) -> Iterator[Line]:
    count = 0
    for row in rows:
        cells = {place: text for place, cell in enumerate(row.cells) if (text := cell.strip())}
        if (count := count + len(cells)) > MOST_FORM_CELLS:
            found = Finding.error(
                "files.form_too_large", origin.place(row.line), limit=MOST_FORM_CELLS
            )
            raise InputError(found.fixed_by(_NOT_A_FORM))
        if max(map(len, cells.values()), default=0) > LONGEST_CELL:
            raise InputError.of("files.cell_too_long", origin.place(row.line), limit=LONGEST_CELL)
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
    own: Sequence[Label],
    labels: Sequence[Label],
    records: Sequence[Line],
    header_line: int,
    origin: Origin,
) -> Iterator[list[str | None]]:
    """Each row's label values. Another part's labels, with rows under them, start another form."""
    values = [label.value for label in own]
    keys = [name_key(label.name) for label in own]
    waiting = [label for label in reversed(labels) if label.line > header_line]
    if not (waiting and records and waiting[-1].line < records[-1][0]):
        yield from [values] * len(records)
        return
    for line, _ in records:
        between: dict[str, str | None] = {}
        while waiting and waiting[-1].line < line:
            label = waiting.pop()
            between[name_key(label.name)] = label.value
        if between:
            later = [between.get(key, value) for key, value in zip(keys, values, strict=True)]
            changed = (k for k, new, old in zip(keys, later, values, strict=True) if new != old)
            if not origin.hints.identities.isdisjoint(changed):
                values = later
        yield values


def _side_by_side(table: FormTable, origin: Origin) -> tuple[dict[int, str], list[Line]]:
    """The headings and rows. A long table is often printed in blocks, one beside the other."""
    header = {place: text.rstrip(":") for place, text in table.header[1].items()}
    places, keys = list(header), [name_key(text) for text in header.values()]
    width = keys.index(keys[0], 1) if keys and keys[0] in keys[1:] else 0
    repeats = bool(width) and keys == keys[:width] * (len(keys) // width)
    if not (repeats and origin.hints.features.intersection(keys)):
        used = {place for _, cells in table.records for place in cells}
        return {
            p: header.get(p, f"column {p + 1}") for p in sorted({*header, *used})
        }, table.records
    for line, cells in table.records:
        for place in cells.keys() - header.keys():
            raise InputError.of(
                "files.cell_without_heading",
                origin.place(line),
                value=cells[place],
                position=place + 1,
            )
    blocks = [places[start : start + width] for start in range(0, len(places), width)]
    rows = (
        (line, {first: cells[p] for first, p in zip(blocks[0], block, strict=True) if p in cells})
        for block in blocks
        for line, cells in table.records
    )
    return {place: header[place] for place in blocks[0]}, [row for row in rows if row[1]]


def _check_outside(
    table: FormTable, labels: Sequence[Label], origin: Origin, passed: Passed
) -> None:
    """Stop if a rejection may stand outside the table's rows, where it would not be counted."""
    hints = origin.hints
    keys = {place: name_key(text.rstrip(":")) for place, text in table.header[1].items()}
    labelled = {(label.line, label.place): name_key(label.name) for label in labels}
    for line, cells in table.outside:
        for place, text in cells.items():
            key, label = keys.get(place), labelled.get((line, place))
            is_rejection = key in hints.results and fold(text) in hints.rejection_codes
            is_finding = key in hints.findings and line > table.header[0] and _is_mark(text)
            if (is_rejection and label not in hints.ignored) or (is_finding and not label):
                raise _stray(text, line, table.header[1][place], origin)
            if key in hints.results and fold(text) in hints.codes:
                passed.add("outside", line)
    for each in labels:
        is_overall = name_key(each.name) in hints.results.intersection(keys.values())
        if is_overall and each.value and fold(each.value) in hints.rejection_codes:
            in_table = chain.from_iterable(cells.values() for _, cells in table.records)
            if hints.rejection_codes.isdisjoint(map(fold, in_table)):
                raise _stray(each.value, each.line, each.name, origin)


def _refuse_repeated_findings(labels: Sequence[Label], table: FormTable, origin: Origin) -> None:
    """Only the first label of a name is read, so a second must have nothing new to say."""
    hints = origin.hints
    headings = {name_key(text) for text in table.header[1].values()}
    first: dict[str, Label] = {}
    is_other_part = False
    for label in labels:
        key = name_key(label.name)
        earlier = first.setdefault(key, label)
        differs = label.value not in (None, earlier.value)
        is_other_part |= differs and key in hints.identities
        is_finding = (key in hints.findings or key in hints.results) and key not in headings
        if is_finding and earlier is not label and (differs or is_other_part):
            place = origin.place(label.line, label.name)
            raise InputError.of("files.label_twice", place, first_line=earlier.line)


def _is_mark(text: str) -> bool:
    """A tick, a count or a reading, as against the words of a note."""
    return len(text) == 1 or text.replace(".", "", 1).replace(",", "", 1).isdigit()


def _stray(text: str, line: int, column: str, origin: Origin) -> Exception:
    # Ignoring the label would hide the rejection, so that edit is not offered.
    return InputError.of("files.rejection_outside_table", origin.place(line, column), value=text)


def _refuse_unread_table(lines: Sequence[Line], labels: Sequence[Label], origin: Origin) -> None:
    """On a form whose table was not found, a rejection code shows that there is one."""
    hints = origin.hints
    read = {(e.line, e.place) for e in labels if name_key(e.name) in origin.expected}
    for line, cells in lines:
        for place, text in cells.items():
            if fold(text) in hints.rejection_codes and (line, place) not in read:
                found = Finding.error(
                    "files.rejection_without_heading", origin.place(line), value=text
                )
                headings = (Edit("add", ("fields", field)) for field in ("feature_id", "result"))
                raise InputError(found.fixed_by(*headings))
