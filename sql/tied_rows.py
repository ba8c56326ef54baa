"""Stops the run if rows could be either edits of one record or separate records.

The error suggests the columns to map in order to tell the rows apart.

`checks/tied_rows.sql` finds them. Counting them either way would be a guess.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import duckdb
import polars as pl

from ..ingest.records.mapping import OtherColumns, differing_names
from ..ingest.shaping.jobs import plan_mapping
from ..ingest.store import Store
from ..schemas.findings import Edit, Finding, Place
from ..schemas.manifest import StoredInput
from ..schemas.study.study_file import StudyFile
from .engine import select, sql_text

TIE_CHECK = "checks/tied_rows"


@dataclass(frozen=True)
class Tie:
    """Rows of one form and unit, with nothing to show which is the later.

    With `lacks_feature_id`, they are results with no id.
    """

    source_index: int
    source: str
    form_id: str
    lines: list[int]
    lacks_feature_id: bool
    tie_count: int


class TiedRowsError(Exception):
    """The rules found a tie. The caller has the raw text with which to explain it."""

    def __init__(self, tie: Tie) -> None:
        super().__init__(tie)
        self.tie = tie


def refuse_ties(connection: duckdb.DuckDBPyConnection, table: str) -> None:
    """Raise `TiedRowsError` for the first tie among the records of a table."""
    first = select(
        connection,
        f"""with records as (from {table})
        select *, count(*) over (partition by lacks_feature_id) as tie_count
        from (\n{sql_text(TIE_CHECK)}\n)
        order by lacks_feature_id desc, source, lines limit 1""",
    )
    for tie in first.iter_rows(named=True):
        raise TiedRowsError(Tie(**tie))


def explain_tie(
    tie: Tie, study_file: StudyFile, inputs: Sequence[StoredInput], store: Store
) -> Finding:
    """Build the error for a tie, with the columns that differ and the ways to map them."""
    columns = _differing_columns(tie, study_file, inputs, store)
    error = Finding.error(
        "rules.tied_rows",
        Place.in_table(tie.source, tie.lines[0]),
        value=tie.form_id,
        lines=tie.lines,
        columns=columns,
        sets=tie.tie_count,
        lacks_feature_id=tie.lacks_feature_id,
    )
    for column in columns:
        for field in ("feature_id", "serial_number", "feature_group", "updated_at"):
            error = error.fixed_by(Edit("add", ("fields", field), column))
    if tie.lacks_feature_id:
        return error.fixed_by(Edit("remove", ("fields", "form_id")))
    return error.fixed_by(
        *(Edit("add", ("sources", tie.source_index, "ignore"), c) for c in columns)
    )


def _differing_columns(
    tie: Tie, study_file: StudyFile, inputs: Sequence[StoredInput], store: Store
) -> list[str]:
    of_source = [stored for stored in inputs if stored.source == tie.source_index]
    is_tied = (pl.col("source") == tie.source) & pl.col("line").is_in(tie.lines)
    found = []
    for job in plan_mapping(study_file, tie.source_index, of_source, store):
        for batch in job.batches():
            rows = batch.places.select(is_tied).to_series().arg_true().to_list()
            others = OtherColumns(batch, job.names)
            found += differing_names(
                batch.columns if tie.lacks_feature_id else others.unmapped, rows
            )
            if len(rows) >= len(tie.lines):
                return list(dict.fromkeys(found))
    return list(dict.fromkeys(found))
