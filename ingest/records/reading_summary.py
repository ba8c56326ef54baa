"""Counts the files, sheets and cells that were read or skipped, for a result's `audit.reading`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import get_args

from ...schemas.fields import fold
from ...schemas.manifest import StoredInput, StoredTable
from ...schemas.reading import MemberAccount, Status
from ...schemas.study.sources import matches_pattern
from ...schemas.study.study_file import StudyFile
from ...schemas.tally import MemberRead, Reading
from ..shaping.source_names import SourceNames

_STATUSES = get_args(Status)
# The cells of records, blank ones too, are split by column: mapped, ignored by name, or neither.
_ROLES = ("heading", "mapped", "ignored", "unmapped", "note", "total", "unread")


def summarize_reading(study_file: StudyFile, inputs: Sequence[StoredInput]) -> Reading:
    """Total the files, sheets and cells.

    A file in several sources counts once, with its best status.
    """
    names = {index: SourceNames(study_file, index) for index in {each.source for each in inputs}}
    members: dict[tuple[str, str], MemberRead] = {}
    for each in (member for stored in inputs for member in _members(stored, names[stored.source])):
        other = members.setdefault((each.file, each.member), each)
        if _STATUSES.index(each.status) < _STATUSES.index(other.status):
            members[each.file, each.member] = each
    files: dict[str, str] = {}
    cells: Counter[str] = Counter()
    for each in members.values():
        files[each.file] = min(each.status, files.get(each.file, each.status), key=_STATUSES.index)
        cells.update(each.cells)
    of_files, of_members = Counter(files.values()), Counter(e.status for e in members.values())
    return Reading(
        files={status: of_files[status] for status in _STATUSES},
        members={status: of_members[status] for status in _STATUSES},
        cells={role: cells[role] for role in _ROLES},
        details=tuple(members.values()),
    )


def _members(stored: StoredInput, names: SourceNames) -> Iterator[MemberRead]:
    """Summarize each sheet of an input.

    Databases and formats 1 and 2 have only rows and columns.
    """
    tables: dict[str, list[StoredTable]] = {}
    for table in stored.tables:
        tables.setdefault(table.member, []).append(table)
    accounts = {member: MemberAccount(member=member) for member in tables}
    accounts |= {account.member: account for account in stored.members}
    for member, account in accounts.items():
        own = tables.get(member, [])
        by_column: Counter[str] = Counter()
        for table in own:
            for column in (name for name in table.columns if not name.startswith("__")):
                role = _role(column, names, is_lookup=stored.lookup is not None)
                by_column[role] += 1 if column in table.label_lines else table.rows
        cells = {str(role): count for role, count in account.cells.items() if role != "value"}
        cells |= by_column
        ranges = {str(role): text for role, text in account.ranges.items()}
        rows = sum(table.rows for table in own)
        yield MemberRead(stored.name, member, account.status, rows, cells, ranges)


def _role(column: str, names: SourceNames, *, is_lookup: bool) -> str:
    if (name := fold(column)) in names.unread:
        return "ignored"
    keys = (key for lookup in names.source.lookups for key in lookup.on.values())
    is_key = is_lookup and name in map(fold, keys)
    is_read = name in names.known or is_key or matches_pattern(column, names.source.grid_columns)
    # In the long layout every other column tells the records apart.
    return "mapped" if is_read or names.source.layout == "long" else "unmapped"
