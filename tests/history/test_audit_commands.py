"""`diff`, `explain` and `verify`, and the history page, on a folder with two runs."""

import hashlib
import json
import shutil
from pathlib import Path

import polars as pl
import pytest

from ndescope.flows import run_study
from support.no_charts import leave_out_report
from support.studies import exclusion, form, hone, ruling, write_study

OLD = [
    form("F1", rejected_features="H1, H2"),
    hone("F2", "H1"),
    form("F3", 20, serial_number="2", feature_type="slot"),
    form("F4", 40, serial_number="3"),
]
NEW = [form("F5", 80, serial_number="4", rejected_features="H9"), *OLD[:3]]


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two-runs")
    changed = {
        "tables": exclusion("feature_type = 'slot'"),
        "rulings": [ruling("H1", "crack_like")],
    }
    with pytest.MonkeyPatch.context() as patch:
        leave_out_report(patch)
        run_study(write_study(folder, OLD), folder / "out")
        run_study(write_study(folder, NEW, **changed), folder / "out")
    return folder / "out"


@pytest.fixture
def out(two_runs, tmp_path, monkeypatch):
    """A copy in another place, with no study file or exports beside it."""
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copytree(two_runs, "out"))


def test_diff_names_the_records_rules_and_rulings_behind_the_change(out, cli):
    status, said = cli("diff")
    assert status == 0
    for expected in [
        "inspections  70 -> 90",
        "crack-like   1 -> 3",
        "new, counted: 1 record, inspections +80\n    form F5 (exports/et.csv, line 2)",
        "gone, was counted: 1 record, inspections -40\n    form F4",
        "counted -> left_out: 1 record, inspections -20\n    form F3",
        "A / 1 / H1: cleared -> cleared, ruled crack-like, crack-like +1",
        "A / 4 / H9: not counted -> unresolved, crack-like +1",
        '+ name = "left_out"',
        "changed exports/et.csv",
    ]:
        assert expected in said
    assert "form F1 (" not in said
    assert "are the same" in cli("diff", "2", out / "runs/000002")[1]


@pytest.mark.parametrize("question", [["F2"], ["h1"], ["--serial", "1", "--hole", "H1"]])
def test_explain_goes_back_to_the_source_line(out, cli, question):
    said = cli("explain", *question)[1]
    assert 'exports/et.csv, line 4: form_id="F2"' in said
    assert "A / 1 / H1: crack-like" in said
    assert "F3" not in said


def test_explain_reads_an_earlier_run_and_finds_a_hole_that_simply_passed(out, cli):
    said = cli("explain", "--serial", "3", "--hole", "H5", "--run", "1")[1]
    assert "counted, as 40 inspections" in said


def test_explain_shows_all_rows_of_a_long_record(tmp_path, cli, no_charts):
    rows = [
        {"form_id": record["form_id"], "Field": name, "Value": value}
        for record in OLD
        for name, value in list(record.items())[1:]
    ]
    study = write_study(
        tmp_path,
        {"a.csv": rows[::2], "b.csv": rows[1::2]},
        source='layout = "long"\nname_column = "Field"\nvalue_column = "Value"',
        fields="\n".join(f'{name} = ["{name}"]' for name in [*OLD[1], "feature_type"]),
    )
    run_study(study, tmp_path / "out")
    said = cli("explain", "F1", "--out", tmp_path / "out")[1]
    assert said.count('form_id="F1"') == len(OLD[0]) - 1
    assert 'form_id="F2"' not in said


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["explain", "F99"], "no record in run 2"),
        (["explain"], "Name a form"),
        (["diff", "7"], "numbered 1 to 2"),
        (["verify", "--out", "elsewhere"], "holds no runs"),
    ],
)
def test_bad_question_is_bad_input(out, cli, arguments, words):
    status, said = cli(*arguments)
    assert (status, words in said) == (2, True)


def test_untouched_runs_verify_against_their_seal(out, cli):
    seal = hashlib.sha256((out / "runs/000001/manifest.json").read_bytes()).hexdigest()
    assert cli("verify", "1", "--seal", seal)[0] == 0
    assert cli("verify", "2", "--seal", seal)[0] == 1


def test_every_altered_file_is_named(out, cli):
    kept = [
        p for p in out.rglob("*") if p.is_file() and p.parent.name not in ("cache", "warehouse")
    ]
    kept.remove(out / "review.xlsx")  # It is there to be filled in.
    for path in kept:
        path.write_bytes(path.read_bytes() + b" ")
    status, said = cli("verify")
    assert status == 1
    assert [path for path in kept if str(path).removesuffix(".sha256") not in said] == []


@pytest.mark.parametrize(
    ("command", "files"),
    [
        (["explain", "F1"], "warehouse/raw/*"),
        (["explain", "F1"], "runs/000002/manifest.json"),
        (["diff"], "runs/000001/rejections.parquet"),
    ],
)
def test_altered_evidence_is_never_shown_as_sound(out, cli, command, files):
    for path in out.glob(files):
        path.write_bytes(path.read_bytes() + b" ")
    status, said = cli(*command)
    assert (status, "is missing or altered" in said) == (2, True)


def test_removed_and_added_files_are_named(out, cli):
    part = next((out / "warehouse/raw").iterdir())
    part.unlink()
    (out / "runs/000002/note.txt").write_text("Approved")
    status, said = cli("verify")
    assert (status, f"{part.name} was removed." in said) == (1, True)
    assert "note.txt was added." in said


def test_removed_run_breaks_the_chain(out, cli):
    shutil.rmtree(out / "runs/000001")
    status, said = cli("verify")
    assert (status, "follows a run that is altered or gone" in said) == (1, True)


def test_forged_result_with_fresh_hashes_fails_the_recomputation(out, cli):
    run = out / "runs/000002"
    result = json.loads((run / "result.json").read_bytes())
    result["counts"]["crack_like"] = 0
    forged = json.dumps(result).encode()
    manifest = json.loads((run / "manifest.json").read_bytes())
    manifest["headline"]["crack_like"] = 0
    for folder, listing in ((run, "files"), (out, "published")):
        (folder / "result.json").write_bytes(forged)
        manifest[listing]["result.json"] = hashlib.sha256(forged).hexdigest()
    manifest["headline"]["inspections"] = 9000
    sealed = json.dumps(manifest).encode()
    (run / "manifest.json").write_bytes(sealed)
    (run / "manifest.sha256").write_bytes(
        f"{hashlib.sha256(sealed).hexdigest()}  manifest.json\n".encode()
    )
    status, said = cli("verify")
    assert status == 1
    assert said.endswith(
        "history.html was altered.\nRun 2: its line in the history does not give its "
        "inspections.\nRun 2: counts.crack_like is 0, but recomputes as 3.\n"
    )


def test_history_page_plots_and_links_every_run(out, open_report):
    page = open_report(out / "history.html")
    assert page.locator(".chart path:has(title)").count() == 2
    page.get_by_role("link", name="1", exact=True).click()
    assert page.url.endswith("runs/000001/report.html")


def test_ledger_gives_each_record_its_source_line_fate_and_rule(out):
    ledger = pl.read_parquet(out / "ledger.parquet")["source", "line", "fate", "rule"]
    assert ledger.rows()[2:] == [
        ("exports/et.csv", 4, "reinspection", "reinspection"),
        ("exports/et.csv", 5, "excluded", "left_out"),
    ]
