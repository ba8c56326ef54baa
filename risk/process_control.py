"""Tests whether a rejection rate is constant over time, by a likelihood-ratio scan statistic."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .argument_checks import paired_counts
from .arrays import Flags, Floats, Ints
from .assumptions import POWER, SIGNIFICANCE, seeded_rng, shuffle
from .bisection import first_true
from .bounds import upper_bound

__all__ = ["DetectableRise", "Stability", "Window", "assess"]

_SHUFFLES, _BATCH = 10_000, 1_000
# More permutations cannot change the verdict once this many were as extreme as the data, or once
# the p-value is this small.
_ENOUGH_EXTREMES, _SMALL_ENOUGH = 500, 0.001
# Up to this many bins, every window is tried. Beyond, long windows are tried on a coarser grid.
_ALL_WINDOWS_UP_TO = 256
_WINDOWS_AT_ONCE = 256
# A single bad lot and a lasting step change are the likeliest faults. Their windows are few among
# thousands, so they get a bonus. The permutations get it too, which keeps the test exact.
_BURST_BONUS, _STEP_BONUS = 0.5, 1.5
# Scores that differ by less than this are ties that differ only by rounding error.
_TIE = 1e-6
_FACTORS = [float(f"{factor:.2g}") for factor in np.geomspace(1.1, 1e5, 240)]


@dataclass(frozen=True)
class Window:
    """The run of bins whose rate differs most from the rest, whether it is higher or lower.

    Attributes
    ----------
    start, stop : int
        Its bins are `inspections[start:stop]`, in the list that was given.
    inspections, rejections : int
        The counts in those bins.
    expected : float
        The rejections that the whole history's rate would give in those bins.
    """

    start: int
    stop: int
    inspections: int
    rejections: int
    expected: float


@dataclass(frozen=True)
class DetectableRise:
    """The least rises in the observed rate, as factors, that would be flagged 4 times in 5.

    Attributes
    ----------
    sustained : float or None
        For a rise over the last fifth of the inspections. None if no rise would be enough.
    burst : float or None
        The same for a rise in one bin of median size.
    """

    sustained: float | None
    burst: float | None


@dataclass(frozen=True)
class Stability:
    """The verdict on whether a rate held steady.

    Attributes
    ----------
    status : {"stable", "unstable", "insufficient_data"}
        "unstable" at p ≤ 0.05. A test needs two rejections, and two bins that hold inspections.
    p_value : float or None
        The chance that a steady process would give a window as unusual. None with no test.
    window : Window or None
        Where the rate changed, if it is unstable.
    detectable_rise : DetectableRise or None
        How large a change the test could have missed, if it is stable.
    """

    status: Literal["stable", "unstable", "insufficient_data"]
    p_value: float | None = None
    window: Window | None = None
    detectable_rise: DetectableRise | None = None


def assess(inspections: ArrayLike, rejections: ArrayLike) -> Stability:
    """Test whether one rejection rate explains a history of counts.

    Parameters
    ----------
    inspections : array_like of int
        The features inspected in each bin, in time order. Bins may differ in size, or be empty.
    rejections : array_like of int
        The rejections in each of the same bins.

    Returns
    -------
    Stability
        The verdict. The same counts always give the same one.

    Raises
    ------
    InputError
        If the lengths differ, a count is not whole, or a bin has more rejections than inspections.

    Notes
    -----
    Each window of bins is scored by the binomial log likelihood ratio of two rates, inside and
    outside it, against one rate. A single bin gets 0.5 more, and a window at either end 1.5 more.
    The best score is compared with those of up to 10,000 histories in which the same rejections
    fall on the same inspections at random. So there are at most 5% false alarms, whatever the rate
    and however uneven production is. `p_value` is the upper 95% limit of that estimate, so that its
    noise adds no false alarms. It resolves nothing below 0.001.

    The rejections are taken as independent, and the 5% holds for one reading, not for a history
    that is tested again as it grows. "stable" is no proof of control: see `detectable_rise`.

    Examples
    --------
    Five rejections all fall in one of 40 bins, where a steady rate would give 5 / 40.

    >>> from ndescope.risk.process_control import assess
    >>> result = assess([300] * 40, [0] * 30 + [5] + [0] * 9)
    >>> result.status
    'unstable'
    >>> result.window
    Window(start=30, stop=31, inspections=300, rejections=5, expected=0.125)

    The same five, spread evenly, show no change.

    >>> assess([300] * 40, [0, 0, 0, 1, 0, 0, 0, 0] * 5).status
    'stable'
    """
    n, x = paired_counts(inspections, rejections)
    return verdict_on(n, x, scan_for_change(n, x), SIGNIFICANCE)


def scan_for_change(
    inspections: Ints, rejections: Ints, level: float | None = None
) -> tuple[float, Window] | None:
    """The p-value and the most unusual window, or None if the counts are too few to test.

    Given a `level`, permutations stop once the p-value is clearly above or below that level.
    """
    used = np.flatnonzero(inspections)
    n, x, total = inspections[used], rejections[used], int(rejections.sum())
    if total < 2 or len(n) < 2:
        return None
    scan = _Scan(n, total)
    scores = scan.scores(x)
    counts, expected = scan.totals(x), scan.sizes * (total / n.sum())
    # A window at either end ties with its complement. Name the one with the higher rate.
    best = int(np.argmax(scores + 1e-6 * (counts > expected)))
    start, stop = int(used[scan.starts[best]]), int(used[scan.stops[best] - 1]) + 1
    window = Window(start, stop, int(scan.sizes[best]), int(counts[best]), float(expected[best]))
    return _p_value(scan, float(scores.max()), level), window


def verdict_on(
    inspections: Ints, rejections: Ints, found: tuple[float, Window] | None, level: float
) -> Stability:
    """Turn the result of `scan_for_change` into a verdict at the significance `level`."""
    if found is None:
        return Stability("insufficient_data")
    p_value, window = found
    if p_value <= level:
        return Stability("unstable", p_value, window)
    rise = _detectable_rise(inspections[inspections > 0], int(rejections.sum()), level)
    return Stability("stable", p_value, detectable_rise=rise)


def _p_value(scan: "_Scan", observed: float, level: float | None) -> float:
    rng, limits = seeded_rng(), scan.limits(observed)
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
    scores = _Scan(inspections, min(x + 10, n)).best_scores(seeded_rng(), floor=5.0, times=500)
    critical = float(np.quantile(scores, 1 - 0.8 * level, method="higher"))
    endings = np.cumsum(inspections[::-1])[:-1]
    last_fifth = int(endings[np.argmin(abs(endings - n / 5))])
    median_bin = int(np.quantile(inspections, 0.5, method="lower"))
    return DetectableRise(
        sustained=_least_rise(last_fifth, x, n, critical - _STEP_BONUS),
        burst=_least_rise(median_bin, x, n, critical - _BURST_BONUS),
    )


def _least_rise(size: int, x: int, n: int, critical: float) -> float | None:
    """The least rate factor in a window of `size` inspections that is detected with 80% power.

    Only alarms from that same window are counted, so the power is understated.
    """

    def is_flagged(factor: float) -> bool:
        rng = seeded_rng()
        inside = rng.binomial(size, min(1.0, factor * x / n), size=1_000)
        total = inside + rng.binomial(n - size, x / n, size=1_000)
        scores = _log_likelihood_ratio(inside, size, total, n)
        return bool((scores > critical).mean() >= POWER)

    factors = [factor for factor in _FACTORS if factor * x <= n]
    least = bisect_left(factors, True, key=is_flagged)
    return factors[least] if least < len(factors) else None


class _Scan:
    """The windows over one history of inspections (no bin empty), with x rejections in all."""

    def __init__(self, inspections: Ints, x: int) -> None:
        self._inspections, self._x, self._n = inspections, x, int(inspections.sum())
        bins = len(inspections)
        self.starts, self.stops = _windows(bins)
        self.sizes = self.totals(inspections)
        at_an_end, single = (self.starts == 0) | (self.stops == bins), self.stops - self.starts == 1
        self._bonus = np.select([single, at_an_end], [_BURST_BONUS, _STEP_BONUS])
        # Windows alike in size and bonus share their limits, which are costly to find.
        kinds = 4 * self.sizes + 2 * single + at_an_end
        _, self._examples, self._kind = np.unique(kinds, return_index=True, return_inverse=True)

    def totals(self, counts: Ints) -> Ints:
        """The sum of `counts` in each window."""
        running = np.concatenate([[0], np.cumsum(counts)])
        return np.asarray(running[self.stops] - running[self.starts])

    def scores(self, rejections: Ints) -> Floats:
        """The log likelihood ratio of each window, with its bonus."""
        ratios = _log_likelihood_ratio(self.totals(rejections), self.sizes, self._x, self._n)
        return np.asarray(ratios + self._bonus)

    def limits(self, score: float) -> tuple[Ints, Ints]:
        """For each window, the fewest and most rejections that stay below `score`.

        With these, a permuted history is judged by comparing integers, with no logarithm.
        """
        sizes, x, n = self.sizes[self._examples], self._x, self._n
        needed = score - _TIE - self._bonus[self._examples]

        def reaches(count: Ints) -> Flags:
            return np.asarray(_log_likelihood_ratio(count, sizes, x, n) >= needed)

        expected = np.floor(sizes * (x / n)).astype(np.int64)
        fewest = first_true(lambda count: ~reaches(count), np.maximum(0, x - (n - sizes)), expected)
        most = first_true(reaches, expected + 1, np.minimum(x, sizes)) - 1
        return fewest[self._kind], most[self._kind]

    def count_reaching(
        self, rng: np.random.Generator, limits: tuple[Ints, Ints], times: int
    ) -> int:
        """How many of `times` permuted histories have a window outside `limits`."""
        reached = np.zeros(times, dtype=bool)
        for _, _, outside in self._shuffled(rng, limits, times):
            reached |= outside.any(axis=0)
        return int(reached.sum())

    def best_scores(self, rng: np.random.Generator, floor: float, times: int) -> Floats:
        """The best score of each of `times` permuted histories, or `floor` if that is more."""
        best = np.full(times, floor)
        for first, counts, outside in self._shuffled(rng, self.limits(floor), times):
            places = np.flatnonzero(outside)
            windows = first + places // times
            found = counts.ravel()[places]
            ratios = _log_likelihood_ratio(found, self.sizes[windows], self._x, self._n)
            np.maximum.at(best, places % times, ratios + self._bonus[windows])
        return best

    def _shuffled(
        self, rng: np.random.Generator, limits: tuple[Ints, Ints], times: int
    ) -> Iterator[tuple[int, Ints, Flags]]:
        """Yield permuted counts in blocks (windows × histories) small enough for the CPU cache."""
        dtype = np.min_scalar_type(self._x + 1)
        running = np.zeros((len(self._inspections) + 1, times), dtype=dtype)
        running[1:] = shuffle(rng, self._inspections, self._x, times).cumsum(axis=1).T
        fewest, most = (limit.astype(dtype)[:, None] for limit in limits)
        for first in range(0, len(self.sizes), _WINDOWS_AT_ONCE):
            block = slice(first, first + _WINDOWS_AT_ONCE)
            counts = running[self.stops[block]] - running[self.starts[block]]
            yield first, counts, (counts > most[block]) | (counts < fewest[block])


def _windows(bins: int) -> tuple[Ints, Ints]:
    starts, stops, length = [], [], 1
    while length < bins:
        step = 1 if bins <= _ALL_WINDOWS_UP_TO else max(1, length // 8)
        here = np.union1d(np.arange(0, bins - length, step), [bins - length])
        starts.append(here)
        stops.append(here + length)
        length += step
    return np.concatenate(starts), np.concatenate(stops)


def _log_likelihood_ratio(inside: ArrayLike, size: ArrayLike, x: ArrayLike, n: int) -> Floats:
    """How much better two rates (in a window of `size` inspections, and outside) fit than one."""
    inside, size, x = (np.asarray(each, dtype=float) for each in (inside, size, x))
    rate = np.clip(x / n, 1e-300, 1 - 1e-16)
    ratio: Floats = _divergence(inside, size, rate) + _divergence(x - inside, n - size, rate)
    return ratio


def _divergence(x: Floats, n: Floats, rate: Floats) -> Floats:
    expected = n * rate
    # Written with log1p, since n − x and n − expected agree in most of their digits.
    passes = special.xlog1py(n - x, np.maximum((expected - x) / (n * (1 - rate)), -1))
    return np.asarray(special.xlogy(x, x / expected) + passes)
