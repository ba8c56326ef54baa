"""One inspector's line of signal against size, and the sizes that follow from a threshold."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from ...schemas.pod_choices import SignalBound
from ...schemas.pod_options import SignalOptions
from ..arrays import Floats
from .binary_fit import NoFitError
from .censored_regression import CensoredData, CensoredFit, fit_censored
from .curve import Curve
from .links import Z_95
from .readings import Readings
from .size_axis import Axis, transformed
from .tolerance import tolerance_factor

_FEWEST_MEASURED = 4


@dataclass(frozen=True)
class SignalFit:
    """`fit` is over positions on the two standardized axes. `terms` coefficients were fitted."""

    size_axis: Axis
    signal_axis: Axis
    data: CensoredData
    fit: CensoredFit
    flaws: int
    terms: int = 2

    @cached_property
    def in_own_units(self) -> tuple[Floats, Floats]:
        """(intercept, slope, sigma) and their covariance."""
        x, y = self.size_axis, self.signal_axis
        change = y.spread * np.array(
            [[1, -x.centre / x.spread, 0], [0, 1 / x.spread, 0], [0, 0, 1]]
        )
        estimates = change @ np.append(self.fit.coefficients, self.fit.sigma)
        return estimates + np.array([y.centre, 0, 0]), change @ self.fit.covariance @ change.T

    @property
    def log_likelihood(self) -> float:
        """Of the signals as they were read, so that linear and log axes can be compared."""
        axis, measured = self.signal_axis, self.data.side == 0
        stretch = np.full(measured.sum(), math.log(axis.spread))
        if axis.log:
            stretch += axis.centre + axis.spread * self.data.y[measured]
        return self.fit.log_likelihood - float(self.data.weights[measured] @ stretch)

    def tolerance_factor(self, pod: float) -> float:
        """The guidebook's k: that of a sample of n − 2."""
        return tolerance_factor(self.flaws - 2, pod, 0.95)

    def median_signal(self, size: float) -> float:
        intercept, slope = self.fit.coefficients
        return self.signal_axis.value(intercept + slope * float(self.size_axis.position(size)))

    def curve(self, threshold: float) -> Curve:
        """POD = Φ((line − threshold) / sigma), with its covariance by the delta method."""
        level, sigma = float(self.signal_axis.position(threshold)), self.fit.sigma
        line = (self.fit.coefficients - np.array([level, 0])) / sigma
        change = np.column_stack([np.eye(2), -line]) / sigma
        covariance = change @ self.fit.covariance @ change.T
        return Curve._from_positions("probit", self.size_axis, line, covariance)

    def upper_size(self, threshold: float, pod: float, bound: SignalBound) -> float | None:
        """None when the slope is in doubt: two of the formulas would still give a number."""
        (intercept, slope), sigma = self.fit.coefficients, self.fit.sigma
        covariance = self.fit.covariance
        if slope <= special.stdtrit(self.flaws - self.terms, 0.95) * math.sqrt(covariance[1, 1]):
            return None
        gap = float(self.signal_axis.position(threshold)) - intercept
        if bound == "nasa":
            return self.size_axis.value((gap + self.tolerance_factor(pod) * sigma) / slope)
        z = float(special.ndtri(pod))
        estimate = (gap + z * sigma) / slope
        if bound == "tolerance":
            position = self._tolerance_position(gap + intercept, z, estimate)
            return None if position is None else self.size_axis.value(position)
        gradient = np.array([-1, -estimate, z]) / slope
        return self.size_axis.value(estimate + Z_95 * math.sqrt(gradient @ covariance @ gradient))

    def _tolerance_position(self, level: float, z: float, estimate: float) -> float | None:
        """Where the lower tolerance limit of the signal rises through `level`."""
        for step in 4.0 ** np.arange(6):
            if self._lower_tolerance_limit(estimate + step, z) > level:
                return float(
                    optimize.brentq(
                        lambda x: self._lower_tolerance_limit(x, z) - level,
                        estimate,
                        estimate + step,
                        xtol=1e-8,
                    )
                )
        return None

    def _lower_tolerance_limit(self, position: float, z: float) -> float:
        """The 95% lower bound on (mean signal − z sigma), by the noncentral t.

        It is exact without censoring. With censoring, the degrees of freedom follow from the
        variance of sigma, and the part of the mean that moves with sigma is counted as sigma.
        """
        at, sigma, covariance = np.array([1, position]), self.fit.sigma, self.fit.covariance
        shared = at @ covariance[:2, 2] / covariance[2, 2]
        leverage = (at @ covariance[:2, :2] @ at - shared**2 * covariance[2, 2]) / sigma**2
        freedom = max(sigma**2 / (2 * covariance[2, 2]) - self.terms, 1)
        root = math.sqrt(leverage)
        k = root * special.nctdtrit(freedom, (z - shared) / root, 0.95)
        unbiased = sigma * math.sqrt(1 + self.terms / freedom)
        return float(at @ self.fit.coefficients - shared * sigma - k * unbiased)


def censor(signals: Floats, options: SignalOptions) -> Floats:
    """The signals, with those beyond a censoring level moved onto it."""
    return np.clip(signals, options.left, options.right)


def fit_signals(flaws: Readings, options: SignalOptions) -> SignalFit:
    """Raises `NoFitError` unless the signals determine a rising line."""
    signals = censor(flaws.values, options)
    side = np.asarray(signals == options.right, np.float64) - (signals == options.left)
    measured = flaws.where(side == 0)
    if measured.site_count < _FEWEST_MEASURED or np.ptp(measured.sizes) == 0:
        raise NoFitError(
            f"A line needs uncensored signals from {_FEWEST_MEASURED} or more flaws, of more than "
            f"one size; there are {measured.site_count}. Check --left and --right, or add flaws."
        )
    if np.ptp(transformed(signals, options.log_signal)) == 0:
        raise NoFitError("Every signal is the same. Check that the column is the right one.")
    x, y = Axis.spanning(flaws.sizes, options.log_size), Axis.spanning(signals, options.log_signal)
    design = np.vander(x.position(flaws.sizes), 2, increasing=True)
    data = CensoredData(design, y.position(signals), side, flaws.weights)
    fit = fit_censored(data)
    if fit.coefficients[1] <= 1e-9:
        raise NoFitError(
            "The signal does not rise with size, so neither does POD. Check the columns; if flaws "
            "lower this signal, negate the signals and the threshold."
        )
    return SignalFit(x, y, data, fit, flaws.site_count)
