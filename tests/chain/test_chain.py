"""The chain on a simulated factory whose flaws are known, against a closed form.

The case is a through crack under Paris's law with m = 4, so life is 1/a0 − 1/af over C·Δσ⁴·π², and
a flaw fails exactly if it starts above one size. The true POF is then an integral over the flaws.
"""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

from ndescope.fixtures import sized_factory as factory
from ndescope.fixtures.examples import shipped_files
from ndescope.flows import run_study
from ndescope.flows.steps import flight_risk as growth
from ndescope.risk.exceedance import draw_flaws, flaws_per_find, rescaled
from ndescope.risk.pod import Curve
from ndescope.schemas import InputError
from ndescope.schemas.findings import Place
from support.no_charts import leave_out_charts

SMALLEST_MM, TAIL_SLOPE = 0.2, 2.0
C, STRESS, CYCLES, FAILURE_DEPTH = 1e-11, 100.0, 60_000, 0.02
CASE = f"""
[case]
units = "si"
missions = 1
aleatory = 1000
epistemic = 60
confidence = [0.5, 0.95]
[geometry]
kind = "through_plate"
failure_depth = {FAILURE_DEPTH}
[material]
law = "paris"
C = {C}
m = 4.0
toughness = 1000.0
[flaws]
size = 0.001
[deterministic]
life_factor = 2.0
[[loads]]
static_tension = {STRESS / 2}
alternating_tension = {STRESS / 2}
cycles = {CYCLES}
"""
TRUE_POD = Curve(
    "logit",
    True,
    -factory.POD_SLOPE * math.log(factory.A50_MM),
    factory.POD_SLOPE,
    ((0, 0), (0, 0)),
)


def size_that_lasts_mm(cycles):
    return 1000 / (1 / FAILURE_DEPTH + cycles * C * STRESS**4 * math.pi**2)


def true_flaws_above(size_mm):
    return factory.FLAWS_PER_HOLE * (SMALLEST_MM / size_mm) ** TAIL_SLOPE


def true_missed_above(size_mm):
    def missed(size):
        density = TAIL_SLOPE * true_flaws_above(size) / size
        return density / (1 + (size / factory.A50_MM) ** factory.POD_SLOPE)

    return integrate.quad(missed, size_mm, np.inf, epsabs=0)[0]


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


@pytest.fixture(scope="module", autouse=True)
def each_pod_study_analysed_once():
    """Nearly every run here links the same study, whose analysis takes longer than the counting."""
    results = {}

    def run_pod(study, real=growth.run_pod):
        calls = Path(study.path)
        key = (study.model_dump_json(exclude={"path"}), calls.name, calls.read_bytes())
        if key not in results:
            results[key] = real(study)
        return results[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(growth, "run_pod", run_pod)
        yield


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chain")
    simulated = factory.sized_factory_files(
        parts=1000, flaw_size_mm=lambda rng: SMALLEST_MM * rng.paretovariate(TAIL_SLOPE)
    )
    for name, content in {**shipped_files("full"), **simulated, "case.toml": CASE.encode()}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    with pytest.MonkeyPatch.context() as patch:
        leave_out_charts(patch)
        return folder, run(folder)


@pytest.fixture
def folder(first_run, tmp_path):
    return shutil.copytree(first_run[0], tmp_path / "copy")


def run(folder):
    return run_study(folder / "study.toml", folder / "out")


def test_chain_recovers_the_true_probability_of_failure(first_run):
    found = first_run[1].fracture
    fails_above = size_that_lasts_mm(CYCLES)
    assert found.critical_initial_size == pytest.approx(size_that_lasts_mm(2 * CYCLES), rel=2e-3)
    assert found.detectable_size > TRUE_POD.size_at(0.9)
    assert found.premise_holds
    # About six such flaws are expected in the 80,000 holes, so the median is good to a factor of 2.
    assert 0.5 < found.median_pof_without_nde / true_flaws_above(fails_above) < 2
    assert 1 < found.pof_without_nde / true_flaws_above(fails_above) < 4
    assert found.pof_without_nde / 5 > found.pof_with_nde > true_missed_above(fails_above)
    assert found.pof_with_nde > found.miss_floor * found.median_pof_without_nde
    assert first_run[1].tail.upper_bound > true_flaws_above(found.critical_initial_size)


def test_outer_loop_covers_the_true_exceedance_in_repeated_factories():
    rng, holes, covered, medians = np.random.default_rng(1), 40_000, [], []
    for seed in range(200):
        flaws = SMALLEST_MM * (
            1 + rng.pareto(TAIL_SLOPE, rng.poisson(factory.FLAWS_PER_HOLE * holes))
        )
        finds = flaws[rng.random(len(flaws)) < TRUE_POD.pod(flaws)]
        draws = draw_flaws(finds, [TRUE_POD], 0.6, 60, seed)
        curves = [np.interp(np.log([0.25, 1.5]), np.log(d.sizes), np.log(d.flaws)) for d in draws]
        ratios = np.exp(curves) / holes / true_flaws_above(np.array([0.25, 1.5]))
        covered.append(np.quantile(ratios, 0.95, axis=0) >= 1)
        medians.append(np.median(ratios[:, 0]))
    assert np.all(np.mean(covered, axis=0) >= 0.91)  # 95%, less 2.6 standard errors of 200
    assert np.mean(medians) == pytest.approx(1, abs=0.04)


def test_finds_are_scaled_below_the_detectable_size_only():
    scale = flaws_per_find(np.array([factory.A50_MM, 0.7]), TRUE_POD, detectable=0.6)
    assert scale == pytest.approx([2, 1])


@pytest.mark.parametrize("log_size", [True, False])
def test_rescaled_curve_gives_the_same_pod_and_the_same_doubt(log_size):
    curve = Curve("probit", log_size, 0.5, 2.0, ((0.04, -0.01), (-0.01, 0.09)))
    in_mm = rescaled(curve, 25.4)
    at, at_mm = ([1, math.log(size) if log_size else size] for size in (0.3, 0.3 * 25.4))
    assert in_mm.pod(0.3 * 25.4) == pytest.approx(curve.pod(0.3))
    assert at_mm @ np.array(in_mm.covariance) @ at_mm == pytest.approx(
        at @ np.array(curve.covariance) @ at
    )


@pytest.mark.usefixtures("no_charts")
def test_new_passes_change_the_pof_without_new_crack_growth(first_run, folder, monkeypatch, cli):
    header = (folder / "exports/holes.csv").read_text().splitlines()[0]
    passes = [f"N1,2024-01-05,A,9999,Initial,H{hole},Accept," for hole in range(20_000)]
    (folder / "exports/night.csv").write_text("\n".join([header, *passes, ""]))
    with monkeypatch.context() as patch:
        patch.delattr(growth, "grow_flaws")
        nightly = run(folder).fracture
    before = first_run[1].fracture.pof_without_nde
    assert nightly.pof_without_nde == pytest.approx(before * 80_000 / 100_000, rel=1e-3)
    for name in ("case.toml", "pod.toml", "pod_calls.csv"):
        (folder / name).unlink()
    assert cli("verify", "--out", folder / "out")[0] == 0


@pytest.mark.usefixtures("no_charts")
def test_unsized_crack_like_find_raises_both_estimates(first_run, folder):
    before = first_run[1]
    with (folder / "exports/holes.csv").open("a") as export:
        export.write("X1,2023-06-01,A,8888,Initial,H1,Reject,\n")
    after = run(folder)
    assert after.fracture.unsized_finds == 1
    assert (
        after.fracture.median_pof_without_nde
        > before.fracture.median_pof_without_nde + 0.5 / 80_000
    )
    assert after.fracture.pof_with_nde > before.fracture.pof_with_nde
    assert after.tail.upper_bound > before.tail.upper_bound + 1 / 80_000


def test_harder_loads_repeat_the_growth_and_break_the_premise(first_run, folder):
    edit(folder / "case.toml", f"cycles = {CYCLES}", f"cycles = {4 * CYCLES}")
    result = run(folder)
    truth = true_flaws_above(size_that_lasts_mm(4 * CYCLES))
    assert result.fracture.median_pof_without_nde == pytest.approx(truth, rel=0.3)
    assert "premise" in {concern.code for concern in result.concerns}
    assert "The premise fails" in (folder / "out/report.html").read_text("utf-8")


@pytest.mark.usefixtures("no_charts")
def test_a_spectrum_is_kept_with_the_run_and_a_changed_one_is_grown_again(first_run, folder, cli):
    text = (folder / "case.toml").read_text()
    loads = text[text.index("[[loads]]") :]
    edit(folder / "case.toml", loads, '[[loads]]\nspectrum = "mission.csv"')
    edit(folder / "case.toml", "epistemic = 60", "epistemic = 2")  # Only critical sizes are read.
    sizes = []
    for peak in (STRESS * CYCLES**0.25 / 10, STRESS * CYCLES**0.25 / 5):
        (folder / "mission.csv").write_text(f"stress\n0\n{peak}\n")
        sizes.append(run(folder).fracture.critical_initial_size)
    expected = [size_that_lasts_mm(2 * CYCLES / divisor**4) for divisor in (10, 5)]
    assert sizes == pytest.approx(expected, rel=2e-3)
    (folder / "mission.csv").unlink()
    assert cli("verify", "--out", folder / "out")[0] == 0


def test_no_critical_flaw_is_unlimited_and_a_small_sample_is_not_headlined(folder, cli):
    edit(folder / "case.toml", f"failure_depth = {FAILURE_DEPTH}", "")
    edit(folder / "case.toml", f"static_tension = {STRESS / 2}", f"static_tension = {-STRESS}")
    edit(folder / "case.toml", "epistemic = 60", "epistemic = 4")
    edit(folder / "case.toml", "aleatory = 1000", "aleatory = 8")
    growth = run(folder).fracture
    assert (growth.critical_initial_size, growth.risk_ratio) == (math.inf, None)
    page = (folder / "out/report.html").read_text("utf-8")
    assert "size is unlimited" in page and "not resolved" in page
    assert cli("verify", "--out", folder / "out")[0] == 0


@pytest.mark.usefixtures("no_charts")
def test_an_unresolved_sample_stays_unresolved_when_its_growth_is_reused(folder, monkeypatch):
    edit(folder / "case.toml", "epistemic = 60", "epistemic = 2")
    edit(folder / "case.toml", "aleatory = 1000", "aleatory = 8")
    first = run(folder).fracture
    monkeypatch.delattr(growth, "grow_flaws")
    again = run(folder).fracture
    assert (again.with_nde_resolved, again.without_nde_resolved) == (False, False)
    assert again.findings == first.findings
    places = {each.code: each.place for each in again.findings}
    assert places["flight_risk.unresolved_without"] == Place("case.toml", key=("case", "aleatory"))


def test_too_few_sizes_give_no_probability_of_failure(folder):
    edit(folder / "study.toml", "simulated = true", "end = 2022-01-10")
    result = run(folder)
    assert (result.fracture.status, result.fracture.pof_without_nde) == ("too_few_sizes", None)
    assert "crack_growth" in {concern.code for concern in result.concerns}


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.toml", 'size_unit = "mm"', "", "fracture.size_unit is missing"),
        ("study.toml", '"mm"', '"furlong"', "Use one of: m, cm, mm"),
        ("study.toml", '[pod]\nstudy = "pod.toml"', "", r"\[fracture\] needs \[pod\]"),
        ("study.toml", 'flaw_size = ["Depth (mm)"]', "", "lacks flaw_size"),
        ("study.toml", "[pod]", '[tail]\nunit = "in"\n[pod]', "both give the unit of flaw_size"),
        ("pod.toml", 'units = "in"', "", "pod.toml: units is missing"),
        ("pod.toml", '"hitmiss"', '"design"', "pod.toml, line 2: analysis cannot be"),
        ("case.toml", "m = 4.0", "m = -4.0", "case.toml, line .*material.m"),
    ],
)
def test_bad_link_is_refused(folder, file, old, new, message):
    edit(folder / file, old, new)
    with pytest.raises(InputError, match=message):
        run(folder)


@pytest.mark.slow
def test_demo_sets_the_three_estimates_side_by_side(tmp_path, cli, open_report):
    # The demo keeps a file that is there. Each draw of the outer loop is as large as it ships.
    (tmp_path / "case.toml").write_bytes(shipped_files("full")["case.toml"])
    edit(tmp_path / "case.toml", "epistemic = 200", "epistemic = 20")
    assert cli("demo", "full", "--out", tmp_path)[0] == 0
    result = json.loads((tmp_path / "result.json").read_bytes())
    fracture, bound = result["fracture"], result["risk"]["upper_bound"]
    assert 0 < fracture["pof_with_nde"] < fracture["pof_without_nde"] < bound
    assert fracture["with_nde_resolved"] and fracture["without_nde_resolved"]
    assert "The bolt bears on the hole." in fracture["choices"]
    assert 0 < result["tail"]["upper_bound"] < bound
    page = open_report(tmp_path / "report.html")
    assert page.locator(".estimates .total").inner_text().count("%") == 3
