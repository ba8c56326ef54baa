"""Reads a study's table, wide or long, into the arrays that the mathematics takes."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from ...risk.arrays import Floats
from ...schemas.fields import fold
from ...schemas.findings import Finding, InputError, Place, within_table
from ...schemas.pod.options import with_fixes
from ...schemas.pod.study import DesignStudy, InspectionStudy, SignalStudy
from ..files import SmallTable, read_small_table
from ..store import file_digest
from . import cells

_HEADING_OF_FLAW_NAMES = re.compile(
    r"(?:specimen|flaw|crack|ck|defect|site|sample|coupon|panel|serial|sn"
    r"|id|no|nr|num|number|name|label)+"
)


@dataclass
class Inspections:
    """One entry in each list for each call or signal. `files` has each file's SHA-256."""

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


@within_table(())
def read_inspections(study: InspectionStudy) -> Inspections:
    """Read the calls or signals, and those of the unflawed sites."""
    found, readings = Inspections(), _reading_columns(study)
    needed = [*readings, *filter(None, [study.inspector])]
    required = [study.size, *needed, *filter(None, [study.flaw, getattr(study, "secondary", None)])]
    table = read_small_table(study.path, study, required=required, repeated=readings)
    sizes = cells.read_sizes(table, study.size, study.blank_size, getattr(study, "log_size", False))
    if not any(sizes):
        raise InputError.of("pod_input.no_flaws", Place.in_table(table.name))
    _TableReader(study, table, sizes, found).add_all(study.path)
    if study.blanks_file:
        table = read_small_table(study.blanks_file, study, required=needed, repeated=readings)
        if table.has(study.size) and any(table.numbers(study.size)):
            place = Place.in_table(table.name, column=study.size)
            raise InputError.of("pod_input.flaws_among_blanks", place)
        _TableReader(study, table, [0.0] * len(table.lines), found).add_all(study.blanks_file)
    return found


@within_table(())
def read_roster(study: DesignStudy) -> tuple[dict[str, list[str]] | None, dict[str, str]]:
    """Read each facility's inspectors, and the file's SHA-256."""
    if study.roster is None:
        return None, {}
    table = read_small_table(study.roster, study, required=["facility", "inspector"])
    roster = defaultdict(list)
    columns = [cells.read_names(table, name, name) for name in ("facility", "inspector")]
    for facility, inspector in zip(*columns, strict=True):
        roster[facility].append(inspector)
    return dict(roster), {str(study.roster): file_digest(study.roster)}


def _reading_columns(study: InspectionStudy) -> tuple[str, ...]:
    return study.signals if isinstance(study, SignalStudy) else study.calls


@dataclass(frozen=True)
class _TableReader:
    """Adds one table's readings and warnings to `found`. `sizes` has the size of each row."""

    study: InspectionStudy
    table: SmallTable
    sizes: list[float]
    found: Inspections

    def add_all(self, path: Path) -> None:
        study, table, sizes, found = self.study, self.table, self.sizes, self.found
        found.findings += [note.within(()) for note in table.notes]
        named = cells.read_names(table, study.inspector, "inspector") if study.inspector else None
        sites = self._sites(named or [""] * len(sizes))
        secondary = [math.nan] * len(sizes)
        if parameter := getattr(study, "secondary", None):
            secondary = cells.read_secondary(table, parameter, sizes)
        for heading in (headings := _reading_columns(study)):
            who = named or [", ".join(headings) if study.repeats else heading] * len(sizes)
            for column in self._columns_headed(heading, headings):
                found.values += self._readings(column)
                found.sizes += sizes
                found.secondary += secondary
                found.flaws += [(len(found.files), site) for site in sites]
                found.inspectors += who
        found.files[str(path)] = file_digest(path)

    def _sites(self, inspectors: Sequence[str]) -> Sequence[Hashable]:
        """A name for each row's site.

        Counting repeats as independent makes a90/95 too small, so a column that plainly names the
        flaws is used even when the study does not mention it.
        """
        table, sizes, stated = self.table, self.sizes, self.study.flaw
        if stated and table.has(stated):
            cells.refuse(table, stated, cells.flaw_name_errors(table, stated, sizes))
            return self._names_in(stated)
        if self.study.independent:
            return range(len(sizes))
        candidates = {
            column: self._names_in(column)
            for column in table.columns
            if _HEADING_OF_FLAW_NAMES.fullmatch(re.sub(r"[\W_]", "", column.lower()))
            and not cells.flaw_name_errors(table, column, sizes)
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
        return columns

    def _readings(self, column: str) -> list[float]:
        study, table = self.study, self.table
        if isinstance(study, SignalStudy):
            values, miss = cells.read_signals(table, column, self.sizes, study), study.left
        else:
            values, miss = cells.read_calls(table, column), 0.0
        if study.empty == "miss" and miss is not None:
            return [miss if math.isnan(value) else value for value in values]
        lines = [line for line, value in zip(table.lines, values, strict=True) if math.isnan(value)]
        if lines and study.empty is None:
            empty = Finding.warning("pod_input.empty_readings", self._place(column), lines=lines)
            self.found.findings.append(with_fixes(with_fixes(empty, empty="miss"), empty="skip"))
        return values

    def _place(self, column: str) -> Place:
        return Place.in_table(self.table.name, column=column)
