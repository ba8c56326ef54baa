"""Validates a crack growth case beyond what its schema can check.

Errors come first, then warnings about values that are allowed but are usually mistakes that
understate the risk. Each finding names its key, and the caller adds the file.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....schemas.findings import Edit, Finding, Key, Place, name_of
from ....schemas.fracture.case import Case
from ....schemas.fracture.loads import KINDS
from ....schemas.fracture.quantities import UNITS, Distribution, Units
from ...arrays import Floats
from ..geometries import SOLUTIONS, solution_for
from . import variables
from .flaws import size_found_90
from .spectrum import AMPLITUDES, MEANS, exponent_of, median_levels, peaks_of

_MAX_INSPECTIONS, _MAX_CELLS = 2000, 5_000_000
_MISSIONS: Key = ("case", "missions")
# The ranges outside which a value is probably in other units, in m and MPa.
_USUAL = {
    "geometry.thickness": (2e-5, 0.5),
    "geometry.hole_diameter": (2e-4, 0.5),
    "geometry.diameter": (1e-4, 1.0),
    "geometry.outer_diameter": (2e-4, 20.0),
    "geometry.width": (1e-3, 20.0),
    "flaws.size": (5e-7, 0.1),
    "material.toughness": (5.0, 400.0),
    "stress": (-3500.0, 3500.0),
}
# At this range of K, metals from nickel alloys to magnesium grow within these rates, in m/cycle.
REFERENCE_K_RANGE, _RATES = 20.0, (8e-9, 3e-5)
# A cycle counts as starting from zero if its minimum is within this share of its mean stress.
_NEAR_ZERO = 0.2
_NOTABLE_SHARE = 0.01


def errors_in(case: Case) -> list[Finding]:
    """Find the errors in individual values or, if there are none, the conflicts between values."""
    alone = [error for each in variables.variables_in(case) for error in _in_variable(each)]
    parents = {error.place.key[:n] for error in alone for n in range(len(error.place.key))}
    return [each for each in alone if each.place.key not in parents] or list(_between_values(case))


def errors_for_sampling(case: Case) -> Iterator[Finding]:
    """Find the errors that prevent a Monte Carlo analysis, but not a deterministic life."""
    missions, inspection = case.case.missions, case.inspection
    if missions is None:
        yield _to_change("case.no_missions", _MISSIONS)
        return
    if variables.epistemic_variables(case) and missions * (case.case.epistemic or 100) > _MAX_CELLS:
        yield _to_change("case.too_many_missions", _MISSIONS, most=_MAX_CELLS)
    if inspection and inspection.interval and missions > _MAX_INSPECTIONS * inspection.interval:
        key = ("inspection", "interval")
        yield _to_change("case.too_many_inspections", key, most=_MAX_INSPECTIONS)


def fixed_at(key: Key, finding: Finding, value: Any = None) -> Finding:
    """Locate the finding at `key`, and suggest `value` as its fix. None leaves it to the user."""
    return finding.at(Place(key=key)).fixed_by(Edit("set", key, value))


def in_file(finding: Finding, file: str, line: int | None = None) -> Finding:
    """Set the finding's file to the case's file, unless it already names a file."""
    place = finding.place
    return finding if place.file else finding.at(Place(file, line, key=place.key))


def _to_change(code: str, key: Key, /, **values: Any) -> Finding:
    """An error whose suggested fix is to change the value of `key`."""
    return fixed_at(key, Finding.error(code, name=name_of(key), **values))


def _to_remove(code: str, key: Key, /, **values: Any) -> Finding:
    """An error whose suggested fix is to remove `key`."""
    error = Finding.error(code, Place(key=key), name=name_of(key), **values)
    return error.fixed_by(Edit("remove", key))


def _in_variable(variable: variables.Variable) -> Iterator[Finding]:
    key, value = variable.key, variable.value
    if isinstance(value, Distribution):
        if variable.is_epistemic and any(isinstance(each, Distribution) for _, each in value):
            yield _to_change("case.third_loop", key)
        if (lower := variables.median(value.lower)) >= (upper := variables.median(value.upper)):
            yield _to_change("case.bounds_reversed", (*key, "lower"), value=lower, upper=upper)
        if key == variables.COUNT and (
            value.epistemic or value.distribution not in ("poisson", "bernoulli")
        ):
            yield _to_change("case.count_distribution", key)
    elif key == variables.COUNT and value % 1:
        poisson = Edit("set", key, {"distribution": "poisson", "mean": value})
        yield _to_change("case.fractional_count", key, value=value).fixed_by(poisson)
    parameters = variables.variables_within(key, value) if isinstance(value, Distribution) else ()
    has_median = all(
        each.allows(variables.median(each.value)) for each in parameters if each.parent is value
    )
    if has_median and not variable.allows(variables.median(value)):
        low, high = variable.limits
        yield _to_change(
            "case.impossible_value",
            key,
            value=variables.median(value),
            is_median=isinstance(value, Distribution),
            is_slope=key[-1] == "slope",
            low=low,
            high=high if high < math.inf else None,
        )


def _between_values(case: Case) -> Iterator[Finding]:
    def get(name: str) -> variables.Values:
        return variables.PartBatch(case).get("geometry", name, default=math.inf)

    solution, unit = solution_for(case), UNITS[case.case.units].length
    yield from _in_loads(case)
    if misfits := list(solution.check(get)):
        yield from (fixed_at(each.place.key, each) for each in misfits)
        return
    depth, wall = float(solution.section(get).wall), Finding.error(solution.wall)
    limit, key = float(get("failure_depth")), ("geometry", "failure_depth")
    # A crack that outgrows a table is stopped there, and the result says so.
    if depth < limit < math.inf and not case.geometry.sizes:
        error = _to_change("case.failure_beyond_wall", key, value=limit, wall=wall, limit=depth)
        yield error.fixed_by(Edit("remove", key))
    sizes = {
        variables.SIZE: variables.median(case.flaws.size),
        ("deterministic", "size"): case.deterministic.size,
    }
    for size_key, size in sizes.items():
        if size and size >= min(depth, limit):
            end, at = (wall, depth) if size >= depth else (None, limit)
            yield _to_change(
                "case.flaw_too_large", size_key, value=size, wall=end, limit=at, unit=unit
            )
    if solution.length_name is None and case.flaws.aspect != 1.0:
        yield _to_remove("case.aspect_unused", variables.ASPECT, kind=case.geometry.kind)
    if case.material.Bk is not None and case.geometry.thickness is None:
        error = Finding.error("case.no_thickness", Place(key=("material", "Bk")))
        error = error.fixed_by(Edit("set", ("geometry", "thickness")))
        yield error.fixed_by(Edit("remove", ("material", "Ak")), Edit("remove", ("material", "Bk")))


def _in_loads(case: Case) -> Iterator[Finding]:
    kind, level = case.geometry.kind, case.scatter.decibels
    holes = [name for name, solution in SOLUTIONS.items() if solution.has_hole]
    for index, load in enumerate(case.loads if kind not in holes else ()):
        names = [name for name, value in load if name.endswith("bearing") and value != 0]
        for name in names + ["gives"] * bool(load.gives.bearing):
            key = ("loads", index, name)
            error = _to_remove("case.bearing_without_hole", key, kind=kind, holes=holes)
            yield error.fixed_by(Edit("set", ("geometry", "kind")))
    if case.geometry.sizes and case.residual.stress != 0:
        yield Finding.error("case.residual_with_table", Place(key=("residual", "stress")))
    if case.scatter.drawn == "mission" and (not isinstance(level, Distribution) or level.epistemic):
        error = _to_change("case.level_never_varies", variables.DECIBELS)
        yield error.fixed_by(Edit("remove", ("scatter", "drawn")))


def plausibility_warnings(case: Case) -> Iterator[Finding]:
    """Warn of implausible inputs: units first, then loads, then strength."""
    units = UNITS[case.case.units]
    yield from _about_units(case, units)
    for warning in about_growth_rate(variables.median(case.material.C), exponent_of(case), units):
        yield fixed_at(("material", "C"), warning)
    yield from _about_loads(case)
    if case.material.yield_strength is None:
        yield fixed_at(("material", "yield_strength"), Finding.warning("case.no_yield_strength"))
    if variables.median(case.residual.stress) < 0:
        yield Finding.warning("case.compressive_residual", Place(key=("residual", "stress")))


def about_growth_rate(coefficient: float, exponent: float, units: Units) -> Iterator[Finding]:
    """A warning if C gives a growth rate that no metal has."""
    k_range = REFERENCE_K_RANGE / units.k_in_si
    rate, usual = coefficient * k_range**exponent, np.divide(_RATES, units.metres)
    if not usual[0] <= rate <= usual[1]:
        yield Finding.warning(
            "case.unusual_growth_rate",
            value=coefficient,
            rate=rate,
            usual=usual,
            k_range=k_range,
            unit=units.length,
            k_unit=units.k,
        )


def _about_units(case: Case, units: Units) -> Iterator[Finding]:
    others = {
        "stress": (units.stress, units.megapascals),
        "material.toughness": (units.k, units.k_in_si),
    }
    for key, value, kind in _magnitudes(case):
        unit, in_si = others.get(kind, (units.length, units.metres))
        low, high = np.divide(_USUAL[kind], in_si)
        if not low <= value <= high:
            values = {"key": key, "name": name_of(key), "value": value, "low": low, "high": high}
            yield fixed_at(key, Finding.warning("case.unusual_magnitude", unit=unit, **values))


def _magnitudes(case: Case) -> Iterator[tuple[Key, float, str]]:
    """Each value that has a usual range, with its key and its entry in `_USUAL`."""
    for each in variables.variables_in(case):
        name = name_of(each.key)
        kind = "stress" if name.endswith((*KINDS, "strength", "stress")) else name
        if kind in _USUAL:
            yield each.key, variables.median(each.value), kind
    sizes: dict[Key, float | None] = {("deterministic", "size"): case.deterministic.size}
    sizes["geometry", "sizes"] = min(case.geometry.sizes, default=None)
    for name in ("pod", "service_pod"):
        if pod := getattr(case.inspection, name, None):
            sizes["inspection", name] = size_found_90(pod, 0.0)
    yield from ((key, size, "flaws.size") for key, size in sizes.items() if size and size > 1e-11)
    for index, load in enumerate(case.loads):
        if load.spectrum:
            peaks = np.array(peaks_of(variables.PartBatch(case), index), dtype=float)
            highest = (np.abs(peaks[:, MEANS]) + peaks[:, AMPLITUDES]).max()
            yield ("loads", index, "scale"), float(highest), "stress"


def _about_loads(case: Case) -> Iterator[Finding]:
    loads = []
    for index, load in enumerate(case.loads):
        if load.spectrum:
            yield from (note.within(("loads", index)) for note in load.history.notes)
        means, amplitudes, cycles = median_levels(case, index)
        loads.append(np.array([means.sum(axis=1), amplitudes.sum(axis=1), cycles]))
        place, name = Place(key=("loads", index)), name_of(("loads", index))
        if not amplitudes.any():
            yield Finding.warning("case.no_alternating_stress", place, name=name)
        if (means[:, -1] - amplitudes[:, -1]).min() < -0.1 * amplitudes[:, -1].max():
            yield Finding.warning("case.bearing_reverses", place, name=name)
    yield from _about_unloading(case, loads)
    yield from _about_scatter(case, loads)
    given = {key for load in case.loads for key in load.model_fields_set}
    has_bolt = any("bearing" in key for key in given) or any(x.gives.bearing for x in case.loads)
    if solution_for(case).has_hole and not has_bolt:
        static, alternating = ("loads", 0, "static_bearing"), ("loads", 0, "alternating_bearing")
        warning = Finding.warning("case.open_hole", Place(key=("loads", 0)))
        warning = warning.fixed_by(Edit("set", static), Edit("set", alternating))
        yield warning.fixed_by(Edit("set", static, 0.0))


def _about_unloading(case: Case, loads: list[Floats]) -> Iterator[Finding]:
    """Warn if no cycle unloads the part. Each of `loads` has rows of mean, amplitude and cycles."""
    mean, amplitude, cycles = np.hstack(loads)
    static, unit = float(mean.max()), UNITS[case.case.units].stress
    lows, highs = mean - amplitude, mean + amplitude
    unloads = (lows <= _NEAR_ZERO * static) & (highs >= 0.9 * static) & (cycles > 0)
    # The bins of random vibration hold fractions of a cycle.
    if static > 0 and amplitude.any() and cycles[unloads].sum() < 0.01:
        place = Place(key=("loads",))
        warning = Finding.warning("case.never_unloaded", place, value=static, unit=unit)
        yield warning.fixed_by(Edit("add", place.key))


def _about_scatter(case: Case, loads: list[Floats]) -> Iterator[Finding]:
    level = case.scatter.decibels
    scatters = isinstance(level, Distribution) or max(level, case.deterministic.decibels or 0) > 0
    if not scatters or case.scatter.applies_to == "whole":
        return
    damage = [cycles * amplitude ** exponent_of(case) for _, amplitude, cycles in loads]
    total = sum(each.sum() for each in damage)
    highest = max((mean + amplitude).max() for mean, amplitude, _ in loads)
    for index, (mean, amplitude, _) in enumerate(loads):
        from_zero = (mean > 0) & (np.abs(mean - amplitude) <= 2 * _NEAR_ZERO * mean)
        grows = damage[index][from_zero].sum() > _NOTABLE_SHARE * total
        breaks = (mean + amplitude)[from_zero].max(initial=0) >= highest > 0
        if (grows or breaks) and case.loads[index].frequency is None:
            warning = Finding.warning("case.peak_does_not_scatter", name=name_of(("loads", index)))
            yield fixed_at(("scatter", "applies_to"), warning, "whole")
