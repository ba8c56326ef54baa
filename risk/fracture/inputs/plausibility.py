"""Warnings for what a case may say, but is more often a slip that understates the risk."""

from collections.abc import Iterator

import numpy as np

from ....schemas.findings import Edit, Finding, Key, Place
from ....schemas.fracture.case import Case
from ....schemas.fracture.loads import KINDS
from ....schemas.fracture.quantities import UNITS, Distribution, Units
from ...arrays import Floats
from ..geometries import solution_for
from .distributions import median
from .flaws import size_found_90
from .spectrum import AMPLITUDES, MEANS, exponent_of, median_levels, peaks_of
from .variables import PartBatch, name_of, variables_in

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
# At this range of K, metals from nickel alloys to magnesium grow by so many metres in a cycle.
REFERENCE_K_RANGE, _RATES = 20.0, (8e-9, 3e-5)
# A cycle whose trough is within this share of its mean stress from zero starts from zero.
_NEAR_ZERO = 0.2
_NOTABLE_SHARE = 0.01


def plausibility_warnings(case: Case) -> Iterator[Finding]:
    """Those about units, then loads, then strength."""
    units = UNITS[case.case.units]
    yield from _about_units(case, units)
    for warning in about_growth_rate(median(case.material.C), exponent_of(case), units):
        yield warning.at(Place(key=("material", "C"))).fixed_by(Edit("set", ("material", "C")))
    yield from _about_loads(case)
    if case.material.yield_strength is None:
        key = ("material", "yield_strength")
        yield Finding.warning("case.no_yield_strength", Place(key=key)).fixed_by(Edit("set", key))
    if median(case.residual.stress) < 0:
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
            warning = Finding.warning("case.unusual_magnitude", Place(key=key), unit=unit, **values)
            yield warning.fixed_by(Edit("set", key))


def _magnitudes(case: Case) -> Iterator[tuple[Key, float, str]]:
    """Each value that has a usual range, with its key and its entry in `_USUAL`."""
    for each in variables_in(case):
        name = name_of(each.key)
        kind = "stress" if name.endswith((*KINDS, "strength", "stress")) else name
        if kind in _USUAL:
            yield each.key, median(each.value), kind
    sizes: dict[Key, float | None] = {("deterministic", "size"): case.deterministic.size}
    sizes["geometry", "sizes"] = min(case.geometry.sizes, default=None)
    for name in ("pod", "service_pod"):
        if pod := getattr(case.inspection, name, None):
            sizes["inspection", name] = size_found_90(pod, 0.0)
    yield from ((key, size, "flaws.size") for key, size in sizes.items() if size and size > 1e-11)
    for index, load in enumerate(case.loads):
        if load.spectrum:
            peaks = np.array(peaks_of(PartBatch(case), index), dtype=float)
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
    """Each of `loads` has a row of mean stresses, one of amplitudes and one of cycles."""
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
            place, name = Place(key=("loads", index)), name_of(("loads", index))
            warning = Finding.warning("case.peak_does_not_scatter", place, name=name)
            yield warning.fixed_by(Edit("set", ("scatter", "applies_to"), "whole"))
