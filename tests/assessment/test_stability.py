"""The tests of time, and their charts. Oracles: closed forms, and SciPy's Fisher test."""

from dataclasses import replace
from datetime import timedelta

import polars as pl
import pytest
from pytest import approx
from scipy import stats

from ndescope.risk.assessment.stability import process_control, time_history
from ndescope.risk.assessment.timeline import Events, Timeline
from ndescope.schemas.study.study_file import Study
from ndescope.schemas.toml_file import parse_toml
from support.tallies import (
    START,
    assessed,
    attest,
    codes,
    make_tally,
    rejection,
    short_tally,
    study_text,
    text_of,
)

TWO_PARTS = {"A": 6_000, "B": 6_000}
STUDY = parse_toml(study_text(), Study, "study.toml")


def in_bins(*counts, part="B", **more):
    """So many rejections in each bin of a `short_tally`, from the first on."""
    return [rejection(10 * at, part, **more) for at, k in enumerate(counts) for _ in range(k)]


def history_of(tally):
    return time_history(Timeline(tally, 10), STUDY, None)


def baseline(day, frozen=""):
    return f"[baseline]\nend = {START + timedelta(day)}\n{frozen}\n"


def test_the_part_that_changed_gives_the_verdict_and_is_named():
    result = assessed(short_tally(in_bins(*[10] * 12, part="A") + in_bins(0, 0, 5), TWO_PARTS))
    control = result.process_control
    assert (control.pooled_status, control.status, control.window.rejections) == (
        "stable",
        "unstable",
        5,
    )
    assert "on part number B changed" in text_of(result, "unstable")
    assert "counted 5 rejections" in text_of(result, "unstable")
    assert control.by_part[0].p_value == 1


def test_a_pooled_change_keeps_its_own_window():
    result = assessed(short_tally(in_bins(0, 5, part="A") + in_bins(0, 0, 5), TWO_PARTS))
    assert result.process_control.window.rejections == 10
    assert text_of(result, "unstable").startswith("The rate of crack-like rejections changed.")


def test_a_stable_verdict_has_the_least_of_the_p_values():
    """Two cracks share one of 12 bins about once in 12, and each of two parts has 15% of 5%."""
    tally = short_tally(in_bins(*[3] * 12, part="A") + in_bins(0, 0, 0, 2), TWO_PARTS)
    control = assessed(tally).process_control
    assert (control.status, control.p_value) == ("stable", control.by_part[1].p_value)
    assert 1 / 12 / 0.15 < control.p_value < 1
    assert control.detectable_rise.sustained > 1


def test_the_test_of_initial_rejections_shares_no_false_alarms_with_the_parts():
    control = assessed(short_tally(in_bins(0, 0, 2), TWO_PARTS)).process_control
    assert control.initial.p_value == approx(0.7 * control.p_value)


@pytest.mark.parametrize(("serials", "noun"), [(False, "rejections"), (True, "separate events")])
def test_a_burst_of_cleared_rejections_is_a_concern_of_its_own(serials, noun):
    result = assessed(short_tally(in_bins(0, 0, 5, crack_like=False), serials=serials))
    assert f"counted 5 {noun}" in text_of(result, "initial_unstable")


def test_one_inspected_part_is_not_tested_twice():
    control = assessed(short_tally(in_bins(1, 0, 1) + in_bins(0, 1, part="D"))).process_control
    assert (control.by_part, control.status_counted_singly) == ((), None)


def test_a_part_is_tested_alone_only_with_two_events_and_two_bins():
    parts = {"A": 2_000, "B": 100, "C": 2_000, None: 2_000, "E": 2_000}
    found = in_bins(2, part="A", serial_number="A0") + in_bins(2) + in_bins(1, part="E")
    found += in_bins(1, 0, 1, part=None) + in_bins(0, 1, 0, 1, part="C")
    tally = short_tally(found, parts, serials=True)
    timeline = Timeline(tally, 10)
    control = process_control(tally, timeline, STUDY)
    assert [each.part_number for each in control.by_part] == ["C", None]
    assert Events(tally, timeline, "serial_number").testable_parts() == [None, *"ABC"]
    assert (control.events, control.status_counted_singly is None) == (8, False)


def test_a_part_may_be_testable_where_the_pool_is_thinned_to_one_event():
    found = [rejection(0, serial_number="B0"), rejection(60, serial_number="B1")]
    tally = short_tally(found, {"A": 500, "B": 200}, serials=True)
    control = process_control(tally, Timeline(tally, 10), STUDY)
    assert (control.events, control.status, control.by_part[0].events) == (
        1,
        "insufficient_data",
        2,
    )


def test_a_cleared_rejection_in_every_bin_gives_the_initial_ones_a_test_of_their_own():
    tally = short_tally(in_bins(*[1] * 12, crack_like=False))
    control = process_control(tally, Timeline(tally, 10), STUDY)
    assert (control.status, control.initial.status) == ("insufficient_data", "stable")


def test_more_rejections_than_inspections_in_a_bin_are_all_tested_and_drawn():
    result = assessed(short_tally(in_bins(0, 0, 6), {"B": 24}))
    window = result.process_control.window
    assert (window.rejections, window.inspections, result.history.charts["p"].values[2]) == (
        6,
        6,
        1,
    )


def test_a_named_cluster_gives_one_event_in_each_bin_and_a_crack_with_none_is_always_one():
    found = [rejection(day, serial_number=f"B{k}") for k, day in ((0, 0), (1, 0), (25, 50))]
    tally = short_tally([*found, rejection(0), rejection(0)], serials=True)
    units = tally.units.with_columns(inspector=pl.lit("a"))
    found = tally.rejections.with_columns(inspector=pl.when("has_serial").then(pl.lit("a")))
    result = assessed(
        replace(tally, units=units, rejections=found), "[similitude]\ncluster = 'inspector'"
    )
    assert result.process_control.events == 4


@pytest.mark.parametrize("change", ["none", "a dropped form", "a part finished later"])
def test_where_every_part_is_cracked_one_rejection_in_so_many_is_an_event(change):
    found = [
        rejection(k, serial_number=f"B{k}") for k in range(8) for _ in range(20 if k < 4 else 1)
    ]
    tally = make_tally(found, {"B": 800}, range(8), serials=True)
    first, rest = tally.units[:1].with_columns(inspections=pl.lit(50, int)), tally.units[1:]
    units = {
        "none": tally.units,
        "a dropped form": rest,
        "a part finished later": pl.concat([first, rest, first.with_columns(day=rest["day"][5])]),
    }
    events = Events(replace(tally, units=units[change]), Timeline(tally, 10), "serial_number")
    dispersion = 50 * 0.19**2 / 7 / (0.105 * 0.895)
    assert events.pooled(crack_like=True).events.sum() == round(84 / (2 * dispersion - 1))


def test_parts_cracked_in_proportion_to_their_size_are_not_thinned():
    tally = make_tally([rejection(0, serial_number="B0")] * 50, {"B": 110}, range(2), serials=True)
    found = pl.concat(
        [tally.rejections, tally.rejections[:5].with_columns(serial_number=pl.lit("B1"))]
    )
    events = Events(replace(tally, rejections=found), Timeline(tally, 10), "serial_number")
    assert events.pooled(crack_like=True).events.sum() == 55


def test_the_nightly_test_starts_at_two_events():
    """They stand at inspections 250 and 5,750."""
    nightly = assessed(short_tally(in_bins(1, *[0] * 10, 1))).process_control.sequential
    ratios = [r * (5_750 / (250 + r * 5_500)) ** 2 for r in (3, 10, 30, 100)]
    assert nightly.e_value == approx(10 / 11 + sum(ratios) / 4 / 11)
    assert (nightly.peak, nightly.alarm) == (1, False)


def test_a_baseline_includes_its_last_day_and_a_rise_opens_the_condition():
    tally = short_tally(in_bins(*[0] * 7, 1, 1, 2, 1, 1))
    result = assessed(tally, baseline(70) + attest("predictive"))
    table = [[1, 3_999], [5, 1_995]]
    assert result.process_control.baseline.p_value == approx(
        stats.fisher_exact(table, "less").pvalue
    )
    assert "It is 5 in 2,000, against 1 in 4,000" in text_of(result, "above_baseline")
    assert (result.checklist[3].status, result.warnings) == ("open", ())
    assert result.history.charts["p"].centre == 1 / 4_000


@pytest.mark.parametrize(
    ("found", "tables", "p_value"),
    [
        ([], baseline(-1), None),
        ([], baseline(110), None),
        ([rejection(None)], baseline(110), 1 / 6_001),
        ([], baseline(50, "inspections = 3000\ncrack_like = 0"), 1),
        ([], baseline(-1, "inspections = 3000\ncrack_like = 0"), 1),
    ],
    ids=["no baseline data", "no later data", "an undated crack", "frozen", "frozen and gone"],
)
def test_a_baseline_is_checked_when_there_is_data_on_both_sides(found, tables, p_value):
    result = assessed(short_tally(found), tables + attest("predictive"))
    check = result.process_control.baseline
    assert (check.p_value, result.warnings) == (approx(p_value), ())
    has_risen = bool(found)
    assert ("above_baseline" in codes(result), result.checklist[3].status == "open") == (
        has_risen,
    ) * 2
    median = 1 - 0.5 ** (1 / check.inspections) if check.inspections else 0
    assert result.history.charts["p"].centre == approx(median)


@pytest.mark.parametrize(
    ("found", "n", "charts", "lead"),
    [
        ([], 6_000, "p", "p"),
        (in_bins(1), 6_000, "p p_initial laney g cusum", "p_initial"),
        (in_bins(1, 1), 6_000, "p p_initial laney g cusum", "g"),
        (in_bins(*[1] * 11), 6_000, "p p_initial laney g cusum", "g"),
        (in_bins(*[1] * 12), 60, "p p_initial laney g cusum", "p"),
        (in_bins(1, 1, 1), 12, "p p_initial laney", "p"),
        (in_bins(*[1] * 12), 12, "p", "p"),
    ],
)
def test_the_charts_that_the_rate_allows(found, n, charts, lead):
    history = history_of(short_tally(found, {"B": n}))
    assert (" ".join(history.charts), history.lead_chart) == (charts, lead)


def test_one_bin_has_no_spread_and_one_crack_no_gap_to_lead_with():
    history = history_of(make_tally(in_bins(1), {"B": 500}, [0]))
    assert (list(history.charts), history.lead_chart) == (["p", "g", "cusum"], "p")


def test_points_signal_beyond_either_limit_and_not_on_one():
    counts = [10] * 8 + [1, 2, 21, 18]
    assert stats.binom.ppf([0.00135, 0.99865], 500, sum(counts) / 6_000).tolist() == [2, 21]
    assert history_of(short_tally(in_bins(*counts))).charts["p"].signals == 1
    assert history_of(short_tally(in_bins(*counts[:-2], 22, 17))).charts["p"].signals == 2


def test_the_gaps_and_the_corners_of_the_cusum():
    """At 2 in 6,000 the CUSUM falls by 1 in ln 2 / ln(1 + 1/3000) = 2,080 inspections."""
    history = history_of(short_tally(in_bins(1, 1)))
    assert history.charts["g"].values == (250, 500)
    cusum, jump = history.charts["cusum"], 1 - 1 / 2_080
    second = 2 * jump - 499 / 2_080
    assert cusum.at == (0, 250, 250, 750, 750, 750 + 3_659, 6_000)
    assert cusum.values == approx((0, 0, jump, jump - 500 / 2_080, second, 0, 0))
    assert (cusum.signals, history.cusum_run_length) == (0, 20 * 6_000)


def test_a_long_cusum_keeps_its_highest_peak_and_the_stated_run_length():
    """The last 500 inspections all reject, at a spacing of ln 2 / ln(1 + 1/12) = 9."""
    study = parse_toml(study_text("[process_control]\nrun_length = 1000"), Study, "study.toml")
    history = time_history(Timeline(short_tally(in_bins(*[0] * 11, 500)), 10), study, None)
    cusum = history.charts["cusum"]
    assert (len(cusum.at), cusum.values[-1]) == (120, approx(500 * 8 / 9))
    assert (cusum.signals > 490, history.cusum_run_length) == (True, 1_000)


@pytest.mark.parametrize(("days", "bin_days"), [(400, 1), (401, 2)])
def test_bins_widen_beyond_400(days, bin_days):
    assert Timeline(make_tally(days=range(days)), 1).bin_days == bin_days


@pytest.mark.parametrize(
    ("days", "stray"),
    [
        ([-731, *range(19)], [0]),
        ([*range(19), 18 + 731], [19]),
        ([-730, *range(38), 37 + 730], []),
        ([-900, -899, *range(18)], []),
        ([*range(18), 900, 901], []),
        ([-2_000, -900, *range(36), 900, 2_000], [0, 1, 38, 39]),
    ],
)
def test_at_most_5_percent_of_inspections_over_two_years_away_are_stray(days, stray):
    bins = Timeline(make_tally(parts={"B": 4_000}, days=days), 1).bins
    assert [at for at, each in enumerate(bins) if each.stray] == stray


@pytest.mark.parametrize(
    ("day", "stands_on", "moved"),
    [(9, 0, 0), (10, 12, 0), (26, 12, 1), (27, 40, 1), (-5, 0, 1), (99, 40, 1)],
)
def test_a_rejection_stands_on_the_nearest_day_in_its_own_bin_if_it_can(day, stands_on, moved):
    timeline = Timeline(make_tally([rejection(day)], days=[0, 12, 40]), 10)
    assert ([0, 12, 40][timeline.crack_like.argmax()], timeline.moved) == (stands_on, moved)


def test_a_day_with_no_inspections_is_not_in_the_history():
    tally = short_tally(in_bins(0, 1, 1), {"B": 2})
    units = pl.concat(
        [
            tally.units,
            tally.units.with_columns(inspections=pl.lit(0, int), day=START + timedelta(10)),
        ]
    )
    timeline = Timeline(tally, 10)
    assert [each.first_day for each in timeline.bins] == [START, START + timedelta(10)]
    assert Events(replace(tally, units=units), timeline, "serial_number").of_part(
        "B"
    ).events.tolist() == [2]
