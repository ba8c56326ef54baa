"""Hangs, a full disk and a virus scanner, none of which anyone is there to see."""

import errno
import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ndescope.flows.nightly import watchdog
from ndescope.flows.time_limits import parse_duration
from ndescope.history.kept_runs import kept_runs
from ndescope.ingest import safe_writes
from ndescope.schemas import InputError
from ndescope.sql.engine import connect, literal
from support.nightly import eventually, make_plant


def test_durations():
    written = ["90m", "1.5H", " 2 d", "45s", "none"]
    assert [parse_duration(text, "--x") for text in written] == [5400, 5400, 172_800, 45, None]
    for text in ("", "6", "0h", "-1h", "1h30m", "99999d", "nan"):
        with pytest.raises(InputError, match="--x cannot be"):
            parse_duration(text, "--x")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_a_run_that_is_stuck_in_a_system_call_ends_at_its_limit(tmp_path):
    os.mkfifo(tmp_path / "study.toml")  # Reading it waits for ever, like a dead file share.
    command = ["ndescope.cli", "run", "study.toml", "--no-prefect", "--time-limit", "3s"]
    done = subprocess.run(
        [sys.executable, "-m", *command], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 1
    assert "stopped at its time limit of 3s" in done.stderr


def test_serve_kills_a_run_that_cannot_stop_itself(monkeypatch):
    monkeypatch.setattr(watchdog, "_SECONDS_BETWEEN_POLLS", 0.05)
    frozen = multiprocessing.get_context("spawn").Process(target=time.sleep, args=(600,))
    monkeypatch.setattr(multiprocessing, "active_children", lambda: [frozen] * frozen.is_alive())
    frozen.start()
    with watchdog.supervising(None, longest_run=0.2, notify=None):
        frozen.join(60)
    assert frozen.exitcode not in (None, 0)


def test_serve_reports_once_each_outage_of_the_server(monkeypatch):
    is_up, sent = [True, False, False, True, *[False] * 9, True, *[False] * 3], []

    def send_events(_):
        if is_up and not is_up.pop(0):
            raise ConnectionError

    def notify(news):
        sent.append((len(is_up), "recovered" in news))

    monkeypatch.setattr(watchdog, "send_events", send_events)
    monkeypatch.setattr(watchdog, "SECONDS_TO_LOAD_AUTOMATIONS", 0)
    monkeypatch.setattr(watchdog, "_SECONDS_BETWEEN_EVENTS", 0.001)
    with watchdog.supervising("id", longest_run=1e9, notify=notify):
        eventually(lambda: len(sent) == 4)
    # Each time at the third miss in a row, and again when the server is back.
    assert sent == [(10, False), (3, True), (0, False), (0, True)]


def test_a_write_that_duckdb_cannot_finish_is_an_os_error(tmp_path):
    resource = pytest.importorskip("resource")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, usual[1]))
    try:
        with pytest.raises(OSError, match="Failed to commit"), connect() as connection:
            connection.execute(f"attach {literal(str(tmp_path / 'full.duckdb'))} as kept")
            connection.execute("create table kept.t as select md5(i::text) from range(99999) r(i)")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def test_no_room_for_duckdb_to_spill_is_a_full_disk(tmp_path):
    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)), connect(tmp_path) as connection:
        connection.execute("set threads = 1; set memory_limit = '20MB'")
        connection.execute("set max_temp_directory_size = '1MB'")
        connection.execute("create table t as select repeat('x', 99) || i from range(999999) r(i)")


def test_every_rename_waits_for_a_virus_scanner(cli, postgres, tmp_path, monkeypatch, no_charts):
    monkeypatch.setenv("NDE_DB_URL", postgres.url)
    monkeypatch.setattr(safe_writes, "WAITS_SECONDS", (0, 0))
    out, scanned = tmp_path / "out", set()

    def held_at_first(rename):
        def attempt(path, target):
            if out in Path(path).parents and path not in scanned:
                scanned.add(path)
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return rename(path, target)

        return attempt

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, held_at_first(getattr(os, name)))
    status, printed = cli("run", make_plant(postgres, tmp_path), "--out", out)
    assert (status, len(kept_runs(out)), "another program" in printed) == (0, 1, False)
    assert out / "warehouse/.staging/run" in scanned


@pytest.mark.slow
def test_importing_the_flow_turns_off_prefects_usage_figures():
    """Prefect reads its settings as it is imported, so the order of our imports decides this."""
    ask = "import ndescope.flows.descope, prefect.settings as s; print(s.get_current_settings()"
    unset = {k: v for k, v in os.environ.items() if k != "PREFECT_SERVER_ANALYTICS_ENABLED"}
    command = [sys.executable, "-c", f"{ask}.server.analytics_enabled)"]
    assert subprocess.check_output(command, env=unset, text=True).strip() == "False"
