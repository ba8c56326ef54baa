"""The cells of each rejection and reinspection, in one study that has a source of every layout."""

import io
import shutil
import sqlite3
import zipfile
from contextlib import closing

import polars as pl
import pytest
from playwright.sync_api import expect
from python_calamine import CalamineWorkbook

from ndescope.cli import main
from ndescope.flows import run_study
from ndescope.history.evidence_files import kept_evidence
from ndescope.history.kept_runs import find_run
from ndescope.reports.descope.record_search import pack_records
from ndescope.reports.workbooks.evidence_source_rows import source_row_table
from support.browser import serious_barriers
from support.no_charts import leave_out_charts
from support.saving import delimited, struck, styled_xlsx, xlsx

DAY, SECRET, MARKUP = "2024-03-14", "private", "=1+1</script><img src=x onerror=alert(1)>"
HEADER = ["P/N", "S/N", "Date", "Hole", "Stage", "Result", "Size", "Pay", "Note"]
LOST = ["A", "lost", DAY, "H1", "initial", "reject", "0.777", SECRET, "gone"]
WIDE = [
    ["A", "wide", DAY, "H1", "initial", "pass", "0.250", SECRET, ""],
    ["", "", "", "H2", "initial", "reject", "0.251", SECRET, MARKUP],
    ["A", "wide", "2024-03-15", "H2", "post_hone", "pass", "0.2630", SECRET, ""],
    ["A", "other", DAY, "H3", "post_hone", "pass", "0.299", SECRET, ""],
]
ANSWERS = {"P/N": "A", "S/N": "long", "Date": DAY, "Hole": "H4", "Result": "reject", "Pay": SECRET}
FORM = [
    ["P/N:", "A", "S/N:", "form"],
    ["Date:", DAY],
    ["Holes:", 40],
    [],
    ["Hole", "Result", "Size"],
]
FILES = {
    "long.csv": delimited(
        [["Job", "Ask", "Say"], ["J2", "Size", "9"], *(["J1", *each] for each in ANSWERS.items())]
        + [["J2", *each] for each in (ANSWERS | {"Hole": "H5", "Result": "pass"}).items()]
    ),
    "grid.csv": delimited(
        [["P/N", "S/N", "Date", "H1", "H2", "H3"], ["A", "grid", DAY, "reject", "pass", "reject"]]
    ),
    "form.xlsx": xlsx({"ET": [*FORM, ["H6", "reject", "0.31"], ["H7", "reject", "0.32"]]}),
    "struck.xlsx": styled_xlsx(
        [HEADER[:6], ["A", "struck", DAY, "H9", "initial", struck("reject")]]
    ),
    "orders.csv": delimited(
        [["Order", "P/N", "S/N", "Pay"], ["W0", "A", "clean", SECRET], ["W1", "A", "db", SECRET]]
    ),
}
STUDY = """
[study]
title = "Test"
[[sources]]
path = "wide.csv"
fill_down = ["P/N", "S/N", "Date"]
ignore = ["Pay", "Note"]
show = ["note"]
[[sources]]
path = "long.csv"
layout = "long"
name_column = "Ask"
value_column = "Say"
ignore = ["Pay"]
[[sources]]
path = "grid.csv"
layout = "grid"
grid_columns = ["H?"]
name_column = "Hole"
value_column = "Result"
[[sources]]
path = "form.xlsx"
layout = "form"
[[sources]]
path = "struck.xlsx"
[[sources]]
path = "et.db"
table = "et"
ignore = ["Pay"]
lookups = [{ path = "orders.csv", on = ["Order"] }]
[fields]
part_number = "P/N"
serial_number = "S/N"
inspected_at = "Date"
feature_id = "Hole"
features_inspected = "Holes"
stage = "Stage"
result = "Result"
size = "Size"
job = "Job"
"""
UNIT = {"P/N": "A", "Date": DAY}
# For each serial number, feature and what was said of it: the cells, and other lines that gave any.
EXPECTED = {
    ("wide", "H2", "Rejected"): [
        {"S/N": "wide", "Hole": "H2", "Stage": "initial", "Result": "reject", "Size": "0.251"}
        | {"Note": MARKUP, "Also read from": "wide.csv, line 2"}
    ],
    ("wide", "H2", "Passed after honing"): [
        {"S/N": "wide", "Hole": "H2", "Stage": "post_hone", "Result": "pass", "Size": "0.2630"}
        | {"Date": "2024-03-15"}
    ],
    ("other", "H3", "Inspected after honing"): [
        {"S/N": "other", "Hole": "H3", "Stage": "post_hone", "Result": "pass", "Size": "0.299"}
    ],
    ("lost", "H1", "Rejected, as read for run 1"): [
        {"S/N": "lost", "Hole": "H1", "Stage": "initial", "Result": "reject", "Size": "0.777"}
        | {"Note": "gone"}
    ],
    ("long", "H4", "Rejected"): [
        {"Job": "J1", "S/N": "long", "Hole": "H4", "Result": "reject"}
        | {"Also read from": "long.csv, lines 4, 5, 6, 7"}
    ],
    ("grid", "H1", "Rejected"): [{"S/N": "grid", "H1": "reject"}],
    ("grid", "H3", "Rejected"): [{"S/N": "grid", "H3": "reject"}],
    ("struck", "H9", "Rejected"): [
        {"S/N": "struck", "Hole": "H9", "Stage": "initial", "Result": "reject"}
        | {"Result (struck through)": "reject"}
    ],
    ("db", "H8", "Rejected"): [
        {"Order": "W1", "S/N": "db", "Hole": "H8", "Result": "reject"}
        | {"Also read from": "orders.csv, line 3"}
    ],
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Three runs. Only the first reads the rejection on serial number `lost`."""
    folder = tmp_path_factory.mktemp("layouts")
    for name, content in {**FILES, "study.toml": STUDY.encode()}.items():
        (folder / name).write_bytes(content)
    with closing(sqlite3.connect(folder / "et.db")) as database, database:
        database.execute('create table et ("Order", "Date", "Hole", "Result", "Pay")')
        rows = [("W0", DAY, "H8", "pass", SECRET), ("W1", DAY, "H8", "reject", SECRET)]
        database.executemany("insert into et values (?, ?, ?, ?, ?)", rows)
    page = "<!--slot records--><!--end of slot-->"
    with pytest.MonkeyPatch.context() as patch:
        leave_out_charts(patch)
        start = '<!doctype html><html lang="en"><meta charset="utf-8"><title>Test</title>'
        patch.setattr("ndescope.flows.steps.descope.render_report", lambda result: start + page)
        for rows in ([LOST, *WIDE], WIDE, WIDE):
            (folder / "wide.csv").write_bytes(delimited([HEADER, *rows]))
            run_study(folder / "study.toml", folder / "out")
    return folder / "out"


def source_rows_in(workbook):
    sheet = CalamineWorkbook.from_filelike(io.BytesIO(workbook)).get_sheet_by_name("Source rows")
    (header, *rows), found = sheet.to_python(), {}
    for row in rows:
        cells = {name: text for name, text in zip(header[8:], row[8:], strict=True) if text}
        found.setdefault((row[1], row[3], row[5]), []).append(cells)
    return found


def test_the_workbook_has_every_layouts_cells_and_none_that_is_ignored(out):
    found = source_rows_in((out / "evidence.xlsx").read_bytes())
    first, second = found.pop(("form", "H7", "Rejected"))
    labels = {
        **UNIT,
        "S/N": "form",
        "Holes": "40",
        "Also read from": "form.xlsx [ET], lines 1, 2, 3",
    }
    assert first == {**labels, "Hole": "H6", "Result": "reject", "Size": "0.31"}
    assert (second["Hole"], second["Size"]) == ("H7", "0.32")
    assert found.pop(("form", "H6", "Rejected")) == [first, second]
    assert found == {key: [UNIT | row for row in rows] for key, rows in EXPECTED.items()}


def test_an_export_keeps_the_cells_of_a_lost_rejection_and_verifies(out, tmp_path, cli):
    assert main(["export", "--out", str(out), "--to", str(tmp_path / "run.zip")]) == 0
    with zipfile.ZipFile(tmp_path / "run.zip") as archive:
        exported = source_rows_in(archive.read("evidence.xlsx"))
    assert exported == source_rows_in((out / "evidence.xlsx").read_bytes())
    status, said = cli("verify", tmp_path / "run.zip")
    assert (status, "Other versions" in said) == (0, False), said


def test_a_name_that_is_no_longer_shown_leaves_the_remembered_cells_too(out, tmp_path, no_charts):
    shutil.copytree(out.parent, tmp_path / "plant")
    study = tmp_path / "plant/study.toml"
    study.write_text(STUDY.replace('show = ["note"]', 'show = ["Pay"]'), "utf-8")
    run_study(study, study.parent / "out")
    found = source_rows_in((study.parent / "out/evidence.xlsx").read_bytes())
    (lost,) = found["lost", "H1", "Rejected, as read for run 1"]
    assert (lost["Pay"], "Note" in lost) == (SECRET, False)


def test_verify_says_in_sentences_that_raw_text_was_altered(out, tmp_path, cli):
    shutil.copytree(out, tmp_path / "out")
    for part in (tmp_path / "out/warehouse/raw").iterdir():
        pl.read_parquet(part.read_bytes()).slice(1).write_parquet(part)
    status, said = cli("verify", "--out", tmp_path / "out")
    assert (status, "was altered." in said, "Restore the files" in said) == (1, True, True)
    assert all(line.endswith(".") for line in said.splitlines() if "ing records" not in line), said


def test_show_takes_only_an_ignored_name(tmp_path, cli):
    (tmp_path / "study.toml").write_text(STUDY.replace('["note"]', '["Nite"]'), "utf-8")
    status, said = cli("check", tmp_path / "study.toml")
    assert (status, 'show has "Nite", which is not in ignore' in said) == (2, True)


def test_with_little_room_the_crack_like_keep_their_cells(out):
    evidence = kept_evidence(find_run(None, out))
    table = source_row_table(evidence.source_rows, 8)
    assert (set(table.rows["standing"]), "It holds" in table.about) == ({"crack-like"}, True)
    whole = pack_records(evidence.listing, evidence.rejections, 10**6, evidence.source_rows)
    room = 3 * len(whole.source_rows.packed) - 30
    cut = pack_records(evidence.listing, evidence.rejections, room, evidence.source_rows)
    assert (whole.source_rows.cut_at, cut.size <= room) == (None, True)
    assert 0 < cut.source_rows.cut_at < evidence.source_rows.records


def test_the_page_opens_a_rejections_cells_as_text(out, open_report):
    page = open_report(out / "report.html")
    shown = page.locator("#record-results details[open]")
    page.fill("input[type=search]", "A / wide / H2")
    expect(shown).to_contain_text(MARKUP)
    expect(shown).to_contain_text("S/N (line 2)wide")
    expect(shown).to_contain_text("Passed after honing, 2024-03-15: wide.csv, line 4")
    assert (page.locator("img").count(), serious_barriers(page)) == (0, [])
    page.fill("input[type=search]", "0.777")
    expect(shown).to_contain_text("it is as it was read for run 1")
    page.fill("input[type=search]", "other")
    expect(shown).to_contain_text("Size0.299")
    page.fill("input[type=search]", SECRET)
    expect(page.locator("#record-status")).to_contain_text("No record on this page matches")
    unscripted = open_report(out / "report.html", java_script_enabled=False)
    unscripted.click("summary")
    assert "0.777" in unscripted.inner_text("details")
    kept = pl.read_parquet(out / "runs/000003/source_cells.parquet")
    assert SECRET not in kept["text"]
