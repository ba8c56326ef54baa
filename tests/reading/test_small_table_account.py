"""What a small table's reader says of all that it does not read. Oracle: the cells put there."""

import io
import json

import pytest
import xlsxwriter

from ndescope.flows.steps.fracture.fitting import survey_file
from ndescope.ingest.files import read_measurements
from ndescope.schemas import InputError
from ndescope.schemas.study.read_options import ReadOptions
from ndescope.schemas.toml_edits import apply_edits
from support.saving import delimited, xlsx

SIZES = [0.031, 0.047, 0.052, 0.038, 0.094, 0.061, 0.073, 0.044]
ROWS = [["Flaw", "Size"], *([f"F{n}", size] for n, size in enumerate(SIZES, start=1))]


def with_column(heading, *cells):
    return [[*row, cell] for row, cell in zip(ROWS, [heading, *cells, *[""] * 8], strict=False)]


def styled(rows, **style):
    """A workbook in which the sizes of these rows have the style."""
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet, marked = book.add_worksheet(), book.add_format(style)
        for number, (name, size) in enumerate(ROWS):
            sheet.write(number, 0, name)
            sheet.write(number, 1, size, marked if number in rows else None)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def run(content):
        path = tmp_path / "sizes"
        path.write_bytes(content if isinstance(content, bytes) else delimited(content))
        return read_measurements(path, required=["size"])

    return run


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (ROWS, '"Flaw"'),
        (b"Size\n(in)\n" + delimited([[size] for size in SIZES]), "lines 1 and 2"),
        (with_column("Depth", *SIZES), '"Depth"'),
        (with_column("Inspector", *"AABBAABB"), '"Inspector"'),
        (with_column("Unit", *["in"] * 8), '"Unit"'),
        ([["Cracks found: 8"], [], *ROWS], '"Cracks found: 8" in A1'),
        ([ROWS[0], ["", "(in)"], *ROWS[1:]], "lines 1 and 2"),
    ],
)
def test_what_cannot_bear_on_the_result_is_named_in_a_note(read, content, word):
    table = read(content)
    assert table.numbers("size") == SIZES
    assert {each.severity for each in table.findings()} == {"note"}
    assert word in " ".join(map(str, table.findings()))


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (with_column("Size 2", *SIZES), '"Size 2"'),
        (with_column("Qty", 1, 1, 3, 1, 2, 1, 1, 1), '"Qty"'),
        (with_column("Unit", *["in"] * 7, "mm"), '"Unit"'),
        (with_column("Seen by", "", "", "not sized to the end"), "line 4"),
        (xlsx({"A": with_column("", "", 0.3)}), '"0.3"'),
        (xlsx({"A": ROWS, "More": [["Flaw", "Length"], ["F9", 0.3]]}), '"More"'),
        (xlsx({"A": ROWS}, lambda sheet: sheet.write_comment("B3", "really 0.47")), "really 0.47"),
        (styled(range(1, 9), num_format="0.0%"), "shows 3.1% and holds 0.031"),
        (styled([2], bg_color="red"), "coloured red"),
        (b"Size\nn/a\n0.1\n0.3\n", "from line 2"),
        (b"Size\n0.1\n\n0.3\n", "from line 3"),
        ([*ROWS, ["Total", 0.44]], "line 10"),
        ([*ROWS, ["", 0.44]], "the sum"),
        ([*ROWS[:4], ["", 0.13], *ROWS[4:]], "line 5"),
        ([*ROWS, [], ["", 0.055]], "the mean"),
        ([*ROWS, [], ROWS[0], ["F9", 0.3]], "line 11"),
    ],
)
def test_what_could_is_a_warning(read, content, word):
    assert word in " ".join(str(f) for f in read(content).findings() if f.severity == "warning")


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (ROWS[:1], "no rows"),
        ([*ROWS, ["Std dev", 0.02], ["Max", 0.094]], "line 11"),
        ([*ROWS, [], ["Probe", "Gain"], ["P1", 42]], "line 11"),
        (styled([2], font_strikeout=True), "line 3: the row is struck"),
        (styled([2], num_format="0.0%"), "shows 4.7% and holds 0.047"),
    ],
)
def test_a_row_in_doubt_stops_the_reading(read, content, word):
    with pytest.raises(InputError, match=word):
        read(content).numbers("size")


def test_the_sheets_beside_the_chosen_one_are_named(tmp_path):
    (tmp_path / "a.xlsx").write_bytes(xlsx({"Lot 1": ROWS, "Lot 2": ROWS}))
    options = ReadOptions(sheet="Lot 1")
    (note,) = read_measurements(tmp_path / "a.xlsx", options, required=ROWS[0]).findings()
    assert '"Lot 2" was not read' in str(note)


def test_peaks_and_valleys_may_be_labelled(read):
    rows = [["Point", "Size"], *([("max", "min")[n % 2], s] for n, s in enumerate(SIZES))]
    assert read(rows).numbers("size") == SIZES


@pytest.mark.parametrize(
    "command",
    [
        ["tail", "--size", "size", "--threshold", "0.03", "--critical", "0.2"],
        ["fracture", "fit", "--column", "size"],
        ["pod", "demonstrate", "--size", "size", "--calls", "found"],
    ],
)
def test_the_account_reaches_the_terminal_the_page_and_the_result(cli, tmp_path, command):
    rows = [["Panel <b>", "Size", "Found", "Remarks"], *([*row, 1, ""] for row in ROWS[1:])]
    rows[3][3] = "wrong gain"
    (tmp_path / "a.csv").write_bytes(delimited(rows))
    status, printed = cli(*command, tmp_path / "a.csv", "--out", tmp_path)
    assert status == 0, printed
    result, page = ((tmp_path / name).read_text("utf-8") for name in ("result.json", "report.html"))
    assert "wrong gain" in " ".join(json.loads(result)["warnings"])
    assert "Panel <b>" in " ".join(json.loads(result)["notes"])
    assert all(word in printed for word in ("wrong gain", "Panel <b>"))
    assert all(word in page for word in ("wrong gain", "Panel &lt;b&gt;"))


def test_a_method_found_nothing_only_if_the_survey_says_so(tmp_path):
    sizes = [["size"], *([round(0.05 + 0.001 * n**1.5, 4)] for n in range(40))]
    (tmp_path / "et.csv").write_bytes(delimited(sizes))
    (tmp_path / "pt.csv").write_bytes(delimited(sizes[:1]))
    method = (
        '[[methods]]\nname = "{0}"\npath = "{0}.csv"\ninspected = 900\ndetectable_size = 0.05\n'
    )
    text, path = 'size_unit = "in"\nunits = "us"\n', tmp_path / "survey.toml"
    path.write_text(text := text + method.format("et") + method.format("pt"), "utf-8")
    with pytest.raises(InputError, match="no rows") as stop:
        survey_file(path, None)
    path.write_text(apply_edits(text, stop.value.findings[0].fixes[1]), "utf-8")
    assert [len(each.sizes) for each in survey_file(path, None).methods] == [40, 0]
