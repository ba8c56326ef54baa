"""Reads the tables and declared foreign keys of a SQLite file, for drafting a study file."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from ...schemas.findings import InputError, Place
from ...schemas.study.sources import Source
from ..expressions import sql_name
from ..files.formats.sqlite import connect_read_only, sqlite_tables
from .layout_groups import ForeignKey, LayoutGroup, TableRef
from .vocabulary import TICKET, field_of, reads_as


def read_sqlite_file(path: Path, name: str, study_folder: Path) -> list[LayoutGroup]:
    """Read each table and view as its own `LayoutGroup`. `name` is the path from `study_folder`."""
    from ..databases import read_database  # SQLAlchemy is slow to import.

    try:
        with closing(connect_read_only(path)) as connection:
            groups = _describe(connection, sqlite_tables(path), name)
    except sqlite3.Error as error:
        raise InputError.of("files.damaged", Place(name), reason=str(error)) from None
    for title, group in groups.items():
        for table in read_database(Source.model_validate(group.database_keys), study_folder):
            group.add(TableRef(name, member=title), table)
    return list(groups.values())


def _describe(
    connection: sqlite3.Connection, tables: list[str], name: str
) -> dict[str, LayoutGroup]:
    def column(query: str, *values: str) -> list[str]:
        return [value for (value,) in connection.execute(query, values)]

    def primary_key(table: str) -> list[str]:
        return column("SELECT name FROM pragma_table_info(?) WHERE pk ORDER BY pk", table)

    def foreign_keys(table: str) -> Iterator[ForeignKey]:
        query = 'SELECT id, "table", "from", "to" FROM pragma_foreign_key_list(?) ORDER BY id, seq'
        rows = connection.execute(query, [table]).fetchall()
        for number, written in dict(row[:2] for row in rows).items():
            own, theirs = zip(*(row[2:] for row in rows if row[0] == number), strict=True)
            # SQLite's names have no case, and a key that names no column means the primary one.
            parent = next((each for each in tables if each.lower() == written.lower()), table)
            names = theirs if all(theirs) else primary_key(parent)
            if parent != table and len(names) == len(own):
                yield ForeignKey(groups[parent], dict(zip(own, names, strict=True)))

    views = column("SELECT name FROM sqlite_master WHERE type = 'view'")
    groups = {
        table: LayoutGroup(database_keys={"path": name, "table": table}, is_view=table in views)
        for table in tables
    }
    declared = {table: list(foreign_keys(table)) for table in tables}
    for table, keys in declared.items():
        for key in keys:
            log = key.parent.database_keys.get("table", "")
            fields = map(field_of, column("SELECT name FROM pragma_table_info(?)", log))
            if not reads_as(log, TICKET):
                groups[table].foreign_keys.append(key)
            elif "serial_number" not in fields and not reads_as(table, TICKET):
                _point_tickets_at(groups[table], table, primary_key(table), key)
    return groups


def _point_tickets_at(
    records: LayoutGroup, table: str, row_key: list[str], key: ForeignKey
) -> None:
    """Reverse a foreign key from records to tickets, by a query with one ticket row per record."""
    log = key.parent
    if row_key:
        on = {f"{table}.{column}": column for column in row_key}
        added = ", ".join(f"r.{sql_name(column)} as {sql_name(new)}" for new, column in on.items())
        same = " and ".join(f"r.{sql_name(a)} = t.{sql_name(b)}" for a, b in key.on.items())
        tables = f"{sql_name(log.database_keys.pop('table'))} t join {sql_name(table)} r"
        log.database_keys["query"] = f"select t.*, {added} from {tables} on {same}"
        log.foreign_keys.append(ForeignKey(records, on))
