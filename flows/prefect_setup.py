"""Configures Prefect for every flow. Import `flow` and `task` from here, so the settings apply."""

import os

# Closed networks and busy machines: nothing phones home, and the temporary server gets time.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from prefect import Task, flow
from prefect.cache_policies import NO_CACHE
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run
from prefect.utilities.annotations import opaque

from ..schemas import InputError
from .prefect_choice import SERVER_DOWN, is_server_fault
from .steps.progress import log

__all__ = ["ConcernRaisedError", "flow", "logging_to_prefect", "task"]

P = ParamSpec("P")
R = TypeVar("R")

# The options that a decorator, such as `@step.on_failure`, can add to once a task is made.
_HOOKS = ("on_running", "on_completion", "on_failure", "on_commit", "on_rollback")


class ConcernRaisedError(RuntimeError):
    """Raised after the results are written, if they have a concern that `fail_on` names."""


class OpaqueTask(Task[P, R]):
    """A task whose arguments Prefect does not search for futures, which is slow for large ones."""

    def __init__(self, step: Callable[P, R], **options: Any) -> None:
        super().__init__(step, **options)
        self._options = options

    if not TYPE_CHECKING:  # Callers are checked against the signatures of Prefect's own methods.

        def __call__(self, *args: Any, return_state: bool = False, **kwargs: Any) -> Any:
            wait_for = kwargs.pop("wait_for", None)
            named = {name: opaque(value) for name, value in kwargs.items()}
            return super().__call__(
                *map(opaque, args), return_state=return_state, wait_for=wait_for, **named
            )

        def with_options(self, **options: Any) -> Any:
            """Prefect's own method gives a plain `Task`, whatever the class of this one."""
            hooks = {name: [*getattr(self, f"{name}_hooks")] for name in _HOOKS}
            return OpaqueTask(self.fn, **self._options | hooks | options)


def task(step: Callable[P, R]) -> Task[P, R]:
    """Prefect's `task`, named after the function: `read_study` runs as read-study.

    Caching is off, because it would return stale data for a changed file at the same path.
    """
    name = step.__name__.replace("_", "-")
    return OpaqueTask(step, name=name, cache_policy=NO_CACHE, persist_result=False)


@contextmanager
def logging_to_prefect() -> Iterator[None]:
    """Send the log to the Prefect server too, since nobody watches a scheduled run's terminal."""
    run_id, handler, level = flow_run.id, APILogHandler(), log.level

    def stamp(record: logging.LogRecord) -> bool:
        record.flow_run_id = run_id  # A step's own threads cannot look it up.
        return True

    handler.addFilter(stamp)
    log.addHandler(handler)
    log.setLevel(level or logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _drop_needless_traceback(record: logging.LogRecord) -> bool:
    """Remove the traceback from self-explanatory errors, where it would bury the message."""
    error = record.exc_info[1] if record.exc_info else None
    if error and is_server_fault(error):
        record.msg, record.args, record.exc_info = "Stopped: %s", (SERVER_DOWN,), None
    elif isinstance(error, InputError | OSError | ConcernRaisedError):
        lead = "Bad input" if isinstance(error, InputError) else "Stopped"
        record.msg, record.args, record.exc_info = "%s: %s", (lead, error), None
    return True


for _name in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_name).addFilter(_drop_needless_traceback)
