"""Stores the raw text of a source's files. A file that has not changed is not parsed again.

A large table is stored as several Parquet part files, and many small tables share one.
"""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ...schemas.findings import Edit, Finding, InputError, Key, Place, within_table
from ...schemas.manifest import StoredInput, StoredTable
from ...schemas.reading import MemberAccount, Status
from ...schemas.study.read_options import ReadOptions
from ...schemas.study.study_file import StudyFile
from ..shaping.source_names import SourceNames
from ..store import Store, code_fingerprint, file_digest, settings_digest
from .find import Origin, SkipList, list_files
from .input_file import Hints, skip_edit
from .members import is_document
from .read import FileAccount, read_tables
from .study_account import is_settings_file, other_tables
from .table import TextTable

_CELLS_IN_A_PART = 3_000_000
_MAX_CELLS_OF_A_SMALL_TABLE = 20_000
_CELLS_IN_A_SHARED_PART = 400_000
_MIN_TABLES_TO_SHARE = 8
# Limits on the number and size of the files that are checked because they nearly match a glob.
_MAX_FILES_BESIDE, _LARGEST_BESIDE = 30, 20 * 2**20


@dataclass
class PendingTable:
    """A table that has been read. A small one keeps its `rows` here until they are stored."""

    table: StoredTable
    rows: pl.DataFrame | None = None


class LoadedFile(NamedTuple):
    """A file that has been read. Its `tables` go into `stored` once they are stored."""

    stored: StoredInput
    tables: Sequence[PendingTable]


class SourceFiles:
    """Finds and reads the files of one source, or of one of its lookups."""

    def __init__(self, study_file: StudyFile, index: int, lookup: int | None = None) -> None:
        self._study_file, self._index, self._lookup = study_file, index, lookup
        source, names = study_file.study.sources[index], SourceNames(study_file, index)
        table = source if lookup is None else source.lookups[lookup]
        self.pattern = str(table.path).replace("\\", "/")
        self._options = ReadOptions(**table.model_dump(include=set(ReadOptions.model_fields)))
        self._keys = [] if lookup is None else list(source.lookups[lookup].on.values())
        self._expected = sorted({*names.in_files, *self._keys})
        self._hints = names.hints
        if lookup is not None:
            kept = ("ignored", "codes", "rejection_codes", "results", "indications", "fields")
            self._hints = Hints(**{name: getattr(names.hints, name) for name in kept})
        self._patterns, self._skip = table.skip, SkipList(table.skip)
        self._other_tables = other_tables(study_file, index, lookup)
        self._other_files = PathSet(self._other_tables)
        self._root = os.path.abspath(study_file.path.parent)  # noqa: PTH100
        # `skip` looks only below the folder that the path starts with.
        steps = takewhile(lambda step: not {*step} & {*"*?"}, self.pattern.split("/"))
        top = Path(self._root, "/".join(steps)).expanduser()
        self._top = os.path.normpath(top if top.is_dir() else top.parent)
        self._read_with = cache(self._settings_digest)

    def find(
        self, is_output: Callable[[Path], bool]
    ) -> tuple[dict[Path, Origin], list[StoredInput]]:
        """The files to open, and ready-made inputs for the files and folders that are skipped.

        A run's output and the study's own files are in neither.
        """
        root = self._study_file.path.parent
        listing = list_files(root, self.pattern, lambda f: is_output(f) or self._is_skipped(f))
        for folder, reason in listing.unlisted.items():
            if not self._is_skipped(folder):
                name = self._name(folder)
                raise InputError.of("files.cannot_list", Place(name), reason=reason, name=name)
        settled = [self._unopened(f, "skipped") for f in listing.pruned if not is_output(f)]
        found, beside = dict[Path, Origin](), 0
        for path, origin in listing.files.items():
            if is_output(path) or (origin != "named" and is_settings_file(path)):
                continue
            is_other = path in self._other_files and self._other_tables.get(path.resolve()) is None
            if is_other or self._is_skipped(path):
                status: Status = "other_table" if is_other else "skipped"
                settled += [self._unopened(path, status)] if origin != "beside" else []
            elif origin != "beside":
                found[path] = origin
            elif beside < _MAX_FILES_BESIDE and self._lookup is None and _is_small_table(path):
                found[path], beside = origin, beside + 1
        if {"named", "found"}.isdisjoint(found.values()):
            raise self._no_files({member.status for each in settled for member in each.members})
        return found, settled

    def load(
        self, path: Path, origin: Origin, store: Store, earlier: "EarlierInputs"
    ) -> LoadedFile:
        """One file's raw text: from `earlier` if it is there already, or else by reading it."""
        try:
            return self._load(path, origin, store, earlier)
        except InputError:
            if origin != "beside":
                raise
            return LoadedFile(self._unopened(path, "skipped"), [])

    def _load(
        self, path: Path, origin: Origin, store: Store, earlier: "EarlierInputs"
    ) -> LoadedFile:
        name = self._name(path)
        owner: dict[str, Any] = {"source": self._index, "lookup": self._lookup}
        sheets = self._other_tables.get(path.resolve()) if path in self._other_files else None
        hints = replace(self._hints, other_sheets=sheets) if sheets else self._hints
        read_with = self._read_with(hints, origin)
        if origin != "named" and not path.is_file():
            broken = Finding.concern("files.unread.link", Place(name), name=name)
            return LoadedFile(self._unopened(path, "unread", broken.fixed_by(skip_edit(name))), [])
        with _unreadable_as_input_error(name):
            before = _size_and_time(path)
            sha256 = file_digest(path) if earlier.has(name) else ""
            if old := earlier.reusable(name, sha256, read_with):
                return LoadedFile(old.model_copy(update=owner), [*map(PendingTable, old.tables)])
        account = FileAccount(origin, self._skip, self._keys)
        found = read_tables(
            path, self._options, expected=self._expected, name=name, hints=hints, account=account
        )
        with within_table(table_key(self._index, self._lookup)):
            tables = [_start_storing(table, store) for table in found]
        with _unreadable_as_input_error(name):
            # Avoid hashing a folder of scans: each file's first bytes show that it has no table.
            if tables or not account.is_document:
                sha256 = sha256 or file_digest(path)
            if tables and _size_and_time(path) != before:
                raise InputError.of("files.changed_while_read", Place(name))
        about: dict[str, Any] = {"members": account.members, "findings": account.findings}
        stored = StoredInput(
            name=name, sha256=sha256, read_with=read_with, tables=(), **owner, **about
        )
        return LoadedFile(stored, tables)

    def _unopened(self, path: Path, status: Status, *findings: Finding) -> StoredInput:
        return StoredInput(
            source=self._index,
            lookup=self._lookup,
            name=self._name(path),
            sha256="",
            read_with="",
            tables=(),
            members=(MemberAccount(status=status),),
            findings=findings,
        )

    def _is_skipped(self, path: Path) -> bool:
        if not self._patterns:
            return False
        below = os.path.relpath(path, self._top).replace(os.sep, "/")
        return self._skip.names(self._name(Path(self._top)), below)

    def _no_files(self, statuses: Collection[Status]) -> InputError:
        key = table_key(self._index, self._lookup)
        code = "files.matches_only_lookup" if "other_table" in statuses else "files.no_match"
        code, name = ("files.all_skipped", "skip") if "skipped" in statuses else (code, "path")
        folder, place = self._study_file.path.resolve().parent, self._study_file.place(*key, name)
        none = Finding.error(code, place, value=self.pattern, folder=folder)
        return InputError(none.fixed_by(Edit("set", (*key, name))))

    def _settings_digest(self, hints: Hints, origin: Origin) -> str:
        sets = {k: sorted(v) if isinstance(v, frozenset) else v for k, v in vars(hints).items()}
        settings = (self._options.model_dump(), self._expected, self._keys, self._patterns)
        return settings_digest(code_fingerprint(), settings, sets, origin)

    def _name(self, path: Path) -> str:
        try:
            return os.path.relpath(path, self._root).replace(os.sep, "/")
        except ValueError:  # On another Windows drive.
            return path.as_posix()


def table_key(source: int, lookup: int | None) -> Key:
    """The key path of a source, or of one of its lookups, in the study file."""
    return ("sources", source) if lookup is None else ("sources", source, "lookups", lookup)


@contextmanager
def _unreadable_as_input_error(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError.of("files.unreadable", Place(name), reason=error.strerror) from None


def _is_small_table(path: Path) -> bool:
    """Whether a file that nearly matches the glob is small, and is not a PDF or the like."""
    return path.is_file() and path.stat().st_size <= _LARGEST_BESIDE and not is_document(path)


def _size_and_time(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


class EarlierInputs:
    """The last run's inputs, which can be reused if their part files are still intact."""

    def __init__(self, inputs: Sequence[StoredInput], store: Store) -> None:
        self._inputs = {(old.name, old.sha256, old.read_with): old for old in inputs}
        self._hashed = {old.name for old in inputs if old.sha256}
        self._is_stored = cache(partial(store.holds, "raw"))

    def has(self, name: str) -> bool:
        return name in self._hashed

    def reusable(self, name: str, sha256: str, read_with: str) -> StoredInput | None:
        old = self._inputs.get((name, sha256, read_with)) if sha256 else None
        parts = (part for table in old.tables for part in table.parts) if old else ()
        return old if all(map(self._is_stored, parts)) else None


class PathSet:
    """A set of files and folders. A path is `in` it if it is one of them, or inside one."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths = {path.resolve() for path in paths}
        self._names = {path.name.lower() for path in self._paths}
        self._holds = cache(self._resolves_within)

    def __contains__(self, path: Path) -> bool:
        if not self._paths:
            return False
        # Resolving a path is slow, and thousands of files may share one folder.
        may_be_one = path.name.lower() in self._names or path.is_symlink()
        return self._holds(path if may_be_one else path.parent)

    def _resolves_within(self, path: Path) -> bool:
        resolved = path.resolve()
        return not self._paths.isdisjoint([resolved, *resolved.parents])


def store_files(files: Iterable[LoadedFile], store: Store) -> list[StoredInput]:
    """Store all the files' tables, and return the files as stored inputs."""
    loaded: list[LoadedFile] = []
    waiting: list[PendingTable] = []
    for count, each in enumerate(files, start=1):
        loaded.append(each)
        waiting += each.tables
        cells = (t.rows.height * len(t.table.columns) for t in waiting if t.rows is not None)
        # Summing after every file would take time that grows with the square of their number.
        if count % 50 == 0 and sum(cells) >= _CELLS_IN_A_SHARED_PART:
            _store_small_tables(waiting, store)
            waiting = []
    _store_small_tables(waiting, store)
    return [
        each.stored.model_copy(update={"tables": tuple(t.table for t in each.tables)})
        for each in loaded
    ]


def _start_storing(table: TextTable, store: Store) -> PendingTable:
    """Store a large table at once, and hold a small one back for `_store_small_tables`."""
    parts, rows, held_back = [], 0, None
    for batch in _large_batches(table.batches):
        # Only the last batch can be this small, so if it is also the first, it is the whole table.
        if not rows and batch.height * batch.width <= _MAX_CELLS_OF_A_SMALL_TABLE:
            held_back = batch
        else:
            parts.append(store.put("raw", batch))
        rows += batch.height
    stored = StoredTable(
        member=table.member,
        columns=table.columns,
        parts=tuple(parts),
        rows=rows,
        decimal=table.decimal,
        notes=tuple(table.notes),
        label_lines=table.label_lines,
        counts_days_from_1904=table.counts_days_from_1904,
    )
    return PendingTable(stored, held_back)


def _store_small_tables(tables: Sequence[PendingTable], store: Store) -> None:
    """Store the tables that were held back. Those with the same columns go into one part."""
    alike: dict[tuple[str, ...], list[tuple[PendingTable, pl.DataFrame]]] = {}
    for each in tables:
        if each.rows is not None:
            alike.setdefault(tuple(each.rows.columns), []).append((each, each.rows))
    for group in alike.values():
        is_shared = len(group) >= _MIN_TABLES_TO_SHARE
        for together in [group] if is_shared else ([one] for one in group):
            part = store.put("raw", pl.concat((rows for _, rows in together), rechunk=True))
            first_row = 0
            for each, rows in together:
                where = {"parts": (part,), "first_row": first_row if is_shared else None}
                each.table, each.rows = each.table.model_copy(update=where), None
                first_row += rows.height


def _large_batches(batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Join small batches, since every later step has a fixed cost for each batch."""
    waiting: list[pl.DataFrame] = []
    for batch in filter(len, batches):
        waiting.append(batch)
        if sum(each.height * each.width for each in waiting) >= _CELLS_IN_A_PART:
            yield pl.concat(waiting)
            waiting = []
    if waiting:
        yield pl.concat(waiting) if waiting[1:] else waiting[0]
