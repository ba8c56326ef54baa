"""Reads a study's files and databases onto the raw shelf."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from ...history.workspace import OUTPUT_FILES, Workspace
from ...ingest.exports import find_exports, load_export
from ...ingest.store import BATCHES_AT_ONCE
from ...schemas import InputError, Problem
from ...schemas.manifest import StoredInput
from ...schemas.study import StudyFile
from .problems import Problems
from .progress import progress


def ingest_sources(
    study_file: StudyFile, workspace: Workspace, problems: Problems
) -> list[StoredInput]:
    """Keep each source's raw text in the warehouse, with its file, line and hash."""
    inputs: list[StoredInput] = []
    found_before = len(problems.found)
    with problems.noting():
        replaced = [workspace.out / name for name in OUTPUT_FILES]
        _refuse_to_overwrite(study_file.ruling_files, replaced)
    for index in range(len(study_file.study.sources)):
        with problems.noting():
            inputs += _ingest_source(study_file, index, workspace, problems)
    problems.sources_unread = len(problems.found) > found_before
    problems.end_step()
    return inputs


def _ingest_source(
    study_file: StudyFile, index: int, workspace: Workspace, problems: Problems
) -> list[StoredInput]:
    store, earlier = workspace.store, workspace.earlier_inputs
    if study_file.study.sources[index].is_database:
        from ...ingest.databases import load_database

        with progress("Reading the database"):
            inputs = [load_database(study_file, index, store, earlier)]
    else:
        paths = find_exports(study_file, index, workspace.own_files)
        _refuse_to_overwrite(paths, workspace.outputs)
        loads = [partial(load_export, study_file, index, path, store, earlier) for path in paths]
        inputs = _load_files(loads, problems)
        if len(inputs) < len(paths):
            return inputs  # A file that could not be read may have rows.
    if not any(stored.rows for stored in inputs):
        what = f"this source ({inputs[0].name}) has no rows, so there are no inspections in it."
        remedy = "An empty source is not a clean record: check the export or query."
        raise InputError(study_file.problem(("sources", index), what, remedy))
    return inputs


def _refuse_to_overwrite(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    written = {path.resolve() for path in outputs}
    for path in map(Path.resolve, inputs):
        if not written.isdisjoint([path, *path.parents]):
            what = "is an input of the study, but lies where the run writes its results."
            raise InputError(Problem(what, "Move it, or give --out another folder.", str(path)))


def _load_files(
    loads: Sequence[Callable[[], StoredInput]], problems: Problems
) -> list[StoredInput]:
    inputs = []
    with (
        progress("Reading the exports", len(loads)) as advance,
        ThreadPoolExecutor(BATCHES_AT_ONCE) as pool,
    ):
        try:
            for loading in [pool.submit(load) for load in loads]:
                with problems.noting():
                    inputs.append(loading.result())
                advance(1)
        finally:
            pool.shutdown(cancel_futures=True)
    return inputs
