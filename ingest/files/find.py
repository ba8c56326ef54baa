"""Finds the files that a path, a glob or a folder stands for."""

import fnmatch
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

_COMPRESSED = r"(\.gz|\.bz2|\.xz)?"
_TABLE_NAME = re.compile(
    rf"\.(csv|tsv|tab|psv|txt|dat|xls[xmb]?|ods|parquet|pq|json|jsonl|ndjson|zip|gz){_COMPRESSED}$",
    re.IGNORECASE,
)
_HOUSEKEEPING = re.compile(r"~\$.*|\..*|__MACOSX|Thumbs\.db|desktop\.ini|_SUCCESS", re.IGNORECASE)


def find_files(root: Path, pattern: str) -> list[Path]:
    """The files at `pattern`, sorted. Letter case is ignored, as on Windows.

    A folder stands for the tables in it and in the folders below it.
    """
    written = Path(pattern.replace("\\", "/"))
    if written.parts[:1] == ("~",):
        written = written.expanduser()
    start = Path(written.anchor) if written.anchor else root
    parts = written.parts[1:] if written.anchor else written.parts
    # `exports/*.csv` must not sweep up a folder, unless it is named like a Parquet data set.
    is_glob = bool(parts) and any(mark in parts[-1] for mark in "*?[")
    globbed = is_glob and not (root / written).exists()
    found: set[Path] = set()
    for match in _matches(start, parts):
        if match.is_file():
            found.add(match)
        elif match.is_dir() and (not globbed or parts[-1] == "**" or is_table_name(match.name)):
            found.update(file for file in _files_below(match) if is_table_name(file.name))
    return sorted(found)


def other_files(folder: Path) -> list[Path]:
    """The files in a folder, and below it, whose names say that they are no tables."""
    return sorted(file for file in _files_below(folder) if not is_table_name(file.name))


def is_housekeeping(name: str) -> bool:
    """Whether this is a lock file, a hidden file or something the operating system left."""
    return _HOUSEKEEPING.fullmatch(name) is not None


def is_table_name(name: str) -> bool:
    """Whether the name ends as tables' names do."""
    return _TABLE_NAME.search(name) is not None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).lower()


def _matches(folder: Path, parts: Sequence[str]) -> Iterator[Path]:
    if not parts:
        yield folder
    elif parts[0] == "**":
        for below in _folders_below(folder):
            yield from _matches(below, parts[1:])
    elif not any(mark in parts[0] for mark in "*?") and (folder / parts[0]).exists():
        yield from _matches(folder / parts[0], parts[1:])
    else:
        for entry in _entries(folder):
            if fnmatch.fnmatchcase(_folded(entry.name), _folded(parts[0])):
                yield from _matches(Path(entry), parts[1:])


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    """Unlike paths, these know whether they are folders, which saves a system call for each."""
    entries = os.scandir(folder) if folder.is_dir() else ()
    return [entry for entry in entries if not is_housekeeping(entry.name)]


def _files_below(folder: Path) -> Iterator[Path]:
    return (Path(e) for below in _folders_below(folder) for e in _entries(below) if e.is_file())


def _folders_below(folder: Path) -> Iterator[Path]:
    yield folder
    for below in (Path(entry) for entry in _entries(folder) if entry.is_dir()):
        # A link to a folder above would lead round in a circle.
        if not (below.is_symlink() and folder.resolve().is_relative_to(below.resolve())):
            yield from _folders_below(below)
