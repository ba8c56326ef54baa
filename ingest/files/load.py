"""Stores the raw text of a source's files. A file that has not changed is not parsed again.

A large table is stored as several Parquet part files, and many small tables share one.
"""

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import Edit, Finding, InputError, Key, Place, within_table
from ...schemas.manifest import StoredInput, StoredTable
from ...schemas.study.read_options import ReadOptions
from ...schemas.study.study_file import StudyFile
from ..shaping.source_names import SourceNames
from ..store import Store, code_fingerprint, file_digest, settings_digest
from .find import find_files
from .input_file import Hints
from .read import read_tables
from .table import TextTable

_CELLS_IN_A_PART = 3_000_000
_MAX_CELLS_OF_A_SMALL_TABLE = 20_000
_CELLS_IN_A_SHARED_PART = 400_000
_MIN_TABLES_TO_SHARE = 8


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
    """The files of one source, or of one of its lookups."""

    def __init__(self, study_file: StudyFile, index: int, lookup: int | None = None) -> None:
        self._study_file, self._index, self._lookup = study_file, index, lookup
        source, names = study_file.study.sources[index], SourceNames(study_file, index)
        table = source if lookup is None else source.lookups[lookup]
        self.pattern = str(table.path).replace("\\", "/")
        self._options = ReadOptions(**table.model_dump(include=set(ReadOptions.model_fields)))
        self._keys = [] if lookup is None else list(source.lookups[lookup].on.values())
        self._expected = sorted({*names.known, *self._keys})
        self._hints = names.hints if lookup is None else Hints(ignored=names.hints.ignored)
        self._other_tables = _other_tables(study_file) if lookup is None else {}
        self._other_files = PathSet(self._other_tables)
        self._root = os.path.abspath(study_file.path.parent)  # noqa: PTH100
        self._read_with = cache(self._settings_digest)

    def find(self, outputs: Collection[Path]) -> list[Path]:
        """The files, less the lookups, the rulings, and anything that a run itself wrote."""
        whole_files = (path for path, sheets in self._other_tables.items() if not sheets)
        left_out = PathSet([*outputs, self._study_file.path, *whole_files])
        matched = find_files(self._study_file.path.parent, self.pattern)
        if found := [path for path in matched if path not in left_out]:
            return found
        key = (*table_key(self._index, self._lookup), "path")
        is_other_table = any(path.resolve() in self._other_tables for path in matched)
        code = "files.matches_only_lookup" if is_other_table else "files.no_match"
        folder = self._study_file.path.resolve().parent
        none = Finding.error(code, self._study_file.place(*key), value=self.pattern, folder=folder)
        raise InputError(none.fixed_by(Edit("set", key)))

    def load(self, path: Path, store: Store, earlier: "EarlierInputs") -> LoadedFile:
        """One file's raw text: from `earlier` if it is there already, or else by reading it."""
        name = self._name(path)
        owner: dict[str, Any] = {"source": self._index, "lookup": self._lookup}
        sheets = self._other_tables.get(path.resolve()) if path in self._other_files else None
        hints = replace(self._hints, other_sheets=sheets) if sheets else self._hints
        read_with = self._read_with(hints)
        try:
            before = _size_and_time(path)
            sha256 = file_digest(path)
            if old := earlier.reusable(name, sha256, read_with):
                return LoadedFile(old.model_copy(update=owner), [*map(PendingTable, old.tables)])
        except OSError as error:
            raise InputError.of("files.unreadable", Place(name), reason=error.strerror) from None
        found = read_tables(path, self._options, expected=self._expected, name=name, hints=hints)
        with within_table(table_key(self._index, self._lookup)):
            tables = [_start_storing(table, store) for table in self._with_keys(found)]
        if _size_and_time(path) != before:
            raise InputError.of("files.changed_while_read", Place(name))
        stored = StoredInput(name=name, sha256=sha256, read_with=read_with, tables=(), **owner)
        return LoadedFile(stored, tables)

    def _with_keys(self, tables: Iterable[TextTable]) -> Iterable[TextTable]:
        """Of a lookup's sheets, those that have its key, if any do."""
        if not self._keys:
            return tables
        every, keys = list(tables), set(map(fold, self._keys))
        return [table for table in every if keys <= set(map(fold, table.columns))] or every

    def _settings_digest(self, hints: Hints) -> str:
        sets = {k: sorted(v) if isinstance(v, frozenset) else v for k, v in vars(hints).items()}
        if not hints.is_form:  # A change of codes is then no reason to read the file again.
            sets = {key: sets[key] for key in ("is_form", "ignored", "other_sheets", "dates")}
        return settings_digest(code_fingerprint(), self._options.model_dump(), self._expected, sets)

    def _name(self, path: Path) -> str:
        try:
            return os.path.relpath(path, self._root).replace(os.sep, "/")
        except ValueError:  # On another Windows drive.
            return path.as_posix()


def table_key(source: int, lookup: int | None) -> Key:
    """Where a source, or one of its lookups, stands in the study file."""
    return ("sources", source) if lookup is None else ("sources", source, "lookups", lookup)


def _other_tables(study_file: StudyFile) -> dict[Path, frozenset[str]]:
    """The files of lookups and rulings, with the sheets that those take. No sheets means all."""
    study, root = study_file.study, study_file.path.parent
    lookups = [lookup for source in study.sources for lookup in source.lookups]
    found = [(path, e.sheet) for e in lookups if e.path for path in find_files(root, e.path)]
    found += [(study_file.locate(log.path), log.sheet) for log in study.rulings if log.path]
    if study.settings.adjudications:
        found.append((study_file.locate(study.settings.adjudications), None))
    sheets: dict[Path, set[str | None]] = {}
    for path, sheet in found:
        sheets.setdefault(path.resolve(), set()).add(sheet)
    return {p: frozenset(() if None in its else filter(None, its)) for p, its in sheets.items()}


def _size_and_time(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


class EarlierInputs:
    """What the last run read, where its part files are still intact."""

    def __init__(self, inputs: Sequence[StoredInput], store: Store) -> None:
        self._inputs = {(old.name, old.sha256, old.read_with): old for old in inputs}
        self._is_stored = cache(partial(store.holds, "raw"))

    def reusable(self, name: str, sha256: str, read_with: str) -> StoredInput | None:
        old = self._inputs.get((name, sha256, read_with))
        parts = (part for table in old.tables for part in table.parts) if old else ()
        return old if all(map(self._is_stored, parts)) else None


class PathSet:
    """Some files and folders. A path is `in` them if it is one, or lies in one."""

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
    """The files as inputs, once all their tables are stored."""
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
        # Only the last batch can be so small, so with none before it, it is the whole table.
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
            alike.setdefault(each.table.columns, []).append((each, each.rows))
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
    """Every later step has a fixed cost for each batch, so small ones are joined."""
    waiting: list[pl.DataFrame] = []
    for batch in filter(len, batches):
        waiting.append(batch)
        if sum(each.height * each.width for each in waiting) >= _CELLS_IN_A_PART:
            yield pl.concat(waiting)
            waiting = []
    if waiting:
        yield pl.concat(waiting)
