"""Fits a generalized Pareto distribution to excesses over a threshold, and bounds its tail.

With θ = shape / scale held fixed, log(1 + θy) / θ is exponential with mean `scale`. So the best
scale has a closed form, and every search here is over θ alone, on a grid: it needs no starting
point and cannot stop at the wrong peak. The shape is kept at −1 or more, as below that the
likelihood has no maximum.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .arrays import Floats
from .bisection import narrow

# θ is searched as log(1 + θ × the largest excess), which spreads the plausible values evenly.
_WIDEST = (-25.0, 40.0)
_MAX_EXACT = 2_000
_GRID, _ZOOMS, _HALVINGS = 41, 6, 50


def _log_transform(theta: Floats, excess: ArrayLike) -> Floats:
    """log(1 + θy) / θ, which is infinite beyond the end of a bounded tail."""
    safe = np.where(theta == 0, 1e-300, theta)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log1p(np.maximum(safe * excess, -1)) / safe)


def survival(excess: ArrayLike, scale: float, shape: float) -> Floats:
    """The share of the excesses that are larger than `excess`."""
    return np.asarray(np.exp(-_log_transform(np.array(shape / scale), excess) / scale))


def quantile(share_above: ArrayLike, scale: float, shape: float) -> Floats:
    """The inverse of `survival`."""
    depth = -np.log(share_above)
    return np.asarray(scale * depth * special.exprel(shape * depth))


class ParetoFit:
    """The maximum likelihood fit to `excesses`, and bounds from its profile likelihood."""

    def __init__(self, excesses: Floats) -> None:
        self._values, self._weights = _binned(excesses)
        self._count = len(excesses)
        self._peak = _argmax(self._profile, *_WIDEST)
        theta, total = self._sums(np.array([self._peak]))
        scale = _clamped(total / self._count, theta)
        self.scale, self.shape = float(scale[0]), float(scale[0] * theta[0])
        self._best = float(self._log_likelihood(theta, total, scale)[0])

    def upper_bounds(self, excesses: ArrayLike, inspections: int, z: float) -> Floats:
        """The profile likelihood bound on the chance, per inspection, of exceeding each excess.

        The bound is the maximum over the exceedance rates, scales and shapes with a deviance of at
        most z².
        """
        allowance = z**2 / 2
        excess = np.asarray(excesses, dtype=float).reshape(-1, 1)
        low, high = (np.full(len(excess), end) for end in self._plausible(allowance))
        rows = np.arange(len(excess))
        for _ in range(3):
            grid = np.linspace(low, high, _GRID, axis=1)
            chances = self._highest_log_chance(grid, excess, inspections, allowance)
            # From the right: where a bounded tail makes chances zero, the rest lie that way.
            best = _GRID - 1 - np.argmax(chances[:, ::-1], axis=1)
            low, high = (grid[rows, np.clip(best + step, 0, _GRID - 1)] for step in (-1, 1))
        return np.asarray(np.exp(chances.max(axis=1)))

    def calibrated_z(self, confidence: float) -> float:
        """The z at which `upper_bounds` achieves the coverage `confidence`.

        The normal quantile alone is too small, because the fitted shape is biased low. The 5 in
        the correction was tuned by simulation, and docs/error-rates.md tries it on other settings.
        """
        return float(special.ndtri(confidence)) + 5 / math.sqrt(self._count)

    def shape_interval(self, confidence: float) -> tuple[float, float]:
        """The two-sided profile likelihood interval of the shape."""
        allowance = float(special.ndtri((1 + confidence) / 2)) ** 2 / 2
        theta, total = self._sums(np.linspace(*self._plausible(allowance), 8 * _GRID))
        best = _clamped(total / self._count, theta)

        def margin(factor: Floats) -> Floats:
            scale = _clamped(best * np.exp(factor), theta)
            return self._log_likelihood(theta, total, scale) - self._best + allowance

        zero = np.zeros_like(theta)
        factors = np.array([_edge(margin, zero, zero + far) for far in (-9, 9)])
        shapes = (theta * _clamped(best * np.exp(factors), theta))[:, margin(zero) >= -1e-9]
        return float(shapes.min(initial=self.shape)), float(shapes.max(initial=self.shape))

    def _highest_log_chance(
        self, grid: Floats, excess: Floats, inspections: int, allowance: float
    ) -> Floats:
        """For each θ in `grid`, the highest log chance of exceeding `excess`, within `allowance`.

        By a Lagrange multiplier, the optimum is the fit to the data plus a weighted flaw of that
        size.
        """
        k, n = self._count, inspections
        theta, total = self._sums(grid)
        transformed = _log_transform(theta, excess)
        finite = np.where(np.isfinite(transformed), transformed, 0)

        def parameters(log_weight: Floats) -> tuple[Floats, Floats]:
            weight = np.exp(log_weight)
            return (k + weight) / (n + weight), _clamped((total + weight * finite) / k, theta)

        def margin(log_weight: Floats) -> Floats:
            rate, scale = parameters(log_weight)
            binomial = k * np.log(rate * n / k) + special.xlog1py(n - k, -rate)
            binomial -= special.xlog1py(n - k, -k / n)
            sizes = self._log_likelihood(theta, total, scale) - self._best
            return np.asarray(binomial + sizes + allowance)

        lightest = np.full_like(grid, -40.0)
        rate, scale = parameters(_edge(margin, lightest, lightest + 60))
        chances = np.log(rate) - transformed / scale
        return np.asarray(np.where(margin(lightest) >= -1e-6, chances, -np.inf))

    def _plausible(self, allowance: float) -> tuple[float, float]:
        """The lowest and highest θ whose best fit is within `allowance` of the best of all."""

        def margin(place: Floats) -> Floats:
            return self._profile(place) - self._best + allowance

        grid = np.linspace(*_WIDEST, 2 * _GRID)
        inside = np.append(grid[margin(grid) >= 0], self._peak)
        ends, step = np.array([inside.min(), inside.max()]), grid[1] - grid[0]
        low, high = _edge(margin, ends, np.clip(ends + np.array([-step, step]), *_WIDEST))
        return float(low), float(high)

    def _sums(self, places: Floats) -> tuple[Floats, Floats]:
        distinct, index = np.unique(places, return_inverse=True)
        thetas = np.expm1(distinct) / self._values[-1]
        totals = np.array([(_log_transform(t, self._values) * self._weights).sum() for t in thetas])
        return thetas[index].reshape(places.shape), totals[index].reshape(places.shape)

    def _profile(self, places: Floats) -> Floats:
        theta, total = self._sums(places)
        return self._log_likelihood(theta, total, _clamped(total / self._count, theta))

    def _log_likelihood(self, theta: Floats, total: Floats, scale: Floats) -> Floats:
        return np.asarray(-self._count * np.log(scale) - total * (theta + 1 / scale))


def _binned(excesses: Floats) -> tuple[Floats, Floats]:
    """Distinct values and their weights. In a large sample, values within 0.5% are averaged.

    That moves the fit by about a millionth. The largest values, which matter most, stay exact.
    """
    values, repeats = np.unique(excesses, return_counts=True)
    if len(values) <= _MAX_EXACT:
        return values, repeats.astype(float)
    cells = np.floor(np.log(values) / 0.005)
    cells[-_MAX_EXACT // 4 :] = cells[-1] + 1 + np.arange(_MAX_EXACT // 4)
    _, cell = np.unique(cells, return_inverse=True)
    weights = np.bincount(cell, repeats).astype(float)
    return np.bincount(cell, values * repeats) / weights, weights


def _clamped(scale: Floats, theta: Floats) -> Floats:
    """The nearest scale at which the shape is −1 or more."""
    return np.asarray(scale / np.maximum(1, -theta * scale))


def _argmax(function: Callable[[Floats], Floats], low: float, high: float) -> float:
    best = math.nan
    for points in [4 * _GRID] + [_GRID] * _ZOOMS:
        grid = np.linspace(low, high, points)
        at = int(np.argmax(function(grid)))
        low, best, high = grid[max(at - 1, 0)], grid[at], grid[min(at + 1, points - 1)]
    return float(best)


def _edge(margin: Callable[[Floats], Floats], inside: Floats, outside: Floats) -> Floats:
    """The last points from `inside` towards `outside` at which `margin` is not negative."""
    return narrow(lambda point: margin(point) >= 0, inside, outside, _HALVINGS)[0]
