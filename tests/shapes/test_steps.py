"""Oracle: small tables whose shaped rows can be read off them."""

from datetime import datetime

import pytest

from support.shapes import PER_HOLE, UNIT

HEADER = ["Part No", "S/N", "Date", "Hole"]
NO_RESULT = UNIT + 'feature_id = ["Hole"]\n'
LOOKUP = '[[sources.lookups]]\npath = "data/orders.csv"\non = ["Order"]\n'
GRID = 'layout = "grid"\ngrid_columns = ["Hole *"]\nname_column = "Hole"\nvalue_column = "Result"'


def table(columns, *rows):
    """One part, with a hole for each row of these further columns."""
    start = ["A", "7", "2024-03-14"]
    return {"et.csv": [HEADER + columns, *([*start, n, *row] for n, row in enumerate(rows, 1))]}


def orders(*rows, header=("Order", "Part No", "S/N")):
    results = [["Order", "Date", "Hole", "Result"], ["W1", "2024-03-14", "1", "Reject"]]
    return {"results.csv": results, "orders.csv": [header, *rows]}


def computed(expression):
    return f"[sources.computed]\nX = '''{expression} '''"


def test_limits_compare_numbers_and_never_pass_a_blank(mapped):
    rows = [
        ("9", "0", "50"),
        ("100", "", "50"),
        ("9", "", "50"),
        ("", "0", "50"),
        ("30", "0", "50"),
    ]
    limits = """[sources.limits]\nreject = '"V" >= "Max" or "V" < "Min"'\nreport = '"V" >= 25\'"""
    records, warnings = mapped(table(["V", "Min", "Max"], *rows), limits, NO_RESULT)
    assert records["result"].to_list() == ["pass", "reject", None, None, "report"]
    assert "blank reading or limit, and so no result: 2" in warnings


def test_the_worse_of_a_stated_result_and_the_limits_stands(mapped):
    rows = [("60", "Accept"), ("9", "Reject"), ("", "Accept"), ("9", "")]
    records, _ = mapped(table(["V", "Result"], *rows), "[sources.limits]\nreject = 'V >= 50'")
    assert records["result"].to_list() == ["reject", "reject", "pass", "pass"]


def test_a_reading_at_its_limit_is_not_moved_by_binary_arithmetic(mapped):
    limits = "[sources.limits]\nreject = 'abs(V - 0.25) >= 0.013'"
    assert 0.263 - 0.25 != 0.013 or 0.25 - 0.237 != 0.013
    records, _ = mapped(table(["V"], ["0.263"], ["0.237"], ["0.2629"]), limits, NO_RESULT)
    assert records["result"].to_list() == ["reject", "reject", "pass"]


def test_a_reading_that_is_no_number_or_has_no_column_stops_the_run(refusal):
    limits, files = "[sources.limits]\nreject = 'Amp >= 50'", table(["Amp"], ["9"], ["<5"])
    assert 'et.csv, line 3, column "Amp": "<5" is not a number' in refusal(files, limits, NO_RESULT)
    files = table(["Amp"], ["9"]) | {"new.csv": table(["Amplitude"], ["70"])["et.csv"]}
    assert "new.csv: has no column for result" in refusal(files, limits, NO_RESULT)


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("case when V = 'nr' then 0 else number(V) * 2 end", ["0", "3"]),
        ("number(replace(V, 'NR', '0,1')) + 0.2", ["0.3", "1.7"]),
        ("_file || ' ' || lower(V)", ["et.csv nr", "et.csv 1,5"]),
        ("nullif(V, 'NR')", [None, "1,5"]),
    ],
)
def test_computed_values(mapped, expression, values):
    files = table(["V", "Result"], ["NR", "Accept"], ["1,5", "Accept"])
    records, _ = mapped(files, 'decimal = ","\n' + computed(expression), PER_HOLE + 'x = ["X"]')
    assert records["own_x"].to_list() == values


@pytest.mark.parametrize(
    ("expression", "said"),
    [
        ("(select 1)", 'line 6: the computed column "X" holds a query'),
        ("lag(V) over ()", "may not use"),
        ("sum(number(V))", "may not use"),
        ("getenv('HOME')", "may not use"),
        ("current_date", "may not use"),
        ("repeat(V, 1000000000)", "may not use"),
        ("lpad(V, 1000000000, 'x')", "could make a text of more than"),
        ("lpad(V, length(V), 'x')", "not a plain number"),
        ("replace(" * 9 + "V" + ", '1', '1111111111')" * 9, "could make a text of more than"),
        ("null::int[100000]", "array of a fixed size"),
        ("V > Hole", "9 is greater than 50"),
        ("V + 1", "write number("),
        ("Vee", 'names "Vee", which no table of this source has'),
        ("number(V)", 'et.csv, line 3, column "V": "x" is not a number'),
        ("cast(V as int)", 'et.csv, line 3: the computed column "X" fails here ("V" is "x")'),
    ],
)
def test_an_expression_that_is_refused(refusal, expression, said):
    files = table(["V", "Result"], ["1", "Accept"], ["x", "Accept"], ["y", "Accept"])
    assert said in refusal(files, computed(expression))


def test_a_renamed_input_of_a_computed_count_stops_the_run(refusal):
    header, start = ["Part No", "S/N", "Date", "Qty", "Crack"], ["A", "7", "2024-03-14", "9", "0"]
    files = {
        "a.csv": [[*header, "Pore"], [*start, "1"]],
        "b.csv": [[*header, "Void"], [*start, "2"]],
    }
    total = computed("coalesce(number(Crack), 0) + coalesce(number(Pore), 0)")
    fields = UNIT + 'features_inspected = ["Qty"]\nfeatures_rejected = ["X"]'
    assert 'b.csv, line 2, column "Void"' in refusal(files, total, fields)


def test_a_lookup_may_repeat_a_row_and_differ_in_what_is_ignored(mapped):
    rows = [["W1", "A", "7", "1999-01-01", "mon"], ["w1", "A", "7", "1999-01-01", "tue"]]
    files = orders(*rows, header=["Order", "Part No", "S/N", "Date", "Exported"])
    records, _ = mapped(files, 'ignore = ["Exported"]\n' + LOOKUP)
    assert records.select("serial_number", "inspected_at").rows() == [("7", datetime(2024, 3, 14))]


def test_a_lookup_never_drops_or_repeats_a_row(mapped, refusal):
    said = refusal(orders(["W1", "A", "7"], ["W1", "A", "8"]), LOOKUP)
    assert 'orders.csv, line 3: Order "W1" is also in data/orders.csv, line 2' in said
    assert 'results.csv, line 2: Order "W1" has no match' in refusal(
        orders(["W2", "A", "7"]), LOOKUP
    )
    records, _ = mapped(orders(), LOOKUP + "optional = true")
    assert records.select("serial_number", "rejections").rows() == [(None, 1)]


def test_a_lookup_has_its_own_order_of_day_and_month(mapped):
    files = {"results.csv": [["Order", "Hole", "Result"], ["W1", "1", "Accept"]]}
    files["orders.csv"] = [["Order", "Part No", "S/N", "Date"], ["W1", "A", "7", "03/04/2024"]]
    records, _ = mapped(files, 'date_order = "mdy"\n' + LOOKUP + 'date_order = "dmy"')
    assert records["inspected_at"].to_list() == [datetime(2024, 4, 3)]


def test_fill_down_crosses_the_parts_of_a_table_and_never_two_tables(mapped, monkeypatch):
    monkeypatch.setattr("ndescope.ingest.files.formats.delimited.BATCH_ROWS", 2)
    monkeypatch.setattr("ndescope.ingest.files.load._CELLS_IN_A_PART", 1)
    monkeypatch.setattr("ndescope.ingest.files.load._MOST_CELLS_OF_A_SMALL_TABLE", 0)
    rows = [["A", serial, "2024-03-14", "1", "Accept"] for serial in ["7", "", "", "", "", "8", ""]]
    files = {"a.csv": [[*HEADER, "Result"], *rows], "b.csv": [[*HEADER, "Result"], rows[1]]}
    records, _ = mapped(files, 'fill_down = ["S/N"]')
    assert records["serial_number"].to_list() == [*"7777788", None]


def test_small_tables_that_are_mapped_together_keep_their_own_order_of_dates(mapped, refusal):
    def dated(*days):
        return [[*HEADER, "Result"], *(["A", "7", day, "1", "Accept"] for day in days)]

    files = {f"{n}.csv": dated("03/04/2024", "03/25/2024") for n in range(8)}
    records, _ = mapped(files | {"uk.csv": dated("03/04/2024", "25/04/2024")})
    assert records["inspected_at"].dt.month().to_list() == [3] * 16 + [4] * 2
    assert "uk.csv, line 2" in refusal(files | {"uk.csv": dated("03/04/2024")})


def test_a_grid_accounts_for_a_blank_row_and_hides_no_rejection(mapped, refusal):
    header, start = [*HEADER[:3], "Hole 1", "Hole 2"], ["A", "7", "2024-03-14"]
    records, _ = mapped({"g.csv": [header, [*start, "", "Reject"], [*start, "", ""]]}, GRID)
    assert records.select("feature_id", "features").rows() == [("Hole 2", 1), (None, 0)]
    said = refusal({"g.csv": [[*header, "H3"], [*start, "Accept", "Accept", "Reject"]]}, GRID)
    assert 'column "H3": "Reject" is a rejection' in said
    wide = [[*header, *(f"c{n}" for n in range(200))], [*start, *["Accept"] * 202]]
    assert "The limit is 200" in refusal({"g.csv": wide}, GRID)


def test_a_reinspection_in_the_row_of_a_whole_form_covers_what_it_rejected(mapped):
    header = [*HEADER[:3], "Qty", "Rejected", "After", "On"]
    rows = [
        ["A", "7", "2024-03-14", "9", "H1, H2", after, "2024-03-20"]
        for after in ("Accept", "Reject")
    ]
    fields = 'features_inspected = ["Qty"]\nrejected_features = ["Rejected"]\n'
    fields += 'post_hone_result = ["After"]\npost_hone_at = ["On"]'
    records, _ = mapped({"et.csv": [header, *rows]}, "", UNIT + fields)
    honed = records.filter(stage="post_hone")
    assert honed.select("line", "features", "rejected_ids").rows() == [
        (2, 2, None),
        (3, 2, ["H1", "H2"]),
    ]
    assert set(honed["inspected_at"].dt.day()) == {20}


def test_a_pass_on_an_oversize_hole_and_many_blank_dates_are_warned_of(mapped):
    files = table(["Result", "After", "Note"], ["Reject", "Accept", "honed oversize"], ["", "", ""])
    files["et.csv"][2][2] = ""
    fields = PER_HOLE + 'post_hone_result = ["After"]'
    _, warnings = mapped(files, "", fields)
    assert ("set invalid under [hone]" in warnings, "fill_down" in warnings) == (True, True)


def test_an_unknown_code_in_a_grid_is_told_once_under_its_own_heading(refusal):
    rows = [[*HEADER[:3], "Hole 1", "Hole 2"], ["A", "7", "2024-03-14", "P", "p"]]
    said = refusal({"g.csv": rows}, GRID)
    assert 'column "Hole 1": "P" is not a known result. It is in 2 records.' in said


def test_a_wide_lookup_is_added_a_few_rows_at_a_time(mapped, monkeypatch):
    monkeypatch.setattr("ndescope.ingest.shaping.shaper._CELLS_AT_ONCE", 14)
    files = orders(["W1", "A", "7"], ["W2", "A", "8"])
    files["results.csv"] += [["W2", "2024-03-14", hole, "Accept"] for hole in range(4)]
    records, _ = mapped(files, LOOKUP)
    assert records.select("line", "serial_number").rows() == list(enumerate("78888", start=2))


def test_an_answer_that_was_replaced_stays_as_an_earlier_version(mapped):
    answers = [
        ("Date", "2024-03-14"),
        ("Rejected", "H5"),
        ("Rejected", ""),
        ("S/N", "7"),
        ("Qty", "9"),
    ]
    rows = [["F1", f"2024-03-14 08:0{n}", *answer] for n, answer in enumerate(answers)]
    source = 'layout = "long"\nname_column = "Name"\nvalue_column = "Value"'
    fields = 'form_id = ["Form"]\nupdated_at = ["Saved"]\nfeatures_inspected = ["Qty"]\n'
    fields += 'rejected_features = ["Rejected"]'
    records, _ = mapped(
        {"a.csv": [["Form", "Saved", "Name", "Value"], *rows]}, source, UNIT + fields
    )
    assert records.select("serial_number", "features", "rejected_ids").rows() == [
        ("7", 9, ["H5"]),
        ("7", 9, None),
    ]
    assert records["updated_at"].dt.minute().to_list() == [1, 4]


def test_a_whole_new_version_inherits_no_rejection(mapped):
    first = {"Date": "2024-03-14", "S/N": "7", "Qty": "9", "Rejected": "H5"}
    second = {"Date": "2024-03-15", "S/N": "8", "Qty": "9"}
    rows = [["F1", form["Date"], *answer] for form in (first, second) for answer in form.items()]
    source = 'layout = "long"\nname_column = "Name"\nvalue_column = "Value"'
    fields = 'form_id = ["Form"]\nupdated_at = ["Saved"]\nfeatures_inspected = ["Qty"]\n'
    fields += 'rejected_features = ["Rejected"]'
    records, _ = mapped(
        {"a.csv": [["Form", "Saved", "Name", "Value"], *rows]}, source, UNIT + fields
    )
    assert records.select("serial_number", "rejections").rows() == [("7", 1), ("8", 0)]
