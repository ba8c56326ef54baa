"""One small case for each clause of the fates in docs/methods/counting.md, counted by hand."""

import pytest

from support.studies import counts_of, exclusion, fates_of, form, hole, hone, tally_of, warnings_of

WINDOW = "start = 2022-01-10\nend = 2022-01-20"


def test_tied_versions_go_by_completeness_then_rejections_then_inspections(tmp_path):
    rows = [
        form("1", 1),
        form("1", 9, status="abandoned", rejected_features="H1"),
        form("2", 10, serial_number="2", rejected_features="H1"),
        form("2", 90, serial_number="2"),
        form("3", 100, serial_number="3"),
        form("3", 900, serial_number="3"),
    ]
    assert counts_of(tally_of(tmp_path, rows)) == (911, 2, 0, 0, 2, 2)


def test_window_includes_both_days_on_the_studys_clock(tmp_path):
    moments = {
        1: "2022-01-10 00:00:00",
        2: "2022-01-20 23:59:59",
        4: "2022-01-21T05:00:00Z",
        8: "2022-01-10T05:00:00Z",
        16: "2022-01-21 00:00:00",
    }
    rows = [form(n, n, serial_number=n, inspected_at=when) for n, when in moments.items()]
    tally = tally_of(tmp_path, rows, settings=WINDOW + '\ntimezone = "America/Chicago"')
    assert tally.counts.inspections == 1 + 2 + 4


def test_process_change_restarts_the_history(tmp_path):
    rows = [form("1", rejected_features="H1"), form("2", 7, inspected_at="2022-06-01")]
    change = '[[process_changes]]\ndate = 2022-06-01\ndescription = "New drill"'
    assert counts_of(tally_of(tmp_path, rows, tables=change)) == (7, 0, 0, 0, 0, 0)


def test_first_matching_exclusion_names_the_rule_and_null_excludes_nothing(tmp_path):
    kinds = ["Pass-Through", "slot", "", "bolt"]
    rows = [form(i, serial_number=i, feature_type=kind) for i, kind in enumerate(kinds)]
    tables = exclusion("feature_type = 'pass-through'", "a") + exclusion(
        "feature_type <> 'bolt'", "b"
    )
    assert fates_of(tally_of(tmp_path, rows, tables=tables)) == {"a": 1, "b": 1, "counted": 2}


def test_dropped_forms_add_nothing_and_keep_their_rejections(tmp_path):
    rows = [
        form("counted", 10),
        form("void", status="abandoned", rejected_features="H1"),
        form("no status", status="", rejected_features="H2"),
        form("empty", "", rejected_features="H3"),
        form("short", 9, features_required=10, rejected_features="H4"),
        form("undated", inspected_at="", rejected_features="H5"),
        form("again", inspected_at="2022-01-11", rejected_features="H6, h1"),
    ]
    tally = tally_of(tmp_path, rows)
    assert fates_of(tally) == {"counted": 1, "abandoned": 3, "incomplete": 2, "duplicate": 1}
    assert counts_of(tally) == (10, 6, 0, 0, 6, 6)


def test_identifiers_are_text_but_letter_case_makes_no_new_part(tmp_path):
    serials = ["7", "007", "NA", "1E5", "ab", "AB"]
    tally = tally_of(tmp_path, [form(i, serial_number=s) for i, s in enumerate(serials)])
    assert fates_of(tally) == {"counted": 5, "duplicate": 1}


def test_forms_without_a_serial_stand_alone_with_a_warning(tmp_path):
    rows = [form(n, serial_number="", rejected_features="H1") for n in "12"]
    tally = tally_of(tmp_path, [*rows, hone("3", "H1", serial_number=""), form("4")])
    assert counts_of(tally) == (30, 2, 0, 0, 2, 2)
    assert any("blank serial number" in w and "line 2" in w for w in warnings_of(tally))


@pytest.mark.parametrize(("form_day", "inspections"), [("2022-01-09", 10), ("2022-01-11", 2)])
def test_unit_given_both_by_form_and_by_feature_counts_once(tmp_path, form_day, inspections):
    rows = [form("1", inspected_at=form_day), hole("2", "H1"), hole("2", "H2")]
    assert tally_of(tmp_path, rows).counts.inspections == inspections


def test_rows_of_a_per_feature_form_are_counted_against_its_requirement(tmp_path):
    whole = [hole("1", h, features_required=2) for h in ("H1", "H2")]
    short = [hole("2", h, serial_number="2", features_required=3) for h in ("H1", "H2")]
    assert fates_of(tally_of(tmp_path, whole + short)) == {"counted": 2, "incomplete": 2}


def test_groups_add_up_even_for_a_part_with_only_a_dropped_form(tmp_path):
    rows = [form("1"), form("2", part_number="B", status="abandoned", rejected_features="H1")]
    assert tally_of(tmp_path, rows).groups["part_number"].rows() == [
        ("A", 10, 0, 0),
        ("B", 0, 1, 1),
    ]
