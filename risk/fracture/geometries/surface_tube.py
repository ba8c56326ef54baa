"""An external circumferential crack in a tube. Bending is of the whole tube, at its outside."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from ..kernel.compiled import clamp, compiled, inlined, larger, smaller
from ..kernel.lanes import BAD_ASPECT, BAD_RADIUS, LANES, TOO_DEEP, TOO_WIDE, Array, Lanes
from ..variables import Fault
from .newman_raju import ellipse
from .solution import DEEP_IN_THE_WALL, Dimension, Factors, Section, Solution, store


@inlined
def factors(x: float, v: float, t_over_radius: float) -> Factors:
    """x is a/c and v is a/t.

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
def _find_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        t, radius = s.thickness[i], s.radius[i]
        v = smaller(s.a[i] / t, 1.1)
        lost = 0.5 * v * s.c[i] / (2.0 * radius - t)
        # Area lost at the outer fibre costs twice its share of I, and shifts the centroid.
        store(s, i, factors(s.a[i] / s.c[i], v, t / radius), lost, 3.0 * lost)


def _section(get: Dimension) -> Section:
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


def _faults(get: Dimension) -> Iterator[Fault]:
    if 2 * get("thickness") > get("outer_diameter"):
        what = f"is {get('thickness'):g}, more than half of outer_diameter."
        yield Fault(("geometry", "thickness"), what, "Check both, and their units.")


SOLUTION = Solution(
    title="External crack in a tube",
    find_factors=_find_factors,
    section=_section,
    limits={
        BAD_ASPECT: "a depth of under 0.125 or over 1 times its half-length on the surface",
        TOO_DEEP: DEEP_IN_THE_WALL,
        TOO_WIDE: "a length of more than half the way around the tube",
        BAD_RADIUS: "a wall that is thicker than the radius of the bore",
    },
    faults=_faults,
    length_name="Half-length on the surface",
)
