"""Opens a file: detects its format from its content, and picks the sheets or members with records.

Zip, gzip, bzip2 and xz files are unpacked as they are read, and never to disk.
"""

import bz2
import gzip
import io
import lzma
import re
import sqlite3
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import ParseError

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import Finding
from ...schemas.study.read_options import ReadOptions
from ..limits import HARMLESS_UNPACKED, MAX_ARCHIVE_DEPTH, MAX_MEMBERS, MAX_PACKING_RATIO
from .find import is_housekeeping, is_table_name
from .formats.decoding import utf8_pieces
from .formats.delimited import read_delimited
from .formats.json_records import looks_like_json, read_json
from .formats.parquet import read_parquet
from .formats.sqlite import SQLITE_START, sqlite_tables
from .formats.web_page import holds_html_table, web_tables
from .input_file import Hints, InputFile, NoTableError, set_key
from .table import Member, TextTable, known_names, name_keys

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_ENCRYPTED = 0x1
_EXCEL_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin"}
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_MARKUP = re.compile(
    rb"\s*(?:<(?:\?xml|!doctype|!--|html|table|head|body|meta|style|div|h[1-6]>)|%PDF|MIME-V)", re.I
)
_DAMAGE = (
    *(EOFError, NotImplementedError, ParseError, lzma.LZMAError, zipfile.BadZipFile, zlib.error),
    *(pl.exceptions.PolarsError, pl.exceptions.PanicException, sqlite3.Error),
)
_NO_HINTS = Hints()


def read_tables(
    path: Path,
    options: ReadOptions,
    *,
    expected: Collection[str],
    name: str,
    hints: Hints = _NO_HINTS,
) -> Iterator[TextTable]:
    """Each table in the file that looks as if it holds the `expected` columns.

    If none does, all are given, so that the caller can say what is missing. `name` is the file's
    name in messages. Raises `InputError`, here or while the batches are read.
    """
    file = InputFile(name, lambda: path.open("rb"), options, name_keys(expected), hints, path)
    with _damage_as_input_error(file):
        tables = _read_members(_chosen(list(_members(file, 0)), file), file)

    def batches(table: TextTable) -> Iterator[pl.DataFrame]:
        with _damage_as_input_error(file.child(table.member)):
            yield from table.batches

    for table in tables:
        yield replace(table, batches=batches(table))


@contextmanager
def _damage_as_input_error(file: InputFile) -> Iterator[None]:
    try:
        yield
    except (OSError, *_DAMAGE) as error:
        if isinstance(error, OSError) and error.strerror:
            raise file.error("files.unreadable", reason=error.strerror) from None
        raise file.error("files.damaged", reason=str(error).partition("\n")[0]) from None


def _members(file: InputFile, depth: int) -> Iterator[Member]:
    """Every sheet, web table and plain file in `file`, which lies `depth` archives deep."""
    if depth > MAX_ARCHIVE_DEPTH:
        raise file.error("files.archive_too_deep", limit=MAX_ARCHIVE_DEPTH)
    with file.open() as stream:
        start = stream.read(len(SQLITE_START))
    archive = _open_zip(file) if start.startswith(_ZIP) else None
    if inner := _decompressed(file, start):
        yield from _members(inner, depth + 1)
    elif archive and not _is_workbook(archive):
        for each in _files_in(archive, file):
            is_table = is_table_name(each.member) or len(archive.filelist) == 1
            yield from _members(each, depth + 1) if is_table else [Member(each, None)]
    elif archive or start.startswith(_OLD_EXCEL):
        from .formats.workbook import sheets

        yield from sheets(file, archive)
    elif start.startswith(b"PAR1\x15"):
        yield Member(file, read_parquet)
    elif start == SQLITE_START and file.path:
        tables = sqlite_tables(file.path)
        fixes = [set_key("table", name) for name in tables]
        raise file.error("files.needs_table", tables=tables, fixes=fixes)
    else:
        yield from _text_members(file, start)


def _text_members(file: InputFile, start: bytes) -> Iterator[Member]:
    # Markup starts with "<", whatever the encoding and the byte order mark.
    if start and start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] in (b"<", b""):
        page = file.child("")  # It has notes of its own, since the file may be decoded again.
        pieces = utf8_pieces(page)
        first = next(pieces, b"")
        if _MARKUP.match(first) and holds_html_table(html := file.read_all(chain([first], pieces))):
            return web_tables(html, page)
    return iter([Member(file, _read_text)])


def _read_text(file: InputFile) -> list[TextTable]:
    pieces = utf8_pieces(file)
    first = next(pieces, b"")
    first += next(pieces, b"") if b"\n" not in first.strip() else b""
    if _MARKUP.match(first):
        raise file.no_table("files.markup")
    if looks_like_json(first):
        return read_json(first, pieces, file)
    return [read_delimited(chain([first], pieces), file)]


def _chosen(members: list[Member], file: InputFile) -> list[Member]:
    """Those that the sheet setting names. It does not bear on a file that has no sheets."""

    def is_in(member: Member, sheet: str) -> bool:
        return f"/{fold(sheet)}/" in f"/{fold(member.file.member)}/"

    wanted, others = file.options.sheet, file.hints.other_sheets
    members = [each for each in members if not any(is_in(each, other) for other in others)]
    names = [each.file.member for each in members]
    if wanted is None or not any(names):
        return members
    if chosen := [each for each in members if is_in(each, wanted)]:
        return chosen
    raise file.error("files.no_such_sheet", value=wanted, sheets=names, fixes=[set_key("sheet")])


def _read_members(members: list[Member], file: InputFile) -> list[TextTable]:
    """The tables with records. The first gains a note on each member that is passed over."""
    tables: list[TextTable] = []
    no_tables: list[NoTableError] = []
    passed_over = []
    for each, read in members:
        if read is None:
            passed_over.append((each.member, Finding.warning("files.not_a_table")))
            continue
        try:
            with _damage_as_input_error(each):
                tables += read(each)
        except NoTableError as found:
            no_tables.append(found)
            passed_over += [(each.member, f) for f in found.findings if f.code != "files.empty"]
    if not tables:
        raise no_tables[0] if no_tables else file.no_table("files.no_table")
    # A sheet that is no form has been passed over already.
    kept = tables if file.hints.is_form else _with_expected_columns(tables, file.expected)
    narrowest = max(2, 0.6 * max(len(table.columns) for table in kept))
    for error in no_tables:
        if error.record_width >= narrowest:  # The records go on there, without their header.
            raise error
    lacks_columns = Finding.warning("files.lacks_columns")
    passed_over += [(table.member, lacks_columns) for table in tables if table not in kept]
    kept[0].notes.extend(
        Finding.warning("files.sheet_passed_over", member=member, reason=cause.message)
        for member, cause in passed_over
    )
    return kept


def _with_expected_columns(tables: list[TextTable], expected: frozenset[str]) -> list[TextTable]:
    scores = [known_names(table.columns, expected) for table in tables]
    best = tables[scores.index(max(scores))]
    # A table as wide as the best may be the same form, with most of its names changed.
    as_wide = max(4, 0.75 * len(best.columns))
    return [
        table
        for table, score in zip(tables, scores, strict=True)
        if score >= max(scores) / 2 or (score >= 1 and len(table.columns) >= as_wide)
    ]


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
    """The archive, if what it declares is within the limits. Reading never exceeds that."""
    archive = zipfile.ZipFile(file.path or io.BytesIO(file.read_all()))
    entries = archive.infolist()
    if len(entries) > MAX_MEMBERS:
        raise file.error("files.too_many_members", limit=MAX_MEMBERS)
    if any(entry.flag_bits & _ENCRYPTED for entry in entries):
        raise file.error("files.password")
    size, packed = sum(e.file_size for e in entries), sum(e.compress_size for e in entries)
    _check_ratio(size, packed, file)
    return archive


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether the archive is an xlsx, xlsb or ods workbook."""
    names = {name.lower() for name in archive.namelist()}
    return {"content.xml", "mimetype"} <= names or bool(names & _EXCEL_WORKBOOKS)


def _files_in(archive: zipfile.ZipFile, file: InputFile) -> Iterator[InputFile]:
    """The files in the archive, by name, less those that the system left there."""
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
