"""One read-only view of a database, in which every query sees the same rows."""

import re
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote as percent_encode

from sqlalchemy import Connection, Engine, NullPool, create_engine, inspect
from sqlalchemy.exc import DBAPIError, NoSuchModuleError, SQLAlchemyError

from ...schemas.errors import printable, quote
from .dialects import POSTGRES, SQLITE
from .faults import PassingError, SourceError
from .sqlite import lend_functions
from .url import Target

R = TypeVar("R")

_CELLS_AT_ONCE = 100_000
_SQLITE_BUSY_SECONDS = 10
_LONGEST_REASON = 400
# PostgreSQL's driver has no code for a failed login, only these words.
_REFUSED_LOGIN = re.compile(
    r"authentication|password|pg_hba|(role|database) .* does not exist|permission denied"
    r"|not permitted to log in|invalid .*(option|value)|certificate|SSL was required"
)
_REMEDIES = {
    "url_env": "Check the URL's user, password, database and options.",
    "url_secret": "Check the URL's user, password, database and options.",
    "table": "Check the name and its schema, and that this user may SELECT from it.",
    "query": "Try the query in the database's own client, as the same user.",
    "cursor": "The cursor must be a column of times or numbers.",
}


class Snapshot:
    """Raises only `SourceError` and `PassingError`. `key` is the setting that a fault points to."""

    def __init__(self, target: Target, key: str) -> None:
        self._target = target
        self._key = key

    def __enter__(self) -> Self:
        engine = _engine(self._target)
        self._connection: Connection = self._guarded(self._target.key, engine.connect)
        try:
            self._guarded(self._target.key, self._begin)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(SQLAlchemyError):  # A broken connection has nothing left to close.
            self._connection.close()

    def has_table(self, name: str, schema: str | None) -> bool:
        """Whether a table or view has exactly this name."""
        return self._guarded(self._key, lambda: inspect(self._connection).has_table(name, schema))

    def columns(self, sql: str) -> list[tuple[str, str]]:
        """The name and type of each of a query's columns."""

        def describe() -> list[tuple[str, str]]:
            with closing(self._execute(sql)) as result:
                return [(column[0], str(column[1])) for column in result.cursor.description or ()]

        return self._guarded(self._key, describe)

    def rows(self, sql: str, *, key: str | None = None) -> Sequence[Sequence[Any]]:
        """All of a short result."""
        return self._guarded(key or self._key, lambda: list(self._execute(sql)))

    def stream(self, sql: str, take: Callable[[list[tuple[Any, ...]]], None]) -> None:
        """Hand a long result to `take`, as the columns of a few rows at a time."""
        result = self._guarded(self._key, lambda: self._execute(sql, stream_results=True))
        size = max(_CELLS_AT_ONCE // len(result.keys()), 1)
        try:
            while rows := self._guarded(self._key, lambda: result.fetchmany(size)):
                take(list(zip(*rows, strict=True)))
        finally:
            with suppress(SQLAlchemyError):
                result.close()

    def _begin(self) -> None:
        driver_connection = self._connection.connection.driver_connection
        if isinstance(driver_connection, sqlite3.Connection):
            lend_functions(driver_connection)
        for statement in self._target.dialect.begin:
            self._execute(statement)

    def _execute(self, sql: str, **options: bool) -> Any:
        # With no parameters, % and :name in the user's query mean nothing to the driver.
        options["no_parameters"] = True
        return self._connection.exec_driver_sql(sql, execution_options=options)

    def _guarded(self, key: str, call: Callable[[], R]) -> R:
        try:
            return call()
        except (SQLAlchemyError, OSError, ValueError, TypeError) as error:
            fault = self._fault(key, error)
        # Raised out here, it does not carry the driver's error, which may hold the password.
        raise fault

    def _fault(self, key: str, error: Exception) -> Exception:
        cause = (error.orig if isinstance(error, DBAPIError) else None) or error
        reason = _first_sentence(self._target.without_secrets(str(cause)))
        if isinstance(error, OSError) or self._may_pass(error, cause):
            return PassingError(reason)
        if "snapshot isolation" in reason.lower():
            remedy = "Ask for: ALTER DATABASE CURRENT SET ALLOW_SNAPSHOT_ISOLATION ON"
        else:
            remedy = _REMEDIES[key]
        what = f"{self._target.origin} cannot be used" if key == self._target.key else ""
        return SourceError(key, f"{what or f'the {key} cannot be read'}: {reason}", remedy)

    def _may_pass(self, error: Exception, cause: BaseException) -> bool:
        if not isinstance(error, DBAPIError):
            return False
        codes = [getattr(cause, name, None) for name in ("sqlstate", "pgcode", "sqlite_errorname")]
        if self._target.dialect is POSTGRES and not any(codes):
            is_network = type(cause).__name__ in ("OperationalError", "ConnectionTimeout")
            return is_network and not _REFUSED_LOGIN.search(str(cause))
        signs = [str(sign) for sign in (*codes, *cause.args) if sign]
        passing = self._target.dialect.passing
        return error.connection_invalidated or any(re.search(passing, sign) for sign in signs)


def _engine(target: Target) -> Engine:
    dialect, url = target.dialect, target.url
    options: dict[str, Any] = {"poolclass": NullPool}
    if dialect is SQLITE:
        address = _read_only_address(target)
        options["creator"] = lambda: sqlite3.connect(
            address, timeout=_SQLITE_BUSY_SECONDS, uri=True
        )
        url = url.set(query={})
    elif url.get_driver_name() == dialect.driver:
        options["connect_args"] = {k: v for k, v in dialect.patience.items() if k not in url.query}
    if dialect.isolation_level:
        options["isolation_level"] = dialect.isolation_level
    what = f"the driver for {url.drivername} is not installed"
    remedy = f'Run: pip install "ndescope[{dialect.extra}]". ' if dialect.extra else ""
    try:
        if not url.get_dialect().is_async:
            return create_engine(url, **options)
        what = f"{url.drivername} is an asynchronous driver, which cannot be used"
    except (ImportError, NoSuchModuleError) as error:
        what += f" ({error})"
    except (SQLAlchemyError, ValueError, TypeError):
        remedy = "Check what follows the ? in the URL."
        what = f"{target.origin} has an option that the driver cannot use."
        raise SourceError(target.key, what, remedy) from None
    remedy += f"Start the URL with {url.get_backend_name()}:// to use {dialect.driver}."
    raise SourceError(target.key, f"{what}.", remedy)


def _read_only_address(target: Target) -> str:
    path = Path((target.url.database or "").removeprefix("file:")).absolute()
    if not path.is_file():
        remedy = "Write sqlite:/// and then the full path, as in sqlite:///C:/data/plant.db."
        raise SourceError(target.key, f"there is no SQLite file at {quote(path)}.", remedy)
    # Path.as_uri would make a host of a Windows share's server, and SQLite refuses hosts.
    slashed = path.as_posix() if path.as_posix().startswith("/") else f"/{path.as_posix()}"
    return f"file://{percent_encode(slashed, safe='/:')}?mode=ro"


def _first_sentence(message: str) -> str:
    """Later lines quote our own SQL, which the user did not write."""
    line = message.strip().partition("\n")[0][:_LONGEST_REASON]
    return printable(line).rstrip(". ") + "."
