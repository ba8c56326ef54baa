"""The chance of a flaw above the critical size, from the sizes of the flaws that were found."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..schemas.wording import counted
from .argument_checks import LARGEST_COUNT, check_confidence, require
from .arrays import Floats
from .pareto import ParetoFit, quantile, survival
from .upper_bound import upper_bound

FEWEST_EXCEEDANCES = 15
_FEWEST_DISTINCT = 5
_COMFORTABLE_EXCEEDANCES = 50
_MOST_POINTS = 120


@dataclass(frozen=True)
class TailPlots:
    """The numbers behind the diagnostic plots, one tuple for each point."""

    # Size, share of inspections at or above it, and the size that the fit gives that share.
    observed: tuple[tuple[float, float, float], ...]
    # Size, fitted chance of a larger flaw, and its upper bound.
    fitted: tuple[tuple[float, float, float], ...]
    # Threshold, exceedances, mean excess, its standard error, shape, and the shape's interval.
    thresholds: tuple[tuple[float, int, float, float, float, float, float], ...]


@dataclass(frozen=True)
class TailEstimate:
    """The chance per inspection of a flaw above `critical`. With too few sizes there is none.

    `probability` and `upper_bound` count each of the `unsized` finds as above the critical size.
    `shape_interval` is two-sided. `nominal_bound` is the textbook profile likelihood bound, which
    holds less often than its confidence says. In a study, `uncounted_critical` of the sizes above
    the critical size are not crack-like rejections, and the largest is `largest_uncounted`.
    `largest_uncounted_at` says where its record is.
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
    _plots: TailPlots | None = None
    nominal_bound: float | None = None
    uncounted_critical: int = 0
    largest_uncounted: float | None = None
    largest_uncounted_at: str | None = None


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
    """Fit a generalized Pareto law, by maximum likelihood, to the sizes above `threshold`.

    P(size > critical) = exceedances / inspections × the law's survival (NASA/TM-20250004074,
    section 7.1.2.2). The one-sided bound is by profile likelihood over the exceedance rate, the
    scale and the shape, with z raised by 5/√k for k exceedances so that it keeps its confidence.
    `unsized` finds add their own Clopper-Pearson bound to it. The default for `inspections` is
    one for each find. `unit` only labels the sizes.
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
    if _can_fit(excesses):
        return _fitted(counts, excesses)
    shortfall = (
        f"Too few sizes are above the threshold of {threshold:g} to fit a tail. A fit takes "
        f"{FEWEST_EXCEEDANCES} sizes with {_FEWEST_DISTINCT} different values, and the data give "
        f"{len(excesses):,} with {len(np.unique(excesses))}. Use the bound from counts."
    )
    return replace(counts, warnings=(shortfall,))


def _check(values: Floats, threshold: float, critical: float, n: int, unsized: int) -> None:
    for value in values[~np.isfinite(values)][:1]:
        require(False, "a size", value, "Give finite sizes, and count the others as unsized.")
    require(math.isfinite(threshold), "threshold", threshold, "Give a size.")
    remedy = f"Give a size above the threshold of {threshold:g}: the fit says nothing below it."
    require(threshold < critical < math.inf, "critical", critical, remedy)
    require(unsized >= 0, "unsized", unsized, "Give a whole number, 0 or more.")
    finds = int((values > threshold).sum()) + unsized
    remedy = f"Give all the features inspected: at least the {finds:,} with a find."
    require(finds <= n <= LARGEST_COUNT, "inspections", n, remedy)


def _can_fit(excesses: Floats) -> bool:
    return len(excesses) >= FEWEST_EXCEEDANCES and len(np.unique(excesses)) >= _FEWEST_DISTINCT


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
        _plots=_plots(counts, excesses, fit),
    )
    return replace(estimate, warnings=_warnings(estimate, excesses, fit, upper))


def _warnings(
    estimate: TailEstimate, excesses: Floats, fit: ParetoFit, sized_bound: float
) -> tuple[str, ...]:
    k, n = len(excesses), estimate.inspections
    seen_at_least = 1 - upper_bound(n - estimate.above_critical, n, estimate.confidence)
    checks = {
        f"There is no size for {counted(estimate.unsized, 'find')}. Such a find is counted as "
        "above the critical size.": estimate.unsized > 0,
        f"Only {k} sizes are above the threshold. With fewer than {_COMFORTABLE_EXCEEDANCES}, a "
        "rare second kind of larger flaw can easily go unseen, and the bound does not allow for "
        "one.": k < _COMFORTABLE_EXCEEDANCES,
        "The fitted tail ends below the critical size. A chance of zero is a property of the "
        "fitted curve, and no proof that larger flaws cannot occur.": (
            fit.scale + fit.shape * (estimate.critical - estimate.threshold) <= 0
        ),
        f"The shape is {fit.shape:.2f}. Below -0.5, likelihood bounds are unreliable. Check "
        "whether the sizing saturates.": fit.shape < -0.5,
        "The critical size is more than twice as far above the threshold as any size seen, so "
        "the result rests on the form of the curve.": (
            estimate.critical - estimate.threshold > 2 * excesses[-1]
        ),
        f"The data hold {counted(estimate.above_critical, 'size')} above the critical size, which "
        "is more than the fit allows. Do not rely on the fit.": seen_at_least > sized_bound,
        "The fitted curve departs from the sizes. They may be coarsely rounded or of mixed kinds, "
        "or the threshold may be too low.": _misfit(excesses, fit) > 1.36 / math.sqrt(k),
    }
    return tuple(text for text, applies in checks.items() if applies)


def _misfit(excesses: Floats, fit: ParetoFit) -> float:
    """Kolmogorov's distance."""
    fitted = 1 - survival(excesses, fit.scale, fit.shape)
    steps = np.arange(len(excesses) + 1) / len(excesses)
    return float(max((steps[1:] - fitted).max(), (fitted - steps[:-1]).max()))


def _plots(counts: TailEstimate, excesses: Floats, fit: ParetoFit) -> TailPlots:
    k, n, start = len(excesses), counts.inspections, counts.threshold
    ranks = np.arange(1, k + 1)
    if k > _MOST_POINTS:
        ranks = np.unique(np.geomspace(1, k, _MOST_POINTS).round().astype(int))
    modelled = start + quantile(ranks / (k + 1), fit.scale, fit.shape)
    grid = np.linspace(0, 1.05 * max(excesses[-1], counts.critical - start), 25)
    chances = k / n * survival(grid, fit.scale, fit.shape)
    uppers = fit.upper_bounds(grid, n, fit.calibrated_z(counts.confidence))
    return TailPlots(
        observed=_rows(start + excesses[k - ranks], ranks / n, modelled),
        fitted=_rows(start + grid, chances, uppers),
        thresholds=_other_thresholds(excesses, start, counts.confidence),
    )


def _rows(*columns: Floats) -> tuple[tuple[float, float, float], ...]:
    return tuple(zip(*(column.tolist() for column in columns), strict=True))


def _other_thresholds(
    excesses: Floats, start: float, confidence: float
) -> tuple[tuple[float, int, float, float, float, float, float], ...]:
    """If the law holds from the threshold on, higher thresholds give the same shape."""
    rows = []
    for rise in np.unique(np.linspace(0, excesses[-FEWEST_EXCEEDANCES], 8)[:-1]).tolist():
        above = excesses[excesses > rise] - rise
        if _can_fit(above):
            fit = ParetoFit(above)
            mean, error = float(above.mean()), float(above.std(ddof=1)) / math.sqrt(len(above))
            low, high = fit.shape_interval(confidence)
            rows.append((start + rise, len(above), mean, error, fit.shape, low, high))
    return tuple(rows)
