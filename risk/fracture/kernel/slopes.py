"""How every lane's crack changes at its trial size, and how near it is to failure.

The path is followed in s = ln a + ln c, which rises even while one tip stands still. `share` is
d(ln a)/ds and `pace` is d(missions)/ds. `margin` is a logarithm that reaches zero at failure.
"""

from math import sqrt

from . import lanes
from .compiled import compiled, exp, inlined, larger, log, smaller
from .growth_rate import nasgro, paris
from .lanes import LANES, Array, Callback, Lanes


@compiled
def find_slopes(
    s: Lanes, levels: Array, find_factors: Callback, table: Array, uses_nasgro: bool
) -> None:
    """Set `trial_share` and `trial_pace`, from growth summed over one mission's load levels."""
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
    """The mean and amplitude of whatever the three factors give for a unit of their stress."""
    mean = tension * (s.static_tension_scale[i] * load[lanes.STATIC_TENSION, i])
    mean += bending * (s.static_bending_scale[i] * load[lanes.STATIC_BENDING, i])
    mean += bearing * (s.static_bearing_scale[i] * load[lanes.STATIC_BEARING, i])
    swing = tension * (s.alternating_tension_scale[i] * load[lanes.ALTERNATING_TENSION, i])
    swing += bending * (s.alternating_bending_scale[i] * load[lanes.ALTERNATING_BENDING, i])
    swing += bearing * (s.alternating_bearing_scale[i] * load[lanes.ALTERNATING_BEARING, i])
    return mean, abs(swing)


@inlined
def _at_deep_tip(s: Lanes, i: int, load: Array) -> tuple[float, float]:
    mean, swing = _cycle(s, i, load, s.deep_tension[i], s.deep_bending[i], s.deep_bearing[i])
    return mean + s.deep_residual[i], swing


@inlined
def _at_surface_tip(s: Lanes, i: int, load: Array) -> tuple[float, float]:
    tension, bending = s.surface_tension[i], s.surface_bending[i]
    mean, swing = _cycle(s, i, load, tension, bending, s.surface_bearing[i])
    return mean + s.surface_residual[i], swing


@compiled
def _add_paris(s: Lanes, load: Array) -> None:
    for i in range(LANES):
        log_c, m, threshold = s.log_coefficient[i], s.exponent[i], s.threshold[i]
        cycles = load[lanes.CYCLES, i]
        mean, swing = _at_deep_tip(s, i, load)
        s.deep_rate[i] += cycles * paris(mean, swing, log_c, m, threshold)
        mean, swing = _at_surface_tip(s, i, load)
        s.surface_rate[i] += cycles * paris(mean, swing, log_c, m, threshold)


@compiled
def _add_nasgro(s: Lanes, load: Array) -> None:
    for i in range(LANES):
        closure = (s.a0[i], s.a1[i], s.log_open[i])
        threshold = (s.tip_threshold[i], s.cth_plus[i], s.cth_minus[i])
        law = (s.log_coefficient[i], s.exponent[i], s.p[i], s.q[i], s.critical_k[i])
        cycles = load[lanes.CYCLES, i]
        mean, swing = _at_deep_tip(s, i, load)
        s.deep_rate[i] += cycles * nasgro(mean, swing, closure, threshold, law)
        mean, swing = _at_surface_tip(s, i, load)
        s.surface_rate[i] += cycles * nasgro(mean, swing, closure, threshold, law)


@compiled
def _add_peak(s: Lanes, load: Array) -> None:
    for i in range(LANES):
        mean, swing = _at_deep_tip(s, i, load)
        deep = mean + swing
        mean, swing = _at_surface_tip(s, i, load)
        s.peak_k[i] = larger(s.peak_k[i], larger(deep, mean + swing))
        # The bolt's load crosses the net section too, as a gross stress of bearing times D/W.
        bolt = s.net_tension[i] * s.radius[i] / s.half_width[i]
        mean, swing = _cycle(s, i, load, s.net_tension[i], s.net_bending[i], bolt)
        s.peak_net[i] = larger(s.peak_net[i], mean + swing)


@inlined
def range_faults(s: Lanes, i: int, a: float, c: float) -> int:
    """The ways in which a crack of this size is outside its solution's valid range."""
    bad_aspect = (a < s.least_aspect[i] * c) | (a > s.most_aspect[i] * c)
    return (
        lanes.BAD_ASPECT * int(bad_aspect)
        + lanes.TOO_DEEP * int(a > s.valid_depth[i])
        + lanes.TOO_WIDE * int(c > s.valid_length[i])
        + lanes.TOO_SMALL * int(a < s.least_depth[i])
        + lanes.BAD_RADIUS * int(s.misproportioned[i] > 0.0)
    )
