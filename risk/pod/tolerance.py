"""One-sided normal tolerance bounds (NASA/TM-20220013822, equations 1 and 2)."""

import math

from scipy import optimize, special

# Beyond this many standard deviations the noncentral t loses accuracy; the tail there is 6e-16.
_FARTHEST = 8.0


def tolerance_factor(sample: int, coverage: float, confidence: float) -> float:
    """k such that mean + k × s exceeds the share `coverage` of a normal population with the
    given confidence: the noncentral t quantile t(confidence; n − 1, z √n) / √n."""
    root = math.sqrt(sample)
    return float(special.nctdtrit(sample - 1, special.ndtri(coverage) * root, confidence)) / root


def tail_beyond(k: float, sample: int, confidence: float) -> float:
    """The upper confidence bound on the share of the population above mean + k × s."""

    def excess(z: float) -> float:
        return tolerance_factor(sample, float(special.ndtr(z)), confidence) - k

    if excess(_FARTHEST) <= 0:
        return float(special.ndtr(-_FARTHEST))
    if excess(-_FARTHEST) >= 0:
        return 1.0
    return float(special.ndtr(-optimize.brentq(excess, -_FARTHEST, _FARTHEST, xtol=1e-9)))
