"""Distributions for a case, from test values or from cracks that were found in service."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from ....risk.fracture import DistributionFit, EifsResult
from ....risk.fracture.analyses.life import initial_flaws
from ....risk.fracture.fitting.distribution import (
    FEWEST_VALUES,
    Family,
    fit_values,
)
from ....risk.fracture.growth import failure_depth_of
from ....risk.fracture.inputs.variables import PartBatch
from ....schemas.findings import Finding, InputError, Place
from ....schemas.fracture.case import Case
from ....schemas.study.read_options import ReadOptions
from .files import PathText, raise_if_any, read_case, read_table, write_report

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

    Parameters
    ----------
    values : sequence of float
        Three or more measurements, not all equal.
    distribution : {"normal", "lognormal", "weibull", "pareto", "truncated_normal"}, optional
        The default is whichever of the first three has the lowest AIC.
    out : path, optional
        A folder in which to write report.html and result.json.
    lower, upper : float, optional
        Limits on the values. With either, a normal that is truncated there is a candidate too.

    Returns
    -------
    DistributionFit
        Its `toml` is a quantity for a case file, whose outer loop draws the parameters.

    Raises
    ------
    InputError
        If the values are too few, or outside the family's range or the limits.

    Notes
    -----
    AIC = 2 k - 2 ln L, for k parameters and the greatest likelihood L. A normal's standard
    deviation has the median s sqrt((n - 1) / x), where x is the median of chi-squared with n - 1
    degrees of freedom. A lognormal is fitted likewise to the logarithms.

    Examples
    --------
    Here s = ln 2 and x = 2 ln 2, so the shape is sqrt(ln 2).

    >>> fit = fit_distribution([1, 2, 4], distribution="lognormal")
    >>> round(fit.parameters["median"], 3), round(fit.parameters["shape"], 3)
    (2.0, 0.833)
    """
    origin = _Origin(range(1, len(values) + 1))
    return write_report(_fit(list(values), distribution, lower, upper, origin), out)


def equivalent_initial_flaws(
    case: PathText,
    *,
    sizes: Sequence[float],
    missions: Sequence[float],
    out: PathText | None = None,
) -> EifsResult:
    """Back-calculate the equivalent initial flaw size (EIFS) of cracks found in service.

    Parameters
    ----------
    case : path
        The case file, in TOML. Its inputs take their medians.
    sizes, missions : sequence of float
        Each crack's depth in the case's units, and the missions flown before it was found.
    out : path, optional
        A folder in which to write report.html and result.json.

    Returns
    -------
    EifsResult
        Each crack's initial size, and a lognormal fit of them.

    Raises
    ------
    InputError
        If the case cannot be used, or a size or a number of missions is impossible.

    Notes
    -----
    Bisection finds the depth that grows to each size in its missions, at the most stressed place.

    Examples
    --------
    By the closed form in `fracture_life`, a0 = (0.005^-1/2 + 3 x 11.14)^-2.

    >>> _ = Path("case.toml").write_text('''
    ... case = { units = "si" }
    ... geometry = { kind = "through_plate" }
    ... material = { law = "paris", C = 1e-11, m = 3, toughness = 60 }
    ... flaws = { size = 0.001 }
    ... loads = [{ static_tension = 100, alternating_tension = 100, cycles = 50_000 }]''')
    >>> (flaw,) = equivalent_initial_flaws("case.toml", sizes=[0.005], missions=[3]).flaws
    >>> round(flaw.initial_size, 6)
    0.000442
    """
    if len(sizes) != len(missions):
        raise InputError.of("fitting.unpaired_cracks", sizes=len(sizes), missions=len(missions))
    model, origin = read_case(Path(case), to_sample=False), _Origin(range(1, len(sizes) + 1))
    return write_report(_back_calculate(model, sizes, missions, origin), out)


def fit_file(
    path: Path,
    column: str,
    distribution: Family | None,
    limits: tuple[float | None, float | None],
    reading: ReadOptions,
    out: Path,
) -> DistributionFit:
    """`fit_distribution` for a column of a table."""
    table = read_table(path, reading, column)
    cells = zip(table.lines, table.numbers(column), strict=True)
    rows = {line: cell for line, cell in cells if cell is not None}
    origin, blanks = _Origin([*rows], table.name, (column,)), len(table.lines) - len(rows)
    notes = [Finding.warning("fitting.blank_cells", count=blanks)] if blanks else []
    result = _fit([*rows.values()], distribution, *limits, origin)
    return write_report(result, out, [*table.notes, *notes])


def eifs_file(
    case: Path, path: Path, columns: tuple[str, str], reading: ReadOptions, out: Path
) -> EifsResult:
    """`equivalent_initial_flaws` for a table; `columns` hold the sizes and the missions."""
    model, table = read_case(case, to_sample=False), read_table(path, reading, *columns)
    sizes, missions = (np.array(table.numbers(column), float).tolist() for column in columns)
    result = _back_calculate(model, sizes, missions, _Origin(table.lines, table.name, columns))
    return write_report(result, out, table.notes)


class _Origin(NamedTuple):
    """Where values came from, for messages. Without a table, `lines` count the values."""

    lines: Sequence[int]
    table: str = ""
    columns: Sequence[str] = ()

    @property
    def place(self) -> Place:
        return Place.in_table(self.table) if self.table else Place()

    def error(self, code: str, row: int, value: float, column: int = 0, **values: Any) -> Finding:
        """An error in one value, which is NaN if its cell is empty."""
        line, number = self.lines[row], None if self.table else self.lines[row]
        place = Place.in_table(self.table, line, self.columns[column]) if self.table else Place()
        shown = None if np.isnan(value) else value
        return Finding.error(code, place, value=shown, number=number, **values)


def _fit(
    values: list[float],
    family: Family | None,
    lower: float | None,
    upper: float | None,
    origin: _Origin,
) -> DistributionFit:
    if family not in (None, *get_args(Family)):
        raise InputError.of("fitting.unknown_family", value=family, known=get_args(Family))
    positive = family not in (None, "normal", "truncated_normal")
    raise_if_any(
        origin.error("fitting.outside_family", row, value, positive=positive)
        for row, value in enumerate(values)
        if not (0 if positive else -_LARGEST) < value < _LARGEST
    )
    lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
    if not lower < upper:
        raise InputError.of("fitting.limits_reversed", lower=lower, upper=upper)
    raise_if_any(
        origin.error("fitting.beyond_limit", row, value)
        for row, value in enumerate(values)
        if not lower <= value <= upper
    )
    if len(values) < FEWEST_VALUES or min(values) == max(values):
        counts = {"count": len(values), "different": len(set(values)), "fewest": FEWEST_VALUES}
        raise InputError.of("fitting.too_few_values", origin.place, **counts)
    return fit_values(values, family, (lower, upper))


def _back_calculate(
    case: Case, sizes: Sequence[float], missions: Sequence[float], origin: _Origin
) -> EifsResult:
    if len(sizes) == 0:
        raise InputError.of("fitting.no_cracks", origin.place)
    wall, errors = float(failure_depth_of(PartBatch(case))), []
    for row, (size, flown) in enumerate(zip(sizes, missions, strict=True)):
        if not 0 < size <= wall:
            errors.append(origin.error("fitting.bad_crack_size", row, size, wall=wall))
        if not 0 <= flown < _LARGEST:
            errors.append(origin.error("fitting.bad_missions_flown", row, flown, column=1))
    raise_if_any(errors)
    return initial_flaws(case, origin.lines, [*map(float, sizes)], [*map(float, missions)])
