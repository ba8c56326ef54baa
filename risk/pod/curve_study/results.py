"""Defines the results of a hit/miss or signal POD analysis. A size with no estimate is None."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ....schemas.findings import Finding, findings_field
from ..curve import Curve


@dataclass(frozen=True)
class FalseCalls:
    """One inspector's false call probability, estimated from the unflawed sites.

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
    """The a90/95 and false call probability at one candidate decision threshold."""

    threshold: float
    a90_95: float | None
    false_call_probability: float | None


@dataclass(frozen=True)
class Inspector:
    """One inspector's analysis.

    `reason` says why a size is None, and what to do. `a90_95_by_bound` has every bound that suits
    the model. `points` and `bound_points` are (size, POD) on the curve and on its 95% bound.
    `cautious_a90_95` is the largest a90/95 among the plausible methods, and `miss_floor` the least
    chance of a miss that the tested flaws beyond it can support.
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
    cautious_a90_95: float | None = None
    miss_floor: float | None = None
    findings: tuple[Finding, ...] = findings_field()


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
class Alternative:
    """The study's size by another method, with each inspector's a90/95 and curve.

    `other_axis_deviance` is how much worse the other size axis fits than the chosen one, and is
    None for a method on the chosen axis. Up to 4, the method is `plausible`.
    """

    method: str
    other_axis_deviance: float | None
    plausible: bool
    detectable_size: float | None
    a90_95: tuple[float | None, ...]
    curves: tuple[Curve | None, ...]


@dataclass(frozen=True)
class SecondaryLevel:
    """The study's size, and each inspector's a90/95, at one value of the secondary parameter."""

    value: float
    detectable_size: float | None
    a90_95: tuple[float | None, ...]


@dataclass(frozen=True)
class SecondaryParameter:
    """A second flaw parameter: its `correlation` with size, and the test of its effect on POD.

    `levels` are its lowest, median and highest tested values. `reason` says why there are none.
    """

    name: str
    correlation: float | None
    p_value: float | None = None
    levels: tuple[SecondaryLevel, ...] = ()
    reason: str | None = None


@dataclass(frozen=True)
class PodResult:
    """The result of a hit/miss or signal study. Sizes are in the units of the data.

    Attributes
    ----------
    analysis, model, bound, bound_method, units
        What was fitted and how a90/95 was bounded, in words, and the label of the sizes.
    detectable_size, reason
        The Standard NDE flaw size or a lone inspector's a90/95, or why there is none.
    standard_flaw_size, spread
        The Standard NDE flaw size and its terms. Both are None for a lone inspector.
    warnings : tuple of str
        Every warning, the inspectors' own included.
    flaws, blanks : int
        The most flaws, and unflawed sites, that any inspector saw.
    design_checks, models
        The guidebook's recommendations, met or not, and each link or axis, best fit first.
    options, files
        Every setting, and the SHA-256 of each file that was read.
    inspectors : tuple of Inspector
        Each one's `a50`, `a90`, `a90_95`, `curve` and `false_calls`, among much else.
    cautious_size, cautious_method, alternatives
        The largest size by any method that the data allow; that method, unless it is the chosen
        one; and the size by each other method.
    secondary : SecondaryParameter or None
        The effect of a second flaw parameter, if one was given.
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
    cautious_size: float | None = None
    cautious_method: str | None = None
    alternatives: tuple[Alternative, ...] = ()
    secondary: SecondaryParameter | None = None
    findings: tuple[Finding, ...] = findings_field()
