"""Estimates an inspection's probability of detection (POD) from arrays of test readings.

Read `readings` and `curve` first. `curve_study` has the steps from readings to a flaw size, and
`hitmiss` and `signal` each supply it with a model. `demonstration` counts hits and fits nothing.
`design` plans any of the three studies, and `for_flight_risk` prepares a result for `flight_risk`.
"""

from ...schemas.pod.options import (
    DemonstrationOptions,
    DesignOptions,
    HitMissOptions,
    SignalOptions,
)
from .curve import Curve
from .curve_study.results import PodResult
from .demonstration import DemonstrationResult, demonstrate
from .design.plan import DesignResult, design_study
from .hitmiss.analysis import hit_miss
from .signal.analysis import signal_response

__all__ = [
    "Curve",
    "DemonstrationOptions",
    "DemonstrationResult",
    "DesignOptions",
    "DesignResult",
    "HitMissOptions",
    "PodResult",
    "SignalOptions",
    "demonstrate",
    "design_study",
    "hit_miss",
    "signal_response",
]
