"""How a flow run keeps to its time limit, and says how it ended."""

import multiprocessing
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.runtime import deployment, flow_run
from prefect.states import Failed
from prefect.utilities.timeout import timeout

from ..prefect_choice import SERVER_FAULT
from ..steps.progress import log
from ..time_limits import ending_the_process, overtime, seconds_in
from .notifications import RUN_BEGUN, RUN_ENDED, RUN_FAILED, WATCH_BEGUN, send_events, watch_event

# The time that a run is given to stop by itself, after its limit.
GRACE_SECONDS = 30


class _OvertimeError(TimeoutError):
    """Unlike the `TimeoutError` of a step, it means that the whole run's time is up."""


@contextmanager
def watched(time_limit: str) -> Iterator[None]:
    """Stop the block at the time limit, and tell the deployment's automations of its end.

    Prefect's timeout works only between Python's steps, and not at all on Windows. A deployment's
    run has a process of its own, which is ended if that timeout does not stop it.
    """
    seconds, context = seconds_in(time_limit, "time_limit"), copy_context()
    too_long = overtime(seconds or 0)

    def give_up() -> None:
        _tell(RUN_FAILED, too_long)
        with get_client(sync_client=True) as client:
            state: Any = Failed(name="TimedOut", message=too_long)
            client.set_flow_run_state(flow_run.id, state, force=True)

    last_resort = seconds + GRACE_SECONDS if seconds and deployment.id else None
    _tell(RUN_BEGUN)  # The first heartbeat is only queued, and may die with the process.
    try:
        with (
            ending_the_process(last_resort, lambda: context.run(give_up)),
            timeout(seconds, _OvertimeError),
        ):
            yield
    except _OvertimeError:
        _tell(RUN_FAILED, too_long)
        raise TimeoutError(too_long) from None
    except Exception as error:
        _tell(RUN_FAILED, str(error) or repr(error))
        raise
    _tell(RUN_ENDED)


def _tell(event: str, message: str = "") -> None:
    """Prefect holds back its own events for 15 minutes if a run starts as soon as it is planned."""
    if not deployment.id:
        return
    resource = {
        "prefect.resource.id": f"prefect.flow-run.{flow_run.id}",
        "prefect.state-message": message[:2000],
    }
    related = {
        "prefect.resource.id": f"prefect.deployment.{deployment.id}",
        "prefect.resource.role": "deployment",
    }
    with suppress(Exception):  # Prefect's own events remain, and the run's error must not be lost.
        send_events([{"event": event, "resource": resource, "related": [related]}])


# The server does not see an event that comes before it has loaded a new automation.
SECONDS_TO_LOAD_AUTOMATIONS = 2

_SECONDS_BETWEEN_LOOKS = 2
_SECONDS_BETWEEN_EVENTS = 120
_MISSES_BEFORE_TELLING = 3


@contextmanager
def keeping_watch(
    deployment_id: UUID, *, longest_run: float, tell: Callable[[str], None] | None
) -> Iterator[None]:
    """A run stops itself at its time limit. One too frozen for that is killed at `longest_run`.

    `tell` posts to the webhook, if there is one.
    """
    stop = threading.Event()

    def end_frozen_runs() -> None:
        seen: dict[int | None, float] = {}
        while not stop.wait(_SECONDS_BETWEEN_LOOKS):
            runs, now = multiprocessing.active_children(), time.monotonic()
            seen = {run.pid: seen.get(run.pid, now) for run in runs}
            for run in runs:
                if now - seen[run.pid] > longest_run:
                    log.warning("Killing a run that did not stop at its time limit.")
                    run.kill()

    def watch_the_server(tell: Callable[[str], None]) -> None:
        wait: float = SECONDS_TO_LOAD_AUTOMATIONS
        misses, has_told = 0, False
        while not stop.wait(wait):
            wait = _SECONDS_BETWEEN_EVENTS
            try:
                # Again and again, so that a silence which lasts is told of again.
                send_events([watch_event(WATCH_BEGUN, deployment_id)])
                misses, has_told = 0, False
            except Exception:
                misses += 1
            # The server cannot tell of its own silence.
            if misses >= _MISSES_BEFORE_TELLING and not has_told:
                with suppress(ConnectionError):
                    tell(f"no run can start, because {SERVER_FAULT}")
                    has_told = True

    def start(job: Callable[..., None], *arguments: object) -> None:
        threading.Thread(target=copy_context().run, args=(job, *arguments), daemon=True).start()

    start(end_frozen_runs)
    if tell:
        start(watch_the_server, tell)
    try:
        yield
    finally:
        stop.set()
