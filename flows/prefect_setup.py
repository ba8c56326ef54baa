"""Prefect as every flow here uses it. Import `flow` from this module, so its settings apply."""

import os

# Closed networks and busy machines: nothing phones home, and the temporary server gets time.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")

import logging
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from ..schemas import InputError

__all__ = ["as_task", "flow"]

P = ParamSpec("P")
R = TypeVar("R")


def as_task(step: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
    """The `RunStep` inside a flow: one task run per step."""

    # Arguments stay in the closure, where Prefect neither walks nor copies them. No caching: it
    # would return stale data for a changed file at the same path.
    @task(
        name=step.__name__.strip("_").replace("_", "-"),
        description=step.__doc__,
        cache_policy=NO_CACHE,
        persist_result=False,
    )
    def run() -> R:
        return step(*args, **kwargs)

    return run()


def _drop_traceback_of_bad_input(record: logging.LogRecord) -> bool:
    if record.exc_info and isinstance(record.exc_info[1], InputError):
        record.msg, record.args, record.exc_info = "Bad input: %s", (record.exc_info[1],), None
    return True


for _name in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_name).addFilter(_drop_traceback_of_bad_input)
