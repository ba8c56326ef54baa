"""`ndescope pod` as a Prefect flow."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from ..reports.pod import AnyResult
from ..schemas.pod_study import PodStudy
from .prefect_setup import as_task, flow
from .steps.pod import pod_steps


@flow(name="ndescope-pod", persist_result=False)
def pod_flow(
    study: Annotated[PodStudy, Field(discriminator="analysis")], *, out: Path | None = None
) -> AnyResult:
    """`run_pod` with each step as a task. A deployment gives `study` as a mapping of its keys,
    with `analysis` set to hitmiss, signal, demonstrate or design."""
    return pod_steps(as_task, study, out)
