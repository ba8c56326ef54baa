"""Reads the formatting (`Appearance`) of each sheet in an OpenDocument spreadsheet (ods).

The format is specified in ODF 1.3 part 3. `workbook` reads the cell values.
"""

import io
import re
from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from xml.etree.ElementTree import Element, iterparse

from ...values.number_formats import can_change_meaning
from ..appearance import NOT_CALCULATED, PLAIN, Appearance, Run, Style, font_colour
from ..input_file import InputFile
from .office_package import BANDING, Package, as_colour, check_size

_OFFICE, _TABLE, _TEXT, _STYLE, _DRAW = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style", "drawing")
)
_BACKGROUND = "{urn:oasis:names:tc:opendocument:xmlns:xsl-fo-compatible:1.0}background-color"
_COLOUR = "{urn:oasis:names:tc:opendocument:xmlns:xsl-fo-compatible:1.0}color"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_LINE_THROUGH = (f"{_STYLE}text-line-through-style", f"{_STYLE}text-line-through-type")
_PARAGRAPH, _STYLE_NAME = f"{_TEXT}p", f"{_TABLE}style-name"
_SPACES = {f"{_TEXT}s": " ", f"{_TEXT}tab": " ", f"{_TEXT}line-break": "\n"}
_MAX_COLUMNS = 16_384
_MAX_PARENTS = 20


def ods_appearances(package: Package, file: InputFile) -> dict[str, Appearance]:
    """Each ods sheet's appearance, by sheet name. Refuses a sheet above the size limit."""
    styles, found, is_1904 = _Styles(), dict[str, Appearance](), False
    for element in (
        package.tree("styles.xml").iter(f"{_STYLE}style") if "styles.xml" in package else ()
    ):
        styles.add(element)
    sheet = _Sheet("", styles, file)
    for event, element in iterparse(io.BytesIO(package.xml("content.xml")), ("start", "end")):
        tag = element.tag
        if event == "start":
            if tag == f"{_TABLE}table":
                sheet = _Sheet(name := element.get(f"{_TABLE}name", ""), styles, file)
                found[name], sheet.appearance.is_1904 = sheet.appearance, is_1904
        elif tag == f"{_TABLE}table-row":
            sheet.add_row(element)
            element.clear()
        elif tag == f"{_TABLE}table-column":
            sheet.add_column(element)
        elif tag == f"{_STYLE}style":
            styles.add(element)
        elif tag == f"{_TABLE}shapes":
            sheet.add_drawings(element, 0)
        elif tag in (f"{_CALC}condition", f"{_CALC}date-is"):
            name = element.get(f"{_CALC}apply-style-name") or element.get(f"{_CALC}style")
            sheet.add_condition(name, element.get(f"{_CALC}value", ""))
        elif tag == f"{_CALC}color-scale":
            sheet.appearance.unseen.add("conditional_colour")
        elif tag == f"{_TABLE}null-date":
            is_1904 = element.get(f"{_TABLE}date-value", "").startswith("1904")
    return found


class _Styles:
    def __init__(self) -> None:
        self._elements: dict[str | None, Element] = {}
        self.of_cell = lru_cache(maxsize=None)(self._of_cell)

    def add(self, style: Element) -> None:
        if style.get(f"{_STYLE}family") in ("table-cell", "text", "paragraph"):
            for key in ("display-name", "name"):
                self._elements[style.get(_STYLE + key, "")] = style

    def _of_cell(self, name: str | None) -> Style:
        fill = as_colour(self._property(name, _BACKGROUND, "table-cell") or "")
        font = font_colour(as_colour(self._property(name, _COLOUR, "text") or ""))
        return Style(bool(self.is_struck(name)), None if fill == "FFFFFF" else fill, font=font)

    def is_struck(self, name: str | None) -> bool | None:
        # LibreOffice may write either of the two line-through attributes alone.
        lines = {self._property(name, key, "text") for key in _LINE_THROUGH} - {None}
        return lines != {"none"} if lines else None

    def conditions(self, name: str | None) -> list[Element]:
        return self._elements[name].findall(f"{_STYLE}map") if name in self._elements else []

    def _property(self, name: str | None, key: str, kind: str) -> str | None:
        for _ in range(_MAX_PARENTS):
            if (style := self._elements.get(name)) is None:
                break
            for properties in style.iterfind(f"{_STYLE}{kind}-properties[@{key}]"):
                return properties.get(key)
            name = style.get(f"{_STYLE}parent-style-name")
        return None


class _Sheet:
    def __init__(self, name: str, styles: _Styles, file: InputFile) -> None:
        self.appearance, self._name, self._styles, self._file = Appearance(), name, styles, file
        self._row = self._width = 0
        # Where each run of columns ends, and its style.
        self._column_ends: list[int] = []
        self._column_styles: list[str | None] = []
        self._used_styles: set[str | None] = set()

    def add_column(self, column: Element) -> None:
        start = self._column_ends[-1] if self._column_ends else 0
        self._column_ends.append(end := start + _count(column, "columns-repeated"))
        self._column_styles.append(column.get(f"{_TABLE}default-cell-style-name"))
        if column.get(f"{_TABLE}visibility", "visible") != "visible":
            self.appearance.hidden_columns.update(range(start, min(end, _MAX_COLUMNS)))

    def add_row(self, row: Element) -> None:
        cells, column, used = [], 0, 0
        for cell in row:
            repeats = _count(cell, "columns-repeated")
            if is_filled := len(cell) or any(
                k.endswith(("value-type", "formula")) for k in cell.attrib
            ):
                used = column + repeats
            # A blank cell shows only its colour, and may be repeated to the edge of the sheet.
            cells.append((cell, range(column, column + (repeats if is_filled else 1))))
            column += repeats
        rows = range(self._row, self._row + _count(row, "rows-repeated"))
        self._width = max(self._width, used)
        if used:
            check_size(rows.stop, self._width, self._name, self._file)
            default = row.get(f"{_TABLE}default-cell-style-name")
            for cell, columns in cells:
                self._add_cell(cell, rows, columns, default)
            if row.get(f"{_TABLE}visibility", "visible") != "visible":
                self.appearance.hidden_rows.update(rows)
        self._row = rows.stop

    def _add_cell(self, cell: Element, rows: range, columns: range, default: str | None) -> None:
        appearance, name = self.appearance, cell.get(_STYLE_NAME, default)
        if name is None and (run := bisect_right(self._column_ends, columns[0])) < len(
            self._column_ends
        ):
            name = self._column_styles[run]
        if name not in self._used_styles:
            self._used_styles.add(name)
            for each in self._styles.conditions(name):
                self.add_condition(
                    each.get(f"{_STYLE}apply-style-name"), each.get(f"{_STYLE}condition", "")
                )
        paragraphs, kind = cell.findall(_PARAGRAPH), cell.get(f"{_OFFICE}value-type")
        style, error = self._styles.of_cell(name), None
        if cell.get(f"{_CALC}value-type") == "error":
            error = _text(paragraphs) or "#ERROR!"
        elif not (kind or paragraphs) and f"{_TABLE}formula" in cell.attrib:
            error = NOT_CALCULATED
        elif code := _number_format(cell, kind, paragraphs):
            style = style._replace(number_format=code)
        has_runs = any(len(each) or f"{_TEXT}style-name" in each.attrib for each in paragraphs)
        runs = (
            [run for p in paragraphs for run in (*self._runs(p, None), ("\n", None))]
            if has_runs
            else []
        )
        for place in product(rows, columns) if error or runs or style != PLAIN else ():
            appearance.set_style(*place, style)
            if runs:
                appearance.set_runs(place, runs)
            if error:
                appearance.errors[place] = error
        down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
        if down > 1 or across > 1:
            corner = (rows[0] + down - 1, columns[0] + across - 1)
            appearance.merged.append(((rows[0], columns[0]), corner))
        if len(cell) > len(paragraphs):
            self.add_drawings(cell, columns[0])

    def _runs(self, element: Element, is_struck: bool | None, depth: int = 0) -> Iterator[Run]:
        own = self._styles.is_struck(element.get(f"{_TEXT}style-name"))
        is_struck = is_struck if own is None else own
        yield _SPACES.get(element.tag) or element.text or "", is_struck
        for child in element if depth < _MAX_PARENTS else ():
            yield from self._runs(child, is_struck, depth + 1)
            yield child.tail or "", is_struck

    def add_drawings(self, holder: Element, column: int) -> None:
        """Add the comments and text boxes in `holder`, and note any drawn lines."""
        for each in (each for each in holder if each.tag != _PARAGRAPH):
            self.appearance.add_comment((self._row, column), _text(list(each.iter(_PARAGRAPH))))
            if each.tag == f"{_DRAW}line" and self._row:
                self.appearance.unseen.add("drawn_line")

    def add_condition(self, name: str | None, formula: str) -> None:
        style = self._styles.of_cell(name)
        if style.is_struck:
            self.appearance.unseen.add("conditional_strike")
        elif style.fill and not BANDING.match(formula):
            self.appearance.unseen.add("conditional_colour")


def _count(element: Element, what: str) -> int:
    return max(1, int(element.get(f"{_TABLE}number-{what}", 1)))


def _text(paragraphs: list[Element]) -> str:
    return "\n".join("".join(paragraph.itertext()) for paragraph in paragraphs).strip()


def _number_format(cell: Element, kind: str | None, paragraphs: list[Element]) -> str | None:
    """Infer a number format from the displayed text, which ods saves beside the value."""
    if kind == "percentage":
        return "0%"
    if not paragraphs:
        return None
    shown = _text(paragraphs)
    if kind == "date":
        return "d-mmm" if len(re.findall(r"\d+|[^\W\d]+", shown)) == 2 else None
    held = cell.get(f"{_OFFICE}string-value") if kind == "string" else cell.get(f"{_OFFICE}value")
    if not held or held == shown or (held == "0" and shown in ("", "-")):
        return None
    if not re.search(r"\d", shown):
        word = '"' + shown.replace('"', "") + '"'
        return None if "###" in shown else ";".join([word] * 4)
    if kind == "string" or held.startswith("-") or re.search(r"\d[Ee][-+]|/", shown):
        return None
    is_whole = re.sub(r"\D", "", shown).lstrip("0") == held.lstrip("0")
    return _format_like(re.sub(r"\d", "0", shown), is_whole)


@lru_cache(maxsize=1024)
def _format_like(zeros: str, is_whole: bool) -> str | None:
    point = -1 if is_whole else max(zeros.rfind("."), zeros.rfind(","))
    code = "".join("." if i == point else c if c == "0" else f"\\{c}" for i, c in enumerate(zeros))
    return code if can_change_meaning(code) else None
