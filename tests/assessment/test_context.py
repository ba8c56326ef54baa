"""The figures that stand beside the bound. Oracles: closed forms, and SciPy's beta and gamma."""

import math
from dataclasses import replace

import polars as pl
import pytest
from pytest import approx
from scipy import stats

from ndescope.schemas.tally import FieldName
from support.tallies import (
    as_printed,
    assessed,
    clopper_pearson,
    codes,
    crack_growth,
    rejection,
    short_tally,
    text_of,
)

BY_INSPECTOR = "[similitude]\ncluster = 'inspector'"


def fay_feuer(cracks, n, unseen=4):
    w = max([unseen, *cracks])
    mean, variance = sum(cracks) + w, sum(c**2 for c in cracks) + w**2
    return stats.gamma.ppf(0.95, mean**2 / variance, scale=variance / mean) / n


def on_serials(*numbers):
    """A crack on each of these physical parts of B, of which five are inspected each day."""
    return [rejection(10 * (k // 5), serial_number=f"B{k}") for k in numbers]


def with_inspectors(tally, parts_each):
    """Each inspector takes so many physical parts in turn."""
    name = (pl.col("serial_number").str.slice(1).cast(int) // parts_each).cast(str)
    units, found = (table.with_columns(inspector=name) for table in (tally.units, tally.rejections))
    return replace(tally, units=units, rejections=found)


def sizes(*values):
    return pl.DataFrame(
        {"flaw_size": values, "crack_like": False}, {"flaw_size": float, "crack_like": bool}
    )


@pytest.mark.parametrize(
    ("fitted", "of_a", "of_worst"), [("3", 0, 60), ("{ A = 1, Z = 2 }", 10, 40)]
)
def test_a_vehicles_part_with_no_bound_or_size_of_its_own_takes_the_worst(fitted, of_a, of_worst):
    tally = short_tally([rejection(0)], {"A": 9_000, "B": 1_000})
    tables = f"[hardware]\nfeatures_per_part = {{ A = 10, B = 20 }}\nparts_per_vehicle = {fitted}"
    context = assessed(tally, tables).context
    sound_a, sound_b = 1 - clopper_pearson(0, 9_000), 1 - clopper_pearson(1, 1_000)
    assert context.per_vehicle_unpooled.upper_bound == approx(1 - sound_a**of_a * sound_b**of_worst)
    assert context.per_part_unpooled.upper_bound == approx(1 - sound_b**20)


def test_a_figure_that_the_study_does_not_ask_for_is_null():
    context = assessed(
        short_tally(parts={None: 6_000}), "[hardware]\nfeatures_per_part = 5"
    ).context
    assert (context.per_part.features, context.per_vehicle) == (5, None)
    assert (context.pod, context.pod_stated, context.reduced_inspection) == (0.9, False, None)
    assert set(context.reasons) == {"clustered", "cracked_parts", "missed_flaws"}


@pytest.mark.parametrize("field", ["reported_features", "features_reported"])
def test_a_field_for_reportable_indications_gives_their_bound_though_it_holds_none(field):
    tally = short_tally()
    result = assessed(replace(tally, daily=tally.daily.with_columns(reported=0)), f"{field} = 'R'")
    assert result.context.reported.upper_bound == approx(clopper_pearson(0, 6_000))


@pytest.mark.parametrize(
    ("serials", "parts_each", "by", "found", "cracks"),
    [
        ((0, 1, 2, 3), 5, "inspector", True, [4]),
        ((0, 1, 2, 40, 41), 30, "inspector", False, [3, 2]),
        ((0, 0, 9, 9), 30, "serial_number", True, [2, 2]),
    ],
    ids=["found and wider", "neither found, so the wider", "found before wider"],
)
def test_the_graver_of_the_two_groupings_is_given(serials, parts_each, by, found, cracks):
    tally = with_inspectors(short_tally(on_serials(*serials), serials=True), parts_each)
    result = assessed(tally, BY_INSPECTOR)
    clusters = result.context.clustered
    assert (clusters.by, clusters.found, "clustered" in codes(result)) == (by, found, found)
    assert clusters.upper_bound == approx(fay_feuer(cracks, 6_000))
    assert clusters.largest == cracks[0]


def test_two_groupings_share_the_false_alarms():
    tally = with_inspectors(short_tally(on_serials(7, 7), serials=True), 30)
    assert assessed(tally, BY_INSPECTOR).context.clustered.p_value == approx(
        2 * 99 / 5_999, rel=0.2
    )


def test_a_crack_with_no_named_group_belongs_to_its_physical_part():
    tally = with_inspectors(short_tally(on_serials(0, 30), serials=True), 5)
    blank = tally.rejections.with_columns(inspector=pl.lit(None, str))
    assert assessed(replace(tally, rejections=blank), BY_INSPECTOR).context.clustered.largest == 1


@pytest.mark.parametrize("cracks", [0, 1])
def test_serials_on_some_records_are_enough_and_the_largest_part_sets_the_widest_bound(cracks):
    tally = short_tally(on_serials(3) * cracks, {"B": 6_050}, serials=True)
    units = tally.units.with_columns(pl.col("serial_number").replace("B0", None))
    context = assessed(replace(tally, units=units)).context
    assert (context.clustered.largest, context.clustered.p_value) == (cracks, None)
    assert context.clustered.any_size.upper_bound == approx(fay_feuer([1] * cracks, 6_050, 100))
    assert context.cracked_parts.upper_bound == approx(clopper_pearson(cracks, 60))


def test_clusters_on_the_worst_part_are_brought_forward_with_its_own_bound():
    tally = short_tally(on_serials(0, 0, 0), {"A": 30_000, "B": 1_000}, serials=True)
    result = assessed(tally)
    assert result.headline.upper_bound == approx(clopper_pearson(3, 1_000))
    assert result.headline_if_clustered.upper_bound == approx(fay_feuer([3], 1_000))
    assert f"B is {as_printed(fay_feuer([3], 1_000))}" in text_of(result, "clustered")


def test_clusters_at_the_same_level_stay_off_the_first_screen():
    for serials in (True, False):
        assert (
            assessed(short_tally(parts={"B": 1_500}, serials=serials)).headline_if_clustered is None
        )


def test_the_concern_names_the_most_surprising_part_and_not_the_smallest():
    found = [rejection(0, "A"), *(rejection(10 * k) for k in range(12))]
    result = assessed(short_tally(found, {"A": 100, "B": 3_000, "C": 3_000}))
    assert (result.similitude.worst.value, result.similitude.suspect.value) == ("A", "B")
    assert "12 of the 13 crack-like rejections are on part number B" in text_of(
        result, "dissimilar"
    )


def test_no_group_is_suspect_at_the_pooled_rate():
    assert assessed(short_tally([rejection(0)])).similitude.suspect is None


def test_a_cracked_group_is_listed_before_any_clean_one():
    clean = [(f"clean {k}", 10, 0, 0) for k in range(30)]
    tally = short_tally([rejection(0)], groups={"inspector": [*clean, ("x", 5_700, 1, 1)]})
    (compared,) = assessed(tally, "[similitude]\nby = ['inspector', 'part_number']").similitude.by
    assert (len(compared.groups), compared.groups[-1].value) == (30, "x")


def test_a_size_of_zero_or_infinity_is_no_size_and_the_critical_size_is_not_above_itself():
    tail = assessed(short_tally(sizes=sizes(0, math.inf, 1, 4, 5, 6)), "[tail]\ncritical = 4").tail
    assert (tail.sizes, tail.uncounted_critical, tail.largest_uncounted) == (4, 2, 6)


@pytest.mark.parametrize(
    ("tables", "growth", "expected"),
    [
        ("", {}, (2, 3)),
        ("[tail]\ncritical = 9", {}, (2, 9)),
        ("", {"detectable_size": 3.0}, (1, 3)),
        ("", {"critical_initial_size": math.inf}, None),
        ("[tail]", None, None),
    ],
)
def test_the_tails_threshold_and_critical_size_default_to_the_linked_case(tables, growth, expected):
    linked = None if growth is None else crack_growth(**growth)
    tail = assessed(short_tally(sizes=sizes(1, 3, 5)), tables, growth=linked).tail
    assert (tail and (tail.threshold, tail.critical)) == expected


def test_a_tail_that_fits_well_is_no_concern():
    exponential = stats.expon.ppf([(k + 0.5) / 100 for k in range(100)])
    result = assessed(short_tally(sizes=sizes(*exponential)), "[tail]\nthreshold = 0\ncritical = 9")
    assert (result.tail.status, "tail" in codes(result)) == ("fitted", False)


def test_finds_on_dropped_forms_count_as_inspections_of_the_tail():
    tally = short_tally(parts={"B": 12}, sizes=sizes(*[1] * 3, *[2] * 14))
    assert assessed(tally, "[tail]\nthreshold = 1\ncritical = 9").tail.inspections == 14


def test_only_a_version_with_no_values_and_too_few_rejections_for_chance_is_silent():
    """At 1 in 1,000, no rejection has a chance of 5% in 2,994 inspections."""
    versions = [("1", 7_000, 10, 0), ("2", 3_000, 0, 0), ("3", 3_000, 0, 0), ("4", 2_990, 0, 0)]
    names = (FieldName("2", "Result", "result", 1), FieldName("3", "Date", "inspected_at", 1))
    tally = short_tally(parts={"B": 15_990}, groups={"form_version": versions}, field_names=names)
    result = assessed(tally)
    (silent,) = result.audit.silent_versions
    assert (silent.version, silent.expected_rejections) == ("3", approx(3))
    assert f"the pooled bound is {as_printed(clopper_pearson(0, 12_990))}" in text_of(
        result, "silent_version"
    )


def test_the_audit_lists_crack_like_rejections_first_and_names_the_software():
    audit = assessed(short_tally([rejection(0, crack_like=False), rejection(10)])).audit
    assert [story.crack_like for story in audit.stories] == [True, False]
    assert (
        " ".join(audit.software)
        == "python ndescope duckdb polars pandera sqlglot numpy scipy altair"
    )
