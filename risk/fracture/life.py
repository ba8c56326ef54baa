"""Deterministic analysis: one flaw's life, the critical initial size, and the size a crack was."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...schemas.fracture.case import Case
from ...schemas.fracture.quantities import Distribution
from ..arrays import Floats
from ..bisection import narrow_ratio
from .case_in_words import CAUSES, summary_of
from .detection import size_found_90
from .distributions import median
from .doubts import doubts_about
from .fit import FEWEST_VALUES, fit_values
from .geometries import limits_of, solution_beyond_wall
from .geometries.table import AT_THE_END
from .growth import FOREVER, deepest, grow
from .input_curves import input_curves
from .kernel import lanes
from .kernel.integrator import Growth
from .parts import Parts
from .results import EifsResult, InitialFlaw, LifeResult
from .spectrum import spectrum_of
from .variables import DECIBELS, replaced

_TOLERANCE = 2e-5
_SMALLEST, _LARGEST = 1e-10, 1e6


def deterministic_life(case: Case, *, with_inputs: bool = True) -> LifeResult:
    """The life of the `[deterministic]` flaw at the part's most stressed place."""
    size, basis = _initial_size(case)
    parts, factor = deterministic_part(case), case.deterministic.life_factor
    growth = _grow(parts, np.array([size]))
    life, missions = float(growth.life[0]), case.case.missions or 1
    factored, unfactored = critical_initial_sizes(parts, np.array([factor, 1.0]) * missions)
    return LifeResult(
        case=summary_of(case),
        missions_to_failure=life,
        life_factor=factor,
        factored_life=life / factor,
        failure_cause=CAUSES.get(int(growth.cause[0])),
        initial_size=size,
        initial_size_basis=basis,
        decibels=float(parts.get(*DECIBELS)),
        missions=missions,
        critical_initial_size=float(factored),
        critical_initial_size_unfactored=float(unfactored),
        growth=_path(parts, size, growth),
        warnings=(
            *_doubts_about_life(case, growth, basis),
            *_doubts_about_critical_size(parts, factored),
            *doubts_about(case),
        ),
        missions_to_breakthrough=_breakthrough(case, size),
        input_curves=input_curves(case) if with_inputs else None,
    )


def deterministic_part(case: Case) -> Parts:
    """Medians, but for the `[deterministic]` load level."""
    decibels = case.deterministic.decibels
    return Parts(case, {} if decibels is None else {DECIBELS: decibels})


def critical_initial_sizes(parts: Parts, missions: Floats) -> Floats:
    """The largest initial depth that outlives each number of missions.

    It is 0 if none does, and infinite if every flaw does.
    """
    lasts, _ = _bracket(parts, missions)
    return np.select([lasts <= _SMALLEST, lasts >= 0.99 * _LARGEST], [0.0, np.inf], lasts)


def _stopping_at_the_wall(case: Case) -> Case:
    return replaced(case, ("geometry", "breakthrough"), "fails")


def _breakthrough(case: Case, size: float) -> float | None:
    if solution_beyond_wall(case) is None:
        return None
    growth = _grow(deterministic_part(_stopping_at_the_wall(case)), np.array([size]))
    return float(growth.life[0]) if growth.cause[0] == lanes.DEPTH else None


def initial_flaws(
    case: Case, lines: Sequence[int], sizes: Sequence[float], missions: Sequence[float]
) -> EifsResult:
    """Back-calculate, at the medians, the flaw that grows to each size in so many missions."""
    found, flown = np.array(sizes, dtype=float), np.array(missions, dtype=float)
    parts = Parts(_stopping_at_the_wall(case), {("geometry", "failure_depth"): found})
    _, initial = _bracket(parts, flown)
    growth, barely_grew = _grow(parts, initial), initial > 0.999 * found
    flaws = tuple(
        InitialFlaw(
            line=lines[i],
            size=sizes[i],
            missions=missions[i],
            initial_size=min(float(initial[i]), sizes[i]),
            doubt=_doubt_about_flaw(
                case, Growth(*(each[i] for each in growth)), missions[i], barely_grew[i]
            ),
        )
        for i in range(len(lines))
    )
    warnings = [
        *doubts_about(case),
        "Found cracks are the largest of their kind, so these sizes overstate the typical flaw.",
    ]
    if case.location:
        warnings.append(
            "Each crack is taken to be at the most stressed place. One found elsewhere started "
            "larger than is shown."
        )
    if doubtful := sum(flaw.doubt is not None for flaw in flaws):
        warnings.append(f"Initial sizes in doubt: {doubtful} of {len(flaws)}. See their notes.")
    enough = len(set(initial)) >= FEWEST_VALUES
    fit = fit_values([flaw.initial_size for flaw in flaws], "lognormal") if enough else None
    return EifsResult(case=summary_of(case), flaws=flaws, fit=fit, warnings=tuple(warnings))


def _grow(parts: Parts, depth: Floats, times: Sequence[float] | Floats = ()) -> Growth:
    case = parts.case
    factor = max(case.location.factors) if case.location else 1.0
    spectrum = spectrum_of(case)
    return grow(parts, spectrum, depth, stress_factor=factor, times=times, tolerance=_TOLERANCE)


def _bracket(parts: Parts, missions: Floats) -> tuple[Floats, Floats]:
    """By bisection, a depth that outlives each number of missions, and one just over it."""
    low = np.full(len(missions), _SMALLEST)
    high = np.minimum(deepest(parts), np.full(len(missions), _LARGEST))
    return narrow_ratio(lambda depth: _grow(parts, depth).life > missions, low, high, 26)


def _initial_size(case: Case) -> tuple[float, str]:
    if case.deterministic.size is not None:
        return case.deterministic.size, "deterministic.size"
    size, inspection = case.flaws.size, case.inspection
    if not isinstance(size, Distribution):
        return size, "flaws.size"
    inspected = inspection is not None and inspection.before_service
    if (
        inspected
        and inspection
        and (found := size_found_90(inspection.pod, inspection.allowable_size))
    ):
        return found, "90% POD"
    return median(size), "median of flaws.size"


def _path(parts: Parts, size: float, growth: Growth) -> tuple[tuple[float, float, float], ...]:
    life = float(growth.life[0])
    if not 0 < life < FOREVER:
        return ()
    # Most of the growth comes at the very end.
    times = life * (1 - np.linspace(1, 0.04, 60) ** 2)
    sizes = [
        *_grow(parts, np.array([size]), times).sizes[0].tolist(),
        growth.final_size[0].tolist(),
    ]
    return tuple((float(t), a, c) for t, (a, c) in zip([*times, life], sizes, strict=True))


def _ranges_left(case: Case, faults: int) -> list[str]:
    return [words for bit, words in limits_of(case).items() if faults & bit]


def _doubts_about_life(case: Case, growth: Growth, basis: str) -> Iterator[str]:
    life = float(growth.life[0])
    if basis.startswith("median"):
        yield "Half of all flaws are larger than the one assumed. Set deterministic.size."
    if basis == "90% POD":
        yield "The flaw is the POD curve's 90% size, with no confidence bound added to the curve."
    if life == 0:
        yield f"The part fails at its first load, by {CAUSES[int(growth.cause[0])]}."
    elif life == np.inf:
        yield "The crack does not grow to failure: check the loads, the threshold and the units."
    left = _ranges_left(case, int(growth.faults[0]))
    if AT_THE_END in left:
        left.remove(AT_THE_END)
        yield (
            "The crack grows to the end of the table in geometry.sizes, "
            f"{case.geometry.sizes[-1]:g}. Its factors are out of range beyond that, so the crack "
            "counts as failed there. Extend the table to follow it further."
        )
    if left:
        share = f" for {growth.time_outside[0] / life:.0%} of its life" if 0 < life < np.inf else ""
        yield (
            f"The crack is outside the valid range of the stress intensity solution{share}, and "
            "the solution is extrapolated. It does not cover a crack with "
            f"{', or with '.join(left)}."
        )


def _doubts_about_critical_size(parts: Parts, size: float) -> Iterator[str]:
    if np.isinf(size):
        yield (
            f"No flaw up to a size of {_LARGEST:,.0f} breaks this model, so its critical initial "
            "flaw size is given as unlimited. No real part is like that: give its width, and check "
            "its loads and any residual stress."
        )
    elif size > 0.999 * deepest(parts) and solution_beyond_wall(parts.case):
        yield (
            "Every flaw within the wall lasts long enough, so the critical initial flaw size is "
            "given as the wall itself. Flaws that start through the wall were not tried."
        )


def _doubt_about_flaw(case: Case, growth: Growth, missions: float, barely_grew: bool) -> str | None:
    if growth.cause in (lanes.TOUGHNESS, lanes.NET_SECTION):
        return f"The model fails by {CAUSES[int(growth.cause)]} before the crack is this large."
    if missions and barely_grew:
        return "The model barely grows a crack of this size: the loads may be understated."
    if growth.life < 0.98 * missions:
        return "Smaller flaws do not grow, and this one grows too fast: the loads may be too high."
    if left := _ranges_left(case, int(growth.faults)):
        return f"The solution's valid range does not cover a crack with {', or with '.join(left)}."
    return None
