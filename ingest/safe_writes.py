"""Writes and renames that survive a power cut, and another program's hold on the file."""

import os
import time
from contextlib import suppress
from pathlib import Path

# On Windows, a virus scanner or an indexer holds a new file for a moment, and its folder with it.
WAITS_SECONDS: tuple[float, ...] = (0.1, 0.2, 0.5, 1, 2, 4, 8, 15)
# A file that a person has open, as in Excel, will not be free soon.
TRIES_ON_AN_OPEN_FILE = 4


def write_durably(path: Path, content: bytes) -> None:
    """Write a file through to the disk, so that a rename after it survives a power cut."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def rename_with_retries(path: Path, target: Path, *, tries: int | None = None) -> None:
    """Rename a file or folder over `target`. Raises `PermissionError` once it has waited enough."""
    for wait in WAITS_SECONDS[:tries]:
        with suppress(PermissionError):
            path.replace(target)
            return
        time.sleep(wait)
    path.replace(target)
