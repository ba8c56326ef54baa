"""Converts a mission's loads to constant-amplitude levels (for growth) and peaks (for failure).

A load is a block of cycles, random vibration, or a stress history that is rainflow counted.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ....schemas.fracture import loads
from ....schemas.fracture.case import Case
from ....schemas.fracture.quantities import Distribution
from ...arrays import Floats, Indices
from ..kernel.lanes import CYCLES, LOAD_ROWS
from .variables import PartBatch, Values

# The static tension, bending and bearing, the same three amplitudes, and the cycles in a mission.
Level = tuple[Values, ...]
MEANS, AMPLITUDES, STRESS_COLUMNS = slice(0, 3), slice(3, 6), slice(0, 6)

# A spectrum file's cycles are grouped into no more levels than this.
MAX_LEVELS_FROM_A_FILE = 96

_RAYLEIGH_EDGES = np.array([0, 0.6, 1, 1.4, 1.7, 2, 2.3, 2.6, 2.9, 3.2, 3.6, 4, 4.5, 8])


class Cycles(NamedTuple):
    """The mean, the amplitude and the number of each kind of cycle."""

    mean: Floats
    amplitude: Floats
    number: Floats


@dataclass(frozen=True)
class Spectrum:
    """A mission's loads: precomputed levels for fixed loads, and the indexes of random loads.

    `stresses` lists the kinds of stress that occur in any load.
    """

    fixed_levels: Floats
    fixed_peaks: Floats
    random_loads: tuple[int, ...]
    exponent: float
    stresses: tuple[loads.Stress, ...]
    levels_from_a_file: int = MAX_LEVELS_FROM_A_FILE

    def levels(self, parts: PartBatch) -> list[Level]:
        """One mission's cycles."""
        most, random = self.levels_from_a_file, self.random_loads
        drawn = [each for i in random for each in levels_of(parts, i, self.exponent, most)]
        return [*self.fixed_levels.tolist(), *drawn]

    def peaks(self, parts: PartBatch) -> list[Level]:
        """The largest cycles of each load."""
        drawn = [each for i in self.random_loads for each in peaks_of(parts, i)]
        return [*self.fixed_peaks.tolist(), *drawn]

    def mergeable_levels(self, case: Case) -> int:
        """The number of levels below which `merged` shortens the spectrum."""
        from_file = any(case.loads[i].spectrum for i in self.random_loads)
        return max(len(self.fixed_levels), self.levels_from_a_file * from_file)

    def merged(self, count: int) -> "Spectrum":
        """A copy with at most `count` fixed levels, and at most `count` per randomly scaled file.

        Merging preserves the sum of n S^m.
        """
        levels = _merge(self.fixed_levels, count, self.exponent)
        return replace(self, fixed_levels=levels, levels_from_a_file=count)


def spectrum_of(case: Case) -> Spectrum:
    """Build the spectrum of the case's mission, with all of its levels."""
    parts = PartBatch(case)
    exponent = exponent_of(case)
    kinds = [{type(value) for _, value in load} for load in case.loads]
    random = tuple(i for i, types in enumerate(kinds) if Distribution in types)
    fixed = [i for i in range(len(case.loads)) if i not in random]
    levels = _as_array([level for i in fixed for level in levels_of(parts, i, exponent)])
    levels = levels[(levels[:, AMPLITUDES].sum(axis=1) > 0) & (levels[:, CYCLES] > 0)]
    peaks = _as_array([peak for i in fixed for peak in peaks_of(parts, i)])
    stresses = tuple(each for each in loads.STRESSES if any(load.has(each) for load in case.loads))
    return Spectrum(_summed(levels), _summed(peaks), random, exponent, stresses)


def median_levels(
    case: Case, index: int, most: int = MAX_LEVELS_FROM_A_FILE
) -> tuple[Floats, Floats, Floats]:
    """A load's mean stresses, amplitudes and cycles at the medians, with a row for each level."""
    levels = _as_array(levels_of(PartBatch(case), index, exponent_of(case), most))
    return levels[:, MEANS], levels[:, AMPLITUDES], levels[:, CYCLES]


def exponent_of(case: Case) -> float:
    """The median exponent of the growth equation."""
    parts = PartBatch(case)
    return float(parts.get("material", "m", default=parts.get("material", "n")))


def _as_array(levels: Sequence[Level]) -> Floats:
    return np.array(levels, dtype=float).reshape(-1, LOAD_ROWS)


def _summed(levels: Floats) -> Floats:
    """Combine levels with equal stresses, adding their cycles."""
    stresses, group = np.unique(levels[:, STRESS_COLUMNS], axis=0, return_inverse=True)
    return np.column_stack([stresses, np.bincount(group, levels[:, CYCLES], len(stresses))])


def _block(parts: PartBatch, index: int) -> Level:
    """A load as one level. For random vibration the amplitudes are root mean squares."""

    def get(name: str) -> Values:
        return parts.get("loads", index, name)

    if parts.case.loads[index].cycles is not None:
        return (*map(get, loads.STATIC), *map(get, loads.ALTERNATING), get("cycles"))
    rms = (get(name) / 3 for name in loads.THREE_SIGMA)
    return (*map(get, loads.STATIC), *rms, get("frequency") * get("duration"))


def levels_of(
    parts: PartBatch, index: int, exponent: float, most: int = MAX_LEVELS_FROM_A_FILE
) -> list[Level]:
    """The cycles of one load. `most` limits the levels of a spectrum file."""
    load = parts.case.loads[index]
    if load.spectrum is not None:
        return _from_file(parts, index, grouped_cycles(load.history, most, exponent))
    block = _block(parts, index)
    if load.cycles is not None:
        return [block]
    top = _largest_amplitude(block[CYCLES])
    return [
        _scaled(block, np.minimum(rms, top), block[CYCLES] * share)
        for rms, share in _rayleigh_bins(exponent)
    ]


def peaks_of(parts: PartBatch, index: int) -> list[Level]:
    """The cycles of one load that can give its highest stress."""
    load = parts.case.loads[index]
    if load.spectrum is not None:
        return _from_file(parts, index, highest_cycles(load.history))
    block = _block(parts, index)
    top = 1.0 if load.cycles is not None else _largest_amplitude(block[CYCLES])
    return [_scaled(block, top, 1.0)]


def _scaled(block: Level, factor: Values, cycles: Values) -> Level:
    return (*block[MEANS], *(_times(each, factor) for each in block[AMPLITUDES]), cycles)


def _times(stress: Values, factor: Values) -> Values:
    """Multiply, but keep a zero stress scalar, so that the kernel need not copy it per crack."""
    return stress * factor if isinstance(stress, np.ndarray) or stress else 0.0


def _from_file(parts: PartBatch, index: int, cycles: Cycles) -> list[Level]:
    gives, scale = parts.case.loads[index].gives, parts.get("loads", index, "scale")
    per_unit = [_times(getattr(gives, kind), scale) for kind in loads.KINDS]
    static = [parts.get("loads", index, name) for name in loads.STATIC]
    return [
        (
            *(added + each * mean for added, each in zip(static, per_unit, strict=True)),
            *(each * amplitude for each in per_unit),
            number,
        )
        for mean, amplitude, number in np.column_stack(cycles).tolist()
    ]


def _largest_amplitude(cycles: Values) -> Values:
    """The Rayleigh amplitude exceeded once in `cycles` cycles, in sigmas, and at least 3."""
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
    """Merge levels by Ward's clustering on amplitude, stress ratio, and bending and bearing."""
    from scipy.cluster.hierarchy import fcluster, ward

    if len(levels) <= count:
        return levels
    amplitude = levels[:, AMPLITUDES].sum(axis=1)
    static = levels[:, MEANS] / (amplitude + np.abs(levels[:, MEANS]).sum(axis=1))[:, None]
    damage = levels[:, CYCLES] * (amplitude / amplitude.max()) ** exponent
    # Ranked by damage, so that the many small cycles, which matter little, share a level.
    by_size = np.argsort(amplitude)
    rank = np.empty(len(levels))
    rank[by_size] = (np.cumsum(damage[by_size]) - damage[by_size] / 2) / damage.sum()
    weight = np.sqrt(np.sqrt(rank))[:, None]
    shares = levels[:, AMPLITUDES][:, 1:] / amplitude[:, None]
    features = np.column_stack([4 * weight, weight * static, weight * shares])
    groups = fcluster(ward(features), count, criterion="maxclust")
    merged = []
    for group in np.unique(groups):
        inside = groups == group
        stresses = np.average(
            levels[inside, STRESS_COLUMNS], axis=0, weights=damage[inside] + 1e-300
        )
        cycles = damage[inside].sum() * (amplitude.max() / stresses[AMPLITUDES].sum()) ** exponent
        merged.append([*stresses, cycles])
    return np.array(merged)


@lru_cache(maxsize=64)
def count_cycles(history: loads.StressHistory) -> Cycles:
    """Rainflow counting of a repeating history (ASTM E1049).

    The history is rearranged to start and end at its highest peak, so every cycle closes.
    """
    values = np.array(history.values)
    highest = int(np.argmax(values))
    stack: list[float] = []
    ends = []
    for point in _reversals(np.concatenate([values[highest:], values[: highest + 1]])).tolist():
        while len(stack) >= 2 and abs(point - stack[-1]) >= abs(stack[-1] - stack[-2]):
            ends.append((stack.pop(), stack.pop()))
        stack.append(point)
    first, second = np.array(ends).reshape(-1, 2).T
    return Cycles((first + second) / 2, np.abs(first - second) / 2, np.ones(len(first)))


def _reversals(values: Floats) -> Floats:
    values = values[np.append(True, np.diff(values) != 0)]
    rises = np.diff(values) > 0
    turns = np.concatenate([[True], rises[1:] != rises[:-1], [True]])
    return np.asarray(values[turns[: len(values)]])


@lru_cache(maxsize=64)
def highest_cycles(history: loads.StressHistory) -> Cycles:
    """The few cycles that can give the highest stress, however the amplitudes are scaled."""
    mean, amplitude, _ = count_cycles(history)
    which = np.unique([np.argmax(mean + scale * amplitude) for scale in (0.1, 0.3, 0.6, 0.8, 2)])
    return Cycles(mean[which], amplitude[which], np.ones(len(which)))


@lru_cache(maxsize=256)
def grouped_cycles(history: loads.StressHistory, most: int, exponent: float) -> Cycles:
    """Merge the rainflow cycles into at most `most` groups, each preserving its sum of n S^m.

    The group whose cycles differ most in amplitude or stress ratio, weighted by the growth that
    they cause, is halved until there are enough.
    """
    mean, amplitude, _ = count_cycles(history)
    damage = (amplitude / amplitude.max()) ** exponent + 1e-300
    tensile = _range_in_tension(mean, amplitude) / amplitude.max() + 1e-3
    # The higher power stands for a crack near its threshold, which only the largest cycles grow.
    shares = (damage, tensile**exponent, tensile ** (4 * exponent))
    weight = sum(share / share.sum() for share in shares) + np.zeros(len(mean))
    features = np.array([np.log(amplitude), 2 * mean / (amplitude + np.abs(mean))])

    def entry(members: Indices) -> tuple[float, int, Indices, Indices]:
        """How much a group's cycles differ, negated for the heap, and its two halves."""
        offsets = features[:, members]
        offsets -= np.average(offsets, axis=1, weights=weight[members])[:, None]
        spreads = (offsets**2 * weight[members]).sum(axis=1)
        below = offsets[np.argmax(spreads)] < 0
        spread = float(spreads.max()) if 0 < below.sum() < len(members) else 0.0
        return -spread, int(members[0]), members[below], members[~below]

    heap = [entry(np.arange(len(mean)))]
    while len(heap) < most and heap[0][0] < -1e-20:
        for half in heapq.heappop(heap)[2:]:
            heapq.heappush(heap, entry(half))
    group = np.empty(len(mean), np.intp)
    for number, (_, _, below, above) in enumerate(heap):
        group[below] = group[above] = number
    total = np.bincount(group, damage)
    means, amplitudes = (np.bincount(group, damage * each) / total for each in (mean, amplitude))
    numbers = total * (amplitude.max() / amplitudes) ** exponent
    # Where cycles dip into compression, the same sum over their tensile parts can be larger.
    merged = _range_in_tension(means, amplitudes) / amplitude.max() + 1e-3
    in_tension = np.bincount(group, tensile**exponent) / merged**exponent
    return Cycles(means, amplitudes, np.clip(in_tension, numbers, 2 * numbers))


def _range_in_tension(mean: Floats, amplitude: Floats) -> Floats:
    return np.maximum(amplitude + np.minimum(mean, amplitude), 0)
