"""Puts a source's files on the raw shelf. A file that has not changed is not parsed again."""

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import polars as pl

from ..schemas import InputError, Problem
from ..schemas.errors import quote
from ..schemas.manifest import StoredInput, StoredTable
from ..schemas.read_options import ReadOptions
from ..schemas.study import StudyFile
from .code_fingerprint import code_fingerprint
from .files import TextTable, find_files, read_tables
from .store import Store, file_digest, settings_digest

_CELLS_IN_A_PART = 3_000_000


def find_exports(study_file: StudyFile, index: int, outputs: Collection[Path]) -> list[Path]:
    """The files of one source, less the rulings and anything that a run itself wrote."""
    pattern = str(study_file.study.sources[index].path)
    not_exports = {p.resolve() for p in (*outputs, study_file.path, *study_file.ruling_files)}
    found = [
        path
        for path in find_files(study_file.path.parent, pattern.replace("\\", "/"))
        if not_exports.isdisjoint([path.resolve(), *path.resolve().parents])
    ]
    if not found:
        what = f"no file matches {quote(pattern)}."
        remedy = f"Correct the path. It starts from {study_file.path.resolve().parent}."
        raise InputError(study_file.problem(("sources", index, "path"), what, remedy))
    return found


def load_export(
    study_file: StudyFile, index: int, path: Path, store: Store, earlier: Sequence[StoredInput]
) -> StoredInput:
    """One file's raw text: from `earlier` if it is there already, or else by reading the file."""
    name = _display_name(path, study_file.path.parent)
    source = study_file.study.sources[index]
    options = ReadOptions(**{key: getattr(source, key) for key in ReadOptions.model_fields})
    expected = study_file.study.known_names(source)
    read_with = settings_digest(code_fingerprint(), options.model_dump(), expected)
    try:
        stamp = _stamp(path)
        sha256 = file_digest(path)
        for old in earlier:
            same = (old.name, old.sha256, old.read_with) == (name, sha256, read_with)
            if same and all(store.holds("raw", p) for table in old.tables for p in table.parts):
                return old.model_copy(update={"source": index})
    except OSError as error:
        remedy = "Close any program that holds it open, and check that you may read it."
        raise InputError(Problem(f"cannot be read ({error.strerror}).", remedy, name)) from None
    found = read_tables(path, options, expected=expected, name=name)
    tables = tuple(store_table(table, store) for table in found)
    if _stamp(path) != stamp:
        remedy = "Run again when the export has finished."
        raise InputError(Problem("changed while it was being read.", remedy, name))
    return StoredInput(source=index, name=name, sha256=sha256, read_with=read_with, tables=tables)


def store_table(table: TextTable, store: Store) -> StoredTable:
    """Put each batch of a table on the raw shelf."""
    stored = [(store.put("raw", batch), batch.height) for batch in _joined(table.batches)]
    return StoredTable(
        member=table.member,
        columns=table.columns,
        parts=tuple(digest for digest, _ in stored),
        rows=sum(rows for _, rows in stored),
        decimal=table.decimal,
        notes=tuple(table.notes),
    )


def _joined(batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Every later step has a fixed cost for each batch, so small ones are joined."""
    waiting: list[pl.DataFrame] = []
    for batch in filter(len, batches):
        waiting.append(batch)
        if sum(each.height * each.width for each in waiting) >= _CELLS_IN_A_PART:
            yield pl.concat(waiting)
            waiting = []
    if waiting:
        yield pl.concat(waiting)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _display_name(path: Path, root: Path) -> str:
    try:
        return Path(os.path.relpath(path, root)).as_posix()
    except ValueError:  # On another Windows drive.
        return path.as_posix()
