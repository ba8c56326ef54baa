"""Tracks vanished rejections: those that earlier runs read, and the sources no longer show.

Each run saves the records of its vanished rejections. The next run looks for vanished rejections
among those records, that run's ledger, and the input logged since (see `readings`). If the study's
mapping has changed, the records are rebuilt from the earlier raw text, so correcting a mapping
leaves no false rejections behind.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import polars as pl

from ..ingest.expressions import number_columns
from ..ingest.records.intake import Intake
from ..ingest.store import code_fingerprint, settings_digest
from ..schemas.fields import UNIT_FIELDS
from ..schemas.findings import Finding, InputError
from ..schemas.study.study_file import StudyFile
from ..sql.evidence import as_remembered, present_evidence
from ..sql.remembered import no_longer_shown
from ..sql.rulebook import Rulebook
from ..sql.shortcuts.incremental import Judgement
from .kept_runs import KeptRun, run_name
from .readings import load_reading
from .remapping import Remapper, rejecting_records
from .workspace import Workspace

_COMPARED = ("form_id", "stage", *UNIT_FIELDS, "inspected_at", "fate", "rejections", "rejected_ids")


def mapping_digest(study_file: StudyFile) -> str:
    """A digest of the code and settings that determine how raw text is mapped to records."""
    study = study_file.study
    mapping = study.model_dump(include={"sources", "fields", "versions", "values"})
    numbers = number_columns(study_file)
    return settings_digest(code_fingerprint(), mapping, study.settings.timezone, numbers)


def compare_with_last_run(
    rulebook: Rulebook, intake: Intake, judgement: Judgement, workspace: Workspace
) -> pl.DataFrame:
    """Find the records of earlier runs whose rejections are missing from today's sources."""
    store, last = workspace.store, workspace.previous
    workspace.stop_for(workspace.unsettled.gaps)
    present = present_evidence(judgement, rulebook, store)
    remapper = Remapper(rulebook.study_file, intake, store)
    nights = list(_since_the_last_run(remapper, workspace))
    if last and last.manifest.mapped_with == mapping_digest(rulebook.study_file):
        nights.append(_as_the_last_run_left_it(last, judgement, rulebook, workspace))
    elif last:
        nights += _mapped_again(last, remapper, workspace, present.clear())
    return no_longer_shown(nights, present, rulebook, store.staging)


def nights_to_recall(
    study_file: StudyFile, remembered: pl.DataFrame, workspace: Workspace
) -> tuple[set[int], set[int]]:
    """The numbers of the runs and readings to remap if the mapping changes later.

    None is ever removed, since a temporarily wrong mapping could hide its rejections.
    """
    runs, readings = _read_by(remembered)
    if last := workspace.previous:
        earlier_runs, earlier_readings = _recalled_by(last, workspace.runs)
        runs, readings = runs | earlier_runs, readings | earlier_readings
        if last.manifest.mapped_with != mapping_digest(study_file):
            runs.add(last.number)
    for reading in workspace.unsettled.readings:
        if reading.number and reading.study != study_file.text:
            readings.add(reading.number)
    return runs, readings


def _since_the_last_run(remapper: Remapper, workspace: Workspace) -> Iterator[pl.DataFrame]:
    """The rejections that failed attempts and damaged runs read since the last intact run."""
    readings = workspace.unsettled.readings
    distinct = {each.model_dump_json(exclude={"number", "run"}): each for each in readings}
    for reading in distinct.values():
        try:
            yield from remapper.of_reading(reading, None)
        except InputError as error:
            place, run = error.findings[0].place, run_name(reading.run)
            workspace.stop_for([Finding.error("history.text_lost", place, run=run)])


def _as_the_last_run_left_it(
    last: KeptRun, judgement: Judgement, rulebook: Rulebook, workspace: Workspace
) -> pl.DataFrame:
    # For a ledger file shared with today's run, read its small cached file of rejecting records.
    at_hand = {part.ledger: part.evidence for part in judgement.parts.values()}
    parts = last.manifest.ledger
    found = rejecting_records(last.store, "ledger", [p for p in parts if p not in at_hand])
    shared = [at_hand[part] for part in parts if part in at_hand]
    found += rejecting_records(workspace.store, "cache", shared)
    read = as_remembered(pl.concat(found, how="diagonal_relaxed"), last.number, rulebook.study)
    return pl.concat([last.table("remembered"), read], how="diagonal_relaxed")


def _mapped_again(
    last: KeptRun, remapper: Remapper, workspace: Workspace, nothing: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    """Remap the earlier runs and readings. If the evidence is damaged, keep the saved records."""
    carried = nothing if (remembered := last.remembered()) is None else remembered
    runs, readings = _recalled_by(last, workspace.runs)
    for run in workspace.runs:
        if run == last or (run.number in runs and run.is_intact()):
            is_its = (pl.col("run") == run.number) & pl.col("reading").is_null()
            is_settled = run != last and remembered is not None
            yield from remapper.of_run(run, carried.filter(is_its) if is_settled else None)
            carried = carried.filter(~is_its)
    for number in sorted(readings):
        with suppress(InputError):
            is_its = pl.col("reading").eq_missing(number)
            reading = load_reading(workspace.out, number)
            yield from remapper.of_reading(reading, carried.filter(is_its))
            carried = carried.filter(~is_its)
    yield carried


def _read_by(remembered: pl.DataFrame) -> tuple[set[int], set[int]]:
    of_runs = remembered.filter(pl.col("reading").is_null())
    return set(of_runs["run"]), set(remembered["reading"].drop_nulls())


def _recalled_by(last: KeptRun, runs: Sequence[KeptRun]) -> tuple[set[int], set[int]]:
    """The runs and readings before `last` that were the last to read some rejection."""
    if last.manifest.format > 2:
        return {*last.manifest.recalled_runs}, {*last.manifest.recalled_readings}
    if (remembered := last.remembered()) is not None:
        return _read_by(remembered)
    # Format 1 did not say which run had read a lost rejection, so the ledgers are compared.
    intact = [*(run for run in runs if run.number < last.number and run.is_intact()), last]
    return {run.number for run, after in pairwise(intact) if _lost_any(run, after)}, set()


def _lost_any(run: KeptRun, following: KeptRun) -> bool:
    def rejections(one: KeptRun, other: KeptRun) -> set[str]:
        parts = [part for part in one.manifest.ledger if part not in other.manifest.ledger]
        found = rejecting_records(one.store, "ledger", parts)
        rejecting = (frame.filter(pl.col("rejections") > 0) for frame in found)
        return {repr(row) for frame in rejecting for row in frame.select(_COMPARED).iter_rows()}

    return not rejections(run, following) <= rejections(following, run)
