"""The main job as plain calls. `flows/descope.py` takes the same steps as Prefect tasks."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import polars as pl

from ...history.kept_runs import KeptRun
from ...history.publish import keep_run, write_documents
from ...history.workspace import SavedGrowth, open_workspace
from ...reports.chart_warm_up import warming_up_charts
from ...reports.descope import render_report
from ...risk.assessment import assess_risk
from ...risk.assessment.crack_growth_result import CrackGrowth
from ...risk.assessment.result import DescopeResult
from ...schemas.study.study_file import Study, StudyFile
from ...schemas.tally import Tally
from . import counting as steps
from .problems import Problems
from .progress import log, progress
from .sources import ingest_sources

if TYPE_CHECKING:
    from .linked_studies import Links


@dataclass(frozen=True)
class FinishedRun:
    """A kept run, and a sentence for each of its sources that is stale."""

    result: DescopeResult
    number: int
    folder: Path
    seal: str
    stale: tuple[str, ...]


def run_study(
    study: str | PathLike[str], out: str | PathLike[str], *, full: bool = False
) -> DescopeResult:
    """Count a study's inspections, bound its risk, and write the report and evidence to `out`.

    Work from the last run in `out` is reused unless `full` is set; the result is the same. Bad
    input raises `ndescope.schemas.InputError` and leaves earlier results as they were.
    """
    problems = Problems()
    rulebook = steps.read_study(Path(study), problems)
    study_file = rulebook.study_file
    links = steps.read_linked_studies(study_file) if study_file.study.fracture else None
    with open_workspace(Path(out), full=full) as workspace, warming_up_charts():
        inputs = ingest_sources(study_file, workspace, problems)
        intake = steps.map_and_validate(rulebook, inputs, workspace, problems)
        judgement = steps.apply_rules(rulebook, intake, workspace)
        remembered = steps.compare_with_last_run(rulebook, intake, judgement, workspace)
        counted = steps.reconcile_and_count(rulebook, intake, judgement, remembered, workspace)
        grown = grow_cracks(links, counted.tally, workspace.saved.growth) if links else None
        growth = price_flight_risk(links, counted.tally, grown) if links and grown else None
        linked = links.files if links else {}
        with progress("Assessing the risk and drawing the report"):
            result = assess_risk(counted.tally, study_file, growth)
            documents = write_documents(render_report, result, counted, linked, workspace)
        kept = keep_run(documents, counted, grown, workspace)
    finish_run(kept, result, study_file)
    return result


def finish_run(run: KeptRun, result: DescopeResult, study_file: StudyFile) -> FinishedRun:
    """Log the run's warnings and its seal."""
    stale = tuple(stale_sources(study_file.study, run))
    for sentence in (*result.warnings, *stale):
        log.warning("Warning: %s", sentence)
    log.info("Kept as run %d, seal %s", run.number, run.seal)
    return FinishedRun(result, run.number, run.folder, run.seal or "", stale)


def grow_cracks(links: "Links", tally: Tally, saved: SavedGrowth | None) -> SavedGrowth:
    """Grow the flaws that the history implies, with the inspection and without it."""
    from . import flight_risk  # Few studies need numba's slow import.

    return flight_risk.grow_cracks(links, tally, saved)


def price_flight_risk(links: "Links", tally: Tally, grown: SavedGrowth) -> CrackGrowth:
    """Turn the grown cracks into the risk that the descope adds to a flight."""
    from . import flight_risk

    return flight_risk.price_flight_risk(links, tally, grown)


def stale_sources(study: Study, run: KeptRun) -> Iterator[str]:
    """A sentence for each source whose newest inspection is older than its `stale_after_days`.

    A date in the future is a typing error, and is no sign that the source is alive.
    """
    today = datetime.now(ZoneInfo(study.settings.timezone)).date()
    for index, source in enumerate(study.sources):
        if not source.stale_after_days:
            continue
        # A plant's clock may be a day ahead of the study's.
        newest, latest = _newest_days(run, index, until=today + timedelta(days=1))
        if newest and (today - newest).days <= source.stale_after_days:
            continue
        which = f"Source {index + 1} ({source.path or source.table or 'a query'})"
        when = f"after {newest}, which is more than {source.stale_after_days:g} days ago"
        future = f" Dates in the future, as late as {latest}, do not count." * (latest != newest)
        yield f"{which} has no inspection {when if newest else 'dated today or earlier'}.{future}"


def _newest_days(run: KeptRun, index: int, until: date) -> tuple[date | None, date | None]:
    """The day of the source's newest record up to `until`, and of its newest at all."""
    inputs = (stored for stored in run.manifest.inputs if stored.source == index)
    labels = [stored.label(table) for stored in inputs for table in stored.tables]
    day = pl.col("inspected_at").dt.date()
    days = pl.concat(
        run.store.scan("ledger", part).filter(pl.col("source").is_in(labels)).select(day.unique())
        for part in run.manifest.ledger
    )
    day = pl.col("inspected_at")
    newest, latest = days.select(day.filter(day <= until).max(), latest=day.max()).collect().row(0)
    return newest, latest
