"""Excel and OpenDocument workbooks. Each cell is read by its own type, never by its column's."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

import polars as pl
from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum
from python_calamine import SheetVisibleEnum as Visibility

from ...schemas.read_options import DecimalMark
from .columns import check_column_count
from .decode import composed
from .header import HEAD_ROWS, check_header, find_header
from .layout import Layout
from .origin import Origin
from .sheet_xml import Cell, SheetFacts
from .split_rows import Row
from .table import BATCH_ROWS, LINE, TextTable, name_lines

_EXCEL_DIGITS = 15


def sheets(
    content: bytes, facts: dict[str, SheetFacts] | None, origin: Origin
) -> Iterator[tuple[Origin, Callable[[], TextTable]]]:
    """Each worksheet, and how to read it. `facts` is None for a format that is not XML."""
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError as error:
        if isinstance(error, PasswordError) or "EncryptedPackage".encode("utf-16-le") in content:
            raise origin.refuse("is protected by a password.", "Save a copy without it.") from None
        raise _damaged(origin, error) from None

    def read(name: str, place: Origin, is_hidden: bool) -> TextTable:
        try:
            sheet = workbook.get_sheet_by_name(name)
        except CalamineError as error:
            raise _damaged(place, error) from None
        cells = sheet.to_python(skip_empty_area=False) if sheet.start else []
        known = facts.get(name, SheetFacts()) if facts else SheetFacts(_errors(content, name))
        for (row, column), text in known.errors.items():
            _put(cells, row, column, text)
        notes = ["This sheet is hidden, and was read all the same."] if is_hidden else []
        notes += _fill_merged(cells, sheet.merged_cell_ranges or known.merged)
        return _table(cells, place, notes)

    for each in workbook.sheets_metadata:
        if each.typ == SheetTypeEnum.WorkSheet:
            place = replace(origin, member=origin.within(each.name))
            yield place, partial(read, each.name, place, each.visible != Visibility.Visible)


def _damaged(origin: Origin, error: Exception) -> Exception:
    remedy = "Open it in a spreadsheet program and save it again, as xlsx or CSV."
    return origin.refuse(f"cannot be read as a workbook ({error}).", remedy)


def _errors(content: bytes, name: str) -> dict[Cell, str]:
    """The error cells of a binary workbook, which only this second library reports."""
    import fastexcel

    sheet = fastexcel.read_excel(content).load_sheet(
        name, header_row=None, skip_rows=0, dtypes="string"
    )
    _, errors = sheet.to_arrow_with_errors()
    shift = min((column.absolute_index for column in sheet.available_columns()), default=0)
    faults = errors.errors if errors else []
    return {(fault.position[0], fault.position[1] + shift): "#ERROR!" for fault in faults}


def _put(cells: list[list[Any]], row: int, column: int, value: Any) -> None:
    cells.extend([] for _ in range(row + 1 - len(cells)))
    cells[row].extend([""] * (column + 1 - len(cells[row])))
    cells[row][column] = value


def _fill_merged(cells: list[list[Any]], merged: Sequence[tuple[Cell, Cell]]) -> list[str]:
    """A cell merged down the rows holds for each. Across columns it is a caption, and stays put."""
    in_use = [any(cell != "" for cell in row) for row in cells] if merged else []
    lines = set()
    for (top, column), (bottom, _) in merged:
        if top < len(cells) and column < len(cells[top]) and cells[top][column] != "":
            # A row with nothing of its own is only the lower part of a tall record.
            for row in (r for r in range(top + 1, min(bottom + 1, len(cells))) if in_use[r]):
                _put(cells, row, column, cells[top][column])
                lines.add(row + 1)
    return [f"Merged cells were copied down to {name_lines(sorted(lines))}."] if lines else []


def _table(cells: list[list[Any]], origin: Origin, notes: list[str]) -> TextTable:
    width = max(map(len, cells), default=0)
    check_column_count(width, origin)
    spell = _Speller(origin.options.decimal)
    grid = pl.DataFrame(
        pl.Series(str(i), [spell(row[i]) if i < len(row) else None for row in cells], pl.String)
        for i in range(width)
    )
    blank_rows = next((n for n, row in enumerate(cells) if any(cell != "" for cell in row)), 0)
    top = grid.head(HEAD_ROWS + (origin.options.header_line or blank_rows)).fill_null("")
    head = [Row(line, list(row)) for line, row in enumerate(top.iter_rows(), start=1)]
    header = check_header(find_header(head, origin), head, origin)
    body = grid.slice(header.line)
    unnamed = [int(column.name) for column in body if (column.str.strip_chars() != "").any()]
    layout = Layout(header, head, unnamed, origin)
    numbered = grid.with_columns(pl.int_range(1, pl.len() + 1, dtype=pl.Int64).alias(LINE))
    batches = map(layout.columns.batch, layout.records(numbered.iter_slices(BATCH_ROWS), notes))
    return TextTable(origin.member, layout.columns.names, batches, notes, spell.decimal)


class _Speller:
    """Writes cells as text, with the decimal mark that the sheet's text cells are said to use."""

    def __init__(self, decimal: DecimalMark | None) -> None:
        self.decimal = decimal

    def __call__(self, value: Any) -> str | None:
        kind = type(value)
        if kind is str:
            return (value if value.isascii() else composed(value)) or None
        if kind is float:
            if value.is_integer() and abs(value) < 1e18:
                return str(int(value))
            self.decimal = self.decimal or "."
            return f"{value:.{_EXCEL_DIGITS}g}".replace(".", self.decimal)
        if kind is datetime:
            return str(value.isoformat(" "))
        return str(value).lower() if kind is bool else str(value)
