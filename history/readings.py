"""Logs the input of each attempt at a run, so that a later failure cannot lose its rejections.

Each log entry, a `Reading`, lists the raw text that one attempt stored and holds its study file.
The next run checks the rejections of every reading since the last intact run. That covers both an
attempt that failed, and a run whose folder was later damaged or deleted.
"""

import gzip
import re
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..ingest.safe_writes import rename_with_retries, write_durably
from ..ingest.store import Store
from ..schemas.findings import Finding, InputError, Place
from ..schemas.manifest import Reading, StoredInput
from ..schemas.study.study_file import Study, StudyFile
from ..schemas.toml_file import parse_toml
from .kept_runs import RUNS, STUDY, WAREHOUSE, KeptRun, parse_stored, run_name

READINGS, HISTORY_PAGE = "readings", "history.html"
_ENDING = ".json.gz"


@dataclass(frozen=True)
class Unsettled:
    """The readings since the last intact run, and an error (`gaps`) for any that are missing.

    `next_run` and `next_reading` are numbers that the folder has never used.
    """

    readings: Sequence[Reading] = ()
    gaps: Sequence[Finding] = ()
    next_run: int = 1
    next_reading: int = 1


def reading_path(out: Path, number: int) -> Path:
    return out / WAREHOUSE / READINGS / f"{number:06d}{_ENDING}"


def reading_numbers(out: Path) -> list[int]:
    """The numbers of the readings in an output folder, oldest first."""
    names = (path.name.removesuffix(_ENDING) for path in reading_path(out, 0).parent.glob("*.gz"))
    return sorted(int(name) for name in names if name.isascii() and name.isdigit())


def load_reading(out: Path, number: int) -> Reading:
    """Load a reading. Raises `InputError` if its file is missing or fails gzip's checksum."""
    path = reading_path(out, number)
    try:
        content = gzip.decompress(path.read_bytes())
    except (OSError, EOFError, zlib.error):
        raise InputError.of("history.altered", Place(str(path))) from None
    return parse_stored(content, path, Reading)


def write_reading(out: Path, reading: Reading, store: Store) -> None:
    """Commit the staged raw text to the store, and then write the reading that refers to it."""
    assert reading.number is not None
    draft, path = store.staging / READINGS, reading_path(out, reading.number)
    write_durably(draft, gzip.compress(reading.model_dump_json().encode(), 1, mtime=0))
    path.parent.mkdir(exist_ok=True)
    store.commit()
    rename_with_retries(draft, path)


def text_only(inputs: Iterable[StoredInput]) -> tuple[StoredInput, ...]:
    """Copies of the inputs with only the fields that are needed to map their raw text again."""
    return tuple(
        StoredInput(
            **{key: getattr(each, key) for key in ("source", "name", "sha256", "lookup")},
            is_salvaged=each.is_salvaged,
            read_with="",
            tables=tuple(t.model_copy(update={"notes": ()}) if t.notes else t for t in each.tables),
        )
        for each in inputs
        if each.tables
    )


def study_of(reading: Reading) -> StudyFile:
    """The study file that was saved with a reading."""
    return StudyFile(parse_toml(reading.study, Study, STUDY), Path(STUDY), reading.study)


def find_unsettled(out: Path, runs: Sequence[KeptRun], intact: KeptRun | None) -> Unsettled:
    """Find the readings after the run `intact`, or all readings if there is no intact run."""
    last_run, settled = (intact.number, intact.manifest.reading or 0) if intact else (0, 0)
    damaged = {run.number: run for run in runs if run.number > last_run}
    rebuilt = [reading for run in damaged.values() for reading in _from_manifest(run)]
    numbers = [*reading_numbers(out), *(reading.number or 0 for reading in rebuilt)]
    last_reading = max([settled, *numbers])
    by_number, gaps = {reading.number: reading for reading in rebuilt}, []
    readings = [reading for reading in rebuilt if reading.number is None]
    for number in range(settled + 1, last_reading + 1):
        try:
            readings.append(by_number.get(number) or load_reading(out, number))
        except InputError:
            gaps.append(
                Finding.error("history.reading_lost", Place(str(reading_path(out, number))))
            )
    tried = {reading.run for reading in readings}
    next_run = max([last_run, *damaged, *_runs_listed(out), max(tried, default=0) - 1]) + 1
    if lost := [number for number in range(last_run + 1, next_run) if number not in tried]:
        place = Place(str(out / RUNS / run_name(lost[-1])))
        gaps.insert(0, Finding.error("history.run_lost", place, run=lost[-1], others=len(lost) - 1))
    return Unsettled(readings, gaps, next_run, last_reading + 1)


def _from_manifest(run: KeptRun) -> list[Reading]:
    """Rebuild a run's reading from its manifest and study file, as old releases saved none."""
    with suppress(InputError, OSError):
        run.check_unaltered(STUDY)
        manifest, study = run.manifest, run.study_file.text
        inputs = text_only(manifest.inputs)
        return [Reading(number=manifest.reading, run=run.number, study=study, inputs=inputs)]
    return []


def _runs_listed(out: Path) -> list[int]:
    """The run numbers on the history page, which in every format still lists a deleted run."""
    try:
        page = (out / HISTORY_PAGE).read_bytes()
    except OSError:
        return []
    return [int(number) for number in re.findall(rb'href="runs/([0-9]{6})/report', page)]
