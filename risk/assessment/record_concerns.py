"""The concerns about the records themselves, and about how their rejections were settled."""

from collections.abc import Iterator

from scipy.special import betainc

from ...schemas.study.study_file import Study
from ...schemas.tally import LATE_PASS_DAYS
from ...schemas.wording import counted, group_name, p_value, percent, quote, significant
from ..random_placement import SIGNIFICANCE
from ..upper_bound import upper_bound
from .result import DescopeResult

_Found = Iterator[tuple[str, str]]

_UNSETTLED = {
    "vanished": "The source no longer shows {rejections} that an earlier run read. Each counts as "
    "crack-like until an engineer rules on it.",
    "erased": "Later edits of their forms removed {rejections}. Unless a reinspection passed it, "
    "each counts as crack-like until an engineer rules on it.",
    "unresolved": "The records leave {rejections} unresolved. Each counts as crack-like until "
    "an engineer rules on it in review.xlsx.",
}


def record_concerns(result: DescopeResult, study: Study) -> _Found:
    """Each concern's code and text."""
    yield from _settling(result)
    yield from _scope(result, study)
    yield from _spellings(result)
    yield from _unmatched(result)


def _settling(result: DescopeResult) -> _Found:
    totals, doubts = result.audit.review_totals, result.audit.doubts
    set_aside = sum(fate.records for fate in result.audit.fates if fate.fate == "quarantined")
    if count := set_aside or totals.get("quarantined"):
        yield (
            "quarantined",
            (
                f"The run set aside {counted(count, 'record')} that it could not read. Each "
                "rejection that they show or might hide counts as crack-like."
            ),
        )
    for kind, text in _UNSETTLED.items():
        if count := totals.get(kind):
            yield kind, text.format(rejections=counted(count, "rejection"))
    if doubts.late_passes:
        yield (
            "late_pass",
            (
                f"A pass that came more than {LATE_PASS_DAYS} days later cleared "
                f"{counted(doubts.late_passes, 'rejection')}. The serial number may have been used "
                "again. Set within_days under [hone] to say how late a pass may come."
            ),
        )
    if doubts.unsigned_rulings:
        yield (
            "unsigned_ruling",
            (
                f"Rulings that do not say both who decided and when have cleared "
                f"{counted(doubts.unsigned_rulings, 'rejection')}. Fill in decided_by and "
                "decided_on."
            ),
        )


def _scope(result: DescopeResult, study: Study) -> _Found:
    doubts, risk = result.audit.doubts, result.risk
    if doubts.outside_window and not study.settings.window_reason:
        yield (
            "unexplained_window",
            (
                f"The study's dates set {counted(doubts.outside_window, 'rejection')} aside, and "
                "the study file gives no reason. Add window_reason under [study]."
            ),
        )
    x, n = doubts.crack_like_after_window, doubts.inspections_after_window
    # A dropped form keeps its rejections and adds no inspections, so x can exceed n.
    if x > 0 and (chance := float(betainc(x, max(n - x, 0) + 1, risk.upper_bound))) < SIGNIFICANCE:
        yield (
            "after_window",
            (
                f"After the study's last day, {study.settings.end}, the records show "
                f"{counted(x, 'crack-like rejection')} in {counted(n, 'inspection')}. That is "
                f"above the bound by more than chance explains ({p_value(chance)}), so the bound "
                "may not hold today."
            ),
        )
    for silent in result.audit.silent_versions:
        yield (
            "silent_version",
            (
                f"Form version {quote(silent.version)} has no value in its field for rejections in "
                f"{counted(silent.inspections, 'inspection')}, where the other versions' rate "
                f"would give about {significant(silent.expected_rejections, 2)}. The export may "
                "be asking for a name that has changed. Without this version the bound is "
                f"{percent(silent.upper_bound_without)}."
            ),
        )


def _spellings(result: DescopeResult) -> _Found:
    if alike := result.audit.doubts.look_alikes:
        risk = result.risk
        merged = upper_bound(risk.crack_like, risk.inspections - alike.inspections, risk.confidence)
        yield (
            "look_alike",
            (
                f"In {counted(alike.groups, 'case')}, two names of a part or feature differ only "
                "in leading zeros, punctuation or a prefix, such as "
                f"{' and '.join(map(quote, alike.example))}. They are counted apart. If they are "
                f"the same, {counted(alike.inspections, 'inspection')} would be repeats, and the "
                f"bound would be {percent(merged)}."
            ),
        )


def _unmatched(result: DescopeResult) -> _Found:
    if count := result.process_control.undated:
        yield (
            "unmatched_rejections",
            (
                f"The bound includes {counted(count, 'crack-like rejection')} with no date, which "
                "the test of process control has to leave out."
            ),
        )
    if bare := [part for part in result.parts if part.crack_like and not part.inspections]:
        others = f" and {counted(len(bare) - 1, 'other')}" if len(bare) > 1 else ""
        name = group_name("part_number", bare[0].part_number) + others
        text = "crack-like rejections and no counted inspections, so no rate can be compared."
        yield "unmatched_rejections", f"The records for {name} hold {text}"
