"""Study plans, against sections 3.3 and 4 and appendix C of NASA/TM-20220013822."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from ndescope.risk.pod import DesignOptions, design_study
from ndescope.risk.pod.inspector_sample import sample_inspectors
from ndescope.schemas import InputError


def plan(**options):
    return design_study(options=DesignOptions(**{"a50": 10, "a90": 14, "seed": 1, **options}))


def roster(*staff):
    return {f"site {site}": [str(n) for n in range(count)] for site, count in enumerate(staff)}


@pytest.mark.parametrize("log_size", [False, True])
def test_hit_miss_sizes_run_evenly_from_a3_to_a97(log_size):
    x50, x90 = np.log([10, 14]) if log_size else (10, 14)
    reach = (x90 - x50) * special.logit(0.97) / special.logit(0.9)
    expected = np.linspace(x50 - reach, x50 + reach, 15)
    result = plan(log_size=log_size)
    sizes = [each.size for each in result.sizes]
    assert sizes == approx(np.exp(expected) if log_size else expected, rel=1e-3)
    assert {each.flaws for each in result.sizes} == {4}
    assert (result.blanks, result.warnings) == (60, ())
    assert result.expected_evenness == approx(0.5, abs=1e-3)


def test_signal_plan_straddles_the_threshold():
    result = plan(data="signal")
    assert (result.flaws, len(result.sizes), result.blanks) == (40, 10, 40)
    assert result.sizes[0].size < 10 < 14 < result.sizes[-1].size < 30


def test_a_weak_plan_is_warned_of():
    result = plan(a50=1, flaws=31, blanks=5, inspectors=2)
    assert result.sizes[0].size > 0
    assert sum(each.flaws for each in result.sizes) == 31
    assert len(result.warnings) == 4


@pytest.mark.parametrize("options", [{"smallest": 50}, {"flaws": 8}])
def test_impossible_plans(options):
    with pytest.raises(InputError):
        plan(**options)


def test_labels_and_orders_are_blind():
    result = plan()
    size_of = {each.label: each.size for each in result.specimens}
    assert len(size_of) == 120
    assert len({each.order for each in result.assignments}) == 10
    for order in (sorted(size_of), *(each.order for each in result.assignments)):
        assert sorted(order) == sorted(size_of)
        assert stats.spearmanr(range(120), [size_of[label] for label in order]).pvalue > 0.001


def test_the_seed_repeats_a_plan():
    first = plan(seed=None)
    assert plan(seed=first.seed).assignments == first.assignments
    assert plan(seed=first.seed + 1).assignments != first.assignments


@pytest.mark.parametrize(("staff", "drawn"), [((10, 10, 10), 21), ((3, 3, 3), 9)])
def test_appendix_c_examples(staff, drawn):
    assert len(set(sample_inspectors(roster(*staff), np.random.default_rng(0)))) == drawn


def test_facilities_are_drawn_in_proportion_to_their_staff():
    staff, random = (100, 1, 2, 3, 4, 5, 5, 5, 6, 6, 3), np.random.default_rng(0)
    draws = [{site for site, _ in sample_inspectors(roster(*staff), random)} for _ in range(2000)]
    assert {len(draw) for draw in draws} == {7}
    counts = Counter(site for draw in draws for site in draw)
    # The first is certain, and the other 40 staff share 6 places. 0.04 is 3.6 standard errors.
    expected = [1, *(6 * count / 40 for count in staff[1:])]
    assert [counts[site] / 2000 for site in roster(*staff)] == approx(expected, abs=0.04)
