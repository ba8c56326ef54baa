"""Says which records and rules changed the result between two runs."""

import difflib
from pathlib import Path

import polars as pl

from ..ingest.rulings import FEATURE_COLUMNS
from ..ingest.ticket_logs import read_all_rulings
from ..schemas import InputError, Problem
from ..schemas.audit_answers import Difference
from ..sql.ledger_changes import record_changes
from ..sql.rejection_matching import SAME_REJECTION, numbered_rejections
from .kept_runs import STUDY, KeptRun, find_run, kept_runs


def compare_runs(old: str | None, new: str | None, out: Path, examples: int) -> Difference:
    """`new` is by default the last run, and `old` the one before it."""
    later = find_run(new, out)
    earlier = find_run(old, out) if old else _run_before(later)
    for run in (earlier, later):
        rulings = [name for name in run.manifest.files if name.startswith(("rulings/", "tickets/"))]
        run.refuse_altered(STUDY, "rejections.parquet", *rulings)
    return Difference(
        old=earlier.manifest.headline,
        new=later.manifest.headline,
        inputs=_changed_inputs(earlier, later),
        study_lines=_changed_lines(_study_lines(earlier), _study_lines(later)),
        ruling_lines=_changed_lines(_ruling_lines(earlier), _ruling_lines(later)),
        records=record_changes(earlier.ledger_paths(), later.ledger_paths(), examples),
        rejections=_changed_rejections(earlier, later),
    )


def _run_before(run: KeptRun) -> KeptRun:
    earlier = [each for each in kept_runs(run.out) if each.number < run.number]
    if not earlier:
        what = f"has no run before run {run.number} to compare it with."
        raise InputError(Problem(what, "Run the study again, or name two runs.", str(run.out)))
    return earlier[-1]


def _changed_inputs(old: KeptRun, new: KeptRun) -> list[str]:
    before, after = ({each.name: each for each in run.manifest.inputs} for run in (old, new))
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
    rulings = read_all_rulings(run.study_file, run.folder).as_written.select(
        pl.when("is_ticket").then("source"),
        *FEATURE_COLUMNS,
        "decision",
        "reason",
        "decided_by",
        "decided_on",
    )
    return sorted(
        f"{log}: " * bool(log) + ", ".join(cell or "" for cell in cells)
        for log, *cells in rulings.iter_rows()
    )


def _changed_lines(old: list[str], new: list[str]) -> list[str]:
    lines = list(difflib.unified_diff(old, new, n=0, lineterm=""))[2:]
    return [f"{line[0]} {line[1:]}" for line in lines if line[0] != "@"]


def _changed_rejections(old: KeptRun, new: KeptRun) -> pl.DataFrame:
    before = numbered_rejections(_with_state(old, "was"))
    after = numbered_rejections(_with_state(new, "now"))
    cracks = [
        pl.col(name).fill_null(False).cast(pl.Int64) for name in ("crack_like", "crack_like_old")
    ]
    return (
        after.join(before, SAME_REJECTION, "full", nulls_equal=True, coalesce=True, suffix="_old")
        .filter(pl.col("was").ne_missing(pl.col("now")))
        .with_columns(
            pl.coalesce("feature_id", "feature_id_old"),
            pl.coalesce("story", "story_old"),
            change=cracks[0] - cracks[1],
        )
        .sort(pl.col("change") == 0, *SAME_REJECTION)
    )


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
