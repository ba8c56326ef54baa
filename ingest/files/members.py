"""Detects a file's format from its content, and lists the members that may hold tables.

A member is a sheet, a web table, a JSON list or a file in an archive. Zip, gzip, bzip2 and xz files
are unpacked as they are read, and never to disk.
"""

import bz2
import gzip
import io
import lzma
import re
import sqlite3
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import polars as pl

from ...schemas.findings import InputError
from ..limits import HARMLESS_UNPACKED, MAX_ARCHIVE_DEPTH, MAX_MEMBERS, MAX_PACKING_RATIO
from .find import SQLITE_START, Origin, first_bytes, is_housekeeping, origins_of
from .formats.decoding import markup_text, utf8_pieces
from .formats.delimited import read_delimited
from .formats.json_records import json_lists, looks_like_json
from .formats.parquet import read_parquet
from .formats.sqlite import database_tables
from .formats.web_archive import archive_parts, looks_like_mime
from .formats.web_page import is_web_page, web_tables
from .formats.xml_spreadsheet import is_xml_spreadsheet, other_xml, xml_sheets
from .input_file import InputFile
from .table import Member, TextTable

_START = 4096
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_OLD_DOCUMENTS = ("WordDocument", "PowerPoint Document", "VisioDocument", "__substg1.0_")
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_ENCRYPTED = 0x1
_EXCEL_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin"}
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
# Formats that cannot be read. The message `files.document` has a text for each group's name.
_DOCUMENT = re.compile(
    rb"(?P<pdf>[\s\xef\xbb\xbf]*%PDF)"
    rb"|(?P<image>\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|BM.{4}\0{4}|RIFF.{4}WEBP|.{128}DICM)"
    rb"|(?P<office>\{\\rtf|%!PS)"
    rb"|(?P<archive>7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ])"
    rb"|(?P<access>\0\x01\0\0Standard (?:Jet|ACE))",
    re.DOTALL,
)
# CSV may start with a name such as <ID>, but not with a whole element.
_MARKUP = re.compile(rb"\s*<(?:[?!]|[\w:.-]+(?:\s+[\w:.-]+\s*=|[^<>]*>[^<>,;\t|]*<[/\w!]))")
_DAMAGE = (
    *(EOFError, NotImplementedError, ParseError, lzma.LZMAError, zipfile.BadZipFile, zlib.error),
    *(ExpatError, pl.exceptions.PolarsError, pl.exceptions.PanicException, sqlite3.Error),
)


@dataclass(frozen=True)
class Unpacking:
    """The settings and state for unpacking one file.

    `skips` returns true for the name of an archive member that must not be opened. `names` are the
    columns looked for, as written. `origins` collects each member that is in a hidden file or a
    backup.
    """

    skips: Callable[[str], bool]
    names: Collection[str]
    origins: dict[str, Origin] = field(default_factory=dict)


def members_of(file: InputFile, unpacking: Unpacking, depth: int = 0) -> Iterator[Member]:
    """Every sheet, web table, JSON list and plain file in `file`, `depth` archives deep."""
    if depth > MAX_ARCHIVE_DEPTH:
        raise file.error("files.archive_too_deep", limit=MAX_ARCHIVE_DEPTH)

    with file.open() as stream:
        start = stream.read(_START)
    if inner := _decompressed(file, start):
        yield from members_of(inner, unpacking, depth + 1)
    elif start.startswith(_ZIP):
        archive = _open_zip(file)
        kind = _kind_of_zip(archive)
        if kind == "archive":
            yield from _unpacked(_files_in(archive, file), file, unpacking, depth)
        else:
            yield from _sheets(file, archive) if kind == "workbook" else [_document(file, kind)]
    elif start.startswith(_OLD_OFFICE):
        yield from _old_office_members(file)
    elif start.startswith(b"PAR1\x15"):
        yield Member(file, read_parquet)
    elif start.startswith(SQLITE_START):
        yield from database_tables(file) if file.path else [_document(file, "sqlite")]
    elif found := _DOCUMENT.match(start):
        yield _document(file, str(found.lastgroup))
    elif looks_like_mime(start):
        yield from _unpacked(archive_parts(file), file, unpacking, depth)
    else:
        yield from _text_members(file, start, unpacking.names)


def is_document(path: Path) -> bool:
    """Whether a file's first bytes show a PDF, an image or the like."""
    return _DOCUMENT.match(first_bytes(path, _START)) is not None


@contextmanager
def damage_as_input_error(file: InputFile) -> Iterator[None]:
    """Convert OS and library errors from reading `file` into `InputError`."""
    try:
        yield
    except (OSError, *_DAMAGE) as error:
        if isinstance(error, OSError) and error.strerror:
            raise file.error("files.unreadable", reason=error.strerror) from None
        raise file.error("files.damaged", reason=str(error).partition("\n")[0]) from None


def read_text(file: InputFile) -> list[TextTable]:
    """The table in a text that is neither markup nor JSON."""
    return [read_delimited(utf8_pieces(file), file)]


def _unpacked(
    files: Iterable[InputFile], archive: InputFile, unpacking: Unpacking, depth: int
) -> Iterator[Member]:
    named = [(each.member.removeprefix(f"{archive.member}/"), each) for each in files]
    origins = origins_of([name for name, _ in named])
    for name, each in named:
        if unpacking.skips(each.member):
            yield Member(each, None)
            continue
        with damage_as_input_error(each):
            members = list(members_of(each, unpacking, depth + 1))
        if name in origins:
            unpacking.origins.update({member.file.member: origins[name] for member in members})
        yield from members


def _document(file: InputFile, kind: str) -> Member:
    def refuse(file: InputFile) -> list[TextTable]:
        raise file.no_table("files.document", kind=kind)

    return Member(file, refuse)


def _sheets(file: InputFile, archive: zipfile.ZipFile | None) -> list[Member]:
    from .formats.workbook import sheets

    return list(sheets(file, archive))


def _old_office_members(file: InputFile) -> list[Member]:
    """An old Office file's sheets, or one unreadable member if it is not a workbook.

    Word and Outlook use the same container as xls, and either kind may be embedded in the other.
    """
    try:
        return _sheets(file, None)
    except InputError:
        content = file.read_all()
        if any(name.encode("utf-16-le") in content for name in _OLD_DOCUMENTS):
            return [_document(file, "office")]
        raise


def _text_members(file: InputFile, start: bytes, names: Collection[str]) -> Iterator[Member]:
    # The first characters identify markup and JSON, whatever the encoding and the byte order mark.
    marks = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if looks_like_json(marks):
        return json_lists(file, names)
    if not _MARKUP.match(marks):
        return iter([Member(file, read_text)])
    file, text = markup_text(file)
    if is_xml_spreadsheet(text):
        return xml_sheets(text, file)
    return web_tables(text, file) if is_web_page(text) else iter([other_xml(text, file)])


def _decompressed(file: InputFile, start: bytes) -> InputFile | None:
    """The content of a compressed file that begins with `start`; None for any other file."""
    unpack = next((u for magic, u in _DECOMPRESSORS.items() if start.startswith(magic)), None)
    if unpack is None:
        return None

    @contextmanager
    def open_content() -> Iterator[Any]:
        with file.open() as packed, unpack(packed) as stream:
            yield _LimitedStream(stream, packed, file)

    return replace(file, open=open_content, path=None)


def _open_zip(file: InputFile) -> zipfile.ZipFile:
    """Open a zip, if its declared sizes are within the limits. Reading never exceeds them."""
    archive = zipfile.ZipFile(file.path or io.BytesIO(file.read_all()))
    entries = archive.infolist()
    if len(entries) > MAX_MEMBERS:
        raise file.error("files.too_many_members", limit=MAX_MEMBERS)
    if any(entry.flag_bits & _ENCRYPTED for entry in entries):
        raise file.error("files.password")
    size, packed = sum(e.file_size for e in entries), sum(e.compress_size for e in entries)
    _check_ratio(size, packed, file)
    return archive


def _kind_of_zip(archive: zipfile.ZipFile) -> str:
    """Classify a zip: "workbook" (xlsx, xlsb, ods), other "office" file, or plain "archive"."""
    names = {name.lower(): name for name in archive.namelist()}
    if {"content.xml", "mimetype"} <= names.keys():
        with archive.open(names["mimetype"]) as stream:
            return "workbook" if b"spreadsheet" in stream.read(_START) else "office"
    if names.keys() & _EXCEL_WORKBOOKS:
        return "workbook"
    return "office" if "[content_types].xml" in names else "archive"


def _files_in(archive: zipfile.ZipFile, file: InputFile) -> Iterator[InputFile]:
    """The files in the archive, sorted by name, without lock files and other system files."""
    for entry in sorted(archive.infolist(), key=lambda each: each.filename):
        parts = [part for part in entry.filename.replace("\\", "/").split("/") if part.strip(".")]
        if not entry.is_dir() and not any(map(is_housekeeping, parts)):
            yield file.child("/".join(parts), open=partial(archive.open, entry), path=None)


def _check_ratio(size: int, packed: int, file: InputFile) -> None:
    if size > max(HARMLESS_UNPACKED, MAX_PACKING_RATIO * packed):
        raise file.error("files.packed_too_tightly", limit=MAX_PACKING_RATIO)


@dataclass
class _LimitedStream:
    """Stops a stream that grows beyond the limit, since gzip does not declare its size."""

    content: IO[bytes]
    packed: IO[bytes]
    file: InputFile
    size: int = 0

    def read(self, size: int) -> bytes:
        block = self.content.read(size)
        self.size += len(block)
        _check_ratio(self.size, self.packed.tell(), self.file)
        return block

    def tell(self) -> int:
        return self.size
