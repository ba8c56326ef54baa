"""What `ndescope check` says of a study that can run."""

import textwrap
from collections.abc import Iterator, Sequence
from datetime import datetime, time

import polars as pl

from ..risk.assessment.result import DescopeResult
from ..schemas.wording import counted, printable, shortened, whole

_WIDTH = 100
_LONGEST_VALUE = 24


def check_summary(result: DescopeResult, records: pl.DataFrame) -> str:
    """The shaping, the first records, the funnel to n and x, the warnings and the concerns."""
    audit, counts = result.audit, result.counts
    set_aside = [item for item in audit.review if item.kind == "quarantined"]
    sections = {
        "How the rows are shaped": _wrapped(
            [f"{step.source}: {step.what} {step.expression or ''}" for step in audit.shaping]
        ),
        "The first records, as they were understood": list(_record_lines(records)),
        "From the records to n and x": list(_funnel(result)),
        "Records that a run would quarantine": _wrapped(
            [f"{item.source}, line {item.line}: {item.what}" for item in set_aside]
        ),
        "Warnings": _wrapped([f"Warning: {warning}" for warning in result.warnings]),
        "Concerns that a run would raise": _wrapped(
            [f"[{concern.code}] {concern.text}" for concern in result.concerns]
        ),
    }
    lines = []
    for title, section in sections.items():
        lines += [title, *(f"  {line}" for line in section), ""] if section else []
    if total := audit.review_totals.get("quarantined"):
        lines.append(f"A run would quarantine {counted(total, 'record')}.")
    lines.append(
        f"Nothing stops a run. {counted(audit.records_read, 'record')} in "
        f"{counted(len(audit.inputs), 'input')} give "
        f"{counted(counts.inspections, 'inspection')} and "
        f"{counted(counts.crack_like, 'crack-like rejection')}."
    )
    return "\n".join(map(printable, lines))


def _wrapped(sentences: Sequence[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return [line for sentence in sentences for line in wrapper.wrap(shortened(sentence, 2000))]


def _record_lines(records: pl.DataFrame) -> Iterator[str]:
    """Each record's place and fate, and under it the fields that have values."""
    for record in records.iter_rows(named=True):
        source, line, rule = (record.pop(key) for key in ("source", "line", "rule"))
        yield f"{shortened(source, 70)}, line {line}: {rule.replace('_', ' ')}"
        text = "   "
        for name, value in record.items():
            pair = "" if value is None else f" {name}={_shown(value)}"
            if len(text + pair) > _WIDTH:
                yield text
                text = "   "
            text += pair
        yield text


def _shown(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d}" if value.time() == time() else f"{value:%Y-%m-%dT%H:%M}"
    if isinstance(value, list):
        return f"[{shortened(', '.join(value), 2 * _LONGEST_VALUE)}]"
    text = shortened(str(value), _LONGEST_VALUE)
    return f'"{text}"' if " " in text else text


def _funnel(result: DescopeResult) -> Iterator[str]:
    audit, counts = result.audit, result.counts
    rows = [("Records read", audit.records_read)]
    for fate in audit.fates:
        if fate.records and fate.fate != "counted":
            rows.append((f"  {shortened(fate.label or fate.rule, 70)}", -fate.records))
    counted_records = sum(fate.records for fate in audit.fates if fate.fate == "counted")
    rows += [
        ("Records counted", counted_records),
        ("Inspections on them (n)", counts.inspections),
        ("Features rejected at first", counts.initial_rejections),
        ("  Passed after honing", -counts.cleared),
    ]
    by_rulings = sum(door.rejections for door in audit.account if door.door == "ruling")
    overruled = counts.crack_like - (counts.initial_rejections - counts.cleared - by_rulings)
    rows.append(("  Cleared by a ruling or a ticket", -by_rulings))
    rows += [("  Ruled crack-like although they passed", overruled)] if overruled else []
    rows.append(("Crack-like rejections (x)", counts.crack_like))
    width = max(len(label) for label, _ in rows)
    yield from (f"{label:<{width}}  {whole(number):>12}" for label, number in rows)
