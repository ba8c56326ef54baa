"""Probability of detection (POD): curves from hit/miss and signal data, the Standard NDE flaw
size, the binomial demonstration, and the plan of a study."""

from ndescope.risk.pod._curve import Curve
from ndescope.risk.pod._demonstration import DemonstrationResult, demonstrate
from ndescope.risk.pod._design import DesignResult, design_study
from ndescope.risk.pod._hit_miss import hit_miss
from ndescope.risk.pod._results import PodResult
from ndescope.risk.pod._signal import signal_response
from ndescope.schemas._pod_options import (
    DemonstrationOptions,
    DesignOptions,
    HitMissOptions,
    SignalOptions,
)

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
