"""`ndescope fracture flaws`: reads what each inspection method found, and joins it in one curve."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...ingest.files import read_small_table
from ...risk.exceedance import FEWEST_DIFFERENT, FEWEST_FINDS, has_enough_finds
from ...risk.fracture.doubts import UNITS
from ...risk.fracture.flaw_survey import Finds, pod_of, survey_flaws
from ...risk.fracture.more_results import SurveyResult
from ...schemas import InputError, Problem
from ...schemas.fracture.survey import Survey
from ...schemas.study.assessment import metres_in
from ...schemas.toml_file import load_toml
from ...schemas.wording import counted
from .fracture import write_report
from .fracture_files import beside, positive_numbers, refuse

_FEWEST_PAIRS, _LEAST_POD = 3, 1e-6


def survey_file(path: Path, out: Path | None) -> SurveyResult:
    """Raises `InputError` for a bad survey, or for too few finds."""
    survey = load_toml(path, Survey)
    notes: list[str] = []
    finds = list(_read_finds(path, survey, notes))
    sizes = np.concatenate([each.sizes for each in finds])
    if not has_enough_finds(sizes):
        remedy = f"A curve takes {FEWEST_FINDS} finds, with {FEWEST_DIFFERENT} different sizes."
        raise InputError(
            Problem(f"has only {counted(len(sizes), 'usable find')}.", remedy, str(path))
        )
    to_case = (metres_in(survey.size_unit) or 1.0) / UNITS[survey.units].metres
    result = survey_flaws(survey, finds, to_case)
    result = replace(result, warnings=(*notes, *result.warnings))
    write_report(result, out)
    return result


def _read_finds(path: Path, survey: Survey, notes: list[str]) -> Iterator[Finds]:
    for method in survey.methods:
        table = read_small_table(beside(path, method.path), method, required=[method.size])
        sizes, pairs = positive_numbers(table, method.size), None
        notes += table.notes
        usable = pod_of(method, sizes) >= _LEAST_POD
        if method.pod:
            what = f"is a size that {method.name} cannot find, by its POD curve."
            remedy = f"Check that the sizes and the curve are both in {survey.size_unit}."
            refuse(
                Problem(f"{size:g} {what}", remedy, table.name, line, method.size)
                for size, line, is_usable in zip(sizes, table.lines, usable, strict=True)
                if not is_usable
            )
        elif left_out := int((~usable).sum()):
            notes.append(
                f"{method.name}: {counted(left_out, 'find')} below its detectable size cannot be "
                "counted without a POD curve, and were left out."
            )
        if method.pairs:
            names = [survey.methods[0].name, method.name]
            both = read_small_table(beside(path, method.pairs), required=names)
            pairs = np.column_stack([positive_numbers(both, name) for name in names])
            if len(pairs) < _FEWEST_PAIRS:
                remedy = f"Size at least {_FEWEST_PAIRS} flaws with both methods."
                raise InputError(Problem(f"has {counted(len(pairs), 'row')}.", remedy, both.name))
        yield Finds(method, sizes[usable], pairs)
