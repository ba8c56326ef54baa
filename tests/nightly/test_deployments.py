"""`ndescope serve` and prefect.yaml, as processes, against a real Prefect server and PostgreSQL.

Oracle: the rows that each test inserts.
"""

import json
import shutil
import socket
from pathlib import Path

import pytest

from support.nightly import make_plant

ROOT = Path(__file__).parents[2]


def crack_like(out):
    return json.loads((out / "result.json").read_bytes())["counts"]["crack_like"]


def test_prefect_yaml_deploys_to_a_work_pool(operator, postgres):
    make_plant(postgres, operator.folder)
    shutil.copy(ROOT / "prefect.yaml", operator.folder)
    operator.run("prefect", "work-pool", "create", "ndescope", "--type", "process")
    operator.run("prefect", "--no-prompt", "deploy", "--all")
    operator.start("prefect", "worker", "start", "--pool", "ndescope")
    assert operator.let_night_fall().hour == 3
    assert operator.endings(1) == ["COMPLETED"], operator.printed()
    assert crack_like(operator.folder / "out") == 1


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--cron", "nightly"], '--cron cannot be "nightly"'),
        (["--cron", "0 25 * * *"], "--cron cannot be"),
        (["--timezone", "Central"], '--timezone cannot be "Central"'),
        (["--fail-on", "cracks"], '"cracks" is not a finding'),
        (["--name", "a/b"], '--name cannot be "a/b"'),
        (["--time-limit", "6"], '--time-limit cannot be "6"'),
        (["--silence", "26h"], "--silence needs --notify-env"),
        (["--alerts-only"], "--alerts-only needs --notify-env"),
        (["--report-url", "https://me:hunter2@reports.invalid"], "not a plain web or file address"),
        (["--notify-env", "NOT_SET_ANYWHERE"], "NOT_SET_ANYWHERE is not set"),
        (["--notify-env", "https://hooks.invalid/hunter2"], "the name of an environment variable"),
        ([], "prefect server start"),
    ],
)
def test_serve_refuses_bad_input_at_once(cli, postgres, tmp_path, flags, said):
    status, printed = cli("serve", make_plant(postgres, tmp_path), "--out", tmp_path, *flags)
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
def test_a_server_that_is_down_is_said_plainly(cli, postgres, tmp_path, command):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{unheard.getsockname()[1]}/api"
        with temporary_settings({PREFECT_API_URL: address}):
            flags = ["--out", tmp_path, *["--prefect"] * (command == "run")]
            status, printed = cli(command, make_plant(postgres, tmp_path), *flags)
    assert (status, "Traceback" in printed) == (1, False)
    assert "Is `prefect server start` running?" in printed
