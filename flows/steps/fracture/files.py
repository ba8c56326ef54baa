"""Reads the crack growth commands' cases, spectra and tables, and writes their reports."""

import hashlib
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ....history.output_files import write_outputs
from ....reports.fracture.text import AnyResult
from ....reports.result_json import result_json
from ....risk.arrays import Floats
from ....risk.fracture.inputs.checks import errors_for_sampling, errors_in, in_file
from ....risk.fracture.inputs.variables import replaced
from ....schemas.fields import fold
from ....schemas.findings import (
    THIS_TABLE,
    Edit,
    Finding,
    InputError,
    Place,
    name_of,
    with_findings,
)
from ....schemas.fracture.case import Case
from ....schemas.fracture.loads import Load, StressHistory
from ....schemas.study.read_options import ReadOptions
from ....schemas.toml_file import parse_toml
from ....schemas.toml_text import line_of, read_toml_text

if TYPE_CHECKING:
    from ....ingest.files import SmallTable

PathText = str | PathLike[str]
Result = TypeVar("Result", bound=AnyResult)

_MAX_PROBLEMS, _LARGEST = 10, 1e15
_COUNTS = re.compile(r"cycles|count|occurrences|repeats")
_NAME_THE_COLUMN = Edit("set", (THIS_TABLE, "column"))


def read_case(
    path: Path, *, to_sample: bool = True, locate: Callable[[int, Path], Path] = lambda _, at: at
) -> Case:
    """Read and check a case file and its spectra. Raises `InputError`, naming each key at fault.

    `locate` is given the number of each load that has a spectrum, from 1, and the file's path. It
    says where to read that file.
    """
    text = read_toml_text(path)
    case = parse_toml(text, Case, str(path))
    errors = [*errors_in(case), *(errors_for_sampling(case) if to_sample else ())]
    raise_if_any(in_file(each, str(path), line_of(text, each.place.key)) for each in errors)
    for index, load in enumerate(case.loads):
        if load.spectrum is not None:
            try:
                history = _read_history(locate(index + 1, beside(path, load.spectrum)), load)
            except InputError as error:
                key = ("loads", index, "spectrum")
                place, name = Place(str(path), line_of(text, key), key=key), name_of(key)
                why = Finding.error("case.unusable_spectrum", place, name=name, value=load.spectrum)
                raise InputError(why, *(each.within(key[:2]) for each in error.findings)) from None
            case = replaced(case, ("loads", index), load.with_history(history))
    return case


def _read_history(path: Path, load: Load) -> StressHistory:
    """One mission's stresses. Raises `InputError` unless they make at least one cycle."""
    required = [load.column] if load.column else []
    table = read_table(path, load, *required, optional=["stress"], may_be_empty=True)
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
    # A run that is kept reads a copy, so the file is named as the case names it.
    table = replace(table, asked=(column,))
    notes = [each.at(replace(each.place, file=load.spectrum)) for each in table.findings()]
    if table.gaps:
        notes = [each for each in notes if each.code != "small_tables.blank_lines"]
        notes.append(Finding.warning("case.spectrum_gap", Place(load.spectrum, table.gaps[0])))
    return StressHistory(stresses, hashlib.sha256(path.read_bytes()).hexdigest(), tuple(notes))


def _column_of_stresses(table: "SmallTable") -> str:
    place = Place.in_table(table.name)
    candidates = [column for column in table.columns if "stress" in fold(column)] or table.columns
    if counts := [column for column in table.columns if _COUNTS.search(fold(column))]:
        error = Finding.error("case.spectrum_has_counts", place, value=counts[0])
    elif len(candidates) != 1:
        error = Finding.error("case.spectrum_column_unclear", place, columns=table.columns)
    else:
        return candidates[0]
    raise InputError(error.fixed_by(_NAME_THE_COLUMN))


def beside(file: Path, written: str) -> Path:
    """Resolve a path written in `file`, relative to that file's folder."""
    return file.parent / written.replace("\\", "/")


def read_table(
    path: Path,
    reading: ReadOptions,
    *columns: str,
    optional: Sequence[str] = (),
    may_be_empty: bool = False,
) -> "SmallTable":
    """The table that has these columns."""
    from ....ingest.files import read_measurements  # Brings polars, which most cases never need.

    return read_measurements(
        path, reading, required=columns, optional=optional, may_be_empty=may_be_empty
    )


def positive_numbers(table: "SmallTable", column: str, *, or_zero: bool = False) -> Floats:
    """A column in which every row must have a number above zero."""
    cells, place = table.numbers(column), partial(Place.in_table, table.name, column=column)
    raise_if_any(
        Finding.error("fitting.not_positive", place(line), value=cell, or_zero=or_zero)
        for cell, line in zip(cells, table.lines, strict=True)
        if cell is None or not (0 < cell < _LARGEST or (or_zero and cell == 0))
    )
    return np.array(cells, dtype=float)


def raise_if_any(errors: Iterable[Finding]) -> None:
    """Raise an `InputError` with the first few errors, if there are any."""
    found = list(errors)
    if (more := len(found) - _MAX_PROBLEMS) > 0:
        found[_MAX_PROBLEMS:] = [Finding.error("fracture.more_problems", count=more)]
    if found:
        raise InputError(*found)


def write_report(result: Result, out: PathText | None, notes: Sequence[Finding] = ()) -> Result:
    """Prepend `notes` to the result's findings, and write its report if `out` is given."""
    result = with_findings(result, [*notes, *result.findings]) if notes else result
    if out is not None:
        from ....reports.fracture.pages import page_of  # Altair is slow to import.

        texts = {
            "report.html": page_of(result),
            "result.json": result_json(result, result.findings),
        }
        write_outputs(Path(out), texts)
    return result
