"""Maps each `geometry.kind` to its stress intensity solution. `solution` defines the interface.

To add a geometry, write its `Solution`, list it here, and name its keys in `schemas.fracture.case`.
"""

from ....schemas.findings import Finding
from ....schemas.fracture.case import Case
from ..kernel.lanes import AFTER_BREAKTHROUGH
from . import cylinders, holes, plates, table
from .solution import Solution

SOLUTIONS: dict[str, Solution] = {
    "through_plate": plates.THROUGH_PLATE,
    "surface_plate": plates.SURFACE_PLATE,
    "surface_tube": cylinders.SURFACE_TUBE,
    "corner_hole": holes.CORNER_HOLE,
    "bore_surface": holes.BORE_SURFACE,
    "through_hole": holes.THROUGH_HOLE,
    "embedded_plate": plates.EMBEDDED_PLATE,
    "surface_bar": cylinders.SURFACE_BAR,
    "table": table.TABLE,
}


def solution_for(case: Case) -> Solution:
    """Look up the solution for the case's geometry. There is no fallback to another geometry."""
    kind = case.geometry.kind
    if kind not in SOLUTIONS:
        raise NotImplementedError(f"The geometry {kind} has no stress intensity solution.")
    return SOLUTIONS[kind]


def solution_beyond_wall(case: Case) -> Solution | None:
    """The through-crack solution used after breakthrough, or None if growth stops at the wall."""
    return solution_for(case).beyond_wall if case.geometry.breakthrough == "grows" else None


def range_limits(case: Case) -> dict[int, Finding]:
    """Map each range flag that the case's cracks can have to a warning that names the limit."""
    limits = {bit: Finding.warning(code) for bit, code in solution_for(case).limits.items()}
    if through := solution_beyond_wall(case):
        for bit, code in through.limits.items():
            limit = Finding.warning("valid_range.after_breakthrough", limit=Finding.warning(code))
            limits[bit << AFTER_BREAKTHROUGH] = limit
    return limits
