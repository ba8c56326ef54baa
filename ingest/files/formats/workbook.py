"""Excel and OpenDocument workbooks. Each cell is read by its own type, never by its column's.

calamine reads the cells, and the workbook's own XML or records fill three gaps. calamine gives an
error, or a formula that was never calculated, as an empty cell, which could hide a rejection. It
knows no merged cells in ods. And it sets aside memory up to the farthest cell.
"""

import io
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from itertools import chain, repeat
from typing import Any
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

import python_calamine as calamine
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError

from ....schemas.findings import Finding
from ....schemas.study.read_options import DecimalMark
from ...limits import MAX_SHEET_CELLS
from ..input_file import InputFile
from ..layouts.sheet import Cell, read_sheet, set_cell, with_merges_filled
from ..table import Member, TextTable, composed

_EXCEL_DIGITS = 15

_TAG = rb"<(?:\w+:)?"
_FILLED_CELL = re.compile(_TAG + rb'c\b[^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')
_FAR_CELL = re.compile(rb' r="(?:[A-Z]{2,3}\d|[A-Z]\d{7})[^>]*(?<!/)>')
_ERROR = re.compile(rb't="e"')
_NO_RESULT = re.compile(rb"f(?:>| [^<>]*/>|/>)\s*(?:<(?:\w+:)?v ?/>|<v></v>)?\s*</(?:\w+:)?c>")
_RESULT = re.compile(rb"</f><v>([^<]*)")
_VALUE = re.compile(_TAG + rb"v>([^<]*)")
# The Date1904 record of BIFF, set, and then the CalcPrecision record or another of two bytes.
_XLS_1904 = re.compile(rb"\x22\x00\x02\x00\x01\x00(?:\x0e\x00|\xda\x00|\xb7\x01)\x02\x00")
_XLSB_PROPERTIES = re.compile(rb"\x99\x01[\x0c-\x7f](.)", re.DOTALL)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


@dataclass
class SheetMetadata:
    """The cells that hold errors, the corners of merged ranges, and the workbook's date system."""

    errors: dict[Cell, str] = field(default_factory=dict)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)
    is_1904: bool = False


def sheets(file: InputFile, archive: ZipFile | None) -> Iterator[Member]:
    """Each worksheet. `archive` is the file as a zip, which an xls workbook is not."""
    metadata = _xml_metadata(archive, file) if archive else {}
    content = file.read_all()
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError as error:
        if isinstance(error, PasswordError) or "EncryptedPackage".encode("utf-16-le") in content:
            raise file.error("files.password") from None
        raise file.error("workbooks.workbook_damaged", reason=str(error)) from None

    def read(name: str, sheet_file: InputFile) -> list[TextTable]:
        try:
            sheet = workbook.get_sheet_by_name(name)
        except CalamineError as error:
            raise sheet_file.error("workbooks.workbook_damaged", reason=str(error)) from None
        known = metadata.get(name, SheetMetadata()) if metadata else _binary_sheet(content, name)
        as_text = _CellFormatter(file.options.decimal)
        rows = _rows(sheet, known.errors, as_text)
        rows = with_merges_filled(rows, sheet.merged_cell_ranges or known.merged, sheet_file)
        table = read_sheet(rows, sheet_file)
        return [replace(table, decimal=as_text.decimal, counts_days_from_1904=known.is_1904)]

    for each in workbook.sheets_metadata:
        if each.typ == calamine.SheetTypeEnum.WorkSheet:
            sheet_file = file.child(each.name)
            if each.visible != calamine.SheetVisibleEnum.Visible:
                sheet_file.notes.append(Finding.warning("workbooks.hidden_sheet"))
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


def _xml_metadata(archive: ZipFile, file: InputFile) -> dict[str, SheetMetadata]:
    """Each sheet's metadata by its name, or none for xlsb. Refuses a sheet above the size limit."""
    paths = {name.lower(): name for name in archive.namelist()}
    with archive:
        file.check_fits_in_memory(sum(entry.file_size for entry in archive.infolist()))
        try:
            if "xl/workbook.bin" in paths:
                return {}
            if {"content.xml", "mimetype"} <= paths.keys():
                return _ods_metadata(archive, file)
            return dict(_xlsx_metadata(archive, file))
        except KeyError as error:
            raise BadZipFile(f"it lacks {error}") from None


def _xlsx_metadata(archive: ZipFile, file: InputFile) -> Iterator[tuple[str, SheetMetadata]]:
    paths = {name.lower(): name for name in archive.namelist()}
    links = ElementTree.fromstring(archive.read(paths["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    workbook = ElementTree.fromstring(archive.read(paths["xl/workbook.xml"]))
    is_stale = workbook.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
    is_1904 = any(e.get("date1904") in ("1", "true") for e in workbook.iterfind("{*}workbookPr"))
    for sheet in workbook.iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        path = posixpath.normpath(posixpath.join("/xl", targets.get(link, ""))).lstrip("/").lower()
        if path in paths:
            name, xml = sheet.get("name", ""), archive.read(paths[path])
            if _FAR_CELL.search(xml):
                _check_size(*_xlsx_size(xml), name, file)
            yield name, SheetMetadata(_xlsx_errors(xml, is_stale=is_stale), is_1904=is_1904)


def _xlsx_size(xml: bytes) -> tuple[int, int]:
    rows = columns = 0
    for row, column in map(_cell_at, _FILLED_CELL.finditer(xml)):
        rows, columns = max(rows, row + 1), max(columns, column + 1)
    return rows, columns


def _xlsx_errors(xml: bytes, *, is_stale: bool) -> dict[Cell, str]:
    errors = {}
    for found in _ERROR.finditer(xml):
        if cell := _FILLED_CELL.match(xml, xml.rfind(b"<", 0, found.start())):
            value = _VALUE.search(xml, cell.end(), xml.find(b"c>", cell.end()))
            errors[_cell_at(cell)] = value[1].decode() if value else "#ERROR!"
    # A program that leaves the formulas for Excel to work out may save 0 as the result of each.
    zeros = list(_RESULT.finditer(xml)) if is_stale else []
    if any(found[1] != b"0" for found in zeros):
        zeros = []
    for found in (*_NO_RESULT.finditer(xml), *zeros):
        cell = _FILLED_CELL.match(xml, xml.rfind(b"<", 0, xml.rfind(b' r="', 0, found.start())))
        if cell and b't="str"' not in cell[0]:  # that is a formula whose result is ""
            errors[_cell_at(cell)] = "#NOT-CALCULATED!"
    return errors


def _cell_at(cell: re.Match[bytes]) -> Cell:
    column = 0
    for letter in cell[1]:
        column = column * 26 + letter - ord("A") + 1
    return int(cell[2]) - 1, column - 1


def _ods_metadata(archive: ZipFile, file: InputFile) -> dict[str, SheetMetadata]:
    metadata: dict[str, SheetMetadata] = {}
    name, row, columns, is_1904 = "", 0, 0, False
    with archive.open("content.xml") as content:
        for event, element in ElementTree.iterparse(content, ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                name, row, columns = element.get(f"{_TABLE}name", ""), 0, 0
                metadata[name] = SheetMetadata(is_1904=is_1904)
            elif element.tag == f"{_TABLE}null-date":
                is_1904 = element.get(f"{_TABLE}date-value", "").startswith("1904")
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                used = _ods_row(element, row, metadata[name])
                row += int(element.get(f"{_TABLE}number-rows-repeated", 1))
                columns = max(columns, used)
                _check_size(row if used else 0, columns, name, file)
                element.clear()
    return metadata


def _ods_row(cells: ElementTree.Element, row: int, metadata: SheetMetadata) -> int:
    """Adds the row's errors and merges, and gives the number of columns that it uses."""
    column = used = 0
    for cell in cells:
        if (rows := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
            metadata.merged.append(((row, column), (row + rows - 1, column)))
        if cell.get(f"{_CALC}value-type") == "error":
            metadata.errors[row, column] = "".join(cell.itertext()) or "#ERROR!"
        column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if len(cell) or any(key.endswith("value-type") for key in cell.attrib):
            used = column
    return used


def _check_size(rows: int, columns: int, sheet: str, file: InputFile) -> None:
    if rows * columns > MAX_SHEET_CELLS:
        raise file.error(
            "workbooks.sheet_too_large",
            sheet=sheet,
            rows=rows,
            columns=columns,
            limit=MAX_SHEET_CELLS,
        )


def _binary_sheet(content: bytes, name: str) -> SheetMetadata:
    """The metadata of an xls or xlsb sheet. Only fastexcel reports their error cells."""
    import fastexcel

    workbook = fastexcel.read_excel(content)
    sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    _, errors = sheet.to_arrow_with_errors()
    shift = min((column.absolute_index for column in sheet.available_columns()), default=0)
    positions = [error.position for error in errors.errors] if errors else []
    cells = {(row, column + shift): "#ERROR!" for row, column in positions}
    return SheetMetadata(cells, is_1904=_binary_is_1904(content))


def _binary_is_1904(content: bytes) -> bool:
    """Whether an xls or xlsb workbook counts its days from 1904, by the record that says so."""
    if not content.startswith(b"PK"):
        return _XLS_1904.search(content) is not None
    with ZipFile(io.BytesIO(content)) as archive:
        name = next(name for name in archive.namelist() if name.lower() == "xl/workbook.bin")
        found = _XLSB_PROPERTIES.search(archive.read(name))
    return found is not None and bool(found[1][0] & 1)
