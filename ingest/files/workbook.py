"""Excel and OpenDocument workbooks. Each cell is read by its own type, never by its column's."""

import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import chain, repeat
from typing import Any

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
)
from python_calamine import SheetVisibleEnum as Visibility

from ...schemas.findings import Finding, InputError
from ...schemas.study.read_options import DecimalMark
from .cell_grid import put, table_of, with_merges_filled
from .decode import composed
from .origin import Origin
from .sheet_xml import Cell, SheetFacts, binary_is_1904
from .table import TextTable

_EXCEL_DIGITS = 15


def sheets(
    content: bytes, facts: dict[str, SheetFacts] | None, origin: Origin
) -> Iterator[tuple[Origin, Callable[[], TextTable]]]:
    """Each worksheet, and how to read it. `facts` is None for a format that is not XML."""
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError as error:
        if isinstance(error, PasswordError) or "EncryptedPackage".encode("utf-16-le") in content:
            raise InputError.of("files.workbook_password", origin.place()) from None
        raise InputError.of("files.workbook_damaged", origin.place(), reason=str(error)) from None

    def read(name: str, place: Origin, is_hidden: bool) -> TextTable:
        try:
            sheet = workbook.get_sheet_by_name(name)
        except CalamineError as error:
            raise InputError.of(
                "files.workbook_damaged", place.place(), reason=str(error)
            ) from None
        known = facts.get(name, SheetFacts()) if facts else _binary_facts(content, name)
        notes = [Finding.warning("files.hidden_sheet")] if is_hidden else []
        spell = _Speller(origin.options.decimal)
        rows = _rows(sheet, known.errors, spell)
        rows = with_merges_filled(rows, sheet.merged_cell_ranges or known.merged, notes)
        table = table_of(rows, place, notes, lambda: spell.decimal)
        return replace(table, counts_days_from_1904=known.counts_days_from_1904)

    for each in workbook.sheets_metadata:
        if each.typ == SheetTypeEnum.WorkSheet:
            place = replace(origin, member=origin.within(each.name))
            yield place, partial(read, each.name, place, each.visible != Visibility.Visible)


def _rows(sheet: CalamineSheet, errors: dict[Cell, str], spell: "_Speller") -> Iterator[list[str]]:
    """The rows from line 1 and column A on, one at a time, with each error in its place."""
    by_row: dict[int, list[tuple[int, str]]] = {}
    for (number, column), text in errors.items():
        by_row.setdefault(number, []).append((column, text))
    end = sheet.end[0] + 1 if sheet.end else 0
    width = sheet.end[1] + 1 if sheet.end else 0
    values = chain(sheet.iter_rows() if end else (), repeat([]))
    for number, cells in zip(range(max([end, *(n + 1 for n in by_row)])), values, strict=False):
        row = [cell if type(cell) is str and cell.isascii() else spell(cell) for cell in cells]
        # The library leaves out the empty columns on the left.
        row[:0] = [""] * (width - len(row))
        for column, text in by_row.get(number, ()):
            put(row, column, text)
        yield row


def _binary_facts(content: bytes, name: str) -> SheetFacts:
    return SheetFacts(_errors(content, name), counts_days_from_1904=binary_is_1904(content))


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


class _Speller:
    """Writes cells as text, with the decimal mark that the sheet's text cells are said to use."""

    def __init__(self, decimal: DecimalMark | None) -> None:
        self.decimal = decimal

    def __call__(self, value: Any) -> str:
        kind = type(value)
        if kind is str:
            return composed(value)
        if kind is float:
            if value.is_integer() and abs(value) < 1e18:
                return str(int(value))
            self.decimal = self.decimal or "."
            return f"{value:.{_EXCEL_DIGITS}g}".replace(".", self.decimal)
        if kind is datetime:
            return str(value.isoformat(" "))
        return str(value).lower() if kind is bool else str(value)
