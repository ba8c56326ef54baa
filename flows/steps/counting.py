"""Implements the steps from reading a study file to counting it. Each is one Prefect task."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from ...history.kept_runs import KeptRun, last_applied_rulings
from ...history.reversals import reversals
from ...history.vanished_rejections import compare_with_last_run
from ...history.workspace import Workspace
from ...ingest.files.load import PathSet, SourceFiles
from ...ingest.files.salvage import Salvager
from ...ingest.records.intake import Intake, take_in
from ...ingest.rulings import Rulings, read_all_rulings
from ...schemas.findings import InputError
from ...schemas.manifest import StoredInput
from ...schemas.study.checks import study_errors
from ...schemas.study.study_file import StudyFile, load_study
from ...sql.rulebook import Condition, Rulebook, check_conditions
from ...sql.shortcuts.incremental import Judgement, judge
from ...sql.tied_rows import TiedRowsError, explain_tie
from ...sql.totals import Counted, add_up
from .problems import Problems
from .progress import progress

if TYPE_CHECKING:
    from .flight_risk import LinkedStudies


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
    rulebook = Rulebook(study_file, conditions, invalid_hone, rulings)
    if kept:  # A recount uses the run's own date, so that the same records are future-dated.
        return replace(rulebook, today=KeptRun(kept).manifest.headline.finished_at.date())
    return rulebook


def read_linked_studies(study_file: StudyFile, kept: Path | None = None) -> "LinkedStudies":
    """Read the fracture case, and analyse the POD study."""
    from . import flight_risk  # Few studies need numba's slow import.

    return flight_risk.read_linked_studies(study_file, kept)


@contextmanager
def salvaging(study_file: StudyFile, workspace: Workspace) -> Iterator[None]:
    """If a bad file stops the block, save that file's readable rows in this run's reading."""
    try:
        yield
    except InputError as error:
        at_fault = {finding.place.file for finding in error.findings} - {None}
        own = PathSet(workspace.own_files)
        for index, source in enumerate(study_file.study.sources):
            read = {stored.name for stored in workspace.tonight or () if stored.source == index}
            names = {study_file.locate(str(name)).resolve(): str(name) for name in at_fault - read}
            with suppress(InputError):
                files = SourceFiles(study_file, index) if names and not source.is_database else None
                paths = files.find(own.__contains__)[0] if files else {}
                salvager = Salvager(study_file, index, workspace.store)
                found = (
                    stored
                    for path, origin in paths.items()
                    if (name := names.get(path.resolve()))
                    for stored in salvager.salvage(path, origin, name)
                )
                workspace.keep_reading(study_file, list(found))
        raise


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
    applied = last_applied_rulings(workspace.runs)
    counted = add_up(intake, judgement, rulebook, remembered, applied, workspace.store)
    findings = (*counted.tally.findings, *reversals(counted, workspace))
    return replace(counted, tally=replace(counted.tally, findings=findings))


def count_without_keeping(
    rulebook: Rulebook,
    inputs: Sequence[StoredInput],
    workspace: Workspace,
    problems: Problems,
    remembered: pl.DataFrame | None = None,
) -> Counted:
    """Run the steps from raw text to counts, writing only to the staging area."""
    intake = map_and_validate(rulebook, inputs, workspace, problems)
    judgement = apply_rules(rulebook, intake, workspace)
    if remembered is None:
        remembered = compare_with_last_run(rulebook, intake, judgement, workspace)
    return reconcile_and_count(rulebook, intake, judgement, remembered, workspace)
