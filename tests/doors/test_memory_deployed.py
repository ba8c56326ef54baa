"""A deployment's memory, against a real Prefect server and PostgreSQL.

Oracle: the rows that each night changes.
"""

import json
import shutil

import pytest
from prefect import get_client
from prefect.flow_engine import run_flow
from prefect.states import Pending
from prefect.variables import Variable

from ndescope.flows import descope_flow, run_study
from ndescope.history.publish import digests_under
from support.memory_model import counts_only
from support.nightly import make_plant, reject
from support.no_charts import no_charts, no_charts_in_flow  # noqa: F401
from support.postgres import postgres, postgres_server  # noqa: F401


@pytest.fixture
def served(on_prefect, postgres, tmp_path, monkeypatch, no_charts_in_flow):  # noqa: F811
    """Makes or changes a deployment, whose folder is on `share` unless it is told otherwise."""
    monkeypatch.setenv("NDE_DB_URL", postgres.url)
    usual = {"study": str(make_plant(postgres, tmp_path)), "out": str(tmp_path / "share/out")}

    def deploy(**parameters):
        with get_client(sync_client=True) as client:
            flow_id = client.create_flow(descope_flow)
            return client.create_deployment(flow_id, "memory", parameters=usual | parameters)

    with counts_only():
        yield deploy
    on_prefect.delete(f"/deployments/{deploy()}")


def night(deployment_id, **parameters):
    """The codes of what stopped a run of the deployment. It runs in this process, to be quick."""
    with get_client(sync_client=True) as client:
        run = client.create_flow_run_from_deployment(
            deployment_id, parameters=parameters, state=Pending()
        )
    state = run_flow(descope_flow, run, run.parameters, return_type="state")
    error = state.result(raise_on_failure=False)
    return [] if state.is_completed() else [finding.code for finding in error.findings]


def crack_like(out):
    return json.loads((out / "result.json").read_bytes())["counts"]["crack_like"]


@pytest.mark.slow
def test_a_deployment_keeps_its_memory_or_waits_for_a_person(served, postgres, tmp_path):  # noqa: F811
    nightly, share, study = served(), tmp_path / "share", tmp_path / "study.toml"
    out = share / "out"
    assert night(nightly) == []
    backup = shutil.copytree(out, tmp_path / "backup")

    # The share is unmounted. A deployment of the last release has no variable, only its history.
    Variable.unset(f"ndescope-seal-{nightly}")
    share.rename(tmp_path / "away")
    assert (night(nightly), share.exists()) == (["history.other_folder"], False)
    (tmp_path / "away").rename(share)

    # A fifth of the rows go, with the first rejection, on a night that also reads a second one.
    reject(postgres, "id = 4001")
    postgres.run("delete from holes where id < 1200")
    assert (night(nightly), crack_like(out)) == (["history.rows_lost"], 1)
    postgres.run("update holes set result = 'pass'")

    # The backup has the last run, but not what that night read.
    before = digests_under(backup)
    assert night(served(out=str(backup))) == ["history.other_folder"]
    assert digests_under(backup) == before

    # The folder moves whole, and its last run is damaged, and so is no measure of a loss.
    out = out.rename(tmp_path / "moved")
    assert night(served(out=str(out), accept_loss=True)) == ["history.for_one_run"]
    (out / "runs/000001/manifest.json").unlink()
    assert (night(served(out=str(out))), crack_like(out)) == ([], 2)

    # A person starts afresh in the older copy, without Prefect. The deployment follows.
    run_study(study, backup, start_afresh=True)
    postgres.run("delete from holes where id < 2400")
    assert (night(served(out=str(backup)), accept_loss=True), crack_like(backup)) == ([], 1)
    assert night(served(out=str(out))) == ["history.other_folder"]
    assert (night(served(), start_afresh=True), crack_like(share / "out")) == ([], 0)
    assert Variable.get(f"ndescope-seal-{nightly}")["run"] == 1
