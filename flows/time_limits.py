"""Time limits. A run that hangs holds its folder's lock, and so would block every later night."""

import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..schemas import InputError, Problem
from ..schemas.wording import quote

USUAL_TIME_LIMIT = "6h"
NO_LIMIT = "none"

_SECONDS_IN = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_LONGEST_SECONDS = 40 * _SECONDS_IN["d"]  # Windows cannot wait much longer on a timer.
_SECONDS_FOR_LAST_WORDS = 20


def seconds_in(duration: str, name: str) -> float | None:
    """A duration such as 90m or 1.5h, or None for no limit. `name` is its flag or parameter."""
    written = duration.strip().lower()
    if written == NO_LIMIT:
        return None
    match = re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?([dhms])", written)
    seconds = float(match[1]) * _SECONDS_IN[match[2]] if match else 0
    if not 1 <= seconds <= _LONGEST_SECONDS:
        remedy = f"Give a time from 1s to 40d with its unit, such as 90m or 26h, or {NO_LIMIT}."
        raise InputError(Problem(f"{name} cannot be {quote(duration)}.", remedy))
    return seconds


def worded(seconds: float) -> str:
    """A duration, as `seconds_in` reads it."""
    unit = next((unit for unit in "hm" if seconds % _SECONDS_IN[unit] == 0), "s")
    return f"{seconds / _SECONDS_IN[unit]:.10g}{unit}"


def overtime(seconds: float) -> str:
    """What is said of a run that its time limit has stopped."""
    return f"The run was stopped at its time limit of {worded(seconds)}. Earlier results are whole."


@contextmanager
def ending_the_process(seconds: float | None, last_words: Callable[[], object]) -> Iterator[None]:
    """End this process, with status 1, if the block takes longer than this.

    No exception can stop a call that is stuck inside a driver or on a dead file share. To end the
    process is safe, because a run joins the history by one rename.
    """

    def speak() -> None:
        with suppress(Exception):
            last_words()

    def end() -> None:
        # In a thread of their own, since the last words may hang as well.
        speaker = threading.Thread(target=speak, daemon=True)
        speaker.start()
        speaker.join(_SECONDS_FOR_LAST_WORDS)
        os._exit(1)

    timer = threading.Timer(seconds or 0, end)
    timer.daemon = True
    if seconds:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
