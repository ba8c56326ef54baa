"""Errors in a case that its schema cannot see. Each is placed at its key, with no file yet."""

import math
from collections.abc import Iterator
from typing import Any

from ....schemas.findings import Edit, Finding, Key, Place
from ....schemas.fracture.case import Case
from ....schemas.fracture.quantities import UNITS, Distribution
from ..geometries import SOLUTIONS, solution_for
from .distributions import median
from .variables import (
    ASPECT,
    COUNT,
    DECIBELS,
    SIZE,
    PartBatch,
    Values,
    Variable,
    epistemic_variables,
    name_of,
    variables_in,
    variables_within,
)

_MOST_INSPECTIONS, _MOST_CELLS = 2000, 5_000_000
_MISSIONS: Key = ("case", "missions")


def errors_in(case: Case) -> list[Finding]:
    """Every error in single values or, if there is none, in how they fit together."""
    alone = [error for each in variables_in(case) for error in _in_variable(each)]
    parents = {error.place.key[:n] for error in alone for n in range(len(error.place.key))}
    return [each for each in alone if each.place.key not in parents] or list(_between_values(case))


def errors_for_sampling(case: Case) -> Iterator[Finding]:
    """What stops the two loops, but not a deterministic life."""
    missions, inspection = case.case.missions, case.inspection
    if missions is None:
        yield _to_change("case.no_missions", _MISSIONS)
        return
    if epistemic_variables(case) and missions * (case.case.epistemic or 100) > _MOST_CELLS:
        yield _to_change("case.too_many_missions", _MISSIONS, most=_MOST_CELLS)
    if inspection and inspection.interval and missions > _MOST_INSPECTIONS * inspection.interval:
        key = ("inspection", "interval")
        yield _to_change("case.too_many_inspections", key, most=_MOST_INSPECTIONS)


def in_file(finding: Finding, file: str, line: int | None = None) -> Finding:
    """A finding about a case, placed in the case's file unless it is about another."""
    place = finding.place
    return finding if place.file else finding.at(Place(file, line, key=place.key))


def _to_change(code: str, key: Key, /, **values: Any) -> Finding:
    """An error that a new value of its key can settle."""
    error = Finding.error(code, Place(key=key), name=name_of(key), **values)
    return error.fixed_by(Edit("set", key))


def _to_remove(code: str, key: Key, /, **values: Any) -> Finding:
    """An error that removing its key settles."""
    error = Finding.error(code, Place(key=key), name=name_of(key), **values)
    return error.fixed_by(Edit("remove", key))


def _in_variable(variable: Variable) -> Iterator[Finding]:
    key, value = variable.key, variable.value
    if isinstance(value, Distribution):
        if variable.is_epistemic and any(isinstance(each, Distribution) for _, each in value):
            yield _to_change("case.third_loop", key)
        if (lower := median(value.lower)) >= (upper := median(value.upper)):
            yield _to_change("case.bounds_reversed", (*key, "lower"), value=lower, upper=upper)
        if key == COUNT and (value.epistemic or value.distribution not in ("poisson", "bernoulli")):
            yield _to_change("case.count_distribution", key)
    elif key == COUNT and value % 1:
        poisson = Edit("set", key, {"distribution": "poisson", "mean": value})
        yield _to_change("case.fractional_count", key, value=value).fixed_by(poisson)
    parameters = variables_within(key, value) if isinstance(value, Distribution) else ()
    has_median = all(each.allows(median(each.value)) for each in parameters if each.parent is value)
    if has_median and not variable.allows(median(value)):
        low, high = variable.limits
        yield _to_change(
            "case.impossible_value",
            key,
            value=median(value),
            is_median=isinstance(value, Distribution),
            is_slope=key[-1] == "slope",
            low=low,
            high=high if high < math.inf else None,
        )


def _between_values(case: Case) -> Iterator[Finding]:
    def get(name: str) -> Values:
        return PartBatch(case).get("geometry", name, default=math.inf)

    solution, unit = solution_for(case), UNITS[case.case.units].length
    yield from _in_loads(case)
    if misfits := list(solution.check(get)):
        yield from (each.fixed_by(Edit("set", each.place.key)) for each in misfits)
        return
    depth, wall = float(solution.section(get).wall), Finding.error(solution.wall)
    limit, key = float(get("failure_depth")), ("geometry", "failure_depth")
    # A crack that outgrows a table is stopped there, and the result says so.
    if depth < limit < math.inf and not case.geometry.sizes:
        error = _to_change("case.failure_beyond_wall", key, value=limit, wall=wall, limit=depth)
        yield error.fixed_by(Edit("remove", key))
    sizes = {SIZE: median(case.flaws.size), ("deterministic", "size"): case.deterministic.size}
    for size_key, size in sizes.items():
        if size and size >= min(depth, limit):
            end, at = (wall, depth) if size >= depth else (None, limit)
            yield _to_change(
                "case.flaw_too_large", size_key, value=size, wall=end, limit=at, unit=unit
            )
    if solution.length_name is None and case.flaws.aspect != 1.0:
        yield _to_remove("case.aspect_unused", ASPECT, kind=case.geometry.kind)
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
        error = _to_change("case.level_never_varies", DECIBELS)
        yield error.fixed_by(Edit("remove", ("scatter", "drawn")))
