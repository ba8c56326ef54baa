"""Parses and enforces time limits, since a hung run holds the lock and would block later runs."""

import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..schemas.findings import Finding, InputError

DEFAULT_TIME_LIMIT = "6h"
NO_LIMIT = "none"
DEFAULT_RETRIES, DEFAULT_RETRY_DELAY = 2, "15m"

_SECONDS_IN = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_LONGEST_SECONDS = 40 * _SECONDS_IN["d"]  # Windows cannot wait much longer on a timer.
_SECONDS_TO_REPORT = 20


def parse_duration(duration: str, name: str) -> float | None:
    """The seconds in 90m or 1.5h, or None for no limit. `name` is its flag or parameter."""
    written = duration.strip().lower()
    if written == NO_LIMIT:
        return None
    match = re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?([dhms])", written)
    seconds = float(match[1]) * _SECONDS_IN[match[2]] if match else 0
    if not 1 <= seconds <= _LONGEST_SECONDS:
        raise InputError.of("run.bad_duration", name=name, value=duration)
    return seconds


def format_duration(seconds: float) -> str:
    """A duration, as `parse_duration` reads it."""
    unit = next((unit for unit in "hm" if seconds % _SECONDS_IN[unit] == 0), "s")
    return f"{seconds / _SECONDS_IN[unit]:.10g}{unit}"


def timed_out(seconds: float) -> Finding:
    """The error of a run that its time limit has stopped."""
    return Finding.error("run.timed_out", limit=format_duration(seconds))


@contextmanager
def exiting_after(seconds: float | None, report: Callable[[], object]) -> Iterator[None]:
    """Call `report` and end this process, with status 1, if the block takes longer than this.

    No exception can stop a call that is stuck inside a driver or on a dead file share. To end the
    process is safe, because a run joins the history by one rename.
    """

    def end() -> None:
        # In a thread of its own, since reporting may hang or fail as well.
        reporter = threading.Thread(target=report_quietly, daemon=True)
        reporter.start()
        reporter.join(_SECONDS_TO_REPORT)
        os._exit(1)

    def report_quietly() -> None:
        with suppress(Exception):
            report()

    timer = threading.Timer(seconds or 0, end)
    timer.daemon = True
    if seconds:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
