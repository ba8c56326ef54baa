"""Reads a file's tables: picks the members (such as sheets) with records, and checks the rest."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place
from ...schemas.reading import MemberAccount, Status
from ...schemas.study.read_options import ReadOptions
from ...schemas.study.sources import matches_pattern
from .attempts import (
    Attempt,
    holds_a_code,
    look_through,
    looks_like_records,
    refuse_failed_records,
    try_reading,
)
from .find import Origin, SkipList
from .input_file import Hints, InputFile, set_key, skip_edit
from .members import Unpacking, damage_as_input_error, members_of
from .summary_sheet import check_summary
from .table import Member, TextTable, known_names, name_keys

UNREAD_FILE = "files.unread.file"

_NO_HINTS = Hints()


@dataclass
class FileAccount:
    """The status of each member of one file, such as read or skipped. `read_tables` fills it in.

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
        """Each member's account. Complete once the last table's last batch has been read."""
        return [file.account.summary(file.member, status) for file, status in self._entries]

    @property
    def is_document(self) -> bool:
        """Whether the whole file is in a format that cannot be checked, such as PDF."""
        return any(f.code == UNREAD_FILE and not f.place.sheet for f in self.findings)

    def enter(self, file: InputFile, status: Status, findings: Sequence[Finding] = ()) -> None:
        if status not in ("read", "notes", "unread"):
            file.account.clear()
        self._entries.append((file, status))
        self.findings += findings

    def withdraw(self, file: InputFile) -> None:
        """Remove a member's entry and findings, so that it can be entered again."""
        self._entries = [entry for entry in self._entries if entry[0] is not file]
        self.findings[:] = [each for each in self.findings if each.place.sheet != file.member]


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

    If none does, a file named by its exact path gives them all, so that the caller can say what is
    missing. `name` is the file's name in messages. With no `account`, the first table has a note on
    each member that is passed over. Raises `InputError`, here or while the batches are read.
    """
    file = InputFile(name, lambda: path.open("rb"), options, name_keys(expected), hints, path)
    with damage_as_input_error(file):
        reading = _Reading(file, expected, account)
        tables = reading.tables()

    def batches(table: TextTable) -> Iterator[pl.DataFrame]:
        with damage_as_input_error(file.child(table.member)):
            yield from table.batches

    for table in tables:
        yield replace(table, batches=batches(table))
    reading.check_summaries(tables)


class _Reading:
    def __init__(
        self, file: InputFile, expected: Collection[str], account: FileAccount | None
    ) -> None:
        self._file, self._is_judged = file, account is not None
        self._account = account or FileAccount()
        self._unpacking = Unpacking(self._is_skipped, expected)
        self._passed_over: list[Attempt] = []

    def tables(self) -> list[TextTable]:
        members, account = self._members(), self._account
        chosen, left_out = self._by_sheet(members)
        attempts = [try_reading(each) for each in chosen]
        kept = self._with_records([e for e in attempts if self._origin(e.file) is None])
        if not kept and account.origin == "named":
            errors = (each.error for each in attempts if each.error)
            raise next(errors, None) or self._file.no_table("files.no_table")
        for each in attempts:
            if each.table is not None and each.table in kept:
                account.enter(each.file, "read")
                continue
            if self._origin(each.file) is None:
                refuse_failed_records(each, kept)
            if self._is_judged:
                self._judge(each)
                self._passed_over.append(each)
            elif cause := _why_passed_over(each):
                about = {"member": each.file.member, "reason": cause.message}
                kept[0].notes.append(Finding.warning("files.sheet_passed_over", **about))
        for member in left_out if self._is_judged else ():
            self._look_at_other_sheet(member, kept)
        return kept

    def check_summaries(self, tables: Sequence[TextTable]) -> None:
        """Once the records are counted, recheck each unread sheet that states their totals."""
        for each in self._passed_over if self._file.hints.has_study else ():
            is_sheet = each.file.member and self._origin(each.file) is None
            if is_sheet and (differing := check_summary(each.file, tables)) is not None:
                self._account.withdraw(each.file)
                self._judge(each, [f.fixed_by(skip_edit(each.file.member)) for f in differing])

    def _members(self) -> list[Member]:
        """The file's members, without those that the study skips or reads elsewhere."""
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
        """The origin that keeps a member from being read, such as "hidden", or else None."""
        own = self._account.origin
        return self._unpacking.origins.get(file.member) if own in ("named", "found") else own

    def _by_sheet(self, members: list[Member]) -> tuple[list[Member], list[Member]]:
        """Split the members into those that `sheet` names and the rest, if the file has sheets."""
        wanted, origin = self._file.options.sheet, self._account.origin
        names = [each.file.member for each in members if each.read]
        if wanted is None or not any(names):
            return members, []
        if chosen := [each for each in members if _is_in(each, wanted)]:
            return chosen, [each for each in members if not _is_in(each, wanted)]
        # A file in a folder that lacks the sheet is reported as unread. It is an error if another
        # sheet looks like records, since the sheet may have been renamed.
        tried = (try_reading(each._replace(file=each.file.child(""))) for each in members)
        if origin == "named" or (origin == "found" and any(map(self._may_be_records, tried))):
            fixes = [set_key("sheet")]
            raise self._file.error("files.no_such_sheet", value=wanted, sheets=names, fixes=fixes)
        return members, []

    def _with_records(self, attempts: Sequence[Attempt]) -> list[TextTable]:
        tables, file = [each.table for each in attempts if each.table], self._file
        is_named = self._account.origin == "named"
        if not tables or not (is_named or any(map(self._may_be_records, attempts))):
            return []
        # With the form layout, sheets that are not forms already have no table.
        if not file.hints.is_form:
            tables = _with_expected_columns(tables, file.expected)
        return [table for table in tables if self._has_keys(table)] or tables

    def _has_keys(self, table: TextTable) -> bool:
        return set(map(fold, self._account.keys)) <= set(map(fold, table.columns))

    def _may_be_records(self, attempt: Attempt) -> bool:
        """Whether the member has enough of the study's names that a missing one is an error."""
        table, file = attempt.table, self._file
        if table is None or not file.expected:
            return table is not None
        if self._account.keys and self._has_keys(table):
            return True
        hints, names = file.hints, name_keys(table.columns)
        in_grid = any(matches_pattern(name, hints.grid_columns) for name in table.columns)
        known = names & file.expected - hints.ignored
        return len(known) + in_grid > 1 or bool(known & (hints.results | hints.indications))

    def _judge(self, attempt: Attempt, differing: Sequence[Finding] = ()) -> None:
        """Check a member that was not read, and add it to the account with any findings."""
        file, origin, account = attempt.file, self._origin(attempt.file), self._account
        place, name = Place(file.name, sheet=file.member or None), file.member or file.name
        if origin == "beside":
            concern = Finding.concern("files.unread.beside", place, name=file.name)
            found = [concern.fixed_by(skip_edit(file.name))] if looks_like_records(attempt) else []
            account.enter(file, "unread" if found else "skipped", found)
            return
        found, unseen = look_through(attempt)
        rejection = next((each for each in found if each.severity == "error"), None)
        # A format may leave an error in the notes, with a better remedy than the general one.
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
        rejection = rejection or next((e for e in differing if e.severity == "error"), None)
        found = [*differing, *found]
        status: Status = "unread" if found else "notes"
        # A SQLite file gets one concern in all, and not one more for each table.
        account.enter(
            file, status, [rejection] if rejection else [] if account.is_document else found
        )

    def _look_at_other_sheet(self, member: Member, kept: Sequence[TextTable]) -> None:
        """Check a sheet that `sheet` excludes. The same columns or a rejection suggest a slip."""
        file, found = member.file, []
        attempt = try_reading(member) if kept and not self._account.keys else None
        if attempt and (holds_a_code(attempt) or looks_like_records(attempt, kept[0])):
            about = {"sheet": file.options.sheet, "name": file.member}
            place = Place(file.name, sheet=file.member)
            concern = Finding.concern("files.unread.other_sheet", place, **about)
            fixes = Edit("remove", (THIS_TABLE, "sheet")), skip_edit(file.member)
            found = [concern.fixed_by_any(fixes)]
        file.account.clear()
        self._account.enter(file, "unread" if found else "skipped", found)


def _is_in(member: Member, sheet: str) -> bool:
    return f"/{fold(sheet)}/" in f"/{fold(member.file.member)}/"


def _why_passed_over(attempt: Attempt) -> Finding | None:
    if attempt.table:
        return Finding.warning("files.lacks_columns")
    causes = attempt.error.findings if attempt.error else ()
    return next((each for each in causes if each.code != "files.empty"), None)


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
