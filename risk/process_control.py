"""One calibrated verdict on whether a rejection rate held steady over time."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .argument_checks import paired_counts
from .arrays import Ints
from .random_placement import SIGNIFICANCE, seeded
from .rate_scan import BURST_BONUS, STEP_BONUS, Scan, log_likelihood_ratio
from .upper_bound import upper_bound

__all__ = ["DetectableRise", "Stability", "Window", "assess"]

_SHUFFLES, _BATCH = 10_000, 1_000
# More shuffles cannot change the verdict once this many were as extreme as the data, or once the
# p-value is this small.
_ENOUGH_EXTREMES, _SMALL_ENOUGH = 500, 0.001
_POWER = 0.8
_FACTORS = [float(f"{factor:.2g}") for factor in np.geomspace(1.1, 1e5, 240)]


@dataclass(frozen=True)
class Window:
    """The run of bins whose rate differs most from the rest: `inspections[start:stop]`."""

    start: int
    stop: int
    inspections: int
    rejections: int
    expected: float


@dataclass(frozen=True)
class DetectableRise:
    """Factors on the observed rate that the test would flag at least 4 times in 5.

    `sustained` lasts for the last fifth of the inspections, and `burst` for one bin of median
    size. None means that no rise would do.
    """

    sustained: float | None
    burst: float | None


@dataclass(frozen=True)
class Stability:
    """The verdict. `window` is set when it is unstable, and `detectable_rise` when it is stable."""

    status: Literal["stable", "unstable", "insufficient_data"]
    p_value: float | None = None
    window: Window | None = None
    detectable_rise: DetectableRise | None = None


def assess(inspections: ArrayLike, rejections: ArrayLike) -> Stability:
    """Test whether one rate explains the counts of each time bin, given in time order.

    The statistic is the largest binomial likelihood ratio over all windows of bins, for a rise
    or a fall. It is compared with histories in which the same rejections fall on the same
    inspections at random, so the test is exact at any rate and however uneven production is.
    The shuffles are seeded, and `p_value` is the upper 95% limit of their estimate, so that
    their noise adds no false alarms; it resolves nothing below 0.001.

    The status is "unstable" at p ≤ 0.05, and "insufficient_data" with fewer than two rejections
    or two bins that hold inspections.

    >>> assess([300] * 40, [0] * 39 + [5]).status
    'unstable'
    """
    n, x = paired_counts(inspections, rejections)
    return judge(n, x, scan_for_change(n, x), SIGNIFICANCE)


def scan_for_change(
    inspections: Ints, rejections: Ints, level: float | None = None
) -> tuple[float, Window] | None:
    """The p-value and the most unusual window, or None if the counts are too few to test.

    Given a `level`, the shuffles stop as soon as it is clear on which side of it the p-value lies.
    """
    used = np.flatnonzero(inspections)
    n, x, total = inspections[used], rejections[used], int(rejections.sum())
    if total < 2 or len(n) < 2:
        return None
    scan = Scan(n, total)
    scores = scan.scores(x)
    counts, expected = scan.totals(x), scan.sizes * (total / n.sum())
    # A window at either end ties with its complement. Name the one with the higher rate.
    best = int(np.argmax(scores + 1e-6 * (counts > expected)))
    start, stop = int(used[scan.starts[best]]), int(used[scan.stops[best] - 1]) + 1
    window = Window(start, stop, int(scan.sizes[best]), int(counts[best]), float(expected[best]))
    return _p_value(scan, float(scores.max()), level), window


def judge(
    inspections: Ints, rejections: Ints, found: tuple[float, Window] | None, level: float
) -> Stability:
    """The verdict on what `scan_for_change` found, with this `level` of false alarms."""
    if found is None:
        return Stability("insufficient_data")
    p_value, window = found
    if p_value <= level:
        return Stability("unstable", p_value, window)
    rise = _detectable_rise(inspections[inspections > 0], int(rejections.sum()), level)
    return Stability("stable", p_value, detectable_rise=rise)


def _p_value(scan: Scan, observed: float, level: float | None) -> float:
    rng, limits = seeded(), scan.limits(observed)
    most, batch, enough, small = _SHUFFLES, _BATCH, _ENOUGH_EXTREMES, _SMALL_ENOUGH
    if level is not None:
        most, batch, enough, small = round(60 / level), _BATCH // 4, 60, min(level / 4, 3e-4)
    extremes, shuffles, p_value = 0, 0, 1.0
    while shuffles < most and extremes < enough and p_value > small:
        extremes += scan.count_reaching(rng, limits, batch)
        shuffles += batch
        p_value = upper_bound(extremes, shuffles, 0.95)
    return p_value


def _detectable_rise(inspections: Ints, x: int, level: float) -> DetectableRise:
    n = int(inspections.sum())
    # A rise brings more rejections, and with them a slightly higher critical score.
    scores = Scan(inspections, min(x + 10, n)).best_scores(seeded(), floor=5.0, times=500)
    critical = float(np.quantile(scores, 1 - 0.8 * level, method="higher"))
    endings = np.cumsum(inspections[::-1])[:-1]
    last_fifth = int(endings[np.argmin(abs(endings - n / 5))])
    median_bin = int(np.quantile(inspections, 0.5, method="lower"))
    return DetectableRise(
        sustained=_least_rise(last_fifth, x, n, critical - STEP_BONUS),
        burst=_least_rise(median_bin, x, n, critical - BURST_BONUS),
    )


def _least_rise(size: int, x: int, n: int, critical: float) -> float | None:
    """Counts only alarms from the very window that rose, so it understates the power."""

    def is_flagged(factor: float) -> bool:
        rng = seeded()
        inside = rng.binomial(size, min(1.0, factor * x / n), size=1_000)
        total = inside + rng.binomial(n - size, x / n, size=1_000)
        scores = log_likelihood_ratio(inside, size, total, n)
        return bool((scores > critical).mean() >= _POWER)

    factors = [factor for factor in _FACTORS if factor * x <= n]
    least = bisect_left(factors, True, key=is_flagged)
    return factors[least] if least < len(factors) else None
