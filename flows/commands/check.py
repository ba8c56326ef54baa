"""Implements `ndescope check`, a dry run that counts a study, explains how, and saves nothing."""

import textwrap
from collections.abc import Iterator, Sequence
from datetime import datetime, time
from pathlib import Path

import polars as pl

from ...history.workspace import is_output_folder, preview_workspace
from ...ingest.store import Store
from ...reports.summaries import STATUS_LABELS, cells_in_words
from ...risk.assessment import assess_risk
from ...risk.assessment.result import DescopeResult
from ...schemas.findings import notes_in
from ...schemas.records import column_of
from ...schemas.study.study_file import StudyFile
from ...schemas.tally import Reading
from ...schemas.wording import counted, printable, quoted, shortened, whole
from ...sql.totals import Counted
from ..steps import counting as steps
from ..steps.ingestion import ingest_sources
from ..steps.problems import Problems

_WIDTH, _MAX_VALUE_LENGTH = 100, 24
_RECORDS_SHOWN, _OF_EACH_OTHER_KIND, _FILES_SHOWN = 4, 2, 5
_PLACE_AND_RULE = ("source", "line", "rule")


def check_summary(study: Path, out: Path | None) -> str:
    """The text of `ndescope check`: shaping, sample records, counts, warnings and concerns."""
    totals, records = preview(study, out)
    result = assess_risk(totals.tally, totals.rulebook.study_file)
    audit, counts = result.audit, result.counts
    set_aside = [item for item in audit.review if item.kind == "quarantined"]
    sections = {
        "What became of the files": _wrapped(list(_file_lines(audit.reading))),
        "How the rows are shaped": _wrapped(
            [f"{step.source}: {step.what} {step.expression or ''}" for step in audit.shaping]
        ),
        "The first records, as they were understood": list(_record_lines(records)),
        "From the records to n and x": list(_funnel(result)),
        "Records that a run would quarantine": _wrapped(
            [f"{item.source}, line {item.line}: {item.what}" for item in set_aside]
        ),
        "Notes": _wrapped(notes_in(result.findings)),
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
    inputs = sum(bool(each.rows) for each in audit.inputs)
    lines.append(
        f"Nothing stops a run. {counted(audit.records_read, 'record')} in "
        f"{counted(inputs, 'input')} {'gives' if audit.records_read == 1 else 'give'} "
        f"{counted(counts.inspections, 'inspection')} and "
        f"{counted(counts.crack_like, 'crack-like rejection')}."
    )
    return "\n".join(map(printable, lines))


def preview(study: Path, out: Path | None = None) -> tuple[Counted, pl.DataFrame]:
    """The counts and a few records. Raises `InputError` with every problem that can be found.

    If `out` is an output folder, the rejections that it remembers are counted too.
    """
    problems = Problems(keep_going=True)
    rulebook = steps.read_study(study, problems)
    study_file = rulebook.study_file
    if study_file.study.fracture and study_file.study.pod:
        with problems.collecting():
            steps.read_linked_studies(study_file)
    with preview_workspace(out if out and is_output_folder(out) else study.parent) as workspace:
        inputs = ingest_sources(study_file, workspace, problems)
        totals = steps.count_without_keeping(rulebook, inputs, workspace, problems)
        return totals, _sample_records(totals.judgement.ledger, study_file, workspace.store)


def _sample_records(ledger: tuple[str, ...], study_file: StudyFile, store: Store) -> pl.DataFrame:
    """The first few records, plus the first rejections, reinspections and records set aside."""
    records = pl.concat(store.scan("ledger", part) for part in ledger)
    is_initial = pl.col("stage") == "initial"
    kinds = (
        is_initial & (pl.col("rejections") > 0),
        ~is_initial,
        ~pl.col("fate").is_in(["counted", "reinspection"]),
    )
    samples = [records.filter(kind).head(_OF_EACH_OTHER_KIND) for kind in kinds]
    found = pl.concat(pl.collect_all([records.head(_RECORDS_SHOWN), *samples]))
    fields = [name for name in study_file.study.mapped_fields if not name.startswith("post_hone")]
    shown = [name for name in dict.fromkeys([*fields, "stage"]) if name not in _PLACE_AND_RULE]
    return found.unique(maintain_order=True).select(
        *_PLACE_AND_RULE, *(pl.col(column_of(name)).alias(name) for name in shown)
    )


def _file_lines(reading: Reading) -> Iterator[str]:
    for status, label in STATUS_LABELS.items():
        if names := [str(e) for e in reading.details if e.status == status]:
            yield f"{label}: {quoted(names, _FILES_SHOWN)}."
    yield cells_in_words(reading)


def _wrapped(sentences: Sequence[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return [line for sentence in sentences for line in wrapper.wrap(shortened(sentence, 2000))]


def _record_lines(records: pl.DataFrame) -> Iterator[str]:
    """Each record's place and fate, and under it the fields that have values."""
    for record in records.iter_rows(named=True):
        source, line, rule = (record.pop(key) for key in _PLACE_AND_RULE)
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
        return f"[{shortened(', '.join(value), 2 * _MAX_VALUE_LENGTH)}]"
    text = shortened(str(value), _MAX_VALUE_LENGTH)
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
