"""Oracle: the rows that each text was written from, by hand or by Python's csv module."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ndescope.ingest.files import input_file
from ndescope.schemas.findings import Finding, InputError

HEADER = "Form,Date,Part,Inspected,Rejected\n"
ONE, TWO = "1,2022-03-04,Düse,100,H2\n", "2,2022-03-25,Düse,80,\n"
CLEAN = HEADER + ONE + TWO
ROWS = [("1", "2022-03-04", "Düse", "100", "H2"), ("2", "2022-03-25", "Düse", "80", None)]

SAME = {
    "clean": (CLEAN, [2, 3]),
    **{e: (CLEAN.encode(e), [2, 3]) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": (CLEAN.encode("cp1252"), [2, 3]),
    "two encodings": ((HEADER + ONE).encode() + TWO.encode("cp1252"), [2, 3]),
    "decomposed": (CLEAN.replace("ü", "u\u0308"), [2, 3]),
    **{repr(end): (CLEAN.replace("\n", end), [2, 3]) for end in ("\r\n", "\r", "\r\r\n")},
    **{repr(mark): (CLEAN.replace(",", mark), [2, 3]) for mark in ";\t|"},
    "no last line end": (CLEAN.rstrip(), [2, 3]),
    "sep line": ("sep=^\n" + CLEAN.replace(",", "^"), [3, 4]),
    "titles": ("ET log; March\nPart,Düse\nPrinted,2024-01-05\n\n" + CLEAN, [6, 7]),
    "pages": ("ET log,Page 1\n" + HEADER + ONE + "\fET log,Page 2\n" + HEADER + TWO, [3, 6]),
    "group names": ("Record,,,Holes,\n" + CLEAN, [3, 4]),
    "blank rows": ("\n" + HEADER + ",,,,\n" + ONE + "  \n\n" + TWO + ",,,,\n\n", [4, 7]),
    "joined files": (HEADER + ONE + "\ufeff" + HEADER.upper() + TWO + "\x1a", [2, 4]),
    "totals": (HEADER + ONE + ",,Düse Total,100,\n" + TWO + "Total,,,180,1\n", [2, 4]),
    "sqlcmd": (HEADER + "--,--,--,--,--\n" + ONE + TWO + "\n(2 rows affected)\n", [3, 4]),
    "units": (HEADER + ",,,(holes),\n" + ONE + TWO, [3, 4]),
    "trailing separators": (CLEAN.replace("\n", ",\n"), [2, 3]),
    "ragged": (HEADER + ONE.replace("\n", ",,\n") + TWO.replace(",\n", "\n"), [2, 3]),
    "padded quotes": (CLEAN.replace("Düse", ' "Düse" '), [2, 3]),
    "kept from Excel": (CLEAN.replace("\n1,", '\n="1",').replace("80,", '80,=""'), [2, 3]),
    "empty quotes": (CLEAN.replace("80,", '80,""'), [2, 3]),
}


@pytest.mark.parametrize("expected", [HEADER.strip().split(","), []], ids=["named", "unnamed"])
@pytest.mark.parametrize(("content", "lines"), SAME.values(), ids=SAME)
def test_an_ordinary_file_reads_as_the_clean_one(read, content, lines, expected):
    [(table, rows)] = read(content, expected=expected)
    assert table.columns == ("Form", "Date", "Part", "Inspected", "Rejected")
    assert rows == [(line, *row) for line, row in zip(lines, ROWS, strict=True)]


REFUSED = {
    "empty": ("", "is empty"),
    "unquoted list": (CLEAN + "3,2022-03-26,A,9,H1,H2\n", 'line 4: "H2" is in cell 6'),
    "unclosed quote": (HEADER + '1,2022-03-04,"A,100,\n' + ONE, "line 2: a cell opens a quote"),
    "quote closed by another": (
        HEADER + '1,2022-03-04,"A,100,\n3,2022-03-04,A,9,"H1, H2"\n',
        "line 2: a cell opens a quote",
    ),
    "ditto marks": (HEADER + ONE.replace("Düse", '"') * 2, "line 2: a quote"),
    "cut off": (CLEAN + "3,2022-03-26,A,10", "line 4: the file ends after 4"),
    "bare line break": (CLEAN + "3,2022-03-26,A\nB,10,H1\n", "line 4: this line and the next"),
    "line break in the last cell": (HEADER + ONE + "H3\n" + TWO, "line 2: this line and the next"),
    "other separator": (CLEAN + ONE.replace(",", ";"), "line 4: a whole row is in one cell"),
    "rare separator": (CLEAN.replace(",", "^"), "names are in one cell"),
    "quoted lines": ('"' + CLEAN.strip().replace("\n", '"\n"') + '"', "names are in one cell"),
    "second header": (CLEAN + "Form,Date,Part,Rejected,Inspected\n" + ONE, "line 4: a second"),
    "record above header": (ONE + CLEAN, "header_line"),
    "no header": (ONE + TWO, "has no header"),
    "twin columns": ("Form,Rejected,rejected\n1,H1,H1\n2,H1,H2\n", 'line 3, column "Rejected"'),
    "binary": (bytes(range(256)) * 4, "is not text"),
    "web page": ("<html><table><tr><td>Form", "web page"),
    "zeros": (CLEAN + "\0" * 4096, "zero bytes"),
    "long cell": (CLEAN + f"3,2022-03-26,{'x' * 1_000_001},1,\n", "1,000,000 characters"),
    "many columns": (",".join(f"c{i}" for i in range(5001)) + "\n", "limit is 5,000"),
    "many cells": (CLEAN + ONE * 400 + "," * 6000 + "\n", "limit is 5,000"),
    "blank expanse": (CLEAN + "," * 4000 + "\n" * 20_000, "50,000,000 cells"),
    "unknown code page": (CLEAN.replace("Düse", "蕾帝").encode("gbk"), "encoding"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_a_doubtful_file_is_refused(read, content, message):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert message in str(refusal.value)
    assert str(refusal.value).startswith("et.csv")


@settings(max_examples=60)
@given(
    st.lists(st.tuples(*[st.text('ab é,;"\n\t', max_size=70)] * 2), max_size=30),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["\n", "\r\n"]),
    st.booleans(),
)
def test_cells_and_lines_survive_any_block_size(read, cells, mark, quoting, end, irregular):
    text, expected = io.StringIO(), []
    writer = csv.writer(text, delimiter=mark, quoting=quoting, lineterminator=end)
    writer.writerow(["Form", "Part", "Rejected"])
    for number, (part, rejected) in enumerate(cells):
        line = text.getvalue().count("\n") + 1
        if irregular and number % 5 == 0:
            part, rejected = '1/4" plate', ""
            text.write(f"{number}{mark}{part}{mark}{end}")
        else:
            writer.writerow([number, part, rejected])
        expected.append((line, str(number), part or None, rejected or None))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(input_file, "_FIRST_BLOCK", 50)
        patch.setattr(input_file, "_BLOCK", 130)
        patch.setattr("ndescope.ingest.files.formats.delimited.HEAD_ROWS", 2)
        assert read(text.getvalue())[0][1] == expected
    assert read(text.getvalue())[0][1] == expected


@settings(max_examples=150)
@given(
    st.text('1a,;"\n\r\t [{', max_size=40).map(str.encode) | st.binary(max_size=40), st.booleans()
)
def test_any_bytes_are_read_or_refused(read, content, with_header):
    try:
        tables = read(HEADER.encode() * with_header + content)
    except InputError as error:
        assert str(error).startswith("et.csv")
    else:
        assert all(len(row) == len(table.columns) + 1 for table, rows in tables for row in rows)


def test_what_is_assumed_is_noted_and_what_is_passed_over_is_in_the_account(read):
    text = "ET log\n" + HEADER + ONE + HEADER + "2,2022-03-25,A\n" + "Total,,,180,\n"
    [(table, _)] = read(text.encode("cp1252"))
    encoding, short_row = map(str, table.notes)
    assert "cp1252" in encoding
    assert "empty: line 5" in short_row
    assert table.account.summary("").ranges == {
        "heading": "A2:E2 A4:E4",
        "value": "A3:E3 A5:E5",
        "note": "A1",
        "total": "A6 D6",
    }


def test_a_note_is_equal_in_every_file_that_it_is_true_of(read):
    notes = [read(f"{CLEAN}3,2022-03-26,{part}\n")[0][0].notes for part in "AB"]
    assert notes == [[Finding.warning("tables.short_rows", lines=[4], more=0)]] * 2


@pytest.mark.parametrize(
    ("content", "supplied"),
    [(ONE + TWO, None), (CLEAN.replace(",", "^"), "^"), (REFUSED["unknown code page"][0], "gbk")],
    ids=["header", "separator", "encoding"],
)
def test_the_first_fix_settles_the_error(read, content, supplied):
    with pytest.raises(InputError) as refusal:
        read(content)
    (edit,) = refusal.value.findings[0].fixes[0]
    assert len(read(content, **{edit.key[-1]: supplied or edit.value})[0][1]) == 2


@pytest.mark.parametrize("row", ["Total,,,180,H7", "Total,2022-03-26,,9,", "Form 2 has a crack"])
def test_a_row_that_may_hold_a_result_stays(read, row):
    assert len(read(f"{CLEAN}{row}\n")[0][1]) == 3


def test_a_code_page_is_proved_by_a_known_name_or_set(read):
    content = "Form,Деталь\n1,Сопло\n".encode("cp1251")
    assert read(content, expected=["Form", "деталь"])[0][1] == [(2, "1", "Сопло")]
    assert read(content, encoding="cp1251")[0][1] == [(2, "1", "Сопло")]


@pytest.mark.parametrize("expected", [["size"], []])
@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("size\n0,5\n1,25\n", ("0,5",)),
        ("size;depth, mm\n0,5;1,5\n1,5;2,5\n", ("0,5", "1,5")),
        ("  size   hit\n  0.5    1\n 10.5    0\n", ("0.5", "1")),
    ],
)
def test_the_separator_of_a_table_of_numbers(read, text, row, expected):
    assert read(text, expected=expected)[0][1][0] == (2, *row)


@pytest.mark.parametrize(
    ("first", "second", "mark"),
    [
        ("1,000", "80", "."),
        ("1,000", '"80,000"', None),
        ("1,250", "8", None),
        ("1,000", '"0,5"', None),
    ],
)
def test_round_thousands_beside_a_bare_number_prove_the_point(read, first, second, mark):
    text = CLEAN.replace(",100,", f',"{first}",').replace(",80,", f",{second},")
    assert read(text)[0][0].decimal == mark


def test_a_title_above_a_single_column(read):
    [(table, rows)] = read("Flaw sizes\nsize\n0.5\n0.6\n", expected=[])
    assert (table.columns, rows) == (("size",), [(3, "0.5"), (4, "0.6")])


def test_every_column_gets_a_name_of_its_own(read):
    [(table, rows)] = read(",Form,Note,note,__line__,^a.*$,Form\n0,1,a,b,c,d,\n")
    assert table.columns == ("column 1", "Form", "Note", "note (2)", "__line__ (2)", "^a.*$")
    assert rows == [(2, "0", "1", "a", "b", "c", "d")]


def test_a_header_alone_is_a_table_without_rows(read):
    [(table, rows)] = read(HEADER.strip())
    assert (len(table.columns), rows) == (5, [])
