"""Things that a case may say, but that are more often a slip which understates the risk."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...schemas.fracture.case import Case
from ...schemas.fracture.loads import KINDS
from ...schemas.fracture.quantities import Distribution
from ..arrays import Floats
from .detection import size_found_90
from .distributions import median
from .geometries import solution_for
from .kernel.lanes import CYCLES
from .parts import Parts
from .spectrum import AMPLITUDES, MEANS, exponent_of, levels_of, peaks_of
from .variables import DECIBELS, SIZE, name_of, quantities


class Units(NamedTuple):
    """A case's units: their names, and how many m and MPa they are."""

    length: str
    stress: str
    metres: float
    megapascals: float

    @property
    def k(self) -> float:
        """The unit of stress intensity, in MPa sqrt(m)."""
        return float(self.megapascals * self.metres**0.5)


UNITS = {"si": Units("m", "MPa", 1.0, 1.0), "us": Units("in", "ksi", 0.0254, 6.894757)}

# The ranges outside which a value is probably in other units, in m and MPa.
_LENGTHS = {
    "thickness": (2e-5, 0.5),
    "hole_diameter": (2e-4, 0.5),
    "diameter": (1e-4, 1.0),
    "outer_diameter": (2e-4, 20.0),
    "width": (1e-3, 20.0),
    "size": (5e-7, 0.1),
}
_TOUGHNESS, _HIGHEST_STRESS = (5.0, 400.0), 3500.0
# At this range of K, metals from nickel alloys to magnesium grow by so many metres in a cycle.
_REFERENCE_RANGE, _RATES = 20.0, (8e-9, 3e-5)
_STEEL_AND_ALUMINIUM = (6e-8, 1e-6)
# A cycle whose trough is within this share of its mean stress from zero starts from zero.
_NEAR_ZERO = 0.2
_NOTABLE_SHARE = 0.01


def doubts_about(case: Case) -> Iterator[str]:
    """Each as a whole warning."""
    yield from _about_units(case)
    yield from _about_loads(case)
    if case.material.yield_strength is None:
        yield (
            "material.yield_strength is not given, so the part never fails by yielding of the "
            "section that the crack leaves. That can overstate its life."
        )
    if median(case.residual.stress) < 0:
        yield (
            "The compressive residual stress is credited at every depth and for the whole life. "
            "Check that it reaches as deep as the crack grows, and that it does not relax."
        )


def rate_in_words(case: Case) -> str:
    """What C means, since a slip of units can leave it within the range of some other metal."""
    units = UNITS[case.case.units]
    k_range = _REFERENCE_RANGE / units.k
    rate = median(case.material.C) * k_range ** exponent_of(case)
    steel, aluminium = (each / units.metres for each in _STEEL_AND_ALUMINIUM)
    return (
        f"The constant C gives {rate:.1e} {units.length} of growth in a cycle of {k_range:.3g} "
        f"{units.stress} sqrt({units.length}), where a steel has roughly {steel:.0e} and an "
        f"aluminium alloy {aluminium:.0e}."
    )


def doubt_about_coefficient(coefficient: float, exponent: float, units: Units) -> str | None:
    """Says, after the name of C, how far its growth rate is from that of any metal."""
    k_range = _REFERENCE_RANGE / units.k
    rate, (slowest, fastest) = coefficient * k_range**exponent, np.divide(_RATES, units.metres)
    if slowest <= rate <= fastest:
        return None
    k_unit = f"{units.stress} sqrt({units.length})"
    return (
        f"is {coefficient:.4g}, which gives {rate:.2g} {units.length} of growth in a cycle of "
        f"{k_range:.3g} {k_unit}. Metals grow by {slowest:.1g} to {fastest:.1g} {units.length} in "
        f"such a cycle. Check its units: C must be for {units.length} per cycle and {k_unit}."
    )


def _about_units(case: Case) -> Iterator[str]:
    units = UNITS[case.case.units]
    values = {name_of(each.key): median(each.value) for each in quantities(case)}
    ranges = {
        name_of(SIZE) if name == "size" else f"geometry.{name}": np.divide(span, units.metres)
        for name, span in _LENGTHS.items()
    }
    ranges["material.toughness"] = np.divide(_TOUGHNESS, units.k)
    sizes = {"deterministic.size": case.deterministic.size}
    if case.geometry.sizes:
        sizes["The first of geometry.sizes"] = case.geometry.sizes[0]
    for key in ("pod", "service_pod"):
        if pod := getattr(case.inspection, key, None):
            sizes[f"The size with 90% POD in inspection.{key}"] = size_found_90(pod, 0.0)
    for name, size in sizes.items():
        if size is not None and size > 1e-11:
            values[name], ranges[name] = size, ranges["flaws.size"]
    highest = _HIGHEST_STRESS / units.megapascals
    for index, load in enumerate(case.loads):
        if load.spectrum:
            peaks = np.array(peaks_of(Parts(case), index), dtype=float)
            name = f"In loads[{index + 1}], the highest stress"
            values[name] = float((np.abs(peaks[:, MEANS]) + peaks[:, AMPLITUDES]).max())
    for name, value in values.items():
        is_stress = name.endswith((*KINDS, "strength", "stress"))
        low, high = (-highest, highest) if is_stress else ranges.get(name, (-np.inf, np.inf))
        if not low <= value <= high:
            unit = units.stress if is_stress else units.length
            unit = f"{units.stress} sqrt({unit})" if name.endswith("toughness") else unit
            usual = f"up to {high:.3g}" if is_stress else f"from {low:.3g} to {high:.3g}"
            yield (
                f"{name} is {value:g}. Check its units: it must be in {unit}, and real metal "
                f"parts have values {usual}."
            )
    if doubt := doubt_about_coefficient(values["material.C"], exponent_of(case), units):
        yield f"material.C {doubt}"


class _Levels(NamedTuple):
    """A load's levels, with all kinds of stress summed."""

    mean: Floats
    amplitude: Floats
    cycles: Floats


def _about_loads(case: Case) -> Iterator[str]:
    parts, exponent = Parts(case), exponent_of(case)
    loads = []
    for index, load in enumerate(case.loads):
        yield from (
            f"{load.spectrum}: {note}" for note in (load.spectrum and load.history.notes) or ()
        )
        levels = np.array(levels_of(parts, index, exponent), dtype=float)
        means, amplitudes = levels[:, MEANS], levels[:, AMPLITUDES]
        loads.append(_Levels(means.sum(axis=1), amplitudes.sum(axis=1), levels[:, CYCLES]))
        if not amplitudes.any():
            yield (
                f"loads[{index + 1}] has no alternating stress, so it grows no crack. For cycles "
                "from zero to a peak, give half the peak as both static and alternating stress."
            )
        if (means[:, -1] - amplitudes[:, -1]).min() < -0.1 * amplitudes[:, -1].max():
            yield (
                f"The bearing stress of loads[{index + 1}] goes below zero, which is taken to "
                "close the crack. If the bolt then bears on the other side of the hole, it opens "
                "the crack again: list that as a second cycle from zero."
            )
    yield from _about_unloading(case, loads)
    yield from _about_scatter(case, loads, exponent)
    given = {key for load in case.loads for key in load.model_fields_set}
    has_bolt = any("bearing" in key for key in given) or any(x.gives.bearing for x in case.loads)
    if solution_for(case).has_hole and not has_bolt:
        yield (
            "No load has a bearing stress, so this is an open hole. If the bolt carries load, the "
            "life is shorter, often by several times. Give static_bearing and alternating_bearing, "
            "or static_bearing = 0 to confirm that it carries none."
        )


def _about_unloading(case: Case, loads: list[_Levels]) -> Iterator[str]:
    mean, amplitude, cycles = np.hstack(loads)
    static = float(mean.max())
    lows, highs = mean - amplitude, mean + amplitude
    unloads = (lows <= _NEAR_ZERO * static) & (highs >= 0.9 * static) & (cycles > 0)
    # The bins of random vibration hold fractions of a cycle.
    if static > 0 and amplitude.any() and cycles[unloads].sum() < 0.01:
        yield (
            f"The static stress reaches {static:g} {UNITS[case.case.units].stress}, but no listed "
            "cycle ever unloads it. If the part is unloaded between missions, add that cycle: "
            "give half of its peak as both the static and the alternating stress."
        )


def _about_scatter(case: Case, loads: list[_Levels], exponent: float) -> Iterator[str]:
    level = case.scatter.decibels
    scatters = (
        isinstance(level, Distribution) or level > 0 or (case.deterministic.decibels or 0) > 0
    )
    if not scatters or case.scatter.applies_to == "whole":
        return
    damage = [load.cycles * load.amplitude**exponent for load in loads]
    total = sum(each.sum() for each in damage)
    highest = max((load.mean + load.amplitude).max() for load in loads)
    for index, (mean, amplitude, _) in enumerate(loads):
        from_zero = (mean > 0) & (np.abs(mean - amplitude) <= 2 * _NEAR_ZERO * mean)
        is_vibration = case.loads[index].frequency is not None
        grows = damage[index][from_zero].sum() > _NOTABLE_SHARE * total
        if not is_vibration and (
            grows or (mean + amplitude)[from_zero].max(initial=0) >= highest > 0
        ):
            yield (
                f"loads[{index + 1}] has cycles from about zero to a peak, but {name_of(DECIBELS)} "
                "scales only their alternating half. If the peak itself scatters, the risk is far "
                'higher than is shown: set scatter.applies_to = "whole".'
            )
