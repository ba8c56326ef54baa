"""Profiles each column (its name, sample values and type), so that a draft can guess its field."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import polars as pl

from ...schemas.fields import CODES, DATE_FIELDS, fold
from ...schemas.findings import Finding, Place
from ...schemas.rejection_words import REJECT_CELL
from ..values import parse_counts, parse_dates, parse_numbers
from .vocabulary import code_of, field_of, ranked_field_of

Kind = Literal["empty", "date", "count", "number", "ids", "text"]
# The column of a sample that names each row's table.
TABLE = "__table__"
# The column of a sample that says whether a row is "struck" through or filled "red".
MARK = "__mark__"
MAX_VALUES, MAX_CODES = 500, 30
NEARLY_ALL = 0.9
_RECORDS_SAMPLED = 5_000
_IDS = r"^\W*[A-Za-z]{0,6}[-_ ]?\d+[A-Za-z]?(?:\W+[A-Za-z]{0,6}[-_ ]?\d+[A-Za-z]?)*\W*$"
_REJECT_CELL = re.compile(REJECT_CELL)
_NO_IDS = r"(?i)^(?:none|n/?a|-+|nil)$"


@dataclass(eq=False)
class Column:
    """The profile of a column, or of one name in the long layout.

    `place` is where it first appears.
    """

    name: str
    values: Counter[str] = field(default_factory=Counter)
    # The variants in which it has values. A variant is a form version, or else a table.
    variants: set[str] = field(default_factory=set)
    place: Place | None = None
    # If the draft creates this column, the field that it is created for.
    intended_field: str | None = None
    is_computed: bool = False

    @property
    def key(self) -> str:
        """The name with case and spacing normalized, for comparison."""
        return fold(self.name)

    @property
    def likely_field(self) -> str | None:
        return self.intended_field or field_of(self.name)

    def warning(self, code: str, **values: Any) -> Finding:
        """A warning at this column, which has its name as the value `column`."""
        return Finding.warning(code, self.place, column=self.name, **values)

    def question(self, code: str, **values: Any) -> Finding:
        return Finding.question(code, self.place, column=self.name, **values)

    def holds(self, field: str, code: str) -> bool:
        """Whether one of its values is a familiar spelling of this code."""
        return any(code_of(field, text) == code for text in self.values)

    @property
    def holds_rejections(self) -> bool:
        """Whether one of its values is a word for a rejection, as a whole cell."""
        return any(_REJECT_CELL.match(text) for text in self.values)

    @property
    def coded_field(self) -> str | None:
        """The field whose familiar codes make up most of the values."""
        for name in CODES if len(self.values) <= MAX_CODES else ():
            known = sum(count for text, count in self.values.items() if code_of(name, text))
            if known > self.values.total() / 2:
                return name
        return None

    @cached_property
    def kind(self) -> Kind:
        """The type of most of the column's values. It is cached, so finish the profile first."""
        texts = pl.Series(list(self.values), dtype=pl.String)
        texts = texts.filter(~texts.str.contains(_NO_IDS))
        if texts.is_empty():
            return "empty"

        def mostly(fits: pl.Series) -> bool:
            return fits.sum() >= NEARLY_ALL * len(fits)

        def is_numeric() -> bool:
            return mostly(parse_numbers(texts, decimal=None)["error"].is_null())

        # Parsing is most of a draft's time, so a pattern is tried before each parser.
        is_named_a_date = field_of(self.name) in DATE_FIELDS
        if mostly(texts.str.contains(r"\d.*\d.*\d")) and (is_named_a_date or not is_numeric()):
            are_dates = pl.repeat(False, len(texts), eager=True)
            for order in ("dmy", "mdy"):
                are_dates |= parse_dates(texts, order=order, timezone="UTC")["error"].is_null()
                if mostly(are_dates):
                    return "date"
        if parse_counts(texts, decimal=None)["error"].is_null().all():
            return "count"
        if texts.str.contains(r"\d[.,]\d").any() and is_numeric():
            return "number"
        return "ids" if texts.str.contains(_IDS).sum() >= len(texts) / 2 else "text"


@dataclass
class Profile:
    """The column profiles of one or more tables, by `Column.key`."""

    columns: dict[str, Column] = field(default_factory=dict)
    # Each set of columns that have values in one record.
    filled_together: set[frozenset[str]] = field(default_factory=set)
    versions: set[str] = field(default_factory=set)
    # For each variant, the columns that it has and never fills.
    empty_columns: dict[str, set[str]] = field(default_factory=dict)

    def merge(self, other: "Profile") -> None:
        """Merge in the profile of other tables."""
        for key, column in other.columns.items():
            mine = self.columns.setdefault(key, replace(column, values=Counter(), variants=set()))
            mine.values.update(column.values)
            mine.variants |= column.variants
        self.filled_together |= other.filled_together
        self.versions |= other.versions
        for variant, keys in other.empty_columns.items():
            self.empty_columns.setdefault(variant, set()).update(keys)

    def add_rows(self, rows: pl.DataFrame, long_columns: tuple[str, str] | None) -> None:
        """Add trimmed rows to the profile. They must have the column `TABLE`."""
        tables, answers = rows[TABLE], None
        plain = [cells for cells in rows if cells.name not in (TABLE, *(long_columns or ()))]
        if long_columns:
            name, value = (rows[each] for each in long_columns)
            record = pl.DataFrame(plain).hash_rows()
            answers = pl.select(name=name, value=value, record=record, table=tables)
        version = _versions(rows, answers)
        self.versions.update(version.drop_nulls().unique())
        variant = version.fill_null(tables)
        # If a table mixes form versions, an empty column may belong to any of them.
        pairs = pl.DataFrame({"table": tables, "variant": variant}).unique()
        alone_in_a_table = set(pairs.filter(pl.col("table").is_unique())["variant"])
        for cells in plain:
            column = self._add_cells(cells.name, cells, variant, tables)
            for each in alone_in_a_table - column.variants:
                self.empty_columns.setdefault(each, set()).add(column.key)
        if answers is not None:
            answers = answers.with_columns(variant=variant).drop_nulls("name")
            self._add_answers(answers, [cells.name for cells in plain])
        elif plain:
            filled = pl.DataFrame([cells.is_not_null() for cells in plain]).unique()
            for row in filled.head(_RECORDS_SAMPLED).iter_rows(named=True):
                self.filled_together.add(frozenset(fold(name) for name, has in row.items() if has))

    def _add_answers(self, answers: pl.DataFrame, beside: list[str]) -> None:
        for (name,), part in answers.partition_by("name", as_dict=True).items():
            self._add_cells(str(name), part["value"], part["variant"], part["table"])
        records = answers.drop_nulls("value").group_by("record").agg(pl.col("name").sort())["name"]
        for names in records.unique().head(_RECORDS_SAMPLED):
            self.filled_together.add(frozenset(map(fold, [*names, *beside])))

    def _add_cells(
        self, name: str, cells: pl.Series, variant: pl.Series, tables: pl.Series
    ) -> Column:
        column = self.columns.setdefault(fold(name), Column(name))
        column.variants.update(variant.filter(cells.is_not_null()).unique())
        if column.place is None and len(tables):
            column.place = Place.in_table(tables[0], column=name)
        if len(column.values) < MAX_VALUES:
            counts = cells.drop_nulls().alias("value").value_counts().sort("value")
            # A systematic sample of the sorted values covers their whole range.
            column.values.update(dict(counts.gather_every(len(counts) // MAX_VALUES + 1).rows()))
        return column


def _versions(rows: pl.DataFrame, answers: pl.DataFrame | None) -> pl.Series:
    """Each row's form version: from a column, or in the long layout from its record's answers."""
    if columns := [name for name in rows.columns if field_of(name) == "form_version"]:
        return rows[min(columns, key=lambda name: ranked_field_of(name) or ())]
    if answers is None:
        return pl.repeat(None, rows.height, dtype=pl.String, eager=True)
    names = [n for n in answers["name"].drop_nulls().unique() if field_of(n) == "form_version"]
    stated = pl.when(pl.col("name").is_in(names)).then("value")
    return answers.select(stated.max().over("record")).to_series()
