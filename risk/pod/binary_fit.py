"""Likelihood and fit of the two-parameter hit/miss model, over standardized sizes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize, special

from ..arrays import Floats
from .links import LinkFunctions


class NoFitError(Exception):
    """The data do not determine a curve. The message says why, and what to do."""


NOT_CONVERGED = "The fit did not converge. Check the data for wrong values, or try another model."


@dataclass(frozen=True)
class Trials:
    """The weight of the hits and of the misses at each distinct position."""

    x: Floats
    hits: Floats
    misses: Floats

    @classmethod
    def tally(cls, positions: Floats, calls: Floats, weights: Floats) -> Self:
        x, group = np.unique(positions, return_inverse=True)
        hits, misses = (np.bincount(group, weights * side) for side in (calls, 1 - calls))
        return cls(x, np.asarray(hits, np.float64), np.asarray(misses, np.float64))


@dataclass(frozen=True)
class BinaryModel:
    """`firth` adds the Jeffreys penalty, half the log determinant of the information.

    `predictor` holds the linear predictor at each position, with one row for each candidate curve.
    """

    trials: Trials
    link: LinkFunctions
    firth: bool = False

    def log_likelihood(self, predictor: Floats) -> Floats:
        total = self.link.log_hit(predictor) @ self.trials.hits
        total = total + self.link.log_miss(predictor) @ self.trials.misses
        return np.asarray(total + self._penalty(predictor) if self.firth else total)

    def at(self, line: Floats) -> float:
        """The log-likelihood of an (intercept, slope)."""
        return float(self.log_likelihood(line[0] + line[1] * self.trials.x))

    def information(self, line: Floats) -> Floats:
        """Fisher's expected information, which is what R's glm inverts."""
        design = np.vander(self.trials.x, 2, increasing=True)
        return np.asarray(design.T * self._working_weights(design @ line) @ design)

    def flat_log_likelihood(self) -> float:
        """The best that a POD which ignores size can do."""
        best = optimize.minimize_scalar(
            lambda level: -self.at(np.array([level, 0.0])), bounds=(-15, 15), method="bounded"
        )
        return -float(best.fun)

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
            # A full step can overshoot, or zigzag when one miss lies far out: take the best part.
            candidates = line + np.outer(0.5 ** np.arange(30), step)
            heights = self.log_likelihood(candidates[:, :1] + candidates[:, 1:] * self.trials.x)
            if heights.max() <= self.at(line) and abs(step @ score) < 1e-8:
                return line
            line = candidates[heights.argmax()]
        raise NoFitError(NOT_CONVERGED)

    def _fit_penalized(self) -> Floats:
        def depth(line: Floats, /) -> float:
            return -self.at(line)

        # The penalized likelihood can have a shallow peak and a steep one.
        middle = float(np.quantile(self.trials.x, 1 - self._hit_share()))
        searches = [
            optimize.minimize(
                depth,
                np.array([-slope * middle, slope]),
                method="Nelder-Mead",
                tol=1e-7,
                options={"maxiter": 2000},
            )
            for slope in (0.5, 4.0, 30.0)
        ]
        best = min(searches, key=lambda search: search.fun)
        if not best.success:
            raise NoFitError(NOT_CONVERGED)
        return np.asarray(best.x)

    def _hit_share(self) -> float:
        return float(self.trials.hits.sum() / (self.trials.hits + self.trials.misses).sum())

    def _score(self, line: Floats) -> Floats:
        predictor = line[0] + line[1] * self.trials.x
        density = self.link.log_density(predictor)
        pull = self.trials.hits * np.exp(density - self.link.log_hit(predictor))
        pull -= self.trials.misses * np.exp(density - self.link.log_miss(predictor))
        return np.array([pull.sum(), pull @ self.trials.x])

    def _log_working_weights(self, predictor: Floats) -> Floats:
        link = self.link
        each = 2 * link.log_density(predictor) - link.log_hit(predictor) - link.log_miss(predictor)
        return np.asarray(each + np.log(self.trials.hits + self.trials.misses))

    def _working_weights(self, predictor: Floats) -> Floats:
        return np.exp(self._log_working_weights(predictor))

    def _penalty(self, predictor: Floats) -> Floats:
        """The determinant is (sum of weights)² × the weighted variance of x."""
        log_weights = self._log_working_weights(predictor)
        log_total = np.logaddexp.reduce(log_weights, axis=-1, keepdims=True)
        shares = np.exp(log_weights - log_total)
        centred = self.trials.x - (shares @ self.trials.x)[..., None]
        variance = (shares * centred**2).sum(axis=-1)
        return np.asarray(log_total[..., 0] + special.xlogy(0.5, variance + 1e-300))
