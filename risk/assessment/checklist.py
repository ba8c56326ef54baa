"""The conditions of the method: each is shown by data, attested, or open."""

import re
from typing import Literal, NamedTuple

from ...schemas.study.study_file import Study
from ...schemas.wording import counted, quote
from ..upper_bound import MINIMUM_INSPECTIONS
from .result import Attestation, ChecklistItem, DescopeResult

# Key, place in NASA/TM-20250004074, and the condition.
_ITEMS = (
    ("fracture_control", "Requirement 1", "The part meets NASA-STD-5019A fracture control."),
    ("inspection_data", "Requirement 2", "Hit/miss or sized inspection results exist."),
    (
        "process_control",
        "Requirement 3",
        "Material, fabrication and inspection were under time-invariant process control.",
    ),
    ("predictive", "Requirement 4", "The history predicts future parts: nothing has changed."),
    (
        "process_escapes",
        "Requirement 5, R-1c",
        "Process escapes that only this inspection finds would be in the records.",
    ),
    (
        "hone_limits",
        "Section 7.2.2",
        "Every hone that cleared a rejection stayed within the drawing's limits.",
    ),
    ("sample_size", "Section 7.2.2", "There are at least 5,000 inspections."),
    ("wrought", "R-1", "The part is wrought: no casting, forging, weld or additive part."),
    (
        "material_grade",
        "Section 7.1.2.3",
        "The material is of aerospace grade, with an established production history.",
    ),
    (
        "sizing_calibration",
        "Section 7.1.2.2",
        "The NDE method is calibrated to measure flaw size, over the range of sizes used.",
    ),
    ("aggregation", "R-1a", "There is an engineering rationale for pooling the parts."),
    ("representative", "R-1b", "The sample is large and representative enough for the risk taken."),
    ("board_review", "R-2", "The Fracture Control Board or Technical Authority has reviewed it."),
    ("monitoring", "R-2a", "The fracture control plan says how the process will be watched."),
)
_NOT_WROUGHT = re.compile(
    r"(?<![a-z])(cast(ings?)?|forg(ed|ings?)|weld(s|ed|ments?)?|additive(ly)?|printed"
    r"|l-?pbf|dmls|slm|ebm|waam)(?![a-z])",
    re.IGNORECASE,
)


class _Data(NamedTuple):
    """What the data say: they show the item, go against it, or leave it to a person."""

    finding: str
    says: Literal["shown", "against", "unsettled"] = "unsettled"


def checklist(result: DescopeResult, study: Study) -> tuple[ChecklistItem, ...]:
    """An attestation settles what data cannot, but never overrules them."""
    data = {
        "inspection_data": _Data(
            f"The study counts {counted(result.risk.inspections, 'result')}.", "shown"
        ),
        "process_control": _process_control(result),
        "predictive": _predictive(result),
        "process_escapes": _escapes(result),
        "hone_limits": _hone_limits(result, study),
        "sample_size": _sample_size(result),
        "wrought": _wrought(result, study),
        "sizing_calibration": _sizing(result),
        "aggregation": _aggregation(result),
    }
    items = []
    for key, source, requirement in _ITEMS:
        finding, says = data.get(key) or _Data("")
        words = [Attestation(a.by, a.date, a.evidence) for a in study.attestations if a.item == key]
        status: Literal["shown", "attested", "open"] = "shown" if says == "shown" else "open"
        if words and says == "unsettled":
            status = "attested"
        items.append(ChecklistItem(key, source, requirement, status, finding, tuple(words)))
    return tuple(items)


def outside_method(result: DescopeResult, study: Study) -> str | None:
    """Why the parts seem not to be wrought. A material's name counts until they are attested."""
    form = study.hardware.product_form
    if form not in (None, "wrought"):
        return f"The product form is {form}."
    attested = form == "wrought" and any(each.item == "wrought" for each in study.attestations)
    named = [material for material in result.similitude.materials if _NOT_WROUGHT.search(material)]
    return f"The records name the material {quote(named[0])}." if named and not attested else None


def _wrought(result: DescopeResult, study: Study) -> _Data | None:
    if reason := outside_method(result, study):
        return _Data(reason, "against")
    return _Data("The study file names a wrought form.") if study.hardware.product_form else None


def _process_control(result: DescopeResult) -> _Data:
    status = result.process_control.status
    if status == "unstable":
        return _Data("The rate changed over time.", "against")
    if status == "stable":
        return _Data("No change in rate was found, but that alone does not show control.")
    return _Data("The records are too few to test.")


def _predictive(result: DescopeResult) -> _Data | None:
    baseline = result.process_control.baseline
    for change in result.study.process_changes:
        if change.effect == "after_window":
            return _Data(f"The process changed on {change.date}, after this history.", "against")
    if baseline and baseline.status == "above_baseline":
        return _Data(f"The rate has risen since the baseline of {baseline.end}.", "against")
    return None


def _escapes(result: DescopeResult) -> _Data | None:
    lost = sum(result.audit.review_totals.get(kind, 0) for kind in ("erased", "vanished"))
    if not lost:
        return None
    return _Data(f"No ruling yet explains {counted(lost, 'rejection')} erased from the records.")


def _hone_limits(result: DescopeResult, study: Study) -> _Data:
    if study.hone.invalid:
        return _Data("The study file's [hone] rule checks each reinspection.", "shown")
    if not result.counts.cleared:
        return _Data("No rejection was cleared by a hone.", "shown")
    cleared = counted(result.counts.cleared, "rejection")
    return _Data(f"Honing cleared {cleared}, and no rule checks the size of the honed features.")


def _sample_size(result: DescopeResult) -> _Data:
    n = result.risk.inspections
    enough = n >= MINIMUM_INSPECTIONS
    return _Data(f"The study counts {counted(n, 'inspection')}.", "shown" if enough else "against")


def _sizing(result: DescopeResult) -> _Data:
    if result.tail is None and result.fracture is None:
        return _Data("No estimate in this study uses flaw sizes.", "shown")
    return _Data("The estimates from flaw sizes take each recorded size as exact.")


def _aggregation(result: DescopeResult) -> _Data:
    similitude = result.similitude
    if any(each.status == "dissimilar" for each in (similitude, *similitude.by)):
        return _Data("The pooled groups differ in rate.", "against")
    if len(similitude.methods) > 1 or len(similitude.materials) > 1:
        return _Data("The records mix NDE methods or materials.", "against")
    if len(result.parts) == 1:
        if result.parts[0].part_number is None:
            return _Data("The records name no part numbers.")
        return _Data("There is one part number, so nothing is pooled.", "shown")
    if similitude.status == "insufficient_data":
        return _Data("The records are too few to compare the parts.")
    return _Data("No difference in rate was found, which does not prove that there is none.")
