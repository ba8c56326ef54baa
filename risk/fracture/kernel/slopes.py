"""Computes each crack's growth rate (Paris or NASGRO) and margin to failure, for the integrator.

The independent variable is s = ln a + ln c, which increases even while one crack tip is arrested.
`da_ds` is d(ln a)/ds and `dt_ds` is d(missions)/ds. `margin` is the log of the largest ratio of a
value to its failure limit, so it reaches zero at failure.
"""

from math import sqrt

from . import lanes
from .compiled import compiled, exp, inlined, larger, log, smaller
from .lanes import LANES, Array, Callback, Lanes


@compiled
def find_slopes(
    s: Lanes, levels: Array, find_factors: Callback, table: Array, uses_nasgro: bool
) -> None:
    """Set `trial_da_ds` and `trial_dt_ds`, from growth summed over one mission's load levels."""
    _set_sizes(s)
    find_factors(s, table)
    for level in range(len(levels)):
        if uses_nasgro:
            _add_nasgro(s, levels[level])
        else:
            _add_paris(s, levels[level])
    for i in range(LANES):
        deep = smaller(s.cycles_scale[i] * s.deep_rate[i] / s.a[i], 1e20) + 1e-24
        surface = smaller(s.cycles_scale[i] * s.surface_rate[i] / s.c[i], 1e20) + 1e-24
        s.trial_dt_ds[i] = 1.0 / (deep + surface)
        s.trial_da_ds[i] = deep / (deep + surface)


@compiled
def find_margins(s: Lanes, peaks: Array) -> None:
    """Set `trial_margin` and `trial_cause`. Call it after `find_slopes`."""
    for i in range(LANES):
        s.peak_k[i], s.peak_net[i] = 0.0, 0.0
    for peak in range(len(peaks)):
        _add_peak(s, peaks[peak])
    for i in range(LANES):
        depth = s.a[i] / s.failure_depth[i]
        fracture = s.peak_k[i] / s.toughness[i]
        # A crack that spans the section severs it, with or without a yield strength.
        section = larger(s.peak_net[i] / s.yield_strength[i], s.c[i] / s.longest[i])
        worst = larger(depth, larger(fracture, section))
        s.trial_margin[i] = log(worst)
        s.trial_cause[i] = 1.0 if worst == depth else 2.0 if worst == fracture else 3.0


@compiled
def _set_sizes(s: Lanes) -> None:
    for i in range(LANES):
        a = exp(s.trial_log_a[i])
        s.a[i], s.c[i] = a, exp(s.trial_log_c[i])
        s.tip_threshold[i] = s.threshold[i] * sqrt(a / (a + s.small_crack[i]))
        s.deep_rate[i], s.surface_rate[i] = 0.0, 0.0


@inlined
def _cycle(
    s: Lanes, i: int, load: Array, tension: float, bending: float, bearing: float
) -> tuple[float, float]:
    """A load's mean and amplitude of K or net stress, given the factors per unit of each stress."""
    mean = tension * (s.static_tension_scale[i] * load[lanes.STATIC_TENSION, i])
    mean += bending * (s.static_bending_scale[i] * load[lanes.STATIC_BENDING, i])
    mean += bearing * (s.static_bearing_scale[i] * load[lanes.STATIC_BEARING, i])
    amplitude = tension * (s.alternating_tension_scale[i] * load[lanes.ALTERNATING_TENSION, i])
    amplitude += bending * (s.alternating_bending_scale[i] * load[lanes.ALTERNATING_BENDING, i])
    amplitude += bearing * (s.alternating_bearing_scale[i] * load[lanes.ALTERNATING_BEARING, i])
    return mean, abs(amplitude)


@inlined
def _at_deep_tip(s: Lanes, i: int, load: Array) -> tuple[float, float]:
    mean, amplitude = _cycle(s, i, load, s.deep_tension[i], s.deep_bending[i], s.deep_bearing[i])
    return mean + s.deep_residual[i], amplitude


@inlined
def _at_surface_tip(s: Lanes, i: int, load: Array) -> tuple[float, float]:
    tension, bending = s.surface_tension[i], s.surface_bending[i]
    mean, amplitude = _cycle(s, i, load, tension, bending, s.surface_bearing[i])
    return mean + s.surface_residual[i], amplitude


@compiled
def _add_paris(s: Lanes, load: Array) -> None:
    for i in range(LANES):
        log_c, m, threshold = s.log_coefficient[i], s.exponent[i], s.threshold[i]
        cycles = load[lanes.CYCLES, i]
        mean, amplitude = _at_deep_tip(s, i, load)
        s.deep_rate[i] += cycles * paris(mean, amplitude, log_c, m, threshold)
        mean, amplitude = _at_surface_tip(s, i, load)
        s.surface_rate[i] += cycles * paris(mean, amplitude, log_c, m, threshold)


@compiled
def _add_nasgro(s: Lanes, load: Array) -> None:
    for i in range(LANES):
        closure = (s.a0[i], s.a1[i], s.log_open[i])
        threshold = (s.tip_threshold[i], s.cth_plus[i], s.cth_minus[i])
        law = (s.log_coefficient[i], s.exponent[i], s.p[i], s.q[i], s.critical_k[i])
        cycles = load[lanes.CYCLES, i]
        mean, amplitude = _at_deep_tip(s, i, load)
        s.deep_rate[i] += cycles * nasgro(mean, amplitude, closure, threshold, law)
        mean, amplitude = _at_surface_tip(s, i, load)
        s.surface_rate[i] += cycles * nasgro(mean, amplitude, closure, threshold, law)


@compiled
def _add_peak(s: Lanes, load: Array) -> None:
    for i in range(LANES):
        mean, amplitude = _at_deep_tip(s, i, load)
        deep = mean + amplitude
        mean, amplitude = _at_surface_tip(s, i, load)
        s.peak_k[i] = larger(s.peak_k[i], larger(deep, mean + amplitude))
        # The bolt's load crosses the net section too, as a gross stress of bearing times D/W.
        bolt = s.net_tension[i] * s.radius[i] / s.half_width[i]
        mean, amplitude = _cycle(s, i, load, s.net_tension[i], s.net_bending[i], bolt)
        s.peak_net[i] = larger(s.peak_net[i], mean + amplitude)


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


@inlined
def range_flags(s: Lanes, i: int, a: float, c: float) -> int:
    """The ways in which a crack of this size is outside its solution's valid range."""
    bad_aspect = (a < s.least_aspect[i] * c) | (a > s.most_aspect[i] * c)
    return (
        lanes.BAD_ASPECT * int(bad_aspect)
        + lanes.TOO_DEEP * int(a > s.valid_depth[i])
        + lanes.TOO_WIDE * int(c > s.valid_length[i])
        + lanes.TOO_SMALL * int(a < s.least_depth[i])
        + lanes.BAD_RADIUS * int(s.misproportioned[i] > 0.0)
    )
