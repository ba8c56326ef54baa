"""The four link functions, in logarithms so that neither tail loses its digits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...schemas.pod_choices import Link
from ..arrays import Floats

# The standard normal's one-sided 95% point.
Z_95 = float(special.ndtri(0.95))


@dataclass(frozen=True)
class LinkFunctions:
    """Functions of the linear predictor, and the predictor that gives a probability."""

    log_hit: Callable[[Floats], Floats]
    log_miss: Callable[[Floats], Floats]
    log_density: Callable[[Floats], Floats]
    quantile: Callable[[float], float]


def log_normal_density(z: Floats) -> Floats:
    return np.asarray(-0.5 * z**2 - 0.5 * np.log(2 * np.pi))


def _capped_exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, 200.0))


def _log_cloglog(eta: Floats) -> Floats:
    return np.where(eta < -35, eta, np.log(-np.expm1(-_capped_exp(np.maximum(eta, -35.0)))))


LINKS: dict[Link, LinkFunctions] = {
    "logit": LinkFunctions(
        special.log_expit,
        lambda eta: special.log_expit(-eta),
        lambda eta: special.log_expit(eta) + special.log_expit(-eta),
        lambda p: float(special.logit(p)),
    ),
    "probit": LinkFunctions(
        special.log_ndtr,
        lambda eta: special.log_ndtr(-eta),
        log_normal_density,
        lambda p: float(special.ndtri(p)),
    ),
    "cloglog": LinkFunctions(
        _log_cloglog,
        lambda eta: -_capped_exp(eta),
        lambda eta: eta - _capped_exp(eta),
        lambda p: float(np.log(-np.log1p(-p))),
    ),
    "loglog": LinkFunctions(
        lambda eta: -_capped_exp(-eta),
        lambda eta: _log_cloglog(-eta),
        lambda eta: -eta - _capped_exp(-eta),
        lambda p: float(-np.log(-np.log(p))),
    ),
}
