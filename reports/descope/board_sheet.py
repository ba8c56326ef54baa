"""Writes the text of the board sheet, the report's one-page summary for a review board.

It gives the margin to the next likelihood level, why a population governs, and five status rows.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from ...risk.assessment.result import Concern, Decision, DescopeResult, Verdict
from ...risk.bounds import MINIMUM_INSPECTIONS, Level, RiskScale
from ...schemas.concern_codes import MEANINGS
from ...schemas.wording import (
    counted,
    group_name,
    listed,
    percent_up,
    shortened,
    significant,
    whole,
)

# A test that could miss a larger factor than this has not shown that a rate is steady.
_LARGEST_UNSEEN_FACTOR = 3
# The room for concerns on the sheet, in lines of so many characters.
_CONCERN_LINES, _LINE = 11, 115
_TOO_FEW = "too few cracks to tell"
_OF_RECORDS = {
    *("quarantined", "unread", "totals_differ", "vanished", "erased", "silent_version"),
    *("look_alike", "stray_dates", "unexplained_window", "unmatched_rejections"),
}
_OF_STABILITY = ("unstable", "above_baseline", "after_window", "process_change", "initial_unstable")
_OF_RULINGS = ("unresolved", "vanished", "erased", "stale_ruling", "unsigned_ruling", "late_pass")
# The conditions whose keys do not say plainly what they are.
_CONDITIONS = {
    "predictive": "an unchanged process",
    "wrought": "wrought form",
    "aggregation": "a rationale for pooling",
    "representative": "a representative sample",
}

Tone = Literal["good", "plain", "caution", "concern"]


@dataclass(frozen=True)
class Status:
    """One status row: a short verdict and its reason. It is `good` only if the data show so."""

    word: str
    tone: Tone
    text: str = ""


def decision_of(result: DescopeResult) -> Decision:
    assert result.decision, "A result that has just been assessed has a decision."
    return result.decision


def next_level(result: DescopeResult) -> Level | None:
    """The governing bound after the fewest further cracks that would raise its likelihood."""
    bound, more = result.headline, decision_of(result).cracks_to_next_level
    scale = RiskScale(bound.confidence, result.study.matrix_limits, result.context.pod)
    return scale.level_of(bound.crack_like + more, bound.inspections) if more else None


def why_it_governs(result: DescopeResult) -> str:
    """Explain why the report leads with one part number, or with all of them pooled."""
    decision, risk = decision_of(result), result.risk
    name = group_name("part_number", decision.part_number)
    if decision.reason == "one_part_number":
        if decision.part_number is None:
            return "The records name no part numbers, so they are taken as one population."
        return f"The records hold only {name}, so nothing is pooled."
    if decision.reason == "attested":
        (item,) = (each for each in result.checklist if each.item == "aggregation")
        given = item.attestations[-1]
        return (
            f"The part numbers are pooled, because {shortened(given.by, 60)} attested a rationale "
            f"for it on {given.date}, and the records do not contradict it."
        )
    sentences = [f"{name[0].upper()}{name[1:]} governs, because it has the highest bound."]
    if not decision.inspections:
        sentences.append("It has crack-like rejections and no counted inspections.")
    elif decision.has_few_inspections:
        sentences.append(
            f"With only {counted(decision.inspections, 'inspection')}, it would govern even if it "
            "had no crack."
        )
    if decision.reason == "contradicted":
        sentences.append("A rationale for pooling is attested, but the records go against it.")
    elif _pooling_fault(result):
        sentences.append("The records go against pooling the part numbers.")
    else:
        factor = decision.detectable_difference
        unseen = (
            f"a rate up to about {significant(factor, 2)} times that of the others"
            if factor
            else "a difference of any size"
        )
        sentences.append(
            "No engineering rationale for pooling is attested. Attesting one would give "
            f"{percent_up(risk.upper_bound, result.study.matrix_limits)} (likelihood "
            f"{risk.likelihood}). The test of similitude cannot stand in for one: it could have "
            f"missed {unseen}."
        )
    return " ".join(sentences)


def statuses(result: DescopeResult) -> dict[str, Status]:
    """The five rows of the sheet."""
    return {
        "Records": _records(result),
        "Stability": _stability(result),
        "Similitude": _similitude(result),
        "Conditions": _conditions(result),
        "Rulings": _rulings(result),
    }


def steadiness(verdict: Verdict, things: str = "cracks") -> Status:
    """The status from the scan test. "No change" is a caution if only a large rise would show."""
    if verdict.status == "unstable":
        return Status("unstable", "concern")
    too_few = f"too few {things} to tell"
    rise = verdict.detectable_rise and verdict.detectable_rise.sustained
    if not rise:
        return Status(too_few, "caution", "Even a large rise in the rate could have gone unseen.")
    text = (
        f"No change was found, but a rise of less than {significant(rise, 2)} times could have "
        "gone unseen."
    )
    if rise > _LARGEST_UNSEEN_FACTOR:
        return Status(too_few, "caution", text)
    return Status("stable", "good", text)


def concerns_that_fit(concerns: Sequence[Concern]) -> tuple[Sequence[Concern], list[str]]:
    """Fit the concerns on the sheet: the most serious in full, and a phrase for each other kind."""
    for count in range(len(concerns), -1, -1):
        in_full = concerns[:count]
        others = list(dict.fromkeys(MEANINGS[each.code] for each in concerns[count:]))
        texts = [*(each.text for each in in_full), "; ".join(others)]
        if sum(-(-len(text) // _LINE) for text in texts) <= _CONCERN_LINES:
            break
    return in_full, others


def _raised(result: DescopeResult, codes: Collection[str]) -> str:
    """A sentence on the most serious concern with one of these codes, or "" if there is none."""
    meaning = next((MEANINGS[each.code] for each in result.concerns if each.code in codes), "")
    return meaning and f"{meaning[0].upper()}{meaning[1:]}."


def _records(result: DescopeResult) -> Status:
    counts = result.counts
    text = (
        f"In all, {counted(result.audit.records_read, 'record')} gave "
        f"{counted(counts.inspections, 'inspection')} and "
        f"{counted(counts.crack_like, 'crack-like rejection')}."
    )
    if set_aside := sum(door.rejections for door in result.audit.account if door.door == "scope"):
        text += f" The study's scope leaves out {counted(set_aside, 'other rejection')}."
    if doubt := _raised(result, _OF_RECORDS):
        return Status("in doubt", "concern", f"{doubt} {text}")
    if result.warnings:
        return Status(counted(len(result.warnings), "warning"), "caution", text)
    return Status("all accounted for", "good", text)


def _stability(result: DescopeResult) -> Status:
    control = result.process_control
    if change := _raised(result, _OF_STABILITY):
        return Status("unstable" if control.status == "unstable" else "changed", "concern", change)
    if control.sequential and control.sequential.alarm:
        text = f"The nightly test found a rise in the rate on {control.sequential.alarm_on}."
        return Status("alarm raised", "concern", text)
    found = steadiness(control)
    if decision_of(result).basis == "pooled":
        return found
    return replace(found, text=f"Over all part numbers, {found.text[0].lower()}{found.text[1:]}")


def _pooling_fault(result: DescopeResult) -> Status | None:
    for each in (result.similitude, *result.similitude.by):
        if each.status == "dissimilar":
            name = group_name(each.field, (each.suspect or each.worst).value)
            text = f"The rate on {name} stands out by more than chance explains."
            return Status("dissimilar", "concern", text)
    mixed = _raised(result, ("mixed_methods", "mixed_materials"))
    return Status("mixed", "concern", mixed) if mixed else None


def _similitude(result: DescopeResult) -> Status:
    decision = decision_of(result)
    if fault := _pooling_fault(result):
        return fault
    if decision.reason == "attested":
        return Status(
            "attested", "plain", "Pooling rests on the attested rationale, not on a test."
        )
    if decision.reason == "one_part_number":
        if decision.part_number is None:
            return Status("not known", "caution", "There are no part numbers to compare.")
        return Status("one part number", "good", "There is nothing to pool.")
    factor = decision.detectable_difference
    word = "no difference found" if factor and factor <= _LARGEST_UNSEEN_FACTOR else _TOO_FEW
    return Status(word, "caution", "The part numbers are not shown to share one rate.")


def _conditions(result: DescopeResult) -> Status:
    items = result.checklist
    names = [_CONDITIONS.get(each.item, each.item) for each in items if each.status == "open"]
    shown = sum(each.status == "shown" for each in items)
    text = f"The data show {shown} of the method's {len(items)}, and the others are attested."
    if names:
        text = f"Still to be shown or attested: {listed(names).replace('_', ' ')}."
    unmet = _raised(result, ("outside_method", "premise"))
    if not unmet and _raised(result, ["too_few_inspections"]):
        unmet = f"The governing figure rests on under {whole(MINIMUM_INSPECTIONS)} inspections."
    if unmet:
        return Status("not met", "concern", f"{unmet} {text}")
    if names:
        return Status(f"{len(names)} of {len(items)} open", "caution", text)
    return Status("none open", "plain", text)


def _rulings(result: DescopeResult) -> Status:
    counts, totals = result.counts, result.audit.review_totals
    by_ruling = sum(door.rejections for door in result.audit.account if door.door == "ruling")
    by_hone = counts.initial_rejections - counts.crack_like - by_ruling
    text = (
        f"Of {counted(counts.initial_rejections, 'rejection')} in scope, reinspections cleared "
        f"{whole(by_hone)} and rulings cleared {whole(by_ruling)}."
    )
    if not counts.initial_rejections:
        text = "There is no rejection to rule on."
    if needed := _raised(result, _OF_RULINGS):
        return Status("action needed", "concern", f"{needed} {text}")
    if count := totals.get("remark", 0) + totals.get("ticket", 0):
        return Status(f"{whole(count)} to review", "caution", text)
    return Status("none open", "plain" if by_ruling else "good", text)
