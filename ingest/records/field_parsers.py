"""Parses each field's cells as dates, numbers, codes or id lists, and reports invalid cells.

There may be millions of errors, so they stay in a data frame. Each row has the record's `row` and
`field`, the cell's place and `text`, and the `error` code. If two columns disagree, it also has the
other column's name and text.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from ...schemas.fields import (
    CODES,
    COUNT_FIELDS,
    DATE_FIELDS,
    LIST_FIELDS,
    NUMBER_FIELDS,
    RESULT_FIELDS,
    fold,
)
from ...schemas.findings import THIS_TABLE, Edit, Finding, Place
from ...schemas.records import FIELD_TYPES
from ...schemas.study.read_options import DateOrder, DecimalMark
from ...schemas.study.study_file import StudyFile
from ..shaping.source_names import SourceNames
from ..text_batch import HEADING, TextBatch, TextColumn, folded, place_at
from ..values import (
    date_orders_shown,
    decimal_marks_shown,
    parse_counts,
    parse_dates,
    parse_id_lists,
    parse_numbers,
    value_error,
)

PARSED_FIELDS = (*DATE_FIELDS, *CODES, *RESULT_FIELDS, *NUMBER_FIELDS, *COUNT_FIELDS, *LIST_FIELDS)

_VALUES_SHOWN_PER_FIELD = 10
_OTHER_CELL = ("other_column", "other_text")
_ERROR_TYPES = pl.Schema(
    dict.fromkeys(("row", "line"), pl.Int64)
    | dict.fromkeys(("field", "source", "column", "text", "error", *_OTHER_CELL), pl.String)
)


@dataclass
class InferredLocale:
    """One table's date order and decimal mark: as stated, or else inferred from all its values."""

    names: SourceNames
    # Gives the table's distinct values under some folded names.
    texts_under: Callable[[set[str]], pl.Series]
    stated_mark: DecimalMark | None

    @cached_property
    def date_orders(self) -> list[DateOrder]:
        return sorted(date_orders_shown(self.texts_under(self.names.of(DATE_FIELDS))))

    @cached_property
    def decimal_marks(self) -> list[DecimalMark]:
        names = self.names.of([*NUMBER_FIELDS, *COUNT_FIELDS])
        return sorted(decimal_marks_shown(self.texts_under(names)))


class FieldParser:
    """Parses one batch.

    `relied_on` records any inferred date order or decimal mark that it used.
    """

    def __init__(self, locale: InferredLocale) -> None:
        self._study, self._source, self._locale = locale.names.study, locale.names.source, locale
        self.relied_on: dict[str, list[str]] = {}

    def parse(self, field: str, text: pl.Series, column: TextColumn) -> pl.DataFrame:
        """`value` and `error` for each `text` of the column. Dates also get `has_time`."""
        if field in DATE_FIELDS:
            return self._dates(text, column.date_order or self._source.date_order)
        if field in (*CODES, *RESULT_FIELDS):
            return self._codes("result" if field in RESULT_FIELDS else field, text)
        if field in LIST_FIELDS:
            return parse_id_lists(text, separator=self._source.list_separator)
        parse = parse_counts if field in COUNT_FIELDS else parse_numbers
        mark = column.decimal or self._locale.stated_mark
        if not mark and text.str.contains("[.,]").any():
            mark = self._inferred("decimal_marks")
        return parse(text, decimal=mark)

    def _dates(self, text: pl.Series, order: DateOrder | None) -> pl.DataFrame:
        zone = self._study.settings.timezone
        dates = parse_dates(text, order=order, timezone=zone)
        if order or (dates["error"].is_null().all() and not date_orders_shown(text)):
            return dates
        order = self._inferred("date_orders")
        return parse_dates(text, order=order, timezone=zone) if order else dates

    def _inferred(self, name: str) -> Any:
        """The date order or decimal mark inferred from the whole table, or None if ambiguous."""
        proved = self.relied_on[name] = getattr(self._locale, name)
        return proved[0] if len(proved) == 1 else None

    def _codes(self, field: str, text: pl.Series) -> pl.DataFrame:
        meanings = {fold(word): code for word, code in self._study.known_codes(field).items()}
        value = folded(pl.lit(text)).replace_strict(meanings, default=None)
        error = pl.when(pl.col("value").is_null()).then(pl.lit("values.unknown_code"))
        return pl.select(value=value.cast(FIELD_TYPES[field])).with_columns(error=error)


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
    """Combine the errors in record order, and add each one's message for the ledger as `reason`."""
    errors = pl.concat([_ERROR_TYPES.to_frame(), *found], how="diagonal_relaxed")
    errors = errors.select(_ERROR_TYPES.names()).with_columns(
        pl.col("column").fill_null(pl.col("field")), pl.col("other_text").str.slice(0, 80)
    )
    # A message is rendered once for each code, with placeholders that polars then fills in.
    placeholders = {name: f"{{{name}}}" for name in ("field", *_OTHER_CELL)}
    reason = pl.lit(None, pl.String)
    for code in errors["error"].unique():
        cause = value_error(code, "{shown}", Place(), 1, **placeholders)
        template = Finding.error("values.in_column", column="{column}", cause=cause).message
        reason = pl.when(error=code).then(pl.format(template)).otherwise(reason)
    errors = errors.with_columns(shown=pl.col("text").fill_null("").str.slice(0, 80))
    return errors.with_columns(reason=reason).drop("shown").sort("row", "field", "line", "column")


def error_findings(errors: pl.DataFrame, study_file: StudyFile) -> Iterator[Finding]:
    """One finding for each of a field's first few bad values, at its first cell."""
    # The records of one row of a grid share the cells that lie outside the grid.
    cells = errors.unique(["source", "line", "column", "text", "error"], maintain_order=True)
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
    known, study = list(study_file.study.known_codes(table)), study_file.path.name
    finding = value_error(code, text, place, table=table, known=known, study=study, **values)
    # For a result, offer the most severe meaning first.
    edits = (Edit("add", ("values", table, meaning), text) for meaning in reversed(CODES[table]))
    return finding.fixed_by_any([*edits, Edit("add", (THIS_TABLE, "empty"), text)])
