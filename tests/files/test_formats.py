"""Oracle: the rows that other libraries saved in each format."""

import bz2
import gzip
import json
import lzma
from datetime import UTC, date, datetime
from decimal import Decimal

import polars as pl
import pytest

from ndescope.ingest.files import as_text
from ndescope.ingest.files.formats import json_rows
from ndescope.schemas.findings import InputError, Place
from support.saving import FORMS, delimited, ods, xls, xlsx, zipped

HEADER = ["Form", "Date", "Part", "Inspected", "Rejected"]
ROWS = [
    HEADER,
    ["007", "2022-03-04 10:11:12", "Düse", "100", "5"],
    ["7", "2022-03-25 08:00:00", "NA", "80", "H1, H2"],
    ["8", "2022-03-26 08:00:00", "4.10", "80", ""],
]


def cells(rows):
    return [[(cell or "").strip() for cell in row[1:]] for row in rows]


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_text(read, form):
    [(table, rows)] = read(FORMS[form](ROWS))
    assert [[name.title() for name in table.columns], *cells(rows)] == ROWS


@pytest.mark.parametrize("form", ["csv.gz", "zip", "xlsx", "xls", "ods", "parquet", "json"])
def test_a_file_that_is_cut_off_is_refused(read, form):
    content = FORMS[form](ROWS)
    with pytest.raises(InputError, match=r"^et\.csv"):
        read(content[: len(content) * 2 // 5])


def test_every_sheet_with_records_is_read_and_the_others_are_named(read):
    summary = [["Part", "Inspected"], ["A", "260"]]
    book = xlsx({"Summary": summary, "2021": [["Title"], [], *ROWS], "Empty": [], "2022": ROWS})
    tables = read(book)
    assert [(t.member, rows[0][0]) for t, rows in tables] == [("2021", 4), ("2022", 2)]
    assert '"Summary"' in " ".join(map(str, tables[0][0].notes))
    assert [table.member for table, _ in read(book, sheet="2022")] == ["2022"]
    with pytest.raises(InputError, match='one of: "Summary"'):
        read(book, sheet="2023")


def test_a_sheet_that_goes_on_without_a_header_is_not_dropped(read):
    with pytest.raises(InputError, match=r"\[More\]: has no header"):
        read(xlsx({"Data": ROWS, "More": ROWS[1:]}))


@pytest.mark.parametrize(
    "save",
    [
        lambda rows: xlsx({"Data": rows}, lambda sheet: sheet.merge_range(1, 2, 2, 2, "A")),
        lambda rows: xls(rows, lambda sheet: sheet.write_merge(1, 2, 2, 2, "A")),
        lambda rows: ods(rows, {(1, 2): 2}),
    ],
    ids=["xlsx", "xls", "ods"],
)
def test_a_merged_cell_holds_for_each_of_its_rows(read, save):
    rows = [HEADER, *([str(n), "", part, "9", ""] for n, part in enumerate(["A", "", ""]))]
    assert [row[3] for row in read(save(rows))[0][1]] == ["A", "A", None]


def test_an_error_or_an_uncalculated_formula_is_not_an_empty_cell(read):
    def formulas(sheet):
        sheet.write_formula(1, 4, "=NA()", None, "#N/A")
        sheet.write_formula(2, 4, "=Z1", None, "")

    rejected = [row[5] for row in read(xlsx({"Data": ROWS}, formulas))[0][1]]
    assert rejected == ["#N/A", "#NOT-CALCULATED!", None]
    moved = [[], *(["", *row] for row in ROWS)]
    old = xls(moved, lambda sheet: sheet.row(4).set_cell_error(5, "#REF!"))
    assert [row[5] for row in read(old)[0][1]] == ["5", "H1, H2", "#ERROR!"]


@pytest.mark.parametrize(("other", "first"), [(0, "#NOT-CALCULATED!"), (2, "0")])
def test_zeros_that_stand_in_for_every_result_are_no_counts(read, other, first):
    def formulas(sheet):
        sheet.write_formula(1, 4, "=Z1")
        sheet.write_formula(2, 4, "=Z2", None, other)
        sheet.write_row(4, 0, ["Total", None, None, "=SUM(D2:D4)"])

    rows = read(xlsx({"Data": ROWS}, formulas))[0][1]
    assert (len(rows), rows[0][5]) == (3, first)


def test_a_lone_record_on_a_sheet_without_a_header_is_not_passed_over(read):
    with pytest.raises(InputError, match="has no header"):
        read(xlsx({"Data": ROWS, "More": [ROWS[2]]}))


def test_json_lines_with_a_blank_line_and_no_last_line_break(read):
    assert read('{"Form": 1}\n\n{"Form": 2}')[0][1] == [(1, "1"), (3, "2")]


def test_small_numbers_in_a_workbook_keep_their_digits(read):
    rows = read(xlsx({"Data": [["rate"], [1.23456789e-12], [0.1 + 0.2]]}), expected=["rate"])[0][1]
    assert rows == [(2, "1.23456789e-12"), (3, "0.3")]


@pytest.mark.parametrize(
    "text",
    [
        '[{"Form": 1, "v": 4.10}, {"v": null, "Form": 2}]',
        '{"meta": {"n": 2}, "result": {"rows": [{"Form": 1, "v": 4.10}, {"Form": 2}]}}',
        '{"columns": ["Form", "v"], "index": [0, 1], "data": [[1, 4.10], [2, NaN]]}',
        '{"Form": {"0": 1, "1": 2}, "v": {"0": 4.10, "1": null}}',
        '{"Form": [1, 2], "v": [4.10, ""]}',
        '[["Form", "v"], [1, 4.10], [2, null]]',
        '{"Form": 1, "v": 4.10}\r\n{"Form": 2}\r\n\r\n',
    ],
)
def test_json_in_each_usual_shape(read, text):
    assert read(text)[0][1] == [(1, "1", "4.10"), (2, "2", None)]


def test_nested_json(read):
    [(table, rows)] = read(json.dumps([{"Form": {"id": 1}, "Rejected": ["H1", 2], "ok": True}]))
    assert (table.columns, rows) == (("Form.id", "Rejected", "ok"), [(1, "1", "H1, 2", "true")])


def test_a_zip_of_several_tables(read):
    files = {"b.xlsx": xlsx({"Data": ROWS}), "a.csv.gz": gzip.compress(delimited(ROWS))}
    tables = read(
        zipped(files | {"__MACOSX/._a.csv": "x", "scan.pdf": "%PDF-1.4", "~$b.xlsx": "x"})
    )
    assert [(t.member, len(rows)) for t, rows in tables] == [("a.csv.gz", 3), ("b.xlsx/Data", 3)]
    assert list(map(str, tables[0][0].notes)) == ['Passed over "scan.pdf", which is a PDF.']


def test_each_compression_is_read_within_another(read):
    content = bz2.compress(lzma.compress(gzip.compress(delimited(ROWS))))
    assert cells(read(content)[0][1]) == ROWS[1:]


def test_an_error_on_a_sheet_is_placed_at_its_cell(read):
    with pytest.raises(InputError) as refusal:
        read(xlsx({"Data": [["Form", "Rejected", "Rejected"], ["1", "H1", "H2"]]}))
    assert refusal.value.findings[0].place == Place("et.csv", 2, "Rejected", sheet="Data")


def packed(content, times):
    return packed(gzip.compress(content), times - 1) if times else content


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: zipped({"a.csv": b"0" * 70 * 2**20}), "250 times"),
        (lambda: packed(delimited(ROWS), 4), "3 archives deep"),
        (lambda: '[{"a":' + "[" * 30 + "]" * 30 + "}]", "nested deeper"),
        (lambda: '[{"a":' + "[" * 10**5 + "]" * 10**5 + "}]", "nested deeper"),
        (lambda: xlsx({"Data": ROWS}, lambda s: s.write("XFD1048576", 1)), "50,000,000 cells"),
        (lambda: '[{"Rejected": "H1", "Rejected": ""}]', "twice"),
    ],
)
def test_limits(read, make, message):
    with pytest.raises(InputError, match=message):
        read(make())


def test_a_stream_that_declares_no_size_is_stopped_as_it_grows(read, monkeypatch):
    monkeypatch.setattr("ndescope.ingest.files.members.HARMLESS_UNPACKED", 2**20)
    with pytest.raises(InputError, match="250 times"):
        read(gzip.compress(delimited(ROWS) + (b" " * 2**16 + b"\n") * 120))


def test_a_json_key_that_first_appears_in_a_later_batch(read, monkeypatch):
    monkeypatch.setattr(json_rows, "_BATCH_ROWS", 1)
    rows = read('[{}, {"Form": 1}, {"Rejected": "H1", "Form": 2}]')[0][1]
    assert rows == [(1, None, None), (2, "1", None), (3, "2", "H1")]


def test_typed_columns_as_text():
    typed = {
        "7": 7.0,
        "0.1": 0.1,
        "1.50": Decimal("1.50"),
        "true": True,
        "2022-03-04": date(2022, 3, 4),
        "2022-03-04 10:11:12.500+00:00": datetime(2022, 3, 4, 10, 11, 12, 500_000, UTC),
        "1, 2": [1.0, 2.0],
        "H1": b"H1",
    }
    frame = pl.DataFrame({text: [value, None] for text, value in typed.items()})
    assert as_text(frame).rows() == [tuple(typed), (None,) * len(typed)]
    assert as_text(pl.DataFrame({"a": [float("nan")], "b": [""]})).rows() == [(None, None)]
