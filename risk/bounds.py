"""Computes upper confidence bounds on the rejection rate, with their nines and risk levels."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .argument_checks import check_confidence, check_counts, require
from .arrays import Flags, Floats
from .bisection import narrow

Matrix = str | Sequence[float]

# Where likelihood levels 2 to 5 begin: the paper's appendix A.
MATRICES = {"crewed": (1e-6, 1e-3, 1e-2, 0.1), "uncrewed": (0.01, 0.05, 0.25, 0.5)}
LIKELIHOOD_NAMES = ("highly unlikely", "unlikely", "moderate", "likely", "highly likely")
# NASA-STD-5009 calls a flaw detectable when it is found 9 times in 10.
QUALIFYING_POD = 0.9
MINIMUM_INSPECTIONS = 5_000
# The any-time bound's prior is an even mixture of Beta(1, b), one for each decade of the rate.
# Its guarantee needs the prior to be fixed before the data are seen, so it is not a setting.
_PRIOR_B = 10.0 ** np.arange(7)


@dataclass(frozen=True)
class Bound:
    """The upper bound on the chance that one feature holds a crack-like flaw.

    Attributes
    ----------
    inspections, crack_like : int
        The features inspected, n, and the crack-like rejections among them, x.
    confidence : float
        The one-sided confidence of `upper_bound`.
    rate : float
        The observed rate, x / n.
    upper_bound : float
        The Clopper-Pearson bound on the true rate. It is 1 if no feature passed.
    nines : float
        Nines of reliability, −log10(`upper_bound`). A bound of 0.001 is 3 nines.
    whole_nines : int
        `nines` rounded down, which is the figure to report.
    likelihood : int
        The level of `upper_bound` in the risk matrix, from 1 (highly unlikely) to 5.
    relative_risk : float
        The least factor by which stopping the inspection multiplies the risk, 1 / (1 − POD).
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
    """Bound the rate of crack-like flaws, from the rejections in an inspection history.

    If the inspection stops, this bounds the chance that a feature flies with a detectable flaw.

    Parameters
    ----------
    rejections : int
        The crack-like rejections, x.
    inspections : int
        The features inspected, n, including the rejected ones.
    confidence : float, default 0.95
        The one-sided confidence, from 0.5 to below 1.
    matrix : {"crewed", "uncrewed"} or sequence of float, default "crewed"
        The risk matrix, or the four rising probabilities at which its levels 2 to 5 begin. They
        are 1e-6, 1e-3, 0.01 and 0.1 for "crewed", and 0.01, 0.05, 0.25 and 0.5 for "uncrewed".
    pod : float, default 0.9
        The inspection's probability of detection. It sets `relative_risk`, and not the bound.

    Returns
    -------
    Bound
        The bound, with its nines and its likelihood level.

    Raises
    ------
    InputError
        If a count is not whole, x is more than n, or an argument is out of its range.

    Notes
    -----
    The bound is the rate p at which x or fewer rejections have a chance of 1 − `confidence`. That
    is the `confidence` quantile of Beta(x + 1, n − x), the one-sided Clopper-Pearson limit and
    equation 8 of [1]_. With no rejections it is 1 − (1 − `confidence`)^(1/n), near 3 / n at 95%.

    It takes the features to be independent, and to share one rate that does not change with time.
    `ndescope.flows.run_study` tests those conditions. The method asks for n of 5,000 or more.

    References
    ----------
    .. [1] Leser, Parker, Prosser, Bartha and Cramer, "A Methodology to Evaluate the Feasibility of
       Descoping Nondestructive Evaluation (NDE) Fracture Control Requirements in NASA-STD-5019A",
       NASA/TM-20250004074.

    Examples
    --------
    The case study of [1]_ found 6 crack-like rejections in 33,630 bolt holes. It reports a bound
    of 0.04%, or three nines. On the crewed matrix that is level 2, "unlikely".

    >>> from ndescope.risk import bound
    >>> result = bound(6, 33_630)
    >>> f"{result.upper_bound:.2%}", result.whole_nines, result.likelihood
    ('0.04%', 3, 2)

    A clean history does not make the risk zero. Here the bound is 1 − 0.05^(1/1000).

    >>> round(bound(0, 1_000).upper_bound, 6)
    0.002991
    """
    check_counts(rejections, inspections)
    check_confidence(confidence)
    require(0 < pod <= 1, "arguments.pod", "pod", pod)
    return RiskScale(confidence, limits_of(matrix), pod).bound(int(rejections), int(inspections))


@dataclass(frozen=True)
class Level:
    """A probability with its nines and likelihood level, for `features` features together."""

    upper_bound: float
    nines: float
    likelihood: int
    features: int = 1


@dataclass(frozen=True)
class RiskScale:
    """Turns counts into bounds and risk levels, for a given confidence, risk matrix and POD."""

    confidence: float
    limits: tuple[float, ...]
    pod: float

    def bound(self, x: int, n: int) -> Bound:
        """The bound for x in n. A dropped form keeps its rejections, so x can exceed n."""
        level = self.level_of(x, n)
        return Bound(
            inspections=n,
            crack_like=x,
            confidence=self.confidence,
            rate=x / max(n, x, 1),
            upper_bound=level.upper_bound,
            nines=level.nines,
            whole_nines=math.floor(level.nines),
            likelihood=level.likelihood,
            # The paper's equation 4, rounded so that a POD of 0.9 gives exactly 10.
            relative_risk=math.inf if self.pod == 1 else float(f"{1 / (1 - self.pod):.12g}"),
        )

    def level(self, probability: float, features: int = 1) -> Level:
        """Express a probability as nines and a likelihood level."""
        nines = abs(math.log10(probability)) if probability > 0 else math.inf
        return Level(probability, nines, likelihood(probability, self.limits), features)

    def level_of(self, x: int, n: int) -> Level:
        """Express the bound for x in n as nines and a likelihood level."""
        return self.level(upper_bound(x, n, self.confidence))

    def rolled_up(self, *chances: tuple[float, int]) -> Level:
        """The chance of any flaw among several features, given as (chance, how many) pairs."""
        return self.level(at_least_one(chances), sum(count for _, count in chances))


def upper_bound(x: float, n: float, confidence: float) -> float:
    """The Clopper-Pearson bound; 1 when nothing passed. x need not be whole."""
    return 1.0 if x >= n else float(special.betaincinv(x + 1, n - x, confidence))


def upper_bounds(x: ArrayLike, n: ArrayLike, confidence: float) -> Floats:
    """`upper_bound` for arrays."""
    found, passed = np.asarray(x, dtype=float), np.subtract(n, x, dtype=float)
    quantiles = special.betaincinv(found + 1, np.where(passed > 0, passed, 1), confidence)
    return np.where(passed > 0, quantiles, 1.0)


def anytime_upper_bound(rejections: ArrayLike, inspections: ArrayLike, confidence: float) -> Floats:
    """An anytime-valid bound, safe to check nightly: a beta-binomial mixture confidence sequence.

    It is the largest rate p whose likelihood is at least 1 − confidence times the mixture's. The
    ratio is a martingale under the true p, so the guarantee follows from Ville's inequality.
    """
    n = np.asarray(inspections, dtype=float)
    x = np.minimum(np.asarray(rejections, dtype=float), n)
    each = special.betaln(1 + x[..., None], _PRIOR_B + (n - x)[..., None]) + np.log(_PRIOR_B)
    floor = np.logaddexp.reduce(each, axis=-1) - np.log(len(_PRIOR_B)) + np.log1p(-confidence)
    low, high = np.log(np.maximum(x, 1e-3) / np.maximum(n, 1)), np.zeros_like(floor)

    def is_plausible(log_rate: Floats) -> Flags:
        return np.asarray(x * log_rate + special.xlogy(n - x, -np.expm1(log_rate)) >= floor)

    return np.asarray(np.exp(narrow(is_plausible, low, high, halvings=60)[1]))


def limits_of(matrix: Matrix) -> tuple[float, ...]:
    """The probabilities at which a matrix's likelihood levels 2 to 5 begin."""
    limits = MATRICES.get(matrix, ()) if isinstance(matrix, str) else tuple(matrix)
    rising = len(limits) == 4 and all(a < b for a, b in pairwise((0, *limits, 1)))
    require(rising, "arguments.matrix", "matrix", repr(matrix))
    return limits


def likelihood(probability: float, limits: Sequence[float]) -> int:
    """The level from 1 to 5. A value on a limit, to within rounding, takes the higher level."""
    return 1 + bisect_right(limits, probability * (1 + 1e-12))


def at_least_one(chances: Sequence[tuple[float, float]]) -> float:
    """The chance of any flaw among independent features, given as (chance, how many) pairs."""
    if any(chance >= 1 and count for chance, count in chances):
        return 1.0
    return -math.expm1(sum(count * math.log1p(-chance) for chance, count in chances if count))


def with_missed_flaws(upper: float, pod: float) -> float:
    """Divide the bound by the POD, since rejections count only the flaws that were found."""
    return min(1.0, upper / pod)


def with_reduced_inspection(upper: float, share: float, pod: float) -> float:
    """The bound on undetected flaws when only a `share` of the features is still inspected."""
    return upper * (1 - share * pod)
