import csv
import io

import polars as pl
import pytest

from ndescope.ingest.files import find_files, read_small_table
from ndescope.reports.spreadsheet_csv import csv_bytes
from ndescope.schemas import InputError
from ndescope.schemas.study.read_options import ReadOptions
from support.saving import xlsx


def small(tmp_path, content, required=("size",), **options):
    path = tmp_path / "sizes.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_small_table(path, ReadOptions(**options), required=required)


def test_columns_are_found_in_any_case_and_keep_their_lines(tmp_path):
    table = small(tmp_path, "Lot 4\n\nID; Flaw Size\n a ;0,5\n\nb;\n", ["flaw_size"])
    assert (table.lines, table.text("id")) == ([4, 6], ["a", "b"])
    assert table.numbers("flaw_size") == [0.5, None]


def test_one_column_settles_the_decimal_mark_for_another(tmp_path):
    assert small(tmp_path, "size;depth\n1,250;0,5\n").numbers("size") == [1.25]
    with pytest.raises(InputError, match=r'line 2, column "size": "1,250".*\n.*decimal'):
        small(tmp_path, "size;hit\n1,250;1\n").numbers("size")


def test_the_decimal_setting_does_not_change_a_workbooks_numbers(tmp_path):
    book = xlsx({"Data": [["size"], [1.125], ["2,5"]]})
    assert small(tmp_path, book, decimal=",").numbers("size") == [1.125, 2.5]


def test_a_missing_column_names_the_nearest(tmp_path):
    with pytest.raises(InputError, match='Did you mean "sizes"'):
        small(tmp_path, "id,sizes\n1,2\n")


def test_two_sheets_are_not_pooled_unasked(tmp_path):
    with pytest.raises(InputError, match="--sheet"):
        small(tmp_path, xlsx({"A": [["size"], [1]], "B": [["size"], [2]]}))


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("exports/*.csv", ["B.CSV", "a.csv", "c[1].csv"]),
        ("Exports\\A.csv", ["a.csv"]),
        ("exports/c[1].csv", ["c[1].csv"]),
        ("exports/**/*.xlsx", ["d.xlsx"]),
        ("exports", ["B.CSV", "a.csv", "c[1].csv", "d.xlsx", "x.pdf"]),
        ("nothing/*.csv", []),
    ],
)
def test_finding_files(tmp_path, pattern, expected):
    root = tmp_path / "study [2]"
    (root / "exports/old").mkdir(parents=True)
    for name in ("a.csv", "B.CSV", "c[1].csv", "._a.csv", "old/d.xlsx", "old/~$d.xlsx", "x.pdf"):
        (root / "exports" / name).touch()
    assert sorted(path.name for path in find_files(root, pattern)) == expected


def test_no_text_in_a_written_csv_can_start_a_formula():
    texts = ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", "a;=1", "a\n=1", "H3-H6"]
    written = csv_bytes(pl.DataFrame({"=name": texts, "number": -1.5})).decode("utf-8-sig")
    for separator in ",;":
        rows = csv.reader(io.StringIO(written, newline=""), delimiter=separator)
        starts = {cell.strip()[:1] for row in rows for cell in row if cell != "-1.5"}
        assert not starts & set("=+-@")
    assert written.endswith("H3-H6,-1.5\r\n")
