"""Faults in a case that its schema cannot see."""

import math
from collections.abc import Iterator

from ...schemas.fracture.case import Case
from ...schemas.fracture.loads import Load
from ...schemas.fracture.quantities import Distribution
from .distributions import median, value_at
from .geometries import SOLUTIONS, solution_for
from .parts import Parts, Values
from .variables import (
    ASPECT,
    COUNT,
    DECIBELS,
    SIZE,
    Fault,
    Quantity,
    epistemic_variables,
    quantities,
)

_MOST_INSPECTIONS, _MOST_CELLS = 2000, 5_000_000
_LENGTH = {"si": "m", "us": "in"}


def faults_in(case: Case) -> list[Fault]:
    """Every fault in single values or, if there is none, in how they fit together."""
    alone = [fault for each in quantities(case) for fault in _in_quantity(each)]
    parents = {fault.key[:n] for fault in alone for n in range(len(fault.key))}
    return [fault for fault in alone if fault.key not in parents] or list(_between_values(case))


def faults_for_sampling(case: Case) -> Iterator[Fault]:
    """What stops the two loops, but not a deterministic life."""
    missions, inspection = case.case.missions, case.inspection
    if missions is None:
        yield Fault(("case", "missions"), "is missing.", "Add the number of missions to assess.")
        return
    if epistemic_variables(case) and missions * (case.case.epistemic or 100) > _MOST_CELLS:
        what = f"times case.epistemic is over {_MOST_CELLS:,}."
        yield Fault(("case", "missions"), what, "Make one mission out of many cycles or flights.")
    if inspection and inspection.interval and missions > _MOST_INSPECTIONS * inspection.interval:
        what = f"gives more than {_MOST_INSPECTIONS:,} inspections."
        yield Fault(("inspection", "interval"), what, "Give it in missions, and lengthen it.")


def _in_quantity(quantity: Quantity) -> Iterator[Fault]:
    key, value = quantity.key, quantity.value
    if isinstance(value, Distribution):
        if quantity.is_epistemic and any(isinstance(each, Distribution) for _, each in value):
            remedy = "There are only two loops: give its parameters as numbers."
            yield Fault(key, "is drawn in the outer loop, and has an uncertain parameter.", remedy)
        if (lower := median(value.lower)) >= (upper := median(value.upper)):
            what = f"is {lower:g}, and upper is {upper:g}."
            yield Fault((*key, "lower"), what, "Give a lower bound below the upper one.")
        if key == COUNT and (value.epistemic or value.distribution not in ("poisson", "bernoulli")):
            remedy = "Give a whole number, or a poisson or bernoulli whose mean may be uncertain."
            yield Fault(key, "cannot have this distribution.", remedy)
    elif key == COUNT and value % 1:
        remedy = f'Give a whole number, or {{ distribution = "poisson", mean = {value:g} }}.'
        yield Fault(key, f"cannot be {value:g}.", remedy)
    parameters_are_valid = not isinstance(value, Distribution) or all(
        Quantity((*key, name), each, value).allows(median(each))
        for name, each in value
        if name in value.model_fields_set - {"correlation"}
        and isinstance(each, float | Distribution)
    )
    if parameters_are_valid and not quantity.allows(middle := float(value_at(value, 0.0))):
        verb = "have a median of" if isinstance(value, Distribution) else "be"
        yield Fault(key, f"cannot {verb} {middle:g}.", _remedy(quantity))


def _remedy(quantity: Quantity) -> str:
    low, high = quantity.limits
    if quantity.key[-1] == "slope":
        return "POD must rise with size: give a positive slope."
    if high < math.inf:
        return f"Give a value from {low:g} to {high:g}."
    return "Give a value above zero." if low else "Give zero or more."


def _between_values(case: Case) -> Iterator[Fault]:
    def get(name: str) -> Values:
        return Parts(case).get("geometry", name, default=math.inf)

    solution = solution_for(case)
    yield from _in_loads(case)
    if misfits := list(solution.faults(get)):
        yield from misfits
        return
    wall, wall_name = float(solution.section(get).wall), solution.wall_name
    limit = float(get("failure_depth"))
    # A crack that outgrows a table is stopped there, and the result says so.
    if wall < limit < math.inf and not case.geometry.sizes:
        what = f"is {limit:g}, beyond {wall_name}, {wall:g}."
        yield Fault(("geometry", "failure_depth"), what, "Lower it, or leave it out.")
    size = median(case.flaws.size)
    for key, depth in ((SIZE, size), (("deterministic", "size"), case.deterministic.size or 0.0)):
        if depth >= min(wall, limit):
            end = (
                f"{wall_name}, {wall:g}" if depth >= wall else f"geometry.failure_depth, {limit:g}"
            )
            what = f"is {depth:g}, which reaches {end}."
            yield Fault(key, what, f"Give a smaller flaw, in {_LENGTH[case.case.units]}.")
    if solution.length_name is None and case.flaws.aspect != 1.0:
        yield Fault(
            ASPECT,
            f"has no meaning for {case.geometry.kind}, whose crack has only one size.",
            "Remove it.",
        )
    if case.material.Bk is not None and case.geometry.thickness is None:
        yield Fault(("material", "Bk"), "needs geometry.thickness.", "Add it, or remove Ak and Bk.")


def _in_loads(case: Case) -> Iterator[Fault]:
    kind, level = case.geometry.kind, case.scatter.decibels
    if not solution_for(case).has_hole:
        holes = ", ".join(name for name, solution in SOLUTIONS.items() if solution.has_hole)
        what = f"sets a bearing stress, but the geometry {kind} has no hole for a bolt to bear on."
        for index, load in enumerate(case.loads):
            for key in _bearing_keys(load):
                yield Fault(("loads", index, key), what, f"Remove it, or use one of {holes}.")
    if case.geometry.sizes and case.residual.stress != 0:
        what = "cannot be used with a table, whose factors may include a stress concentration."
        remedy = "Add the remote stress that has the same effect to each load's static_tension."
        yield Fault(("residual", "stress"), what, remedy)
    if case.scatter.drawn == "mission" and (not isinstance(level, Distribution) or level.epistemic):
        what = 'is the same for every mission, though scatter.drawn is "mission".'
        yield Fault(DECIBELS, what, "Give a distribution that is not epistemic, or remove drawn.")


def _bearing_keys(load: Load) -> list[str]:
    keys = [key for key, value in load if key.endswith("bearing") and value != 0]
    return keys + ["gives"] * bool(load.gives.bearing)
