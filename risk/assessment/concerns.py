"""Finds a result's concerns: the reasons not to take its bound at face value.

The message texts are in `schemas/messages/concerns.toml`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import asdict

from scipy.special import betainc

from ...schemas.concern_codes import CONCERN_CODES
from ...schemas.findings import Edit, Finding, Place
from ...schemas.study.study_file import StudyFile
from ...schemas.tally import LATE_PASS_DAYS
from ..assumptions import SIGNIFICANCE
from ..bounds import MINIMUM_INSPECTIONS, likelihood, upper_bound
from .checklist import outside_method
from .result import Concern, DescopeResult, Verdict

# The kinds of item on the review list that are concerns.
_TO_REVIEW = {
    "quarantined": "concerns.quarantined",
    "vanished": "concerns.vanished",
    "erased": "concerns.erased",
    "unresolved": "concerns.unresolved",
}


def find_concerns(
    result: DescopeResult, study_file: StudyFile, of_counting: Iterable[Finding] = ()
) -> list[Finding]:
    """Collect the result's concerns and `of_counting`, most serious first. Codes can repeat."""
    found = [
        *of_counting,
        *_about_rejections(result, study_file),
        *_about_records(result),
        *_about_the_window(result, study_file),
        *_about_stability(result, study_file),
        *_about_pooling(result),
        *_about_the_bound(result, study_file),
        *_about_other_estimates(result),
    ]
    return sorted(found, key=lambda finding: CONCERN_CODES.index(_public_code(finding)))


def as_concern(finding: Finding) -> Concern:
    """Convert a finding to the public `Concern`, without its location: result.json names no folder.

    A concern from reading or counting keeps its location, which is recorded nowhere else.
    """
    code, count = _public_code(finding), finding.values.get("count", 1)
    if not finding.code.startswith("concerns."):
        return Concern(code, str(finding), count, finding.place.table)
    return Concern(code, f"{finding.message} {finding.remedy}".rstrip(), count)


def _public_code(finding: Finding) -> str:
    """The code's second word: `concerns.unstable.one_part` gives `unstable`."""
    return finding.code.split(".")[1]


def _about_rejections(result: DescopeResult, study_file: StudyFile) -> Iterator[Finding]:
    audit, totals = result.audit, dict(result.audit.review_totals)
    if set_aside := sum(fate.records for fate in audit.fates if fate.fate == "quarantined"):
        totals["quarantined"] = set_aside
    for kind, code in _TO_REVIEW.items():
        if count := totals.get(kind):
            first = next((item for item in audit.review if item.kind == kind and item.source), None)
            place = Place.in_table(first.source, first.line) if first else Place()
            yield Finding.concern(code, place, count=count)
    if count := audit.doubts.late_passes:
        place = study_file.place("hone", "within_days")
        late = Finding.concern("concerns.late_pass", place, count=count, days=LATE_PASS_DAYS)
        yield late.fixed_by(Edit("set", place.key, LATE_PASS_DAYS))
    if count := audit.doubts.unsigned_rulings:
        yield Finding.concern("concerns.unsigned_ruling", count=count)
    if count := result.process_control.undated:
        yield Finding.concern("concerns.unmatched_rejections.no_date", count=count)
    if parts := [p.part_number for p in result.parts if p.crack_like and not p.inspections]:
        yield Finding.concern("concerns.unmatched_rejections.no_inspections", parts=parts)
    blank = (p.crack_like for p in result.parts if p.part_number is None and p.inspections)
    if len(result.parts) > 1 and (count := sum(blank)):
        yield Finding.concern("concerns.unmatched_rejections.no_part_number", count=count)


def _about_records(result: DescopeResult) -> Iterator[Finding]:
    risk = result.risk
    for silent in result.audit.silent_versions:
        yield Finding.concern("concerns.silent_version", silent=asdict(silent))
    if alike := result.audit.doubts.look_alikes:
        bound = upper_bound(risk.crack_like, risk.inspections - alike.inspections, risk.confidence)
        yield Finding.concern("concerns.look_alike", alike=asdict(alike), bound=bound)
    if stray := [each for each in result.history.bins if each.stray]:
        count = sum(each.inspections for each in stray)
        first, last = stray[0].first_day, stray[0].last_day
        yield Finding.concern("concerns.stray_dates", count=count, first=first, last=last)


def _about_the_window(result: DescopeResult, study_file: StudyFile) -> Iterator[Finding]:
    doubts, settings = result.audit.doubts, study_file.study.settings
    if doubts.outside_window and not settings.window_reason:
        place = study_file.place("study", "window_reason")
        found = Finding.concern("concerns.unexplained_window", place, count=doubts.outside_window)
        yield found.fixed_by(Edit("set", place.key))
    end, place = settings.end, study_file.place("study", "end")
    x, n = doubts.crack_like_after_window, doubts.inspections_after_window
    # A dropped form keeps its rejections and adds no inspections, so x can exceed n.
    if x > 0 and (p := betainc(x, max(n - x, 0) + 1, result.risk.upper_bound)) < SIGNIFICANCE:
        yield Finding.concern("concerns.after_window", place, end=end, x=x, n=n, p=p)
    for change in result.study.process_changes:
        if change.effect == "after_window":
            yield Finding.concern("concerns.process_change", place, change=asdict(change))


def _about_stability(result: DescopeResult, study_file: StudyFile) -> Iterator[Finding]:
    control = result.process_control
    merged = control.status_counted_singly is not None
    if control.pooled_status == "unstable":
        yield Finding.concern("concerns.unstable", change=_rate_change(control, merged))
    elif control.status == "unstable":
        part = min(control.by_part, key=lambda each: each.p_value).part_number
        change = _rate_change(control, merged)
        yield Finding.concern("concerns.unstable.one_part", part=part, change=change)
    elif control.initial.status == "unstable":
        change = _rate_change(control.initial, result.context.clustered is not None)
        yield Finding.concern("concerns.initial_unstable", change=change)
    if (check := control.baseline) and check.status == "above_baseline":
        place = study_file.place("baseline")
        yield Finding.concern("concerns.above_baseline", place, check=asdict(check))


def _rate_change(verdict: Verdict, merged: bool) -> Finding:
    """Describe a change in rate. `merged` means that each cluster counted as one event."""
    assert verdict.window is not None
    window, p = asdict(verdict.window), verdict.p_value
    return Finding.concern("assessment.rate_change", window=window, p=p, merged=merged)


def _about_pooling(result: DescopeResult) -> Iterator[Finding]:
    x, n, similitude = result.risk.crack_like, result.risk.inspections, result.similitude
    if (clusters := result.context.clustered) and clusters.found:
        assert result.decision
        yield Finding.concern(
            "concerns.clustered",
            clusters=asdict(clusters),
            x=x,
            feature=result.study.feature,
            bounds=asdict(result.decision.sensitivity),
            whose=_governing(result),
        )
    for each in (similitude, *similitude.by):
        if each.status == "dissimilar":
            by, group, p = each.field, asdict(each.suspect or each.worst), each.p_value
            yield Finding.concern("concerns.dissimilar", by=by, group=group, x=x, n=n, p=p)
    if len(similitude.methods) > 1:
        yield Finding.concern("concerns.mixed_methods", names=similitude.methods)
    if len(similitude.materials) > 1:
        yield Finding.concern("concerns.mixed_materials", names=similitude.materials)


def _governing(result: DescopeResult) -> dict[str, str | None] | None:
    """The governing part number, which may be blank, or None if the part numbers are pooled."""
    decision = result.decision
    return (
        {"part_number": decision.part_number} if decision and decision.basis != "pooled" else None
    )


def _about_the_bound(result: DescopeResult, study_file: StudyFile) -> Iterator[Finding]:
    assert result.decision
    decision, bound = result.decision, result.headline.upper_bound
    whose = _governing(result)
    if (n := decision.inspections) < MINIMUM_INSPECTIONS:
        least = MINIMUM_INSPECTIONS
        yield Finding.concern("concerns.too_few_inspections", n=n, least=least, whose=whose)
    if (target := study_file.study.planning.target) and bound >= target:
        place = study_file.place("planning", "target")
        yield Finding.concern("concerns.above_target", place, bound=bound, target=target)
    for key, whole in (
        ("features_per_part", decision.per_part),
        ("parts_per_vehicle", decision.sensitivity.per_vehicle),
    ):
        is_given = getattr(study_file.study.hardware, key)
        if is_given and whole and whole.likelihood > result.headline.likelihood:
            yield Finding.concern(
                "concerns.rollup",
                study_file.place("hardware", key),
                per_vehicle=key == "parts_per_vehicle",
                feature=result.study.feature,
                bound=bound,
                whole=asdict(whole),
            )
    if concern := outside_method(result, study_file):
        yield concern
    if count := sum(item.status == "open" for item in result.checklist):
        yield Finding.concern("concerns.open_items", count=count, total=len(result.checklist))


def _about_other_estimates(result: DescopeResult) -> Iterator[Finding]:
    tail, growth, bound = result.tail, result.fracture, result.risk.upper_bound
    if tail and tail.findings:
        yield Finding.concern("concerns.tail", found=tail.findings, fitted=tail.status == "fitted")
    if tail and tail.uncounted_critical:
        yield Finding.concern(
            "concerns.critical_flaw",
            count=tail.uncounted_critical,
            critical=tail.critical,
            largest=tail.largest_uncounted,
            unit=tail.unit,
            record=tail.largest_uncounted_at,
        )
    if growth and not growth.premise_holds:
        sizes = (growth.critical_initial_size, growth.detectable_size)
        yield Finding.concern("concerns.premise", sizes=sizes, unit=growth.size_unit)
    if growth and growth.warnings:
        yield Finding.concern("concerns.crack_growth", warnings=growth.warnings)
    estimates = {
        "tail": tail.upper_bound if tail else None,
        "fracture": growth.pof_without_nde if growth else None,
    }
    for key, p in estimates.items():
        if p and p > bound:
            level = likelihood(p, result.study.matrix_limits)
            yield Finding.concern(
                "concerns.above_count_bound", key=key, p=p, level=level, bound=bound
            )
