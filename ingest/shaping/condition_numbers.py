"""Evaluates the `number()` calls in exclusions and `[hone]`, and adds the results to the records.

This happens during mapping, when an error can still cite its cell. `number(dia)` is evaluated as in
a computed column, and stored in a column of that name. The rules only compare its values.
"""

from collections.abc import Sequence

import polars as pl

from ...schemas.findings import Finding
from ...schemas.records import column_of
from ...schemas.study.read_options import DecimalMark
from ...schemas.study.study_file import StudyFile
from ..expressions import (
    Expression,
    fields_cast_to_numbers,
    is_text,
    number_calls,
    record_conditions,
)
from ..records.mapping import columns_of
from ..records.record_warnings import record_warning
from ..text_batch import HEADING, TextBatch, TextColumn
from .computed import NO_ROWS, Evaluation, closed_database, inferred_mark, read_numbers
from .table_checks import stray_thousands


def with_condition_numbers(
    records: pl.DataFrame, batch: TextBatch, study_file: StudyFile, decimal: DecimalMark | None
) -> tuple[pl.DataFrame, list[Finding]]:
    """Add a column to the records for each `number()` call, and warn of cells that may be misread.

    Raises `InputError` at a cell that is not a number.
    """
    warnings: list[Finding] = []
    for condition in conditions_on_numbers(study_file):
        # The `[hone]` condition applies only to reinspections.
        needed = (records["stage"] == "post_hone") | (condition.kind != "hone")
        records = _with_numbers(records, batch, condition, decimal, needed)
        for field in number_fields(condition):
            column = _field_column(field, records, batch, condition, decimal)
            warnings += stray_thousands(column) if is_text(field) else ()
            if condition.kind == "exclusion":
                is_blank = column.text.is_null() & (records["stage"] == "initial")
                values = {"field": field, "name": condition.name}
                warnings += record_warning("expressions.blank", is_blank, column.places, **values)
        fields, edit = fields_cast_to_numbers(condition)
        for field in fields:
            column = _field_column(field, records, batch, condition, decimal)
            number, _ = read_numbers(column.text, column.decimal)
            cast = column.text.cast(pl.Float64, strict=False)
            is_misread = needed & column.text.is_not_null() & (cast != number).fill_null(True)
            values = {"field": field, "kind": condition.kind, "name": condition.name}
            code = "expressions.misread_by_cast"
            warnings += record_warning(code, is_misread, column.places, [edit], **values)
    return records, warnings


def conditions_on_numbers(study_file: StudyFile) -> list[Expression]:
    """The valid conditions that call `number()` or cast text to a number.

    Errors are reported earlier.
    """
    conditions, _ = record_conditions(study_file)
    return [each for each in conditions if number_calls(each) or fields_cast_to_numbers(each)[0]]


def with_blank_numbers(no_records: pl.DataFrame, condition: Expression) -> pl.DataFrame:
    """Add a condition's `number()` columns to an empty frame.

    Raises `InputError` if one is invalid.
    """
    return _with_numbers(no_records, NO_ROWS, condition, ".", needed=True)


def number_fields(condition: Expression) -> list[str]:
    calls = number_calls(condition).values()
    return list(dict.fromkeys(field for call in calls for field in call.inputs))


def _with_numbers(
    records: pl.DataFrame,
    batch: TextBatch,
    condition: Expression,
    decimal: DecimalMark | None,
    needed: pl.Series | bool,
) -> pl.DataFrame:
    calls = number_calls(condition)
    if not calls:
        return records
    fields = number_fields(condition)
    columns = [_field_column(field, records, batch, condition, decimal) for field in fields]
    by_field, mark = TextBatch(batch.places, columns), decimal or inferred_mark(columns)
    with closed_database() as connection:
        numbers = {
            name: Evaluation(call, by_field, mark, connection, needed).values().cast(pl.Float64)
            for name, call in calls.items()
        }
    # Keep a column that already exists: exclusions run first, and have checked every row.
    return records.with_columns(each.alias(n) for n, each in numbers.items() if n not in records)


def _field_column(
    field: str,
    records: pl.DataFrame,
    batch: TextBatch,
    condition: Expression,
    decimal: DecimalMark | None,
) -> TextColumn:
    """A field's values, with the places and the decimal mark of the cells that gave them."""
    named = columns_of(field, batch, condition.study_file.study, records["form_version"])
    filled = [column for column in named if column.text.count()]
    marks = {column.decimal or decimal for column in filled}
    if len(marks) > 1:
        names = [column.name for column in filled]
        raise condition.error("expressions.two_decimal_marks", field=field, columns=names)
    values = records.select(column_of(field)).cast({pl.Enum: pl.String}).to_series()
    return TextColumn(field, values, _first_places(filled, batch), next(iter(marks), None))


def _first_places(columns: Sequence[TextColumn], batch: TextBatch) -> pl.DataFrame:
    """For each record, the place and heading of the first of the columns that has text."""

    def cell(places: pl.DataFrame, name: str | None) -> pl.Expr:
        heading = pl.col(HEADING) if HEADING in places else pl.lit(name, pl.String)
        return pl.lit(places.select("source", "line", heading.alias(HEADING)).to_struct())

    cells = (pl.when(c.text.is_not_null()).then(cell(c.places, c.name)) for c in columns)
    return pl.select(pl.coalesce(*cells, cell(batch.places, None))).to_series().struct.unnest()
