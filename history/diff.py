"""Implements `ndescope diff`: shows which records and rules changed the result between runs."""

import difflib
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from ..ingest.rulings import FEATURE_COLUMNS, read_all_rulings
from ..schemas.findings import InputError, Place
from ..schemas.manifest import Headline
from ..schemas.wording import counted, group_name, percent_up, printable, whole
from ..sql.compare_runs import SAME_REJECTION, RecordChange, numbered_rejections, record_changes
from .evidence_files import kept_headline
from .explain import feature_name
from .kept_runs import STUDY, KeptRun, find_run, kept_runs, last_intact
from .row_changes import rows_between


def compare_runs(which_old: str | None, which_new: str | None, out: Path, limit: int) -> str:
    """Describe how the result changed between two runs, and why. Defaults to the last two runs."""
    new = find_run(which_new, out)
    old = find_run(which_old, out) if which_old else _run_before(new)
    for run in (old, new):
        rulings = [name for name in run.manifest.files if name.startswith(("rulings/", "tickets/"))]
        run.check_unaltered(STUDY, "result.json", "rejections.parquet", *rulings)
    records = record_changes(old.ledger_paths(), new.ledger_paths(), limit)
    sections = {
        "Study file": _changed_lines(_study_lines(old), _study_lines(new)),
        "Rulings": _changed_lines(_ruling_lines(old), _ruling_lines(new)),
        "Inputs": _cut(_changed_inputs(old, new), limit),
        "Records, by the rule that decided them": list(_record_lines(records)),
        "Rejections": _cut(list(_rejection_lines(old, new)), limit),
    }
    lines = list(_headline_lines(kept_headline(old), kept_headline(new)))
    rows = rows_between(old, new)
    counts = f"{rows.added:,} added, {rows.changed:,} changed, {rows.deleted:,} deleted"
    lines.append(f"  records      {counts}")
    for title, section in sections.items():
        lines += ["", title, *(f"  {line}" for line in section)] if section else []
    if not any(sections.values()):
        lines += ["", "The study file, rulings, inputs and records are the same."]
    return "\n".join(map(printable, lines))


def _run_before(run: KeptRun) -> KeptRun:
    earlier = [each for each in kept_runs(run.out) if each.number < run.number]
    if not earlier:
        raise InputError.of("history.no_earlier_run", Place(str(run.out)), run=run.number)
    return last_intact(earlier) or earlier[-1]


def _headline_lines(old: Headline, new: Headline) -> Iterator[str]:
    """Compare the two reports' headline numbers, and also the pooled ones if a part governs."""
    was, now, is_by_part = old.leading, new.leading, old.worst_part or new.worst_part
    yield f"Run {old.number} -> run {new.number}"
    if is_by_part:
        yield f"  governing    {_governing(old)} -> {_governing(new)}"
    yield f"  inspections  {whole(was.inspections)} -> {whole(now.inspections)}"
    yield f"  crack-like   {whole(was.crack_like)} -> {whole(now.crack_like)}"
    yield f"  upper bound  {percent_up(was.upper_bound)} -> {percent_up(now.upper_bound)}"
    yield f"  likelihood   {was.likelihood} -> {now.likelihood}"
    if is_by_part:
        yield f"  pooled       {_pooled(old)} -> {_pooled(new)}"
    if old.process_control != new.process_control:
        yield f"  process      {old.process_control} -> {new.process_control}"


def _governing(run: Headline) -> str:
    worst = run.worst_part
    return group_name("part_number", worst.part_number) if worst else "all part numbers pooled"


def _pooled(run: Headline) -> str:
    return f"{whole(run.crack_like)} in {whole(run.inspections)} ({percent_up(run.upper_bound)})"


def _changed_inputs(old: KeptRun, new: KeptRun) -> list[str]:
    before, after = (
        {each.name: each for each in run.manifest.inputs if each.tables} for run in (old, new)
    )
    lines = [f"removed {name} ({before[name].rows:,} rows)" for name in before if name not in after]
    for name, stored in after.items():
        if name not in before:
            lines.append(f"added {name} ({stored.rows:,} rows)")
        elif stored.sha256 != before[name].sha256:
            lines.append(f"changed {name} ({before[name].rows:,} -> {stored.rows:,} rows)")
    return lines


def _study_lines(run: KeptRun) -> list[str]:
    return (run.folder / STUDY).read_text(encoding="utf-8").splitlines()


def _ruling_lines(run: KeptRun) -> list[str]:
    rulings = read_all_rulings(run.study_file, run.folder).as_written
    columns = (*FEATURE_COLUMNS, "decision", "reason", "decided_by", "decided_on")
    return sorted(
        (f"{log}: " if log else "") + ", ".join(cell or "" for cell in cells)
        for log, *cells in rulings.select(pl.when("is_ticket").then("source"), *columns).iter_rows()
    )


def _changed_lines(old: list[str], new: list[str]) -> list[str]:
    lines = list(difflib.unified_diff(old, new, n=0, lineterm=""))[2:]
    return [f"{line[0]} {line[1:]}" for line in lines if line[0] != "@"]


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


def _rejection_lines(old: KeptRun, new: KeptRun) -> Iterator[str]:
    """A line for each rejection whose outcome or ruling changed. Changes to x come first."""
    before = numbered_rejections(_with_state(old, "was"))
    after = numbered_rejections(_with_state(new, "now"))
    cracks = [
        pl.col(name).fill_null(False).cast(pl.Int64) for name in ("crack_like", "crack_like_old")
    ]
    changed = (
        after.join(before, SAME_REJECTION, "full", nulls_equal=True, coalesce=True, suffix="_old")
        .filter(pl.col("was").ne_missing(pl.col("now")))
        .with_columns(
            pl.coalesce("feature_id", "feature_id_old"),
            pl.coalesce("story", "story_old"),
            change=cracks[0] - cracks[1],
        )
        .sort(pl.col("change") == 0, *SAME_REJECTION)
    )
    for row in changed.iter_rows(named=True):
        was, now = row["was"] or "not counted", row["now"] or "not counted"
        yield f"{feature_name(row)}: {was} -> {now}, crack-like {row['change']:+}. {row['story']}"


def _with_state(run: KeptRun, name: str) -> pl.DataFrame:
    rejections = run.table("rejections")
    ruled = (", ruled " + pl.col("decision").str.replace("_", "-")).fill_null("")
    # Format 1 does not have these columns.
    withdrawn = [
        pl.when(f"is_{how}").then(pl.lit(f" ({how})")).fill_null("")
        for how in ("erased", "vanished")
        if f"is_{how}" in rejections.columns
    ]
    state = pl.concat_str(pl.col("outcome").str.replace_all("_", " "), *withdrawn, ruled)
    return rejections.with_columns(state.alias(name))


def _cut(lines: list[str], limit: int) -> list[str]:
    return lines if len(lines) <= limit else [*lines[:limit], f"and {len(lines) - limit:,} more"]
