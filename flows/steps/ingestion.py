"""Reads each source's files or database, and stores their raw text."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from ...history.workspace import OUTPUT_FILES, Workspace, is_written_by_a_run
from ...ingest.files.find import Origin
from ...ingest.files.load import EarlierInputs, LoadedFile, PathSet, SourceFiles, store_files
from ...ingest.files.pages import settle_pages
from ...ingest.files.sqlite_account import unread_tables
from ...ingest.files.study_account import settle_account
from ...ingest.shaping.computed import check_expressions
from ...ingest.store import BATCHES_AT_ONCE
from ...schemas.findings import InputError, Place
from ...schemas.manifest import StoredInput
from ...schemas.study.sources import Lookup, Source
from ...schemas.study.study_file import StudyFile
from ...schemas.wording import printable
from .problems import Problems
from .progress import progress

_LARGE_FILE = 200_000  # bytes
_MAX_FILES_EXPLAINED = 20


def ingest_sources(
    study_file: StudyFile, workspace: Workspace, problems: Problems
) -> list[StoredInput]:
    """Keep each source's raw text in the warehouse, with its file, line and hash."""
    inputs: list[StoredInput] = []
    with problems.collecting():
        replaced = [workspace.out / name for name in OUTPUT_FILES]
        _refuse_to_overwrite(study_file.ruling_files, replaced)
    for index in range(len(study_file.study.sources)):
        with problems.collecting():
            inputs += _ingest_source(study_file, index, workspace, problems)
    inputs, unread = settle_account(settle_pages(inputs, workspace.store))
    problems.found += unread
    problems.end_step()
    return inputs


def _ingest_source(
    study_file: StudyFile, index: int, workspace: Workspace, problems: Problems
) -> list[StoredInput]:
    """The source's records, and then its lookups. Nothing, if a part of it cannot be read."""
    source, found_before = study_file.study.sources[index], len(problems.found)
    check_expressions(study_file, index)
    tables: dict[int | None, Source | Lookup] = {None: source, **dict(enumerate(source.lookups))}
    in_databases: dict[int | None, StoredInput] = {}
    if any(table.is_database for table in tables.values()):
        from ...ingest.databases import load_tables

        with progress("Reading the database"):
            in_databases = load_tables(study_file, index, workspace.store, workspace.earlier_inputs)
    read = {at: [stored.model_copy(update={"lookup": at})] for at, stored in in_databases.items()}
    workspace.keep_reading(study_file, [stored for (stored,) in read.values()])
    for lookup in [each for each in tables if each not in read]:
        read[lookup] = _load_files(SourceFiles(study_file, index, lookup), workspace, problems)
        workspace.keep_reading(study_file, read[lookup])
    inputs = [stored for lookup in tables for stored in read[lookup]]
    if len(problems.found) > found_before:
        # The files that were read can still be checked, unless shaping needs the others.
        return [] if source.lookups or source.computed or source.limits else inputs
    if not any(stored.record_rows for stored in inputs):
        place = study_file.place("sources", index)
        name = next((stored.name for stored in inputs if stored.tables), source.path)
        raise InputError.of("run.empty_source", place, name=name)
    return [*inputs, *unread_tables(study_file, index)]


def _refuse_to_overwrite(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    written = PathSet(outputs)
    if path := next((path for path in inputs if path in written), None):
        raise InputError.of("run.input_among_outputs", Place(str(path.resolve())))


def _load_files(files: SourceFiles, workspace: Workspace, problems: Problems) -> list[StoredInput]:
    """An input for each file under the path, whether or not it is read."""
    own = PathSet(workspace.own_files)
    paths, unopened = files.find(lambda path: path in own or is_written_by_a_run(path))
    _refuse_to_overwrite([path for path in paths if paths[path] != "beside"], workspace.outputs)
    found_before = len(problems.found)
    inputs = _load_each(files, paths, workspace, problems)
    if len(problems.found) > found_before or any(stored.tables for stored in inputs):
        return [*inputs, *unopened]
    # No file holds records. Read as if they were named outright, the likeliest show what they lack.
    ranks = {p: (not s.sha256, not s.findings) for p, s in zip(paths, inputs, strict=True)}
    found = [path for path in paths if paths[path] in ("named", "found")]
    best = min(ranks[path] for path in found)
    likeliest = [path for path in found if ranks[path] == best][:_MAX_FILES_EXPLAINED]
    return _load_each(files, dict.fromkeys(likeliest, "named"), workspace, problems)


def _load_each(
    files: SourceFiles, paths: Mapping[Path, Origin], workspace: Workspace, problems: Problems
) -> list[StoredInput]:
    store = workspace.store
    load = partial(files.load, store=store, earlier=EarlierInputs(workspace.earlier_inputs, store))

    def loaded() -> Iterator[LoadedFile]:
        # Small files are nearly all Python's work, in which threads only hinder each other.
        large = {path: pool.submit(load, path, paths[path]) for path in paths if _is_large(path)}
        for path, origin in paths.items():
            with problems.collecting():
                yield large[path].result() if path in large else load(path, origin)
            advance(1)

    with (
        progress(f"Reading {printable(files.pattern)}", len(paths), "files") as advance,
        ThreadPoolExecutor(BATCHES_AT_ONCE) as pool,
    ):
        try:
            return store_files(loaded(), store)
        finally:
            pool.shutdown(cancel_futures=True)


def _is_large(path: Path) -> bool:
    try:
        return path.stat().st_size >= _LARGE_FILE
    except OSError:  # Reading it will say what is wrong.
        return False
