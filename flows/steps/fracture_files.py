"""Reads a case file, and the tables of test data and found cracks."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...risk.arrays import Floats
from ...risk.fracture.case_checks import faults_for_sampling, faults_in
from ...risk.fracture.variables import Fault, name_of, replaced
from ...schemas import InputError, Problem
from ...schemas.fracture.case import Case
from ...schemas.study.read_options import ReadOptions
from ...schemas.toml_file import line_of, parse_toml, read_toml_text
from ...schemas.wording import quote

if TYPE_CHECKING:
    from ...ingest.files import SmallTable

_MOST_PROBLEMS, _LARGEST = 10, 1e15


def read_case(
    path: Path, *, to_sample: bool = True, locate: Callable[[int, Path], Path] = lambda _, at: at
) -> Case:
    """Read and check a case file and its spectra. Raises `InputError`, naming each key at fault.

    `locate` is given the number of each load that has a spectrum, from 1, and the file's path. It
    says where to read that file.
    """
    text = read_toml_text(path)
    case = parse_toml(text, Case, str(path))
    faults = [*faults_in(case), *(faults_for_sampling(case) if to_sample else ())]

    def problem(fault: Fault) -> Problem:
        what = f"{name_of(fault.key)} {fault.what}"
        return Problem(what, fault.remedy, str(path), line_of(text, fault.key))

    refuse(map(problem, faults))
    for index, load in enumerate(case.loads):
        if load.spectrum is not None:
            from ...ingest.fracture_spectrum import read_history  # Brings polars.

            file = locate(index + 1, beside(path, load.spectrum))
            try:
                case = replaced(case, ("loads", index), load.with_history(read_history(file, load)))
            except InputError as error:
                what = f"names {quote(load.spectrum)}, which cannot be used."
                named = problem(Fault(("loads", index, "spectrum"), what, ""))
                raise InputError(named, *error.problems) from None
    return case


def read_columns(
    path: Path, reading: ReadOptions, *columns: str
) -> tuple["SmallTable", list[list[float | None]]]:
    """A table, and the numbers in these columns."""
    from ...ingest.files import read_small_table  # Brings polars, which `run` never needs.

    table = read_small_table(path, reading, required=columns)
    return table, [table.numbers(column) for column in columns]


def positive_numbers(table: "SmallTable", column: str, *, or_zero: bool = False) -> Floats:
    """A column in which every row must have a number above zero."""
    cells = table.numbers(column)
    remedy = f"Give a number {'of zero or more' if or_zero else 'above zero'}, or delete the row."
    refuse(
        Problem(
            "The value is missing." if cell is None else f"{cell:g} cannot be used.",
            remedy,
            table.name,
            line,
            column,
        )
        for cell, line in zip(cells, table.lines, strict=True)
        if cell is None or not (0 < cell < _LARGEST or (or_zero and cell == 0))
    )
    return np.array(cells, dtype=float)


def beside(file: Path, written: str) -> Path:
    """A path that `file` names, which starts from its folder."""
    return file.parent / written.replace("\\", "/")


def refuse(problems: Iterable[Problem]) -> None:
    """Raise the first few problems, if there are any."""
    found = list(problems)
    more = len(found) - _MOST_PROBLEMS
    if found:
        rest = [Problem(f"There are {more:,} more problems.")] if more > 0 else []
        raise InputError(*found[:_MOST_PROBLEMS], *rest)
