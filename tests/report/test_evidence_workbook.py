"""evidence.xlsx, recalculated by LibreOffice after openpyxl has dropped every stored value."""

import io
import os
import shutil
import subprocess
from datetime import datetime

import openpyxl
import pytest
from python_calamine import CalamineWorkbook
from scipy.stats import binomtest

from ndescope.flows import run_study
from ndescope.history.evidence_files import kept_evidence
from ndescope.history.kept_runs import find_run
from ndescope.reports.workbooks.evidence import evidence_workbook
from support.studies import exclusion, form, hone, ruling, write_study

FORMULAS = ["=1+1", "+A1", "@MAX(A1)", '=HYPERLINK("x")', "{=1+1}", "<b>&_x0041_"]
# A spreadsheet's criteria would take the first two for one part, and the third for both.
PARTS = {"007": 700, "7": 70, "*7": 100, "=2+2": 30, "": 5}
N, X = sum(PARTS.values()) + 60 * 10, 4
# Each edit's sheet, the heading and value that find its row, and the cell's heading and new value.
EDITS = {
    "counted": [("Records", "Form", "X1", "Fate", "counted")],
    "swapped": [
        ("Records", "Form", "bell_x0007_", "Fate", "counted"),
        ("Records", "Form", "G1", "Features inspected", 1),
    ],
    "moved": [("Records", "Form", "G1", "Part number", "7")],
    "renamed": [("Rejections", "Feature group", None, "Part number", "007")],
    "cleared": [("Rejections", "Outcome", "unresolved", "Outcome", "cleared")],
    "text": [("Records", "Form", "G1", "Features inspected", "ten")],
    "confidence": [],
}


def bound(x, n):
    return binomtest(x, n, alternative="less").proportion_ci(0.9).high


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Part 7 has six rejections. H1 is cleared by a pass, and H4 by a ruling."""
    rows = [
        *(form(f"P{part}", n, part_number=part) for part, n in PARTS.items() if part != "7"),
        form("F1", 70, part_number="7", rejected_features="H1, H2, H3, H4, H5, H6"),
        hone("R1", "H1, H2, H3", part_number="7", rejected_features="H3"),
        *(form(text, serial_number=text, feature_group=text) for text in FORMULAS),
        *(form(f"G{k}", serial_number=f"{k + 2:04d}") for k in range(54)),
        form("X1", 40, part_number="7", serial_number="X", rejected_features="H1, H2, H3, H4"),
        form("bell\a", 9, serial_number="void", status="abandoned"),
    ]
    rulings = [
        ruling("H2", "crack_like", part_number="7", decided_by="=1+1"),
        ruling("H4", "cleared", part_number="7"),
    ]
    folder = tmp_path_factory.mktemp("evidence")
    study = write_study(
        folder,
        rows,
        settings="confidence = 0.9",
        rulings=rulings,
        tables=exclusion("serial_number = 'X'"),
    )
    study.write_text(study.read_text("utf-8").replace('"Test"', '"=1+1"'), "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ndescope.flows.steps.descope.render_report", lambda result: "")
        run_study(study, folder / "out")
    return folder / "out"


@pytest.fixture(scope="module")
def recalculated(out, tmp_path_factory):
    if not (soffice := shutil.which("soffice")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs LibreOffice on PATH")
    folder = tmp_path_factory.mktemp("recalculated")
    names = ("whole", "edited", *EDITS)
    books = {name: openpyxl.load_workbook(out / "evidence.xlsx") for name in names}
    for name, edits in EDITS.items():
        for sheet, key, value, heading, new in edits:
            rows = zip(*(column(books[name][sheet], each) for each in (key, heading)), strict=True)
            next(cell for found, cell in rows if found.value == value).value = new
    ((sheet, cell),) = books["confidence"].defined_names["confidence_level"].destinations
    books["confidence"][sheet][cell].value = 0.8999999
    summed = evidence_workbook(kept_evidence(find_run(None, out)), 5)
    books["summed"] = openpyxl.load_workbook(io.BytesIO(summed))
    column(books["edited"]["Records"], "Fate")[0].value = "duplicate"
    column(books["edited"]["Rejections"], "Ruling")[-1].value = "crack_like"
    column(books["edited"]["Rejections"], "Ruling")[-2].value = "crack_like"
    for name, answers in (("whole", ["yes"] * 59), ("edited", ["yes"] * 57 + ["no"])):
        for cell, answer in zip(
            column(books[name]["Sample"], "Same as", 11), answers, strict=False
        ):
            cell.value = answer
    for name, book in books.items():
        book.save(folder / f"{name}.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    convert = ["--headless", "--convert-to", "xlsx", "--outdir", folder / "again"]
    subprocess.run([soffice, profile, *convert, *folder.glob("*.xlsx")], check=True, timeout=300)
    return {n: openpyxl.load_workbook(folder / f"again/{n}.xlsx", data_only=True) for n in books}


def column(sheet, heading, row=1):
    letter = next(cell.column_letter for cell in sheet[row] if cell.value.startswith(heading))
    return sheet[letter][row:]


def named(book, name):
    ((sheet, cell),) = book.defined_names[name].destinations
    return book[sheet][cell].value


def result_in(book):
    return [named(book, name) for name in ("inspections", "crack_like", "upper_bound")]


def recount_rows(book):
    return {row[0]: row[1:] for row in book["Recount"].iter_rows(values_only=True)}


@pytest.mark.parametrize("which", ["whole", "summed"])
def test_live_formulas_give_the_result_and_each_parts(recalculated, which):
    book = recalculated[which]
    assert result_in(book) == [N, X, pytest.approx(bound(X, N), rel=1e-7)]
    assert named(book, "worst_part_bound") == pytest.approx(max(bound(X, 70), bound(0, 5)))
    rows = recount_rows(book)
    for part, n in PARTS.items():
        assert rows[part or "(no part number)"][:2] == (n, X if part == "7" else 0)
    assert rows["All records read"][:4] == (68, N + 49, 10, 1)
    assert not [row for row in rows.values() if "NO" in row]
    assert named(book, "all_checks_agree") == "yes"


def test_large_tables_are_summed_and_say_so(recalculated):
    book = recalculated["summed"]
    assert (book["Records"].max_row < 12, book["Rejections"].max_row) == (True, 6)
    assert any("summed by part number" in str(text) for text in recount_rows(book))


def test_a_changed_row_changes_the_recount(recalculated):
    book = recalculated["edited"]
    assert result_in(book) == [N - 700, X + 2, pytest.approx(bound(X + 2, N - 700), rel=1e-7)]
    assert recount_rows(book)["Pooled: Inspections counted (n)"][:3] == (N - 700, N, "NO")


@pytest.mark.parametrize("edit", EDITS)
def test_every_edit_turns_the_first_check_to_no(recalculated, edit):
    assert named(recalculated[edit], "all_checks_agree") == "NO"


def test_a_record_that_is_made_to_count_brings_its_rejections(recalculated):
    book = recalculated["counted"]
    assert result_in(book) == [N + 40, X + 4, pytest.approx(bound(X + 4, N + 40), rel=1e-7)]
    assert recount_rows(book)["7"][:2] == (110, X + 4)
    assert (
        sum("fate" in cell.value.lower() or "became" in cell.value for cell in book["Records"][1])
        == 1
    )


def test_the_governing_part_number_leads_with_the_cracks_that_have_none(tmp_path, no_charts):
    rows = [
        form("F1", 500, rejected_features="H1"),
        form("F2", 2_000, part_number="B"),
        form(
            "F3", 0, part_number="", serial_number="9", rejected_features="H2", status="abandoned"
        ),
    ]
    run_study(write_study(tmp_path, rows, settings="confidence = 0.9"), tmp_path / "out")
    book = openpyxl.load_workbook(tmp_path / "out/evidence.xlsx", data_only=True)
    names = ("inspections", "crack_like", "upper_bound")
    assert [named(book, f"governing_{name}") for name in names] == [
        500,
        2,
        pytest.approx(bound(2, 500)),
    ]
    assert result_in(book) == [2_500, 2, pytest.approx(bound(2, 2_500))]
    titles = [text for text in recount_rows(book) if "govern" in str(text)]
    assert ("part number A" in titles[0], "pooled" in titles[1]) == (True, True)
    assert named(book, "all_checks_agree") == "yes"


def test_stored_values_are_those_that_the_formulas_give(out, recalculated):
    formulas = result_in(openpyxl.load_workbook(out / "evidence.xlsx"))
    assert ("Records!" in formulas[0], "Rejections!" in formulas[1]) == (True, True)
    assert "BETA.INV(" in formulas[2]
    stored = recount_rows(openpyxl.load_workbook(out / "evidence.xlsx", data_only=True))
    for label, row in recount_rows(recalculated["whole"]).items():
        assert stored[label] == tuple(pytest.approx(v) if isinstance(v, float) else v for v in row)


def test_the_sample_bounds_the_share_of_wrong_records(recalculated):
    clean, faulty = (recalculated[name]["Sample"] for name in ("whole", "edited"))
    assert clean["E9"].value == pytest.approx(1 - 0.05 ** (1 / 59))
    assert "at most 4.95% of all the records" in clean["A4"].value
    expected = binomtest(2, 59, alternative="less").proportion_ci(0.95).high
    assert faulty["E9"].value == pytest.approx(expected)


def test_users_text_stays_text(out):
    book = openpyxl.load_workbook(out / "evidence.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    users = [cell for cell in cells if cell.value in (*FORMULAS, "=2+2")]
    assert (len(users) > 20, {cell.data_type for cell in users}) == (True, {"s"})
    rows = (
        CalamineWorkbook.from_path(out / "evidence.xlsx").get_sheet_by_name("Records").to_python()
    )
    assert {*FORMULAS, "0002"} <= {row[5] for row in rows}
    assert column(book["Records"], "Date")[0].value == datetime(2022, 1, 10)
