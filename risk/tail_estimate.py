"""Estimates the chance of a flaw above the critical size, by a Pareto fit to measured sizes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..schemas.findings import Finding, findings_field, with_findings
from .argument_checks import LARGEST_COUNT, check_confidence, require
from .arrays import Floats
from .bounds import upper_bound
from .pareto import ParetoFit, survival

MIN_EXCEEDANCES = 15
_MIN_DISTINCT = 5
_COMFORTABLE_EXCEEDANCES = 50


@dataclass(frozen=True)
class TailEstimate:
    """The chance per inspection of a flaw above the critical size, from a fit to flaw sizes.

    Attributes
    ----------
    status : {"fitted", "too_few_sizes"}
        With too few sizes, the fit's parameters and all the chances are None.
    threshold, critical, confidence, inspections, unsized, unit
        The arguments of `tail`.
    sizes, exceedances, above_critical : int
        How many sizes there are: in all, above `threshold`, and above `critical`.
    largest : float or None
        The largest size.
    scale, shape : float or None
        The generalized Pareto parameters. A negative shape gives a tail that ends.
    shape_interval : tuple of float, or None
        The two-sided profile likelihood interval of `shape`.
    probability, upper_bound : float or None
        The best estimate of the chance, and its one-sided bound. Both count the unsized finds.
    warnings : tuple of str
        Reasons to doubt the fit, or the reason why there is none.
    nominal_bound : float or None
        The textbook profile likelihood bound, which holds less often than its confidence says.
    uncounted_critical : int
        In a study, how many of the sizes above `critical` are not crack-like rejections.
    largest_uncounted, largest_uncounted_at : float and str, or None
        The largest of those, and where its record is.
    """

    status: Literal["fitted", "too_few_sizes"]
    threshold: float
    critical: float
    confidence: float
    inspections: int
    sizes: int
    unsized: int
    exceedances: int
    above_critical: int
    largest: float | None
    scale: float | None = None
    shape: float | None = None
    shape_interval: tuple[float, float] | None = None
    probability: float | None = None
    upper_bound: float | None = None
    unit: str | None = None
    warnings: tuple[str, ...] = ()
    # What was fitted, in rising order, for the diagnostic plots.
    _excesses: Floats | None = field(default=None, repr=False, compare=False)
    nominal_bound: float | None = None
    uncounted_critical: int = 0
    largest_uncounted: float | None = None
    largest_uncounted_at: str | None = None
    findings: tuple[Finding, ...] = findings_field()


def tail(
    sizes: ArrayLike,
    *,
    threshold: float,
    critical: float,
    inspections: int | None = None,
    unsized: int = 0,
    confidence: float = 0.95,
    unit: str | None = None,
) -> TailEstimate:
    """Estimate the chance of a flaw above the critical size, from the sizes of those found.

    Parameters
    ----------
    sizes : array_like of float
        The measured flaw sizes, in any order and in any one unit.
    threshold : float
        The fit uses the sizes strictly above this. Choose a size at which few flaws are missed.
    critical : float
        The critical flaw size. It must be above `threshold`.
    inspections : int, optional
        All the features inspected. The default is one for each find, sized or not.
    unsized : int, default 0
        The finds with no size. Each counts as above the critical size.
    confidence : float, default 0.95
        The one-sided confidence of the bound, from 0.5 to below 1.
    unit : str, optional
        A label for the sizes. Nothing is converted.

    Returns
    -------
    TailEstimate
        The fit, the chance and its bound. Read its `warnings`. A fit takes 15 sizes above the
        threshold, with 5 different values. With fewer, `status` is "too_few_sizes".

    Raises
    ------
    InputError
        If a size is not finite, finds outnumber inspections, or an argument is out of its range.

    Notes
    -----
    A generalized Pareto law [1]_ with scale σ and shape ξ ≥ −1 is fitted, by maximum likelihood, to
    the k sizes above the threshold u. As in section 7.1.2.2 of NASA/TM-20250004074,

        P(size > c) = (k / n) × (1 + ξ (c − u) / σ)^(−1/ξ)

    The bound is the highest such chance among the exceedance rates, scales and shapes whose
    deviance is at most z². Here z is the normal quantile plus 5/√k, a margin that simulation shows
    to be needed. Unsized finds add their own Clopper-Pearson bound. The sizes are taken as exact,
    and no fit allows for a rarer kind of flaw that is absent from them.

    References
    ----------
    .. [1] Coles, "An Introduction to Statistical Modeling of Extreme Values", Springer, 2001.

    Examples
    --------
    These 200 simulated sizes are the quantiles of an exponential law, whose shape is 0. In 10,000
    inspections, the true chance of a size above 5 is 0.02 × exp(−5), or 0.00013.

    >>> import numpy as np
    >>> from ndescope.risk import tail
    >>> sizes = -np.log((np.arange(200) + 0.5) / 200)
    >>> fit = tail(sizes, threshold=0, critical=5, inspections=10_000)
    >>> round(fit.scale, 1), abs(round(fit.shape, 1)), f"{fit.probability:.4f}"
    (1.0, 0.0, '0.0001')
    >>> fit.upper_bound > 0.00013
    True
    """
    values = np.sort(np.asarray(sizes, dtype=float).ravel())
    n = len(values) + unsized if inspections is None else inspections
    _check(values, threshold, critical, n, unsized)
    check_confidence(confidence)
    excesses = values[values > threshold] - threshold
    counts = TailEstimate(
        status="too_few_sizes",
        threshold=threshold,
        critical=critical,
        confidence=confidence,
        inspections=n,
        sizes=len(values),
        unsized=unsized,
        exceedances=len(excesses),
        above_critical=int((values > critical).sum()),
        largest=float(values[-1]) if len(values) else None,
        unit=unit,
    )
    if can_fit(excesses):
        return _fitted(counts, excesses)
    too_few = Finding.warning(
        "tail.too_few_sizes",
        threshold=float(threshold),
        needed=(MIN_EXCEEDANCES, _MIN_DISTINCT),
        found=(len(excesses), len(np.unique(excesses))),
    )
    return with_findings(counts, [too_few])


def _check(values: Floats, threshold: float, critical: float, n: int, unsized: int) -> None:
    for value in values[~np.isfinite(values)]:
        require(False, "arguments.size", "sizes", value)
    require(math.isfinite(threshold), "arguments.threshold", "threshold", threshold)
    in_order = threshold < critical < math.inf
    require(in_order, "arguments.critical", "critical", critical, threshold=float(threshold))
    require(unsized >= 0, "arguments.count", "unsized", unsized)
    finds = int((values > threshold).sum()) + unsized
    require(finds <= n <= LARGEST_COUNT, "arguments.below_finds", "inspections", n, finds=finds)


def can_fit(excesses: Floats) -> bool:
    """Whether these sizes above a threshold are enough for a fit."""
    return len(excesses) >= MIN_EXCEEDANCES and len(np.unique(excesses)) >= _MIN_DISTINCT


def _fitted(counts: TailEstimate, excesses: Floats) -> TailEstimate:
    fit, n, confidence = ParetoFit(excesses), counts.inspections, counts.confidence
    excess = counts.critical - counts.threshold
    probability = len(excesses) / n * float(survival(excess, fit.scale, fit.shape))
    upper, nominal = (
        max(probability, float(fit.upper_bounds([excess], n, z)[0]))
        for z in (fit.calibrated_z(confidence), float(special.ndtri(confidence)))
    )
    unsized_bound = upper_bound(counts.unsized, n, confidence) if counts.unsized else 0.0
    estimate = replace(
        counts,
        status="fitted",
        scale=fit.scale,
        shape=fit.shape,
        shape_interval=fit.shape_interval(confidence),
        probability=probability + counts.unsized / n,
        upper_bound=min(1.0, upper + unsized_bound),
        nominal_bound=min(1.0, nominal + unsized_bound),
        _excesses=excesses,
    )
    return with_findings(estimate, _warnings(estimate, excesses, fit, upper))


def _warnings(
    estimate: TailEstimate, excesses: Floats, fit: ParetoFit, sized_bound: float
) -> Iterator[Finding]:
    k, n, excess = len(excesses), estimate.inspections, estimate.critical - estimate.threshold
    if estimate.unsized:
        yield Finding.warning("tail.unsized", count=estimate.unsized)
    if is_saturated(excesses):
        yield Finding.warning("tail.saturated", size=estimate.threshold + excesses[-1])
    if k < _COMFORTABLE_EXCEEDANCES:
        yield Finding.warning("tail.few_sizes", count=k, enough=_COMFORTABLE_EXCEEDANCES)
    if fit.scale + fit.shape * excess <= 0:
        yield Finding.warning("tail.ends_below_critical")
    if fit.shape < -0.5:
        yield Finding.warning("tail.short", shape=fit.shape)
    if excess > 2 * excesses[-1]:
        yield Finding.warning("tail.extrapolated")
    if 1 - upper_bound(n - estimate.above_critical, n, estimate.confidence) > sized_bound:
        yield Finding.warning("tail.contradicted", count=estimate.above_critical)
    if _kolmogorov_distance(excesses, fit) > 1.36 / math.sqrt(k):
        yield Finding.warning("tail.poor_fit")


def is_saturated(excesses: Floats) -> bool:
    """Whether the three largest of these sorted sizes are nearly equal, as at a gauge's limit."""
    return bool(excesses[-3] >= 0.98 * excesses[-1])


def _kolmogorov_distance(excesses: Floats, fit: ParetoFit) -> float:
    fitted = 1 - survival(excesses, fit.scale, fit.shape)
    steps = np.arange(len(excesses) + 1) / len(excesses)
    return float(max((steps[1:] - fitted).max(), (fitted - steps[:-1]).max()))
