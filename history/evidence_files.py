"""Builds the files that an auditor reads: the report with its record list, and `evidence.xlsx`.

Both can be rebuilt from a kept run, so the output folder holds only those of the latest run.
"""

import hashlib
import random
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import accumulate
from pathlib import Path
from typing import Any

import polars as pl

from ..ingest.store import scan_files
from ..reports.descope.record_search import PageLocation, RecordIndex, pack_records, with_sections
from ..reports.workbooks.evidence import Evidence, evidence_workbook
from ..reports.workbooks.stated_result import StatedResult
from ..schemas.findings import InputError
from ..schemas.manifest import Headline, StoredInput, WorstPart
from ..schemas.record_listing import (
    BY_FORM,
    EACH_RECORD,
    Level,
    RecordListing,
    form_sums,
    listing_rows,
    summed,
)
from ..schemas.source_rows import SourceRows
from ..sql.rule_table import QUARANTINED, RULES, every_fate, label_of
from ..sql.totals import Counted
from .kept_runs import STUDY, KeptRun
from .source_rows import gather_source_rows, kept_source_rows
from .workspace import Workspace

REPORT = "report.html"
_LARGEST_REPORT = 4_950_000
# The bytes allowed for the record index. It is repacked smaller if the report is still too large.
_LARGEST_INDEX = 4_200_000
# Every run keeps a report, so a larger index in each would fill a nightly job's disk.
_LARGEST_KEPT_INDEX = 50_000
# More rows would slow every run. An export, which can take longer, lists more.
_MAX_WORKBOOK_ROWS = 100_000
# More rows than this would not fit in the report, however well they were compressed.
MAX_ROWS_LISTED = 500_000
# The smallest sample that, if it has no errors, shows with 95% confidence that under 5% are wrong.
SAMPLE_SIZE = 59


@dataclass(frozen=True)
class LedgerFiles:
    """A ledger's Parquet files (`parts`), and for some of them a cached file of totals per form."""

    parts: Sequence[Path]
    form_sums: Mapping[Path, Path]

    def sizes(self) -> list[int]:
        """The number of records in each part, read from the Parquet footer."""
        counts = pl.collect_all(scan_files([part]).select(pl.len()) for part in self.parts)
        return [count.item() for count in counts]


@dataclass(frozen=True)
class EvidenceFiles:
    """A run's evidence, with its record index and workbook already built, as those are slow."""

    evidence: Evidence
    index: RecordIndex
    workbook: bytes

    def report(self, page: str, location: PageLocation) -> bytes:
        """The rendered report, with the run's stamp, its records and its companion files added."""
        run, index = self.evidence.run, self.index
        if location == "kept":
            sizes = (index, replace(index, source_rows=None))
            small = next((each for each in sizes if each.size <= _LARGEST_KEPT_INDEX), None)
            return with_sections(page, run, small, location).encode()
        report = with_sections(page, run, index, location).encode()
        if len(report) > _LARGEST_REPORT:
            room = index.size - (len(report) - _LARGEST_REPORT) - 1_000
            index = _packed(self.evidence, room)
            report = with_sections(page, run, index, location).encode()
        return report


def new_evidence(
    result: Mapping[str, Any], counted: Counted, linked: Mapping[str, bytes], workspace: Workspace
) -> EvidenceFiles:
    """Build the current run's evidence. `linked` holds the files of its linked studies."""
    rulebook, intake, judgement = counted.rulebook, counted.intake, counted.judgement
    store = workspace.store
    settings = {STUDY: rulebook.study_file.text.encode(), **rulebook.rulings.files, **linked}
    digests = [hashlib.sha256(content).hexdigest() for content in settings.values()]
    run = Headline(
        number=workspace.unsettled.next_run,
        finished_at=datetime.now(UTC),
        fingerprint=fingerprint(intake.inputs, digests),
        **headline_of(result),
    )
    ledger = LedgerFiles(
        [store.path("ledger", part) for part in judgement.ledger],
        {
            store.path("ledger", part.ledger): store.path("cache", part.form_sums)
            for part in judgement.parts.values()
            if part.form_sums
        },
    )
    source_rows = gather_source_rows(counted, workspace)
    evidence = _evidence(run, result, ledger, counted.tally.rejections, source_rows)
    return render_evidence(evidence, _MAX_WORKBOOK_ROWS)


def render_evidence(evidence: Evidence, most_workbook_rows: int) -> EvidenceFiles:
    """Pack the index, and write the workbook."""
    index = _packed(evidence, _LARGEST_INDEX)
    return EvidenceFiles(evidence, index, evidence_workbook(evidence, most_workbook_rows))


def _packed(evidence: Evidence, most_bytes: int) -> RecordIndex:
    return pack_records(evidence.listing, evidence.rejections, most_bytes, evidence.source_rows)


def kept_evidence(run: KeptRun) -> Evidence:
    """Load a kept run's evidence. Raises `InputError` if any of it was altered."""
    run.check_unaltered("result.json", "rejections.parquet")
    ledger = LedgerFiles(run.ledger_paths(), {})
    tables = run.table("rejections"), kept_source_rows(run)
    return _evidence(kept_headline(run), run.result(), ledger, *tables)


def _evidence(
    run: Headline,
    result: Mapping[str, Any],
    ledger: LedgerFiles,
    rejections: pl.DataFrame,
    source_rows: SourceRows | None,
) -> Evidence:
    stated, sample = StatedResult.model_validate(result), sample_records(ledger, run.fingerprint)
    return Evidence(run, stated, list_records(ledger), rejections, sample, source_rows)


def fingerprint(inputs: Iterable[StoredInput], settings: Iterable[str]) -> str:
    """The SHA-256 of the sorted SHA-256s of the sources and of the study's files, one to a line."""
    digests = sorted([*(stored.sha256 for stored in inputs if stored.tables), *settings])
    return hashlib.sha256("".join(f"{digest}\n" for digest in digests).encode()).hexdigest()


def kept_fingerprint(run: KeptRun) -> str:
    """The `fingerprint` of a kept run. Its study's files are study.toml and those in subfolders."""
    files = run.manifest.files
    settings = [files[name] for name in files if name == STUDY or "/" in name]
    return fingerprint(run.manifest.inputs, settings)


def kept_headline(run: KeptRun) -> Headline:
    """A kept run's summary. Fields that a format 1 manifest lacks are taken from result.json."""
    headline = run.manifest.headline
    if headline.fingerprint:
        return headline
    added = {"fingerprint": kept_fingerprint(run)}
    with suppress(InputError):  # An altered result is for `ndescope verify` to report.
        run.check_unaltered("result.json")
        added |= headline_of(run.result())
    return headline.model_copy(update=added)


def headline_of(result: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a `Headline` that follow from the content of a result.json."""
    return {
        **{key: result["counts"][key] for key in ("inspections", "crack_like")},
        **{key: result["risk"][key] for key in ("upper_bound", "likelihood")},
        "process_control": result["process_control"]["status"],
        "concerns": tuple(dict.fromkeys(concern["code"] for concern in result["concerns"])),
        "simulated": result["study"]["simulated"],
        "worst_part": _governing_part(result),
    }


def _governing_part(result: Mapping[str, Any]) -> WorstPart | None:
    if decision := result.get("decision"):
        if decision["basis"] == "pooled":
            return None
        return WorstPart(part_number=decision["part_number"], **decision["per_feature"])
    # Formats 1 and 2 have no decision, and led with the worst part if the parts differed.
    parts = result["similitude"]
    worst = parts["worst"] if parts["status"] == "dissimilar" else None
    return WorstPart(part_number=worst["value"], **worst) if worst else None


def list_records(ledger: LedgerFiles, most_rows: int = MAX_ROWS_LISTED) -> RecordListing:
    """List every record, aggregating only as much as is needed to fit in `most_rows` rows."""
    if sum(ledger.sizes()) <= most_rows:
        listing = RecordListing(listing_rows(scan_files(ledger.parts)).collect(), EACH_RECORD, {})
    else:
        listing = _summed_part_by_part(ledger, most_rows)
    order = {rule.fate: rank for rank, rule in enumerate(every_fate([QUARANTINED, *RULES]))}
    found = listing.rows.select("fate", "rule").unique().rows()
    found.sort(key=lambda pair: (order.get(pair[0], 0), pair[1]))
    labels = {rule: label_of(fate, rule) for fate, rule in found}
    return RecordListing(listing.rows, listing.level, labels)


def sample_records(ledger: LedgerFiles, seed: str) -> pl.DataFrame:
    """A simple random sample of all the records read, in the ledger's order."""
    starts = list(accumulate(ledger.sizes(), initial=0))
    drawn = random.Random(seed).sample(range(starts[-1]), min(SAMPLE_SIZE, starts[-1]))
    if starts[-1] <= MAX_ROWS_LISTED:
        return listing_rows(scan_files(ledger.parts).collect()[sorted(drawn)].lazy()).collect()
    located = ((bisect_right(starts, row) - 1, row) for row in sorted(drawn))
    rows = (scan_files([ledger.parts[part]]).slice(row - starts[part], 1) for part, row in located)
    return listing_rows(pl.concat(rows).collect().lazy()).collect()


def _summed_part_by_part(ledger: LedgerFiles, most_rows: int) -> RecordListing:
    """Aggregate the ledger one file at a time, holding little more than the result in memory."""
    level, frames = BY_FORM, []
    for part in ledger.parts:
        if part in ledger.form_sums:
            frames.append(scan_files([ledger.form_sums[part]]).collect())
        else:
            records = scan_files([part]).collect()
            sums = form_sums(records)
            frames.append(
                summed(listing_rows(records.lazy()).collect(), level) if sums is None else sums
            )
        if sum(frame.height for frame in frames) > 2 * most_rows:
            so_far = _fitted(pl.concat(frames), level, most_rows)
            level, frames = so_far.level, [so_far.rows]
    return _fitted(pl.concat(frames), level, most_rows)


def _fitted(rows: pl.DataFrame, level: Level, most_rows: int) -> RecordListing:
    """Aggregate to fit `most_rows`.

    If there is room, a form split over two files keeps two rows.
    """
    if level != BY_FORM or rows.height > most_rows:
        rows = summed(rows, level)
    return RecordListing(rows, level, {}).within(most_rows)
