"""Chooses the parser for each field, and settles a table's date order and decimal mark."""

from collections.abc import Callable
from functools import cached_property

import polars as pl

from ..schemas.fields import (
    CODES,
    COUNT_FIELDS,
    DATE_FIELDS,
    LIST_FIELDS,
    NUMBER_FIELDS,
    RESULT_FIELDS,
    fold,
)
from ..schemas.records import FIELD_TYPES
from ..schemas.study.read_options import DateOrder, DecimalMark
from ..schemas.study.sources import Source
from ..schemas.study.study_file import StudyFile
from .named_text import Cells, folded
from .values import (
    date_orders_shown,
    decimal_marks_shown,
    parse_counts,
    parse_dates,
    parse_id_lists,
    parse_numbers,
)

PARSED_FIELDS = (*DATE_FIELDS, *CODES, *RESULT_FIELDS, *NUMBER_FIELDS, *COUNT_FIELDS, *LIST_FIELDS)


class TableHabits:
    """How one table writes dates and numbers: as stated, or else as all its values prove."""

    def __init__(
        self,
        study_file: StudyFile,
        texts_under: Callable[[set[str]], pl.Series],
        source: Source,
        decimal: DecimalMark | None,
    ) -> None:
        self._study = study_file.study
        self._texts_under = texts_under
        self.stated_order, self.list_separator = source.date_order, source.list_separator
        self.stated_mark = decimal

    @cached_property
    def date_orders(self) -> set[DateOrder]:
        return date_orders_shown(self._texts_of(DATE_FIELDS))

    @cached_property
    def decimal_marks(self) -> set[DecimalMark]:
        return decimal_marks_shown(self._texts_of((*NUMBER_FIELDS, *COUNT_FIELDS)))

    def proved(self, habit: str) -> list[str]:
        """What the whole table shows of "date_orders" or "decimal_marks"."""
        return sorted(getattr(self, habit))

    def _texts_of(self, fields: tuple[str, ...]) -> pl.Series:
        tables = [self._study.fields, *self._study.versions.values()]
        names = {fold(name) for table in tables for f in fields for name in table.get(f, ())}
        return self._texts_under(names).drop_nulls()


class FieldParser:
    """Parses one batch. `relied_on` notes each habit that it took from the rest of the table."""

    def __init__(self, study_file: StudyFile, habits: TableHabits) -> None:
        self._study_file = study_file
        self._habits = habits
        self.relied_on: dict[str, list[str]] = {}

    def parse(self, field: str, text: pl.Series, cells: Cells) -> pl.DataFrame:
        """`value`, `problem` and `remedy` for each `text` in `cells`. Dates also get `has_time`."""
        if field in DATE_FIELDS:
            return self._dates(text, cells.date_order or self._habits.stated_order)
        if field in (*CODES, *RESULT_FIELDS):
            return self._codes("result" if field in RESULT_FIELDS else field, text)
        if field in LIST_FIELDS:
            return parse_id_lists(text, separator=self._habits.list_separator)
        parse = parse_counts if field in COUNT_FIELDS else parse_numbers
        return parse(text, decimal=cells.decimal or self._decimal_mark(text))

    def _dates(self, text: pl.Series, order: DateOrder | None) -> pl.DataFrame:
        zone = self._study_file.study.settings.timezone
        dates = parse_dates(text, order=order, timezone=zone)
        if order or (dates["problem"].is_null().all() and not date_orders_shown(text)):
            return dates
        self.relied_on["date_orders"] = self._habits.proved("date_orders")
        if len(self._habits.date_orders) != 1:
            return dates
        return parse_dates(text, order=min(self._habits.date_orders), timezone=zone)

    def _decimal_mark(self, text: pl.Series) -> DecimalMark | None:
        if self._habits.stated_mark or not text.str.contains("[.,]").any():
            return self._habits.stated_mark
        self.relied_on["decimal_marks"] = self._habits.proved("decimal_marks")
        marks = self._habits.decimal_marks
        return min(marks) if len(marks) == 1 else None

    def _codes(self, field: str, text: pl.Series) -> pl.DataFrame:
        spellings = self._study_file.study.values.get(field, {})
        known = {code: code for code in CODES[field]}
        known |= {word: code for code in CODES[field] for word in spellings.get(code, ())}
        meaning = {fold(word): code for word, code in known.items()}
        value = folded(pl.lit(text)).replace_strict(meaning, default=None)
        unknown = pl.when(pl.col("value").is_null())
        remedy = (
            f"Add it under [values.{field}] in {self._study_file.path.name} "
            f"(known: {', '.join(known)}). If it means that there is no value, add it to "
            "empty under [[sources]]."
        )
        return pl.select(value=value.cast(FIELD_TYPES[field])).with_columns(
            problem=unknown.then(pl.lit(f"is not a known {field}.")),
            remedy=unknown.then(pl.lit(remedy)),
        )
