"""Turns the solved outer realizations into a result: quantiles and their errors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from ...schemas.fracture.quantities import Distribution
from ..arrays import Flags, Floats
from . import drivers
from .case_in_words import summary_of
from .input_curves import input_curves
from .life import deterministic_life
from .outer_loop import Estimate, Solved
from .parts import Parts
from .plan import Plan, at_medians
from .results import (
    Comparison,
    Curve,
    FractureResult,
    IntervalSearch,
    LifeResult,
    MissesResult,
    Realizations,
)
from .service_history import schedules_of
from .variables import ASPECT, SIZE, part_variables, quantities
from .warnings import FEWEST_FAILURES, LARGEST_ERROR, warnings_about

_MOST_CURVES, _MOST_POINTS = 100, 60
_RELIABILITIES = (0.9999, 0.999, 0.99, 0.9, 0.5)


def summarize(plan: Plan, solved: Sequence[Solved]) -> FractureResult:
    """The result of a plan whose realizations have all been solved, in order."""
    case, levels = plan.case, sorted(set(plan.case.case.confidence))
    pof = np.array([each.pof for each in solved])
    by_level = {level: _curve(quantile(pof, level)) for level in levels}
    errors = {level: _inner_error(solved, solved, level) for level in levels}
    hazard, exact = _per_flight(pof), _is_exact(plan, solved)
    life = (
        deterministic_life(case, with_inputs=False)
        if "deterministic" in case.model_fields_set
        else None
    )
    kinds = schedules_of(case, plan.missions).misses
    by_misses: dict[str, MissesResult] = {}
    if others := [each.other_misses for each in solved if each.other_misses]:
        estimates = dict(zip(kinds, (solved, others), strict=True))
        by_misses = {kind: _for_misses(plan, solved, estimates[kind]) for kind in sorted(kinds)}
    result = FractureResult(
        case=summary_of(case),
        missions=plan.missions,
        aleatory=case.case.aleatory,
        epistemic=len(solved),
        seed=case.case.seed,
        pof=by_level,
        per_flight_pof={level: _curve(quantile(hazard, level)) for level in levels},
        sampling_error={level: _curve(errors[level][0]) for level in levels},
        outer_loop_error={level: _curve(_outer_error(pof, level)) for level in levels},
        resolved={level: tuple((errors[level][1] | exact).tolist()) for level in levels},
        mean_pof=_curve(pof.mean(axis=0)),
        share_with_flaw=float(np.mean([each.chance_of_flaw for each in solved])),
        share_rejected=float(np.mean([each.rejected for each in solved])),
        failure_causes=drivers.failure_causes(solved),
        drivers=tuple(drivers.drivers(plan, solved)),
        out_of_range=tuple(drivers.out_of_range(plan, solved)),
        share_of_life_out_of_range=drivers.share_of_life_out_of_range(solved),
        load_levels=len(plan.spectrum.levels(Parts(case))),
        load_merging_error=plan.merging_error,
        interval=_interval(plan, solved, levels[-1]),
        deterministic=life,
        published=tuple(_published(plan, pof, life)),
        realizations=_realizations(pof),
        warnings=(),
        misses=kinds[0],
        by_misses=by_misses,
        missions_at_reliability=_missions_at_reliability(by_level[levels[-1]]),
        input_curves=input_curves(at_medians(case), plan.realizations),
    )
    return replace(result, warnings=warnings_about(plan, result))


def quantile(values: Floats, level: float) -> Floats:
    """Over the outer realizations. Hazen's rule puts each in the middle of its stratum."""
    return np.asarray(np.quantile(values, level, axis=0, method="hazen"))


def _curve(values: Floats) -> Curve:
    return tuple(values.tolist())


def _per_flight(pof: Floats) -> Floats:
    before = np.pad(pof, ((0, 0), (1, 0)))[:, :-1]
    left = 1 - before
    return np.clip(np.where(left > 1e-12, (pof - before) / np.maximum(left, 1e-12), 1.0), 0, 1)


def _for_misses(
    plan: Plan, solved: Sequence[Solved], estimates: Sequence[Estimate]
) -> MissesResult:
    levels, exact = sorted(set(plan.case.case.confidence)), _is_exact(plan, solved)
    pof = np.array([each.pof for each in estimates])
    resolved = {level: _inner_error(solved, estimates, level)[1] | exact for level in levels}
    return MissesResult(
        pof={level: _curve(quantile(pof, level)) for level in levels},
        resolved={level: tuple(flags.tolist()) for level, flags in resolved.items()},
        interval=_interval(plan, estimates, levels[-1]),
    )


def _missions_at_reliability(pof: Curve) -> dict[float, int]:
    """Only the reliabilities that are lost within the missions assessed."""
    kept = {each: int(np.searchsorted(pof, 1 - each, "right")) for each in _RELIABILITIES}
    return {each: missions for each, missions in kept.items() if missions < len(pof)}


def _inner_error(
    solved: Sequence[Solved], estimates: Sequence[Estimate], level: float
) -> tuple[Floats, Flags]:
    """The standard error of the realizations nearest the quantile, and whether it is small."""
    pof = np.array([each.pof for each in estimates])
    at = min(int(level * len(pof)), len(pof) - 1)
    near = np.argsort(pof, axis=0, kind="stable")[max(at - 1, 0) : at + 2]

    def nearest(values: Sequence[Floats]) -> Floats:
        return np.take_along_axis(np.array(values), near, axis=0)

    error = np.sqrt((nearest([each.pof_error for each in estimates]) ** 2).mean(axis=0))
    failures = np.median(nearest([each.total.failures for each in solved]), axis=0)
    return error, (failures >= FEWEST_FAILURES) & (error <= LARGEST_ERROR * quantile(pof, level))


def _outer_error(pof: Floats, level: float) -> Floats:
    """Half the spread of the order statistics within one binomial sd of the quantile."""
    reach = np.sqrt(level * (1 - level) / len(pof))
    return (quantile(pof, min(level + reach, 1)) - quantile(pof, max(level - reach, 0))) / 2


def _is_exact(plan: Plan, solved: Sequence[Solved]) -> bool:
    """Whether the inner loop has nothing to sample."""
    case = plan.realizations[0]
    flaws = [each.value for each in quantities(case) if each.key in (SIZE, ASPECT)]
    random = (
        case.location or part_variables(case) or any(isinstance(f, Distribution) for f in flaws)
    )
    return not random or not any(each.chance_of_flaw for each in solved)


def _interval(plan: Plan, solved: Sequence[Estimate], level: float) -> IntervalSearch | None:
    inspection = plan.case.inspection
    if inspection is None or inspection.target_pof is None:
        return None
    intervals = schedules_of(plan.case, plan.missions).intervals[1:]
    high = np.array([each.candidates + 2 * each.candidates_error for each in solved])
    pof = _curve(np.minimum(quantile(high, level), 1))
    target = inspection.target_pof
    meeting = intervals[: len(list(takewhile(lambda each: each <= target, pof)))]
    return IntervalSearch(
        target_pof=inspection.target_pof,
        confidence=level,
        longest=max(meeting, default=None),
        intervals=intervals,
        pof=pof,
    )


def _published(plan: Plan, pof: Floats, life: LifeResult | None) -> Iterator[Comparison]:
    for each in plan.case.published:
        ours = None
        if each.pof is None:
            ours = life.factored_life if life else None
        elif each.missions <= plan.missions:
            ours = float(quantile(pof[:, each.missions - 1], each.confidence or 0.5))
        yield Comparison(**dict(each), ours=ours)


def _realizations(pof: Floats) -> Realizations:
    missions = pof.shape[1]
    step = -(-missions // _MOST_POINTS)
    shown = np.unique([*range(step, missions, step), missions])
    middle = np.argsort(pof[:, -1], kind="stable")[len(pof) // 2]
    return Realizations(
        missions=tuple(shown.tolist()),
        curves=tuple(_curve(each) for each in pof[:_MOST_CURVES, shown - 1]),
        middle=_curve(pof[middle, shown - 1]),
        last_pof=_curve(pof[:, -1]),
    )
