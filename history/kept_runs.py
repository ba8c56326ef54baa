"""Finds and reads the finished runs under `runs/`. They never change, so no lock is needed."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from ..ingest.store import Store, StoreFolder, file_digest
from ..schemas.findings import InputError, Place
from ..schemas.manifest import FORMAT_VERSION, Manifest, Stored
from ..schemas.study.study_file import StudyFile, load_study

RUNS, WAREHOUSE = "runs", "warehouse"
MANIFEST, SEAL, STUDY = "manifest.json", "manifest.sha256", "study.toml"
APPLIED = "applied_rulings.parquet"

Model = TypeVar("Model", bound=Stored)


@dataclass(frozen=True)
class KeptRun:
    """Read-only access to one finished run, which is a folder under `runs/`."""

    folder: Path

    @property
    def number(self) -> int:
        return int(self.folder.name)

    @property
    def out(self) -> Path:
        return self.folder.parent.parent

    @cached_property
    def store(self) -> Store:
        """The warehouse, for reading only."""
        return Store(self.out / WAREHOUSE, self.out / WAREHOUSE)

    @cached_property
    def manifest(self) -> Manifest:
        return read_stored(self.folder / MANIFEST, Manifest)

    @property
    def seal(self) -> str | None:
        """The SHA-256 of the manifest, which in turn lists the hash of every other file."""
        path = self.folder / MANIFEST
        return file_digest(path) if path.is_file() else None

    @cached_property
    def study_file(self) -> StudyFile:
        return load_study(self.folder / STUDY)

    def matches_its_seal(self) -> bool:
        path = self.folder / SEAL
        return path.is_file() and path.read_bytes() == f"{self.seal}  {MANIFEST}\n".encode()

    def check_unaltered(self, *names: str) -> None:
        """Raise `InputError` unless the manifest and these files are as the run left them."""
        recorded = self.manifest.files
        if not self.matches_its_seal():
            raise _altered(self.folder / MANIFEST)
        for name in names:
            path = self.folder / name
            if not path.is_file() or file_digest(path) != recorded.get(name):
                raise _altered(path)

    def checked_parts(self, kind: StoreFolder, parts: Sequence[str]) -> list[Path]:
        """The paths of these stored tables. Raises `InputError` if any is missing or altered."""
        for part in parts:
            if not self.store.holds(kind, part):
                raise _altered(self.store.path(kind, part))
        return [self.store.path(kind, part) for part in parts]

    def ledger_paths(self) -> list[Path]:
        return self.checked_parts("ledger", self.manifest.ledger)

    def result(self) -> dict[str, Any]:
        return dict(json.loads((self.folder / "result.json").read_bytes()))

    def table(self, name: str) -> pl.DataFrame:
        return pl.read_parquet((self.folder / f"{name}.parquet").read_bytes())

    def remembered(self) -> pl.DataFrame | None:
        """The records of the run's vanished rejections.

        None in format 1, which did not save them.
        """
        if self.manifest.format == 1:
            return None
        self.check_unaltered("remembered.parquet")
        # Format 2 has no readings.
        blank = pl.DataFrame(schema={"reading": pl.Int64})
        return pl.concat([self.table("remembered"), blank], how="diagonal")

    def applied_rulings(self) -> pl.DataFrame | None:
        """The rulings and tickets that the run saved as applied, or None if it saved none."""
        if APPLIED not in self.manifest.files:
            return None
        self.check_unaltered(APPLIED)
        return self.table(Path(APPLIED).stem)

    def is_intact(self) -> bool:
        """Whether every file that the next run needs from this run is present and unaltered."""
        try:
            self.check_unaltered(STUDY, "result.json", "rejections.parquet")
            self.remembered()
            self.ledger_paths()
        except (InputError, OSError):
            return False
        return True


def _altered(path: Path) -> InputError:
    return InputError.of("history.altered", Place(str(path)))


def kept_runs(out: Path) -> list[KeptRun]:
    """The runs in an output folder, oldest first."""
    folders = (out / RUNS).iterdir() if (out / RUNS).is_dir() else ()
    runs = [KeptRun(f) for f in folders if f.is_dir() and f.name.isascii() and f.name.isdigit()]
    return sorted(runs, key=lambda run: run.number)


def last_intact(runs: Sequence[KeptRun]) -> KeptRun | None:
    """The newest of these runs that is intact, and so can be compared with a new run."""
    return next((run for run in reversed(runs) if run.is_intact()), None)


def last_applied_rulings(runs: Sequence[KeptRun]) -> pl.DataFrame | None:
    """The newest readable applied rulings, even if their run is otherwise damaged."""
    for run in reversed(runs):
        with suppress(InputError, OSError):
            return run.applied_rulings()
    return None


def find_run(which: str | None, out: Path) -> KeptRun:
    """Find a run by number or by folder. For an output folder, or None, give its latest run."""
    if which is not None and not which.isdecimal():
        if (Path(which) / MANIFEST).is_file():
            return KeptRun(Path(which).resolve())
        return find_run(None, Path(which))
    runs = kept_runs(out)
    if not runs:
        raise InputError.of("history.no_runs", Place(str(out)))
    for run in reversed(runs):
        if which is None or run.number == int(which):
            return run
    first, last = runs[0].number, runs[-1].number
    raise InputError.of("history.no_such_run", Place(str(out)), value=which, first=first, last=last)


def run_name(number: int) -> str:
    """The name of a run's folder."""
    return f"{number:06d}"


def read_stored(path: Path, model: type[Model]) -> Model:
    """Read a JSON file that has a format version. Raises `InputError` if that is too new."""
    try:
        return parse_stored(path.read_bytes(), path, model)
    except OSError:
        raise _altered(path) from None


def parse_stored(text: bytes, path: Path, model: type[Model]) -> Model:
    """Like `read_stored`, for bytes that are already in memory."""
    try:
        content = json.loads(text)
        if (stamped := int(content["format"])) <= FORMAT_VERSION:
            return model.model_validate(content)
    except (ValueError, KeyError, TypeError):
        raise _altered(path) from None
    place = Place(str(path))
    raise InputError.of("history.newer_format", place, value=stamped, known=FORMAT_VERSION)
