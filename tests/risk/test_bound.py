"""Oracles: NASA/TM-20250004074, closed forms, and the binomial law summed by SciPy."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from ndescope.risk import bound
from ndescope.risk.bounds import (
    MATRICES,
    anytime_upper_bound,
    at_least_one,
    likelihood,
    upper_bounds,
)
from ndescope.schemas import InputError


@pytest.mark.parametrize(
    ("x", "n", "upper", "nines"),
    [
        (6, 33_630, 3.52107e-4, 3.453),
        (6, 12_118, 9.77021e-4, 3.010),
        (20, 100_000, 2.90607e-4, 3.537),
        (1, 5_000, 9.48418e-4, 3.023),
        (0, 2_995_731, 1e-6, 6.000),
    ],
)
def test_case_study_figures(x, n, upper, nines):
    result = bound(x, n)
    assert result.upper_bound == pytest.approx(upper, rel=2e-6)
    assert result.nines == pytest.approx(nines, abs=5e-4)
    assert result.whole_nines == int(nines)


@given(st.integers(1, 10**9), st.floats(0, 0.999), st.sampled_from([0.5, 0.9, 0.95, 0.999]))
def test_at_the_bound_so_few_rejections_have_the_stated_chance(n, share, confidence):
    x = int(n * share**6)
    upper = bound(x, n, confidence=confidence).upper_bound
    assert stats.binom.cdf(x, n, upper) == pytest.approx(1 - confidence, rel=1e-4)


def test_likelihood_1_takes_2_995_731_clean_inspections():
    assert [bound(0, n).likelihood for n in (2_995_730, 2_995_731)] == [2, 1]


@pytest.mark.parametrize("matrix", MATRICES)
def test_a_value_on_a_limit_takes_the_higher_level(matrix):
    limits = MATRICES[matrix]
    assert [likelihood(limit, limits) for limit in limits] == [2, 3, 4, 5]
    assert [likelihood(limit * 0.9999, limits) for limit in limits] == [1, 2, 3, 4]


def test_relative_risk_is_table_1():
    factors = [bound(0, 10, pod=pod).relative_risk for pod in (0.9, 0.99, 0.999, 1)]
    assert factors == [10, 100, 1000, math.inf]


def test_nothing_passed():
    result = bound(5, 5)
    assert (result.upper_bound, result.nines, result.likelihood) == (1, 0, 5)


def test_roll_up_is_one_less_the_chance_that_all_are_sound():
    assert at_least_one([(3.52107e-4, 100)]) == pytest.approx(0.0346, abs=5e-5)
    assert at_least_one([(0.5, 2), (0.1, 1)]) == pytest.approx(1 - 0.25 * 0.9)
    assert at_least_one([(1.0, 3)]) == 1


@pytest.mark.parametrize(
    ("x", "n", "options", "quoted"),
    [
        (7, 3, {}, "7"),
        (-1, 3, {}, "-1"),
        (0, 0, {}, "0"),
        (1.5, 3, {}, "1.5"),
        (math.nan, 3, {}, "nan"),
        (1, 3, {"confidence": 95}, "95"),
        (1, 3, {"pod": 90}, "90"),
        (1, 3, {"matrix": "manned"}, "manned"),
        (1, 3, {"matrix": (0.1, 0.01, 0.2, 0.3)}, "0.01"),
    ],
)
def test_bad_numbers_are_quoted(x, n, options, quoted):
    with pytest.raises(InputError, match=quoted):
        bound(x, n, **options)


def test_any_time_bound_is_where_the_mixture_is_20_times_as_likely():
    """The mixture is integrated numerically, to 1e-5."""
    x, n = 6, 33_630

    def weighted(p):
        prior = np.mean([stats.beta.pdf(p, 1, 10**k) for k in range(7)])
        return prior * stats.binom.pmf(x, n, p)

    mixture = integrate.quad(weighted, 0, 0.005, points=[1e-5, 1e-4, 1e-3])[0]
    upper = float(anytime_upper_bound(x, n, 0.95))
    assert mixture / stats.binom.pmf(x, n, upper) == pytest.approx(20, rel=1e-5)
    assert upper > bound(x, n).upper_bound
    assert anytime_upper_bound([3, 9], [3, 3], 0.95).tolist() == [1, 1]


def test_only_the_any_time_bound_survives_nightly_looks():
    n = 1_000 * np.arange(1, 101)
    x = np.random.default_rng(0).binomial(1_000, 1e-3, (300, 100)).cumsum(axis=1)
    assert (anytime_upper_bound(x, n, 0.95) >= 1e-3).all(axis=1).mean() >= 0.95
    assert (upper_bounds(x, n, 0.95) >= 1e-3).all(axis=1).mean() < 0.9


def test_command(cli):
    status, printed = cli("bound", 6, 33630)
    assert status == 0
    assert all(text in printed for text in ("0.0353%", "3.453", "2 (unlikely)", "10 times"))
    own = cli("bound", 6, 33630, "--matrix", "1e-6,1e-5,1e-4,1e-3", "--json")[1]
    assert json.loads(own)["likelihood"] == 4
    assert cli("bound", 33630, 6)[0] == 2


def test_command_imports_nothing_heavy():
    code = "import sys, ndescope.cli as c; c.main(['bound', '6', '33630']); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"polars", "duckdb", "prefect", "altair", "scipy.stats"} & set(run.stdout.split())
