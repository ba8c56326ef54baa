"""`fracture rates` and `fracture flaws`: reads crack growth tests, and each method's finds."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from ....ingest.files import SmallTable, read_small_table
from ....risk.arrays import Floats
from ....risk.exceedance import FEWEST_DIFFERENT, FEWEST_FINDS, has_enough_finds
from ....risk.fracture.fitting.flaw_survey import Finds, pod_of, survey_flaws
from ....risk.fracture.fitting.growth_rates import (
    Rates,
    compact_tension_k,
    fit_rates,
    middle_tension_k,
    secant_rates,
)
from ....risk.fracture.fitting.results import RateFit, SurveyResult
from ....schemas.findings import Finding, InputError, Place, within_table
from ....schemas.fracture.measurements import Method, RateTests, Survey
from ....schemas.fracture.quantities import UNITS
from ....schemas.study.assessment import metres_in
from ....schemas.study.read_options import ReadOptions
from ....schemas.toml_file import load_toml
from .files import beside, positive_numbers, raise_if_any, write_report

# From kN to MN, which with m gives MPa. Kips and inches give ksi as they are.
_TO_CASE_LOAD = {"si": 1e-3, "us": 1.0}
_FEWEST_PAIRS, _LEAST_POD = 3, 1e-6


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
            notes.append(Finding.warning("fitting.readings_without_growth", count=unused))
        if idle := [each.specimen for each in specimens if not len(each.rate)]:
            notes.append(Finding.warning("fitting.specimens_without_growth", specimens=idle))
        specimens = [each for each in specimens if len(each.rate)]
    spare = sum(len(each.rate) - 1 for each in specimens)
    if spare < 2 or not any(np.ptp(each.k_range) for each in specimens):
        raise InputError.of("fitting.too_few_rates", Place.in_table(table.name))
    result = fit_rates(specimens, tests.units)
    if not 0.1 <= result.m <= 20:
        place = Place.in_table(table.name)
        raise InputError.of("fitting.impossible_exponent", place, value=result.m)
    return write_report(result, out, notes)


def _rows_by_specimen(table: SmallTable, column: str) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    names = table.text(column) if table.has(column) else ["all"] * len(table.lines)
    raise_if_any(
        Finding.error("fitting.no_specimen", Place.in_table(table.name, line, column))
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
    cell = partial(Place.in_table, table.name)
    raise_if_any(
        Finding.error("fitting.beyond_specimen", cell(line, tests.size), value=size, edge=edge)
        for size, line in zip(sizes, lines, strict=True)
        if size >= edge
    )
    raise_if_any(
        Finding.error(
            "fitting.cycles_fall",
            cell(lines[row], tests.cycles),
            before=cycles[before],
            value=cycles[row],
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


def survey_file(path: Path, out: Path | None) -> SurveyResult:
    """Raises `InputError` for a bad survey, or for too few finds."""
    survey, finds, notes = load_toml(path, Survey), [], []
    for index, method in enumerate(survey.methods):
        with within_table(("methods", index)):
            sizes, found = _read_sizes(beside(path, method.path), method, survey.size_unit)
        notes += [note.within(("methods", index)) for note in found]
        names = [survey.methods[0].name, method.name]
        pairs = _read_pairs(beside(path, method.pairs), names) if method.pairs else None
        finds.append(Finds(method, sizes, pairs))
    sizes = np.concatenate([each.sizes for each in finds])
    if not has_enough_finds(sizes):
        counts = {"count": len(sizes), "fewest": FEWEST_FINDS, "different": FEWEST_DIFFERENT}
        raise InputError.of("fitting.too_few_finds", Place(str(path)), **counts)
    to_case = (metres_in(survey.size_unit) or 1.0) / UNITS[survey.units].metres
    return write_report(survey_flaws(survey, finds, to_case), out, notes)


def _read_sizes(path: Path, method: Method, unit: str) -> tuple[Floats, list[Finding]]:
    """The finds that the method's POD can account for, and the warnings from reading them."""
    table = read_small_table(path, method, required=[method.size])
    sizes, notes, name = positive_numbers(table, method.size), list(table.notes), method.name
    usable = pod_of(method, sizes) >= _LEAST_POD
    cell = partial(Place.in_table, table.name, column=method.size)
    raise_if_any(
        Finding.error("fitting.undetectable_find", cell(line), value=size, method=name, unit=unit)
        for size, line, is_usable in zip(sizes, table.lines, usable, strict=True)
        if method.pod and not is_usable
    )
    if count := (~usable).sum():
        notes.append(Finding.warning("fitting.small_finds_left_out", method=name, count=count))
    return sizes[usable], notes


def _read_pairs(path: Path, methods: list[str]) -> Floats:
    table = read_small_table(path, required=methods)
    pairs = np.column_stack([positive_numbers(table, name) for name in methods])
    if len(pairs) < _FEWEST_PAIRS:
        place = Place.in_table(table.name)
        raise InputError.of("fitting.too_few_pairs", place, count=len(pairs), fewest=_FEWEST_PAIRS)
    return pairs
