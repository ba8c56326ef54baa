"""Oracles: Coles (2001), SciPy's generalized Pareto law, and a general-purpose optimizer."""

import json

import numpy as np
import pytest
from scipy import optimize, stats

from ndescope.risk import tail
from ndescope.schemas import InputError


def sample(shape, count=80):
    return 1 + stats.genpareto.rvs(shape, scale=2, size=count, random_state=3)


def test_rainfall(shared):
    """Coles, section 4.4.1: 106.3 mm is the 100-year daily rainfall."""
    rain = np.loadtxt(shared / "reference/spc/rain.csv", delimiter=",", skiprows=1)[:, 1]
    fit = tail(rain, threshold=30, critical=106.3284)
    assert fit.exceedances == 152
    assert (fit.scale, fit.shape) == pytest.approx((7.44, 0.184), abs=1e-3)
    assert fit.shape_interval == pytest.approx((0.01356, 0.41544), abs=5e-5)
    assert fit.probability == pytest.approx(1 / 36_500, rel=1e-3)
    assert fit.warnings == ()


@pytest.mark.parametrize(("shape", "critical"), [(-0.2, 9), (0, 15), (0.5, 60)])
@pytest.mark.parametrize("n", [81, 20_000])
def test_fit_is_the_peak_and_bound_is_where_the_profile_drops_by_z_squared(shape, critical, n):
    sizes = sample(shape)
    fit = tail(sizes, threshold=1, critical=critical, inspections=n)
    their_shape, _, their_scale = stats.genpareto.fit(sizes - 1, floc=0)
    assert (fit.shape, fit.scale) == pytest.approx((their_shape, their_scale), abs=1e-3)

    def likelihood(rate, shape, scale):
        spread = np.maximum(1 + shape * (sizes - 1) / scale, 1e-300)
        density = -80 * np.log(scale) - (1 + 1 / shape) * np.log(spread).sum()
        return density + 80 * np.log(rate) + (n - 80) * np.log1p(-rate)

    def held_at_the_bound(free):
        rate, shape = 1 / (1 + np.exp(-free[0])), free[1]
        scale = shape * (critical - 1) / ((fit.nominal_bound / rate) ** -shape - 1)
        return -likelihood(rate, shape, scale)

    start = [np.log(80 / (n - 80)), fit.shape + 0.1]
    held = optimize.minimize(held_at_the_bound, start, method="Nelder-Mead").fun
    drop = 2 * (likelihood(80 / n, fit.shape, fit.scale) + held)
    assert drop == pytest.approx(stats.chi2.ppf(0.9, 1), abs=2e-3)


def test_very_many_sizes_fit_as_if_each_were_kept():
    """At the peak, the shape is the mean of log(1 + shape × excess / scale), and so on."""
    excesses = sample(0.2, 50_000) - 1
    fit = tail(excesses, threshold=0, critical=90)
    spread = 1 + fit.shape * excesses / fit.scale
    assert np.log(spread).mean() == pytest.approx(fit.shape, abs=1e-5)
    assert (1 / spread).mean() == pytest.approx(1 / (1 + fit.shape), abs=1e-5)


def test_the_unit_of_length_changes_nothing():
    inches = tail(sample(0.1), threshold=1, critical=20)
    metres = tail(sample(0.1) * 0.0254, threshold=0.0254, critical=0.508)
    assert metres.upper_bound == pytest.approx(inches.upper_bound, rel=1e-5)


def test_an_unsized_find_counts_as_critical():
    sized, more = (
        tail(sample(0), threshold=1, critical=40, inspections=5_000, unsized=k) for k in (0, 1)
    )
    assert more.probability - sized.probability == pytest.approx(1 / 5_000)
    assert more.upper_bound - sized.upper_bound == pytest.approx(9.48418e-4, rel=1e-5)
    assert "no size" in more.warnings[0]


@pytest.mark.parametrize("sizes", [[], [1] * 40, sample(0, 14), [2, 3] * 40])
def test_too_few_sizes_give_no_number(sizes):
    fit = tail(sizes, threshold=1, critical=9, inspections=100)
    assert (fit.status, fit.probability, fit.upper_bound) == ("too_few_sizes", None, None)


def test_a_tail_that_ends_is_never_passed_off_as_proof():
    fit = tail(np.linspace(1.01, 2, 100), threshold=1, critical=9)
    assert (fit.shape, fit.probability) == (pytest.approx(-1), 0)
    assert "no proof" in " ".join(fit.warnings)


def test_sizes_of_two_kinds_are_flagged():
    fit = tail([*sample(0, 100), *np.linspace(30, 31, 100)], threshold=1, critical=50)
    assert "departs" in " ".join(fit.warnings)


@pytest.mark.parametrize("options", [{"critical": 1}, {"inspections": 79}, {"unsized": -1}])
def test_bad_numbers(options):
    with pytest.raises(InputError, match=next(iter(options))):
        tail(sample(0), **{"threshold": 1, "critical": 9} | options)


@pytest.fixture
def run(cli, tmp_path):
    def run_on(cells, *flags):
        rows = "".join(f"{k};{cell}\n".replace(".", ",") for k, cell in enumerate(cells))
        (tmp_path / "flaws.csv").write_text("id;Depth\n" + rows, encoding="utf-16")
        flags = ["--size", "depth", "--threshold", 1, "--critical", 20, "--out", tmp_path, *flags]
        status, printed = cli("tail", tmp_path / "flaws.csv", *flags)
        return status, printed, status or json.loads((tmp_path / "result.json").read_text("utf-8"))

    return run_on


def test_a_blank_is_an_unsized_find_in_a_list_of_finds(run):
    result = run([*sample(0), ""], "--inspections", 5_000)[2]
    assert (result["exceedances"], result["unsized"]) == (80, 1)


def test_a_blank_is_a_warned_pass_in_a_list_of_inspections(run):
    _, printed, result = run([*sample(0, 5), ""])
    assert (result["inspections"], result["unsized"], result["probability"]) == (6, 0, None)
    assert "--unsized" in printed
    assert "Too few" in printed


@pytest.mark.parametrize("cell", ["-999", "big"])
def test_a_bad_size_is_named_by_line(run, cell):
    status, printed, _ = run([2.5, cell])
    assert status == 2
    assert "line 3" in printed
    assert cell in printed


def test_sizes_that_crowd_at_a_gauges_limit_are_flagged():
    def codes(sizes):
        return [each.code for each in tail(sizes, threshold=1, critical=20).findings]

    assert "tail.saturated" in codes(np.minimum(sample(0.0), 6))
    assert "tail.saturated" not in codes(sample(0.0))
