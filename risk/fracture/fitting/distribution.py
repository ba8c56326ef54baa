"""Fits a distribution to test data, with the uncertainty of its parameters."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy import special, stats

from ....schemas.findings import Finding, with_findings
from ....schemas.fracture.quantities import PARAMETERS, Distribution
from ...arrays import Floats
from ..inputs.variables import median, value_at
from .results import DistributionFit, FamilyFit

Family = Literal["normal", "lognormal", "weibull", "pareto", "truncated_normal"]
# A distribution as a case file gives it, and the greatest log-likelihood of its family.
Fitted = tuple[dict[str, Any], float]

# The lower and upper limit of a truncated normal.
Limits = tuple[float, float]
NO_LIMITS: Limits = (-math.inf, math.inf)

_TAIL = 0.001
MIN_VALUES, ADVISED_VALUES = 3, 30
_Z95 = float(special.ndtri(0.95))


def fit_values(
    values: Sequence[float], family: Family | None = None, limits: Limits = NO_LIMITS
) -> DistributionFit:
    """Fit `family`, or whichever of normal, lognormal and Weibull has the lowest AIC.

    The values must not all be equal, and must be positive for a lognormal, Weibull or Pareto fit.
    With `limits`, which hold all the values, a truncated normal is a candidate too.
    """
    x = np.sort(np.array(values, dtype=float))
    fitters = {"normal": _normal, "lognormal": _lognormal, "weibull": _weibull}
    fits = {name: fit(x) for name, fit in fitters.items() if name == "normal" or x[0] > 0}
    if family == "pareto":
        fits["pareto"] = _pareto(x)
    warnings, guesses_limits = [], family == "truncated_normal" and limits == NO_LIMITS
    if guesses_limits:
        gap = float(np.ptp(x)) / (len(x) - 1)
        limits = (float(x[0]) - gap, float(x[-1]) + gap)
        warnings.append(Finding.warning("fitting.limits_guessed"))
    if limits != NO_LIMITS:
        fits["truncated_normal"] = _truncated_normal(x, limits)
    aic = {name: 4 - 2 * log_likelihood for name, (_, log_likelihood) in fits.items()}
    if guesses_limits:
        aic["truncated_normal"] += 4
    ranked = sorted(aic, key=aic.__getitem__)
    chosen = family or ranked[0]
    table = {"distribution": chosen, **fits[chosen][0]}
    fitted = Distribution.model_validate(table)
    if len(x) < ADVISED_VALUES:
        warnings += [Finding.warning("fitting.few_values", count=len(x), advised=ADVISED_VALUES)]
    if rivals := [name for name in aic if name != chosen and aic[name] < aic[chosen] + 2]:
        warnings.append(Finding.warning("fitting.rival_families", families=rivals))
    result = DistributionFit(
        distribution=chosen,
        parameters={
            name: median(getattr(fitted, name)) for name in PARAMETERS[chosen] if name in table
        },
        toml=inline_toml(table),
        aic=aic,
        values=tuple(x.tolist()),
        band=_band(fitted, len(x)),
        families=tuple(_compared(x, name, fits[name][0], aic) for name in ranked),
    )
    return with_findings(result, warnings)


def _compared(x: Floats, name: str, table: dict[str, Any], aic: dict[str, float]) -> FamilyFit:
    fitted = Distribution.model_validate({"distribution": name, **table})
    scores, steps = np.linspace(-6, 6, 1201), np.arange(len(x) + 1) / len(x)
    shares = special.ndtr(np.interp(x, value_at(fitted, scores), scores))
    support = {each: math.exp((min(aic.values()) - value) / 2) for each, value in aic.items()}
    low, high = value_at(fitted, special.ndtri([_TAIL, 1 - _TAIL])).tolist()
    return FamilyFit(
        distribution=name,
        aic=aic[name],
        weight=support[name] / sum(support.values()),
        largest_gap=float(max((shares - steps[:-1]).max(), (steps[1:] - shares).max())),
        low=low,
        high=high,
    )


def _widening(count: int) -> float:
    """Student's t over z at 95%: the factor that widens a normal interval for a small sample."""
    return float(stats.t.ppf(0.95, count - 1) / _Z95)


def _uncertain(middle: float, log_sd: float) -> dict[str, Any]:
    return {"distribution": "lognormal", "median": float(middle), "shape": float(log_sd)}


def _uncertain_mean(mean: float, sd: float) -> dict[str, Any]:
    return {"distribution": "normal", "mean": float(mean), "sd": float(sd)}


def _normal(x: Floats) -> Fitted:
    """Fit a normal. The sd's median and 95th percentile match its exact chi-squared interval."""
    n, s = len(x), x.std(ddof=1)
    middle, high = s * np.sqrt((n - 1) / stats.chi2.ppf([0.5, 0.05], n - 1))
    mean = _uncertain_mean(x.mean(), _widening(n) * s / n**0.5)
    table = {"mean": mean, "sd": _uncertain(middle, np.log(high / middle) / _Z95)}
    return table, float(stats.norm.logpdf(x, x.mean(), x.std()).sum())


def _lognormal(x: Floats) -> Fitted:
    logs, log_likelihood = _normal(np.log(x))
    middle = _uncertain(np.exp(logs["mean"]["mean"]), logs["mean"]["sd"])
    return {"median": middle, "shape": logs["sd"]}, log_likelihood - float(np.log(x).sum())


def _weibull(x: Floats) -> Fitted:
    """Fit a Weibull by maximum likelihood, with bias-corrected shape and asymptotic covariance."""
    n, logs = len(x), np.log(x)
    location, spread = stats.gumbel_l.fit((logs - logs.mean()) / logs.std())
    location, spread = logs.mean() + location * logs.std(), spread * logs.std()
    shape, error = (n - 2) / (n - 0.68) / spread, _widening(n) / n**0.5
    table = {
        "scale": _uncertain(np.exp(location), 1.053 * error / shape),
        "shape": _uncertain(shape, 0.780 * error),
        "correlation": 0.313,
    }
    return table, float((stats.gumbel_l.logpdf(logs, location, spread) - logs).sum())


def _pareto(x: Floats) -> Fitted:
    """Fit a Pareto. The shape's median and 5th percentile match its exact gamma interval."""
    total = np.log(x / x[0]).sum()
    middle, low = stats.gamma.ppf([0.5, 0.05], len(x) - 1) / total
    table = {"minimum": float(x[0]), "shape": _uncertain(middle, np.log(middle / low) / _Z95)}
    return table, float(stats.pareto.logpdf(x, len(x) / total, scale=x[0]).sum())


def _truncated_normal(x: Floats, limits: Limits) -> Fitted:
    """Fit a truncated normal by grid search. The likelihood's spread gives the uncertainty.

    Values spread evenly between the limits have no maximum likelihood fit, so the grid is bounded
    to keep the search from diverging.
    """
    n, span, s = len(x), float(np.ptp(x)), float(x.std())
    bounds = np.array([[x[0] - 3 * span, x[-1] + 3 * span], [np.log(s / 5), np.log(10 * s)]])
    box = bounds
    for _ in range(5):
        grid = np.array(np.meshgrid(*(np.linspace(a, b, 161) for a, b in box))).reshape(2, -1)
        mean, sd = grid[0], np.exp(grid[1])
        low, high = ((limit - mean) / sd for limit in limits)
        at_mean = stats.truncnorm.logpdf((x.mean() - mean) / sd, low, high) - grid[1]
        log_likelihood = n * (at_mean - (s / sd) ** 2 / 2)
        plausible = grid[:, log_likelihood > log_likelihood.max() - 10]
        margin = np.diff(box) / 80 * [-1, 1]
        wanted = np.column_stack([plausible.min(axis=1), plausible.max(axis=1)]) + margin
        box = np.clip(wanted, bounds[:, :1], bounds[:, 1:])
    best, weights = np.argmax(log_likelihood), np.exp(log_likelihood - log_likelihood.max())
    # A prior of 1/sd on the grid keeps a long ridge of nearly flat densities from taking over.
    covariance = np.cov(grid, aweights=weights / sd, ddof=0)
    errors = np.sqrt(np.diag(covariance))
    table = {
        "mean": _uncertain_mean(mean[best], errors[0]),
        "sd": _uncertain(sd[best], errors[1]),
        **{key: at for key, at in zip(("lower", "upper"), limits, strict=True) if np.isfinite(at)},
        "correlation": round(float(covariance[0, 1] / errors.prod()), 3),
    }
    return table, float(log_likelihood[best])


def _band(fitted: Distribution, count: int) -> tuple[tuple[float, float, float, float], ...]:
    scores = np.linspace(-1, 1, 41) * max(2.5, -special.ndtri(0.4 / count))
    first, second = np.random.default_rng(0).standard_normal((2, 500))
    second = fitted.correlation * first + np.sqrt(1 - fitted.correlation**2) * second
    names = PARAMETERS[fitted.distribution][:2]
    draws = [
        value_at(getattr(fitted, name), z) for name, z in zip(names, (first, second), strict=True)
    ]
    curves = [
        value_at(fitted.model_copy(update=dict(zip(names, pair, strict=True))), scores)
        for pair in zip(*draws, strict=True)
    ]
    low, high = np.quantile(curves, [0.05, 0.95], axis=0)
    rows = np.column_stack([special.ndtr(scores), low, value_at(fitted, scores), high])
    return tuple((p, a, b, c) for p, a, b, c in rows.tolist())


def inline_toml(value: Any) -> str:
    """Format a table, list, string or number as one line of TOML, for a case file."""
    if isinstance(value, list):
        return "[" + ", ".join(map(inline_toml, value)) + "]"
    if isinstance(value, dict):
        pairs = (f"{key} = {inline_toml(each)}" for key, each in value.items())
        return "{ " + ", ".join(pairs) + " }"
    return f'"{value}"' if isinstance(value, str) else repr(float(f"{value:.7g}"))
