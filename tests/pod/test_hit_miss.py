"""Oracles: closed forms, and brute force over likelihoods written with scipy.stats."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats

from ndescope.risk.pod import HitMissOptions, hit_miss
from ndescope.risk.pod.curve_study import model
from ndescope.schemas import InputError

LAWS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
}
SIZES = np.linspace(1, 9, 60)
CALLS = np.random.default_rng(3).uniform(size=60) < special.expit(1.2 * (SIZES - 4))


@pytest.fixture(autouse=True)
def few_drawn_points(monkeypatch):
    """Each point of the drawn bound is a search, and no test here looks at them."""
    monkeypatch.setattr(model, "_BOUND_PODS", (0.05, 0.99))


def fit(sizes, calls, flaws=None, **options):
    return hit_miss(sizes, calls, flaws=flaws, options=HitMissOptions(**options)).inspectors[0]


def log_likelihood(pods, calls):
    return np.log(np.where(calls, pods, 1 - pods) + 1e-300).sum(axis=-1)


@pytest.mark.parametrize("link", LAWS)
def test_two_sizes_are_fitted_exactly(link):
    # With two sizes the model is saturated: each predictor is the link of the share found.
    law, shares = LAWS[link], np.array([0.2, 0.95])
    calls = np.concatenate([np.arange(40) < 40 * share for share in shares])
    curve = fit(np.repeat([1.0, 3.0], 40), calls, link=link).curve
    design = np.array([[1, 1], [1, 3]])
    variances = shares * (1 - shares) / 40 / law.pdf(law.ppf(shares)) ** 2
    assert design @ [curve.intercept, curve.slope] == approx(law.ppf(shares), abs=1e-6)
    assert design @ curve.covariance @ design.T == approx(np.diag(variances), abs=1e-6)


@pytest.mark.parametrize("link", LAWS)
def test_each_bound_meets_its_definition(link):
    law, x = LAWS[link], np.log(SIZES)
    found = fit(SIZES, CALLS, link=link, log_size=True)
    line = np.array([found.curve.intercept, found.curve.slope])
    at = np.array([1, np.log(found.a90_95)])
    assert law.cdf(at @ line - 1.644854 * np.sqrt(at @ found.curve.covariance @ at)) == approx(0.9)
    peak = log_likelihood(law.cdf(line[0] + line[1] * x), CALLS)
    for bound, chi_square in (("profile", 2.706), ("mil-hdbk-1823a", 3.841)):
        offsets = x - np.log(found.a90_95_by_bound[bound])
        pods = law.cdf(law.ppf(0.9) + np.outer(np.linspace(0.2, 8, 4000), offsets))
        assert 2 * (peak - log_likelihood(pods, CALLS).max()) == approx(chi_square, abs=2e-3)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_matter(factor):
    expected = {name: size * factor for name, size in fit(SIZES, CALLS).a90_95_by_bound.items()}
    assert fit(SIZES * factor, CALLS).a90_95_by_bound == approx(expected, rel=1e-6, abs=0)


def test_copies_of_each_call_add_no_confidence():
    copies = np.arange(60).repeat(1 + np.arange(60) % 3)
    repeated = fit(SIZES[copies], CALLS[copies], copies)
    assert repeated.a90_95_by_bound == approx(fit(SIZES, CALLS).a90_95_by_bound)
    assert (repeated.flaws, repeated.inspections) == (60, 120)


def test_firth_adds_a_half_to_each_cell_of_a_two_by_two_table():
    # Firth (1993): so it is for the saturated logistic model.
    found = fit(np.repeat([1.0, 2.0], 10), np.repeat([0, 1], 10), firth=True)
    assert found.curve.pod([1, 2]) == approx([0.5 / 11, 10.5 / 11], abs=1e-6)
    assert "do not overlap" in " ".join(found.warnings)


def test_firth_bound_is_the_penalized_profile():
    calls = SIZES > 4
    design = np.vander(SIZES, 2, increasing=True)

    def penalized(intercept, slope):
        pods = special.expit(intercept + slope * SIZES)
        information = design.T * (pods * (1 - pods)) @ design
        return log_likelihood(pods, calls) + np.linalg.slogdet(information)[1] / 2

    found = fit(SIZES, calls, firth=True, bound="profile")
    held = max(penalized(np.log(9) - b * found.a90_95, b) for b in np.linspace(0.5, 15, 1500))
    assert 2 * (penalized(found.curve.intercept, found.curve.slope) - held) == approx(
        2.706, abs=2e-3
    )


def test_floor_and_ceiling_are_recovered():
    # The counts are those that the curve expects, to the nearest of 400 at each size.
    sizes = np.arange(1.0, 13)
    pods = 0.1 + 0.86 * special.expit(1.5 * (sizes - 6))
    calls = np.concatenate([np.arange(400) < round(400 * pod) for pod in pods])
    curve = fit(sizes.repeat(400), calls, floor=True, ceiling=True).curve
    assert (curve.floor, curve.ceiling) == approx((0.1, 0.96), abs=0.002)
    assert (curve.intercept, curve.slope) == approx((-9, 1.5), rel=0.01)


def test_ceiling_bound_against_a_separate_search():
    sizes = np.linspace(1, 20, 200)
    calls = np.random.default_rng(1).uniform(size=200) < 0.98 * special.expit(sizes - 5)
    found = fit(sizes, calls, ceiling=True, bound="profile")

    def negated(free):
        slope, ceiling = free
        predictor = special.logit(0.9 / ceiling) + slope * (sizes - found.a90_95)
        return -log_likelihood(ceiling * special.expit(predictor), calls)

    held = optimize.differential_evolution(negated, [(0.1, 5), (0.9001, 1)], tol=1e-7, rng=0)
    deviance = 2 * (log_likelihood(found.curve.pod(sizes), calls) + held.fun)
    assert found.curve.ceiling < 1
    assert deviance == approx(2.706, abs=2e-3)


def test_missed_large_flaws_are_noticed_and_withhold_the_bound():
    sizes = np.linspace(1, 30, 150)
    calls = np.random.default_rng(0).uniform(size=150) < special.expit(sizes - 6)
    calls[[70, 85, 100, 115, 125, 135, 145]] = False
    assert "--ceiling" in " ".join(fit(sizes, calls).warnings)
    levelled = fit(sizes, calls, ceiling=True)
    assert levelled.curve.ceiling_lower < 0.9 < levelled.curve.ceiling
    assert levelled.a90_95 is None
    assert "never reaches 90%" in levelled.reason


@pytest.mark.parametrize(
    ("sizes", "calls", "words"),
    [
        (SIZES, np.ones(60), "All calls are hits"),
        (SIZES, np.zeros(60), "All calls are misses"),
        (SIZES, SIZES > 4, "--firth"),
        ([1, 2, 3, 3, 4, 5], [0, 0, 0, 1, 1, 1], "separated"),
        (SIZES, SIZES < 4, "does not rise"),
        (SIZES, ~CALLS, "does not rise"),
        ([1, 1, 2, 2], [0, 1, 0, 1], "does not rise"),
        ([2, 2, 2], [0, 1, 1], "one size"),
        (np.repeat([1, 2], 400), np.arange(800) % 400 < np.repeat([8, 20], 400), "far outside"),
    ],
)
@pytest.mark.parametrize("bound", ["nasa", "profile"])
def test_a_size_that_does_not_exist_is_none_with_the_reason(sizes, calls, words, bound):
    found = fit(sizes, calls, bound=bound)
    assert (found.a90, found.a90_95) == (None, None)
    assert words in found.reason


def test_a_doubtful_slope_gives_no_bound():
    found = fit([1, 2, 3, 4, 5, 6], [0, 1, 0, 1, 1, 1])
    assert found.a90 is not None
    assert found.a90_95 is None
    assert "with confidence" in found.reason


def test_extrapolation_is_warned_of():
    assert "outside the tested sizes" in " ".join(fit(SIZES[:32], CALLS[:32]).warnings)


@pytest.mark.parametrize(
    ("sizes", "calls", "flaws", "words"),
    [
        ([1, -2], [0, 1], None, "-2 is not a size"),
        ([1, 2], [0, 2], None, "the call 2"),
        ([1, 2], [0], None, "each of 2 sizes"),
        ([0, 0], [0, 1], None, "no reading of a flaw"),
        ([1, 2], ["hit", "miss"], None, "not numbers"),
        ([1, 2], [0, 1], ["a", "a"], "sizes 1 and 2"),
    ],
)
def test_bad_arrays(sizes, calls, flaws, words):
    with pytest.raises(InputError, match=words):
        hit_miss(sizes, calls, flaws=flaws)
