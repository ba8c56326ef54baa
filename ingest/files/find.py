"""Lists the files that a source's path, glob or folder matches, and applies `skip` patterns."""

import fnmatch
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ...schemas.findings import Place

# Why a file is in the listing. Only the first two kinds are ever read as records.
Origin = Literal[
    "named",  # The path is this very file.
    "found",  # It is in the path's folder, or matches its glob.
    "hidden",  # So is this, but its name or its folder's starts with a point.
    "backup",  # So is this, but it is named as a backup of a file beside it.
    "beside",  # It matches the glob in all but its ending, or is in a folder that matches.
]

SQLITE_START = b"SQLite format 3\0"

_HOUSEKEEPING = re.compile(
    r"~\$.*|\.~lock\..*|\._.*|\.DS_Store|__MACOSX|(?:eh)?Thumbs\.db|desktop\.ini|\.directory"
    r"|\$RECYCLE\.BIN|System Volume Information|\.Trash.*|\.Spotlight-V100|\.fseventsd"
    r"|[.~]snapshot"
    r"|.*Zone\.Identifier|\.git.*|\.hg|\.svn|\.venv|\.idea|\.vscode|\.ipynb_checkpoints|__pycache__"
    r"|_SUCCESS|_(?:common_)?metadata|_(?:started|committed)_\d+|\..*\.(?:crc|draft|sw[op])",
    re.IGNORECASE,
)
_SQLITE_LOG = re.compile(r"(.+)-(?:wal|shm|journal)")
_BACKUP = re.compile(r"(.+?)(?:~|\.(?:bak\d*|backup|old|orig|tmp|part|crdownload|xlk))+")
# Spark and pyarrow write one table as a folder of such a name.
_DATA_SET = re.compile(r".+\.(?:parquet|pq|csv|json)", re.IGNORECASE)


@dataclass
class Listing:
    """The files that a path matches, each with its `Origin`, without lock files and the like.

    `unlisted` gives the reason for each folder that could not be listed. `pruned` holds the folders
    that the caller chose not to enter.
    """

    files: dict[Path, Origin] = field(default_factory=dict)
    unlisted: dict[Path, str] = field(default_factory=dict)
    pruned: list[Path] = field(default_factory=list)


def find_files(root: Path, pattern: str) -> list[Path]:
    """The files matching `pattern` that may be read as records. Their content is not checked."""
    found = list_files(root, pattern).files
    return [path for path, origin in found.items() if origin in ("named", "found")]


def list_files(
    root: Path, pattern: str, prunes: Callable[[Path], bool] = lambda _: False
) -> Listing:
    """The files matching `pattern`, sorted. Letter case is ignored, as on Windows.

    A folder is searched recursively, except for subfolders for which `prunes` returns true.
    """
    written = Path(pattern.replace("\\", "/"))
    if written.parts[:1] == ("~",):
        written = written.expanduser()
    start = Path(written.anchor) if written.anchor else root
    parts = written.parts[1:] if written.anchor else written.parts
    search = _Search(prunes)
    if os.path.lexists(root / written):
        search.take(root / written, "named")
    else:
        search.match(start, parts, "named")
    search.listing.files = dict(sorted(search.without_second_paths()))
    return search.listing


def first_bytes(path: Path, size: int) -> bytes:
    """The start of a file, or b"" if it cannot be read. The full read reports that error."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(size)
    return b""


def is_sqlite(path: Path) -> bool:
    """Whether the file's content is a SQLite database, whatever its name."""
    return first_bytes(path, len(SQLITE_START)) == SQLITE_START


def is_housekeeping(name: str) -> bool:
    """Whether this is a lock file, or something else that a system or a tool left."""
    return _HOUSEKEEPING.fullmatch(name) is not None


def origins_of(paths: Sequence[str]) -> dict[str, Origin]:
    """The paths that are hidden, or are named as backups of other paths in the list."""
    found: dict[str, Origin] = {p: "hidden" for p in paths if p.startswith(".") or "/." in p}
    copies = {path: copy[1] for path in paths if (copy := _BACKUP.fullmatch(_folded(path)))}
    others = [_folded(path) for path in paths if copies and path not in copies]
    originals = {*others, *map(_stem, others)}
    return found | {path: "backup" for path, original in copies.items() if original in originals}


class SkipList:
    """Matches a source's `skip` patterns. Each is a name or a partial path, like "old/*.csv"."""

    def __init__(self, patterns: Iterable[str]) -> None:
        either = "|".join(map(self._as_regex, patterns))
        self._regex = re.compile(rf"(?:^|/)(?:{either})\Z", re.DOTALL) if either else None

    def names(self, within: str, name: str) -> bool:
        """Whether a pattern matches `name` (a path relative to `within`) or a folder in it."""
        if self._regex is None:
            return False
        path = _folded(within)
        steps = (step.strip() for step in _folded(name).split("/"))
        return any(self._regex.search(path := f"{path}/{step}") for step in steps)

    @staticmethod
    def _as_regex(pattern: str) -> str:
        text = _folded(pattern).strip().replace("\\", "/").removeprefix("./").strip("/")
        wildcards = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
        pieces = re.split(r"(\*\*/|\*\*|\*|\?)", text)
        regex = "".join(wildcards.get(piece) or re.escape(piece) for piece in pieces)
        # Messages name a sheet as "log.xlsx [March]", so it may be written that way.
        if (place := Place.in_table(text)).sheet:
            return f"{regex}|{SkipList._as_regex(f'{place.file}/{place.sheet}')}"
        return regex


class _Search:
    def __init__(self, prunes: Callable[[Path], bool]) -> None:
        self.listing, self._prunes = Listing(), prunes
        self._linked: set[Path] = set()

    def match(self, path: Path, parts: Sequence[str], origin: Origin) -> None:
        if not parts:
            self.take(path, origin)
        elif parts[0] == "**":
            if not parts[1:] and path.is_dir():
                self.take(path, origin)
                return
            self.match(path, parts[1:], _below(origin))
            for entry, its_origin in self._entries(path, _below(origin)):
                if entry.is_dir() and self._may_enter(Path(entry)):
                    self.match(Path(entry), parts, its_origin)
        elif not _has_wildcard(parts[0]) and (path / parts[0]).exists():
            self.match(path / parts[0], parts[1:], origin)
        else:
            self._match_entries(path, parts, origin)

    def take(self, path: Path, origin: Origin) -> None:
        """Add a file, or all that is in a folder."""
        if not path.is_dir():
            self.listing.files[path] = origin
            return
        for entry, its_origin in self._entries(path, _below(origin)):
            if not entry.is_dir():
                self.listing.files[Path(entry)] = its_origin
            elif self._may_enter(Path(entry)):
                self.take(Path(entry), its_origin)

    def without_second_paths(self) -> Iterator[tuple[Path, Origin]]:
        """The files without duplicates through symlinks, such as `latest` linked to `2024`."""
        files = self.listing.files

        def rank(path: Path) -> tuple[bool, bool, Path]:
            is_linked = not self._linked.isdisjoint([path, *path.parents])
            return files[path] not in ("named", "found"), is_linked, path

        if not self._linked:
            return iter(files.items())
        best = {os.path.realpath(path): path for path in sorted(files, key=rank, reverse=True)}
        return ((path, files[path]) for path in best.values())

    def _match_entries(self, folder: Path, parts: Sequence[str], origin: Origin) -> None:
        pattern, is_last = _folded(parts[0]), not parts[1:]
        is_glob = _has_wildcard(pattern) or "[" in pattern
        origin = _below(origin) if is_glob else origin
        entries = self._entries(folder, origin)
        matched = {e.name for e, _ in entries if fnmatch.fnmatchcase(_folded(e.name), pattern)}
        stems = {_stem(_folded(name)) for name in matched}
        for entry, its_origin in entries:
            path, name = Path(entry), _folded(entry.name)
            if entry.name not in matched:
                # A twin (x.xlsx beside x.csv) is the same export in another format.
                is_near = fnmatch.fnmatchcase(name, _stem(pattern) + "*")
                is_twin = _stem(name) in stems or _stem(_stem(name)) in stems
                if is_glob and is_last and is_near and not is_twin and entry.is_file():
                    self.listing.files.setdefault(path, "beside")
            elif not entry.is_dir() or self._may_enter(path):
                # `exports/*` must not read a subfolder, unless that folder is a single table.
                is_swept = is_glob and is_last and entry.is_dir() and not _DATA_SET.fullmatch(name)
                is_asked_for = its_origin == "hidden" and pattern.startswith(".")
                own = origin if is_asked_for else its_origin
                self.match(path, parts[1:], "beside" if is_swept else own)

    def _entries(self, folder: Path, origin: Origin) -> list[tuple[os.DirEntry[str], Origin]]:
        """List a folder. A `DirEntry`, unlike a path, needs no system call for `is_dir`."""
        try:
            entries = [each for each in os.scandir(folder) if not is_housekeeping(each.name)]
        except (NotADirectoryError, FileNotFoundError):
            return []
        except OSError as error:
            if origin != "beside":
                self.listing.unlisted[folder] = str(error.strerror)
            return []
        origins = origins_of([each.name for each in entries])
        found: list[tuple[os.DirEntry[str], Origin]] = []
        for entry in entries:
            if entry.is_symlink():
                self._linked.add(Path(entry))
            if (log := _SQLITE_LOG.fullmatch(entry.name)) and is_sqlite(folder / log[1]):
                continue
            found.append((entry, origins.get(entry.name, origin) if origin == "found" else origin))
        return found

    def _may_enter(self, folder: Path) -> bool:
        if self._prunes(folder):
            self.listing.pruned.append(folder)
            return False
        # A symlink to an ancestor folder would cause an endless loop.
        return folder not in self._linked or not any(
            above.resolve().is_relative_to(folder.resolve()) for above in folder.parents
        )


def _below(origin: Origin) -> Origin:
    return "found" if origin == "named" else origin


def _has_wildcard(name: str) -> bool:
    return "*" in name or "?" in name


def _stem(name: str) -> str:
    return name.rpartition(".")[0] or name


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).lower()
