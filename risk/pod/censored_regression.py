"""Maximum likelihood regression with normal scatter and censoring on either side."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Floats
from .binary_fit import NOT_CONVERGED, NoFitError
from .links import log_normal_density


@dataclass(frozen=True)
class CensoredData:
    """`side` is −1 where the true value is at most `y`, +1 where it is at least `y`, else 0."""

    design: Floats
    y: Floats
    side: Floats
    weights: Floats


@dataclass(frozen=True)
class CensoredFit:
    """`covariance`, of (coefficients..., sigma), inverts the observed information."""

    coefficients: Floats
    sigma: float
    covariance: Floats
    log_likelihood: float


def fit_censored(data: CensoredData) -> CensoredFit:
    """Newton's method on (coefficients / sigma, 1 / sigma), in which the likelihood is concave."""
    point = np.append(np.zeros(data.design.shape[1]), 1.0)
    height, score, information = _expand(data, point)
    for _ in range(200):
        step = np.linalg.lstsq(information, score)[0]
        if step @ score < 1e-14:
            break
        while point[-1] + step[-1] <= 0 or _expand(data, point + step)[0] < height - 1e-9:
            step /= 2
        point = point + step
        if point[-1] > 1e6:
            raise NoFitError(
                "The signals lie exactly on a line, so their scatter is unknown. "
                "Check that the column holds measured signals."
            )
        height, score, information = _expand(data, point)
    else:
        raise NoFitError(NOT_CONVERGED)
    sigma = 1 / point[-1]
    change = sigma * np.eye(len(point))
    change[:, -1] = -(sigma**2) * np.append(point[:-1], 1.0)
    covariance = change @ np.linalg.pinv(information, rcond=0) @ change.T
    return CensoredFit(point[:-1] * sigma, float(sigma), covariance, height)


def _expand(data: CensoredData, point: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood, its gradient and its negated Hessian."""
    columns = np.column_stack([-data.design, data.y])
    z, exact = columns @ point, data.side == 0
    log_tail = special.log_ndtr(-data.side * z)
    hazard = np.exp(log_normal_density(z) - log_tail)
    terms = np.where(exact, log_normal_density(z) + np.log(point[-1]), log_tail)
    slope = np.where(exact, -z, -data.side * hazard)
    bend = np.where(exact, 1.0, hazard * (hazard - data.side * z))
    score = columns.T @ (data.weights * slope)
    information = columns.T * (data.weights * bend) @ columns
    measured = data.weights[exact].sum()
    score[-1] += measured / point[-1]
    information[-1, -1] += measured / point[-1] ** 2
    return float(data.weights @ terms), score, information
