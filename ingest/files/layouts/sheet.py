"""A sheet of a workbook, or a table of a web page: rows of cells, some of them merged."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import count, islice, tee

import polars as pl

from ....schemas.fields import fold
from ..input_file import InputFile
from ..table import BATCH_ROWS, LINE, Row, TextTable, cell_frame, check_column_count, frame_rows
from .leftovers import judge_comments
from .paper_form import read_form
from .plain_table import HEAD_ROWS, PlainTable, checked_header

Cell = tuple[int, int]  # row and column, from 0

# Only so many rows are Python objects at one time.
_ROWS_AT_ONCE = 20_000


def read_sheet(cells: Iterable[list[str]], file: InputFile) -> TextTable:
    """The table or form in these rows, of which the first is line 1. All are read now."""
    rows = file.census.see_rows(map(Row, count(1), cells))
    if file.hints.is_form:
        return read_form_rows(rows, file)
    frames = []
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        check_column_count(max(len(row.cells) for row in chunk), file)
        frames.append(cell_frame(chunk))
    frame = pl.concat(frames or [cell_frame([])], how="diagonal")
    file.account.all_rows = partial(frame_rows, [frame])
    is_filled = pl.any_horizontal(False, pl.col(pl.String).is_not_null())
    blank_rows = frame.select(is_filled.arg_max()).item() or 0
    top = frame.drop(LINE).head(HEAD_ROWS + (file.options.header_line or blank_rows)).fill_null("")
    head = [Row(line, list(row)) for line, row in enumerate(top.iter_rows(), start=1)]
    header = checked_header(head, file)
    nameless = (i for i, name in enumerate(header.cells) if not name.strip())
    unnamed = [i for i in nameless if (frame[str(i)][header.line :].str.strip_chars() != "").any()]
    table = PlainTable(header, head, unnamed, file)
    records = table.records(frame.iter_slices(BATCH_ROWS))
    batches = (table.columns.batch(each, check_sizes=False) for each in records)
    return table.as_text_table(batches, file.options.decimal)


def read_form_rows(rows: Iterator[Row], file: InputFile) -> TextTable:
    """The form in these rows. They are kept, to be judged if they turn out to be no form."""
    for_form, for_account = tee(rows)
    file.account.all_rows = partial(copy, for_account)
    form = read_form(for_form, file)

    def is_rejected(line: int) -> bool:
        cells = (cell for row in copy(for_account) if row.line == line for cell in row.cells)
        return not file.hints.rejection_codes.isdisjoint(map(fold, cells))

    form.notes.extend(judge_comments(file, is_rejected))
    return replace(form, account=file.account)


def set_cell(row: list[str], column: int, text: str) -> None:
    """Set one cell, and add blank ones to reach it."""
    row.extend([""] * (column + 1 - len(row)))
    row[column] = text


def with_merges_filled(
    rows: Iterable[list[str]], merged: Sequence[tuple[Cell, Cell]], file: InputFile
) -> Iterator[list[str]]:
    """A cell merged down the rows holds for each. Across columns it is a caption, and stays put."""
    starting: dict[int, list[tuple[int, int]]] = {}
    for (top, column), (bottom, _) in merged:
        if bottom > top:
            starting.setdefault(top, []).append((column, bottom))
    reaching: list[tuple[int, int, str]] = []
    lines = []
    for number, row in enumerate(rows):
        if reaching:
            reaching = [each for each in reaching if each[1] >= number]
            # A row with nothing of its own is only the lower part of a tall record.
            if reaching and any(row):
                for column, _, text in reaching:
                    set_cell(row, column, text)
                lines.append(number + 1)
        for column, bottom in starting.get(number, ()):
            reaching += [(column, bottom, text) for text in row[column : column + 1] if text]
        yield row
    file.note_lines("tables.merged_cells", lines)
