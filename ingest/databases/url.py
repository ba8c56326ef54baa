"""Finds a source's URL, and keeps its password out of everything that is shown or stored."""

import os
import re
from dataclasses import dataclass, field
from urllib.parse import quote as percent_encode

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from ...schemas.study.sources import Source
from .dialects import DIALECTS, Dialect
from .faults import PassingError, SourceError

_FORM = (
    "Write it as postgresql://user:password@host:5432/database or sqlite:///plant.db. "
    "In a password, write @ as %40, / as %2F and % as %25."
)
_SECRET_OPTION = re.compile(r"pass|pwd|secret|token", re.IGNORECASE)
_ODBC_PASSWORD = re.compile(r"(?:pwd|password)\s*=\s*(?:\{((?:[^}]|\}\})*)\}|([^;]*))", re.I)


@dataclass(frozen=True)
class Target:
    """A database. `key` is the key of `[[sources]]` that names it, and `origin` says how."""

    key: str
    origin: str
    dialect: Dialect = field(repr=False)
    url: URL = field(repr=False)

    @property
    def identity(self) -> list[object]:
        """What tells this database from another. A new password changes nothing in it."""
        url = self.url
        options = {
            name: _ODBC_PASSWORD.sub("", str(value))
            for name, value in url.query.items()
            if not _SECRET_OPTION.search(name)
        }
        return [url.drivername, url.username, url.host, url.port, url.database, options]

    def without_secrets(self, text: str) -> str:
        """A driver's message, less any password that it repeats."""
        secrets = {self.url.password or ""}
        for name, values in self.url.normalized_query.items():
            for value in values:
                secrets |= {value} if _SECRET_OPTION.search(name) else set()
                secrets |= {braced or bare for braced, bare in _ODBC_PASSWORD.findall(value)}
        spellings = {form for each in secrets for form in (each, percent_encode(each, safe=""))}
        for secret in sorted(filter(None, spellings), key=len, reverse=True):
            text = text.replace(secret, "***")
        return text


def find_target(source: Source) -> Target:
    """The database that a source names. No message quotes any part of the URL."""
    if source.url_env:
        key, origin = "url_env", f"the environment variable {source.url_env}"
        text = os.environ.get(source.url_env, "")
    else:
        key, origin = "url_secret", f"the Prefect secret {source.url_secret}"
        text = _prefect_secret(str(source.url_secret))
    # Windows' `set NAME="..."` keeps the quotes.
    text = text.strip().strip("\"'")
    if not text:
        raise SourceError(key, f"{origin} is not set.", f"Set it to the database's URL. {_FORM}")
    url = _parsed(re.sub(r"^postgres(?=[:+])", "postgresql", text))
    if url is None:
        raise SourceError(key, f"{origin} does not hold a database URL.", _FORM)
    backend, _, driver = url.drivername.partition("+")
    if backend not in DIALECTS:
        remedy = f"Start the URL with one of: {', '.join(DIALECTS)}."
        raise SourceError(key, f"{origin} names a kind of database that is not supported.", remedy)
    dialect = DIALECTS[backend]
    return Target(key, origin, dialect, url.set(drivername=f"{backend}+{driver or dialect.driver}"))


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
        remedy = "Set PREFECT_API_URL to the server that holds it, or use url_env."
        raise SourceError("url_secret", "no Prefect server is set to ask for the secret.", remedy)
    try:
        return str(Secret.load(name, _sync=True).get())  # type: ignore[call-arg,union-attr]
    except ValueError:
        return ""
    except (httpx.HTTPError, RuntimeError) as error:
        reason = type(error).__name__
    raise PassingError(f"the Prefect server did not give the secret {name} ({reason}).")
