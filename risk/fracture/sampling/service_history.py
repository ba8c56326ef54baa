"""Simulates a batch of parts in service: which fail and when, and what inspections find.

Detection is not simulated. Each flaw carries its chance of being missed at every inspection, so
a failure that needs several misses in a row is resolved as well as any other.

Two models of misses are computed. With independent misses, the chances multiply. With lasting
(fully correlated) misses, the chance of escaping every inspection is the smallest of the chances.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

import numpy as np
from scipy import sparse

from ....schemas.fracture.case import Case, Misses
from ...arrays import Floats, Indices
from ..inputs.flaws import log_miss_chance
from ..kernel.integrator import Growth

_MAX_CANDIDATES, _MAX_CANDIDATE_INSPECTIONS = 100, 200
# Process this many flaws at a time, so that their arrays stay in the CPU cache.
_FLAWS_IN_CACHE = 1024


@dataclass(frozen=True)
class Schedules:
    """The in-service inspection schedules to evaluate.

    `intervals` has the case's own interval, then the candidates for its target POF. An interval of
    `missions` means no inspection in service. `times` are the missions after which any schedule
    inspects. `misses` has the case's own model of misses, then the other model if `times` is not
    empty.
    """

    missions: int
    intervals: tuple[int, ...]
    times: Floats
    columns: tuple[Indices, ...]
    scraps: bool
    misses: tuple[Misses, ...]

    @cached_property
    def inspects(self) -> Any:
        """A sparse matrix, with a 1 where a schedule (row) inspects at one of the times."""
        starts = np.cumsum([0, *map(len, self.columns)])
        entries = (np.ones(starts[-1]), np.concatenate(self.columns), starts)
        return sparse.csr_array(entries, shape=(len(self.columns), len(self.times)))

    @cached_property
    def last_inspection(self) -> Indices:
        """For each count of `times` survived (row), each schedule's last time index, or -1."""
        lived = np.arange(len(self.times) + 1)
        return np.column_stack(
            [np.append(-1, each)[np.searchsorted(each, lived)] for each in self.columns]
        )


def schedules_of(case: Case, missions: int) -> Schedules:
    """The schedules that a case asks about."""
    inspection = case.inspection
    intervals = [min(inspection.interval or missions, missions) if inspection else missions]
    if inspection and inspection.target_pof:
        intervals += _candidates(missions)
    dates = [np.arange(interval, missions, interval) for interval in intervals]
    times = np.unique(np.concatenate(dates)).astype(float)
    on_find = inspection and (inspection.service_on_find or inspection.on_find)
    columns = tuple(np.searchsorted(times, each) for each in dates)
    own = inspection.misses if inspection else "independent"
    others = [kind for kind in get_args(Misses) if kind != own and times.size]
    return Schedules(missions, tuple(intervals), times, columns, on_find == "scrap", (own, *others))


def _candidates(missions: int) -> list[int]:
    if missions <= _MAX_CANDIDATES:
        return list(range(1, missions + 1))
    shortest = -(-missions // _MAX_CANDIDATE_INSPECTIONS)
    return sorted({round(each) for each in np.geomspace(shortest, missions, _MAX_CANDIDATES)})


class ServiceHistory:
    """Accumulates each part's flaws, one at a time, and computes the batch's POF."""

    def __init__(self, case: Case, schedules: Schedules, count: int) -> None:
        self._inspection, self._schedules = case.inspection, schedules
        self._repairs = bool(schedules.times.size) and not schedules.scraps
        self.life = np.full(count, np.inf)
        self.cause, self.flags = np.zeros(count, np.uint8), np.zeros(count, np.uint16)
        self.time_outside = np.zeros(count)
        kinds, inspections = schedules.misses, 0 if self._repairs else len(schedules.times)
        self._log_missed = {kind: np.zeros((inspections, count)) for kind in kinds}
        self._log_survival = {kind: np.zeros((count, len(schedules.intervals))) for kind in kinds}
        self._failing_flaws: dict[Misses, list[tuple[Indices, Floats, Floats]]] = {
            k: [] for k in kinds
        }

    def log_missed(self, growth: Growth) -> Floats:
        """ln(1 - POD) of the flaws, in a row for each inspection that they live to see."""
        inspection, times = self._inspection, self._schedules.times
        if inspection is None:
            return np.zeros((0, len(growth.life)))
        pod = inspection.service_pod or inspection.pod
        depths = np.ascontiguousarray(growth.sizes[:, :, 0].T, dtype=float)
        log_missed = log_miss_chance(pod, depths, inspection.allowable_size)
        return np.asarray(log_missed * (times[:, None] < growth.life))

    def add(self, parts: Indices, depth: Floats, growth: Growth) -> None:
        """Add one flaw of initial `depth` to each of `parts`, which must be in order."""
        sooner = growth.life < self.life[parts]
        first = parts[sooner]
        self.life[first], self.cause[first] = growth.life[sooner], growth.cause[sooner]
        self.time_outside[first] = growth.time_outside[sooner]
        self.flags[parts] |= growth.flags
        if self._repairs:
            failing = np.flatnonzero(np.isfinite(growth.life))
            for first in range(0, max(len(failing), 1), _FLAWS_IN_CACHE):
                some = failing[first : first + _FLAWS_IN_CACHE]
                self._add_failing_flaws(
                    parts[some], depth[some], Growth._make(x[some] for x in growth)
                )
        elif self._schedules.times.size:
            at = slice(None) if len(parts) == len(self.life) else parts
            log_missed = self.log_missed(growth)
            self._log_missed["independent"][:, at] += log_missed
            log_missed -= self._log_missed_when_new(depth)
            self._log_missed["lasting"][:, at] += np.minimum(log_missed, 0.0, out=log_missed)

    def _log_missed_when_new(self, depth: Floats) -> Floats:
        """ln(1 - POD) before service. That earlier miss shows how hard the flaw is to find."""
        inspection = self._inspection
        if inspection is None or not inspection.before_service:
            return np.zeros(len(depth))
        return log_miss_chance(inspection.pod, depth, inspection.allowable_size)

    def _add_failing_flaws(self, parts: Indices, depth: Floats, growth: Growth) -> None:
        """Record the flaws that fail their part unless they are found and repaired first."""
        schedules, log_missed = self._schedules, self.log_missed(growth)
        # A flaw only grows, so its least chance of a miss is at the last inspection that it sees.
        since_new = np.zeros((len(parts), len(schedules.times) + 1))
        since_new[:, :-1] = np.minimum(log_missed - self._log_missed_when_new(depth), 0.0).T
        last = schedules.last_inspection[np.searchsorted(schedules.times, growth.life)]
        logs: dict[Misses, Floats] = {
            "independent": (schedules.inspects @ log_missed).T,
            "lasting": np.take_along_axis(since_new, last, axis=1),
        }
        for kind, values in logs.items():
            missed = np.minimum(np.exp(values), 1 - 1e-16)
            self._log_survival[kind][parts] += np.log1p(-missed)
            self._failing_flaws[kind].append((parts, growth.life, missed[:, 0].copy()))

    def outcome(self, weights: Floats, misses: Misses) -> tuple[Floats, Floats, Floats]:
        """Under the case's own schedule, each part's chance of failing and the cumulative POF by
        mission; then the POF at the last mission under every other schedule."""
        if self._repairs:
            chances = -np.expm1(self._log_survival[misses])
            others = np.einsum("p,ps->s", weights, chances[:, 1:])
            return chances[:, 0], self._with_repair(weights, misses), others
        (chance, pof), *tried = (
            self._with_scrap(weights, schedule, misses)
            for schedule in range(len(self._schedules.intervals))
        )
        return chance, pof, np.array([curve[-1] for _, curve in tried])

    def _with_repair(self, weights: Floats, misses: Misses) -> Floats:
        """With repair, a flaw fails its part if it is missed and all faster flaws are found."""
        flaws = zip(*self._failing_flaws[misses], strict=True)
        part, life, missed = (np.concatenate(each) for each in flaws)
        order = np.lexsort((life, part))
        part, life, missed = part[order], life[order], missed[order]
        found = np.log1p(-missed)
        so_far = np.cumsum(found) - found
        earlier_found = np.exp(so_far - so_far[np.searchsorted(part, part)])
        return self._cumulative(life, weights[part] * missed * earlier_found)

    def _with_scrap(self, weights: Floats, schedule: int, misses: Misses) -> tuple[Floats, Floats]:
        """The POF with scrapping: a part fails if no earlier inspection finds any of its flaws."""
        columns = self._schedules.columns[schedule]
        so_far = self._log_missed[misses][columns]
        so_far *= self._schedules.times[columns, None] < self.life
        joined = np.minimum if misses == "lasting" else np.add
        for row in range(1, len(so_far)):
            joined(so_far[row - 1], so_far[row], out=so_far[row])
        chance = np.isfinite(self.life) * (np.exp(so_far[-1]) if columns.size else 1.0)
        pof = self._cumulative(self.life, weights * chance)
        if not columns.size:
            return chance, pof
        gone = -np.einsum("p,ip->i", weights, np.expm1(so_far, out=so_far))
        scrapped = np.maximum(np.diff(gone, prepend=0.0), 0.0)
        return chance, _with_replacements(pof, scrapped, self._schedules.intervals[schedule])

    def _cumulative(self, life: Floats, mass: Floats) -> Floats:
        missions = self._schedules.missions
        mission = np.clip(np.ceil(life), 1, missions + 1).astype(np.intp)
        return np.cumsum(np.bincount(mission, mass, missions + 2)[1:-1], dtype=float)


def _with_replacements(pof: Floats, scrapped: Floats, interval: int) -> Floats:
    """Add replacement parts' failures: F(n) = F0(n) + the sum over k of s(k) F(n - k interval)."""
    total = pof.copy()
    renewals = np.ones(len(scrapped) + 1)
    for k in range(1, len(renewals)):
        renewals[k] = (scrapped[:k] * renewals[k - 1 :: -1]).sum()
        total[k * interval :] += renewals[k] * pof[: -k * interval]
    return total
