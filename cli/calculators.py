"""`ndescope bound`, `plan` and `tail`: the commands that need no study file."""

from functools import partial
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from .options import NO_READ_FLAGS, Out, ReadFlags

AsJson = Annotated[bool, Parameter(help="Print JSON, with numbers unrounded.", negative=())]
Confidence = Annotated[float, Parameter(help="The one-sided confidence of the bound.")]


def bound(
    rejections: int,
    inspections: int,
    /,
    *,
    confidence: Confidence = 0.95,
    matrix: str = "crewed",
    pod: float = 0.9,
    json: AsJson = False,
) -> None:
    """Give the upper bound on the rejection rate, its nines and its likelihood level.

    Example: `ndescope bound 6 33630`

    Parameters
    ----------
    rejections
        Crack-like rejections, x.
    inspections
        Features inspected, n.
    matrix
        crewed, uncrewed, or where likelihood levels 2 to 5 begin, as in 1e-6,1e-3,1e-2,0.1.
    pod
        The inspection's probability of detection, for the relative risk.
    """
    from .. import risk
    from ..reports.result_json import result_json
    from ..reports.summaries import bound_summary

    try:
        levels: str | list[float] = [float(limit) for limit in matrix.split(",")]
    except ValueError:
        levels = matrix
    result = risk.bound(rejections, inspections, confidence=confidence, matrix=levels, pod=pod)
    print(result_json(result).rstrip() if json else bound_summary(result, matrix, pod))


def plan(
    rejections: int = 0,
    inspections: int = 0,
    *,
    target: float | None = None,
    rate: float | None = None,
    rise: float = 10,
    within_days: float = 365,
    per_day: float | None = None,
    power: float = 0.9,
    confidence: Confidence = 0.95,
    out: Path | None = None,
    json: AsJson = False,
) -> None:
    """Give the inspections needed for a target, and the share to keep after a descope.

    Example: `ndescope plan 6 33630 --target 0.0003 --per-day 30`

    Parameters
    ----------
    rejections
        Crack-like rejections so far.
    inspections
        Features inspected so far.
    target
        The bound to get below, such as 0.001 for three nines. Without it, the next whole nine and
        the next level of the crewed matrix.
    rate
        The rejection rate to expect. Without it, the rate so far.
    rise
        The rise in the rate to notice after a descope, as a factor.
    within_days
        The time in which to notice it.
    per_day
        Features made in a day. With it, the share to keep inspecting is given.
    power
        The chance of noticing the rise.
    out
        A folder for a report with charts, and result.json.
    """
    from ..reports.result_json import result_json
    from ..reports.summaries import plan_sentences
    from ..risk.planning import Goals, checked_plan

    goals = Goals(target, rise, within_days, per_day, power)
    result = checked_plan(rejections, inspections, rate, goals, confidence)
    if out:
        from ..history.output_files import write_outputs
        from ..reports.plan_page import render_plan

        write_outputs(out, {"report.html": render_plan(result), "result.json": result_json(result)})
    print(result_json(result).rstrip() if json else "\n".join(plan_sentences(result)))
    if out and not json:
        print(f"Report: {out / 'report.html'}")


def tail(
    file: Path,
    /,
    *,
    size: str,
    threshold: float,
    critical: float,
    inspections: int | None = None,
    unsized: int | None = None,
    unit: str | None = None,
    confidence: Confidence = 0.95,
    out: Out = Path("out"),
    reading: ReadFlags = NO_READ_FLAGS,
) -> None:
    """Estimate the chance of a flaw above the critical size, from measured flaw sizes.

    Example: `ndescope tail flaws.csv --size depth --threshold 0.02 --critical 0.1
    --inspections 33630`

    Parameters
    ----------
    file
        A table with one row for each flaw, or for each inspection.
    size
        The column of sizes.
    threshold
        The generalized Pareto law is fitted to the sizes above this.
    critical
        The critical flaw size.
    inspections
        All the features inspected. Without it, one for each row.
    unsized
        Finds with no size; each counts as above the critical size. Without it, the rows with a
        blank size if there are more inspections than rows, and otherwise none.
    unit
        The unit of the sizes, for labels.
    """
    from .. import risk
    from ..flows.steps.tail import run_tail
    from ..reports.summaries import tail_summary

    fit = partial(
        risk.tail, threshold=threshold, critical=critical, confidence=confidence, unit=unit
    )
    estimate = run_tail(file, size, reading.to_options(), fit, inspections, unsized, out)
    print(tail_summary(estimate))
    print(f"Report: {out / 'report.html'}")
