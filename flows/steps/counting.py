"""The steps from a study file to its counts. Each is one task in the Prefect flow."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from ...history.workspace import OUTPUT_FILES, Workspace
from ...ingest.exports import find_exports, load_export
from ...ingest.intake import Intake, take_in
from ...ingest.rulings import RULING_TYPES, read_rulings
from ...ingest.store import BATCHES_AT_ONCE
from ...schemas import InputError, Problem
from ...schemas.manifest import StoredInput
from ...schemas.study import StudyFile, load_study
from ...schemas.study_checks import study_problems
from ...sql.conditions import Condition, check_conditions
from ...sql.rejection_matching import CALL_TYPES, unmatched_rulings, vanished_rejections
from ...sql.rulebook import Rulebook
from ...sql.shortcuts.incremental import Judgement, judge
from ...sql.totals import Counted, add_up
from .progress import progress

if TYPE_CHECKING:
    from .linked_studies import Links

_MOST_PROBLEMS_SHOWN = 30


@dataclass
class Problems:
    """A run stops at the first step that finds any. `ndescope check` is patient, and goes on."""

    patient: bool = False
    found: list[Problem] = field(default_factory=list)
    sources_unread: bool = False

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.found += error.problems

    def end_step(self) -> None:
        if not self.patient:
            self.stop_if_any()

    def stop_if_any(self) -> None:
        found = list(dict.fromkeys(self.found))
        if not self.patient and (more := len(found) - _MOST_PROBLEMS_SHOWN) > 0:
            rest = Problem(f"There are {more:,} more problems.", "`ndescope check` lists them all.")
            found[_MOST_PROBLEMS_SHOWN:] = [rest]
        if found:
            raise InputError(*found)


def read_study(path: Path, problems: Problems, rulings_path: Path | None = None) -> Rulebook:
    """Read the study file and the rulings, and check the exclusions' conditions."""
    study_file = load_study(path)
    problems.found += study_problems(study_file)
    conditions: list[Condition] = []
    rulings = RULING_TYPES.to_frame()
    with problems.noting():
        conditions = check_conditions(study_file)
    if name := study_file.study.settings.adjudications:
        with problems.noting():
            rulings = read_rulings(rulings_path or study_file.locate(name), name)
    problems.end_step()
    return Rulebook(study_file, conditions, rulings)


def read_linked_studies(study_file: StudyFile, kept: Path | None = None) -> "Links":
    """Read the fracture case, and analyse the POD study."""
    from .linked_studies import read_links  # Few studies need numba's slow import.

    return read_links(study_file, kept)


def ingest_sources(
    study_file: StudyFile, workspace: Workspace, problems: Problems
) -> list[StoredInput]:
    """Keep each source's raw text in the warehouse, with its file, line and hash."""
    inputs: list[StoredInput] = []
    found_before = len(problems.found)
    if rulings := study_file.study.settings.adjudications:
        with problems.noting():
            replaced = [workspace.out / name for name in OUTPUT_FILES]
            _refuse_to_overwrite([study_file.locate(rulings)], replaced)
    for index in range(len(study_file.study.sources)):
        with problems.noting():
            inputs += _ingest_source(study_file, index, workspace, problems)
    problems.sources_unread = len(problems.found) > found_before
    problems.end_step()
    return inputs


def map_and_validate(
    rulebook: Rulebook, inputs: Sequence[StoredInput], workspace: Workspace, problems: Problems
) -> Intake:
    """Map names and codes to canonical fields, validate the records, and look for drift."""
    store, earlier = workspace.store, workspace.saved.mappings
    with progress("Mapping and validating records", sum(each.rows for each in inputs)) as advance:
        intake = take_in(rulebook.study_file, inputs, store, earlier, advance)
    # Rejections in data that could not be read would make sound rulings look unmatched.
    if intake.is_whole and not problems.sources_unread:
        name = rulebook.study_file.study.settings.adjudications or ""
        batches = [batch.digest for batch in intake.batches]
        problems.found += unmatched_rulings(rulebook.rulings, name, batches, store)
    problems.found += intake.problems
    problems.stop_if_any()
    return intake


def apply_rules(rulebook: Rulebook, intake: Intake, workspace: Workspace) -> Judgement:
    """Give each record its fate."""
    with progress("Applying the rules"):
        return judge(intake.batches, rulebook, workspace.store, workspace.saved.judgement)


def compare_with_last_run(judgement: Judgement, workspace: Workspace) -> pl.DataFrame:
    """Find the rejections that earlier runs read and that the sources no longer show."""
    last = workspace.previous
    if last is None:
        return CALL_TYPES.to_frame()
    missing = last.table("vanished")
    return vanished_rejections(last.manifest.ledger, judgement.ledger, missing, workspace.store)


def reconcile_and_count(
    rulebook: Rulebook,
    intake: Intake,
    judgement: Judgement,
    vanished: pl.DataFrame,
    workspace: Workspace,
) -> Counted:
    """Give each rejection its outcome, audit the records and the rejections, and add them up."""
    return add_up(intake, judgement, rulebook, vanished, workspace.store)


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
