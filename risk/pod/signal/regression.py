"""Fits a censored normal regression of signal on flaw size, with bounds and residual tests."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special, stats

from ....schemas.findings import Finding
from ...arrays import Floats
from ..curve import Z_95, Axis, Curve, log_normal_density
from ..curve_study.model import NoFitError, SecondaryFit
from ..curve_study.results import Diagnostics, Regression
from ..curve_study.study_size import tolerance_factor
from ..readings import Readings

_TESTS = ("linearity_p", "constant_scatter_p", "normality_p")
# Ten inspectors make thirty tests, so the usual 5% would warn in most sound studies.
_WARN_BELOW = 0.01
_MIN_TO_TEST = 8
_MAX_FOR_SHAPIRO = 5000


@dataclass(frozen=True)
class CensoredData:
    """Regression data. `side` is −1 if `y` is left-censored, +1 if right-censored, else 0."""

    design: Floats
    y: Floats
    side: Floats
    weights: Floats


@dataclass(frozen=True)
class CensoredFit:
    """A fit. `covariance`, of (coefficients..., sigma), is the inverse observed information."""

    coefficients: Floats
    sigma: float
    covariance: Floats
    log_likelihood: float


def fit_censored(data: CensoredData) -> CensoredFit:
    """Newton's method on (coefficients / sigma, 1 / sigma), in which the likelihood is concave."""
    point = np.append(np.zeros(data.design.shape[1]), 1.0)
    value, score, information = _derivatives(data, point)
    for _ in range(200):
        step = np.linalg.lstsq(information, score)[0]
        if step @ score < 1e-14:
            break
        while point[-1] + step[-1] <= 0 or _derivatives(data, point + step)[0] < value - 1e-9:
            step /= 2
        point = point + step
        if point[-1] > 1e6:
            raise NoFitError("pod.no_scatter")
        value, score, information = _derivatives(data, point)
    else:
        raise NoFitError("pod.not_converged")
    sigma = 1 / point[-1]
    change = sigma * np.eye(len(point))
    change[:, -1] = -(sigma**2) * np.append(point[:-1], 1.0)
    covariance = change @ np.linalg.pinv(information, rcond=0) @ change.T
    return CensoredFit(point[:-1] * sigma, float(sigma), covariance, value)


def _derivatives(data: CensoredData, point: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood, its gradient and its negated Hessian."""
    columns = np.column_stack([-data.design, data.y])
    z, exact = columns @ point, data.side == 0
    log_tail = special.log_ndtr(-data.side * z)
    hazard = np.exp(log_normal_density(z) - log_tail)
    terms = np.where(exact, log_normal_density(z) + np.log(point[-1]), log_tail)
    slope = np.where(exact, -z, -data.side * hazard)
    curvature = np.where(exact, 1.0, hazard * (hazard - data.side * z))
    score = columns.T @ (data.weights * slope)
    information = columns.T * (data.weights * curvature) @ columns
    measured = data.weights[exact].sum()
    score[-1] += measured / point[-1]
    information[-1, -1] += measured / point[-1] ** 2
    return float(data.weights @ terms), score, information


@dataclass(frozen=True)
class SignalFit:
    """One inspector's `best` line, on standardized axes. `terms` counts its coefficients."""

    size_axis: Axis
    signal_axis: Axis
    data: CensoredData
    best: CensoredFit
    threshold: float
    flaws: int
    terms: int = 2

    def in_own_units(self, flaws: Readings) -> Regression:
        """Convert the fit to the data's units, and add its plotted line and its residuals."""
        x, y, (b0, b1) = self.size_axis, self.signal_axis, self.best.coefficients
        change = np.array([[1, -x.centre / x.spread, 0], [0, 1 / x.spread, 0], [0, 0, 1]])
        change *= y.spread
        intercept, slope, sigma = (change @ np.array([b0, b1, self.best.sigma])).tolist()
        covariance = tuple(map(tuple, (change @ self.best.covariance @ change.T).tolist()))
        line = tuple((a, y.value(b0 + b1 * float(x.position(a)))) for a in flaws.size_range)
        k, diagnostics = self._tolerance_factor(0.9), _diagnostics(self, flaws)
        return Regression(intercept + y.centre, slope, sigma, covariance, k, line, diagnostics)

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of the raw signals, so that linear and log axes can be compared."""
        axis, measured = self.signal_axis, self.data.side == 0
        log_jacobian = np.full(measured.sum(), math.log(axis.spread))
        if axis.log:
            log_jacobian += axis.centre + axis.spread * self.data.y[measured]
        return self.best.log_likelihood - float(self.data.weights[measured] @ log_jacobian)

    def _tolerance_factor(self, pod: float) -> float:
        """The guidebook's k: that of a sample of n − 2."""
        return tolerance_factor(self.flaws - 2, pod, 0.95)

    @cached_property
    def curve(self) -> Curve:
        """POD = Φ((line − threshold) / sigma), with its covariance by the delta method."""
        level, sigma = float(self.signal_axis.position(self.threshold)), self.best.sigma
        line = (self.best.coefficients - np.array([level, 0])) / sigma
        change = np.column_stack([np.eye(2), -line]) / sigma
        covariance = change @ self.best.covariance @ change.T
        return self.size_axis.curve("probit", line, covariance)

    def upper_size(self, pod: float, bound: str) -> float | None:
        """The upper bound on the size at `pod`.

        None if the slope may be zero, even though two of the formulas would still give a number.
        """
        (intercept, slope), sigma = self.best.coefficients, self.best.sigma
        covariance = self.best.covariance
        if slope <= special.stdtrit(self.flaws - self.terms, 0.95) * math.sqrt(covariance[1, 1]):
            return None
        gap = float(self.signal_axis.position(self.threshold)) - intercept
        if bound == "nasa":
            return self.size_axis.value((gap + self._tolerance_factor(pod) * sigma) / slope)
        z = float(special.ndtri(pod))
        estimate = (gap + z * sigma) / slope
        if bound == "tolerance":
            return self._tolerance_size(gap + intercept, z, estimate)
        gradient = np.array([-1, -estimate, z]) / slope
        return self.size_axis.value(estimate + Z_95 * math.sqrt(gradient @ covariance @ gradient))

    def with_secondary(self, flaws: Readings, positions: Floats) -> SecondaryFit:
        def centred_on(position: float) -> CensoredFit:
            design = np.column_stack([self.data.design, positions - position])
            return fit_censored(replace(self.data, design=design))

        def size_at(position: float) -> float | None:
            # With the parameter centred on this value, its term drops out of the line.
            fit, kept = centred_on(position), np.ix_([0, 1, 3], [0, 1, 3])
            line = replace(fit, coefficients=fit.coefficients[:2], covariance=fit.covariance[kept])
            return replace(self, best=line, terms=3).upper_size(0.9, "tolerance")

        return 2 * (centred_on(0).log_likelihood - self.best.log_likelihood), size_at

    def _tolerance_size(self, level: float, z: float, estimate: float) -> float | None:
        """Where the lower tolerance limit of the signal rises through `level`."""

        def excess(position: float) -> float:
            return self._lower_tolerance_limit(position, z) - level

        for end in estimate + 4.0 ** np.arange(6):
            if excess(end) > 0:
                return self.size_axis.value(optimize.brentq(excess, estimate, end, xtol=1e-8))
        return None

    def _lower_tolerance_limit(self, position: float, z: float) -> float:
        """The 95% lower bound on (mean signal − z sigma), by the noncentral t.

        It is exact without censoring. With censoring, the degrees of freedom follow from the
        variance of sigma, and the part of the mean that moves with sigma is counted as sigma.
        """
        at, sigma, covariance = np.array([1, position]), self.best.sigma, self.best.covariance
        shared = at @ covariance[:2, 2] / covariance[2, 2]
        leverage = (at @ covariance[:2, :2] @ at - shared**2 * covariance[2, 2]) / sigma**2
        freedom = max(sigma**2 / (2 * covariance[2, 2]) - self.terms, 1)
        root = math.sqrt(leverage)
        k = root * special.nctdtrit(freedom, (z - shared) / root, 0.95)
        unbiased = sigma * math.sqrt(1 + self.terms / freedom)
        return float(at @ self.best.coefficients - shared * sigma - k * unbiased)


def _diagnostics(fit: SignalFit, flaws: Readings) -> Diagnostics:
    """Tests of what the model assumes: a straight line, and even, normal scatter."""
    residuals = _quantile_residuals(fit)
    scores = special.ndtri((stats.rankdata(residuals, "ordinal") - 0.375) / (len(residuals) + 0.25))
    # Repeats are not independent, so the tests of scatter take one reading of each flaw.
    first = flaws.first_rows
    testable = len(first) >= _MIN_TO_TEST
    suits_shapiro = testable and len(first) <= _MAX_FOR_SHAPIRO
    sample, x = residuals[first], fit.data.design[first, 1]
    return Diagnostics(
        residuals=tuple(residuals.tolist()),
        normal_scores=tuple(scores.tolist()),
        censored=tuple((fit.data.side != 0).tolist()),
        linearity_p=_curvature_p(fit) if testable else None,
        constant_scatter_p=_breusch_pagan_p(sample, x) if testable else None,
        normality_p=float(stats.shapiro(sample).pvalue) if suits_shapiro else None,
    )


def diagnostic_warnings(found: Diagnostics) -> Iterator[Finding]:
    tests = {name: getattr(found, name) for name in _TESTS}
    failed = {name: p for name, p in tests.items() if p is not None and p < _WARN_BELOW}
    if failed:  # Rounded, so that like warnings merge.
        yield Finding.warning("pod.poor_fit", failed={n: float(f"{failed[n]:.1g}") for n in failed})


def _quantile_residuals(fit: SignalFit) -> Floats:
    """A censored reading gets a seeded draw from its tail, which keeps a true model's residuals
    normal. Draws are made in order of size, so that the order of the rows does not matter."""
    data = fit.data
    z = (data.y - data.design @ fit.best.coefficients) / fit.best.sigma
    draws = np.empty(len(z))
    draws[np.lexsort((z, data.design[:, 1]))] = np.random.default_rng(0).uniform(size=len(z))
    tail = special.ndtri_exp(special.log_ndtr(-data.side * z) + np.log(draws))
    return np.asarray(np.where(data.side == 0, z, -data.side * tail))


def _curvature_p(fit: SignalFit) -> float | None:
    """The p-value of a quadratic term: its likelihood ratio as an F test, exact if uncensored."""
    x = fit.data.design[:, 1]
    if len(np.unique(x[fit.data.side == 0])) < 3:
        return None
    try:
        bent = fit_censored(replace(fit.data, design=np.vander(x, 3, increasing=True)))
    except NoFitError:
        return 0.0
    gain = max(bent.log_likelihood - fit.best.log_likelihood, 0.0)
    freedom = fit.flaws - 3
    return float(special.fdtrc(1, freedom, freedom * np.expm1(2 * gain / fit.flaws)))


def _breusch_pagan_p(residuals: Floats, x: Floats) -> float:
    """Koenker's studentized form: n R² of the squared residuals on size."""
    return float(special.chdtrc(1, len(x) * np.corrcoef(residuals**2, x)[0, 1] ** 2))
