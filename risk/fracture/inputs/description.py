"""Describes a crack growth case for its report, as text and as points to plot."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from ....schemas.findings import name_of
from ....schemas.fracture.case import Case, Inspection, Pod
from ....schemas.fracture.loads import Load
from ....schemas.fracture.quantities import PARAMETERS, UNITS, Distribution
from ....schemas.wording import counted
from ...arrays import Floats
from ..geometries import solution_for
from ..results import CaseSummary, Input, InputCurves
from .checks import REFERENCE_K_RANGE
from .flaws import flaws_before_inspection, miss_chance, size_found_90
from .spectrum import count_cycles, exponent_of, median_levels
from .variables import DECIBELS, Variable, median, value_at, variables_in

# Typical growth rates of steel and aluminium at the reference K range, in m/cycle.
_STEEL_AND_ALUMINIUM = (6e-8, 1e-6)
_CHOICES = {
    "grows": "A crack that breaks through the wall grows on.",
    "fails": "A crack that breaks through the wall counts as failure.",
    "whole": "The load level scales the whole cycle.",
    "alternating": "The load level scales the alternating stresses only.",
    "mission": "Each mission has its own load level.",
    "part": "Each part keeps one load level for life.",
    "lasting": "Misses last: a flaw has one draw against the POD curve for life.",
    "independent": "Misses are independent: each inspection is a new chance to find a flaw.",
}
_ON_FIND = {"scrap": "a part with a find is scrapped", "repair": "each find is repaired"}
_SCORES = np.linspace(-4.0, 10.0, 1401)
# The flaws are shown down to this many in a part, or to a ten-thousandth of their number.
_RAREST = 1e-7
_POINTS, _MAX_REALIZATIONS, _MIN_FOR_A_BAND, _LEVELS_FROM_A_FILE = 50, 100, 10, 48


def summary_of(case: Case) -> CaseSummary:
    """Summarize the case's inputs as text for a report."""
    inputs = [
        Input(key=name_of(each.key), value=_in_words(each.value), drawn=_drawn(each, case))
        for each in variables_in(case)
        if each.is_epistemic
        or not (each.key[0] == "loads" or isinstance(each.parent, Distribution))
    ]
    if place := case.location:
        shape = ", times a cosine around the part" if place.around == "cosine" else ""
        factors = f"a factor of {min(place.factors):g} to {max(place.factors):g}{shape}"
        value = f"{factors}, on {', '.join(place.scales)}"
        inputs.append(Input(key="location", value=value, drawn="per flaw"))
    if case.geometry.sizes:
        points = zip(case.geometry.sizes, case.geometry.factors, strict=True)
        value = ", ".join(f"{factor:g} at {size:g}" for size, factor in points)
        inputs.append(Input(key="geometry.factors", value=value, drawn="fixed"))
    solution = solution_for(case)
    form, cracks = case.material.threshold_form, case.geometry.cracks
    return CaseSummary(
        title=case.case.title,
        units=case.case.units,
        geometry=case.geometry.kind + (" with two cracks" if cracks == 2 else ""),
        law=case.material.law + (f" with the version {form} threshold" if form else ""),
        inspection=_inspection(case.inspection),
        inputs=tuple(inputs),
        loads=tuple(map(_load, case.loads)),
        assumptions=case.case.assumptions,
        choices=tuple(choices_in(case)),
        geometry_title=solution.title + (", on both sides" if cracks == 2 else ""),
        size_names=tuple(filter(None, (solution.size_name, solution.length_name))),
    )


def choices_in(case: Case) -> Iterator[str]:
    """Describe the case's modelling choices, wherever the default can understate the risk."""
    solution, scatter, inspection = solution_for(case), case.scatter, case.inspection
    units = UNITS[case.case.units]
    if solution.has_hole:
        loaded = any(x.has("static_bearing") or x.has("alternating_bearing") for x in case.loads)
        yield "The bolt bears on the hole." if loaded else "The hole is open: no bolt loads it."
    if solution.beyond_wall and case.geometry.failure_depth is None:
        yield _CHOICES[case.geometry.breakthrough]
    if scatter.decibels != 0 or case.deterministic.decibels:
        yield _CHOICES[scatter.applies_to]
    if isinstance(scatter.decibels, Distribution):
        yield _CHOICES[scatter.drawn]
    if inspection and (inspection.interval or inspection.target_pof):
        yield _CHOICES[inspection.misses]
    if residual := median(case.residual.stress):
        yield f"A residual stress of {residual:+g} {units.stress} acts on the crack."
    # A units mistake can leave C within the range of some other metal, so say what it means.
    k_range = REFERENCE_K_RANGE / units.k_in_si
    rate = median(case.material.C) * k_range ** exponent_of(case)
    steel, aluminium = (each / units.metres for each in _STEEL_AND_ALUMINIUM)
    yield (
        f"The constant C gives {rate:.1e} {units.length} of growth in a cycle of {k_range:.3g} "
        f"{units.k}, where a steel has roughly {steel:.0e} and an aluminium alloy {aluminium:.0e}."
    )


def _load(load: Load) -> dict[str, str]:
    given = load.model_fields_set - {"gives"}
    words = {key: _in_words(value) for key, value in load if key in given}
    if load.spectrum:
        words["gives"] = ", ".join(f"{kind} x {share:g}" for kind, share in load.gives if share)
        words["cycles"] = f"{len(count_cycles(load.history).number):,}"
        words["sha256"] = load.history.sha256
    return words


def _in_words(value: str | float | Distribution) -> str:
    if not isinstance(value, Distribution):
        return value if isinstance(value, str) else f"{value:g}"
    if value.distribution == "exceedance":
        points = zip(value.sizes, value.exceedance, strict=True)
        return "exceedance: " + ", ".join(f"{count:g} at {size:g}" for size, count in points)
    given = [key for key in PARAMETERS[value.distribution] if key in value.model_fields_set]
    words = [
        f"{key} {each:g}" if isinstance(each := getattr(value, key), float) else f"{key} uncertain"
        for key in given
    ]
    return f"{value.distribution.replace('_', ' ')}: {', '.join(words)}"


def _drawn(quantity: Variable, case: Case) -> str:
    if quantity.is_epistemic:
        return "per outer realization"
    if not isinstance(quantity.value, Distribution):
        return "fixed"
    if quantity.key == DECIBELS:
        return f"per {case.scatter.drawn}"
    return "per flaw" if quantity.key[-1] in ("size", "aspect") else "per part"


def _inspection(inspection: Inspection | None) -> str:
    if inspection is None:
        return "none"
    times, pod, on_find = [], inspection.pod, inspection.on_find
    if inspection.before_service:
        times.append(f"before service, with {_curve(pod)}, and {_ON_FIND[on_find]}")
    if inspection.interval:
        pod, on_find = inspection.service_pod or pod, inspection.service_on_find or on_find
        every = counted(inspection.interval, "mission")
        times.append(f"every {every} in service, with {_curve(pod)}, and {_ON_FIND[on_find]}")
    size = inspection.allowable_size
    accepted = f". Finds up to {size:g} are accepted" if size else ""
    return ". They are also inspected ".join(times) + accepted if times else "none"


def _curve(pod: Pod) -> str:
    if pod.link is None:
        points = zip(pod.sizes, pod.probabilities, strict=True)
        return "a POD of " + ", ".join(f"{chance:g} at {size:g}" for size, chance in points)
    return f"a {pod.link} POD curve in {'the logarithm of size' if pod.log_size else 'size'}"


def input_curves(case: Case, realizations: Sequence[Case] = ()) -> InputCurves:
    """Compute the plots of the inputs. Flaw sizes get a band if they vary across `realizations`."""
    sizes = _flaw_sizes(case)
    band: list[Floats] = []
    if sizes.size and len({each.flaws for each in realizations}) >= _MIN_FOR_A_BAND:
        curves = [_exceedance(each, sizes) for each in realizations[:_MAX_REALIZATIONS]]
        band = [sizes, *np.quantile(curves, [0.05, 0.95], axis=0)]
    flaws = [sizes, _exceedance(case, sizes), _exceedance(case, sizes, inspected=True)]
    return InputCurves(
        mission=tuple(_mission_levels(case)),
        flaws=tuple((a, before, after) for a, before, after in np.array(flaws).T.tolist()),
        flaws_band=tuple((a, low, high) for a, low, high in np.array(band).T.tolist()),
        pod=dict(_pod_curves(case)),
        stress_field=tuple(_stress_field_points(case)),
    )


def _mission_levels(case: Case) -> Iterator[tuple[str, float, float, float]]:
    """Each level's load, cycles, and lowest and highest stress. A load's largest come first."""
    for index, load in enumerate(case.loads):
        means, amplitudes, cycles = median_levels(case, index, _LEVELS_FROM_A_FILE)
        mean, amplitude = means.sum(axis=1), amplitudes.sum(axis=1)
        for at in np.argsort(-amplitude):
            low, high = float(mean[at] - amplitude[at]), float(mean[at] + amplitude[at])
            yield load.name or f"Load {index + 1}", float(cycles[at]), low, high


def _flaw_sizes(case: Case) -> Floats:
    size, count = case.flaws.size, flaws_before_inspection(case.flaws)
    if not isinstance(size, Distribution) or not count:
        return np.zeros(0)
    sizes = value_at(size, np.linspace(-2.5, -special.ndtri(min(_RAREST / count, 1e-4)), 100))
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return np.geomspace(sizes[0], sizes[-1], _POINTS) if len(set(sizes)) > 1 else np.zeros(0)


def _exceedance(case: Case, sizes: Floats, *, inspected: bool = False) -> Floats:
    if not sizes.size:
        return sizes
    grid, shares = value_at(case.flaws.size, _SCORES), -np.diff(special.ndtr(-_SCORES))
    if inspected and (inspection := case.inspection) and inspection.before_service:
        middles = (grid[1:] + grid[:-1]) / 2
        shares *= miss_chance(inspection.pod, middles, inspection.allowable_size)
    larger = np.append(np.cumsum(shares[::-1])[::-1], 0.0)
    return np.asarray(flaws_before_inspection(case.flaws) * np.interp(sizes, grid, larger))


def _pod_curves(case: Case) -> Iterator[tuple[str, tuple[tuple[float, float], ...]]]:
    if (inspection := case.inspection) is None:
        return
    pods = {"Before service": inspection.pod} if inspection.before_service else {}
    if inspection.interval or inspection.target_pof:
        pods["In service"] = inspection.service_pod or inspection.pod
    if len(pods) > len(set(pods.values())):
        pods = {"Before service and in service": inspection.pod}
    for name, pod in pods.items():
        found = size_found_90(pod, inspection.allowable_size)
        sizes = np.linspace(0, 2 * (found or max(pod.sizes, default=median(case.flaws.size))), 81)
        chances = 1 - miss_chance(pod, sizes, inspection.allowable_size)
        yield name, tuple(zip(sizes.tolist(), chances.tolist(), strict=True))


def _stress_field_points(case: Case) -> Iterator[tuple[float, float, float]]:
    if (location := case.location) is None:
        return
    for degrees in (0.0, 30.0, 60.0, 80.0) if location.around == "cosine" else (0.0,):
        for station, factor in zip(location.stations, location.factors, strict=True):
            yield station, degrees, factor * float(np.cos(np.radians(degrees)))
