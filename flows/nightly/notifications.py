"""A deployment's webhook, and the automations that use it when a run cannot speak for itself.

A run posts its own alerts, so that it knows whether they arrived. The Prefect server posts the news
of a run that failed, died or never started.
"""

import hashlib
import json
import logging
import os
import re
import time
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, cast
from urllib.parse import urlsplit
from uuid import UUID

import httpx
from prefect.blocks.webhook import Webhook
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import StateType
from prefect.events import AutomationCore, Event, EventTrigger, Posture
from prefect.events.actions import CallWebhook, ChangeFlowRunState
from prefect.settings import get_current_settings
from pydantic import SecretStr

from ...schemas import InputError, Problem
from ..time_limits import worded

# None of these starts with "ndescope.", which is what users' automations listen to for alerts.
RUN_KEPT, WATCH_BEGUN = "ndescope-watch.run-kept", "ndescope-watch.begun"
RUN_BEGUN, RUN_ENDED = "ndescope-watch.run-begun", "ndescope-watch.run-ended"
RUN_FAILED = "ndescope-watch.run-failed"
RETRY_WAITS_SECONDS: tuple[float, ...] = (1, 4, 15)

_MISSED_HEARTBEATS = 3
_BAD_ENDINGS = ("Failed", "Crashed", "TimedOut")
_SIGNS_OF_LIFE = ("heartbeat", "Completed", "Cancelled", "Paused", "Suspended", *_BAD_ENDINGS)


def webhook_address(variable: str) -> str:
    """The address in this environment variable. No message quotes it."""
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", variable):
        what = "--notify-env takes the name of an environment variable, with no $ or %."
        remedy = "Put the webhook's address in one, and name that: --notify-env NDE_WEBHOOK."
        raise InputError(Problem(what, remedy))
    address = os.environ.get(variable, "").strip().strip("\"'")
    try:
        parts = urlsplit(str(httpx.URL(address)))
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return address
    except (httpx.InvalidURL, ValueError):
        pass
    fault = "does not hold a web address" if address else "is not set"
    remedy = "Set it to the webhook's address, which starts with https://."
    raise InputError(Problem(f"the environment variable {variable} {fault}.", remedy))


def stored_address(deployment: str) -> str | None:
    """The address that `set_up` gave this deployment, if any."""
    try:
        block = cast(Webhook, Webhook.load(key_for(deployment, deployment), _sync=True))  # type: ignore[call-arg]
    except ValueError:
        return None
    return block.url.get_secret_value()


def key_for(name: str, identity: str) -> str:
    """A name that Prefect takes for a block or an artifact, and that only `identity` gets."""
    readable = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-")
    digest = hashlib.sha256(os.fsencode(identity)).hexdigest()[:8]
    return "-".join(filter(None, ["ndescope", readable, digest]))


def post(address: str, text: str) -> None:
    """Send one message. Raises `ConnectionError`, without the address, unless it is taken."""
    of_httpx = logging.getLogger("httpx")  # It logs the address of every request.
    was_disabled, of_httpx.disabled = of_httpx.disabled, True
    try:
        for wait in (*RETRY_WAITS_SECONDS, 0):
            try:
                response = httpx.post(address, json={"text": text}, timeout=30)
                if response.is_success:
                    return
                reason = f"status {response.status_code}"
            except httpx.HTTPError as error:
                reason = type(error).__name__
            time.sleep(wait)
    finally:
        of_httpx.disabled = was_disabled
    raise ConnectionError(f"the webhook did not take the message ({reason}).")


def send_events(events: Sequence[dict[str, Any]]) -> None:
    """`emit_event` only queues an event, and drops it if the process ends or websockets fail."""
    with get_client(sync_client=True) as client:
        checked = [Event.model_validate(event).model_dump(mode="json") for event in events]
        client.request("POST", "/events", json=checked).raise_for_status()


def watch_event(name: str, deployment_id: UUID | str) -> dict[str, Any]:
    """`RUN_KEPT` restarts the wait for a good run. `WATCH_BEGUN` starts it, unless it is on."""
    return {"event": name, "resource": {"prefect.resource.id": f"ndescope-watch.{deployment_id}"}}


def set_up(
    name: str, deployment_id: UUID, address: str, *, title: str, link: str, silence: float | None
) -> None:
    """Store the webhook, and make or mend the deployment's automations. It can be repeated."""
    headers: Any = {"Content-Type": "application/json"}
    webhook = Webhook(url=SecretStr(address), headers=headers)
    block = cast(UUID, webhook.save(key_for(name, name), overwrite=True, _sync=True))  # type: ignore[call-arg]

    def call(news: str, detail: str = "''") -> CallWebhook:
        # Not Prefect's notification blocks: they log the address when the webhook refuses.
        start, end = (json.dumps(s) for s in (f"{title}: {news}", f"\nLast report: {link}"))
        text = f"({start} ~ {detail} ~ {end}) | tojson"
        return CallWebhook(block_document_id=block, payload=f'{{"text": {{{{ {text} }}}} }}')

    of_its_runs: Any = {
        "match": {"prefect.resource.id": "prefect.flow-run.*"},
        "match_related": {"prefect.resource.id": f"prefect.deployment.{deployment_id}"},
    }
    patience = _MISSED_HEARTBEATS * (get_current_settings().flows.heartbeat_frequency or 180)
    # A run and Prefect may both tell of one failure. Within the hour, only the first counts.
    failure = EventTrigger(
        expect={RUN_FAILED, *_run_events(*_BAD_ENDINGS)},
        within=timedelta(hours=1),
        for_each={"prefect.resource.id"},
        **of_its_runs,
    )
    death = EventTrigger(
        after={RUN_BEGUN, *_run_events("heartbeat")},
        expect={RUN_ENDED, RUN_FAILED, *_run_events(*_SIGNS_OF_LIFE)},
        posture=Posture.Proactive,
        within=timedelta(seconds=patience),
        for_each={"prefect.resource.id"},
        **of_its_runs,
    )
    died = "Its heartbeat stopped: its process or its machine has died, or lost the network."
    # Under a name of its own, so that the news of a crash does not follow this news.
    crashed = ChangeFlowRunState(state=StateType.CRASHED, name="Lost", message=died, force=False)
    why = "(event.resource['prefect.state-message'] or '') | truncate(2000)"
    _keep(f"ndescope/{name}: a run failed", failure, call("a run failed.\n", why))
    _keep(
        f"ndescope/{name}: a run lost its heartbeat", death, call(f"a run failed.\n{died}"), crashed
    )
    quiet = EventTrigger(
        after={WATCH_BEGUN, RUN_KEPT},
        expect={RUN_KEPT},
        match=watch_event(RUN_KEPT, deployment_id)["resource"],
        posture=Posture.Proactive,
        within=timedelta(seconds=silence or 10),
    )
    news = f"no run has written a report for {worded(silence or 0)}. Is ndescope/{name} served?"
    _keep(f"ndescope/{name}: no good run", quiet if silence else None, call(news))


def _run_events(*names: str) -> set[str]:
    return {f"prefect.flow-run.{name}" for name in names}


def _keep(name: str, trigger: EventTrigger | None, *actions: Any) -> None:
    """Leave one automation of this name, or none if there is no trigger."""
    with get_client(sync_client=True) as client:
        found = client.read_automations_by_name(name)
        for spare in found[1:] if trigger else found:
            client.delete_automation(spare.id)
        if trigger is None:
            return
        description = "Made by ndescope, which restores it each time --notify-env is given."
        wanted = AutomationCore(
            name=name, description=description, trigger=trigger, actions=list(actions)
        )
        if not found:
            client.create_automation(wanted)
        # An update restarts the trigger's clock, which a restart of the service must not do.
        elif (found[0].trigger, found[0].actions, found[0].enabled) != (
            trigger,
            list(actions),
            True,
        ):
            # Prefect's update_automation leaves out defaults, some of which its server requires.
            whole = wanted.model_dump(mode="json", include=wanted.model_fields_set)
            path = {"id": found[0].id}
            client.request("PUT", "/automations/{id}", path_params=path, json=whole)
