"""Reads a study's table, wide or long, into the arrays that the mathematics takes."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from ...risk.arrays import Floats
from ...schemas.fields import fold
from ...schemas.findings import InputError, Problem
from ...schemas.pod_study import DemonstrationStudy, DesignStudy, SignalStudy, TestedStudy
from ...schemas.wording import quote
from ..files import SmallTable, read_small_table
from ..store import file_digest
from .cells import read_calls, read_names, read_secondary, read_signals, read_sizes
from .flaw_names import flaw_names

_MOST_LINES_SHOWN = 5


@dataclass
class Inspections:
    """One entry in each list for each call or signal. `files` has each file's SHA-256."""

    sizes: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    inspectors: list[str] = field(default_factory=list)
    flaws: list[Hashable] = field(default_factory=list)
    secondary: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)

    def by_inspector(self) -> dict[str, Floats]:
        """Each inspector's values, with NaN in the others' places."""
        who = np.array(self.inspectors)
        return {
            name: np.where(who == name, self.values, np.nan)
            for name in dict.fromkeys(self.inspectors)
        }


def read_inspections(study: TestedStudy) -> Inspections:
    """Read the calls or signals, and those of the unflawed sites."""
    needed = [*_reading_columns(study), *filter(None, [study.inspector])]
    found = Inspections()
    required = [study.size, *needed, *filter(None, [study.flaw, _secondary_column(study)])]
    table = read_small_table(study.path, study, required=required, repeated=_reading_columns(study))
    sizes = read_sizes(table, study.size, study.blank_size, getattr(study, "log_size", False))
    if not any(sizes):
        raise InputError(Problem("has no flaws.", "Add a row for each, with its size.", table.name))
    _add_table(found, study, study.path, table, sizes)
    if study.blanks_file:
        _add_blanks(found, study, study.blanks_file, needed)
    return found


def read_roster(study: DesignStudy) -> tuple[dict[str, list[str]] | None, dict[str, str]]:
    """Read each facility's inspectors."""
    if study.roster is None:
        return None, {}
    table = read_small_table(study.roster, study, required=["facility", "inspector"])
    roster = defaultdict(list)
    columns = [read_names(table, name, name) for name in ("facility", "inspector")]
    for facility, inspector in zip(*columns, strict=True):
        roster[facility].append(inspector)
    return dict(roster), _fingerprint(study.roster)


def _reading_columns(study: TestedStudy) -> tuple[str, ...]:
    return study.signals if isinstance(study, SignalStudy) else study.calls


def _secondary_column(study: TestedStudy) -> str | None:
    return None if isinstance(study, DemonstrationStudy) else study.secondary


def _add_blanks(found: Inspections, study: TestedStudy, path: Path, needed: Sequence[str]) -> None:
    table = read_small_table(path, study, required=needed, repeated=_reading_columns(study))
    if table.has(study.size) and any(table.numbers(study.size)):
        remedy = "List only unflawed sites in it."
        raise InputError(Problem("has flaws.", remedy, table.name, column=study.size))
    flaw = study.flaw if study.flaw and table.has(study.flaw) else None
    _add_table(
        found, study.model_copy(update={"flaw": flaw}), path, table, [0.0] * len(table.lines)
    )


def _add_table(
    found: Inspections, study: TestedStudy, path: Path, table: SmallTable, sizes: list[float]
) -> None:
    columns = _reading_columns(study)
    named = read_names(table, study.inspector, "inspector") if study.inspector else None
    sites, warnings = flaw_names(table, study, sizes, named or [""] * len(sizes))
    found.warnings += [*table.notes, *warnings]
    parameter = _secondary_column(study)
    secondary = read_secondary(table, parameter, sizes) if parameter else [math.nan] * len(sizes)
    for heading in columns:
        who = named or [", ".join(columns) if study.repeats else heading] * len(sizes)
        for column in _under_heading(found, table, heading, columns):
            found.values += _values(found, study, table, column, sizes)
            found.sizes += sizes
            found.secondary += secondary
            found.flaws += [(len(found.files), site) for site in sites]
            found.inspectors += who
    found.files |= _fingerprint(path)


def _under_heading(
    found: Inspections, table: SmallTable, heading: str, named: Sequence[str]
) -> list[str]:
    """The columns that share a heading. The reader of files numbers the later ones."""
    copies = takewhile(table.has, (f"{heading} ({copy})" for copy in count(2)))
    columns = [heading, *(each for each in copies if fold(each) not in map(fold, named))]
    if len(columns) > 1:
        found.warnings.append(
            f"{table.name} has {len(columns)} columns headed {quote(heading)}. They were taken as "
            "repeats by one inspector. If they are different inspectors, give each its own heading."
        )
    return columns


def _values(
    found: Inspections, study: TestedStudy, table: SmallTable, column: str, sizes: list[float]
) -> list[float]:
    if isinstance(study, SignalStudy):
        values, miss = read_signals(table, column, sizes, study), study.left
    else:
        values, miss = read_calls(table, column), 0.0
    if study.empty == "miss" and miss is not None:
        return [miss if math.isnan(value) else value for value in values]
    lines = [line for line, value in zip(table.lines, values, strict=True) if math.isnan(value)]
    if lines and study.empty is None:
        shown = ", ".join(map(str, lines[:_MOST_LINES_SHOWN]))
        more = len(lines) - _MOST_LINES_SHOWN
        found.warnings.append(
            f"{table.name}, column {quote(column)}: empty cells (line {shown}"
            f"{f' and {more} more' if more > 0 else ''}) were taken as not inspected. If they are "
            "misses, the result is too favourable: use --empty miss. "
            "--empty skip ends this warning."
        )
    return values


def _fingerprint(path: Path) -> dict[str, str]:
    return {str(path): file_digest(path)}
