"""When each concern is raised, with its place and its edits, and what the checklist makes of it."""

import tomllib
from dataclasses import replace

import pytest
from pytest import approx
from scipy import stats

from ndescope.schemas.concern_codes import CONCERN_CODES
from ndescope.schemas.findings import MESSAGES, Edit, Place
from ndescope.schemas.tally import Doubts, FateTotal, LookAlikes, ReviewItem
from ndescope.schemas.toml_edits import apply_edits
from support.tallies import (
    as_printed,
    assessed,
    attest,
    clopper_pearson,
    codes,
    crack_growth,
    rejection,
    short_tally,
    study_text,
    text_of,
)

TWO_PARTS = {"A": 3_000, "B": 3_000}
WROUGHT = "[hardware]\nproduct_form = 'wrought'\n"


def finding(result, code):
    (found,) = (each for each in result.findings if each.code == code)
    return found


def condition(result, name):
    return next(item for item in result.checklist if item.item == name)


def filled_in(text, found, value):
    """The study file after a finding's only fix, with the value that is for the user to supply."""
    (edits,) = found.fixes
    return apply_edits(text, [replace(edit, value=value) for edit in edits])


def test_the_messages_are_those_of_the_public_codes_in_their_order():
    entries = tomllib.loads((MESSAGES / "concerns.toml").read_text("utf-8"))
    # Reading and counting raise these three themselves.
    codes = [c for c in CONCERN_CODES if c not in ("unread", "totals_differ", "stale_ruling")]
    assert list(dict.fromkeys(name.partition(".")[0] for name in entries)) == codes


def test_a_clean_study_has_only_its_open_items():
    groups = {"method": [("ET", 6_000, 0, 0), ("PT", 0, 0, 0)], "material": [("Ti", 6_000, 0, 0)]}
    result = assessed(short_tally(groups=groups), "[planning]\ntarget = 0.001")
    assert (codes(result), result.warnings) == (["open_items"], ())
    assert "14 conditions, 9 are neither" in result.concerns[0].text
    assert condition(result, "aggregation").status == "shown"


def test_a_concern_about_records_is_placed_at_the_first_and_its_text_is_not():
    review = (
        ReviewItem("ruling", "", "rulings.csv", 2),
        ReviewItem("unresolved", "", "", None),
        ReviewItem("unresolved", "", "log.xlsx [March]", 7),
    )
    fates = (FateTotal("quarantined", "", 3, 0, 0), FateTotal("counted", "", 50, 6_000, 0))
    result = assessed(short_tally(review=review, review_totals={"unresolved": 2}, fates=fates))
    assert finding(result, "concerns.unresolved").place == Place("log.xlsx", 7, sheet="March")
    assert text_of(result, "unresolved").startswith("The records leave 2 rejections")
    assert "set aside 3 records" in text_of(result, "quarantined")


def test_giving_the_reason_settles_an_unexplained_window():
    tally = short_tally(doubts=Doubts(outside_window=2))
    found = finding(assessed(tally), "concerns.unexplained_window")
    edited = filled_in(study_text(), found, "A new supplier")
    assert codes(assessed(tally, text=edited)) == ["open_items"]


def test_a_late_pass_offers_the_limit_that_it_broke():
    doubts = Doubts(
        late_passes=1, unsigned_rulings=2, look_alikes=LookAlikes(1, 1_000, ("1", "01"))
    )
    result = assessed(short_tally(doubts=doubts))
    assert finding(result, "concerns.late_pass").fixes == (
        (Edit("set", ("hone", "within_days"), 90),),
    )
    assert "cleared 2 rejections. Fill in" in text_of(result, "unsigned_ruling")
    assert f"would be {as_printed(clopper_pearson(0, 5_000))}" in text_of(result, "look_alike")


@pytest.mark.parametrize("key", ["features_per_part", "parts_per_vehicle"])
def test_listing_a_missing_part_settles_its_warning(key):
    keys = {"features_per_part": "5", key: "{ a = 4, Z = 4 }"}
    text = study_text(
        "[hardware]\n" + "".join(f"{name} = {value}\n" for name, value in keys.items())
    )
    result = assessed(short_tally(parts=TWO_PARTS), text=text)
    assert result.warnings[0] == f'[hardware] {key} names part numbers with no records: "Z".'
    assert result.warnings[1].startswith(f'[hardware] {key} lacks "B".')
    edited = filled_in(text, finding(result, "assessment.unlisted_parts"), 4)
    assert assessed(short_tally(parts=TWO_PARTS), text=edited).warnings == result.warnings[:1]


@pytest.mark.parametrize(("x", "n"), [(2, 700), (2, 730), (3, 0)])
def test_later_rejections_are_tested_against_the_bound(x, n):
    doubts = Doubts(inspections_after_window=n, crack_like_after_window=x)
    result = assessed(short_tally(doubts=doubts), settings="end = 2022-01-01")
    p_value = stats.binom.sf(x - 1, max(n, x), clopper_pearson(0, 6_000))
    found = [each.values["p"] for each in result.findings if each.code == "concerns.after_window"]
    assert found == approx([p_value] if p_value < 0.05 else [])


@pytest.mark.parametrize(("day", "effect"), [(1, "restarts"), (2, "after_window")])
def test_a_process_change_on_the_last_day_is_inside_the_window(day, effect):
    change = f"[[process_changes]]\ndate = 2022-01-0{day}\ndescription = 'New drill'\n"
    result = assessed(short_tally(), change + attest("predictive"), "end = 2022-01-01")
    assert result.study.process_changes[0].effect == effect
    is_after = condition(result, "predictive").status == "open"
    assert is_after == ("process_change" in codes(result)) == (day == 2)


def test_with_no_last_day_every_process_change_restarts_or_is_earlier():
    change = "[[process_changes]]\ndate = 2020-01-01\ndescription = 'New drill'\n"
    assert assessed(short_tally(), change).study.process_changes[0].effect == "restarts"


def test_only_a_part_with_cracks_and_no_inspections_is_unmatched():
    found = [rejection(0), rejection(10, "C", crack_like=False), rejection(50, "D")]
    assert "records for part number D hold" in text_of(
        assessed(short_tally(found)), "unmatched_rejections"
    )


@pytest.mark.parametrize("n", [4_999, 5_000])
def test_5_000_inspections_are_enough(n):
    result = assessed(short_tally(parts={"B": n}))
    is_open = condition(result, "sample_size").status == "open"
    assert is_open == ("too_few_inspections" in codes(result)) == (n < 5_000)


def test_a_bound_equal_to_the_target_misses_it_and_one_equal_to_an_estimate_is_not_below_it():
    bound = assessed(short_tally()).risk.upper_bound
    growth = crack_growth(pof_without_nde=bound)
    result = assessed(short_tally(), f"[planning]\ntarget = {bound}", growth=growth)
    assert codes(result) == ["above_target", "tail", "open_items"]
    assert text_of(result, "tail").startswith("Too few sizes")
    assert finding(result, "concerns.above_target").place.line == 14


def test_crack_growth_raises_its_own_concerns():
    growth = crack_growth(premise_holds=False, pof_without_nde=0.02, warnings=("One.", "Two."))
    result = assessed(short_tally(), growth=growth)
    assert "size, 3 mm, is below the detectable size, 2 mm" in text_of(result, "premise")
    assert "crack growth, 2% (likelihood 4)" in text_of(result, "above_count_bound")
    assert text_of(result, "crack_growth").endswith("One. It has 1 more warning.")


def test_a_case_with_no_critical_size_still_needs_calibrated_sizes():
    result = assessed(short_tally(), growth=crack_growth(critical_initial_size=float("inf")))
    assert (result.tail, condition(result, "sizing_calibration").status) == (None, "open")


def test_the_concerns_about_the_bound_are_those_of_the_governing_part_number():
    """Twice the pooled bound stays under 0.1%, and twice the small part number's does not."""
    tally = short_tally([], {"A": 30_000, "B": 4_000})
    tables = "[hardware]\nfeatures_per_part = 2\n[planning]\ntarget = 0.0005\n"
    result = assessed(tally, tables)
    assert codes(result) == ["too_few_inspections", "above_target", "rollup", "open_items"]
    assert "which governs, has 4,000" in text_of(result, "too_few_inspections")
    assert f"{as_printed(1 - 0.05 ** (2 / 4_000))} (likelihood 3)" in text_of(result, "rollup")
    assert (result.plan.crack_like, result.plan.inspections) == (0, 4_000)
    assert codes(assessed(tally, tables + attest("aggregation"))) == ["open_items"]


def test_a_roll_up_to_a_higher_level_is_a_concern():
    result = assessed(short_tally(), "[hardware]\nfeatures_per_part = 3")
    chance = 1 - 0.05 ** (3 / 6_000)
    assert f"up to {as_printed(chance)} (likelihood 3) for one with 3 features." in text_of(
        result, "rollup"
    )


@pytest.mark.parametrize(
    ("tables", "is_outside"),
    [
        (WROUGHT + attest("monitoring"), True),
        (attest("wrought"), True),
        (WROUGHT + attest("monitoring", "wrought"), False),
    ],
)
def test_a_cast_material_is_outside_the_method_until_both_named_and_attested(tables, is_outside):
    result = assessed(short_tally(groups={"material": [("Cast Al", 6_000, 0, 0)]}), tables)
    assert ("outside_method" in codes(result)) == is_outside
    assert condition(result, "wrought").status == ("open" if is_outside else "attested")


@pytest.mark.parametrize("kind", ["erased", "vanished"])
def test_a_lost_rejection_is_named_among_the_process_escapes(kind):
    result = assessed(short_tally(review_totals={kind: 2}))
    assert "explains 2 rejections" in condition(result, "process_escapes").finding


@pytest.mark.parametrize(
    ("parts", "groups", "status", "said"),
    [
        (TWO_PARTS, {}, "attested", "too few to compare"),
        ({None: 6_000}, {}, "attested", "no part numbers"),
        (None, {"method": [("ET", 3_000, 0, 0), ("PT", 3_000, 0, 0)]}, "open", "mix"),
        (None, {"material": [("Al", 3_000, 0, 0), ("Ti", 3_000, 0, 0)]}, "open", "mix"),
        (None, {"inspector": [("a", 100, 3, 3), ("b", 5_900, 0, 0)]}, "open", "differ"),
    ],
)
def test_what_the_data_say_of_pooling(parts, groups, status, said):
    by = "[similitude]\nby = 'inspector'\n" * ("inspector" in groups)
    tally = short_tally([rejection(None)] * 3 * bool(by), parts, groups=groups)
    item = condition(assessed(tally, by + attest("aggregation")), "aggregation")
    assert (item.status, said in item.finding) == (status, True)
