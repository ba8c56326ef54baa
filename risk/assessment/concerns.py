"""What weakens a result, in plain words."""

from collections.abc import Iterator

from ...schemas.concern_codes import FINDINGS
from ...schemas.errors import quote
from ...schemas.study import Study
from ...schemas.wording import counted, group_name, p_value, percent, shortened, significant, whole
from ..upper_bound import MINIMUM_INSPECTIONS
from .checklist import outside_method
from .record_concerns import record_concerns
from .result import Comparison, Concern, DescopeResult, Level, Verdict

_Found = Iterator[tuple[str, str]]

_NUMBER_WORDS = ("two", "three", "four", "five", "six", "seven", "eight", "nine")


def concerns(result: DescopeResult, study: Study) -> tuple[Concern, ...]:
    """Gravest first. A code can come more than once, as when two fields are dissimilar."""
    found = [
        *record_concerns(result, study),
        *_time(result),
        *_pooling(result),
        *_size(result, study),
        *_method(result, study),
        *_flight_risk(result),
    ]
    return tuple(Concern(*each) for each in sorted(found, key=lambda each: FINDINGS.index(each[0])))


def _time(result: DescopeResult) -> _Found:
    control = result.process_control
    if control.status == "unstable":
        text = _shift("crack-like", control)
        yield "unstable", f"{text} The history may not predict future parts."
    elif control.initial.status == "unstable":
        yield "initial_unstable", _shift("initial", control.initial)
    if (check := control.baseline) and check.status == "above_baseline":
        later = f"{whole(check.later_crack_like)} in {whole(check.later_inspections)}"
        before = f"{whole(check.crack_like)} in {whole(check.inspections)}"
        text = f"{later}, against {before} ({p_value(check.p_value)})."
        yield "above_baseline", f"The rate has risen since the baseline of {check.end}: {text}"
    for change in result.study.process_changes:
        if change.effect == "after_window":
            text = "This history does not speak for parts made since."
            changed = f"The process changed on {change.date}: {quote(change.description)}."
            yield "process_change", f"{changed} {text}"
    if stray := [each for each in result.history.bins if each.stray]:
        count = sum(each.inspections for each in stray)
        text = f"{counted(count, 'inspection')}, some near {stray[0].first_day}."
        yield "stray_dates", f"Dated years away from the rest: {text} Check the dates."


def _shift(kind: str, verdict: Verdict) -> str:
    assert verdict.window is not None
    window = verdict.window
    return (
        f"The rate of {kind} rejections changed: {whole(window.rejections)} came from "
        f"{window.first_day} to {window.last_day}, where a steady process would give about "
        f"{significant(window.expected, 2)} ({p_value(verdict.p_value)})."
    )


def _pooling(result: DescopeResult) -> _Found:
    similitude = result.similitude
    for comparison in (similitude, *similitude.by):
        if comparison.status == "dissimilar":
            yield "dissimilar", _difference(comparison, result)
    for code, kind, names in (
        ("mixed_methods", "NDE method", similitude.methods),
        ("mixed_materials", "material", similitude.materials),
    ):
        if len(names) > 1:
            some = ", ".join(map(quote, names[:4])) + (", ..." if len(names) > 4 else "")
            text = f"The method holds for one {kind} at a time."
            yield code, f"The counted records mix {counted(len(names), kind)} ({some}). {text}"


def _difference(comparison: Comparison, result: DescopeResult) -> str:
    suspect, x = comparison.suspect or comparison.worst, result.risk.crack_like
    share = f"{whole(suspect.crack_like)} of the {whole(x)}"
    if suspect.crack_like == x:
        share = f"All {_NUMBER_WORDS[x - 2] if x < 10 else whole(x)}"
    return (
        f"{share} crack-like rejections are on {group_name(comparison.field, suspect.value)}, "
        f"which has {percent(suspect.inspections / result.risk.inspections, 2)} of the "
        f"inspections. That is unlikely to be chance ({p_value(comparison.p_value)}), and pooling "
        f"hides its own bound of {percent(suspect.upper_bound)}."
    )


def _size(result: DescopeResult, study: Study) -> _Found:
    risk, context, feature = result.risk, result.context, shortened(result.study.feature, 40)
    if risk.inspections < MINIMUM_INSPECTIONS:
        text = f"The method asks for at least {whole(MINIMUM_INSPECTIONS)} inspections"
        yield "too_few_inspections", f"{text}, and this study has {whole(risk.inspections)}."
    if (target := study.planning.target) and risk.upper_bound >= target:
        text = f"is not below the study's target of {percent(target)}."
        yield "above_target", f"The bound of {percent(risk.upper_bound)} {text}"
    for name, pooled, unpooled in (
        ("part", context.per_part, context.per_part_unpooled),
        ("vehicle", context.per_vehicle, context.per_vehicle_unpooled),
    ):
        own = unpooled if result.similitude.status == "dissimilar" else None
        if not pooled or max(pooled.likelihood, (own or pooled).likelihood) <= risk.likelihood:
            continue
        above = "far above" if pooled.upper_bound >= 10 * risk.upper_bound else "above"
        text = f"up to {_level(pooled)} over {counted(pooled.features, feature)}"
        if own and own.upper_bound > pooled.upper_bound:
            text += f", or {_level(own)} with the parts not pooled"
        yield "rollup", f"The risk per {name} is {above} the risk per {feature}: {text}."


def _level(level: Level) -> str:
    return f"{percent(level.upper_bound)} (likelihood {level.likelihood})"


def _method(result: DescopeResult, study: Study) -> _Found:
    if reason := outside_method(result, study):
        text = "Castings, forgings, welds and additive parts are outside the method."
        yield "outside_method", f"{reason} {text}"
    if result.tail and result.tail.warnings:
        care = "The estimate from flaw sizes needs care. " * (result.tail.status == "fitted")
        yield "tail", care + " ".join(result.tail.warnings)
    if count := sum(item.status == "open" for item in result.checklist):
        text = f"{count} {'is' if count == 1 else 'are'} open: neither shown by data nor attested."
        yield "open_items", f"Of the method's {len(result.checklist)} conditions, {text}"


def _flight_risk(result: DescopeResult) -> _Found:
    growth, bound = result.fracture, result.risk.upper_bound
    if growth is None:
        return
    if not growth.premise_holds:
        critical, detectable = (
            f"{significant(size)} {growth.size_unit}"
            for size in (growth.critical_initial_size, growth.detectable_size)
        )
        text = f"The critical initial flaw size, {critical}, is below the detectable size"
        yield "premise", f"{text}, {detectable}. The count-based bound may be too low."
    by_sizes = result.tail.upper_bound if result.tail else None
    for name, estimate in (("flaw sizes", by_sizes), ("crack growth", growth.pof_without_nde)):
        if estimate and estimate > bound:
            text = f"{percent(estimate)}, is above the count-based bound of {percent(bound)}."
            yield "above_count_bound", f"The estimate from {name}, {text}"
    if growth.warnings:
        more = len(growth.warnings) - 1
        rest = f" It has {counted(more, 'more warning')}." if more else ""
        yield "crack_growth", f"The crack growth result needs care. {growth.warnings[0]}{rest}"
