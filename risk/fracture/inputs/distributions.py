"""Each distribution as a rising function of a standard normal score, exact far into both tails."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ....schemas.fracture.quantities import Distribution
from ...arrays import Floats


def value_at(quantity: float | Distribution, score: ArrayLike) -> Floats:
    """The quantile at Phi(score). A parameter that is still uncertain takes its median."""
    z = np.asarray(score, dtype=float)
    if not isinstance(quantity, Distribution):
        return np.full(z.shape, quantity)
    d = quantity
    with np.errstate(over="ignore", divide="ignore"):
        match d.distribution:
            case "normal":
                values = median(d.mean) + median(d.sd) * z
            case "truncated_normal":
                values = _truncated_normal(d, z)
            case "lognormal":
                values = median(d.median) * np.exp(median(d.shape) * z)
            case "weibull":
                values = median(d.scale) * (-special.log_ndtr(-z)) ** (1 / median(d.shape))
            case "pareto":
                values = median(d.minimum) * np.exp(-special.log_ndtr(-z) / median(d.shape))
            case "uniform":
                values = median(d.lower) + (median(d.upper) - median(d.lower)) * special.ndtr(z)
            case "bernoulli":
                values = special.ndtr(-z) < median(d.mean)
            case "poisson":
                values = _poisson(median(d.mean), z)
            case "exceedance":
                values = _from_exceedance(d, z)
    return np.asarray(values, dtype=float)


def median(quantity: float | Distribution) -> float:
    """A number as it is, or the median of a distribution."""
    return float(value_at(quantity, 0.0)) if isinstance(quantity, Distribution) else quantity


def _truncated_normal(d: Distribution, z: Floats) -> Floats:
    mean, sd = median(d.mean), median(d.sd)
    lower, upper = sorted((median(d.lower), median(d.upper)))
    if sd == 0:
        return np.full(z.shape, np.clip(mean, lower, upper))
    # Mirrored so that the interval lies in the lower tail, where Phi keeps its digits.
    sign = -1.0 if lower - mean > mean - upper else 1.0
    low, high = np.sort(special.log_ndtr(sign * (np.array([lower, upper]) - mean) / sd))
    left = np.exp(low - high)
    log_p = high + np.log(left + (1 - left) * special.ndtr(sign * z))
    values: Floats = mean + sign * sd * special.ndtri_exp(np.minimum(log_p, -1e-17))
    return np.clip(values, lower, upper)


def _poisson(mean: float, z: Floats) -> Floats:
    reach = 12 * np.sqrt(mean) + 40
    counts = np.unique(np.linspace(max(0, mean - reach), mean + reach, 20_000).round())
    index = np.searchsorted(-special.pdtrc(counts, mean), -special.ndtr(-z))
    return np.asarray(counts[np.minimum(index, len(counts) - 1)], dtype=float)


def _from_exceedance(d: Distribution, z: Floats) -> Floats:
    """Straight on log-log axes, and on along the last segment unless the curve ends at zero."""
    sizes, shares = np.array(d.sizes), np.array(d.exceedance) / d.exceedance[0]
    hazard = -special.log_ndtr(-z)
    known = -np.log(shares[shares > 0])
    inside = np.exp(np.interp(hazard, known, np.log(sizes[: len(known)])))
    further = np.maximum(hazard - known[-1], 0)
    if shares[-1] == 0:
        beyond = sizes[-1] - (sizes[-1] - sizes[-2]) * np.exp(-further)
    else:
        slope = np.log(sizes[-1] / sizes[-2]) / (known[-1] - known[-2])
        beyond = sizes[-1] * np.exp(slope * further)
    return np.asarray(np.where(further > 0, beyond, inside))
