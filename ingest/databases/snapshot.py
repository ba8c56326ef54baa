"""One read-only view of a database, in which every query sees the same rows."""

import math
import sqlite3
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from typing import Any, Self, TypeVar

import polars as pl
from sqlalchemy import Connection, inspect
from sqlalchemy.exc import SQLAlchemyError
from sqlglot import exp

from ...schemas.study.read_options import DecimalMark
from .connection import Database, engine_for
from .dialects import CLR, define_sqlite_functions
from .errors import QueryTimeoutError, TransientError, advice_on, setting_error
from .values_to_text import text_column

R = TypeVar("R")
Consumer = Callable[[pl.DataFrame], None]
Batches = Generator[pl.DataFrame, None, None]

_CELLS_AT_ONCE = 200_000
_SQLITE_STEPS_BETWEEN_CHECKS = 100_000


class Snapshot:
    """One transaction. Its errors are ours, never the driver's, and point to the setting `key`."""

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

    def has_table(self, name: str, schema: str | None) -> bool:
        """Whether a table or view has exactly this name."""
        return self._call(self.key, lambda: inspect(self._connection).has_table(name, schema))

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
        """All of a short result."""
        return self._call(key or self.key, lambda: list(self._execute(sql)))

    def stream(self, sql: str, types: Sequence[str], mark: DecimalMark, take: Consumer) -> None:
        """Hand a long result to `take` as text, in batches. `types` are those after the key's."""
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

    def _execute(self, sql: str, **options: bool) -> Any:
        self._start_the_clock()
        # With no parameters, % and :name in the user's query mean nothing to the driver.
        options["no_parameters"] = True
        return self._connection.exec_driver_sql(sql, execution_options=options)

    def _start_the_clock(self) -> None:
        # A little early, so that it has run out when the server's own clock stops a query.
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
        # Raised out here, it does not carry the driver's error, which may hold the password.
        raise fault

    def _fault(self, key: str, error: Exception) -> Exception:
        if self._is_timed_out():
            return QueryTimeoutError(self._minutes)
        reason = self.database.reason_of(error)
        advice = advice_on(error, self.database.dialect, key)
        if advice is None:
            return TransientError(reason)
        code = "databases.cannot_connect" if key == self.database.key else "databases.cannot_read"
        origin = self.database.origin
        return setting_error(code, key, key=key, origin=origin, reason=reason, advice=advice)
