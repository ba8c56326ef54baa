"""Geometry factors and growth rates against other programs' values."""

import math

import numba
import numpy as np
import pytest

from ndescope.risk.fracture.geometries import cylinders, holes, plates
from ndescope.risk.fracture.growth import closure_constants, material_inputs
from ndescope.risk.fracture.inputs.variables import PartBatch
from ndescope.risk.fracture.kernel import compiled, slopes
from support import plain_crack_growth as plain
from support.fracture_cases import NASGRO_3, case_of, changed, reference_rows

# DOT/FAA/AR-05/15, in inches and ksi.
ALLOYS = {
    "2024-t3-sheet-lt": {
        "C": 8e-9,
        "m": 3.2,
        "p": 0.25,
        "dK1": 1.22,
        "Cth_plus": 1.21,
        "toughness": 60.0,
    },
    "7075-t651-plate-lt": {
        "C": 3e-8,
        "m": 2.8,
        "p": 0.5,
        "dK1": 0.7,
        "Cth_plus": 1.3,
        "toughness": 50.0,
    },
}


def root_q(x):
    return math.sqrt(1 + 1.464 * min(x, 1 / x) ** 1.65)


def nasgro_rate(material, ratio, k_range, depth):
    m = material_inputs(PartBatch(case_of(changed(material=material))), plates.SURFACE_PLATE)
    small = math.sqrt(depth / (depth + m["small_crack"]))
    return slopes.nasgro(
        k_range / (1 - ratio) - k_range / 2,
        k_range / 2,
        (m["a0"], m["a1"], m["log_open"]),
        (m["threshold"] * small, m["cth_plus"], m["cth_minus"]),
        (m["log_coefficient"], m["exponent"], m["p"], m["q"], m["critical_k"]),
    )


def version_4(alloy):
    return {"law": "nasgro", "q": 1.0, "threshold_form": 4, **ALLOYS[alloy]}


def test_polynomials_match_the_c_library_to_5e_6():
    for x in np.geomspace(1e-20, 1e20, 300):
        assert compiled.log(x) == pytest.approx(math.log(x), abs=5e-6)
        assert compiled.exp(math.log(x)) == pytest.approx(x, rel=5e-6, abs=0)
    for x in np.linspace(0, 1.57, 100):
        assert compiled.cos(x) == pytest.approx(math.cos(x), abs=5e-6)


def test_literals_do_not_widen_a_formula_to_double_precision():
    """One double would halve the kernel's speed, and change every seeded result."""
    x = np.float32(0.7)
    assert slopes.opening(-x, x, x) == pytest.approx(0.7 - 0.49)
    single = slopes.opening.signatures.index((numba.float32,) * 3)
    assert slopes.opening.nopython_signatures[single].return_type == numba.float32


def test_surface_crack_matches_ffseval_to_1e_5(shared):
    for row in reference_rows(shared, "nr_surface_plate_equation.csv"):
        factors = plates.surface_factors(row["a_over_c"], row["a_over_t"], row["c_over_b"])
        ours = np.array(factors[:2] if row["phi_deg"] == 90 else factors[2:])
        expected = [row["F_tension"], row["HF_bending"]]
        assert ours * root_q(row["a_over_c"]) == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_corner_crack_matches_ffseval_to_1e_5(shared):
    for row in reference_rows(shared, "nr_corner_hole_equation.csv"):
        a, x = row["a_over_t"], row["a_over_c"]
        sizes = (a, a / x, 1.0, row["r_over_t"], row["b_over_t"], row["n_cracks"])
        ours = holes.corner_factors(*sizes)[0][0 if row["phi_deg"] == 90 else 2]
        assert ours * root_q(x) == pytest.approx(row["F_tension"], rel=1e-5)


@pytest.mark.parametrize("cracks", [1, 2])
def test_corner_crack_in_bending_matches_the_plain_equations_to_1e_5(cracks):
    for a, c in [(0.2, 0.9), (0.5, 0.5), (0.8, 0.45)]:
        expected = [plain.hole_factors(a, c, 1.0, 0.7, 6.0, cracks, phi) for phi in (np.pi / 2, 0)]
        ours = holes.corner_factors(a, c, 1.0, 0.7, 6.0, float(cracks))[0]
        assert ours == pytest.approx(np.ravel(expected), rel=1e-5)


@pytest.mark.parametrize(
    ("point", "worst", "rms"), [("deep", 0.03, 0.012), ("surface", 0.08, 0.024)]
)
def test_tube_fit_is_as_near_to_chapuliot_as_the_manual_says(shared, point, worst, rms):
    errors = []
    for row in reference_rows(shared, "cyl_ext_circ_chapuliot.csv"):
        x, v, k = row["a_over_c"], row["a_over_t"], 1 / (1 + row["Ri_over_t"])
        if row["point"] == point and not row["suspect"] and x >= 0.125 and v * k / x <= 1.601:
            ours = cylinders.tube_factors(x, v, k)
            expected = np.array([row["i0"], row["F_global_bending"]])
            # Bending's factor falls to zero, so its error is taken relative to tension's.
            errors.append(((ours[:2] if point == "deep" else ours[2:]) - expected) / row["i0"])
    assert len(errors) > 180
    assert np.abs(errors).max() < worst
    assert np.sqrt(np.mean(np.square(errors))) < rms


def test_opening_function_matches_easigrow_to_1e_6(shared):
    for row in reference_rows(shared, "newman_f.csv"):
        constants = closure_constants(row["alpha"], row["smax_over_flow"])
        assert slopes.opening(row["R"], *constants) == pytest.approx(row["f"], abs=1e-6)


def test_nasgro_rate_matches_easigrow_to_1e_4(shared):
    for row in reference_rows(shared, "nasgro3_rate_easigrow.csv"):
        ours = nasgro_rate(NASGRO_3, row["R"], row["dK_MPa_sqrt_m"], row["a_m"])
        assert ours == pytest.approx(row["dadN_m"], rel=1e-4, abs=0)


@pytest.mark.parametrize(("ratio", "threshold"), [(-1, 4.91), (0, 2.91), (0.5, 1.82), (0.7, 1.52)])
def test_version_4_threshold_of_2024_t3_to_the_digits_published(ratio, threshold):
    material = version_4("2024-t3-sheet-lt")
    assert nasgro_rate(material, ratio, threshold - 0.006, 1e3) == 0
    assert nasgro_rate(material, ratio, threshold + 0.006, 1e3) > 0


@pytest.mark.parametrize("alloy", ALLOYS)
def test_version_4_runs_through_the_middle_of_the_faa_test_points(shared, alloy):
    """Measured rates scatter by a factor of two or more; the median must be within 1.5."""
    points = [
        r for r in reference_rows(shared, "faa_fcgd_test_points.csv") if r["material"] == alloy
    ]
    ratios = [
        nasgro_rate(version_4(alloy), r["R"], r["dK_ksi_sqrt_in"], 1e3) / r["dadN_in"]
        for r in points[::4]
    ]
    assert 1 / 1.5 < np.median(ratios) < 1.5


def test_paris_ignores_the_part_of_a_cycle_below_zero():
    log_c = math.log(1e-11)
    assert slopes.paris(0.0, 10.0, log_c, 3.0, 0.0) == pytest.approx(1e-8, rel=1e-5, abs=0)
    assert slopes.paris(30.0, 10.0, log_c, 3.0, 0.0) == pytest.approx(8e-8, rel=1e-5, abs=0)
    assert slopes.paris(-11.0, 10.0, log_c, 3.0, 0.0) == 0
    assert slopes.paris(30.0, 10.0, log_c, 3.0, 21.0) == 0
