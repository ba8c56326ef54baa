"""The probability of failure and the deterministic life, from a case file to a report."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path

from ...history.output_files import make_folder, write_outputs
from ...reports.fracture import AnyResult
from ...reports.result_json import result_json
from ...risk.fracture import FractureResult, LifeResult
from ...risk.fracture.life import deterministic_life
from ...risk.fracture.outer_loop import Solved, solve
from ...risk.fracture.plan import Plan, plan_for
from ...risk.fracture.summary import summarize
from ...schemas import InputError, Problem
from .fracture_files import read_case
from .progress import progress
from .runner import RunStep, directly

PathText = str | PathLike[str]
# Solves a plan's realizations, in order, and reports each one done.
SolveAll = Callable[[Plan, Callable[[float], None]], list[Solved]]


def run_fracture(
    case: PathText, *, out: PathText | None = None, threads: int | None = None
) -> FractureResult:
    """The probability of failure after each mission, by two-loop Monte Carlo crack growth.

    `case` is a case file. With `out`, report.html and result.json are written there. `threads`
    defaults to every core, and does not change the answer. Raises `InputError` for a bad case.
    """
    check_threads(threads)
    return fracture_steps(directly, partial(_on_threads, threads), Path(case), out)


def fracture_life(case: PathText, *, out: PathText | None = None) -> LifeResult:
    """The deterministic life of a case's flaw, and its critical initial flaw size.

    With `out`, report.html and result.json are written there. Raises `InputError` for a bad case.
    """
    result = deterministic_life(read_case(Path(case), to_sample=False))
    write_report(result, out)
    return result


def fracture_steps(
    run: RunStep, solve_all: SolveAll, path: Path, out: PathText | None
) -> FractureResult:
    """The order of the steps, with or without Prefect."""
    case = run(read_case, path)
    if out is not None:
        make_folder(Path(out))  # A bad folder is better found before the long step than after.
    plan = run(plan_for, case)
    count = len(plan.realizations)
    with progress(f"Growing cracks in {count:,} x {case.case.aleatory:,} parts", count) as advance:
        solved = solve_all(plan, advance)
    result = run(summarize, plan, solved)
    run(write_report, result, out)
    return result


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


def _on_threads(threads: int | None, plan: Plan, advance: Callable[[float], None]) -> list[Solved]:
    return solve(plan, threads=threads, advance=advance)
