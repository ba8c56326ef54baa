"""Delivers the nightly job's messages to webhooks, chat and e-mail, and sends Prefect events."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any, NamedTuple

import httpx
import requests
from apprise import Apprise
from prefect.client.orchestration import get_client
from prefect.events import Event

from ...schemas.findings import Finding
from ...schemas.wording import shortened
from .addresses import Address, unlogged

RETRY_WAITS_SECONDS: tuple[float, ...] = (1, 4, 15)

_TOO_MANY_REQUESTS = 429
_USUAL_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 30, 300
# Teams takes 28 KB in all, and a character may need six bytes.
_MAX_BYTES = 20_000


@dataclass(frozen=True)
class Message:
    """A message to send: its `texts`, each a paragraph and a list, between `start` and `end`."""

    subject: str
    texts: Sequence[str]
    start: str = ""
    end: str = ""

    def alone(self, text: str) -> str:
        """One of the texts, as a message of its own."""
        return f"{self.start}{text}{self.end}"

    def joined(self, first: int = 0) -> str:
        """All the texts from the `first`. If they are too long, each is cut and none is lost."""
        for lines, length in ((99, 9999), (6, 1500), (1, 1500), (1, 300), (1, 100)):
            whole = self.alone("\n\n".join(_cut(t, lines, length) for t in self.texts[first:]))
            if len(ascii(whole)) <= _MAX_BYTES:
                break
        return whole


class _Refusal(NamedTuple):
    """A failed send: its HTTP status or error name, if known, and the seconds to wait on a 429."""

    cause: int | str | None
    pause: float = 0


def deliver(address: Address, message: Message) -> None:
    """Send a message, with retries. Raises `ConnectionError` unless all of it is accepted.

    The error never contains the address. A webhook gets each text separately, until it answers 429.
    """
    sent, is_limited = 0, address.kind != "webhook"

    def send_the_rest() -> _Refusal | None:
        nonlocal sent, is_limited
        while not is_limited and sent < len(message.texts):
            if refusal := _post(address.written, message.alone(message.texts[sent])):
                is_limited = refusal.cause == _TOO_MANY_REQUESTS
                return refusal
            sent += 1
        if sent == len(message.texts):
            return None
        if address.kind == "webhook":
            return _post(address.written, message.joined(sent))
        return _notify(address, message.subject, message.joined())

    _with_retries(address.kind, send_the_rest)


def call_heartbeat(address: str) -> None:
    """Request the heartbeat URL. Raises `ConnectionError`, without the URL, if that fails."""
    _with_retries("heartbeat", partial(_request, "GET", address, follow_redirects=True))


def send_events(events: Sequence[dict[str, Any]]) -> None:
    """Post events now. `emit_event` only queues them, and loses them on exit or socket failure."""
    with get_client(sync_client=True) as client:
        checked = [Event.model_validate(event).model_dump(mode="json") for event in events]
        client.request("POST", "/events", json=checked).raise_for_status()


def read_events(names: Sequence[str], since: datetime, **filters: Any) -> list[Event]:
    """The newest events of these names that the server has stored."""
    wanted = {"event": {"name": names}, "occurred": {"since": since.isoformat()}, **filters}
    with get_client(sync_client=True) as client:
        found = client.request("POST", "/events/filter", json={"filter": wanted}).json()
    return [Event.model_validate(each) for each in found["events"]]


def related_resource(role: str, id_: object) -> dict[str, str]:
    """How an event names its flow-run or its deployment."""
    return {"prefect.resource.id": f"prefect.{role}.{id_}", "prefect.resource.role": role}


def _cut(text: str, most_lines: int, length: int) -> str:
    first, *listed = text.split("\n")
    kept = listed if len(listed) < most_lines else [*listed[: most_lines - 1], "- See the report."]
    return "\n".join([first if len(first) <= length else shortened(first, length), *kept])


def _with_retries(kind: str, send: Callable[[], _Refusal | None]) -> None:
    for wait in (*RETRY_WAITS_SECONDS, None):
        with unlogged():
            if (refusal := send()) is None:
                return
        if wait is None or refusal.pause > _LONGEST_PAUSE_SECONDS:
            failure = Finding.error("nightly.not_taken", kind=kind, cause=refusal.cause)
            raise ConnectionError(str(failure))
        time.sleep(max(wait, refusal.pause))


def _post(address: str, text: str) -> _Refusal | None:
    return _request("POST", address, json={"text": text})


def _request(method: str, address: str, **options: Any) -> _Refusal | None:
    try:
        response = httpx.request(method, address, timeout=30, **options)
    except (httpx.HTTPError, httpx.InvalidURL, ImportError, ValueError) as error:
        return _Refusal(type(error).__name__)  # The last three come of a proxy's settings.
    return None if response.is_success else _refusal(response.status_code, response.headers)


def _notify(address: Address, subject: str, body: str) -> _Refusal | None:
    for old, new in address.replacements.items():
        subject, body = subject.replace(old, new), body.replace(old, new)
    with _noting_refusals() as refusals:
        if Apprise(address.for_apprise).notify(body, " ".join(subject.split())):
            return None
    return refusals[-1] if refusals else _Refusal(None)


@contextmanager
def _noting_refusals() -> Iterator[list[_Refusal]]:
    """Patch `requests` to record responses, such as a 429, since Apprise reports only failure."""
    refusals: list[_Refusal] = []
    send = requests.Session.send

    def send_and_note(session: requests.Session, request: Any, **options: Any) -> Any:
        try:
            response = send(session, request, **options)
        except requests.RequestException as error:
            refusals.append(_Refusal(type(error).__name__))
            raise
        refusals.append(_refusal(response.status_code, response.headers))
        return response

    requests.Session.send = send_and_note  # type: ignore[method-assign,assignment]
    try:
        yield refusals
    finally:
        requests.Session.send = send  # type: ignore[method-assign]


def _refusal(status: int, headers: Mapping[str, str]) -> _Refusal:
    """Build a refusal from a response, whose Retry-After holds either seconds or a date."""
    asked = headers.get("Retry-After", "")
    with suppress(ValueError):
        if math.isfinite(float(asked)):
            return _Refusal(status, float(asked))
    with suppress(ValueError, TypeError):
        return _Refusal(status, (parsedate_to_datetime(asked) - datetime.now(UTC)).total_seconds())
    return _Refusal(status, _USUAL_PAUSE_SECONDS if status == _TOO_MANY_REQUESTS else 0)
