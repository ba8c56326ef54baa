"""Turns the cells of a sheet, or of a web page's table, into a table or a form."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, islice, zip_longest

import polars as pl

from ...schemas.findings import Finding
from ...schemas.study.read_options import DecimalMark
from .columns import check_column_count
from .header import HEAD_ROWS, check_header, find_header
from .layout import Layout
from .origin import Origin
from .paper_form import read_form
from .sheet_xml import Cell
from .split_rows import Row
from .table import BATCH_ROWS, LINE, TextTable, note_on_lines

# Only so many rows are Python objects at one time.
_ROWS_AT_ONCE = 20_000


def put(row: list[str], column: int, text: str) -> None:
    """Set one cell, and add blank ones to reach it."""
    row.extend([""] * (column + 1 - len(row)))
    row[column] = text


def with_merges_filled(
    rows: Iterable[list[str]], merged: Sequence[tuple[Cell, Cell]], notes: list[Finding]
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
                    put(row, column, text)
                lines.append(number + 1)
        for column, bottom in starting.get(number, ()):
            reaching += [(column, bottom, text) for text in row[column : column + 1] if text]
        yield row
    if lines:
        notes.append(note_on_lines("files.merged_cells", lines))


def table_of(
    rows: Iterable[list[str]],
    origin: Origin,
    notes: list[Finding],
    decimal: Callable[[], DecimalMark | None],
) -> TextTable:
    """The table in these rows, the first of which is line 1. `decimal` is asked after the last."""
    if origin.hints.is_form:
        form = read_form(map(Row, count(1), rows), origin, notes, None)
        return replace(form, decimal=decimal())
    grid = _grid(iter(rows), origin)
    is_filled = pl.any_horizontal(False, pl.col(pl.String).is_not_null())
    blank_rows = grid.select(is_filled.arg_max()).item() or 0
    top = grid.drop(LINE).head(HEAD_ROWS + (origin.options.header_line or blank_rows)).fill_null("")
    head = [Row(line, list(row)) for line, row in enumerate(top.iter_rows(), start=1)]
    header = check_header(find_header(head, origin), head, origin)
    nameless = (i for i, name in enumerate(header.cells) if not name.strip())
    unnamed = [i for i in nameless if (grid[str(i)][header.line :].str.strip_chars() != "").any()]
    layout = Layout(header, head, unnamed, origin)
    batches = map(layout.columns.batch, layout.records(grid.iter_slices(BATCH_ROWS), notes))
    return TextTable(origin.member, layout.columns.names, batches, notes, decimal())


def _grid(rows: Iterator[list[str]], origin: Origin) -> pl.DataFrame:
    frames, line = [], 1
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        check_column_count(max(map(len, chunk)), origin)
        columns = (
            pl.Series(str(i), [cell or None for cell in cells], pl.String)
            for i, cells in enumerate(zip_longest(*chunk))
        )
        lines = pl.Series(LINE, list(range(line, line := line + len(chunk))), pl.Int64)
        frames.append(pl.DataFrame(chain([lines], columns)))
    if len(frames) == 1:
        return frames[0]
    return pl.concat([pl.DataFrame(schema={LINE: pl.Int64}), *frames], how="diagonal")
