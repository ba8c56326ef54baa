"""The size that stands beside the published one, and what the chain to flight risk takes."""

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from ndescope.risk.pod import Curve, HitMissOptions, SignalOptions, hit_miss, signal_response
from ndescope.risk.pod.curve_study.study_size import miss_floor
from ndescope.risk.pod.for_flight_risk import detection, pod_of_critical_flaws


@pytest.fixture(scope="module")
def lone(guidebook):
    sizes, calls = guidebook("calls.csv")
    options = [HitMissOptions(log_size=log) for log in (False, True)]
    return sizes, calls["i1"], *(hit_miss(sizes, calls["i1"], options=each) for each in options)


def deviance(sizes, calls, result):
    pod = result.inspectors[0].curve.pod(sizes[sizes > 0])
    return -2 * stats.bernoulli.logpmf(calls[sizes > 0], pod).sum()


@pytest.mark.parametrize(
    ("misses", "flaws", "floor"), [(0, 20, 0.03406), (1, 30, 0.05532), (0, 3, 0.1), (0, 0, 0.1)]
)
def test_the_floor_on_the_chance_of_a_miss(misses, flaws, floor):
    assert miss_floor(misses, flaws) == approx(floor, abs=5e-6)


def test_the_larger_size_of_the_two_axes_stands_beside_the_guidebooks(lone):
    sizes, calls, linear, log = lone
    assert linear.detectable_size == approx(0.214, abs=5e-4)
    assert linear.cautious_size == log.cautious_size == log.detectable_size > 0.215
    assert (linear.cautious_method, log.cautious_method) == ("a curve in log size", None)
    worse_by = deviance(sizes, calls, log) - deviance(sizes, calls, linear)
    assert linear.alternatives[0].other_axis_deviance == approx(worse_by)
    large = int((sizes >= log.detectable_size).sum())
    assert linear.inspectors[0].miss_floor == approx(1 - 0.5 ** (1 / large))


def test_an_axis_that_the_data_rule_out_is_not_used():
    sizes = np.linspace(0.01, 5, 1_500)
    calls = np.random.default_rng(0).random(1_500) < special.expit(sizes * 1.2 - 1.5)
    result = hit_miss(sizes, calls)
    (other,) = result.alternatives
    assert other.other_axis_deviance > 4
    assert other.detectable_size > result.detectable_size == result.cautious_size


def test_the_tolerance_bound_stands_beside_the_guidebooks_signal_bound(guidebook):
    sizes, signals = guidebook("signals.csv")
    published, sound = (
        signal_response(sizes, signals, options=SignalOptions(threshold=600, left=200, bound=name))
        for name in ("nasa", "tolerance")
    )
    assert published.standard_flaw_size == approx(0.126, abs=5e-4)
    assert published.cautious_size == sound.standard_flaw_size > published.standard_flaw_size


@pytest.mark.parametrize(("coverage", "warned"), [(0.8, False), (0.79, True)])
def test_a_coverage_under_the_guidebooks_minimum_is_warned_of(guidebook, coverage, warned):
    sizes, calls = guidebook("calls.csv")
    two = {name: calls[name] for name in ("i1", "i2")}
    result = hit_miss(sizes, two, options=HitMissOptions(coverage=coverage))
    assert any("minimum coverage is 80%" in each for each in result.warnings) == warned


def test_the_chain_takes_the_larger_size_unless_the_axis_is_named(lone):
    _, _, linear, log = lone
    free, named = (detection(linear, axis_is_named=named) for named in (False, True))
    assert (free.detectable_size, free.curves[0].log_size) == (log.detectable_size, True)
    assert (named.detectable_size, named.curves[0].log_size) == (linear.detectable_size, False)
    assert free.curves[0].ceiling_lower == 1 - linear.inspectors[0].miss_floor < 0.98


def test_critical_flaws_below_the_detectable_size_are_missed_more_often():
    curve = Curve("logit", False, -4.0, 4.0, ((0.25, 0.0), (0.0, 0.0)))
    assert pod_of_critical_flaws([curve], critical=2.0, detectable=1.8) == 0.9
    found = pod_of_critical_flaws([curve], critical=1.0, detectable=1.8)
    assert found == approx(special.expit(-1.6449 * 0.5), rel=1e-4)
