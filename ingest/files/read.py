"""Detects a file's format from its content, and picks the sheets and members that hold records."""

import lzma
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from xml.etree.ElementTree import ParseError

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import Finding
from ...schemas.study.read_options import ReadOptions
from ..limits import DEEPEST_ARCHIVE
from .find import is_table_name
from .formats.archives import decompressed, files_in, is_workbook, open_zip
from .formats.decoding import utf8_pieces
from .formats.delimited import read_delimited
from .formats.json_records import looks_like_json, read_json
from .formats.parquet import read_parquet
from .formats.web_page import holds_html_table, web_tables
from .input_file import Hints, InputFile, NoTableError, set_key
from .table import Member, TextTable, known_names, name_keys

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_MARKUP = re.compile(
    rb"\s*(?:<(?:\?xml|!doctype|!--|html|table|head|body|meta|style|div|h[1-6]>)|%PDF|MIME-V)", re.I
)
_DAMAGE = (
    *(EOFError, NotImplementedError, ParseError, lzma.LZMAError, zipfile.BadZipFile, zlib.error),
    *(pl.exceptions.PolarsError, pl.exceptions.PanicException),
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
        reason = str(error).partition("\n")[0]
        raise file.error("files.damaged", reason=reason) from None


def _members(file: InputFile, depth: int) -> Iterator[Member]:
    """Every sheet, web table and plain file in `file`, which lies `depth` archives deep."""
    if depth > DEEPEST_ARCHIVE:
        raise file.error("files.archive_too_deep", limit=DEEPEST_ARCHIVE)
    with file.open() as stream:
        start = stream.read(8)
    archive = open_zip(file) if start.startswith(_ZIP) else None
    if inner := decompressed(file, start):
        yield from _members(inner, depth + 1)
    elif archive and not is_workbook(archive):
        for each in files_in(archive, file):
            is_table = is_table_name(each.member) or len(archive.filelist) == 1
            yield from _members(each, depth + 1) if is_table else [Member(each, None)]
    elif archive or start.startswith(_OLD_EXCEL):
        from .formats.workbook import sheets

        yield from sheets(file, archive)
    elif start.startswith(b"PAR1\x15"):
        yield Member(file, read_parquet)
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
        except NoTableError as error:
            no_tables.append(error)
            passed_over += [(each.member, f) for f in error.findings if f.code != "files.empty"]
    if not tables:
        raise no_tables[0] if no_tables else file.no_table("files.no_table")
    # A sheet that is no form has been passed over already.
    kept = tables if file.hints.is_form else _with_expected_columns(tables, file.expected)
    narrowest = max(2, 0.6 * max(len(table.columns) for table in kept))
    for headless in (error for error in no_tables if error.record_width >= narrowest):
        raise headless  # A table goes on there, without its header.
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
