"""Checks the SQLite tables that no part of the study reads, in case they hold rejections."""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

from ...schemas.fields import fold
from ...schemas.findings import Finding, InputError, Place
from ...schemas.manifest import StoredInput
from ...schemas.reading import MemberAccount
from ...schemas.rejection_words import is_distinct_code, is_mark, means_reject, speaks_of_rejection
from ...schemas.study.sources import Lookup, Source
from ...schemas.study.study_file import StudyFile, TicketLog
from ..shaping.source_names import SourceNames
from .find import SkipList, find_files
from .formats.sqlite import connect_read_only, first_rows, quoted_name, stored_tables
from .input_file import Hints, skip_edit
from .table import Row, name_key, name_keys

_LIST_OF_CODES = re.compile(r"(?i)(?:code|type|reason|kind|categor|class|criteri|limit)\w*$")
_MAX_ROWS_OF_A_LEGEND = 20


def unread_tables(study_file: StudyFile, index: int) -> list[StoredInput]:
    """Check the tables of a source's SQLite file that the study does not read.

    Returns an input with no tables if any are suspect or skipped. If several sources share the
    file, the first reports on it, and the `skip` of each applies.
    """
    sources, source = study_file.study.sources, study_file.study.sources[index]
    path = _file_of(source, study_file)
    sharing = [each for each in sources if path and _file_of(each, study_file) == path]
    if path is None or sharing[0] is not source:
        return []
    name, skip = str(source.path), SkipList(p for each in sharing for p in each.skip)
    hints, members, findings = SourceNames(study_file, index).hints, [], []
    try:
        with closing(connect_read_only(path)) as connection:
            read = _tables_read(connection, list(_queries(study_file, path)))
            for table in (e for e in stored_tables(connection) if e.lower() not in read):
                if skip.names(name, table):
                    members.append(MemberAccount(member=table, status="skipped"))
                elif sign := _sign_of_rejections(table, first_rows(connection, table), hints):
                    place = Place(name, sheet=table)
                    concern = Finding.concern("files.unread.table", place, name=table, **sign)
                    findings.append(concern.fixed_by(skip_edit(table)))
                    members.append(MemberAccount(member=table, status="unread"))
    except sqlite3.Error as error:
        raise InputError.of("files.damaged", Place(name), reason=str(error)) from None
    stored = StoredInput(source=index, name=name, sha256="", read_with="", tables=())
    account = {"members": tuple(members), "findings": tuple(findings)}
    return [stored.model_copy(update=account)] if members else []


def _file_of(table: Source | Lookup | TicketLog, study_file: StudyFile) -> Path | None:
    found = (
        find_files(study_file.path.parent, table.path) if table.is_database and table.path else []
    )
    return found[0].resolve() if found else None


def _queries(study_file: StudyFile, path: Path) -> Iterator[str]:
    """Every SQL query that the study runs on this file."""
    owners: list[Source | TicketLog] = [*study_file.study.sources, *study_file.study.rulings]
    for owner in owners:
        for table in (owner, *owner.lookups):
            origin = table if table.path or table.url_env else owner
            if table.is_database and _file_of(origin, study_file) == path:
                name = str(table.table).removeprefix("main.")
                yield table.query or f"SELECT * FROM {quoted_name(name)}"


def _tables_read(connection: sqlite3.Connection, queries: Sequence[str]) -> set[str]:
    """The tables that the queries read, even through views. The queries are compiled, not run."""
    read: set[str] = set()

    def note(action: int, table: str | None, *_: str | None) -> int:
        if action == sqlite3.SQLITE_READ and table:
            read.add(table.lower())
        return sqlite3.SQLITE_OK

    connection.set_authorizer(note)
    for query in queries:
        with suppress(sqlite3.Error):  # The step that runs it says what is wrong.
            connection.execute(f"EXPLAIN {query}").close()
    connection.set_authorizer(None)
    return read


def _sign_of_rejections(table: str, rows: Sequence[Row], hints: Hints) -> dict[str, str] | None:
    """Evidence that a table holds rejections: a value, its columns or its name.

    Most of a plant's tables are full of ids and numbers, so those alone are not evidence.
    """
    (_, names), *body = rows
    keys, calls = name_keys(names), hints.results | hints.indications
    columns = dict(zip(names, zip(*(row.cells for row in body), strict=True), strict=False))
    if not body or _is_legend(keys, list(columns.values()), hints):
        return None
    for name, cells in columns.items():
        is_marked = means_reject(name)
        for text in dict.fromkeys(cells):
            is_code = fold(text) in hints.rejection_codes
            is_code = is_code and (is_distinct_code(fold(text)) or name_key(name) in hints.results)
            if is_code or (is_marked and text and is_mark(text)):
                return {"sign": "value", "column": name, "value": text}
    if keys & calls and keys & (hints.identities | hints.features | hints.dates):
        return {"sign": "columns", "column": "", "value": ""}
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", table)
    if any(map(speaks_of_rejection, words)) and not _LIST_OF_CODES.search(table):
        return {"sign": "name", "column": "", "value": ""}
    return None


def _is_legend(keys: frozenset[str], columns: Sequence[Sequence[str]], hints: Hints) -> bool:
    """Whether a table is a legend: it lists each code once, with no ids or dates beside it."""
    is_linked = any(re.search(r".id$", key) for key in keys - {"resultid", "codeid"})
    if is_linked or keys & (hints.identities | hints.features | hints.dates):
        return False
    folded = (set(map(fold, cells)) for cells in columns if len(cells) <= _MAX_ROWS_OF_A_LEGEND)
    passes = hints.codes - hints.rejection_codes
    return any(
        len(e) == len(columns[0]) and e & passes and e & hints.rejection_codes for e in folded
    )
