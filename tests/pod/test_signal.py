"""Oracles: least squares, and a censored likelihood written with scipy.stats."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from ndescope.risk.pod import SignalOptions, signal_response
from ndescope.schemas import InputError

SIZES = np.linspace(1, 9, 50)
SCATTER = np.random.default_rng(2).normal(size=50)
SIGNALS = 10 + 4 * SIZES + 3 * SCATTER


def analyse(sizes=SIZES, signals=SIGNALS, flaws=None, **options):
    options = SignalOptions(**{"threshold": 25, **options})
    return signal_response(sizes, signals, flaws=flaws, options=options)


def fit(*arguments, **options):
    return analyse(*arguments, **options).inspectors[0]


def with_noise(blanks, **options):
    return fit(np.append(SIZES, np.zeros(len(blanks))), np.append(SIGNALS, blanks), **options)


@pytest.mark.parametrize("log_size", [False, True])
@pytest.mark.parametrize("log_signal", [False, True])
def test_uncensored_fit_is_least_squares(log_size, log_signal):
    x = np.log(SIZES) if log_size else SIZES
    y, level = (np.log(SIGNALS), np.log(25)) if log_signal else (SIGNALS, 25)
    line = stats.linregress(x, y)
    sigma = np.std(y - line.intercept - line.slope * x)
    x90 = (level - line.intercept + stats.norm.ppf(0.9) * sigma) / line.slope
    leverage = 1 / 50 + (x90 - x.mean()) ** 2 / (50 * x.var())
    error = sigma / line.slope * np.sqrt(leverage + stats.norm.ppf(0.9) ** 2 / 100)
    k = stats.nct.ppf(0.95, 47, stats.norm.ppf(0.9) * np.sqrt(48)) / np.sqrt(48)
    expected = [x90, x90 + 1.644854 * error, (level - line.intercept + k * sigma) / line.slope]
    found = fit(log_size=log_size, log_signal=log_signal)
    sizes = [found.a90, found.a90_95_by_bound["mil-hdbk-1823a"], found.a90_95]
    assert sizes == approx(np.exp(expected) if log_size else expected, rel=1e-6)
    # The curve's own covariance must give the same standard error of a90.
    at = np.array([1, x90])
    assert np.sqrt(at @ found.curve.covariance @ at) / found.curve.slope == approx(error, rel=1e-6)


def test_tolerance_bound_is_the_exact_regression_limit():
    size, line = fit(bound="tolerance").a90_95, stats.linregress(SIZES, SIGNALS)
    s = np.std(SIGNALS - line.intercept - line.slope * SIZES, ddof=2)
    root = np.sqrt(1 / 50 + (size - SIZES.mean()) ** 2 / (50 * SIZES.var()))
    t = (line.intercept + line.slope * size - 25) / (s * root)
    assert stats.nct.cdf(t, 48, stats.norm.ppf(0.9) / root) == approx(0.95, abs=1e-6)


def test_censoring_on_both_sides():
    def negated(free):
        law = stats.norm(free[0] + free[1] * SIZES, free[2])
        tails = [law.logcdf(20), law.logsf(40)]
        return -np.select([SIGNALS <= 20, SIGNALS >= 40], tails, law.logpdf(SIGNALS)).sum()

    best = optimize.minimize(negated, [10, 4, 3], method="Nelder-Mead", tol=1e-8)
    found = fit(left=20, right=40).regression
    assert (found.intercept, found.slope, found.sigma) == approx(best.x, rel=1e-5)


def test_copies_of_each_signal_add_no_confidence():
    repeated = fit(np.tile(SIZES, 3), np.tile(SIGNALS, 3), [*range(50)] * 3)
    assert repeated.a90_95_by_bound == approx(fit().a90_95_by_bound)


def test_curvature_test_is_the_f_test():
    straight, bent = (np.polyfit(SIZES, SIGNALS, degree, full=True)[1][0] for degree in (1, 2))
    expected = stats.f.sf((straight - bent) / (bent / 47), 1, 47)
    assert fit().regression.diagnostics.linearity_p == approx(expected, rel=1e-6)
    assert fit().warnings == ()


@pytest.mark.parametrize(
    ("signals", "options", "words"),
    [
        (SIZES**2 + SCATTER, {}, "line is bent"),
        (10 + 4 * SIZES + SCATTER * SIZES**2 / 8, {}, "scatter changes"),
        (SIGNALS + 30 * (np.arange(50) == 25), {}, "not normal"),
        (np.minimum(SIGNALS, 38), {}, "--right 38"),
        (SIGNALS, {"left": 28}, "among the censored"),
        (SIGNALS, {"threshold": 42}, "--bound tolerance"),
    ],
)
def test_warnings(signals, options, words):
    assert words in " ".join(fit(SIZES, signals, **options).warnings)


def test_the_true_axes_are_ranked_first():
    result = analyse(SIZES, 5 * SIZES**1.5 * np.exp(0.15 * SCATTER))
    assert result.models[0].model == "log signal against log size"
    assert "fits much better" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("signals", "options", "words"),
    [
        (-SIGNALS, {}, "does not rise"),
        (np.full(50, 7.0), {}, "same"),
        (10 + 4 * SIZES, {}, "exactly on a line"),
        (SIGNALS, {"left": 1000}, "uncensored"),
        (SIGNALS, {"threshold": 500}, "far outside"),
        (SIGNALS, {"threshold": 0}, "above 90% at every size"),
    ],
)
def test_a_size_that_does_not_exist_is_none_with_the_reason(signals, options, words):
    found = fit(SIZES, signals, **options)
    assert (found.a90, found.a90_95) == (None, None)
    assert words in found.reason


def test_log_of_a_negative_signal():
    with pytest.raises(InputError, match="no logarithm"):
        fit(SIZES, SIGNALS - 20, log_signal=True)


def test_false_call_probability_inverts_the_tolerance_bound():
    noise = stats.norm(15, 4).ppf((np.arange(40) + 0.5) / 40)
    found = with_noise(noise, noise="normal").false_calls
    t = (25 - noise.mean()) / noise.std(ddof=1) * np.sqrt(40)
    for probability, confidence in ((found.probability, 0.5), (found.probability_95, 0.95)):
        assert stats.nct.cdf(t, 39, stats.norm.isf(probability) * np.sqrt(40)) == approx(confidence)


@pytest.mark.parametrize(
    ("noise", "calls"),
    [([5.0] * 40, 0), ([0, *np.linspace(1, 5, 39)], 0), ([30, 30, *np.linspace(4, 5, 38)], 2)],
    ids=["uniform", "zero under a log", "a heavier tail than the fit"],
)
def test_noise_that_defies_the_fit_is_counted(noise, calls):
    found = with_noise(noise).false_calls
    assert (found.method, found.calls, found.meets_guidance) == ("binomial", calls, False)
    assert stats.binom.cdf(calls, 40, found.probability) == approx(0.5)


def test_a_higher_threshold_trades_false_calls_for_size():
    found = with_noise(np.linspace(12, 22, 40))
    sizes = [choice.a90_95 for choice in found.thresholds]
    chances = [choice.false_call_probability for choice in found.thresholds]
    assert sizes == sorted(sizes)
    assert chances == sorted(chances, reverse=True)
    last = found.thresholds[-1]
    assert last.a90_95 == approx(fit(threshold=last.threshold).a90_95)


def test_an_a50_far_below_the_flaws_is_given_with_a_warning_beside_a_sound_a90():
    sizes = np.repeat(np.arange(10.0, 30.0), 2)
    signals = 10 * sizes + np.tile([-80, 80], 20)  # Exactly 10 x size, with a scatter of 80.
    result = analyse(sizes, signals, threshold=20)
    (inspector,) = result.inspectors
    assert (inspector.a50, inspector.a90) == approx((2, 2 + 8 * stats.norm.ppf(0.9)), rel=1e-6)
    assert inspector.reason is None
    assert any(each.startswith("a50 (2) is outside") for each in result.warnings)
