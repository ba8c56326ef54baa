"""Reads a probability of detection (POD) study's table, wide or long, into lists for fitting."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, takewhile
from pathlib import Path

import numpy as np
import polars as pl

from ..risk.arrays import Floats
from ..schemas.fields import fold
from ..schemas.findings import Finding, InputError, Place, within_table
from ..schemas.pod.options import with_fixes
from ..schemas.pod.study import DesignStudy, InspectionStudy, SignalStudy
from .files import SmallTable, read_measurements
from .store import file_digest

_MAX_ERRORS = 5
# Pass, fail, accept and reject are left out: "pass" is a hit in some tables and a miss in others.
_CALL_WORDS = {
    **dict.fromkeys(("hit", "h", "yes", "y", "true", "found", "detected"), 1.0),
    **dict.fromkeys(("miss", "m", "no", "n", "false", "missed", "not found", "not detected"), 0.0),
}
_CALL_NUMBER = re.compile(r"\+?0*([01])(?:[.,]0*)?(?:e[+-]?0+)?")
_NO_SIZE = re.compile(r"\D*")
# NA, a dash and an empty cell are left out: they are as likely to mean "not measured".
_UNFLAWED = re.compile(r"[0.,]*0[0.,]*|blank|control|clean|unflawed|no (?:flaw|crack|defect)s?")
_HEADING_OF_FLAW_NAMES = re.compile(
    r"(?:specimen|flaw|crack|ck|defect|site|sample|coupon|panel|serial|sn"
    r"|id|no|nr|num|number|name|label)+"
)


@dataclass
class Inspections:
    """A POD study's data, as parallel lists with one entry for each hit/miss call or signal.

    `secondary` is empty if the study has no secondary parameter. `files` has each file's SHA-256.
    """

    sizes: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    inspectors: list[str] = field(default_factory=list)
    flaws: list[Hashable] = field(default_factory=list)
    secondary: list[float] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)

    def by_inspector(self) -> dict[str, Floats]:
        """Each inspector's values, with NaN in the others' places."""
        who = np.array(self.inspectors)
        return {
            name: np.where(who == name, self.values, np.nan)
            for name in dict.fromkeys(self.inspectors)
        }


@dataclass(frozen=True)
class Roster:
    """Each facility's inspectors, if the study lists them. `files` has the file's SHA-256."""

    inspectors: dict[str, list[str]] | None = None
    findings: list[Finding] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)


@within_table(())
def read_inspections(study: InspectionStudy) -> Inspections:
    """Read the calls or signals, and those of the unflawed sites."""
    found, readings = Inspections(), _reading_columns(study)
    needed = [*readings, *filter(None, [study.inspector])]
    required = [study.size, *needed, *filter(None, [study.flaw, getattr(study, "secondary", None)])]
    table = read_measurements(study.path, study, required=required, repeated=readings)
    sizes = _read_sizes(table, study.size, study.blank_size, getattr(study, "log_size", False))
    if not any(sizes):
        raise InputError.of("pod_input.no_flaws", Place.in_table(table.name))
    _TableReader(study, table, sizes, found).add_all(study.path)
    if study.blanks_file:
        table = read_measurements(
            study.blanks_file, study, required=needed, optional=required, repeated=readings
        )
        if table.has(study.size) and any(table.numbers(study.size)):
            place = Place.in_table(table.name, column=study.size)
            raise InputError.of("pod_input.flaws_among_blanks", place)
        _TableReader(study, table, [0.0] * len(table.lines), found).add_all(study.blanks_file)
    return found


@within_table(())
def read_roster(study: DesignStudy) -> Roster:
    """Read each facility's inspectors."""
    if study.roster is None:
        return Roster()
    table = read_measurements(study.roster, study, required=["facility", "inspector"])
    roster = defaultdict(list)
    columns = [_read_names(table, name, name) for name in ("facility", "inspector")]
    for facility, inspector in zip(*columns, strict=True):
        roster[facility].append(inspector)
    findings = [each.within(()) for each in table.findings()]
    return Roster(dict(roster), findings, {str(study.roster): file_digest(study.roster)})


def _reading_columns(study: InspectionStudy) -> tuple[str, ...]:
    return study.signals if isinstance(study, SignalStudy) else study.calls


@dataclass(frozen=True)
class _TableReader:
    """Adds one table's readings and warnings to `found`. `sizes` has the size of each row."""

    study: InspectionStudy
    table: SmallTable
    sizes: list[float]
    found: Inspections
    # The columns that are read although the study does not name them.
    _also_read: list[str] = field(default_factory=list)

    def add_all(self, path: Path) -> None:
        study, table, sizes, found = self.study, self.table, self.sizes, self.found
        named = _read_names(table, study.inspector, "inspector") if study.inspector else None
        sites = self._sites(named or [""] * len(sizes))
        parameter = getattr(study, "secondary", None)
        secondary = _read_secondary(table, parameter, sizes) if parameter else []
        for heading in (headings := _reading_columns(study)):
            who = named or [", ".join(headings) if study.repeats else heading] * len(sizes)
            for column in self._columns_headed(heading, headings):
                found.values += self._readings(column)
                found.sizes += sizes
                found.secondary += secondary
                found.flaws += [(len(found.files), site) for site in sites]
                found.inspectors += who
        found.findings += [each.within(()) for each in table.findings(self._also_read, headings)]
        found.files[str(path)] = file_digest(path)

    def _sites(self, inspectors: Sequence[str]) -> Sequence[Hashable]:
        """A name for each row's site.

        Counting repeats as independent makes a90/95 too small, so a column that plainly names the
        flaws is used even when the study does not mention it.
        """
        table, sizes, stated = self.table, self.sizes, self.study.flaw
        if stated and table.has(stated):
            _refuse(table, stated, _flaw_name_errors(table, stated, sizes))
            return self._names_in(stated)
        if self.study.independent:
            return range(len(sizes))
        candidates = {
            column: self._names_in(column)
            for column in table.columns
            if _HEADING_OF_FLAW_NAMES.fullmatch(re.sub(r"[\W_]", "", column.lower()))
            and not _flaw_name_errors(table, column, sizes)
        }
        flawed = [row for row, size in enumerate(sizes) if size > 0]
        if not candidates:
            if flawed and 2 * len({(sizes[row], inspectors[row]) for row in flawed}) <= len(flawed):
                shared = Finding.warning("pod_input.shared_sizes")
                self.found.findings.append(with_fixes(shared, flaw=None, independent=True))
            return range(len(sizes))
        column = min(candidates, key=lambda each: len({candidates[each][row] for row in flawed}))
        if len(set(zip(candidates[column], inspectors, strict=True))) < len(sizes):
            assumed = Finding.warning("pod_input.repeats_assumed", self._place(column))
            fixed = with_fixes(assumed, flaw=column, inspector=None, independent=True)
            self.found.findings.append(fixed)
        self._also_read.append(column)
        return candidates[column]

    def _names_in(self, column: str) -> list[Hashable]:
        # A specimen's unflawed site is not its flaw, though the two may share the specimen's name.
        return [
            (fold(cell), self.sizes[row] > 0) if cell else row
            for row, cell in enumerate(self.table.text(column))
        ]

    def _columns_headed(self, heading: str, named: Sequence[str]) -> list[str]:
        """The columns that share a heading. The reader of files numbers the later ones."""
        copies = takewhile(self.table.has, (f"{heading} ({copy})" for copy in count(2)))
        columns = [heading, *(each for each in copies if fold(each) not in map(fold, named))]
        if len(columns) > 1:
            place = self._place(heading)
            repeated = Finding.warning("pod_input.repeated_heading", place, columns=len(columns))
            self.found.findings.append(repeated)
            self._also_read.extend(columns)
        return columns

    def _readings(self, column: str) -> list[float]:
        study, table = self.study, self.table
        if isinstance(study, SignalStudy):
            values, miss = _read_signals(table, column, self.sizes, study), study.left
        else:
            values, miss = _read_calls(table, column), 0.0
        if study.empty == "miss" and miss is not None:
            return [miss if math.isnan(value) else value for value in values]
        lines = [line for line, value in zip(table.lines, values, strict=True) if math.isnan(value)]
        if lines and study.empty is None:
            empty = Finding.warning("pod_input.empty_readings", self._place(column), lines=lines)
            self.found.findings.append(with_fixes(with_fixes(empty, empty="miss"), empty="skip"))
        return values

    def _place(self, column: str) -> Place:
        return Place.in_table(self.table.name, column=column)


def _read_sizes(table: SmallTable, column: str, blank: str | None, log_size: bool) -> list[float]:
    """Read each row's flaw size, with 0 for an unflawed site.

    On a log scale, a zero must be declared by `blank_size`, since it could also be a flaw that was
    too small to measure.
    """
    cells = table.text(column)
    rows = [row for row, c in enumerate(cells) if blank is None or fold(c or "") != fold(blank)]
    sizeless = [row for row in rows if _NO_SIZE.fullmatch(cells[row] or "")]
    _refuse(table, column, {row: _no_size(cells[row], is_zero=False) for row in sizeless})
    sizes, errors = [0.0] * len(cells), {}
    for row, size in _numbers_in(table, column, rows):
        sizes[row], cell = size or 0.0, cells[row]
        if sizes[row] < 0:
            errors[row] = Finding.error("pod_input.negative_size", value=cell, log_size=log_size)
        elif sizes[row] == 0 and log_size and blank is None:
            errors[row] = _no_size(cell, is_zero=True)
    _refuse(table, column, errors)
    return sizes


def _read_calls(table: SmallTable, column: str) -> list[float]:
    """Read a column of calls: 1 for a hit, 0 for a miss, and NaN for an empty cell."""
    calls, errors = [], {}
    for row, cell in enumerate(table.text(column)):
        if cell is None:
            calls.append(math.nan)
        elif number := _CALL_NUMBER.fullmatch(fold(cell)):
            calls.append(float(number[1]))
        elif fold(cell) in _CALL_WORDS:
            calls.append(_CALL_WORDS[fold(cell)])
        else:
            errors[row] = Finding.error("pod_input.not_a_call", value=cell)
    _refuse(table, column, errors)
    return calls


def _read_signals(
    table: SmallTable, column: str, sizes: Sequence[float], study: SignalStudy
) -> list[float]:
    """Read a column of signals, with NaN for an empty cell."""
    signals = [math.nan if signal is None else signal for signal in table.numbers(column)]
    errors = {}
    for row, signal in enumerate(signals):
        if study.log_signal and study.left is None and signal <= 0 < sizes[row]:
            error = Finding.error("pod_input.no_logarithm", value=signal, inspector=None)
            errors[row] = with_fixes(error, left=None, log_signal=False)
    _refuse(table, column, errors)
    return signals


def _read_secondary(table: SmallTable, column: str, sizes: Sequence[float]) -> list[float]:
    """Each flaw's value of the secondary parameter. An unflawed site has NaN, whatever its cell."""
    values, errors = [math.nan] * len(sizes), {}
    for row, value in _numbers_in(table, column, [row for row, size in enumerate(sizes) if size]):
        if value is None:
            errors[row] = Finding.error("pod_input.no_secondary")
        else:
            values[row] = value
    _refuse(table, column, errors)
    return values


def _read_names(table: SmallTable, column: str, field: str) -> list[str]:
    """Read a column of names. Those that differ only in case or spacing get the first spelling."""
    cells, empty = table.text(column), Finding.error("pod_input.empty_name", field=field)
    _refuse(table, column, {row: empty for row, cell in enumerate(cells) if not cell})
    spelling: dict[str, str] = {}
    return [spelling.setdefault(fold(cell), cell) for cell in cells if cell]


def _flaw_name_errors(table: SmallTable, column: str, sizes: Sequence[float]) -> dict[int, Finding]:
    """Why a column cannot be the flaw id, by row: an id is missing, or has two sizes."""
    errors, size_of = {}, dict[str, float]()
    for row, (cell, size) in enumerate(zip(table.text(column), sizes, strict=True)):
        if size > 0 and not cell:
            errors[row] = Finding.error("pod_input.unnamed_flaw")
        elif size > 0 and cell and (first := size_of.setdefault(fold(cell), size)) != size:
            errors[row] = Finding.error("pod_input.size_changes", value=cell, both=(size, first))
    return errors


def _refuse(table: SmallTable, column: str, errors: Mapping[int, Finding]) -> None:
    """Raise `InputError` if there are `errors`, which are keyed by row.

    Only the first few are listed.
    """
    if not errors:
        return
    lines, first = table.lines, list(errors)[:_MAX_ERRORS]
    shown = [errors[row].at(Place.in_table(table.name, lines[row], column)) for row in first]
    if more := len(errors) - len(shown):
        place = Place.in_table(table.name, column=column)
        shown.append(Finding.error("pod_input.more_faults", place, count=more))
    raise InputError(*shown)


def _numbers_in(
    table: SmallTable, column: str, rows: Sequence[int]
) -> Iterator[tuple[int, float | None]]:
    chosen = replace(table, frame=table.frame[pl.Series(rows, dtype=pl.UInt32)])
    return zip(rows, chosen.numbers(column), strict=True)


def _no_size(cell: str | None, is_zero: bool) -> Finding:
    """The error for a row with no size.

    Taking a flaw for an unflawed site would drop it, and any miss, from the fit. So `blank_size` is
    suggested only for a cell that plainly means unflawed.
    """
    blank = bool(cell and _UNFLAWED.fullmatch(fold(cell)))
    error = Finding.error("pod_input.no_size", value=cell, is_zero=is_zero, may_be_blank=blank)
    return with_fixes(error, blank_size=cell) if blank else error
