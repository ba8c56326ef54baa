"""`ndescope fracture rates`: reads crack growth tests, and fits the Paris law to them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...ingest.files import SmallTable, read_small_table
from ...risk.arrays import Floats
from ...risk.fracture.doubts import UNITS
from ...risk.fracture.more_results import RateFit
from ...risk.fracture.rate_fit import (
    Rates,
    compact_tension_k,
    fit_rates,
    middle_tension_k,
    secant_rates,
)
from ...schemas import InputError, Problem
from ...schemas.fracture.rate_tests import RateTests
from ...schemas.study.assessment import metres_in
from ...schemas.study.read_options import ReadOptions
from ...schemas.wording import counted, quote
from .fracture import write_report
from .fracture_files import positive_numbers, refuse

# From kN to MN, which with m gives MPa. Kips and inches give ksi as they are.
_TO_CASE_LOAD = {"si": 1e-3, "us": 1.0}


def rates_file(path: Path, tests: RateTests, reading: ReadOptions, out: Path | None) -> RateFit:
    """Raises `InputError` for a table that cannot give the constants."""
    named = (tests.size, tests.cycles, tests.rate, tests.delta_k, tests.specimen)
    table = read_small_table(path, reading, required=[*filter(None, named)], optional=["specimen"])
    units = UNITS[tests.units]
    to_case = (metres_in(tests.length_unit or units.length) or 1.0) / units.metres
    rows, notes = _rows_by_specimen(table, tests.specimen or "specimen"), list(table.notes)
    if tests.rate and tests.delta_k:
        k_range, rate = (positive_numbers(table, column) for column in (tests.delta_k, tests.rate))
        specimens = [Rates(name, k_range[at], rate[at] * to_case) for name, at in rows.items()]
    else:
        specimens = list(_from_sizes(table, tests, rows, to_case))
        if unused := len(table.lines) - sum(len(each.rate) + 1 for each in specimens):
            notes.append(f"{counted(unused, 'reading')} showed no growth, and gave no rate.")
        if idle := [quote(each.specimen) for each in specimens if not len(each.rate)]:
            notes.append(
                f"These specimens show no growth, and are left out: {', '.join(idle[:10])}."
            )
        specimens = [each for each in specimens if len(each.rate)]
    spare = sum(len(each.rate) - 1 for each in specimens)
    if spare < 2 or not any(np.ptp(each.k_range) for each in specimens):
        remedy = "Give three or more growth rates of one specimen, at different ranges of K."
        raise InputError(Problem("holds too few points to fit a line.", remedy, table.name))
    result = fit_rates(specimens, tests.units)
    if not 0.1 <= result.m <= 20:
        what = f"gives an exponent of {result.m:.3g}, which no crack growth has."
        raise InputError(Problem(what, "Check that each flag names the right column.", table.name))
    result = replace(result, warnings=(*notes, *result.warnings))
    write_report(result, out)
    return result


def _rows_by_specimen(table: SmallTable, column: str) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    names = table.text(column) if table.has(column) else ["all"] * len(table.lines)
    refuse(
        Problem("The specimen is missing.", "Name it on every row.", table.name, line, column)
        for name, line in zip(names, table.lines, strict=True)
        if name is None
    )
    for row, name in enumerate(names):
        rows.setdefault(str(name), []).append(row)
    return rows


def _from_sizes(
    table: SmallTable, tests: RateTests, rows: dict[str, list[int]], to_case: float
) -> Iterator[Rates]:
    assert tests.size and tests.cycles and tests.width
    sizes, lines = positive_numbers(table, tests.size), table.lines
    cycles = positive_numbers(table, tests.cycles, or_zero=True)
    edge = tests.width / 2 if tests.stress_range else tests.width
    remedy = "Give the size and --width in one unit. A centre crack's size is its half-length."
    refuse(
        Problem(
            f"{size:g} reaches the specimen's edge, at {edge:g}.",
            remedy,
            table.name,
            line,
            tests.size,
        )
        for size, line in zip(sizes, lines, strict=True)
        if size >= edge
    )
    remedy = "List each specimen's readings in order, and name their column with --specimen."
    refuse(
        Problem(
            f"The cycles go from {cycles[before]:g} to {cycles[row]:g}.",
            remedy,
            table.name,
            lines[row],
            tests.cycles,
        )
        for at in rows.values()
        for before, row in pairwise(at)
        if cycles[row] <= cycles[before]
    )
    for name, at in rows.items():
        middles, rates = secant_rates(sizes[at] * to_case, cycles[at])
        yield Rates(name, _k_range(middles, tests, tests.width * to_case, to_case), rates)


def _k_range(sizes: Floats, tests: RateTests, width: float, to_case: float) -> Floats:
    if tests.stress_range:
        return middle_tension_k(sizes, tests.stress_range, width)
    assert tests.load_range and tests.thickness
    load = tests.load_range * _TO_CASE_LOAD[tests.units]
    return compact_tension_k(sizes, load, width, tests.thickness * to_case)
