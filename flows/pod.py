"""Defines the Prefect flow of `ndescope pod`. `steps/pod.py` does the same without Prefect."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from ..ingest import pod as reading
from ..reports.pod import AnyResult
from ..risk import pod as statistics
from ..schemas.pod.study import DesignStudy, PodStudy
from .prefect_setup import flow, task
from .steps import pod

read_roster = task(reading.read_roster)
design_study = task(statistics.design_study)
read_inspections = task(reading.read_inspections)
analyse_inspections = task(pod.analyse_inspections)
write_report = task(pod.write_report)


@flow(name="ndescope-pod", persist_result=False)
def pod_flow(
    study: Annotated[PodStudy, Field(discriminator="analysis")], *, out: Path | None = None
) -> AnyResult:
    """`run_pod` as a Prefect flow, with the same result and errors, and a task for each step.

    Parameters
    ----------
    study : HitMissStudy, SignalStudy, DemonstrationStudy, DesignStudy or mapping
        A deployment gives the keys, with `analysis` set to hitmiss, signal, demonstrate or design.
    out : path-like, optional
        The folder for the report.

    Returns
    -------
    PodResult, DemonstrationResult or DesignResult

    Examples
    --------
    >>> from ndescope.flows import pod_flow
    >>> pod_flow({"analysis": "design", "a50": 0.11, "a90": 0.17}, out="plan")  # doctest: +SKIP
    """
    result: AnyResult
    if isinstance(study, DesignStudy):
        roster = read_roster(study)
        result = pod.with_roster(design_study(options=study, roster=roster.inspectors), roster)
    else:
        result = analyse_inspections(study, read_inspections(study))
    if out is not None:
        write_report(result, study, Path(out))
    return result
