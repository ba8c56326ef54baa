"""Resolves a source's database URL, creates its engine, and masks its password in messages."""

import os
import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote as percent_encode

from sqlalchemy import URL, Engine, NullPool, create_engine, make_url
from sqlalchemy.exc import ArgumentError, NoSuchModuleError, SQLAlchemyError

from ...schemas.findings import Finding
from ...schemas.study.sources import Source
from ...schemas.wording import printable
from ..files import find_files, is_sqlite
from ..files.formats.sqlite import connect_read_only
from .dialects import DIALECTS, ORACLE, SQLITE, Dialect
from .errors import TransientError, driver_error, setting_error

_MAX_REASON_LENGTH = 500
_SECRET_OPTION = re.compile(r"pass|pwd|secret|token", re.IGNORECASE)
_ODBC_PASSWORD = re.compile(r"(?:pwd|password)\s*=\s*(?:\{((?:[^}]|\}\})*)\}|([^;]*))", re.I)


@dataclass(frozen=True)
class Database:
    """A database's URL and dialect.

    `key` is the setting that gave the URL, and `origin` cites it.
    """

    key: str
    origin: Finding
    dialect: Dialect = field(repr=False)
    url: URL = field(repr=False)

    @property
    def identity(self) -> list[object]:
        """The parts of the URL that identify the database. Passwords are left out."""
        url = self.url
        options = {
            name: _ODBC_PASSWORD.sub("", str(value))
            for name, value in url.query.items()
            if not _SECRET_OPTION.search(name)
        }
        return [url.drivername, url.username, url.host, url.port, url.database, options]

    def reason_of(self, error: Exception) -> str:
        """The driver's error message, on one line and with passwords masked."""
        lines = self._masked(str(driver_error(error))).strip().splitlines() or [repr(type(error))]
        # Oracle's driver gives the cause on a later line. Others quote our own SQL there.
        kept = [s for s in lines if not s.startswith("Help:")]
        reason = " ".join(kept) if self.dialect is ORACLE else lines[0]
        return printable(reason[:_MAX_REASON_LENGTH]).rstrip(". ") + "."

    def _masked(self, text: str) -> str:
        secrets = {self.url.password or ""}
        for name, values in self.url.normalized_query.items():
            for value in values:
                secrets |= {value} if _SECRET_OPTION.search(name) else set()
                secrets |= {braced or bare for braced, bare in _ODBC_PASSWORD.findall(value)}
        spellings = {form for each in secrets for form in (each, percent_encode(each, safe=""))}
        for secret in sorted(filter(None, spellings), key=len, reverse=True):
            text = text.replace(secret, "***")
        return text


def find_database(source: Source, folder: Path) -> Database:
    """Resolve a source's database. A file path is relative to `folder`. No error quotes the URL."""
    if source.path is not None:
        return _sqlite_file(source.path, folder)
    if source.url_env:
        key, origin = "url_env", Finding.error("databases.url_env", name=source.url_env)
        text = os.environ.get(source.url_env, "")
    else:
        key, origin = "url_secret", Finding.error("databases.url_secret", name=source.url_secret)
        text = _prefect_secret(str(source.url_secret))
    # Windows' `set NAME="..."` keeps the quotes.
    text = text.strip().strip("\"'")
    url = _parsed(re.sub(r"^postgres(?=[:+])", "postgresql", text))
    if url is None:
        raise setting_error("databases.bad_url", key, origin=origin, is_set=bool(text))
    backend, _, driver = url.drivername.partition("+")
    if backend not in DIALECTS:
        raise setting_error("databases.unsupported", key, origin=origin, known=list(DIALECTS))
    dialect = DIALECTS[backend]
    url = url.set(drivername=f"{backend}+{driver or dialect.driver}")
    return Database(key, origin, dialect, url)


def _sqlite_file(written: str, folder: Path) -> Database:
    found = find_files(folder, written)
    if not found:
        raise setting_error("files.no_match", "path", value=written, folder=folder.resolve())
    if len(found) > 1:
        names = [path.name for path in found]
        raise setting_error("databases.several_files", "path", value=written, names=names)
    if not is_sqlite(found[0]):
        raise setting_error("databases.not_sqlite", "path", value=written)
    url = URL.create(f"sqlite+{SQLITE.driver}", database=str(found[0].absolute()))
    return Database("path", Finding.error("databases.sqlite_file", name=written), SQLITE, url)


def _parsed(text: str) -> URL | None:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        return None
    # After a bare @ in a password, the rest of it would be taken for the host, and looked up.
    split_password = url.password is not None and "@" in text.split(":", 2)[2].partition("@")[2]
    return None if split_password else url


def _prefect_secret(name: str) -> str:
    import httpx
    from prefect.blocks.system import Secret
    from prefect.settings import get_current_settings

    if not get_current_settings().api.url:
        raise setting_error("databases.no_prefect_server", "url_secret")
    try:
        return str(Secret.load(name, _sync=True).get())  # type: ignore[call-arg,union-attr]
    except ValueError:
        return ""
    except (httpx.HTTPError, RuntimeError) as error:
        reason = type(error).__name__
    raise TransientError(Finding.error("databases.secret_unavailable", name=name, reason=reason))


def engine_for(database: Database, query_seconds: float) -> Engine:
    """An engine with no pool, which has not connected yet."""
    dialect, url = database.dialect, database.url
    options: dict[str, Any] = {"poolclass": NullPool}
    if dialect is SQLITE:
        options["creator"] = partial(connect_read_only, _sqlite_path(database))
        url = url.set(query={})
    elif url.get_driver_name() == dialect.driver:
        ours = {key: value for key, value in dialect.connect_args.items() if key not in url.query}
        if "read_timeout" in ours:  # It must outlast the server's own limit.
            ours["read_timeout"] += round(query_seconds)
        options["connect_args"] = ours
    # Native network encryption needs Oracle's own client libraries, which this option loads.
    if dialect is ORACLE and "thick_mode" in url.query:
        options["thick_mode"] = url.query["thick_mode"] not in ("false", "False", "0")
        url = url.difference_update_query(["thick_mode"])
    if dialect.isolation_level:
        options["isolation_level"] = dialect.isolation_level
    key = database.key
    names = {"scheme": url.drivername, "backend": url.get_backend_name(), "driver": dialect.driver}
    try:
        if not url.get_dialect().is_async:
            return create_engine(url, **options)
    except (ImportError, NoSuchModuleError) as error:
        names |= {"reason": str(error), "extra": dialect.extra}
        raise setting_error("databases.no_driver", key, **names) from None
    except (SQLAlchemyError, ValueError, TypeError):
        raise setting_error("databases.bad_url_option", key, origin=database.origin) from None
    except Exception as error:
        if not options.get("thick_mode"):
            raise
        reason = database.reason_of(error)
        raise setting_error("databases.no_oracle_client", key, reason=reason) from None
    raise setting_error("databases.async_driver", key, **names)


def _sqlite_path(database: Database) -> Path:
    path = Path((database.url.database or "").removeprefix("file:")).absolute()
    if not path.is_file():
        raise setting_error("databases.no_sqlite_file", database.key, path=path)
    return path
