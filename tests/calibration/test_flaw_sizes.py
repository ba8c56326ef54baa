"""The tail's bound, and what flaw sizes bring to the first screen."""

import numpy as np
import polars as pl
import pytest

from ndescope.risk import tail
from support.tallies import assessed, codes, crack_growth, make_tally, rejection


def exponential_sizes(count):
    return -np.log((np.arange(count) + 0.5) / count)


def with_sizes(sizes, critical):
    """Indications that were measured and never rejected."""
    table = pl.DataFrame({"flaw_size": sizes, "crack_like": False, "rejected": False})
    return assessed(make_tally(sizes=table), f"[tail]\ncritical = {critical}\nunit = 'mm'")


@pytest.mark.parametrize(("count", "bound"), [(25, 6.4625e-5), (100, 3.8601e-5)])
def test_the_check_values(count, bound):
    fit = tail(exponential_sizes(count), threshold=0, critical=7, inspections=33_630)
    assert fit.upper_bound == pytest.approx(bound, rel=2e-4)
    assert fit.probability < fit.nominal_bound < fit.upper_bound


def test_the_default_threshold_is_the_median_size():
    estimate = with_sizes(np.arange(1.0, 102), 500).tail
    assert (estimate.threshold, estimate.exceedances) == (51, 50)


def test_a_tail_bound_above_the_counts_is_a_concern_without_a_crack_growth_case():
    result = with_sizes(exponential_sizes(30), 4.5)
    assert result.tail.upper_bound > result.risk.upper_bound
    assert "above_count_bound" in codes(result)
    assert "critical_flaw" not in codes(result)
    assert "above_count_bound" not in codes(with_sizes(exponential_sizes(200), 30))


def test_one_uncounted_flaw_above_the_critical_size_is_a_concern_without_a_fit():
    result = with_sizes([0.2, 3.5], 1)
    assert result.tail.status == "too_few_sizes"
    assert "critical size of 1 mm" in result.concerns[0].text
    assert (result.concerns[0].code, result.tail.largest_uncounted) == ("critical_flaw", 3.5)


@pytest.mark.parametrize("counted", [True, False])
def test_a_critical_flaw_is_a_concern_only_if_it_left_the_count(counted):
    tally = make_tally([rejection(5, crack_like=counted, flaw_size=2.0)])
    assert ("critical_flaw" in codes(assessed(tally, "[tail]\ncritical = 1"))) != counted


def test_sizing_needs_a_calibration_only_where_sizes_are_used():
    results = (assessed(make_tally()), with_sizes([0.2], 1))
    items = [i for each in results for i in each.checklist if i.item == "sizing_calibration"]
    assert [item.status for item in items] == ["shown", "open"]


@pytest.mark.parametrize(("tables", "pod"), [("", 0.6), ("[inspection]\npod = 0.5", 0.5)])
def test_a_linked_pod_study_allows_for_missed_flaws(tables, pod):
    growth = crack_growth(critical_initial_size=1.0, premise_holds=False, pod_at_critical=0.6)
    result = assessed(make_tally(), tables, growth=growth)
    assert result.context.missed_flaws.upper_bound == pytest.approx(result.risk.upper_bound / pod)
