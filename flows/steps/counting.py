"""The steps from a study file to its counts. Each is one task in the Prefect flow."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from ...history.vanished_rejections import compare_with_last_run
from ...history.workspace import OUTPUT_FILES, Workspace
from ...ingest.files.load import EarlierInputs, LoadedFile, PathSet, SourceFiles, store_files
from ...ingest.records.intake import Intake, take_in
from ...ingest.rulings import Rulings, read_all_rulings
from ...ingest.shaping.computed import check_expressions
from ...ingest.store import BATCHES_AT_ONCE
from ...schemas.findings import InputError, Place
from ...schemas.manifest import StoredInput
from ...schemas.study.checks import study_errors
from ...schemas.study.sources import Lookup, Source
from ...schemas.study.study_file import StudyFile, load_study
from ...schemas.wording import printable
from ...sql.judge_records import TiedRowsError, explain_tie
from ...sql.rulebook import Condition, Rulebook, check_conditions
from ...sql.shortcuts.incremental import Judgement, judge
from ...sql.totals import Counted, add_up
from .problems import Problems
from .progress import progress

if TYPE_CHECKING:
    from .flight_risk import LinkedStudies

_LARGE_FILE = 200_000  # bytes


def read_study(path: Path, problems: Problems, kept: Path | None = None) -> Rulebook:
    """Read the study file and the rulings, and check the study's conditions."""
    study_file = load_study(path)
    problems.found += study_errors(study_file)
    conditions: list[Condition] = []
    invalid_hone, rulings = None, Rulings()
    with problems.collecting():
        conditions, invalid_hone = check_conditions(study_file)
    with problems.collecting():
        rulings = read_all_rulings(study_file, kept)
    problems.end_step()
    return Rulebook(study_file, conditions, invalid_hone, rulings)


def read_linked_studies(study_file: StudyFile, kept: Path | None = None) -> "LinkedStudies":
    """Read the fracture case, and analyse the POD study."""
    from . import flight_risk  # Few studies need numba's slow import.

    return flight_risk.read_linked_studies(study_file, kept)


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
    if any(table.path is None for table in tables.values()):
        from ...ingest.databases import load_tables

        with progress("Reading the database"):
            in_databases = load_tables(study_file, index, workspace.store, workspace.earlier_inputs)
    inputs = []
    for lookup in tables:
        if lookup in in_databases:
            inputs.append(in_databases[lookup].model_copy(update={"lookup": lookup}))
        else:
            inputs += _load_files(SourceFiles(study_file, index, lookup), workspace, problems)
    if len(problems.found) > found_before:
        # The files that were read can still be checked, unless shaping needs the others.
        return [] if source.lookups or source.computed or source.limits else inputs
    if not any(stored.record_rows for stored in inputs):
        place = study_file.place("sources", index)
        raise InputError.of("run.empty_source", place, name=inputs[0].name)
    return inputs


def _refuse_to_overwrite(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    written = PathSet(outputs)
    if path := next((path for path in inputs if path in written), None):
        raise InputError.of("run.input_among_outputs", Place(str(path.resolve())))


def _load_files(files: SourceFiles, workspace: Workspace, problems: Problems) -> list[StoredInput]:
    paths, store = files.find(workspace.own_files), workspace.store
    _refuse_to_overwrite(paths, workspace.outputs)
    load = partial(files.load, store=store, earlier=EarlierInputs(workspace.earlier_inputs, store))

    def loaded() -> Iterator[LoadedFile]:
        # Small files are nearly all Python's work, in which threads only hinder each other.
        large = {path: pool.submit(load, path) for path in paths if _is_large(path)}
        for path in paths:
            with problems.collecting():
                yield large[path].result() if path in large else load(path)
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


def map_and_validate(
    rulebook: Rulebook, inputs: Sequence[StoredInput], workspace: Workspace, problems: Problems
) -> Intake:
    """Map names and codes to canonical fields, validate the records, and look for drift."""
    store, earlier = workspace.store, workspace.saved.mappings
    rows = sum(each.record_rows for each in inputs)
    with progress("Mapping and validating records", rows, "rows") as advance:
        intake = take_in(rulebook.study_file, inputs, store, earlier, advance)
    problems.found += intake.errors
    problems.stop_if_any()
    return intake


def apply_rules(rulebook: Rulebook, intake: Intake, workspace: Workspace) -> Judgement:
    """Give each record its fate."""
    store, earlier = workspace.store, workspace.saved.judgement
    records = sum(batch.records for batch in intake.batches)
    with progress("Applying the rules", records, "records") as advance:
        try:
            return judge(intake.batches, rulebook, store, earlier, advance)
        except TiedRowsError as error:
            finding = explain_tie(error.tie, rulebook.study_file, intake.inputs, store)
            raise InputError(finding) from None


def reconcile_and_count(
    rulebook: Rulebook,
    intake: Intake,
    judgement: Judgement,
    remembered: pl.DataFrame,
    workspace: Workspace,
) -> Counted:
    """Give each rejection its outcome, audit the records and the rejections, and add them up."""
    return add_up(intake, judgement, rulebook, remembered, workspace.store)


def count_without_keeping(
    rulebook: Rulebook,
    inputs: Sequence[StoredInput],
    workspace: Workspace,
    problems: Problems,
    remembered: pl.DataFrame | None = None,
) -> Counted:
    """The steps from raw text to counts. Nothing leaves the staging area."""
    intake = map_and_validate(rulebook, inputs, workspace, problems)
    judgement = apply_rules(rulebook, intake, workspace)
    if remembered is None:
        remembered = compare_with_last_run(rulebook, intake, judgement, workspace)
    return reconcile_and_count(rulebook, intake, judgement, remembered, workspace)
