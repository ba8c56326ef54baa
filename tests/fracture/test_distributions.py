"""Distributions, outer draws and fits, against scipy.stats and simulation."""

import tomllib

import numpy as np
import pytest
from scipy import stats

from ndescope.flows import fit_distribution
from ndescope.risk.fracture.inputs.variables import value_at
from ndescope.risk.fracture.sampling.outer_loop import plan_for
from ndescope.schemas import InputError
from ndescope.schemas.fracture.quantities import Distribution
from support.fracture_cases import LOGIT_POD, case_of, changed, lognormal, normal

SCORES = np.array([-5.0, -2.0, -0.3, 0.1, 1.0, 3.0, 5.0])


@pytest.mark.parametrize(
    ("name", "parameters", "oracle"),
    [
        ("normal", {"mean": 3, "sd": 2}, stats.norm(3, 2)),
        (
            "truncated_normal",
            {"mean": 3, "sd": 2, "lower": 1, "upper": 9},
            stats.truncnorm(-1, 3, 3, 2),
        ),
        ("truncated_normal", {"mean": 0, "sd": 1, "lower": 12}, stats.truncnorm(12, np.inf)),
        ("lognormal", {"median": 2, "shape": 0.5}, stats.lognorm(0.5, scale=2)),
        ("weibull", {"scale": 2, "shape": 3}, stats.weibull_min(3, scale=2)),
        ("pareto", {"minimum": 2, "shape": 1.3}, stats.pareto(1.3, scale=2)),
        ("uniform", {"lower": 2, "upper": 5}, stats.uniform(2, 3)),
        ("poisson", {"mean": 700}, stats.poisson(700)),
        ("bernoulli", {"mean": 0.2}, stats.bernoulli(0.2)),
        ("exceedance", {"sizes": [1, 10], "exceedance": [5, 0.05]}, stats.pareto(2)),
    ],
)
def test_quantiles_match_scipy_to_1e_7(name, parameters, oracle):
    ours = value_at(Distribution(distribution=name, **parameters), SCORES)
    assert ours == pytest.approx(oracle.isf(stats.norm.sf(SCORES)), rel=1e-7)


def test_an_exceedance_curve_that_ends_at_zero_is_straight_to_its_end():
    curve = Distribution(distribution="exceedance", sizes=[1, 2, 4], exceedance=[1, 0.5, 0])
    assert value_at(curve, stats.norm.isf([0.5, 0.25, 1e-12])) == pytest.approx([2, 3, 4])


def test_impossible_outer_draws_are_cut_from_the_distribution_and_reported():
    size = {"distribution": "pareto", "minimum": normal(1e-4, 1e-4), "shape": 2.0}
    plan = plan_for(case_of(changed(case={"epistemic": 500}, flaws={"size": size})))
    truncated = stats.truncnorm(-1, np.inf, 1e-4, 1e-4)
    assert stats.kstest(plan.draws["flaws.size.minimum"], truncated.cdf).statistic < 0.005
    assert plan.cut["flaws.size.minimum"] == pytest.approx(stats.norm.cdf(-1), abs=1e-3)


def test_pod_parameters_are_drawn_in_the_outer_loop_with_their_correlation():
    pod = LOGIT_POD | {"intercept": normal(26, 2), "slope": normal(4, 0.3), "correlation": 0.95}
    tables = changed(case={"epistemic": 500}, inspection={"pod": pod, "on_find": "scrap"})
    curves = [each.inspection.pod for each in plan_for(case_of(tables)).realizations]
    draws = np.array([(each.intercept, each.slope) for each in curves]).T
    assert np.corrcoef(draws)[0, 1] == pytest.approx(0.95, abs=0.01)
    assert draws.std(axis=1) == pytest.approx([2, 0.3], rel=0.05)


@pytest.mark.parametrize(
    ("name", "truth", "tail"),
    [
        ("normal", stats.norm(60, 4), 0.01),
        ("lognormal", stats.lognorm(0.4, scale=1e-11), 0.99),
        ("weibull", stats.weibull_min(8, scale=60), 0.01),
        ("pareto", stats.pareto(1.5, scale=1e-4), 0.99),
    ],
)
def test_a_fits_90_percent_band_covers_the_true_tail_quantile_at_least_82_times_in_100(
    name, truth, tail
):
    """82 is 2.7 binomial standard errors below 90."""
    rng, covered = np.random.default_rng(2), 0
    for _ in range(100):
        band = np.array(fit_distribution(truth.rvs(30, rng), distribution=name).band)
        share, low, _, high = band[np.abs(band[:, 0] - tail).argmin()]
        covered += low <= truth.ppf(share) <= high
    assert 82 <= covered <= 99


def test_the_best_family_is_chosen_and_its_text_is_a_valid_quantity():
    values = stats.lognorm(0.8, scale=1e-11).rvs(300, np.random.default_rng(0))
    fit = fit_distribution(values)
    assert fit.distribution == "lognormal"
    assert fit.parameters["median"] == pytest.approx(stats.gmean(values), rel=1e-9, abs=0)
    plan = plan_for(case_of(changed(material=tomllib.loads(f"C = {fit.toml}"))))
    assert set(plan.draws) == {"material.C.median", "material.C.shape"}


@pytest.mark.parametrize("values", [[], [1, 2], [3, 3, 3], [1, 2, float("nan")], [1, 2, -3]])
def test_values_that_cannot_be_fitted_are_refused(values):
    with pytest.raises(InputError):
        fit_distribution(values, distribution="weibull")


def test_a_lognormal_keeps_its_median_when_nothing_is_drawn():
    nested = Distribution(**lognormal(lognormal(2.0, 0.1), 0.4))
    assert value_at(nested, 0.0) == 2.0
