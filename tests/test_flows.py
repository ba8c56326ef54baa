"""Each flow takes the steps of its plain function, and its tasks are fit for large data."""

import ast
import inspect
from dataclasses import dataclass
from types import SimpleNamespace

import pytest
from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.flows import load_flow_from_entrypoint

from ndescope import flows
from ndescope.flows import descope, fracture, pod
from ndescope.flows.prefect_setup import flow, task
from ndescope.flows.steps import progress

# What only a run with Prefect does.
FLOW_ONLY = (
    "chosen_concerns",
    "logging_to_prefect",
    "watched",
    "guarding_the_folder",
    "announce",
    "error",
    "ConcernRaisedError",
)


def calls_in(function):
    """Each call, in the order written, as the function's bare name and its arguments."""
    (definition,) = ast.parse(inspect.getsource(function)).body
    calls = [n for part in definition.body for n in ast.walk(part) if isinstance(n, ast.Call)]
    return [
        (ast.unparse(call.func).split(".")[-1], [*map(ast.unparse, call.args + call.keywords)])
        for call in sorted(calls, key=lambda call: (call.lineno, call.col_offset))
    ]


@pytest.mark.parametrize(
    ("with_prefect", "plain"),
    [("descope_flow", "run_study"), ("pod_flow", "run_pod"), ("fracture_flow", "run_fracture")],
)
def test_flow_makes_the_same_calls_as_its_plain_function(with_prefect, plain):
    in_flow = calls_in(getattr(flows, with_prefect).fn)
    assert [call for call in in_flow if call[0] not in FLOW_ONLY] == calls_in(getattr(flows, plain))


@pytest.mark.parametrize("module", [descope, pod, fracture])
def test_tasks_are_named_for_their_steps_and_never_cached(module):
    tasks = {name: value for name, value in vars(module).items() if isinstance(value, Task)}
    assert len(tasks) >= 5
    for name, each in tasks.items():
        assert (each.name, each.cache_policy) == (name.replace("_", "-"), NO_CACHE)


@pytest.mark.parametrize("module", ["ndescope.flows", "ndescope.flows.descope"])
def test_deployments_of_earlier_releases_still_find_their_flow(module):
    """prefect.yaml names the first, and `ndescope serve` has registered the second."""
    found = load_flow_from_entrypoint(f"{module}.descope_flow", use_placeholder_flow=False)
    assert (found, found.name) == (descope.descope_flow, "ndescope")
    parameters = found.parameters.properties
    assert list(parameters) == [
        *("study", "out", "full", "fail_on", "time_limit", "report_url"),
        *("start_afresh", "accept_loss"),
    ]
    assert all(each["description"] for each in parameters.values())


def test_options_and_hooks_of_a_task_add_up():
    def hook(*_): ...

    tagged = descope.ingest_sources.with_options(tags=["plant"])
    tagged.on_failure(hook)
    both = tagged.with_options(retries=2)
    assert (both.name, both.tags, both.retries) == ("ingest-sources", {"plant"}, 2)
    assert (both.cache_policy, both.persist_result) == (NO_CACHE, False)
    assert (both.on_failure_hooks, descope.ingest_sources.on_failure_hooks) == ([hook], [])


def test_a_configured_task_retries_and_its_arguments_are_not_walked(on_prefect):
    class Unwalkable(list):
        def __iter__(self):
            raise AssertionError("Prefect walked an argument")

    @dataclass
    class Large:
        rows: list

    large, received = Large(Unwalkable()), []

    @task
    def fail_once(first, *, second):
        received.append(first is large and second is large)
        return 1 / (len(received) - 1)

    assert flow(lambda: fail_once.with_options(retries=1)(large, second=large))() == 1
    assert received == [True, True]


def test_a_log_gets_the_count_of_work_done_now_and_then(monkeypatch):
    clock, lines = iter([0, 1, 6, 6, 7]), []
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(progress.log, "info", lines.append)
    with progress.progress("Mapping", 3_000, "rows") as advance:
        for _ in range(3):
            advance(1_000)
    assert lines == ["Mapping", "Mapping: 2,000 of 3,000 rows"]
