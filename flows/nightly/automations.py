"""Sets up the Prefect automations that send a message when a run fails, dies or never starts.

The server sends the messages through Apprise, which honours the server's proxy settings, unlike
Prefect's webhook action. The server tries each message only once, so `ndescope serve` resends any
that were not delivered.
"""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Any, cast
from uuid import UUID, uuid4

from jinja2.sandbox import SandboxedEnvironment
from prefect.blocks.notifications import SlackWebhook
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import StateType
from prefect.events import AutomationCore, Event, EventTrigger, Posture
from prefect.events.actions import ChangeFlowRunState, SendNotification
from prefect.settings import get_current_settings
from pydantic import SecretStr

from ...schemas.findings import Finding
from ..steps.progress import log
from ..time_limits import format_duration
from .addresses import Address, unlogged
from .job_settings import JobSettings, prefect_key
from .notifications import Message, deliver, read_events, related_resource, send_events

# None of these starts with "ndescope.", which is what users' automations listen to for alerts.
RUN_KEPT, WATCH_BEGUN = "ndescope-watch.run-kept", "ndescope-watch.begun"
RUN_BEGUN, RUN_ENDED = "ndescope-watch.run-begun", "ndescope-watch.run-ended"
RUN_FAILED, _NEWS = "ndescope-watch.run-failed", "ndescope-watch.news"
# The labels of an event's resource that become a message's first sentence, and its rest.
HEADLINE, DETAIL = "ndescope.headline", "prefect.state-message"
# The name prefix of retries. Automations skip them, since the first failure was already reported.
RETRY_NAME = "ndescope retry"

# The server does not see an event that comes before it has loaded a new automation.
SECONDS_TO_LOAD_AUTOMATIONS = 2
MISSES_BEFORE_ALERT = 3

_FAILURE, _DEATH, _SILENCE = "a run failed", "a run lost its heartbeat", "no good run"
_BAD_ENDINGS = ("Failed", "Crashed", "TimedOut")
_SIGNS_OF_LIFE = ("heartbeat", "Completed", "Cancelled", "Paused", "Suspended", *_BAD_ENDINGS)
_SENT, _NOT_SENT = "prefect.automation.action.executed", "prefect.automation.action.failed"
_SECONDS_TO_CONFIRM = 120
_CLOCK_ERROR = timedelta(hours=1)


def watch_event(name: str, deployment_id: UUID | str) -> dict[str, Any]:
    """Build an event for the silence timer: `RUN_KEPT` resets it, `WATCH_BEGUN` only starts it."""
    return {"event": name, "resource": {"prefect.resource.id": f"ndescope-watch.{deployment_id}"}}


def set_up_automations(
    name: str,
    deployment_ids: Sequence[UUID],
    addresses: Sequence[Address],
    *,
    title: str,
    link: str,
    silence: float | None,
) -> None:
    """Create the automations for the nightly deployment `name` and its `verify` deployment.

    `deployment_ids` are in that order. This is idempotent, and finds the automations of any earlier
    release by their names.
    """
    blocks = [_store_block(name, number, each) for number, each in enumerate(addresses)]

    def send(headline: str, detail: str = "''") -> list[SendNotification]:
        """A notification for each address. Both arguments are Jinja expressions."""
        subject = f"{_literal(f'{title}: ')} ~ {headline}"
        body = f"{subject} ~ {detail} ~ {_literal(f'{chr(10)}Last report: {link}')}"
        return [
            SendNotification(
                block_document_id=block,
                subject=_template(subject, address),
                body=_template(body, address),
            )
            for block, address in zip(blocks, addresses, strict=True)
        ]

    ours = [f"prefect.deployment.{each}" for each in deployment_ids]
    each_run: Any = {
        "match_related": {"prefect.resource.id": ours},
        "for_each": {"prefect.resource.id"},
    }
    told: Any = {
        "prefect.resource.id": ["prefect.flow-run.*", f"{_NEWS}.*"],
        "prefect.resource.name": f"!{RETRY_NAME} *",
    }
    # A run and Prefect may both report one failure. Within the hour, only the first counts.
    expected = {RUN_FAILED, _NEWS, *_run_events(*_BAD_ENDINGS)}
    failure = EventTrigger(expect=expected, match=told, within=timedelta(hours=1), **each_run)
    headline = f"(event.resource.get('{HEADLINE}') or 'a run failed.')"
    why = f"('\\n' ~ (event.resource.get('{DETAIL}') or '')).rstrip()[:3000]"
    _upsert(name, _FAILURE, failure, *send(headline, why))

    heartbeat_seconds = get_current_settings().flows.heartbeat_frequency or 180
    any_run: Any = {"prefect.resource.id": "prefect.flow-run.*"}
    death = EventTrigger(
        after={RUN_BEGUN, *_run_events("heartbeat")},
        expect={RUN_ENDED, RUN_FAILED, *_run_events(*_SIGNS_OF_LIFE)},
        match=any_run,
        posture=Posture.Proactive,
        within=timedelta(seconds=MISSES_BEFORE_ALERT * heartbeat_seconds),
        **each_run,
    )
    died = "Its heartbeat stopped: its process or its machine has died, or lost the network."
    # The state is named "Lost", so that it does not also trigger the alert for a crashed run.
    lost = ChangeFlowRunState(state=StateType.CRASHED, name="Lost", message=died, force=False)
    _upsert(name, _DEATH, death, *send("'a run failed.'", _literal(f"\n{died}")), lost)

    quiet = EventTrigger(
        after={WATCH_BEGUN, RUN_KEPT},
        expect={RUN_KEPT},
        match=watch_event(RUN_KEPT, deployment_ids[0])["resource"],
        posture=Posture.Proactive,
        within=timedelta(seconds=silence or 10),
    )
    news = f"no run has written a report for {format_duration(silence or 0)}."
    question = _literal(f" Is ndescope/{name} served?")
    _upsert(name, _SILENCE, quiet if silence else None, *send(_literal(news), question))
    _delete_spare_blocks(name, len(blocks))


def stored_silence(name: str) -> float | None:
    """The seconds without a good run after which this deployment's automation sends an alert."""
    with get_client(sync_client=True) as client:
        found: Any = client.read_automations_by_name(_full_name(name, _SILENCE))
    return float(found[0].trigger.within.total_seconds()) if found else None


def silence_was_told(name: str, since: datetime) -> bool:
    """Whether the server has alerted, after `since`, that no run has written a report."""
    automation = {"labels": {"prefect.resource.name": _full_name(name, _SILENCE)}}
    return bool(read_events([_SENT, _NOT_SENT], since, resource=automation))


def send_through_the_server(deployment_id: UUID | str, headline: str) -> UUID:
    """Send a message through the automation that reports failures. Returns its event's id."""
    id_ = uuid4()
    resource = {"prefect.resource.id": f"{_NEWS}.{id_}", "prefect.resource.name": "ndescope"}
    related = [related_resource("deployment", deployment_id)]
    event = {"id": id_, "event": _NEWS, "related": related}
    send_events([{**event, "resource": {**resource, HEADLINE: headline}}])
    return id_


def send_test(deployment_id: UUID, addresses: Sequence[Address]) -> None:
    """Raises `ConnectionError` unless the server says that every address has taken the message."""
    since = datetime.now(UTC) - _CLOCK_ERROR
    id_ = send_through_the_server(deployment_id, "this is a test. Its alerts will come here.")
    deadline, answers = time.monotonic() + _SECONDS_TO_CONFIRM, list[Event]()
    while len(answers) < len(addresses):
        if time.monotonic() > deadline:
            raise ConnectionError(str(Finding.error("nightly.test_unconfirmed")))
        time.sleep(1)
        answers = read_events([_SENT, _NOT_SENT], since, related={"id": [f"prefect.event.{id_}"]})
    if failed := sorted(each.payload["action_index"] for each in answers if each.event != _SENT):
        kinds = [addresses[number].kind for number in failed]
        raise ConnectionError(str(Finding.error("nightly.test_failed", kinds=kinds)))


class Relay:
    """Resends from this machine what the server could not deliver, as when it lacks a proxy."""

    def __init__(self, name: str) -> None:
        self._name, self._since, self._seen = name, datetime.now(UTC), set[UUID]()

    def send_the_undelivered(self) -> None:
        names = [_full_name(self._name, kind) for kind in (_FAILURE, _DEATH, _SILENCE)]
        ours = {"labels": {"prefect.resource.name": names}}
        for failure in reversed(read_events([_NOT_SENT], self._since, resource=ours)):
            if (
                failure.id not in self._seen
                and failure.payload["action_type"] == "send-notification"
            ):
                self._send_again(failure)
            self._seen.add(failure.id)

    def _send_again(self, failure: Event) -> None:
        number = failure.payload["action_index"]
        with get_client(sync_client=True) as client:
            automation: Any = client.read_automation(failure.resource.id.rpartition(".")[2])
        addresses = list(JobSettings.load(self._name).addresses.values())
        if automation is None or number >= len(addresses):
            return
        action, cause = automation.actions[number], self._cause_of(failure)
        subject, body = (
            SandboxedEnvironment().from_string(template).render(event=cause)
            for template in (action.subject, action.body)
        )
        log.warning("%s", Finding.warning("nightly.relayed", kind=addresses[number].kind))
        try:
            deliver(addresses[number], Message(subject, [body]))
        except ConnectionError as error:
            log.warning("%s", Finding.warning("nightly.not_relayed", cause=str(error)))

    def _cause_of(self, failure: Event) -> Event | dict[str, Any]:
        causes = (each.id for each in failure.related if each.role == "triggering-event")
        ids = {"id": [each.rpartition(".")[2] for each in causes]}
        names = [RUN_FAILED, _NEWS, *_run_events(*_BAD_ENDINGS)]
        found = read_events(names, self._since - _CLOCK_ERROR, id=ids) if ids["id"] else []
        return found[0] if found else {"resource": {}}


def _store_block(name: str, number: int, address: Address) -> UUID:
    """Store an address as a Slack block: Prefect passes its URL to Apprise, whatever the kind."""
    with unlogged():
        block = SlackWebhook(url=SecretStr(address.for_apprise))
        return cast(UUID, block.save(_block_name(name, number), overwrite=True))


def _delete_spare_blocks(name: str, in_use: int) -> None:
    """Delete the blocks of removed addresses, which must not stay on the server."""
    with suppress(ValueError):
        for number in count(in_use):
            SlackWebhook.delete(_block_name(name, number))


def _block_name(name: str, number: int) -> str:
    return f"{prefect_key(name, name)}-{number + 1}"


def _literal(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _template(expression: str, address: Address) -> str:
    pairs = address.replacements.items()
    filters = "".join(f" | replace({_literal(old)}, {_literal(new)})" for old, new in pairs)
    return f"{{{{ ({expression}){filters} }}}}"


def _run_events(*names: str) -> set[str]:
    return {f"prefect.flow-run.{name}" for name in names}


def _full_name(deployment: str, kind: str) -> str:
    return f"ndescope/{deployment}: {kind}"


def _upsert(deployment: str, kind: str, trigger: EventTrigger | None, *actions: Any) -> None:
    """Leave one automation of this kind, or none if there is no trigger."""
    name = _full_name(deployment, kind)
    with get_client(sync_client=True) as client:
        found = client.read_automations_by_name(name)
        for spare in found[1:] if trigger else found:
            client.delete_automation(spare.id)
        if trigger is None:
            return
        note = "Made by ndescope, which restores it each time `ndescope serve` starts."
        wanted = AutomationCore(name=name, description=note, trigger=trigger, actions=[*actions])
        if not found:
            client.create_automation(wanted)
        # An update restarts the trigger's clock, which a restart of the service must not do.
        elif (found[0].trigger, found[0].actions) != (trigger, [*actions]) or not found[0].enabled:
            # Prefect's update_automation leaves out defaults, some of which its server requires.
            whole = wanted.model_dump(mode="json", include=wanted.model_fields_set)
            client.request("PUT", "/automations/{id}", path_params={"id": found[0].id}, json=whole)
