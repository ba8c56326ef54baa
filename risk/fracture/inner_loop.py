"""The inner loop, one batch at a time: draws parts, grows their flaws, and sums what fails."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from .geometries import limits_of, solution_beyond_wall
from .growth import deepest
from .importance_sampling import Proposal
from .parts import Parts
from .sampler import FlawDraws, Sampler
from .service_history import Schedules, ServiceHistory
from .spectrum import Spectrum
from .variables import SIZE, name_of

MOST_FLAWS_FOLLOWED = 300
BEYOND_THE_WALL, UNFOLLOWED = "beyond_the_wall", "unfollowed"
# Few flaws are longer for their depth than this score gives.
_WORST_ASPECT_SCORE = -4.0
_NEGLIGIBLE_FINDS = 0.01


@dataclass(frozen=True)
class BatchSums:
    """Sums over one batch. Probabilities are per part in service.

    `pof` and `candidates` have a row for each kind of misses in the `Schedules`.
    `failures` counts the draws that fail by each mission. `scores`, `causes` and `time_outside`
    are weighted by each part's share of `failing`. Each of `oddities` holds a count of draws, their
    probability, and their share of `failing`.
    """

    pof: Floats
    failures: Floats
    candidates: Floats
    failing: float
    scores: Floats
    causes: Floats
    time_outside: float
    oddities: dict[str | int, Floats]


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
    # Weights that sum to 1 make a certain failure exactly certain; a few would be biased by it.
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
    odd: dict[str | int, Flags] = {
        **{name_of(key): drew for key, drew in (impossible | {SIZE: flaws.depth <= 0}).items()},
        **{bit: (history.faults & bit) > 0 for bit in limits_of(sampler.case)},
        BEYOND_THE_WALL: (flaws.depth >= deepest(parts))
        & (solution_beyond_wall(sampler.case) is None),
        UNFOLLOWED: unfollowed,
    }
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
        oddities={
            name: np.array([drew.sum(), weights[drew].sum(), failing[drew].sum()])
            for name, drew in odd.items()
        },
    )


def _add_smaller_flaws(
    sampler: Sampler,
    spectrum: Spectrum,
    schedules: Schedules,
    parts: Parts,
    flaws: FlawDraws,
    history: ServiceHistory,
    rng: np.random.Generator,
) -> Flags:
    """Go down each part's flaws until one would be harmless even at the worst place and shape.

    Life falls as size rises, so all smaller flaws are harmless too. Returns the parts that had too
    many flaws to follow.
    """
    population, times = sampler.population, schedules.times
    unfollowed = np.zeros(len(flaws.rank), bool)
    flaws_differ = sampler.aspect_varies or sampler.case.location is not None
    if population.sites == 1 or not population.rate or not (flaws_differ or times.size):
        return unfollowed
    # A smaller flaw can then matter only at a higher stress, so the others are never drawn.
    only_hotter = np.isinf(population.sites) and not (sampler.aspect_varies or times.size)
    first_inspection = times[0] if times.size else np.inf
    active, rank, hotter = np.arange(len(flaws.rank)), flaws.rank, flaws.hotter
    for drawn in range(1, MOST_FLAWS_FOLLOWED + 1):
        room = np.maximum(hotter, 1e-100) if only_hotter else np.ones(len(active))
        rank = population.next_rank(rank, rng.exponential(size=len(active)) / room, drawn)
        active, rank, room = active[rank < 1], rank[rank < 1], room[rank < 1]
        if not active.size:
            break
        doomed = history.life[active] <= first_inspection
        horizon = np.minimum(np.where(doomed, history.life[active], np.inf), schedules.missions)
        depth = population.depth(rank)
        worst = FlawDraws(rank, depth, np.full(len(rank), _WORST_ASPECT_SCORE), np.zeros(len(rank)))
        growth = sampler.grow(parts.subset(active), spectrum, worst, horizon, times)
        if drawn == MOST_FLAWS_FOLLOWED:
            history.add(active, depth, growth._replace(sizes=np.zeros_like(growth.sizes)))
            unfollowed[active] = True
            break
        matters = growth.life < horizon
        if schedules.scraps and times.size:
            finds = -np.expm1(history.log_missed(growth).sum(axis=0)) * population.mean_count
            matters |= ~doomed & (finds * (1 - rank) > _NEGLIGIBLE_FINDS)
        if not flaws_differ:
            history.add(active, depth, growth)
        active, rank = active[matters], rank[matters]
        hotter = rng.random(len(active)) * room[matters]
        if flaws_differ and active.size:
            flaws = FlawDraws(rank, depth[matters], rng.standard_normal(len(active)), hotter)
            growth = sampler.grow(parts.subset(active), spectrum, flaws, horizon[matters], times)
            history.add(active, flaws.depth, growth)
    return unfollowed
