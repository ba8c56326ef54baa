"""Oracle: what a person would write in the study file for each folder."""

import sqlite3
import tomllib
from contextlib import closing

import pytest

from ndescope.flows.commands.init import draft_from_files
from ndescope.ingest.draft import describe
from ndescope.schemas.study.checks import study_errors
from ndescope.schemas.study.read_options import ReadOptions
from ndescope.schemas.study.study_file import load_study
from support.saving import xlsx
from support.shapes import write_files
from support.studies import check_study

LOG = "Report No,Date,S/N,Qty Insp,Qty Rej\nR1,2024-03-14,7,9,1\nR2,2024-03-15,8,9,0\n"


@pytest.fixture
def draft(tmp_path):
    """The drafted study, its warnings, and what stops it before any file is read."""

    def run(files):
        write_files(
            tmp_path, {k: v.encode() if isinstance(v, str) else v for k, v in files.items()}
        )
        found = draft_from_files(tmp_path / "data", ReadOptions(), tmp_path / "draft.toml")
        errors = study_errors(load_study(tmp_path / "draft.toml"))
        warnings = " ".join(map(describe, found.warnings))
        return tomllib.loads(found.text), warnings, " ".join(map(str, errors))

    return run


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("Lot,Date,Qty Insp,Crack,Other\nL1,2024-03-14,9,1,0\nL2,2024-03-15,9,0,2\n", '"Other"'),
        ("Lot,Date,Qty Insp,Qty Rej\nL1,2024-03-14,9,1\nL1,2024-03-15,9,2\n", 'same "Lot"'),
        (
            "Date,S/N,Qty Insp,Qty Rej,Obsolete\n2024-03-14,7,9,0,Y\n2024-03-15,8,9,0,N\n",
            "withdrawn",
        ),
        (
            "Date,Unit No,Qty Insp,Qty Rej\n" + "".join(f"2024-03-1{n},M1,9,1\n" for n in range(3)),
            '"M1"',
        ),
        ("Date,Hole,Result,Re-insp,Note\n2024-03-14,1,NOK,OK,honed oversize\n", "invalid"),
        ("Date,Hole,Result,Kind\n2024-03-14,1,OK,BOLT\n2024-03-14,2,OK,PASSTHRU\n", "exclude"),
        ("Date,S/N,Bay,Hole,Result\n2024-03-14,7,a,1,NOK\n2024-03-14,7,b,1,NOK\n", '"Bay"'),
        (
            "Date,Hole,Result,After repair\n2024-03-14,1,OK,Fail\n2024-03-15,2,OK,\n",
            '"After repair"',
        ),
        (
            "Date,Qty Insp,Qty Rej,Notes\n2024-03-14,9,1,\n2024-03-15,1,0,hole 3 re-inspected\n",
            "map that as stage",
        ),
    ],
)
def test_a_question_that_could_lower_the_risk_stops_the_draft_at_its_line(draft, text, word):
    _, _, stops = draft({"et.csv": text})
    assert "draft.toml, line 4" in stops
    assert word in stops


def test_a_form_id_needs_the_rows_to_bear_it_out(draft):
    study, _, stops = draft({"et.csv": LOG + "R1,2024-03-20,7,9,2\n"})
    assert ("form_id" in study["fields"], stops) == (False, "")


def test_several_parts_on_a_form_and_an_empty_column(draft):
    rows = "".join(f"R{n // 2},,2024-03-14,{n},9,0\n" for n in range(4))
    study, *_ = draft({"et.csv": "Report No,Job No,Date,S/N,Qty Insp,Qty Rej\n" + rows})
    assert study["fields"]["form_id"] == ["Report No"]
    assert study["study"]["several_parts_per_form"]


@pytest.mark.parametrize(
    ("column", "values", "decisions"),
    [
        ("Crack confirmed?", "YN", (["Y"], ["N"])),
        ("Disposition", ["Scrap", "Use as is"], (None, None)),
    ],
)
def test_only_a_plain_answer_in_a_ticket_log_clears(draft, column, values, decisions):
    tickets = "".join(f"NCR-{n},7,{value},MRB\n" for n, value in enumerate(values))
    study, *_ = draft({"et.csv": LOG, "log.csv": f"NCR No,Serial,{column},Closed By\n{tickets}"})
    (log,) = study["rulings"]
    assert (log.get("crack_like"), log.get("cleared")) == decisions
    assert (log["path"], log["fields"]["decision"]) == ("data/log.csv", column)


def test_forms_with_an_unknown_heading_or_no_results_are_one_source(draft):
    form = "S/N:,{}\nDate:,2024-03-14\nHole No.,Initial ET\n1,{}\n2,\n"
    study, _, stops = draft({f"f/{n}.csv": form.format(n, "ACC" * bool(n)) for n in range(3)})
    assert [(each["path"], each["layout"]) for each in study["sources"]] == [("data", "form")]
    assert (study["fields"]["result"], stops) == (["Initial ET"], "")


def test_a_grid_is_filled_down_and_spelled_as_its_tickets_are(draft, tmp_path):
    grid = "Date,Job,Serial,H1,H2,H3\n2024-03-14,J1,7,OK,OK,OK\n,,8,OK,NOK,NOK\n"
    draft({"et.csv": grid, "ncr.csv": "NCR No,Serial,Hole,Crack confirmed?\nN1,8,2,N\n"})
    counts = check_study(tmp_path / "draft.toml").counts
    assert (counts.inspections, counts.crack_like) == (6, 1)


def test_a_chain_of_tables_with_limits_and_soft_deletes(draft, tmp_path):
    files = {
        "reading.csv": "id,operation_id,hole,amplitude_pct,reject_limit_pct,deleted_at\n"
        "1,5,1,9,50,2024-03-15\n2,5,1,10,50,\n3,5,2,70,50,\n4,5,3,9,50,2024-03-15\n",
        "operation.csv": "id,work_order_id,completed_at\n5,8,2024-03-14\n",
        "work_order.csv": "id,serial_no\n8,0007\n",
    }
    study, *_ = draft(files)
    assert study["fields"]["serial_number"] == ["serial_no"]
    counts = check_study(tmp_path / "draft.toml").counts
    assert (counts.inspections, counts.crack_like) == (2, 1)


def test_each_file_and_sheet_that_is_left_out_is_named_with_its_reason(draft):
    rows = [line.split(",") for line in LOG.splitlines()]
    book = xlsx(
        {
            "2024": rows,
            "Summary": [row[3:] for row in rows],
            "Probes": [["Probe", "Maker"], ["P1", "X"]],
        }
    )
    study, warnings, stops = draft({"log.xlsx": book, "scan.pdf": "%PDF"})
    assert (study["sources"][0]["skip"], stops) == (
        ["data/log.xlsx [Summary]", "data/log.xlsx [Probes]"],
        "",
    )
    assert "[Summary] is left out: its name says that it sums up" in warnings
    assert "[Probes] is left out: it has no results" in warnings
    assert "scan.pdf: was not read, and could hold a rejection" in warnings


@pytest.mark.parametrize(
    "place",
    [
        ("--table", "answers", "--table", "forms"),
        ("--query", "select * from answers", "--table", "forms"),
    ],
)
def test_a_database_of_names_and_values_is_drafted_as_long(cli, tmp_path, monkeypatch, place):
    answers = [("Holes Inspected", "96"), ("Rejected Holes", "H2"), ("Probe", "P7")]
    with closing(sqlite3.connect(tmp_path / "mes.db")) as database, database:
        database.execute("create table forms (id, serial_no, inspected_on)")
        database.execute(
            "create table answers (id, form_id, attr_name, attr_value, saved_at, saved_by)"
        )
        for form in (501, 502):
            database.execute("insert into forms values (?, ?, '2024-03-14')", (form, f"S{form}"))
            for n, answer in enumerate(answers):
                row = (form * 10 + n, form, *answer, f"2024-03-14 08:0{n}:00", f"user{n}")
                database.execute("insert into answers values (?, ?, ?, ?, ?, ?)", row)
    monkeypatch.setenv("NDE_DB_URL", f"sqlite:///{tmp_path / 'mes.db'}")
    assert cli("init", "--url-env", "NDE_DB_URL", *place, "--out", tmp_path)[0] == 0
    counts = check_study(tmp_path / "study.toml").counts
    assert (counts.inspections, counts.crack_like) == (192, 2)


def test_check_shows_the_records_the_funnel_and_the_concerns(cli, draft, tmp_path):
    draft({"et.csv": LOG})
    status, said = cli("check", tmp_path / "draft.toml")
    assert status == 0
    assert "form_id=R1 serial_number=7 inspected_at=2024-03-14 features_inspected=9" in said
    assert "Inspections on them (n) 18 Features rejected at first 1" in " ".join(said.split())
    assert "[unresolved]" in said
