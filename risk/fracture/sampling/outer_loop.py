"""Runs the outer Monte Carlo loop: draws the epistemic variables and solves each realization.

The work runs on threads. Every batch has its own seed, and batches are summed in order, so the
answer is the same on any number of threads or machines.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import special
from scipy.stats import qmc

from ....schemas.findings import name_of
from ....schemas.fracture.case import Case
from ...arrays import Floats
from ..inputs.spectrum import Spectrum, spectrum_of
from ..inputs.variables import Variable, epistemic_variables, median, replaced, value_at
from .importance import Proposal, fit_proposal
from .inner_loop import BatchSums, Sampler, run_batch, sampler_of
from .service_history import schedules_of

Done = TypeVar("Done")

DEFAULT_REALIZATIONS = 100
_LEVEL_COUNTS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 128)
# Limits on the error in log life from merging levels: its mean absolute value, and its mean.
_MERGING_ERROR, _MERGING_BIAS = 0.01, 0.003
# Each use of random numbers has a stream of its own.
_OUTER, _MERGING, _PILOT, _BATCH = range(4)
_MIN_BATCHES, _LARGEST_BATCH, _SMALLEST_BATCH = 8, 16_384, 128
_VALUES_IN_A_BATCH = 2**21


@dataclass(frozen=True)
class SamplingPlan:
    """What to simulate. Each of `realizations` is the case with its epistemic variables drawn.

    `draws` holds those numbers by the variable's name, and `cut` the share of each distribution
    that was left out as impossible.
    """

    case: Case
    missions: int
    realizations: tuple[Case, ...]
    draws: dict[str, Floats]
    cut: dict[str, float]
    spectrum: Spectrum
    merging_error: float


def plan_for(case: Case, *, count: int | None = None) -> SamplingPlan:
    """Draw the outer loop by Latin hypercube. `count` overrides the case's own."""
    variables = epistemic_variables(case)
    count = count or ((case.case.epistemic or DEFAULT_REALIZATIONS) if variables else 1)
    rng = np.random.default_rng([case.case.seed, _OUTER])
    points = qmc.LatinHypercube(len(variables), scramble=count > 1, rng=rng).random(count)
    scores = _correlated(variables, special.ndtri(points.T))
    realizations, draws, cut = [case] * count, {}, {}
    for variable, score in zip(variables, scores, strict=True):
        name = name_of(variable.key)
        draws[name], cut[name] = _within_limits(variable, score)
        pairs = zip(realizations, draws[name].tolist(), strict=True)
        realizations = [replaced(each, variable.key, value) for each, value in pairs]
    missions = case.case.missions or 1
    spectrum, error = _fewest_levels(at_medians(case), spectrum_of(case), missions)
    return SamplingPlan(case, missions, tuple(realizations), draws, cut, spectrum, error)


def at_medians(case: Case) -> Case:
    """The case with every epistemic variable at its median."""
    for variable in epistemic_variables(case):
        case = replaced(case, variable.key, median(variable.value))
    return case


def proposal_for(
    sampler: Sampler, spectrum: Spectrum, missions: int, rng: np.random.Generator
) -> Proposal:
    """Fit the importance sampling proposal, guided by lives well past the last mission."""

    def life_of(scores: Floats) -> Floats:
        return sampler.life_of_largest(scores, spectrum, 1e4 * missions)

    return fit_proposal(life_of, len(sampler.keys), missions, rng)


def _correlated(variables: list[Variable], scores: Floats) -> Floats:
    for second in range(1, len(variables)):
        before, variable = variables[second - 1], variables[second]
        if before.key[:-1] == variable.key[:-1]:
            rho = getattr(variable.parent, "correlation", 0.0)
            scores[second] = rho * scores[second - 1] + np.sqrt(1 - rho**2) * scores[second]
    return scores


def _within_limits(variable: Variable, scores: Floats) -> tuple[Floats, float]:
    """Draw from the distribution truncated to valid values. Also returns the share cut off."""
    grid = np.linspace(-8, 8, 16_001)
    possible = grid[variable.allows(value_at(variable.value, grid))]
    low, high = special.ndtr(possible[[0, -1]])
    inside = special.ndtri(low + (high - low) * special.ndtr(scores))
    return value_at(variable.value, inside), float(1 - (high - low))


def _fewest_levels(case: Case, full: Spectrum, missions: int) -> tuple[Spectrum, float]:
    """The shortest merged spectrum that gives failing parts the same lives, and its error."""
    counts = [count for count in _LEVEL_COUNTS if count < full.mergeable_levels(case)]
    if not counts:
        return full, 0.0
    sampler, rng = sampler_of(case), np.random.default_rng([case.case.seed, _MERGING])
    scores, _ = proposal_for(sampler, full, missions, rng).draw(4096, rng)

    def log_life(spectrum: Spectrum) -> Floats:
        life = sampler.life_of_largest(scores, spectrum, 2.0 * missions)
        return np.log(np.clip(life, 0.5, 2.0 * missions))

    exact = log_life(full)
    informative = (exact > np.log(0.5)) & (exact < np.log(2.0 * missions))
    for count in counts if informative.sum() >= 50 else []:
        merged = full.merged(count)
        errors = (log_life(merged) - exact)[informative]
        if np.abs(errors).mean() < _MERGING_ERROR and abs(errors.mean()) < _MERGING_BIAS:
            return merged, float(np.abs(errors).mean())
    return full, 0.0


@dataclass(frozen=True)
class Estimate:
    """The POF by each mission, and at the last one for each interval tried, with their errors."""

    pof: Floats
    pof_error: Floats
    candidates: Floats
    candidates_error: Floats


@dataclass(frozen=True)
class SolvedRealization(Estimate):
    """One outer realization. `total` sums its `batches`, whose scatter gives the errors.

    `other_misses` is the estimate under the model of misses that the case did not choose.
    """

    other_misses: Estimate | None
    total: BatchSums
    batches: int
    rejected: float
    chance_of_flaw: float


def solve(
    plan: SamplingPlan,
    indices: Sequence[int] | None = None,
    *,
    threads: int | None = None,
    advance: Callable[[float], None] = lambda _: None,
) -> list[SolvedRealization]:
    """Solve these realizations, or all. `advance` is given each share of a realization done."""
    indices = range(len(plan.realizations)) if indices is None else indices
    threads = threads or _usable_cores()
    if len(indices) < 2 * threads:
        return [_solve_one(plan, threads, advance, index) for index in indices]
    return list(_map_threads(partial(_solve_one, plan, 1, advance), indices, threads))


def _solve_one(
    plan: SamplingPlan, threads: int, advance: Callable[[float], None], index: int
) -> SolvedRealization:
    case, seed, parts = plan.realizations[index], plan.case.case.seed, plan.case.case.aleatory
    sampler, schedules = sampler_of(case), schedules_of(case, plan.missions)
    pilot_rng = np.random.default_rng([seed, _PILOT, index])
    proposal = proposal_for(sampler, plan.spectrum, plan.missions, pilot_rng)
    per_file = 6 * plan.spectrum.levels_from_a_file
    per_part = len(schedules.times) + 5 * len(sampler.keys)
    per_part += sum(per_file if case.loads[i].spectrum else 70 for i in plan.spectrum.random_loads)
    size = int(np.clip(_VALUES_IN_A_BATCH // per_part, _SMALLEST_BATCH, _LARGEST_BATCH))
    batches = min(parts, max(_MIN_BATCHES, -(-parts // size)))

    def run(batch: int) -> BatchSums:
        count = parts // batches + (batch < parts % batches)
        rng = np.random.default_rng([seed, _BATCH, index, batch])
        return run_batch(sampler, plan.spectrum, schedules, proposal, count, rng)

    total: Any = None
    squares: Any = 0.0
    for sums in _map_threads(run, range(batches), threads):
        total = sums if total is None else total + sums
        squares += np.hstack([sums.pof, sums.candidates]) ** 2
        advance(1 / batches)
    mean = np.hstack([total.pof, total.candidates]) / batches
    error = np.sqrt(np.maximum(squares / batches - mean**2, 0) / max(batches - 1, 1))
    last = plan.missions
    own, *other = (
        Estimate(pof[:last], errors[:last], pof[last:], errors[last:])
        for pof, errors in zip(np.minimum(mean, 1.0), error if batches > 1 else mean, strict=True)
    )
    return SolvedRealization(
        **vars(own),
        other_misses=other[0] if other else None,
        total=total,
        batches=batches,
        rejected=sampler.population.rejected,
        chance_of_flaw=sampler.population.chance_of_any,
    )


def _map_threads(work: Callable[[int], Done], items: Iterable[int], threads: int) -> Iterator[Done]:
    """Like `map`, on threads, with only a few items under way, so that memory stays flat."""
    if threads == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        pending: deque[Future[Done]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
