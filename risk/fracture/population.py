"""The flaws that a part carries into service, drawn from the largest down.

A flaw's `rank` is the share of all such flaws that are larger. Ranks are the points of a Poisson
process, or the order statistics of a fixed number of sites, so the largest of 7,000 costs one draw.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...schemas.fracture.case import Case, Flaws
from ...schemas.fracture.quantities import Distribution
from ..arrays import Floats
from .detection import miss_chance
from .distributions import median, value_at

_SCORES = np.linspace(-8.0, 14.0, 5501)
_CELL_SCORES = (_SCORES[1:] + _SCORES[:-1]) / 2
_CELL_SHARES = np.abs(np.diff(special.ndtr(-np.abs(_SCORES))))


@dataclass(frozen=True)
class Population:
    """`rate` is the mean number of flaws if `sites` is infinite, and else each site's chance of
    holding one. `rejected` is the share of parts with a find before service."""

    size: float | Distribution
    sites: float
    rate: float
    rejected: float
    _rarity: Floats

    @property
    def chance_of_any(self) -> float:
        """The share of parts in service that hold a flaw."""
        return _chance_of_any(self.sites, self.rate)

    @property
    def mean_count(self) -> float:
        """The flaws in an average part in service."""
        return self.rate if math.isinf(self.sites) else self.rate * self.sites

    def first_rank(self, score: Floats) -> Floats:
        """The largest flaw of a part that has any, as a rising function of a normal score."""
        chance = np.minimum(special.ndtr(-score) * self.chance_of_any, 1 - 1e-16)
        arrival = -np.log1p(-chance)
        scaled = arrival if math.isinf(self.sites) else -np.expm1(-arrival / self.sites)
        return np.asarray(scaled / max(self.rate, 1e-300))

    def next_rank(self, rank: Floats, wait: Floats, drawn: int) -> Floats:
        """The next flaw after `drawn`, from exponential waits. At 1 or more, there is none."""
        if math.isinf(self.sites):
            return rank + wait / self.rate
        if drawn >= self.sites:
            return np.ones_like(rank)
        return rank - (1 / self.rate - rank) * np.expm1(-wait / (self.sites - drawn))

    def depth(self, rank: Floats) -> Floats:
        """The size of the flaw at each rank."""
        rarity = -np.log(np.maximum(rank, 1e-300))
        return value_at(self.size, np.interp(rarity, self._rarity, _SCORES[:-1]))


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
    # Poisson flaws are independent, so that none was found says nothing of those that were missed.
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
