"""The commands, their pages and the examples, as a user meets them."""

import json
import math
import tomllib

import numpy as np
import pytest
from scipy import stats

from ndescope.fixtures.examples import EXAMPLES
from ndescope.flows import equivalent_initial_flaws, fracture_life
from ndescope.risk.fracture.inputs.description import input_curves
from ndescope.risk.fracture.inputs.spectrum import spectrum_of
from ndescope.risk.fracture.sampling.outer_loop import plan_for, solve
from support.fracture_cases import LOGIT_POD, analyse, case_of, changed, lognormal, write_case

HOSTILE = "<script>alert(1)</script> & co"


def result_in(folder):
    return json.loads((folder / "result.json").read_text("utf-8"))


def small(name):
    text = EXAMPLES[name].inputs()["case.toml"].decode()
    assert "aleatory = 100000\nepistemic = 100\n" in text
    return text.replace("= 100000\nepistemic = 100", "= 2000\nepistemic = 10")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "paper"), [("tube", "9.67e-4"), ("tank", "1.50e-3")])
def test_an_example_shows_the_papers_figures_beside_ours(cli, open_report, tmp_path, name, paper):
    (tmp_path / "case.toml").write_text(small(name), encoding="utf-8")
    (tmp_path / "ln2").mkdir()
    (tmp_path / "ln2/case.toml").write_text(small(name), encoding="utf-8")
    status, said = cli("demo", name, "--out", tmp_path)
    assert status == 0, said
    result, page = result_in(tmp_path), open_report(tmp_path / "report.html")
    assert np.all(np.diff(result["pof"]["0.5"]) >= 0)
    assert np.all(np.array(result["pof"]["0.9"]) >= result["pof"]["0.5"])
    assert page.locator(".chart svg").count() == 6
    for words in (paper, "Deterministic life", "Assumed", "too few to resolve 90% confidence"):
        assert words in page.inner_text("main")


def test_the_coupon_lives_longer_at_four_nines_than_its_deterministic_life():
    """With its assumed inputs, as in the paper, both lie far below the typical life."""
    tables = tomllib.loads(EXAMPLES["coupon"].inputs()["case.toml"].decode())
    result = analyse(changed(tables, case={"aleatory": 1000, "epistemic": 4}))
    lives = result.missions_at_reliability
    assert result.deterministic.factored_life < lives[0.9999] < lives[0.5] / 3
    assert result.pof[0.9][lives[0.9999] - 1] <= 1e-4 < result.pof[0.9][lives[0.9999]]


def test_the_plotted_inputs_are_the_cases_own():
    inspection = {"pod": {"sizes": [0.0, 1.0], "probabilities": [0.75, 0.75]}, "on_find": "repair"}
    flaws = {"count": 3, "size": lognormal(2e-4, 0.5)}
    curves = input_curves(case_of(changed(flaws=flaws, inspection=inspection)))
    sizes, before, after = np.array(curves.flaws).T
    assert before == pytest.approx(3 * stats.lognorm(0.5, scale=2e-4).sf(sizes), rel=2e-3)
    assert after == pytest.approx(before / 4)
    assert curves.mission == (("Load 1", 50_000, 0, 200),)


def test_merging_the_tubes_load_levels_moves_its_pof_by_under_2_percent():
    from dataclasses import replace

    case = case_of(changed(tomllib.loads(small("tube")), case={"aleatory": 30_000}))
    plan = plan_for(case)
    full = replace(plan, spectrum=spectrum_of(case))
    assert len(plan.spectrum.fixed_levels) < len(full.spectrum.fixed_levels) / 5
    assert solve(plan, [0])[0].pof == pytest.approx(solve(full, [0])[0].pof, rel=0.02)


def test_the_interval_page_keeps_users_text_as_text(cli, open_report, tmp_path):
    tables = changed(
        case={"title": HOSTILE, "aleatory": 2000, "assumptions": [HOSTILE]},
        flaws={"size": lognormal(4e-4, 0.5)},
        inspection={"pod": LOGIT_POD, "on_find": "scrap", "target_pof": 1e-30},
    )
    tables["loads"][0]["name"] = HOSTILE
    status, said = cli("fracture", "run", write_case(tmp_path, tables), "--out", tmp_path)
    assert (status, result_in(tmp_path)["interval"]["longest"]) == (0, None)
    assert "If misses repeat, even the shortest inspection interval does not meet it" in said
    assert open_report(tmp_path / "report.html").inner_text("body").count(HOSTILE) == 3


@pytest.mark.parametrize(
    "changes",
    [
        {"flaws": {"count": 0}},
        {"flaws": {"size": 0.05}},
        {"case": {"aleatory": 1, "missions": 1}, "flaws": {"size": lognormal(0.003, 1.0)}},
        {"loads": [{"static_tension": -50.0, "alternating_tension": 10.0, "cycles": 10}]},
    ],
)
def test_extreme_cases_still_get_a_report(cli, tmp_path, changes):
    case = write_case(tmp_path, changed(deterministic={}, **changes))
    assert cli("fracture", "run", case, "--out", tmp_path)[0] == 0
    assert all(0 <= pof <= 1 for pof in result_in(tmp_path)["pof"]["0.5"])


def test_life_writes_what_the_python_call_returns(cli, tmp_path):
    case = write_case(tmp_path, changed())
    assert cli("fracture", "life", case, "--out", tmp_path)[0] == 0
    assert result_in(tmp_path)["missions_to_failure"] == fracture_life(case).missions_to_failure


def test_eifs_reads_a_european_spreadsheet(cli, open_report, tmp_path):
    case, table = write_case(tmp_path, changed()), tmp_path / "cracks.csv"
    table.write_text("Depth;Flights\n0,002;1\n0,005;3\n0,01;10\n", encoding="utf-16")
    flags = ("--size", "depth", "--missions", "flights", "--out", tmp_path)
    assert cli("fracture", "eifs", case, table, *flags)[0] == 0
    direct = equivalent_initial_flaws(case, sizes=[0.002, 0.005, 0.01], missions=[1, 3, 10])
    ours = [flaw["initial_size"] for flaw in result_in(tmp_path)["flaws"]]
    assert ours == [flaw.initial_size for flaw in direct.flaws]
    assert open_report(tmp_path / "report.html").locator(".chart svg").count() == 2


def test_eifs_names_the_line_of_a_crack_that_it_cannot_use(cli, tmp_path):
    case = write_case(tmp_path, changed(geometry={"width": 0.1}))
    (tmp_path / "cracks.csv").write_text("size,missions\n0.002,1\n2.5,3\n0.01,\n", encoding="utf-8")
    status, said = cli("fracture", "eifs", case, tmp_path / "cracks.csv", "--out", tmp_path)
    assert status == 2
    assert 'line 3, column "size": 2.5 cannot be' in said
    assert 'line 4, column "missions": An empty value' in said


def test_fit_counts_the_blank_cells_that_it_leaves_out(cli, tmp_path):
    (tmp_path / "tests.csv").write_text("id,K\na,1\nb,\nc,2\nd,4\n", encoding="utf-8")
    flags = ("--column", "K", "--distribution", "lognormal", "--out", tmp_path)
    status, said = cli("fracture", "fit", tmp_path / "tests.csv", *flags)
    assert (status, "Blank cells left out: 1" in said) == (0, True)
    # The median of chi-squared with two degrees of freedom is 2 ln 2.
    expected = {"median": 2.0, "shape": math.log(2) / math.sqrt(math.log(2))}
    assert result_in(tmp_path)["parameters"] == pytest.approx(expected)
