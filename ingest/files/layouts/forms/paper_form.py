"""Reads one paper form as a flat table, with each labelled cell repeated as a column on every row.

Each non-blank cell is recorded as a heading, a value, a total or a note, or is passed to
`leftovers` to be checked for rejections.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import polars as pl

from .....schemas.fields import COUNT_FIELDS, LIST_FIELDS
from .....schemas.findings import THIS_TABLE, Edit
from .....schemas.reading import Role
from .....schemas.study.sources import OVERRIDING_COLUMNS
from ....limits import MAX_CELL_LENGTH, MAX_FORM_CELLS, MAX_SHEET_CELLS
from ...input_file import InputFile
from ...table import LINE, Columns, Row, TextTable, name_key
from ..header import wrong_header_line
from .blocks import Block, SortedTables, has_entry, judge_table, printed_columns, sort_tables
from .labels import FilledCells, FormRow, Label, ticked
from .page import FormPage
from .sections import CAPTION_COLUMN, CAPTION_KEY, Section, Sections
from .tables import FormTable, find_tables
from .totals import REJECTIONS_LABEL, Statement, check_total_rows, rejections_label

# A column of JSON: each row's `record` and `count` (see `Section`), and its section's statements.
FORM_COLUMN = "__form__"
# The key in `label_lines` for the line of a block's caption, by the block's index.
BLOCK_KEY = "__block {}__"

_MIN_LABELS_OF_A_FORM = 2
_AS_PLAIN_TABLE = [Edit("remove", (THIS_TABLE, "layout"))]
_STAGE = OVERRIDING_COLUMNS["stage"]


# A name's key, and which occurrence of that name it is in a table. 0 marks a column added here.
_Column = tuple[str, int]


@dataclass(frozen=True, eq=False)
class PaperForm(TextTable):
    """A table read from a form. `cell_places` gives each cell's line and position, by column."""

    cell_places: Callable[[], dict[str, list[tuple[int, int] | None]]] = dict


class _Rows(NamedTuple):
    """Rows that share their headings, their labels, and the added columns' values (`given`)."""

    headings: FilledCells
    records: Sequence[FormRow]
    labels: dict[str, Label]
    given: dict[str, str]


def read_form(all_rows: Iterable[Row], file: InputFile) -> TextTable:
    """Read these rows as a form. If its table has no rows, its labelled cells are one record."""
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
    parts = list(_parts(tables, page, file))
    page.judge_the_rest()
    _claim_tables([*tables.own, *(block.table for block in tables.blocks)], file)
    remarks = file.account.comments or file.account.controls
    is_in_doubt = remarks or any(note.severity == "concern" for note in file.notes)
    if not (is_in_doubt or any(part.records for part in parts)):
        file.account.all_rows = None  # It is a blank template, and its cells have been judged.
        raise file.no_table("files.empty")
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
        for text in cells.values():
            if len(text) > MAX_CELL_LENGTH:
                raise file.error("files.cell_too_long", row.line, limit=MAX_CELL_LENGTH)
        if cells:
            yield row.line, cells


def _parts(tables: SortedTables, page: FormPage, file: InputFile) -> Iterator[_Rows]:
    """The rows of each section and of its blocks. A section that was left blank has none."""
    finder = Sections(file, {table: tables.captions[table] for table in tables.own})
    sections = finder.of(page.labels, tables.own)
    blocks: dict[Section, list[Block]] = {section: [] for section in sections}
    for block in tables.blocks:
        line, start = block.table.line, block.table.span.start
        over = (e for e in reversed(sections[1:]) if e.top <= line and e.left <= start)
        blocks[next(over, sections[0])].append(block)
    check_total_rows(tables.own, file)
    for section in sections:
        read = [*section.tables, *(block.table for block in blocks[section])]
        labels, statements = page.labels_of(section, sections, read)
        says_rejected = any(each.kind != "inspected" and each.number != 0 for each in statements)
        is_blank = not says_rejected and _is_template(section, read, file)
        if name_key(REJECTIONS_LABEL) in file.expected and not is_blank:
            first = min((label.line for label in section.labels), default=1)
            labels[name_key(REJECTIONS_LABEL)] = rejections_label(statements, first)
        for table in read if is_blank else ():
            table.notes, table.records = [*table.notes, *table.records], []
        given = {FORM_COLUMN: _note(section, statements)} if statements or sections[1:] else {}
        captions = {table: finder.caption(table) for table in section.tables}
        for table, caption in captions.items():
            yield _Rows(table.headings, table.records, labels, given | _as_caption(caption, file))
        given |= _as_caption(
            " ".join({*captions.values()} if len({*captions.values()}) == 1 else ()), file
        )
        if not any(table.records for table in section.tables):
            stated = [each for key, each in labels.items() if each.value and key in file.expected]
            lines = [label.line for label in stated if label in section.labels]
            lines += [*(each.line for each in stated), *(each.line for each in statements)]
            has_blocks = any(block.table.records for block in blocks[section])
            is_record = not (is_blank or (has_blocks and _findings(file).isdisjoint(labels)))
            yield _Rows({}, [(line, {}) for line in lines[:is_record]], labels, given)
        for block in blocks[section]:
            check_total_rows([block.table], file)
            its_labels = labels | page.labels_in(block)
            is_initial = file.hints.blocks[block.number][1] != "post_hone"
            its = given | (_as_caption(block.caption.text, file) if is_initial else {})
            yield from _block_rows(block, section, its_labels, its, file)


def _as_caption(text: str, file: InputFile) -> dict[str, str]:
    return {CAPTION_COLUMN: text} if CAPTION_KEY in file.expected else {}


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
    given: dict[str, str],
    file: InputFile,
) -> Iterator[_Rows]:
    """A block's rows. Its columns and labels override the form's labels for the same fields."""
    hints, table, stage = file.hints, block.table, file.hints.blocks[block.number][1]
    own = {key for key, label in labels.items() if label is not section.values.get(key)}
    # A column that the form's table has too may be one input of a formula, and a label another.
    own |= set(table.keys.values()).difference(*(e.keys.values() for e in section.tables))
    fields = {field for name, field in hints.fields if name in own} - {"result", "feature_id"}
    beaten = hints.names_of(*fields) | (_findings(file) if stage == "post_hone" else set())
    labels = {key: label for key, label in labels.items() if key in own or key not in beaten}
    given = {**given, _STAGE: stage} if stage else given
    table.notes += [row for row in table.records if not _has_mapped_cell(row, table, file)]
    table.records = records = [row for row in table.records if _has_mapped_cell(row, table, file)]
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
    """Whether a section is a blank template, with no date, part identity or result filled in."""
    hints = file.hints
    printed = hints.names_of("part_number", "feature_group", "form_id")
    asked = (hints.dates | hints.identities) - printed
    own = section.keys()
    answers = [label.value for key, label in section.values.items() if key in asked & own]
    if not answers or any(any(map(str.isdigit, value or "")) for value in answers):
        return False
    if hints.dates.isdisjoint(own) and not any(table.records for table in tables):
        return False  # Its date may come from elsewhere, and its count from a label.
    if any(section.values[key].value for key in own & (hints.results | hints.indications)):
        return False
    if any(section.values[key].value for key in own & asked - hints.dates):
        return False
    printed_in = {table: printed_columns(table, file) for table in tables}
    return not any(has_entry(row, printed_in[e], file) for e in tables for _, row in e.records)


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


def _as_table(parts: Sequence[_Rows], file: InputFile) -> PaperForm:
    """Combine the parts into one table, with a column for each heading or label name."""
    names: dict[_Column, str] = {}
    positions = [_columns(part, names) for part in parts]
    headed, lines_of = set(names), dict[_Column, set[int]]()
    for part, its in zip(parts, positions, strict=True):
        for key, label in part.labels.items():
            names.setdefault((key, 1), label.name)
            if (key, 1) not in its:
                lines_of.setdefault((key, 1), set()).add(label.line)
    names |= {(name, 0): name for part in parts for name in part.given}
    lines = [line for part in parts for line, _ in part.records]
    if len(lines) * len(names) > MAX_SHEET_CELLS:
        size = {"rows": len(lines), "labels": len(names) - len(headed)}
        raise file.error("forms.too_many_labels", fixes=_AS_PLAIN_TABLE, **size)
    raw_columns = list(names)
    columns = Columns({str(i): name for i, name in enumerate(names.values())}, file)
    made_of = {name: raw_columns[numbers[0]] for name, numbers in columns.positions.items()}

    def texts(column: _Column) -> list[str | None]:
        found: list[str | None] = []
        for part, its in zip(parts, positions, strict=True):
            if (position := its.get(column)) is not None:
                found += [cells.get(position) for _, cells in part.records]
            else:
                label = part.labels.get(column[0]) if column[1] == 1 else None
                found += [label.value if label else part.given.get(column[0])] * len(part.records)
        return found

    def places(column: _Column) -> Iterator[tuple[int, int] | None]:
        for part, its in zip(parts, positions, strict=True):
            label = part.labels.get(column[0]) if column[1] == 1 else None
            at = (label.line, label.position) if label and label.value else None
            yield from ((line, its[column]) if column in its else at for line, _ in part.records)

    series = (pl.Series(str(i), texts(each), pl.String) for i, each in enumerate(names))
    raw = pl.DataFrame([pl.Series(LINE, lines, pl.Int64), *series])
    # A label that is in several places, or is also a heading, has no single line, and gets 0.
    label_lines = {
        name: 0 if column in headed or len(lines_of[column]) > 1 else min(lines_of[column])
        for name, column in made_of.items()
        if column in lines_of
    }
    batches = iter([columns.batch(raw, check_sizes=False)])
    return PaperForm(
        *(file.member, columns.names, batches, file.notes, file.options.decimal, label_lines),
        cell_places=lambda: {name: list(places(column)) for name, column in made_of.items()},
    )


def _columns(part: _Rows, names: dict[_Column, str]) -> dict[_Column, int]:
    """The position of each of a table's columns, which are added to `names`."""
    used = set[int]().union(*(cells for _, cells in part.records))
    positions, seen = {}, Counter[str]()
    for position in sorted({*part.headings, *used}):
        key = name_key(name := part.headings.get(position, f"column {position + 1}"))
        seen[key] += 1
        names.setdefault((key, seen[key]), name)
        positions[key, seen[key]] = position
    return positions
