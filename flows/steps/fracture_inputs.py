"""Inputs for a case, from data: a fitted distribution, and equivalent initial flaw sizes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

from ...risk.fracture import DistributionFit, EifsResult
from ...risk.fracture.fit import FEWEST_VALUES, NO_LIMITS, Family, Limits, fit_values
from ...risk.fracture.growth import deepest
from ...risk.fracture.life import initial_flaws
from ...risk.fracture.parts import Parts
from ...schemas import InputError, Problem
from ...schemas.fracture.case import Case
from ...schemas.study.read_options import ReadOptions
from ...schemas.wording import quote
from .fracture import PathText, write_report
from .fracture_files import read_case, read_columns, refuse

_LARGEST = 1e12


def fit_distribution(
    values: Sequence[float],
    *,
    distribution: Family | None = None,
    out: PathText | None = None,
    lower: float | None = None,
    upper: float | None = None,
) -> DistributionFit:
    """Fit a distribution to test data, with the uncertainty of its parameters.

    The default is whichever of normal, lognormal and weibull fits best by AIC. With `lower` or
    `upper`, a normal that is truncated there is a candidate too. With `out`,
    report.html and result.json are written there. Raises `InputError` for unusable values.
    """
    result = _fit(
        list(values), distribution, limits_of(lower, upper), _Source(range(1, len(values) + 1))
    )
    write_report(result, out)
    return result


def equivalent_initial_flaws(
    case: PathText,
    *,
    sizes: Sequence[float],
    missions: Sequence[float],
    out: PathText | None = None,
) -> EifsResult:
    """The initial depth that grows to each of `sizes` in the matching number of `missions`.

    With `out`, report.html and result.json are written there. Raises `InputError` for bad input.
    """
    if len(sizes) != len(missions):
        what = f"There are {len(sizes)} sizes and {len(missions)} missions."
        raise InputError(Problem(what, "Give one of each for every crack."))
    source = _Source(range(1, len(sizes) + 1))
    result = _back_calculate(read_case(Path(case), to_sample=False), sizes, missions, source)
    write_report(result, out)
    return result


def fit_file(
    path: Path,
    column: str,
    distribution: Family | None,
    limits: Limits,
    reading: ReadOptions,
    out: Path,
) -> DistributionFit:
    """`fit_distribution` for a column of a table."""
    table, (cells,) = read_columns(path, reading, column)
    rows = [(line, cell) for line, cell in zip(table.lines, cells, strict=True) if cell is not None]
    source = _Source([line for line, _ in rows], table.name, (column,))
    result = _fit([cell for _, cell in rows], distribution, limits, source)
    blanks = [f"Blank cells left out: {len(cells) - len(rows):,}."] * (len(rows) < len(cells))
    result = replace(result, warnings=(*table.notes, *blanks, *result.warnings))
    write_report(result, out)
    return result


def eifs_file(
    case: Path, path: Path, columns: tuple[str, str], reading: ReadOptions, out: Path
) -> EifsResult:
    """`equivalent_initial_flaws` for a table; `columns` hold the sizes and the missions."""
    model = read_case(case, to_sample=False)
    table, numbers = read_columns(path, reading, *columns)
    sizes, missions = ([math.nan if cell is None else cell for cell in each] for each in numbers)
    result = _back_calculate(model, sizes, missions, _Source(table.lines, table.name, columns))
    result = replace(result, warnings=(*table.notes, *result.warnings))
    write_report(result, out)
    return result


def limits_of(lower: float | None, upper: float | None) -> Limits:
    """A limit that is not given is infinite."""
    return NO_LIMITS[0] if lower is None else lower, NO_LIMITS[1] if upper is None else upper


class _Source:
    """Where values came from, for messages. Without a file, `lines` count the values."""

    def __init__(
        self, lines: Sequence[int], file: str | None = None, columns: Sequence[str] = ()
    ) -> None:
        self.lines, self.file, self._columns = lines, file, columns

    def problem(self, row: int, column: int, value: float, what: str, remedy: str) -> Problem:
        shown = "An empty value" if math.isnan(value) else f"{value:g}"
        if self.file is None:
            return Problem(f"{shown} (number {self.lines[row]}) {what}", remedy)
        return Problem(f"{shown} {what}", remedy, self.file, self.lines[row], self._columns[column])


def _fit(
    values: list[float], family: Family | None, limits: Limits, source: _Source
) -> DistributionFit:
    if family not in (None, *get_args(Family)):
        raise InputError(Problem(f"{quote(family)} cannot be fitted.", f"Use {get_args(Family)}."))
    lowest = -_LARGEST if family in (None, "normal", "truncated_normal") else 0.0
    remedy = "Correct it, or leave it out." + " Only a normal takes zero or less." * (not lowest)
    refuse(
        source.problem(row, 0, value, "is outside the distribution's range.", remedy)
        for row, value in enumerate(values)
        if not lowest < value < _LARGEST
    )
    if not limits[0] < limits[1]:
        what = f"lower is {limits[0]:g}, and upper is {limits[1]:g}."
        raise InputError(Problem(what, "Give a lower limit below the upper one."))
    refuse(
        source.problem(row, 0, value, "is beyond the limit given.", "Widen lower or upper.")
        for row, value in enumerate(values)
        if not limits[0] <= value <= limits[1]
    )
    if len(values) < FEWEST_VALUES or min(values) == max(values):
        what = f"There are {len(values)} values, and {len(set(values))} different ones."
        raise InputError(
            Problem(what, f"Give {FEWEST_VALUES} or more, not all equal.", source.file)
        )
    return fit_values(values, family, limits)


def _back_calculate(
    case: Case, sizes: Sequence[float], missions: Sequence[float], source: _Source
) -> EifsResult:
    if len(sizes) == 0:
        raise InputError(Problem("There are no cracks.", "Give at least one.", source.file))
    refuse(_faults_in_cracks(float(deepest(Parts(case))), sizes, missions, source))
    return initial_flaws(case, source.lines, [*map(float, sizes)], [*map(float, missions)])


def _faults_in_cracks(
    wall: float, sizes: Sequence[float], missions: Sequence[float], source: _Source
) -> Iterator[Problem]:
    for row, (size, flown) in enumerate(zip(sizes, missions, strict=True)):
        if not 0 < size <= wall:
            remedy = (
                f"Give a depth above 0 and up to the failure depth, {wall:g}, in the case's units."
            )
            yield source.problem(row, 0, size, "cannot be a crack's size.", remedy)
        if not 0 <= flown < _LARGEST:
            remedy = "Give the missions flown before the crack was found."
            yield source.problem(row, 1, flown, "cannot be a number of missions.", remedy)
