"""Counts the cycles in a stress history, and groups them into a few levels."""

import heapq
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....schemas.fracture.loads import StressHistory
from ...arrays import Floats, Indices


class Cycles(NamedTuple):
    """The mean, the amplitude and the number of each kind of cycle."""

    mean: Floats
    amplitude: Floats
    number: Floats


@lru_cache(maxsize=64)
def count_cycles(history: StressHistory) -> Cycles:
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
def highest_cycles(history: StressHistory) -> Cycles:
    """The few cycles that can give the highest stress, however the amplitudes are scaled."""
    mean, amplitude, _ = count_cycles(history)
    which = np.unique([np.argmax(mean + scale * amplitude) for scale in (0.1, 0.3, 0.6, 0.8, 2)])
    return Cycles(mean[which], amplitude[which], np.ones(len(which)))


@lru_cache(maxsize=256)
def grouped_cycles(history: StressHistory, most: int, exponent: float) -> Cycles:
    """The cycles in at most so many groups, each of which keeps its sum of n S^m.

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
