"""Fits a distribution to test data, with the uncertainty of its parameters."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy import special, stats

from ...schemas.fracture.quantities import PARAMETERS, Distribution
from ..arrays import Floats
from .distributions import median, value_at
from .results import DistributionFit

Family = Literal["normal", "lognormal", "weibull", "pareto"]
# A distribution as a case file gives it, and the greatest log-likelihood of its family.
Fitted = tuple[dict[str, Any], float]

FEWEST_VALUES, _ADVISED_VALUES = 3, 30
_Z95 = float(special.ndtri(0.95))


def fit_values(values: Sequence[float], family: Family | None = None) -> DistributionFit:
    """Fit `family`, or whichever of normal, lognormal and Weibull has the lowest AIC.

    The values differ from one another, and are positive unless the family is normal or unnamed.
    """
    x = np.sort(np.array(values, dtype=float))
    fitters = {"normal": _normal, "lognormal": _lognormal, "weibull": _weibull}
    fits = {name: fit(x) for name, fit in fitters.items() if name == "normal" or x[0] > 0}
    if family == "pareto":
        fits["pareto"] = _pareto(x)
    aic = {name: 4 - 2 * log_likelihood for name, (_, log_likelihood) in fits.items()}
    best = min(aic, key=lambda name: aic[name])
    chosen = family or best
    table = {"distribution": chosen, **fits[chosen][0]}
    fitted = Distribution.model_validate(table)
    warnings = []
    if len(x) < _ADVISED_VALUES:
        warnings.append(f"There are {len(x)} values. At least {_ADVISED_VALUES} are advised.")
    if rivals := [name for name in aic if name != chosen and aic[name] < aic[chosen] + 2]:
        warnings.append(
            f"The data fit {' and '.join(rivals)} about as well, or better. The tails differ, so "
            "run the case with each."
        )
    return DistributionFit(
        distribution=chosen,
        parameters={name: median(getattr(fitted, name)) for name in PARAMETERS[chosen]},
        toml=_inline(table),
        aic=aic,
        values=tuple(x.tolist()),
        band=_band(fitted, len(x)),
        warnings=tuple(warnings),
    )


def _widening(count: int) -> float:
    """Student's t over z at 95%: makes a normal reach as far as the small sample's t does."""
    return float(stats.t.ppf(0.95, count - 1) / _Z95)


def _uncertain(middle: float, log_sd: float) -> dict[str, Any]:
    return {"distribution": "lognormal", "median": float(middle), "shape": float(log_sd)}


def _normal(x: Floats) -> Fitted:
    """The sd's median and 95th percentile are those of its exact chi-squared interval."""
    n, s = len(x), x.std(ddof=1)
    middle, high = s * np.sqrt((n - 1) / stats.chi2.ppf([0.5, 0.05], n - 1))
    mean = {
        "distribution": "normal",
        "mean": float(x.mean()),
        "sd": float(_widening(n) * s / n**0.5),
    }
    table = {"mean": mean, "sd": _uncertain(middle, np.log(high / middle) / _Z95)}
    return table, float(stats.norm.logpdf(x, x.mean(), x.std()).sum())


def _lognormal(x: Floats) -> Fitted:
    logs, log_likelihood = _normal(np.log(x))
    middle = _uncertain(np.exp(logs["mean"]["mean"]), logs["mean"]["sd"])
    return {"median": middle, "shape": logs["sd"]}, log_likelihood - float(np.log(x).sum())


def _weibull(x: Floats) -> Fitted:
    """Maximum likelihood, less its small-sample bias in shape, with the asymptotic covariance."""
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
    """The shape's median and 5th percentile are those of its exact gamma interval."""
    total = np.log(x / x[0]).sum()
    middle, low = stats.gamma.ppf([0.5, 0.05], len(x) - 1) / total
    table = {"minimum": float(x[0]), "shape": _uncertain(middle, np.log(middle / low) / _Z95)}
    return table, float(stats.pareto.logpdf(x, len(x) / total, scale=x[0]).sum())


def _band(fitted: Distribution, count: int) -> tuple[tuple[float, float, float, float], ...]:
    scores = np.linspace(-1, 1, 41) * max(2.5, -special.ndtri(0.4 / count))
    first, second = np.random.default_rng(0).standard_normal((2, 500))
    second = fitted.correlation * first + np.sqrt(1 - fitted.correlation**2) * second
    names = PARAMETERS[fitted.distribution]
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


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(each)}" for key, each in value.items()) + " }"
    return f'"{value}"' if isinstance(value, str) else repr(float(f"{value:.7g}"))
