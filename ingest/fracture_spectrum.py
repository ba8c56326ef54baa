"""Reads one mission's stresses from a table."""

import hashlib
import re
from itertools import pairwise
from pathlib import Path

from ..schemas import InputError, Problem
from ..schemas.fields import fold
from ..schemas.fracture.loads import Load, StressHistory
from ..schemas.wording import quote
from .files import SmallTable, read_small_table

_LARGEST = 1e15
_COUNTS = re.compile(r"cycles|count|occurrences|repeats")


def read_history(path: Path, load: Load) -> StressHistory:
    """Raises `InputError` if the file does not hold at least one cycle of stress."""
    table = read_small_table(
        path, load, required=[load.column] if load.column else [], optional=["stress"]
    )
    column = load.column or _column_of_stresses(table)
    values = table.numbers(column)
    for line, value in zip(table.lines, values, strict=True):
        if value is None or abs(value) > _LARGEST:
            what = "The stress is missing." if value is None else f"{value:g} is not a stress."
            raise InputError(
                Problem(what, "Give the value, or delete the row.", table.name, line, column)
            )
    stresses = tuple(value for value in values if value is not None)
    if len(set(stresses)) < 2:
        what = "holds only one level of stress" if stresses else "holds no stresses"
        remedy = "List the peaks and valleys of one mission, in order, one in each row."
        raise InputError(Problem(f"{what}, so it has no cycles.", remedy, table.name))
    if len(stresses) > 2 and all(before < after for before, after in pairwise(stresses)):
        what = f"has values in {quote(column)} that only rise, as a time or a row number does."
        raise InputError(Problem(what, "Give the column of stresses.", table.name))
    notes = list(table.notes)
    if gaps := [line + 1 for line, after in pairwise(table.lines) if after > line + 1]:
        notes.append(
            f"Line {gaps[0]} holds no stress, and was skipped. Check that no peak is lost."
        )
    return StressHistory(stresses, hashlib.sha256(path.read_bytes()).hexdigest(), tuple(notes))


def _column_of_stresses(table: SmallTable) -> str:
    if counts := [column for column in table.columns if _COUNTS.search(fold(column))]:
        raise InputError(
            Problem(
                f"has the column {quote(counts[0])}, but each row of a spectrum occurs only once.",
                "Give blocks of equal cycles as [[loads]] with the key cycles. If that column "
                "only numbers the rows, name the stresses with the key column.",
                table.name,
            )
        )
    named = [column for column in table.columns if "stress" in fold(column)]
    if len(candidates := named or table.columns) == 1:
        return candidates[0]
    what = f"has the columns {', '.join(map(quote, table.columns))}."
    remedy = "Name the one that holds the stresses, with the key column beside spectrum."
    raise InputError(Problem(what, remedy, table.name))
