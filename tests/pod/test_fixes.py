"""The edits that a finding offers, made in the text of a POD study, settle that finding."""

import tomllib

import pytest

from ndescope.flows import DemonstrationStudy, HitMissStudy, SignalStudy, run_pod
from ndescope.schemas import InputError
from ndescope.schemas.toml_edits import apply_edits

CALLS = "size,y\n1,0\n2,1\n3,0\n4,1\n5,1\n"
SIGNALS = "size,y\n1,5\n2,5\n3,5\n4,9\n5,10\n6,14\n7,15\n"
REPEATS = "id,size,y\n" + "a,1,0\nb,2,1\nc,3,0\nd,4,1\n" * 2


def findings(model, path, text):
    column = "signals" if model is SignalStudy else "calls"
    try:
        return run_pod(
            model(path=path, size="size", **{column: "y"}, **tomllib.loads(text))
        ).findings
    except InputError as error:
        return error.findings


@pytest.mark.parametrize(
    ("code", "model", "table", "text"),
    [
        ("pod_input.no_size", HitMissStudy, CALLS + "blank,0", ""),
        ("pod_input.empty_readings", HitMissStudy, CALLS + "6,", ""),
        ("pod_input.repeats_assumed", HitMissStudy, REPEATS, ""),
        ("pod.separated", HitMissStudy, "size,y\n1,0\n2,0\n3,1\n4,1", ""),
        ("pod.may_be_censored", SignalStudy, SIGNALS, "threshold = 9"),
        ("pod.weak_bound", SignalStudy, SIGNALS, "threshold = 18"),
        ("pod_demonstration.above_last_edge", DemonstrationStudy, CALLS, "edges = [0, 4]"),
    ],
)
def test_each_fix_settles_its_finding(tmp_path, code, model, table, text):
    path = tmp_path / "data.csv"
    path.write_text(table, encoding="utf-8")
    (finding,) = (each for each in findings(model, path, text) if each.code == code)
    fixes = [fix for fix in finding.fixes if all(edit.value is not None for edit in fix)]
    assert fixes
    for fix in fixes:
        after = findings(model, path, apply_edits(text, fix))
        assert not [each for each in after if each.code == code or each.severity == "error"]
