"""Geometry factors F at both tips, such that K = (F_tension St + F_bending Sb) sqrt(pi a).

a is the depth and c the length along the surface. x = a/c, y = c/a and v = a/t. The plate and
hole equations are Newman and Raju's, at the deepest point and at the free surface.
"""

from math import sqrt

from .compiled import clamp, cos, exp, inlined, larger, log, smaller

# Tension and bending at the deep tip, then tension and bending at the surface tip.
Factors = tuple[float, float, float, float]


@inlined
def through_plate(a_over_b: float) -> Factors:
    """Feddersen's secant factor. Bending counts in full, which bounds it."""
    factor = 1.0 / sqrt(cos(1.5707963 * a_over_b))
    return factor, factor, factor, factor


@inlined
def surface_plate(x: float, v: float, c_over_b: float) -> Factors:
    """A semi-elliptical surface crack in a plate of half-width b."""
    deep, surface = _ellipse(x, v)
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


@inlined
def surface_tube(x: float, v: float, t_over_radius: float) -> Factors:
    """An external circumferential crack; bending is of the whole tube, at its outer radius.

    The plate's factors times polynomials fitted to Chapuliot's (CEA-R-5900). Outside the fitted
    range the correction keeps its value at the edge.
    """
    deep, surface = _ellipse(x, v)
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


@inlined
def corner_hole(a: float, c: float, t: float, r: float, b: float, cracks: float) -> Factors:
    """One or two corner cracks at a hole of radius r. The deep tip runs along the bore."""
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
    deep, surface = _ellipse(x, v)
    deep, surface = deep * common * 1.1, surface * common * _near_hole(c / r)
    h_surface, h_deep = _corner_bending(x, v)
    return (
        deep * _near_hole(c / r * 0.23344536),
        deep * _near_hole(c / r * cos(1.5707963 * (0.85 - 0.25 * v25))) * h_deep,
        surface,
        surface * h_surface,
    )


@inlined
def _ellipse(x: float, v: float) -> tuple[float, float]:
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
def _near_hole(reach: float) -> float:
    """g2, where `reach` is (c/r) cos(mu phi)."""
    s = 1.0 / (1.0 + reach)
    return (1.0 + s * (0.358 + s * (1.425 + s * (-1.578 + s * 2.156)))) / (1.0 + 0.13 * s * s)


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
