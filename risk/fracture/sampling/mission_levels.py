"""Grows cracks under a load level that is drawn independently for each mission.

The first missions are simulated one by one, and later missions in blocks that are short compared
with the time already flown. In each block the hardest (most highly loaded) mission, which can break
the part, is simulated at its own level and at a random position. The rest share one level, drawn in
proportion to the growth that it causes. Their cycles are reweighted so that their mean growth is
right for any growth equation. The weight also adds the scatter of their total growth.

Importance sampling controls three normal scores: the level of the hardest mission of all, its
timing, and the average level of the other missions.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ....schemas.findings import Key
from ...arrays import Floats, Indices
from ..growth import CrackGrower, Cracks, no_growth
from ..inputs.variables import DECIBELS, PartBatch, Values, value_at
from ..kernel.integrator import Growth

# The scores that a part carries among its drawn values, and the seed of the rest of its missions.
HARDEST: Key = ("the level of the hardest mission",)
TIMING: Key = ("when the hardest mission comes",)
OTHERS: Key = ("the levels of the other missions",)
_SEED: Key = ("seed",)

_SHARE_OF_TIME_FLOWN, _MIN_BLOCKS = 0.1, 40
_SCORES = np.linspace(-8.0, 8.0, 1601)
# A crack that breaks at a mission's first load has outlived the inspection before that mission.
_JUST_AFTER = 1e-6


class Segment(NamedTuple):
    """A run of consecutive missions that each part flies at one load level."""

    start: Values
    length: Values
    decibels: Floats
    cycles_scale: Values = 1.0


def with_mission_scores(
    parts: PartBatch, hardest: Floats, timing: Floats, others: Floats
) -> PartBatch:
    """Add the scores and seed that fix each part's missions, so that all its flaws share them."""
    rng = np.random.default_rng(zlib.crc32(hardest.tobytes()))
    seeds = rng.integers(2**52, size=len(hardest)).astype(float)
    scores = {HARDEST: hardest, TIMING: timing, OTHERS: others, _SEED: seeds}
    return PartBatch(parts.case, {**parts.drawn, **scores})


def grow_by_mission(grower: CrackGrower, parts: PartBatch, cracks: Cracks, missions: int) -> Growth:
    """Grow each crack through its part's own missions.

    Past the last mission the hardest one repeats. Only the importance sampling pilot goes that
    far, to find the direction of failure.
    """
    count = len(cracks.depth)
    total, alive = no_growth(count, grower.sizes), np.arange(count)
    depth, aspect = cracks.depth.copy(), np.broadcast_to(cracks.aspect, count).copy()
    horizon = np.broadcast_to(cracks.horizon, count)
    for segment in _Missions(parts, missions, grower.spectrum.exponent).segments():
        start = np.broadcast_to(segment.start, count)
        length = np.minimum(segment.length, horizon - start)
        which = alive[length[alive] > 0]
        if not which.size:
            continue
        now = cracks._replace(
            depth=depth,
            aspect=aspect,
            start=start,
            horizon=length,
            cycles_scale=segment.cycles_scale,
        ).subset(which)
        at_level = PartBatch(parts.case, {**parts.drawn, DECIBELS: segment.decibels}).subset(which)
        growth = grower.grow(at_level, now)
        total.life[which] = now.start + np.maximum(growth.life, _JUST_AFTER)
        total.cause[which], total.final_size[which] = growth.cause, growth.final_size
        total.flags[which] |= growth.flags
        total.time_outside[which] += (growth.flags > 0) * np.minimum(growth.life, now.horizon)
        a, c = growth.final_size.T.astype(float)
        depth[which], aspect[which] = a, a / c
        alive = alive[np.isinf(total.life[alive])]
        if not alive.size:
            break
    return total


@lru_cache(maxsize=16)
def block_lengths(missions: int) -> tuple[int, ...]:
    """The number of missions in each block."""
    lengths, flown, longest = [], 0, missions // _MIN_BLOCKS
    while flown < missions:
        lengths.append(max(1, min(int(_SHARE_OF_TIME_FLOWN * flown), longest, missions - flown)))
        flown += lengths[-1]
    return tuple(lengths)


@dataclass(frozen=True)
class _Missions:
    parts: PartBatch
    missions: int
    exponent: float

    def segments(self) -> Iterator[Segment]:
        """Every part's missions, in order."""
        lengths, start, top = block_lengths(self.missions), 0, np.array([-np.inf])
        for block, (length, log_rank) in enumerate(zip(lengths, self._log_ranks(), strict=True)):
            # The CDF of the highest of n missions is the CDF of one mission to the power n.
            score = special.ndtri_exp(np.minimum(log_rank / length, -1e-300))
            top = np.maximum(top, score)
            if length == 1:
                yield Segment(start, 1.0, self._decibels(score))
            else:
                before = np.floor(self._uniform(block, 1) * length)
                yield self._others(start, before, score, block, 2)
                yield Segment(start + before, 1.0, self._decibels(score))
                yield self._others(start + before + 1, length - before - 1, score, block, 4)
            start += length
        yield Segment(start, np.inf, self._decibels(top))

    def _log_ranks(self) -> Iterator[Floats]:
        """For each block, the logarithm of the quantile of its hardest mission.

        These quantiles are independent and uniform. The largest is drawn first, then its place,
        and then the others below it.
        """
        blocks = len(block_lengths(self.missions))
        hardest, timing, others = (
            np.asarray(self.parts.drawn[key]) for key in (HARDEST, TIMING, OTHERS)
        )
        largest = special.log_ndtr(hardest) / blocks
        place: Indices = np.minimum(special.ndtr(timing) * blocks, blocks - 1).astype(np.intp)

        def noise(block: int) -> Floats:
            return np.where(place == block, 0.0, special.ndtri(self._uniform(block, 0)))

        # The mean of the others' scores is replaced by one that the importance sample can shift.
        rest = max(blocks - 1, 1)
        shift = others / np.sqrt(rest) - sum(noise(block) for block in range(blocks)) / rest
        for block in range(blocks):
            yield largest + np.where(place == block, 0.0, special.log_ndtr(noise(block) + shift))

    def _others(
        self, start: Values, length: Floats, ceiling: Floats, block: int, use: int
    ) -> Segment:
        """The segment for a block's other missions, whose scores are all under `ceiling`.

        They are flown at one level, which is drawn in proportion to the growth that it causes. The
        weight on their cycles gives their total growth its true mean and variance.
        """
        so_far, squares = self._moments
        ceiling = np.clip(ceiling, _SCORES[1], _SCORES[-1])
        place = np.minimum((ceiling - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), len(_SCORES) - 1.001)
        cell, part = place.astype(np.intp), place % 1
        first, second = (x[cell] + part * (x[cell + 1] - x[cell]) for x in (so_far, squares))
        share = special.ndtr(ceiling)
        decibels = self._decibels(np.interp(self._uniform(block, use) * first, so_far, _SCORES))
        variance = np.log1p(np.maximum(second * share / first**2 - 1, 0) / np.maximum(length, 1))
        scatter = np.exp(
            np.sqrt(variance) * special.ndtri(self._uniform(block, use + 1)) - variance / 2
        )
        return Segment(start, length, decibels, scatter * first / share / self._growth(decibels))

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The integrals of a mission's growth, and of its square, up to each of the scores."""
        growth = self._growth(self._decibels((_SCORES[1:] + _SCORES[:-1]) / 2))
        cells = np.diff(special.ndtr(_SCORES)) * growth
        return np.append(0.0, np.cumsum(cells)), np.append(0.0, np.cumsum(cells * growth))

    def _growth(self, decibels: Floats) -> Floats:
        return np.asarray(np.exp(self.exponent * np.log(10) / 20 * decibels))

    def _decibels(self, score: Floats) -> Floats:
        return np.clip(value_at(self.parts.case.scatter.decibels, score), -60.0, 60.0)

    def _uniform(self, block: int, use: int) -> Floats:
        """A uniform variate fixed by the part's seed, `block` and `use`, from SplitMix64."""
        step = np.uint64((8 * block + use + 1) * 0x9E3779B97F4A7C15 % 2**64)
        bits = np.asarray(self.parts.drawn[_SEED]).astype(np.uint64) + step
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return np.asarray(((bits >> np.uint64(12)) + 0.5) / 2.0**52)
