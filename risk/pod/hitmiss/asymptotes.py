"""Fits a hit/miss POD curve with a lower or upper asymptote, or both (NASA/TM-20220013822, 5.1).

These are called the floor and the ceiling. The likelihood can have several local maxima, so each
optimization uses several starting points.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy import optimize

from ...arrays import Floats
from ..curve import Curve
from ..curve_study.model import NoFitError, SecondaryFit
from ..readings import Readings
from .binary_regression import CHI_SQUARE, BinaryModel

Limits = tuple[float, float]

_LOG_SLOPES: Limits = (-8.0, 7.0)
_HIGHEST_FLOOR, _LOWEST_CEILING = 0.49, 0.5
_TINY = 1e-12


@dataclass(frozen=True)
class AsymptoteModel:
    """The likelihood in (middle, log slope, floor, ceiling). The predictor is 0 at the middle."""

    base: BinaryModel
    floors: Limits
    ceilings: Limits

    def log_likelihood(self, parameters: Iterable[float]) -> tuple[float, Floats]:
        """The value and its gradient."""
        middle, log_slope, floor, ceiling = parameters
        base, link, slope = self.base, self.base.link, math.exp(log_slope)
        predictor, span = slope * (base.x - middle), ceiling - floor
        rise, rest = np.exp(link.log_hit(predictor)), np.exp(link.log_miss(predictor))
        hit, miss = floor + span * rise + _TINY, 1 - ceiling + span * rest + _TINY
        scores = base.hits / hit - base.misses / miss
        by_predictor = scores * span * np.exp(link.log_density(predictor))
        by_line = -slope * by_predictor.sum(), by_predictor @ predictor
        gradient = np.array([*by_line, scores @ rest, scores @ rise])
        return float(np.log(hit) @ base.hits + np.log(miss) @ base.misses), gradient

    def fit(self) -> "AsymptoteFit":
        x = self.base.x
        starts = [
            (middle, log_slope, 0.03, ceiling)
            for middle in np.quantile(x, [0.1, 0.3, 0.5, 0.75])
            for log_slope, ceiling in ((0.5, 0.99), (2.3, 0.9))
        ]
        limits = [(x[0] - 50, x[-1] + 50), _LOG_SLOPES, self.floors, self.ceilings]
        parameters, peak = _maximize(self.log_likelihood, starts, limits)
        return AsymptoteFit(self, peak, *parameters.tolist())


def fit_asymptotes(base: BinaryModel, *, floor: bool, ceiling: bool) -> "AsymptoteFit":
    floors = (0.0, _HIGHEST_FLOOR if floor else 0.0)
    return AsymptoteModel(base, floors, (_LOWEST_CEILING if ceiling else 1.0, 1.0)).fit()


@dataclass(frozen=True)
class AsymptoteFit:
    """One inspector's curve with asymptotes: the parameters at the likelihood's highest peak."""

    model: AsymptoteModel
    log_likelihood: float
    middle: float
    log_slope: float
    floor: float
    ceiling: float
    _lowest_ceilings: dict[str, float] = field(default_factory=dict, init=False)

    @property
    def line(self) -> Floats:
        slope = math.exp(self.log_slope)
        return np.array([-slope * self.middle, slope])

    @property
    def is_a_step(self) -> bool:
        """Whether a far steeper curve fits as well, so that the slope is arbitrary."""
        middle, steep = self.middle, max(self.log_slope + 2, 6.0)
        start = (middle, steep, self.floor, self.ceiling)
        limits = [(middle - 1, middle + 1), (steep, steep), self.model.floors, self.model.ceilings]
        _, peak = _maximize(self.model.log_likelihood, [start], limits)
        return peak > self.log_likelihood - 1e-4

    @cached_property
    def curve(self) -> Curve:
        """The fitted curve. Its covariance allows for each asymptote that is not at its limit."""
        base, link = self.model.base, self.model.base.link
        predictor = self.line[0] + self.line[1] * base.x
        rise, span = np.exp(link.log_hit(predictor)), self.ceiling - self.floor
        steepness = span * np.exp(link.log_density(predictor))
        free = [True, True, self.floor > 0, self.ceiling < 1]
        gradient = np.array([steepness, steepness * base.x, 1 - rise, rise])[free]
        pod = self.floor + span * rise
        weights = (base.hits + base.misses) / (pod * (1 - pod) + _TINY)
        covariance = np.linalg.pinv(gradient * weights @ gradient.T)[:2, :2]
        curve = base.axis.curve(base.link_name, self.line, covariance)
        lower = self._lowest_ceiling("profile") if self.model.ceilings[0] < 1 else None
        return replace(curve, floor=self.floor, ceiling=self.ceiling, ceiling_lower=lower)

    def upper_size(self, pod: float, bound: str) -> float | None:
        """The upper bound on the size at `pod`. None if the curve may never reach `pod`."""
        if not self.floor < pod < self._lowest_ceiling(bound):
            return None
        base, profile = self.model.base, partial(self._best_through, pod)
        target = base.link.quantile((pod - self.floor) / (self.ceiling - self.floor))
        estimate = float((target - self.line[0]) / self.line[1])
        return base.profile_bound(profile, estimate, self.log_likelihood, CHI_SQUARE[bound])

    def with_secondary(self, flaws: Readings, positions: Floats) -> SecondaryFit:
        raise NoFitError("pod_input.secondary_with_special_fit")

    def _lowest_ceiling(self, bound: str) -> float:
        """The ceiling's lower confidence bound. The search is slow, so its result is kept."""

        def excess(ceiling: float) -> float:
            held = replace(self.model, ceilings=(ceiling, ceiling)).fit()
            return 2 * (self.log_likelihood - held.log_likelihood) - CHI_SQUARE[bound]

        if self.model.ceilings[0] == 1:
            return 1.0
        if bound not in self._lowest_ceilings:
            lowest = 0.0
            if excess(_LOWEST_CEILING) > 0:
                lowest = optimize.brentq(excess, _LOWEST_CEILING, self.ceiling, xtol=1e-5)
            self._lowest_ceilings[bound] = lowest
        return self._lowest_ceilings[bound]

    def _best_through(self, pod: float, position: float) -> float:
        """The log-likelihood of the best curve that passes through (position, pod)."""

        def log_likelihood(free: Floats) -> tuple[float, Floats]:
            log_slope, floor, log_headroom = free
            link, slope = self.model.base.link, math.exp(log_slope)
            headroom = (1 - pod) * math.exp(log_headroom)
            span = pod + headroom - floor
            target = link.quantile((pod - floor) / span)
            parameters = (position - target / slope, log_slope, floor, pod + headroom)
            value, gradient = self.model.log_likelihood(parameters)
            # The constraint moves the middle with each free parameter.
            shift = 1 / (slope * span**2 * math.exp(link.log_density(np.asarray(target))))
            moves = np.array([target / slope, headroom * shift, (pod - floor) * shift])
            return value, (gradient[1:] + gradient[0] * moves) * np.array([1, 1, headroom])

        floors = (0.0, min(self.model.floors[1], pod - 1e-6))
        headrooms = (0.0 if self.model.ceilings[0] == 1 else -15.0, 0.0)
        slopes = (self.log_slope, min(self.log_slope - 1, 0.5))
        starts = list(product(slopes, [self.floor], [-0.1, -2.0]))
        return _maximize(log_likelihood, starts, [_LOG_SLOPES, floors, headrooms])[1]


def _maximize(
    function: Callable[[Floats], tuple[float, Floats]],
    starts: Sequence[Sequence[float]],
    limits: Sequence[Limits],
) -> tuple[Floats, float]:
    def negated(parameters: Floats, /) -> tuple[float, Floats]:
        value, gradient = function(parameters)
        return -value, -gradient

    low, high = np.array(limits).T
    searches = [
        optimize.minimize(negated, start, method="SLSQP", jac=True, bounds=limits, tol=1e-10)
        for start in np.unique(np.clip(starts, low, high), axis=0)
    ]
    best = min(searches, key=lambda search: search.fun)
    # The search stops a rounding error short of a limit.
    found = np.where(high - best.x < 1e-9, high, np.where(best.x - low < 1e-9, low, best.x))
    return found, -float(best.fun)
