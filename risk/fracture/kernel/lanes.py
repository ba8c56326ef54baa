"""Defines the kernel's memory layout: one array per quantity, with a SIMD lane for each crack.

All lanes take their steps together, so every loop over them compiles to SIMD instructions.
"""

from typing import Any, TypeAlias

import numpy as np

from ....schemas.fracture.loads import STRESSES

LANES = 64

# Stands for a dimension or a strength without limit. Its square still fits a float32.
HUGE = 1e12

# The bits of `flags`, which say how a crack has left its solution's valid range.
BAD_ASPECT, TOO_DEEP, TOO_WIDE, BAD_RADIUS, TOO_SMALL = 1, 2, 4, 8, 16
# A crack that has grown on through the wall has the same bits, shifted left by this many.
AFTER_BREAKTHROUGH = 8

# What stops a crack. Growth is followed until `horizon`, in missions.
SURVIVED, DEPTH, TOUGHNESS, NET_SECTION = range(4)

# The rows of a load: the six stresses, in the order in which a case names them, and its cycles.
STATIC_TENSION, STATIC_BENDING, STATIC_BEARING = range(3)
ALTERNATING_TENSION, ALTERNATING_BENDING, ALTERNATING_BEARING = range(3, 6)
CYCLES, LOAD_ROWS = 6, 7

INPUTS = (
    *("depth", "aspect", "start", "horizon", "residual", "cycles_scale"),
    *("thickness", "half_width", "radius", "cracks", "failure_depth", "longest"),
    *("least_aspect", "most_aspect", "valid_depth", "valid_length", "misproportioned"),
    *("least_depth", "to_next_kink"),
    *("toughness", "yield_strength", "log_coefficient", "exponent", "threshold"),
    *("p", "q", "critical_k", "cth_plus", "cth_minus", "small_crack", "a0", "a1", "log_open"),
    *(f"{stress}_scale" for stress in STRESSES),
)
_AT_THE_TRIAL_SIZE = (
    *("trial_log_a", "trial_log_c", "a", "c", "tip_threshold"),
    *("deep_tension", "deep_bending", "surface_tension", "surface_bending"),
    *("deep_bearing", "surface_bearing", "deep_residual", "surface_residual"),
    *("net_tension", "net_bending", "deep_rate", "surface_rate", "peak_k", "peak_net"),
    *("trial_da_ds", "trial_dt_ds", "trial_margin", "trial_cause"),
)
_ALONG_THE_PATH = (
    *("log_a", "log_c", "time", "da_ds", "dt_ds", "margin", "step"),
    *("log_a_gain", "time_gain", "log_a_error", "time_error", "error", "next_step", "longest_step"),
    *("tries", "next_record", "time_outside", "flags", "has_event"),
)

ROWS = INPUTS + _AT_THE_TRIAL_SIZE + _ALONG_THE_PATH
_WHOLE_NUMBERS = ("flags", "has_event")
LAYOUT = np.dtype(
    [(name, np.int32 if name in _WHOLE_NUMBERS else np.float32, (LANES,)) for name in ROWS],
    align=True,
)

# A record of LAYOUT, an array of any kind, and a pointer to a function, inside compiled code.
Lanes: TypeAlias = Any
Array: TypeAlias = Any
Callback: TypeAlias = Any
