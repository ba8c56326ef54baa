"""Summarizes the Monte Carlo results as the probability of failure (POF) of a part or system."""

from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy import stats

from ....schemas.findings import name_of, with_findings
from ....schemas.fracture.quantities import Distribution
from ...arrays import Flags, Floats
from .. import results
from ..geometries.table import END_OF_TABLE
from ..growth import CAUSES
from ..inputs.checks import in_file
from ..inputs.description import input_curves, summary_of
from ..inputs.variables import PartBatch, part_variables
from ..sampling.inner_loop import sampler_of
from ..sampling.outer_loop import Estimate, SamplingPlan, SolvedRealization, at_medians
from ..sampling.service_history import schedules_of
from .life import deterministic_life
from .result_checks import LARGEST_ERROR, MIN_FAILURES, warnings_about

_MAX_CURVES, _MAX_POINTS = 100, 60
_RELIABILITIES = (0.9999, 0.999, 0.99, 0.9, 0.5)
_TREATMENTS = {
    "valid_range.crack": results.Treatment.EXTRAPOLATED,
    END_OF_TABLE: results.Treatment.COUNTED_AS_FAILED,
    "valid_range.beyond_wall": results.Treatment.FAILS_AT_ONCE,
    "valid_range.impossible_value": results.Treatment.CLIPPED,
    "valid_range.too_many_flaws": results.Treatment.WORST_CASE,
}
_MIN_TO_CORRELATE = 10
# Below this effect size no drivers are ranked: nearly all parts fail, whatever their inputs.
_MIN_EFFECT = 0.02
# For a system: how many random pairings of different parts' realizations, and values per chunk.
_PAIRINGS, _CELLS_AT_ONCE = 4000, 2_000_000


def summarize(plan: SamplingPlan, solved: Sequence[SolvedRealization]) -> results.FractureResult:
    """Build the result from a plan's solved realizations, which must be complete and in order."""
    case, levels = plan.case, sorted(set(plan.case.case.confidence))
    pof = np.array([each.pof for each in solved])
    own, hazard = _for_misses(plan, solved, solved), _per_flight(pof)
    kinds, by_misses = schedules_of(case, plan.missions).misses, {}
    if others := [each.other_misses for each in solved if each.other_misses]:
        by_misses = {kinds[0]: own, kinds[1]: _for_misses(plan, solved, others)}
    wants_life = "deterministic" in case.model_fields_set
    life = deterministic_life(case, with_inputs=False) if wants_life else None
    failing = sum(each.total.failing for each in solved) or 1
    causes = np.sum([each.total.causes for each in solved], axis=0) / failing
    result = results.FractureResult(
        case=summary_of(case),
        missions=plan.missions,
        aleatory=case.case.aleatory,
        epistemic=len(solved),
        seed=case.case.seed,
        **vars(own),
        per_flight_pof={level: _curve(quantile(hazard, level)) for level in levels},
        sampling_error={level: _curve(_inner_error(solved, solved, level)[0]) for level in levels},
        outer_loop_error={level: _curve(_outer_error(pof, level)) for level in levels},
        mean_pof=_curve(pof.mean(axis=0)),
        share_with_flaw=float(np.mean([each.chance_of_flaw for each in solved])),
        share_rejected=float(np.mean([each.rejected for each in solved])),
        failure_causes={name: float(causes[code]) for code, name in CAUSES.items()},
        drivers=tuple(_drivers(plan, solved, failing)),
        out_of_range=tuple(_out_of_range(solved, failing)),
        share_of_life_out_of_range=sum(each.total.time_outside for each in solved) / failing,
        load_levels=len(plan.spectrum.levels(PartBatch(case))),
        load_merging_error=plan.merging_error,
        deterministic=life,
        published=tuple(_published(plan, pof, life)),
        realizations=_realizations(pof),
        misses=kinds[0],
        by_misses=dict(sorted(by_misses.items())),
        missions_at_reliability=_missions_at_reliability(own.pof[levels[-1]]),
        input_curves=input_curves(at_medians(case), plan.realizations),
    )
    return with_findings(result, warnings_about(plan, result))


def _for_misses(
    plan: SamplingPlan, solved: Sequence[SolvedRealization], estimates: Sequence[Estimate]
) -> results.MissesResult:
    levels, exact = sorted(set(plan.case.case.confidence)), _is_exact(plan, solved)
    pof = np.array([each.pof for each in estimates])
    resolved = {level: _inner_error(solved, estimates, level)[1] | exact for level in levels}
    return results.MissesResult(
        pof={level: _curve(quantile(pof, level)) for level in levels},
        resolved={level: tuple(flags.tolist()) for level, flags in resolved.items()},
        interval=_interval(plan, estimates, levels[-1]),
    )


def quantile(values: Floats, level: float) -> Floats:
    """The quantile over the outer realizations. Hazen's rule centres each in its stratum."""
    return np.asarray(np.quantile(values, level, axis=0, method="hazen"))


def _curve(values: Floats) -> results.Curve:
    return tuple(values.tolist())


def _per_flight(pof: Floats) -> Floats:
    before = np.pad(pof, ((0, 0), (1, 0)))[:, :-1]
    left = 1 - before
    return np.clip(np.where(left > 1e-12, (pof - before) / np.maximum(left, 1e-12), 1.0), 0, 1)


def _missions_at_reliability(pof: results.Curve) -> dict[float, int]:
    """The missions for which each reliability holds, omitting any that holds to the end."""
    kept = {each: int(np.searchsorted(pof, 1 - each, "right")) for each in _RELIABILITIES}
    return {each: missions for each, missions in kept.items() if missions < len(pof)}


def _inner_error(
    solved: Sequence[SolvedRealization], estimates: Sequence[Estimate], level: float
) -> tuple[Floats, Flags]:
    """The standard error of the realizations nearest the quantile, and whether it is small."""
    pof = np.array([each.pof for each in estimates])
    at = min(int(level * len(pof)), len(pof) - 1)
    near = np.argsort(pof, axis=0, kind="stable")[max(at - 1, 0) : at + 2]

    def nearest(values: Sequence[Floats]) -> Floats:
        return np.take_along_axis(np.array(values), near, axis=0)

    error = np.sqrt((nearest([each.pof_error for each in estimates]) ** 2).mean(axis=0))
    failures = np.median(nearest([each.total.failures for each in solved]), axis=0)
    return error, (failures >= MIN_FAILURES) & (error <= LARGEST_ERROR * quantile(pof, level))


def _outer_error(pof: Floats, level: float) -> Floats:
    """The quantile's standard error: half the range of order statistics within one binomial sd."""
    reach = np.sqrt(level * (1 - level) / len(pof))
    return (quantile(pof, min(level + reach, 1)) - quantile(pof, max(level - reach, 0))) / 2


def _is_exact(plan: SamplingPlan, solved: Sequence[SolvedRealization]) -> bool:
    """Whether the inner loop has nothing to sample."""
    case = plan.realizations[0]
    flaws = (case.flaws.size, case.flaws.aspect)
    random = case.location or part_variables(case) or Distribution in map(type, flaws)
    return not random or not any(each.chance_of_flaw for each in solved)


def _interval(
    plan: SamplingPlan, solved: Sequence[Estimate], level: float
) -> results.IntervalSearch | None:
    inspection = plan.case.inspection
    if inspection is None or inspection.target_pof is None:
        return None
    intervals = schedules_of(plan.case, plan.missions).intervals[1:]
    high = np.array([each.candidates + 2 * each.candidates_error for each in solved])
    pof = _curve(np.minimum(quantile(high, level), 1))
    target = inspection.target_pof
    meeting = intervals[: len(list(takewhile(lambda each: each <= target, pof)))]
    longest = max(meeting, default=None)
    return results.IntervalSearch(
        target_pof=target, confidence=level, longest=longest, intervals=intervals, pof=pof
    )


def _published(
    plan: SamplingPlan, pof: Floats, life: results.LifeResult | None
) -> Iterator[results.Comparison]:
    for each in plan.case.published:
        ours = None
        if each.pof is None:
            ours = life.factored_life if life else None
        elif each.missions <= plan.missions:
            ours = float(quantile(pof[:, each.missions - 1], each.confidence or 0.5))
        yield results.Comparison(**dict(each), ours=ours)


def _realizations(pof: Floats) -> results.Realizations:
    missions = pof.shape[1]
    step = -(-missions // _MAX_POINTS)
    shown = np.unique([*range(step, missions, step), missions])
    middle = np.argsort(pof[:, -1], kind="stable")[len(pof) // 2]
    return results.Realizations(
        missions=tuple(shown.tolist()),
        curves=tuple(_curve(each) for each in pof[:_MAX_CURVES, shown - 1]),
        middle=_curve(pof[middle, shown - 1]),
        last_pof=_curve(pof[:, -1]),
    )


def _drivers(
    plan: SamplingPlan, solved: Sequence[SolvedRealization], failing: float
) -> Iterator[results.Driver]:
    """Rank each loop's inputs by their effect on failure, the most important first."""
    names = map(name_of, sampler_of(plan.realizations[0]).keys)
    scores = np.sum([each.total.scores for each in solved], axis=0) / failing
    yield from _ranked("aleatory", dict(zip(names, scores.tolist(), strict=True)))
    last = np.array([each.pof[-1] for each in solved])
    if len(last) >= _MIN_TO_CORRELATE and np.ptp(last):
        varied = {name: draws for name, draws in plan.draws.items() if np.ptp(draws)}
        effects = {name: float(stats.spearmanr(x, last).statistic) for name, x in varied.items()}
        yield from _ranked("epistemic", effects)


def _ranked(loop: str, effects: dict[str, float]) -> Iterator[results.Driver]:
    total = sum(effect**2 for effect in effects.values())
    if total > _MIN_EFFECT**2:
        for key, effect in sorted(effects.items(), key=lambda each: -abs(each[1])):
            yield results.Driver(key=key, loop=loop, share=effect**2 / total, effect=effect)


def _out_of_range(
    solved: Sequence[SolvedRealization], failing: float
) -> Iterator[results.OutOfRange]:
    """Summarize each kind of out-of-range draw, and how it was treated."""
    batches = sum(each.batches for each in solved)
    for condition in solved[0].total.out_of_range:
        draws, parts, fails = np.sum([each.total.out_of_range[condition] for each in solved], 0)
        limit = condition.values.get("limit", condition)
        if draws:
            yield results.OutOfRange(
                what=str(condition),
                treatment=_TREATMENTS.get(limit.code) or _TREATMENTS[condition.code],
                draws=int(draws),
                share_of_parts=float(parts / batches),
                share_of_pof=float(fails / failing),
                condition=condition,
            )


class Component(NamedTuple):
    """`copies` identical parts. `curves` has one part's cumulative POF in each realization."""

    name: str
    copies: int
    result: results.FractureResult
    curves: Floats


def combine(components: Sequence[Component], levels: Sequence[float]) -> results.SystemResult:
    """Compute the reliability of a system that fails when any of its parts does.

    Parts fail independently, given the uncertain parameters, which identical parts share. The
    correlation between different parts' uncertainties is unknown, so at each confidence the higher
    POF is taken of two cases: independent, and fully correlated.
    """
    hazards = [-each.copies * np.log1p(-np.minimum(each.curves, 1 - 1e-16)) for each in components]
    pof = {level: -np.expm1(-_system_hazard(hazards, level)) for level in levels}
    means = np.array([hazard[:, -1].mean() for hazard in hazards])
    parts = tuple(
        results.SystemPart(
            case=each.name,
            title=each.result.case.title,
            count=each.copies,
            pof=float(quantile(each.curves[:, -1], max(levels))),
            share=float(mean / (means.sum() or 1)),
            resolved=all(flags[-1] for flags in each.result.resolved.values()),
        )
        for each, mean in zip(components, means, strict=True)
    )
    result = results.SystemResult(
        missions=components[0].result.missions,
        pof={level: tuple(curve.tolist()) for level, curve in pof.items()},
        reliability={level: 1 - float(curve[-1]) for level, curve in pof.items()},
        resolved=all(part.resolved for part in parts),
        parts=parts,
    )
    warnings = [in_file(found, each.name) for each in components for found in each.result.findings]
    return with_findings(result, warnings)


def _system_hazard(hazards: Sequence[Floats], level: float) -> Floats:
    together = np.sum([quantile(hazard, level) for hazard in hazards], axis=0)
    if sum(len(hazard) > 1 for hazard in hazards) < 2:
        return np.asarray(together)
    rng, step = np.random.default_rng(0), _CELLS_AT_ONCE // _PAIRINGS
    picks = [rng.permutation(_PAIRINGS) * len(hazard) // _PAIRINGS for hazard in hazards]
    apart = []
    for at in range(0, len(together), step):
        paired = [h[rows, at : at + step] for h, rows in zip(hazards, picks, strict=True)]
        apart.append(quantile(np.sum(paired, axis=0), level))
    return np.asarray(np.maximum(together, np.concatenate(apart)))
