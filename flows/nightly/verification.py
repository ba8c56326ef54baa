"""Defines the Prefect flow of `ndescope verify`, which `ndescope serve` runs on a schedule."""

from pathlib import Path
from typing import Annotated

from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import StateType
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment
from pydantic import Field

from ...history.kept_runs import kept_runs
from ...schemas.findings import Finding, InputError
from ..commands.verify import verify_run
from ..prefect_setup import flow, logging_to_prefect
from ..steps.progress import log
from ..time_limits import DEFAULT_TIME_LIMIT
from .automations import send_through_the_server
from .last_seal import check_folder
from .retries import ended_runs
from .watchdog import report_failure, watched

# The deployment that verifies the folder of `nightly` is called `nightly-verify`.
NAME_ENDING = "-verify"
_MAX_FAULTS_TOLD = 10


@flow(name="ndescope-verify", persist_result=False)
def verify_flow(
    out: Annotated[Path, Field(description="The folder for the report and its history.")],
    *,
    time_limit: Annotated[str, Field(description="Such as 90m, or none.")] = DEFAULT_TIME_LIMIT,
) -> None:
    """Check that nothing in an output folder was altered, and recompute its last run."""
    with logging_to_prefect(), watched(time_limit, on_failure=_tell):
        if nightly := _nightly_deployment():
            check_folder(nightly, Path(out))
        if not kept_runs(Path(out)):
            log.info("There is no run to verify yet.")
            return
        if faults := _faults_in(Path(out)):
            more = len(faults) - _MAX_FAULTS_TOLD
            rest = [Finding.error("nightly.more_faults", count=more)] if more > 0 else []
            raise InputError(*faults[:_MAX_FAULTS_TOLD], *rest)
        last = ended_runs(deployment.id, most=1) if deployment.id else []
        if last and last[0].state_type != StateType.COMPLETED:
            send_through_the_server(deployment.id, "the output folder passes verification again.")


def _faults_in(out: Path) -> list[Finding]:
    """Verify the folder, and try again if a run finished meanwhile and changed its files."""
    while True:
        runs, found = kept_runs(out), verify_run(None, out, None)
        faults = [finding for finding in found.findings if finding.severity == "error"]
        if not faults:
            log.info("%s", " ".join([found.summary, *map(str, found.findings)]))
        if not faults or kept_runs(out) == runs:
            return faults


def _tell(error: Exception) -> None:
    report_failure("verification of the output folder failed.", str(error) or repr(error))


def _nightly_deployment() -> DeploymentResponse | None:
    if not deployment.id:
        return None
    try:
        with get_client(sync_client=True) as client:
            name = str(deployment.name).removesuffix(NAME_ENDING)
            return client.read_deployment_by_name(f"ndescope/{name}")
    except ObjectNotFound:
        return None
