"""What `diff` and `explain` print."""

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from ..schemas.audit_answers import Difference, Explanation, RecordChange
from ..schemas.fields import UNIT_FIELDS
from ..schemas.manifest import Headline
from ..schemas.wording import counted, group_name, percent, printable, quote, whole


def difference_text(difference: Difference, limit: int) -> str:
    """The change in the result, and then its causes."""
    old, new = difference.old, difference.new
    sections = {
        "Study file": difference.study_lines,
        "Rulings": difference.ruling_lines,
        "Inputs": _cut(difference.inputs, limit),
        "Records, by the rule that decided them": list(_record_lines(difference.records)),
        "Rejections": _cut(list(_rejection_lines(difference.rejections)), limit),
    }
    lines = [
        f"Run {old.number} -> run {new.number}",
        f"  inspections  {whole(old.inspections)} -> {whole(new.inspections)}",
        f"  crack-like   {whole(old.crack_like)} -> {whole(new.crack_like)}",
        f"  upper bound  {percent(old.upper_bound)} -> {percent(new.upper_bound)}",
        f"  likelihood   {old.likelihood} -> {new.likelihood}",
    ]
    if old.worst_part or new.worst_part:
        lines.append(f"  worst part   {_worst_part(old)} -> {_worst_part(new)}")
    if old.process_control != new.process_control:
        lines.append(f"  process      {old.process_control} -> {new.process_control}")
    for title, section in sections.items():
        lines += ["", title, *(f"  {line}" for line in section)] if section else []
    if not any(sections.values()):
        lines += ["", "The study file, rulings, inputs and records are the same."]
    return "\n".join(map(printable, lines))


def explanation_text(explanation: Explanation, limit: int) -> str:
    """The rejections' stories, and then each record with its source lines."""
    lines = [
        f"The search found {counted(explanation.matches, 'record')} and "
        f"{counted(explanation.rejections.height, 'rejection')} in run {explanation.run}. "
        f"What it found adds {counted(explanation.inspections, 'inspection')} to n."
    ]
    for rejection in explanation.rejections.head(limit).iter_rows(named=True):
        verdict = "crack-like" if rejection["crack_like"] else "not crack-like"
        lines += ["", f"{_feature(rejection)}: {verdict}", f"  {rejection['story']}"]
    for record, rows in explanation.records:
        lines += ["", _record_heading(record)]
        for row in rows:
            cells = ", ".join(f"{name}={quote(text)}" for name, text in row.cells.items())
            lines.append(f"  {row.source}, line {row.line}: {cells}")
    if max(explanation.matches, explanation.rejections.height) > limit:
        lines += ["", f"Only the first {limit} are shown. Narrow the search, or raise --limit."]
    return "\n".join(map(printable, lines))


def _worst_part(run: Headline) -> str:
    """The bound that the run's report leads with, if its parts differ."""
    if worst := run.worst_part:
        return f"{percent(worst.upper_bound)} on {group_name('part_number', worst.part_number)}"
    return "no part stands out" if run.fingerprint else "see that run's report"


def _record_heading(record: dict[str, Any]) -> str:
    fate = record["label"][0].lower() + record["label"][1:]
    if record["fate"] == "counted":
        fate = f"counted, as {counted(record['features'], 'inspection')}"
    form = f"Form {record['form_id']}" if record["form_id"] else "A row"
    rejects = ", ".join(record["rejected_ids"] or []) or record["rejections"]
    return (
        f"{form} of {record['inspected_at'] or 'no date'}, {_feature(record)}: "
        f"{fate}{f'; it rejects {rejects}' if rejects else ''}"
    )


def _record_lines(changes: Sequence[RecordChange]) -> Iterator[str]:
    for change in changes:
        if change.old_rule is None or change.new_rule is None:
            what = f"new, {change.new_rule}" if change.new_rule else f"gone, was {change.old_rule}"
        elif change.old_rule == change.new_rule:
            what = f"edited, still {change.new_rule}"
        else:
            what = f"{change.old_rule} -> {change.new_rule}"
        yield f"{what}: {counted(change.records, 'record')}, inspections {change.inspections:+,}"
        yield from (f"  {example}" for example in change.examples)
        if change.records > len(change.examples):
            yield f"  and {change.records - len(change.examples):,} more"


def _rejection_lines(rejections: pl.DataFrame) -> Iterator[str]:
    for row in rejections.iter_rows(named=True):
        was, now = row["was"] or "not counted", row["now"] or "not counted"
        yield f"{_feature(row)}: {was} -> {now}, crack-like {row['change']:+}. {row['story']}"


def _feature(row: dict[str, Any]) -> str:
    return " / ".join(filter(None, (row[key] for key in (*UNIT_FIELDS, "feature_id")))) or "no part"


def _cut(lines: list[str], limit: int) -> list[str]:
    return lines if len(lines) <= limit else [*lines[:limit], f"and {len(lines) - limit:,} more"]
