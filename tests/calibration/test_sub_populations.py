"""Stability in each part number, within the 5% of the whole verdict."""

from dataclasses import replace
from datetime import date, timedelta

import polars as pl
import pytest

from ndescope.risk.process_control import assess
from support.tallies import assessed, codes, make_tally, rejection


def test_a_change_on_one_part_is_not_hidden_by_the_others():
    steady = [rejection(day, "A") for day in range(3, 1_100, 9)]
    burst = [rejection(600 + 12 * k, "B") for k in range(7)]
    result = assessed(make_tally(steady + burst))
    control = result.process_control
    assert (control.pooled_status, control.status) == ("stable", "unstable")
    assert [(p.part_number, p.status) for p in control.by_part] == [
        ("A", "stable"),
        ("B", "unstable"),
    ]
    assert control.p_value <= 0.05
    assert control.window.first_day == date(2022, 8, 24)
    assert "on part number B changed" in result.concerns[0].text
    assert {item.item: item.status for item in result.checklist}["process_control"] == "open"


@pytest.mark.parametrize(("parts", "share"), [({"B": 33_000}, 1), ({"A": 3_000, "B": 30_000}, 0.7)])
def test_the_pooled_test_leaves_a_share_of_the_false_alarms_to_the_parts(parts, share):
    result = assessed(make_tally([rejection(500, "A"), rejection(540, "B")], parts))
    bins = result.history.bins
    alone = assess([b.inspections for b in bins], [b.crack_like for b in bins]).p_value
    assert result.process_control.p_value == pytest.approx(alone / share)


def test_a_rejection_dated_when_its_part_was_not_inspected_is_no_burst():
    tally = make_tally([rejection(day, "B") for day in (100, 300, 500, 900)])
    idle = pl.col("day").is_between(date(2021, 10, 1), date(2021, 10, 1) + timedelta(60))
    units = tally.units.filter(~idle | (pl.col("part_number") != "B"))
    assert "unstable" not in codes(assessed(replace(tally, units=units)))
