"""Chooses the parser for each field, and infers a table's date order and decimal mark."""

from collections.abc import Callable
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
from ...schemas.records import FIELD_TYPES
from ...schemas.study.read_options import DateOrder, DecimalMark
from ...schemas.study.study_file import Study
from ..shaping.source_names import SourceNames
from ..text_batch import TextColumn, folded
from ..values import (
    date_orders_shown,
    decimal_marks_shown,
    parse_counts,
    parse_dates,
    parse_id_lists,
    parse_numbers,
)

PARSED_FIELDS = (*DATE_FIELDS, *CODES, *RESULT_FIELDS, *NUMBER_FIELDS, *COUNT_FIELDS, *LIST_FIELDS)


@dataclass
class InferredLocale:
    """How one table writes dates and numbers: as stated, or else as all its values prove."""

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
    """Parses one batch. `relied_on` holds each inferred property of the locale that it used."""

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
        """The one date order or decimal mark that the whole table proves, or None."""
        proved = self.relied_on[name] = getattr(self._locale, name)
        return proved[0] if len(proved) == 1 else None

    def _codes(self, field: str, text: pl.Series) -> pl.DataFrame:
        meanings = {fold(word): code for word, code in known_codes(field, self._study).items()}
        value = folded(pl.lit(text)).replace_strict(meanings, default=None)
        error = pl.when(pl.col("value").is_null()).then(pl.lit("values.unknown_code"))
        return pl.select(value=value.cast(FIELD_TYPES[field])).with_columns(error=error)


def known_codes(field: str, study: Study) -> dict[str, str]:
    """Each spelling that the study knows for a field's codes, with the code that it means."""
    codes, spellings = CODES.get(field, ()), study.values.get(field, {})
    own = {word: code for code in codes for word in spellings.get(code, ())}
    return {code: code for code in codes} | own
