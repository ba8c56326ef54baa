"""A small simulated plant in PostgreSQL, its study file, and someone to run it nightly."""

import os
import subprocess
import sys
import time
from datetime import UTC, datetime

import pytest

STUDY = """\
[study]
title = "Holes"
simulated = true

[[sources]]
url_env = "NDE_DB_URL"
table = "holes"
cursor = "changed"
ignore = ["id"]
[fields]
form_id = "form"
serial_number = "serial"
feature_id = "hole"
result = "result"
inspected_at = "changed"
"""


def make_plant(postgres, folder):
    """6,000 inspections, 50 a day, of which one is a rejection. Gives the study file."""
    postgres.run(
        """create table holes as
        select id, 'F' || id / 50 as form, 'S' || id / 50 as serial, 'H' || id % 50 as hole,
            'pass' as result, timestamp '2024-01-01' + id / 50 * interval '1 day' as changed
        from generate_series(0, 5999) id"""
    )
    reject(postgres, "id = 1000")
    (folder / "study.toml").write_text(STUDY, "utf-8")
    return folder / "study.toml"


def reject(postgres, where):
    postgres.run(f"update holes set result = 'reject' where {where}")


def eventually(find, *, explain=lambda: ""):
    """What `find` gives, once it gives anything. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + 180
    while not (found := find()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.25)
    return found


def night(run_id=None, *, deployment="ndescope/nightly", **parameters):
    """A run of a deployment, in this process: a process of its own takes seconds to start."""
    from prefect import get_client
    from prefect.flow_engine import run_flow
    from prefect.states import Pending

    from ndescope.flows import descope_flow
    from ndescope.flows.nightly.verification import verify_flow

    with get_client(sync_client=True) as client:
        if run_id:
            client.set_flow_run_state(run_id, Pending(), force=True)
            run = client.read_flow_run(run_id)
        else:
            served = client.read_deployment_by_name(deployment).id
            run = client.create_flow_run_from_deployment(
                served, parameters=parameters, state=Pending()
            )
    flow = verify_flow if deployment.endswith("-verify") else descope_flow
    return run_flow(flow, run, run.parameters, return_type="state").name


class Operator:
    """Types commands in the study's folder, and asks the server what became of them."""

    def __init__(self, folder, server, environment):
        self.folder, self.server, self.environment = folder, server, environment
        self.log = folder / "commands.log"
        self.log.touch()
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

    def printed(self):
        return self.log.read_text("utf-8", errors="replace")

    def flow_runs(self, state, names=("nightly", "flanges")):
        wanted = {
            "deployments": {"name": {"any_": list(names)}},
            "flow_runs": {"state": {"type": {"any_": state.split()}}},
            "sort": "EXPECTED_START_TIME_ASC",
        }
        return self.server.post("/flow_runs/filter", json=wanted).json()

    def retry(self):
        """The id of the retry that was scheduled last."""
        retries = [run for run in self.flow_runs("SCHEDULED") if not run["auto_scheduled"]]
        return retries[-1]["id"]

    def let_night_fall(self, name="nightly"):
        """Bring the schedule's next run forward to now. Gives the time that it was due."""

        def planned():
            return [run for run in self.flow_runs("SCHEDULED", [name]) if run["auto_scheduled"]]

        run = eventually(planned, explain=self.printed)[0]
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
    monkeypatch.setenv("NDE_DB_URL", postgres.url)
    quick = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "PREFECT_WORKER_QUERY_SECONDS": "1"}
    found = Operator(tmp_path, on_prefect, {**os.environ, **quick, "PREFECT_API_URL": prefect_api})
    yield found
    for process in found.started:
        process.terminate()
        process.wait(60)
    for deployment in on_prefect.post("/deployments/filter", json={}).json():
        on_prefect.delete(f"/deployments/{deployment['id']}")
    for automation in on_prefect.post("/automations/filter").json():
        on_prefect.delete(f"/automations/{automation['id']}")
    for block in on_prefect.post("/block_documents/filter").json():
        on_prefect.delete(f"/block_documents/{block['id']}")
