"""Computes stress intensity factors for surface cracks in a tube and in a round bar.

The bending stress is that at the outer fibre when the whole part is bent.
"""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from ....schemas.findings import Finding, Place
from ..kernel.compiled import clamp, compiled, cos, inlined, larger, smaller
from ..kernel.lanes import BAD_ASPECT, BAD_RADIUS, LANES, TOO_DEEP, TOO_WIDE, Array, Lanes
from .plates import ellipse
from .solution import Dimension, Factors, Section, Solution, store


@inlined
def tube_factors(x: float, v: float, t_over_radius: float) -> Factors:
    """Geometry factors for an external circumferential crack in a tube. x is a/c and v is a/t.

    These are the plate's factors times polynomials fitted to Chapuliot's (CEA-R-5900). Outside the
    fitted range the correction keeps its value at the edge.
    """
    deep, surface = ellipse(x, v)
    v, k = smaller(v, 0.8), smaller(t_over_radius, 0.5)
    x = clamp(x, larger(0.125, v * k / 1.6), 1.0)
    h, w = v * k / x, sqrt(k)  # h is the crack's half-angle.
    deep *= (
        1.0
        + v * v * v * (0.7019 - 0.9190 * v + 0.2084 * h + 0.1666 * x)
        + v * v * (0.5484 * h * w - 0.5641 * x * k)
        + x * x * v * (0.7065 * x - 0.8240)
        + h * h * h * (0.3493 * w - 0.2640)
    )
    surface *= (
        1.0
        + v * h * (4.8464 * w - 3.2542 * k - 1.9050)
        + v * v * (2.0164 * v * w - 0.7024 * h - 0.0907)
        + x * x * (1.7339 * x * h - 2.3287 * v * h - 0.8547 * v * w)
        + 0.0352 * x
    )
    deep_bending = 1.0 - h * (0.6021 * x + 0.0145 * v * h * h + 0.0798 * x * x * x)
    surface_bending = 1.0 + h * h * (0.2726 * v * w - 0.4602) - 0.1675 * x * v * k
    return deep, deep * deep_bending, surface, surface * surface_bending


@compiled
def _find_tube_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        t, radius = s.thickness[i], s.radius[i]
        v = smaller(s.a[i] / t, 1.1)
        lost = 0.5 * v * s.c[i] / (2.0 * radius - t)
        # Area lost at the outer fibre costs twice its share of I, and shifts the centroid.
        store(s, i, tube_factors(s.a[i] / s.c[i], v, t / radius), lost, 3.0 * lost)


def _tube_section(get: Dimension) -> Section:
    r = get("outer_diameter") / 2
    t = np.minimum(get("thickness"), r)
    return Section(
        wall=t,
        longest=np.pi * r,
        thickness=t,
        radius=r,
        least_aspect=0.1249,
        most_aspect=1.001,
        valid_depth=0.801 * t,
        valid_length=1.6 * r,
        misproportioned=t > 0.501 * r,
    )


def _check_tube(get: Dimension) -> Iterator[Finding]:
    if 2 * get("thickness") > get("outer_diameter"):
        place = Place(key=("geometry", "thickness"))
        yield Finding.error("case.wall_too_thick", place, value=get("thickness"))


SURFACE_TUBE = Solution(
    title="External crack in a tube",
    find_factors=_find_tube_factors,
    section=_tube_section,
    limits={
        BAD_ASPECT: "valid_range.tube_aspect",
        TOO_DEEP: "valid_range.depth",
        TOO_WIDE: "valid_range.tube_length",
        BAD_RADIUS: "valid_range.tube_wall",
    },
    check=_check_tube,
    length_name="Half-length on the surface",
)


@inlined
def bar_factors(v: float) -> Factors:
    """Forman and Shivakumar's factors for a round bar. v, depth over diameter, fixes the shape."""
    angle = 1.5707963 * v
    z, cosine = angle * angle, cos(angle)
    sine_over_angle = 1.0 + z * (-0.16666657 + z * (0.0083330255 + z * (-1.98074e-4 + z * 2.6e-6)))
    y = 1.0 - angle * sine_over_angle
    g = 0.58569019 / cosine * sqrt(sine_over_angle / cosine)
    tension = g * (0.752 + 1.286 * angle + 0.37 * y * y * y)
    bending = g * (0.923 + 0.199 * (y * y) * (y * y))
    return tension, bending, tension, bending


@compiled
def _find_bar_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        v = smaller(s.a[i] / s.thickness[i], 1.0)
        # The crack is a semicircle when it is small, and its front is straight at the centre.
        left = 1.0 - 2.0 * v * v if v < 0.5 else 2.0 * (1.0 - v) * (1.0 - v)
        store(s, i, bar_factors(v), 1.0 - left, 1.0 - left * left * left)


def _bar_section(get: Dimension) -> Section:
    diameter = get("diameter")
    return Section(
        wall=diameter, longest=diameter, thickness=diameter, valid_depth=0.501 * diameter
    )


SURFACE_BAR = Solution(
    title="Surface crack in a round bar",
    find_factors=_find_bar_factors,
    section=_bar_section,
    limits={TOO_DEEP: "valid_range.bar_depth"},
    wall="valid_range.far_side",
)
