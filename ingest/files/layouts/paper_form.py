"""Reads one paper form as a table: each labelled cell becomes a column of every row."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import polars as pl

from ....schemas.fields import fold
from ....schemas.findings import THIS_TABLE, Edit
from ...limits import LONGEST_CELL, MOST_FORM_CELLS, MOST_SHEET_CELLS
from ..input_file import InputFile
from ..table import LINE, Columns, Row, TextTable, name_key
from .form_labels import FormRow, Label, find_labels, heading_key
from .form_table import FormTable, find_table

_FEWEST_LABELS_OF_A_FORM = 2
_AS_PLAIN_TABLE = [Edit("remove", (THIS_TABLE, "layout"))]


def read_form(all_rows: Iterable[Row], file: InputFile) -> TextTable:
    """The form on these rows. With no rows in its table, its labelled cells are one record."""
    rows = list(_filled_rows(all_rows, file))
    if not rows:
        raise file.no_table("files.empty")
    if file.hints.guess:
        expected, hints = file.hints.guess(text for _, cells in rows for text in cells.values())
        file = replace(file, expected=expected, hints=hints)
    table = find_table(rows, file)
    labels = list(find_labels(table.outside if table else rows, file.expected))
    named = [label for label in labels if name_key(label.name) in file.expected]
    if table is None:
        if len(named) < _FEWEST_LABELS_OF_A_FORM:
            raise file.no_table("files.not_a_form")
        table = FormTable(rows[-1][0] + 1, {})
        _refuse_unread_table(rows, labels, file)
    _refuse_repeated_results(named, table, file)
    _check_outside(table, labels, file)
    headings, records = _side_by_side(table, file)
    records = records or [(label.line, {}) for label in named if label.value][:1]
    taken = set(map(fold, headings.values()))
    own = _form_labels([e for e in labels if fold(e.name) not in taken], table.header_line)
    names = {str(position): name for position, name in headings.items()}
    names |= {f"label {i}": label.name for i, label in enumerate(own)}
    columns = Columns(names, file)
    if len(records) * len(names) > MOST_SHEET_CELLS:
        size = {"rows": len(records), "labels": len(own)}
        raise file.error("files.too_many_labels", fixes=_AS_PLAIN_TABLE, **size)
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
        if (count := count + len(cells)) > MOST_FORM_CELLS:
            raise file.error(
                "files.form_too_large", row.line, limit=MOST_FORM_CELLS, fixes=_AS_PLAIN_TABLE
            )
        if max(map(len, cells.values()), default=0) > LONGEST_CELL:
            raise file.error("files.cell_too_long", row.line, limit=LONGEST_CELL)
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
            raise file.error("files.cell_without_heading", line, value=text, position=position + 1)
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
                raise file.error("files.rejection_outside_table", line, heading, value=text)
            if key in hints.results and fold(text) in hints.codes:
                file.skip(line, "outside")
    for each in labels:
        is_overall = name_key(each.name) in hints.results.intersection(keys.values())
        if is_overall and each.value and fold(each.value) in hints.rejection_codes:
            in_table = chain.from_iterable(cells.values() for _, cells in table.records)
            if hints.rejection_codes.isdisjoint(map(fold, in_table)):
                raise file.error(
                    "files.rejection_outside_table", each.line, each.name, value=each.value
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
            raise file.error("files.label_twice", label.line, label.name, first_line=earlier.line)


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
                raise file.error("files.rejection_without_heading", line, value=text, fixes=fixes)
