"""Turns name-and-value rows into records. A record's rows may lie in any of a source's files."""

import math
from collections.abc import Iterator, Sequence

import polars as pl

from ..schemas import InputError, Problem
from ..schemas.errors import quote
from ..schemas.fields import fold
from ..schemas.manifest import StoredInput
from ..schemas.sources import Source
from ..schemas.study import Study
from .files import LINE
from .named_text import Cells, Sheet, folded, named, trimmed
from .store import Store

_ROWS_AT_ONCE = 2_000_000
_MOST_COLUMNS = 1_000


class LongRows:
    """All rows of a long source. Those that agree in every other column are one record."""

    def __init__(
        self, study: Study, source: Source, inputs: Sequence[StoredInput], store: Store
    ) -> None:
        self._source = source
        self._mapped_names = set(map(fold, study.known_names(source)))
        self._rows = sum(stored.rows for stored in inputs)
        self._keys: dict[str, tuple[str, str]] = {}
        frames = [
            self._renamed(store.scan("raw", part), table.columns, stored.label(table))
            for stored in inputs
            for table in stored.tables
            for part in table.parts
        ]
        self._frame = pl.concat(frames, how="diagonal")

    def sheets(self) -> Iterator[Sheet]:
        """The records, a share at a time."""
        shares = math.ceil(self._rows / _ROWS_AT_ONCE)
        identity = pl.struct(column for column, _ in self._keys.values())
        for share in range(shares):
            rows = self._frame.filter(identity.hash() % shares == share).collect()
            if rows.height:
                yield self._pivot(rows)

    def texts_under(self, names: set[str]) -> pl.Series:
        """The distinct values under any of these folded names."""
        in_rows = self._frame.filter(folded(pl.col("name")).is_in(names)).select("text")
        in_keys = [
            self._frame.select(text=column)
            for name, (column, _) in self._keys.items()
            if name in names
        ]
        return pl.concat([in_rows, *in_keys]).unique().collect().to_series()

    def _renamed(self, raw: pl.LazyFrame, columns: Sequence[str], label: str) -> pl.LazyFrame:
        """Give the columns names of our own, the same in every file."""
        at = {fold(name): trimmed(named(name)) for name in columns}
        name, value = fold(self._source.name_column or ""), fold(self._source.value_column or "")
        left_out = {name, value, *map(fold, self._source.ignore)}
        keys = {}
        for written in (column for column in columns if fold(column) not in left_out):
            column, _ = self._keys.setdefault(fold(written), (f"key{len(self._keys)}", written))
            keys[column] = at[fold(written)]
        return raw.select(
            source=pl.lit(label), line=pl.col(LINE), name=at[name], text=at[value], **keys
        )

    def _pivot(self, rows: pl.DataFrame) -> Sheet:
        keys = [column for column, _ in self._keys.values()]
        self._refuse_unnamed_values(rows)
        records = (
            rows.group_by(keys, maintain_order=True)
            .agg(pl.first("source", "line"), source_rows=pl.len().cast(pl.Int64))
            .with_row_index("record")
        )
        values = (
            rows.drop_nulls("text")
            .join(records.select("record", *keys), keys, nulls_equal=True, maintain_order="left")
            .with_columns(folded=folded(pl.col("name")))
            .unique(["record", "folded", "text"], keep="first", maintain_order=True)
            # A second value under one name gets its own column, to be checked against the first.
            .with_columns(repeat=pl.int_range(pl.len()).over("record", "folded"))
            .select("record", "folded", "repeat", "name", "text", "source", "line")
        )
        self._refuse_too_many_columns(values)
        self._refuse_row_ids(records, values)
        places = records.select("source", "line", "source_rows")
        columns = [Cells(name, records[column], places) for column, name in self._keys.values()]
        for cells in values.partition_by("folded", "repeat"):
            spread = records.select("record").join(cells, "record", "left", maintain_order="left")
            columns.append(Cells(cells["name"][0], spread["text"], spread.select("source", "line")))
        return Sheet(places, columns)

    def _refuse_unnamed_values(self, rows: pl.DataFrame) -> None:
        unnamed = rows.filter(pl.col("name").is_null() & pl.col("text").is_not_null())
        for row in unnamed.head(1).iter_rows(named=True):
            what = f"the value {quote(row['text'])} has no name."
            remedy = "Fill in the name, or remove the row."
            column = self._source.name_column
            raise InputError(Problem(what, remedy, row["source"], row["line"], column))

    def _refuse_row_ids(self, records: pl.DataFrame, values: pl.DataFrame) -> None:
        if values["folded"].n_unique() == 1 or values["record"].is_duplicated().any():
            return
        for column, name in self._keys.values():
            if records[column].is_unique().all() and fold(name) not in self._mapped_names:
                what = "this column differs in every row, so no two rows make one record."
                remedy = f"If it is a row id, add ignore = [{quote(name)}] under [[sources]]."
                raise InputError(Problem(what, remedy, records["source"][0], column=name))

    def _refuse_too_many_columns(self, values: pl.DataFrame) -> None:
        if values.select("folded", "repeat").n_unique() > _MOST_COLUMNS:
            what = f"the records have more than {_MOST_COLUMNS:,} names or repeats of a name."
            remedy = "Check name_column, and that the other columns tell the records apart."
            raise InputError(
                Problem(what, remedy, values["source"][0], column=self._source.name_column)
            )
