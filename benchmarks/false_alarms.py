"""How often each verdict raises a false alarm or misses a rise, in simulated histories."""

from collections.abc import Iterator
from datetime import date
from types import SimpleNamespace
from typing import Any

import numpy as np
import polars as pl
from calibration_table import Row, cracks_on_parts, print_table

from ndescope.risk.arrays import Ints
from ndescope.risk.assessment.stability import process_control
from ndescope.risk.assessment.timeline import Timeline
from ndescope.risk.assumptions import cluster_tail, clustering_p_value, compare_groups, rise_p_value
from ndescope.risk.control_charts import ALARM_AT, e_values, positions, sigma_limits
from ndescope.risk.process_control import scan_for_change
from ndescope.schemas.study.study_file import Study

BINS, PER_BIN, RATE = 110, 306, 6 / 33_630
EVEN = np.full(BINS, PER_BIN)
SCAN, NIGHTLY = "Process verdict", "Nightly alarm"
STUDY = Study.model_validate({"study": {"title": "t"}, "sources": [{"path": "p"}], "fields": {}})


def _p_value(inspections: Ints, rejections: Ints) -> float:
    found = scan_for_change(inspections, rejections)
    return found[0] if found else 1.0


def steady(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """One part number with independent holes, beside the textbook p chart."""
    found = rng.binomial(EVEN, RATE, (studies, BINS))
    yield Row(SCAN, "steady, like the paper's", [_p_value(EVEN, x) <= 0.05 for x in found])
    outside = [(x / EVEN > sigma_limits(EVEN, x.sum() / EVEN.sum())[1]).any() for x in found]
    yield Row("A 3-sigma p chart", "the same", outside, promised=False)
    weights = rng.lognormal(0, 1.5, found.shape) * (rng.random(found.shape) > 1 / 3)
    uneven = np.round(weights / weights.sum(axis=1, keepdims=True) * EVEN.sum()).astype(np.int64)
    wrong = [_p_value(n, rng.binomial(n, RATE)) <= 0.05 for n in uneven]
    yield Row(SCAN, "steady, very uneven production", wrong)


def rises(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """Here the verdict is wrong when it misses the rise."""
    for name, length, factor in (
        ("tenfold over the last fifth", 22, 10),
        ("hundredfold in one bin", 1, 100),
    ):
        p_values = []
        for _ in range(studies):
            rates, first = np.full(BINS, RATE), BINS - length if length > 1 else rng.integers(BINS)
            rates[first : first + length] *= factor
            p_values.append(_p_value(EVEN, rng.binomial(EVEN, rates)))
        yield Row(SCAN, f"misses a rise: {name}", np.array(p_values) > 0.05, promised=False)
        condition = "the same, by the pooled test alone among several part numbers"
        yield Row(SCAN, condition, np.array(p_values) > 0.035, promised=False)


def production(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """The whole assessment of a steady shop: three part numbers, a ramp-up, cracks in clusters."""
    for rate, correlation in ((1e-3, 0.03), (0.02, 0.02), (0.008, 0.012)):
        verdicts = []
        for _ in range(studies):
            tally = _shop(rng, rate, correlation)
            verdicts.append(process_control(tally, Timeline(tally, 30), STUDY))
        condition = f"steady, 3 part numbers, rate {rate:.1%}, correlation {correlation}"
        singly = [(each.status_counted_singly or each.pooled_status) for each in verdicts]
        figure = "The scan, counting every crack"
        yield Row(figure, condition, np.array(singly) == "unstable", promised=False)
        yield Row(SCAN, "the same", [each.status == "unstable" for each in verdicts])
        yield Row(
            NIGHTLY, "the same, ever", [bool(e.sequential and e.sequential.alarm) for e in verdicts]
        )


def _shop(rng: np.random.Generator, rate: float, correlation: float) -> Any:
    """As much of a tally as the test of process control reads."""
    kind = rng.choice(3, 500, p=[0.5, 0.3, 0.2])
    holes = np.array([40, 70, 110])[kind]
    days = date(2021, 1, 1).toordinal() - date(1970, 1, 1).toordinal() + 1_095 * rng.power(1.5, 500)
    units = pl.DataFrame(
        {
            "part_number": np.array(["A", "B", "C"])[kind],
            "serial_number": np.arange(500).astype(str),
            "day": pl.Series(days.astype(np.int32)).cast(pl.Date),
            "inspections": holes,
        }
    )
    cracks = np.repeat(np.arange(500), cracks_on_parts(rng, holes, rate, correlation))
    return SimpleNamespace(
        units=units,
        rejections=units[cracks].with_columns(rejected_at="day", crack_like=True),
        daily=units.group_by("day").agg(pl.sum("inspections"), reported=0).sort("day"),
        groups={"part_number": units.group_by("part_number").agg(pl.sum("inspections"))},
        counts=SimpleNamespace(crack_like=len(cracks)),
    )


def nightly(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """Five years of nights, at 40 inspections a day."""
    days = np.full(1_825, 40)

    def alarms(rates: Any) -> list[bool]:
        found = rng.binomial(days, rates, (studies, len(days)))
        return [bool((e_values(positions(days, x)) >= ALARM_AT).any()) for x in found]

    for rate in (2e-4, 2e-3):
        yield Row(NIGHTLY, f"steady at {rate:.2%}, on any night of five years", alarms(rate))
    risen = alarms(np.where(np.arange(1_825) < 1_460, 2e-4, 2e-3))
    yield Row(NIGHTLY, "misses a rise: tenfold in the fifth year", ~np.array(risen), promised=False)


def comparisons(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """600 parts of 60 holes at one rate, split into three part numbers or two periods."""
    holes = np.full(600, 60)
    for correlation in (0, 0.03, 0.15):
        cracks = cracks_on_parts(rng, np.tile(holes, (studies, 1)), 4e-4, correlation)
        condition = "one rate, " + (
            f"correlation {correlation}" if correlation else "independent holes"
        )
        thirds, halves = (cracks.reshape(studies, k, -1).sum(axis=2) for k in (3, 2))
        sizes = [each[each > 0] for each in cracks]
        differ = [
            compare_groups([12_000] * 3, x, clusters).status == "dissimilar"
            for x, clusters in zip(thirds, sizes, strict=True)
        ]
        yield Row("Similitude", condition, differ)
        p_values = [
            cluster_tail(clusters, 0.5, after)
            if clusters.max(initial=0) > 1
            else rise_p_value(before, 18_000, after, 18_000)
            for (before, after), clusters in zip(halves, sizes, strict=True)
        ]
        yield Row("Baseline check, one reading", "the same", np.array(p_values) <= 0.05)
        if not correlation:
            found = [clustering_p_value(holes, each) <= 0.05 for each in cracks]
            yield Row("Test for clusters", "the same", found)


if __name__ == "__main__":
    print_table(
        __doc__,
        {
            "steady": (steady, 1_000),
            "rises": (rises, 300),
            "production": (production, 400),
            "nightly": (nightly, 1_000),
            "comparisons": (comparisons, 2_000),
        },
    )
