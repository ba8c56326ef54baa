"""The steps from a study file to its counts. Each is one task in the Prefect flow."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from ...history.workspace import Workspace
from ...ingest.intake import Intake, take_in
from ...ingest.rulings import RULING_TYPES, read_rulings
from ...schemas.manifest import StoredInput
from ...schemas.study import StudyFile, load_study
from ...schemas.study_checks import study_problems
from ...sql.conditions import Condition, check_conditions
from ...sql.rejection_matching import CALL_TYPES, unmatched_rulings, vanished_rejections
from ...sql.rulebook import Rulebook
from ...sql.shortcuts.incremental import Judgement, judge
from ...sql.totals import Counted, add_up
from .problems import Problems
from .progress import progress

if TYPE_CHECKING:
    from .linked_studies import Links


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
