"""The likelihood-ratio scan: which run of bins differs most from the rest, and by how much."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from .arrays import Floats, Ints
from .bisection import first_true
from .random_placement import deal

# Up to this many bins, every window is tried. Beyond, long windows are tried on a coarser grid.
_ALL_WINDOWS_UP_TO = 256
_WINDOWS_AT_ONCE = 256
# A single bad lot, and a change that stays, are the likeliest faults. Their windows are few among
# thousands, so they get a head start. The shuffles get it too, which keeps the test exact.
BURST_BONUS, STEP_BONUS = 0.5, 1.5
# Scores that differ by less than this are the same score, reached by other roundings.
_TIE = 1e-6


def log_likelihood_ratio(inside: ArrayLike, size: ArrayLike, x: ArrayLike, n: int) -> Floats:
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


class Scan:
    """The windows over one history of inspections (no bin empty), with x rejections in all."""

    def __init__(self, inspections: Ints, x: int) -> None:
        self._inspections, self._x, self._n = inspections, x, int(inspections.sum())
        bins = len(inspections)
        self.starts, self.stops = _windows(bins)
        self.sizes = self.totals(inspections)
        at_an_end, single = (self.starts == 0) | (self.stops == bins), self.stops - self.starts == 1
        self._bonus = np.select([single, at_an_end], [BURST_BONUS, STEP_BONUS])
        # Windows alike in size and bonus share their limits, which are costly to find.
        kinds = 4 * self.sizes + 2 * single + at_an_end
        _, self._examples, self._kind = np.unique(kinds, return_index=True, return_inverse=True)

    def totals(self, counts: Ints) -> Ints:
        """The sum of `counts` in each window."""
        running = np.concatenate([[0], np.cumsum(counts)])
        return np.asarray(running[self.stops] - running[self.starts])

    def scores(self, rejections: Ints) -> Floats:
        """The log likelihood ratio of each window, with its bonus."""
        ratios = log_likelihood_ratio(self.totals(rejections), self.sizes, self._x, self._n)
        return np.asarray(ratios + self._bonus)

    def limits(self, score: float) -> tuple[Ints, Ints]:
        """For each window, the fewest and most rejections that stay below `score`.

        With these, a shuffled history is judged by comparing integers, with no logarithm.
        """
        sizes, x, n = self.sizes[self._examples], self._x, self._n
        needed = score - _TIE - self._bonus[self._examples]

        def reaches(count: Ints) -> NDArray[np.bool_]:
            return np.asarray(log_likelihood_ratio(count, sizes, x, n) >= needed)

        expected = np.floor(sizes * (x / n)).astype(np.int64)
        fewest = first_true(lambda count: ~reaches(count), np.maximum(0, x - (n - sizes)), expected)
        most = first_true(reaches, expected + 1, np.minimum(x, sizes)) - 1
        return fewest[self._kind], most[self._kind]

    def count_reaching(
        self, rng: np.random.Generator, limits: tuple[Ints, Ints], times: int
    ) -> int:
        """How many of `times` shuffled histories have a window outside `limits`."""
        reached = np.zeros(times, dtype=bool)
        for _, _, outside in self._shuffled(rng, limits, times):
            reached |= outside.any(axis=0)
        return int(reached.sum())

    def best_scores(self, rng: np.random.Generator, floor: float, times: int) -> Floats:
        """The best score of each of `times` shuffled histories, or `floor` if that is more."""
        best = np.full(times, floor)
        for first, counts, outside in self._shuffled(rng, self.limits(floor), times):
            places = np.flatnonzero(outside)
            windows = first + places // times
            found = counts.ravel()[places]
            ratios = log_likelihood_ratio(found, self.sizes[windows], self._x, self._n)
            np.maximum.at(best, places % times, ratios + self._bonus[windows])
        return best

    def _shuffled(
        self, rng: np.random.Generator, limits: tuple[Ints, Ints], times: int
    ) -> Iterator[tuple[int, Ints, NDArray[np.bool_]]]:
        """Blocks of windows by histories, small and narrow enough to stay in the cache."""
        narrow = np.min_scalar_type(self._x + 1)
        running = np.zeros((len(self._inspections) + 1, times), dtype=narrow)
        running[1:] = deal(rng, self._inspections, self._x, times).cumsum(axis=1).T
        fewest, most = (limit.astype(narrow)[:, None] for limit in limits)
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
