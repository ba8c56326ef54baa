"""The Prefect flow on a real server, against table B.2 of NASA/TM-20220013822."""

from importlib.resources import files

from pytest import approx


def test_flow_takes_a_deployments_parameters(on_prefect, tmp_path):
    from ndescope.flows import pod_flow

    path = str(files("ndescope.fixtures") / "pod" / "calls.csv")
    study = {"analysis": "hitmiss", "path": path, "size": "size", "calls": ["i1"]}
    state = pod_flow(study, out=str(tmp_path), return_state=True)
    assert state.result().detectable_size == approx(0.214, abs=5e-4)
    assert (tmp_path / "report.html").exists()
    run = on_prefect.get(f"/flow_runs/{state.state_details.flow_run_id}").json()
    assert run["state_type"] == "COMPLETED"
