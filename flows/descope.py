"""Defines the Prefect flow of `ndescope run`. `steps/descope.py` does the same without Prefect."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from pydantic import Field

from ..history import publish, row_changes, vanished_rejections
from ..history.workspace import open_workspace
from ..reports import descope as report
from ..reports.chart_warm_up import warming_up_charts
from ..risk import assessment
from ..risk.assessment.result import DescopeResult
from ..schemas.concern_codes import chosen_concerns
from ..schemas.findings import Finding
from .nightly import announce as announcing
from .nightly.last_seal import guarding_the_folder
from .nightly.watchdog import watched
from .prefect_setup import ConcernRaisedError, flow, logging_to_prefect, task
from .steps import counting, descope, ingestion
from .steps.problems import Problems
from .steps.progress import progress
from .time_limits import DEFAULT_TIME_LIMIT

# The share of its records that a deployment may lose in a night, unless its study file gives one.
_USUAL_ROW_LOSS = 0.1

read_study = task(counting.read_study)
read_linked_studies = task(counting.read_linked_studies)
ingest_sources = task(ingestion.ingest_sources)
map_and_validate = task(counting.map_and_validate)
apply_rules = task(counting.apply_rules)
compare_with_last_run = task(vanished_rejections.compare_with_last_run)
compare_rows = task(row_changes.compare_rows)
reconcile_and_count = task(counting.reconcile_and_count)
grow_cracks = task(descope.grow_cracks)
price_flight_risk = task(descope.price_flight_risk)
assess_risk = task(assessment.assess_risk)
render_report = task(report.render_report)
keep_run = task(publish.keep_run)
announce = task(announcing.announce)


# The descriptions are the help that Prefect's dashboard shows beside each parameter.
@flow(name="ndescope", persist_result=False)
def descope_flow(
    study: Annotated[Path, Field(description="The study file.")],
    out: Annotated[Path, Field(description="The folder for the report and its history.")],
    *,
    full: Annotated[bool, Field(description="Read and judge everything again.")] = False,
    fail_on: Annotated[str | Sequence[str], Field(description="Concerns that fail the run.")] = (),
    time_limit: Annotated[str, Field(description="Such as 90m, or none.")] = DEFAULT_TIME_LIMIT,
    report_url: Annotated[str | None, Field(description="The output folder's address.")] = None,
    start_afresh: Annotated[
        bool, Field(description="Once: accept a folder's lost memory.")
    ] = False,
    accept_loss: Annotated[bool, Field(description="Once: accept a large loss of rows.")] = False,
) -> DescopeResult:
    """`run_study` with each step as a task. It publishes a summary, and an event for each alert.

    Parameters
    ----------
    study, out, full
        As for `run_study`.
    fail_on : str or sequence of str, optional
        Codes of concerns, such as "unstable", that fail the flow run once its results are written.
    time_limit : str, default "6h"
        How long the run may take, from "1s" to "40d", or "none".
    report_url : str, optional
        Where people open the output folder, for the links in alerts. The default is its path.
    start_afresh, accept_loss
        As for `run_study`. A deployment also refuses a folder that lacks its last run, and a loss
        of more than a tenth of the records, until one run is given these.

    Returns
    -------
    DescopeResult
        What `run_study` would give.

    Raises
    ------
    InputError
        If an argument, the study file or its records cannot be used.
    RuntimeError
        If the study raises a concern that `fail_on` names.
    OSError
        As for `run_study`, at the time limit, or if an alert cannot be sent until the next run.

    Examples
    --------
    >>> from ndescope.flows import descope_flow
    >>> descope_flow("study.toml", "out", fail_on=["unstable", "vanished"])  # doctest: +SKIP
    """
    chosen = chosen_concerns(fail_on)
    with logging_to_prefect(), watched(time_limit):
        problems = Problems()
        rulebook = read_study(Path(study), problems)
        study_file = rulebook.study_file
        links = read_linked_studies(study_file) if study_file.study.fracture else None
        linked = links.files if links else {}
        copied, limit = [*rulebook.rulings.files, *linked], study_file.study.settings.max_row_loss
        with (
            guarding_the_folder(out, start_afresh=start_afresh) as is_deployed,
            open_workspace(
                Path(out), full=full, start_afresh=start_afresh, copied=copied
            ) as workspace,
            warming_up_charts(),
        ):
            if is_deployed and limit is None:
                limit = _USUAL_ROW_LOSS
            with counting.salvaging(study_file, workspace):
                inputs = ingest_sources(study_file, workspace, problems)
            intake = map_and_validate(rulebook, inputs, workspace, problems)
            judgement = apply_rules(rulebook, intake, workspace)
            remembered = compare_with_last_run(rulebook, intake, judgement, workspace)
            rows = compare_rows(judgement, workspace, None if accept_loss else limit)
            counted = reconcile_and_count(rulebook, intake, judgement, remembered, workspace)
            grown = grow_cracks(links, counted.tally, workspace.saved.growth) if links else None
            growth = price_flight_risk(links, counted.tally, grown) if links and grown else None
            with progress("Assessing the risk and drawing the report"):
                result = assess_risk(counted.tally, study_file, growth)
                documents = publish.write_documents(
                    render_report, result, counted, linked, workspace
                )
            kept = keep_run(documents, counted, rows, grown, workspace)
        stale = descope.finish_run(kept, result, study_file)
        codes = [code for code in kept.manifest.headline.concerns if code in chosen]
        announce(kept, result, stale, report_url, is_good=not codes)
        if codes:
            failure = Finding.error("run.flow_fails", run=kept.number, codes=codes)
            raise ConcernRaisedError(failure.message)
    return result
