"""`ndescope serve` and prefect.yaml, as processes, against a real Prefect server and PostgreSQL.

Oracle: the rows that each test inserts.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from ndescope.history.kept_runs import kept_runs
from support.nightly import eventually, make_plant, reject

ROOT = Path(__file__).parents[2]


class Operator:
    """Types commands in the study's folder, and asks the server what became of them."""

    def __init__(self, folder, server, environment):
        self.folder, self.server, self.environment = folder, server, environment
        self.log = folder / "commands.log"
        self.started = []

    def start(self, program, *arguments):
        module = {"ndescope": "ndescope.cli"}.get(program, program)
        with self.log.open("ab") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", module, *arguments],
                cwd=self.folder,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self.started.append(process)
        return process

    def run(self, *command):
        assert self.start(*command).wait(180) == 0, self.printed()

    def printed(self):
        return self.log.read_text("utf-8", errors="replace")

    def flow_runs(self, state):
        wanted = {
            "deployments": {"name": {"any_": ["nightly"]}},
            "flow_runs": {"state": {"type": {"any_": state.split()}}},
            "sort": "EXPECTED_START_TIME_ASC",
        }
        return self.server.post("/flow_runs/filter", json=wanted).json()

    def let_night_fall(self):
        """Bring the schedule's next run forward to now. Gives the time that it was due."""
        run = eventually(lambda: self.flow_runs("SCHEDULED"), explain=self.printed)[0]
        assert run["auto_scheduled"]
        now = {"scheduled_time": datetime.now(UTC).isoformat()}
        state = {"state": {"type": "SCHEDULED", "state_details": now}, "force": True}
        self.server.post(f"/flow_runs/{run['id']}/set_state", json=state).raise_for_status()
        return datetime.fromisoformat(run["expected_start_time"])

    def endings(self, count):
        def ended():
            runs = self.flow_runs("COMPLETED FAILED CRASHED")
            return len(runs) >= count and sorted(run["state_type"] for run in runs)

        return eventually(ended, explain=self.printed)


@pytest.fixture
def operator(on_prefect, prefect_api, postgres, tmp_path, monkeypatch):
    make_plant(postgres, tmp_path)
    monkeypatch.setenv("NDE_DB_URL", postgres.url)
    quick = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "PREFECT_WORKER_QUERY_SECONDS": "1"}
    found = Operator(tmp_path, on_prefect, {**os.environ, **quick, "PREFECT_API_URL": prefect_api})
    yield found
    for process in found.started:
        process.terminate()
        process.wait(60)
    for deployment in on_prefect.post("/deployments/filter", json={}).json():
        on_prefect.delete(f"/deployments/{deployment['id']}")


def crack_like(out):
    return json.loads((out / "result.json").read_bytes())["counts"]["crack_like"]


def test_serve_runs_on_schedule_and_on_request(operator, postgres, cli):
    out = operator.folder / "out"
    operator.start(
        "ndescope", "serve", "study.toml", "--cron", "30 3 * * *", "--timezone", "Asia/Tokyo"
    )
    due = operator.let_night_fall().astimezone(ZoneInfo("Asia/Tokyo"))
    assert (due.hour, due.minute) == (3, 30)
    assert operator.endings(1) == ["COMPLETED"], operator.printed()
    assert crack_like(out) == 1

    reject(postgres, "id = 4001")
    parameters = ["--param", "full=true", "--param", "fail_on=unresolved"]
    operator.run("prefect", "deployment", "run", "ndescope/nightly", *parameters)
    assert operator.endings(2) == ["COMPLETED", "FAILED"], operator.printed()
    assert crack_like(out) == 2
    assert operator.printed().count("read 6,000 of 6,000 rows") == 2
    assert "Traceback" not in operator.printed()

    # The run's process has ended, and its events are on the server.
    wanted = {"filter": {"event": {"name": ["ndescope.likelihood.worse"]}}}
    seal = kept_runs(out)[-1].seal
    eventually(lambda: seal in operator.server.post("/events/filter", json=wanted).text)

    other = shutil.copy(operator.folder / "study.toml", operator.folder / "other.toml")
    status, printed = cli("serve", other, "--out", out)
    assert status == 2
    assert "already runs another study" in printed


def test_prefect_yaml_deploys_to_a_work_pool(operator):
    shutil.copy(ROOT / "prefect.yaml", operator.folder)
    operator.run("prefect", "work-pool", "create", "ndescope", "--type", "process")
    operator.run("prefect", "--no-prompt", "deploy", "--all")
    operator.start("prefect", "worker", "start", "--pool", "ndescope")
    assert operator.let_night_fall().hour == 3
    operator.run("prefect", "deployment", "run", "ndescope/nightly", "--param", "out=ad hoc")
    assert operator.endings(2) == ["COMPLETED", "COMPLETED"], operator.printed()
    assert crack_like(operator.folder / "out") == crack_like(operator.folder / "ad hoc") == 1


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--cron", "nightly"], '--cron cannot be "nightly"'),
        (["--cron", "0 25 * * *"], "--cron cannot be"),
        (["--timezone", "Central"], '--timezone cannot be "Central"'),
        (["--fail-on", "cracks"], '"cracks" is not a finding'),
        (["--name", "a/b"], '--name cannot be "a/b"'),
        ([], "prefect server start"),
    ],
)
def test_serve_refuses_bad_input_at_once(cli, postgres, tmp_path, flags, said):
    status, printed = cli("serve", make_plant(postgres, tmp_path), "--out", tmp_path, *flags)
    assert status == 2
    assert said in printed


def test_serve_tries_the_database_at_once(operator, postgres, cli):
    postgres.run("alter table holes rename column changed to changed_on")
    status, printed = cli("serve", operator.folder / "study.toml", "--out", operator.folder)
    assert status == 2
    assert 'Did you mean "changed_on"?' in printed


def test_serve_says_when_the_server_is_down(cli, postgres, tmp_path):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{unheard.getsockname()[1]}/api"
        with temporary_settings({PREFECT_API_URL: address}):
            status, printed = cli("serve", make_plant(postgres, tmp_path), "--out", tmp_path)
    assert status == 1
    assert "Is `prefect server start` running?" in printed
