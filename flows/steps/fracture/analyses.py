"""Runs the crack growth analyses of one part or a system of parts, without Prefect.

`flows/fracture.py` runs the steps of `run_fracture` as Prefect tasks.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from ....history.output_files import make_folder
from ....reports.chart_warm_up import warming_up_charts
from ....risk.fracture import FractureResult, LifeResult
from ....risk.fracture.analyses.life import deterministic_life
from ....risk.fracture.analyses.probability import Component, combine, summarize
from ....risk.fracture.inputs.checks import errors_for_sampling, in_file
from ....risk.fracture.inputs.variables import replaced
from ....risk.fracture.results import SystemResult
from ....risk.fracture.sampling.outer_loop import SamplingPlan, plan_for, solve
from ....schemas.findings import InputError
from ..progress import progress
from .files import PathText, raise_if_any, read_case, write_report

_MAX_MISSIONS = 1_000_000


def run_fracture(
    case: PathText, *, out: PathText | None = None, threads: int | None = None
) -> FractureResult:
    """Find the probability of failure (POF) after each mission, by Monte Carlo crack growth.

    Parameters
    ----------
    case : path
        The case file, in TOML.
    out : path, optional
        A folder in which to write report.html and result.json.
    threads : int, optional
        The default is every core. It does not change the answer.

    Returns
    -------
    FractureResult
        `pof[level][n - 1]` is the POF by mission n, at a confidence level of the case.

    Raises
    ------
    InputError
        If the case, or a spectrum that it names, cannot be used.

    Notes
    -----
    There are two loops [1]_. The outer one draws what is not known, theta. The inner one draws
    parts and their flaws, by importance sampling, and gives POF(n | theta) = P(life <= n and no
    inspection removes the flaw first). The POF at a confidence level is that quantile over theta.

    References
    ----------
    .. [1] Shimizu, Goyal, Nordendale, Qu, Strizzi and Taylor, "Reliability-Based Damage Tolerance
       Framework for Achieving Highly Reusable Launch Systems".

    Examples
    --------
    By the closed form in `fracture_life`, flaws over 0.393 mm fail here, which is 0.31% of them.

    >>> from pathlib import Path
    >>> from ndescope.flows import run_fracture
    >>> _ = Path("case.toml").write_text('''
    ... case = { units = "si", missions = 4, aleatory = 10_000 }
    ... geometry = { kind = "through_plate" }
    ... material = { law = "paris", C = 1e-11, m = 3, toughness = 60 }
    ... flaws = { size = { distribution = "lognormal", median = 1e-4, shape = 0.5 } }
    ... loads = [{ static_tension = 100, alternating_tension = 100, cycles = 50_000 }]''')
    >>> round(run_fracture("case.toml").pof[0.5][-1], 4)
    0.0031
    """
    check_threads(threads)
    checked_case = read_case(Path(case))
    if out is not None:
        make_folder(Path(out))  # A bad folder is better found before the long step than after.
    with warming_up_charts(needed=out is not None):
        plan = plan_for(checked_case)
        with growth_progress(plan) as advance:
            solved = solve(plan, threads=threads, advance=advance)
        result = summarize(plan, solved)
        write_report(result, out)
    return result


def fracture_life(case: PathText, *, out: PathText | None = None) -> LifeResult:
    """Find the deterministic life of a case's flaw, and its critical initial flaw size.

    Parameters
    ----------
    case : path
        The case file, in TOML. Inputs take their medians, but for those in `[deterministic]`.
    out : path, optional
        A folder in which to write report.html and result.json.

    Returns
    -------
    LifeResult
        The life in missions, with the life factor and without it.

    Raises
    ------
    InputError
        If the case, or a spectrum that it names, cannot be used.

    Notes
    -----
    The growth rate is integrated until the crack reaches the toughness, the failure depth or yield
    of the net section. In a wide plate, with a stress range S and da/dN = C dK^3, a through crack
    grows from a0 to a in N = 2 (a0^-1/2 - a^-1/2) / (C S^3 pi^3/2) cycles.

    Examples
    --------
    This crack breaks the plate at a = (60 / 200)^2 / pi, after 115,450 cycles.

    >>> from pathlib import Path
    >>> from ndescope.flows import fracture_life
    >>> _ = Path("case.toml").write_text('''
    ... case = { units = "si" }
    ... geometry = { kind = "through_plate" }
    ... material = { law = "paris", C = 1e-11, m = 3, toughness = 60 }
    ... flaws = { size = 0.001 }
    ... loads = [{ static_tension = 100, alternating_tension = 100, cycles = 50_000 }]''')
    >>> life = fracture_life("case.toml")
    >>> round(life.missions_to_failure, 2), life.failure_cause
    (2.31, 'toughness')
    """
    checked_case = read_case(Path(case), to_sample=False)
    with warming_up_charts(needed=out is not None):
        return write_report(deterministic_life(checked_case), out)


def run_system(
    paths: Sequence[Path],
    counts: Sequence[int],
    missions: int | None,
    threads: int | None,
    out: Path,
) -> SystemResult:
    """Find the probability that any part of a system fails, from one case per kind of part.

    `counts` says how many parts each case stands for. `missions` replaces the cases' own.
    """
    check_threads(threads)
    counts = counts or [1] * len(paths)
    if len(counts) != len(paths) or min(counts) < 1:
        raise InputError.of("fracture.bad_counts", counts=counts, cases=len(paths))
    cases = [read_case(path, to_sample=missions is None) for path in paths]
    if missions is not None:
        if not 1 <= missions <= _MAX_MISSIONS:
            raise InputError.of("fracture.bad_missions", value=missions, most=_MAX_MISSIONS)
        cases = [replaced(case, ("case", "missions"), missions) for case in cases]
        for path, case in zip(paths, cases, strict=True):
            raise_if_any(in_file(error, str(path)) for error in errors_for_sampling(case))
    if len(lives := {case.case.missions or 0 for case in cases}) > 1:
        raise InputError.of("fracture.missions_differ", missions=lives)
    make_folder(out)
    levels = sorted({level for case in cases for level in case.case.confidence})
    components = []
    for path, count, case in zip(paths, counts, cases, strict=True):
        plan = plan_for(replaced(case, ("case", "confidence"), tuple(levels)))
        with growth_progress(plan) as advance:
            solved = solve(plan, threads=threads, advance=advance)
        curves = np.array([each.pof for each in solved])
        components.append(Component(path.as_posix(), count, summarize(plan, solved), curves))
    return write_report(combine(components, levels), out)


def growth_progress(plan: SamplingPlan) -> AbstractContextManager[Callable[[float], None]]:
    """The progress of the outer loop, counted in realizations."""
    count = len(plan.realizations)
    return progress(f"Growing cracks in {count:,} x {plan.case.case.aleatory:,} parts", count)


def check_threads(threads: int | None) -> None:
    """Raise `InputError` if `threads` is less than one."""
    if threads is not None and threads < 1:
        raise InputError.of("fracture.bad_threads", value=threads)
