"""What the serving process does between runs: it ends those that froze, and keeps the watch set."""

import math
import multiprocessing
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from uuid import UUID

from .notifications import WATCH_BEGUN, send_events, watch_event
from .steps.progress import log

# The server does not see an event that comes before it has loaded a new automation.
SECONDS_TO_LOAD_AUTOMATIONS = 2

_SECONDS_BETWEEN_LOOKS = 2
_SECONDS_BETWEEN_EVENTS = 600


@contextmanager
def keeping_watch(deployment_id: UUID, *, longest_run: float, watched: bool) -> Iterator[None]:
    """A run stops itself at its time limit. One too frozen for that is killed at `longest_run`."""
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

    def begin_the_watch() -> None:
        # Again and again, so that a silence which lasts is told of again.
        wait: float = SECONDS_TO_LOAD_AUTOMATIONS
        while not stop.wait(wait):
            with suppress(Exception):  # If the server is down, the runner will say so.
                send_events([watch_event(WATCH_BEGUN, deployment_id)])
                wait = _SECONDS_BETWEEN_EVENTS

    for job, is_needed in ((end_frozen_runs, longest_run < math.inf), (begin_the_watch, watched)):
        if is_needed:
            threading.Thread(target=copy_context().run, args=(job,), daemon=True).start()
    try:
        yield
    finally:
        stop.set()
