"""Tests of what the signal model assumes: a straight line, and even, normal scatter."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special, stats

from ....schemas.findings import Finding
from ...arrays import Floats
from ..curve_study.model import NoFitError
from ..curve_study.results import Diagnostics
from ..readings import Readings
from .regression import SignalFit, fit_censored

_TESTS = ("linearity_p", "constant_scatter_p", "normality_p")
# Ten inspectors make thirty tests, so the usual 5% would warn in most sound studies.
_WARN_BELOW = 0.01
_FEWEST_FLAWS = 8
_MOST_FOR_SHAPIRO = 5000


def diagnose(fit: SignalFit, flaws: Readings) -> Diagnostics:
    residuals = _quantile_residuals(fit)
    scores = special.ndtri((stats.rankdata(residuals, "ordinal") - 0.375) / (len(residuals) + 0.25))
    # Repeats are not independent, so the tests of scatter take one reading of each flaw.
    first = flaws.first_rows
    testable = len(first) >= _FEWEST_FLAWS
    suits_shapiro = testable and len(first) <= _MOST_FOR_SHAPIRO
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
    z = (data.y - data.design @ fit.fit.coefficients) / fit.fit.sigma
    draws = np.empty(len(z))
    draws[np.lexsort((z, data.design[:, 1]))] = np.random.default_rng(0).uniform(size=len(z))
    tail = special.ndtri_exp(special.log_ndtr(-data.side * z) + np.log(draws))
    return np.asarray(np.where(data.side == 0, z, -data.side * tail))


def _curvature_p(fit: SignalFit) -> float | None:
    """The likelihood ratio of a quadratic term, put as the F test that it equals uncensored."""
    x = fit.data.design[:, 1]
    if len(np.unique(x[fit.data.side == 0])) < 3:
        return None
    try:
        bent = fit_censored(replace(fit.data, design=np.vander(x, 3, increasing=True)))
    except NoFitError:
        return 0.0
    gain = max(bent.log_likelihood - fit.fit.log_likelihood, 0.0)
    freedom = fit.flaws - 3
    return float(special.fdtrc(1, freedom, freedom * np.expm1(2 * gain / fit.flaws)))


def _breusch_pagan_p(residuals: Floats, x: Floats) -> float:
    """Koenker's studentized form: n R² of the squared residuals on size."""
    return float(special.chdtrc(1, len(x) * np.corrcoef(residuals**2, x)[0, 1] ** 2))
