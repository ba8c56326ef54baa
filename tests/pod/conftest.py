import csv
import json
from importlib.resources import files

import numpy as np
import pytest


def _columns(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    names = [name for name in rows[0] if name not in ("specimen", "depth.inch")]
    return {name: np.array([row[name] for row in rows], dtype=float) for name in names}


@pytest.fixture(scope="session")
def guidebook():
    """Reads a table of NASA/TM-20220013822 appendix B, as (sizes, readings by inspector)."""

    def read(name):
        columns = _columns(files("ndescope.fixtures") / "pod" / name)
        return columns.pop("size", np.zeros(40)), columns

    return read


@pytest.fixture
def reference(shared):
    """Reads the columns of a reference file."""
    return lambda name: _columns(shared / "reference" / "pod" / name)


@pytest.fixture
def without_pictures(monkeypatch):
    """Charts are still specified, but not drawn, which is most of a command's time."""
    monkeypatch.setattr("vl_convert.vegalite_to_svg", lambda spec, **options: "<svg></svg>")


@pytest.fixture
def pod(cli, tmp_path):
    """Runs `ndescope pod` on a table's text; gives the status, the output and result.json."""

    def run(command, table, *flags):
        path, result = tmp_path / "data.csv", tmp_path / "out" / "result.json"
        path.write_text(table, encoding="utf-8")
        status, printed = cli("pod", command, path, *flags, "--out", result.parent)
        return status, printed, json.loads(result.read_text("utf-8")) if status == 0 else None

    return run
