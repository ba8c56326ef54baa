"""Tests the bound's assumptions: that groups share one rate, and that cracks do not cluster.

Both tests have the null hypothesis that rejections fall on inspections at random. `shuffle` draws
random permutations under that hypothesis, for these tests and for `process_control`.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .argument_checks import paired_counts
from .arrays import Flags, Floats, Ints

SIGNIFICANCE, POWER = 0.05, 0.8
_SEED = 20250004074
_NUMPY_HYPERGEOMETRIC_LIMIT = 10**9
_MAX_ENUMERATED, _MAX_SHUFFLED_CELLS = 600_000, 1_000_000
# This many sampled tables as extreme as the data give the p-value to about 2% of itself.
_ENOUGH_EXTREMES = 2_500
# Tables whose log probabilities differ by less than this are equally probable.
_TIE = 1e-7
# Assume that the next cracked part may hold at least this many cracks, even if none has so far.
_MIN_UNSEEN_CLUSTER = 4
_MAX_SHUFFLES, _MIN_SHUFFLES, _MAX_DRAWS, _ENOUGH_CLUSTERED = 10_000, 99, 2_000_000, 200
# Beyond this share of cracked groups, counting groups would hide a rise in the cracks of each.
_MOSTLY_CLEAN = 0.25


@dataclass(frozen=True)
class Homogeneity:
    """The result of `compare_groups`. `method` says how the p-value was computed."""

    status: Literal["dissimilar", "no_difference_found", "insufficient_data"]
    p_value: float | None = None
    method: Literal["exact", "monte_carlo", "clusters"] | None = None


def compare_groups(
    inspections: ArrayLike, rejections: ArrayLike, clusters: Ints | None = None
) -> Homogeneity:
    """Whether groups share one rejection rate: the Fisher-Freeman-Halton test of a 2 × k table.

    p is the total probability, given the margins, of the tables no more probable than this one.
    If any of `clusters` has several cracks, whole clusters are randomly assigned to the k groups,
    and p is k times the least `cluster_tail` of a group's share of the inspections and its cracks.
    """
    n, x = paired_counts(inspections, rejections)
    # In a fixed order, so that the groups' names cannot move a Monte Carlo p-value.
    order = np.lexsort((x, n))
    order = order[n[order] > 0]
    n, x = n[order], x[order]
    if len(n) < 2 or x.sum() < 2:
        return Homogeneity("insufficient_data")
    half = (len(n) + 1) // 2
    fewer = n - x if 2 * x.sum() > n.sum() else x
    method: Literal["exact", "monte_carlo", "clusters"]
    if clusters is not None and clusters.max(initial=0) > 1:
        # Of groups with equal cracks, only the smallest can be the least likely.
        smallest = {int(cracks): size for cracks, size in zip(x[::-1], n[::-1], strict=True)}
        tails = (
            cluster_tail(clusters, size / n.sum(), cracks) for cracks, size in smallest.items()
        )
        method, p_value = "clusters", len(n) * min(tails)
    elif math.comb(int(fewer.sum()) + half, half) * max(1, half // 8) <= _MAX_ENUMERATED:
        method, p_value = "exact", _enumerate(n, fewer, half)
    else:
        method, p_value = "monte_carlo", _sample(n, fewer)
    status: Literal["dissimilar", "no_difference_found"]
    status = "dissimilar" if p_value <= SIGNIFICANCE else "no_difference_found"
    return Homogeneity(status, min(1.0, p_value), method)


def cluster_tail(clusters: ArrayLike, share: float, cracks: int) -> float:
    """The chance of this many cracks or more, if each whole cluster is taken with chance `share`.

    `clusters` holds the cracks in each. It is exact: the convolution of a binomial for each size.

    >>> round(3 * cluster_tail([3, 2, 1], 12_118 / 33_630, 6), 5)
    0.14036
    """
    chances, offset = np.ones(1), 0
    for size, count in zip(*np.unique(clusters, return_counts=True), strict=True):
        taken = np.arange(count + 1)
        logs = special.xlogy(taken, share) + special.xlog1py(count - taken, -share)
        binomial = np.exp(_log_ways(count, taken) + logs)
        # With thousands of clusters, most terms are zero in double precision.
        first, last = np.flatnonzero(binomial)[[0, -1]]
        spaced = np.zeros((last - first) * size + 1)
        spaced[::size] = binomial[first : last + 1]
        chances, offset = np.convolve(chances, spaced), offset + first * size
    return min(1.0, float(chances[max(0, cracks - offset) :].sum()))


def detectable_difference(events: int, share: float, groups: int) -> float | None:
    """The approximate ratio of a group's rate to the others' that is detected with 80% power.

    The group has this `share` of the inspections. It is flagged if its count of the `events` has a
    binomial tail probability below the significance level divided by `groups`. Returns None if no
    count would be flagged.
    """
    counts = np.arange(1, events + 1)
    tails = special.betainc(counts, events - counts + 1, share)
    if not 0 < share < 1 or not len(flagged := counts[groups * tails <= SIGNIFICANCE]):
        return None
    needed = special.betaincinv(flagged[0], events - flagged[0] + 1, POWER)
    return float(needed / (1 - needed) * (1 - share) / share)


def rise_p_value(x_before: int, n_before: int, x_after: int, n_after: int) -> float:
    """The p-value of Fisher's one-sided exact test for a higher rate after than before."""
    x = x_before + x_after
    after = np.arange(max(0, x - n_before), min(x, n_after) + 1)
    weights = _log_ways(n_after, after) + _log_ways(n_before, x - after)
    weights = np.exp(weights - weights.max())
    return float(weights[after >= x_after].sum() / weights.sum())


def _log_ways(n: ArrayLike, x: ArrayLike) -> Floats:
    """log C(n, x)."""
    passed = np.subtract(n, x)
    return np.asarray(-special.betaln(passed + 1, np.add(x, 1)) - np.log1p(n))


def _enumerate(n: Ints, x: Ints, half: int) -> float:
    """The exact p-value: enumerate each half of the groups, then pair the halves by sorting."""
    total = int(x.sum())
    limit = _log_ways(n, x).sum() + _TIE
    everything = _log_ways(n.sum(), total)
    if len(n) == 2:
        first = np.arange(max(0, total - n[1]), min(total, n[0]) + 1)
        ways = _log_ways(n[0], first) + _log_ways(n[1], total - first)
        return float(np.exp(ways[ways <= limit] - everything).sum())
    p_value = 0.0
    halves = zip(
        _partial_tables(n[:half], total), _partial_tables(n[half:], total)[::-1], strict=True
    )
    for left, right in halves:
        ordered = np.sort(right)
        running = np.concatenate([[-np.inf], np.logaddexp.accumulate(ordered)])
        partners = running[np.searchsorted(ordered, limit - left, side="right")]
        p_value += float(np.exp(left + partners - everything).sum())
    return p_value


def _partial_tables(n: Ints, most: int) -> list[Floats]:
    """Item t holds the log number of ways of each table that puts t rejections in these groups."""
    used, ways = np.zeros(1, dtype=np.int64), np.zeros(1)
    for size in n:
        choices = np.minimum(most - used, size) + 1
        parent = np.repeat(np.arange(len(used)), choices)
        taken = np.arange(len(parent)) - (np.cumsum(choices) - choices)[parent]
        used = used[parent] + taken
        ways = ways[parent] + _log_ways(size, np.arange(choices.max()))[taken]
    ends = np.cumsum(np.bincount(used, minlength=most + 1))
    return np.split(ways[np.argsort(used, kind="stable")], ends[:-1])


def _sample(n: Ints, x: Ints) -> float:
    most = int(np.clip(_MAX_SHUFFLED_CELLS // len(n), 400, 100_000))
    rng, batch = seeded_rng(), int(np.clip(most // 20, 1, _MAX_SHUFFLED_CELLS // len(n) + 1))
    limit, extremes, done = _log_ways(n, x).sum() + _TIE, 0, 0
    while done < most and extremes < _ENOUGH_EXTREMES:
        tables = shuffle(rng, n, int(x.sum()), batch)
        rows, groups = np.nonzero(tables)
        ways = np.bincount(rows, _log_ways(n[groups], tables[rows, groups]), batch)
        extremes, done = extremes + int((ways <= limit).sum()), done + batch
    return (extremes + 1) / (done + 1)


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
    w = counts.max(initial=max(unseen, _MIN_UNSEEN_CLUSTER))
    mean, variance = counts.sum() + w, (counts**2).sum() + w**2
    quantile = special.gammaincinv(mean**2 / variance, confidence) * variance / mean
    return min(1.0, float(quantile) / inspections)


def clustering_p_value(inspections: Ints, cracks: Ints) -> float:
    """The chance that the cracks fall in this few groups, or fewer, if they fall at random.

    The arrays hold each group's counts. The test is exact, by seeded permutations.
    """
    x, cracked = int(cracks.sum()), np.count_nonzero(cracks)
    if cracked == x:
        return 1.0
    rng, ends = seeded_rng(), np.cumsum(np.sort(np.maximum(inspections, cracks)))
    most = int(np.clip(_MAX_DRAWS // x, _MIN_SHUFFLES, _MAX_SHUFFLES))
    extremes = shuffles = 0
    while shuffles < most and extremes < _ENOUGH_CLUSTERED:
        groups = ends.searchsorted(np.sort(rng.choice(ends[-1], x, replace=False)), side="right")
        extremes += bool(1 + np.count_nonzero(groups[1:] != groups[:-1]) <= cracked)
        shuffles += 1
    return float((extremes + 1) / (shuffles + 1))


def independent_events(group_of: Ints, inspections: Ints) -> Flags:
    """Flag the rejections that a stability test may treat as independent events.

    `group_of` has each rejection's group, in time order, and `inspections` each group's size, in
    time order too. While most groups are clean, the first rejection in each is its event.
    Otherwise the rejections are thinned evenly, according to the counts' overdispersion.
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
    """The overdispersion: the counts' variance over the binomial variance, and at least 1.

    It compares neighbours in time, so that a shift in the rate is not mistaken for scatter.
    """
    n = np.maximum(inspections, counts).astype(float)
    rate = counts.sum() / n.sum()
    if len(n) < 2 or rate == 1:
        return 1.0
    weights = n[1:] * n[:-1] / (n[1:] + n[:-1])
    return max(1.0, float(np.mean(weights * np.diff(counts / n) ** 2) / (rate * (1 - rate))))


def seeded_rng() -> np.random.Generator:
    """A generator with a fixed seed, so that the same counts always get the same verdict."""
    return np.random.default_rng(_SEED)


def shuffle(rng: np.random.Generator, inspections: Ints, rejections: int, times: int) -> Ints:
    """Assign the rejections to random inspections, `times` times. Each row has the bins' counts."""
    total = int(inspections.sum())
    if rejections <= len(inspections) and rejections**2 <= 2 * total:
        return _shuffle_few(rng, inspections, rejections, times)
    if total < _NUMPY_HYPERGEOMETRIC_LIMIT:
        return rng.multivariate_hypergeometric(inspections, rejections, size=times)
    return np.minimum(rng.multinomial(rejections, inspections / total, size=times), inspections)


def _shuffle_few(rng: np.random.Generator, inspections: Ints, rejections: int, times: int) -> Ints:
    """`shuffle`, faster for few rejections: draw inspections, and redraw on any duplicate."""
    ends, bins = np.cumsum(inspections), len(inspections)
    picks, again = np.empty((times, rejections), dtype=np.int64), np.arange(times)
    while len(again):
        picks[again] = np.sort(rng.integers(ends[-1], size=(len(again), rejections)), axis=1)
        again = again[(np.diff(picks[again], axis=1) == 0).any(axis=1)]
    cells = np.searchsorted(ends, picks, side="right") + bins * np.arange(times)[:, None]
    return np.bincount(cells.ravel(), minlength=times * bins).reshape(times, bins)
