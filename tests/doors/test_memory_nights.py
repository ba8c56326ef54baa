"""What any night has read stays in x, whatever stopped that night or was damaged afterwards.

Oracles: the rows that each test writes, and the model in support/memory_model.py.
"""

import errno
import os
import shutil
from pathlib import Path

import pytest
from xlsxwriter import Workbook

from ndescope.flows import run_study
from ndescope.history import workspace
from ndescope.history.kept_runs import kept_runs
from ndescope.history.output_files import write_outputs
from ndescope.history.publish import digests_under
from ndescope.history.row_changes import rows_between
from ndescope.ingest.safe_writes import write_durably
from ndescope.schemas import InputError
from support.memory_model import Plant, counts_only
from support.studies import check_study, form, hone, write_csv, write_study

SOUND = form("sound", serial_number="sound")
FORMAT_2 = Path(__file__).parents[1] / "history/format_2.zip"


@pytest.fixture(autouse=True)
def quick(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with counts_only() as stand_ins:
        yield stand_ins


def of_each(cases, place):
    """All the cases' rows of one night, kept apart by their part numbers."""
    return [
        {**row, "part_number": case, "form_id": row["form_id"] and f"{case} {row['form_id']}"}
        for case, nights in cases.items()
        for row in nights[place]
    ]


def cracks_by_case(cases):
    found = kept_runs(Path("out"))[-1].table("rejections")
    sums = (found.filter(part_number=case)["crack_like", "is_vanished"].sum() for case in cases)
    return {case: each.row(0) for case, each in zip(cases, sums, strict=True)}


def codes_of_a_run(**flags):
    with pytest.raises(InputError) as stopped:
        run_study("study.toml", "out", **flags)
    return {finding.code for finding in stopped.value.findings}


def test_a_week_of_edits_failures_and_damage(tmp_path):
    plant = Plant(tmp_path, seed=0, parts=100)
    plant.night(stop="bad file")
    plant.night()
    plant.night(stop="crash", damage="folder gone")
    plant.night(change="full")
    plant.night(change="wrong mapping")
    plant.night(damage="file gone", change="window")
    assert plant.tally["vanished"] > 50


H1 = form("1", rejected_features="H1")
# A first night that stops, the second night, and then x and the vanished rejections.
AFTER_A_STOP = {
    "overwritten": ([H1], [form("1")], 1, 1),
    "bad date, then overwritten": ([{**H1, "inspected_at": "never"}], [form("1")], 1, 1),
    "bad date, mended": ([{**H1, "inspected_at": "never"}], [H1, hone("2", "H1")], 0, 0),
    "bad date, mended to before the window": (
        [{**H1, "inspected_at": "never"}],
        [{**H1, "inspected_at": "2020-01-01"}],
        0,
        0,
    ),
    "bad stage, mended": (
        [H1, hone("2", "H1", rejected_features="H1", stage="again")],
        [H1, hone("2", "H1", rejected_features="H1")],
        1,
        0,
    ),
    "no form id, mended": (
        [form("", features_rejected=2, serial_number="")],
        [form("1", features_rejected=2, serial_number="")],
        2,
        0,
    ),
    "rounded serial, mended": ([{**H1, "serial_number": "2.20314E+13"}], [H1], 1, 0),
    "unreadable count, blanked": ([form("1", features_rejected="see note")], [form("1")], 0, 0),
}


def test_a_first_night_that_stops_is_remembered_and_its_mended_cells_are_no_loss(cli, quick):
    settings = "start = 2022-01-01"
    write_study(Path(), [SOUND, *of_each(AFTER_A_STOP, 0)], settings=settings)
    assert "values.unknown_code" in codes_of_a_run()
    write_study(Path(), [SOUND, *of_each(AFTER_A_STOP, 1)], settings=settings)
    before = digests_under(Path("out"))
    assert check_study(Path("study.toml"), Path("out")).counts.crack_like == 6
    assert digests_under(Path("out")) == before

    run_study("study.toml", "out")
    assert cracks_by_case(AFTER_A_STOP) == {case: each[2:] for case, each in AFTER_A_STOP.items()}
    said = cli("explain", "overwritten 1")[1]
    assert ("read by an earlier attempt at run 1" in said, 'features="H1"' in said) == (True, True)
    quick.close()
    assert cli("export", "--to", "run.zip")[0] == 0
    assert cli("verify", "run.zip")[0] == 0


HEADER = "Form,Day,Hole,Result\n"
SOURCES = """\
[study]
title = "Faults"
[[sources]]
path = "exports"
[[sources]]
path = "long.csv"
layout = "long"
name_column = "Name"
value_column = "Value"
[fields]
form_id = "Form"
inspected_at = "Day"
feature_id = "Hole"
result = "Result"
"""


def test_a_fault_that_stops_a_whole_file_hides_no_other_row():
    Path("study.toml").write_text(SOURCES)
    Path("exports").mkdir()

    def write(result, *faults):
        cut_off, in_one_cell, unnamed, listed = faults
        Path("exports/a.csv").write_text(f"{HEADER}A,2022-01-10,H1,{result}\n{cut_off}")
        Path("exports/b.csv").write_text(f"{HEADER}B,2022-01-10,{listed},{result}\n")
        rows = [HEADER.strip().split(","), [in_one_cell], ["C", "2022-01-10", "H1", result]]
        with Workbook("exports/c.xlsx") as workbook:
            sheet = workbook.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        long = f"Form,Day,Hole,Name,Value\nD,2022-01-10,H1,Result,{result}\n{unnamed}"
        Path("long.csv").write_text(long)

    write("reject", "E,2022-0", "F,2022-01-10,H1,pass", "G,2022-01-10,H1,,pass\n", "H1-H3")
    assert codes_of_a_run() == {"tables.last_row_cut_off", "tables.row_in_one_cell"}
    write("pass", "", "", "", "H1")
    found = check_study(Path("study.toml"), Path("out")).rejections
    named = " ".join(sorted(found["form_id"] + found["feature_id"]))
    assert named == "AH1 BH1 BH2 BH3 CH1 DH1"


def dated(row, day):
    return {**row, "inspected_at": f"2022-{day}"}


FAILED_HONE = hone("2", "H1", rejected_features="H1")
COUNTED_HONE = hone("2", "", features_rejected=1)
# Two nights, and then x and the vanished rejections. Memory once made each x lower by one.
EXCUSED = {
    "failed hone": ([dated(H1, "01-01"), FAILED_HONE], [FAILED_HONE], 1, 0),
    "counted hone": (
        [dated(form("1", features_rejected=1), "01-01"), COUNTED_HONE],
        [COUNTED_HONE],
        1,
        0,
    ),
    "late pass, beside a lost rejection": (
        [dated(form("1", rejected_features="H1, H2"), "06-01"), dated(hone("2", "H1"), "06-02")],
        [H1, dated(hone("2", "H1"), "06-02")],
        2,
        1,
    ),
}


def test_memory_never_lowers_x():
    study = {"settings": "start = 2022-01-05", "tables": "[hone]\nwithin_days = 30"}
    for night in (0, 1):
        run_study(write_study(Path(), [SOUND, *of_each(EXCUSED, night)], **study), "out")
    assert cracks_by_case(EXCUSED) == {case: each[2:] for case, each in EXCUSED.items()}


def test_a_run_of_the_last_release_is_rebuilt_or_named(cli):
    """In format_2.zip, x is 4. Only its runs have read the rejection in more.xlsx."""
    shutil.unpack_archive(FORMAT_2)
    Path("exports/more.xlsx").unlink()
    Path("out/runs/000003/remembered.parquet").unlink()
    assert check_study(Path("study.toml"), Path("out")).counts.crack_like == 4
    shutil.rmtree("out/runs/000003")
    status, said = cli("run", "study.toml")
    assert (status, "000003: is damaged or gone" in said) == (2, True)
    status, said = cli("run", "study.toml", "--start-afresh")
    assert (status, "Kept as run 4" in said, "is forgotten" in said) == (0, True, True)


def test_rows_are_counted_and_a_large_loss_waits_for_a_person(cli):
    rows = [form(str(n), serial_number=str(n), updated_at="2022-02-01") for n in range(20)]
    study = {"settings": "max_row_loss = 0.1"}
    run_study(write_study(Path(), {"a.csv": rows, "copy.csv": rows}, **study), "out")
    Path("exports/copy.csv").unlink()
    edited = [{**rows[0], "features_inspected": 9}, {**rows[1], "serial_number": "mended"}]
    version = {**rows[2], "updated_at": "2022-03-01"}
    new = {**rows[3], "form_id": "new", "serial_number": "new", "rejected_features": "H1"}
    write_csv(Path("exports/a.csv"), [new, *edited, version, *reversed(rows[2:17])])
    report = Path("out/report.html").read_bytes()
    status, said = cli("run", "study.toml")
    assert (status, Path("out/report.html").read_bytes()) == (2, report)
    assert "3 of the 20 records of run 1 are gone from the sources, which is 15%" in said

    new["rejected_features"] = ""
    write_csv(Path("exports/a.csv"), [new, *edited, version, *rows[2:16]])
    assert cli("run", "study.toml", "--accept-loss")[0] == 0
    first, second = kept_runs(Path("out"))
    changes = {"since": 1, "before": 20, "added": 1, "changed": 3, "deleted": 4}
    assert (second.manifest.rows.model_dump(), second.manifest.headline.crack_like) == (changes, 1)
    back = rows_between(second, first)
    assert (back.before, back.added, back.changed, back.deleted) == (17, 4, 3, 1)
    assert "1 added, 3 changed, 4 deleted" in cli("diff")[1]
    longest = max(len(str(path)) for path in Path("out").rglob("*"))
    assert longest <= len("out") + 50


def test_a_path_that_would_not_fit_is_refused_before_anything_is_written(cli, monkeypatch):
    monkeypatch.setattr(workspace, "longest_path", lambda: 259)
    out = Path("o" * (200 - len(str(Path.cwd())) - 1))
    status, said = cli("run", write_study(Path(), [SOUND]), "--out", out)
    assert (status, "It has 200 characters" in said, out.exists()) == (2, True, False)


def test_a_full_disk_names_its_path(monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"kept\.json cannot be written: No space left"):
        write_durably(Path("kept.json"), b"{}")
    monkeypatch.setattr(Path, "write_text", full)
    with pytest.raises(OSError, match=r"page\.html cannot be written"):
        write_outputs(Path(), {"page.html": ""})
