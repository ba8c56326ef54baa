"""What `ndescope check` says of a study that can run."""

from ..schemas.tally import Tally
from ..schemas.wording import counted


def check_summary(tally: Tally) -> str:
    """The warnings, the records that would be quarantined, and the counts."""
    lines = [f"Warning: {warning}" for warning in tally.warnings]
    set_aside = [item for item in tally.review if item.kind == "quarantined"]
    lines += [f"{item.source}, line {item.line}: {item.what}" for item in set_aside]
    if total := tally.review_totals.get("quarantined"):
        lines.append(f"A run would quarantine {counted(total, 'record')}.")
    lines.append(
        f"Nothing stops a run. {counted(tally.records_read, 'record')} in "
        f"{counted(len(tally.inputs), 'input')} give "
        f"{counted(tally.counts.inspections, 'inspection')} and "
        f"{counted(tally.counts.crack_like, 'crack-like rejection')}."
    )
    return "\n".join(lines)
