"""Parquet files named by the SHA-256 of their content, so that any change to one shows."""

import hashlib
import io
import json
import os
from collections.abc import Sequence
from pathlib import Path
from threading import Lock
from typing import Any, Literal

import polars as pl

from .renaming import rename_patiently

# Raw text and ledgers are evidence and are kept for good. The cache can be made again from them.
Shelf = Literal["raw", "ledger", "cache"]
# Batches worked on side by side. polars has threads of its own; more would only cost memory.
BATCHES_AT_ONCE = 2


class Store:
    """New files wait in `staging` until `commit`, so a run that fails leaves `root` as it was."""

    def __init__(self, root: Path, staging: Path) -> None:
        # DuckDB and polars would give a meaning of their own to a leading "~" or "name:".
        self.root = root.absolute()
        self.staging = staging.absolute()
        self._staged: set[tuple[Shelf, str]] = set()
        self._found_whole: set[tuple[Path, int, int]] = set()
        self._lock = Lock()

    def put(self, shelf: Shelf, frame: pl.DataFrame) -> str:
        """Store a table and return its name."""
        buffer = io.BytesIO()
        # Only the ledger is read a row at a time. Columns that are in one piece are quicker to use.
        group = None if shelf == "ledger" else max(frame.height, 1)
        frame.write_parquet(
            buffer, compression="zstd", compression_level=1, statistics=False, row_group_size=group
        )
        digest = hashlib.sha256(buffer.getbuffer()).hexdigest()
        with self._lock:
            if not self.holds(shelf, digest):
                write_durably(_place(self.staging, shelf, digest), buffer.getvalue())
                self._staged.add((shelf, digest))
        return digest

    def path(self, shelf: Shelf, digest: str) -> Path:
        """Where a table is now."""
        return _place(self.staging if (shelf, digest) in self._staged else self.root, shelf, digest)

    def scan(self, shelf: Shelf, digest: str) -> pl.LazyFrame:
        """A table, unread as yet."""
        return scan_files([self.path(shelf, digest)])

    def get(self, shelf: Shelf, digest: str) -> pl.DataFrame:
        """A table."""
        return self.scan(shelf, digest).collect(engine="in-memory")

    def holds(self, shelf: Shelf, digest: str) -> bool:
        """Whether a table is there, unaltered. It is hashed again only after a write."""
        path = self.path(shelf, digest)
        if not path.is_file():
            return False
        status = path.stat()
        state = (path, status.st_size, status.st_mtime_ns)
        if state not in self._found_whole and file_digest(path) == digest:
            self._found_whole.add(state)
        return state in self._found_whole

    def commit(self) -> None:
        """Move the new files to their shelves."""
        for shelf, digest in sorted(self._staged):
            target = _place(self.root, shelf, digest)
            target.parent.mkdir(parents=True, exist_ok=True)
            rename_patiently(self.path(shelf, digest), target)
        self._staged.clear()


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


def write_durably(path: Path, content: bytes) -> None:
    """Write a file through to the disk, so that a rename after it survives a power cut."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _place(folder: Path, shelf: Shelf, digest: str) -> Path:
    return folder / shelf / f"{digest}.parquet"
