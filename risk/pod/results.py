"""What a hit/miss or signal analysis returns. A size that does not exist is None."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from .curve import Curve


@dataclass(frozen=True)
class FalseCalls:
    """One inspector's calls at unflawed sites.

    `probability` has 50% confidence and `probability_95` has 95%. `signal_1_50` is the level that
    1% of the noise exceeds, with 50% confidence.
    """

    sites: int
    calls: int
    method: str
    probability: float
    probability_95: float
    meets_guidance: bool
    signal_1_50: float | None = None
    note: str | None = None


@dataclass(frozen=True)
class Diagnostics:
    """Standardized residuals in the order of the readings, and p-values of three assumptions."""

    residuals: tuple[float, ...]
    normal_scores: tuple[float, ...]
    censored: tuple[bool, ...]
    linearity_p: float | None
    constant_scatter_p: float | None
    normality_p: float | None


@dataclass(frozen=True)
class Regression:
    """signal = intercept + slope × size + normal scatter of deviation `sigma`, on the chosen axes.

    `covariance` is that of (intercept, slope, sigma); `line` is (size, median signal) pairs.
    """

    intercept: float
    slope: float
    sigma: float
    covariance: tuple[tuple[float, ...], ...]
    tolerance_factor: float
    line: tuple[tuple[float, float], ...]
    diagnostics: Diagnostics


@dataclass(frozen=True)
class ThresholdChoice:
    """What another decision threshold would give."""

    threshold: float
    a90_95: float | None
    false_call_probability: float | None


@dataclass(frozen=True)
class Inspector:
    """One inspector's analysis.

    `reason` says why a size is None, and what to do. `a90_95_by_bound` has every bound that suits
    the model. `points` and `bound_points` are (size, POD) on the curve and on its 95% bound.
    """

    name: str
    flaws: int
    inspections: int
    hits: int
    a50: float | None = None
    a90: float | None = None
    a90_95: float | None = None
    reason: str | None = None
    warnings: tuple[str, ...] = ()
    outlier: bool = False
    a90_95_by_bound: Mapping[str, float | None] = field(default_factory=dict)
    curve: Curve | None = None
    false_calls: FalseCalls | None = None
    regression: Regression | None = None
    thresholds: tuple[ThresholdChoice, ...] = ()
    points: tuple[tuple[float, float], ...] = ()
    bound_points: tuple[tuple[float, float], ...] = ()
    sizes: tuple[float, ...] = ()
    readings: tuple[float, ...] = ()
    blank_readings: tuple[float, ...] = ()


@dataclass(frozen=True)
class InspectorSpread:
    """The terms of the Standard NDE flaw size: mean + k1 × standard deviation of the a90/95."""

    mean: float
    standard_deviation: float
    k1: float
    coverage: float
    confidence: float


@dataclass(frozen=True)
class DesignCheck:
    """One of the guidebook's recommendations; `items` are its numbers in appendix E."""

    name: str
    items: tuple[int, ...]
    status: Literal["met", "not_met", "unknown"]
    value: float | None
    found: str
    guidance: str


@dataclass(frozen=True)
class ModelComparison:
    """One choice of link or axes, fitted to every inspector. A lower deviance is a better fit."""

    model: str
    chosen: bool
    deviance_above_best: float
    largest_a90: float | None


@dataclass(frozen=True)
class PodResult:
    """A hit/miss or signal study.

    `detectable_size` is the Standard NDE flaw size, or the a90/95 of a lone inspector; `reason`
    says why it is None. `warnings` holds every warning, the inspectors' own included. `files` has
    the SHA-256 of each file that was read.
    """

    analysis: Literal["hitmiss", "signal"]
    model: str
    bound: str
    bound_method: str
    units: str | None
    detectable_size: float | None
    standard_flaw_size: float | None
    reason: str | None
    warnings: tuple[str, ...]
    spread: InspectorSpread | None
    flaws: int
    blanks: int
    design_checks: tuple[DesignCheck, ...]
    models: tuple[ModelComparison, ...]
    options: Mapping[str, Any]
    inspectors: tuple[Inspector, ...]
    files: Mapping[str, str] = field(default_factory=dict)
