"""The bound on the rejection rate, and the scales on which it is read (NASA/TM-20250004074)."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .argument_checks import check_confidence, check_counts, require
from .arrays import Floats

Matrix = str | Sequence[float]

# Where likelihood levels 2 to 5 begin: the paper's appendix A.
MATRICES = {"crewed": (1e-6, 1e-3, 1e-2, 0.1), "uncrewed": (0.01, 0.05, 0.25, 0.5)}
LIKELIHOOD_NAMES = ("highly unlikely", "unlikely", "moderate", "likely", "highly likely")
# NASA-STD-5009 calls a flaw detectable when it is found 9 times in 10.
QUALIFYING_POD = 0.9
MINIMUM_INSPECTIONS = 5_000


@dataclass(frozen=True)
class Bound:
    """The chance that one feature holds a detectable flaw, from x rejections in n inspections.

    `relative_risk` is the least factor by which a descope multiplies the risk, 1 / (1 − POD).
    """

    inspections: int
    crack_like: int
    confidence: float
    rate: float
    upper_bound: float
    nines: float
    whole_nines: int
    likelihood: int
    relative_risk: float


def bound(
    rejections: int,
    inspections: int,
    *,
    confidence: float = 0.95,
    matrix: Matrix = "crewed",
    pod: float = QUALIFYING_POD,
) -> Bound:
    """The one-sided Clopper-Pearson bound: the `confidence` quantile of Beta(x + 1, n − x).

    This is equation 8 of NASA/TM-20250004074. `matrix` is "crewed", "uncrewed", or the four
    probabilities at which likelihood levels 2 to 5 begin. `pod` sets the relative risk only.

    >>> round(bound(6, 33_630).nines, 3)
    3.453
    """
    check_counts(rejections, inspections)
    check_confidence(confidence)
    require(0 < pod <= 1, "pod", pod, "Give a fraction above 0 and up to 1, such as 0.9.")
    return bound_of(int(rejections), int(inspections), confidence, limits_of(matrix), pod)


def bound_of(x: int, n: int, confidence: float, limits: Sequence[float], pod: float) -> Bound:
    """As `bound`, for counted data: a dropped form keeps its rejections, so x can exceed n."""
    upper = upper_bound(x, n, confidence)
    return Bound(
        inspections=n,
        crack_like=x,
        confidence=confidence,
        rate=x / max(n, x, 1),
        upper_bound=upper,
        nines=nines(upper),
        whole_nines=math.floor(nines(upper)),
        likelihood=likelihood(upper, limits),
        relative_risk=relative_risk(pod),
    )


def upper_bound(x: float, n: float, confidence: float) -> float:
    """The Clopper-Pearson bound; 1 when nothing passed. x need not be whole."""
    return 1.0 if x >= n else float(special.betaincinv(x + 1, n - x, confidence))


def upper_bounds(x: ArrayLike, n: ArrayLike, confidence: float) -> Floats:
    """`upper_bound` for arrays."""
    found, passed = np.asarray(x, dtype=float), np.subtract(n, x, dtype=float)
    quantiles = special.betaincinv(found + 1, np.where(passed > 0, passed, 1), confidence)
    return np.where(passed > 0, quantiles, 1.0)


def nines(probability: float) -> float:
    """Nines of reliability: 0.001 is 3."""
    return abs(math.log10(probability)) if probability > 0 else math.inf


def limits_of(matrix: Matrix) -> tuple[float, ...]:
    """The probabilities at which a matrix's likelihood levels 2 to 5 begin."""
    limits = MATRICES.get(matrix, ()) if isinstance(matrix, str) else tuple(matrix)
    rising = len(limits) == 4 and all(a < b for a, b in pairwise((0, *limits, 1)))
    remedy = "Use crewed, uncrewed, or four rising probabilities such as 1e-6,1e-3,1e-2,0.1."
    require(rising, "matrix", repr(matrix), remedy)
    return limits


def likelihood(probability: float, limits: Sequence[float]) -> int:
    """The level from 1 to 5. A value on a limit, to within rounding, takes the higher level."""
    return 1 + bisect_right(limits, probability * (1 + 1e-12))


def relative_risk(pod: float) -> float:
    """The paper's equation 4. Rounded so that a POD of 0.9 gives 10, not 10.000000000000002."""
    return math.inf if pod == 1 else float(f"{1 / (1 - pod):.12g}")


def at_least_one(chances: Sequence[tuple[float, float]]) -> float:
    """The chance of any flaw among independent features, given as (chance, how many) pairs."""
    if any(chance >= 1 and count for chance, count in chances):
        return 1.0
    return -math.expm1(sum(count * math.log1p(-chance) for chance, count in chances if count))


def with_missed_flaws(upper: float, pod: float) -> float:
    """Rejections count only the flaws that were found."""
    return min(1.0, upper / pod)


def with_reduced_inspection(upper: float, share: float, pod: float) -> float:
    """What escapes when a `share` of the features is still inspected."""
    return upper * (1 - share * pod)
