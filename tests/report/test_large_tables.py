"""Both ways of writing a table give the cells that were put in, as openpyxl reads them.

The quick way is kept because it writes 100,000 records in 1.6 s of CPU time, and the other in 23 s.
"""

import io
import re
from datetime import date

import openpyxl
import polars as pl
import pytest
from python_calamine import CalamineWorkbook

from ndescope.reports.workbooks import large_tables
from ndescope.reports.workbooks.large_tables import Rows, write_workbook

TEXTS = ["=1+1", " <b>&_x0041_", "<r>&</r>"]
TABLE = pl.DataFrame(
    {
        "text": TEXTS,
        "day": [date(2024, 3, 1), date(1899, 1, 2), None],
        "count": [7, None, 0],
        "twice": [14, 0, 0],
        "answer": pl.Series([None] * 3, dtype=pl.String),
    }
)


def written(table):
    """The workbook, and how often it was laid out."""
    books = []

    def lay_out(book):
        books.append(book)
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, table.columns)
        text, day, unlocked = map(
            book.add_format,
            ({"quote_prefix": True}, {"num_format": "yyyy-mm-dd"}, {"locked": False}),
        )
        styles = [text, day, text, text, unlocked]
        return [Rows(sheet, table, styles, {"twice": "2*C{row}"}, ["answer"])]

    return write_workbook(lay_out), len(books)


def cells(workbook):
    rows = openpyxl.load_workbook(io.BytesIO(workbook)).active.iter_rows()
    return [
        [(c.data_type == "f" and c.value, c.number_format, c.protection.locked) for c in row]
        for row in rows
    ]


def values(workbook):
    return CalamineWorkbook.from_filelike(io.BytesIO(workbook)).get_sheet_by_index(0).to_python()


@pytest.mark.parametrize("rows", [3, 0])
def test_unfamiliar_xml_is_written_cell_by_cell_with_the_same_result(monkeypatch, rows):
    quick, quick_passes = written(TABLE.head(rows))
    monkeypatch.setattr(large_tables, "_EXPECTED_SHEET", re.compile(b"something else"))
    slow, slow_passes = written(TABLE.head(rows))
    assert (quick_passes, slow_passes) == (1, 2)
    assert cells(quick) == cells(slow)
    expected = [
        [TEXTS[0], date(2024, 3, 1), 7, 14],
        [TEXTS[1], "1899-01-02", "", 0],
        [TEXTS[2], "", 0, 0],
    ]
    for workbook in (quick, slow):
        assert [row[:4] for row in values(workbook)[1:]] == expected[:rows]
        assert [row[3][0] for row in cells(workbook)[1:]] == ["=2*C2", "=2*C3", "=2*C4"][:rows]
        assert [row[4][2] for row in cells(workbook)[1:]] == [False] * rows
