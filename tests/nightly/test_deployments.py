"""`ndescope serve` and prefect.yaml, against a real Prefect server and PostgreSQL.

Oracle: the rows that each test inserts.
"""

import asyncio
import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path

import pytest
from prefect.testing.cli import invoke_and_assert
from prefect.workers.process import ProcessWorker

from support.nightly import STUDY, eventually, make_plant

ROOT = Path(__file__).parents[2]


@pytest.fixture
def study(tmp_path):
    """A study file with no database, for a command that must stop before it needs one."""
    (tmp_path / "study.toml").write_text(STUDY, "utf-8")
    return tmp_path / "study.toml"


def crack_like(out):
    return json.loads((out / "result.json").read_bytes())["counts"]["crack_like"]


@pytest.mark.slow
def test_two_workers_share_the_studies_of_a_work_pool(operator, postgres, monkeypatch):
    """The repository's prefect.yaml, with the manual's entry for a second study."""
    folder, study = operator.folder, make_plant(postgres, operator.folder).read_text("utf-8")
    postgres.run("create view flanges as select * from holes where id > 1000")
    (folder / "flanges.toml").write_text(study.replace('"holes"', '"flanges"'), "utf-8")
    entry = re.search(
        r"```yaml\n(.*?)```", (ROOT / "docs/guides/nightly.md").read_text("utf-8"), re.S
    )[1]
    (folder / "prefect.yaml").write_text(
        (ROOT / "prefect.yaml").read_text("utf-8") + entry, "utf-8"
    )
    operator.server.post(
        "/work_pools/",
        json={
            "name": "ndescope",
            "type": "process",
            "base_job_template": ProcessWorker.get_default_base_job_template(),
        },
    )
    monkeypatch.chdir(folder)
    invoke_and_assert(["--no-prompt", "deploy", "--all"], expected_output_contains="nightly-verify")

    async def work():
        async with ProcessWorker("ndescope", limit=1) as worker:
            await worker.get_and_submit_flow_runs()

    with ThreadPoolExecutor() as machines, postgres.engine.connect() as blocker:
        blocker.exec_driver_sql("begin; lock table holes")
        assert [operator.let_night_fall(name).hour for name in ("nightly", "flanges")] == [3, 3]
        # A worker takes one run at a time, so two at once are on two workers.
        for busy in (1, 2):
            machines.submit(copy_context().run, asyncio.run, work())
            eventually(lambda n=busy: len(operator.flow_runs("PENDING RUNNING")) == n)
        eventually(lambda: len(operator.flow_runs("RUNNING")) == 2)
        blocker.exec_driver_sql("rollback")
    assert operator.endings(2) == ["COMPLETED", "COMPLETED"]
    assert (crack_like(folder / "out"), crack_like(folder / "flanges")) == (1, 0)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--cron", "nightly"], '--cron cannot be "nightly"'),
        (["--cron", "0 25 * * *"], "--cron cannot be"),
        (["--timezone", "Central"], '--timezone cannot be "Central"'),
        (["--fail-on", "cracks"], '"cracks" is not a concern'),
        (["--name", "a/b"], '--name cannot be "a/b"'),
        (["--time-limit", "6"], '--time-limit cannot be "6"'),
        (["--silence", "26h"], "--silence needs --notify-env"),
        (["--every-run"], "--every-run needs --notify-env"),
        (["--retries", "-1"], "--retries cannot be -1"),
        (["--retry-delay", "soon"], '--retry-delay cannot be "soon"'),
        (["--verify-cron", "weekly"], '--verify-cron cannot be "weekly"'),
        (["--heartbeat-env", "PATH"], "PATH does not hold a web address"),
        (["--notify-env", "PATH"], "PATH does not hold an address for alerts"),
        (["--alerts-only"], "--alerts-only needs --notify-env"),
        (["--report-url", "https://me:hunter2@reports.invalid"], "not a plain web or file address"),
        (["--notify-env", "NOT_SET_ANYWHERE"], "NOT_SET_ANYWHERE is not set"),
        (["--notify-env", "https://hooks.invalid/hunter2"], "the name of an environment variable"),
        ([], "prefect server start"),
    ],
)
def test_serve_refuses_bad_input_at_once(cli, study, flags, said):
    status, printed = cli("serve", study, "--out", study.parent, *flags)
    assert status == 2
    assert said in printed
    assert "hunter2" not in printed


def test_serve_tries_the_database_at_once(operator, postgres, cli):
    make_plant(postgres, operator.folder)
    postgres.run("alter table holes rename column changed to changed_on")
    status, printed = cli("serve", operator.folder / "study.toml", "--out", operator.folder)
    assert status == 2
    assert 'Did you mean "changed_on"?' in printed


@pytest.mark.parametrize("command", ["serve", "run"])
def test_a_server_that_is_down_is_said_plainly(cli, study, command):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{unheard.getsockname()[1]}/api"
        with temporary_settings({PREFECT_API_URL: address}):
            flags = ["--out", study.parent, *["--prefect"] * (command == "run")]
            status, printed = cli(command, study, *flags)
    assert (status, "Traceback" in printed) == (1, False)
    assert "Is `prefect server start` running?" in printed
