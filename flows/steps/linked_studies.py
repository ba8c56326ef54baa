"""Reads the POD study and the fracture case that a study names, and puts them in its units."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from ...risk.exceedance import rescaled
from ...risk.pod import Curve
from ...risk.pod.for_flight_risk import detection
from ...schemas import InputError, Problem
from ...schemas.fracture.case import Case
from ...schemas.pod_study import HitMissStudy, SignalStudy
from ...schemas.study.assessment import LENGTH_UNITS, metres_in
from ...schemas.study.study_file import StudyFile
from ...schemas.toml_file import line_of, parse_toml, read_toml_text
from ...schemas.wording import quote
from .fracture_files import read_case
from .pod import run_pod

_CASE_UNIT = {"si": "m", "us": "in"}


class _Kind(BaseModel):
    analysis: Literal["hitmiss", "signal"]


@dataclass(frozen=True)
class Links:
    """Sizes and curves are in the study's `size_unit`; times `to_depth` they are the case's.

    `files` holds each file that was read, by its name in a kept run.
    """

    case: Case
    size_unit: str
    to_depth: float
    curves: tuple[Curve, ...]
    detectable_size: float
    detectable_basis: str
    miss_floor: float
    warnings: tuple[str, ...]
    files: dict[str, bytes]


def read_links(study_file: StudyFile, kept: Path | None = None) -> Links:
    """From the files that the study names, or from their copies in the run folder `kept`."""
    pod_link, link = study_file.study.pod, study_file.study.fracture
    assert pod_link and link
    paths: dict[str, Path] = {}

    def locate(role: str, written: Path) -> Path:
        name = f"{role}/{written.name}"
        paths[name] = kept / name if kept else written
        return paths[name]

    case = read_case(
        locate("fracture_case", study_file.locate(link.case)),
        locate=lambda load, path: locate(f"fracture_spectrum_{load}", path),
    )
    pod_path = locate("pod_study", study_file.locate(pod_link.study))
    pod_study, pod_metres = _read_pod_study(pod_path)
    data = {
        key: locate(f"pod_{key}", pod_path.parent / str(written).replace("\\", "/"))
        for key in ("path", "blanks_file")
        if (written := getattr(pod_study, key))
    }
    pod = run_pod(pod_study.model_copy(update=data))
    found = detection(pod, axis_is_named="log_size" in pod_study.model_fields_set)
    if found is None:
        what = f"this POD study gives no detectable size. {pod.reason or ''}"
        remedy = "Run it with `ndescope pod`, whose report says more."
        raise InputError(Problem(what, remedy, str(pod_path)))
    size_metres, case_metres = (
        metres_in(u) or 1.0 for u in (link.size_unit, _CASE_UNIT[case.case.units])
    )
    to_size = pod_metres / size_metres
    return Links(
        case=case,
        size_unit=link.size_unit,
        to_depth=link.depth_per_size * size_metres / case_metres,
        curves=tuple(rescaled(curve, to_size) for curve in found.curves),
        detectable_size=found.detectable_size * to_size,
        detectable_basis=found.basis,
        miss_floor=found.miss_floor,
        warnings=tuple(f"POD study: {warning}" for warning in pod.warnings),
        files={name: path.read_bytes() for name, path in paths.items()},
    )


def _read_pod_study(path: Path) -> tuple[HitMissStudy | SignalStudy, float]:
    """The study, and the length of its unit in metres."""
    text = read_toml_text(path)
    is_signal = parse_toml(text, _Kind, str(path)).analysis == "signal"
    study: HitMissStudy | SignalStudy
    if is_signal:
        study = parse_toml(text, SignalStudy, str(path))
    else:
        study = parse_toml(text, HitMissStudy, str(path))
    metres = metres_in(study.units or "")
    if metres is None:
        what = f"units cannot be {quote(study.units)}." if study.units else "units is missing."
        remedy = f"Its sizes are converted to the study's, so give one of: {LENGTH_UNITS}."
        raise InputError(Problem(what, remedy, str(path), line_of(text, ("units",))))
    return study, metres
