"""Opens the output folder for a run: locks it, sets up staging, and loads earlier runs' work."""

import json
import logging
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import Field

from ..ingest.records.intake import RecordBatch
from ..ingest.safe_writes import (
    longest_path,
    naming_a_full_disk,
    rename_with_retries,
    write_durably,
)
from ..ingest.store import Store
from ..schemas.findings import Finding, InputError, Place
from ..schemas.manifest import FORMAT_VERSION, Reading, Stored, StoredFinding, StoredInput
from ..schemas.study.study_file import StudyFile
from ..sql.shortcuts.incremental import Judgement
from .kept_runs import RUNS, WAREHOUSE, KeptRun, kept_runs, last_intact, read_stored
from .output_files import make_folder
from .readings import (
    HISTORY_PAGE,
    READINGS,
    Unsettled,
    find_unsettled,
    reading_numbers,
    text_only,
    write_reading,
)

log = logging.getLogger("ndescope")

_MAX_WAIT_SECONDS = 3600
# The longest path that a run creates within the folder: that of a DuckDB spill file.
_LONGEST_OWN_PATH = len("/warehouse/.staging/copies/spill/duckdb_temp_storage_DEFAULT-99.tmp")
_FORMAT, _SAVED_WORK = "format.json", "cache/index.json"
# Emptied by every run, so it has a name that no folder of the user's will have.
_LOCK, _STAGING = "lock", ".staging"
# The files at the top of the output folder, in the order in which a run replaces them.
COPIED_TO_THE_TOP = ("rejections.csv", "review.csv", "result.json")
REVIEW_WORKBOOK, FILLED_WORKBOOKS = "review.xlsx", "reviewed"
EVIDENCE_WORKBOOK = "evidence.xlsx"
OUTPUT_FILES = (
    *("warehouse.duckdb", "ledger.parquet", HISTORY_PAGE, REVIEW_WORKBOOK, EVIDENCE_WORKBOOK),
    *("report.html", *COPIED_TO_THE_TOP),
)


class SavedGrowth(Stored):
    """The last crack growth result, and a digest of its `inputs`.

    See `risk.flight_risk.FailingFlaws`.
    """

    inputs: str
    critical_initial_size: float
    with_nde: tuple[float, ...]
    without_nde: tuple[float, ...]
    warnings: tuple[StoredFinding, ...]


class SavedWork(Stored):
    """A cache of results for the next run.

    It may be deleted at any time, and has no stable format.
    """

    mappings: dict[str, tuple[RecordBatch, ...]] = Field(default_factory=dict)
    judgement: Judgement | None = None
    growth: SavedGrowth | None = None


@dataclass(frozen=True)
class Workspace:
    """An output folder that is open for one run, with what earlier runs left in it.

    `previous` is the newest intact run, and `unsettled` what has been read since. `ignored` files
    are never read as records. With `start_afresh`, the user accepts that some history may be lost.
    `tonight` lists the inputs read so far, and is None in a preview, which saves no reading.
    """

    out: Path
    store: Store
    runs: Sequence[KeptRun] = ()
    previous: KeptRun | None = None
    earlier_inputs: tuple[StoredInput, ...] = ()
    saved: SavedWork = field(default_factory=SavedWork)
    ignored: Sequence[Path] = ()
    unsettled: Unsettled = field(default_factory=Unsettled)
    start_afresh: bool = False
    tonight: list[StoredInput] | None = None

    @property
    def outputs(self) -> list[Path]:
        """The paths that a run writes to, which therefore must not hold any input."""
        return [self.out / name for name in (RUNS, WAREHOUSE, FILLED_WORKBOOKS, *OUTPUT_FILES)]

    @property
    def own_files(self) -> list[Path]:
        """The paths to skip as input.

        Before the first result, an output's name may be a user's file.
        """
        if _has_results(self.out):
            return [*self.outputs, *self.ignored]
        read = ("raw", READINGS) if (self.store.root / READINGS).is_dir() else ()
        own = (self.store.root / name for name in (_LOCK, *read))
        return [*own, self.store.staging, *self.ignored]

    def keep_reading(self, study_file: StudyFile, inputs: Sequence[StoredInput]) -> None:
        """Save these inputs in this run's reading, so that a later failure loses no rejection."""
        if self.tonight is None or not (read := text_only(inputs)):
            return
        self.tonight.extend(read)
        numbers = {"number": self.unsettled.next_reading, "run": self.unsettled.next_run}
        reading = Reading(**numbers, study=study_file.text, inputs=tuple(self.tonight))
        write_reading(self.out, reading, self.store)

    def stop_for(self, gaps: Sequence[Finding]) -> None:
        """Raise `InputError` for gaps in the history, or with `start_afresh` only warn of them."""
        if gaps and not self.start_afresh:
            raise InputError(*gaps)
        for gap in gaps:
            log.warning("%s", Finding.warning("history.forgotten", gap.place))

    def stamp_format(self) -> None:
        self._replace(_FORMAT, json.dumps({"format": FORMAT_VERSION}).encode())

    def save_work(self, saved: SavedWork) -> None:
        """Keep this run's work for the next one, and drop all other cached files."""
        self._replace(_SAVED_WORK, saved.model_dump_json().encode())
        needed = saved.judgement.cached_files() if saved.judgement else set()
        kept = {self.store.path("cache", digest) for digest in needed}
        for path in (self.store.root / "cache").glob("*.parquet"):
            if path not in kept:
                with suppress(OSError):
                    path.unlink()

    def _replace(self, name: str, content: bytes) -> None:
        write_durably(self.store.staging / name, content)
        rename_with_retries(self.store.staging / name, self.store.root / name)


def is_output_folder(folder: Path) -> bool:
    """Whether the folder holds a run's results, or the reading of an attempt that failed."""
    return _has_results(folder) or bool(reading_numbers(folder))


def is_written_by_a_run(path: Path) -> bool:
    """Whether a run wrote this path.

    Before the first result, runs have written only their input.
    """
    if path.name in (RUNS, WAREHOUSE, FILLED_WORKBOOKS, *OUTPUT_FILES):
        return _has_results(path.parent)
    is_ours = path.name in ("raw", READINGS, _LOCK) and path.parent.name == WAREHOUSE
    return is_ours and (path.parent / READINGS).is_dir()


def _has_results(folder: Path) -> bool:
    return (folder / WAREHOUSE / _FORMAT).is_file() or any(run.seal for run in kept_runs(folder))


@contextmanager
def open_workspace(
    out: Path, *, full: bool, start_afresh: bool = False, copied: Iterable[str] = ()
) -> Iterator[Workspace]:
    """Lock the output folder for one run. The OS frees the lock even if the process is killed.

    `copied` lists the user's files that the run will keep, as paths within the run's folder.
    """
    _check_path(out.absolute(), copied)
    root = out / WAREHOUSE
    make_folder(out)
    make_folder(root)
    staging = root / _STAGING
    with naming_a_full_disk(root), _locked(root / _LOCK, out):
        _check_format(root)
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(exist_ok=True)
        try:
            found = _with_earlier_work(
                out, Store(root, staging), full=full, start_afresh=start_afresh
            )
            yield replace(found, tonight=[])
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _check_path(out: Path, copied: Iterable[str]) -> None:
    if any("?" in name for name in out.parts[1:]):
        raise InputError.of("history.question_mark", Place(str(out)))
    added = max([_LONGEST_OWN_PATH, *(len(f"/{WAREHOUSE}/{_STAGING}/run/{n}") for n in copied)])
    # DuckDB is given resolved paths, in which a drive letter becomes the name of its share.
    length, limit = max(len(os.path.normpath(out)), len(os.path.realpath(out))), longest_path()
    if length + added > limit:
        sizes = {"length": length, "added": added, "limit": limit}
        raise InputError.of("history.path_too_long", Place(str(out)), **sizes)


@contextmanager
def preview_workspace(out: Path | None) -> Iterator[Workspace]:
    """A workspace with the history of `out`, for a dry run that writes nothing there."""
    with tempfile.TemporaryDirectory(prefix="ndescope-") as name, naming_a_full_disk(Path(name)):
        scratch = Path(name)
        if out is None or not is_output_folder(out):
            yield Workspace(scratch, Store(scratch, scratch))
            return
        _check_format(out / WAREHOUSE)
        yield _with_earlier_work(
            out, Store(out / WAREHOUSE, scratch), full=False, start_afresh=False
        )


def _with_earlier_work(out: Path, store: Store, *, full: bool, start_afresh: bool) -> Workspace:
    runs = kept_runs(out)
    previous = last_intact(runs)
    inputs = previous.manifest.inputs if previous and not full else ()
    saved = SavedWork() if full else _saved_work(store.root / _SAVED_WORK)
    unsettled = find_unsettled(out, runs, previous)
    last = unsettled.next_run - 1
    if last > (previous.number if previous else 0) and not unsettled.gaps:
        log.warning("%s", Finding.warning("history.last_run_damaged", run=last))
    return Workspace(out, store, runs, previous, inputs, saved, (), unsettled, start_afresh)


def _locked(path: Path, out: Path) -> AbstractContextManager[object]:
    """Take the lock, waiting if another run has it. A `with` block on the result releases it."""
    lock = FileLock(path)
    with suppress(Timeout):
        return lock.acquire(timeout=0)
    log.warning("%s", Finding.warning("history.in_use", Place(str(out))))
    try:
        return lock.acquire(timeout=_MAX_WAIT_SECONDS, poll_interval=0.25)
    except Timeout:
        raise TimeoutError(str(Finding.error("history.still_in_use", Place(str(out))))) from None


def _check_format(root: Path) -> None:
    if (root / _FORMAT).exists():
        read_stored(root / _FORMAT, Stored)


def _saved_work(path: Path) -> SavedWork:
    try:
        return SavedWork.model_validate_json(path.read_bytes())
    except (OSError, ValueError):
        return SavedWork()
