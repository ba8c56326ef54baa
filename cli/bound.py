"""`ndescope bound`."""

from typing import Annotated

from cyclopts import Parameter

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
