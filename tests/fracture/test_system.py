"""Parts combined into a system. Oracle: the product of their reliabilities."""

import json

import numpy as np
import pytest

from ndescope.risk.fracture.analyses.probability import Component, combine
from support.fracture_cases import analyse, changed, lognormal, write_case

SMALL = changed(case={"aleatory": 2000}, flaws={"size": lognormal(1e-4, 0.5)})


def test_the_command_multiplies_the_parts_reliabilities(cli, open_report, tmp_path):
    paths, cases = [], [SMALL, changed(SMALL, material={"C": 1.5e-11}, case={"missions": 9})]
    for name, tables in zip("ab", cases, strict=True):
        (tmp_path / name).mkdir()
        paths.append(write_case(tmp_path / name, tables))
    flags = ("--counts", "80", "2", "--out", tmp_path)
    status, said = cli("fracture", "system", *paths, *flags)
    assert (status, "differ in case.missions" in said) == (2, True)
    assert cli("fracture", "system", *paths, "--missions", "4", *flags)[0] == 0
    a, b = (np.array(analyse(changed(each, case={"missions": 4})).pof[0.5]) for each in cases)
    result = json.loads((tmp_path / "result.json").read_bytes())
    assert result["pof"]["0.5"] == pytest.approx(
        1 - (1 - a) ** 80 * (1 - b) ** 2, rel=1e-5, abs=1e-13
    )
    assert "82 parts" in open_report(tmp_path / "report.html").inner_text(".lead")


def test_unlike_parts_take_the_worse_of_independent_and_shared_uncertainty():
    """Each part is bad in 8% of the realizations, so one or the other is in 15% of them."""
    result, curves = analyse(SMALL), np.array([[1e-6]] * 92 + [[1e-3]] * 8)
    system = combine([Component(name, 1, result, curves) for name in "ab"], [0.9, 0.95])
    assert system.pof[0.9][0] == pytest.approx(1e-3, rel=0.01)
    assert system.pof[0.95][0] == pytest.approx(2e-3, rel=0.01)
