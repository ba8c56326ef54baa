"""Fits a crack growth case's inputs to data, for `fracture fit`, `eifs`, `rates` and `flaws`."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np

from ....risk.arrays import Floats
from ....risk.exceedance import MIN_DIFFERENT, MIN_FINDS, has_enough_finds
from ....risk.fracture import DistributionFit, EifsResult
from ....risk.fracture.analyses.life import initial_flaws
from ....risk.fracture.fitting.distribution import MIN_VALUES, Family, fit_values
from ....risk.fracture.fitting.flaw_survey import Finds, pod_of, survey_flaws
from ....risk.fracture.fitting.growth_rates import (
    Rates,
    compact_tension_k,
    fit_rates,
    middle_tension_k,
    secant_rates,
)
from ....risk.fracture.fitting.results import RateFit, SurveyResult
from ....risk.fracture.growth import failure_depth_of
from ....risk.fracture.inputs.variables import PartBatch
from ....schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place, within_table
from ....schemas.fracture.case import Case
from ....schemas.fracture.measurements import Method, RateTests, Survey
from ....schemas.fracture.quantities import UNITS
from ....schemas.study.assessment import metres_in
from ....schemas.study.read_options import ReadOptions
from ....schemas.toml_file import load_toml
from .files import (
    PathText,
    beside,
    positive_numbers,
    raise_if_any,
    read_case,
    read_table,
    write_report,
)

if TYPE_CHECKING:
    from ....ingest.files import SmallTable

_LARGEST = 1e12
# From kN to MN, which with m gives MPa. Kips and inches give ksi as they are.
_TO_CASE_LOAD = {"si": 1e-3, "us": 1.0}
_MIN_PAIRS, _MIN_POD = 3, 1e-6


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

    >>> from ndescope.flows import fit_distribution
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

    >>> from pathlib import Path
    >>> from ndescope.flows import equivalent_initial_flaws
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
    return write_report(result, out, [*table.findings(), *notes])


def eifs_file(
    case: Path, path: Path, columns: tuple[str, str], reading: ReadOptions, out: Path
) -> EifsResult:
    """`equivalent_initial_flaws` for a table; `columns` hold the sizes and the missions."""
    model, table = read_case(case, to_sample=False), read_table(path, reading, *columns)
    sizes, missions = (np.array(table.numbers(column), float).tolist() for column in columns)
    result = _back_calculate(model, sizes, missions, _Origin(table.lines, table.name, columns))
    return write_report(result, out, table.findings())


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
    if len(values) < MIN_VALUES or min(values) == max(values):
        counts = {"count": len(values), "different": len(set(values)), "fewest": MIN_VALUES}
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


def rates_file(path: Path, tests: RateTests, reading: ReadOptions, out: Path | None) -> RateFit:
    """Fit crack growth constants to a table of tests. Raises `InputError` if it cannot."""
    named = (tests.size, tests.cycles, tests.rate, tests.delta_k, tests.specimen)
    table = read_table(path, reading, *filter(None, named), optional=["specimen"])
    units = UNITS[tests.units]
    to_case = (metres_in(tests.length_unit or units.length) or 1.0) / units.metres
    rows, notes = _rows_by_specimen(table, tests.specimen or "specimen"), table.findings()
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


def _rows_by_specimen(table: "SmallTable", column: str) -> dict[str, list[int]]:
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
    table: "SmallTable", tests: RateTests, rows: dict[str, list[int]], to_case: float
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
    """Estimate flaw sizes from a survey. Raises `InputError` if it is bad or has too few finds."""
    survey, finds, notes = load_toml(path, Survey), [], []
    for index, method in enumerate(survey.methods):
        with within_table(("methods", index)):
            sizes, found = _read_sizes(path, method, survey.size_unit)
        notes += [note.within(("methods", index)) for note in found]
        names, pairs = [survey.methods[0].name, method.name], None
        if method.pairs:
            pairs, found = _read_pairs(beside(path, method.pairs), names)
            notes += found
        finds.append(Finds(method, sizes, pairs))
    sizes = np.concatenate([each.sizes for each in finds])
    if not has_enough_finds(sizes):
        counts = {"count": len(sizes), "fewest": MIN_FINDS, "different": MIN_DIFFERENT}
        raise InputError.of("fitting.too_few_finds", Place(str(path)), **counts)
    to_case = (metres_in(survey.size_unit) or 1.0) / UNITS[survey.units].metres
    return write_report(survey_flaws(survey, finds, to_case), out, notes)


def _read_sizes(survey: Path, method: Method, unit: str) -> tuple[Floats, list[Finding]]:
    """The finds that the method's POD can account for, and the warnings from reading them."""
    if method.path is None:
        return np.array([]), []
    table = read_table(beside(survey, method.path), method, method.size, may_be_empty=True)
    sizes, notes, name = positive_numbers(table, method.size), table.findings(), method.name
    if not table.lines:
        error = Finding.error("fitting.no_finds", Place.in_table(table.name), method=name)
        edits = (
            Edit("remove", (THIS_TABLE, "path")),
            Edit("set", (THIS_TABLE, "found_nothing"), True),
        )
        raise InputError(error.fixed_by(Edit("set", (THIS_TABLE, "path"))).fixed_by(*edits))
    usable = pod_of(method, sizes) >= _MIN_POD
    cell = partial(Place.in_table, table.name, column=method.size)
    raise_if_any(
        Finding.error("fitting.undetectable_find", cell(line), value=size, method=name, unit=unit)
        for size, line, is_usable in zip(sizes, table.lines, usable, strict=True)
        if method.pod and not is_usable
    )
    if count := (~usable).sum():
        notes.append(Finding.warning("fitting.small_finds_left_out", method=name, count=count))
    return sizes[usable], notes


def _read_pairs(path: Path, methods: list[str]) -> tuple[Floats, list[Finding]]:
    table = read_table(path, ReadOptions(), *methods)
    pairs = np.column_stack([positive_numbers(table, name) for name in methods])
    if len(pairs) < _MIN_PAIRS:
        place = Place.in_table(table.name)
        raise InputError.of("fitting.too_few_pairs", place, count=len(pairs), fewest=_MIN_PAIRS)
    return pairs, table.findings()
