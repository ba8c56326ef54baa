"""One seed gives one answer, to the last bit, however the work is shared out."""

import json

import pytest

from ndescope import flows
from ndescope.reports.result_json import result_json
from support.fracture_cases import analyse, changed, lognormal, normal, poisson, write_case

TABLES = changed(
    case={"aleatory": 1000, "epistemic": 6, "missions": 2},
    material={"C": lognormal(lognormal(1e-11, 0.1), 0.4)},
    flaws={"count": poisson(5.0), "size": lognormal(1e-4, 0.8)},
    location={"around": "cosine"},
    scatter={"decibels": normal(0.0, 1.0), "drawn": "mission"},
)
STRESSES = [0.0, 200.0, 50.0, 120.0]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """The case with a spectrum too, whose content has to travel with it."""
    folder = tmp_path_factory.mktemp("case")
    (folder / "mission.csv").write_text("\n".join(map(str, ["stress", *STRESSES])))
    load = {"spectrum": "mission.csv", "scale": lognormal(1.0, 0.1)}
    return write_case(folder, changed(TABLES, loads=[*TABLES["loads"], load]))


@pytest.fixture(scope="module")
def on_one_thread(case):
    result = flows.run_fracture(case, threads=1)
    assert 0 < result.pof[0.5][-1] < 1
    return result


@pytest.mark.parametrize("threads", [2, 5])
def test_threads(case, on_one_thread, threads):
    assert flows.run_fracture(case, threads=threads) == on_one_thread


def test_another_seed_gives_another_answer():
    tables = changed(case={"aleatory": 1000}, flaws=TABLES["flaws"])
    assert analyse(changed(tables, case={"seed": 2})).pof != analyse(tables).pof


def test_the_prefect_flow(on_prefect, case, on_one_thread):
    assert flows.fracture_flow(case) == on_one_thread


@pytest.mark.slow
def test_a_dask_cluster_of_two_processes(cli, on_prefect, case, on_one_thread, tmp_path):
    from distributed import Client, LocalCluster, get_task_stream

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster),
        get_task_stream() as seen,
    ):
        flags = ("--dask", cluster.scheduler_address, "--out", tmp_path)
        status, said = cli("fracture", "run", case, *flags)
    assert status == 0, said
    assert len({task["worker"] for task in seen.data}) == 2
    written = json.loads((tmp_path / "result.json").read_text("utf-8"))
    assert written == json.loads(result_json(on_one_thread, on_one_thread.findings))
