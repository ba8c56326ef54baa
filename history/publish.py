"""Keeps a finished run, and then shows it at the top of the output folder.

Everything is first written to the staging area. One rename then adds the run to `runs/`, and only
renames follow it, so a full disk or a kill never leaves half a file.
"""

import io
import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import polars as pl

from ..ingest.intake import Intake
from ..ingest.store import Store, file_digest, write_durably
from ..reports.history_page import render_history
from ..reports.result_json import result_json
from ..reports.spreadsheet_csv import csv_bytes
from ..risk.assessment.result import DescopeResult
from ..schemas import InputError
from ..schemas.manifest import Headline, Manifest
from ..schemas.study import StudyFile
from ..sql.catalog import MOST_ROWS_COPIED, write_catalog
from ..sql.shortcuts.incremental import Judgement
from ..sql.totals import Counted
from .kept_runs import MANIFEST, RUNS, SEAL, STUDY, KeptRun
from .output_files import make_folder
from .workspace import COPIED_TO_THE_TOP, OUTPUT_FILES, SavedGrowth, SavedWork, Workspace

log = logging.getLogger("ndescope")

_TRIES_ON_AN_OPEN_FILE = 5


def run_files(
    study_file: StudyFile,
    counted: Counted,
    vanished: pl.DataFrame,
    result: DescopeResult,
    page: str,
) -> dict[str, bytes]:
    """The content of a run's folder, but for its manifest."""
    files = {
        STUDY: study_file.text.encode(),
        "result.json": result_json(result).encode(),
        "report.html": page.encode(),
        "rejections.csv": csv_bytes(counted.tally.rejections),
        "review.csv": csv_bytes(counted.review),
        "rejections.parquet": _parquet_bytes(counted.tally.rejections),
        "vanished.parquet": _parquet_bytes(vanished),
    }
    if rulings := study_file.study.settings.adjudications:
        path = study_file.locate(rulings)
        files[f"rulings/{path.name}"] = path.read_bytes()
    return files


def keep_run(
    files: Mapping[str, bytes],
    result: DescopeResult,
    intake: Intake,
    judgement: Judgement,
    growth: SavedGrowth | None,
    workspace: Workspace,
) -> KeptRun:
    """Add the run to the history, and publish it."""
    store, runs = workspace.store, workspace.runs
    draft, top = store.staging / "run", store.staging / "top"
    headline = _headline(runs[-1].number + 1 if runs else 1, result)
    for name, content in files.items():
        write_durably(draft / name, content)
    for name in COPIED_TO_THE_TOP:
        write_durably(top / name, files[name])
    history = render_history(result.study.title, [*_headlines(runs), headline])
    write_durably(top / "history.html", history.encode())
    _write_ledger(top / "ledger.parquet", judgement.ledger, intake, store)
    workspace.stamp_format()
    store.commit()
    rejections = KeptRun(draft).table("rejections")
    write_catalog(top / "warehouse.duckdb", intake.inputs, judgement.ledger, rejections, store)
    manifest = Manifest(
        headline=headline,
        version=version("ndescope"),
        follows=runs[-1].seal if runs else None,
        inputs=intake.inputs,
        ledger=judgement.ledger,
        rulings_file=next((name for name in files if name.startswith("rulings/")), None),
        files=digests_under(draft),
        published=digests_under(top),
    )
    write_durably(draft / MANIFEST, manifest.model_dump_json(indent=1).encode())
    write_durably(draft / SEAL, f"{KeptRun(draft).seal}  {MANIFEST}\n".encode())
    workspace.save_work(
        SavedWork(mappings=dict(intake.mappings), judgement=judgement, growth=growth)
    )
    kept = workspace.out / RUNS / f"{headline.number:06d}"
    make_folder(kept.parent)
    draft.rename(kept)
    for name in OUTPUT_FILES:
        _publish(top / name, workspace.out / name, kept)
    return KeptRun(kept)


def digests_under(folder: Path) -> dict[str, str]:
    """The SHA-256 of every file in a folder and below it."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): file_digest(path) for path in paths}


def _headline(number: int, result: DescopeResult) -> Headline:
    return Headline(
        number=number,
        finished_at=datetime.now(UTC),
        inspections=result.counts.inspections,
        crack_like=result.counts.crack_like,
        upper_bound=result.risk.upper_bound,
        likelihood=result.risk.likelihood,
        process_control=result.process_control.status,
        concerns=tuple(dict.fromkeys(concern.code for concern in result.concerns)),
    )


def _headlines(runs: Sequence[KeptRun]) -> list[Headline]:
    headlines = []
    for run in runs:
        # A damaged run is for `ndescope verify` to report, and must not stop tonight's.
        with suppress(InputError):
            headlines.append(KeptRun(run.folder).manifest.headline)
    return headlines


def _write_ledger(path: Path, parts: Sequence[str], intake: Intake, store: Store) -> None:
    """One file while that is cheap, and beyond that a folder of the stored parts."""
    if sum(batch.records for batch in intake.batches) <= MOST_ROWS_COPIED:
        write_durably(path, _parquet_bytes(pl.concat(store.get("ledger", p) for p in parts)))
        return
    for place, part in enumerate(parts):
        write_durably(path / f"part-{place:05d}.parquet", store.path("ledger", part).read_bytes())


def _parquet_bytes(frame: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


def _publish(new: Path, target: Path, kept: Path) -> None:
    """On Windows, a file that someone has open cannot be replaced. That must not fail the run."""
    for attempt in range(_TRIES_ON_AN_OPEN_FILE):
        time.sleep(0.2 * attempt)
        with suppress(PermissionError):
            if target.is_dir() or (new.is_dir() and target.exists()):
                target.rename(new.with_name(f"old-{new.name}"))
            new.replace(target)
            return
    log.warning(
        "%s is open in another program, and is still that of an earlier run. This run is in %s.",
        target,
        kept,
    )
