"""How each workbook format gives its appearance. Oracle: what other programs were told to write."""

import re
import shutil
import struct
import subprocess
from datetime import date

import pytest
import xlwt

from ndescope.ingest.files import Hints, read_tables
from ndescope.ingest.values.number_formats import digits_shown, percent_shown, word_shown
from ndescope.schemas import InputError
from ndescope.schemas.study.read_options import ReadOptions
from support.saving import coloured, formatted, rewritten, struck, styled_xlsx, xls, zipped

HEADER = ["Hole", "Result", "Level"]
PASSES = [[f"H{n}", "Accept", n] for n in range(20, 30)]
ROWS = [
    [coloured(name, "#0000FF") for name in HEADER],
    struck("H1", "Reject", 3),
    ["H2", "~Reject~ Accept", formatted(0.62, "0%")],
    [formatted(1.1, "0.00"), formatted(1, '"Reject";;"Accept"'), formatted(5, ";;;")],
    [formatted(7, "000"), coloured("Accept"), formatted(101102215, "#,##0")],
    [formatted(date(2024, 3, 5), "d-mmm"), "Accept", formatted("<5%", "0%")],
    *PASSES,
]


def annotate(sheet, book):
    sheet.write_comment("B8", "cracked at the edge")
    sheet.insert_textbox("E9", "H22 rejected")
    sheet.set_row(9, None, None, {"hidden": True})
    sheet.set_column("C:C", None, None, {"hidden": True})
    sheet.write_formula("C11", "=NA()", None, "#N/A")
    line = book.add_format({"font_strikeout": True})
    sheet.conditional_format("B2:B9", {"type": "formula", "criteria": "=$C2=9", "format": line})


@pytest.fixture
def read(tmp_path):
    """The one table of some bytes, and its rows by their lines, with all their marks."""

    def run(content):
        (path := tmp_path / "et.xlsx").write_bytes(content)
        hints = Hints(has_study=True)
        [table] = read_tables(path, ReadOptions(), expected=HEADER, name=path.name, hints=hints)
        rows = [row for batch in table.batches for row in batch.rows(named=True)]
        return table, {row.pop("__line__"): {k: v for k, v in row.items() if v} for row in rows}

    return run


def notes(table):
    return {note.code.removeprefix("workbooks."): note.values for note in table.notes}


def check_appearance(table, rows):
    def shown(line, name):
        return digits_shown(rows[line][name], rows[line][f"__format__ {name}"])

    assert table.columns == tuple(HEADER)
    assert table.struck == {2: HEADER, 3: ["Result"]}
    assert (rows[3]["__struck__ Result"], rows[3]["__standing__ Result"]) == ("Reject", "Accept")
    assert (rows[3]["Level"], rows[3]["__format__ Level"]) == ("0.62", "0%")
    assert [shown(4, "Hole"), shown(5, "Hole"), shown(5, "Level")] == ["1.10", "007", "101,102,215"]
    assert (rows[4]["Result"], rows[4]["Level"]) == ("Reject", "5")
    assert "mmm" in rows[6]["__format__ Hole"].lower()
    assert "__format__ Level" not in rows[6]
    assert rows[11]["Level"] in ("#N/A", "#ERROR!")
    assert rows[8] == {"Hole": "H21", "Result": "Accept", "Level": "21"}
    found = notes(table)
    assert found["struck_rows"]["lines"] == (2,)
    assert found["hidden_values"]["lines"] == (4,)
    assert (found["rare_fill"]["colour"], found["rare_fill"]["lines"]) == ("FF0000", (5,))
    assert (found["hidden_rows"]["lines"], found["hidden_columns"]["columns"]) == ((10,), ("C",))
    assert found["not_seen"]["what"].startswith("conditional")
    concerns = sorted(e.values["value"] for e in table.notes if e.severity == "concern")
    assert concerns == ["H22 rejected", "cracked at the edge"]


def with_prefix(name, text):
    if not re.search(r"sheet\d.xml$|styles.xml|sharedStrings.xml|workbook.xml$", name):
        return text
    return re.sub(r"<(/?)(?=[a-zA-Z]+[ />])", r"<\1x:", text).replace(" xmlns=", " xmlns:x=")


def as_strict(_, text):
    old = "http://schemas.openxmlformats.org/"
    text = text.replace(
        f"{old}spreadsheetml/2006/main", "http://purl.oclc.org/ooxml/spreadsheetml/main"
    )
    return text.replace(f"{old}officeDocument/2006/", "http://purl.oclc.org/ooxml/officeDocument/")


def in_sheet(change):
    return lambda name, text: change(text) if re.search(r"sheet\d.xml$", name) else text


SPELLINGS = {
    "as Excel writes": lambda _, text: text,
    "no references": in_sheet(lambda text: re.sub(r'(<c|<row) r="\w+"', r"\1", text)),
    "reference last": in_sheet(lambda text: re.sub(r'<c( r="\w+")([^>/]*)', r"<c\2\1", text)),
    "single quotes": in_sheet(lambda text: text.replace('"', "'")),
    "indented": in_sheet(lambda text: re.sub(r"(<(?:c|row|v|f)[ >]|</c>)", r"\n  \1", text)),
    "words for booleans": lambda _, text: text.replace('hidden="1"', 'hidden="true"').replace(
        "<strike/>", '<strike val="true"/>'
    ),
    "prefix": with_prefix,
    "strict": as_strict,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_xlsx_in_every_spelling_of_its_xml(read, spelling):
    check_appearance(*read(rewritten(styled_xlsx(ROWS, annotate), SPELLINGS[spelling])))


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
@pytest.mark.parametrize("ending", ["xls", "ods"])
def test_what_libreoffice_saves(read, tmp_path, tmp_path_factory, ending):
    (tmp_path / "made.xlsx").write_bytes(styled_xlsx(ROWS, annotate))
    profile = f"-env:UserInstallation={(tmp_path_factory.getbasetemp() / 'office').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", ending, "made.xlsx"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=120)
    check_appearance(*read((tmp_path / f"made.{ending}").read_bytes()))


def test_inline_text_and_the_style_of_a_row_or_column(read):
    rows = [HEADER, ["H1", "~Reject~ Accept", 1], ["H2", "Accept", 2]]
    assert read(styled_xlsx(rows, constant_memory=True))[0].struck == {2: ["Result"]}

    def strike(sheet, book):
        sheet.set_row(2, None, book.add_format({"font_strikeout": True}))
        sheet.set_column("C:C", None, book.add_format({"font_strikeout": True}))

    bare = in_sheet(lambda text: re.sub(r'(<c r="\w+") s="\d+"', r"\1", text))
    table, _ = read(rewritten(styled_xlsx([HEADER, *PASSES[:2]], strike), bare))
    assert table.struck == {2: ["Level"], 3: HEADER}


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        ('<c t="e"><v>#REF!</v></c>', "#REF!"),
        ('<c r="C2" t="e"/>', "#ERROR!"),
        ("<c><f>Z1</f></c>", "#NOT-CALCULATED!"),
        ('<c r="C2" t="str"><f>Z1</f></c>', "#NOT-CALCULATED!"),
        ('<c r="C2"><f t="shared" si="0"/></c>', "#NOT-CALCULATED!"),
        ('<c r="C2"><f t="shared" si="0"/><v>0</v></c>', "#NOT-CALCULATED!"),
        ('<c r="C2" t="str"><f>Z1</f><v></v></c>', "#NOT-CALCULATED!"),
        ('<c r="C2"><f>Z1</f><v>4</v></c>', "4"),
        ('<c r="C2" t="b"><v>false</v></c>', "false"),
        ('<c r="C2" t="b"><v>true</v></c>', "true"),
    ],
)
def test_errors_and_results_left_for_excel_to_work_out(read, cell, text):
    def change(_, xml):
        xml = xml.replace('fullCalcOnLoad="1"', 'fullCalcOnLoad="true"')
        return xml.replace('<c r="C2"><v>20</v></c>', cell)

    assert read(rewritten(styled_xlsx([HEADER, *PASSES]), change))[1][2]["Level"] == text


def test_a_formula_that_gave_empty_text_is_blank(read):
    def change(_, xml):
        cell = '<c r="C2" t="str"><f>Z1</f><v></v></c>'
        return xml.replace(' fullCalcOnLoad="1"', "").replace('<c r="C2"><v>20</v></c>', cell)

    assert "Level" not in read(rewritten(styled_xlsx([HEADER, *PASSES]), change))[1][2]


def test_an_xls_formula_that_was_never_calculated(read):
    rows = [HEADER, ["H1", "Accept", ""]]
    content = xls(rows, lambda sheet: sheet.write(1, 2, xlwt.Formula("Z1")))
    assert read(content)[1][2]["Level"] == "#NOT-CALCULATED!"


@pytest.mark.parametrize("part", ["sheet1.xml", "styles.xml", "sharedStrings.xml", "workbook.xml"])
def test_no_entity_is_expanded(read, part):
    def change(name, text):
        entity = '?><!DOCTYPE a [<!ENTITY b "c">]>'
        return text.replace("?>", entity, 1) if name.endswith(part) else text

    with pytest.raises(InputError, match="XML entity"):
        read(rewritten(styled_xlsx(ROWS), change))


def test_the_size_limit_holds_for_cells_with_no_reference(read):
    far = '<row r="1000000">' + "<c/>" * 99 + "<c><v>1</v></c></row></sheetData>"
    with pytest.raises(InputError, match="50,000,000 cells"):
        read(rewritten(styled_xlsx(ROWS), lambda _, text: text.replace("</sheetData>", far)))


@pytest.mark.parametrize(
    ("colour", "value"),
    [('theme="5"', "C0504D"), ('indexed="13"', "FFFF00"), ('theme="0" tint="-0.25"', "BFBFBF")],
)
def test_theme_and_indexed_colours(read, colour, value):
    content = styled_xlsx([HEADER, ["H1", coloured("Accept"), 1], *PASSES])
    table, rows = read(rewritten(content, lambda _, text: text.replace('rgb="FFFF0000"', colour)))
    assert rows[2]["__fill__ "] == notes(table)["rare_fill"]["colour"] == value


@pytest.mark.parametrize("step", [1, 2, 3])
def test_banding_and_a_coloured_header_raise_nothing(read, step):
    def band(sheet, book):
        rule = {"type": "formula", "criteria": "=MOD(ROW(),2)=0"}
        sheet.conditional_format("A1:C9", {**rule, "format": book.add_format({"bg_color": "red"})})

    body = [
        [coloured(c, "#EEEEEE") if n % step == 0 else c for c in row]
        for n, row in enumerate(PASSES * 2)
    ]
    assert read(styled_xlsx([ROWS[0], *body], band))[0].notes == []


def test_a_thread_is_read_in_place_of_its_copy(read):
    content = styled_xlsx([HEADER, *PASSES], lambda sheet, _: sheet.write_comment("B3", "[Copy]"))
    kind = "http://schemas.microsoft.com/office/2017/10/relationships/threadedComment"
    link = f'<Relationship Id="t" Type="{kind}" Target="../theme/theme1.xml"/></Relationships>'
    replies = (
        f'<threadedComment ref="B3"><text>{t}</text></threadedComment>' for t in ("Why?", "Crack")
    )
    thread = f"<ThreadedComments>{''.join(replies)}</ThreadedComments>"

    def change(name, text):
        text = text.replace("</Relationships>", link) if "sheet1" in name else text
        return thread if name.endswith("theme1.xml") else text

    assert read(rewritten(content, change))[0].account.comments == [(3, 1, "Why?\nCrack")]


def records(*pairs):
    def number(n):
        return bytes([n]) if n < 128 else bytes([n & 127 | 128, n >> 7])

    return b"".join(number(kind) + number(len(data)) + data for kind, data in pairs)


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb():
    """By [MS-XLSB]: a struck row, a red percentage, a corrected text, an error and a comment."""

    def font(flags):
        return 43, struct.pack("<HHHH4x", 220, flags, 400, 0) + bytes(9) + wide("Arial")

    def style(code=0, font=0, fill=0):
        return 47, struct.pack("<HHHH8x", 0, code, font, fill)

    def row(number):
        return 0, struct.pack("<IIH3xI", number, 0, 300, 0)

    def cell(column, value, style=0):
        head = struct.pack("<II", column, style)
        return (
            (6, head + wide(value))
            if isinstance(value, str)
            else (5, head + struct.pack("<d", value))
        )

    def links(**targets):
        kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
        each = (
            f'<Relationship Id="{k}" Type="{kind}/{k}" Target="{t}"/>' for k, t in targets.items()
        )
        space = "http://schemas.openxmlformats.org/package/2006/relationships"
        return f'<Relationships xmlns="{space}">{"".join(each)}</Relationships>'

    red = struct.pack("<IBBh", 1, 5, 0, 0) + b"\xff\0\0\xff" + bytes(56)
    styles = records(
        *((278, b""), (611, b"\2\0\0\0"), font(0), font(8), (612, b"")),
        *((603, b"\2\0\0\0"), (45, bytes(68)), (45, red), (604, b"")),
        *((626, b"\1\0\0\0"), style(), (627, b"")),
        *((617, b"\3\0\0\0"), style(), style(font=1), style(9, fill=1), (618, b""), (279, b"")),
    )
    rich = b"\1" + wide("Reject Accept") + struct.pack("<I4H", 2, 0, 1, 6, 0)
    sheet = records(
        *((129, b""), (148, struct.pack("<4I", 0, 3, 0, 2)), (145, b"")),
        *(row(0), *(cell(*each) for each in enumerate(HEADER))),
        *(row(1), cell(0, "H1", 1), cell(1, "Accept", 1), cell(2, 3, 1)),
        *(row(2), cell(0, "H2"), (7, struct.pack("<3I", 1, 0, 0)), cell(2, 0.62, 2)),
        *(row(3), cell(0, "H3"), cell(1, "Accept"), (3, struct.pack("<IIB", 2, 0, 42))),
        *((146, b""), (130, b"")),
    )
    note = (635, struct.pack("<5I16x", 0, 3, 3, 1, 1)), (637, b"\0" + wide("cracked")), (636, b"")
    entry = struct.pack("<II", 0, 1) + wide("worksheet") + wide("Data")
    book = (
        (131, b""),
        (153, bytes(8) + wide("")),
        (143, b""),
        (156, entry),
        (144, b""),
        (157, bytes(26)),
    )
    parts = {"worksheet": "worksheets/sheet1.bin", "styles": "styles.bin"}
    return zipped(
        {
            "_rels/.rels": links(officeDocument="xl/workbook.bin"),
            "xl/workbook.bin": records(*book, (132, b"")),
            "xl/_rels/workbook.bin.rels": links(**parts, sharedStrings="sharedStrings.bin"),
            "xl/styles.bin": styles,
            "xl/sharedStrings.bin": records(
                (159, struct.pack("<II", 1, 1)), (19, rich), (160, b"")
            ),
            "xl/worksheets/sheet1.bin": sheet,
            "xl/worksheets/_rels/sheet1.bin.rels": links(comments="../comments1.bin"),
            "xl/comments1.bin": records((628, b""), (633, b""), *note, (634, b""), (629, b"")),
        }
    )


def test_xlsb(read):
    table, rows = read(xlsb())
    assert table.struck == {2: HEADER, 3: ["Result"]}
    marks = [rows[3][key] for key in ("__standing__ Result", "__format__ Level", "__fill__ ")]
    assert marks == ["Accept", "0%", "FF0000"]
    assert (rows[4]["Level"], table.account.comments) == ("#ERROR!", [(4, 1, "cracked")])


def test_number_formats():
    digits = [
        ("7", '"H-"000', "H-007"),
        ("12345", "00\\-000", "12-345"),
        ("1.256", "0.0", "1.256"),
        ("1,1", "0.00", "1,10"),
        ("4000", "#,##0.00_);[Red](#,##0.00)", "4,000.00"),
        ("3", 'General"A"', "3A"),
    ]
    assert [digits_shown(text, code) for text, code, _ in digits] == [each[2] for each in digits]
    words = [
        ("0", '"Reject";;"Accept"', "Accept"),
        ("62", '[Red][>=50]"Reject";"Accept"', "Reject"),
        ("49", '[Red][>=50]"Reject";"Accept"', "Accept"),
        ("0", '0;-0;"none"', None),
        ("0", "0;-0;;@", None),
        ("Reject", ";;;", ""),
    ]
    assert [word_shown(text, code) for text, code, _ in words] == [each[2] for each in words]
    assert list(map(percent_shown, ["0.07", "1", "0,625", "1e-05"])) == [
        "7%",
        "100%",
        "62,5%",
        "0.001%",
    ]
