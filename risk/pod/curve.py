"""Defines a fitted POD curve, its link functions, and the standardized axis used to fit it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...schemas.pod.choices import Link
from ..arrays import Floats

# The standard normal's one-sided 95% point.
Z_95 = float(special.ndtri(0.95))


@dataclass(frozen=True)
class Curve:
    """POD as a function of flaw size, in the units of the data.

    POD(a) = floor + (ceiling − floor) × F(intercept + slope × x).

    Attributes
    ----------
    link : {"logit", "probit", "cloglog", "loglog"}
        The function that F inverts.
    log_size : bool
        Whether x is the natural logarithm of the size a, or the size itself.
    intercept, slope, covariance
        The linear predictor's coefficients, and their 2 × 2 covariance.
    floor, ceiling : float
        The POD of the smallest and of the largest flaws.
    ceiling_lower : float or None
        The one-sided 95% profile likelihood bound of a ceiling that was estimated.

    Examples
    --------
    The logit of 90% is ln 9, so this curve reaches it at (4 + ln 9) / 2.

    >>> from ndescope.risk.pod import Curve
    >>> curve = Curve("logit", False, intercept=-4, slope=2, covariance=((0, 0), (0, 0)))
    >>> float(curve.pod(2)), round(curve.size_at(0.9), 4)
    (0.5, 3.0986)
    """

    link: Link
    log_size: bool
    intercept: float
    slope: float
    covariance: tuple[tuple[float, float], tuple[float, float]]
    floor: float = 0.0
    ceiling: float = 1.0
    ceiling_lower: float | None = None

    def pod(self, sizes: ArrayLike) -> Floats:
        """The estimated probability of detection at each size."""
        with np.errstate(divide="ignore"):
            predictor = self.intercept + self.slope * transformed(sizes, self.log_size)
        rise = np.exp(LINKS[self.link].log_hit(predictor))
        return self.floor + (self.ceiling - self.floor) * rise

    def size_at(self, pod: float) -> float | None:
        """The size where the curve crosses `pod`, if it does so at a positive size."""
        if not self.floor < pod < self.ceiling:
            return None
        predictor = LINKS[self.link].quantile((pod - self.floor) / (self.ceiling - self.floor))
        x = (predictor - self.intercept) / self.slope
        size = float(np.exp(min(x, 700.0))) if self.log_size else x
        return size if size > 0 else None


@dataclass(frozen=True)
class Axis:
    """A standardized axis: position = (value, or its natural logarithm, − centre) / spread."""

    log: bool
    centre: float
    spread: float

    @classmethod
    def spanning(cls, values: Floats, log: bool) -> Self:
        scaled = transformed(values, log)
        return cls(log, float(scaled.mean()), float(scaled.std()) or 1.0)

    def position(self, values: ArrayLike) -> Floats:
        return (transformed(values, self.log) - self.centre) / self.spread

    def value(self, position: float) -> float:
        scaled = self.centre + self.spread * position
        return float(np.exp(min(scaled, 700.0))) if self.log else float(scaled)

    def curve(self, link: Link, line: Floats, covariance: Floats) -> Curve:
        """Convert an (intercept, slope) and covariance on this axis to a `Curve` in size units."""
        change = np.array([[1, -self.centre / self.spread], [0, 1 / self.spread]])
        intercept, slope = (change @ line).tolist()
        (first, both), (_, second) = (change @ covariance @ change.T).tolist()
        return Curve(link, self.log, intercept, slope, ((first, both), (both, second)))


def transformed(values: ArrayLike, log: bool) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    return np.log(array) if log else array


def scale_name(log: bool) -> str:
    return "log" if log else "linear"


def evenly_spaced(low: float, high: float, count: int, log: bool) -> Floats:
    return np.asarray((np.geomspace if log else np.linspace)(low, high, count), dtype=np.float64)


def points_on(curve: Curve, low: float, high: float) -> tuple[tuple[float, float], ...]:
    """(size, POD) pairs that draw the curve between two sizes."""
    sizes = evenly_spaced(low, high, 80, curve.log_size)
    return tuple(zip(sizes.tolist(), curve.pod(sizes).tolist(), strict=True))


@dataclass(frozen=True)
class LinkFunctions:
    """A link's functions of the linear predictor, as logarithms to keep precision in both tails."""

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
