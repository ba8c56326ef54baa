"""Stores tables as Parquet files named by their SHA-256, so that any change is detected.

Also computes the cache keys for reusing earlier work: digests of input files, settings and code.
"""

import hashlib
import io
import json
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from threading import Lock
from typing import Any, Literal

import polars as pl

from .safe_writes import rename_with_retries, write_durably

# Raw text and ledgers are evidence and are kept for good. The cache can be made again from them.
StoreFolder = Literal["raw", "ledger", "cache"]
# How many batches are processed in parallel. polars has its own threads, so more only cost memory.
BATCHES_AT_ONCE = 2

# File names use only this many of the 64 hex digits, as Windows limits a path to 259 characters.
_DIGITS_IN_A_NAME = 24
_LIBRARIES = ("duckdb", "numpy", "polars", "python-calamine", "tzdata", "xlrd")


class Store:
    """A folder of tables. New files stay in `staging` until `commit`, so a failed run adds none."""

    def __init__(self, root: Path, staging: Path) -> None:
        # DuckDB and polars would give a meaning of their own to a leading "~" or "name:".
        self.root = root.absolute()
        self.staging = staging.absolute()
        self._staged: set[tuple[StoreFolder, str]] = set()
        self._verified: set[tuple[Path, int, int]] = set()
        self._lock = Lock()

    def fork(self) -> "Store":
        """A store with the same tables.

        Tables added to the fork are not committed by this store.
        """
        other = Store(self.root, self.staging)
        other._staged, other._verified = set(self._staged), self._verified
        return other

    def put(self, folder: StoreFolder, frame: pl.DataFrame) -> str:
        """Store a table and return its name."""
        buffer = io.BytesIO()
        # Only the ledger is read a row at a time. Columns that are in one piece are quicker to use.
        group = None if folder == "ledger" else max(frame.height, 1)
        frame.write_parquet(
            buffer, compression="zstd", compression_level=1, statistics=False, row_group_size=group
        )
        digest = hashlib.sha256(buffer.getbuffer()).hexdigest()
        with self._lock:
            if not self.holds(folder, digest):
                write_durably(_path_in(self.staging, folder, digest), buffer.getvalue())
                self._staged.add((folder, digest))
        return digest

    def path(self, folder: StoreFolder, digest: str) -> Path:
        """The path of a table, in `staging` if it is not committed yet."""
        if (folder, digest) in self._staged:
            return _path_in(self.staging, folder, digest)
        return self._kept_path(folder, digest)

    def scan(self, folder: StoreFolder, digest: str) -> pl.LazyFrame:
        return scan_files([self.path(folder, digest)])

    def get(self, folder: StoreFolder, digest: str) -> pl.DataFrame:
        return self.scan(folder, digest).collect(engine="in-memory")

    def holds(self, folder: StoreFolder, digest: str) -> bool:
        """Whether a table exists, unaltered.

        It is rehashed only if its size or mtime has changed.
        """
        path = self.path(folder, digest)
        if not path.is_file():
            return False
        status = path.stat()
        state = (path, status.st_size, status.st_mtime_ns)
        if state not in self._verified and file_digest(path) == digest:
            self._verified.add(state)
        return state in self._verified

    def commit(self) -> None:
        """Move the new files from `staging` to `root`."""
        for folder, digest in sorted(self._staged):
            target = self._kept_path(folder, digest)
            target.parent.mkdir(parents=True, exist_ok=True)
            rename_with_retries(self.path(folder, digest), target)
        self._staged.clear()

    def _kept_path(self, folder: StoreFolder, digest: str) -> Path:
        """The path of a committed table. Formats 1 and 2 named a file by its whole SHA-256."""
        whole = self.root / folder / f"{digest}.parquet"
        return whole if whole.exists() else _path_in(self.root, folder, digest)


def scan_files(paths: Sequence[Path]) -> pl.LazyFrame:
    """Parquet files as one table, whatever characters their paths hold."""
    return pl.scan_parquet(list(paths), glob=False, hive_partitioning=False)


def file_digest(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def settings_digest(*settings: Any) -> str:
    """The SHA-256 of plain values, to tell whether earlier work was done with the same ones."""
    return hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode()).hexdigest()


@cache
def code_fingerprint(folders: tuple[str, ...] = ("schemas", "ingest", "sql")) -> str:
    """A digest of these folders' code and of library versions, to invalidate cached results."""
    package = Path(__file__).parent.parent
    paths = sorted(path for folder in folders for path in (package / folder).rglob("*"))
    code = [file_digest(path) for path in paths if path.suffix in (".py", ".sql", ".toml")]
    return settings_digest(code, [version(name) for name in _LIBRARIES])


def _path_in(root: Path, folder: StoreFolder, digest: str) -> Path:
    return root / folder / f"{digest[:_DIGITS_IN_A_NAME]}.parquet"
