"""Computes stress intensity factors for through, corner and bore surface cracks at a hole.

Corner and bore cracks follow Newman and Raju's equations. Each hole term is a function of
z = 1/(1 + c/r), which is 1 at the bore and falls to 0 far from it. For a part-through crack, c is
first multiplied by a cosine of the angle along its front.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import sqrt

import numpy as np

from ....schemas.findings import Finding, Place
from ..inputs.variables import Values
from ..kernel.compiled import compiled, cos, inlined, larger, smaller
from ..kernel.lanes import BAD_ASPECT, BAD_RADIUS, LANES, TOO_WIDE, Array, Lanes
from .plates import ellipse, embedded_ellipse
from .solution import Dimension, Factors, Section, Solution, store

# At the deep tip, then at the surface tip.
AtTips = tuple[float, float]
# For tension and bending, for bearing, and for a stress on the crack's faces.
HoleFactors = tuple[Factors, AtTips, AtTips]


@inlined
def _two_cracks(z: float) -> float:
    """The geometry factor for two through cracks at an open hole in a wide plate, in tension."""
    return 1.0 + z * (0.358 + z * (1.425 + z * (-1.578 + z * 2.156)))


@inlined
def _one_crack(z: float) -> float:
    """f0: one through crack at an open hole in a wide plate, in tension."""
    return 0.7071 + z * (0.7548 + z * (0.3415 + z * (0.642 + z * 0.9196)))


@inlined
def _pin(z: float) -> float:
    """f1: one through crack at a hole in a wide plate, loaded by its bolt."""
    return z * (0.078 + z * (0.7588 + z * (-0.4293 + z * (0.0644 + z * 0.651))))


@inlined
def _part_through_pin(z: float, r_over_b: float) -> float:
    """The term that replaces `_two_cracks` in a part-through crack's factor for bearing."""
    crowding = sqrt((1.0 + r_over_b) / larger(1.0 - r_over_b, 1e-4))
    return 0.5 * r_over_b * _one_crack(z) + crowding * _pin(z)


@inlined
def _part_through_width(c: float, v: float, r: float, b: float, cracks: float) -> float:
    """Newman and Raju's finite width factor."""
    angle = 3.1415927 * (2.0 * r + cracks * c) * sqrt(v)
    angle /= larger(4.0 * (b - c) + 2.0 * cracks * c, 1e-20)
    return 1.0 / sqrt(cos(1.5707963 * r / b) * cos(angle))


@inlined
def _for_number_of_cracks(area: float, cracks: float) -> tuple[float, float]:
    """Shah's correction for the number of cracks, for tension and for bearing. `area` is ac/tr.

    The tension equations are for two cracks, and the bearing equations are for one crack.
    """
    one_over_two = sqrt((1.2732395 + 0.5 * area) / (1.2732395 + area))
    return (one_over_two, 1.0) if cracks < 1.5 else (1.0, 1.0 / one_over_two)


@inlined
def _store_at_hole(s: Lanes, i: int, factors: HoleFactors, lost_area: float) -> None:
    """Call `store`, then also store K for unit bearing stress and for the residual stress."""
    remote, bearing, on_faces = factors
    store(s, i, remote, lost_area, lost_area)
    root = sqrt(3.1415927 * s.a[i])
    s.deep_bearing[i], s.surface_bearing[i] = bearing[0] * root, bearing[1] * root
    s.deep_residual[i] = s.residual[i] * on_faces[0] * root
    s.surface_residual[i] = s.residual[i] * on_faces[1] * root


def _check_hole(get: Dimension) -> Iterator[Finding]:
    if (diameter := get("hole_diameter")) >= get("width"):
        place = Place(key=("geometry", "hole_diameter"))
        yield Finding.error("case.hole_too_wide", place, value=diameter, width=get("width"))


@inlined
def through_factors(c: float, r: float, b: float, cracks: float) -> tuple[float, float, float]:
    """A through crack's tension, bearing and finite width factors. c is measured from the bore."""
    z, half_share = r / (r + c), 0.5 * r / b
    if cracks < 1.5:
        reach, tension = (2.0 * r + c) / larger(2.0 * b - c, 1e-20), _one_crack(z)
        bearing = tension * half_share + _pin(z)
    else:
        reach, tension = (r + c) / b, _two_cracks(z)
        # Fitted to plane finite elements. Far from the hole it tends to a wedge force's z/pi.
        bearing = (tension + z * (1.7175 - 1.8309 * z)) * half_share
        bearing += z * (0.31830989 + z * (0.1612 + z * (-0.3541 + z * 0.7563)))
    width = 1.0 / sqrt(cos(1.5707963 * r / b) * cos(1.5707963 * reach))
    return tension * width, bearing * width, width


@compiled
def _find_through_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        c, r, b = s.a[i], s.radius[i], s.half_width[i]
        lost = (r + 0.5 * s.cracks[i] * c) / b
        tension, bearing, width = through_factors(c, r, b, s.cracks[i])
        # A stress on the faces has a factor between a short edge crack's and a long single
        # crack's. Tension takes the first and compression the second: neither understates K.
        on_faces = width * (1.1215 if s.residual[i] > 0.0 else 0.7071)
        # Bending uses the tension factor, which is conservative.
        remote = (tension, tension, tension, tension)
        _store_at_hole(s, i, (remote, (bearing, bearing), (on_faces, on_faces)), lost)


def _through_section(get: Dimension) -> Section:
    b, r = get("width") / 2, get("hole_diameter") / 2
    ligament = np.maximum(b - r, 1e-12)
    return Section(
        wall=ligament,
        longest=ligament,
        half_width=b,
        radius=r,
        valid_length=0.751 * b - r,
        misproportioned=b < 2.999 * r,
    )


THROUGH_HOLE = Solution(
    title="Through crack at a hole",
    find_factors=_find_through_factors,
    section=_through_section,
    limits={TOO_WIDE: "valid_range.near_edge", BAD_RADIUS: "valid_range.narrow_plate"},
    check=_check_hole,
    size_name="Length from the bore",
    wall="valid_range.edge",
    has_hole=True,
    runs_through=True,
)


@inlined
def corner_factors(a: float, c: float, t: float, r: float, b: float, cracks: float) -> HoleFactors:
    """Factors for a corner crack. The deep tip runs along the bore, the surface tip on the face."""
    x, v = a / c, smaller(a / t, 1.1)
    v25 = sqrt(sqrt(v))
    common = (0.85 + 0.15 * v25) * _part_through_width(c, v, r, b, cracks)
    if x <= 1.0:
        common *= (1.0 + 0.04 * x) * (1.0 - 0.7 * (1.0 - v) * (x - 0.2) * (1.0 - x))
    else:
        common *= 1.13 - 0.09 / x
    deep, surface = ellipse(x, v)
    deep, surface = deep * common * 1.1, surface * common
    remote, bolt = _for_number_of_cracks(a * c / (t * r), cracks)
    z_deep, z_surface = r / (r + c * 0.23344536), r / (r + c)
    z_bent = r / (r + c * cos(1.5707963 * (0.85 - 0.25 * v25)))
    near_deep = deep / (1.0 + 0.13 * z_deep * z_deep)
    near_surface = surface / (1.0 + 0.13 * z_surface * z_surface)
    h_surface, h_deep = _corner_bending(x, v)
    surface_tension = remote * near_surface * _two_cracks(z_surface)
    remote_factors = (
        remote * near_deep * _two_cracks(z_deep),
        remote * deep * _two_cracks(z_bent) / (1.0 + 0.13 * z_bent * z_bent) * h_deep,
        surface_tension,
        surface_tension * h_surface,
    )
    bearing = (
        bolt * near_deep * _part_through_pin(z_deep, r / b),
        bolt * near_surface * _part_through_pin(z_surface, r / b),
    )
    return remote_factors, bearing, (remote * deep, remote * surface)


@inlined
def _corner_bending(x: float, v: float) -> tuple[float, float]:
    """The bending multipliers H1, at the surface, and H2, at the bore."""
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


@inlined
def bore_factors(a: float, c: float, h: float, r: float, b: float, cracks: float) -> HoleFactors:
    """Factors for a surface crack in the bore.

    a is the half-length along the bore, c the depth into the plate, and h half the thickness.
    Bending uses the tension factor, which is conservative.
    """
    v = smaller(a / h, 1.1)
    left = larger(1.0 - v, 0.01)
    left5 = left * (left * left) * (left * left)
    width = _part_through_width(c, v, r, b, cracks)
    bore, deepest = embedded_ellipse(a / c, v)
    bore, deepest = bore * width * (1.0 + 0.1 * left5 * left5), deepest * width
    remote, bolt = _for_number_of_cracks(a * c / (h * r), cracks)
    z_bore, z_deepest = r / (r + c * 0.15643447), r / (r + c)
    near_bore = bore / (1.0 + 0.08 * z_bore * z_bore)
    near_deepest = deepest / (1.0 + 0.08 * z_deepest * z_deepest)
    at_a = remote * near_bore * _two_cracks(z_bore)
    at_c = remote * near_deepest * _two_cracks(z_deepest)
    bearing = (
        bolt * near_bore * _part_through_pin(z_bore, r / b),
        bolt * near_deepest * _part_through_pin(z_deepest, r / b),
    )
    return (at_a, at_a, at_c, at_c), bearing, (remote * bore, remote * deepest)


@inlined
def _lost_area(a: float, c: float, t: float, r: float, b: float, cracks: float) -> float:
    return (r + 0.39269908 * cracks * a * c / t) / b


@compiled
def _find_corner_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        sizes = (s.a[i], s.c[i], s.thickness[i], s.radius[i], s.half_width[i], s.cracks[i])
        _store_at_hole(s, i, corner_factors(*sizes), _lost_area(*sizes))


@compiled
def _find_bore_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        sizes = (s.a[i], s.c[i], s.thickness[i], s.radius[i], s.half_width[i], s.cracks[i])
        _store_at_hole(s, i, bore_factors(*sizes), _lost_area(*sizes))


def _part_through_section(get: Dimension, wall: Values) -> Section:
    """The section of a crack that runs along the bore until it has crossed `wall`."""
    b, r = get("width") / 2, get("hole_diameter") / 2
    return Section(
        wall=wall,
        longest=np.maximum(b - r, 1e-12),
        thickness=wall,
        half_width=b,
        radius=r,
        least_aspect=0.1999,
        most_aspect=2.001,
        valid_length=0.5 * b - r,
        misproportioned=np.logical_or(r < 0.4999 * wall, r > 2.001 * wall),
    )


CORNER_HOLE = Solution(
    title="Corner crack at a hole",
    find_factors=_find_corner_factors,
    section=lambda get: _part_through_section(get, get("thickness")),
    limits={
        BAD_ASPECT: "valid_range.aspect",
        TOO_WIDE: "valid_range.halfway_to_edge",
        BAD_RADIUS: "valid_range.corner_hole",
    },
    check=_check_hole,
    size_name="Depth along the bore",
    length_name="Length along the face",
    has_hole=True,
    beyond_wall=THROUGH_HOLE,
)
BORE_SURFACE = replace(
    CORNER_HOLE,
    title="Surface crack in the bore of a hole",
    find_factors=_find_bore_factors,
    section=lambda get: _part_through_section(get, get("thickness") / 2),
    limits={**CORNER_HOLE.limits, BAD_RADIUS: "valid_range.bore_hole"},
    size_name="Half-length along the bore",
    length_name="Depth into the plate",
    wall="valid_range.half_thickness",
)
