"""A POD study as plain calls. `flows/pod.py` takes the same steps as Prefect tasks."""

import os
from dataclasses import replace
from pathlib import Path
from typing import overload

from ...history.output_files import write_outputs
from ...ingest.pod.read import Inspections, read_inspections, read_roster
from ...reports.pod import AnyResult, report_files
from ...risk.pod import (
    DemonstrationResult,
    DesignResult,
    PodResult,
    demonstrate,
    design_study,
    hit_miss,
    signal_response,
)
from ...schemas.pod_study import (
    DemonstrationStudy,
    DesignStudy,
    HitMissStudy,
    PodStudy,
    SignalStudy,
    TestedStudy,
)

Folder = str | os.PathLike[str] | None


@overload
def run_pod(study: HitMissStudy | SignalStudy, *, out: Folder = None) -> PodResult: ...
@overload
def run_pod(study: DemonstrationStudy, *, out: Folder = None) -> DemonstrationResult: ...
@overload
def run_pod(study: DesignStudy, *, out: Folder = None) -> DesignResult: ...
def run_pod(study: PodStudy, *, out: Folder = None) -> AnyResult:
    """Run a POD study as `ndescope pod` does. With `out`, write the report and result.json there.

    Raises `InputError` for bad input.
    """
    result: AnyResult
    if isinstance(study, DesignStudy):
        roster, files = read_roster(study)
        result = replace(design_study(options=study, roster=roster), files=files)
    else:
        result = analyse_inspections(study, read_inspections(study))
    if out is not None:
        write_report(result, study, Path(out))
    return result


def analyse_inspections(study: TestedStudy, found: Inspections) -> PodResult | DemonstrationResult:
    """Fit the curves, or count the demonstration."""
    result: PodResult | DemonstrationResult
    sizes, values = found.sizes, found.by_inspector()
    second = found.secondary if getattr(study, "secondary", None) else None
    if isinstance(study, HitMissStudy):
        result = hit_miss(sizes, values, flaws=found.flaws, options=study, secondary=second)
    elif isinstance(study, SignalStudy):
        result = signal_response(sizes, values, flaws=found.flaws, options=study, secondary=second)
    else:
        result = demonstrate(sizes, values, flaws=found.flaws, options=study)
    return replace(result, warnings=(*found.warnings, *result.warnings), files=found.files)


def write_report(result: AnyResult, study: PodStudy, out: Path) -> None:
    """Write report.html and result.json."""
    write_outputs(out, report_files(result, study))
