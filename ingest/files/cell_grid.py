"""Turns the cells of a sheet, or of a web page's table, into a table or a form."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from ...schemas.read_options import DecimalMark
from .columns import check_column_count
from .header import HEAD_ROWS, check_header, find_header
from .layout import Layout
from .origin import Origin
from .paper_form import read_form
from .sheet_xml import Cell
from .split_rows import Row
from .table import BATCH_ROWS, LINE, TextTable, name_lines


def put(cells: list[list[Any]], row: int, column: int, value: Any) -> None:
    """Set one cell, and add blank ones to reach it."""
    cells.extend([] for _ in range(row + 1 - len(cells)))
    cells[row].extend([""] * (column + 1 - len(cells[row])))
    cells[row][column] = value


def fill_merged(cells: list[list[Any]], merged: Sequence[tuple[Cell, Cell]]) -> list[str]:
    """A cell merged down the rows holds for each. Across columns it is a caption, and stays put."""
    in_use = [any(cell != "" for cell in row) for row in cells] if merged else []
    lines = set()
    for (top, column), (bottom, _) in merged:
        if top < len(cells) and column < len(cells[top]) and cells[top][column] != "":
            # A row with nothing of its own is only the lower part of a tall record.
            for row in (r for r in range(top + 1, min(bottom + 1, len(cells))) if in_use[r]):
                put(cells, row, column, cells[top][column])
                lines.add(row + 1)
    return [f"Merged cells were copied down to {name_lines(sorted(lines))}."] if lines else []


def table_of(
    cells: list[list[str]], origin: Origin, notes: list[str], decimal: DecimalMark | None
) -> TextTable:
    """The table in these rows of text, the first of which is line 1."""
    width = max(map(len, cells), default=0)
    check_column_count(width, origin)
    if origin.hints.is_form:
        return read_form(map(Row, range(1, len(cells) + 1), cells), origin, notes, decimal)
    grid = pl.DataFrame(
        pl.Series(str(i), [row[i] or None if i < len(row) else None for row in cells], pl.String)
        for i in range(width)
    )
    blank_rows = next((n for n, row in enumerate(cells) if any(row)), 0)
    top = cells[: HEAD_ROWS + (origin.options.header_line or blank_rows)]
    head = [Row(line, row + [""] * (width - len(row))) for line, row in enumerate(top, start=1)]
    header = check_header(find_header(head, origin), head, origin)
    nameless = (i for i, name in enumerate(header.cells) if not name.strip())
    unnamed = [i for i in nameless if (grid[header.line :, i].str.strip_chars() != "").any()]
    layout = Layout(header, head, unnamed, origin)
    numbered = grid.hstack([pl.Series(LINE, range(1, len(cells) + 1), pl.Int64)])
    batches = map(layout.columns.batch, layout.records(numbered.iter_slices(BATCH_ROWS), notes))
    return TextTable(origin.member, layout.columns.names, batches, notes, decimal)
