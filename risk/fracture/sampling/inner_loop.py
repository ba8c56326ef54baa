"""Runs a batch of the inner Monte Carlo loop: draws parts, grows their flaws, sums failures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ....schemas.findings import Finding, Key, name_of
from ....schemas.fracture.case import Case
from ....schemas.fracture.quantities import Distribution
from ...arrays import Flags, Floats
from ..geometries import range_limits, solution_beyond_wall
from ..growth import CrackGrower, Cracks, failure_depth_of
from ..inputs.flaws import Population, population_of, stress_field
from ..inputs.spectrum import Spectrum
from ..inputs.variables import (
    ASPECT,
    DECIBELS,
    SIZE,
    PartBatch,
    Variable,
    part_variables,
    value_at,
)
from ..kernel.integrator import Growth
from .importance import Proposal
from .mission_levels import HARDEST, OTHERS, TIMING, grow_by_mission, with_mission_scores
from .service_history import Schedules, ServiceHistory

LOCATION: Key = ("location",)
# Gives lives within 0.02% on average, a negligible error in any probability of failure.
_TOLERANCE = 1e-3
_ASPECT_LIMITS = (0.001, 100.0)
_MAX_FLAWS = 300
# The normal score of the worst-case aspect ratio: few flaws are longer for their depth.
_WORST_ASPECT_SCORE = -4.0
_NEGLIGIBLE_FINDS = 0.01


class FlawDraws(NamedTuple):
    """One sampled flaw per part. `stress_rank` is the share of the part under a higher stress."""

    rank: Floats
    depth: Floats
    aspect_score: Floats
    stress_rank: Floats


@dataclass(frozen=True)
class Sampler:
    """Turns normal scores, a row for each of `keys`, into one realization's parts and flaws."""

    case: Case
    population: Population
    variables: tuple[Variable, ...]

    @property
    def aspect_varies(self) -> bool:
        """Whether each flaw has its own shape."""
        return isinstance(self.case.flaws.aspect, Distribution)

    @property
    def level_varies(self) -> bool:
        """Whether each mission has its own level of load."""
        scatter = self.case.scatter
        return scatter.drawn == "mission" and isinstance(scatter.decibels, Distribution)

    @property
    def keys(self) -> list[Key]:
        """The part's variables, then those of its largest flaw, and those of its missions."""
        optional = [ASPECT] * self.aspect_varies + [LOCATION] * bool(self.case.location)
        optional += [HARDEST, TIMING, OTHERS] * self.level_varies
        return [*(each.key for each in self.variables), SIZE, *optional]

    def parts(self, scores: Floats) -> tuple[PartBatch, dict[Key, Flags]]:
        """Build the parts, and flag those whose impossible draws were clipped to a limit."""
        drawn, impossible = {}, {}
        for variable, score in zip(self.variables, scores, strict=False):
            values = value_at(variable.value, score)
            impossible[variable.key] = ~variable.allows(values)
            drawn[variable.key] = np.clip(values, *np.clip(variable.limits, -1e15, 1e15))
        parts = PartBatch(self.case, drawn)
        if self.level_varies:
            parts = with_mission_scores(parts, *scores[-3:])
        return parts, impossible

    def largest_flaws(self, scores: Floats) -> FlawDraws:
        """The largest flaw in each part, given that it has one."""
        rows, absent = dict(zip(self.keys, scores, strict=True)), np.zeros(scores.shape[1])
        stress_rank = special.ndtr(-rows[LOCATION]) if LOCATION in rows else absent
        rank = self.population.first_rank(rows[SIZE])
        return FlawDraws(rank, self.population.depth(rank), rows.get(ASPECT, absent), stress_rank)

    def grow(
        self,
        parts: PartBatch,
        spectrum: Spectrum,
        flaws: FlawDraws,
        horizon: float | Floats,
        times: Floats,
    ) -> Growth:
        """Grow these flaws, one in each part."""
        location = self.case.location
        aspect = np.clip(value_at(self.case.flaws.aspect, flaws.aspect_score), *_ASPECT_LIMITS)
        factor = np.interp(flaws.stress_rank, *stress_field(location)) if location else 1.0
        count = len(flaws.depth)
        cracks = Cracks(flaws.depth, aspect, np.arange(count), factor, horizon=horizon)
        sizes = np.zeros((count, len(times), 2), np.float32)
        grower = CrackGrower(spectrum, times.astype(np.float32), sizes, _TOLERANCE)
        if self.level_varies:
            return grow_by_mission(grower, parts, cracks, self.case.case.missions or 1)
        return grower.grow(parts, cracks)

    def life_of_largest(self, scores: Floats, spectrum: Spectrum, horizon: float) -> Floats:
        """The life of each part's largest flaw, with no inspection in service."""
        parts, flaws = self.parts(scores)[0], self.largest_flaws(scores)
        life: Floats = self.grow(parts, spectrum, flaws, horizon, np.zeros(0)).life
        return life


def sampler_of(realization: Case) -> Sampler:
    """The sampler for a case whose epistemic variables have been given values."""
    by_mission = DECIBELS if realization.scatter.drawn == "mission" else None
    variables = tuple(each for each in part_variables(realization) if each.key != by_mission)
    return Sampler(realization, population_of(realization), variables)


@dataclass(frozen=True)
class BatchSums:
    """Sums over one batch. Probabilities are per part in service.

    `pof` and `candidates` have a row for each kind of misses in the `Schedules`.
    `failures` counts the draws that fail by each mission. `scores`, `causes` and `time_outside`
    are weighted by each part's share of `failing`. For each condition, `out_of_range` holds a
    count of draws, their probability, and their share of `failing`.
    """

    pof: Floats
    failures: Floats
    candidates: Floats
    failing: float
    scores: Floats
    causes: Floats
    time_outside: float
    out_of_range: dict[Finding, Floats]

    def __add__(self, other: "BatchSums") -> "BatchSums":
        mine, theirs = self.out_of_range, other.out_of_range
        sums = {name: x + getattr(other, name) for name, x in vars(self).items() if x is not mine}
        return BatchSums(**sums, out_of_range={kind: mine[kind] + theirs[kind] for kind in mine})


def run_batch(
    sampler: Sampler,
    spectrum: Spectrum,
    schedules: Schedules,
    proposal: Proposal,
    count: int,
    rng: np.random.Generator,
) -> BatchSums:
    """Simulate `count` parts that hold a flaw. The parts that hold none are counted exactly."""
    scores, weights = proposal.draw(count, rng)
    # Self-normalize so that certain failure is exact, except in small batches, where that biases.
    weights *= sampler.population.chance_of_any / (weights.sum() if count >= 64 else count)
    parts, impossible = sampler.parts(scores)
    flaws = sampler.largest_flaws(scores)
    history = ServiceHistory(sampler.case, schedules, count)
    growth = sampler.grow(parts, spectrum, flaws, schedules.missions, schedules.times)
    history.add(np.arange(count), flaws.depth, growth)
    unfollowed = _add_smaller_flaws(sampler, spectrum, schedules, parts, flaws, history, rng)
    outcomes = (history.outcome(weights, misses) for misses in schedules.misses)
    (chance, *_), pof, candidates = zip(*outcomes, strict=True)
    failing = weights * chance
    case = sampler.case
    conditions = {
        Finding.warning("valid_range.impossible_value", name=name_of(key)): drew
        for key, drew in (impossible | {SIZE: flaws.depth <= 0}).items()
    }
    for bit, limit in range_limits(case).items():
        conditions[Finding.warning("valid_range.crack", limit=limit)] = (history.flags & bit) > 0
    too_deep = (flaws.depth >= failure_depth_of(parts)) & (solution_beyond_wall(case) is None)
    conditions[Finding.warning("valid_range.beyond_wall")] = too_deep
    conditions[Finding.warning("valid_range.too_many_flaws", most=_MAX_FLAWS)] = unfollowed
    life = np.sort(history.life[chance > 0])
    return BatchSums(
        pof=np.array(pof),
        failures=np.searchsorted(life, np.arange(schedules.missions) + 1, "right").astype(float),
        candidates=np.array(candidates),
        failing=float(failing.sum()),
        scores=(scores * failing).sum(axis=1),
        causes=np.bincount(history.cause, failing, 4).astype(float),
        time_outside=float(
            (failing * history.time_outside / np.maximum(history.life, 1e-30)).sum()
        ),
        out_of_range={
            condition: np.array([drew.sum(), weights[drew].sum(), failing[drew].sum()])
            for condition, drew in conditions.items()
        },
    )


def _add_smaller_flaws(
    sampler: Sampler,
    spectrum: Spectrum,
    schedules: Schedules,
    parts: PartBatch,
    flaws: FlawDraws,
    history: ServiceHistory,
    rng: np.random.Generator,
) -> Flags:
    """Add each part's other flaws, largest first, until one is harmless even in the worst case.

    The worst case is the worst location and shape. Life falls as size rises, so all smaller flaws
    are harmless too. Returns flags for the parts that had too many flaws to follow.
    """
    population, times = sampler.population, schedules.times
    unfollowed = np.zeros(len(flaws.rank), bool)
    flaws_differ = sampler.aspect_varies or sampler.case.location is not None
    if population.sites == 1 or not population.rate or not (flaws_differ or times.size):
        return unfollowed
    # A smaller flaw can then matter only at a higher stress, so the others are never drawn.
    only_higher_stress = np.isinf(population.sites) and not (sampler.aspect_varies or times.size)
    first_inspection = times[0] if times.size else np.inf
    active, rank, stress_rank = np.arange(len(flaws.rank)), flaws.rank, flaws.stress_rank
    for drawn in range(1, _MAX_FLAWS + 1):
        room = np.maximum(stress_rank, 1e-100) if only_higher_stress else np.ones(len(active))
        rank = population.next_rank(rank, rng.exponential(size=len(active)) / room, drawn)
        active, rank, room = active[rank < 1], rank[rank < 1], room[rank < 1]
        if not active.size:
            break
        fails_uninspected = history.life[active] <= first_inspection
        horizon = np.minimum(
            np.where(fails_uninspected, history.life[active], np.inf), schedules.missions
        )
        depth = population.depth(rank)
        worst = FlawDraws(rank, depth, np.full(len(rank), _WORST_ASPECT_SCORE), np.zeros(len(rank)))
        growth = sampler.grow(parts.subset(active), spectrum, worst, horizon, times)
        if drawn == _MAX_FLAWS:
            history.add(active, depth, growth._replace(sizes=np.zeros_like(growth.sizes)))
            unfollowed[active] = True
            break
        matters = growth.life < horizon
        if schedules.scraps and times.size:
            finds = -np.expm1(history.log_missed(growth).sum(axis=0)) * population.mean_count
            matters |= ~fails_uninspected & (finds * (1 - rank) > _NEGLIGIBLE_FINDS)
        if not flaws_differ:
            history.add(active, depth, growth)
        active, rank = active[matters], rank[matters]
        stress_rank = rng.random(len(active)) * room[matters]
        if flaws_differ and active.size:
            flaws = FlawDraws(rank, depth[matters], rng.standard_normal(len(active)), stress_rank)
            growth = sampler.grow(parts.subset(active), spectrum, flaws, horizon[matters], times)
            history.add(active, flaws.depth, growth)
    return unfollowed
