"""Writes files durably, and retries a rename while another program has the file open."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..schemas.findings import Finding, Place

# The waits between tries. On Windows, a virus scanner or indexer briefly locks a new file and its
# folder.
WAITS_SECONDS: tuple[float, ...] = (0.1, 0.2, 0.5, 1, 2, 4, 8, 15)
# A file that a person has open, as in Excel, will not be free soon.
TRIES_ON_AN_OPEN_FILE = 4


class DiskFullError(OSError):
    """A disk or a quota is full. `filename` is what could not be written."""

    def __str__(self) -> str:
        return str(Finding.error("history.disk_full", Place(self.filename), cause=self.strerror))


@contextmanager
def naming_a_full_disk(path: Path) -> Iterator[None]:
    """Turn a disk-full error into `DiskFullError`, naming `path` if the OS names no file."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        where = Path(error.filename if isinstance(error.filename, str | Path) else path)
        raise DiskFullError(error.errno, error.strerror, str(where.absolute())) from None


def longest_path() -> int:
    """The most characters that a path may have on this machine."""
    if sys.platform != "win32":
        return os.pathconf("/", "PC_PATH_MAX") - 1
    import winreg

    key = r"SYSTEM\CurrentControlSet\Control\FileSystem"
    with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, key) as settings:
        if winreg.QueryValueEx(settings, "LongPathsEnabled")[0]:
            return 32_000
    return 259


def write_durably(path: Path, content: bytes) -> None:
    """Write a file through to the disk, so that a rename after it survives a power cut."""
    with naming_a_full_disk(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())


def rename_with_retries(path: Path, target: Path, *, tries: int | None = None) -> None:
    """Rename a file or folder over `target`. Raises `PermissionError` if every retry fails."""
    for wait in WAITS_SECONDS[:tries]:
        with suppress(PermissionError):
            path.replace(target)
            return
        time.sleep(wait)
    path.replace(target)
