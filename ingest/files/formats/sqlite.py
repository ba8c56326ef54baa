"""Opens a SQLite file read-only, and lists and samples its tables.

The samples are used to check unread tables for rejections. `databases` reads the records.
"""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from urllib.parse import quote as percent_encode

from ....schemas.findings import Finding
from ..input_file import InputFile, set_key
from ..table import Member, Row, TextTable

_BUSY_SECONDS = 10
_ROWS_LOOKED_AT = 5_000
_NAMES = "SELECT name FROM sqlite_master WHERE name NOT LIKE 'sqlite!_%' ESCAPE '!'"
_TABLES = f"{_NAMES} AND type IN ('table', 'view') ORDER BY name"


def sqlite_tables(path: Path) -> list[str]:
    """The names of the tables and views. Raises `sqlite3.Error` if the file is damaged."""
    with closing(connect_read_only(path)) as connection:
        return [name for (name,) in connection.execute(_TABLES)]


def database_tables(file: InputFile) -> Iterator[Member]:
    """A member for the file, which raises if read, then one per table, only to be checked.

    Only a source with a `table` or a `query` can read records from a database.
    """
    assert file.path is not None
    tables = sqlite_tables(file.path)

    def refuse(file: InputFile) -> list[TextTable]:
        fixes = (set_key("table", name) for name in tables)
        error = file.no_table("files.needs_table", tables=tables)
        error.findings = (error.findings[0].fixed_by_any(fixes),)
        raise error

    yield Member(file, refuse)
    for name in tables:
        table = file.child(name)
        table.account.all_rows = partial(_rows_of, file.path, name)
        table.notes.append(Finding.error("files.database_rejection", name=file.name, value=None))
        yield Member(table, None)


def _rows_of(path: Path, table: str) -> list[Row]:
    with closing(connect_read_only(path)) as connection:
        return first_rows(connection, table)


def stored_tables(connection: sqlite3.Connection) -> list[str]:
    """The names of the tables that store rows, which excludes views and virtual tables."""
    query = f"{_NAMES} AND type = 'table' AND rootpage > 0 ORDER BY name"
    return [name for (name,) in connection.execute(query)]


def first_rows(connection: sqlite3.Connection, table: str) -> list[Row]:
    """A row of the table's column names, then a sample of its first rows."""
    connection.text_factory = lambda text: text.decode(errors="replace")
    cursor = connection.execute(f"SELECT * FROM {quoted_name(table)} LIMIT {_ROWS_LOOKED_AT}")
    rows = [[name for name, *_ in cursor.description], *cursor]
    texts = (["" if c is None or isinstance(c, bytes) else str(c) for c in row] for row in rows)
    return [Row(line, cells) for line, cells in enumerate(texts)]


def quoted_name(name: str) -> str:
    """A table's name as a quoted SQL identifier."""
    return '"{}"'.format(name.replace('"', '""'))


def connect_read_only(path: Path) -> sqlite3.Connection:
    """A connection that cannot write, and that sees the rows in any -wal file beside `path`."""
    connection = sqlite3.connect(_address(path), timeout=_BUSY_SECONDS, uri=True)
    try:
        connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        connection.close()
        # A write-ahead log needs an index file, which cannot be made in a read-only folder.
        if not error.sqlite_errorname.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY_DIRECTORY")):
            raise
        return _PrivateCopy(path)
    return connection


class _PrivateCopy(sqlite3.Connection):
    """A connection to a copy of a database and its log, which is deleted on closing."""

    def __init__(self, path: Path) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="ndescope-")
        copy, log = Path(self._folder.name, "copy"), Path(f"{path.resolve()}-wal")
        shutil.copyfile(path, copy)
        if log.exists():
            shutil.copyfile(log, f"{copy}-wal")
        super().__init__(_address(copy), uri=True)

    def close(self) -> None:
        super().close()
        self._folder.cleanup()


def _address(path: Path) -> str:
    # Path.as_uri would turn a Windows share's server into a URI host, which SQLite refuses.
    written = path.absolute().as_posix()
    slashed = written if written.startswith("/") else f"/{written}"
    return f"file://{percent_encode(slashed, safe='/:', errors='surrogateescape')}?mode=ro"
