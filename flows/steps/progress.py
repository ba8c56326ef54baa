"""Shows a long step's progress: as a bar in a terminal, and as log lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock

log = logging.getLogger("ndescope")

_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress(
    description: str, total: float | None = None, unit: str = ""
) -> Iterator[Callable[[float], None]]:
    """Yields a function that advances the step by so many of its `unit`, such as "rows"."""
    at_terminal = sys.stderr and sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
    done, lock = 0.0, Lock()
    with (_bar if at_terminal else _log_lines)(description, total) as show:

        def advance(amount: float) -> None:
            nonlocal done
            with lock:
                done += amount
                of_total = "" if total is None else f" of {total:,.0f}"
                show(done, f"{description}: {done:,.0f}{of_total} {unit}".rstrip())

        yield advance


@contextmanager
def _log_lines(description: str, _: float | None) -> Iterator[Callable[[float, str], None]]:
    log.info(description)
    last_line = time.monotonic()

    def show(_: float, text: str) -> None:
        nonlocal last_line
        if time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            log.info(text)

    yield show


@contextmanager
def _bar(description: str, total: float | None) -> Iterator[Callable[[float, str], None]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        step = bar.add_task(escape(description), total=total)
        yield lambda done, text: bar.update(step, completed=done, description=escape(text))
