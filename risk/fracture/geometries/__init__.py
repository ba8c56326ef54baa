"""The crack geometries. Each file holds all the mechanics of one `geometry.kind`.

To add one, write its file, list it here, and name its keys in `schemas.fracture.geometry`.
"""

from ....schemas.fracture.case import Case
from ..kernel.lanes import AFTER_BREAKTHROUGH
from . import (
    bore_surface,
    corner_hole,
    embedded_plate,
    surface_bar,
    surface_plate,
    surface_tube,
    table,
    through_hole,
    through_plate,
)
from .solution import Solution

SOLUTIONS: dict[str, Solution] = {
    "through_plate": through_plate.SOLUTION,
    "surface_plate": surface_plate.SOLUTION,
    "surface_tube": surface_tube.SOLUTION,
    "corner_hole": corner_hole.SOLUTION,
    "bore_surface": bore_surface.SOLUTION,
    "through_hole": through_hole.SOLUTION,
    "embedded_plate": embedded_plate.SOLUTION,
    "surface_bar": surface_bar.SOLUTION,
    "table": table.SOLUTION,
}


def solution_for(case: Case) -> Solution:
    """The solution of the case's geometry. No geometry ever stands in for another."""
    kind = case.geometry.kind
    if kind not in SOLUTIONS:
        raise NotImplementedError(f"The geometry {kind} has no stress intensity solution.")
    return SOLUTIONS[kind]


def solution_beyond_wall(case: Case) -> Solution | None:
    """The solution with which the case's crack grows on through the wall, if it does."""
    return solution_for(case).beyond_wall if case.geometry.breakthrough == "grows" else None


def limits_of(case: Case) -> dict[int, str]:
    """Each range fault that the case's cracks can have, in words that follow "a crack with"."""
    limits = dict(solution_for(case).limits)
    if through := solution_beyond_wall(case):
        for bit, words in through.limits.items():
            limits[bit << AFTER_BREAKTHROUGH] = f"{words}, after it has broken through the wall"
    return limits
