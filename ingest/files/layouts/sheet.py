"""Reads the rows of a worksheet or web table as a plain table or a form, handling merged cells."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import count, islice, tee

import polars as pl

from ....schemas.fields import fold
from ....schemas.study.sources import matches_pattern
from ..input_file import InputFile
from ..table import (
    BATCH_ROWS,
    LINE,
    Row,
    TextTable,
    cell_frame,
    check_column_count,
    frame_rows,
    name_key,
    numbered_keys,
)
from .forms.paper_form import read_form
from .header import HEAD_ROWS, checked_header
from .leftovers import judge_comments
from .plain_table import PlainTable

Cell = tuple[int, int]  # row and column, from 0

# Limits how many rows are held as Python objects at one time.
_ROWS_AT_ONCE = 20_000


def read_sheet(cells: Iterable[list[str]], file: InputFile) -> TextTable:
    """Read these rows, all at once, as a table or a form. The first row is line 1."""
    rows = file.census.see_rows(map(Row, count(1), cells), file.hints)
    if file.hints.is_form:
        return read_form_rows(rows, file)
    frames, head, top = [], list[Row](), 0
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        check_column_count(max(len(row.cells) for row in chunk), file)
        frames.append(cell_frame(chunk))
        top = top or next((row.line for row in chunk if any(row.cells)), 0)
        # The header is looked for from the first row that is not blank.
        last = HEAD_ROWS + (file.options.header_line or (top or chunk[-1].line) - 1)
        head += chunk[: max(0, last + 1 - chunk[0].line)]
    frame = pl.concat(frames or [cell_frame([])], how="diagonal")
    file.account.all_rows = partial(frame_rows, [frame])
    width = frame.width - 1
    head = [
        row if len(row.cells) == width else Row(row.line, [*row.cells, *[""] * width][:width])
        for row in head
    ]
    header = checked_header(head, file)
    names = header.names
    nameless = (i for i, name in enumerate(names.cells) if not name.strip())
    unnamed = [i for i in nameless if (frame[str(i)][names.line :].str.strip_chars() != "").any()]
    table = PlainTable(header, head, unnamed, file)
    joined = _with_tall_records_joined(frame, names, file)
    records = table.records(joined.iter_slices(BATCH_ROWS))
    batches = (table.columns.batch(each, check_sizes=False) for each in records)
    return table.as_text_table(batches, file.options.decimal)


def _with_tall_records_joined(frame: pl.DataFrame, header: Row, file: InputFile) -> pl.DataFrame:
    """Join each row whose mapped cells are all merged from above into the record above it."""
    own_cells = {n: cells for n, cells in file.merged.own_cells.items() if n > header.line}
    if not own_cells:
        return frame
    hints = file.hints
    names = {i: name.strip() or f"column {i + 1}" for i, name in enumerate(header.cells)}
    read = (file.expected | numbered_keys(file.expected)) - hints.ignored
    mapped = {
        i for i, n in names.items() if name_key(n) in read or matches_pattern(n, hints.grid_columns)
    }
    tops = {
        line: top + 1
        for (top, column), (bottom, _) in sorted(file.merged.ranges)
        if column in mapped or not mapped
        for line in range(top + 2, min(bottom + 1, frame.height) + 1)
    }
    rows = (
        {row.line: row.filled() for row in frame_rows([frame[min(tops.values(), default=1) - 1 :]])}
        if tops
        else {}
    )
    additions: dict[int, dict[int, list[str]]] = {}
    joined, record = set(), 0
    for line, cells in rows.items():
        own = own_cells.get(line, cells)
        # With no study to say what is mapped, only a row that continues a remark is joined.
        is_remark = len(own) == 1 < len(cells) - 1 and " " in "".join(own.values())
        is_tall = line in own_cells and record >= tops.get(line, line) > header.line
        if is_tall and mapped.isdisjoint(own) and (is_remark or (mapped and hints.has_study)):
            joined.add(line)
            file.account.claim("note", line, cells)
            for position, text in own.items():
                first = rows[record].get(position)
                additions.setdefault(position, {}).setdefault(
                    record, [first] if first else []
                ).append(text)
        elif cells:
            record = line
    file.note_lines("tables.merged_cells", [line for line in own_cells if line not in joined])
    columns = (
        frame[str(position)]
        .clone()
        .scatter([n - 1 for n in texts], list(map("\n".join, texts.values())))
        for position, texts in additions.items()
    )
    return frame.with_columns(*columns).filter(~pl.col(LINE).is_in(joined))


def read_form_rows(rows: Iterator[Row], file: InputFile) -> TextTable:
    """Read these rows as a form. They are kept, to be checked if they are not a form."""
    for_form, for_account = tee(rows)
    file.account.all_rows = partial(copy, for_account)
    form = read_form(for_form, file)

    def is_rejected(line: int) -> bool:
        cells = (cell for row in copy(for_account) if row.line == line for cell in row.cells)
        return not file.hints.rejection_codes.isdisjoint(map(fold, cells))

    form.notes.extend(judge_comments(file, is_rejected))
    file.note_lines("tables.merged_cells", list(file.merged.own_cells))
    return file.census.checked(replace(form, account=file.account), file)


def set_cell(row: list[str], column: int, text: str) -> None:
    """Set one cell, and add blank ones to reach it."""
    row.extend([""] * (column + 1 - len(row)))
    row[column] = text


def with_merges_filled(
    rows: Iterable[list[str]], merged: Sequence[tuple[Cell, Cell]], file: InputFile
) -> Iterator[list[str]]:
    """Copy each cell merged downwards into all its rows. Merges across columns are captions."""
    file.merged.ranges = merged
    starting: dict[int, list[tuple[int, int]]] = {}
    for (top, column), (bottom, _) in merged:
        if bottom > top:
            starting.setdefault(top, []).append((column, bottom))
    reaching: list[tuple[int, int, str]] = []
    for number, row in enumerate(rows):
        if reaching:
            reaching = [each for each in reaching if each[1] >= number]
            # A row with nothing of its own is only the lower part of a tall record.
            if reaching and any(row):
                file.merged.own_cells[number + 1] = Row(number + 1, row).filled()
                for column, _, text in reaching:
                    set_cell(row, column, text)
        for column, bottom in starting.get(number, ()):
            reaching += [(column, bottom, text) for text in row[column : column + 1] if text]
        yield row
