"""Notices a nightly job that has failed, hung or gone silent.

Three watchers cover for each other: the run itself (`watched`), the process that serves it
(`supervising`), and automations on the Prefect server (`set_up_automations`).
"""

import json
import multiprocessing
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from datetime import timedelta
from typing import Any
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import StateType
from prefect.events import AutomationCore, EventTrigger, Posture
from prefect.events.actions import CallWebhook, ChangeFlowRunState
from prefect.runtime import deployment, flow_run
from prefect.settings import get_current_settings
from prefect.states import Failed
from prefect.utilities.timeout import timeout

from ..prefect_choice import SERVER_DOWN
from ..steps.progress import log
from ..time_limits import exiting_after, format_duration, parse_duration, timed_out
from .notifications import related_resource, send_events

# None of these starts with "ndescope.", which is what users' automations listen to for alerts.
RUN_KEPT, WATCH_BEGUN = "ndescope-watch.run-kept", "ndescope-watch.begun"
_RUN_BEGUN, _RUN_ENDED = "ndescope-watch.run-begun", "ndescope-watch.run-ended"
_RUN_FAILED = "ndescope-watch.run-failed"
_BAD_ENDINGS = ("Failed", "Crashed", "TimedOut")
_SIGNS_OF_LIFE = ("heartbeat", "Completed", "Cancelled", "Paused", "Suspended", *_BAD_ENDINGS)

# The time that a run is given to stop by itself, after its limit.
GRACE_SECONDS = 30
# The server does not see an event that comes before it has loaded a new automation.
SECONDS_TO_LOAD_AUTOMATIONS = 2
_SECONDS_BETWEEN_POLLS, _SECONDS_BETWEEN_EVENTS = 2, 120
_MISSES_BEFORE_ALERT = 3


class _TimeLimitError(TimeoutError):
    """Unlike the `TimeoutError` of a step, it means that the whole run's time is up."""


@contextmanager
def watched(time_limit: str) -> Iterator[None]:
    """Stop the block at the time limit, and report its end to the deployment's automations.

    Prefect's timeout works only between Python's steps, and not at all on Windows. A deployment's
    run has a process of its own, which is ended if that timeout does not stop it.
    """
    seconds, context = parse_duration(time_limit, "time_limit"), copy_context()
    too_long = str(timed_out(seconds or 0))

    def give_up() -> None:
        _report(_RUN_FAILED, too_long)
        with get_client(sync_client=True) as client:
            state: Any = Failed(name="TimedOut", message=too_long)
            client.set_flow_run_state(flow_run.id, state, force=True)

    last_resort = seconds + GRACE_SECONDS if seconds and deployment.id else None
    _report(_RUN_BEGUN)  # The first heartbeat is only queued, and may die with the process.
    try:
        with (
            exiting_after(last_resort, lambda: context.run(give_up)),
            timeout(seconds, _TimeLimitError),
        ):
            yield
    except _TimeLimitError:
        _report(_RUN_FAILED, too_long)
        raise TimeoutError(too_long) from None
    except Exception as error:
        _report(_RUN_FAILED, str(error) or repr(error))
        raise
    _report(_RUN_ENDED)


def _report(event: str, message: str = "") -> None:
    """Prefect holds back its own events for 15 minutes if a run starts as soon as it is planned."""
    if not deployment.id:
        return
    resource = {
        "prefect.resource.id": f"prefect.flow-run.{flow_run.id}",
        "prefect.state-message": message[:2000],
    }
    related = [related_resource("deployment", deployment.id)]
    with suppress(Exception):  # Prefect's own events remain, and the run's error must not be lost.
        send_events([{"event": event, "resource": resource, "related": related}])


@contextmanager
def supervising(
    deployment_id: UUID, *, longest_run: float, notify: Callable[[str], None] | None
) -> Iterator[None]:
    """Kill a run that is too frozen to stop itself, and `notify` the webhook of a dead server."""
    stop = threading.Event()

    def kill_frozen_runs() -> None:
        started: dict[int | None, float] = {}
        while not stop.wait(_SECONDS_BETWEEN_POLLS):
            runs, now = multiprocessing.active_children(), time.monotonic()
            started = {run.pid: started.get(run.pid, now) for run in runs}
            for run in runs:
                if now - started[run.pid] > longest_run:
                    log.warning("Killing a run that did not stop at its time limit.")
                    run.kill()

    def watch_the_server() -> None:
        wait: float = SECONDS_TO_LOAD_AUTOMATIONS
        misses, has_notified = 0, False
        while notify and not stop.wait(wait):
            wait = _SECONDS_BETWEEN_EVENTS
            try:
                # Each one restarts a wait that has run out, so a lasting silence is reported again.
                send_events([watch_event(WATCH_BEGUN, deployment_id)])
                misses, has_notified = 0, False
            except Exception:
                misses += 1
            if misses >= _MISSES_BEFORE_ALERT and not has_notified:
                with suppress(ConnectionError):
                    notify(f"no run can start, because {SERVER_DOWN.message}")
                    has_notified = True

    for job in (kill_frozen_runs, watch_the_server):
        threading.Thread(target=copy_context().run, args=(job,), daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def watch_event(name: str, deployment_id: UUID | str) -> dict[str, Any]:
    """`RUN_KEPT` restarts the wait for a good run. `WATCH_BEGUN` starts it, unless it is on."""
    return {"event": name, "resource": {"prefect.resource.id": f"ndescope-watch.{deployment_id}"}}


def set_up_automations(
    name: str, deployment_id: UUID, webhook: UUID, *, title: str, link: str, silence: float | None
) -> None:
    """Have the server post the news of a run that failed, died or never started.

    This can be repeated. It finds the automations of any earlier release by their names.
    """

    def post(news: str, detail: str = "''") -> CallWebhook:
        # Not Prefect's notification blocks: they log the address when the webhook refuses.
        start, end = (json.dumps(s) for s in (f"{title}: {news}", f"\nLast report: {link}"))
        text = f"({start} ~ {detail} ~ {end}) | tojson"
        return CallWebhook(block_document_id=webhook, payload=f'{{"text": {{{{ {text} }}}} }}')

    each_run: Any = {
        "match": {"prefect.resource.id": "prefect.flow-run.*"},
        "match_related": {"prefect.resource.id": f"prefect.deployment.{deployment_id}"},
        "for_each": {"prefect.resource.id"},
    }
    # A run and Prefect may both report one failure. Within the hour, only the first counts.
    failure = EventTrigger(
        expect={_RUN_FAILED, *_run_events(*_BAD_ENDINGS)}, within=timedelta(hours=1), **each_run
    )
    why = "(event.resource['prefect.state-message'] or '') | truncate(2000)"
    _upsert(f"ndescope/{name}: a run failed", failure, post("a run failed.\n", why))

    heartbeat_seconds = get_current_settings().flows.heartbeat_frequency or 180
    death = EventTrigger(
        after={_RUN_BEGUN, *_run_events("heartbeat")},
        expect={_RUN_ENDED, _RUN_FAILED, *_run_events(*_SIGNS_OF_LIFE)},
        posture=Posture.Proactive,
        within=timedelta(seconds=_MISSES_BEFORE_ALERT * heartbeat_seconds),
        **each_run,
    )
    died = "Its heartbeat stopped: its process or its machine has died, or lost the network."
    # Under a name of its own, so that the news of a crash does not follow this news.
    lost = ChangeFlowRunState(state=StateType.CRASHED, name="Lost", message=died, force=False)
    _upsert(
        f"ndescope/{name}: a run lost its heartbeat", death, post(f"a run failed.\n{died}"), lost
    )

    quiet = EventTrigger(
        after={WATCH_BEGUN, RUN_KEPT},
        expect={RUN_KEPT},
        match=watch_event(RUN_KEPT, deployment_id)["resource"],
        posture=Posture.Proactive,
        within=timedelta(seconds=silence or 10),
    )
    how_long = format_duration(silence or 0)
    news = f"no run has written a report for {how_long}. Is ndescope/{name} served?"
    _upsert(f"ndescope/{name}: no good run", quiet if silence else None, post(news))


def _run_events(*names: str) -> set[str]:
    return {f"prefect.flow-run.{name}" for name in names}


def _upsert(name: str, trigger: EventTrigger | None, *actions: Any) -> None:
    """Leave one automation of this name, or none if there is no trigger."""
    with get_client(sync_client=True) as client:
        found = client.read_automations_by_name(name)
        for spare in found[1:] if trigger else found:
            client.delete_automation(spare.id)
        if trigger is None:
            return
        note = "Made by ndescope, which restores it each time --notify-env is given."
        wanted = AutomationCore(name=name, description=note, trigger=trigger, actions=[*actions])
        if not found:
            client.create_automation(wanted)
        # An update restarts the trigger's clock, which a restart of the service must not do.
        elif (found[0].trigger, found[0].actions) != (trigger, [*actions]) or not found[0].enabled:
            # Prefect's update_automation leaves out defaults, some of which its server requires.
            whole = wanted.model_dump(mode="json", include=wanted.model_fields_set)
            client.request("PUT", "/automations/{id}", path_params={"id": found[0].id}, json=whole)
