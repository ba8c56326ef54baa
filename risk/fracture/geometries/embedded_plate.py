"""An elliptical crack in the middle of a plate's thickness, by Newman and Raju's equations.

a is the half-depth and c the half-length. The kernel's thickness is half the plate's.
"""

from math import sqrt

from ..kernel.compiled import compiled, cos, inlined, smaller
from ..kernel.lanes import BAD_ASPECT, LANES, TOO_WIDE, Array, Lanes
from . import through_plate
from .newman_raju import buried_ellipse
from .solution import WIDE_FOR_THE_PLATE, Dimension, Factors, Section, Solution, store


@inlined
def factors(x: float, v: float, c_over_b: float) -> Factors:
    """x is a/c, and v is a over half the thickness. Bending counts in full, which bounds it."""
    width = 1.0 / sqrt(cos(1.5707963 * c_over_b * sqrt(v)))
    at_a, at_c = buried_ellipse(x, v)
    return at_a * width, at_a * width, at_c * width, at_c * width


@compiled
def _find_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        v, span = smaller(s.a[i] / s.thickness[i], 1.1), s.c[i] / s.half_width[i]
        lost = 0.78539816 * v * span
        store(s, i, factors(s.a[i] / s.c[i], v, span), lost, lost)


def _section(get: Dimension) -> Section:
    h, b = get("thickness") / 2, get("width") / 2
    return Section(
        wall=h, longest=b, thickness=h, half_width=b, least_aspect=0.1999, valid_length=0.5 * b
    )


SOLUTION = Solution(
    title="Embedded crack in a plate",
    find_factors=_find_factors,
    section=_section,
    limits={BAD_ASPECT: "an aspect ratio (a/c) below 0.2", TOO_WIDE: WIDE_FOR_THE_PLATE},
    size_name="Half-depth",
    length_name="Half-length",
    wall_name="half the thickness",
    beyond_wall=through_plate.SOLUTION,
)
