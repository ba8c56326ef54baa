"""Estimates exceedance curves (flaw count against size) from the flaws that an inspection found.

After Shimizu and others: a found flaw below the detectable size counts as 1/POD flaws, and a larger
flaw counts once. At the largest sizes the curve is a Pareto tail, straight on log-log axes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Floats
from .pod import Curve

MIN_FINDS, MIN_DIFFERENT = 10, 5
DETECTABLE_POD = 0.9

_TAIL_SHARE, _MIN_IN_TAIL = 0.25, 5
_MAX_KNOTS, _LARGEST_FINDS_AS_KNOTS = 40, 10
_MIN_POD = 1e-6
_FINDS, _CURVES = 0, 1


@dataclass(frozen=True)
class FlawDraw:
    """One random draw of the exceedance curve, for one outer realization.

    `flaws` is the number of flaws at or above each of `sizes`, in all the features inspected. Past
    the last size, the last segment is extrapolated.
    """

    sizes: Floats
    flaws: Floats
    pod: Curve


def has_enough_finds(finds: Floats) -> bool:
    """Whether there are enough flaw sizes, and enough distinct sizes, to estimate a curve."""
    return len(finds) >= MIN_FINDS and len(np.unique(finds)) >= MIN_DIFFERENT


def rescaled(curve: Curve, factor: float) -> Curve:
    """The same POD curve, for sizes that are multiplied by `factor`."""
    change = np.array(
        [[1, -math.log(factor)], [0, 1]] if curve.log_size else [[1, 0], [0, 1 / factor]]
    )
    intercept, slope = (change @ [curve.intercept, curve.slope]).tolist()
    (first, both), (_, second) = (change @ np.array(curve.covariance) @ change.T).tolist()
    covariance = ((first, both), (both, second))
    return replace(curve, intercept=intercept, slope=slope, covariance=covariance)


def flaws_per_find(finds: Floats, pod: Curve, detectable: float) -> Floats:
    """Each find's weight: 1/POD, or 1 if it is of detectable size and its POD is at least 90%."""
    chance = np.maximum(pod.pod(finds), _MIN_POD)
    return np.where((finds >= detectable) & (chance >= DETECTABLE_POD), 1.0, 1 / chance)


def draw_flaws(
    finds: Floats, curves: Sequence[Curve], detectable: float, count: int, seed: int
) -> list[FlawDraw]:
    """Draw `count` exceedance curves, each with the POD curve that was used to scale it.

    The draws cycle through the inspectors, and sample each POD curve from its covariance. Each
    find's weight is drawn from a unit exponential, which is the Bayesian bootstrap of a Poisson
    count.
    """
    finds = np.sort(finds)
    start = start_of_tail(finds)
    sizes = knots_of(finds, start)
    of_finds, of_curves = (np.random.default_rng([seed, stream]) for stream in (_FINDS, _CURVES))
    draws = []
    for turn in range(count):
        pod = _plausible(curves[turn % len(curves)], of_curves)
        scale = flaws_per_find(finds, pod, detectable)
        weights = scale * of_finds.exponential(size=len(finds))
        seen = np.append(np.cumsum(weights[::-1])[::-1], 0)[np.searchsorted(finds, sizes)]
        # One flaw more than was seen, as in the Clopper-Pearson bound.
        in_tail = weights[finds > start].sum() + of_finds.exponential()
        slope = _tail_slope(finds[finds > start] / start, scale[finds > start], of_finds)
        tail = in_tail * np.minimum(start / sizes, 1) ** slope
        # The fitted tail must not fall below the count of large flaws actually found.
        flaws = np.maximum(seen, tail)
        flaws[-1] = max(flaws[-2] * (sizes[-2] / sizes[-1]) ** slope, flaws[-2] * 1e-100)
        draws.append(FlawDraw(sizes, flaws, pod))
    return draws


def start_of_tail(finds: Floats) -> float:
    """The size at which the Pareto tail starts: the largest find below the top quarter."""
    top = finds[-max(_MIN_IN_TAIL, math.ceil(_TAIL_SHARE * len(finds)))]
    return float(finds[finds < top].max(initial=finds[0]))


def knots_of(finds: Floats, start: float) -> Floats:
    """The sizes at which a curve is given. The last is twice the largest find."""
    spread = np.quantile(finds, np.linspace(0, 1, _MAX_KNOTS), method="lower")
    largest = finds[-_LARGEST_FINDS_AS_KNOTS:]
    return np.unique(np.concatenate([spread, largest, [start, 2 * finds[-1]]]))


def _tail_slope(ratios: Floats, scale: Floats, rng: np.random.Generator) -> float:
    """Draw the tail index from the gamma distribution of Hill's estimator, at the effective n."""
    effective = scale.sum() ** 2 / (scale**2).sum()
    return float(rng.gamma(effective) / effective / np.average(np.log(ratios), weights=scale))


def _plausible(curve: Curve, rng: np.random.Generator) -> Curve:
    """Draw a rising POD curve, with no floor (false calls) and the ceiling at its lower bound."""
    line = np.array([curve.intercept, curve.slope])
    while True:
        intercept, slope = rng.multivariate_normal(line, curve.covariance, check_valid="ignore")
        if slope > 0:
            ceiling = curve.ceiling_lower or curve.ceiling
            return replace(
                curve, intercept=float(intercept), slope=float(slope), floor=0.0, ceiling=ceiling
            )
