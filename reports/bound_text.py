"""One bound, for the terminal."""

import math

from ..risk.upper_bound import LIKELIHOOD_NAMES, MINIMUM_INSPECTIONS, Bound
from ..schemas.wording import confidence, counted, nines, percent, significant, whole


def bound_summary(bound: Bound, matrix: str, pod: float) -> str:
    """The bound, its nines, its likelihood level and the relative risk, one to a line."""
    finite = math.isfinite(bound.relative_risk)
    factor = f"at least {significant(bound.relative_risk)} times" if finite else "unlimited"
    lines = [
        f"{counted(bound.crack_like, 'rejection')} in {counted(bound.inspections, 'inspection')}",
        f"Observed rate  {percent(bound.rate)}",
        f"Upper bound    {percent(bound.upper_bound)} ({bound.upper_bound:.6g}) per feature, at "
        f"{confidence(bound.confidence)} confidence",
        f"Nines          {nines(bound.nines, 3)}, reported as {bound.whole_nines}",
        f"Likelihood     {bound.likelihood} ({LIKELIHOOD_NAMES[bound.likelihood - 1]}) at "
        f"consequence 5, on the matrix: {matrix}",
        f"Relative risk  {factor}, at a POD of {confidence(pod)}",
    ]
    if bound.inspections < MINIMUM_INSPECTIONS:
        lines.append(f"The method asks for at least {whole(MINIMUM_INSPECTIONS)} inspections.")
    return "\n".join(lines)
