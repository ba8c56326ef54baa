"""Estimates the probability of failure in flight, with the inspection and without it.

It combines the flaw sizes that a study found with the study's POD curves and crack growth case.
"""

import hashlib
import math
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel

from ...history.workspace import SavedGrowth
from ...ingest.store import code_fingerprint, settings_digest
from ...risk.arrays import Floats
from ...risk.assessment.context import sized_finds
from ...risk.assessment.crack_growth_result import CrackGrowth, ExceedancePoint
from ...risk.exceedance import (
    MIN_DIFFERENT,
    MIN_FINDS,
    FlawDraw,
    draw_flaws,
    has_enough_finds,
    rescaled,
)
from ...risk.flight_risk import FailingFlaws, grow_flaws, pof_per_feature
from ...risk.fracture.analyses.life import critical_initial_size
from ...risk.fracture.analyses.probability import quantile
from ...risk.fracture.analyses.result_checks import about_realizations
from ...risk.fracture.inputs.checks import in_file
from ...risk.fracture.inputs.description import choices_in
from ...risk.fracture.sampling.outer_loop import DEFAULT_REALIZATIONS
from ...risk.pod import Curve
from ...risk.pod.for_flight_risk import detection, pod_of_critical_flaws
from ...schemas.findings import Edit, Finding, InputError, Place, with_findings
from ...schemas.fracture.case import Case
from ...schemas.fracture.quantities import UNITS
from ...schemas.pod.study import HitMissStudy, SignalStudy
from ...schemas.study.assessment import LENGTH_UNITS, metres_in
from ...schemas.study.study_file import StudyFile
from ...schemas.tally import Tally
from ...schemas.toml_file import parse_toml
from ...schemas.toml_text import line_of, read_toml_text
from .fracture.files import beside, read_case
from .pod import run_pod
from .progress import log, progress

# Saved work is JSON, which has no infinity.
_UNLIMITED = sys.float_info.max
# With so many finds, a kind that makes up 2% of the flaws is seen 95% of the time.
_FINDS_TO_SEE_A_RARE_KIND = 150


class _Kind(BaseModel):
    analysis: Literal["hitmiss", "signal"]


@dataclass(frozen=True)
class LinkedStudies:
    """The POD results and the crack growth case that a study links to.

    Sizes and curves are in the study's `size_unit`. Multiply by `to_depth` for the case's depths.

    `files` holds each file that was read, by its name in a kept run.
    """

    case: Case
    case_file: str
    size_unit: str
    to_depth: float
    curves: tuple[Curve, ...]
    detectable_size: float
    detectable_basis: str
    miss_floor: float
    warnings: tuple[Finding, ...]
    files: dict[str, bytes]


def read_linked_studies(study_file: StudyFile, kept: Path | None = None) -> LinkedStudies:
    """Read the case and analyse the POD study, from their files or the copies in run `kept`."""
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
        key: locate(f"pod_{key}", beside(pod_path, str(written)))
        for key in ("path", "blanks_file")
        if (written := getattr(pod_study, key))
    }
    pod = run_pod(pod_study.model_copy(update=data))
    found = detection(pod, axis_is_named="log_size" in pod_study.model_fields_set)
    if found is None:
        place = Place(str(pod_path))
        raise InputError.of("flight_risk.no_detectable_size", place, reason=pod.reason or "")
    size_metres, case_metres = metres_in(link.size_unit) or 1.0, UNITS[case.case.units].metres
    to_size = pod_metres / size_metres
    warnings = [each for each in pod.findings if each.severity == "warning"]
    return LinkedStudies(
        case=case,
        case_file=link.case,
        size_unit=link.size_unit,
        to_depth=link.depth_per_size * size_metres / case_metres,
        curves=tuple(rescaled(curve, to_size) for curve in found.curves),
        detectable_size=found.detectable_size * to_size,
        detectable_basis=found.basis,
        miss_floor=found.miss_floor,
        warnings=tuple(Finding.warning("flight_risk.in_pod_study", finding=x) for x in warnings),
        files={name: path.read_bytes() for name, path in paths.items()},
    )


def _read_pod_study(path: Path) -> tuple[HitMissStudy | SignalStudy, float]:
    """The study, and the length of its unit in metres."""
    text = read_toml_text(path)
    is_signal = parse_toml(text, _Kind, str(path)).analysis == "signal"
    model: type[HitMissStudy | SignalStudy] = SignalStudy if is_signal else HitMissStudy
    study = parse_toml(text, model, str(path))
    if (metres := metres_in(study.units or "")) is None:
        place = Place(str(path), line_of(text, ("units",)), key=("units",))
        error = Finding.error("flight_risk.pod_units", place, value=study.units, units=LENGTH_UNITS)
        raise InputError(error.fixed_by(Edit("set", place.key)))
    return study, metres


def grow_cracks(links: LinkedStudies, tally: Tally, saved: SavedGrowth | None) -> SavedGrowth:
    """Grow the flaws with the inspection and without it, unless `saved` had the same inputs."""
    finds, _ = sized_finds(tally)
    inputs = settings_digest(
        code_fingerprint(("schemas", "risk")),
        repr(links.case),
        [load.history.sha256 for load in links.case.loads if load.spectrum],
        [asdict(curve) for curve in links.curves],
        (links.detectable_size, links.to_depth, finds.tolist()),
    )
    if saved and saved.inputs == inputs:
        log.info("The crack growth has the same inputs as last time, and is not repeated")
        return saved
    failing = FailingFlaws((), (), ())
    if has_enough_finds(finds):
        draws = _draws(links, finds)
        with progress("Growing cracks, with the inspection and without", 2 * len(draws)) as advance:
            failing = grow_flaws(links.case, draws, links.to_depth, advance)
    critical = min(critical_initial_size(links.case) / links.to_depth, _UNLIMITED)
    return SavedGrowth(inputs=inputs, critical_initial_size=critical, **vars(failing))


def price_flight_risk(links: LinkedStudies, tally: Tally, grown: SavedGrowth) -> CrackGrowth:
    """The POF per feature for today's number of inspections."""
    settings = links.case.case
    finds, unsized = sized_finds(tally)
    critical = grown.critical_initial_size if grown.critical_initial_size < _UNLIMITED else math.inf
    codes = {warning.code for warning in grown.warnings}
    result = CrackGrowth(
        status="too_few_sizes",
        size_unit=links.size_unit,
        detectable_size=links.detectable_size,
        detectable_basis=links.detectable_basis,
        critical_initial_size=critical,
        premise_holds=critical >= links.detectable_size,
        missions=settings.missions or 1,
        life_factor=links.case.deterministic.life_factor,
        confidence=max(settings.confidence),
        sized_finds=len(finds),
        unsized_finds=unsized,
        case_title=settings.title,
        assumptions=settings.assumptions,
        files={name: hashlib.sha256(content).hexdigest() for name, content in links.files.items()},
        warnings=(),
        miss_floor=links.miss_floor,
        pod_at_critical=pod_of_critical_flaws(
            links.curves, grown.critical_initial_size, links.detectable_size
        ),
        with_nde_resolved="flight_risk.unresolved_with" not in codes,
        without_nde_resolved="flight_risk.unresolved_without" not in codes,
        choices=tuple(choices_in(links.case)),
    )
    if grown.without_nde:
        failing = np.array(grown.with_nde), np.array(grown.without_nde)
        inspections = tally.counts.inspections
        kept, descoped = pof_per_feature(*failing, unsized, inspections, settings.seed)
        high_kept, high = (float(quantile(each, result.confidence)) for each in (kept, descoped))
        resolved = result.with_nde_resolved and result.without_nde_resolved
        result = replace(
            result,
            status="computed",
            pof_with_nde=high_kept,
            pof_without_nde=high,
            risk_ratio=high / high_kept if resolved and high_kept else None,
            median_pof_with_nde=float(quantile(kept, 0.5)),
            median_pof_without_nde=float(quantile(descoped, 0.5)),
            realizations=len(kept),
            exceedance=tuple(_exceedance(_draws(links, finds), finds, inspections)),
        )
    # A warning with a key is about the case, and its edits are not for the study file.
    found = [*_warnings(result, finds), *grown.warnings]
    found = [in_file(each, links.case_file) if each.place.key else each for each in found]
    return with_findings(result, [*found, *links.warnings])


def _draws(links: LinkedStudies, finds: Floats) -> list[FlawDraw]:
    settings = links.case.case
    count = settings.epistemic or DEFAULT_REALIZATIONS
    return draw_flaws(finds, links.curves, links.detectable_size, count, settings.seed)


def _exceedance(
    draws: list[FlawDraw], finds: Floats, inspections: int
) -> Iterator[ExceedancePoint]:
    sizes = draws[0].sizes
    found = (len(finds) - np.searchsorted(finds, sizes)) / inspections
    spread = np.quantile([draw.flaws for draw in draws], [0.05, 0.5, 0.95], axis=0) / inspections
    return (ExceedancePoint(*point) for point in np.array([sizes, found, *spread]).T.tolist())


def _warnings(result: CrackGrowth, finds: Floats) -> Iterator[Finding]:
    if result.status == "too_few_sizes":
        counts = {"count": len(finds), "fewest": MIN_FINDS, "different": MIN_DIFFERENT}
        yield Finding.warning("flight_risk.too_few_sizes", **counts)
        return
    if result.unsized_finds:
        yield Finding.warning("flight_risk.unsized_finds", count=result.unsized_finds)
    if result.critical_initial_size < finds[0]:
        yield Finding.warning("flight_risk.critical_below_finds")
    median, unit = np.median(finds), result.size_unit
    if not 0.1 < median / result.detectable_size < 10:
        yield Finding.warning("flight_risk.finds_far_from_detectable", median=median, unit=unit)
    yield from about_realizations(result.realizations, result.confidence)
    if len(finds) < _FINDS_TO_SEE_A_RARE_KIND:
        yield Finding.warning("flight_risk.few_sizes", count=len(finds))
