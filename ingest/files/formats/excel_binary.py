"""Reads the formatting (`Appearance`) of each sheet in a binary Excel workbook, xls or xlsb.

The formats are specified in [MS-XLS] and [MS-XLSB]. `workbook` reads the cell values.
"""

import io
import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from ...values.number_formats import BUILT_IN_FORMATS, can_change_meaning
from ..appearance import NOT_CALCULATED, PLAIN, Appearance, Cell, Run, Style, font_colour
from ..input_file import InputFile
from .office_package import (
    PALETTE,
    Package,
    add_remarks,
    check_size,
    path_of,
    theme_colours,
    tinted,
)

XLSB_WORKBOOK = "xl/workbook.bin"

_HATCHING = "808080"
_LAST_COLUMN = 16_384

# Record types in xls.
_BEGIN, _END, _SHEET, _RECALCULATION_ID = 0x809, 0x0A, 0x85, 0x1C1
_FORMULA, _CONDITION, _OBJECT, _TEXT_OBJECT, _CONTINUE = 0x06, 0x1B1, 0x5D, 0x1B6, 0x3C
_LINE_OBJECT, _NOTE_OBJECT = 0x01, 0x19
# The formula tokens of MOD(ROW(), n), which only shades alternate rows.
_BANDING = re.compile(rb"[\x22\x42]\x00\x08\x00\x1e.\x00[\x21\x41]\x27\x00", re.DOTALL)
# Record types in xlsb.
_ROW, _COLUMNS, _MERGE, _SHARED_TEXT, _CONDITIONS = 0, 60, 176, 19, 461
_FONT, _NUMBER_FORMAT, _FILL, _STYLE, _CELL_STYLES, _END_CELL_STYLES = 43, 44, 45, 47, 617, 618
_PROPERTIES, _SHEET_ENTRY, _COMMENT, _COMMENT_TEXT = 153, 156, 635, 637
_BLANK_CELL, _SHARED_CELL, _RICH_CELL, _NUMBER_CELLS, _ERROR_CELLS = 1, 7, 62, (2, 5, 9), (3, 11)
_CELLS = frozenset([*range(1, 12), _RICH_CELL])


def _style(is_struck: object, fill: str | None, code: str, font: str | None) -> Style:
    fill = None if fill == "FFFFFF" else fill
    return Style(
        bool(is_struck), fill, code if can_change_meaning(code) else None, font_colour(font)
    )


def _runs(text: str, starts: Sequence[tuple[int, bool]]) -> list[Run]:
    """Split the text where each font starts. Text before the first has the cell's own font."""
    cuts: list[tuple[int, bool | None]] = [(0, None), *starts, (len(text), None)]
    return [(text[start:end], is_struck) for (start, is_struck), (end, _) in pairwise(cuts)]


def xls_appearances(content: bytes) -> dict[str, Appearance]:
    """Each xls sheet's appearance, by sheet name. Empty if xlrd cannot read the workbook."""
    import xlrd

    options = {"logfile": io.StringIO(), "ignore_workbook_corruption": True}
    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, **options
        )
        styles = [_xls_style(book, each) for each in book.xf_list]
        found = {sheet.name: _xls_sheet(book, sheet, styles) for sheet in book.sheets()}
        document = xlrd.compdoc.CompDoc(content, **options)
        _add_xls_records(document.get_named_stream("Workbook") or b"", found)
    except Exception:  # xlrd fails in many ways, on files that calamine may still read.
        return {}
    return found


def _xls_style(book: Any, style: Any) -> Style:
    colour = book.colour_map.get(style.background.pattern_colour_index)
    pattern, code = style.background.fill_pattern, BUILT_IN_FORMATS.get(style.format_key, "")
    fill = bytes(colour).hex().upper() if colour else _HATCHING if pattern > 1 else None
    if style.format_key in book.format_map:
        code = book.format_map[style.format_key].format_str or code
    font = book.font_list[style.font_index]
    ink = bytes(book.colour_map.get(font.colour_index) or ()).hex().upper()
    return _style(font.struck_out, fill if pattern else None, code, ink)


def _xls_sheet(book: Any, sheet: Any, styles: Sequence[Style]) -> Appearance:
    import xlrd

    appearance = Appearance(is_1904=bool(book.datemode))
    numbers = (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE)
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                appearance.errors[row, column] = "#ERROR!"
            if cell.ctype != xlrd.XL_CELL_EMPTY and (style := styles[cell.xf_index]) != PLAIN:
                appearance.set_style(
                    row, column, style if cell.ctype in numbers else style.of_text()
                )
    for row, info in sheet.rowinfo_map.items():
        if info.hidden or not info.height:
            appearance.hidden_rows.add(row)
        if info.has_default_xf_index and row < sheet.nrows and row not in appearance.styles:
            for column in range(sheet.row_len(row)) if styles[info.xf_index].is_struck else ():
                appearance.set_style(row, column, styles[info.xf_index].of_text())
    for place, fonts in sheet.rich_text_runlist_map.items():
        starts = [(start, bool(book.font_list[font].struck_out)) for start, font in fonts]
        appearance.set_runs(place, _runs(str(sheet.cell_value(*place)), starts))
    for place, note in sheet.cell_note_map.items():
        appearance.add_comment(place, note.text)
    appearance.hidden_columns = {
        column for column, info in sheet.colinfo_map.items() if info.hidden
    }
    return appearance


def _add_xls_records(stream: bytes, sheets: Mapping[str, Appearance]) -> None:
    """Add what xlrd skips: conditional formats, drawings, and formulas with no result."""
    starts, is_from_excel = {}, False
    for kind, data in _xls_records(stream, 0):
        is_from_excel |= kind == _RECALCULATION_ID
        if kind == _SHEET:
            starts[_xls_text(data[7:])[: data[6]]] = int.from_bytes(data[:4], "little")
    for name in starts.keys() & sheets.keys():
        appearance, shape, texts, results = sheets[name], 0, 0, {}
        for kind, data in _xls_records(stream, starts[name]):
            if kind == _FORMULA:
                results[struct.unpack_from("<HH", data)] = data[6:14]
            elif kind == _CONDITION:
                has_font, has_fill = data[9] & 0x04, data[9] & 0x20
                if has_font or (has_fill and not _BANDING.search(data)):
                    appearance.unseen.add("conditional")
            elif kind == _OBJECT and (shape := data[4]) == _LINE_OBJECT:
                appearance.unseen.add("drawn_line")
            elif kind == _TEXT_OBJECT and shape != _NOTE_OBJECT:
                texts = int.from_bytes(data[10:12], "little")
            elif kind == _CONTINUE and texts > 0:
                appearance.add_comment((0, 0), text := _xls_text(data))
                texts -= len(text)
        # A program that cannot calculate saves an empty text as the result of every formula.
        if not is_from_excel and all(r[0] == 3 and r[6:] == b"\xff\xff" for r in results.values()):
            appearance.errors |= dict.fromkeys(results, NOT_CALCULATED)


def _xls_records(stream: bytes, position: int) -> Iterator[tuple[int, bytes]]:
    """The records of the workbook or sheet that starts at `position`, without its charts'."""
    depth = 0
    while position + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, position)
        position += 4 + size
        if not (depth := depth + (kind == _BEGIN) - (kind == _END)):
            return
        if depth == 1:
            yield kind, stream[position - size : position]


def _xls_text(data: bytes) -> str:
    return data[1:].decode("utf-16-le" if data[0] & 1 else "latin-1", "replace")


def xlsb_appearances(package: Package, file: InputFile) -> dict[str, Appearance]:
    """Each xlsb sheet's appearance, by sheet name. Refuses a sheet above the size limit."""
    links = package.links(XLSB_WORKBOOK)

    def records(path: str | None) -> Iterator[tuple[int, bytes]]:
        return _xlsb_records(package.read(path) if path else b"")

    theme = theme_colours(package.xml(path)) if (path := path_of("theme", links)) else ()
    fonts, styles = _xlsb_styles(records(path_of("styles", links)), theme)
    texts = (
        data for kind, data in records(path_of("sharedStrings", links)) if kind == _SHARED_TEXT
    )
    runs = {number: _xlsb_runs(data, fonts) for number, data in enumerate(texts) if data[0] & 1}
    paths, found, is_1904 = {link.id: link.path for link in links}, {}, False
    for kind, data in records(XLSB_WORKBOOK):
        if kind == _PROPERTIES:
            is_1904 = bool(data[0] & 1)
        elif kind == _SHEET_ENTRY:
            link, end = _xlsb_text(data, 8)
            if path := paths.get(link):
                name, own = _xlsb_text(data, end)[0], package.links(path)
                found[name], size = _xlsb_sheet(records(path), styles, fonts, runs)
                check_size(*size, name, file)
                found[name].is_1904 = is_1904
                add_remarks(
                    found[name], own, package, _xlsb_notes(records(path_of("comments", own)))
                )
    return found


def _xlsb_records(stream: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position < len(stream):
        head = []
        for _ in ("kind", "size"):  # Each has seven bits to a byte, and the eighth means "more".
            number = shift = 0
            while (byte := stream[position]) & 0x80 and shift < 21:
                number, shift, position = number | (byte & 0x7F) << shift, shift + 7, position + 1
            head.append(number | byte << shift)
            position += 1
        yield head[0], stream[position : position + head[1]]
        position += head[1]


def _xlsb_text(data: bytes, start: int) -> tuple[str, int]:
    """The length-prefixed string at `start`, and the offset of its end."""
    end = start + 4 + 2 * max(0, struct.unpack_from("<i", data, start)[0])
    return data[start + 4 : end].decode("utf-16-le", "replace"), end


def _xlsb_runs(data: bytes, fonts: Sequence[bool]) -> list[Run]:
    text, end = _xlsb_text(data, 1)
    size = 4 * int.from_bytes(data[end : end + 4], "little") * (data[0] & 1)
    starts = struct.iter_unpack("<HH", data[end + 4 : end + 4 + size])
    return _runs(text, [(start, fonts[font]) for start, font in starts])


def _xlsb_colour(data: bytes, theme: Sequence[str | None]) -> str | None:
    model, index, tint = struct.unpack_from("<BBh", data.ljust(4, b"\0"))
    listed = {1: PALETTE, 3: theme}.get(model >> 1, ())
    colour = listed[index] if index < len(listed) else None
    return tinted(data[4:7].hex().upper() if model >> 1 == 2 else colour, tint / 32767)


def _xlsb_styles(
    records: Iterator[tuple[int, bytes]], theme: Sequence[str | None]
) -> tuple[list[bool], dict[int, Style]]:
    """Whether each font is struck through, and the cell styles that are not plain, by index."""
    fonts, fills, styles = list[bool](), dict[int, str | None](), list[Style]()
    formats, inks, is_of_cells = dict(BUILT_IN_FORMATS), dict[int, str | None](), False
    for kind, data in records:
        if kind == _FONT:
            inks[len(fonts)] = _xlsb_colour(data[12:20], theme)
            fonts.append(bool(data[2] & 0x08))
        elif kind == _NUMBER_FORMAT:
            formats[int.from_bytes(data[:2], "little")] = _xlsb_text(data, 2)[0]
        elif kind == _FILL:
            (pattern,) = struct.unpack_from("<I", data)
            colour = _xlsb_colour(data[4:12], theme) or (_HATCHING if pattern > 1 else None)
            fills[len(fills)] = colour if pattern else None
        elif kind in (_CELL_STYLES, _END_CELL_STYLES):
            is_of_cells = kind == _CELL_STYLES
        elif kind == _STYLE and is_of_cells:
            code, font, fill = struct.unpack_from("<HHH", data, 2)
            is_struck = any(fonts[font : font + 1])
            styles.append(_style(is_struck, fills.get(fill), formats.get(code, ""), inks.get(font)))
    return fonts, {number: style for number, style in enumerate(styles) if style != PLAIN}


def _xlsb_sheet(
    records: Iterator[tuple[int, bytes]],
    styles: Mapping[int, Style],
    fonts: Sequence[bool],
    runs: Mapping[int, list[Run]],
) -> tuple[Appearance, tuple[int, int]]:
    """A sheet's appearance, and its height and width in cells."""
    appearance, row, height, width = Appearance(), 0, 0, 0
    for kind, data in records:
        if kind in _CELLS:
            column, number = struct.unpack_from("<II", data)
            if style := styles.get(number & 0xFFFFFF):
                appearance.set_style(
                    row, column, style if kind in _NUMBER_CELLS else style.of_text()
                )
            if kind != _BLANK_CELL:
                height, width = max(height, row + 1), max(width, column + 1)
            if kind in _ERROR_CELLS:
                appearance.errors[row, column] = "#ERROR!"
            elif kind == _RICH_CELL:
                appearance.set_runs((row, column), _xlsb_runs(data[8:], fonts))
            elif kind == _SHARED_CELL and (own := runs.get(int.from_bytes(data[8:12], "little"))):
                appearance.set_runs((row, column), own)
        elif kind == _ROW:
            row = int.from_bytes(data[:4], "little")
            appearance.hidden_rows.update([row] if data[11:] and data[11] & 0x10 else [])
        elif kind == _COLUMNS and data[16] & 1:
            first, last = struct.unpack_from("<II", data)
            appearance.hidden_columns.update(range(first, min(last + 1, _LAST_COLUMN)))
        elif kind == _MERGE:
            top, bottom, left, right = struct.unpack_from("<4I", data)
            appearance.merged.append(((top, left), (bottom, right)))
        elif kind == _CONDITIONS:
            appearance.unseen.add("conditional")
    return appearance, (height, width)


def _xlsb_notes(records: Iterator[tuple[int, bytes]]) -> dict[Cell, str]:
    notes, cell = {}, (0, 0)
    for kind, data in records:
        if kind == _COMMENT:
            cell = struct.unpack_from("<I4xI", data, 4)
        elif kind == _COMMENT_TEXT:
            notes[cell] = _xlsb_text(data, 1)[0]
    return notes
