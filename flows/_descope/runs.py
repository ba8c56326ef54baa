"""The kept runs in an output folder. Reading them takes no lock, as they never change."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from ndescope.ingest._store import Store, file_digest
from ndescope.schemas import InputError, Problem
from ndescope.schemas._errors import quote
from ndescope.schemas._manifest import FORMAT_VERSION, Manifest
from ndescope.schemas._study import StudyFile, load_study

RUNS, WAREHOUSE = "runs", "warehouse"
MANIFEST, SEAL, STUDY = "manifest.json", "manifest.sha256", "study.toml"


@dataclass(frozen=True)
class KeptRun:
    """One folder under `runs/`."""

    folder: Path

    @property
    def number(self) -> int:
        return int(self.folder.name)

    @property
    def out(self) -> Path:
        return self.folder.parent.parent

    @cached_property
    def store(self) -> Store:
        """The shelves, for reading only."""
        return Store(self.out / WAREHOUSE, self.out / WAREHOUSE)

    @cached_property
    def manifest(self) -> Manifest:
        path = self.folder / MANIFEST
        try:
            content = json.loads(path.read_bytes())
            refuse_newer_format(content["format"], path)
            return Manifest.model_validate(content)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            problem = Problem("is missing or damaged.", "Restore it from a backup.", str(path))
            raise InputError(problem) from None

    @property
    def seal(self) -> str | None:
        """The SHA-256 of the manifest, which vouches for everything else."""
        path = self.folder / MANIFEST
        return file_digest(path) if path.is_file() else None

    @cached_property
    def study_file(self) -> StudyFile:
        return load_study(self.folder / STUDY)

    def ledger_paths(self) -> list[Path]:
        """The ledger's parts. Raises `InputError` if one is not as the run left it."""
        for part in self.manifest.ledger:
            if not self.store.holds("ledger", part):
                path = str(self.store.path("ledger", part))
                raise InputError(
                    Problem("is missing or altered.", "Restore it from a backup.", path)
                )
        return [self.store.path("ledger", part) for part in self.manifest.ledger]

    def result(self) -> dict[str, Any]:
        return dict(json.loads((self.folder / "result.json").read_bytes()))

    def table(self, name: str) -> pl.DataFrame:
        """`rejections` or `vanished`."""
        return pl.read_parquet((self.folder / f"{name}.parquet").read_bytes())

    def is_comparable(self) -> bool:
        """Whether all that the next run reads of it is there, unaltered."""
        try:
            manifest = self.manifest
            needed = ("result.json", "rejections.parquet", "vanished.parquet")
            self.ledger_paths()
            return all(file_digest(self.folder / name) == manifest.files[name] for name in needed)
        except (InputError, OSError, KeyError):
            return False


def kept_runs(out: Path) -> list[KeptRun]:
    """The runs in an output folder, oldest first."""
    folders = (out / RUNS).iterdir() if (out / RUNS).is_dir() else ()
    runs = [KeptRun(f) for f in folders if f.is_dir() and f.name.isascii() and f.name.isdigit()]
    return sorted(runs, key=lambda run: run.number)


def find_run(which: str | None, out: Path) -> KeptRun:
    """A run of `out` by its number, a run by its folder, or an output folder's last run."""
    if which is not None and not which.isdecimal():
        if (Path(which) / MANIFEST).is_file():
            return KeptRun(Path(which).resolve())
        return find_run(None, Path(which))
    runs = kept_runs(out)
    if not runs:
        remedy = "Give --out the folder that `ndescope run` wrote to."
        raise InputError(Problem("holds no runs.", remedy, str(out)))
    for run in reversed(runs):
        if which is None or run.number == int(which):
            return run
    remedy = f"Its runs are numbered {runs[0].number} to {runs[-1].number}; see history.html."
    raise InputError(Problem(f"has no run {quote(which)}.", remedy, str(out)))


def refuse_newer_format(stamped: int, path: Path) -> None:
    """What a later release stored is left alone."""
    if stamped > FORMAT_VERSION:
        what = f"is in format {stamped}, and this ndescope knows formats up to {FORMAT_VERSION}."
        raise InputError(Problem(what, "Upgrade ndescope, or use another folder.", str(path)))
