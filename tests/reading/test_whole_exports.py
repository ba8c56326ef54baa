"""What an export says or shows beside its records. Oracle: what each test puts in each file."""

import io
import sqlite3
from contextlib import closing

import pytest

from ndescope.flows.commands.check import preview
from ndescope.flows.steps.ingestion import ingest_sources
from ndescope.flows.steps.problems import Problems
from ndescope.history.workspace import preview_workspace
from ndescope.ingest.records.intake import take_in
from ndescope.schemas.findings import InputError
from ndescope.schemas.study.study_file import load_study
from ndescope.schemas.toml_edits import apply_edits
from support.saving import Styled, delimited, rewritten, styled_xlsx, xlsx

FIELDS = """
[values.result]
pass = "Accept"
reject = "Reject"
[fields]
inspected_at = "Date"
serial_number = "S/N"
feature_id = "Hole"
result = "Result"
"""
HEADER = ["Date", "S/N", "Hole", "Result"]
LOG = [HEADER, *(["2024-03-14", "7", f"H{n}", "Accept" if n - 2 else "Reject"] for n in range(8))]
FORM = [["S/N:", "7"], ["Date:", "2024-03-14"], [], ["Hole", "Result"]]


def write(folder, files, source=""):
    (folder / "in").mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / "in" / name).write_bytes(content)
    source = source if "path" in source else f'path = "in"\n{source}'
    (folder / "study.toml").write_text(f'[study]\ntitle = "T"\n[[sources]]\n{source}\n{FIELDS}')
    return folder / "study.toml"


def read(folder, files, source=""):
    """The number of rows, and every finding of the reader."""
    with preview_workspace(folder) as workspace:
        inputs = ingest_sources(load_study(write(folder, files, source)), workspace, Problems())
    notes = [note for each in inputs for table in each.tables for note in table.notes]
    return sum(each.rows for each in inputs), notes + [f for e in inputs for f in e.findings]


def codes(*arguments):
    _, findings = read(*arguments)
    assert all(map(str, findings))
    return [each.code for each in findings]


def page(footer):
    rows = "".join(f"<tr><td>{'<td>'.join(row)}" for row in LOG)
    return f"<html><table>{rows}</table><p>{footer}</p></html>".encode()


@pytest.mark.parametrize(
    ("footers", "is_whole"),
    [
        (["Showing 1 to 8 of 16 entries"], False),
        (
            ["Showing 1 to 8 of 16 entries", "Showing 9 to 16 of 16 entries <a href=x>Next</a>"],
            True,
        ),
        (["Showing 1 to 5 of 8 entries"], True),
        (["Page 1 of 3", "Page 3 of 3"], False),
        (["Page 1 of 2", "Page 2 of 2", "Page 1 of 2"], False),
        (["Page 1 of 2", "Page 2 of 2"] * 2, True),
        (["<a href='?p=2'>Next &raquo;</a>"], False),
        (["<a href='?p=2'>Next</a>", "<a href='#'>Next</a>"], True),
    ],
)
def test_the_pages_of_a_web_export_must_make_up_the_whole(tmp_path, footers, is_whole):
    files = {f"et{n}.html": page(footer) for n, footer in enumerate(footers, start=1)}
    found = [code.split(".")[1] for code in codes(tmp_path, files)]
    assert found == ([] if is_whole else ["totals_differ"])


@pytest.mark.parametrize("is_title", [False, True])
def test_a_printed_report_must_reach_its_last_page(tmp_path, is_title):
    def report(total):
        numbers = [[f"ET log, page {n} of {total}"] for n in (1, 2)]
        rows = [numbers[0], *LOG[:5], numbers[1], HEADER, *LOG[5:]]
        footed = [*LOG[:5], [f"Page 1 of {total}"], *LOG[5:], [f"Page 2 of {total}"]]
        return {"et.csv": delimited(rows if is_title else footed)}

    assert read(tmp_path, report(2)) == (8, [])
    assert codes(tmp_path, report(3)) == ["files.totals_differ.page"]
    assert codes(tmp_path, report(3), 'ignore = ["Page 2 of 3"]') == []


def test_the_other_tables_of_a_sqlite_file_are_judged(tmp_path):
    with closing(sqlite3.connect(tmp_path / "mes.db")) as connection:
        connection.executescript("""
            create table et (Date, "S/N", Hole, Result); create view recent as select * from et;
            insert into et values ('2024-03-14', 7, 1, 'Reject');
            create table archive as select Date, "S/N", Hole, 'Accept' as Result from et;
            create table blank (Date, "S/N", Hole, Result);
            create table audits (et_id, call); insert into audits values (1, 'Reject');
            create table ncr_log (et_id, state); insert into ncr_log values (1, 'OPEN');
            create table calls (id, word); insert into calls values (1, 'Accept'), (2, 'Reject');
            create table defect_codes (id, word); insert into defect_codes values (1, 'ET-01');
            create table users (id, name); insert into users values (1, 'Jo'), (2, 'Al'), (3, 'Di');
        """)
    source = 'path = "mes.db"\ntable = "recent"\n'
    _, findings = read(tmp_path, {}, source)
    signs = {each.place.sheet: each.values["sign"] for each in findings}
    assert signs == {"archive": "columns", "audits": "value", "ncr_log": "name"}
    assert read(tmp_path, {}, f'{source}skip = ["a*", "NCR_LOG"]') == (1, [])


def test_a_summary_sheet_is_held_against_the_records(tmp_path):
    def book(inspected, rejected):
        summary = [["Holes inspected", str(inspected)], ["Holes rejected", str(rejected)]]
        return {"et.xlsx": xlsx({"Summary": summary, "Log": LOG})}

    assert codes(tmp_path, book(8, 1)) == []
    assert codes(tmp_path, book(9, 1)) == ["files.totals_differ.sheet"]
    with pytest.raises(InputError, match=r'gives 3 for "Holes rejected", but .* give 1'):
        read(tmp_path, book(8, 3))


@pytest.mark.parametrize("label", ["Total holes", "Holes inspected:"])
def test_a_total_may_count_features_and_can_be_settled(tmp_path, label):
    def log(total):
        again = ["2024-03-20", "7", "H2", "Accept"]
        return {"et.csv": delimited([*LOG, again, [], [label, total, "", ""]])}

    def under_hole(total):
        return {"et.csv": delimited([*LOG, LOG[3], [label, "", total, ""]])}

    for files in (log, under_hole):
        assert read(tmp_path, files("8")) == read(tmp_path, files("9")) == (9, [])
    assert codes(tmp_path, under_hole("12")) == ["tables.totals_differ"]
    assert codes(tmp_path, under_hole("12"), f'ignore = ["{label} 12"]') == []


def test_the_title_of_a_group_is_no_record(tmp_path):
    rows = [["NG-44"], HEADER, ["Week 12"], *LOG[1:5], ["March 2024"], *LOG[5:], ["", "Cell 4"]]
    files = {"et.csv": delimited([row + [""] * (4 - len(row)) for row in rows])}
    assert read(tmp_path, files, 'ignore = ["Cell *"]') == (8, [])


@pytest.mark.parametrize(
    ("comment", "expected"),
    [(("D2", "Jo:\nVoid - wrong disk"), ["tables.unread.void"]), (("D1", "Blank if not done"), [])],
)
def test_a_comment_that_voids_a_record_is_shown(tmp_path, comment, expected):
    files = {"et.xlsx": xlsx({"Log": LOG}, lambda sheet: sheet.write_comment(*comment))}
    assert codes(tmp_path, files) == expected


def test_a_font_colour_that_few_rows_have_is_shown(tmp_path):
    def book(colour):
        marked = [*LOG[5][:3], Styled("Accept", {"font_color": colour})]
        return styled_xlsx([*LOG[:5], marked, *LOG[6:]])

    web = page("").replace(b"H4", b"<font color=red>H4</font>")
    _, findings = read(tmp_path, {"a.xlsx": book("red"), "b.xlsx": book("gray"), "c.html": web})
    assert [(f.code, list(f.values["lines"])) for f in findings] == [
        ("workbooks.rare_font", [6])
    ] * 2


def test_a_ticked_control_is_unread(tmp_path):
    def book(state):
        def as_tick_box(_, text):
            return text.replace('ObjectType="Button">', f'ObjectType="Checkbox">{state}')

        plain = xlsx({"Log": LOG}, lambda sheet: sheet.insert_button("F6", {"caption": "Scrap"}))
        return {"et.xlsx": rewritten(plain, as_tick_box)}

    assert codes(tmp_path, book("")) == []
    ticked = book("<x:Checked>1</x:Checked>")
    [found] = read(tmp_path, ticked)[1]
    assert (found.values["cell"], found.values["value"]) == ("F6", "Scrap")
    assert codes(tmp_path, ticked, 'ignore = ["Scrap"]') == []


def test_a_sheet_that_is_only_a_large_picture_is_unread(tmp_path):
    def book(height):
        header = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + (300).to_bytes(4) + height.to_bytes(4)
        options = {"image_data": io.BytesIO(header + b"\0" * 32)}
        content = xlsx({"Log": LOG, "Scan": []}, lambda s: s.insert_image("F1", "a.png", options))
        return {"et.xlsx": content}

    assert codes(tmp_path, book(40)) == []
    assert "tables.unread.picture" in codes(tmp_path, book(900))


def test_a_blank_form_may_be_named_as_the_others_are(tmp_path):
    blank = [["S/N:"], ["Date:"], [], ["Hole", "Result"], ["1"], ["2"]]
    files = {"R1.xlsx": xlsx({"ET": [*FORM, ["1", "Accept"]]}), "R0.xlsx": xlsx({"ET": blank})}
    assert read(tmp_path, files, 'layout = "form"') == (1, [])


def test_a_verdict_that_names_no_feature_can_count_as_one_rejection(tmp_path):
    def form(serial, result, verdict):
        rows = [["S/N:", serial], *FORM[1:], ["1", "Accept"], ["2", result], ["3", "Accept"], []]
        return xlsx({"ET": [*rows, ["Part disposition:", *verdict]]})

    rejects, accepts = ["☐ Accept", "☒ Reject"], ["☒ Accept", "☐ Reject"]
    forms = [("1", "Accept", rejects), ("2", "Reject", rejects), ("3", "Accept", accepts)]
    study = write(tmp_path, {f"{e[0]}.xlsx": form(*e) for e in forms}, 'layout = "form"')
    with preview_workspace(tmp_path) as workspace:
        inputs = ingest_sources(study_file := load_study(study), workspace, Problems())
        [error] = take_in(study_file, inputs, workspace.store, {}, lambda _: None).errors
    assert "_form_rejections" in str(error)
    study.write_text(apply_edits(study.read_text(), error.fixes[0]))
    counts = preview(study)[0].tally.counts
    assert (counts.inspections, counts.crack_like) == (9, 2)


def test_blocks_side_by_side_are_stacked(tmp_path):
    pairs = [[*left, "", *right[2:]] for left, right in zip(LOG[1:5], LOG[5:], strict=True)]
    pairs[0][-1], pairs[3][-2:] = "Reject", ["", ""]
    files = {"et.csv": delimited([[*HEADER, "", *HEADER[2:]], *pairs])}
    assert codes(tmp_path, files) == ["tables.side_by_side"]
    counts = preview(write(tmp_path, files))[0].tally.counts
    assert (counts.inspections, counts.crack_like) == (7, 2)
    copies = {"et.csv": delimited([row + row[2:] for row in LOG])}
    assert read(tmp_path, copies) == (8, [])


@pytest.mark.parametrize("serial", ["SUM-100", "Total Aero", "Mean 7", "Mean"])
def test_a_dated_lot_is_not_dropped_for_a_word_in_its_id(tmp_path, serial):
    rows = [["2024-03-14", name, "10", "1"] for name in ("S1", serial, "S2", "S3")]
    study = write(tmp_path, {"et.csv": delimited([["Date", "S/N", "Qty", "Rej"], *rows])})
    counts = 'features_inspected = "Qty"\nfeatures_rejected = "Rej"\n'
    study.write_text(study.read_text().partition("feature_id")[0] + counts)
    with (
        preview_workspace(tmp_path) as workspace,
        pytest.raises(InputError, match="may be a total"),
    ):
        ingest_sources(load_study(study), workspace, Problems())
