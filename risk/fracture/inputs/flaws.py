"""Models a part's flaws: their number, sizes and locations, and the chance of missing each.

Flaws are drawn from the largest down. A flaw's `rank` is the share of all such flaws that are
larger. Ranks are the points of a Poisson process, or the order statistics of a fixed number of
sites, so sampling the largest of 7,000 flaws takes a single draw.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from ....schemas.fracture.case import Case, Flaws, Location, Pod
from ....schemas.fracture.quantities import Distribution
from ...arrays import Flags, Floats
from ...bisection import narrow_ratio
from .variables import median, value_at

_SCORES = np.linspace(-8.0, 14.0, 5501)
_CELL_SCORES = (_SCORES[1:] + _SCORES[:-1]) / 2
_CELL_SHARES = np.abs(np.diff(special.ndtr(-np.abs(_SCORES))))
_POINTS_ALONG, _POINTS_AROUND = 1024, 128
# Never quite zero, so that it has a logarithm.
_MIN_MISS = 1e-200


@dataclass(frozen=True)
class Population:
    """The distribution of the flaws in a part that enters service.

    If `sites` is infinite, `rate` is the Poisson mean number of flaws. Otherwise it is each site's
    chance of holding a flaw. `rejected` is the share of parts with a find before service.
    """

    size: float | Distribution
    sites: float
    rate: float
    rejected: float
    _hazard: Floats

    @property
    def chance_of_any(self) -> float:
        """The share of parts in service that hold a flaw."""
        return _chance_of_any(self.sites, self.rate)

    @property
    def mean_count(self) -> float:
        """The flaws in an average part in service."""
        return self.rate if math.isinf(self.sites) else self.rate * self.sites

    def first_rank(self, score: Floats) -> Floats:
        """The rank of a flawed part's largest flaw. A higher normal score gives a larger flaw."""
        chance = np.minimum(special.ndtr(-score) * self.chance_of_any, 1 - 1e-16)
        arrival = -np.log1p(-chance)
        scaled = arrival if math.isinf(self.sites) else -np.expm1(-arrival / self.sites)
        return np.asarray(scaled / max(self.rate, 1e-300))

    def next_rank(self, rank: Floats, wait: Floats, drawn: int) -> Floats:
        """The next rank after `drawn` flaws, from exponential waits. 1 or more means no flaw."""
        if math.isinf(self.sites):
            return rank + wait / self.rate
        if drawn >= self.sites:
            return np.ones_like(rank)
        return rank - (1 / self.rate - rank) * np.expm1(-wait / (self.sites - drawn))

    def depth(self, rank: Floats) -> Floats:
        """The size of the flaw at each rank."""
        hazard = -np.log(np.maximum(rank, 1e-300))
        return value_at(self.size, np.interp(hazard, self._hazard, _SCORES[:-1]))


def population_of(case: Case) -> Population:
    """The case's flaws, less those that its inspection before service removes."""
    inspection, size = case.inspection, case.flaws.size
    sites, rate = _count(case.flaws)
    missed, scraps = _CELL_SHARES, False
    if inspection and inspection.before_service:
        sizes = value_at(size, _CELL_SCORES)
        missed = missed * miss_chance(inspection.pod, sizes, inspection.allowable_size)
        scraps = inspection.on_find == "scrap"
    larger = np.cumsum(missed[::-1])[::-1]
    miss = min(1.0, float(larger[0] / _CELL_SHARES.sum()))
    left = rate * miss
    # Poisson flaws are independent, so scrapping parts with finds leaves the missed rate unchanged.
    if scraps and not math.isinf(sites):
        left /= 1 - rate + left
    rejected = _chance_of_any(sites, rate * (1 - miss))
    return Population(size, sites, left, rejected, np.log(larger[0] / larger))


def flaws_before_inspection(flaws: Flaws) -> float:
    """The mean number of flaws in a new part."""
    sites, rate = _count(flaws)
    return rate if math.isinf(sites) else rate * sites


def _count(flaws: Flaws) -> tuple[float, float]:
    count, size = flaws.count, flaws.size
    if isinstance(count, Distribution):
        return (math.inf if count.distribution == "poisson" else 1.0), median(count.mean)
    if count is not None:
        return (float(math.ceil(count)), 1.0) if count else (1.0, 0.0)
    if isinstance(size, Distribution) and size.distribution == "exceedance":
        return math.inf, size.exceedance[0]
    return 1.0, 1.0


def _chance_of_any(sites: float, rate: float) -> float:
    if math.isinf(sites):
        return -math.expm1(-rate)
    return 1.0 if rate >= 1 else -math.expm1(sites * math.log1p(-rate))


@lru_cache(maxsize=4)
def stress_field(location: Location) -> tuple[Floats, Floats]:
    """Tabulate the stress factor exceeded over each share of the part. Flaws lie uniformly."""
    stations = np.array(location.stations)
    along = _midpoints(max(8, _POINTS_ALONG // (len(stations) - 1)))
    places = stations[:-1, None] + np.diff(stations)[:, None] * along
    factors = np.interp(places.ravel(), stations, location.factors)
    shares = np.repeat(np.diff(stations), len(along))
    if location.around == "cosine":
        factors = np.outer(factors, np.cos(np.pi / 2 * _midpoints(_POINTS_AROUND))).ravel()
        shares = np.repeat(shares, _POINTS_AROUND)
    order = np.argsort(-factors, kind="stable")
    stress_rank = (np.cumsum(shares[order]) - shares[order] / 2) / shares.sum()
    # A short table is quicker to search. Its points crowd towards the highest stress.
    kept = np.linspace(0, 1, 513) ** 3
    highest = max(location.factors)
    return kept, np.interp(kept, [0.0, *stress_rank], [highest, *factors[order]])


def _midpoints(count: int) -> Floats:
    return (np.arange(count, dtype=float) + 0.5) / count


def miss_chance(pod: Pod, size: Floats, allowable_size: float = 0.0) -> Floats:
    """1 - POD at each size, and 1 where a find would be accepted as it is."""
    return np.exp(log_miss_chance(pod, size, allowable_size))


def log_miss_chance(pod: Pod, size: Floats, allowable_size: float = 0.0) -> Floats:
    """The logarithm of `miss_chance`."""
    size = np.asarray(size, dtype=float)
    if pod.link is None:
        miss = 1 - np.interp(size, pod.sizes, pod.probabilities, left=0.0)
        log_miss = np.log(np.maximum(miss, _MIN_MISS))
    else:
        x = np.log(np.maximum(size, 1e-300)) if pod.log_size else size
        predictor = np.clip(median(pod.intercept) + median(pod.slope) * x, -500, 500)
        if pod.link == "logit":  # The usual link, for which NumPy's SIMD is quicker than SciPy.
            log_miss = -np.log1p(np.exp(predictor))
        else:
            from ...pod.curve import LINKS  # Brings the whole of the POD analysis.

            log_miss = LINKS[pod.link].log_miss(predictor)
    return np.asarray(np.maximum(log_miss, np.log(_MIN_MISS)) * (size > allowable_size))


def size_found_90(pod: Pod, allowable_size: float) -> float | None:
    """The smallest size that the inspection removes nine times in ten, if there is one."""

    def is_missed(size: Floats) -> Flags:
        return miss_chance(pod, size, allowable_size) > 0.1 + 1e-12

    smallest, largest = np.array(1e-12), np.array(1e6)
    return None if is_missed(largest) else float(narrow_ratio(is_missed, smallest, largest, 50)[1])
