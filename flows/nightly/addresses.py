"""Parses the URLs that alerts are sent to. Each contains a secret, so none is shown or logged."""

import logging
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Literal
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import httpx
from apprise import Apprise
from apprise.plugins.slack import NotifySlack
from apprise.plugins.workflows import NotifyWorkflows

from ...schemas.findings import InputError

# Each of these logs the address of a request.
_LOGGERS = ("apprise", "httpx", "urllib3.connection", "urllib3.connectionpool")
_LOGGERS_LOCK = threading.RLock()
# Plain text, no remote image, and no redirects, so that a login page cannot count as a delivery.
_OPTIONS = {"format": "text", "image": "no", "redirect": "no"}
# What turns Apprise's own JSON into {"text": ...}.
_ONLY_TEXT = {":message": "text", ":title": "", ":type": "", ":version": "", ":attachments": ""}
# Chat services read these as a mention or a link, which a name in the records must never become.
_MARKUP = {"<": "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}", "](": "] ("}


@dataclass(frozen=True)
class Address:
    """A destination for alerts. `written` is the URL as the user gave it.

    A `webhook` is any web address that takes {"text": ...}.
    """

    kind: Literal["webhook", "e-mail", "Slack", "Teams", "Apprise"]
    written: str = field(repr=False)
    for_apprise: str = field(repr=False)

    @property
    def replacements(self) -> dict[str, str]:
        """What must be replaced in a message, so that all of it stays text."""
        return {} if self.kind in ("webhook", "e-mail") else _MARKUP


def address_in(variable: str) -> Address:
    """Parse the address in the environment variable that --notify-env names."""
    written = _value_of(variable, "--notify-env")
    if address := parse_address(written):
        return address
    raise InputError.of("nightly.no_address", variable=variable, is_set=bool(written))


def heartbeat_in(variable: str) -> str:
    """Read the URL in the environment variable that --heartbeat-env names."""
    if _is_on_the_web(written := _value_of(variable, "--heartbeat-env")):
        return written
    raise InputError.of("nightly.no_heartbeat", variable=variable, is_set=bool(written))


def parse_address(written: str) -> Address | None:
    """Parse a webhook or Apprise URL. Returns None if nothing can be sent there."""
    with unlogged(), suppress(Exception):  # Apprise's plugins raise what they like.
        chats: tuple[Any, ...] = (NotifySlack, NotifyWorkflows)
        if not re.match(r"(?i)https?:", written):
            service: Any = Apprise.instantiate(written)
        # Of the web addresses that Apprise knows, the others take {"text": ...} as they always did.
        elif native := next(filter(None, (chat.parse_native_url(written) for chat in chats)), None):
            service = Apprise.instantiate(native)
        else:
            return _webhook(written) if _is_on_the_web(written) else None
        if service is None:
            return None
        url = service.url() if written.lower().startswith("http") else written
        url += ("&" if "?" in url else "?") + urlencode(_OPTIONS)
        if isinstance(service, NotifySlack | NotifyWorkflows):
            return Address("Slack" if isinstance(service, NotifySlack) else "Teams", written, url)
        return Address(
            "e-mail" if written.lower().startswith("mailto") else "Apprise", written, url
        )
    return None


@contextmanager
def unlogged() -> Iterator[None]:
    """Silence the libraries that would log an address."""
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    with _LOGGERS_LOCK:
        were_disabled = [logger.disabled for logger in loggers]
        for logger in loggers:
            logger.disabled = True
        try:
            yield
        finally:
            for logger, was_disabled in zip(loggers, were_disabled, strict=True):
                logger.disabled = was_disabled


def _webhook(written: str) -> Address:
    parts = urlsplit(str(httpx.URL(written)))
    own = [(f"-{name}", value) for name, value in parse_qsl(parts.query, keep_blank_values=True)]
    query = urlencode([*own, *_ONLY_TEXT.items(), *_OPTIONS.items()], safe=":", quote_via=quote)
    scheme = "jsons" if parts.scheme == "https" else "json"
    return Address("webhook", written, f"{scheme}://{parts.netloc}{parts.path}?{query}")


def _value_of(variable: str, flag: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", variable):
        raise InputError.of("nightly.not_a_variable", flag=flag)
    return os.environ.get(variable, "").strip().strip("\"'")


def _is_on_the_web(written: str) -> bool:
    with suppress(httpx.InvalidURL, ValueError):
        parts = urlsplit(str(httpx.URL(written)))
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    return False
