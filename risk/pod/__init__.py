"""Probability of detection (POD): curves from hit/miss and signal data, the Standard NDE flaw
size, the binomial demonstration, and the plan of a study."""

from ...schemas.pod_options import (
    DemonstrationOptions,
    DesignOptions,
    HitMissOptions,
    SignalOptions,
)
from .curve import Curve
from .demonstration import DemonstrationResult, demonstrate
from .design import DesignResult, design_study
from .hit_miss_analysis import hit_miss
from .results import PodResult
from .signal_analysis import signal_response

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
