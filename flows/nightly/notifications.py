"""Sends the nightly job's messages: to a webhook, and as Prefect events."""

import hashlib
import logging
import os
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, cast
from urllib.parse import urlsplit
from uuid import UUID

import httpx
from prefect.blocks.webhook import Webhook
from prefect.client.orchestration import get_client
from prefect.events import Event
from pydantic import SecretStr

from ...schemas.findings import Finding, InputError

RETRY_WAITS_SECONDS: tuple[float, ...] = (1, 4, 15)


def webhook_address(variable: str) -> str:
    """The address in this environment variable. It is a secret, so no message quotes it."""
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", variable):
        raise InputError.of("nightly.not_a_variable")
    address = os.environ.get(variable, "").strip().strip("\"'")
    with suppress(httpx.InvalidURL, ValueError):
        parts = urlsplit(str(httpx.URL(address)))
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return address
    raise InputError.of("nightly.no_address", variable=variable, is_set=bool(address))


def store_webhook(deployment: str, address: str) -> UUID:
    """Keep a deployment's webhook on the server. Returns the id of its block."""
    headers: Any = {"Content-Type": "application/json"}
    webhook = Webhook(url=SecretStr(address), headers=headers)
    return cast(UUID, webhook.save(prefect_key(deployment, deployment), overwrite=True))


def stored_address(deployment: str) -> str | None:
    """The address that `store_webhook` gave this deployment, if any."""
    try:
        block = cast(Webhook, Webhook.load(prefect_key(deployment, deployment)))
    except ValueError:
        return None
    return block.url.get_secret_value()


def prefect_key(name: str, identity: str) -> str:
    """A name that Prefect takes for a block or an artifact, and that only `identity` gets."""
    readable = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-")
    digest = hashlib.sha256(os.fsencode(identity)).hexdigest()[:8]
    return "-".join(filter(None, ["ndescope", readable, digest]))


def post(address: str, text: str) -> None:
    """Send one message. Raises `ConnectionError`, without the address, unless it is taken."""
    httpx_log = logging.getLogger("httpx")  # It logs the address of every request.
    was_disabled, httpx_log.disabled = httpx_log.disabled, True
    try:
        for wait in (*RETRY_WAITS_SECONDS, 0):
            try:
                response = httpx.post(address, json={"text": text}, timeout=30)
                if response.is_success:
                    return
                cause: int | str = response.status_code
            except httpx.HTTPError as error:
                cause = type(error).__name__
            time.sleep(wait)
    finally:
        httpx_log.disabled = was_disabled
    raise ConnectionError(str(Finding.error("nightly.webhook_failed", cause=cause)))


def send_events(events: Sequence[dict[str, Any]]) -> None:
    """`emit_event` only queues an event, and drops it if the process ends or websockets fail."""
    with get_client(sync_client=True) as client:
        checked = [Event.model_validate(event).model_dump(mode="json") for event in events]
        client.request("POST", "/events", json=checked).raise_for_status()


def related_resource(role: str, id_: object) -> dict[str, str]:
    """How an event names its flow-run or its deployment."""
    return {"prefect.resource.id": f"prefect.{role}.{id_}", "prefect.resource.role": role}
