"""One or two corner cracks at a hole, by Newman and Raju's equations."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from ..kernel.compiled import compiled, cos, inlined, larger, smaller
from ..kernel.lanes import BAD_ASPECT, BAD_RADIUS, LANES, TOO_WIDE, Lanes
from ..variables import Fault
from .newman_raju import ellipse, near_hole
from .solution import Dimension, Factors, Section, Solution, store


@inlined
def factors(a: float, c: float, t: float, r: float, b: float, cracks: float) -> Factors:
    """The deep tip runs along the bore, and the surface tip along the face."""
    x, v = a / c, smaller(a / t, 1.1)
    v25 = sqrt(sqrt(v))
    angle = 3.1415927 * (2.0 * r + cracks * c) * sqrt(v)
    angle /= larger(4.0 * (b - c) + 2.0 * cracks * c, 1e-20)
    common = (0.85 + 0.15 * v25) / sqrt(cos(1.5707963 * r / b) * cos(angle))
    area = a * c / (t * r)
    common *= sqrt((1.2732395 + 0.5 * cracks * area) / (1.2732395 + area))
    if x <= 1.0:
        common *= (1.0 + 0.04 * x) * (1.0 - 0.7 * (1.0 - v) * (x - 0.2) * (1.0 - x))
    else:
        common *= 1.13 - 0.09 / x
    deep, surface = ellipse(x, v)
    deep, surface = deep * common * 1.1, surface * common * near_hole(c / r)
    h_surface, h_deep = _corner_bending(x, v)
    return (
        deep * near_hole(c / r * 0.23344536),
        deep * near_hole(c / r * cos(1.5707963 * (0.85 - 0.25 * v25))) * h_deep,
        surface,
        surface * h_surface,
    )


@inlined
def _corner_bending(x: float, v: float) -> tuple[float, float]:
    """H1, at the surface, and H2, at the bore."""
    if x <= 1.0:
        g11, g21 = -0.43 - x * (0.74 + 0.84 * x), -1.5 - x * (0.04 + 1.73 * x)
        g12, g22 = 1.25 - x * (1.19 - 4.39 * x), 1.71 - x * (3.17 - 6.84 * x)
        g13, g23 = -1.94 + x * (4.22 - 5.51 * x), -1.28 + x * (2.71 - 5.22 * x)
    else:
        y = 1.0 / x
        g11, g21 = -2.07 + 0.06 * y, -3.64 + 0.37 * y
        g12, g22 = 4.35 + 0.16 * y, 5.87 - 0.49 * y
        g13, g23 = -2.93 - 0.30 * y, -4.32 + 0.53 * y
    return 1.0 + v * (g11 + v * (g12 + v * g13)), 1.0 + v * (g21 + v * (g22 + v * g23))


@compiled
def _find_factors(s: Lanes) -> None:
    for i in range(LANES):
        a, c, t, r, b = s.a[i], s.c[i], s.thickness[i], s.radius[i], s.half_width[i]
        lost = (r + 0.39269908 * s.cracks[i] * a * c / t) / b
        store(s, i, factors(a, c, t, r, b, s.cracks[i]), lost, lost)


def _section(get: Dimension) -> Section:
    t, b, r = get("thickness"), get("width") / 2, get("hole_diameter") / 2
    return Section(
        wall=t,
        longest=np.maximum(b - r, 1e-12),
        thickness=t,
        half_width=b,
        radius=r,
        least_aspect=0.1999,
        most_aspect=2.001,
        valid_length=0.5 * b - r,
        misproportioned=np.logical_or(r < 0.4999 * t, r > 2.001 * t),
    )


def _faults(get: Dimension) -> Iterator[Fault]:
    if get("hole_diameter") >= get("width"):
        what = f"is {get('hole_diameter'):g}, and the width is only {get('width'):g}."
        yield Fault(("geometry", "hole_diameter"), what, "Check both; width is the full width.")


SOLUTION = Solution(
    find_factors=_find_factors,
    section=_section,
    limits={
        BAD_ASPECT: "a/c outside 0.2 to 2",
        TOO_WIDE: "(r + c)/b above 0.5",
        BAD_RADIUS: "r/t outside 0.5 to 2",
    },
    faults=_faults,
)
