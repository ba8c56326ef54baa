"""Excel and OpenDocument workbooks. Each cell is read by its own type, never by its column's."""

import io
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import chain, repeat
from typing import Any
from zipfile import ZipFile

import python_calamine as calamine
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError

from ....schemas.findings import Finding
from ....schemas.study.read_options import DecimalMark
from ..input_file import InputFile
from ..layouts.sheet import Cell, read_sheet, set_cell, with_merges_filled
from ..table import Member, TextTable, composed
from .sheet_metadata import SheetMetadata, binary_metadata, xml_metadata

_EXCEL_DIGITS = 15


def sheets(file: InputFile, archive: ZipFile | None) -> Iterator[Member]:
    """Each worksheet. `archive` is the file as a zip, which an xls workbook is not."""
    metadata = xml_metadata(archive, file) if archive else {}
    content = file.read_all()
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError as error:
        if isinstance(error, PasswordError) or "EncryptedPackage".encode("utf-16-le") in content:
            raise file.error("files.password") from None
        raise file.error("files.workbook_damaged", reason=str(error)) from None

    def read(name: str, sheet_file: InputFile) -> list[TextTable]:
        try:
            sheet = workbook.get_sheet_by_name(name)
        except CalamineError as error:
            raise sheet_file.error("files.workbook_damaged", reason=str(error)) from None
        known = metadata.get(name, SheetMetadata()) if metadata else binary_metadata(content, name)
        as_text = _CellFormatter(file.options.decimal)
        rows = _rows(sheet, known.errors, as_text)
        rows = with_merges_filled(rows, sheet.merged_cell_ranges or known.merged, sheet_file)
        table = read_sheet(rows, sheet_file)
        return [replace(table, decimal=as_text.decimal, counts_days_from_1904=known.is_1904)]

    for each in workbook.sheets_metadata:
        if each.typ == calamine.SheetTypeEnum.WorkSheet:
            sheet_file = file.child(each.name)
            if each.visible != calamine.SheetVisibleEnum.Visible:
                sheet_file.notes.append(Finding.warning("files.hidden_sheet"))
            yield Member(sheet_file, partial(read, each.name))


def _rows(
    sheet: CalamineSheet, errors: dict[Cell, str], as_text: "_CellFormatter"
) -> Iterator[list[str]]:
    """The rows from line 1 and column A on, one at a time, with each error in its place."""
    by_row: dict[int, list[tuple[int, str]]] = {}
    for (number, column), text in errors.items():
        by_row.setdefault(number, []).append((column, text))
    end, width = (last + 1 for last in sheet.end or (-1, -1))
    values = chain(sheet.iter_rows() if end else (), repeat([]))
    for number, cells in zip(range(max([end, *(n + 1 for n in by_row)])), values, strict=False):
        row = [cell if type(cell) is str and cell.isascii() else as_text(cell) for cell in cells]
        # The library leaves out the empty columns on the left.
        row[:0] = [""] * (width - len(row))
        for column, text in by_row.get(number, ()):
            set_cell(row, column, text)
        yield row


class _CellFormatter:
    """Writes cells as text. `decimal` is the options' mark, or else "." once a fraction is seen."""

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
