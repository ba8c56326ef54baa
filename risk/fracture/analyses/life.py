"""Computes deterministic crack growth life, and critical and equivalent initial flaw sizes."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....schemas.findings import Finding, Place, with_findings
from ....schemas.fracture.case import Case
from ....schemas.fracture.quantities import Distribution
from ...arrays import Floats
from ...bisection import narrow_ratio
from ..fitting.distribution import MIN_VALUES, fit_values
from ..geometries import range_limits, solution_beyond_wall
from ..geometries.table import END_OF_TABLE
from ..growth import CAUSES, FOREVER, failure_depth_of, grow
from ..inputs.checks import fixed_at, plausibility_warnings
from ..inputs.description import input_curves, summary_of
from ..inputs.flaws import size_found_90
from ..inputs.spectrum import spectrum_of
from ..inputs.variables import DECIBELS, PartBatch, median, replaced
from ..kernel import lanes
from ..kernel.integrator import Growth
from ..results import EifsResult, InitialFlaw, LifeResult

_TOLERANCE = 2e-5
_SMALLEST, _LARGEST = 1e-10, 1e6


def deterministic_life(case: Case, *, with_inputs: bool = True) -> LifeResult:
    """Compute the life of the `[deterministic]` flaw at the part's most stressed location."""
    size, basis, about_size = _initial_size(case)
    parts, factor = _deterministic_part(case), case.deterministic.life_factor
    growth = _grow(parts, np.array([size]))
    life, missions = float(growth.life[0]), case.case.missions or 1
    factored, unfactored = _critical_sizes(parts, np.array([factor, 1.0]) * missions)
    result = LifeResult(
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
        missions_to_breakthrough=_breakthrough(case, size),
        input_curves=input_curves(case) if with_inputs else None,
    )
    warnings = [*about_size, *_about_life(case, growth), *_about_critical_size(parts, factored)]
    return with_findings(result, [*warnings, *plausibility_warnings(case)])


def critical_initial_size(case: Case) -> float:
    """The largest flaw that lasts the case's missions, times its life factor."""
    missions = (case.case.missions or 1) * case.deterministic.life_factor
    return float(_critical_sizes(_deterministic_part(case), np.array([missions]))[0])


def _deterministic_part(case: Case) -> PartBatch:
    """A part with every input at its median, except for the `[deterministic]` load level."""
    decibels = case.deterministic.decibels
    return PartBatch(case, {} if decibels is None else {DECIBELS: decibels})


def _critical_sizes(parts: PartBatch, missions: Floats) -> Floats:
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
    growth = _grow(_deterministic_part(_stopping_at_the_wall(case)), np.array([size]))
    return float(growth.life[0]) if growth.cause[0] == lanes.DEPTH else None


def initial_flaws(
    case: Case, lines: Sequence[int], sizes: Sequence[float], missions: Sequence[float]
) -> EifsResult:
    """Back-calculate, at the medians, the flaw that grows to each size in so many missions."""
    found, flown = np.array(sizes, dtype=float), np.array(missions, dtype=float)
    parts = PartBatch(_stopping_at_the_wall(case), {("geometry", "failure_depth"): found})
    _, initial = _bracket(parts, flown)
    growth, barely_grew = _grow(parts, initial), initial > 0.999 * found
    flaws = []
    for i, (line, size, flights) in enumerate(zip(lines, sizes, missions, strict=True)):
        note = _about_found_crack(case, Growth._make(x[i] for x in growth), flights, barely_grew[i])
        start, doubt = min(float(initial[i]), size), str(note) if note else None
        flaws.append(
            InitialFlaw(line=line, size=size, missions=flights, initial_size=start, doubt=doubt)
        )
    warnings = [*plausibility_warnings(case), Finding.warning("fracture.found_cracks_are_large")]
    if case.location:
        warnings.append(Finding.warning("fracture.found_at_worst_place"))
    if count := sum(flaw.doubt is not None for flaw in flaws):
        total = len(flaws)
        warnings += [Finding.warning("fracture.initial_sizes_in_doubt", count=count, total=total)]
    enough = len(set(initial)) >= MIN_VALUES
    fit = fit_values([flaw.initial_size for flaw in flaws], "lognormal") if enough else None
    return with_findings(EifsResult(case=summary_of(case), flaws=tuple(flaws), fit=fit), warnings)


def _grow(parts: PartBatch, depth: Floats, times: Sequence[float] | Floats = ()) -> Growth:
    case = parts.case
    factor = max(case.location.factors) if case.location else 1.0
    spectrum = spectrum_of(case)
    return grow(parts, spectrum, depth, stress_factor=factor, times=times, tolerance=_TOLERANCE)


def _bracket(parts: PartBatch, missions: Floats) -> tuple[Floats, Floats]:
    """Bisect for two close depths: one survives each number of missions, and the other does not."""
    low = np.full(len(missions), _SMALLEST)
    high = np.minimum(failure_depth_of(parts), np.full(len(missions), _LARGEST))
    return narrow_ratio(lambda depth: _grow(parts, depth).life > missions, low, high, 26)


def _initial_size(case: Case) -> tuple[float, str, list[Finding]]:
    """The size, where it comes from, and any warning about that."""
    size, inspection = case.flaws.size, case.inspection
    if case.deterministic.size is not None:
        return case.deterministic.size, "deterministic.size", []
    if not isinstance(size, Distribution):
        return size, "flaws.size", []
    pod = inspection.pod if inspection and inspection.before_service else None
    if inspection and pod and (found := size_found_90(pod, inspection.allowable_size)):
        return found, "90% POD", [Finding.warning("fracture.flaw_without_bound")]
    warning = fixed_at(("deterministic", "size"), Finding.warning("fracture.median_flaw"))
    return median(size), "median of flaws.size", [warning]


def _path(parts: PartBatch, size: float, growth: Growth) -> tuple[tuple[float, float, float], ...]:
    life = float(growth.life[0])
    if not 0 < life < FOREVER:
        return ()
    # Space the points more closely near the end, where most of the growth occurs.
    times = life * (1 - np.linspace(1, 0.04, 60) ** 2)
    sizes = [
        *_grow(parts, np.array([size]), times).sizes[0].tolist(),
        growth.final_size[0].tolist(),
    ]
    return tuple((float(t), a, c) for t, (a, c) in zip([*times, life], sizes, strict=True))


def _limits_passed(case: Case, flags: int) -> list[Finding]:
    return [limit for bit, limit in range_limits(case).items() if flags & bit]


def _about_life(case: Case, growth: Growth) -> Iterator[Finding]:
    life, passed = float(growth.life[0]), _limits_passed(case, int(growth.flags[0]))
    if life == 0:
        yield Finding.warning("fracture.fails_at_once", cause=CAUSES[int(growth.cause[0])])
    elif life == np.inf:
        yield Finding.warning("fracture.never_fails")
    if any(limit.code == END_OF_TABLE for limit in passed):
        place = Place(key=("geometry", "sizes"))
        yield Finding.warning("fracture.end_of_table", place, size=case.geometry.sizes[-1])
    if limits := [limit for limit in passed if limit.code != END_OF_TABLE]:
        share = growth.time_outside[0] / life if 0 < life < np.inf else None
        yield Finding.warning("fracture.life_extrapolated", share=share, limits=limits)


def _about_critical_size(parts: PartBatch, size: float) -> Iterator[Finding]:
    if np.isinf(size):
        warning = Finding.warning("fracture.no_critical_size", size=_LARGEST)
        yield fixed_at(("geometry", "width"), warning)
    elif size > 0.999 * failure_depth_of(parts) and solution_beyond_wall(parts.case):
        yield Finding.warning("fracture.critical_size_is_wall")


def _about_found_crack(
    case: Case, growth: Growth, missions: float, barely_grew: bool
) -> Finding | None:
    if growth.cause in (lanes.TOUGHNESS, lanes.NET_SECTION):
        return Finding.warning("fracture.fails_before_found_size", cause=CAUSES[int(growth.cause)])
    if missions and barely_grew:
        return Finding.warning("fracture.barely_grows")
    if growth.life < 0.98 * missions:
        return Finding.warning("fracture.grows_too_fast")
    limits = _limits_passed(case, int(growth.flags))
    return Finding.warning("fracture.found_out_of_range", limits=limits) if limits else None
