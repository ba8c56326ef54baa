"""`ndescope tail`."""

from functools import partial
from pathlib import Path

from .bound import Confidence
from .options import NO_READ_FLAGS, Out, ReadFlags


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
