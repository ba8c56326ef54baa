"""Which rows are one record, and which identifiers identify nothing. Counted by hand."""

import pytest
from scipy.stats import beta

from ndescope.risk.assessment import assess_risk
from ndescope.schemas import InputError
from ndescope.schemas.study.study_file import load_study
from support.studies import counts_of, form, hole, hone, ruling, tally_of, warnings_of
from support.tallies import as_printed

RESULTS = 'inspected_at = "Date"\nresult = "Result"\n'


def concerns_of(folder, rows, **study):
    tally = tally_of(folder, rows, **study)
    return {c.code: c.text for c in assess_risk(tally, load_study(folder / "study.toml")).concerns}


def log(*results, day=10, **columns):
    return [{"Date": f"2022-01-{day}", "Result": result, **columns} for result in results]


def test_report_that_covers_four_parts_and_their_reinspection(tmp_path):
    rows = [form("R1", 40, serial_number=s, rejected_features="H1" * (s != "4")) for s in "1234"]
    tally = tally_of(tmp_path, [*rows, hone("R1", "H1", serial_number="1")])
    assert counts_of(tally) == (160, 3, 0, 1, 2, 2)
    assert "erased" not in tally.review_totals


def test_corrected_serial_is_warned_of_and_keeps_its_rejection(tmp_path):
    first = form("1", rejected_features="H1", updated_at="2022-01-10")
    rows = [first, {**first, "serial_number": "2", "updated_at": "2022-01-11"}]
    tally = tally_of(tmp_path, rows)
    assert (counts_of(tally), tally.review_totals["erased"]) == ((10, 2, 0, 0, 2, 2), 1)
    assert (
        "line 2. If one form can cover several parts, set several_parts_per_form"
        in warnings_of(tally)[0]
    )
    apart = tally_of(tmp_path, rows, settings="several_parts_per_form = true")
    assert (apart.counts.inspections, warnings_of(apart)) == (20, ())


def test_results_that_an_unmapped_column_tells_apart_stop_the_run(tmp_path):
    rows = [*log("pass", Job="7", Joint="1"), *log("reject", Job="7", Joint="2")]
    words = (
        r'et.csv, line 2: .* form "7" on lines 2, 3 .* differ in "Result", "Joint".*\n.*feature_id'
    )
    with pytest.raises(InputError, match=words):
        tally_of(tmp_path, rows, fields=RESULTS + 'form_id = "Job"')
    assert counts_of(tally_of(tmp_path, rows, fields=RESULTS)) == (2, 1, 0, 0, 1, 1)


def test_rows_without_form_ids_are_read_once_across_exports(tmp_path):
    january = log("pass", "pass", "reject", "reject")
    files = {"a.csv": january, "b.csv": january + log("reject"), "c.csv": january[::-1]}
    tally = tally_of(tmp_path, files, fields=RESULTS)
    assert counts_of(tally) == (5, 3, 0, 0, 3, 3)
    assert (tally.rules[0].inspections_without, tally.rules[0].crack_like_without) == (13, 7)


def test_ruling_on_a_row_with_no_id_holds_when_the_row_moves(tmp_path):
    rows = log("pass", "reject") + log("reject", day=11)
    name = tally_of(tmp_path, rows, fields=RESULTS).rejections["serial_number"][1]
    rulings = [ruling("", "cleared", part_number="", serial_number=name)]
    moved = log("reject", day=12) + rows[::-1]
    rejections = tally_of(tmp_path, moved, fields=RESULTS, rulings=rulings).rejections
    assert rejections["crack_like"].to_list() == [True, False, True]


def test_results_of_one_part_and_day_add_up_without_any_ids(tmp_path):
    rows = [
        *log("reject", "reject", "reject", SN="1", Stage="initial"),
        *log("pass", "pass", day=12, SN="1", Stage="post_hone"),
        *log("pass", day=11, SN="1", Stage="post_hone"),
    ]
    tally = tally_of(tmp_path, rows, fields=RESULTS + 'serial_number = "SN"\nstage = "Stage"')
    assert counts_of(tally) == (1, 3, 0, 2, 1, 1)
    assert "map feature_id" in warnings_of(tally)[0]


def test_placeholder_serials_are_parts_of_their_own(tmp_path):
    spellings = [
        "NULL",
        "n/a",
        "N.A.",
        "#N/A",
        "None",
        "UNKNOWN",
        "tbd",
        "-",
        "---",
        "?",
        "(blank)",
    ]
    rows = [
        form(f"{s}{n}", serial_number=s, rejected_features="H1") for s in spellings for n in "12"
    ]
    tally = tally_of(tmp_path, [*rows, *(hone(f"h{s}", "H1", serial_number=s) for s in spellings)])
    assert counts_of(tally) == (220, 22, 0, 0, 22, 22)
    assert "placeholder such as NULL" in warnings_of(tally)[0]


def test_placeholder_form_id_joins_no_rows(tmp_path):
    rows = [form("N/A", count, serial_number="", rejected_features="H1") for count in (1, 2)]
    assert counts_of(tally_of(tmp_path, rows)) == (3, 2, 0, 0, 2, 2)


@pytest.mark.parametrize("field", ["serial_number", "form_id"])
def test_identifiers_that_excel_rounded_stop_the_run(tmp_path, field):
    rounded = ["2.20314E+13", "2,20314E+13", "2E+13", "2.20314e13"]
    rows = [{**form(n), field: text} for n, text in enumerate([*rounded, "1E5", "12E+3A"])]
    with pytest.raises(InputError, match="Excel has rounded it") as caught:
        tally_of(tmp_path, rows)
    assert [(p.line, p.column) for p in caught.value.problems] == [(n, field) for n in range(2, 6)]


def test_look_alikes_stay_apart_and_give_the_bound_that_merging_would(tmp_path):
    alike = [("0007", "7"), ("SN-8", "8"), ("77-41", "7741"), ("b 9", "B-09")]
    unlike = [("A100", "B100"), ("1-12", "11-2"), ("300", "3000")]
    rows = [
        form(serial, 10 * (place + 1), serial_number=serial, inspected_at=f"2022-01-1{place}")
        for pair in alike + unlike
        for place, serial in enumerate(pair)
    ]
    rows += [hole(name, name, serial_number="holes") for name in ("H1", "1", "H2")]
    rows += [form("other part", part_number="B", serial_number="00300")]
    text = concerns_of(tmp_path, rows)["look_alike"]
    assert "In 5 cases" in text
    assert (
        f"81 inspections would be repeats, and the pooled bound would be "
        f"{as_printed(1 - 0.05 ** (1 / 142))}" in text
    )


@pytest.mark.parametrize(("cracks", "is_raised"), [(1, False), (2, True)])
def test_rate_after_the_window_is_set_against_the_bound(tmp_path, cracks, is_raised):
    # The bound is 0.0003. In 500 inspections that gives one crack or more 14% of the time, two 1%.
    after = form("2", 500, serial_number="2", inspected_at="2022-06-01", features_rejected=cracks)
    found = concerns_of(tmp_path, [form("1", 10_000), after], settings="end = 2022-01-31")
    assert ("after_window" in found, "unexplained_window" in found) == (is_raised, True)


@pytest.mark.parametrize(
    "study",
    [
        {"settings": "start = 2022-02-01\nwindow_reason = 'A new probe'"},
        {"tables": "[[process_changes]]\ndate = 2022-02-01\ndescription = 'A new drill'"},
    ],
)
def test_window_with_a_reason_is_no_concern(tmp_path, study):
    rows = [
        form("1", rejected_features="H1"),
        form("2", serial_number="2", inspected_at="2022-06-01"),
    ]
    assert "unexplained_window" not in concerns_of(tmp_path, rows, **study)


@pytest.mark.parametrize(("inspections", "is_raised"), [(298, False), (299, True)])
def test_version_that_shows_no_rejection_where_it_should(tmp_path, inspections, is_raised):
    # At a rate of 1%, none in 298 is 5.004% likely.
    rows = [
        form("1", 100, form_version="2", rejected_features="H1"),
        form("2", inspections, form_version="3", serial_number="2"),
    ]
    text = concerns_of(tmp_path, rows).get("silent_version", "")
    assert (f"the pooled bound is {as_printed(beta.ppf(0.95, 2, 99))}" in text) == is_raised


def test_concerns_count_rejections_and_end_with_a_signed_ruling(tmp_path):
    first = form("1", rejected_features="H1,H2,H3", updated_at="2022-01-10")
    late = [
        form("2", serial_number="2", rejected_features="H1"),
        hone("3", "H1", serial_number="2", inspected_at="2022-04-11"),
    ]
    rows = [first, form("1", updated_at="2022-01-11"), *late]
    found = concerns_of(tmp_path, rows)
    assert ["3 rejections" in found[code] for code in ("erased", "unresolved")] == [True, True]
    assert "1 rejection" in found["late_pass"]
    rulings = [ruling(f"H{n}", "cleared", decided_on="2022-02-01" * (n > 1)) for n in (1, 2, 3)]
    found = concerns_of(tmp_path, rows, rulings=rulings, tables="[hone]\nwithin_days = 91")
    assert not found.keys() & {"erased", "unresolved", "late_pass"}
    assert "1 rejection" in found["unsigned_ruling"]


def test_parts_with_no_serial_on_one_report_keep_their_own_rejections(tmp_path):
    rows = [form("1", serial_number=s, rejected_features="H1") for s in ("TBD", "TBD", "N/A")]
    rows += [form("2", serial_number="", features_rejected=count) for count in (1, 2)]
    tally = tally_of(tmp_path, {"a.csv": rows, "again.csv": rows[::-1]})
    assert counts_of(tally) == (20, 6, 0, 0, 6, 6)


def test_ruling_reaches_one_unit_however_its_name_is_spelled(tmp_path):
    names = [("F8", ""), ("9", "F8"), ("10", "'-200"), ("11", "-300")]
    rows = [form(number, serial_number=serial, rejected_features="H1") for number, serial in names]
    rulings = [ruling("H1", "cleared", serial_number=s) for s in ("F8", "'-200", "'-300")]
    cracks = tally_of(tmp_path, rows, rulings=rulings).rejections.filter("crack_like")
    assert cracks["serial_number"].to_list() == ["form F8"]


def test_several_serial_numbers_in_one_cell_are_warned_of(tmp_path):
    rows = [form("1", serial_number="SN1"), form("2", serial_number="SN1, SN2")]
    (warning,) = tally_of(tmp_path, rows).findings
    assert (warning.code, warning.place.line) == ("records.serial_may_be_list", 3)
