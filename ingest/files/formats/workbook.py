"""Reads the sheets of Excel and OpenDocument workbooks as tables of text.

Each cell is converted by its own type, never by its column's. The calamine library reads the
values. It ignores formatting, and returns an error, or a formula that was never calculated, as an
empty cell. So a separate module for each format reads the sheets' `Appearance`.
"""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import islice
from typing import Any
from zipfile import ZipFile

import python_calamine as calamine
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError

from ....schemas.findings import Finding, InputError
from ....schemas.study.read_options import DecimalMark
from ..appearance import Appearance
from ..input_file import InputFile
from ..layouts.styled_sheet import read_styled_sheet
from ..table import Member, TextTable, composed
from .excel_binary import XLSB_WORKBOOK, xls_appearances, xlsb_appearances
from .ods import ods_appearances
from .office_package import Package
from .xlsx import xlsx_appearances

_EXCEL_DIGITS = 15


def sheets(file: InputFile, archive: ZipFile | None) -> Iterator[Member]:
    """A member for each worksheet. `archive` is the file opened as a zip, or None for xls."""
    appearances = _zipped_appearances(archive, file) if archive else {}
    content = file.read_all()
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError as error:
        if isinstance(error, PasswordError) or "EncryptedPackage".encode("utf-16-le") in content:
            raise file.error("files.password") from None
        raise file.error("workbooks.workbook_damaged", reason=str(error)) from None
    appearances = appearances if archive else xls_appearances(content)

    def read(name: str, sheet_file: InputFile) -> list[TextTable]:
        try:
            sheet = workbook.get_sheet_by_name(name)
        except CalamineError as error:
            raise sheet_file.error("workbooks.workbook_damaged", reason=str(error)) from None
        if name not in appearances:
            sheet_file.notes.append(Finding.concern("workbooks.unread.appearance"))
        appearance = appearances.get(name, Appearance())
        appearance.merged = appearance.merged or sheet.merged_cell_ranges or []
        as_text = _CellFormatter(file.options.decimal)
        table = read_styled_sheet(_rows(sheet, as_text), appearance, sheet_file)
        return [replace(table, decimal=as_text.decimal)]

    for each in workbook.sheets_metadata:
        if each.typ == calamine.SheetTypeEnum.WorkSheet:
            sheet_file = file.child(each.name)
            if each.visible != calamine.SheetVisibleEnum.Visible:
                sheet_file.notes.append(Finding.warning("workbooks.hidden_sheet"))
            yield Member(sheet_file, partial(read, each.name))


def _zipped_appearances(archive: ZipFile, file: InputFile) -> dict[str, Appearance]:
    with archive:
        file.check_fits_in_memory(sum(entry.file_size for entry in archive.infolist()))
        package = Package(archive)
        try:
            if XLSB_WORKBOOK in package:
                return xlsb_appearances(package, file)
            if "content.xml" in package and "mimetype" in package:
                return ods_appearances(package, file)
            return xlsx_appearances(package, file)
        except InputError:
            raise
        except (ValueError, LookupError, RecursionError, struct.error) as error:
            raise file.error("workbooks.workbook_damaged", reason=str(error)) from None


def _rows(sheet: CalamineSheet, as_text: "_CellFormatter") -> Iterator[list[str]]:
    """The rows from line 1 and column A on, one at a time."""
    end, width = (last + 1 for last in sheet.end or (-1, -1))
    for cells in islice(sheet.iter_rows() if end else (), end):
        row = [cell if type(cell) is str and cell.isascii() else as_text(cell) for cell in cells]
        # calamine leaves out the empty columns on the left.
        row[:0] = [""] * (width - len(row))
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
