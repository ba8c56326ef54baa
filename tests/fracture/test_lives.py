"""Deterministic lives against closed forms, easigrow and cycle-by-cycle growth."""

import csv
import math

import numpy as np
import pytest
from scipy import integrate, optimize

from ndescope.risk.fracture.analyses.life import deterministic_life, initial_flaws
from ndescope.risk.fracture.growth import grow
from ndescope.risk.fracture.inputs.spectrum import spectrum_of
from ndescope.risk.fracture.inputs.variables import PartBatch
from support import plain_crack_growth as plain
from support.fracture_cases import LOGIT_POD, NASGRO_3, case_of, changed, lognormal

CRITICAL = (60 / 200) ** 2 / math.pi
# For the default through crack, 1/sqrt(a) falls by this much in each mission.
PER_MISSION = 50_000 * 1e-11 * (200 * math.sqrt(math.pi)) ** 3 / 2
PLATE = {"kind": "surface_plate", "thickness": 0.01, "width": 0.1, "failure_depth": 0.008}


def missions_between(start, end):
    return (start**-0.5 - end**-0.5) / PER_MISSION


def life(**changes):
    return deterministic_life(case_of(changed(**changes)))


def test_through_crack_life_and_critical_size_match_the_closed_form_to_1e_4():
    result = life()
    assert result.missions_to_failure == pytest.approx(missions_between(1e-3, CRITICAL), rel=1e-4)
    assert result.factored_life == result.missions_to_failure / 4
    assert result.failure_cause == "toughness"
    for size, missions in [
        (result.critical_initial_size, 16),
        (result.critical_initial_size_unfactored, 4),
    ]:
        assert size == pytest.approx((CRITICAL**-0.5 + missions * PER_MISSION) ** -2, rel=2e-4)
    for missions, depth, _ in result.growth:
        assert depth == pytest.approx((1e-3**-0.5 - missions * PER_MISSION) ** -2, rel=2e-3)


def test_finite_width_and_net_section_yield_match_quadrature_to_2e_4():
    result = life(geometry={"width": 0.04}, material={"yield_strength": 400.0})

    def per_length(a):
        k = 200 * math.sqrt(math.pi * a / math.cos(math.pi * a / 0.04))
        return 1 / (50_000 * 1e-11 * k**3)

    assert result.failure_cause == "net section"
    expected = integrate.quad(per_length, 0.001, 0.01)[0]
    assert result.missions_to_failure == pytest.approx(expected, rel=2e-4)


def test_a_thin_sheet_fails_at_its_plane_stress_toughness():
    material = NASGRO_3 | {"toughness": 30.0, "yield_strength": 360.0, "Ak": 1.0, "Bk": 1.5}
    k_c = 30 * (1 + 1.5 * math.exp(-((0.002 / (2.5 * (30 / 360) ** 2)) ** 2)))
    result = life(geometry={"thickness": 0.002}, material=material)
    assert result.growth[-1][1] == pytest.approx((k_c / 200) ** 2 / math.pi, rel=2e-3)


def test_surface_crack_lives_match_easigrow(shared):
    """Lives and final lengths to 0.1%, though easigrow's small-crack term has c for a."""
    path = shared / "reference" / "fracture" / "lives_surface_crack_easigrow.csv"
    rows = list(csv.DictReader(path.read_text("utf-8").splitlines()))
    assert len(rows) == 12
    for row in rows:
        peak, ratio, a, c = (float(row[key]) for key in ("smax_MPa", "R", "a0_m", "c0_m"))
        load = {"static_tension": peak * (1 + ratio) / 2, "cycles": 1}
        load["alternating_tension"] = peak * (1 - ratio) / 2
        paris = row["law"] == "paris"
        material = {"toughness": 1000.0} if paris else NASGRO_3
        flaws = {"size": a, "aspect": a / c}
        result = life(geometry=PLATE, material=material, flaws=flaws, loads=[load])
        expected = float(row["cycles"])
        assert result.missions_to_failure == pytest.approx(expected, rel=0.001)
        assert result.growth[-1][2] == pytest.approx(float(row["c_final_m"]), rel=0.001)


@pytest.mark.parametrize("law", ["paris", "nasgro"])
@pytest.mark.parametrize(
    "geometry",
    [
        {"kind": "through_plate", "width": 0.06},
        PLATE,
        {"kind": "surface_tube", "thickness": 0.01, "outer_diameter": 0.09},
        {"kind": "corner_hole", "thickness": 0.01, "hole_diameter": 0.012, "width": 0.1},
    ],
    ids=lambda geometry: geometry["kind"],
)
def test_lives_match_cycle_by_cycle_growth_to_half_a_percent_and_four_cycles(geometry, law):
    """Adding each cycle's growth at its starting size lags the integral by a few cycles."""
    version_4 = NASGRO_3 | {"threshold_form": 4, "dK0": None, "dK1": 1.2, "C": 4e-8}
    load = {"static_tension": 50.0, "static_bending": 20.0, "cycles": 2500}
    load |= {"alternating_tension": 60.0, "alternating_bending": 40.0}
    material = {"C": 1e-8} if law == "paris" else version_4
    material["C"] /= 5 if geometry["kind"] in ("corner_hole", "through_plate") else 1
    tables = changed(geometry=geometry, material=material, loads=[load])
    depth = np.array([0.0008, 0.001, 0.002, 0.003])
    aspect = np.ones(4) if geometry["kind"] == "through_plate" else np.array([0.2, 1, 0.5, 1.8])
    flaws = {"a": depth.copy(), "c": depth / aspect, "t": np.full(4, 0.01), "scale": 1.0}
    expected = plain.fly(tables, flaws | {"C": tables["material"]["C"]})
    case = case_of(tables)
    ours = 2500 * grow(PartBatch(case), spectrum_of(case), depth, aspect=aspect).life
    assert expected.min() > 20
    assert np.all(np.abs(ours - expected) < 0.005 * expected + 4)


def test_default_tolerance_is_within_a_tenth_of_a_percent_of_a_fine_one():
    case = case_of(changed(geometry=PLATE))
    rng = np.random.default_rng(0)
    depth, aspect = np.geomspace(1e-4, 5e-3, 5000), rng.uniform(0.2, 2, 5000)
    lives = [
        grow(PartBatch(case), spectrum_of(case), depth, aspect=aspect, **options).life
        for options in ({}, {"tolerance": 1e-6})
    ]
    assert lives[0] == pytest.approx(lives[1], rel=1e-3)


def test_a_crack_is_not_affected_by_those_grown_beside_it():
    case, depth = case_of(changed(geometry=PLATE)), np.geomspace(1e-4, 9e-3, 300)
    forward = grow(PartBatch(case), spectrum_of(case), depth).life
    assert (
        forward.tolist()
        == grow(PartBatch(case), spectrum_of(case), depth[::-1]).life[::-1].tolist()
    )


def test_random_vibration_matches_the_rayleigh_moment_to_half_a_percent():
    """With no static stress the range is one amplitude, and E[A^3] = 3 sqrt(pi/2) sigma^3."""
    load = {"three_sigma_tension": 300.0, "frequency": 500.0, "duration": 100.0}
    result = life(geometry={"failure_depth": 0.004}, loads=[load])
    expected = missions_between(0.001, 0.004) * 200**3 / (3 * math.sqrt(math.pi / 2) * 100**3)
    assert result.missions_to_failure == pytest.approx(expected, rel=0.005)


def test_random_vibration_near_the_threshold_matches_drawn_cycles_to_2_percent():
    load = {"static_tension": 20.0, "three_sigma_tension": 90.0, "frequency": 100, "duration": 40}
    tables = changed(
        geometry={"failure_depth": 0.0015}, material=NASGRO_3 | {"C": 1e-8}, loads=[load]
    )
    flaws = {"a": np.full(200, 0.001), "c": np.full(200, 0.001), "t": 1.0, "C": 1e-8, "scale": 1.0}
    cycles = plain.fly(tables, flaws, np.random.default_rng(0))
    assert cycles.min() > 0
    ours = deterministic_life(case_of(tables)).missions_to_failure * 4000
    assert ours == pytest.approx(cycles.mean(), rel=0.02)


def test_us_units_give_the_same_life_to_1e_4():
    inch, ksi = 0.0254, 6.894757
    k = ksi * math.sqrt(inch)
    si = life(geometry=PLATE, material=NASGRO_3, flaws={"size": 1e-4})
    us = life(
        case={"units": "us"},
        geometry={key: v if key == "kind" else v / inch for key, v in PLATE.items()},
        material=NASGRO_3 | {"C": 1.5e-10 * k**3.2 / inch, "toughness": 60 / k, "dK0": 3 / k},
        flaws={"size": 1e-4 / inch},
        loads=[{"static_tension": 100 / ksi, "alternating_tension": 100 / ksi, "cycles": 50_000}],
    )
    assert us.missions_to_failure == pytest.approx(si.missions_to_failure, rel=1e-4)


def test_decibels_scale_the_alternating_stress_only():
    load = {"static_tension": 100.0, "alternating_tension": 50.0, "cycles": 50_000}
    louder = life(loads=[load], deterministic={"decibels": 20 * math.log10(2)})
    assert louder.missions_to_failure == pytest.approx(missions_between(1e-3, CRITICAL), rel=1e-4)


def test_cracks_that_never_grow_or_fail_at_once_are_called_so():
    stuck = life(material=NASGRO_3, flaws={"size": 1e-6})
    assert (stuck.missions_to_failure, stuck.failure_cause) == (math.inf, None)
    assert "does not grow" in stuck.warnings[0]
    broken = life(flaws={"size": 1.01 * CRITICAL})
    assert broken.missions_to_failure == 0
    assert "first load" in broken.warnings[0]


def test_a_random_flaw_size_is_replaced_by_the_size_found_nine_times_in_ten():
    inspection = {"pod": LOGIT_POD, "on_find": "scrap"}
    result = life(flaws={"size": lognormal(1e-4, 0.8)}, inspection=inspection)
    assert result.initial_size == pytest.approx(math.exp((math.log(9) - 26) / 4))


def test_equivalent_initial_sizes_match_the_closed_form_to_2e_4():
    sizes, missions = [0.002, 0.005, 0.01, 0.003], [1.0, 3.0, 10.0, 0.0]
    result = initial_flaws(case_of(changed()), range(4), sizes, missions)
    for flaw in result.flaws:
        expected = optimize.brentq(
            lambda a, f=flaw: missions_between(a, f.size) - f.missions, 1e-9, 1
        )
        assert (flaw.initial_size, flaw.doubt) == (pytest.approx(expected, rel=2e-4), None)


@pytest.mark.parametrize(
    ("material", "size", "missions", "doubt"),
    [
        ({}, 0.05, 3.0, "fails by toughness"),
        (NASGRO_3, 1e-6, 3.0, "barely grows"),
        (NASGRO_3, 0.005, 1e5, "do not grow"),
    ],
)
def test_a_found_crack_that_the_model_cannot_explain_is_marked(material, size, missions, doubt):
    result = initial_flaws(case_of(changed(material=material)), [1], [size], [missions])
    assert doubt in result.flaws[0].doubt


def test_no_flaw_is_critical_in_an_infinite_plate_under_compression():
    load = {"static_tension": -200.0, "alternating_tension": 100.0, "cycles": 1}
    assert life(loads=[load]).critical_initial_size == math.inf
