"""The ways in which reading a database fails, and what is done about one that may pass."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from ...schemas import InputError, Problem

R = TypeVar("R")

RETRY_WAITS_SECONDS: tuple[float, ...] = (1, 4, 15)

log = logging.getLogger("ndescope")


class SourceError(InputError):
    """A fault that trying again will not mend. `key` is the key of `[[sources]]` to look at."""

    def __init__(self, key: str, what: str, remedy: str) -> None:
        super().__init__(Problem(what, remedy))
        self.key = key


class PassingError(Exception):
    """A fault that may be gone in a moment: a dropped connection, a restart, a lock."""


class OvertimeError(Exception):
    """A query ran into its time limit. Trying again would only hold the database longer."""


def with_retries(name: str, read: Callable[[], R]) -> R:
    """Call `read` until it gets through. Each call starts afresh, so no two snapshots are mixed."""
    for wait in (*RETRY_WAITS_SECONDS, None):
        try:
            return read()
        except PassingError as error:
            reason = str(error)
        except OvertimeError as error:
            raise ConnectionError(
                f"{name} could not be read: {error}\nSpeed up the query or view, or raise "
                "query_minutes under [[sources]]. Earlier results are unchanged."
            ) from None
        if wait is not None:
            log.warning("%s: %s Trying again in %g s.", name, reason, wait)
            time.sleep(wait)
    raise ConnectionError(
        f"{name} could not be read in {len(RETRY_WAITS_SECONDS) + 1} tries: {reason}\n"
        "Check the URL's host and port, and that the database is up. Earlier results are unchanged."
    )
