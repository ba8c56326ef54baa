"""One or two corner cracks at a hole, by Newman and Raju's equations."""

from math import sqrt

from ..kernel.compiled import compiled, cos, inlined, smaller
from ..kernel.lanes import BAD_RADIUS, LANES, Array, Lanes
from . import hole, through_hole
from .hole import (
    AtTips,
    for_number_of_cracks,
    part_through_pin,
    part_through_width,
    store_at_hole,
    two_cracks,
)
from .newman_raju import ellipse
from .solution import Factors, Solution, store


@inlined
def factors(
    a: float, c: float, t: float, r: float, b: float, cracks: float
) -> tuple[Factors, AtTips, AtTips]:
    """The factors for tension and bending, for bearing, and for a stress on the crack's faces.

    The deep tip runs along the bore, and the surface tip along the face of the plate.
    """
    x, v = a / c, smaller(a / t, 1.1)
    v25 = sqrt(sqrt(v))
    common = (0.85 + 0.15 * v25) * part_through_width(c, v, r, b, cracks)
    if x <= 1.0:
        common *= (1.0 + 0.04 * x) * (1.0 - 0.7 * (1.0 - v) * (x - 0.2) * (1.0 - x))
    else:
        common *= 1.13 - 0.09 / x
    deep, surface = ellipse(x, v)
    deep, surface = deep * common * 1.1, surface * common
    remote, bolt = for_number_of_cracks(a * c / (t * r), cracks)
    z_deep, z_surface = r / (r + c * 0.23344536), r / (r + c)
    z_bent = r / (r + c * cos(1.5707963 * (0.85 - 0.25 * v25)))
    near_deep = deep / (1.0 + 0.13 * z_deep * z_deep)
    near_surface = surface / (1.0 + 0.13 * z_surface * z_surface)
    h_surface, h_deep = _corner_bending(x, v)
    surface_tension = remote * near_surface * two_cracks(z_surface)
    remote_factors = (
        remote * near_deep * two_cracks(z_deep),
        remote * deep * two_cracks(z_bent) / (1.0 + 0.13 * z_bent * z_bent) * h_deep,
        surface_tension,
        surface_tension * h_surface,
    )
    bearing = (
        bolt * near_deep * part_through_pin(z_deep, r / b),
        bolt * near_surface * part_through_pin(z_surface, r / b),
    )
    return remote_factors, bearing, (remote * deep, remote * surface)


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
def _find_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        a, c, t, r, b = s.a[i], s.c[i], s.thickness[i], s.radius[i], s.half_width[i]
        lost = (r + 0.39269908 * s.cracks[i] * a * c / t) / b
        remote, bearing, on_faces = factors(a, c, t, r, b, s.cracks[i])
        store(s, i, remote, lost, lost)
        store_at_hole(s, i, bearing, on_faces)


SOLUTION = Solution(
    title="Corner crack at a hole",
    find_factors=_find_factors,
    section=lambda get: hole.part_through_section(get, get("thickness")),
    limits={
        **hole.PART_THROUGH_LIMITS,
        BAD_RADIUS: "a hole whose diameter is under 1 or over 4 times the thickness",
    },
    faults=hole.faults,
    size_name="Depth along the bore",
    length_name="Length along the face",
    has_hole=True,
    beyond_wall=through_hole.SOLUTION,
)
