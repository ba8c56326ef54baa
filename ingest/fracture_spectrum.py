"""Reads one mission's stresses from a table."""

import hashlib
import re
from itertools import pairwise
from pathlib import Path

from ..schemas.fields import fold
from ..schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place
from ..schemas.fracture.loads import Load, StressHistory
from .files import SmallTable, read_small_table

_LARGEST = 1e15
_COUNTS = re.compile(r"cycles|count|occurrences|repeats")
_NAME_THE_COLUMN = Edit("set", (THIS_TABLE, "column"))


def read_history(path: Path, load: Load) -> StressHistory:
    """Raises `InputError` if the file does not hold at least one cycle of stress."""
    required = [load.column] if load.column else []
    table = read_small_table(path, load, required=required, optional=["stress"])
    column, in_table = load.column or _column_of_stresses(table), Place.in_table(table.name)
    values = table.numbers(column)
    for line, value in zip(table.lines, values, strict=True):
        if value is None or abs(value) > _LARGEST:
            place = Place.in_table(table.name, line, column)
            raise InputError.of("case.not_a_stress", place, value=value)
    stresses = tuple(value for value in values if value is not None)
    if len(set(stresses)) < 2:
        raise InputError.of("case.spectrum_without_cycles", in_table, rows=len(stresses))
    if len(stresses) > 2 and all(before < after for before, after in pairwise(stresses)):
        error = Finding.error("case.spectrum_only_rises", in_table, value=column)
        raise InputError(error.fixed_by(_NAME_THE_COLUMN))
    notes = [note.at(Place(load.spectrum)) for note in table.notes]
    if gaps := [line + 1 for line, after in pairwise(table.lines) if after > line + 1]:
        notes.append(Finding.warning("case.spectrum_gap", Place(load.spectrum, gaps[0])))
    return StressHistory(stresses, hashlib.sha256(path.read_bytes()).hexdigest(), tuple(notes))


def _column_of_stresses(table: SmallTable) -> str:
    place = Place.in_table(table.name)
    candidates = [column for column in table.columns if "stress" in fold(column)] or table.columns
    if counts := [column for column in table.columns if _COUNTS.search(fold(column))]:
        error = Finding.error("case.spectrum_has_counts", place, value=counts[0])
    elif len(candidates) != 1:
        error = Finding.error("case.spectrum_column_unclear", place, columns=table.columns)
    else:
        return candidates[0]
    raise InputError(error.fixed_by(_NAME_THE_COLUMN))
