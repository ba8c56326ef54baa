"""Reads a file's tables: picks the sheets or members with records, and accounts for the others."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place
from ...schemas.reading import MemberAccount, Status
from ...schemas.study.read_options import ReadOptions
from ...schemas.study.sources import matches_pattern
from .find import Origin, SkipList
from .input_file import Hints, InputFile, NoTableError, set_key
from .layouts.leftovers import judge_sheet
from .layouts.plain_table import HEAD_ROWS
from .members import Unpacking, damage_as_input_error, members_of, read_text
from .table import Member, TextTable, known_names, name_key, name_keys

UNREAD_FILE = "files.unread.file"

_NO_HINTS = Hints()
_BETWEEN_NAMES = re.compile(r'[,;|\t^~:¦"\r\n]')
_DATE = re.compile(r"\b\d{1,4}[-/.]\w{1,9}[-/.]\d{2,4}\b")
_SAMPLE = 2**16
# These may hold records of which the cells show nothing.
_ALWAYS_UNREAD = ("files.document", "files.needs_table")


@dataclass
class FileAccount:
    """What became of all that is in one file. `read_tables` fills it in.

    `skip` is matched against the members' names, after the file's. A lookup's table has its `keys`.
    `findings` are about what was not read: a concern where that could hold a rejection, and an
    error where it does. They are not raised, since another source may turn out to read it.
    """

    origin: Origin = "named"
    skip: SkipList = field(default_factory=lambda: SkipList(()))
    keys: Collection[str] = ()
    findings: list[Finding] = field(default_factory=list)
    _entries: list[tuple[InputFile, Status]] = field(default_factory=list)

    @property
    def members(self) -> list[MemberAccount]:
        """Complete once the last batch of the last table has been read."""
        return [file.account.summary(file.member, status) for file, status in self._entries]

    @property
    def is_document(self) -> bool:
        """Whether the whole file is something that cannot be looked into."""
        return any(f.code == UNREAD_FILE and not f.place.sheet for f in self.findings)

    def enter(self, file: InputFile, status: Status, findings: Sequence[Finding] = ()) -> None:
        if status not in ("read", "notes", "unread"):
            file.account.clear()
        self._entries.append((file, status))
        self.findings += findings


class _Attempt(NamedTuple):
    """A member, with its table or else the reason why it has none.

    If it `is_damaged`, nothing can show whether it was meant to hold records.
    """

    file: InputFile
    table: TextTable | None = None
    error: InputError | None = None
    is_damaged: bool = False


def read_tables(
    path: Path,
    options: ReadOptions,
    *,
    expected: Collection[str],
    name: str,
    hints: Hints = _NO_HINTS,
    account: FileAccount | None = None,
) -> Iterator[TextTable]:
    """Each table in the file that looks as if it holds the `expected` columns.

    If none does, a file that was named outright gives them all, so that the caller can say what is
    missing. `name` is the file's name in messages. With no `account`, the first table has a note on
    each member that is passed over. Raises `InputError`, here or while the batches are read.
    """
    file = InputFile(name, lambda: path.open("rb"), options, name_keys(expected), hints, path)
    with damage_as_input_error(file):
        tables = _Reading(file, expected, account).tables()

    def batches(table: TextTable) -> Iterator[pl.DataFrame]:
        with damage_as_input_error(file.child(table.member)):
            yield from table.batches

    for table in tables:
        yield replace(table, batches=batches(table))


def skip_edit(pattern: str) -> Edit:
    """The edit that adds a pattern to `skip`."""
    return Edit("add", (THIS_TABLE, "skip"), pattern)


class _Reading:
    def __init__(
        self, file: InputFile, expected: Collection[str], account: FileAccount | None
    ) -> None:
        self._file, self._is_judged = file, account is not None
        self._account = account or FileAccount()
        self._unpacking = Unpacking(self._is_skipped, expected)

    def tables(self) -> list[TextTable]:
        members, account = self._members(), self._account
        chosen, left_out = self._by_sheet(members)
        attempts = [_attempt(each) for each in chosen]
        kept = self._with_records([e for e in attempts if self._origin(e.file) is None])
        if not kept and account.origin == "named":
            errors = (each.error for each in attempts if each.error)
            raise next(errors, None) or self._file.no_table("files.no_table")
        for each in attempts:
            if each.table is not None and each.table in kept:
                account.enter(each.file, "read")
                continue
            if self._origin(each.file) is None:
                _refuse_failed_records(each, kept)
            if self._is_judged:
                self._judge(each)
            elif cause := _why_passed_over(each):
                about = {"member": each.file.member, "reason": cause.message}
                kept[0].notes.append(Finding.warning("files.sheet_passed_over", **about))
        for member in left_out if self._is_judged else ():
            self._look_at_other_sheet(member, kept)
        return kept

    def _members(self) -> list[Member]:
        """Less those that the study skips, or reads elsewhere."""
        try:
            with damage_as_input_error(self._file):
                members = list(members_of(self._file, self._unpacking))
        except InputError as error:
            if self._account.origin == "named":
                raise
            cause = error.findings[0]
            found = Finding.error("files.cannot_open", cause.place, cause=cause)
            raise InputError(replace(found, fixes=cause.fixes)) from None
        remaining = []
        for each in members:
            if any(_is_in(each, sheet) for sheet in self._file.hints.other_sheets):
                self._account.enter(each.file, "other_table")
            elif self._is_skipped(each.file.member):
                self._account.enter(each.file, "skipped")
            else:
                remaining.append(each)
        return remaining

    def _is_skipped(self, member: str) -> bool:
        return bool(member) and self._account.skip.names(self._file.name, member)

    def _origin(self, file: InputFile) -> Origin | None:
        """Why a member is not to be read, whatever it holds."""
        own = self._account.origin
        return self._unpacking.origins.get(file.member) if own in ("named", "found") else own

    def _by_sheet(self, members: list[Member]) -> tuple[list[Member], list[Member]]:
        """Those that `sheet` names, and the rest. It does not bear on a file with no sheets."""
        wanted, origin = self._file.options.sheet, self._account.origin
        names = [each.file.member for each in members if each.read]
        if wanted is None or not any(names):
            return members, []
        if chosen := [each for each in members if _is_in(each, wanted)]:
            return chosen, [each for each in members if not _is_in(each, wanted)]
        # Without its sheet, a file in a folder is unread, unless the sheet has only been renamed.
        tried = (_attempt(each._replace(file=each.file.child(""))) for each in members)
        if origin == "named" or (origin == "found" and any(map(self._may_be_records, tried))):
            fixes = [set_key("sheet")]
            raise self._file.error("files.no_such_sheet", value=wanted, sheets=names, fixes=fixes)
        return members, []

    def _with_records(self, attempts: Sequence[_Attempt]) -> list[TextTable]:
        tables, file = [each.table for each in attempts if each.table], self._file
        is_named = self._account.origin == "named"
        if not tables or not (is_named or any(map(self._may_be_records, attempts))):
            return []
        # A sheet that is no form has no table.
        if not file.hints.is_form:
            tables = _with_expected_columns(tables, file.expected)
        return [table for table in tables if self._has_keys(table)] or tables

    def _has_keys(self, table: TextTable) -> bool:
        return set(map(fold, self._account.keys)) <= set(map(fold, table.columns))

    def _may_be_records(self, attempt: _Attempt) -> bool:
        """Whether it has enough of the study's names for any that it lacks to be an error."""
        table, file = attempt.table, self._file
        if table is None or not file.expected:
            return table is not None
        if self._account.keys and self._has_keys(table):
            return True
        hints, names = file.hints, name_keys(table.columns)
        in_grid = any(matches_pattern(name, hints.grid_columns) for name in table.columns)
        known = names & file.expected - hints.ignored
        return len(known) + in_grid > 1 or bool(known & (hints.results | hints.indications))

    def _judge(self, attempt: _Attempt) -> None:
        """Enter a member that was not read, with what it may hold."""
        file, origin, account = attempt.file, self._origin(attempt.file), self._account
        place, name = Place(file.name, sheet=file.member or None), file.member or file.name
        if origin == "beside":
            is_alike = attempt.table is not None and _looks_like_records(attempt.table, file)
            concern = Finding.concern("files.unread.beside", place, name=file.name)
            found = [concern.fixed_by(skip_edit(file.name))] if is_alike else []
            account.enter(file, "unread" if found else "skipped", found)
            return
        found, unseen = _look_through(attempt)
        rejection = next((each for each in found if each.severity == "error"), None)
        # A format may know a better remedy than a sheet's, and leaves it among the notes.
        wording = next((each for each in file.notes if each.severity == "error"), None)
        if origin and self._may_be_records(attempt):
            concern = Finding.concern("files.unread.hidden", place, origin=origin, name=name)
            found = [concern.fixed_by(skip_edit(name))]
            wording = replace(concern, code="files.hidden_rejection", severity="error")
        elif unseen:
            concern = Finding.concern(UNREAD_FILE, place, reason=unseen.message, name=name)
            found = [concern.fixed_by(skip_edit(name))]
        if rejection and wording:
            values = {**wording.values, "value": rejection.values["value"]}
            rejection = replace(wording, place=rejection.place, values=values)
        status: Status = "unread" if found else "notes"
        # A SQLite file has one concern, and no more for each table.
        account.enter(
            file, status, [rejection] if rejection else [] if account.is_document else found
        )

    def _look_at_other_sheet(self, member: Member, kept: Sequence[TextTable]) -> None:
        """`sheet` leaves it out. That may be an oversight, if it has the same columns."""
        file, found = member.file, []
        table = _attempt(member).table if kept and not self._account.keys else None
        if table is not None and _looks_like_records(table, file, kept[0]):
            about = {"sheet": file.options.sheet, "name": file.member}
            place = Place(file.name, sheet=file.member)
            concern = Finding.concern("files.unread.other_sheet", place, **about)
            found = [
                concern.fixed_by_any(
                    [Edit("remove", (THIS_TABLE, "sheet")), skip_edit(file.member)]
                )
            ]
        file.account.clear()
        self._account.enter(file, "unread" if found else "skipped", found)


def _attempt(member: Member) -> _Attempt:
    file, read = member
    if read is None:
        return _Attempt(file)
    try:
        with damage_as_input_error(file):
            (table,) = read(file)
    except InputError as error:
        return _Attempt(file, None, error, not (file.account.all_rows or read is read_text))
    return _Attempt(file, table)


def _is_in(member: Member, sheet: str) -> bool:
    return f"/{fold(sheet)}/" in f"/{fold(member.file.member)}/"


def _why_passed_over(attempt: _Attempt) -> Finding | None:
    if attempt.table:
        return Finding.warning("files.lacks_columns")
    causes = attempt.error.findings if attempt.error else ()
    return next((each for each in causes if each.code != "files.empty"), None)


def _look_through(attempt: _Attempt) -> tuple[list[Finding], Finding | None]:
    """What the cells show, and the reason if it may hold more than they show."""
    file, cause = attempt.file, attempt.error.findings[0] if attempt.error else None
    if not (file.account.all_rows or attempt.table):
        return [], None if cause is None or cause.code == "files.empty" else cause
    try:
        with damage_as_input_error(file):
            found = judge_sheet(file, attempt.table)
    except InputError as error:
        is_rejection = error.findings[0].code == "tables.rejection_not_read"
        return (list(error.findings), None) if is_rejection else ([], error.findings[0])
    return found, cause if cause and cause.code in _ALWAYS_UNREAD else None


def _refuse_failed_records(attempt: _Attempt, kept: Sequence[TextTable]) -> None:
    """Raise the error of a member that was meant to hold records. Any other is only judged."""
    file, error = attempt.file, attempt.error
    if error is None or (isinstance(error, NoTableError) and not error.record_width):
        return
    if isinstance(error, NoTableError) and kept:
        # The records may go on there, without their header.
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


def _looks_like_records(table: TextTable, file: InputFile, like: TextTable | None = None) -> bool:
    """Whether it has dates and results, or every mapped column of the table it may be `like`."""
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
