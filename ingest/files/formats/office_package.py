"""Reads the files ("parts") inside a zipped workbook, for the xlsx, xlsb and ods readers.

It also parses the parts that xlsx and xlsb have in common: colours, comments and drawings.
"""

import colorsys
import posixpath
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from html import unescape
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring
from zipfile import BadZipFile, ZipFile

from ...limits import MAX_SHEET_CELLS
from ..appearance import Appearance, Cell
from ..input_file import InputFile

# The colours that a workbook names by number, unless it has a palette of its own.
PALETTE = tuple(
    (
        "000000 FFFFFF FF0000 00FF00 0000FF FFFF00 FF00FF 00FFFF "
        * 2
        + "800000 008000 000080 808000 800080 008080 C0C0C0 808080 9999FF 993366 FFFFCC CCFFFF "
        "660066 FF8080 0066CC CCCCFF 000080 FF00FF FFFF00 00FFFF 800080 800000 008080 0000FF "
        "00CCFF CCFFFF CCFFCC FFFF99 99CCFF FF99CC CC99FF FFCC99 3366FF 33CCCC 99CC00 FFCC00 "
        "FF9900 FF6600 666699 969696 003366 339966 003300 333300 993300 993366 333399 333333"
    ).split()
)
# The formula of a conditional format that only shades alternate rows.
BANDING = re.compile(r"(?i)\W*(?:[a-z-]*formula[a-z-]*\()?(?:MOD|ISEVEN|ISODD)\((?:ROW|SUBTOTAL)\(")
_THEME_ORDER = (
    "lt1",
    "dk1",
    "lt2",
    "dk2",
    *(f"accent{n}" for n in range(1, 7)),
    "hlink",
    "folHlink",
)
_SMALL_PART = 8_192
_CELL_NAME = re.compile(r"\$?([A-Za-z]{1,3})\$?(\d{1,7})")
# The two class ids are those of ActiveX's tick box and option button.
_MAY_BE_TICKED = re.compile(rb'(?i)checked="(?:Checked|Mixed)"|classid="\{8BD21D[45]0-')
_ROWS_OF_A_LETTERHEAD, _ROWS_OF_A_SCAN, _EMU_IN_A_ROW = 4, 15, 190_500
_HEX = re.compile("[0-9A-F]{6}")


class Link(NamedTuple):
    """An OOXML relationship. `kind` is the last word of its type, the same in strict OOXML."""

    id: str
    kind: str
    path: str


class Package:
    """The zip archive of a workbook. Its paths are looked up in lower case."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}

    def __contains__(self, path: str) -> bool:
        return path in self._names

    def read(self, path: str) -> bytes:
        if path not in self._names:
            raise BadZipFile(f"it lacks {path}")
        return self._archive.read(self._names[path])

    def xml(self, path: str) -> bytes:
        """A part's XML, safe to parse: a part that declares an entity is refused."""
        content = self.read(path)
        if b"\0" in content[:4]:
            is_little = content[:1] in (b"\xff", b"<")
            text = content.decode("utf-16-le" if is_little else "utf-16-be", "replace")
            content = re.sub(r"^\ufeff?(?:<\?xml.*?\?>)?", "", text).encode()
        if b"!" in content and b"<!ENTITY" in content:
            raise ParseError(f"{path} declares an XML entity")
        return content

    def tree(self, path: str) -> Element:
        """A part's parsed XML. Do not modify it: small parts are cached across workbooks."""
        content = self.xml(path)
        return _shared_tree(content) if len(content) < _SMALL_PART else fromstring(content)

    def links(self, path: str) -> list[Link]:
        """The links from the part at `path` to other parts."""
        folder, name = posixpath.split(path)
        if (listing := f"{folder}/_rels/{name}.rels") not in self:
            return []
        found = []
        for link in self.tree(listing):
            target = posixpath.join(f"/{folder}", link.get("Target", "").replace("\\", "/"))
            kind = link.get("Type", "").rpartition("/")[2]
            found.append(Link(link.get("Id", ""), kind, posixpath.normpath(target).lower()[1:]))
        return [link for link in found if link.path in self]


@lru_cache(maxsize=16)
def _shared_tree(content: bytes) -> Element:
    return fromstring(content)


def path_of(kind: str, links: Sequence[Link]) -> str | None:
    return next((link.path for link in links if link.kind == kind), None)


def is_true(value: str | None) -> bool:
    return value in ("1", "true")


@lru_cache(maxsize=2**14)
def column_at(letters: str | bytes) -> int:
    """The 0-based index of a column's letters: 27 for AB."""
    column = 0
    for letter in (letters.encode() if isinstance(letters, str) else letters).upper():
        column = column * 26 + letter - ord("A") + 1
    return column - 1


def cell_at(name: str) -> Cell:
    """The (row, column) of a cell name: (2, 1) for B3. For a range, that of its first cell."""
    if not (found := _CELL_NAME.match(name)):
        raise ValueError(f"{name[:20]!r} names no cell")
    return int(found[2]) - 1, column_at(found[1])


def check_size(rows: int, columns: int, sheet: str, file: InputFile) -> None:
    """Refuse a huge sheet. Call this before calamine allocates memory up to the farthest cell."""
    if rows * columns > MAX_SHEET_CELLS:
        raise file.error(
            "workbooks.sheet_too_large",
            sheet=sheet,
            rows=rows,
            columns=columns,
            limit=MAX_SHEET_CELLS,
        )


def as_colour(text: str) -> str | None:
    """The RRGGBB digits of a colour, without any alpha or "#" before them. None if invalid."""
    return text[-6:].upper() if _HEX.fullmatch(text[-6:].upper()) else None


@lru_cache(maxsize=8)
def theme_colours(theme: bytes) -> tuple[str | None, ...]:
    scheme = fromstring(theme).find(".//{*}clrScheme")
    found = (None if scheme is None else scheme.find(f"{{*}}{name}/*") for name in _THEME_ORDER)
    return tuple(
        None if e is None else as_colour(e.get("lastClr", e.get("val", ""))) for e in found
    )


def tinted(colour: str | None, tint: float) -> str | None:
    """The colour, made lighter for a tint above 0 and darker for a tint below 0."""
    if not (colour and tint and -1 <= tint <= 1):
        return colour
    hue, light, saturation = colorsys.rgb_to_hls(*(part / 255 for part in bytes.fromhex(colour)))
    light = light * (1 + tint) if tint < 0 else light * (1 - tint) + tint
    return bytes(round(255 * p) for p in colorsys.hls_to_rgb(hue, light, saturation)).hex().upper()


def add_remarks(
    appearance: Appearance, links: Sequence[Link], package: Package, notes: dict[Cell, str]
) -> None:
    """Add a sheet's threaded comments, its text boxes, and its older kind of comments, `notes`."""
    for link in links:
        if link.kind == "threadedComment":
            for comment in package.tree(link.path).iterfind("{*}threadedComment[@ref]"):
                # Excel keeps a copy of each thread as a note, for its older releases.
                notes.pop(cell := cell_at(comment.get("ref", "")), None)
                appearance.add_comment(cell, comment.findtext("{*}text", ""))
        elif link.kind == "drawing":
            for cell, text in _shapes(package.tree(link.path), appearance):
                appearance.add_comment(cell, text)
        elif link.kind == "vmlDrawing":
            appearance.ticked_controls |= _ticked_controls(package.read(link.path))
    for cell, text in notes.items():
        appearance.add_comment(cell, text)
    # The state of an ActiveX control cannot be read, so it may be ticked.
    controls = (package.read(e.path) for e in links if e.kind in ("ctrlProp", "control"))
    if not appearance.ticked_controls and any(map(_MAY_BE_TICKED.search, controls)):
        appearance.ticked_controls[0, 0] = ""


def _ticked_controls(drawing: bytes) -> dict[Cell, str]:
    """The ticked controls' captions by cell. Uses regexes, as Excel writes malformed XML here."""
    found: dict[Cell, str] = {}
    for shape in drawing.decode(errors="replace").split(":shape>") if b"Checked" in drawing else ():
        if re.search(r":Checked(?:>\s*[12]|\s*/>)", shape):
            anchor = re.search(r":Anchor>\s*(\d{1,5}),\s*\d+,\s*(\d{1,7})", shape)
            box = re.search(r"(?s)<\w+:textbox.*?textbox>", shape)
            caption = " ".join(unescape(re.sub(r"<[^<>]*>", " ", box[0] if box else "")).split())
            cell = (int(anchor[2]), int(anchor[1])) if anchor else (0, 0)
            found[cell] = ", ".join(filter(None, (found.get(cell), caption)))
    return found


def _shapes(drawing: Element, appearance: Appearance) -> Iterator[tuple[Cell, str]]:
    for anchor in drawing:
        row, column = (int(anchor.findtext(f".//{{*}}from/{{*}}{n}") or 0) for n in ("row", "col"))
        if anchor.find(".//{*}graphicFrame") is None:  # Otherwise it is a chart or a slicer.
            for paragraphs in anchor.iterfind(".//{*}txBody"):
                lines = ((t.text or "" for t in p.iterfind(".//{*}t")) for p in paragraphs)
                yield (row, column), "\n".join(map("".join, lines))
        if anchor.find(".//{*}pic") is not None:
            height = int(anchor.findtext(".//{*}to/{*}row") or row) - row
            extent = anchor.find("{*}ext")
            height = height if extent is None else int(extent.get("cy", 0)) // _EMU_IN_A_ROW
            appearance.large_pictures += [(row, column)] * (height >= _ROWS_OF_A_SCAN)
            if row >= _ROWS_OF_A_LETTERHEAD or height >= _ROWS_OF_A_SCAN:
                appearance.unseen.add("picture")
        is_line = anchor.find(".//{*}prstGeom[@prst='line']") is not None
        if is_line and int(anchor.findtext(".//{*}to/{*}col") or 0) > column and row:
            appearance.unseen.add("drawn_line")
