"""What weakens a result, in plain words."""

from collections.abc import Iterator

from ...schemas.concern_codes import FINDINGS
from ...schemas.study.study_file import Study
from ...schemas.wording import (
    counted,
    group_name,
    p_value,
    percent,
    quote,
    shortened,
    significant,
    whole,
)
from ..upper_bound import MINIMUM_INSPECTIONS, likelihood
from .checklist import outside_method
from .clusters import PHYSICAL_PART
from .record_concerns import record_concerns
from .result import Comparison, Concern, DescopeResult, Level, Verdict

_Found = Iterator[tuple[str, str]]

_NUMBER_WORDS = ("two", "three", "four", "five", "six", "seven", "eight", "nine")


def concerns(result: DescopeResult, study: Study) -> tuple[Concern, ...]:
    """Gravest first. A code can come more than once, as when two fields are dissimilar."""
    found = [
        *record_concerns(result, study),
        *_time(result),
        *_clustering(result),
        *_pooling(result),
        *_size(result, study),
        *_method(result, study),
        *_flaw_sizes(result),
        *_flight_risk(result),
    ]
    return tuple(Concern(*each) for each in sorted(found, key=lambda each: FINDINGS.index(each[0])))


def _time(result: DescopeResult) -> _Found:
    control = result.process_control
    future = "The history may not predict future parts."
    if control.pooled_status == "unstable":
        merged = control.status_counted_singly is not None
        yield "unstable", f"{_shift('crack-like rejections', control, merged)} {future}"
    elif control.status == "unstable":
        part = min(control.by_part, key=lambda each: each.p_value)
        kind = f"crack-like rejections on {group_name('part_number', part.part_number)}"
        text = _shift(kind, control, control.status_counted_singly is not None)
        yield "unstable", f"{text} Pooling the parts hides the change. {future}"
    elif control.initial.status == "unstable":
        merged = result.context.clustered is not None
        yield "initial_unstable", _shift("initial rejections", control.initial, merged)
    if (check := control.baseline) and check.status == "above_baseline":
        later = f"{whole(check.later_crack_like)} in {whole(check.later_inspections)}"
        before = f"{whole(check.crack_like)} in {whole(check.inspections)}"
        text = f"It is {later}, against {before} in the baseline ({p_value(check.p_value)})."
        yield "above_baseline", f"The rate has risen since the baseline of {check.end}. {text}"
    for change in result.study.process_changes:
        if change.effect == "after_window":
            text = "This history does not speak for parts made since."
            changed = f"The process changed on {change.date}: {quote(change.description)}."
            yield "process_change", f"{changed} {text}"
    if stray := [each for each in result.history.bins if each.stray]:
        count = sum(each.inspections for each in stray)
        text = f"Some are dated from {stray[0].first_day} to {stray[0].last_day}. Check the dates."
        dated = f"The records date {counted(count, 'inspection')} years away from the rest."
        yield "stray_dates", f"{dated} {text}"


def _shift(kind: str, verdict: Verdict, merged: bool) -> str:
    assert verdict.window is not None
    window, noun = verdict.window, "separate event" if merged else "rejection"
    rest = "higher" if window.rejections < window.expected else "lower"
    return (
        f"The rate of {kind} changed. From {window.first_day} to {window.last_day} the test "
        f"counted {counted(window.rejections, noun)}, where a steady process would give about "
        f"{significant(window.expected, 2)} ({p_value(verdict.p_value)}). The rate was {rest} in "
        "the rest of the history."
    )


def _clustering(result: DescopeResult) -> _Found:
    clusters = result.context.clustered
    if not clusters or not clusters.found:
        return
    groups = f"on only {counted(clusters.cracked_groups, 'physical part')}"
    if clusters.by != PHYSICAL_PART:
        field = shortened(clusters.by.replace("_", " "), 60)
        groups = f"in only {counted(clusters.cracked_groups, 'group')} by {field}"
    text = (
        f"The {whole(result.risk.crack_like)} crack-like rejections are {groups}, which is "
        f"unlikely to be chance ({p_value(clusters.p_value)}). The method takes each "
        f"{shortened(result.study.feature, 40)} as independent, so its bound may be too low. "
        f"Allowing for clusters, the {'pooled ' * bool(clusters.worst_part)}bound is "
        f"{_level(clusters)}, or {_level(clusters.any_size)} if they can be of any size."
    )
    if own := clusters.worst_part:
        text += f" The first of these, for the worst part alone, is {_level(own)}."
    yield "clustered", text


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
        text = f"It is up to {_level(pooled)} over {counted(pooled.features, feature)}"
        if own and own.upper_bound > pooled.upper_bound:
            text += f", or {_level(own)} with the parts not pooled"
        yield "rollup", f"The risk per {name} is {above} the risk per {feature}. {text}."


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
        text = f"{count} {'is' if count == 1 else 'are'} neither shown by data nor attested."
        yield "open_items", f"Of the method's {len(result.checklist)} conditions, {text}"


def _flaw_sizes(result: DescopeResult) -> _Found:
    tail = result.tail
    if tail is None:
        return
    if count := tail.uncounted_critical:
        critical, largest = (
            f"{significant(size or 0)} {shortened(tail.unit or '', 20)}".strip()
            for size in (tail.critical, tail.largest_uncounted)
        )
        flaws, which = (
            ("A flaw was", "It") if count == 1 else (f"{count:,} flaws were", "The largest")
        )
        if tail.largest_uncounted_at:
            largest += f", on {shortened(tail.largest_uncounted_at, 300)}"
        text = (
            f"{flaws} measured above the critical size of {critical}, but not counted as "
            f"crack-like. {which} is {largest}. The bound leaves such flaws out, so it may be too "
            "low."
        )
        yield "critical_flaw", text
    yield from _above_count_bound("flaw sizes", tail.upper_bound, result)


def _above_count_bound(source: str, estimate: float | None, result: DescopeResult) -> _Found:
    if estimate and estimate > result.risk.upper_bound:
        level = likelihood(estimate, result.study.matrix_limits)
        text = (
            f"The bound from {source}, {percent(estimate)} (likelihood {level}), is above the "
            f"count-based bound of {percent(result.risk.upper_bound)}."
        )
        yield "above_count_bound", text


def _flight_risk(result: DescopeResult) -> _Found:
    growth = result.fracture
    if growth is None:
        return
    if not growth.premise_holds:
        critical, detectable = (
            f"{significant(size)} {growth.size_unit}"
            for size in (growth.critical_initial_size, growth.detectable_size)
        )
        text = f"The critical initial flaw size, {critical}, is below the detectable size"
        yield "premise", f"{text}, {detectable}. The count-based bound may be too low."
    yield from _above_count_bound("crack growth", growth.pof_without_nde, result)
    if growth.warnings:
        more = len(growth.warnings) - 1
        rest = f" It has {counted(more, 'more warning')}." if more else ""
        yield "crack_growth", f"The crack growth result needs care. {growth.warnings[0]}{rest}"
