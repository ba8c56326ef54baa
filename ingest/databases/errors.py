"""Sorts the faults of a database into bad settings, which stop the run, and transient ones."""

import logging
import re
import time
from collections.abc import Callable
from typing import Any, TypeVar

from sqlalchemy.exc import DBAPIError

from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place
from .dialects import POSTGRES, Dialect

R = TypeVar("R")

RETRY_WAITS_SECONDS: tuple[float, ...] = (1, 4, 15)

# By dialect, the driver's codes for transient faults. Each is tried on every line of the error.
_TRANSIENT = {
    "postgres": r"^(08|40|53|57|58|72)\w{3}$|^55P03$|^25P03$",
    "sqlite": r"^SQLITE_(BUSY|LOCKED|IOERR|PROTOCOL)",
    "mysql": r"^(1040|1053|1205|1213|1317|1412|1927|2002|2003|2006|2013|2055|4031)$",
    "tsql": r"^(08\w{3}|40001|HYT0[01]|1205|3961)$|^\(20009,|\((3961|40197|40501|40613)\)",
    "oracle": (
        r"^DPY-(4011|600[05])|^ORA-(010(33|89)|01466|01555|031(13|14|35)|12(170|5(16|19|20|28|41)))"
    ),
}
# Faults that no retry mends, though their code may be that of a network fault, with their advice.
_PERMANENT = {
    "mysql": {r"CERTIFICATE_VERIFY_FAILED": "databases.mysql_certificate"},
    "tsql": {
        r"(?i)certificate|target principal name": "databases.odbc_certificate",
        r"(?i)unsupported protocol|common algorithm": "databases.odbc_tls",
        r"^IM002$|Can't open lib": "databases.odbc_driver",
        r"Invalid value specified for connection string attribute": "databases.check_url",
        r"(?i)snapshot isolation.*not allowed": "databases.snapshot_isolation",
    },
    "oracle": {
        r"DPY-600[13]|ORA-125(05|14)|DPY-40(00|26|27)|ORA-12154": "databases.oracle_service",
        r"DPY-30(01|10|12|15)|ORA-12660": "databases.oracle_thick_mode",
        r"DPY-3022": "databases.oracle_time_zone",
        r"DPY-600[26]|CERTIFICATE_VERIFY_FAILED|ORA-290(02|03|24)": "databases.oracle_certificate",
        # DPY-6005 only says that connecting failed. Its next line says why.
        r"DPY-6005.*\n(DPY-[23]|ORA-(01017|28))": "databases.check_url",
    },
}
# PostgreSQL's driver has no code for a failed login, only these words.
_REFUSED_LOGIN = re.compile(
    r"authentication|password|pg_hba|(role|database) .* does not exist|permission denied"
    r"|not permitted to log in|invalid .*(option|value)|certificate|SSL was required"
)
# The keys that say what to read. A fault of the URL is mended outside the study file.
_ADVICE_ON_KEY = {
    "path": "databases.check_file",
    "table": "databases.check_table",
    "query": "databases.check_query",
    "cursor": "databases.check_cursor",
}

log = logging.getLogger("ndescope")


class TransientError(Exception):
    """A fault that may be gone in a moment: a dropped connection, a restart, a lock."""


class QueryTimeoutError(Exception):
    """A query ran out of its minutes. Trying again would only hold the database longer."""


def setting_error(code: str, key: str, /, **values: Any) -> InputError:
    """A fault of one key of the source, which the caller places. A `guess` is offered for it."""
    found = Finding.error(code, Place(key=(key,)), **values)
    edit = Edit("set", (THIS_TABLE, key), values.get("guess"))
    return InputError(found.fixed_by(edit) if key in _ADVICE_ON_KEY else found)


def with_retries(name: str, read: Callable[[], R]) -> R:
    """Call `read` until it gets through. Each call starts afresh, so no two snapshots are mixed."""
    for tries, wait in enumerate((*RETRY_WAITS_SECONDS, None), start=1):
        try:
            return read()
        except QueryTimeoutError as error:
            failure = InputError.of("databases.timed_out", name=name, minutes=error.args[0])
            break
        except TransientError as error:
            failure = InputError.of("databases.gave_up", name=name, tries=tries, reason=str(error))
            if wait is not None:
                log.warning("%s: %s Trying again in %g s.", name, str(error), wait)
                time.sleep(wait)
    raise ConnectionError(str(failure))


def advice_on(error: Exception, dialect: Dialect, key: str) -> Finding | None:
    """What to do about a driver's error that is about `key`. None if it is transient."""
    cause = driver_error(error)
    codes = [getattr(cause, each, None) for each in ("sqlstate", "pgcode", "sqlite_errorname")]
    signs = [str(sign) for sign in (*codes, *cause.args) if sign]

    def shows(pattern: str) -> bool:
        return any(re.search(pattern, sign, re.MULTILINE) for sign in signs)

    for pattern, advice in _PERMANENT.get(dialect.name, {}).items():
        if shows(pattern):
            return Finding.error(advice)
    if dialect is POSTGRES and not any(codes):
        is_network = type(cause).__name__ in ("OperationalError", "ConnectionTimeout")
        is_transient = is_network and not _REFUSED_LOGIN.search(str(cause))
    else:
        is_dropped = getattr(error, "connection_invalidated", False)
        is_transient = is_dropped or shows(_TRANSIENT[dialect.name])
    if is_transient or isinstance(error, OSError):
        return None
    return Finding.error(_ADVICE_ON_KEY.get(key, "databases.check_url"))


def driver_error(error: Exception) -> BaseException:
    """The error without SQLAlchemy's wrapping."""
    return (error.orig if isinstance(error, DBAPIError) else None) or error
