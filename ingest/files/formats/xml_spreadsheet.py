"""Reads workbooks in the XML Spreadsheet 2003 format, which order systems still write.

Any other XML is not read as records, but its values are checked for rejections. A document that
declares an entity is refused, so no entity is ever expanded.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from xml.parsers import expat

from ....schemas.findings import Finding
from ...limits import MAX_CELL_LENGTH, MAX_COLUMNS, MAX_SHEET_CELLS
from ..appearance import PLAIN, Appearance, Style, font_colour
from ..input_file import InputFile
from ..layouts.sheet import set_cell
from ..layouts.styled_sheet import read_styled_sheet
from ..table import Member, Row, TextTable, composed

_IS_WORKBOOK = re.compile(r"<(?:\w+:)?Workbook[\s>]")
_ELEMENT = re.compile(r"<([\w:.-]++)([^<>]*+)>([^<]*)")
_ATTRIBUTE = re.compile(r"""\s([\w:.-]++)=["']([^"']*)""")
_NAMED_FORMATS = {"Percent": "0.00%", "Fixed": "0.00", "Standard": "#,##0.00", "General": None}
_EXCEL_DIGITS, _EXCEL_ROWS = 15, 2**20


def is_xml_spreadsheet(text: str) -> bool:
    """Whether the markup is an XML Spreadsheet workbook."""
    return _IS_WORKBOOK.search(text, 0, 2**14) is not None


def other_xml(text: str, file: InputFile) -> Member:
    """A member for other XML. Reading it raises, but its values can be checked for rejections."""
    file.account.all_rows = partial(_labelled_values, text)
    return Member(file, _refuse)


def xml_sheets(text: str, file: InputFile) -> Iterator[Member]:
    """A member for each worksheet."""
    workbook = _Workbook(file)
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = workbook.start, workbook.end
    parser.CharacterDataHandler = workbook.text
    parser.EntityDeclHandler = parser.SkippedEntityHandler = workbook.refuse_entity
    parser.Parse(text.lstrip().encode(), True)
    for sheet in workbook.sheets:
        sheet.appearance.is_1904 = workbook.is_1904
        sheet_file = file.child(sheet.name)
        if sheet.is_hidden:
            sheet_file.notes.append(Finding.warning("workbooks.hidden_sheet"))
        yield Member(sheet_file, sheet.read)


def _refuse(file: InputFile) -> list[TextTable]:
    raise file.no_table("files.document", kind="xml")


def _labelled_values(text: str) -> Iterator[Row]:
    """A "name: value" row for each attribute and element, found by regex and not by parsing."""
    line, at = 1, 0
    for found in _ELEMENT.finditer(text):
        line, at = line + text.count("\n", at, found.start()), found.start()
        for name, value in [*_ATTRIBUTE.findall(found[2]), (found[1], found[3])]:
            if value.strip():
                yield Row(line, [f"{name.rpartition(':')[2]}: {value.strip()}"])


@dataclass
class _Sheet:
    name: str
    rows: dict[int, list[str]] = field(default_factory=dict)
    appearance: Appearance = field(default_factory=Appearance)
    is_hidden: bool = False
    has_fractions: bool = False

    def read(self, file: InputFile) -> list[TextTable]:
        rows = (list(self.rows.get(row, ())) for row in range(max(self.rows, default=-1) + 1))
        table = read_styled_sheet(rows, self.appearance, file)
        mark = file.options.decimal or ("." if self.has_fractions else None)
        return [replace(table, decimal=mark)]


class _Workbook:
    """Gathers the sheets as the parser meets their elements. Rows and columns count from 0."""

    def __init__(self, file: InputFile) -> None:
        self.sheets: list[_Sheet] = []
        self.is_1904 = False
        self._file, self._sheet = file, _Sheet("")
        self._styles: dict[str, Style] = {}
        self._style_id = ""
        self._column_styles: dict[int, str] = {}
        self._row_style = self._table_style = ""
        self._row = self._column = self._next_row = self._next_column = self._widest = 0
        self._cell: dict[str, str] = {}
        self._kind: str | None = None
        # The text being collected, in runs. True means struck through, and None the cell's style.
        self._runs: list[tuple[str, bool | None]] | None = None
        self._struck = 0
        self._in_comment = False

    def refuse_entity(self, *_: object) -> None:
        raise self._file.error("files.xml_entity")

    def start(self, tag: str, written: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        attributes = {key.rpartition(":")[2]: value for key, value in written.items()}
        if self._runs is not None:  # rich text
            self._struck += name == "S"
        elif name == "Data":
            self._runs = []
            self._kind = self._kind if self._in_comment else attributes.get("Type", "String")
        elif name == "Cell":
            self._start_cell(attributes)
        elif name == "Row":
            self._row = self._number(attributes, "Index", self._next_row + 1) - 1
            self._next_row, self._next_column = self._row + 1 + self._number(attributes, "Span"), 0
            self._row_style = attributes.get("StyleID", "")
            if attributes.get("Hidden") == "1":
                self._sheet.appearance.hidden_rows.add(self._row)
        elif name == "Comment":
            self._in_comment = True
        else:
            self._start_layout(name, attributes)
            self._start_style(name, attributes)

    def text(self, text: str) -> None:
        if self._runs is not None:
            self._runs.append((text, True if self._struck else None))

    def end(self, tag: str) -> None:
        name = tag.rpartition(":")[2]
        if name in ("Data", "Visible") and self._runs is not None:
            runs, self._runs = self._runs, None
            text = "".join(text for text, _ in runs)
            if name == "Visible":
                self._sheet.is_hidden = "Hidden" in text
            elif self._in_comment:
                self._sheet.appearance.add_comment((self._row, self._column), text)
            else:
                self._set_value(text, runs)
        elif name == "S" and self._struck:
            self._struck -= 1
        elif name == "Comment":
            self._in_comment = False
        elif name == "Cell" and self._kind is None and "Formula" in self._cell:
            self._kind = "Error"
            self._set_value("#NOT-CALCULATED!", [])

    def _start_layout(self, name: str, attributes: dict[str, str]) -> None:
        if name == "Worksheet":
            given = attributes.get("Name", "").strip()
            is_free = given and all(sheet.name != given for sheet in self.sheets)
            self._sheet = _Sheet(given if is_free else f"{given or 'Sheet'} {len(self.sheets) + 1}")
            self.sheets.append(self._sheet)
            self._column_styles, self._next_row, self._next_column, self._widest = {}, 0, 0, 0
        elif name == "Table":
            self._table_style = attributes.get("StyleID", "")
        elif name == "Column":
            first = self._number(attributes, "Index", self._next_column + 1) - 1
            self._next_column = first + 1 + self._number(attributes, "Span")
            columns = range(first, min(self._next_column, MAX_COLUMNS))
            self._column_styles |= dict.fromkeys(columns, attributes.get("StyleID", ""))
            if attributes.get("Hidden") == "1":
                self._sheet.appearance.hidden_columns.update(columns)
        elif name == "Visible":
            self._runs = []
        elif name == "ConditionalFormatting":
            self._sheet.appearance.unseen.add("conditional")
        self.is_1904 |= name == "Date1904"

    def _start_style(self, name: str, attributes: dict[str, str]) -> None:
        style = self._styles.get(self._style_id, PLAIN)
        if name == "Style":
            self._style_id = attributes.get("ID", "")
            style = self._styles.get(attributes.get("Parent", "Default"), PLAIN)
        elif name == "Font":
            is_struck = attributes.get("StrikeThrough") in ("1", "true")
            font = font_colour(attributes.get("Color", "").lstrip("#").upper())
            style = style._replace(is_struck=is_struck, font=font)
        elif name == "Interior":
            style = style._replace(fill=attributes.get("Color", "").lstrip("#").upper() or None)
        elif name == "NumberFormat":
            written = attributes.get("Format")
            style = style._replace(number_format=_NAMED_FORMATS.get(written or "", written))
        self._styles[self._style_id] = style

    def _start_cell(self, attributes: dict[str, str]) -> None:
        self._cell, self._kind = attributes, None
        self._column = self._number(attributes, "Index", self._next_column + 1) - 1
        across, down = (self._number(attributes, key) for key in ("MergeAcross", "MergeDown"))
        self._next_column = self._column + 1 + across
        if across or down:
            corner = (self._row + down, min(self._column + across, MAX_COLUMNS))
            self._sheet.appearance.merged.append(((self._row, self._column), corner))

    def _set_value(self, text: str, runs: list[tuple[str, bool | None]]) -> None:
        sheet, row, column = self._sheet, self._row, self._column
        if not text:
            return
        self._widest = max(self._widest, column + 1)
        if self._widest > MAX_COLUMNS or (row + 1) * self._widest > MAX_SHEET_CELLS:
            size: dict[str, Any] = {"rows": row + 1, "columns": self._widest}
            raise self._file.error(
                "workbooks.sheet_too_large", sheet=sheet.name, limit=MAX_SHEET_CELLS, **size
            )
        if len(text) > MAX_CELL_LENGTH:
            raise self._file.error("files.cell_too_long", row + 1, limit=MAX_CELL_LENGTH)
        if any(sheet.rows.setdefault(row, [])[column : column + 1]):
            raise self._file.error("files.damaged", row + 1, reason="two cells are in one place")
        set_cell(sheet.rows[row], column, self._as_text(text))
        ids = (self._cell.get("StyleID"), self._row_style, self._column_styles.get(column))
        style = self._styles.get(next(filter(None, ids), self._table_style), PLAIN)
        if style != PLAIN:
            style = style if self._kind == "Number" else style._replace(number_format=None)
            sheet.appearance.set_style(row, column, style)
        if any(is_struck for _, is_struck in runs):
            sheet.appearance.set_runs((row, column), runs)

    def _as_text(self, text: str) -> str:
        """Convert a cell's value to the same text as the other workbook readers would."""
        if self._kind == "DateTime":
            day, _, clock = text.strip().removesuffix(".000").partition("T")
            is_time = day in ("1899-12-31", "1899-12-30")
            return clock if is_time else day if clock in ("", "00:00:00") else f"{day} {clock}"
        if self._kind == "Boolean":
            return {"1": "true", "0": "false"}.get(text.strip(), text)
        if self._kind != "Number" or not re.fullmatch(r"\s*-?\d*\.?\d+(?:[eE][-+]?\d+)?\s*", text):
            return composed(text)
        if text.isdecimal():
            return text.lstrip("0") or "0"
        if (number := float(text)).is_integer() and abs(number) < 1e18:
            return str(int(number))
        self._sheet.has_fractions = True
        return f"{number:.{_EXCEL_DIGITS}g}".replace(".", self._file.options.decimal or ".")

    def _number(self, attributes: dict[str, str], key: str, default: int = 0) -> int:
        if key not in attributes:
            return default
        written = attributes[key].strip()
        least = 1 if key == "Index" else 0
        if not (re.fullmatch(r"[0-9]{1,7}", written) and least <= int(written) <= _EXCEL_ROWS):
            raise self._file.error("files.damaged", reason=f"its {key} is {written[:20]}")
        return int(written)
