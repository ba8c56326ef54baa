"""Reads a database in one read-only transaction, so that every query sees the same rows.

`Snapshot` holds the transaction and runs SQL. `TableReader` uses it to read one table or query.
"""

import logging
import math
import re
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import polars as pl
from sqlalchemy import Connection, inspect
from sqlalchemy.exc import SQLAlchemyError
from sqlglot import exp

from ...schemas.fields import fold
from ...schemas.findings import Finding, InputError
from ...schemas.study.read_options import DecimalMark
from ...schemas.study.sources import Source
from ...schemas.wording import closest
from ..files import LINE
from ..text_batch import named
from .connection import Database, engine_for, find_database
from .dialects import CLR, POSTGRES, ROWS, SQLITE, define_sqlite_functions
from .errors import (
    QueryTimeoutError,
    TransientError,
    advice_if_it_lasts,
    advice_on,
    error_codes,
    setting_error,
)
from .part_files import PARTITION, RANGE_KEY
from .postgres_locks import REPLACED_TABLES, lock_tables
from .queries import FromClause, Queries, checked_query, table_named, tables_read_by
from .ranges import Binning, Checksums, RangeChecksum, Span, binning_between
from .values_to_text import text_column

R = TypeVar("R")
Consumer = Callable[[pl.DataFrame], None]
Batches = Generator[pl.DataFrame, None, None]

_CELLS_AT_ONCE = 200_000
_SQLITE_STEPS_BETWEEN_CHECKS = 100_000

log = logging.getLogger("ndescope")


class Snapshot:
    """One read-only transaction.

    Driver errors become ndescope errors that cite the setting `key`.
    """

    def __init__(self, database: Database, query_minutes: float) -> None:
        self.database = database
        self.key = "table"
        self._minutes, self._seconds = query_minutes, query_minutes * 60
        self._deadline = math.inf

    def __enter__(self) -> Self:
        self._engine = engine_for(self.database, self._seconds)
        self._connection: Connection = self._call(self.database.key, self._engine.connect)
        self._driver: Any = self._connection.connection.driver_connection
        try:
            self._call(self.database.key, self._begin)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(SQLAlchemyError):  # A broken connection has nothing left to close.
            self._connection.close()

    def lock(self, sources: Sequence[Source]) -> None:
        """In PostgreSQL, lock every table that these sources read. Call this before any query."""
        if self.database.dialect is not POSTGRES:
            return
        names = []
        for source in sources:
            with suppress(InputError):  # It is raised when that source's turn comes.
                names += tables_read_by(source, POSTGRES)
        self._call(self.key, lambda: lock_tables(names, self._attempt))

    def check_no_table_was_replaced(self) -> None:
        """Raise `TransientError` if a table that was read has been replaced since the snapshot.

        That can happen to a table that `lock` missed, such as one that only a function reads.
        """
        if self.database.dialect is not POSTGRES:
            return
        try:
            names = [name for (name,) in self.rows(REPLACED_TABLES)]
        except InputError:
            log.warning("%s", Finding.warning("databases.unchecked", origin=self.database.origin))
            return
        if names:
            advice = Finding.error("databases.reload_apart")
            raise TransientError(Finding.error("databases.replaced", names=names), advice)

    def has_table(self, name: str, schema: str | None) -> bool:
        """Whether a table or view has exactly this name."""
        return self._call(self.key, lambda: inspect(self._connection).has_table(name, schema))

    def table_names(self) -> list[str]:
        """The tables and views of the default schema."""

        def names() -> list[str]:
            inspector = inspect(self._connection)
            return sorted([*inspector.get_table_names(), *inspector.get_view_names()])

        return self._call(self.key, names)

    def columns(self, sql: str) -> list[tuple[str, str]]:
        """The name and type of each of a query's columns."""

        def describe() -> list[tuple[str, str]]:
            with closing(self._execute(sql)) as result:
                return [(column[0], str(column[1])) for column in result.cursor.description or ()]

        described, dialect = self._call(self.key, describe), self.database.dialect
        if dialect.clr_columns is None:
            return described
        asked = dialect.clr_columns.format(exp.Literal.string(sql).sql(dialect.name))
        clr = {name for (name,) in self.rows(asked)}
        return [(name, CLR if name in clr else kind) for name, kind in described]

    def rows(self, sql: str, *, key: str | None = None) -> Sequence[Sequence[Any]]:
        """Run a query with a small result, and return all its rows."""
        return self._call(key or self.key, lambda: list(self._execute(sql)))

    def stream(self, sql: str, types: Sequence[str], mark: DecimalMark, take: Consumer) -> None:
        """Pass a large result to `take` as batches of text.

        `types` omits the first column, the key.
        """
        is_psycopg = self._engine.driver == "psycopg"
        batches = self._copied(sql, types, mark) if is_psycopg else self._fetched(sql, mark)
        with closing(batches):
            while (batch := self._call(self.key, lambda: next(batches, None))) is not None:
                take(batch)
                if self._is_timed_out():
                    raise QueryTimeoutError(self._minutes)

    def _copied(self, sql: str, types: Sequence[str], mark: DecimalMark) -> Batches:
        from .postgres_copy import copied_rows

        self._start_the_clock()
        try:
            yield from copied_rows(self._driver, sql, types, mark, self._is_timed_out)
        except BaseException:
            self._connection.invalidate()  # In the midst of a COPY, it can only be closed.
            raise

    def _fetched(self, sql: str, mark: DecimalMark) -> Batches:
        result = self._execute(sql, stream_results=True)
        try:
            while rows := result.fetchmany(max(_CELLS_AT_ONCE // len(result.keys()), 1)):
                columns = enumerate(zip(*rows, strict=True))
                yield pl.DataFrame(text_column(str(n), values, mark) for n, values in columns)
        finally:
            with suppress(SQLAlchemyError):
                result.close()

    def _begin(self) -> None:
        dialect, milliseconds = self.database.dialect, math.ceil(self._seconds * 1000)
        if isinstance(self._driver, sqlite3.Connection):
            define_sqlite_functions(self._driver)
            self._driver.set_progress_handler(self._is_timed_out, _SQLITE_STEPS_BETWEEN_CHECKS)
        if dialect.query_timer and self._engine.driver == dialect.driver:
            attribute, unit = dialect.query_timer
            setattr(self._driver, attribute, math.ceil(milliseconds / unit))
        for statement in dialect.begin:
            self._execute(statement.format(milliseconds=milliseconds))

    def _attempt(self, sql: str, expected: set[str]) -> str | None:
        try:
            self._execute(sql)
        except SQLAlchemyError as error:
            if found := expected.intersection(error_codes(error, self.database.dialect)):
                return found.pop()
            raise
        return None

    def _execute(self, sql: str, **options: bool) -> Any:
        self._start_the_clock()
        # With no parameters, % and :name in the user's query mean nothing to the driver.
        options["no_parameters"] = True
        return self._connection.exec_driver_sql(sql, execution_options=options)

    def _start_the_clock(self) -> None:
        # Set the deadline a little early, so that it has passed when the server times a query out.
        self._deadline = time.monotonic() + 0.99 * self._seconds

    def _is_timed_out(self) -> bool:
        return time.monotonic() > self._deadline

    def _call(self, key: str, call: Callable[[], R]) -> R:
        """Call the driver, and turn its errors into ours."""
        of_the_driver = self._engine.dialect.loaded_dbapi.Error
        try:
            return call()
        except (SQLAlchemyError, of_the_driver, OSError, ValueError, TypeError) as error:
            fault = self._fault(key, error)
        # Raise outside `except`, so as not to chain the driver's error, which may hold the
        # password.
        raise fault

    def _fault(self, key: str, error: Exception) -> Exception:
        if self._is_timed_out():
            return QueryTimeoutError(self._minutes)
        reason = self.database.reason_of(error)
        advice = advice_on(error, self.database.dialect, key)
        if advice is None:
            return TransientError(reason, advice_if_it_lasts(error, self.database.dialect))
        code = "databases.cannot_connect" if key == self.database.key else "databases.cannot_read"
        origin = self.database.origin
        return setting_error(code, key, key=key, origin=origin, reason=reason, advice=advice)


class TableReader:
    """Reads one table or query. `identity` is all that affects the text read, except the rows."""

    def __init__(self, source: Source, snapshot: Snapshot, rows: FromClause) -> None:
        self.source = source
        self.snapshot = snapshot
        self._dialect = dialect = snapshot.database.dialect
        header = Queries(dialect, rows).header()
        described = snapshot.columns(header)
        self._types = dict(described)
        self._queries = Queries(dialect, rows, self._types)
        self.columns = tuple(name.strip() for name, _ in described)
        self.identity = [snapshot.database.identity, header, described, source.decimal]
        self.checks_every_column = not self._columns_of(dialect.unhashable)
        self._check_names()

    def binning(self) -> Binning | None:
        """How the cursor column divides the rows into ranges. None for a single range."""
        if self.source.cursor is None:
            return None
        cursor = self._cursor_column(self.source.cursor)
        if re.search(self._dialect.times, self._types[cursor]):
            return Binning(cursor)
        ((least, greatest),) = self.snapshot.rows(self._queries.extremes(cursor), key="cursor")
        if greatest is None:
            return None
        if self._dialect is SQLITE and isinstance(greatest, str | bytes):
            return Binning(cursor)
        if binning := binning_between(cursor, least, greatest):
            return binning
        raise setting_error("databases.bad_cursor", "cursor", cursor=cursor, value=str(greatest))

    def checksums(self, binning: Binning | None) -> Checksums:
        """Each range's count and checksum, as the database works them out."""
        rows = self.snapshot.rows(self._queries.checksums(binning))
        return {
            None if key is None else int(key): RangeChecksum(int(count), int(total or 0) % 2**64)
            for key, count, total in sorted(rows, key=lambda row: (row[0] is None, row[0]))
        }

    def fetch(self, binning: Binning | None, spans: Sequence[Span] | None, take: Consumer) -> None:
        """Pass the rows in `spans`, or all rows, to `take` as text, with `RANGE_KEY` first."""
        in_utc = [named(name) + "+00:00" for name in self._columns_of(self._dialect.zoned)]

        def tidy(rows: pl.DataFrame) -> None:
            rows.columns = [RANGE_KEY, *self.columns]
            take(rows.with_columns(pl.col(RANGE_KEY).cast(pl.Int64), *in_utc))

        sql, kinds = self._queries.fetch(binning, spans), list(self._types.values())
        self.snapshot.stream(sql, kinds, self.source.decimal or ".", tidy)

    def _columns_of(self, pattern: str) -> list[str]:
        return [name.strip() for name, kind in self._types.items() if re.search(pattern, kind)]

    def _cursor_column(self, cursor: str) -> str:
        for name in self._types:
            if fold(name) == fold(cursor):
                return name
        choices = {"guess": closest(cursor, self.columns), "columns": self.columns}
        raise setting_error("databases.unknown_cursor", "cursor", value=cursor, **choices)

    def _check_names(self) -> None:
        key = self.snapshot.key
        if not self.columns:
            raise setting_error("databases.no_columns", key, key=key)
        for name, times in Counter(map(fold, self.columns)).items():
            if times > 1 or name in ("", RANGE_KEY, PARTITION, LINE):
                raise setting_error("databases.bad_column_name", key, value=name, twice=times > 1)


@contextmanager
def open_reader(
    source: Source, folder: Path, shared: Snapshot | None = None, others: Sequence[Source] = ()
) -> Iterator[TableReader]:
    """Open a reader on a new snapshot, or on `shared`. A query is checked before connecting.

    A new snapshot also locks the tables of the `others`, the sources that will share it.
    """
    database = find_database(source, folder)
    query = None if source.query is None else checked_query(source.query, database.dialect)
    opened = nullcontext(shared) if shared else Snapshot(database, source.query_minutes)
    with opened as snapshot:
        snapshot.key = "table" if query is None else "query"
        if not shared:
            snapshot.lock([source, *others])
        rows = query or FromClause(_table(str(source.table), snapshot))
        yield TableReader(source, snapshot, rows)
        if not shared:
            snapshot.check_no_table_was_replaced()


def _table(name: str, snapshot: Snapshot) -> exp.Table:
    if snapshot.database.key == "path":
        return _table_in_file(name, snapshot.table_names())
    # Many tools make tables with capitals in PostgreSQL, where SQL would need quotes for them.
    exact, dialect = table_named(name, str), snapshot.database.dialect
    if dialect is POSTGRES and snapshot.has_table(exact.name, exact.db or None):
        return exact
    return table_named(name, dialect.fold)


def _table_in_file(name: str, tables: Sequence[str]) -> exp.Table:
    """Find a table in a SQLite file.

    There are no schemas, so its name may hold a dot or bracket.
    """
    by_name = {fold(each): each for each in tables}
    found = name if name in tables else by_name.get(fold(name))
    if found := found or by_name.get(fold(table_named(name, str).name)):
        return exp.table_(found, quoted=True, alias=exp.to_identifier(ROWS))
    choices = {"guess": closest(name, tables), "tables": tables}
    raise setting_error("databases.no_such_table", "table", value=name, **choices)
