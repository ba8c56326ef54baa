"""Sets up the driver for a database's URL."""

import sqlite3
from pathlib import Path
from typing import Any
from urllib.parse import quote as percent_encode

from sqlalchemy import Engine, NullPool, create_engine
from sqlalchemy.exc import NoSuchModuleError, SQLAlchemyError

from ...schemas.wording import quote
from .diagnosis import reason_of
from .dialects import ORACLE, SQLITE
from .faults import SourceError
from .url import Target

_SQLITE_BUSY_SECONDS = 10


def engine_for(target: Target, query_seconds: float) -> Engine:
    """An engine with no pool, which has not connected yet."""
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
        if "read_timeout" in options["connect_args"]:  # It must outlast the server's own limit.
            options["connect_args"]["read_timeout"] += round(query_seconds)
    # Native network encryption needs Oracle's own client libraries, which this option loads.
    if dialect is ORACLE and "thick_mode" in url.query:
        options["thick_mode"] = url.query["thick_mode"] not in ("false", "False", "0")
        url = url.difference_update_query(["thick_mode"])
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
        if "libodbc" in what:
            remedy = "Install the system's unixODBC package, and Microsoft's ODBC driver. "
    except (SQLAlchemyError, ValueError, TypeError):
        remedy = "Check what follows the ? in the URL."
        what = f"{target.origin} has an option that the driver cannot use."
        raise SourceError(target.key, what, remedy) from None
    except Exception as error:
        if not options.get("thick_mode"):
            raise
        what = f"Oracle's client libraries cannot be loaded: {reason_of(error, target)}"
        remedy = "Install Oracle Instant Client, and put its folder on the system's library path."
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
