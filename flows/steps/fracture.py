"""Crack growth as plain calls. `flows/fracture.py` takes the same steps as Prefect tasks."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from pathlib import Path

from ...history.output_files import make_folder, write_outputs
from ...reports.fracture.any_result import AnyResult
from ...reports.result_json import result_json
from ...risk.fracture import FractureResult, LifeResult
from ...risk.fracture.life import deterministic_life
from ...risk.fracture.outer_loop import solve
from ...risk.fracture.plan import Plan, plan_for
from ...risk.fracture.summary import summarize
from ...schemas import InputError, Problem
from ...schemas.fracture.case import Case
from .fracture_files import read_case
from .progress import progress

PathText = str | PathLike[str]


def run_fracture(
    case: PathText, *, out: PathText | None = None, threads: int | None = None
) -> FractureResult:
    """The probability of failure after each mission, by two-loop Monte Carlo crack growth.

    `case` is a case file. With `out`, report.html and result.json are written there. `threads`
    defaults to every core, and does not change the answer. Raises `InputError` for a bad case.
    """
    check_threads(threads)
    checked_case = read_case(Path(case))
    if out is not None:
        make_folder(Path(out))  # A bad folder is better found before the long step than after.
    with charts_starting(out):
        plan = plan_for(checked_case)
        with growth_progress(plan, checked_case) as advance:
            solved = solve(plan, threads=threads, advance=advance)
        result = summarize(plan, solved)
        write_report(result, out)
    return result


def fracture_life(case: PathText, *, out: PathText | None = None) -> LifeResult:
    """The deterministic life of a case's flaw, and its critical initial flaw size.

    With `out`, report.html and result.json are written there. Raises `InputError` for a bad case.
    """
    checked_case = read_case(Path(case), to_sample=False)
    with charts_starting(out):
        result = deterministic_life(checked_case)
        write_report(result, out)
    return result


def charts_starting(out: PathText | None) -> AbstractContextManager[None]:
    """Start the chart renderer on another thread, if there is a report to draw."""
    if out is None:
        return nullcontext()
    from ...reports.chart_warm_up import warming_up_charts

    return warming_up_charts()


def growth_progress(plan: Plan, case: Case) -> AbstractContextManager[Callable[[float], None]]:
    """The progress of the outer loop, counted in realizations."""
    count = len(plan.realizations)
    return progress(f"Growing cracks in {count:,} x {case.case.aleatory:,} parts", count)


def write_report(result: AnyResult, out: PathText | None) -> None:
    """Write report.html and result.json, if there is a folder for them."""
    if out is not None:
        from ...reports.fracture.pages import page_of  # Altair is slow to import.

        texts = {"report.html": page_of(result), "result.json": result_json(result)}
        write_outputs(Path(out), texts)


def check_threads(threads: int | None) -> None:
    """Refuse a number of threads that is not one."""
    if threads is not None and threads < 1:
        raise InputError(Problem(f"threads cannot be {threads}.", "Give 1 or more."))
