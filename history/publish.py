"""Stores a finished run, and then copies its reports to the top of the output folder.

Everything is first written to the staging area. One rename then adds the run to `runs/`, and only
renames follow it, so a full disk or a kill never leaves half a file.
"""

import io
import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import polars as pl

from ..ingest.records.intake import Intake
from ..ingest.safe_writes import TRIES_ON_AN_OPEN_FILE, rename_with_retries, write_durably
from ..ingest.store import Store, file_digest
from ..reports.history_page import render_history, with_seal
from ..reports.result_json import result_json, to_plain
from ..reports.spreadsheet_csv import csv_bytes
from ..reports.workbooks.review import review_workbook
from ..risk.assessment.result import DescopeResult
from ..schemas.fields import UNIT_FIELDS
from ..schemas.findings import Finding, InputError, Place
from ..schemas.manifest import RULES_EDITION, Headline, Manifest, RowChanges
from ..sql.totals import Counted
from ..sql.warehouse import MAX_ROWS_COPIED, write_warehouse
from .evidence_files import REPORT, kept_headline, new_evidence
from .kept_runs import APPLIED, MANIFEST, RUNS, SEAL, STUDY, KeptRun, run_name
from .output_files import make_folder
from .vanished_rejections import mapping_digest, nights_to_recall
from .workspace import (
    COPIED_TO_THE_TOP,
    EVIDENCE_WORKBOOK,
    FILLED_WORKBOOKS,
    OUTPUT_FILES,
    REVIEW_WORKBOOK,
    SavedGrowth,
    SavedWork,
    Workspace,
)

log = logging.getLogger("ndescope")

_REJECTION_COLUMNS = (
    *(*UNIT_FIELDS, "feature_id", "rejected_at", "outcome", "crack_like", "decision", "reason"),
    *("decided_by", "decided_on", "flaw_size", "form_id", "source", "line", "story"),
    *("is_erased", "is_vanished", "days_to_clear"),
)


@dataclass(frozen=True)
class Documents:
    """A run's output in memory. `kept` goes in its own folder, and `published` at the top level."""

    headline: Headline
    title: str
    kept: Mapping[str, bytes]
    published: Mapping[str, bytes]
    review_workbook: bytes


def write_documents(
    draw: Callable[[DescopeResult], str],
    result: DescopeResult,
    counted: Counted,
    linked: Mapping[str, bytes],
    workspace: Workspace,
) -> Documents:
    """Render the report, while another thread lists the records and writes the workbooks."""
    content = to_plain(result)
    with ThreadPoolExecutor(1) as pool:
        listing = pool.submit(new_evidence, content, counted, linked, workspace)
        review = pool.submit(review_workbook, counted)
        page = draw(result)
        kept = _run_files(content, counted) | dict(linked)
    files = listing.result()
    if source_rows := files.evidence.source_rows:
        kept |= {f"{name}.parquet": _parquet_bytes(t) for name, t in vars(source_rows).items()}
    kept[REPORT] = files.report(page, "kept")
    published = {REPORT: files.report(page, "top"), EVIDENCE_WORKBOOK: files.workbook}
    published |= {name: kept[name] for name in COPIED_TO_THE_TOP}
    return Documents(files.evidence.run, result.study.title, kept, published, review.result())


def _run_files(result: Mapping[str, object], counted: Counted) -> dict[str, bytes]:
    rulebook = counted.rulebook
    rejections = counted.tally.rejections.select(_REJECTION_COLUMNS)
    return {
        STUDY: rulebook.study_file.text.encode(),
        "result.json": result_json(result).encode(),
        "rejections.csv": csv_bytes(rejections),
        "review.csv": csv_bytes(counted.review),
        "rejections.parquet": _parquet_bytes(rejections),
        "remembered.parquet": _parquet_bytes(counted.remembered),
        **({APPLIED: _parquet_bytes(counted.applied)} if counted.applied.height else {}),
        **rulebook.rulings.files,
    }


def keep_run(
    documents: Documents,
    counted: Counted,
    rows: RowChanges | None,
    growth: SavedGrowth | None,
    workspace: Workspace,
) -> KeptRun:
    """Add the run to the history, and publish it."""
    intake, judgement, headline = counted.intake, counted.judgement, documents.headline
    store, runs = workspace.store, workspace.runs
    draft, top = store.staging / "run", store.staging / "top"
    history = _history_page(documents.title, runs, headline)
    for name, content in documents.kept.items():
        write_durably(draft / name, content)
    for name, content in {**documents.published, "history.html": history}.items():
        write_durably(top / name, content)
    _write_ledger(top / "ledger.parquet", judgement.ledger, intake, store)
    workspace.stamp_format()
    store.commit()
    rejections = KeptRun(draft).table("rejections")
    write_warehouse(top / "warehouse.duckdb", intake.inputs, judgement.ledger, rejections, store)
    published = digests_under(top)
    # Users fill in the review workbook, so it is left out of the hashes that `verify` checks.
    write_durably(top / REVIEW_WORKBOOK, documents.review_workbook)
    study_file = counted.rulebook.study_file
    recalled_runs, recalled_readings = nights_to_recall(study_file, counted.remembered, workspace)
    manifest = Manifest(
        headline=headline,
        version=version("ndescope"),
        follows=runs[-1].seal if runs else None,
        inputs=intake.inputs,
        ledger=judgement.ledger,
        rulings_file=next((name for name in documents.kept if name.startswith("rulings/")), None),
        files=digests_under(draft),
        published=published,
        rules_edition=RULES_EDITION,
        mapped_with=mapping_digest(study_file),
        review_workbook=file_digest(top / REVIEW_WORKBOOK),
        reading=workspace.unsettled.next_reading,
        recalled_runs=tuple(sorted(recalled_runs)),
        recalled_readings=tuple(sorted(recalled_readings)),
        rows=rows,
        started_afresh=workspace.start_afresh,
    )
    write_durably(draft / MANIFEST, manifest.model_dump_json(indent=1).encode())
    write_durably(draft / SEAL, f"{KeptRun(draft).seal}  {MANIFEST}\n".encode())
    write_durably(top / "history.html", with_seal(history, KeptRun(draft).seal))
    workspace.save_work(SavedWork(mappings={**intake.mappings}, judgement=judgement, growth=growth))
    kept = workspace.out / RUNS / run_name(headline.number)
    make_folder(kept.parent)
    rename_with_retries(draft, kept)
    for name in OUTPUT_FILES:
        target = workspace.out / name
        try:
            if name in (REVIEW_WORKBOOK, EVIDENCE_WORKBOOK):
                _set_aside_if_edited(target, runs, headline.number)
            _replace(target, top / name)
        # On Windows, a file that someone has open cannot be replaced. That must not fail the run.
        except PermissionError:
            log.warning("%s", Finding.warning("history.held_open", Place(str(target)), run=kept))
    return KeptRun(kept)


def digests_under(folder: Path) -> dict[str, str]:
    """The SHA-256 of every file in a folder and below it."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): file_digest(path) for path in paths}


def _history_page(title: str, runs: Sequence[KeptRun], newest: Headline) -> bytes:
    headlines = []
    for run in runs:
        # A damaged run is for `ndescope verify` to report, and must not stop tonight's.
        with suppress(InputError):
            # Use a new KeptRun, so that years of cached manifests are not held in memory.
            headlines.append(kept_headline(KeptRun(run.folder)))
    return render_history(title, [*headlines, newest], {run.number: run.seal for run in runs})


def _write_ledger(path: Path, parts: Sequence[str], intake: Intake, store: Store) -> None:
    """Write the ledger as one file if it is small, or else as a folder of its stored parts."""
    if sum(batch.records for batch in intake.batches) <= MAX_ROWS_COPIED:
        write_durably(path, _parquet_bytes(pl.concat(store.get("ledger", p) for p in parts)))
        return
    for number, part in enumerate(parts):
        write_durably(path / f"part-{number:05d}.parquet", store.path("ledger", part).read_bytes())


def _parquet_bytes(frame: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


def _set_aside_if_edited(path: Path, runs: Sequence[KeptRun], number: int) -> None:
    """Move a workbook that the user has edited to `reviewed/`, so that it is not overwritten."""
    written = None
    with suppress(InputError):  # A damaged run's manifest may still say what it wrote.
        last = runs[-1].manifest if runs else None
        written = last and last.published.get(path.name, last.review_workbook)
    if path.is_file() and file_digest(path) != written:
        aside = path.parent / FILLED_WORKBOOKS / f"{path.stem}-before-run-{number}.xlsx"
        make_folder(aside.parent)
        path.replace(aside)
        values = {"to": aside, "is_sure": bool(written)}
        log.warning("%s", Finding.warning("history.set_aside", Place(str(path)), **values))


def _replace(target: Path, new: Path) -> None:
    """Rename `new` to `target`. If either is a folder, the old target must be moved away first."""
    if target.is_dir() or (new.is_dir() and target.exists()):
        rename_with_retries(target, new.with_name(f"old-{new.name}"), tries=TRIES_ON_AN_OPEN_FILE)
    rename_with_retries(new, target, tries=TRIES_ON_AN_OPEN_FILE)
