"""Checks a probability of failure, and warns of small samples, risky defaults and extrapolation.

A reader must see these warnings before relying on the result.
"""

from collections.abc import Iterator

import numpy as np

from ....schemas.findings import Finding, Place
from ....schemas.fracture.case import Case
from ....schemas.fracture.quantities import Distribution
from ..inputs.checks import fixed_at, plausibility_warnings
from ..inputs.flaws import population_of, stress_field
from ..results import FractureResult, OutOfRange, Treatment
from ..sampling.outer_loop import SamplingPlan

MIN_FAILURES, LARGEST_ERROR = 10, 0.1
_MIN_BEYOND_CONFIDENCE = 10
_NOTABLE_SHARE, _NOTABLE_RATIO = 0.01, 1.2
_HOT, _MIN_IN_HOT_SPOT = 0.8, 500


def warnings_about(plan: SamplingPlan, result: FractureResult) -> Iterator[Finding]:
    """Yield every warning about a probability of failure, the most serious first."""
    yield from _about_resolution(plan.case, result)
    yield from plausibility_warnings(plan.case)
    yield from about_defaults(plan.case, result)
    yield from _about_hot_spots(plan)
    yield from _about_inputs(plan, result)
    yield from _about_ranges(result)


def fixed_by_more_parts(warning: Finding, case: Case) -> Finding:
    """Attach to the warning a suggested fix: simulate ten times as many parts."""
    return fixed_at(("case", "aleatory"), warning, 10 * case.case.aleatory)


def about_realizations(count: int, level: float) -> Iterator[Finding]:
    """A warning if the outer loop is too short to resolve this confidence level."""
    if count < (needed := round(_MIN_BEYOND_CONFIDENCE / (1 - level))):
        values = {"realizations": count, "level": level, "needed": needed}
        warning = Finding.warning("fracture.too_few_realizations", **values)
        yield fixed_at(("case", "epistemic"), warning, needed)


def about_defaults(case: Case, result: FractureResult) -> Iterator[Finding]:
    """Warn if the result shows that a default setting of the case may understate the risk."""
    level, scatter = max(result.pof), case.scatter
    if result.misses == "independent" and result.by_misses:
        own, lasting = result.pof[level][-1], result.by_misses["lasting"].pof[level][-1]
        if own and lasting > _NOTABLE_RATIO * own:
            warning = Finding.warning("fracture.misses_may_last", ratio=lasting / own)
            yield fixed_at(("inspection", "misses"), warning, "lasting")
    by_peak = result.failure_causes["toughness"] + result.failure_causes["net section"]
    for_life = isinstance(scatter.decibels, Distribution) and scatter.drawn == "part"
    if for_life and result.missions > 1 and by_peak > 0.1:
        warning = Finding.warning("fracture.level_may_vary", share=by_peak)
        yield fixed_at(("scatter", "drawn"), warning, "mission")


def about_share(row: OutOfRange) -> Finding:
    """A warning of how much of the POF comes from one kind of out-of-range draw."""
    share, done = row.share_of_pof, row.treatment.name
    return Finding.warning("fracture.pof_out_of_range", share=share, what=row.what, treatment=done)


def _about_resolution(case: Case, result: FractureResult) -> Iterator[Finding]:
    missions = np.flatnonzero(~np.all(list(result.resolved.values()), axis=0)) + 1
    if missions.size:
        warning = Finding.warning(
            "fracture.unresolved",
            first=missions[0],
            last=missions[-1],
            fewest=MIN_FAILURES,
            error=LARGEST_ERROR,
            has_zero=any(curve[missions[0] - 1] == 0 for curve in result.pof.values()),
        )
        yield fixed_by_more_parts(warning, case)
    if not all(all(np.trim_zeros(np.array(curve))) for curve in result.per_flight_pof.values()):
        yield fixed_by_more_parts(Finding.warning("fracture.per_flight_unresolved"), case)
    if result.interval and result.interval.longest is None:
        yield Finding.warning("fracture.no_interval", target=result.interval.target_pof)


def _about_hot_spots(plan: SamplingPlan) -> Iterator[Finding]:
    """Warn if the most stressed region is too small for the sample to cover.

    Only a part's largest flaw is importance sampled, so the others must land there by chance.
    """
    case = plan.case
    if case.location is None or population_of(plan.realizations[0]).sites == 1:
        return
    shares, factors = stress_field(case.location)
    share = shares[np.argmax(factors < _HOT * factors[0]) or -1]
    if share * case.case.aleatory < _MIN_IN_HOT_SPOT:
        yield fixed_by_more_parts(Finding.warning("fracture.small_hot_spot", share=share), case)


def _about_inputs(plan: SamplingPlan, result: FractureResult) -> Iterator[Finding]:
    level, inspection = max(result.pof), plan.case.inspection
    if plan.draws:
        yield from about_realizations(result.epistemic, level)
    elif level > 0.5:
        yield Finding.warning("fracture.nothing_epistemic")
    for name, cut in plan.cut.items():
        if cut >= _NOTABLE_SHARE / 10:
            yield Finding.warning("fracture.distribution_cut", name=name, share=cut)
    if inspection and inspection.on_find == "scrap" and result.share_rejected > 0.9:
        yield Finding.warning("fracture.most_scrapped", share=result.share_rejected)
    if inspection and (inspection.interval or 0) >= plan.missions:
        yield Finding.warning("fracture.interval_too_long", Place(key=("inspection", "interval")))


def _about_ranges(result: FractureResult) -> Iterator[Finding]:
    notable = [
        row
        for row in result.out_of_range
        if max(row.share_of_pof, row.share_of_parts) >= _NOTABLE_SHARE
        or (row.treatment is Treatment.COUNTED_AS_FAILED and row.share_of_pof > 0)
    ]
    if extrapolated := [row for row in notable if row.treatment is Treatment.EXTRAPOLATED]:
        yield Finding.warning(
            "fracture.pof_extrapolated",
            share=max(row.share_of_pof for row in extrapolated),
            limits=[row.condition.values["limit"] for row in extrapolated],
            of_life=result.share_of_life_out_of_range,
        )
    yield from (about_share(row) for row in notable if row not in extrapolated)
