"""NASA/TM-20220013822, from its raw data.

Its authors fitted unrounded sizes and printed them to 0.001, so coefficients agree to about 0.5%.
"""

import numpy as np
import pytest
from pytest import approx

from ndescope.risk.pod import SignalOptions, hit_miss, signal_response
from ndescope.risk.pod.curve_study.study_size import tolerance_factor

APPENDIX_A = [
    *(1.347, 1.337, 1.330, 1.324, 1.320, 1.316, 1.313),
    *(1.311, 1.309, 1.307, 1.305, 1.304, 1.302, 1.301),
]
TABLE_B2 = [
    (-4.06, 38.06, 0.164, 0.214),
    (-2.88, 30.12, 0.169, 0.231),
    (-4.63, 34.51, 0.198, 0.256),
    (-5.14, 49.20, 0.149, 0.188),
    (-7.34, 59.38, 0.161, 0.197),
    (-3.73, 29.67, 0.200, 0.265),
    (-4.99, 46.20, 0.156, 0.197),
    (-6.37, 58.40, 0.147, 0.180),
    (-8.74, 76.64, 0.143, 0.170),
    (-6.23, 47.85, 0.176, 0.222),
]
TABLE_B5 = [251.4, 243.5, 281.2, 305.8, 242.3, 293.0, 265.3, 215.7, 279.4, 296.6]
TABLE_B6 = [
    (257.9, 4724.2, 87.7),
    (212.2, 5595.5, 121.7),
    (274.1, 4597.1, 189.2),
    (338.3, 4494.7, 129.6),
    (238.1, 5316.6, 132.3),
    (282.0, 4570.2, 96.7),
    (280.2, 5441.9, 110.2),
    (263.6, 4979.9, 134.9),
    (259.2, 5118.6, 107.5),
    (257.7, 4835.6, 93.9),
]


@pytest.fixture(scope="module")
def calls(guidebook):
    return hit_miss(*guidebook("calls.csv"))


@pytest.fixture(scope="module")
def signals(guidebook):
    (sizes, flawed), (blanks, noise) = guidebook("signals.csv"), guidebook("noise.csv")
    readings = {name: np.append(flawed[name], noise[name]) for name in flawed}
    options = SignalOptions(threshold=600, left=200)
    return signal_response(np.append(sizes, blanks), readings, options=options)


def test_appendix_a():
    assert [tolerance_factor(n, 0.9, 0.5) for n in range(7, 21)] == approx(APPENDIX_A, abs=5e-4)


def test_table_b2(calls):
    for each, (intercept, slope, a90, a90_95) in zip(calls.inspectors, TABLE_B2, strict=True):
        assert (each.curve.intercept, each.curve.slope) == approx((intercept, slope), rel=0.005)
        assert (each.a90, each.a90_95) == approx((a90, a90_95), abs=0.001)
    found = (calls.spread.mean, calls.spread.standard_deviation, calls.standard_flaw_size)
    assert found == approx((0.212, 0.032, 0.254), abs=5e-4)
    assert calls.detectable_size == calls.standard_flaw_size


def test_table_b5(signals):
    assert [each.false_calls.signal_1_50 for each in signals.inspectors] == approx(
        TABLE_B5, abs=0.15
    )


def test_table_b6(signals):
    for each, printed in zip(signals.inspectors, TABLE_B6, strict=True):
        fit = each.regression
        assert (fit.intercept, fit.slope, fit.sigma) == approx(printed, rel=0.005)
        assert fit.tolerance_factor == approx(1.710, abs=5e-4)
    found = (signals.spread.mean, signals.spread.standard_deviation, signals.standard_flaw_size)
    assert found == approx((0.109, 0.013, 0.126), abs=5e-4)
    assert max(each.a90_95 for each in signals.inspectors) == approx(0.141, abs=5e-4)


def test_its_own_examples_meet_its_design_checks(calls, signals):
    assert {check.status for check in (*calls.design_checks, *signals.design_checks)} == {"met"}
    # The text says "approximately 50%" and "about 30%".
    values = {check.name: check.value for check in calls.design_checks}
    assert (values["overlap"], values["evenness"]) == approx((0.5, 0.3), abs=0.05)


def test_no_false_call_in_60_passes_and_shows_the_exact_figure(calls):
    false_calls = calls.inspectors[0].false_calls
    assert false_calls.probability == approx(1 - 0.5 ** (1 / 60))
    assert false_calls.meets_guidance
    assert "69" in false_calls.note
