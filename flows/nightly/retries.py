"""Schedules retries of a failed nightly run, and raises an alert when the job recovers.

Each retry is a separate flow run, so no worker and no lock is held during the wait.
"""

import hashlib
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import takewhile
from typing import Any
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Scheduled

from ...schemas.wording import counted
from .alerts import Alert
from .automations import RETRY_NAME, silence_was_told
from .job_settings import JobSettings

_TRY, _CAUSE = "ndescope.retry", "ndescope.cause"
# A person approved these overrides for one run only, so a retry does not inherit them.
_NOT_REPEATED = ("start_afresh", "accept_loss")
_ENDED = (StateType.COMPLETED, StateType.FAILED, StateType.CRASHED)
_MAX_RUNS_READ = 200
_TOO_OLD_TO_RETRY = timedelta(days=1)


def schedule_retry(run: FlowRun, settings: JobSettings, cause: str = "") -> bool:
    """Schedule a retry, and return whether one was left. Repeated calls schedule only one."""
    number = int(run.labels.get(_TRY, 0)) + 1
    if number > settings.retries or run.deployment_id is None:
        return False
    due = (run.end_time or datetime.now(UTC)) + timedelta(seconds=settings.retry_seconds)
    with get_client(sync_client=True) as client:
        client.create_flow_run_from_deployment(
            run.deployment_id,
            name=f"{RETRY_NAME} {number} of {settings.retries}",
            parameters={k: v for k, v in run.parameters.items() if k not in _NOT_REPEATED},
            state=Scheduled(scheduled_time=due),
            labels={_TRY: number, _CAUSE: _digest(cause)},
            idempotency_key=f"ndescope-retry-{run.id}",
        )
    return True


def was_told(run: FlowRun, cause: str) -> bool:
    """Whether the run is a retry that failed with the same, already reported, cause."""
    return run.labels.get(_CAUSE) == _digest(cause)


def retry_after_a_crash(deployment_id: UUID, name: str) -> None:
    """Schedule a retry if the last run crashed recently, since it could not do so itself."""
    for run in ended_runs(deployment_id, most=1):
        is_recent = run.end_time and datetime.now(UTC) - run.end_time < _TOO_OLD_TO_RETRY
        if run.state_type == StateType.CRASHED and is_recent:
            schedule_retry(run, JobSettings.load(name))


def recovery(served: DeploymentResponse) -> Iterator[Alert]:
    """The alert of a good run that follows a failure or a silence."""
    runs = ended_runs(served.id)
    if failed := [*takewhile(lambda run: run.state_type != StateType.COMPLETED, runs)]:
        first = failed[-1].start_time or failed[-1].created or datetime.now(UTC)
        since = f"{first.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
        after = f"{counted(len(failed), 'failed run')} since {since}"
    elif silence_was_told(served.name, _last_end(runs) or served.created or datetime.now(UTC)):
        after = "a time with no report"
    else:
        return
    message = f"The job has recovered: this is its first good run after {after}."
    yield Alert("ndescope.job.recovered", message, {"failed_runs": len(failed)})


def ended_runs(deployment_id: UUID | str, most: int = _MAX_RUNS_READ) -> list[FlowRun]:
    """The newest first. Those that were cancelled are left out."""
    its_own: Any = {"any_": [deployment_id]}
    ended: Any = {"type": {"any_": _ENDED}}
    with get_client(sync_client=True) as client:
        return client.read_flow_runs(
            deployment_filter=DeploymentFilter(id=its_own),
            flow_run_filter=FlowRunFilter(state=ended),
            sort=FlowRunSort.START_TIME_DESC,
            limit=most,
        )


def _last_end(runs: list[FlowRun]) -> datetime | None:
    return runs[0].end_time if runs else None


def _digest(cause: str) -> str:
    """Hash an error's text without its digits, since run and process numbers differ each time."""
    return hashlib.sha256(ascii(re.sub(r"\d+", "", cause)).encode()).hexdigest()[:16]
