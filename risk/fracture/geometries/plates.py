"""Computes stress intensity factors for centre through, surface and embedded cracks in a plate.

Surface and embedded cracks follow Newman and Raju's equations, in which x = a/c and v = a/t.
"""

from math import sqrt

from ..kernel.compiled import compiled, cos, exp, inlined, larger, log, smaller
from ..kernel.lanes import BAD_ASPECT, LANES, TOO_DEEP, TOO_WIDE, Array, Lanes
from .solution import Dimension, Factors, Section, Solution, store


@inlined
def through_factors(a_over_b: float) -> Factors:
    """Feddersen's secant factor, for half-length a. It is used for bending too, conservatively."""
    factor = 1.0 / sqrt(cos(1.5707963 * a_over_b))
    return factor, factor, factor, factor


@compiled
def _find_through_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        lost = s.a[i] / s.half_width[i]
        store(s, i, through_factors(lost), lost, lost)


def _through_section(get: Dimension) -> Section:
    b = get("width") / 2
    return Section(wall=b, longest=b, half_width=b, valid_length=0.801 * b)


THROUGH_PLATE = Solution(
    title="Through crack in a plate",
    find_factors=_find_through_factors,
    section=_through_section,
    limits={TOO_WIDE: "valid_range.four_fifths_of_width"},
    size_name="Half-length",
    wall="valid_range.half_width",
    runs_through=True,
)


@inlined
def surface_factors(x: float, v: float, c_over_b: float) -> Factors:
    """Geometry factors for a semi-elliptical surface crack."""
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
def _find_surface_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        v, span = smaller(s.a[i] / s.thickness[i], 1.1), s.c[i] / s.half_width[i]
        lost = 0.78539816 * v * span
        store(s, i, surface_factors(s.a[i] / s.c[i], v, span), lost, lost)


def _surface_section(get: Dimension) -> Section:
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


SURFACE_PLATE = Solution(
    title="Surface crack in a plate",
    find_factors=_find_surface_factors,
    section=_surface_section,
    limits={
        BAD_ASPECT: "valid_range.aspect",
        TOO_DEEP: "valid_range.depth",
        TOO_WIDE: "valid_range.half_of_width",
    },
    length_name="Half-length on the surface",
    beyond_wall=THROUGH_PLATE,
)


@inlined
def embedded_factors(x: float, v: float, c_over_b: float) -> Factors:
    """Factors for an elliptical crack at mid-thickness.

    t is half the plate's thickness. Bending uses the tension factor.
    """
    width = 1.0 / sqrt(cos(1.5707963 * c_over_b * sqrt(v)))
    at_a, at_c = embedded_ellipse(x, v)
    return at_a * width, at_a * width, at_c * width, at_c * width


@compiled
def _find_embedded_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        v, span = smaller(s.a[i] / s.thickness[i], 1.1), s.c[i] / s.half_width[i]
        lost = 0.78539816 * v * span
        store(s, i, embedded_factors(s.a[i] / s.c[i], v, span), lost, lost)


def _embedded_section(get: Dimension) -> Section:
    h, b = get("thickness") / 2, get("width") / 2
    return Section(
        wall=h, longest=b, thickness=h, half_width=b, least_aspect=0.1999, valid_length=0.5 * b
    )


EMBEDDED_PLATE = Solution(
    title="Embedded crack in a plate",
    find_factors=_find_embedded_factors,
    section=_embedded_section,
    limits={BAD_ASPECT: "valid_range.low_aspect", TOO_WIDE: "valid_range.half_of_width"},
    size_name="Half-depth",
    length_name="Half-length",
    wall="valid_range.half_thickness",
    beyond_wall=THROUGH_PLATE,
)


@inlined
def ellipse(x: float, v: float) -> tuple[float, float]:
    """(M1 + M2 v^2 + M3 v^4) g f_phi / sqrt(Q) at the deep tip and at the surface tip."""
    z, v2 = smaller(x, 1.0 / x), v * v
    root = sqrt(z)
    shape = 1.0 / sqrt(1.0 + 1.464 * exp(1.65 * log(z)))
    if x <= 1.0:
        u = larger(1.0 - z, 0.1)  # Its 24th power would go subnormal, which is slow.
        u8 = (u * u) * (u * u) * ((u * u) * (u * u))
        m2, m3 = -0.54 + 0.89 / (0.2 + z), 0.5 - 1.0 / (0.65 + z) + 14.0 * u8 * u8 * u8
        m = (1.13 - 0.09 * z + v2 * (m2 + v2 * m3)) * shape
        return m, m * (1.1 + 0.35 * v2) * root
    m = (root * (1.0 + 0.04 * z) + z * z * z * z * v2 * (0.2 - 0.11 * v2)) * shape
    return m * root, m * (1.1 + 0.35 * z * v2)


@inlined
def embedded_ellipse(x: float, v: float) -> tuple[float, float]:
    """The terms of `ellipse` for an embedded crack, at tips a and c. v is a over half thickness."""
    z, v2, x15 = smaller(x, 1.0 / x), v * v, x * sqrt(x)
    root = sqrt(z)
    m = (1.0 if x <= 1.0 else root) + v2 * (0.05 / (0.11 + x15) + v2 * 0.29 / (0.23 + x15))
    m /= sqrt(1.0 + 1.464 * exp(1.65 * log(z)))
    g1 = 1.0 - v2 * v2 * sqrt(2.6 - 2.0 * v) / (1.0 + 4.0 * x)
    return (m, m * g1 * root) if x <= 1.0 else (m * root, m * g1)
