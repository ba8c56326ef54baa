"""Fits the two-parameter hit/miss POD curve by binary regression, and computes its bounds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import optimize, special

from ....schemas.pod.choices import Link
from ....schemas.pod.options import HitMissOptions
from ...arrays import Floats
from ..curve import LINKS, Z_95, Axis, Curve, LinkFunctions
from ..curve_study.model import NoFitError, SecondaryFit
from ..readings import Readings

# The handbook's 3.841 is a two-sided 95%, and so a one-sided 97.5%.
CHI_SQUARE = {"profile": Z_95**2, "mil-hdbk-1823a": float(special.ndtri(0.975)) ** 2}


@dataclass(frozen=True)
class BinaryModel:
    """The binomial likelihood of one inspector's hits and misses.

    `hits` and `misses` are the weights of the calls at each distinct position `x` on `axis`.
    `firth` adds the Jeffreys penalty, half the log determinant of the information. A `predictor`
    holds the linear predictor at each position, with one row for each candidate curve.
    """

    axis: Axis
    x: Floats
    hits: Floats
    misses: Floats
    link_name: Link
    firth: bool

    @classmethod
    def of(cls, calls: Readings, options: HitMissOptions) -> Self:
        axis = Axis.spanning(calls.sizes, options.log_size)
        x, group = np.unique(axis.position(calls.sizes), return_inverse=True)
        sides = (calls.weights * calls.values, calls.weights * (1 - calls.values))
        hits, misses = (np.asarray(np.bincount(group, side), np.float64) for side in sides)
        return cls(axis, x, hits, misses, options.link, options.firth)

    @property
    def link(self) -> LinkFunctions:
        return LINKS[self.link_name]

    def log_likelihood(self, predictor: Floats) -> Floats:
        total = self.link.log_hit(predictor) @ self.hits
        total += self.link.log_miss(predictor) @ self.misses
        return np.asarray(total + self._penalty(predictor) if self.firth else total)

    def at(self, line: Floats) -> float:
        """The log-likelihood of an (intercept, slope)."""
        return float(self.log_likelihood(line[0] + line[1] * self.x))

    def information(self, line: Floats) -> Floats:
        """Fisher's expected information, which is what R's glm inverts."""
        design = np.vander(self.x, 2, increasing=True)
        return np.asarray(design.T * np.exp(self._log_working_weights(design @ line)) @ design)

    @cached_property
    def flat_log_likelihood(self) -> float:
        """The highest log-likelihood of a POD that does not change with size."""
        best = optimize.minimize_scalar(
            lambda level: -self.at(np.array([level, 0.0])), bounds=(-15, 15), method="bounded"
        )
        return -float(best.fun)

    def profile_bound(
        self, profile: Callable[[float], float], estimate: float, peak: float, critical: float
    ) -> float | None:
        """The first size above the position `estimate` at which the deviance reaches `critical`.

        `profile` is the best log-likelihood at a position, and `peak` that at the estimate. None
        if there is no such size, or if the data allow a POD that does not rise.
        """

        def excess(x: float) -> float:
            # The square root of the deviance is nearly straight, so the search is short.
            deviance = 0.0 if x == estimate else max(2 * (peak - profile(x)), 0.0)
            return math.sqrt(deviance) - math.sqrt(critical)

        if 2 * (peak - self.flat_log_likelihood) <= critical:
            return None
        for inside, outside in pairwise([estimate, *estimate + 0.25 * 2.0 ** np.arange(14)]):
            if excess(outside) > 0:
                return self.axis.value(optimize.brentq(excess, inside, outside, xtol=1e-6))
        return None

    def fit(self) -> Floats:
        """The best (intercept, slope). Without `firth`, hits and misses must overlap."""
        return self._fit_penalized() if self.firth else self._fit_by_scoring()

    def _fit_by_scoring(self) -> Floats:
        line = np.zeros(2)
        for _ in range(500):
            score = self._score(line)
            step = np.linalg.lstsq(self.information(line), score)[0]
            if abs(step @ score) < 1e-13:
                return line
            # A full step can overshoot, or zigzag when one miss lies far out: use a line search.
            candidates = line + np.outer(0.5 ** np.arange(30), step)
            likelihoods = self.log_likelihood(candidates[:, :1] + candidates[:, 1:] * self.x)
            if likelihoods.max() <= self.at(line) and abs(step @ score) < 1e-8:
                return line
            line = candidates[likelihoods.argmax()]
        raise NoFitError("pod.not_converged")

    def _fit_penalized(self) -> Floats:
        def negated(line: Floats, /) -> float:
            return -self.at(line)

        # The penalized likelihood can have a shallow peak and a steep one.
        middle = float(np.quantile(self.x, 1 - self.hits.sum() / (self.hits + self.misses).sum()))
        starts = [np.array([-slope * middle, slope]) for slope in (0.5, 4.0, 30.0)]
        searches = [
            optimize.minimize(negated, x, method="Nelder-Mead", tol=1e-7, options={"maxiter": 2000})
            for x in starts
        ]
        best = min(searches, key=lambda search: search.fun)
        if not best.success:
            raise NoFitError("pod.not_converged")
        return np.asarray(best.x)

    def _score(self, line: Floats) -> Floats:
        predictor = line[0] + line[1] * self.x
        density = self.link.log_density(predictor)
        scores = self.hits * np.exp(density - self.link.log_hit(predictor))
        scores -= self.misses * np.exp(density - self.link.log_miss(predictor))
        return np.array([scores.sum(), scores @ self.x])

    def _log_working_weights(self, predictor: Floats) -> Floats:
        link = self.link
        each = 2 * link.log_density(predictor) - link.log_hit(predictor) - link.log_miss(predictor)
        return np.asarray(each + np.log(self.hits + self.misses))

    def _penalty(self, predictor: Floats) -> Floats:
        """Firth's penalty. The determinant is (sum of weights)² × the weighted variance of x."""
        log_weights = self._log_working_weights(predictor)
        log_total = np.logaddexp.reduce(log_weights, axis=-1, keepdims=True)
        shares = np.exp(log_weights - log_total)
        centred = self.x - (shares @ self.x)[..., None]
        variance = (shares * centred**2).sum(axis=-1)
        return np.asarray(log_total[..., 0] + special.xlogy(0.5, variance + 1e-300))


@dataclass(frozen=True)
class LineFit:
    """One inspector's two-parameter curve. `line` is its (intercept, slope) over positions."""

    model: BinaryModel
    line: Floats

    @cached_property
    def covariance(self) -> Floats:
        return np.asarray(np.linalg.inv(self.model.information(self.line)), np.float64)

    @cached_property
    def curve(self) -> Curve:
        return self.model.axis.curve(self.model.link_name, self.line, self.covariance)

    @cached_property
    def log_likelihood(self) -> float:
        return replace(self.model, firth=False).at(self.line)

    def upper_size(self, pod: float, bound: str) -> float | None:
        """The upper bound on the size at `pod`. None if the data allow a POD that does not rise."""
        target = self.model.link.quantile(pod)
        if bound == "nasa":
            return _wald_bound(self.model.axis, self.line, self.covariance, target)
        estimate = float((target - self.line[0]) / self.line[1])
        profile, peak = partial(self._best_through, target), self.model.at(self.line)
        return self.model.profile_bound(profile, estimate, peak, CHI_SQUARE[bound])

    def with_secondary(self, flaws: Readings, positions: Floats) -> SecondaryFit:
        link, axis = self.model.link, self.model.axis
        design = np.column_stack([np.ones(len(positions)), axis.position(flaws.sizes), positions])
        terms, covariance, peak = _fit_several_terms(design, flaws, link, np.append(self.line, 0))

        def size_at(position: float) -> float | None:
            change, target = np.array([[1, 0, position], [0, 1, 0]]), link.quantile(0.9)
            size = _wald_bound(axis, change @ terms, change @ covariance @ change.T, target)
            return size if terms[1] > 0 else None

        return 2 * (peak - self.log_likelihood), size_at

    def _best_through(self, target: float, position: float) -> float:
        """The log-likelihood of the best rising line through (position, target). Zooming in on a
        grid of slopes needs no concavity, which Firth's penalty lacks."""
        offsets = self.model.x - position
        centre, reach = math.log(self.line[1]), 12.0
        for count in (49, 17, 17, 17, 17):
            log_slopes = np.linspace(centre - reach, centre + reach, count)
            likelihoods = self.model.log_likelihood(target + np.outer(np.exp(log_slopes), offsets))
            centre, reach = log_slopes[likelihoods.argmax()], 2 * reach / (count - 1)
        return float(likelihoods.max())


def _wald_bound(axis: Axis, line: Floats, covariance: Floats, target: float) -> float | None:
    """The size at the larger root of (b0 + b1 x − target)² = z² var(b0 + b1 x)."""
    gap, slope = line[0] - target, line[1]
    variance = Z_95**2 * covariance
    a, b, c = slope**2 - variance[1, 1], gap * slope - variance[0, 1], gap**2 - variance[0, 0]
    return axis.value((-b + math.sqrt(max(b * b - a * c, 0.0))) / a) if a > 0 else None


def _fit_several_terms(
    design: Floats, flaws: Readings, link: LinkFunctions, terms: Floats
) -> tuple[Floats, Floats, float]:
    """Fisher's scoring from `terms`: the coefficients, their covariance and the log-likelihood."""
    hits, misses = flaws.weights * flaws.values, flaws.weights * (1 - flaws.values)

    def likelihoods(candidates: Floats) -> Floats:
        predictor = candidates @ design.T
        return np.asarray(link.log_hit(predictor) @ hits + link.log_miss(predictor) @ misses)

    for _ in range(100):
        predictor = design @ terms
        density = link.log_density(predictor)
        up, down = (np.exp(density - side(predictor)) for side in (link.log_hit, link.log_miss))
        information = design.T * (flaws.weights * up * down) @ design
        score = design.T @ (hits * up - misses * down)
        step = np.linalg.lstsq(information, score)[0]
        if abs(terms).max() > 200 or np.linalg.cond(information) > 1e8:
            break
        if abs(step).max() < 1e-6:
            return terms, np.asarray(np.linalg.inv(information)), float(likelihoods(terms))
        candidates = terms + np.outer(0.5 ** np.arange(20), step)
        terms = candidates[likelihoods(candidates).argmax()]
    raise NoFitError("pod.secondary_separates")
