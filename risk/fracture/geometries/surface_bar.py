"""A surface crack in a round bar, by Forman and Shivakumar. Its depth fixes its shape."""

from math import sqrt

from ..kernel.compiled import compiled, cos, inlined, smaller
from ..kernel.lanes import LANES, TOO_DEEP, Array, Lanes
from .solution import Dimension, Factors, Section, Solution, store


@inlined
def factors(v: float) -> Factors:
    """v is the depth over the diameter."""
    angle = 1.5707963 * v
    z, cosine = angle * angle, cos(angle)
    sine_over_angle = 1.0 + z * (-0.16666657 + z * (0.0083330255 + z * (-1.98074e-4 + z * 2.6e-6)))
    y = 1.0 - angle * sine_over_angle
    g = 0.58569019 / cosine * sqrt(sine_over_angle / cosine)
    tension = g * (0.752 + 1.286 * angle + 0.37 * y * y * y)
    bending = g * (0.923 + 0.199 * (y * y) * (y * y))
    return tension, bending, tension, bending


@compiled
def _find_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        v = smaller(s.a[i] / s.thickness[i], 1.0)
        # The crack is a semicircle when it is small, and its front is straight at the centre.
        left = 1.0 - 2.0 * v * v if v < 0.5 else 2.0 * (1.0 - v) * (1.0 - v)
        store(s, i, factors(v), 1.0 - left, 1.0 - left * left * left)


def _section(get: Dimension) -> Section:
    diameter = get("diameter")
    return Section(
        wall=diameter, longest=diameter, thickness=diameter, valid_depth=0.501 * diameter
    )


SOLUTION = Solution(
    title="Surface crack in a round bar",
    find_factors=_find_factors,
    section=_section,
    limits={TOO_DEEP: "a depth of more than half the bar's diameter"},
    wall_name="the far side of the bar (geometry.diameter)",
)
