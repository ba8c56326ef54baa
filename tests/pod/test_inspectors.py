"""Several inspectors: the Standard NDE flaw size, outliers, false calls and design checks."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from ndescope.risk.pod import HitMissOptions, hit_miss
from ndescope.risk.pod.curve_study.study_size import outliers, tolerance_factor


@pytest.fixture
def three(guidebook):
    sizes, calls = guidebook("calls.csv")
    return sizes, {name: calls[name] for name in ("i1", "i2", "i3")}


def unmet(result):
    return {check.name for check in result.design_checks if check.status == "not_met"}


def test_tolerance_factor_has_its_confidence():
    # By simulation; 0.003 is four standard errors.
    samples = np.random.default_rng(0).normal(size=(100_000, 6))
    bounds = samples.mean(axis=1) + tolerance_factor(6, 0.8, 0.95) * samples.std(axis=1, ddof=1)
    assert np.mean(bounds >= stats.norm.ppf(0.8)) == approx(0.95, abs=0.003)


def test_standard_size_is_in_original_units_at_any_level(three):
    result = hit_miss(*three, options=HitMissOptions(log_size=True, coverage=0.95, confidence=0.95))
    sizes = [each.a90_95 for each in result.inspectors]
    # 7.656 is the tabulated one-sided 95/95 factor for a sample of 3.
    expected = np.mean(sizes) + 7.656 * np.std(sizes, ddof=1)
    assert result.standard_flaw_size == approx(expected, rel=1e-4)
    assert "rests on 3 inspectors" in " ".join(result.warnings)


def test_an_inspector_with_no_size_is_not_dropped(three):
    sizes, calls = three
    result = hit_miss(sizes, {**calls, "blind": np.zeros(120)})
    assert (result.standard_flaw_size, result.detectable_size) == (None, None)
    assert '"blind"' in result.reason


def test_a_warning_is_given_once_with_all_to_whom_it_applies():
    calls = {"ann": [1, 1, 0], "bo": [1, 0, 0], "cy": [1, 1, 0]}
    found = [each for each in hit_miss([1, 0, 0], calls).findings if each.severity == "warning"]
    assert [each.values["names"] for each in found] == [("ann", "cy"), ("bo",)]
    assert {each.values["finding"].code for each in found} == {"pod.false_calls"}


def test_outliers():
    # Grubbs's two-sided 5% point for 10 values is 2.290; these give 2.27 and 2.31.
    rest = list(np.linspace(-1, 1, 9))
    scores = [max(stats.zscore([*rest, last], ddof=1)) for last in (2.7, 2.85)]
    assert scores[0] < 2.29 < scores[1]
    assert (outliers([*rest, 2.7]), outliers([*rest, 2.85])) == (set(), {9})
    assert outliers([*rest[:8], 9, 9.1]) == {8, 9}
    assert outliers([0.2] * 10) == set()


@pytest.mark.parametrize(
    ("sites", "calls", "meets"), [(59, 0, False), (69, 0, True), (60, 1, False), (168, 1, True)]
)
def test_counted_false_calls(sites, calls, meets):
    result = hit_miss([1] + [0] * sites, [1] + [1] * calls + [0] * (sites - calls))
    found = result.inspectors[0].false_calls
    assert stats.binom.cdf(calls, sites, found.probability) == approx(0.5)
    assert stats.binom.cdf(calls, sites, found.probability_95) == approx(0.05)
    assert found.meets_guidance == meets


def test_design_checks_find_each_fault(three):
    sizes, calls = three
    assert unmet(hit_miss(sizes, calls)) == {"inspectors"}
    skipped = {**calls, "i1": np.where(np.arange(120) == 3, np.nan, calls["i1"])}
    assert unmet(hit_miss(sizes, skipped)) == {"inspectors", "flaws", "crossing"}
    large = sizes > 0.13
    assert {"range", "evenness", "blanks"} <= unmet(hit_miss(sizes[large], calls["i1"][large]))
    apart = np.array([*range(1, 11), 20.0])
    assert {"overlap", "spacing", "replicates"} <= unmet(hit_miss(apart, apart > 5))
