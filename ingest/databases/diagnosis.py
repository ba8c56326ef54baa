"""Reads a driver's error: what it says, whether it may pass, and what would mend it."""

import re
from typing import NamedTuple

from sqlalchemy.exc import DBAPIError

from ...schemas.wording import printable
from .dialects import ORACLE, POSTGRES
from .url import Target

_LONGEST_REASON = 500


class Lasting(NamedTuple):
    """A fault that no retry mends, though its code may be that of a network fault."""

    pattern: str
    remedy: str


_CHECK_THE_URL = "Check the URL's user, password, database and options."

# By dialect, the codes of faults that may pass. Each is tried on every line of the error.
_PASSING = {
    "postgres": r"^(08|40|53|57|58|72)\w{3}$|^55P03$|^25P03$",
    "sqlite": r"^SQLITE_(BUSY|LOCKED|IOERR|PROTOCOL)",
    "mysql": r"^(1040|1053|1205|1213|1317|1412|1927|2002|2003|2006|2013|2055|4031)$",
    "tsql": r"^(08\w{3}|40001|HYT0[01]|1205|3961)$|^\(20009,|\((3961|40197|40501|40613)\)",
    "oracle": (
        r"^DPY-(4011|600[05])|^ORA-(010(33|89)|01466|01555|031(13|14|35)|12(170|5(16|19|20|28|41)))"
    ),
}
_LASTING = {
    "mysql": [Lasting(r"CERTIFICATE_VERIFY_FAILED", "Name the server's CA file with ssl_ca=.")],
    "tsql": [
        Lasting(
            r"(?i)certificate|target principal name",
            "ODBC Driver 18 encrypts by default, and does not trust this server's certificate. "
            "Install the certificate of its issuer on this machine, and use the host name that "
            "the certificate bears. To encrypt without that check, add "
            "&TrustServerCertificate=yes to the URL.",
        ),
        Lasting(
            r"(?i)unsupported protocol|common algorithm",
            "The server offers no version of TLS that this machine accepts. It needs TLS 1.2.",
        ),
        Lasting(
            r"^IM002$|Can't open lib",
            "Install Microsoft's ODBC driver, and name it in the URL: "
            "?driver=ODBC+Driver+18+for+SQL+Server",
        ),
        Lasting(r"Invalid value specified for connection string attribute", _CHECK_THE_URL),
        Lasting(
            r"(?i)snapshot isolation.*not allowed",
            "Ask for: ALTER DATABASE CURRENT SET ALLOW_SNAPSHOT_ISOLATION ON",
        ),
    ],
    "oracle": [
        Lasting(
            r"DPY-600[13]|ORA-125(05|14)|DPY-40(00|26|27)|ORA-12154",
            "Check the name. A service is written ?service_name=NAME, and a name after the "
            "URL's last / is taken for a SID. `lsnrctl services` on the server lists them.",
        ),
        Lasting(
            r"DPY-30(01|10|12|15)|ORA-12660",
            "The driver's thin mode cannot do what this server asks, such as native network "
            "encryption. Install Oracle Instant Client, and add &thick_mode=true to the URL.",
        ),
        Lasting(
            r"DPY-3022",
            "Thin mode cannot fetch a named time zone. Select SYS_EXTRACT_UTC of the value.",
        ),
        Lasting(
            r"DPY-600[26]|CERTIFICATE_VERIFY_FAILED|ORA-290(02|03|24)",
            "The server's certificate is not trusted, or bears another name. Check the host, and "
            "give the wallet that holds its issuer with wallet_location=.",
        ),
        # DPY-6005 only says that connecting failed. Its next line says why.
        Lasting(r"DPY-6005.*\n(DPY-[23]|ORA-(01017|28))", _CHECK_THE_URL),
    ],
}
# PostgreSQL's driver has no code for a failed login, only these words.
_REFUSED_LOGIN = re.compile(
    r"authentication|password|pg_hba|(role|database) .* does not exist|permission denied"
    r"|not permitted to log in|invalid .*(option|value)|certificate|SSL was required"
)
_REMEDIES = {
    "url_env": _CHECK_THE_URL,
    "url_secret": _CHECK_THE_URL,
    "table": "Check the name and its schema, and that this user may SELECT from it.",
    "query": "Try the query in the database's own client, as the same user.",
    "cursor": "The cursor must be a column of times or numbers.",
}


def reason_of(error: Exception, target: Target) -> str:
    """The driver's words, on one line and with no password."""
    lines = target.without_secrets(str(_cause(error))).strip().splitlines() or [repr(type(error))]
    # Oracle's driver gives the cause on a later line. Others quote our own SQL there.
    kept = (
        [s for s in lines if not s.startswith("Help:")] if target.dialect is ORACLE else lines[:1]
    )
    return printable(" ".join(kept)[:_LONGEST_REASON]).rstrip(". ") + "."


def remedy_for(error: Exception, target: Target, key: str) -> str | None:
    """What to do about a fault with the setting `key`. None if it may pass by itself."""
    cause, name = _cause(error), target.dialect.name
    codes = [getattr(cause, each, None) for each in ("sqlstate", "pgcode", "sqlite_errorname")]
    signs = [str(sign) for sign in (*codes, *cause.args) if sign]

    def shows(pattern: str) -> bool:
        return any(re.search(pattern, sign, re.MULTILINE) for sign in signs)

    for fault in _LASTING.get(name, ()):
        if shows(fault.pattern):
            return fault.remedy
    if target.dialect is POSTGRES and not any(codes):
        is_network = type(cause).__name__ in ("OperationalError", "ConnectionTimeout")
        may_pass = is_network and not _REFUSED_LOGIN.search(str(cause))
    else:
        may_pass = getattr(error, "connection_invalidated", False) or shows(_PASSING[name])
    return None if may_pass or isinstance(error, OSError) else _REMEDIES[key]


def _cause(error: Exception) -> BaseException:
    return (error.orig if isinstance(error, DBAPIError) else None) or error
