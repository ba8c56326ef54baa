"""Tracks vanished rejections: those that earlier runs read, and the sources no longer show.

Each run keeps those records, and the next starts from them. If the study now maps its raw text in
another way, they are made again from the earlier raw text, so a fixed mapping leaves none behind.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import polars as pl

from ..ingest.expressions import number_columns
from ..ingest.records.intake import Intake, take_in
from ..ingest.store import Store, StoreFolder, code_fingerprint, settings_digest
from ..schemas import InputError
from ..schemas.fields import UNIT_FIELDS
from ..schemas.manifest import StoredInput
from ..schemas.records import with_all_fields
from ..schemas.study.study_file import StudyFile
from ..sql.evidence import as_remembered, no_longer_shown, present_evidence
from ..sql.rulebook import Rulebook
from ..sql.shortcuts.incremental import Judgement
from .kept_runs import KeptRun
from .workspace import Workspace

_COMPARED = ("form_id", "stage", *UNIT_FIELDS, "inspected_at", "fate", "rejections", "rejected_ids")


def mapping_digest(study_file: StudyFile) -> str:
    """Changes whenever the same raw text might give other records."""
    study = study_file.study
    mapping = study.model_dump(include={"sources", "fields", "versions", "values"})
    numbers = number_columns(study_file)
    return settings_digest(code_fingerprint(), mapping, study.settings.timezone, numbers)


def compare_with_last_run(
    rulebook: Rulebook, intake: Intake, judgement: Judgement, workspace: Workspace
) -> pl.DataFrame:
    """Find the records of earlier runs whose rejections today's sources no longer show."""
    store, last = workspace.store, workspace.previous
    present = present_evidence(judgement, rulebook, store)
    if last is None:
        return present.clear()
    if last.manifest.mapped_with == mapping_digest(rulebook.study_file):
        # Rows with no form id are numbered among equal rows, so then every part is needed.
        shared = () if present["form_id"].has_nulls() else judgement.ledger
        parts = [part for part in last.manifest.ledger if part not in shared]
        earlier = [last.table("remembered"), *_from_ledger(last, parts)]
    else:
        runs = _runs_that_lost_rejections(last, workspace.runs)
        earlier = [each for run in runs for each in _remap_run(run, rulebook, intake, store)]
        # What a damaged run read can no longer be mapped again, and is carried on as it was.
        if (remembered := last.remembered()) is not None:
            earlier.append(remembered.filter(~pl.col("run").is_in([run.number for run in runs])))
    return no_longer_shown(earlier, present, rulebook, store.staging)


def _runs_that_lost_rejections(last: KeptRun, runs: Sequence[KeptRun]) -> list[KeptRun]:
    """The last run, and each earlier one that was the last to read some rejection."""
    before = [run for run in runs if run.number < last.number]
    if (remembered := last.remembered()) is not None:
        numbers = set(remembered["run"])
        return [*(run for run in before if run.number in numbers and run.is_intact()), last]
    # Format 1 did not say which run had read a lost rejection, so the ledgers are compared.
    intact = [*(run for run in before if run.is_intact()), last]
    return [*(run for run, following in pairwise(intact) if _lost_any(run, following)), last]


def _lost_any(run: KeptRun, following: KeptRun) -> bool:
    def rejections(one: KeptRun, other: KeptRun) -> set[str]:
        parts = [part for part in one.manifest.ledger if part not in other.manifest.ledger]
        found = _rejecting_records(one.store, "ledger", parts)
        return {repr(row) for frame in found for row in frame.select(_COMPARED).iter_rows()}

    return not rejections(run, following) <= rejections(following, run)


def _remap_run(
    run: KeptRun, rulebook: Rulebook, intake: Intake, store: Store
) -> list[pl.DataFrame]:
    """A run's rejections by today's study file. Its ledger is the fallback."""
    inputs = _match_current_inputs(run.manifest.inputs, intake.inputs, len(rulebook.study.sources))
    today = set(map(id, intake.inputs))
    changed = [stored for stored in inputs if id(stored) not in today]
    if not changed and len(inputs) == len(intake.inputs):
        return []
    try:
        run.checked_parts(
            "raw", [part for each in changed for t in each.tables for part in t.parts]
        )
        earlier = take_in(rulebook.study_file, inputs, store, intake.mappings, lambda _: None)
    except InputError:
        earlier = None
    if earlier and earlier.batches and not earlier.errors:
        batches = _rejecting_records(store, "cache", [batch.digest for batch in earlier.batches])
        return [as_remembered(pl.concat(batches), run.number, rulebook.study)]
    # Unchanged files have just been mapped by today's study file, so their old records are dropped.
    unchanged = [each.label(t) for each in inputs if id(each) in today for t in each.tables]
    kept = _from_ledger(run, run.manifest.ledger)
    if any(stored.lookup is not None for stored in changed):
        return kept
    return [records.filter(~pl.col("source").is_in(unchanged)) for records in kept]


def _match_current_inputs(
    earlier: Sequence[StoredInput], today: Sequence[StoredInput], sources: int
) -> list[StoredInput]:
    """The earlier inputs under today's sources. One that has not changed is taken as read today."""
    by_name = {stored.name: stored for stored in today}
    moved = {old.source: by_name[old.name].source for old in earlier if old.name in by_name}
    unchanged = {(new.name, new.sha256) for new in today} & {(o.name, o.sha256) for o in earlier}
    return [
        *(new for new in today if (new.name, new.sha256) in unchanged),
        *(
            old.model_copy(update={"source": moved.get(old.source, min(old.source, sources - 1))})
            for old in earlier
            if (old.name, old.sha256) not in unchanged
        ),
    ]


def _from_ledger(run: KeptRun, parts: Sequence[str]) -> list[pl.DataFrame]:
    found = _rejecting_records(run.store, "ledger", parts)
    return [as_remembered(pl.concat(found), run.number, run.study_file.study)] if found else []


def _rejecting_records(store: Store, kind: StoreFolder, parts: Iterable[str]) -> list[pl.DataFrame]:
    scans = [store.scan(kind, part).filter(pl.col("rejections") > 0) for part in parts]
    return [with_all_fields(records) for records in pl.collect_all(scans)]
