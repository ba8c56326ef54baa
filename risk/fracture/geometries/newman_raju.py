"""The terms that several of Newman and Raju's equations share. x = a/c and v = a/t."""

from math import sqrt

from ..kernel.compiled import exp, inlined, larger, log, smaller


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
def buried_ellipse(x: float, v: float) -> tuple[float, float]:
    """The like for an embedded crack, whose v is a over half the thickness: at a, then at c."""
    z, v2, x15 = smaller(x, 1.0 / x), v * v, x * sqrt(x)
    root = sqrt(z)
    m = (1.0 if x <= 1.0 else root) + v2 * (0.05 / (0.11 + x15) + v2 * 0.29 / (0.23 + x15))
    m /= sqrt(1.0 + 1.464 * exp(1.65 * log(z)))
    g1 = 1.0 - v2 * v2 * sqrt(2.6 - 2.0 * v) / (1.0 + 4.0 * x)
    return (m, m * g1 * root) if x <= 1.0 else (m * root, m * g1)
