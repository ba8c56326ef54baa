"""Cracks that come in groups, as when one bad drill spoils several holes of one part."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .arrays import Flags, Ints
from .permutation import seeded_rng

# The next cracked part is taken to hold at least this many cracks, though none so far may have.
_LEAST_UNSEEN_CLUSTER = 4
_MOST_SHUFFLES, _FEWEST_SHUFFLES, _MOST_DRAWS, _ENOUGH_EXTREMES = 10_000, 99, 2_000_000, 200
# Beyond this share of cracked groups, counting groups would hide a rise in the cracks of each.
_MOSTLY_CLEAN = 0.25


def clustered_bound(
    cracks: ArrayLike, inspections: int, confidence: float, unseen: int = 0
) -> float:
    """Fay and Feuer's gamma bound on the rate per inspection, from the cracks in each group.

    With c cracks in each group, w = max(4, the largest c), M = Σc + w and V = Σc² + w², it is the
    quantile of Gamma(shape M²/V, scale V/M), over the inspections. `unseen` raises w: with the
    size of the largest group, the bound holds however large the clusters are.

    >>> f"{clustered_bound([3, 2, 1], 33_630, 0.95):.4e}"
    '6.0569e-04'
    """
    counts = np.asarray(cracks, dtype=float)
    w = counts.max(initial=max(unseen, _LEAST_UNSEEN_CLUSTER))
    mean, variance = counts.sum() + w, (counts**2).sum() + w**2
    quantile = special.gammaincinv(mean**2 / variance, confidence) * variance / mean
    return min(1.0, float(quantile) / inspections)


def clustering_p_value(inspections: Ints, cracks: Ints) -> float:
    """The chance that the cracks fall in this few groups, or fewer, if they fall at random.

    The arrays hold each group's counts. The test is exact, by seeded shuffles.
    """
    x, cracked = int(cracks.sum()), np.count_nonzero(cracks)
    if cracked == x:
        return 1.0
    rng, ends = seeded_rng(), np.cumsum(np.sort(np.maximum(inspections, cracks)))
    most = int(np.clip(_MOST_DRAWS // x, _FEWEST_SHUFFLES, _MOST_SHUFFLES))
    extremes = shuffles = 0
    while shuffles < most and extremes < _ENOUGH_EXTREMES:
        groups = ends.searchsorted(np.sort(rng.choice(ends[-1], x, replace=False)), side="right")
        extremes += bool(1 + np.count_nonzero(groups[1:] != groups[:-1]) <= cracked)
        shuffles += 1
    return float((extremes + 1) / (shuffles + 1))


def independent_events(group_of: Ints, inspections: Ints) -> Flags:
    """Which rejections a test of time may take as independent events.

    `group_of` has each rejection's group, in time order, and `inspections` each group's size, in
    time order too. While most groups are clean, the first rejection in each is its event.
    Otherwise one rejection in every so many is kept, by how much the groups' counts scatter.
    """
    cracked, firsts = np.unique(group_of, return_index=True)
    if len(cracked) <= _MOSTLY_CLEAN * len(inspections):
        return np.isin(np.arange(len(group_of)), firsts)
    counts = np.bincount(group_of, minlength=len(inspections))
    # Keeping one in φ would match a Poisson count's variance, but not its skew. Counts that
    # scatter as a negative binomial does need one in 2φ − 1 for that.
    spacing = 2 * _dispersion(inspections, counts) - 1
    events_so_far = np.round(np.arange(len(group_of) + 1) / spacing)
    return np.asarray(np.diff(events_so_far) > 0)


def _dispersion(inspections: Ints, counts: Ints) -> float:
    """The counts' variance over the binomial's, and at least 1.

    It compares neighbours in time, so that a shift in the rate is not mistaken for scatter.
    """
    n = np.maximum(inspections, counts).astype(float)
    rate = counts.sum() / n.sum()
    if len(n) < 2 or rate == 1:
        return 1.0
    weights = n[1:] * n[:-1] / (n[1:] + n[:-1])
    return max(1.0, float(np.mean(weights * np.diff(counts / n) ** 2) / (rate * (1 - rate))))
