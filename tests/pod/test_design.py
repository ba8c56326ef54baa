"""Study plans, against sections 3.3 and 4 and appendix C of NASA/TM-20220013822."""

from collections import Counter

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import special, stats

from ndescope.risk.pod import DesignOptions, design_study
from ndescope.risk.pod.design.blinding import sample_inspectors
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


def test_the_training_set_is_apart_from_the_study():
    result = plan()
    assert [each.size > 0 for each in result.training] == [True] * 5 + [False]
    shown = {label for each in result.assignments for label in each.order}
    assert shown.isdisjoint(each.label for each in result.training)
    assert "training specimens" in plan(training=0).warnings[0]


def test_hidden_repeats_have_their_own_labels_and_come_far_apart():
    result = plan(hidden_repeats=8)
    size_of = {each.label: each.size for each in result.specimens}
    sizes = sorted(size_of[each.repeat_of] for each in result.hidden_repeats)
    assert (result.flaws, result.specimens) == (60, plan().specimens)
    assert sizes[:2] == [0, 0]
    assert 9.5 < sizes[2] < sizes[-1] < 14.5
    for order in (each.order for each in result.assignments):
        assert len(set(order)) == len(order) == 128
        gaps = [order.index(r.label) - order.index(r.repeat_of) for r in result.hidden_repeats]
        assert min(map(abs, gaps)) >= 30


def test_a_secondary_parameter_varies_independently_of_size():
    result = plan(secondary_levels=(2, 5, 10), replicates=3)
    pairs = Counter((each.size, each.secondary) for each in result.specimens if each.size)
    assert (len(pairs), set(pairs.values())) == (20 * 3, {1})
    assert "--replicates 5" in plan(secondary_levels=(1, 2, 3, 4, 5)).warnings[0]


def demonstration(**options):
    keys = {"data": "demonstration", "edges": (1, 2, 3, 4, 5), "a50": None, "a90": None}
    return plan(**keys | options)


def test_a_demonstration_is_planned_as_in_the_practice():
    """Its appendix B: four intervals take 116 flaws. Section 4.2.4.2: go on with 2 misses of 29."""
    result = demonstration(stop_below=0.5)
    assert (result.flaws, result.blanks) == (116, 116)
    assert [each.flaws for each in result.intervals] == [29] * 4
    assert [each.trials for each in result.stages] == [29, 46, 61, 76, 89, 103]
    assert [each.continue_up_to for each in result.stages[:3]] == [2, 3, 4]
    given_out = sorted(label for each in result.assignments for label in each.order)
    assert given_out == [each.label for each in result.specimens]
    assert demonstration(confidence=0.5, misses=1).intervals[0].flaws == 17


def test_a_demonstration_that_the_prior_makes_hopeless_is_warned_of():
    result = demonstration(a50=2, a90=4.5, edges=(4.499, 4.501))
    assert result.intervals[0].chance_of_passing == approx(0.9**29, rel=1e-3)
    assert "5% chance" in result.warnings[0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--a50 1", "Give both a50 and a90"),
        ("--data demonstration", "Give their edges"),
        ("--data demonstration --edges 1 2 --flaws 30", "flaws does not apply"),
        ("--data demonstration --edges 1 2 --reliability 0.9999", "the limit is 4,000"),
        ("--a50 1 --a90 2 --edges 1 2", "edges does not apply"),
        ("--a50 1 --a90 2 --secondary ratio", "two or more"),
        ("--a50 1 --a90 2 --hidden-repeats 100", "too many"),
    ],
)
def test_flags_that_do_not_go_together(cli, tmp_path, flags, words):
    status, printed = cli("pod", "design", *flags.split(), "--out", tmp_path)
    assert (status, words in printed) == (2, True)


def test_the_key_ties_each_hidden_repeat_to_its_flaw(cli, tmp_path, without_pictures):
    flags = "--a50 2 --a90 3 --hidden-repeats 4 --secondary-levels 2 5"
    assert cli("pod", "design", *flags.split(), "--out", tmp_path)[0] == 0
    key = pl.read_csv(tmp_path / "key.csv")
    assert (key["specimen"].n_unique(), key.drop("specimen").n_unique()) == (124, 120)
    assert pl.read_csv(tmp_path / "training.csv").columns == ["specimen", "size", "secondary"]


def test_a_demonstrations_plan_needs_no_prior(cli, tmp_path):
    flags = "--data demonstration --edges 1 2 3 --stop-below 0.5"
    assert cli("pod", "design", *flags.split(), "--out", tmp_path)[0] == 0
    assert "Continue with at most" in (tmp_path / "report.html").read_text("utf-8")
