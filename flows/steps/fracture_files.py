"""Reads a case file, and the tables of test data and found cracks."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from ...risk.fracture.case_checks import faults_for_sampling, faults_in
from ...risk.fracture.variables import Fault, name_of
from ...schemas import InputError, Problem
from ...schemas.fracture.case import Case
from ...schemas.read_options import ReadOptions
from ...schemas.toml_file import line_of, parse_toml, read_toml_text

if TYPE_CHECKING:
    from ...ingest.files import SmallTable

_MOST_PROBLEMS = 10


def read_case(path: Path, *, to_sample: bool = True) -> Case:
    """Read and check a case file. Raises `InputError`, naming each key at fault."""
    text = read_toml_text(path)
    case = parse_toml(text, Case, str(path))
    faults = [*faults_in(case), *(faults_for_sampling(case) if to_sample else ())]

    def problem(fault: Fault) -> Problem:
        what = f"{name_of(fault.key)} {fault.what}"
        return Problem(what, fault.remedy, str(path), line_of(text, fault.key))

    refuse(map(problem, faults))
    return case


def read_columns(
    path: Path, reading: ReadOptions, *columns: str
) -> tuple["SmallTable", list[list[float | None]]]:
    """A table, and the numbers in these columns."""
    from ...ingest.files import read_small_table  # Brings polars, which `run` never needs.

    table = read_small_table(path, reading, required=columns)
    return table, [table.numbers(column) for column in columns]


def refuse(problems: Iterable[Problem]) -> None:
    """Raise the first few problems, if there are any."""
    found = list(problems)
    more = len(found) - _MOST_PROBLEMS
    if found:
        rest = [Problem(f"There are {more:,} more problems.")] if more > 0 else []
        raise InputError(*found[:_MOST_PROBLEMS], *rest)
