"""Defines the Prefect flow of `fracture run`, which splits the outer Monte Carlo loop into tasks.

`steps/fracture/analyses.py` takes the same steps without Prefect.
"""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

from .prefect_setup import flow, task  # isort: skip  (first, so its settings apply)

from prefect import get_client
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.task_runners import ThreadPoolTaskRunner

from ..history.output_files import make_folder
from ..reports.chart_warm_up import warming_up_charts
from ..risk.fracture import FractureResult
from ..risk.fracture.analyses import probability
from ..risk.fracture.sampling import outer_loop
from ..risk.fracture.sampling.outer_loop import SamplingPlan, SolvedRealization
from ..schemas import InputError
from .steps.fracture import analyses, files

Content = TypeVar("Content")

_MAX_TASKS = 50

# One task at a time, since each already uses every core.
_ONE_AT_A_TIME: Any = ThreadPoolTaskRunner(max_workers=1)


class Opaque(Generic[Content]):
    """Wraps a value sent to a worker, so that Prefect and Dask do not traverse and rebuild it."""

    def __init__(self, content: Content) -> None:
        self.content = content


read_case = task(files.read_case)
plan_for = task(outer_loop.plan_for)
summarize = task(probability.summarize)
write_report = task(files.write_report)


@task
def grow_cracks(
    plan: Opaque[SamplingPlan], first: int, stop: int, threads: int | None
) -> Opaque[list[SolvedRealization]]:
    """Solve a run of outer realizations."""
    return Opaque(outer_loop.solve(plan.content, range(first, stop), threads=threads))


@flow(name="ndescope-fracture", persist_result=False, task_runner=_ONE_AT_A_TIME)
def fracture_flow(
    case: Path, *, out: Path | None = None, threads: int | None = None
) -> FractureResult:
    """`run_fracture` as a Prefect flow, with each step as a task.

    Parameters
    ----------
    case, out : path
        As for `run_fracture`, which also gives the method and the errors raised.
    threads : int, optional
        The threads of each task of the outer loop. The default is every core.

    Returns
    -------
    FractureResult
        The same as `run_fracture` gives, to the last bit, on any task runner.

    Examples
    --------
    >>> from ndescope.flows import fracture_flow  # doctest: +SKIP
    >>> from prefect_dask import DaskTaskRunner  # doctest: +SKIP
    >>> on_dask = fracture_flow.with_options(task_runner=DaskTaskRunner())  # doctest: +SKIP
    >>> result = on_dask("case.toml", threads=1)  # doctest: +SKIP
    """
    analyses.check_threads(threads)
    checked_case = read_case(Path(case))
    if out is not None:
        make_folder(Path(out))
    with warming_up_charts(needed=out is not None):
        plan = plan_for(checked_case)
        with analyses.growth_progress(plan) as advance:
            solved = solve(plan, threads=threads, advance=advance)
        result = summarize(plan, solved)
        write_report(result, out)
    return result


def solve(
    plan: SamplingPlan, *, threads: int | None, advance: Callable[[float], None]
) -> list[SolvedRealization]:
    """Distribute the realizations among `grow_cracks` tasks, and gather their results in order."""
    count = len(plan.realizations)
    size = -(-count // _MAX_TASKS)
    futures = [
        grow_cracks.submit(Opaque(plan), first, min(first + size, count), threads)
        for first in range(0, count, size)
    ]
    solved: list[SolvedRealization] = []
    for future in futures:
        done = future.result().content
        solved += done
        advance(len(done))
    return solved


def run_on_dask(case: Path, out: Path, scheduler: str, threads: int | None) -> FractureResult:
    """Run the flow on the cluster at `scheduler`, or on a new one here if that is "local"."""
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise InputError.of("fracture.no_dask") from None
    read_case.fn(case)  # Bad input is refused before a cluster starts.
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
