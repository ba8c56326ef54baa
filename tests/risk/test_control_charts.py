"""Oracles: published charts, SciPy's distributions, and the CUSUM stepped one by one."""

import numpy as np
import pytest
from scipy import stats

from ndescope.risk import control_charts as charts


def columns(shared, name):
    path = shared / "reference/spc" / name
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2), dtype=np.int64).T


def test_orange_juice_p_chart(shared):
    """Montgomery's samples 1 to 30. The exact limits flag the same two."""
    x, n = columns(shared, "orangejuice.csv")[:, :30]
    rate = x.sum() / n.sum()
    low, high = charts.sigma_limits(n, rate)
    assert (rate, low[0], high[0]) == pytest.approx((0.2313333, 0.05242755, 0.4102391), abs=1e-7)
    fewest, most = charts.exact_limits(n, rate)
    assert (np.flatnonzero((x < fewest) | (x > most)) + 1).tolist() == [15, 23]


def test_laney_chart_of_emergency_waits(shared):
    """Mohammed et al. (2013), week 20."""
    x, n = columns(shared, "nhs_accidents.csv")
    rate = x.sum() / n.sum()
    low, high = charts.sigma_limits(n, rate, charts.laney_dispersion(n, x, rate))
    assert (rate, low[19], high[19]) == pytest.approx((0.95290, 0.93997, 0.96582), abs=5e-6)
    assert ((low < x / n) & (x / n < high)).all()


@pytest.mark.parametrize("rate", [1e-7, 6 / 33_630, 0.02, 0.95])
def test_limits_are_quantiles(rate):
    n = np.array([1, 7, 306, 60_000, 5_000_000])
    fewest, most = charts.exact_limits(n, rate)
    assert fewest.tolist() == stats.binom.ppf(0.00135, n, rate).tolist()
    assert most.tolist() == stats.binom.ppf(0.99865, n, rate).tolist()
    assert list(charts.gap_limits(rate)) == stats.geom.ppf([0.00135, 0.5, 0.99865], rate).tolist()


def test_a_days_rejections_are_spread_over_it():
    at = charts.positions(np.array([100, 50, 2]), np.array([2, 0, 2]))
    assert at.tolist() == [25, 75, 151, 152]


def test_cusum_matches_its_definition():
    results = np.random.default_rng(0).random(5_000) < 0.02
    level, peaks = 0.0, []
    for rejected in results:
        level = max(0.0, level + rejected - 1 / 35)
        peaks += [level] * int(rejected)
    assert charts.cusum_spacing(0.02) == 35
    assert charts.cusum_peaks(np.flatnonzero(results) + 1, 35) == pytest.approx(peaks)


@pytest.mark.parametrize(("rate", "run_length"), [(0.05, 2_000), (6 / 33_630, 670_000)])
def test_cusum_limit_gives_the_stated_run_length(rate, run_length):
    """2,000 simulated runs, whose mean has a standard error of 2%."""
    limit, spacing = charts.cusum_limit(rate, run_length), charts.cusum_spacing(rate)
    runs = np.random.default_rng(0).geometric(rate, (2_000, 2_500)).cumsum(axis=1)
    alarms = [at[np.argmax(charts.cusum_peaks(at, spacing) >= limit - 1e-9)] for at in runs]
    assert np.mean(alarms) == pytest.approx(run_length, rel=0.08)
