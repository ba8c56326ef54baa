"""`ndescope fracture run` as a Prefect flow, whose task runner shares out the outer loop."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

from .prefect_setup import as_task, flow  # isort: skip  (first, so its settings apply)

from prefect import get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.task_runners import ThreadPoolTaskRunner

from ..risk.fracture import FractureResult
from ..risk.fracture.outer_loop import Solved, solve
from ..risk.fracture.plan import Plan
from ..schemas import InputError, Problem
from .steps.fracture import check_threads, fracture_steps
from .steps.fracture_files import read_case

Content = TypeVar("Content")

_MOST_TASKS = 50

# One task at a time, since each already uses every core.
_ONE_AT_A_TIME: Any = ThreadPoolTaskRunner(max_workers=1)


class _Sealed(Generic[Content]):
    """Keeps Prefect and Dask from walking, and rebuilding, a value in search of futures."""

    def __init__(self, content: Content) -> None:
        self.content = content


@task(name="grow-cracks", cache_policy=NO_CACHE, persist_result=False)
def _solve_some(
    plan: _Sealed[Plan], first: int, stop: int, threads: int | None
) -> _Sealed[list[Solved]]:
    """Solve a run of outer realizations."""
    return _Sealed(solve(plan.content, range(first, stop), threads=threads))


@flow(name="ndescope-fracture", persist_result=False, task_runner=_ONE_AT_A_TIME)
def fracture_flow(
    case: Path, *, out: Path | None = None, threads: int | None = None
) -> FractureResult:
    """`run_fracture` with each step as a task. `threads` is for each task of the outer loop.

    For a cluster, use `fracture_flow.with_options(task_runner=DaskTaskRunner(address=...))`.
    """
    check_threads(threads)

    def solve_all(plan: Plan, advance: Callable[[float], None]) -> list[Solved]:
        count = len(plan.realizations)
        size = -(-count // _MOST_TASKS)
        futures = [
            _solve_some.submit(_Sealed(plan), first, min(first + size, count), threads)
            for first in range(0, count, size)
        ]
        solved: list[Solved] = []
        for future in futures:
            done = future.result().content
            solved += done
            advance(len(done))
        return solved

    return fracture_steps(as_task, solve_all, case, out)


def run_on_dask(case: Path, out: Path, scheduler: str, threads: int | None) -> FractureResult:
    """Run the flow on the cluster at `scheduler`, or on a new one here if that is "local"."""
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        remedy = 'Install it with: pip install "ndescope[dask]"'
        raise InputError(Problem("--dask needs prefect-dask.", remedy)) from None
    read_case(case)  # Bad input is refused before a cluster starts.
    local = {"dashboard_address": None, "threads_per_worker": 1}
    runner: Any = (
        DaskTaskRunner(cluster_kwargs=local)
        if scheduler == "local"
        else DaskTaskRunner(address=scheduler)
    )
    threads = 1 if threads is None else threads
    logging.getLogger("distributed").setLevel(logging.WARNING)
    # Without an address, every worker would start a temporary Prefect server of its own.
    shared: Any = {PREFECT_API_URL: _api_url()} if scheduler == "local" else {}
    with temporary_settings(shared):
        return fracture_flow.with_options(task_runner=runner)(case, out=out, threads=threads)


def _api_url() -> str:
    """The configured Prefect API, or else this process's temporary server."""
    return PREFECT_API_URL.value() or str(get_client(sync_client=True).api_url)
