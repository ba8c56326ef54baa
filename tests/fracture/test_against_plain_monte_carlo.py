"""The fast path against plain cycle-by-cycle Monte Carlo.

The tolerance is 3.5 of the plain run's binomial standard errors, plus 3% for the cycle or two by
which its growth lags the integral in these short missions.
"""

import numpy as np
import pytest

from support.fracture_cases import NASGRO_3, analyse, bernoulli, changed, lognormal, normal, poisson
from support.plain_crack_growth import cumulative_pof

POD = {"link": "logit", "log_size": True, "intercept": 11.0, "slope": 2.0}
LOADS = [
    {"static_tension": 40.0, "static_bending": 30.0, "alternating_tension": 60.0, "cycles": 40},
    {
        "static_tension": 90.0,
        "alternating_tension": 70.0,
        "alternating_bending": 40.0,
        "cycles": 80,
    },
]
BASE = changed(
    case={"missions": 3},
    geometry={"failure_depth": 0.005},
    material={"C": lognormal(4e-9, 0.4)},
    flaws={"size": lognormal(0.001, 0.6)},
    scatter={"decibels": normal(0.0, 1.0)},
    loads=LOADS,
)
WALL = normal(0.008, 0.0005)
PLATE = {"kind": "surface_plate", "thickness": WALL, "width": 0.2}
TUBE = {"kind": "surface_tube", "thickness": WALL, "outer_diameter": 0.07}
HOLE = {"kind": "corner_hole", "thickness": WALL, "hole_diameter": 0.01, "width": 0.2}
SHAPES = {"distribution": "uniform", "lower": 0.2, "upper": 1.0}
LOCATION = {"stations": [0, 1, 3], "factors": [0.4, 1.4, 0.6], "around": "cosine"}
LOCATION["scales"] = ["alternating_tension", "alternating_bending"]
NASGRO = NASGRO_3 | {"C": lognormal(8e-9, 0.4)}


def inspection(on_find, **more):
    return {"pod": POD, "on_find": on_find, **more}


BOLTED = [LOADS[1] | {"static_bearing": 150.0, "alternating_bearing": 120.0, "cycles": 60}]
SLOWER = {"C": lognormal(6e-10, 0.4)}
THIN = {"thickness": 0.003, "failure_depth": None, "breakthrough": "grows"}
HISTORY = np.random.default_rng(3).uniform(-0.3, 1.0, 200).tolist()
BY_MISSION = {"decibels": normal(0.0, 2.0), "drawn": "mission"}
FEW_CYCLES = [{"static_tension": 60.0, "alternating_tension": 60.0, "cycles": 1}]

CASES = {
    "plate": {"geometry": PLATE, "flaws": {"aspect": SHAPES}, "inspection": inspection("scrap")},
    "plate, many shapes": {"geometry": PLATE, "flaws": {"aspect": SHAPES, "count": poisson(2.0)}},
    "tube": {"geometry": TUBE, "material": NASGRO, "flaws": {"aspect": 0.3}},
    "one corner crack": {"geometry": HOLE, "material": {"C": lognormal(1.5e-9, 0.4)}},
    "two corner cracks": {
        "geometry": HOLE | {"cracks": 2},
        "material": NASGRO | {"C": lognormal(1.5e-9, 0.4)},
    },
    "through, finite width": {
        "geometry": {"width": 0.05},
        "material": NASGRO | {"C": 4e-9, "toughness": 24.0},
    },
    "poisson flaws by location": {"flaws": {"count": poisson(5.0)}, "location": LOCATION},
    "five flaws by location, scrapped": {
        "flaws": {"count": 5},
        "location": LOCATION,
        "inspection": inspection("scrap"),
    },
    "three flaws, repaired": {"flaws": {"count": 3}, "inspection": inspection("repair")},
    "one flaw, scrapped in service": {
        "flaws": {"count": bernoulli(0.7)},
        "material": {"C": lognormal(6e-9, 0.4)},
        "inspection": inspection("scrap", interval=1),
    },
    "many flaws, repaired in service": {
        "flaws": {"count": poisson(4.0)},
        "inspection": inspection("repair", interval=1),
    },
    "many flaws by location, scrapped in service": {
        "flaws": {"count": poisson(4.0)},
        "material": {"C": lognormal(6e-9, 0.4)},
        "location": LOCATION,
        "inspection": inspection("scrap", interval=2),
    },
    "corner crack, bearing and residual stress": {
        "geometry": HOLE,
        "material": NASGRO | {"C": lognormal(2e-10, 0.4)},
        "loads": BOLTED,
        "residual": {"stress": 120.0},
    },
    "two cracks in the bore, bearing": {
        "geometry": HOLE | {"kind": "bore_surface", "cracks": 2, "failure_depth": None},
        "material": SLOWER,
        "loads": BOLTED,
    },
    "through crack at a loaded hole": {
        "geometry": HOLE | {"kind": "through_hole"},
        "material": SLOWER,
        "loads": BOLTED,
    },
    "corner crack that grows on, inspected": {
        "geometry": HOLE | THIN,
        "material": {"C": lognormal(2e-9, 0.4), "toughness": 55.0},
        "flaws": {"size": lognormal(0.001, 0.3)},
        "loads": BOLTED,
        "inspection": inspection("repair", interval=1),
    },
    "embedded crack that grows on, by mission": {
        "geometry": PLATE | THIN | {"kind": "embedded_plate"},
        "material": {"C": lognormal(1e-8, 0.4)},
        "scatter": BY_MISSION,
    },
    "round bar": {"geometry": {"kind": "surface_bar", "diameter": 0.012}},
    "table": {
        "geometry": {"kind": "table", "sizes": [1e-5, 0.002, 0.006], "factors": [1.6, 0.8, 1.2]}
    },
    "spectrum": {
        "loads": [{"spectrum": HISTORY, "scale": 200.0, "gives": {"tension": 1.0, "bending": 0.3}}]
    },
    "scatter on the whole cycle": {"material": NASGRO, "scatter": {"applies_to": "whole"}},
    "three flaws, a level for each mission": {
        "flaws": {"count": 3},
        "scatter": BY_MISSION,
        "inspection": inspection("scrap", interval=1),
    },
    "160 missions near the threshold": {
        "case": {"missions": 160, "aleatory": 4000},
        "material": NASGRO | {"C": lognormal(2e-8, 0.4), "dK0": 7.0},
        "loads": FEW_CYCLES,
        "scatter": BY_MISSION | {"applies_to": "whole"},
    },
    "160 missions against the toughness": {
        "case": {"missions": 160, "aleatory": 4000},
        "material": {"toughness": 14.0},
        "loads": FEW_CYCLES,
        "scatter": BY_MISSION,
        "inspection": inspection("repair", interval=70),
    },
    "lasting misses, repaired": {
        "flaws": {"count": poisson(4.0)},
        "inspection": inspection("repair", interval=1, misses="lasting"),
    },
    "lasting misses, scrapped": {
        "flaws": {"count": 2},
        "material": {"C": lognormal(6e-9, 0.4)},
        "inspection": inspection("scrap", interval=1, misses="lasting"),
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_cumulative_pof(name):
    tables = changed(BASE, **CASES[name])
    is_quick = tables["geometry"]["kind"] == "through_plate" and tables["case"]["missions"] < 10
    parts = 10_000 if is_quick else 4000
    expected = cumulative_pof(tables, parts, seed=1)
    ours = np.array(analyse(tables).pof[0.5])
    assert 0.02 < expected[-1] < 0.95
    assert np.all(np.abs(ours - expected) < 3.5 * np.sqrt(ours * (1 - ours) / parts) + 0.03 * ours)
