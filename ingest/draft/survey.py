"""What the tables hold: each name, where it has values, and a sample of them."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Literal

import polars as pl

from ...schemas.fields import fold
from ..files import TextTable
from ..limits import MOST_COLUMNS
from ..values import date_orders_shown, parse_counts, parse_dates, parse_numbers
from .vocabulary import LONG_NAME_COLUMN, LONG_VALUE_COLUMN, field_named, topic_named, words

Kind = Literal["empty", "date", "count", "number", "ids", "text"]
MOST_VALUES = 500
_RECORDS_SAMPLED = 5_000
_IDS = r"^\W*[A-Za-z]{0,6}[-_ ]?\d+[A-Za-z]?(?:\W+[A-Za-z]{0,6}[-_ ]?\d+[A-Za-z]?)*\W*$"
_NO_IDS = r"(?i)^(?:none|n/?a|-+|nil)$"
_MOST = 0.9


@dataclass
class NameSeen:
    """A column, or in the long layout a name. A group is a form version, or else a table."""

    name: str
    values: Counter[str] = field(default_factory=Counter)
    groups: set[str] = field(default_factory=set)

    @cached_property
    def kind(self) -> Kind:
        """What most of its values are. Ask only when the survey is complete."""
        texts = pl.Series(list(self.values), dtype=pl.String)
        texts = texts.filter(~texts.str.contains(_NO_IDS))
        if texts.is_empty():
            return "empty"

        def mostly(fits: pl.Series) -> bool:
            return fits.sum() >= _MOST * len(fits)

        is_numeric = mostly(parse_numbers(texts, decimal=None)["problem"].is_null())
        named = field_named(self.name)
        if not is_numeric or (named and named[0].endswith("_at")):
            day_first, month_first = (
                parse_dates(texts, order=order, timezone="UTC")["problem"].is_null()
                for order in ("dmy", "mdy")
            )
            if mostly(day_first | month_first):
                return "date"
        if parse_counts(texts, decimal=None)["problem"].is_null().all():
            return "count"
        if is_numeric and texts.str.contains(r"\d[.,]\d").any():
            return "number"
        return "ids" if texts.str.contains(_IDS).sum() >= len(texts) / 2 else "text"


@dataclass
class SourceSeen:
    """A `[[sources]]` table: the keys that are certain, and what was found out."""

    keys: dict[str, str | int]
    long_columns: tuple[str, str] | None = None
    needs_date_order: bool = False
    row_ids: tuple[str, ...] = ()


@dataclass
class Survey:
    """All that was seen. `together` holds the sets of names that have values in one record."""

    sources: list[SourceSeen] = field(default_factory=list)
    names: dict[str, NameSeen] = field(default_factory=dict)
    together: set[frozenset[str]] = field(default_factory=set)
    versions: Counter[str] = field(default_factory=Counter)
    empty_columns: dict[str, set[str]] = field(default_factory=dict)
    adjudications: str | None = None
    warnings: list[str] = field(default_factory=list)

    def add(self, other: "Survey") -> None:
        """Take in what another survey saw."""
        for key, seen in other.names.items():
            mine = self.names.setdefault(key, NameSeen(seen.name))
            mine.values.update(seen.values)
            mine.groups |= seen.groups
        self.together |= other.together
        self.versions.update(other.versions)
        for group, keys in other.empty_columns.items():
            self.empty_columns.setdefault(group, set()).update(keys)


@dataclass(frozen=True)
class TableSeen:
    """The survey of one table."""

    survey: Survey
    long_columns: tuple[str, str] | None
    row_ids: tuple[str, ...]

    @property
    def needs_date_order(self) -> bool:
        """Whether it has dates such as 03/04/2022, and none that says which is the day."""
        dated = [seen for seen in self.survey.names.values() if seen.kind == "date"]
        texts = pl.Series([value for seen in dated for value in seen.values], dtype=pl.String)
        remedies = parse_dates(texts, order=None, timezone="UTC")["remedy"]
        return remedies.str.contains("date_order").any() and len(date_orders_shown(texts)) != 1


def survey_table(table: TextTable, place: str) -> TableSeen:
    """Read the whole table, since a rare code matters most. `place` names it."""
    survey, batches = Survey(), (_trimmed(batch, table.columns) for batch in table.batches)
    first = next(batches, None)
    long_columns = None if first is None else _long_columns(first)
    row_ids = _row_ids(first, long_columns) if first is not None and long_columns else ()
    columns = [name for name in table.columns if name not in (*(long_columns or ()), *row_ids)]
    survey.names = {fold(name): NameSeen(name) for name in columns}
    groups: set[str] = set()
    for whole in chain([] if first is None else [first], batches):
        batch = pl.DataFrame([column for column in whole if column.name not in row_ids])
        version = _versions(batch, long_columns)
        survey.versions.update(dict(version.drop_nulls().value_counts().rows()))
        group = version.fill_null(place)
        groups.update(group.unique())
        for name in columns:
            _see(survey.names[fold(name)], batch[name], group)
        if long_columns:
            _see_long(survey, batch, group, *long_columns)
        else:
            filled = pl.DataFrame([c.is_not_null() for c in batch.gather_every(_step(batch))])
            for row in filled.unique().iter_rows(named=True):
                survey.together.add(frozenset(fold(name) for name, has in row.items() if has))
    if len(groups) == 1:  # among several versions, a header does not say whose column it is
        survey.empty_columns[groups.pop()] = {k for k, s in survey.names.items() if not s.groups}
    return TableSeen(survey, long_columns, row_ids)


def _row_ids(batch: pl.DataFrame, long_columns: tuple[str, str]) -> tuple[str, ...]:
    """Columns that differ in every row, and so would make a record of each."""
    others = [column for column in batch if column.name not in long_columns]
    row_ids = tuple(column.name for column in others if column.n_unique() == batch.height)
    return row_ids if len(row_ids) < len(others) else ()


def _step(batch: pl.DataFrame) -> int:
    return batch.height // _RECORDS_SAMPLED + 1


def _trimmed(batch: pl.DataFrame, columns: tuple[str, ...]) -> pl.DataFrame:
    return pl.DataFrame([batch[name].str.strip_chars().replace("", None) for name in columns])


def _see(seen: NameSeen, cells: pl.Series, group: pl.Series) -> None:
    seen.groups.update(group.filter(cells.is_not_null()).unique())
    if len(seen.values) < MOST_VALUES:
        counts = cells.drop_nulls().alias("value").value_counts()
        # A spread over the sorted values holds both the short and the long, the early and the late.
        seen.values.update(
            dict(counts.sort("value").gather_every(len(counts) // MOST_VALUES + 1).rows())
        )


def _see_long(survey: Survey, batch: pl.DataFrame, group: pl.Series, name: str, value: str) -> None:
    others = [batch[column] for column in batch.columns if column not in (name, value)]
    record = _record_keys(batch, name, value)
    rows = pl.DataFrame(
        {"name": batch[name], "value": batch[value], "group": group, "record": record}
    )
    rows = rows.drop_nulls("name")
    for (written,), part in rows.partition_by("name", as_dict=True).items():
        seen = survey.names.setdefault(fold(str(written)), NameSeen(str(written)))
        _see(seen, part["value"], part["group"])
    records = rows.drop_nulls("value").group_by("record").agg(pl.col("name").sort())["name"]
    for names in records.unique().head(_RECORDS_SAMPLED):
        survey.together.add(frozenset(map(fold, [*names, *(column.name for column in others)])))


def _record_keys(batch: pl.DataFrame, name: str, value: str) -> pl.Series:
    return pl.DataFrame([c for c in batch if c.name not in (name, value)]).hash_rows()


def _is_version(name: str) -> bool:
    return (field_named(name) or ("",))[0] == "form_version"


def _versions(batch: pl.DataFrame, long_columns: tuple[str, str] | None) -> pl.Series:
    if columns := sorted(filter(_is_version, batch.columns), key=lambda n: field_named(n) or ()):
        return batch[columns[0]].alias("version")
    if long_columns:
        name, value = long_columns
        names = list(filter(_is_version, batch[name].drop_nulls().unique()))
        stated = pl.when(batch[name].is_in(names)).then(batch[value])
        rows = pl.select(version=stated, record=_record_keys(batch, name, value))
        return rows.select(pl.col("version").max().over("record")).to_series()
    return pl.repeat(None, batch.height, dtype=pl.String, eager=True).alias("version")


def _long_columns(batch: pl.DataFrame) -> tuple[str, str] | None:
    """The columns of names and of values, if the table has one row for each field of a form."""
    values = [name for name in batch.columns if LONG_VALUE_COLUMN.fullmatch(words(name))]
    for name, following in zip(batch.columns, [*batch.columns[1:], None], strict=True):
        cells = batch[name].head(_RECORDS_SAMPLED).drop_nulls().unique()
        value = next((each for each in [*values, following] if each != name), None)
        if batch.width < 3 or value is None or len(cells) > MOST_VALUES:
            continue
        fields = {(field_named(cell) or topic_named(cell) or ("",))[0] for cell in cells} - {""}
        is_named = bool(values) and LONG_NAME_COLUMN.fullmatch(words(name)) is not None
        if len(fields) >= (1 if is_named else 4) and batch[name].n_unique() <= MOST_COLUMNS:
            return name, value
    return None
