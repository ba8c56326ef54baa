"""Whatever stops a run, the last good result is whole and the next run is right."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import polars as pl
import pytest
from filelock import FileLock

from ndescope.flows import run_study
from ndescope.history.publish import digests_under
from ndescope.sql.engine import AuditError
from ndescope.sql.shortcuts import incremental
from support.no_charts import leave_out_charts
from support.studies import form, ruling, write_csv, write_study

pytestmark = pytest.mark.usefixtures("no_charts")

FIRST, SECOND = form("1", rejected_features="H1"), form("2", 5, serial_number="2")
# Dies with no clean-up, as a kill does, just before a rename whose target has this in its path.
KILLED_RUN = """
import os, pathlib, sys
def dying(real):
    return lambda self, to: os._exit(9) if sys.argv[1] in to.as_posix() else real(self, to)
pathlib.Path.replace, pathlib.Path.rename = dying(pathlib.Path.replace), dying(pathlib.Path.rename)
from ndescope.flows.steps import descope
descope.render_report = lambda result: repr(result.counts)
descope.run_study("study.toml", "out")
"""


@pytest.fixture(scope="module")
def first_night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first-night")
    with pytest.MonkeyPatch.context() as patch:
        leave_out_charts(patch)
        run_study(write_study(folder, [FIRST]), folder / "out")
    write_csv(folder / "exports/new.csv", [SECOND])
    return folder


@pytest.fixture
def night(first_night, tmp_path, monkeypatch):
    """The working folder has one kept run with n = 10, and a new export that makes n 15."""
    shutil.copytree(first_night, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return digests_under(Path("out"))


def inspections():
    return json.loads(Path("out/result.json").read_bytes())["counts"]["inspections"]


def assert_only_a_reading_was_added(night):
    changed = dict(digests_under(Path("out")).items() ^ night.items())
    assert {name.rpartition("/")[0] for name in changed} <= {"warehouse/raw", "warehouse/readings"}
    assert changed.keys().isdisjoint(night)


def assert_next_run_is_right(cli):
    assert (cli("run", "study.toml")[0], inspections()) == (0, 15)
    assert cli("verify")[0] == 0


@pytest.mark.parametrize(
    "export",
    [
        "form_id,inspected_at\n3,2022-01-01\n",
        "",
        ",".join(FIRST) + "\n3,never,A,3,initial,complete,1,\n",
    ],
)
def test_bad_input_changes_nothing_but_adds_what_was_read(night, cli, export):
    Path("exports/bad.csv").write_text(export)
    status, said = cli("run", "study.toml")
    assert (status, "bad.csv" in said) == (2, True)
    assert_only_a_reading_was_added(night)


def test_source_that_comes_back_empty_is_an_error(night, cli):
    for path in Path("exports").iterdir():
        write_csv(path, [], list(FIRST))
    status, said = cli("run", "study.toml")
    assert (status, "has no rows" in said, inspections()) == (2, True, 10)


def assert_last_result_is_whole(night):
    now = digests_under(Path("out"))
    assert all(
        now[name] == night[name]
        for name in night
        if name.startswith(("runs", "re")) and "csv" not in name
    )


def test_kill_leaves_the_last_result_whole(night, cli):
    assert subprocess.run([sys.executable, "-c", KILLED_RUN, "runs/000002"]).returncode == 9
    assert_last_result_is_whole(night)
    assert_next_run_is_right(cli)


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["warehouse/raw/", "out/report.html"])
def test_so_does_a_kill_at_another_rename(night, cli, monkeypatch, tmp_path_factory, moment):
    """A copy of the folder at that moment is what a kill would leave, and takes no new process."""
    left = tmp_path_factory.mktemp("killed")

    def replace(path, target, real=Path.replace):
        if moment not in target.as_posix():
            return real(path, target)
        shutil.copytree(".", left, dirs_exist_ok=True)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        with pytest.raises(SystemExit) as interrupted:
            cli("run", "study.toml")
    assert interrupted.value.code == 130
    monkeypatch.chdir(left)
    assert any(Path("out/warehouse/.staging").iterdir())
    assert_last_result_is_whole(night)
    assert_next_run_is_right(cli)


@pytest.mark.slow
@pytest.mark.parametrize("full_at", ["raw", "report.html", "manifest.json", "index.json"])
def test_full_disk_is_said_plainly_and_leaves_the_last_result(night, cli, monkeypatch, full_at):
    def open_on_full_disk(path, mode="r", *arguments, real=Path.open, **options):
        if "w" in mode and full_at in path.parts:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
        return real(path, mode, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_on_full_disk)
        status, said = cli("run", "study.toml")
    assert (status, os.strerror(errno.ENOSPC) in said) == (1, True)
    assert digests_under(Path("out")).items() >= night.items()
    assert_next_run_is_right(cli)


def test_record_without_a_fate_fails_the_run(night, monkeypatch):
    def losing_one(*arguments, real=incremental.judge_records):
        return (verdicts[1:] for verdicts in real(*arguments))

    monkeypatch.setattr(incremental, "judge_records", losing_one)
    with pytest.raises(AuditError, match="has no fates"):
        run_study("study.toml", "out")
    assert_only_a_reading_was_added(night)


def test_second_run_waits_and_says_so_while_readers_block_nothing(night):
    command = [sys.executable, "-m", "ndescope.cli", "run", "study.toml"]
    with duckdb.connect("out/warehouse.duckdb", read_only=True) as reader:
        with FileLock("out/warehouse/lock"):
            second = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
            assert "Another run is using out" in second.stderr.readline()
            assert inspections() == 10
        second.communicate(timeout=300)
        assert reader.sql("select count(*) from raw").fetchall() == [(1,)]
    assert (second.returncode, inspections()) == (0, 15)


def test_file_held_open_as_on_windows_is_warned_of_and_the_run_goes_on(night, cli, monkeypatch):
    def replace(path, target, real=Path.replace):
        if target == Path("out/rejections.csv"):
            raise PermissionError(errno.EACCES, "The file is in use")
        return real(path, target)

    monkeypatch.setattr(Path, "replace", replace)
    status, said = cli("run", "study.toml")
    assert (status, "rejections.csv is open in another program" in said) == (0, True)
    assert inspections() == 15


def test_folder_of_a_later_format_is_left_alone(night, cli):
    Path("out/warehouse/format.json").write_text('{"format": 99}')
    status, said = cli("run", "study.toml")
    assert (status, "Upgrade ndescope" in said, inspections()) == (2, True, 10)


def test_large_study_gets_a_ledger_folder_and_a_warehouse_of_views(night, cli, monkeypatch):
    for module in ("sql.warehouse", "history.publish"):
        monkeypatch.setattr(f"ndescope.{module}.MAX_ROWS_COPIED", 1)
    out = Path("out").rename("odd [1]'s")
    for _ in range(2):
        run_study("study.toml", out)
    assert (
        sum(pl.read_parquet(p.read_bytes()).height for p in (out / "ledger.parquet").iterdir()) == 2
    )
    with duckdb.connect(out / "warehouse.duckdb", read_only=True) as warehouse:
        rows = warehouse.sql("select _file, _line, form_id from raw order by all").fetchall()
    assert rows == [("exports/et.csv", 2, "1"), ("exports/new.csv", 2, "2")]
    assert cli("verify", "--out", out)[0] == 0


def test_run_never_replaces_or_passes_over_an_input(tmp_path, cli):
    study = write_study(tmp_path, {"a.csv": [SECOND], "rejections.csv": [FIRST]})
    before = (tmp_path / "exports/rejections.csv").read_bytes()
    status, said = cli("run", study, "--out", tmp_path / "exports")
    assert (status, "rejections.csv: is an input of the study" in said) == (2, True)
    assert (tmp_path / "exports/rejections.csv").read_bytes() == before


def test_rulings_are_not_replaced(tmp_path, cli):
    write_csv(tmp_path / "review.csv", [ruling("H1", "cleared")])
    study = write_study(tmp_path, [FIRST], settings='adjudications = "review.csv"')
    status, said = cli("run", study, "--out", tmp_path)
    assert (status, "review.csv: is an input of the study" in said) == (2, True)


def test_out_may_begin_with_a_tilde_but_hold_no_question_mark(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = write_study(tmp_path, [FIRST])
    assert [cli("run", study, "--out", out)[0] for out in ("~out", "out?")] == [0, 2]
