"""A semi-elliptical surface crack in a plate, by Newman and Raju's equations."""

from math import sqrt

from ..kernel.compiled import compiled, cos, inlined, smaller
from ..kernel.lanes import BAD_ASPECT, LANES, TOO_DEEP, TOO_WIDE, Array, Lanes
from . import through_plate
from .newman_raju import ellipse
from .solution import (
    DEEP_IN_THE_WALL,
    ODD_SHAPE,
    WIDE_FOR_THE_PLATE,
    Dimension,
    Factors,
    Section,
    Solution,
    store,
)


@inlined
def factors(x: float, v: float, c_over_b: float) -> Factors:
    """x is a/c and v is a/t."""
    deep, surface = ellipse(x, v)
    width = 1.0 / sqrt(cos(1.5707963 * c_over_b * sqrt(v)))
    z = smaller(x, 1.0 / x)
    z75 = sqrt(z * sqrt(z))
    if x <= 1.0:
        g11, g12 = -0.34 - 0.11 * z, 0.0
        g21, g22 = -1.22 - 0.12 * z, 0.55 - 1.05 * z75 + 0.47 * z75 * z75
    else:
        g11, g12 = -0.04 - 0.41 * z, 0.55 - 1.93 * z75 + 1.38 * z75 * z75
        g21, g22 = -2.11 + 0.77 * z, 0.55 - 0.72 * z75 + 0.14 * z75 * z75
    deep, surface = deep * width, surface * width
    return deep, deep * (1.0 + v * (g21 + v * g22)), surface, surface * (1.0 + v * (g11 + v * g12))


@compiled
def _find_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        v, span = smaller(s.a[i] / s.thickness[i], 1.1), s.c[i] / s.half_width[i]
        lost = 0.78539816 * v * span
        store(s, i, factors(s.a[i] / s.c[i], v, span), lost, lost)


def _section(get: Dimension) -> Section:
    t, b = get("thickness"), get("width") / 2
    return Section(
        wall=t,
        longest=b,
        thickness=t,
        half_width=b,
        least_aspect=0.1999,
        most_aspect=2.001,
        valid_depth=0.801 * t,
        valid_length=0.5 * b,
    )


SOLUTION = Solution(
    title="Surface crack in a plate",
    find_factors=_find_factors,
    section=_section,
    limits={BAD_ASPECT: ODD_SHAPE, TOO_DEEP: DEEP_IN_THE_WALL, TOO_WIDE: WIDE_FOR_THE_PLATE},
    length_name="Half-length on the surface",
    beyond_wall=through_plate.SOLUTION,
)
