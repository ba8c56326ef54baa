"""A mission as levels of equal cycles, which grow a crack, and peaks, which can break the part."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...schemas.fracture.case import Case, Load
from ...schemas.fracture.quantities import Distribution
from ..arrays import Floats
from .parts import Parts, Values

# Static tension and bending, alternating tension and bending, and cycles in one mission.
Level = tuple[Values, ...]

_RAYLEIGH_EDGES = np.array([0, 0.6, 1, 1.4, 1.7, 2, 2.3, 2.6, 2.9, 3.2, 3.6, 4, 4.5, 8])


@dataclass(frozen=True)
class Spectrum:
    """The loads that are the same for every part, worked out once, and a list of the others."""

    fixed_levels: Floats
    fixed_peaks: Floats
    random_loads: tuple[int, ...]
    exponent: float

    def levels(self, parts: Parts) -> list[Level]:
        """One mission's cycles."""
        drawn = [each for i in self.random_loads for each in _levels(parts, i, self.exponent)]
        return [*map(tuple, self.fixed_levels), *drawn]

    def peaks(self, parts: Parts) -> list[Level]:
        """The largest cycle of each load."""
        return [*map(tuple, self.fixed_peaks), *(_peak(parts, i) for i in self.random_loads)]

    def collapsed(self, count: int) -> "Spectrum":
        """The same with the fixed levels merged into `count`, keeping the sum of n S^m."""
        levels = _merge(self.fixed_levels, count, self.exponent)
        return Spectrum(levels, self.fixed_peaks, self.random_loads, self.exponent)


def spectrum_of(case: Case) -> Spectrum:
    """Every level of the case's mission."""
    parts = Parts(case)
    exponent = float(parts.get("material", "m", default=parts.get("material", "n")))
    random = tuple(i for i, load in enumerate(case.loads) if _is_random(load))
    fixed = [i for i in range(len(case.loads)) if i not in random]
    levels = _as_array([level for i in fixed for level in _levels(parts, i, exponent)])
    levels = levels[(levels[:, 2] + levels[:, 3] > 0) & (levels[:, 4] > 0)]
    peaks = _as_array([_peak(parts, i) for i in fixed])
    return Spectrum(_summed(levels), _summed(peaks), random, exponent)


def _is_random(load: Load) -> bool:
    return any(isinstance(value, Distribution) for _, value in load)


def _as_array(levels: Sequence[Level]) -> Floats:
    return np.array(levels, dtype=float).reshape(-1, 5)


def _summed(levels: Floats) -> Floats:
    """Levels of equal stress as one."""
    stresses, group = np.unique(levels[:, :4], axis=0, return_inverse=True)
    return np.column_stack([stresses, np.bincount(group, levels[:, 4], len(stresses))])


def _block(parts: Parts, index: int) -> Level:
    """A load as one level. For random vibration the amplitudes are root mean squares."""

    def get(name: str) -> Values:
        return parts.get("loads", index, name)

    static = get("static_tension"), get("static_bending")
    if parts.case.loads[index].cycles is not None:
        return (*static, get("alternating_tension"), get("alternating_bending"), get("cycles"))
    rms = get("three_sigma_tension") / 3, get("three_sigma_bending") / 3
    return (*static, *rms, get("frequency") * get("duration"))


def _levels(parts: Parts, index: int, exponent: float) -> list[Level]:
    block = _block(parts, index)
    if parts.case.loads[index].cycles is not None:
        return [block]
    *static, tension, bending, cycles = block
    top = _largest_amplitude(cycles)
    return [
        (*static, tension * np.minimum(rms, top), bending * np.minimum(rms, top), cycles * share)
        for rms, share in _rayleigh_bins(exponent)
    ]


def _peak(parts: Parts, index: int) -> Level:
    *static, tension, bending, cycles = _block(parts, index)
    top = 1.0 if parts.case.loads[index].cycles is not None else _largest_amplitude(cycles)
    return (*static, tension * top, bending * top, 1.0)


def _largest_amplitude(cycles: Values) -> Values:
    """In sigmas: the Rayleigh amplitude passed once in so many cycles, and at least 3."""
    amplitude: Values = np.sqrt(np.maximum(9.0, 2 * np.log(np.maximum(cycles, 1.0))))
    return amplitude


@cache
def _rayleigh_bins(exponent: float) -> list[tuple[float, float]]:
    """The amplitude, in sigmas, and the share of cycles in each bin. Each keeps its n S^m."""
    from scipy.special import gamma, gammaincc

    energy, order = _RAYLEIGH_EDGES**2 / 2, 1 + exponent / 2
    shares = -np.diff(np.exp(-energy))
    moments = -np.diff(gammaincc(order, energy)) * gamma(order) * 2 ** (exponent / 2)
    return list(zip((moments / shares) ** (1 / exponent), shares, strict=True))


def _merge(levels: Floats, count: int, exponent: float) -> Floats:
    """Ward's clustering on amplitude, stress ratio and share of bending."""
    from scipy.cluster.hierarchy import fcluster, ward

    if len(levels) <= count:
        return levels
    amplitude = levels[:, 2] + levels[:, 3]
    static = levels[:, :2] / (amplitude + np.abs(levels[:, :2]).sum(axis=1))[:, None]
    damage = levels[:, 4] * (amplitude / amplitude.max()) ** exponent
    # Ranked by damage, so that the many small cycles, which matter little, share a level.
    by_size = np.argsort(amplitude)
    rank = np.empty(len(levels))
    rank[by_size] = (np.cumsum(damage[by_size]) - damage[by_size] / 2) / damage.sum()
    weight = np.sqrt(np.sqrt(rank))[:, None]
    traits = np.column_stack([4 * weight, weight * static, weight[:, 0] * levels[:, 3] / amplitude])
    groups = fcluster(ward(traits), count, criterion="maxclust")
    merged = []
    for group in np.unique(groups):
        inside = groups == group
        stresses = np.average(levels[inside, :4], axis=0, weights=damage[inside] + 1e-300)
        cycles = damage[inside].sum() * (amplitude.max() / stresses[2:].sum()) ** exponent
        merged.append([*stresses, cycles])
    return np.array(merged)
