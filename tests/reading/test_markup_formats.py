"""Web pages, MHTML and XML Spreadsheet 2003. Oracle: the cells that each test writes."""

from email.message import EmailMessage

import pytest

from ndescope.ingest.files import FileAccount, Hints, read_tables
from ndescope.schemas.findings import InputError
from ndescope.schemas.study.read_options import ReadOptions

NAMES = ["Part", "Hole", "Result"]
HEADER = "<tr><th>Part<th>Hole<th>Result"
TABLE = f"<table>{HEADER}<tr><td>Düse<td>1<td>Reject</table>"


@pytest.fixture
def read(tmp_path):
    """Gives each table with its rows by its name, and the file's account."""

    def run(content):
        (path := tmp_path / "et.xls").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        account, known = FileAccount(), Hints(rejection_codes=frozenset({"reject"}))
        tables = read_tables(
            path, ReadOptions(), expected=NAMES, name="et.xls", hints=known, account=account
        )
        return {table.member: (table, table.collect().rows()) for table in tables}, account

    return run


def test_every_way_to_strike_a_row_of_a_page(read):
    rows = (
        "<tr><td><s>A</s><td><del>1</del><td><strike>Accept</strike>",
        '<tr style="text-decoration: line-through"><td>A<td>2<td>Accept',
        '<tr class="odd void"><td>A<td>3<td>Accept',
        '<tr class="odd"><td>A<td>4<td>Accept',
        '<tr><td>A<td>5<td class="xl65">Accept',
    )
    style = "<style><!-- tr.void td, .xl65 { text-decoration: line-through } --></style>"
    table, _ = read(f"{style}{'<p>' * 300}<table>{HEADER}{''.join(rows)}</table>")[0][""]
    assert table.struck == {2: NAMES, 3: NAMES, 4: NAMES, 6: ["Result"]}


def test_a_cell_gives_what_the_page_shows(read):
    cells = (
        '<td><input value="A"><input type="hidden" value="9">',
        "<td><table><tr><td>H3<tr><td>H7</table>",
        "<td><select><option>Accept<option selected>Reject</select>",
    )
    icon = '<tr><td>A<td>1<td><img src="x.png" alt="Reject">'
    inner = f"<table>{HEADER}<tr>{''.join(cells)}{icon}</table>"
    tables, account = read(f"<table><tr><td>Log<tr><td>{inner}</table>")
    assert tables["table 2"][1] == [(2, "A", "H3\nH7", "Reject"), (3, "A", "1", "Reject")]
    assert {m.member: m.status for m in account.members} == {"table 1": "notes", "table 2": "read"}


@pytest.mark.parametrize(
    ("outside", "found"),
    [
        ("<title>Reject</title><h1>Eddy current</h1><script>x = 'Reject'</script>", []),
        ("<p>Hole 3 was cracked.</p>", [("concern", "text")]),
        ("<div>Result: <b>Reject</b></div>", [("error", "text")]),
        ("<table><tr><td>Place<td>Call<tr><td>5<td>Reject</table>", [("error", "table 2")]),
    ],
)
def test_what_stands_outside_the_table_is_judged(read, outside, found):
    findings = read(f"<html>{TABLE}{outside}")[1].findings
    assert [(each.severity, each.place.sheet) for each in findings] == found


@pytest.mark.parametrize("transfer", ["quoted-printable", "base64"])
def test_a_workbook_saved_as_a_single_file_web_page(read, transfer):
    def add(content, kind, location):
        where = {"headers": [f"Content-Location: file:///C:/1/et_files/{location}"]}
        message.add_related(content, kind, charset="windows-1252", cte=transfer, **where)

    message = EmailMessage()
    sheet = '<x:Name>März</x:Name>\n<x:WorksheetSource HRef="et_files/sheet001.htm"/>'
    add(f"<html><xml>{sheet}</xml><frameset></frameset></html>", "html", "et.htm")
    add(".xl65 {text-decoration:line-through}", "css", "stylesheet.css")
    add(TABLE, "html", "sheet001.htm")
    add(TABLE.replace("<td>", "<td class=xl65>"), "html", "sheet002.htm")
    add('<table><tr><td><a href="sheet001.htm" target="frSheet">März</table>', "html", "tabs.htm")
    message.add_related(b"\x89PNG", "image", "png", disposition="inline")
    tables, account = read(content := b"MIME-Version: 1.0\n" + message.as_bytes())
    assert [(each.member, each.status) for each in account.members] == [
        ("März", "read"),
        ("sheet002.htm", "read"),
    ]
    assert tables["März"][1] == [(2, "Düse", "1", "Reject")]
    assert tables["sheet002.htm"][0].struck == {2: NAMES}
    with pytest.raises(InputError, match="cut off"):
        read(content[:-200])


def workbook(rows, before=""):
    header = "".join(f'<Cell><Data ss:Type="String">{name}</Data></Cell>' for name in NAMES)
    return f"""<?xml version="1.0" encoding="windows-1251"?>{before}
        <Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"
            xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">
        <Styles><Style ss:ID="s1"><Font ss:StrikeThrough="1"/></Style>
            <Style ss:ID="s2" ss:Parent="s1"/></Styles>
        <Worksheet ss:Name="ET"><Table><Row>{header}</Row>{rows}</Table>
            <WorksheetOptions><Visible>SheetHidden</Visible></WorksheetOptions></Worksheet>
        </Workbook>""".encode("cp1251")


def cell(text, kind="String", more="", comment=""):
    return f'<Cell {more}><Data ss:Type="{kind}">{text}</Data>{comment}</Cell>'


def test_xml_spreadsheet(read):
    comment = "<Comment><ss:Data><B>Jo:</B> cracked</ss:Data></Comment>"
    rows = [
        ('ss:Index="3"', cell("Вал", more='ss:MergeDown="1"'), cell("1.0", "Number"), cell("a")),
        ("", cell("4.0999999999999996", "Number", 'ss:Index="2"'), cell("#N/A", "Error")),
        ('ss:StyleID="s2"', cell("2022-03-01T00:00:00.000", "DateTime"), cell(3), cell("b")),
        ("", cell("B", more='ss:MergeAcross="1"'), cell("c", comment=comment)),
        ('ss:Hidden="1"', cell("B"), cell(5), '<Cell ss:Formula="=RC[1]"/>'),
    ]
    xml = "".join(f"<Row {more}>{''.join(cells)}</Row>" for more, *cells in rows)
    table, found = read(workbook(xml))[0]["ET"]
    assert [row[:4] for row in found] == [
        (3, "Вал", "1", "a"),
        (4, "Вал", "4.1", "#N/A"),
        (5, "2022-03-01", "3", "b"),
        (6, "B", None, "c"),
        (7, "B", "5", "#NOT-CALCULATED!"),
    ]
    assert (table.struck, table.account.comments) == ({5: NAMES}, [(6, 2, "Jo: cracked")])
    assert {"workbooks.hidden_sheet", "workbooks.hidden_rows"} <= {n.code for n in table.notes}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(f"<Row>{cell('&a;')}</Row>", '<!DOCTYPE W [<!ENTITY a "b">]>'), "XML entity"),
        (workbook('<Row ss:Index="999999">' + cell(1, more='ss:Index="99"') + "</Row>"), "limit"),
        (workbook(f'<Row ss:Index="1">{cell(1)}</Row>'), "two cells are in one place"),
        (workbook("")[:-40], "cut off"),
    ],
    ids=["entity", "size", "overlap", "cut off"],
)
def test_an_xml_spreadsheet_that_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
