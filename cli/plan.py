"""`ndescope plan`."""

from pathlib import Path

from .bound import AsJson, Confidence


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
