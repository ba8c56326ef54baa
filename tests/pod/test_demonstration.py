"""The ASNT recommended practice (1982): its tables, and scipy's exact binomial test."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from ndescope.risk.pod import DemonstrationOptions, demonstrate
from ndescope.risk.pod.demonstration import maximum_probability, trials_needed
from ndescope.schemas import InputError

# Table II: the percentages for each number of trials, from one miss too many onwards.
TABLE_II = {
    0.95: {
        29: [96.8, 68.0, 25.8, 4.9, 0.5],
        46: [90.0, 60.8, 27.0, 8.2],
        61: [82.1, 52.1, 24.4],
        75: [77.5, 46.5],
        89: [73.2],
    },
    0.5: {
        7: [93.2, 33.7, 1.6, 3.7e-3],
        17: [80.9, 35.8, 7.0, 0.5, 1.1e-2],
        27: [73.0, 34.4, 9.3, 1.4, 0.1, 3.6e-3],
        37: [67.9, 32.3, 10.3, 2.1, 0.3, 1.9e-2],
        47: [63.2, 30.9, 11.0, 2.6, 0.4],
        57: [61.8, 29.6, 11.0, 3.0],
        67: [59.9, 28.4, 10.6],
        77: [58.6, 27.8],
        87: [56.8],
    },
}
PRINTED_TRIALS = {0.95: [29, 46, 61, 75, 89, 103], 0.5: list(range(7, 98, 10))}


def run(*counts, controls=0, **options):
    """`counts` are (hits, trials) at the sizes 1, 2, 3..."""
    sizes = [size for size, (_, trials) in enumerate(counts, 1) for _ in range(trials)]
    calls = [trial < hits for hits, trials in counts for trial in range(trials)]
    options = DemonstrationOptions(**options)
    return demonstrate(sizes + [0] * controls, calls + [0] * controls, options=options)


@pytest.mark.parametrize("confidence", TABLE_II)
def test_table_ii(confidence):
    ladder = PRINTED_TRIALS[confidence]
    for trials, printed in TABLE_II[confidence].items():
        for misses, percent in enumerate(printed, start=ladder.index(trials) + 1):
            hits, further = trials - misses, ladder[misses] - trials
            assert 100 * maximum_probability(hits, trials, further) == approx(percent, abs=2)
            (found,) = run((hits, trials), confidence=confidence).intervals
            # Where the practice prints 75 trials, 76 are needed.
            assert found.further_trials == further + (ladder[misses] == 75)
            if ladder[misses] != 75:
                assert 100 * found.maximum_probability == approx(percent, abs=2)


def test_counts_that_pass():
    assert [trials_needed(m, 0.9, 0.95) for m in range(6)] == [29, 46, 61, 76, 89, 103]
    assert [trials_needed(m, 0.9, 0.5) for m in range(10)] == PRINTED_TRIALS[0.5]
    assert trials_needed(0, 0.5, 0.5) == 1


@given(st.integers(0, 40), st.floats(0.51, 0.999), st.floats(0.51, 0.999))
def test_trials_needed_is_the_fewest(misses, reliability, confidence):
    trials = trials_needed(misses, reliability, confidence)
    chances = stats.binom.cdf(misses, [trials, trials - 1], 1 - reliability)
    assert chances[0] <= 1 - confidence + 1e-9
    assert chances[1] > 1 - confidence


def test_72_of_75_does_not_pass():
    result = run((72, 75))
    exact = stats.binomtest(72, 75, alternative="greater").proportion_ci().low
    assert result.intervals[0].pod_lower == approx(exact) == approx(0.89985, abs=1e-5)
    assert not result.certified
    assert "73 in 76" in " ".join(result.warnings)


def test_every_larger_interval_must_pass():
    result = run((29, 29), (28, 29), (45, 46), (29, 29), edges=(0, 1, 2, 3, 4), controls=133)
    assert [each.passes for each in result.intervals] == [True, False, True, True]
    assert [each.certified for each in result.intervals] == [False, False, True, True]
    assert (result.detectable_size, result.warnings) == (3, ())


def test_an_empty_interval_does_not_pass():
    result = run((29, 29), edges=(0, 1, 2))
    assert result.detectable_size is None
    assert "29 more" in result.reason


def test_a_large_flaw_cannot_be_left_out():
    with pytest.raises(InputError, match="above the last edge"):
        run((29, 29), (0, 1), edges=(0, 1))


def test_requalification():
    passed = run((0, 5), (29, 29), (0, 1), requalify=(1.5, 2.5))
    assert (passed.detectable_size, passed.flaws) == (2.5, 29)
    assert "larger flaw (3) was missed" in " ".join(passed.warnings)
    assert "new, complete demonstration" in run((28, 29), requalify=(0.5, 1)).reason


def test_controls_false_calls_and_repeats():
    calls = np.array([1] * 15 + [1, 0, 0])
    result = demonstrate([1] * 15 + [0] * 3, {"ann": calls, "bo": calls})
    assert (result.controls, result.false_calls, result.enough_controls) == (3, 2, False)
    assert "30 trials of only 15 flaws" in " ".join(result.warnings)


def test_extending_a_failed_demonstration_raises_the_false_pass_rate():
    first, second, *_ = run((29, 29)).ladder
    assert first.false_pass == approx(0.9**29)
    assert second.false_pass == approx(0.9**29 + 29 * 0.1 * 0.9**45)


def stopped(*misses, level=0.5):
    """29 flaws in each of as many intervals, the smallest first."""
    sizes = np.repeat(np.arange(len(misses)) + 0.5, 29)
    calls = np.concatenate([np.arange(29) >= count for count in misses])
    options = DemonstrationOptions(edges=range(len(misses) + 1), stop_below=level)
    return demonstrate(sizes, calls, options=options)


@pytest.mark.parametrize(
    ("misses", "decision"), [(0, None), (1, "continue"), (2, "continue"), (3, "terminate")]
)
def test_the_stopping_rule_of_section_4_2_4_2(misses, decision):
    assert stopped(misses).decision == decision
    assert stopped(misses, level=None).decision is None


def test_an_interval_is_given_up_with_any_larger_one():
    result = stopped(1, 3, 1)
    assert [each.decision for each in result.intervals] == ["terminate", "terminate", "continue"]
    assert "the rule is to continue" in result.reason


def test_gaps_in_the_record_of_equipment_and_personnel_are_named():
    record = {
        "procedure": "ET-1",
        "equipment": [{"name": "Probe", "model": 7, "parameters": {"kHz": 500}}],
        "personnel": [{"code": "p1", "level": 2}, {"code": "P2"}],
    }
    calls = {"P1": [1], "P2": [1]}
    gaps = demonstrate([1], calls, options=DemonstrationOptions(record=record)).record_gaps
    assert len(gaps) == 2
    assert "no manufacturer or designation or owner_id" in gaps[0]
    assert 'recorded for "P2"' in gaps[1]
    assert len(demonstrate([1], calls).record_gaps) == 3
