"""Oracles: closed forms, and SciPy's beta and binomial distributions."""

import json

import pytest
from scipy import stats

from ndescope.risk.planning import Goals, monitoring, sample_size


def test_clean_inspections_for_likelihood_1():
    """ln 0.05 / ln(1 − 1e-6) = 2,995,730.8."""
    assert sample_size(1e-6, 0, 0.95).inspections == 2_995_731


@pytest.mark.parametrize(
    ("target", "rate", "x", "n"),
    [(1e-3, 2e-4, 0, 0), (3e-4, 6 / 33_630, 6, 33_630), (1e-3, 1e-4, 9, 2_000), (1e-3, 0, 3, 900)],
)
def test_one_inspection_fewer_misses_the_target(target, rate, x, n):
    size = sample_size(target, rate, 0.95, x, n)
    found, total = size.rejections, size.inspections
    reached, missed = stats.beta.ppf(0.95, found + 1, [total - found, total - 1 - found])
    assert reached < target <= missed
    assert found >= x + rate * (total - n) - 1e-6
    assert size.more_inspections == total - n


@pytest.mark.parametrize("rate", [1e-4, 6 / 33_630])
def test_four_nines_are_out_of_reach(rate):
    """NASA/TM-20250004074, section 7.2.2."""
    assert not sample_size(1e-4, rate, 0.95).reachable


@pytest.mark.parametrize(("rate", "rise"), [(6 / 33_630, 10), (6 / 33_630, 2), (0.05, 3)])
def test_monitoring_has_its_power_and_false_alarm_rate(rate, rise):
    watch = monitoring(rate, Goals(None, rise, 365, 30))
    n, quiet = watch.inspections, watch.alarm_at - 1
    assert stats.binom.sf(quiet, n, rate) <= 0.05
    assert stats.binom.sf(quiet, n - 1, rate * rise) < 0.9 <= stats.binom.sf(quiet, n, rate * rise)
    assert watch.share == pytest.approx(n / (365 * 30))


def test_command(cli, tmp_path):
    status, printed = cli("plan", 6, 33630, "--target", 1e-4, "--per-day", 1, "--out", tmp_path)
    assert (status, printed.count("out of reach")) == (0, 2)
    result = json.loads((tmp_path / "result.json").read_text("utf-8"))
    assert result["sample_sizes"][0]["reachable"] is False
    assert "This study" in (tmp_path / "report.html").read_text("utf-8")
    assert "2,995,731" in cli("plan", "--target", 1e-6)[1]
    assert "already reached" in cli("plan", 6, 33630, "--target", 1e-3)[1]


@pytest.mark.parametrize(
    "flags",
    ["--target 3", "--rate -1", "--rise 1", "--per-day 0", "--power 90", "9 3", "--rate nan"],
)
def test_bad_numbers(cli, flags):
    status, printed = cli("plan", *flags.split())
    assert (status, "cannot be" in printed) == (2, True)
