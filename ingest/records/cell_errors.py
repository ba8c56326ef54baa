"""The cells whose values cannot be used. They may be millions, so they stay in a frame.

Each row has the record's `row` and `field`, the cell's place and `text`, and the `error`'s code.
If two columns disagree, it has the other one too. Only the first few values become findings.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from ...schemas.fields import CODES, RESULT_FIELDS
from ...schemas.findings import THIS_TABLE, Edit, Finding, Place
from ...schemas.study.study_file import StudyFile
from ..text_batch import HEADING, TextBatch, TextColumn, place_at
from ..values import value_error
from .field_parsers import known_codes

_VALUES_SHOWN_PER_FIELD = 10
_OTHER_CELL = ("other_column", "other_text")
_TYPES = pl.Schema(
    dict.fromkeys(("row", "line"), pl.Int64)
    | dict.fromkeys(("field", "source", "column", "text", "error", *_OTHER_CELL), pl.String)
)


def errors_at(
    rows: pl.Series, code: str | pl.Series, columns: Sequence[TextColumn], batch: TextBatch
) -> pl.DataFrame:
    """An error in each of these records, at the first of the columns that has text there."""
    failed = rows.cast(pl.Int64).to_frame("row").with_columns(error=pl.lit(code))
    candidates = []
    for column in columns:
        cells = column.places[rows].with_columns(*failed, text=column.text[rows])
        heading = HEADING if HEADING in cells else pl.lit(column.name)
        candidates.append(cells.drop_nulls("text").with_columns(column=heading))
    name = pl.lit(columns[0].name if columns else None)
    candidates.append(batch.places[rows].with_columns(*failed, column=name))
    return pl.concat(candidates, how="diagonal_relaxed").unique("row", keep="first")


def all_errors(found: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """One frame in the order of the records, with the sentence for the ledger as `reason`."""
    errors = pl.concat([_TYPES.to_frame(), *found], how="diagonal_relaxed")
    errors = errors.select(_TYPES.names()).with_columns(
        pl.col("column").fill_null(pl.col("field")), pl.col("other_text").str.slice(0, 80)
    )
    cell = pl.format('{}" under "{}', pl.col("text").fill_null("").str.slice(0, 80), "column")
    # A message is rendered once for each code, with placeholders that polars then fills in.
    placeholders = {name: f"{{{name}}}" for name in ("field", *_OTHER_CELL)}
    reason = pl.lit(None, pl.String)
    for code in errors["error"].unique():
        template = value_error(code, "{cell}", Place(), 1, **placeholders).message
        reason = pl.when(error=code).then(pl.format(template)).otherwise(reason)
    errors = errors.with_columns(cell=cell).with_columns(reason=reason)
    return errors.drop("cell").sort("row", "field", "line", "column")


def error_findings(errors: pl.DataFrame, study_file: StudyFile) -> Iterator[Finding]:
    """One finding for each bad value of a field, at its first cell."""
    # The records of one row of a grid share the cells that lie outside the grid.
    cells = errors.unique(["source", "line", "reason"], maintain_order=True)
    spelling = pl.col("text").str.to_lowercase().alias("spelling")
    values = cells.group_by("field", spelling, "error", *_OTHER_CELL, maintain_order=True).agg(
        pl.first("source", "line", "column", "text"), count=pl.len()
    )
    for of_field in values.partition_by("field"):
        shown, rest = of_field[:_VALUES_SHOWN_PER_FIELD], of_field[_VALUES_SHOWN_PER_FIELD:]
        yield from (_finding(error, study_file) for error in shown.iter_rows(named=True))
        if rest.height:
            place = place_at(rest, 0, rest["column"][0])
            yield Finding.error("values.more_errors", place, count=rest["count"].sum())


def _finding(error: dict[str, Any], study_file: StudyFile) -> Finding:
    code, text, field = error["error"], error["text"], error["field"]
    place = Place.in_table(error["source"], error["line"], error["column"])
    values = {name: error[name] for name in ("count", "field", *_OTHER_CELL) if error[name]}
    if code == "values.blank_form_id" and field in study_file.study.fields:
        return value_error(code, text, place, **values).fixed_by(Edit("remove", ("fields", field)))
    if code != "values.unknown_code":
        return value_error(code, text, place, **values)
    table = "result" if field in RESULT_FIELDS else field
    known, study = list(known_codes(table, study_file.study)), study_file.path.name
    finding = value_error(code, text, place, table=table, known=known, study=study, **values)
    for meaning in reversed(CODES[table]):  # For a result, the gravest comes first.
        finding = finding.fixed_by(Edit("add", ("values", table, meaning), text))
    return finding.fixed_by(Edit("add", (THIS_TABLE, "empty"), text))
