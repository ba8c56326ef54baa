"""Slips that a valid case can hold: each gets a warning, and a sound case gets none."""

import tomllib

import pytest

from ndescope.fixtures.examples import shipped_files
from ndescope.risk.fracture.inputs.checks import plausibility_warnings
from support.fracture_cases import LOGIT_POD, analyse, case_of, changed, normal

SOUND = changed(material={"yield_strength": 900.0})
HOLE = {"kind": "corner_hole", "thickness": 0.006, "hole_diameter": 0.006}
CYCLE = SOUND["loads"][0]
SCATTER = {"decibels": normal(0.0, 2.0)}


def warnings_with(**changes):
    return list(plausibility_warnings(case_of(changed(SOUND, **changes))))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"material": {"C": 3.16e-13}}, "material.C is 3.16e-13"),  # in N and mm
        ({"material": {"C": 1e-8}}, "material.C is 1e-08"),  # in mm per cycle
        ({"material": {"toughness": 1900.0}}, "material.toughness is 1900"),
        ({"material": {"yield_strength": 9e8}}, "material.yield_strength is 9e+08"),
        ({"material": {"yield_strength": None}}, "yield_strength is not given"),
        ({"flaws": {"size": 0.3}}, "flaws.size is 0.3"),
        ({"flaws": {"size": 1e-7}}, "flaws.size is 1e-07"),
        ({"geometry": {"width": 150.0}}, "geometry.width is 150"),
        ({"inspection": {"pod": LOGIT_POD | {"intercept": 1.0}, "on_find": "scrap"}}, "90% POD"),
        ({"loads": [{"spectrum": [0.0, 2e8]}]}, "highest stress is 2e+08"),
        ({"loads": [CYCLE | {"alternating_tension": 10.0}]}, "no listed cycle ever unloads"),
        ({"loads": [{"spectrum": [100.0, 140.0, 90.0, 120.0]}]}, "no listed cycle ever unloads"),
        ({"scatter": SCATTER}, 'applies_to = "whole"'),
        ({"geometry": HOLE}, "open hole"),
        ({"geometry": HOLE, "loads": [CYCLE | {"alternating_bearing": 50.0}]}, "below zero"),
        ({"residual": {"stress": -50.0}}, "compressive residual"),
    ],
)
def test_a_slip_gets_one_warning(changes, words):
    (warning,) = warnings_with(**changes)
    assert words in str(warning)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"loads": [CYCLE | {"alternating_tension": 10.0}, CYCLE | {"cycles": 1}]},
        {"loads": [CYCLE | {"static_tension": 110.0, "alternating_tension": 90.0}]},  # R = 0.1
        {"scatter": SCATTER | {"applies_to": "whole"}},
        {"scatter": SCATTER, "loads": [CYCLE | {"static_tension": 0.0}]},
        {"geometry": HOLE, "loads": [CYCLE | {"static_bearing": 0.0}]},
    ],
)
def test_a_sound_case_gets_none(changes):
    assert warnings_with(**changes) == []


@pytest.mark.parametrize("name", ["tube", "tank", "coupon", "full"])
def test_the_examples_get_none(name):
    tables = tomllib.loads(shipped_files(name)["case.toml"].decode())
    assert list(plausibility_warnings(case_of(tables))) == []


def test_one_load_level_for_life_is_questioned_where_a_peak_breaks_the_part():
    tables = changed(SOUND, case={"aleatory": 256}, scatter=SCATTER | {"applies_to": "whole"})
    tables["material"]["toughness"] = 20.0
    assert any('drawn = "mission"' in warning for warning in analyse(tables).warnings)
