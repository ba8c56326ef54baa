"""Notices a nightly job that has failed, hung or gone silent.

Three watchers cover for each other: the run itself (`watched`), the process that serves it
(`supervising`), and the Prefect server (`automations`).
"""

import multiprocessing
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import partial
from typing import Any
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.runtime import deployment, flow_run
from prefect.states import Failed
from prefect.utilities.timeout import timeout

from ...schemas.findings import Finding
from ..prefect_choice import SERVER_DOWN, is_server_fault
from ..prefect_setup import ConcernRaisedError
from ..steps.progress import log
from ..time_limits import exiting_after, format_duration, parse_duration, timed_out
from .automations import (
    DETAIL,
    HEADLINE,
    MISSES_BEFORE_ALERT,
    RUN_BEGUN,
    RUN_ENDED,
    RUN_FAILED,
    SECONDS_TO_LOAD_AUTOMATIONS,
    WATCH_BEGUN,
    watch_event,
)
from .job_settings import JobSettings
from .notifications import related_resource, send_events
from .retries import schedule_retry, was_told

# The time that a run is given to stop by itself, after its limit.
GRACE_SECONDS = 30
_SECONDS_BETWEEN_POLLS, _SECONDS_BETWEEN_CHORES, _SECONDS_BETWEEN_EVENTS = 2, 10, 120
_MAX_ERROR_LENGTH = 2000


class _TimeLimitError(TimeoutError):
    """Unlike the `TimeoutError` of a step, it means that the whole run's time is up."""


@contextmanager
def watched(
    time_limit: str, on_failure: Callable[[Exception], None] | None = None
) -> Iterator[None]:
    """Stop the block at the time limit, and report its end to the deployment's automations.

    Prefect's timeout works only between Python's steps, and not at all on Windows. A deployment's
    run has a process of its own, which is ended if that timeout does not stop it. A failure is
    reported and retried, unless `on_failure` is given to handle it instead.
    """
    seconds, context = parse_duration(time_limit, "time_limit"), copy_context()
    too_long, fail = TimeoutError(str(timed_out(seconds or 0))), on_failure or _fail_the_night

    def give_up() -> None:
        fail(too_long)
        with get_client(sync_client=True) as client:
            state: Any = Failed(name="TimedOut", message=str(too_long))
            client.set_flow_run_state(flow_run.id, state, force=True)

    last_resort = seconds + GRACE_SECONDS if seconds and deployment.id else None
    _report(RUN_BEGUN)  # The first heartbeat is only queued, and may die with the process.
    try:
        with (
            exiting_after(last_resort, lambda: context.run(give_up)),
            timeout(seconds, _TimeLimitError),
        ):
            yield
    except _TimeLimitError:
        fail(too_long)
        raise too_long from None
    except Exception as error:
        fail(error)
        raise
    _report(RUN_ENDED)


def report_failure(headline: str, detail: str) -> None:
    """Have the server send an alert about this run's failure."""
    _report(RUN_FAILED, {"prefect.resource.name": "ndescope", HEADLINE: headline, DETAIL: detail})


def _fail_the_night(error: Exception) -> None:
    if not deployment.id:
        return
    cause = str(SERVER_DOWN) if is_server_fault(error) else str(error) or repr(error)
    headline, lines, is_news = "a run failed.", [cause[:_MAX_ERROR_LENGTH]], True
    with suppress(Exception):  # Whatever goes wrong here, the failure is reported.
        with get_client(sync_client=True) as client:
            run, name = client.read_flow_run(flow_run.id), str(deployment.name)
        is_news, findings = not was_told(run, cause), getattr(error, "findings", ())
        if lost := next((each for each in findings if each.code == "history.rows_lost"), None):
            headline = "a run failed, and its report is held back until a person accepts the loss."
            lines.append(str(Finding.error("nightly.to_accept_loss", name=name)))
            if is_news:
                _report("ndescope.report.held-back", payload={"message": cause, **lost.values})
        settings = JobSettings.load(name)
        if not isinstance(error, ConcernRaisedError) and schedule_retry(run, settings, cause):
            delay = format_duration(settings.retry_seconds)
            lines.append(str(Finding.warning("nightly.will_retry", delay=delay)))
            log.warning("%s", lines[-1])
    if is_news:
        report_failure(headline, "\n".join(lines))
    else:
        _report(RUN_ENDED)


def _report(event: str, labels: dict[str, str] | None = None, **fields: Any) -> None:
    """Send an event now. Prefect delays its own 15 minutes for a run that starts immediately."""
    if not deployment.id:
        return
    resource = {"prefect.resource.id": f"prefect.flow-run.{flow_run.id}", **(labels or {})}
    related = [related_resource("deployment", deployment.id)]
    with suppress(Exception):  # Prefect's own events remain, and the run's error must not be lost.
        send_events([{"event": event, "resource": resource, "related": related, **fields}])


@contextmanager
def supervising(
    deployment_id: UUID,
    *,
    longest_run: float,
    notify: Callable[[str], None] | None,
    chores: Sequence[Callable[[], None]] = (),
) -> Iterator[None]:
    """Kill a run that is too frozen to stop itself, `notify` of a dead server, and do `chores`."""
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
                misses = 0
            except Exception:
                misses += 1
            with suppress(ConnectionError):
                if misses >= MISSES_BEFORE_ALERT and not has_notified:
                    notify(f"no run can start, because {SERVER_DOWN.message}")
                    has_notified = True
                elif has_notified and not misses:
                    notify("the Prefect server has recovered, and runs can start again.")
                    has_notified = False

    def repeat(chore: Callable[[], None]) -> None:
        while not stop.wait(_SECONDS_BETWEEN_CHORES):
            try:
                chore()
            except Exception as error:
                if not is_server_fault(error):  # `watch_the_server` reports those.
                    cause = type(error).__name__
                    log.warning("%s", Finding.warning("nightly.chore_failed", cause=cause))

    for job in (kill_frozen_runs, watch_the_server, *(partial(repeat, each) for each in chores)):
        threading.Thread(target=copy_context().run, args=(job,), daemon=True).start()
    try:
        yield
    finally:
        stop.set()
