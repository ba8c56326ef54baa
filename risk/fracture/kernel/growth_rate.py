"""Crack growth per cycle: the Paris law, and the NASGRO equation with Newman's closure."""

from .compiled import exp, inlined, larger, log


@inlined
def paris(mean: float, amplitude: float, log_c: float, m: float, threshold: float) -> float:
    """da/dN = C dK^m, for K = mean ± amplitude. The part of the cycle below K = 0 is ignored."""
    k_range = amplitude + (amplitude if mean > amplitude else mean)
    return exp(log_c + m * log(k_range)) if k_range > threshold else 0.0


@inlined
def opening(ratio: float, a0: float, a1: float) -> float:
    """Newman's f, the opening K over Kmax, at a stress ratio R."""
    if ratio < 0.0:
        return a0 + a1 * larger(ratio, -2.0)
    a3 = 2.0 * a0 + a1 - 1.0
    a2 = 1.0 - a0 - a1 - a3
    return larger(ratio, a0 + ratio * (a1 + ratio * (a2 + ratio * a3)))


@inlined
def nasgro(
    mean: float,
    amplitude: float,
    closure: tuple[float, float, float],
    threshold: tuple[float, float, float],
    law: tuple[float, float, float, float, float],
) -> float:
    """da/dN = C [U dK]^n (1 - dKth/dK)^p / (1 - Kmax/Kc)^q, with U = (1 - f)/(1 - R).

    `closure` is A0, A1 and ln(1 - A0). `threshold` is the version 3 form's dK0 w, Cth+ and Cth-.
    `law` is ln C, n, p, q and Kc.
    """
    a0, a1, log_open = closure
    at_zero_ratio, cth_plus, cth_minus = threshold
    log_c, n, p, q, critical_k = law
    k_max = larger(mean + amplitude, 1e-12)
    k_range = larger(2.0 * amplitude, 1e-5 * k_max)
    ratio = 1.0 - k_range / k_max
    effective = (1.0 - opening(ratio, a0, a1)) * k_max
    power = 1.0 + ratio * (cth_minus if ratio < 0.0 else cth_plus)
    above = 1.0 - at_zero_ratio / k_range * exp(power * (log_open - log(effective / k_range)))
    below = larger(1.0 - k_max / critical_k, 1e-4)
    rate = exp(log_c + n * log(effective) + p * log(above) - q * log(below))
    return rate if (above > 0.0) & (k_max > 1e-12) & (amplitude > 0.0) else 0.0
