"""Joins a lookup table to a source's rows, many to one. No row is dropped or repeated."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from threading import Lock

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place
from ...schemas.manifest import StoredInput
from ..limits import MAX_LOOKUP_CELLS
from ..store import Store
from ..text_batch import TextBatch, TextColumn, place_at
from .cell_marks import VOID, StruckText, with_abandoned
from .raw_text import Chunk, chunks_of, read_batch
from .shown_numbers import ShownIds
from .source_names import SourceNames

# The column of `TextBatch.places` that cites the rows that were looked up.
LOOKED_UP = "looked_up"
_POINT_ZERO = r"^(\d+)\.0+$"


class LookupTable:
    """The `number`-th lookup of a source. Its rows are read when they are first needed."""

    def __init__(
        self, number: int, inputs: Sequence[StoredInput], store: Store, names: SourceNames
    ) -> None:
        self._lookup = lookup = names.source.lookups[number]
        self._store, self._names, self._study_key = store, names, (THIS_TABLE, "lookups", number)
        self._chunks, self._lock = chunks_of(inputs), Lock()
        self._key_names = list(map(fold, lookup.on.values()))
        self._keys = [f"key{i}" for i in range(len(lookup.on))]
        tables = [(stored.label(table), table) for stored in inputs for table in stored.tables]
        unread = names.unread - set(self._key_names)
        written = (name for _, table in tables for name in table.columns)
        self.columns = {fold(name): name for name in written if fold(name) not in unread}
        marks = {table.decimal for _, table in tables} - {None}
        self._decimal = lookup.decimal or (marks.pop() if len(marks) == 1 else None)
        for label, table in tables:
            for key in (k for k in lookup.on.values() if fold(k) not in map(fold, table.columns)):
                values = {"value": key, "columns": table.columns}
                error = Finding.error("shaping.lookup_lacks_key", Place.in_table(label), **values)
                raise InputError(error.fixed_by(Edit("set", (*self._study_key, "on"))))
        if sum(stored.rows for stored in inputs) * len(self.columns) > MAX_LOOKUP_CELLS:
            place = Place.in_table(tables[0][0])
            error = Finding.error("shaping.lookup_too_large", place, limit=MAX_LOOKUP_CELLS)
            raise InputError(error.fixed_by(Edit("add", (THIS_TABLE, "ignore"))))

    @property
    def cache_key(self) -> list[object]:
        """All that the looked-up values depend on, besides the study file."""
        return [self._decimal, [chunk.cache_key for chunk in self._chunks]]

    def read_as_shown(self, ids: ShownIds) -> None:
        """Read these ids as displayed, as they are in the source's own records."""
        self._chunks = [replace(chunk, ids_as_shown=ids) for chunk in self._chunks]

    def added_to(self, batch: TextBatch) -> TextBatch:
        """Add the lookup's columns that the batch lacks.

        Raises `InputError` if a row has no match.
        """
        own = [batch.cells_named(name) for name in self._lookup.on]
        with self._lock:
            rows, index = self._rows_and_index
        keys = pl.DataFrame(
            column.text.str.to_lowercase().alias(key)
            for column, key in zip(own, self._keys, strict=True)
        )
        at = keys.join(index, self._keys, "left", nulls_equal=True, maintain_order="left")["row"]
        if at.has_nulls():
            at = at.fill_null(self._as_whole_numbers(keys, index))
        if at.has_nulls() and not self._lookup.optional:
            raise self._unmatched(batch, at, index)
        unused_keys = set(self._key_names) - self._names.known
        present = {fold(column.name) for column in batch.columns} | unused_keys
        places = rows.select("source", "line", "citation")[at]
        citation = places["citation"]
        places = places.select(pl.col(c).fill_null(batch.places[c]) for c in ("source", "line"))
        gained = [
            TextColumn(
                name, rows[f"_{key}"].gather(at), places, self._decimal, self._lookup.date_order
            )
            for key, name in self.columns.items()
            if key not in present
        ]
        if LOOKED_UP in batch.places:
            both = pl.concat_str(LOOKED_UP, citation, separator="; ", ignore_nulls=True)
            citation = batch.places.select(pl.when(both != "").then(both)).to_series()
        cited = batch.places.with_columns(citation.alias(LOOKED_UP))
        batch = replace(batch, places=cited, columns=[*batch.columns, *gained])
        # A record that matches only a struck lookup row is void, as if its own cell were struck.
        return with_abandoned(batch, rows[VOID].gather(at)) if rows[VOID].any() else batch

    def _as_whole_numbers(self, keys: pl.DataFrame, index: pl.DataFrame) -> pl.Series:
        """The matches where a program has written 4000 as 4000.0, in either table but not both."""
        whole = pl.col(self._keys).str.replace(_POINT_ZERO, "$1")
        theirs = index.with_columns(whole).unique(self._keys, keep="none")
        # In a table that also has 4.1, the key 4.0 is a version or a size, and may not be 4.
        has_fractions = pl.any_horizontal(pl.col(self._keys).str.contains(r"^\d+\.\d*[1-9]").any())
        if any(each.select(has_fractions).item() for each in (keys, index)):
            theirs = theirs.clear()
        ours = keys.select(whole)
        return ours.join(theirs, self._keys, "left", nulls_equal=True, maintain_order="left")["row"]

    @cached_property
    def _rows_and_index(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The lookup's rows, and an index from each key to its `row`.

        Duplicate rows count as one.
        """
        texts = [f"_{name}" for name in {*self.columns, *self._key_names}]
        blank = {"source": pl.String, "line": pl.Int64, **dict.fromkeys(texts, pl.String)}
        frames = [pl.DataFrame(schema={**blank, VOID: pl.Boolean}), *map(self._frame, self._chunks)]
        rows = pl.concat(frames, how="diagonal", rechunk=True)
        if rows[VOID].any():  # A fair copy then comes before its struck row.
            rows = rows.with_columns(pl.col(VOID).fill_null(False)).sort(VOID, maintain_order=True)
        keys = (rows[f"_{name}"].str.to_lowercase() for name in self._key_names)
        index = pl.DataFrame(dict(zip(self._keys, keys, strict=True))).with_row_index("row")
        index = index.filter(pl.any_horizontal(pl.col(self._keys).is_not_null()))
        repeated = index.filter(pl.struct(self._keys).is_duplicated())
        if repeated.height:
            self._refuse_different_rows(repeated, rows)
            index = index.unique(self._keys, keep="first")
        return rows.with_columns(citation=pl.format("{}, line {}", "source", "line")), index

    def _frame(self, chunk: Chunk) -> pl.DataFrame:
        batch = read_batch([chunk], self._store, self._names, only=self.columns)
        texts = (column.text.alias(f"_{fold(column.name)}") for column in batch.columns)
        return batch.places.select(pl.exclude("source_rows"), *texts)

    def _refuse_different_rows(self, repeated: pl.DataFrame, rows: pl.DataFrame) -> None:
        first = repeated.select(pl.col("row").first().over(self._keys)).to_series()
        earlier, later = rows[first], rows[repeated["row"]]
        others = [key for key in self.columns if key not in self._key_names]
        differs = {key: earlier[f"_{key}"].ne_missing(later[f"_{key}"]) for key in others}
        # A struck row may conflict with another row, except in a column that may hold a rejection.
        if later[VOID].any():
            for key in differs.keys() - StruckText(self._names).may_reject:
                differs[key] &= ~later[VOID]
        clashes = pl.select(pl.any_horizontal(False, *differs.values())).to_series().arg_true()
        for row in clashes.head(1):
            texts = (later[f"_{name}"][row] for name in self._key_names)
            names = [self.columns[name] for name in others if differs[name][row]]
            error = Finding.error(
                "shaping.two_matches",
                place_at(later, row),
                key=zip(self._lookup.on.values(), texts, strict=True),
                table=earlier["source"][row],
                line=earlier["line"][row],
                columns=names,
                count=len(clashes),
            )
            ignored = (Edit("add", (THIS_TABLE, "ignore"), name) for name in names)
            raise InputError(
                error.fixed_by(Edit("set", (*self._study_key, "on"))).fixed_by(*ignored)
            )

    def _unmatched(self, batch: TextBatch, matches: pl.Series, index: pl.DataFrame) -> InputError:
        row = matches.is_null().arg_true()[0]
        texts = [batch.cells_named(name).text[row] for name in self._lookup.on]
        but_for_zeros = index.filter(
            _without_zeros(pl.col(key)) == _without_zeros(pl.lit((text or "").lower()))
            for key, text in zip(self._keys, texts, strict=True)
        )
        error = Finding.error(
            "shaping.no_match",
            batch.place(row),
            key=zip(self._lookup.on, texts, strict=True),
            lookup=self._lookup.name,
            count=matches.null_count(),
            padded=but_for_zeros[self._keys].row(0) if but_for_zeros.height else (),
        )
        optional = Edit("set", (*self._study_key, "optional"), True)
        return InputError(error if but_for_zeros.height else error.fixed_by(optional))


def _without_zeros(key: pl.Expr) -> pl.Expr:
    """Strip leading and trailing zeros: 007 and 7.0 become 7, and 1.10 becomes 1.1."""
    fraction = key.str.replace(_POINT_ZERO, "$1").str.replace(r"^(\d+\.\d*[1-9])0+$", "$1")
    return fraction.str.strip_chars_start("0")
