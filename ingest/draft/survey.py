"""What the tables hold: each name, where it has values, and a sample of them."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import polars as pl

from ...schemas.fields import fold
from ..values import parse_counts, parse_dates, parse_numbers
from .vocabulary import field_named, field_of

Kind = Literal["empty", "date", "count", "number", "ids", "text"]
TABLE = "__table__"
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
    # The field, if the draft itself makes this column for it.
    made_for: str | None = None
    is_computed: bool = False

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
        may_be_dates = mostly(texts.str.contains(r"\d.*\d.*\d"))
        if may_be_dates and (not is_numeric or (named and named[0].endswith("_at"))):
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
class Survey:
    """All that was seen. `together` holds the sets of names that have values in one record."""

    names: dict[str, NameSeen] = field(default_factory=dict)
    together: set[frozenset[str]] = field(default_factory=set)
    versions: Counter[str] = field(default_factory=Counter)
    empty_columns: dict[str, set[str]] = field(default_factory=dict)

    def add(self, other: "Survey") -> None:
        """Take in what another survey saw."""
        for key, seen in other.names.items():
            mine = self.names.setdefault(key, replace(seen, values=Counter(), groups=set()))
            mine.values.update(seen.values)
            mine.groups |= seen.groups
        self.together |= other.together
        self.versions.update(other.versions)
        for group, keys in other.empty_columns.items():
            self.empty_columns.setdefault(group, set()).update(keys)

    def see(self, rows: pl.DataFrame, long_columns: tuple[str, str] | None) -> None:
        """Take in some trimmed rows, whose column `TABLE` names the table of each."""
        tables, batch = rows[TABLE], rows.drop(TABLE)
        version = _versions(batch, long_columns)
        self.versions.update(dict(version.drop_nulls().value_counts().rows()))
        group = version.fill_null(tables)
        columns = [column for column in batch if column.name not in (long_columns or ())]
        # Among several versions, a header does not say whose column it is.
        own = pl.DataFrame({"table": tables, "group": group}).unique()
        groups = set(own.filter(pl.col("table").is_unique())["group"])
        for column in columns:
            seen = self.names.setdefault(fold(column.name), NameSeen(column.name))
            _see(seen, column, group)
            for each in groups - seen.groups:
                self.empty_columns.setdefault(each, set()).add(fold(column.name))
        if long_columns:
            _see_long(self, batch, group, *long_columns)
        elif columns:
            filled = pl.DataFrame([column.is_not_null() for column in columns]).unique()
            for row in filled.head(_RECORDS_SAMPLED).iter_rows(named=True):
                self.together.add(frozenset(fold(name) for name, has in row.items() if has))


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
    return field_of(name) == "form_version"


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
