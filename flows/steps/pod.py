"""Runs a POD study without Prefect. `flows/pod.py` runs the same steps as tasks."""

import os
from dataclasses import replace
from pathlib import Path
from typing import overload

from ...history.output_files import write_outputs
from ...ingest.pod import Inspections, Roster, read_inspections, read_roster
from ...reports.pod import AnyResult, report_files
from ...risk import pod
from ...risk.pod import DemonstrationResult, DesignResult, PodResult, design_study
from ...schemas.findings import with_findings
from ...schemas.pod.study import (
    DemonstrationStudy,
    DesignStudy,
    HitMissStudy,
    InspectionStudy,
    PodStudy,
    SignalStudy,
)

Folder = str | os.PathLike[str] | None


@overload
def run_pod(study: HitMissStudy | SignalStudy, *, out: Folder = None) -> PodResult: ...
@overload
def run_pod(study: DemonstrationStudy, *, out: Folder = None) -> DemonstrationResult: ...
@overload
def run_pod(study: DesignStudy, *, out: Folder = None) -> DesignResult: ...
def run_pod(study: PodStudy, *, out: Folder = None) -> AnyResult:
    """Run a POD study from its files, as `ndescope pod` does.

    Parameters
    ----------
    study : HitMissStudy, SignalStudy, DemonstrationStudy or DesignStudy
        Where the data are, and how to analyse them. Its fields are the command's flags.
    out : path-like, optional
        The folder for report.html, result.json and a plan's sheets. By default none is written.

    Returns
    -------
    PodResult, DemonstrationResult or DesignResult
        What `hit_miss`, `signal_response`, `demonstrate` or `design_study` gives for the data.

    Raises
    ------
    InputError
        If a table cannot be read. Each problem names its line and column.

    Examples
    --------
    The first inspector of NASA/TM-20220013822, table B.2, whose data are simulated:

    >>> from importlib.resources import files
    >>> from ndescope.flows import HitMissStudy, run_pod
    >>> path = files("ndescope.fixtures") / "pod" / "calls.csv"
    >>> round(run_pod(HitMissStudy(path=path, size="size", calls="i1")).detectable_size, 3)
    0.214
    """
    result: AnyResult
    if isinstance(study, DesignStudy):
        roster = read_roster(study)
        result = with_roster(design_study(options=study, roster=roster.inspectors), roster)
    else:
        result = analyse_inspections(study, read_inspections(study))
    if out is not None:
        write_report(result, study, Path(out))
    return result


def with_roster(design: DesignResult, roster: Roster) -> DesignResult:
    """Add the roster's file, and what was found in reading it, to the design."""
    result = replace(design, files=roster.files)
    return with_findings(result, [*roster.findings, *result.findings])


def analyse_inspections(
    study: InspectionStudy, table: Inspections
) -> PodResult | DemonstrationResult:
    """Fit the curves, or count the demonstration."""
    result: PodResult | DemonstrationResult
    sizes, values, flaws = table.sizes, table.by_inspector(), table.flaws
    secondary = table.secondary or None
    if isinstance(study, HitMissStudy):
        result = pod.hit_miss(sizes, values, flaws=flaws, options=study, secondary=secondary)
    elif isinstance(study, SignalStudy):
        result = pod.signal_response(sizes, values, flaws=flaws, options=study, secondary=secondary)
    else:
        result = pod.demonstrate(sizes, values, flaws=flaws, options=study)
    return with_findings(replace(result, files=table.files), [*table.findings, *result.findings])


def write_report(result: AnyResult, study: PodStudy, out: Path) -> None:
    """Write report.html and result.json."""
    write_outputs(out, report_files(result, study))
