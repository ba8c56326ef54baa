"""A crack through the middle of a plate. Its size is its half-length."""

from math import sqrt

from ..kernel.compiled import compiled, cos, inlined
from ..kernel.lanes import LANES, TOO_WIDE, Array, Lanes
from .solution import Dimension, Factors, Section, Solution, store


@inlined
def factors(a_over_b: float) -> Factors:
    """Feddersen's secant factor. Bending counts in full, which bounds it."""
    factor = 1.0 / sqrt(cos(1.5707963 * a_over_b))
    return factor, factor, factor, factor


@compiled
def _find_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        lost = s.a[i] / s.half_width[i]
        store(s, i, factors(lost), lost, lost)


def _section(get: Dimension) -> Section:
    b = get("width") / 2
    return Section(wall=b, longest=b, half_width=b, valid_length=0.801 * b)


SOLUTION = Solution(
    title="Through crack in a plate",
    find_factors=_find_factors,
    section=_section,
    limits={TOO_WIDE: "a length of more than 80% of the plate's width"},
    size_name="Half-length",
    wall_name="half the width",
    runs_through=True,
)
