"""Oracle: what each file meant before a program saved it in its own way."""

import io
from datetime import date, datetime, timedelta

import polars as pl
import pytest
import xlsxwriter
import xlwt

from ndescope.ingest.values import half_converted, parse_id_lists
from support.shapes import PER_HOLE

HEADER = ["Part No", "S/N", "Date", "Hole", "Result"]
ROW = ["A", "7", "2024-03-14", "1", "Accept"]
COUNTS = (
    'inspected_at = ["Date"]\nfeatures_inspected = ["Qty"]\nfeatures_rejected = ["Crack", "Pore"]'
)


@pytest.mark.parametrize(
    ("text", "separator", "ids"),
    [
        ("fwd_left fwd_right", None, ["fwd_left", "fwd_right"]),
        ("fwd_left H3", None, ["fwd_left", "H3"]),
        ("left right", None, None),
        ("fwd_left aft", None, None),
        ("fwd-left fwd-right", None, None),
        ("left right", " ", ["left", "right"]),
        ("left right", ",", ["left right"]),
        ("H3 to H5 lug", " ", ["H3", "H4", "H5", "lug"]),
        ("none found", " ", []),
        ("a/b", "/", ["a", "b"]),
        ("N/A", "/", []),
        (";#H3;#H7;#", None, ["H3", "H7"]),
        (";#3;#7;#", None, ["3", "7"]),
        ("H3;#41;#H7;#45", None, ["H3", "H7"]),
        ("41;#H3;#45;#H7", None, ["H3", "H7"]),
        ("H3;#H7", None, ["H3", "H7"]),
        ("3;#41;#7;#45", None, None),
        ("#3;#7", None, ["#3", "#7"]),
    ],
)
def test_lists(text, separator, ids):
    assert parse_id_lists(pl.Series([text]), separator=separator)["value"].to_list() == [ids]


def test_dates_are_half_converted_only_if_chance_cannot_explain_them():
    def opened_day_first(days):
        return pl.Series([f"{d:%Y-%d-%m}" if d.day <= 12 else f"{d:%m/%d/%Y}" for d in days])

    days = [date(2022, 1, 2) + timedelta(9 * n) for n in range(12)]
    assert half_converted(opened_day_first(days))
    assert not half_converted(opened_day_first(days[1:3]))
    assert not half_converted(opened_day_first(days).append(pl.Series(["2022-05-25"])))
    assert not half_converted(opened_day_first(days).append(pl.Series(["05/06/2022"])))


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
@pytest.mark.parametrize("is_1904", [False, True])
def test_a_date_in_a_general_cell_follows_the_workbooks_own_system(mapped, suffix, is_1904):
    day, content = datetime(2024, 3, 14, 12), io.BytesIO()
    zero = datetime(1904, 1, 1) if is_1904 else datetime(1899, 12, 30)
    rows = [HEADER, ["A", 43000, (day - zero) / timedelta(1), "1", "Accept"]]
    book = (
        xlwt.Workbook() if suffix == "xls" else xlsxwriter.Workbook(content, {"date_1904": is_1904})
    )
    sheet = book.add_sheet("ET") if suffix == "xls" else book.add_worksheet()
    for number, row in enumerate(rows):
        for place, cell in enumerate(row):
            sheet.write(number, place, cell)
    book.dates_1904 = is_1904
    book.save(content) if suffix == "xls" else book.close()
    records, _ = mapped({f"et.{suffix}": content.getvalue()})
    assert records.select("serial_number", "inspected_at").rows() == [("43000", day)]


def test_a_web_page_with_spans_markup_and_another_table(mapped, refusal):
    page = """<!-- export --><style>td {}</style><table><tr><td>Plant 4<td>Page 1</table>
        <TABLE><tr><th>Part No<th>S/N<th>Date<th>Hole<th><b>Result</b>
        <tr><td rowspan=2>A&amp;B<td colspan="1">7<td>2024-03-14<td>&lt;1&gt;<td>Accept
        <tr><td>8<td>2024-03-15<td>2<td><font color=red>Reject</font></TABLE>"""
    records, _ = mapped({"et.xls": page.encode("utf-16")})
    found = records.select("part_number", "serial_number", "feature_id", "result").rows()
    assert found == [("A&B", "7", "<1>", "pass"), ("A&B", "8", "2", "reject")]
    assert "cut off" in refusal({"et.xls": page[:-20].encode()})


@pytest.mark.parametrize("units", [["-"] * 7, ["-", "-", "date", "\u2013", "-", "°C", "kHz"]])
def test_a_row_of_units_and_an_ignored_name_that_stands_twice(mapped, units):
    rows = [[*HEADER, "Remarks", "Remarks"], units, [*ROW, "a", "b"]]
    assert mapped({"et.csv": rows}, 'ignore = ["Remarks"]')[0]["line"].to_list() == [3]


@pytest.mark.parametrize(
    ("counts", "rejections"),
    [
        ([("2", "2"), ("0", "0")], 2),
        ([("2", ""), ("", "1"), ("0", "0")], 3),
        ([("2", "2"), ("", "1")], None),
        ([("2", "2"), ("0", "1")], None),
    ],
)
def test_two_columns_for_one_count(mapped, refusal, counts, rejections):
    files = {
        "et.csv": [["Date", "Qty", "Crack", "Pore"], *(["2024-03-14", "9", *c] for c in counts)]
    }
    if rejections is None:
        assert "[sources.computed]" in refusal(files, "", COUNTS)
    else:
        assert mapped(files, "", COUNTS)[0]["rejections"].sum() == rejections


@pytest.mark.parametrize("feature", ["H1-H4", "H1,H2,H3", "H3 & H4", "1, 2, 3", "3 thru 6"])
def test_a_rejecting_row_that_names_several_features_stops_the_run(refusal, feature):
    said = refusal({"et.csv": [HEADER, [*ROW[:3], feature, "Reject"]]})
    assert f'line 2, column "Hole": "{feature}" names several features' in said


def test_a_feature_id_that_may_be_a_range_or_is_a_placeholder(mapped):
    rows = [[*ROW[:3], feature, "Reject"] for feature in ("1-11", "R1-H3", "N/A", "?")]
    records, warnings = mapped({"et.csv": [HEADER, *rows]})
    assert records["feature_id"].to_list() == ["1-11", "R1-H3", None, None]
    assert "may be a list or a range" in warnings


@pytest.mark.parametrize(
    ("name", "value", "stops"),
    [("Unit", "0008", True), ("Serial", "x", True), ("Remarks", "probe was changed", False)],
)
def test_an_unknown_name_stops_the_run_only_if_it_could_be_the_missing_field(
    mapped, refusal, name, value, stops
):
    later = [[name if each == "S/N" else each for each in HEADER], ["A", value, *ROW[2:]]]
    files = {"a.csv": [HEADER, ROW], "b.csv": later}
    if stops:
        assert "serial_number" in refusal(files, "", PER_HOLE)
    else:
        assert "neither mapped nor ignored" in mapped(files, "", PER_HOLE)[1]
