"""Explains why rows of one table cannot be taken for versions of one record."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from ..schemas import Problem
from ..schemas.manifest import StoredInput
from ..schemas.study.study_file import StudyFile
from ..schemas.wording import quote
from .other_columns import OtherColumns, differing_names
from .shaping.jobs import plan_mapping
from .store import Store

_LINES_SHOWN = 6


@dataclass(frozen=True)
class Tie:
    """Rows of one form and unit. With `lacks_feature_id`, they are results with no id."""

    source_index: int
    source: str
    form_id: str
    lines: list[int]
    lacks_feature_id: bool
    like_it: int


def tie_problem(
    tie: Tie, study_file: StudyFile, inputs: Sequence[StoredInput], store: Store
) -> Problem:
    """The fault, with the columns that tell the rows apart."""
    names = (
        ", ".join(map(quote, _telling_columns(tie, study_file, inputs, store))) or "their values"
    )
    lines = ", ".join(map(str, tie.lines[:_LINES_SHOWN])) + ", ..." * (
        len(tie.lines) > _LINES_SHOWN
    )
    what = (
        f"the rows of form {quote(tie.form_id)} on lines {lines} would be taken for edits of one "
        f"record, but they differ in {names}, and no time of edit says which is the later."
    )
    if tie.like_it > 1:
        what += f" There are {tie.like_it:,} such sets of rows."
    if tie.lacks_feature_id:
        remedy = (
            "If each row is a different feature or part, map the column that names it as "
            "feature_id or serial_number under [fields]. If they are edits, map updated_at. If "
            "each row is an inspection of its own, leave form_id out of [fields]."
        )
    else:
        remedy = (
            "If that column tells parts, zones or features apart, map it as serial_number, "
            "feature_group or feature_id under [fields]. If it is the time of an edit, map it as "
            "updated_at. If it means nothing here, add it to ignore under [[sources]]."
        )
    return Problem(what, remedy, tie.source, tie.lines[0])


def _telling_columns(
    tie: Tie, study_file: StudyFile, inputs: Sequence[StoredInput], store: Store
) -> list[str]:
    of_source = [stored for stored in inputs if stored.source == tie.source_index]
    is_tied = (pl.col("source") == tie.source) & pl.col("line").is_in(tie.lines)
    found = []
    for job in plan_mapping(study_file, tie.source_index, of_source, store):
        for sheet in job.sheets():
            rows = sheet.places.select(is_tied).to_series().arg_true().to_list()
            others = OtherColumns(sheet, job.names)
            found += differing_names(
                sheet.columns if tie.lacks_feature_id else others.unmapped, rows
            )
            if len(rows) >= len(tie.lines):
                return list(dict.fromkeys(found))
    return list(dict.fromkeys(found))
