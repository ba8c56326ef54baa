"""Reads one paper form as a table: each labelled cell becomes a column of every row.

Each filled cell is claimed as a heading, a value, a total or a note, or is left to `leftovers`.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import polars as pl

from ....schemas.fields import COUNT_FIELDS, LIST_FIELDS, fold
from ....schemas.findings import THIS_TABLE, Edit
from ....schemas.reading import Role
from ....schemas.study.sources import OVERRIDING_COLUMNS
from ...limits import MAX_CELL_LENGTH, MAX_FORM_CELLS, MAX_SHEET_CELLS
from ..input_file import InputFile
from ..table import LINE, Columns, Row, TextTable, name_key
from .form_blocks import Block, SortedTables, judge_table, sort_tables
from .form_labels import FilledCells, FormRow, Label, ticked
from .form_page import FormPage
from .form_sections import Section, Sections
from .form_tables import FormTable, find_tables
from .form_totals import Statement, check_total_rows
from .plain_table import wrong_header_line

# Holds, as JSON, each row's `record` and `count` (see `Section`), and its section's statements.
FORM_COLUMN = "__form__"
# In `label_lines`, the line of the caption of the study's block of this number.
BLOCK_KEY = "__block {}__"

_MIN_LABELS_OF_A_FORM = 2
_AS_PLAIN_TABLE = [Edit("remove", (THIS_TABLE, "layout"))]
_STAGE = OVERRIDING_COLUMNS["stage"]


class _Rows(NamedTuple):
    """Some rows that share their headings, their labels, and the values of the reader's columns."""

    headings: FilledCells
    records: Sequence[FormRow]
    labels: dict[str, Label]
    given: dict[str, str | None]


def read_form(all_rows: Iterable[Row], file: InputFile) -> TextTable:
    """The form on these rows. With no rows in its table, its labelled cells are one record."""
    rows = list(_filled_rows(all_rows, file))
    if not rows:
        raise file.no_table("files.empty")
    if (wanted := file.options.header_line) and all(line != wanted for line, _ in rows):
        raise wrong_header_line(file)
    if guess := file.hints.guess:
        rows = [(line, {p: ticked(text) or text for p, text in row.items()}) for line, row in rows]
        expected, hints = guess(text for _, cells in rows for text in cells.values())
        hints = replace(hints, guess=guess, blocks=file.hints.blocks, has_study=False)
        file = replace(file, expected=expected, hints=hints)
    found, loose = find_tables(rows, file)
    tables = sort_tables(found, loose, file)
    page = FormPage(loose, tables, file)
    named = sum(name_key(label.name) in file.expected for label in page.labels)
    if not (tables.own or tables.blocks) and named < _MIN_LABELS_OF_A_FORM:
        raise file.no_table("forms.not_a_form")
    for table in tables.others:
        if not judge_table(table, tables.captions[table], file):
            page.leave(table.rows())
    sections = Sections(file, tables.captions).of(page.labels, tables.own)
    parts = list(_parts(sections, tables, page, file))
    page.judge_the_rest()
    _claim_tables([*tables.own, *(block.table for block in tables.blocks)], file)
    form = _as_table(parts, file)
    form.label_lines.update({BLOCK_KEY.format(b.number): b.caption.line for b in tables.blocks})
    return form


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


def _parts(
    sections: Sequence[Section], tables: SortedTables, page: FormPage, file: InputFile
) -> Iterator[_Rows]:
    """The rows of each section and of its blocks. A section that nobody filled in has none."""
    blocks: dict[Section, list[Block]] = {section: [] for section in sections}
    for block in tables.blocks:
        over = (each for each in reversed(sections[1:]) if each.top <= block.table.line)
        blocks[next(over, sections[0])].append(block)
    check_total_rows(tables.own, file)
    for section in sections:
        read = [*section.tables, *(block.table for block in blocks[section])]
        labels, statements = page.labels_of(section, sections, read)
        says_rejected = any(each.kind != "inspected" and each.number != 0 for each in statements)
        if not says_rejected and _is_template(section, read, file):
            for table in read:
                table.notes, table.records = [*table.notes, *table.records], []
            continue
        note = _note(section, statements)
        given = {FORM_COLUMN: note} if statements or len(sections) > 1 else {}
        yield from (_Rows(table.headings, table.records, labels, given) for table in section.tables)
        if not any(table.records for table in section.tables):
            stated = [
                label for key, label in labels.items() if label.value and key in file.expected
            ]
            has_blocks = any(block.table.records for block in blocks[section])
            lines = [label.line for label in stated if label in section.labels]
            lines += [each.line for each in (*stated, *statements)]
            if lines and not (has_blocks and _findings(file).isdisjoint(labels)):
                yield _Rows({}, [(lines[0], {})], labels, given)
        for block in blocks[section]:
            check_total_rows([block.table], file)
            yield from _block_rows(block, section, labels | page.labels_in(block), given, file)


def _note(section: Section, statements: Sequence[Statement], row: int = 0) -> str:
    stated = [each._asdict() for each in statements]
    return json.dumps({"record": section.record, "count": -row or section.count, "stated": stated})


def _findings(file: InputFile) -> frozenset[str]:
    """The names that say how many features were inspected, or what was found in them."""
    return file.hints.names_of(*COUNT_FIELDS, *LIST_FIELDS) | file.hints.results


def _block_rows(
    block: Block,
    section: Section,
    labels: dict[str, Label],
    given: dict[str, str | None],
    file: InputFile,
) -> Iterator[_Rows]:
    """A block's columns and its own labels win over the form's labels of the same fields."""
    hints, table, stage = file.hints, block.table, file.hints.blocks[block.number][1]
    own = {key for key, label in labels.items() if label is not section.values.get(key)}
    # A column that the form's table has too may be one input of a formula, and a label another.
    own |= set(table.keys.values()).difference(*(e.keys.values() for e in section.tables))
    fields = {field for name, field in hints.fields if name in own} - {"result", "feature_id"}
    beaten = hints.names_of(*fields) | (_findings(file) if stage == "post_hone" else set())
    labels = {key: label for key, label in labels.items() if key in own or key not in beaten}
    given = {**given, _STAGE: stage} if stage else given
    records = [row for row in table.records if _has_mapped_cell(row, table, file)]
    table.notes += [row for row in table.records if row not in records]
    table.records = records
    if fields.isdisjoint(COUNT_FIELDS) or not hints.features.isdisjoint(table.keys.values()):
        yield _Rows(table.headings, records, labels, given)
        return
    for row in records:  # Each has counts of its own, which add up.
        note = _note(section, [], row[0])
        yield _Rows(table.headings, [row], labels, {**given, FORM_COLUMN: note})


def _has_mapped_cell(row: FormRow, table: FormTable, file: InputFile) -> bool:
    """Whether a row has more than its printed number, or its empty boxes."""
    filled = [position for position, text in row[1].items() if ticked(text)]
    return (
        filled != [table.span[0]] or table.keys[table.span[0]] in file.expected - file.hints.ignored
    )


def _is_template(section: Section, tables: Sequence[FormTable], file: InputFile) -> bool:
    """Whether the labels that say when and on which part are blank, and so is every result."""
    hints = file.hints
    printed = hints.names_of("part_number", "feature_group", "form_id")
    asked = (hints.dates | hints.identities) - printed
    own = section.keys()
    answers = [label.value for key, label in section.values.items() if key in asked & own]
    if not answers or any(any(map(str.isdigit, value or "")) for value in answers):
        return False
    if any(section.values[key].value for key in own & (hints.results | hints.indications)):
        return False
    if any(section.values[key].value for key in own & asked - hints.dates):
        return False
    # An id, and a size that is the same in every row, are printed on the form.
    for table in tables:
        calls = {p for p, key in table.keys.items() if key in hints.results | hints.indications}
        for position in table.span:
            texts = [ticked(cells.get(position, "")) for _, cells in table.records]
            is_id = table.keys.get(position) in hints.features or position == table.span[0]
            is_printed = is_id or (len(set(texts)) == 1 and texts[0][:1] in "0123456789.")
            if any(texts) and (position in calls or not is_printed):
                return False
    return True


def _claim_tables(tables: Sequence[FormTable], file: InputFile) -> None:
    for table in tables:
        kinds: dict[Role, list[FormRow]] = {"heading": table.header_rows, "total": table.totals}
        for role, rows in {**kinds, "note": table.notes}.items():
            for line, cells in rows:
                file.account.claim(role, line, cells)
        # One claim for each run of rows that fill the same columns.
        runs = groupby(enumerate(table.records), lambda e: (e[1][0] - e[0], tuple(e[1][1])))
        for (_, positions), run in runs:
            lines = [line for _, (line, _) in run]
            file.account.claim("value", lines[0], positions, lines[-1])


def _as_table(parts: Sequence[_Rows], file: InputFile) -> TextTable:
    """One column for each name. Where a table has no such heading, a label may fill it."""
    names: dict[str, str] = {}
    columns_of = [_columns(part, names) for part in parts]
    for part in parts:
        for key, label in part.labels.items():
            names.setdefault(f"{key} 1", label.name)
    own = list(dict.fromkeys(name for part in parts for name in part.given))
    lines = [line for part in parts for line, _ in part.records]
    if len(lines) * len(names) > MAX_SHEET_CELLS:
        size = {"rows": len(lines), "labels": len(names)}
        raise file.error("forms.too_many_labels", fixes=_AS_PLAIN_TABLE, **size)
    cells: dict[str, list[str | None]] = {name: [] for name in (*names, *own)}
    label_lines: dict[str, int] = {}
    for part, positions in zip(parts, columns_of, strict=True):
        for column, texts in cells.items():
            label = None if column in positions else part.labels.get(column.removesuffix(" 1"))
            if column in positions:
                position = positions[column]
                texts += [row.get(position) for _, row in part.records]
            else:
                texts += [label.value if label else part.given.get(column)] * len(part.records)
            if (
                label
            ):  # A label that stands in several places, or is a heading too, has no one line.
                is_one = label_lines.get(column, label.line) == label.line
                is_one &= not any(column in each for each in columns_of[:50])
                label_lines[column] = label.line if is_one else 0
    columns = Columns(names | {name: name for name in own}, file)
    numbers = pl.Series(LINE, lines, pl.Int64)
    raw = pl.DataFrame([numbers, *(pl.Series(k, v, pl.String) for k, v in cells.items())])
    batches, decimal = iter([columns.batch(raw, check_sizes=False)]), file.options.decimal
    by_name = {" ".join(names[column].split()): line for column, line in label_lines.items()}
    return TextTable(file.member, columns.names, batches, file.notes, decimal, by_name)


def _columns(part: _Rows, names: dict[str, str]) -> dict[str, int]:
    """The position of each of a table's columns, which are added to `names`."""
    used = {position for _, cells in part.records for position in cells}
    positions, seen = {}, Counter[str]()
    for position in sorted({*part.headings, *used}):
        name = part.headings.get(position, f"column {position + 1}")
        seen[name_key(name)] += 1
        column = f"{name_key(name)} {seen[name_key(name)]}"
        names.setdefault(column, name)
        positions[column] = position
    return positions
