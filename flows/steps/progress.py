"""Progress of a long step: a bar at a terminal, and plain log lines elsewhere."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("ndescope")


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Yields a function that advances the step by so much of `total`."""
    if not (sys.stderr and sys.stderr.isatty() and log.isEnabledFor(logging.INFO)):
        log.info(description)
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        step = bar.add_task(escape(description), total=total)
        yield lambda amount: bar.advance(step, amount)
