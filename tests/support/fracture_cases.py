"""Builds crack growth cases for tests."""

import copy
import csv
import json

from ndescope.risk.fracture.analyses.probability import summarize
from ndescope.risk.fracture.inputs.checks import errors_in
from ndescope.risk.fracture.inputs.variables import replaced
from ndescope.risk.fracture.sampling.outer_loop import plan_for, solve
from ndescope.schemas.fracture.case import Case
from ndescope.schemas.fracture.loads import StressHistory

LOGIT_POD = {"link": "logit", "log_size": True, "intercept": 26.0, "slope": 4.0}
THROUGH = {
    "case": {"units": "si", "missions": 4, "aleatory": 20_000, "confidence": [0.5]},
    "geometry": {"kind": "through_plate"},
    "material": {"law": "paris", "C": 1e-11, "m": 3.0, "toughness": 60.0},
    "flaws": {"size": 0.001},
    "loads": [{"static_tension": 100.0, "alternating_tension": 100.0, "cycles": 50_000}],
}
# The constants with which easigrow's NASGRO rates and lives were computed.
NASGRO_3 = {
    "law": "nasgro",
    "C": 1.5e-10,
    "m": 3.2,
    "p": 0.5,
    "q": 1.0,
    "toughness": 60.0,
    "threshold_form": 3,
    "dK0": 3.0,
    "Cth_plus": 1.5,
}


def reference_rows(shared, name):
    with (shared / "reference" / "fracture" / name).open(encoding="utf-8") as file:
        found = list(csv.DictReader(file))
    assert found
    return [
        {k: v if v[0].isalpha() or "-t" in v else float(v) for k, v in r.items()} for r in found
    ]


def lognormal(median, shape):
    return {"distribution": "lognormal", "median": median, "shape": shape}


def normal(mean, sd):
    return {"distribution": "normal", "mean": mean, "sd": sd}


def poisson(mean):
    return {"distribution": "poisson", "mean": mean}


def bernoulli(mean):
    return {"distribution": "bernoulli", "mean": mean}


def changed(tables=THROUGH, /, **changes):
    """`tables` with keys added to each table, or removed where given as None."""
    tables = copy.deepcopy(tables)
    for name, change in changes.items():
        if isinstance(change, dict):
            merged = tables.get(name, {}) | change
            change = {key: value for key, value in merged.items() if value is not None}
        tables[name] = change
    return tables


def case_of(tables):
    """A load's `spectrum` may be a list of stresses, in place of a file."""
    listed = {i: x["spectrum"] for i, x in enumerate(tables["loads"]) if "spectrum" in x}
    loads = [x | {"spectrum": "listed"} if "spectrum" in x else x for x in tables["loads"]]
    case = Case.model_validate(tables | {"loads": loads})
    for index, stresses in listed.items():
        load = case.loads[index].with_history(StressHistory(tuple(stresses), sha256=""))
        case = replaced(case, ("loads", index), load)
    assert errors_in(case) == []
    return case


def analyse(tables, threads=1):
    plan = plan_for(case_of(tables))
    return summarize(plan, solve(plan, threads=threads))


def write_case(folder, tables):
    lines = []
    for name, content in tables.items():
        for table in content if isinstance(content, list) else [content]:
            lines.append(f"[[{name}]]" if isinstance(content, list) else f"[{name}]")
            lines += [f"{key} = {_toml(value)}" for key, value in table.items()]
    path = folder / "case.toml"
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value)
