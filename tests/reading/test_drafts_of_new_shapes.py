"""An unedited draft is right, or asks. Oracle: n and x, counted from the rows given here."""

import io
import json
import sqlite3
import tomllib
from contextlib import closing

import pytest
import xlsxwriter

from ndescope.flows.commands.init import draft_from_files
from ndescope.ingest.draft import describe
from ndescope.schemas.study.read_options import ReadOptions
from support.saving import xlsx
from support.shapes import write_files
from support.studies import check_study

LOTS = ["Date", "Part No", "Qty Insp", "Qty Rej"]
HOLES = ["Date", "S/N", "Hole", "Result"]


def lots(month, days=3):
    """100 inspections a day, and a rejection on every second day."""
    return [LOTS, *([f"2022-{month:02}-1{d}", f"77{d}", "100", str(d % 2)] for d in range(days))]


def holes(serial, *rejected):
    results = ("Reject" if hole in rejected else "Accept" for hole in range(1, 7))
    return [["2022-03-14", serial, str(hole), each] for hole, each in enumerate(results, start=1)]


def beside(rows, *cells):
    return [[*row, cell] for row, cell in zip(rows, cells, strict=True)]


# 3 rejections in 12 inspections.
PARTS = [HOLES, *holes("S1", 2), *holes("S2", 3, 4)]
# The same, with a third part whose order is void.
MES = """
create table part (id integer primary key, name, number);
insert into part values (1, 'Nozzle', '7741-1');
create table users (id integer primary key, name, password_hash);
insert into users values (1, 'Ann', 'x');
create table work_order (id integer primary key, part_id references part, serial_no, status);
insert into work_order values (1, 1, 'S1', 'Closed'), (2, 1, 'S2', 'Closed'), (3, 1, 'S3', 'Void');
create table verdict (id integer primary key, name);
insert into verdict values (1, 'Accept'), (2, 'Reject');
create table visit (id integer primary key, wo references work_order, inspected_on,
    user_id references users);
insert into visit select id, id, '2022-03-14', 1 from work_order;
create table reading (id integer primary key, visit_id references visit, hole,
    verdict_id references verdict);
with recursive n(i) as (select 0 union all select i + 1 from n where i < 17)
insert into reading select i + 1, i / 6 + 1, i % 6 + 1, 1 + (i in (1, 8, 9)) from n;
"""
TICKETS_NAME_READINGS = """
create table ncr (id integer primary key, reading_id references reading, finding, disposition);
insert into ncr values (1, 2, 'False call', 'Use as is'), (2, 9, 'Crack', 'Scrap');
"""
READINGS_NAME_TICKETS = """
create table ncr (id integer primary key, finding, disposition);
insert into ncr values (1, 'False call', 'Use as is');
alter table reading add ncr_id references ncr;
update reading set ncr_id = 1 where id in (9, 10);
"""


@pytest.fixture
def draft(tmp_path):
    def run(files):
        write_files(tmp_path, {k: v for k, v in files.items() if not k.endswith(".db")})
        for name in (name for name in files if name.endswith(".db")):
            (tmp_path / "data").mkdir(exist_ok=True)
            with closing(sqlite3.connect(tmp_path / "data" / name)) as database:
                database.executescript(files[name])
        return draft_from_files(tmp_path / "data", ReadOptions(), tmp_path / "draft.toml")

    return run


@pytest.fixture
def counts(tmp_path):
    def run():
        found = check_study(tmp_path / "draft.toml").counts
        return found.crack_like, found.inspections

    return run


def test_a_folder_is_one_source_whatever_its_files_are_called(draft, counts):
    tabs = {f"M{month}": lots(month) for month in range(1, 13)}
    others = {
        "Summary": [["Month", "Qty Insp", "Qty Rej"], *([name, "300", "1"] for name in tabs)],
        "Key": [["Code", "Meaning"], ["Accept", "No indication"], ["Reject", "Crack-like"]],
    }
    short_rows = [[*LOTS, "Shift", "Probe", "Gain", "Remarks"], ["2023-01-10", "770", "50", "2"]]
    files = {"log.xlsx": xlsx(tabs | others), "new/a.data": short_rows, "scan.pdf": b"%PDF-1.4"}
    found = draft(files)
    (source,) = tomllib.loads(found.text)["sources"]
    assert source["skip"] == ["data/log.xlsx [Summary]", "data/log.xlsx [Key]"]
    assert "scan.pdf" in " ".join(map(describe, found.warnings))
    assert counts() == (14, 3650)


def test_a_list_inside_each_json_record(draft, counts):
    results = [{"id": hole, "result": result} for *_, hole, result in holes("", 2)]
    forms = [{"date": "2022-03-14", "part": {"serial": s}, "holes": results} for s in "AB"]
    draft({"et.json": json.dumps(forms).encode()})
    assert counts() == (2, 12)


@pytest.mark.parametrize(("tickets", "x"), [(TICKETS_NAME_READINGS, 2), (READINGS_NAME_TICKETS, 1)])
def test_foreign_keys_lead_to_the_lookups_and_the_tickets(draft, counts, tickets, x):
    found = draft({"mes.db": MES + tickets})
    assert tomllib.loads(found.text)["fields"]["part_number"] == ["part.number"]
    assert "password" not in found.text
    assert counts() == (x, 12)


def test_what_became_of_a_part_decides_nothing(draft, counts):
    words = ["Repair", "Rework", "Use as is"]
    places = [("S1", "2"), ("S2", "3"), ("S2", "4")]
    tickets = ([f"N{n}", *place, words[n]] for n, place in enumerate(places))
    found = draft(
        {"et.csv": PARTS, "ncr.csv": [["NCR No", "S/N", "Hole", "Disposition"], *tickets]}
    )
    (log,) = tomllib.loads(found.text)["rulings"]
    assert (log["undecided"], "cleared" in log) == (words, False)
    assert counts() == (3, 12)


def test_a_later_pass_is_never_taken_for_a_reinspection_unasked(draft):
    found = draft({"et.csv": [*PARTS, ["2022-03-20", "S1", "2", "Accept"]]})
    assert [each.code for each in found.warnings] == ["draft.repeats"]
    assert "hone" not in tomllib.loads(found.text)


def marked(rows, number, **style):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for index, row in enumerate(rows):
            sheet.write_row(index, 0, row, book.add_format(style) if index == number else None)
    return buffer.getvalue()


def test_a_struck_row_is_no_rival_of_its_fair_copy(draft):
    rows = beside([*lots(1), ["2022-01-12", "772", "999", "0"]], "Report No", "1", "2", "3", "3")
    assert draft({"a.xlsx": marked(rows, 4, font_strikeout=True)}).count("question") == 0


def test_a_drawings_issue_does_not_make_a_ticket_log(draft):
    found = draft({"a.csv": beside(PARTS, "Issue", *"B" * 12), "b.csv": [HOLES, *holes("S5")]})
    assert "rulings" not in tomllib.loads(found.text)


def form(caption):
    ticks = [[str(hole), "X" * (hole != 2), "X" * (hole == 2)] for hole in range(1, 7)]
    top = [["S/N:", "S1", "Date:", "2022-03-14"], [], ["Hole", "Good", "Bad"]]
    return [*top, *ticks, [], [caption], ["Hole", "Result"], ["2", "Accept"]]


def test_a_block_of_hones_on_a_form(draft, counts):
    draft({"S1.xlsx": form("After honing")})
    assert counts() == (0, 6)


@pytest.mark.parametrize(
    ("files", "word"),
    [
        ({"S1.xlsx": form("Rework")}, "a repair"),
        ({"a.csv": beside(PARTS, "NCR", *[""] * 11, "N-12")}, "N-12"),
        ({"a.xlsx": marked(PARTS, 5, bg_color="red")}, "filled red"),
        ({"ET.csv": lots(1), "FPI.csv": lots(2)}, "different methods"),
        ({"a.csv": lots(1), "b.csv": lots(1, days=5)}, "count twice"),
        ({"a.csv": PARTS, "b.csv": [LOTS, ["2022-03-14", "770", "12", "3"]]}, "count twice"),
        ({"a.csv": beside(lots(1), "Process", "ET", "FPI", "ET")}, "more than one method"),
        (
            {"a.csv": PARTS, "b.csv": [["Date", "Probe", "Result"], ["2022-03-14", "P", "OK"]]},
            "b.c",
        ),
        ({"a.csv": PARTS, "training.csv": [HOLES, *holes("S9")]}, "training.csv"),
        ({"a.xlsx": xlsx({"ET": PARTS, "Notes": [["Notes"], ["S1 hole 5 cracked"]]})}, "[Notes]"),
        ({"a.csv": [*lots(1), ["Total", "", "400", "2"]]}, "400"),
        ({"a.csv": beside(PARTS, "Second look", *[""] * 11, "NG")}, "Second look"),
        (
            {"a.db": f"{MES}create table flaw as select 1 as id, 'Crack' as result;"},
            "[flaw]",
        ),
    ],
)
def test_doubt_that_could_lower_the_risk_is_a_question(draft, files, word):
    found = draft(files)
    assert word in " ".join(describe(f) for f in found.warnings if f.severity == "question")
    edits = [
        edit for f in found.findings if f.severity != "question" for e in f.fixes for edit in e
    ]
    assert "Second look" not in [edit.value for edit in edits if edit.key[-1] == "ignore"]
