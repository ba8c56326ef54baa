"""What calamine does not report of a sheet, read from the workbook's own XML or records.

It gives an error, or a formula that was never calculated, as an empty cell, which could hide a
rejection. It knows no merged cells in ods. And it sets aside memory up to the farthest cell.
"""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree

from ...limits import MOST_SHEET_CELLS
from ..input_file import InputFile
from ..layouts.sheet import Cell

_NOT_CALCULATED = "#NOT-CALCULATED!"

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


def xml_metadata(archive: zipfile.ZipFile, file: InputFile) -> dict[str, SheetMetadata]:
    """Each sheet's metadata by its name, or none for xlsb. Refuses a sheet above the size limit."""
    paths = {name.lower(): name for name in archive.namelist()}
    with archive:
        file.check_fits_in_memory(sum(entry.file_size for entry in archive.infolist()))
        try:
            if "xl/workbook.bin" in paths:
                return {}
            if {"content.xml", "mimetype"} <= paths.keys():
                return _ods_metadata(archive, file)
            return _xlsx_metadata(archive, paths, file)
        except KeyError as error:
            raise zipfile.BadZipFile(f"it lacks {error}") from None


def _xlsx_metadata(
    archive: zipfile.ZipFile, paths: dict[str, str], file: InputFile
) -> dict[str, SheetMetadata]:
    links = ElementTree.fromstring(archive.read(paths["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    metadata = {}
    workbook = ElementTree.fromstring(archive.read(paths["xl/workbook.xml"]))
    is_stale = workbook.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
    is_1904 = any(e.get("date1904") in ("1", "true") for e in workbook.iterfind("{*}workbookPr"))
    for sheet in workbook.iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        path = posixpath.normpath(posixpath.join("/xl", targets.get(link, ""))).lstrip("/").lower()
        if path in paths:
            name = sheet.get("name", "")
            metadata[name] = _xlsx_sheet(archive.read(paths[path]), name, file, is_stale=is_stale)
            metadata[name].is_1904 = is_1904
    return metadata


def _xlsx_sheet(xml: bytes, name: str, file: InputFile, *, is_stale: bool) -> SheetMetadata:
    if _FAR_CELL.search(xml):
        rows = columns = 0
        for row, column in map(_cell_at, _FILLED_CELL.finditer(xml)):
            rows, columns = max(rows, row + 1), max(columns, column + 1)
        _check_size(rows, columns, name, file)
    metadata = SheetMetadata()
    for found in _ERROR.finditer(xml):
        if cell := _FILLED_CELL.match(xml, xml.rfind(b"<", 0, found.start())):
            value = _VALUE.search(xml, cell.end(), xml.find(b"c>", cell.end()))
            metadata.errors[_cell_at(cell)] = value[1].decode() if value else "#ERROR!"
    # A program that leaves the formulas for Excel to work out may save 0 as the result of each.
    zeros = list(_RESULT.finditer(xml)) if is_stale else []
    if any(found[1] != b"0" for found in zeros):
        zeros = []
    for found in (*_NO_RESULT.finditer(xml), *zeros):
        cell = _FILLED_CELL.match(xml, xml.rfind(b"<", 0, xml.rfind(b' r="', 0, found.start())))
        if cell and b't="str"' not in cell[0]:  # that is a formula whose result is ""
            metadata.errors[_cell_at(cell)] = _NOT_CALCULATED
    return metadata


def _cell_at(cell: re.Match[bytes]) -> Cell:
    column = 0
    for letter in cell[1]:
        column = column * 26 + letter - ord("A") + 1
    return int(cell[2]) - 1, column - 1


def _ods_metadata(archive: zipfile.ZipFile, file: InputFile) -> dict[str, SheetMetadata]:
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
    if rows * columns > MOST_SHEET_CELLS:
        raise file.error(
            "files.sheet_too_large", sheet=sheet, rows=rows, columns=columns, limit=MOST_SHEET_CELLS
        )


def binary_metadata(content: bytes, name: str) -> SheetMetadata:
    """That of one sheet of an xls or xlsb workbook. Only fastexcel reports their error cells."""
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
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        name = next(name for name in archive.namelist() if name.lower() == "xl/workbook.bin")
        found = _XLSB_PROPERTIES.search(archive.read(name))
    return found is not None and bool(found[1][0] & 1)
