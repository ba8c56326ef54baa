"""The review workbook, from a run to `ndescope rule` and back."""

import os
import shutil
import subprocess
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest

from ndescope.flows import run_study
from ndescope.flows.commands import rule
from ndescope.history.publish import digests_under
from ndescope.schemas.findings import Edit
from ndescope.schemas.study.study_file import load_study
from support.no_charts import leave_out_charts
from support.studies import form, hone, ruling, write_study

pytestmark = pytest.mark.usefixtures("no_charts")

FIELDS = ["form_id", "inspected_at", "part_number", "serial_number", "stage", "status", "machine"]
FIELDS += ["features_inspected", "inspected_features", "rejected_features", "features_rejected"]
ROWS = [
    form(
        "1",
        part_number="-200",
        serial_number="0003",
        rejected_features="1",
        machine="=M1",
        Note="burr",
    ),
    form("2", serial_number="2", features_rejected=4),
    hone("3", "", inspected=1, serial_number="2"),
    form("4", serial_number="4", rejected_features="H4"),
    hone("5", "H4", serial_number="4"),
]
SIGNED = {"reason": "Sectioned", "decided_by": "MRB", "decided_on": datetime(2022, 3, 4)}


def run(rows=ROWS, **more):
    """Write the study in the working folder, and run it."""
    fields = "\n".join(f'{name} = "{name}"' for name in FIELDS)
    everything = [{**dict.fromkeys([*FIELDS, "Note"], ""), **row} for row in rows]
    write_study(Path(), everything, fields=fields, source='ignore = ["Note"]', **more)
    return run_study("study.toml", "out")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first-run")
    with pytest.MonkeyPatch.context() as patch:
        leave_out_charts(patch)
        patch.chdir(folder)
        assert run().counts.crack_like == 4
    return folder


@pytest.fixture
def reviewed(first_run, tmp_path):
    """The working folder has the study of `ROWS`, with no rulings, and one run of it."""
    shutil.copytree(first_run, tmp_path, dirs_exist_ok=True)


def rows_of(sheet, path="out/review.xlsx"):
    header, *rows = openpyxl.load_workbook(path)[sheet].values
    return [dict(zip(header, row, strict=True)) for row in rows]


def fill(decisions, sheet="To rule", path="out/review.xlsx", **cells):
    book = openpyxl.load_workbook(path)
    columns = [cell.value for cell in book[sheet][1]]
    for row, decision in enumerate(decisions, start=2):
        for name, value in ({**SIGNED, "decision": decision, **cells} if decision else {}).items():
            book[sheet].cell(row, columns.index(name) + 1).value = value
    book.save(path)


def test_workbook_holds_text_with_locked_keys_and_a_list_of_decisions(reviewed):
    first, *unnamed = rows_of("To rule")
    assert [first[name] for name in ("part_number", "serial_number", "feature_id")] == [
        "-200",
        "0003",
        "1",
    ]
    assert (first["remarks on the record"], first["record: machine"]) == ("Note: burr", "=M1")
    assert [row["unnamed_rejection"] for row in unnamed] == [f"unresolved {n}" for n in (1, 2, 3)]
    assert [row["serial_number"] for row in rows_of("Other rejections")] == ["2", "4"]
    sheet = openpyxl.load_workbook("out/review.xlsx")["To rule"]
    assert (
        sheet.protection.sheet,
        sheet["B2"].protection.locked,
        sheet["F2"].protection.locked,
    ) == (True, True, False)
    assert {cell.data_type for cell in sheet[2] if cell.value} == {"s"}
    assert sheet.data_validations.dataValidation[0].formula1 == '"crack_like,cleared"'


@pytest.mark.slow
def test_list_is_worked_down_to_nothing_through_libreoffice(reviewed, cli, tmp_path):
    soffice = shutil.which("soffice")
    if not soffice and not os.environ.get("CI"):
        pytest.skip("needs LibreOffice")
    fill(["cleared", None, "cleared", "cleared"])
    fill([None, "crack_like"], "Other rejections")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    saving = [
        soffice,
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        "saved",
        "out/review.xlsx",
    ]
    subprocess.run(saving, check=True, capture_output=True, timeout=300)
    status, said = cli("rule", "saved/review.xlsx", "--study", "study.toml")
    assert (status, "Added 4 rulings" in said, "4 before, 2 after" in said) == (0, True, True)
    written = Path("rulings.csv").read_bytes()
    assert b"'-200,0003,,1,,cleared,Sectioned,MRB,2022-03-04" in written
    assert "nothing was added" in cli("rule", "saved/review.xlsx")[1]
    assert Path("rulings.csv").read_bytes() == written

    assert run_study("study.toml", "out").audit.review_totals == {"ruling": 4, "unresolved": 1}
    assert rows_of("To rule", "out/reviewed/review-before-run-2.xlsx")[0]["decision"] == "cleared"
    fill(["cleared"])
    assert "2 before, 1 after" in cli("rule", "out/review.xlsx")[1]
    result = run_study("study.toml", "out")
    assert (result.counts.crack_like, rows_of("To rule")) == (1, [])
    assert not {"unresolved", "unsigned_ruling"} & {concern.code for concern in result.concerns}
    assert cli("verify")[0] == 0


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"reason": None}, 'line 2, column "reason": this ruling has no reason'),
        ({"decision": "fine"}, '"fine" is not a decision'),
        ({"decided_on": "soon"}, '"soon" is not a date'),
        ({"serial_number": 3}, "line 2: the cells of this row no longer belong together"),
        ({"decided_on": datetime(2099, 1, 1)}, '"2099-01-01" is in the future'),
    ],
)
def test_faulty_row_changes_nothing(reviewed, cli, tmp_path, cells, words):
    fill(["cleared"], **cells)
    before = digests_under(tmp_path)
    status, said = cli("rule", "out/review.xlsx")
    assert (status, "review.xlsx [To rule]" in said, words in said) == (2, True, True)
    assert digests_under(tmp_path) == before


def test_vanished_rejection_can_be_ruled_on_and_the_users_file_keeps_its_form(cli):
    run(rulings=[ruling("H4", "crack_like", serial_number="4")])
    own = "serial_number;part_number;feature_id;decision;reason;NCR\n4;A;H4;crack_like;Seen;17\n"
    Path("rulings.csv").write_text(own)
    run(ROWS[1:], settings='adjudications = "rulings.csv"')
    assert rows_of("To rule")[0]["why it is listed"].startswith("The source no longer shows it.")
    fill(["cleared"])
    seen = rows_of("To rule")[0]["evidence_fingerprint"]
    assert "5 before, 4 after" in cli("rule", "out/review.xlsx")[1]
    assert Path("rulings.csv").read_text().splitlines() == [
        f"{own.split()[0]};decided_by;decided_on;evidence_fingerprint",
        "4;A;H4;crack_like;Seen;17;;;",
        f"0003;'-200;1;cleared;Sectioned;;MRB;2022-03-04;{seen}",
    ]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig"])
def test_study_file_gains_one_key_and_keeps_its_encoding_line_ends_and_comments(encoding):
    text = '# Müller\n[study]\ntitle = "T"  # ours\n\n'
    text += '[[sources]]\npath = "a"\n[fields]\nresult = "R"\n'
    Path("study.toml").write_text(text, encoding, newline="\r\n")
    edit = Edit("set", ("study", "adjudications"), "rulings.csv")
    expected = text.replace("ours\n", 'ours\nadjudications = "rulings.csv"\n').replace("\n", "\r\n")
    assert rule._edited(load_study(Path("study.toml")), edit) == expected.encode(encoding)


def test_rulings_kept_in_a_workbook_are_left_alone(cli):
    book = openpyxl.Workbook()
    for row in zip(*ruling("H4", "crack_like", serial_number="4").items(), strict=True):
        book.active.append(row)
    book.save("mine.xlsx")
    mine = Path("mine.xlsx").read_bytes()
    run(settings='adjudications = "mine.xlsx"')
    Path("study.toml").write_text(Path("study.toml").read_text(), "utf-16", newline="\r\n")
    for decisions, added in ((["cleared"], 1), (["cleared"] * 3, 2), (["cleared"] * 3, 0)):
        fill(decisions)
        assert (f"Added {added} ruling" in cli("rule", "out/review.xlsx")[1]) == bool(added)
    assert (run_study("study.toml", "out").counts.crack_like, Path("mine.xlsx").read_bytes()) == (
        2,
        mine,
    )
