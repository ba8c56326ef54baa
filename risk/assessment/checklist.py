"""Builds the checklist of the NASA method's conditions, each shown by data, attested, or open."""

import re
from typing import Literal, NamedTuple

from ...schemas.findings import Finding
from ...schemas.study.study_file import Study, StudyFile
from ...schemas.wording import counted, whole
from ..bounds import MINIMUM_INSPECTIONS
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
    ("aggregation", "R-1a", "There is an engineering rationale for pooling the part numbers."),
    ("representative", "R-1b", "The sample is large and representative enough for the risk taken."),
    ("board_review", "R-2", "The Fracture Control Board or Technical Authority has reviewed it."),
    ("monitoring", "R-2a", "The fracture control plan says how the process will be watched."),
)
_NOT_WROUGHT = re.compile(
    r"(?<![a-z])(cast(ings?)?|forg(ed|ings?)|weld(s|ed|ments?)?|additive(ly)?|printed"
    r"|l-?pbf|dmls|slm|ebm|waam)(?![a-z])",
    re.IGNORECASE,
)


class _Basis(NamedTuple):
    """The evidence in the data on one condition: for it, against it, or inconclusive."""

    text: str = ""
    verdict: Literal["shown", "against", "unsettled"] = "unsettled"


_PROCESS_CONTROL = {
    "unstable": _Basis("The rate changed over time.", "against"),
    "stable": _Basis("No change in rate was found, but that alone does not show control."),
    "insufficient_data": _Basis("The records are too few to test."),
}


def checklist(result: DescopeResult, study_file: StudyFile) -> tuple[ChecklistItem, ...]:
    """Give each condition its status. An attestation counts only if the data are inconclusive."""
    study, n = study_file.study, result.risk.inspections
    size, governing = f"The study counts {counted(n, 'inspection')}.", result.headline.inspections
    if governing < n:
        size += f" The governing part number has {whole(governing)} of them."
    bases = {
        "inspection_data": _Basis(f"The study counts {counted(n, 'result')}.", "shown"),
        "process_control": _PROCESS_CONTROL[result.process_control.status],
        "predictive": _predictive(result),
        "process_escapes": _escapes(result),
        "hone_limits": _hone_limits(result, study),
        "sample_size": _Basis(size, "shown" if governing >= MINIMUM_INSPECTIONS else "against"),
        "wrought": _wrought(result, study_file),
        "sizing_calibration": _sizing(result),
        "aggregation": _aggregation(result),
    }
    items = []
    for key, source, requirement in _ITEMS:
        text, verdict = bases.get(key) or _Basis()
        given = [Attestation(a.by, a.date, a.evidence) for a in study.attestations if a.item == key]
        status: Literal["shown", "attested", "open"] = "shown" if verdict == "shown" else "open"
        if given and verdict == "unsettled":
            status = "attested"
        items.append(ChecklistItem(key, source, requirement, status, text, tuple(given)))
    return tuple(items)


def outside_method(result: DescopeResult, study_file: StudyFile) -> Finding | None:
    """Return a concern if the parts seem not to be wrought, as the method requires.

    A material name such as "casting" raises the concern too, unless wrought form is attested.
    """
    form, attestations = study_file.study.hardware.product_form, study_file.study.attestations
    if form not in (None, "wrought"):
        place = study_file.place("hardware", "product_form")
        return Finding.concern("concerns.outside_method", place, value=form, is_form=True)
    attested = form == "wrought" and any(each.item == "wrought" for each in attestations)
    named = [material for material in result.similitude.materials if _NOT_WROUGHT.search(material)]
    if named and not attested:
        return Finding.concern("concerns.outside_method", value=named[0], is_form=False)
    return None


def _wrought(result: DescopeResult, study_file: StudyFile) -> _Basis | None:
    if concern := outside_method(result, study_file):
        return _Basis(concern.message, "against")
    is_named = study_file.study.hardware.product_form
    return _Basis("The study file names a wrought form.") if is_named else None


def _predictive(result: DescopeResult) -> _Basis | None:
    baseline = result.process_control.baseline
    for change in result.study.process_changes:
        if change.effect == "after_window":
            return _Basis(f"The process changed on {change.date}, after this history.", "against")
    if baseline and baseline.status == "above_baseline":
        return _Basis(f"The rate has risen since the baseline of {baseline.end}.", "against")
    return None


def _escapes(result: DescopeResult) -> _Basis | None:
    lost = sum(result.audit.review_totals.get(kind, 0) for kind in ("erased", "vanished"))
    if not lost:
        return None
    return _Basis(f"No ruling yet explains {counted(lost, 'rejection')} erased from the records.")


def _hone_limits(result: DescopeResult, study: Study) -> _Basis:
    if study.hone.when_blank == "valid":
        return _Basis("The study file lets a pass clear its rejection with no size recorded.")
    if not result.counts.cleared:
        return _Basis("No rejection was cleared by a hone.", "shown")
    if count := result.audit.doubts.unchecked_hones:
        return _Basis(
            f"The [hone] rule does not truly check {counted(count, 'reinspection')} that cleared a "
            "rejection: a value is blank or far from its limit, or nothing shows that the rule "
            "could be met."
        )
    if study.hone.invalid:
        return _Basis("The study file's [hone] rule checks each reinspection.", "shown")
    cleared = counted(result.counts.cleared, "rejection")
    return _Basis(f"Honing cleared {cleared}, and no rule checks the size of the honed features.")


def _sizing(result: DescopeResult) -> _Basis:
    if result.tail is None and result.fracture is None:
        return _Basis("No estimate in this study uses flaw sizes.", "shown")
    return _Basis("The estimates from flaw sizes take each recorded size as exact.")


def _aggregation(result: DescopeResult) -> _Basis:
    similitude = result.similitude
    if any(each.status == "dissimilar" for each in (similitude, *similitude.by)):
        return _Basis("The pooled groups differ in rate.", "against")
    if len(similitude.methods) > 1 or len(similitude.materials) > 1:
        return _Basis("The records mix NDE methods or materials.", "against")
    if len(result.parts) == 1:
        if result.parts[0].part_number is None:
            return _Basis("The records name no part numbers.")
        return _Basis("There is one part number, so nothing is pooled.", "shown")
    if similitude.status == "insufficient_data":
        return _Basis("The records are too few to compare the part numbers.")
    return _Basis("No difference in rate was found, which does not prove that there is none.")
