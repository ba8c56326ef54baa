"""How every lane's crack changes at its trial size, and how near it is to failure.

The path is followed in s = ln a + ln c, which rises even while one tip stands still. `share` is
d(ln a)/ds and `pace` is d(missions)/ds. `margin` is a logarithm that reaches zero at failure.
"""

from math import sqrt

from . import lanes
from .compiled import compiled, exp, inlined, larger, log, smaller
from .growth_rate import nasgro, paris
from .lanes import LANES, Array, Lanes
from .stress_intensity import Factors, corner_hole, surface_plate, surface_tube, through_plate


@compiled
def find_slopes(s: Lanes, levels: Array, geometry: int, uses_nasgro: bool) -> None:
    """Set `trial_share` and `trial_pace`, from growth summed over one mission's load levels."""
    _find_factors(s, geometry)
    for level in range(len(levels)):
        if uses_nasgro:
            _add_nasgro(s, levels[level])
        else:
            _add_paris(s, levels[level])
    for i in range(LANES):
        deep = smaller(s.deep_rate[i] / s.a[i], 1e20) + 1e-24
        surface = smaller(s.surface_rate[i] / s.c[i], 1e20) + 1e-24
        s.trial_pace[i] = 1.0 / (deep + surface)
        s.trial_share[i] = deep / (deep + surface)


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
def _find_factors(s: Lanes, geometry: int) -> None:
    for i in range(LANES):
        a = exp(s.trial_log_a[i])
        s.a[i], s.c[i] = a, exp(s.trial_log_c[i])
        s.tip_threshold[i] = s.threshold[i] * sqrt(a / (a + s.small_crack[i]))
        s.deep_rate[i], s.surface_rate[i] = 0.0, 0.0
    if geometry == lanes.THROUGH_PLATE:
        for i in range(LANES):
            lost = s.a[i] / s.half_width[i]
            _store(s, i, through_plate(lost), lost, lost)
    elif geometry == lanes.SURFACE_PLATE:
        for i in range(LANES):
            v, span = smaller(s.a[i] / s.thickness[i], 1.1), s.c[i] / s.half_width[i]
            lost = 0.78539816 * v * span
            _store(s, i, surface_plate(s.a[i] / s.c[i], v, span), lost, lost)
    elif geometry == lanes.SURFACE_TUBE:
        for i in range(LANES):
            t, radius = s.thickness[i], s.radius[i]
            v = smaller(s.a[i] / t, 1.1)
            lost = 0.5 * v * s.c[i] / (2.0 * radius - t)
            # Area lost at the outer fibre costs twice its share of I, and shifts the centroid.
            _store(s, i, surface_tube(s.a[i] / s.c[i], v, t / radius), lost, 3.0 * lost)
    else:
        for i in range(LANES):
            a, c, t, r, b = s.a[i], s.c[i], s.thickness[i], s.radius[i], s.half_width[i]
            lost = (r + 0.39269908 * s.cracks[i] * a * c / t) / b
            _store(s, i, corner_hole(a, c, t, r, b, s.cracks[i]), lost, lost)


@inlined
def _store(s: Lanes, i: int, factors: Factors, lost_area: float, lost_modulus: float) -> None:
    """Keep K, and the stress on the net section, for a unit of each stress."""
    root = sqrt(3.1415927 * s.a[i])
    s.deep_tension[i], s.deep_bending[i] = factors[0] * root, factors[1] * root
    s.surface_tension[i], s.surface_bending[i] = factors[2] * root, factors[3] * root
    s.net_tension[i] = 1.0 / larger(1.0 - lost_area, 1e-3)
    s.net_bending[i] = 1.0 / larger(1.0 - lost_modulus, 1e-3)


@inlined
def _cycle(s: Lanes, i: int, load: Array, tension: float, bending: float) -> tuple[float, float]:
    """The mean and amplitude of whatever `tension` and `bending` give for a unit stress."""
    mean = tension * s.static_tension_scale[i] * load[lanes.STATIC_TENSION, i]
    mean += bending * s.static_bending_scale[i] * load[lanes.STATIC_BENDING, i]
    swing = tension * s.alternating_tension_scale[i] * load[lanes.ALTERNATING_TENSION, i]
    swing += bending * s.alternating_bending_scale[i] * load[lanes.ALTERNATING_BENDING, i]
    return mean, abs(swing)


@compiled
def _add_paris(s: Lanes, load: Array) -> None:
    for i in range(LANES):
        log_c, m, threshold = s.log_coefficient[i], s.exponent[i], s.threshold[i]
        cycles = load[lanes.CYCLES, i]
        mean, swing = _cycle(s, i, load, s.deep_tension[i], s.deep_bending[i])
        s.deep_rate[i] += cycles * paris(mean, swing, log_c, m, threshold)
        mean, swing = _cycle(s, i, load, s.surface_tension[i], s.surface_bending[i])
        s.surface_rate[i] += cycles * paris(mean, swing, log_c, m, threshold)


@compiled
def _add_nasgro(s: Lanes, load: Array) -> None:
    for i in range(LANES):
        closure = (s.a0[i], s.a1[i], s.log_open[i])
        threshold = (s.tip_threshold[i], s.cth_plus[i], s.cth_minus[i])
        law = (s.log_coefficient[i], s.exponent[i], s.p[i], s.q[i], s.critical_k[i])
        cycles = load[lanes.CYCLES, i]
        mean, swing = _cycle(s, i, load, s.deep_tension[i], s.deep_bending[i])
        s.deep_rate[i] += cycles * nasgro(mean, swing, closure, threshold, law)
        mean, swing = _cycle(s, i, load, s.surface_tension[i], s.surface_bending[i])
        s.surface_rate[i] += cycles * nasgro(mean, swing, closure, threshold, law)


@compiled
def _add_peak(s: Lanes, load: Array) -> None:
    for i in range(LANES):
        mean, swing = _cycle(s, i, load, s.deep_tension[i], s.deep_bending[i])
        deep = mean + swing
        mean, swing = _cycle(s, i, load, s.surface_tension[i], s.surface_bending[i])
        s.peak_k[i] = larger(s.peak_k[i], larger(deep, mean + swing))
        mean, swing = _cycle(s, i, load, s.net_tension[i], s.net_bending[i])
        s.peak_net[i] = larger(s.peak_net[i], mean + swing)


@inlined
def range_faults(s: Lanes, i: int, geometry: int, a: float, c: float) -> int:
    """The ways in which a crack of this size is outside its solution's valid range."""
    t, r = s.thickness[i], s.radius[i]
    if geometry == lanes.THROUGH_PLATE:
        return lanes.TOO_WIDE * int(a > 0.801 * s.half_width[i])
    if geometry == lanes.SURFACE_PLATE:
        aspect, deep = (a < 0.1999 * c) | (a > 2.001 * c), a > 0.801 * t
        wide, radius = c > 0.5 * s.half_width[i], False
    elif geometry == lanes.SURFACE_TUBE:
        aspect, deep = (a < 0.1249 * c) | (a > 1.001 * c), a > 0.801 * t
        wide, radius = c > 1.6 * r, t > 0.501 * r
    else:
        aspect, deep = (a < 0.1999 * c) | (a > 2.001 * c), False
        wide, radius = r + c > 0.5 * s.half_width[i], (r < 0.4999 * t) | (r > 2.001 * t)
    return (
        lanes.BAD_ASPECT * int(aspect)
        + lanes.TOO_DEEP * int(deep)
        + lanes.TOO_WIDE * int(wide)
        + lanes.BAD_RADIUS * int(radius)
    )
