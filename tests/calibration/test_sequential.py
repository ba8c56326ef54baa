"""The test that is read every night, against its formula written out term by term."""

from datetime import date

import numpy as np
import pytest

from ndescope.risk.control_charts import ALARM_AT, e_values
from support.tallies import assessed, make_tally, rejection

STEADY = [5_000, 11_000, 16_000, 22_000, 28_000, 33_000]


def by_the_formula(t):
    k = len(t)
    return 10 / (k + 9) + sum(
        10 / ((j + 9) * (j + 10)) * r ** (k - j) * (t[-1] / (tj + r * (t[-1] - tj))) ** k / 4
        for j, tj in enumerate(t[:-1], 1)
        for r in (3, 10, 30, 100)
    )


def test_the_check_values():
    found = e_values([*STEADY, 33_400, 33_700, 34_100, 34_300])
    assert (found[5], found[9]) == pytest.approx((0.7212, 14.695), rel=1e-4)


def test_every_look_follows_the_formula():
    t = np.cumsum(np.random.default_rng(1).geometric(0.001, 60)).tolist()
    assert e_values(t) == pytest.approx([by_the_formula(t[:k]) for k in range(1, 61)])


def test_a_steady_process_seldom_alarms_at_any_look():
    histories = np.random.default_rng(2).exponential(size=(400, 25)).cumsum(axis=1)
    assert np.mean([e_values(t).max() >= ALARM_AT for t in histories]) <= 0.05


def test_a_long_history_neither_overflows_nor_hides_a_rise():
    gaps = np.concatenate([np.full(3_000, 100), np.full(3_000, 1)])
    found = e_values(np.cumsum(gaps))
    assert found[:3_000].max() <= 1
    assert ALARM_AT < found[3_020] <= found[-1] < np.inf


def test_the_alarm_stays_raised_after_the_rate_falls_back():
    days = [*range(50, 650, 100), *range(600, 616, 2), 800, 950, 1_090]
    found = assessed(make_tally(map(rejection, days))).process_control.sequential
    assert found.alarm
    assert date(2022, 8, 24) <= found.alarm_on <= date(2022, 9, 7)
    assert found.e_value < ALARM_AT <= found.peak


def test_one_rejection_gives_no_e_value():
    found = assessed(make_tally([rejection(5)])).process_control.sequential
    assert (found.e_value, found.alarm) == (None, False)
    assert "two" in found.reason
