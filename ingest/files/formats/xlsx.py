"""Reads the formatting (`Appearance`) of each sheet in an xlsx workbook.

The format is specified in ECMA-376 part 1, chapter 18. A sheet may have millions of cells, so
regular expressions search its XML, and Python handles only the cells that match. They expect the
XML as Excel writes it, so XML in any other style is first rewritten to match.
"""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from xml.etree.ElementTree import Element, fromstring, iterparse
from xml.sax.saxutils import escape, unescape

from ...values.number_formats import BUILT_IN_FORMATS, can_change_meaning
from ..appearance import NOT_CALCULATED, PLAIN, Appearance, Cell, Run, Style, Unseen, font_colour
from ..cell_account import cell_name
from ..input_file import InputFile
from .office_package import (
    BANDING,
    PALETTE,
    Package,
    add_remarks,
    as_colour,
    cell_at,
    check_size,
    column_at,
    is_true,
    path_of,
    theme_colours,
    tinted,
)

_WORKBOOK = "xl/workbook.xml"
_LAST_COLUMN = 16_384
_FEW_COLUMNS = 50
_AFTER_NAME = rb'(?: s="\d+")?(?: t="\w+")?(?: [cv]m="\d+")* ?/?>'
_CELL_START = rb'<c r="([A-Z]+)(\d+)"'
_CELL = re.compile(_CELL_START + rb'(?: s="(\d+)")?(?: t="(\w+)")?[^>]*>')
# Both match a cell that is not written as Excel would. The second also matches any cell beyond
# column Z or row 999,999.
_ODD_CELL = re.compile(rb'<c(?! r="[A-Z]{1,3}\d{1,7}"' + _AFTER_NAME + rb")[\s/>]")
_ODD_OR_FAR_CELL = re.compile(rb'<c(?! r="[A-Z]\d{1,6}"' + _AFTER_NAME + rb")[\s/>]")
_FILLED_CELL = re.compile(_CELL_START + rb"[^>]*(?<!/)>")
_FORMULA = rb"<f(?: [^>]*)?(?:/>|(?<!/)>[^<]*</f>)\s*"
_NO_RESULT = re.compile(_FORMULA + rb"(<v ?/>|<v></v>)?\s*</c>")
_ZERO_RESULT = re.compile(_FORMULA + rb"<v>0</v>")
_OTHER_RESULT = re.compile(_FORMULA + rb"(?:<is>|<v(?: [^>/]*)?>(?!0?<))")
_VALUE = re.compile(rb"\s*(?:" + _FORMULA + rb")?<v(?: [^>/]*)?>([^<]*)")
_IN_OTHER_PARTS = (b"hidden", b"style", b"cfRule", b'width="0"')


@dataclass(frozen=True)
class _Styles:
    """A workbook's non-plain cell styles, and the effect of each conditional style, by index."""

    of_cells: Mapping[bytes, Style]
    of_conditions: Sequence[Unseen | None]


def xlsx_appearances(package: Package, file: InputFile) -> dict[str, Appearance]:
    """Each xlsx sheet's appearance, by sheet name. Refuses a sheet above the size limit."""
    workbook, links = package.tree(_WORKBOOK), package.links(_WORKBOOK)
    is_stale = any(is_true(e.get("fullCalcOnLoad")) for e in workbook.iterfind("{*}calcPr"))
    is_1904 = any(is_true(e.get("date1904")) for e in workbook.iterfind("{*}workbookPr"))

    def part(kind: str) -> bytes:
        path = path_of(kind, links) or f"xl/{kind.lower()}.xml"
        return package.xml(path) if path in package else b"<none/>"

    listed = part("styles")
    styles = _styles(listed, part("theme") if _has_theme_colours(listed) else b"<none/>")
    has_struck_style = any(style.is_struck for style in styles.of_cells.values())
    runs = _shared_runs(part("sharedStrings"), has_struck_style)
    paths, found = {link.id: link.path for link in links}, {}
    for entry in workbook.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in entry.items() if key.endswith("}id")), "")
        if path := paths.get(link):
            sheet = _Sheet(package.xml(path), styles, name := entry.get("name", ""), file)
            found[name] = sheet.read(runs, is_stale=is_stale, has_struck_style=has_struck_style)
            found[name].is_1904 = is_1904
            if own := package.links(path):
                add_remarks(found[name], own, package, _notes(package, path_of("comments", own)))
    return found


def _notes(package: Package, path: str | None) -> dict[Cell, str]:
    comments = package.tree(path).iterfind(".//{*}comment[@ref]") if path else ()
    return {
        cell_at(e.get("ref", "")): "".join(t.text or "" for t in e.iterfind(".//{*}t"))
        for e in comments
    }


@lru_cache(maxsize=8)
def _has_theme_colours(styles: bytes) -> bool:
    root = fromstring(styles)
    fonts = {each.get("theme") for each in root.iterfind("{*}fonts//*[@theme]")}
    return root.find("{*}fills//*[@theme]") is not None or not fonts <= {"0", "1"}


@lru_cache(maxsize=8)  # The workbooks of a folder often come from one template.
def _styles(xml: bytes, theme: bytes) -> _Styles:
    root = fromstring(xml)
    palette = [as_colour(e.get("rgb", "")) for e in root.iterfind(".//{*}indexedColors/*")]
    colours = {"indexed": palette or PALETTE, "theme": theme_colours(theme)}
    # Excel may wrap a font in a fallback element for older releases, so each child is one font.
    fonts = dict(enumerate(map(_is_struck, root.iterfind("{*}fonts/*"))))
    inks = {i: _font_colour(each, colours) for i, each in enumerate(root.iterfind("{*}fonts/*"))}
    fills = {i: _fill(each, colours) for i, each in enumerate(root.iterfind("{*}fills/*"))}
    formats = BUILT_IN_FORMATS | {
        int(e.get("numFmtId", -1)): e.get("formatCode", "") for e in root.iterfind("{*}numFmts/*")
    }
    of_cells = {}
    for number, each in enumerate(root.iterfind("{*}cellXfs/*")):
        code = formats.get(int(each.get("numFmtId", 0)), "")
        font, fill = int(each.get("fontId", 0)), fills.get(int(each.get("fillId", 0)))
        shown = code if can_change_meaning(code) else None
        style = Style(bool(fonts.get(font)), fill, shown, inks.get(font) if font else None)
        if style != PLAIN:
            of_cells[b"%d" % number] = style
    return _Styles(of_cells, list(map(_effect, root.iterfind("{*}dxfs/*"))))


def _is_struck(font: Element) -> bool:
    return any(is_true(each.get("val", "1")) for each in font.iterfind(".//{*}strike"))


def _colour(element: Element, colours: Mapping[str, Sequence[str | None]]) -> str | None:
    colour = as_colour(element.get("rgb", ""))
    for key, listed in colours.items():
        if 0 <= (index := int(element.get(key, -1))) < len(listed):
            colour = listed[index]
    return tinted(colour, float(element.get("tint", 0)))


def _font_colour(font: Element, colours: Mapping[str, Sequence[str | None]]) -> str | None:
    return next((font_colour(_colour(e, colours)) for e in font.iterfind(".//{*}color")), None)


def _fill(fill: Element, colours: Mapping[str, Sequence[str | None]]) -> str | None:
    pattern = fill.find("{*}patternFill")
    kind = "gradient" if pattern is None else pattern.get("patternType", "none")
    elements = (*fill.iterfind(".//{*}fgColor"), *fill.iterfind(".//{*}stop/{*}color"))
    found = [_colour(each, colours) for each in elements]
    hatching = None if kind in ("solid", "gradient") else "808080"
    return None if kind == "none" else next((c for c in found if c and c != "FFFFFF"), hatching)


def _effect(style: Element) -> Unseen | None:
    if _is_struck(style):
        return "conditional_strike"
    return None if style.find("{*}fill/*/*") is None else "conditional_colour"


def _shared_runs(xml: bytes, has_struck_style: bool) -> dict[bytes, list[Run]]:
    """The runs of each shared string whose fonts may add or remove strikethrough, by index."""
    if not _may_have_runs(xml, has_struck_style):
        return {}
    found, number = {}, 0
    for _, element in iterparse(io.BytesIO(xml)):
        if _name(element) == "si":
            if (runs := _runs(element)) and (has_struck_style or any(each for _, each in runs)):
                found[b"%d" % number] = runs
            number += 1
            element.clear()
    return found


def _may_have_runs(xml: bytes, has_struck_style: bool) -> bool:
    return b"strike" in xml or (has_struck_style and b"rPr" in xml)


def _runs(text: Element) -> list[Run]:
    fonts = [(run.findtext("{*}t", ""), run.find("{*}rPr")) for run in text.iterfind("{*}r")]
    runs: list[Run] = [(piece, None if font is None else _is_struck(font)) for piece, font in fonts]
    return [(text.findtext("{*}t", ""), None), *runs] if runs else []


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


class _Sheet:
    def __init__(self, xml: bytes, styles: _Styles, name: str, file: InputFile) -> None:
        self._styles, self._appearance = styles, Appearance()
        start, end = xml.find(b"<sheetData>"), xml.rfind(b"</sheetData>")
        is_near = not _ODD_OR_FAR_CELL.search(xml)
        is_odd = xml.count(b'<row r="', start, end) != xml.count(b"<row", start, end)
        is_odd |= any(_holds(xml, word, start, end) for word in (b"<!", b"='", b":c "))
        if is_odd or not 0 <= start < end or (not is_near and _ODD_CELL.search(xml)):
            self._xml, self._others = _rewritten(xml)
            is_near = False
        else:
            others = xml[:start] + xml[end + len(b"</sheetData>") :]
            is_needed = any(word in others for word in _IN_OTHER_PARTS)
            self._xml, self._others = xml, fromstring(others) if is_needed else Element("none")
        if not is_near:
            rows = columns = 0
            for cell in _FILLED_CELL.finditer(self._xml):
                rows, columns = max(rows, int(cell[2])), max(columns, column_at(cell[1]) + 1)
            check_size(rows, columns, name, file)

    def read(
        self, runs: Mapping[bytes, list[Run]], *, is_stale: bool, has_struck_style: bool
    ) -> Appearance:
        self._read_errors(is_stale=is_stale)
        self._read_styles()
        self._inherit_styles(self._read_columns(), self._read_rows())
        self._read_conditions()
        if runs:
            for found in re.finditer(_CELL_START + rb'[^>]* t="s"[^>]*>\s*<v>(\d+)', self._xml):
                if found[3] in runs:
                    self._appearance.set_runs(_cell(found), runs[found[3]])
        if _may_have_runs(self._xml, has_struck_style):
            for text in re.finditer(rb"(?s)<is>.*?</is>", self._xml):
                if b"<rPr" in text[0]:
                    cell = _cell(self._cell_around(text.start()))
                    self._appearance.set_runs(cell, _runs(fromstring(text[0])))
        return self._appearance

    def _cell_around(self, position: int) -> re.Match[bytes]:
        if not (found := _CELL.match(self._xml, self._xml.rfind(b"<c ", 0, position))):
            raise ValueError("a value is in no cell")
        return found

    def _value(self, cell: re.Match[bytes]) -> str:
        found = _VALUE.match(self._xml, cell.end())
        return unescape(found[1].decode(errors="replace")).strip() if found else ""

    def _read_errors(self, *, is_stale: bool) -> None:
        """Find error cells, which calamine reads as empty and so could hide a rejection."""
        xml, errors = self._xml, self._appearance.errors
        for found in _search(b'"e"', rb' t="e"[^<>]*>', xml):
            cell = self._cell_around(found.end())
            errors[_cell(cell)] = self._value(cell) or "#ERROR!"
        # A program that leaves the formulas for Excel to work out may save 0 as the result of each.
        has_formulas = b"<f" in xml
        are_stand_ins = has_formulas and is_stale and not _OTHER_RESULT.search(xml)
        for found in _ZERO_RESULT.finditer(xml) if are_stand_ins else ():
            errors[_cell(self._cell_around(found.start()))] = NOT_CALCULATED
        for found in _NO_RESULT.finditer(xml) if has_formulas else ():
            cell = self._cell_around(found.start())
            if are_stand_ins or not (found[1] and cell[4] == b"str"):  # Else its result is "".
                errors[_cell(cell)] = NOT_CALCULATED
        # calamine reads any boolean other than 0 as true.
        for found in _search(b"false", rb"<v>false</v>", xml):
            if (cell := self._cell_around(found.start()))[4] == b"b":
                errors[_cell(cell)] = "false"

    def _read_styles(self) -> None:
        of_cells, alike = self._styles.of_cells, dict[object, dict[int, Style]]()
        if not of_cells:
            return
        numbers = b"|".join(of_cells)
        own = rb' s="(%s)"' % numbers
        styled = rb"(?:%s|(?! s=))" % own if b"0" in of_cells else own
        cells = map(re.Match.groups, re.finditer(_CELL_START + styled + rb"([^>]*)", self._xml))
        for row, group in groupby(cells, itemgetter(1)):
            key = tuple(map(itemgetter(0, 2, 3), group))
            if key not in alike:
                found = ((c, _as_held(of_cells[number or b"0"], rest)) for c, number, rest in key)
                alike[key] = {column_at(letters): each for letters, each in found if each != PLAIN}
            if (number := int(row) - 1) in self._appearance.styles:
                self._appearance.styles[number] = self._appearance.styles[number] | alike[key]
            elif alike[key]:
                self._appearance.styles[number] = alike[key]

    def _read_columns(self) -> dict[int, Style]:
        styles: dict[int, Style] = {}
        for each in self._others.iterfind("{*}cols/{*}col"):
            span = range(int(each.get("min", 1)) - 1, min(int(each.get("max", 0)), _LAST_COLUMN))
            if is_true(each.get("hidden")) or each.get("width") == "0":
                self._appearance.hidden_columns.update(span)
            if style := self._styles.of_cells.get(each.get("style", "").encode()):
                styles |= dict.fromkeys(span, style)
        return styles

    def _read_rows(self) -> dict[int, Style]:
        hidden = (*self._rows_with(b"hidden"), *self._rows_with(b"ht", b"0"))
        self._appearance.hidden_rows.update(number for number, _ in hidden)
        rows = self._rows_with(b"customFormat") if self._styles.of_cells else ()
        numbers = ((row, re.search(rb' s="(\d+)"', tag)) for row, tag in rows)
        return {row: self._styles.of_cells.get(s[1], PLAIN) for row, s in numbers if s}

    def _rows_with(self, name: bytes, value: bytes = b"1|true") -> Iterator[tuple[int, bytes]]:
        tag = re.compile(rb'<row r="(\d+)"[^>]*')
        for found in _search(b" %s=" % name, rb' %s="(?:%s)"' % (name, value), self._xml):
            row = tag.match(self._xml, self._xml.rfind(b"<", 0, found.start()))
            if row and row.end() >= found.end():
                yield int(row[1]) - 1, row[0]

    def _inherit_styles(self, of_columns: dict[int, Style], of_rows: dict[int, Style]) -> None:
        """Give unstyled cells their row's or column's style, though programs differ on this."""
        start = _CELL_START
        if all(style == PLAIN for style in of_rows.values()) and len(of_columns) < _FEW_COLUMNS:
            if not of_columns:
                return
            letters = "|".join(cell_name(0, column)[:-1] for column in of_columns)
            start = start.replace(b"[A-Z]+", letters.encode())
        for found in re.finditer(start + rb'( t="\w+")?>(<v>0\.)?', self._xml):
            row, column = _cell(found)
            if style := of_rows.get(row) or of_columns.get(column):
                # The number format may be a percentage, so apply it only to a fraction.
                plain = style._replace(number_format=None)
                style = _as_held(style, found[3] or b"") if found[4] else plain
                self._appearance.set_style(row, column, style)

    def _read_conditions(self) -> None:
        effects = dict(enumerate(self._styles.of_conditions))
        for rule in self._others.iterfind(".//{*}cfRule"):
            own = [_effect(style) for style in rule.iterfind("{*}dxf")]
            effect = own[0] if own else effects.get(int(rule.get("dxfId", -1)))
            effect = "conditional_colour" if rule.get("type") == "colorScale" else effect
            is_banding = BANDING.match("".join(rule.itertext()))
            if effect and not (is_banding and effect == "conditional_colour"):
                self._appearance.unseen.add(effect)


def _holds(xml: bytes, word: bytes, start: int, end: int) -> bool:
    """Whether `word` is in the range. Single bytes are tried first, as that is much faster."""
    return all(xml.find(byte, start, end) >= 0 for byte in word) and word in xml[start:end]


def _search(word: bytes, pattern: bytes, xml: bytes) -> Iterable[re.Match[bytes]]:
    """Find `pattern`, but only if the XML has `word`, which every match has. That is far faster."""
    return re.finditer(pattern, xml) if word in xml else ()


def _cell(found: re.Match[bytes]) -> Cell:
    return int(found[2]) - 1, column_at(found[1])


def _as_held(style: Style, rest_of_tag: bytes) -> Style:
    is_number = not rest_of_tag.endswith(b"/") and not re.search(rb't="[^nd]', rest_of_tag)
    return style if is_number else style.of_text()


def _rewritten(xml: bytes) -> tuple[bytes, Element]:
    """The rows as Excel would write them, and the rest of the sheet."""
    pieces: list[str] = []
    row, element = 0, Element("none")
    for _, element in iterparse(io.BytesIO(xml)):
        # A control's anchor has a row too, which holds only a number.
        if _name(element) == "row" and not (element.text or "").strip():
            row = int(element.get("r", row + 1))
            kept = _attributes(element, ("s", "customFormat", "hidden", "ht"))
            pieces.append(f'<row r="{row}"{kept}>{"".join(_rewritten_cells(element, row))}</row>')
            element.clear()
    return "".join(pieces).encode(), element


def _rewritten_cells(cells: Element, row: int) -> Iterator[str]:
    column = -1
    for cell in (each for each in cells if _name(each) == "c"):
        own_row, column = cell_at(name) if (name := cell.get("r")) else (row - 1, column + 1)
        start = f'<c r="{cell_name(own_row + 1, column)}"{_attributes(cell, "st")}'
        yield f"{start}>{''.join(map(_plain_xml, cell))}</c>" if len(cell) else f"{start}/>"


def _attributes(element: Element, names: Iterable[str]) -> str:
    found = ((name, element.get(name, "").strip()) for name in names)
    return "".join(f' {name}="{value}"' for name, value in found if value.isalnum())


def _plain_xml(element: Element) -> str:
    name = _name(element)
    content = "".join(map(_plain_xml, element)) or escape(element.text or "")
    return f"<{name}{_attributes(element, ['val'])}>{content}</{name}>"
