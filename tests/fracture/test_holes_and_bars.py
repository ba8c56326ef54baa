"""The factors and lives of holes, bars and tables, against values that were computed elsewhere."""

import math

import numpy as np
import pytest
from scipy import integrate

from ndescope.risk.fracture.analyses.life import deterministic_life
from ndescope.risk.fracture.geometries import cylinders, holes, plates
from support.fracture_cases import analyse, case_of, changed, lognormal, reference_rows

TABLE = {"kind": "table", "sizes": [0.0005, 0.002, 0.006, 0.012], "factors": [2.4, 1.6, 1.2, 1.5]}
ONE_CYCLE = [{"static_tension": 50.0, "alternating_tension": 50.0, "cycles": 1}]


def life(**changes):
    return deterministic_life(case_of(changed(**changes)))


def test_loaded_corner_crack_matches_its_table_to_2e_5(shared):
    for row in reference_rows(shared, "corner_hole_factors.csv"):
        a, r = row["a_over_t"], row["r_over_t"]
        remote, bearing, _ = holes.corner_factors(
            a, a / row["a_over_c"], 1.0, r, r * row["b_over_r"], 1.0
        )
        names = ("Ft_bore", "Fb_bore", "Ft_face", "Fb_face", "Fpin_bore", "Fpin_face")
        assert [*remote, *bearing] == pytest.approx([row[x] for x in names], rel=2e-5, abs=2e-6)


def test_crack_in_the_bore_matches_its_table_to_2e_5(shared):
    for row in reference_rows(shared, "bore_surface_factors.csv"):
        a, r = row["a_over_h"], row["r_over_h"]
        ours = holes.bore_factors(
            a, a / row["a_over_c"], 1.0, r, r * row["b_over_r"], row["cracks"]
        )
        assert ours[0][::2] == pytest.approx([row["F_bore_tip"], row["F_deep_tip"]], rel=2e-5)


def test_round_bar_matches_its_table_to_2e_5(shared):
    for row in reference_rows(shared, "round_bar_factors.csv"):
        expected = [row["F_tension"], row["F_bending"]]
        assert cylinders.bar_factors(row["a_over_D"])[:2] == pytest.approx(expected, rel=2e-5)


def test_through_cracks_are_as_near_to_finite_elements_as_the_manual_says(shared):
    for row in reference_rows(shared, "through_hole_fe.csv"):
        tension, bearing, _ = holes.through_factors(
            row["c_over_r"], 1.0, row["W_over_D"], row["cracks"]
        )
        assert tension == pytest.approx(row["F_tension_closed_form"], abs=1e-4)
        assert tension == pytest.approx(row["F_tension_FE"], rel=0.033)
        if row["cracks"] == 1:
            assert bearing == pytest.approx(row["F_pin_closed_form"], abs=1e-4)
        else:
            assert bearing == pytest.approx(row["F_pin_FE"], rel=0.022)


def test_long_cracks_at_a_loaded_hole_tend_to_a_wedge_force():
    """K = P/(2 t sqrt(pi c)) for a force on one face, so the factor is r/(pi c)."""
    assert holes.through_factors(200.0, 1.0, 1e9, 2.0)[1] == pytest.approx(
        1 / (200 * math.pi), rel=0.01
    )


def test_a_small_embedded_circle_has_sneddons_factor():
    assert plates.embedded_factors(1.0, 0.01, 0.0) == pytest.approx([2 / math.pi] * 4, rel=1e-3)


def test_lives_through_the_wall_match_their_table_to_half_a_percent(shared):
    material = {"law": "nasgro", "C": 3e-8, "m": 2.8, "p": 0.5, "q": 1.0, "toughness": 28.0}
    material |= {"threshold_form": 4, "dK1": 0.7, "Cth_plus": 1.3}
    for row in reference_rows(shared, "hole_lives.csv"):
        sizes = {"thickness": row["t_in"], "hole_diameter": row["D_in"], "width": row["W_in"]}
        load = {"cycles": 1}
        for kind, peak in (("tension", row["bypass_max_ksi"]), ("bearing", row["bearing_max_ksi"])):
            load[f"static_{kind}"] = peak * (1 + row["R"]) / 2
            load[f"alternating_{kind}"] = peak * (1 - row["R"]) / 2
        result = life(
            case={"units": "us"},
            geometry={"kind": "corner_hole", "breakthrough": "grows", **sizes},
            material=material,
            flaws={"size": row["a0_eq_c0_in"]},
            loads=[load],
        )
        ours = result.missions_to_breakthrough, result.missions_to_failure, result.growth[-1][2]
        names = ("cycles_to_breakthrough", "cycles_to_fracture", "final_c_in")
        assert ours == pytest.approx([row[name] for name in names], rel=0.005)
        assert np.all(np.diff(np.array(result.growth), axis=0) > -1e-6)


def test_the_bolts_load_crosses_the_net_section():
    """100 + 500 x 6/30 MPa yields 400 MPa metal when half of the 30 mm is left, at c = 9 mm."""
    result = life(
        geometry={"kind": "through_hole", "hole_diameter": 0.006, "width": 0.03},
        material={"toughness": 300.0, "yield_strength": 400.0},
        loads=[ONE_CYCLE[0] | {"static_bearing": 250.0, "alternating_bearing": 250.0}],
    )
    assert (result.failure_cause, result.growth[-1][1]) == (
        "net section",
        pytest.approx(0.009, rel=2e-3),
    )


def test_residual_stress_opens_the_closed_part_of_a_cycle():
    """From -50..50 to -20..80 MPa, so the range that counts is 1.6 times as large."""
    loads, geometry = [{"alternating_tension": 50.0, "cycles": 1}], {"failure_depth": 0.01}
    plain, stressed = (
        life(loads=loads, geometry=geometry, residual={"stress": s}) for s in (0.0, 30.0)
    )
    assert plain.missions_to_failure / stressed.missions_to_failure == pytest.approx(
        1.6**3, rel=1e-3
    )


@pytest.mark.parametrize("limit", [{}, {"failure_depth": 0.03}])
def test_a_crack_stops_at_the_end_of_its_table_and_the_result_says_so(limit):
    def cycles_per_metre(a):
        return (
            1e11 * (np.interp(a, TABLE["sizes"], TABLE["factors"]) * 100 * (np.pi * a) ** 0.5) ** -3
        )

    result = life(geometry=TABLE | limit, loads=ONE_CYCLE)
    expected = integrate.quad(cycles_per_metre, 0.001, 0.012, points=[0.002, 0.006])[0]
    assert result.missions_to_failure == pytest.approx(expected, rel=1e-3)
    assert "end of the table in geometry.sizes" in result.warnings[0]
    sampled = analyse(
        changed(
            geometry=TABLE | limit, case={"aleatory": 256}, flaws={"size": lognormal(3e-4, 0.5)}
        )
    )
    for end in ("end", "start"):
        assert any(f"{end} of the table" in warning for warning in sampled.warnings)


def test_a_crack_that_fails_within_its_table_gets_no_such_warning():
    result = life(geometry=TABLE | {"failure_depth": 0.012}, loads=ONE_CYCLE)
    assert not any("table" in warning for warning in result.warnings)


def test_a_narrow_peak_in_a_table_is_not_stepped_over():
    spike = {"sizes": [1e-4, 0.004, 0.00402, 0.00404, 0.02], "factors": [1, 1, 8, 1, 1]}
    result = life(geometry=TABLE | spike, loads=ONE_CYCLE)
    assert (result.failure_cause, result.growth[-1][1]) == (
        "toughness",
        pytest.approx(0.00401, rel=3e-3),
    )
