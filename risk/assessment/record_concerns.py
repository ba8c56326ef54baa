"""The concerns about the records themselves, and about how their rejections were settled."""

from collections.abc import Iterator

from ...schemas.study import Study
from ...schemas.wording import counted, group_name
from .result import DescopeResult

_Found = Iterator[tuple[str, str]]

_LOST_RECORDS = {
    "quarantined": "Set aside as unreadable: {records}. Any rejection among them may be missing "
    "from the count.",
    "vanished": "Gone from the source since an earlier run: {rejections}. The bound may be "
    "too low.",
    "erased": "Removed by a later edit of the form: {rejections}. The bound is too low if an edit "
    "was wrong.",
}


def record_concerns(result: DescopeResult, study: Study) -> _Found:
    """Each concern's code and text."""
    totals = dict(result.audit.review_totals)
    set_aside = sum(fate.records for fate in result.audit.fates if fate.fate == "quarantined")
    totals["quarantined"] = set_aside or totals.get("quarantined", 0)
    for kind, text in _LOST_RECORDS.items():
        if count := totals.get(kind):
            records, rejections = counted(count, "record"), counted(count, "rejection")
            yield kind, text.format(records=records, rejections=rejections)
    if count := result.counts.unresolved:
        text = "Each counts as crack-like unless a ruling clears it."
        yield "unresolved", f"No reinspection settles {counted(count, 'rejection')}. {text}"
    if count := result.process_control.undated:
        text = "in the bound, but with no date and so not in the test of process control."
        yield "unmatched_rejections", f"{counted(count, 'crack-like rejection')}: {text}"
    if bare := [part for part in result.parts if part.crack_like and not part.inspections]:
        others = f" and {counted(len(bare) - 1, 'other')}" if len(bare) > 1 else ""
        name = group_name("part_number", bare[0].part_number) + others
        text = "crack-like rejections and no counted inspections, so no rate can be compared."
        yield "unmatched_rejections", f"The records for {name} hold {text}"
