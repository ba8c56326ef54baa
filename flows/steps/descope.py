"""Runs a descope study without Prefect. `flows/descope.py` runs the same steps as tasks."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import polars as pl

from ...history.kept_runs import KeptRun
from ...history.publish import keep_run, write_documents
from ...history.row_changes import compare_rows
from ...history.vanished_rejections import compare_with_last_run
from ...history.workspace import SavedGrowth, open_workspace
from ...reports.chart_warm_up import warming_up_charts
from ...reports.descope import render_report
from ...risk.assessment import assess_risk
from ...risk.assessment.crack_growth_result import CrackGrowth
from ...risk.assessment.result import DescopeResult
from ...schemas.findings import Finding
from ...schemas.study.study_file import StudyFile
from ...schemas.tally import Tally
from . import counting as steps
from .ingestion import ingest_sources
from .problems import Problems
from .progress import log, progress

if TYPE_CHECKING:
    from .flight_risk import LinkedStudies


def run_study(
    study: str | PathLike[str],
    out: str | PathLike[str],
    *,
    full: bool = False,
    start_afresh: bool = False,
    accept_loss: bool = False,
) -> DescopeResult:
    """Count a study's inspections, bound its risk, and write the report and its evidence.

    Parameters
    ----------
    study : str or path
        The study file.
    out : str or path
        The output folder. Each call adds a run to its history, and counts the rejections that
        earlier runs read and that the sources have since lost.
    full : bool, default False
        Read and judge everything again, in place of reusing the last run's work. The result is the
        same either way.
    start_afresh : bool, default False
        Go on although `out` has lost some of its memory, and may have forgotten a rejection.
        Whatever it still holds is remembered.
    accept_loss : bool, default False
        Write the report although more records are gone than the study's ``max_row_loss`` allows.

    Returns
    -------
    DescopeResult
        The content of ``result.json``: n and x, the bound, and the concerns that weaken it.

    Raises
    ------
    InputError
        If the study file or its records cannot be used. Earlier results stay as they were, and the
        rejections that were read are remembered.
    OSError
        If a database is out of reach, the disk is full, or another run holds `out` for an hour.

    Notes
    -----
    With x crack-like rejections in n inspections, the bound at confidence c is the one-sided
    Clopper-Pearson limit: the c quantile of Beta(x + 1, n - x). See `ndescope.risk.bound`.

    Examples
    --------
    A simulated log with no rejection in 3,000 holes, whose 95% bound is 1 - 0.05 ** (1 / 3000):

    >>> from pathlib import Path
    >>> from ndescope.flows import run_study
    >>> _ = Path("log.csv").write_text("Form,Day,Holes,Bad\\nF1,2024-03-04,3000,0\\n")
    >>> _ = Path("study.toml").write_text('''
    ... study = { title = "Bolt holes", simulated = true }
    ... sources = [{ path = "log.csv" }]
    ... [fields]
    ... form_id = "Form"
    ... inspected_at = "Day"
    ... features_inspected = "Holes"
    ... features_rejected = "Bad"
    ... ''')
    >>> result = run_study("study.toml", "out")
    >>> result.counts.crack_like, result.counts.inspections, round(result.risk.upper_bound, 6)
    (0, 3000, 0.000998)
    """
    problems = Problems()
    rulebook = steps.read_study(Path(study), problems)
    study_file = rulebook.study_file
    links = steps.read_linked_studies(study_file) if study_file.study.fracture else None
    linked = links.files if links else {}
    copied, limit = [*rulebook.rulings.files, *linked], study_file.study.settings.max_row_loss
    with (
        open_workspace(Path(out), full=full, start_afresh=start_afresh, copied=copied) as workspace,
        warming_up_charts(),
    ):
        with steps.salvaging(study_file, workspace):
            inputs = ingest_sources(study_file, workspace, problems)
        intake = steps.map_and_validate(rulebook, inputs, workspace, problems)
        judgement = steps.apply_rules(rulebook, intake, workspace)
        remembered = compare_with_last_run(rulebook, intake, judgement, workspace)
        rows = compare_rows(judgement, workspace, None if accept_loss else limit)
        counted = steps.reconcile_and_count(rulebook, intake, judgement, remembered, workspace)
        grown = grow_cracks(links, counted.tally, workspace.saved.growth) if links else None
        growth = price_flight_risk(links, counted.tally, grown) if links and grown else None
        with progress("Assessing the risk and drawing the report"):
            result = assess_risk(counted.tally, study_file, growth)
            documents = write_documents(render_report, result, counted, linked, workspace)
        kept = keep_run(documents, counted, rows, grown, workspace)
    finish_run(kept, result, study_file)
    return result


def finish_run(run: KeptRun, result: DescopeResult, study_file: StudyFile) -> list[Finding]:
    """Log the run's warnings and its seal. Returns the warnings of stale sources."""
    stale = list(_stale_sources(study_file, run))
    for warning in (*result.warnings, *stale):
        log.warning("Warning: %s", warning)
    log.info("Kept as run %d, seal %s", run.number, run.seal)
    return stale


def grow_cracks(links: "LinkedStudies", tally: Tally, saved: SavedGrowth | None) -> SavedGrowth:
    """Grow the flaws that the history implies, with the inspection and without it."""
    from . import flight_risk  # Few studies need numba's slow import.

    return flight_risk.grow_cracks(links, tally, saved)


def price_flight_risk(links: "LinkedStudies", tally: Tally, grown: SavedGrowth) -> CrackGrowth:
    """Turn the grown cracks into the risk that the descope adds to a flight."""
    from . import flight_risk

    return flight_risk.price_flight_risk(links, tally, grown)


def _stale_sources(study_file: StudyFile, run: KeptRun) -> Iterator[Finding]:
    """Each source whose newest inspection is older than its `stale_after_days`.

    A date in the future is a typing error, and is no sign that the source is alive.
    """
    today = datetime.now(ZoneInfo(study_file.study.settings.timezone)).date()
    for index, source in enumerate(study_file.study.sources):
        if not source.stale_after_days:
            continue
        # A plant's clock may be a day ahead of the study's.
        newest, latest = _newest_days(run, index, until=today + timedelta(days=1))
        if not newest or (today - newest).days > source.stale_after_days:
            place = study_file.place("sources", index, "stale_after_days")
            which = {"number": index + 1, "name": source.path or source.table}
            when = {"newest": newest, "latest": latest, "days": source.stale_after_days}
            yield Finding.warning("run.stale_source", place, **which, **when)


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
