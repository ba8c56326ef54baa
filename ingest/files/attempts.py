"""Tries to read a member of a file, such as a sheet, and checks unread members for records.

`read` uses this so that a member with records or rejections is never skipped silently.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ...schemas.fields import fold
from ...schemas.findings import Finding, InputError
from .input_file import InputFile, NoTableError
from .layouts.header import HEAD_ROWS
from .layouts.leftovers import judge_sheet
from .members import damage_as_input_error, read_text
from .table import Member, TextTable, known_names, name_key, name_keys, text_pattern

_BETWEEN_NAMES = re.compile(r'[,;|\t^~:¦"\r\n]')
_DATE = re.compile(r"\b\d{1,4}[-/.]\w{1,9}[-/.]\d{2,4}\b")
_SAMPLE = 2**16
# Members with these errors may hold records that a scan of their cells cannot reveal.
_ALWAYS_UNREAD = ("files.document", "files.needs_table")
_NOT_DECODED = Finding.warning("files.not_decoded")


class Attempt(NamedTuple):
    """The result of trying to read one member: its table, or the error that prevented it.

    If `is_damaged` is set, there is no way to tell whether the member was meant to hold records.
    """

    file: InputFile
    table: TextTable | None = None
    error: InputError | None = None
    is_damaged: bool = False


def try_reading(member: Member) -> Attempt:
    """Read a member as far as its header. The records are read lazily, with the batches."""
    file, read = member
    if read is None:
        return Attempt(file)
    try:
        with damage_as_input_error(file):
            (table,) = read(file)
    except InputError as error:
        return Attempt(file, None, error, not (file.account.all_rows or read is read_text))
    return Attempt(file, table)


def look_through(attempt: Attempt) -> tuple[list[Finding], Finding | None]:
    """Scan an unread member for rejections.

    Returns the findings, and a reason if the member may hold more than the scan can see.
    """
    file, cause = attempt.file, attempt.error.findings[0] if attempt.error else None
    if not (file.account.all_rows or attempt.table):
        if cause is None or cause.code == "files.empty":
            return [], None
        return [], cause if isinstance(attempt.error, NoTableError) else _NOT_DECODED
    try:
        with damage_as_input_error(file):
            found = judge_sheet(file, attempt.table)
    except InputError as error:
        is_rejection = error.findings[0].code == "tables.rejection_not_read"
        return (list(error.findings), None) if is_rejection else ([], _NOT_DECODED)
    if cause and cause.code in _ALWAYS_UNREAD:
        return found, cause
    return found, None if found else _rows_of_figures(file)


def _rows_of_figures(file: InputFile) -> Finding | None:
    """A warning if lines of numbers look like records, which the cell checks would miss.

    Fixed-width text has no cells to check, and a lone record has no similar row to compare with.
    """
    shapes = Counter[tuple[str, ...]]()
    for row in islice(file.account.all_rows() if file.account.all_rows else (), HEAD_ROWS):
        text = " ".join(row.cells)
        words = [word for word in re.split(r"[\s,;|]+", _DATE.sub("", text)) if word]
        figures = sum(word.replace(".", "", 1).isdecimal() for word in words)
        if ": " in f"{text} " or len(words) > 3 * figures + 2:
            continue
        shape = tuple(map(text_pattern, words))
        shapes[shape] += len(row.texts()) == 1 and figures > 1
        if (figures > 1 and _DATE.search(text)) or shapes[shape] > 2:
            return Finding.warning("files.has_figures", line=row.line, value=" ".join(text.split()))
    return None


def holds_a_code(attempt: Attempt) -> bool:
    """Whether a cell holds a rejection code. Counts are ignored: they may be a mere summary."""
    codes = attempt.file.hints.rejection_codes
    found = look_through(attempt)[0] if attempt.file.account.all_rows else ()
    return any(f.severity == "error" and fold(f.values["value"]) in codes for f in found)


def refuse_failed_records(attempt: Attempt, kept: Sequence[TextTable]) -> None:
    """Re-raise a member's read error if the member seems meant to hold records."""
    file, error = attempt.file, attempt.error
    if error is None or (isinstance(error, NoTableError) and not error.record_width):
        return
    if isinstance(error, NoTableError) and kept:
        # The member may continue another table's records, without a header.
        if error.record_width >= max(2, 0.6 * max(len(table.columns) for table in kept)):
            raise error
        return
    start = _first_text(file) if file.expected and not attempt.is_damaged else None
    if start is None or known_names(_BETWEEN_NAMES.split(start), file.expected) > 1:
        raise error
    if isinstance(error, NoTableError) and _DATE.search(start):
        raise error


def _first_text(file: InputFile) -> str:
    with suppress(InputError):
        if file.account.all_rows:
            return "\n".join("\t".join(r.cells) for r in islice(file.account.all_rows(), HEAD_ROWS))
    with file.open() as stream:
        return stream.read(_SAMPLE).replace(b"\0", b"").decode(errors="replace")


def looks_like_records(attempt: Attempt, like: TextTable | None = None) -> bool:
    """Whether the member has dates and results, or every mapped column of the table `like`."""
    file, table = attempt.file, attempt.table
    if table is None:
        return False
    hints, names = file.hints, name_keys(table.columns)
    results = [c for c in table.columns if name_key(c) in hints.results | hints.indications]
    mapped = name_keys(like.columns) & file.expected - hints.ignored if like else frozenset()
    has_dates = not names.isdisjoint(hints.dates)
    has_results = bool(results) or known_names(names, file.expected - hints.ignored) > 2
    if not ((has_dates and has_results) or (len(mapped) > 1 and mapped <= names)):
        return False
    try:
        with damage_as_input_error(file):
            first = next(filter(len, table.batches), None)
    except InputError:
        return True
    # A template has no rows, or no results in them.
    is_blank = first is not None and all(first[c].is_null().all() for c in results)
    return first is not None and not (is_blank and hints.results & names)
