"""Spectra, levels that vary by mission, and misses that last. Oracles are named in each test."""

import json

import numpy as np
import pytest
from scipy import stats

from ndescope.risk.fracture.analyses.life import deterministic_life
from ndescope.risk.fracture.inputs.spectrum import count_cycles
from ndescope.risk.fracture.inputs.variables import PartBatch
from ndescope.risk.fracture.sampling.mission_levels import _Missions, with_mission_scores
from ndescope.schemas.fracture.loads import StressHistory
from support import plain_crack_growth as plain
from support.fracture_cases import (
    LOGIT_POD,
    NASGRO_3,
    analyse,
    case_of,
    changed,
    lognormal,
    normal,
    write_case,
)

RNG = np.random.default_rng(5)


def ranges(stresses):
    mean, amplitude, _ = count_cycles(StressHistory(tuple(map(float, stresses)), ""))
    return sorted(zip((mean - amplitude).round(9), (mean + amplitude).round(9), strict=True))


def test_rainflow_of_the_repeating_history_in_astm_e1049():
    assert ranges([-2, 1, -3, 5, -1, 3, -4, 4, -2]) == [(-4, 5), (-3, 4), (-2, 1), (-1, 3)]


def test_rainflow_matches_closing_the_smallest_loop_first_even_with_ties():
    for _ in range(100):
        stresses = [0, 5, *RNG.integers(0, 6, RNG.integers(0, 30)).tolist()]
        assert ranges(stresses) == sorted(plain.closed_loops(stresses))


@pytest.mark.parametrize(("material", "within"), [({}, 0.005), (NASGRO_3 | {"dK0": 6.0}, 0.02)])
@pytest.mark.parametrize("offset", [-40.0, 50.0])
def test_a_long_spectrum_grows_a_crack_as_all_its_cycles_would(material, within, offset):
    stresses = offset + 30 * np.random.default_rng(1).standard_normal(20_000)
    tables = changed(
        geometry={"failure_depth": 0.01},
        material=material,
        flaws={"size": 0.002},
        loads=[{"spectrum": stresses}],
    )
    low, high = np.array(ranges(stresses)).T
    sizes = np.geomspace(0.002, 0.01, 200)
    constants = tables["material"]
    rates = [
        plain.rate(constants, constants["C"], low * root, high * root, a).sum()
        for a, root in zip(sizes, np.sqrt(np.pi * sizes), strict=True)
    ]
    expected = np.trapezoid(1 / np.array(rates), sizes)
    assert deterministic_life(case_of(tables)).missions_to_failure == pytest.approx(
        expected, rel=within
    )


def test_a_random_scale_on_a_spectrum_equals_scatter_on_the_whole_cycle():
    load = {"spectrum": RNG.uniform(0, 1, 3000), "scale": 200.0}
    tables = changed(case={"aleatory": 4000}, material={"C": 2e-10}, loads=[load])
    scattered = changed(tables, scatter={"decibels": normal(0.0, 2.0), "applies_to": "whole"})
    scaled = changed(tables, loads=[load | {"scale": lognormal(200.0, np.log(10) / 10)}])
    assert analyse(scaled).pof[0.5] == pytest.approx(analyse(scattered).pof[0.5], rel=0.06)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("stress\n0\n1.5\n0.5\n1\n", {}),
        ("Zeit;Stress (MPa)\r\n1;0\r\n2;1,5\r\n3;0,5\r\n4;1\r\n", {}),
        ("t,a,b\n1,9,0\n2,8,1.5\n3,9,0.5\n4,8,1\n", {"column": "b", "gives": "bending"}),
    ],
)
def test_a_spectrum_file_equals_its_cycles_typed_as_loads(cli, tmp_path, content, keys):
    (tmp_path / "mission.csv").write_text(content, encoding="utf-8")
    case = write_case(
        tmp_path, changed(loads=[{"spectrum": "mission.csv", "scale": 100.0, **keys}])
    )
    assert cli("fracture", "life", case, "--out", tmp_path)[0] == 0
    typed = [{"static_tension": 75.0, "alternating_tension": x, "cycles": 1} for x in (75.0, 25.0)]
    expected = deterministic_life(case_of(changed(loads=typed))).missions_to_failure
    result = json.loads((tmp_path / "result.json").read_bytes())
    assert result["missions_to_failure"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "mission.csv"),
        ("", "is empty"),
        ("stress\n", "mission.csv"),
        ("stress\n5\n5\n", "only one level"),
        ("t,stress\n1,5\n2,\n3,1\n", "line 3"),
        ("stress\n5\n1\nhigh\n2\n", "line 4"),
        ("a,b\n1,2\n3,1\n", "key column"),
        ("time\n1\n2\n3\n", "only rise"),
        ("stress,cycles\n90,100\n40,2000\n", "occurs only once"),
    ],
)
def test_an_unusable_spectrum_is_refused_by_its_key(cli, tmp_path, content, words):
    if content is not None:
        (tmp_path / "mission.csv").write_text(content, encoding="utf-8")
    case = write_case(tmp_path, changed(loads=[{"spectrum": "mission.csv"}]))
    status, said = cli("fracture", "life", case, "--out", tmp_path)
    assert (status, "loads[1].spectrum" in said, words in said) == (2, True, True), said


@pytest.mark.parametrize(
    ("missions", "toughness"), [(1, 30.0), (5, 45.0), (200, 36.0), (200, 20.0)]
)
def test_each_mission_is_a_new_draw_against_the_toughness(missions, toughness):
    """A crack that does not grow fails in each mission with one chance, so 1 - (1 - p)^n."""
    result = analyse(
        changed(
            case={"missions": missions, "aleatory": 8000},
            material={"C": 1e-16, "toughness": toughness},
            flaws={"size": 0.005},
            loads=[{"alternating_tension": 100.0, "cycles": 1}],
            scatter={"decibels": normal(0.0, 2.0), "drawn": "mission"},
        )
    )
    chance = stats.norm(0, 2).sf(20 * np.log10(toughness / (100 * np.sqrt(np.pi * 0.005))))
    for flown in {-(-missions // 2), missions}:
        assert result.pof[0.5][flown - 1] == pytest.approx(
            -np.expm1(flown * np.log1p(-chance)), rel=0.1
        )
    assert result.resolved[0.5][-1]


@pytest.mark.parametrize("on_find", ["repair", "scrap"])
def test_both_kinds_of_misses_are_given_whichever_the_case_chooses(on_find):
    inspection = {"pod": LOGIT_POD, "on_find": on_find, "interval": 1, "target_pof": 1e-4}
    tables = changed(
        case={"aleatory": 2000}, flaws={"size": lognormal(3e-4, 0.8)}, inspection=inspection
    )
    independent, lasting = (
        analyse(changed(tables, inspection={"misses": kind})) for kind in ("independent", "lasting")
    )
    assert independent.by_misses == lasting.by_misses
    assert independent.by_misses["lasting"].pof == lasting.pof
    assert independent.by_misses["independent"].interval == independent.interval
    assert lasting.pof[0.5][-1] > 1.5 * independent.pof[0.5][-1]
    assert any('misses = "lasting"' in warning for warning in independent.warnings)


@pytest.mark.parametrize("on_find", ["repair", "scrap"])
def test_a_flaw_that_was_missed_when_new_is_harder_to_find_if_misses_last(on_find):
    """One flaw of 1 mm fails in mission 3, after inspections at 0, 1 and 2 missions."""
    sizes = (0.001**-0.5 - 0.5e-11 * (200 * np.pi**0.5) ** 3 * 50_000 * np.arange(3)) ** -2
    misses = 1 / (1 + np.exp(12.0) * sizes**2)
    pod = {"link": "logit", "log_size": True, "intercept": 12.0, "slope": 2.0}
    inspection = {"pod": pod, "on_find": "repair", "service_on_find": on_find, "interval": 1}
    found = analyse(changed(case={"missions": 3, "aleatory": 64}, inspection=inspection)).by_misses
    assert found["independent"].pof[0.5][-1] == pytest.approx(misses.prod(), rel=0.01)
    assert found["lasting"].pof[0.5][-1] == pytest.approx(misses.min(), rel=0.01)


def test_the_longest_interval_is_not_one_that_a_shorter_interval_would_miss():
    """The flaw fails in mission 12 and is found from mission 10 on: 5 meets it, but 3 does not."""
    pod = {"sizes": [0.0, 0.0079, 0.008], "probabilities": [0.0, 0.0, 1.0]}
    inspection = {"pod": pod, "on_find": "repair", "before_service": False, "target_pof": 0.01}
    tables = changed(case={"missions": 12, "aleatory": 64}, inspection=inspection)
    # In this time 1/sqrt(a) falls from that of 1 mm to that of 8 mm.
    cycles = (0.001**-0.5 - 0.008**-0.5) / (0.5e-11 * (200 * np.pi**0.5) ** 3)
    tables["loads"][0]["cycles"] = cycles / 9.5
    search = analyse(changed(tables, geometry={"failure_depth": 0.022})).interval
    meeting = [k for k, pof in zip(search.intervals, search.pof, strict=True) if pof < 0.01]
    assert (meeting, search.longest) == ([1, 2, 5, 10, 11], 2)


def test_blocks_of_missions_keep_the_mean_and_the_variance_of_the_total_growth():
    """Under the Paris law a mission's growth is lognormal, and the missions are independent."""
    case = case_of(changed(scatter={"decibels": normal(0.0, 2.0), "drawn": "mission"}))
    parts = with_mission_scores(
        PartBatch(case), *np.random.default_rng(1).standard_normal((3, 8000))
    )
    *segments, _ = _Missions(parts, 400, 3.0).segments()
    total = sum(x.length * x.cycles_scale * 10 ** (3 * x.decibels / 20) for x in segments)
    one = stats.lognorm(0.3 * np.log(10))
    assert total.mean() == pytest.approx(400 * one.mean(), rel=0.002)
    assert total.var() == pytest.approx(400 * one.var(), rel=0.06)
