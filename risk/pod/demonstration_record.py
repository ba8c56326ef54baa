"""What the ASNT practice asks a demonstration to report, and its record leaves out."""

from collections.abc import Iterator, Sequence

from ...schemas.fields import fold
from ...schemas.pod_record import DemonstrationRecord
from ...schemas.wording import quote

_IDENTIFICATION = ("name", "manufacturer", "model", "designation", "owner_id")


def record_gaps(record: DemonstrationRecord, inspectors: Sequence[str]) -> Iterator[str]:
    """One sentence for each gap. `inspectors` are the names in the data."""
    if not record.equipment:
        yield "No equipment is recorded (section 3.2)."
    elif not any(each.parameters for each in record.equipment):
        yield "No operating parameters are recorded (section 3.2)."
    for number, each in enumerate(record.equipment, start=1):
        if lacking := [key for key in _IDENTIFICATION if not getattr(each, key)]:
            yield f"Item {number} of the equipment has no {' or '.join(lacking)} (section 3.2)."
    graded = {fold(each.code) for each in record.personnel if each.code and each.level}
    # A lone column of calls is named for its content, and not for an inspector.
    unlisted = [name for name in inspectors if fold(name) not in graded and len(inspectors) > 1]
    if not record.personnel:
        yield "No personnel are recorded (section 3.3)."
    elif unlisted:
        names = ", ".join(map(quote, unlisted))
        yield f"No level of proficiency is recorded for {names} (section 3.3)."
    elif not all(each.code and each.level for each in record.personnel):
        yield "An inspector has no code, or no level of proficiency (section 3.3)."
    if not record.procedure:
        yield "No written procedure is named (section 3.5)."
