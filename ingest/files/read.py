"""Tells a file's format from its content, and picks the sheets and members that hold records."""

import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from xml.etree.ElementTree import ParseError

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import Finding, InputError
from ...schemas.study.read_options import ReadOptions
from ..limits import DEEPEST_ARCHIVE
from .archives import members, open_zip, unpacked
from .decode import utf8_pieces
from .delimited import read_delimited
from .find import is_table_name
from .header import known_names
from .hints import NO_HINTS, Hints
from .json_records import looks_like_json, read_json
from .origin import NoTableError, Origin, name_keys, set_option
from .parquet import read_parquet
from .sheet_xml import SheetFacts, ods_facts, xlsx_facts
from .table import TextTable
from .web_page import holds_html_table, web_tables

# A sheet or member, and how to read it; None if its name says that it is no table.
Part = tuple[Origin, Callable[[], list[TextTable]] | None]

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_MARKUP = re.compile(
    rb"\s*(?:<(?:\?xml|!doctype|!--|html|table|head|body|meta|style|div|h[1-6]>)|%PDF|MIME-V)", re.I
)
_DAMAGE = (
    *(EOFError, NotImplementedError, ParseError, lzma.LZMAError, zipfile.BadZipFile, zlib.error),
    *(pl.exceptions.PolarsError, pl.exceptions.PanicException),
)


def read_tables(
    path: Path,
    options: ReadOptions,
    *,
    expected: Collection[str],
    name: str,
    hints: Hints = NO_HINTS,
) -> Iterator[TextTable]:
    """Each table in the file that looks as if it holds the `expected` columns.

    If none does, all are given, so that the caller can say what is missing. `name` is the file's
    name in messages. Raises `InputError`, here or while the batches are read.
    """
    origin = Origin(
        name, lambda: path.open("rb"), options, name_keys(expected), path=path, hints=hints
    )
    with _worded(origin):
        tables, passed_over = _tables(_chosen(list(_parts(origin, 0)), origin), origin)
    tables[0].notes.extend(passed_over)
    for table in tables:
        yield replace(table, batches=_guarded(table.batches, replace(origin, member=table.member)))


def _guarded(batches: Iterator[pl.DataFrame], origin: Origin) -> Iterator[pl.DataFrame]:
    with _worded(origin):
        yield from batches


@contextmanager
def _worded(origin: Origin) -> Iterator[None]:
    try:
        yield
    except (OSError, *_DAMAGE) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError.of("files.unreadable", origin.place(), reason=error.strerror) from None
        reason = str(error).partition("\n")[0]
        raise InputError.of("files.damaged", origin.place(), reason=reason) from None


def _parts(origin: Origin, depth: int) -> Iterator[Part]:
    if depth > DEEPEST_ARCHIVE:
        raise InputError.of("files.archive_too_deep", origin.place(), limit=DEEPEST_ARCHIVE)
    with origin.open() as stream:
        start = stream.read(8)
    if inner := unpacked(origin, start):
        yield from _parts(inner, depth + 1)
    elif start.startswith(_ZIP):
        yield from _zip_parts(origin, depth)
    elif start.startswith(_OLD_EXCEL):
        yield from _sheet_parts(origin, None)
    elif start.startswith(b"PAR1\x15"):
        yield origin, lambda: [read_parquet(origin)]
    elif _may_be_markup(start):
        yield from _markup_parts(origin)
    else:
        yield origin, partial(_read_text, origin)


def _may_be_markup(start: bytes) -> bool:
    """By the first character, whatever the encoding and the byte order mark."""
    return start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] in (b"<", b"") and bool(start)


def _markup_parts(origin: Origin) -> Iterator[Part]:
    notes: list[Finding] = []
    pieces = utf8_pieces(origin, notes)
    first = next(pieces, b"")
    if _MARKUP.match(first) and holds_html_table(content := origin.joined(chain([first], pieces))):
        for table, read in web_tables(content, origin, notes):
            yield table, partial(_listed, read)
    else:
        yield origin, partial(_read_text, origin)


def _listed(read: Callable[[], TextTable]) -> list[TextTable]:
    return [read()]


def _zip_parts(origin: Origin, depth: int) -> Iterator[Part]:
    archive = open_zip(origin)
    names = {name.lower() for name in archive.namelist()}
    is_ods = {"content.xml", "mimetype"} <= names
    if not (is_ods or names & {"xl/workbook.xml", "xl/workbook.bin"}):
        for member in members(archive, origin):
            if is_table_name(member.member) or len(names) == 1:
                yield from _parts(member, depth + 1)
            else:
                yield member, None
        return
    with archive:
        origin.check_fits_in_memory(sum(entry.file_size for entry in archive.infolist()))
        try:
            scan = ods_facts if is_ods else xlsx_facts
            facts = None if "xl/workbook.bin" in names else scan(archive, origin)
        except KeyError as error:
            raise zipfile.BadZipFile(f"it lacks {error}") from None
    yield from _sheet_parts(origin, facts)


def _sheet_parts(origin: Origin, facts: dict[str, SheetFacts] | None) -> Iterator[Part]:
    from .workbook import sheets

    for sheet, read in sheets(origin.content(), facts, origin):
        yield sheet, partial(_listed, read)


def _read_text(origin: Origin) -> list[TextTable]:
    notes: list[Finding] = []
    pieces = utf8_pieces(origin, notes)
    first = next(pieces, b"")
    first += next(pieces, b"") if b"\n" not in first.strip() else b""
    if _MARKUP.match(first):
        raise NoTableError.of("files.markup", origin.place())
    if not looks_like_json(first):
        return [read_delimited(chain([first], pieces), origin, notes)]
    tables = read_json(first, pieces, origin)
    return [replace(table, notes=list(notes)) for table in tables]


def _chosen(parts: list[Part], origin: Origin) -> list[Part]:
    """The parts that the sheet setting names. It does not bear on a file that has none."""
    wanted, others = origin.options.sheet, origin.hints.other_sheets
    parts = [part for part in parts if not any(_is_in(part[0].member, o) for o in others)]
    names = [part.member for part, _ in parts]
    if wanted is None or not any(names):
        return parts
    chosen = [part for part in parts if _is_in(part[0].member, wanted)]
    if not chosen:
        missing = Finding.error("files.no_such_sheet", origin.place(), value=wanted, sheets=names)
        raise InputError(missing.fixed_by(set_option("sheet")))
    return chosen


def _is_in(member: str, sheet: str) -> bool:
    return f"/{fold(sheet)}/" in f"/{fold(member)}/"


def _tables(parts: list[Part], origin: Origin) -> tuple[list[TextTable], list[Finding]]:
    """The tables to read, and a note on each part that is left."""
    tables: list[TextTable] = []
    no_tables: list[NoTableError] = []
    notes = []
    for part, read in parts:
        if read is None:
            notes.append(_passed_over(part.member, Finding.warning("files.not_a_table")))
            continue
        try:
            with _worded(part):
                tables.extend(read())
        except NoTableError as error:
            no_tables.append(error)
            if error.findings[0].code != "files.empty":
                notes.append(_passed_over(part.member, error.findings[0]))
    if not tables:
        raise no_tables[0] if no_tables else NoTableError.of("files.no_table", origin.place())
    kept = _with_expected_columns(tables, origin)
    narrowest = max(2, 0.6 * max(len(table.columns) for table in kept))
    for headless in (error for error in no_tables if error.record_width >= narrowest):
        raise headless  # a table goes on there, without its header
    left = (table for table in tables if not any(table is each for each in kept))
    notes += [_passed_over(t.member, Finding.warning("files.lacks_columns")) for t in left]
    return kept, notes


def _passed_over(member: str, cause: Finding) -> Finding:
    return Finding.warning("files.sheet_passed_over", member=member, reason=cause.message)


def _with_expected_columns(tables: list[TextTable], origin: Origin) -> list[TextTable]:
    if origin.hints.is_form:  # A sheet that is no form has been passed over already.
        return tables
    scores = [known_names(table.columns, origin.expected) for table in tables]
    best = tables[scores.index(max(scores))]
    # A table as wide as the best may be the same form, with most of its names changed.
    as_wide = max(4, 0.75 * len(best.columns))
    return [
        table
        for table, score in zip(tables, scores, strict=True)
        if score >= max(scores) / 2 or (score >= 1 and len(table.columns) >= as_wide)
    ]
