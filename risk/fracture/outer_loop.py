"""Runs the outer realizations on threads.

Every batch has its own seed, and batches are summed in order, so the answer is the same on any
number of threads or machines.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..arrays import Floats
from .inner_loop import BatchSums, run_batch
from .plan import Plan, aimed_proposal
from .sampler import sampler_of
from .service_history import schedules_of

Item = TypeVar("Item")
Done = TypeVar("Done")

_FEWEST_BATCHES, _LARGEST_BATCH, _SMALLEST_BATCH = 8, 16_384, 128
_VALUES_IN_A_BATCH = 2**21
_PILOT, _BATCH = 2, 3


@dataclass(frozen=True)
class Estimate:
    """The POF by each mission, and at the last one for each interval tried, with their errors."""

    pof: Floats
    pof_error: Floats
    candidates: Floats
    candidates_error: Floats


@dataclass(frozen=True)
class Solved(Estimate):
    """One outer realization. `total` sums its `batches`, whose scatter gives the errors.

    `other_misses` is the estimate for the kind of misses that the case did not choose.
    """

    other_misses: Estimate | None
    total: BatchSums
    batches: int
    rejected: float
    chance_of_flaw: float


def solve(
    plan: Plan,
    indices: Sequence[int] | None = None,
    *,
    threads: int | None = None,
    advance: Callable[[float], None] = lambda _: None,
) -> list[Solved]:
    """Solve these realizations, or all. `advance` is told each share of a realization done."""
    indices = range(len(plan.realizations)) if indices is None else indices
    threads = threads or _usable_cores()
    if len(indices) < 2 * threads:
        return [_solve_one(plan, threads, advance, index) for index in indices]
    return list(_in_order(partial(_solve_one, plan, 1, advance), indices, threads))


def _solve_one(plan: Plan, threads: int, advance: Callable[[float], None], index: int) -> Solved:
    case, seed, parts = plan.realizations[index], plan.case.case.seed, plan.case.case.aleatory
    sampler, schedules = sampler_of(case), schedules_of(case, plan.missions)
    pilot_rng = np.random.default_rng([seed, _PILOT, index])
    proposal = aimed_proposal(sampler, plan.spectrum, plan.missions, pilot_rng)
    per_file = 6 * plan.spectrum.levels_from_a_file
    per_part = len(schedules.times) + 5 * len(sampler.keys)
    per_part += sum(per_file if case.loads[i].spectrum else 70 for i in plan.spectrum.random_loads)
    size = int(np.clip(_VALUES_IN_A_BATCH // per_part, _SMALLEST_BATCH, _LARGEST_BATCH))
    batches = min(parts, max(_FEWEST_BATCHES, -(-parts // size)))

    def run(batch: int) -> BatchSums:
        count = parts // batches + (batch < parts % batches)
        rng = np.random.default_rng([seed, _BATCH, index, batch])
        return run_batch(sampler, plan.spectrum, schedules, proposal, count, rng)

    total: Any = None
    squares: Any = 0.0
    for sums in _in_order(run, range(batches), threads):
        total = sums if total is None else _added(total, sums)
        squares += np.hstack([sums.pof, sums.candidates]) ** 2
        advance(1 / batches)
    mean = np.hstack([total.pof, total.candidates]) / batches
    error = np.sqrt(np.maximum(squares / batches - mean**2, 0) / max(batches - 1, 1))
    last = plan.missions
    own, *other = (
        Estimate(pof[:last], errors[:last], pof[last:], errors[last:])
        for pof, errors in zip(np.minimum(mean, 1.0), error if batches > 1 else mean, strict=True)
    )
    return Solved(
        **vars(own),
        other_misses=other[0] if other else None,
        total=total,
        batches=batches,
        rejected=sampler.population.rejected,
        chance_of_flaw=sampler.population.chance_of_any,
    )


def _added(first: BatchSums, second: BatchSums) -> BatchSums:
    sums = {
        field.name: getattr(first, field.name) + getattr(second, field.name)
        for field in fields(BatchSums)
        if field.name != "oddities"
    }
    oddities = {name: each + second.oddities[name] for name, each in first.oddities.items()}
    return BatchSums(**sums, oddities=oddities)


def _in_order(work: Callable[[Item], Done], items: Iterable[Item], threads: int) -> Iterator[Done]:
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
