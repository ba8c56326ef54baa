"""Probabilities of failure against quadrature over a through crack's closed-form life."""

import math

import numpy as np
import pytest
from scipy import special, stats

from ndescope.risk.flight_risk import with_and_without_inspection
from ndescope.risk.fracture.analyses.life import critical_initial_size
from ndescope.schemas.fracture.case import Flaws, Pod
from support.fracture_cases import (
    LOGIT_POD,
    analyse,
    bernoulli,
    case_of,
    changed,
    lognormal,
    normal,
    poisson,
)

MISSIONS = np.arange(1, 5)
CRITICAL = (60 / 200) ** 2 / math.pi
GAIN = 50_000 * (200 * math.sqrt(math.pi)) ** 3 / 2
Z = np.linspace(-9, 9, 721)
WEIGHTS = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()
SIZES = np.geomspace(1e-8, 1e3, 40_001)


def critical(coefficient, missions=MISSIONS):
    return (CRITICAL**-0.5 + GAIN * np.multiply.outer(coefficient, missions)) ** -2


def logit_miss(size):
    return special.expit(-26 - 4 * np.log(size))


def missed_above(size, distribution, miss=logit_miss):
    cells = -np.diff(distribution.sf(SIZES)) * miss(np.sqrt(SIZES[1:] * SIZES[:-1]))
    return np.interp(size, SIZES[:-1], np.cumsum(cells[::-1])[::-1])


def test_a_one_in_a_billion_failure_is_resolved_to_5_percent_by_20_000_parts():
    result = analyse(
        changed(
            material={"C": lognormal(1e-11, 0.4)},
            flaws={"count": bernoulli(0.01), "size": lognormal(2e-5, 0.8)},
            inspection={"pod": LOGIT_POD, "on_find": "repair"},
        )
    )
    share = missed_above(critical(1e-11 * np.exp(0.4 * Z)), stats.lognorm(0.8, scale=2e-5))
    expected = 0.01 * WEIGHTS @ share
    assert expected[0] < 2e-9
    assert result.pof[0.5] == pytest.approx(expected, rel=0.05, abs=0)
    assert all(result.resolved[0.5])
    hazard = np.diff(expected, prepend=0) / (1 - np.append(0, expected[:-1]))
    assert result.per_flight_pof[0.5] == pytest.approx(hazard, rel=0.05, abs=0)


def test_a_rare_failure_from_the_material_alone_to_5_percent():
    result = analyse(changed(material={"C": lognormal(2e-12, 0.3)}))
    needed = (0.001**-0.5 - CRITICAL**-0.5) / GAIN / MISSIONS
    expected = stats.lognorm(0.3, scale=2e-12).sf(needed)
    assert expected[0] < 1e-15
    assert result.pof[0.5] == pytest.approx(expected, rel=0.05, abs=0)
    assert result.drivers[0].key == "material.C"


def test_two_separate_ways_to_fail_are_both_found_to_5_percent():
    """A brittle part, or a fast-growing one."""
    toughness = stats.weibull_min(6.0, scale=60.0)
    material = {"C": lognormal(1e-12, 0.45)}
    material["toughness"] = {"distribution": "weibull", "scale": 60.0, "shape": 6.0}
    left = np.maximum(0.001**-0.5 - GAIN * np.outer(1e-12 * np.exp(0.45 * Z), MISSIONS), 1e-9)
    expected = WEIGHTS @ toughness.cdf(200 * math.sqrt(math.pi) / left)
    assert analyse(changed(material=material)).pof[0.5] == pytest.approx(expected, rel=0.05)


def test_seven_thousand_flaws_share_their_parts_material_to_2_percent():
    size = {"distribution": "pareto", "minimum": 2e-6, "shape": 1.5}
    result = analyse(
        changed(
            material={"C": lognormal(1e-11, 0.4)},
            flaws={"count": poisson(7000.0), "size": size},
            inspection={"pod": LOGIT_POD, "on_find": "repair"},
        )
    )
    share = missed_above(critical(1e-11 * np.exp(0.4 * Z)), stats.pareto(1.5, scale=2e-6))
    assert result.pof[0.5] == pytest.approx(WEIGHTS @ -np.expm1(-7000 * share), rel=0.02)


def test_a_narrow_hot_spot_among_many_flaws_to_10_percent():
    location = {"stations": [0, 0.99, 0.99001, 1], "factors": [0.3, 0.3, 1, 1]}
    flaws = {"count": poisson(300.0), "size": lognormal(1e-4, 0.5)}
    result = analyse(changed(case={"aleatory": 200_000}, flaws=flaws, location=location))
    expected = -np.expm1(-3 * stats.lognorm(0.5, scale=1e-4).sf(critical(1e-11)))
    assert result.pof[0.5][1:] == pytest.approx(expected[1:], rel=0.1)
    assert [each for each in result.warnings if "yield_strength" not in each] == []
    assert "too few draws land there" in str(
        analyse(changed(flaws=flaws, location=location)).warnings
    )


@pytest.mark.parametrize(
    ("pod", "miss"),
    [
        (
            {"link": "probit", "intercept": -2.0, "slope": 1500.0},
            lambda a: stats.norm.sf(1500 * a - 2),
        ),
        (
            {"link": "cloglog", "intercept": -2.0, "slope": 900.0},
            lambda a: stats.gumbel_l.sf(np.minimum(900 * a - 2, 50)),
        ),
        (
            {"link": "loglog", "intercept": -1.0, "slope": 900.0},
            lambda a: stats.gumbel_r.sf(900 * a - 1),
        ),
        (
            {"sizes": [0.001, 0.003], "probabilities": [0.2, 0.9]},
            lambda a: np.where(a < 0.001, 1, np.maximum(0.8 - 350 * (a - 0.001), 0.1)),
        ),
    ],
)
def test_each_kind_of_pod_curve_with_scrap_to_2_percent(pod, miss):
    pod = pod | {"log_size": False} if "link" in pod else pod
    flaws = {"count": bernoulli(0.8), "size": lognormal(0.001, 0.8)}
    result = analyse(changed(flaws=flaws, inspection={"pod": pod, "on_find": "scrap"}))
    sizes = stats.lognorm(0.8, scale=0.001)
    passing = 0.2 + 0.8 * missed_above(0, sizes, miss)
    expected = 0.8 * missed_above(critical(1e-11), sizes, miss) / passing
    assert result.pof[0.5] == pytest.approx(expected, rel=0.02)
    assert result.share_rejected == pytest.approx(1 - passing, rel=0.005)


def test_finds_below_the_allowable_size_stay_in_the_part():
    inspection = {"pod": LOGIT_POD, "on_find": "repair", "allowable_size": 0.003}
    result = analyse(changed(flaws={"size": lognormal(0.001, 0.8)}, inspection=inspection))
    sizes = stats.lognorm(0.8, scale=0.001)
    expected = missed_above(critical(1e-11), sizes, lambda a: np.where(a > 0.003, logit_miss(a), 1))
    assert result.pof[0.5] == pytest.approx(expected, rel=0.02)


def test_confidence_levels_are_quantiles_of_the_outer_loop_to_3_percent():
    """POF rises with C, so its quantile is the POF at C's quantile."""
    result = analyse(
        changed(
            case={"aleatory": 2048, "epistemic": 100, "confidence": [0.5, 0.9]},
            material={"C": lognormal(1e-11, 0.1) | {"epistemic": True}},
            flaws={"size": lognormal(0.001, 0.8)},
        )
    )
    for level in (0.5, 0.9):
        coefficient = stats.lognorm(0.1, scale=1e-11).ppf(level)
        expected = stats.lognorm(0.8, scale=0.001).sf(critical(coefficient))
        assert result.pof[level] == pytest.approx(expected, rel=0.03)
    assert result.drivers[-1].key == "material.C"
    assert result.drivers[-1].effect > 0.95


def test_the_sampling_error_is_the_scatter_between_seeds_within_a_factor_of_1_5():
    tables = changed(material={"C": lognormal(1e-11, 0.4)}, flaws={"size": lognormal(5e-5, 0.8)})
    runs = [analyse(changed(tables, case={"seed": s, "aleatory": 2000})) for s in range(40)]
    scatter = np.std([run.pof[0.5] for run in runs], axis=0, ddof=1)
    stated = np.sqrt(np.mean([np.square(run.sampling_error[0.5]) for run in runs], axis=0))
    assert np.all(np.abs(np.log(stated / scatter)) < np.log(1.5))


def test_the_longest_interval_matches_quadrature():
    missions, coefficient, sizes = 12, 3e-12, stats.lognorm(0.5, scale=4e-4)
    inspection = {"pod": LOGIT_POD, "on_find": "repair", "before_service": False}

    def pof(interval):
        def miss(initial):
            times = np.arange(interval, missions, interval)
            left = initial[:, None] ** -0.5 - GAIN * coefficient * times
            alive = left > CRITICAL**-0.5
            return np.where(alive, logit_miss(np.maximum(left, 1) ** -2), 1).prod(axis=1)

        return missed_above(critical(coefficient, missions), sizes, miss)

    expected = np.array([pof(interval) for interval in range(1, 13)])
    result = analyse(
        changed(
            case={"missions": missions},
            material={"C": coefficient},
            flaws={"size": lognormal(4e-4, 0.5)},
            inspection=inspection | {"target_pof": 0.001},
        )
    )
    assert result.interval.longest == np.flatnonzero(expected > 0.001).min()
    assert result.interval.pof[2:] == pytest.approx(expected[2:], rel=0.1)
    assert result.pof[0.5][-1] == pytest.approx(expected[-1], rel=0.01)


def test_drivers_match_the_first_order_shares():
    """Life is nearly proportional to 1/(C sqrt(a)), so the shares go as 0.2² to 0.4²."""
    tables = changed(material={"C": lognormal(1e-11, 0.2)}, flaws={"size": lognormal(4e-5, 0.8)})
    shares = {driver.key: driver.share for driver in analyse(tables).drivers}
    assert shares == pytest.approx({"flaws.size": 0.8, "material.C": 0.2}, abs=0.04)


def test_flaws_deeper_than_the_wall_and_impossible_walls_fail_and_are_counted():
    loads = [{"alternating_tension": 1.0, "cycles": 1}]
    geometry = {"kind": "surface_plate", "thickness": normal(0.004, 0.002)}
    result = analyse(changed(geometry=geometry, loads=loads, material={"toughness": 1e6}))
    shares = {each.what: each.share_of_parts for each in result.out_of_range}
    assert result.pof[0.5][0] == pytest.approx(stats.norm.cdf(-1.5), rel=0.02)
    assert shares["an impossible value of geometry.thickness"] == pytest.approx(0.02275, rel=0.03)
    assert any("beyond the failure depth" in warning for warning in result.warnings)


def test_a_sample_that_sees_no_failure_says_so():
    size = {"distribution": "uniform", "lower": 1e-5, "upper": 1e-4}
    result = analyse(changed(flaws={"size": size}))
    assert result.resolved[0.5] == (False,) * 4
    assert "cannot resolve the POF at missions 1 to 4" in result.warnings[0]


def test_a_case_with_nothing_random_fails_with_certainty_in_one_mission():
    result = analyse(changed(case={"aleatory": 1000}))
    assert result.pof[0.5] == pytest.approx([0, 0, 1, 1])
    assert result.per_flight_pof[0.5] == pytest.approx([0, 0, 1, 1])
    assert [each for each in result.warnings if "yield_strength" not in each] == []


def test_substituted_flaws_and_pod_give_the_pof_with_and_without_inspection_to_2_percent():
    case, rates = case_of(changed()), [0.001, 0.004, 0.002]
    curves = [{"sizes": [1e-4, 1e-2], "exceedance": [r, r / 1000]} for r in rates]
    inputs = [(Flaws(size=x | {"distribution": "exceedance"}), Pod(**LOGIT_POD)) for x in curves]
    inspected, uninspected = with_and_without_inspection(case, inputs, lambda _: None)
    sizes, size = stats.pareto(1.5, scale=1e-4), critical(1e-11)[-1]
    for result, share in [(inspected, missed_above(size, sizes)), (uninspected, sizes.sf(size))]:
        assert result.realizations.last_pof == pytest.approx(np.multiply(rates, share), rel=0.02)
    unfactored = case_of(changed(deterministic={"life_factor": 1.0}))
    assert critical_initial_size(unfactored) == pytest.approx(size, rel=2e-4)


def test_more_missions_than_failing_draws_leave_the_per_flight_pof_unresolved():
    loads = [{"static_tension": 100.0, "alternating_tension": 100.0, "cycles": 50}]
    tables = changed(case={"missions": 4000, "aleatory": 1000}, loads=loads)
    result = analyse(changed(tables, flaws={"size": lognormal(0.001, 0.8)}))
    assert "per-flight POF of 0 is not resolved" in str(result.warnings)
