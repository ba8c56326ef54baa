"""What the serving process does between runs: it ends those that froze, and watches the server."""

import multiprocessing
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from uuid import UUID

from .notifications import WATCH_BEGUN, send_events, watch_event
from .prefect_choice import SERVER_FAULT
from .steps.progress import log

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
