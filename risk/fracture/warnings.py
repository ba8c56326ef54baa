"""What a reader must know before relying on a probability of failure."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...schemas.fracture.case import Case
from ...schemas.fracture.quantities import Distribution
from ...schemas.wording import significant
from .doubts import doubts_about
from .drivers import COUNTED_AS_FAILED, EXTRAPOLATED, in_a_sentence
from .plan import Plan
from .population import population_of
from .results import FractureResult
from .stress_field import stress_field

FEWEST_FAILURES, LARGEST_ERROR = 10, 0.1
_FEWEST_BEYOND_CONFIDENCE = 10
_NOTABLE_SHARE, _NOTABLE_RATIO = 0.01, 1.2
MORE_PARTS = "Simulate more parts, by raising aleatory in the case file."
_HOT, _FEWEST_IN_HOT_SPOT = 0.8, 500


def warnings_about(plan: Plan, result: FractureResult) -> tuple[str, ...]:
    """The gravest first."""
    return (
        *_about_resolution(result),
        *doubts_about(plan.case),
        *about_choices(plan.case, result),
        *_about_hot_spots(plan),
        *_about_inputs(plan, result),
        *_about_ranges(result),
    )


def realizations_needed(confidence: float) -> int:
    """The fewest outer realizations that resolve this confidence level."""
    return round(_FEWEST_BEYOND_CONFIDENCE / (1 - confidence))


def too_few_realizations(count: int, confidence: float) -> str:
    """The warning for an outer loop that is too short."""
    return (
        f"The outer loop has {count:,} realizations, which is too few to resolve "
        f"{100 * confidence:g}% confidence. Raise epistemic in the case file to "
        f"{realizations_needed(confidence):,} or more."
    )


def about_choices(case: Case, result: FractureResult) -> list[str]:
    """Where the result shows that a default of the case may understate the risk."""
    return [*_about_misses(result), *_about_load_level(case, result)]


def _about_misses(result: FractureResult) -> Iterator[str]:
    """How much higher the POF is if misses last, where the case takes them as independent."""
    if result.misses == "lasting" or not result.by_misses:
        return
    level = max(result.pof)
    own, lasting = result.pof[level][-1], result.by_misses["lasting"].pof[level][-1]
    if lasting <= _NOTABLE_RATIO * own or not own:
        return
    yield (
        "This result takes each inspection as a new chance to find a flaw. If a flaw that is "
        "missed once tends to be missed again, the probability of failure is up to "
        f"{significant(lasting / own, 2)} times as high. To assess that, set inspection.misses = "
        '"lasting".'
    )


def _about_load_level(case: Case, result: FractureResult) -> Iterator[str]:
    scatter, causes = case.scatter, result.failure_causes
    by_peak = causes["toughness"] + causes["net section"]
    for_life = isinstance(scatter.decibels, Distribution) and scatter.drawn == "part"
    if for_life and result.missions > 1 and by_peak > 0.1:
        yield (
            f"{by_peak:.0%} of the failures come when a mission's highest stress breaks the "
            "cracked part, and each part keeps one load level for life. If the level varies from "
            "flight to flight, every flight is a new chance of a high stress. The POF can then "
            "be far higher, or lower if it is mostly the growth that scatters. To assess that, "
            'set scatter.drawn = "mission".'
        )


def _unresolved(resolved: Mapping[float, Sequence[bool]]) -> list[int]:
    return (np.flatnonzero(~np.all(list(resolved.values()), axis=0)) + 1).tolist()


def _about_resolution(result: FractureResult) -> Iterator[str]:
    if missions := _unresolved(result.resolved):
        span = f"missions {missions[0]:,} to {missions[-1]:,}"
        span = f"mission {missions[0]:,}" if len(missions) == 1 else span
        unseen = any(curve[missions[0] - 1] == 0 for curve in result.pof.values())
        zero = " A POF of 0 means that no draw failed, not that failure is impossible." * unseen
        yield (
            f"The sample cannot resolve the POF at {span}: fewer than {FEWEST_FAILURES} draws "
            f"fail, or the sampling error is over {LARGEST_ERROR:.0%}.{zero} {MORE_PARTS}"
        )
    for curve in result.per_flight_pof.values():
        if not all(np.trim_zeros(np.array(curve))):
            yield (
                "No draw fails in some missions, so their per-flight POF of 0 is not resolved. "
                f"The cumulative POF is the safer guide. {MORE_PARTS}"
            )
            break
    if result.interval and result.interval.longest is None:
        yield f"No inspection interval meets the target POF of {result.interval.target_pof:g}."


def _about_hot_spots(plan: Plan) -> Iterator[str]:
    """Only a part's largest flaw is importance sampled; the others must land there by chance."""
    case = plan.case
    if case.location is None or population_of(plan.realizations[0]).sites == 1:
        return
    field = stress_field(case.location)
    share = field.hotter[np.argmax(field.factors < _HOT * field.factors[0]) or -1]
    if share * case.case.aleatory < _FEWEST_IN_HOT_SPOT:
        yield (
            f"Only {100 * share:.2g}% of the part is near its highest stress, and too few draws "
            "land there: the POF may be low by more than its sampling error. Run that region as a "
            "case of its own, or simulate more parts by raising aleatory in the case file."
        )


def _about_inputs(plan: Plan, result: FractureResult) -> Iterator[str]:
    level = max(result.pof)
    needed = realizations_needed(level)
    if plan.draws and result.epistemic < needed:
        yield too_few_realizations(result.epistemic, level)
    if not plan.draws and level > 0.5:
        yield "No input has epistemic uncertainty, so every confidence level gives the same POF."
    for name, cut in plan.cut.items():
        if cut >= _NOTABLE_SHARE / 10:
            yield (
                f"{cut:.1%} of the distribution of {name} lies where its values have no meaning, "
                "such as below zero, and was left out."
            )
    inspection = plan.case.inspection
    if inspection and inspection.on_find == "scrap" and result.share_rejected > 0.9:
        yield f"{result.share_rejected:.1%} of parts are scrapped. The POF is for those that pass."
    if inspection and (inspection.interval or 0) >= plan.missions:
        yield "inspection.interval reaches case.missions, so no part is inspected in service."


def _about_ranges(result: FractureResult) -> Iterator[str]:
    notable = [
        each
        for each in result.out_of_range
        if max(each.share_of_pof, each.share_of_parts) >= _NOTABLE_SHARE
        or (each.treatment == COUNTED_AS_FAILED and each.share_of_pof > 0)
    ]
    if left := [
        each.what.removeprefix("a crack with ")
        for each in notable
        if each.treatment == EXTRAPOLATED
    ]:
        share = max(each.share_of_pof for each in notable if each.treatment == EXTRAPOLATED)
        yield (
            f"At least {share:.0%} of the POF comes from cracks that leave the valid range of the "
            "stress intensity solution, which is then extrapolated. It does not cover a crack "
            f"with {', or with '.join(left)}. The cracks that fail spend up to "
            f"{result.share_of_life_out_of_range:.0%} of their life there."
        )
    yield from (in_a_sentence(each) for each in notable if each.treatment != EXTRAPOLATED)
