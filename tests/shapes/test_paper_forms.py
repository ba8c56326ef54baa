"""Oracle: what a person reads off each form."""

import pytest

from ndescope.schemas.findings import Edit, InputError
from support.saving import xlsx
from support.shapes import PER_HOLE, UNIT

FORM = 'layout = "form"'
TOP = [["Part No:", "A", "S/N:", "7"], ["Date:", "2024-03-14"], [], ["Hole", "Dia", "Result"]]
ROWS = [["1", "0.25", "Accept"], ["2", "0.25", "Reject"]]


def holes_of(records):
    return records.select("serial_number", "feature_id", "result").rows()


@pytest.mark.parametrize(
    "below",
    [
        [["Inspector", "J. Smith", "Date", "2024-03-20"]],
        [["Overall", "", "Accept"]],
        [["TOTAL", "", "2"], [], ["Holes were cleaned before scanning, as in step 4."]],
        [[], ["Standard", "Level", "Check"], ["1", "80%", "Accept"]],
        [[], ["Remarks:"], ["none"]],
    ],
)
def test_what_stands_under_the_table_is_no_record(mapped, below):
    records, _ = mapped({"f.xlsx": TOP + ROWS + below}, FORM)
    assert holes_of(records) == [("7", "1", "pass"), ("7", "2", "reject")]
    assert set(records["inspected_at"].dt.day()) == {14}


@pytest.mark.parametrize(
    "rows",
    [
        [*TOP, *ROWS, [], ["Also found at the flange", "", "Reject"]],
        [["Earlier finding", "", "Reject"], *TOP, *ROWS],
        [*TOP, ROWS[0], [], ["Result:", "Reject"]],
    ],
)
def test_a_rejection_outside_the_table_stops_the_run(refusal, rows):
    line = next(n for n, row in enumerate(rows, 1) if "Reject" in row and row not in ROWS)
    said = refusal({"f.xlsx": rows}, FORM)
    assert f"line {line}, column " in said and "would not be counted" in said


def test_a_label_that_sums_up_the_form_may_be_ignored(mapped):
    rows = [*TOP, *ROWS, [], ["", "Overall:", "Reject"]]
    assert mapped({"f.xlsx": rows}, FORM + '\nignore = ["Overall"]')[0].height == 2


def test_a_blank_label_does_not_take_the_next_label_for_its_value(mapped):
    rows = [["S/N", "", "Stamp", "ET-01"], ["Part No", "A", "Date", "2024-03-14"], TOP[3], *ROWS]
    assert (
        mapped({"f.xlsx": rows}, FORM + '\nignore = ["Stamp", "Dia"]')[0]["serial_number"].count()
        == 0
    )


def test_blocks_side_by_side_are_one_table(mapped):
    rows = [*TOP[:3], ["Hole", "Result", "", "Hole", "Result"], ["1", "Accept", "", "3", "Reject"]]
    records, _ = mapped({"f.xlsx": [*rows, ["2", "Accept"]]}, FORM)
    assert holes_of(records) == [("7", "1", "pass"), ("7", "2", "pass"), ("7", "3", "reject")]


def test_a_second_part_on_the_sheet_keeps_its_own_serial(mapped):
    second = [[], ["Part No:", "A", "S/N:", "8"], *TOP[1:], ROWS[1]]
    records, _ = mapped({"f.xlsx": TOP + ROWS + second}, FORM)
    assert records["serial_number"].to_list() == ["7", "7", "8"]


def test_a_second_table_or_a_second_label_of_findings_stops_the_run(refusal):
    other = [[], ["Hole", "After hone"], ["2", "Accept"]]
    assert "line 8: a second table" in refusal({"f.xlsx": TOP + ROWS + other}, FORM)
    labels = [*TOP[:2], ["Qty:", "9"], ["Rejected:", "H1"], ["Rejected:", "H2"]]
    fields = UNIT + 'features_inspected = ["Qty"]\nrejected_features = ["Rejected"]'
    assert "line 5" in refusal({"f.xlsx": labels}, FORM, fields)


@pytest.mark.parametrize(
    ("table", "rejected"),
    [
        ([], None),
        ([["Hole", "Amplitude"]], None),
        ([["Hole", "Amplitude"], ["H3", "70"], ["H9", "55"]], ["H3", "H9"]),
    ],
)
def test_a_form_that_lists_only_its_findings_is_one_record(mapped, table, rejected):
    fields = UNIT + 'features_inspected = ["Qty"]\nrejected_features = ["Hole"]'
    clean = [*TOP[:2], ["Qty:", "96"], ["Hole:", ""]]
    rows = [*TOP[:2], ["Qty:", "96"], [], *table] if table else clean
    records, _ = mapped({"f.xlsx": rows}, FORM + '\nignore = ["Amplitude"]', fields)
    assert records.select("features", "rejected_ids").rows() == [(96, rejected)]


def test_a_total_under_the_table_may_be_a_label(mapped):
    rows = [*TOP, ROWS[1], ["Total holes:", "96"]]
    records, _ = mapped({"f.xlsx": rows}, FORM, PER_HOLE + 'features_inspected = ["Total holes"]')
    assert records.select("features", "rejected_ids").rows() == [(96, ["2"])]


def test_a_full_list_with_gaps_counts_only_its_rows(mapped):
    rows = [["Qty:", "3"], *TOP, *ROWS]
    records, _ = mapped({"f.xlsx": rows}, FORM, PER_HOLE + 'features_inspected = ["Qty"]')
    assert records["features"].sum() == 2


def test_each_sheet_is_a_form_and_the_instructions_are_not(mapped):
    sheets = {"Read me": [["Fill in one sheet a part."]], "7": TOP + ROWS, "again": TOP + ROWS}
    records, warnings = mapped({"f.xlsx": xlsx(sheets)}, FORM)
    assert records["form_id"].unique(maintain_order=True).to_list() == [
        "data/f.xlsx [7]",
        "data/f.xlsx [again]",
    ]
    assert "Read me" not in warnings


def test_all_the_forms_together_show_the_order_of_day_and_month(mapped):
    files = {
        f"{n}.csv": [TOP[0], ["Date:", day], TOP[3], ROWS[0]]
        for n, day in enumerate(["03/04/2024", "03/25/2024"])
    }
    assert mapped(files, FORM)[0]["inspected_at"].dt.month().to_list() == [3, 3]


def test_a_bad_label_is_cited_at_its_own_line(refusal):
    said = refusal({"f.csv": [TOP[0], ["Date:", "soon"], TOP[3], *ROWS]}, FORM)
    assert 'f.csv, line 2, column "Date": "soon" is not a date' in said


def test_thirty_forms_read_as_tables_give_one_error_with_its_cause_and_edit(mapped):
    with pytest.raises(InputError) as stop:
        mapped({f"{n:02}.csv": TOP + ROWS for n in range(30)})
    said = str(stop.value)
    assert said.count("\n") == 1
    assert "29 other files" in said and 'layout = "form"' in said
    assert stop.value.findings[0].fixes == ((Edit("set", ("sources", 0, "layout"), "form"),),)


def test_a_cover_sheet_with_a_date_is_still_passed_over(mapped):
    table = [["Part No", "S/N", "Date", "Hole", "Result"], ["A", "7", "2024-03-14", "1", "Accept"]]
    book = xlsx({"Cover": [["Export"], ["Date:", "2024-04-01"], ["By:", "QA"]], "Data": table})
    assert mapped({"et.xlsx": book})[0].height == 1
