"""Lists a case's variables, with their limits and Monte Carlo loop, and evaluates their draws.

Each distribution is sampled as an increasing function of a standard normal score, which stays
accurate far into both tails.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel
from scipy import special

from ....schemas.findings import Key
from ....schemas.fracture.case import Case, Pod
from ....schemas.fracture.loads import ALTERNATING, STATIC, THREE_SIGMA
from ....schemas.fracture.quantities import Distribution
from ...arrays import Floats, Indices

Node = TypeVar("Node")

COUNT: Key = ("flaws", "count")
SIZE: Key = ("flaws", "size")
ASPECT: Key = ("flaws", "aspect")
DECIBELS: Key = ("scatter", "decibels")

_SIGNED = {
    *(*STATIC, "stress", "Cth_plus", "Cth_minus"),
    *("intercept", "mean", "lower", "upper"),
}
_MAY_BE_ZERO = {
    *(*ALTERNATING, *THREE_SIGMA),
    *("cycles", "duration", "count", "sd", "p", "q", "threshold", "dK0", "dK1"),
    *("small_crack", "Ak", "Bk"),
}
_BOUNDED = {
    "alpha": (1.0, 3.0),
    "smax_over_flow": (0.0, 0.99),
    "decibels": (-60.0, 60.0),
    "aspect": (0.001, 100.0),
    "m": (0.1, 20.0),
    "n": (0.1, 20.0),
}
_TINY = 1e-25
# One number for the whole batch, or one for each part.
Values = float | Floats


@dataclass(frozen=True)
class Variable:
    """A number or distribution in a case, with the table that holds it."""

    key: Key
    value: float | Distribution
    parent: BaseModel

    @property
    def is_epistemic(self) -> bool:
        """Whether the outer loop draws it."""
        if not isinstance(self.value, Distribution):
            return False
        return self.value.epistemic or isinstance(self.parent, Distribution | Pod)

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and highest valid value."""
        name, family = self.key[-1], getattr(self.parent, "distribution", None)
        if family in ("bernoulli", "poisson"):
            return 0.0, 1.0 if family == "bernoulli" else math.inf
        if name in _MAY_BE_ZERO or (name, family) == ("shape", "lognormal"):
            return 0.0, math.inf
        return _BOUNDED.get(str(name), (-math.inf if name in _SIGNED else _TINY, math.inf))

    def allows(self, values: Any) -> Any:
        """Whether each value is within `limits`."""
        low, high = self.limits
        return np.logical_and(values >= low, values <= high)


def variables_in(case: Case) -> Iterator[Variable]:
    """Every variable that the case file sets, each before its own parameters."""
    for table in ("geometry", "material", "flaws", "scatter", "residual"):
        yield from variables_within((table,), getattr(case, table))
    for index, load in enumerate(case.loads):
        yield from variables_within(("loads", index), load)
    for name in ("pod", "service_pod"):
        if pod := getattr(case.inspection, name, None):
            yield from variables_within(("inspection", name), pod)


def variables_within(key: Key, table: BaseModel) -> Iterator[Variable]:
    """Every variable that the table at `key` sets, including its distributions' parameters."""
    for name, value in table:
        given = name in table.model_fields_set and name != "correlation"
        if given and isinstance(value, float | Distribution):
            yield Variable((*key, name), value, table)
            if isinstance(value, Distribution):
                yield from variables_within((*key, name), value)


def epistemic_variables(case: Case) -> list[Variable]:
    """The variables that the outer loop draws."""
    return [each for each in variables_in(case) if each.is_epistemic]


def part_variables(case: Case) -> list[Variable]:
    """The variables that are drawn once for each part, and shared by its flaws."""
    return [
        each
        for each in variables_in(case)
        if isinstance(each.value, Distribution) and not each.is_epistemic and each.key[0] != "flaws"
    ]


def replaced(node: Node, key: Key, value: object) -> Node:
    """A copy of a case, or of any part of one, with a new value at `key`."""
    tree: Any = node
    if not key:
        tree = value
    elif isinstance(at := key[0], int):
        tree = (*tree[:at], replaced(tree[at], key[1:], value), *tree[at + 1 :])
    else:
        tree = tree.model_copy(update={at: replaced(getattr(tree, at), key[1:], value)})
    copy: Node = tree
    return copy


@dataclass(frozen=True)
class PartBatch:
    """A batch of simulated parts. A variable not in `drawn` takes its fixed value or its median."""

    case: Case
    drawn: Mapping[Key, Values] = field(default_factory=dict)

    def get(self, *key: str | int, default: Values = np.nan) -> Values:
        """The variable at `key`, or `default` if the case leaves it out."""
        if key in self.drawn:
            return self.drawn[key]
        node: Any = self.case
        for step in key:
            node = node[step] if isinstance(step, int) else getattr(node, step)
        if type(node) is float:
            return node
        return default if node is None else np.array(node) if type(node) is tuple else median(node)

    def subset(self, which: Indices) -> "PartBatch":
        """Only these parts."""
        return PartBatch(self.case, {key: take(each, which) for key, each in self.drawn.items()})


def take(values: Values, which: Indices) -> Values:
    """The values of some parts of a batch."""
    return values[which] if isinstance(values, np.ndarray) else values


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
    # Mirrored so that the interval lies in the lower tail, where Phi keeps its precision.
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
    """Invert an exceedance curve on log-log axes, extrapolating unless the curve ends at zero."""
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
