"""Classifies database errors as bad settings, which stop the run, or transient, which retry.

Errors are classified by code, since a message may quote any name. The message is searched only for
a failure to connect, where a network outage and a refused login may have the same code, or none.
"""

import logging
import re
import time
from collections.abc import Callable
from typing import Any, TypeVar

from sqlalchemy.exc import DBAPIError

from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place
from .dialects import MYSQL, ORACLE, POSTGRES, SQL_SERVER, Dialect

R = TypeVar("R")

RETRY_WAITS_SECONDS: tuple[float, ...] = (1, 4, 15)

# Each pattern of codes must match one whole code.
_TRANSIENT = {
    "postgres": r"(08|40|53|57|58|72)\w{3}|55P03|25P03",
    "sqlite": r"SQLITE_(BUSY|LOCKED|IOERR|PROTOCOL)\w*",
    "mysql": r"1040|1053|1205|1213|1317|1412|1927|2002|2003|2006|2013|2055|4031",
    "tsql": (
        r"08\w{3}|40001|HYT0[01]|922|927|976|983|1205|1222|3961|6005|18401|20009"
        r"|40197|40501|40613"
    ),
    "oracle": (
        r"DPY-(4011|600[05])|ORA-(000(18|20|54|60)|010(33|34|89|90|92)|01109|01466|01555"
        r"|031(13|14|35)|08103|12170|125(16|18|19|20|21|26|27|28|37|41|43|47|60|71)|27101)"
    ),
}
# A listener forgets a service while its database restarts, so a wrong name looks the same.
_UNKNOWN_SERVICE = r"DPY-600[13]|ORA-125(05|14)"
# Errors that a retry cannot fix, even if they come with a network error's code.
_PERMANENT = {
    "mysql": {r"2026": "databases.mysql_certificate"},
    "tsql": {r"IM00[23]": "databases.odbc_driver", r"3952": "databases.snapshot_isolation"},
    "oracle": {
        r"DPY-40(00|26|27)|ORA-12154": "databases.oracle_service",
        r"DPY-30(01|10|12|15)|ORA-12660": "databases.oracle_thick_mode",
        r"DPY-3022": "databases.oracle_time_zone",
        r"DPY-600[26]|ORA-290(02|03|24)": "databases.oracle_certificate",
    },
}
# For each dialect: the ambiguous codes of a failed connection, and the patterns in the message that
# show a permanent cause.
_REFUSED = {
    "postgres": (
        r"",
        {
            r"authentication|password|pg_hba|(role|database) +does not exist|permission denied"
            r"|not permitted to log in|invalid .*(option|value)|certificate"
            r"|SSL was required": "databases.check_url"
        },
    ),
    "mysql": (r"2003", {r"CERTIFICATE_VERIFY_FAILED": "databases.mysql_certificate"}),
    "tsql": (
        r"08001|08S01|01000",
        {
            r"(?i)SSL Provider.*(certificate|target principal name)": "databases.odbc_certificate",
            r"(?i)SSL Provider.*(unsupported protocol|common algorithm)": "databases.odbc_tls",
            r"Can't open lib": "databases.odbc_driver",
            r"Invalid value specified for connection string attribute": "databases.check_url",
        },
    ),
    "oracle": (
        r"DPY-6005",
        {
            r"CERTIFICATE_VERIFY_FAILED": "databases.oracle_certificate",
            r"(?m)^(DPY-[23]|ORA-(01017|28))": "databases.check_url",
        },
    ),
}
_QUOTED_NAME = re.compile(r""""[^"\n]*"|(?<!\w)'[^'\n]*'""")
# Oracle starts each line with its code, and the thin driver adds the listener's in brackets.
_ORACLE_CODE = re.compile(r"(?m)(?:^|\(Similar to )((?:ORA|DPY|DPI)-\d+)(?::|\)$)")
# pyodbc ends each of an error's records with its native number.
_NATIVE_NUMBER = re.compile(r" \((\d+)\)(?= \(SQL\w+\)|; \[\w{5}\] |$)")
# Advice for each study key that says what to read. A bad URL is fixed outside the study file.
_ADVICE_ON_KEY = {
    "path": "databases.check_file",
    "table": "databases.check_table",
    "query": "databases.check_query",
    "cursor": "databases.check_cursor",
}

log = logging.getLogger("ndescope")


class TransientError(Exception):
    """An error that a retry may fix, such as a dropped connection, a restart or a lock.

    `advice` tells the user what to do if every retry fails.
    """

    def __init__(self, reason: Finding | str, advice: Finding | None = None) -> None:
        super().__init__(reason)
        self.advice = advice


class QueryTimeoutError(Exception):
    """A query exceeded `query_minutes`. It is not retried, as that would only add load."""


def setting_error(code: str, key: str, /, **values: Any) -> InputError:
    """An error in one key of a source.

    The caller adds its line. A `guess` is offered as the fix.
    """
    found = Finding.error(code, Place(key=(key,)), **values)
    edit = Edit("set", (THIS_TABLE, key), values.get("guess"))
    return InputError(found.fixed_by(edit) if key in _ADVICE_ON_KEY else found)


def with_retries(name: str, read: Callable[[], R]) -> R:
    """Call `read`, retrying transient errors.

    Each try starts afresh, so snapshots are never mixed.
    """
    for tries, wait in enumerate((*RETRY_WAITS_SECONDS, None), start=1):
        try:
            return read()
        except QueryTimeoutError as error:
            failure = InputError.of("databases.timed_out", name=name, minutes=error.args[0])
            break
        except TransientError as error:
            failure = InputError.of(
                "databases.gave_up", name=name, tries=tries, reason=str(error), advice=error.advice
            )
            if wait is not None:
                log.warning("%s: %s Trying again in %g s.", name, str(error), wait)
                time.sleep(wait)
    raise ConnectionError(str(failure))


def advice_on(error: Exception, dialect: Dialect, key: str) -> Finding | None:
    """Advice for a driver error caused by the setting `key`, or None if the error is transient."""
    cause, codes = driver_error(error), error_codes(error, dialect)
    for pattern, advice in _PERMANENT.get(dialect.name, {}).items():
        if _has(codes, pattern):
            return Finding.error(advice)
    # PostgreSQL's driver has no code at all for a connection that fails.
    is_uncoded = dialect is POSTGRES and not codes
    is_network = is_uncoded and type(cause).__name__ in ("OperationalError", "ConnectionTimeout")
    open_codes, refusals = _REFUSED.get(dialect.name, ("", {}))
    if is_network or _has(codes[:1], open_codes):
        words = _QUOTED_NAME.sub("", _message(cause))
        for pattern, advice in refusals.items():
            if re.search(pattern, words):
                return Finding.error(advice)
    is_dropped = not is_uncoded and getattr(error, "connection_invalidated", False)
    is_coded_so = _has(codes, f"{_TRANSIENT[dialect.name]}|{_UNKNOWN_SERVICE}")
    if is_network or is_dropped or is_coded_so or isinstance(error, OSError):
        return None
    return Finding.error(_ADVICE_ON_KEY.get(key, "databases.check_url"))


def advice_if_it_lasts(error: Exception, dialect: Dialect) -> Finding | None:
    """Advice for a transient error that persists, if there is more to check than the host."""
    is_unknown = _has(error_codes(error, dialect), _UNKNOWN_SERVICE)
    return Finding.error("databases.oracle_service") if is_unknown else None


def error_codes(error: Exception, dialect: Dialect) -> list[str]:
    """The SQLSTATE and the database's own numbers, from where each driver puts them."""
    cause = driver_error(error)
    first = cause.args[0] if cause.args else None
    if dialect is ORACLE:
        return _ORACLE_CODE.findall(_QUOTED_NAME.sub("", str(cause)))
    if dialect is SQL_SERVER:
        first = first[0] if isinstance(first, tuple) else first  # As pymssql has it.
        natives = _NATIVE_NUMBER.findall(_QUOTED_NAME.sub("", _message(cause)))
        return [str(first), *natives] if len(cause.args) > 1 or isinstance(first, int) else []
    if dialect is MYSQL:
        return [str(first)] if isinstance(first, int) else []
    named = (getattr(cause, each, None) for each in ("sqlstate", "pgcode", "sqlite_errorname"))
    return [str(code) for code in named if code]


def driver_error(error: Exception) -> BaseException:
    """The error without SQLAlchemy's wrapping."""
    return (error.orig if isinstance(error, DBAPIError) else None) or error


def _message(cause: BaseException) -> str:
    return str(cause.args[-1]) if cause.args else ""


def _has(codes: list[str], pattern: str) -> bool:
    return any(re.fullmatch(pattern, code) for code in codes)
