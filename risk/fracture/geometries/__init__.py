"""The crack geometries. Each file holds all the mechanics of one `geometry.kind`.

To add one, write its file, list it here, and name its keys in `schemas.fracture.geometry`.
"""

from ....schemas.fracture.case import Case
from . import corner_hole, surface_plate, surface_tube, through_plate
from .solution import Solution

SOLUTIONS: dict[str, Solution] = {
    "through_plate": through_plate.SOLUTION,
    "surface_plate": surface_plate.SOLUTION,
    "surface_tube": surface_tube.SOLUTION,
    "corner_hole": corner_hole.SOLUTION,
}


def solution_for(case: Case) -> Solution:
    """The solution of the case's geometry. No geometry ever stands in for another."""
    kind = case.geometry.kind
    if kind not in SOLUTIONS:
        raise NotImplementedError(f"The geometry {kind} has no stress intensity solution.")
    return SOLUTIONS[kind]
