"""Small rules whose direction or edge a larger test would not notice. Oracle: arithmetic."""

import numpy as np
import pytest

from ndescope.risk.bounds import with_missed_flaws, with_reduced_inspection
from ndescope.risk.exceedance import FlawDraw, flaws_per_find
from ndescope.risk.flight_risk import grow_flaws
from ndescope.risk.fracture.inputs.flaws import miss_chance
from ndescope.risk.pod import Curve
from ndescope.risk.pod.curve_study.false_calls import Noise
from ndescope.risk.pod.readings import Readings
from ndescope.schemas.fracture.case import Pod
from support.fracture_cases import LOGIT_POD, analyse, case_of, changed, lognormal

NO_DOUBT = ((0, 0), (0, 0))


def test_missed_flaws_raise_the_bound_and_a_sample_lowers_it_by_what_it_finds():
    assert with_missed_flaws(0.009, pod=0.9) == pytest.approx(0.01)
    assert with_missed_flaws(0.95, pod=0.9) == 1
    assert with_reduced_inspection(0.01, share=0.5, pod=0.9) == pytest.approx(0.0055)


def test_a_find_stands_for_itself_only_if_it_is_detectable_and_the_curve_agrees():
    curve = Curve("logit", True, 0.0, 1.0, NO_DOUBT)  # POD = a / (1 + a)
    assert flaws_per_find(np.array([3.0, 19.0]), curve, 2.0) == pytest.approx([4 / 3, 1])
    assert flaws_per_find(np.array([19.0]), curve, 20.0) == pytest.approx([20 / 19])


def test_flaws_beyond_the_pod_ceiling_fly_as_if_they_were_not_inspected():
    finds_all = Curve("logit", True, 100.0, 1.0, NO_DOUBT, ceiling=0.8)
    draw = FlawDraw(np.array([0.001, 0.002]), np.array([5.0, 1.0]), finds_all)
    failing = grow_flaws(case_of(changed(case={"aleatory": 256})), [draw], 1.0, lambda _: None)
    assert failing.without_nde[0] > 1
    assert failing.with_nde[0] == pytest.approx(0.2 * failing.without_nde[0])


def test_noise_that_equals_the_threshold_is_a_false_call():
    blanks = Readings(np.zeros(4), np.array([1.0, 2.0, 3.0, 4.0]), np.arange(4))
    assert Noise(blanks, "normal").false_calls(4.0).calls == 1


def test_a_find_of_exactly_the_allowable_size_stays_in_the_part():
    certain = Pod(sizes=(0.0, 1.0), probabilities=(1.0, 1.0))
    assert miss_chance(certain, np.array([0.5, 0.51]), 0.5) == pytest.approx([1, 0])


def test_an_interval_is_judged_with_two_standard_errors_added():
    inspection = {"pod": LOGIT_POD, "on_find": "repair", "target_pof": 0.5}
    flaws = {"size": lognormal(2e-4, 0.8)}
    result = analyse(changed(case={"aleatory": 512}, flaws=flaws, inspection=inspection))
    pof, error = result.pof[0.5][-1], result.sampling_error[0.5][-1]
    assert error > 1e-4 * pof
    assert result.interval.pof[-1] == pytest.approx(pof + 2 * error)
