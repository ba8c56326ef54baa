"""Gives each row the columns of its one match in another table. No row is dropped or repeated."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from threading import Lock

import polars as pl

from ...schemas import InputError, Problem
from ...schemas.fields import fold
from ...schemas.manifest import StoredInput
from ...schemas.study.read_options import DecimalMark
from ...schemas.study.shaping import Lookup
from ...schemas.wording import quote
from ..limits import MOST_LOOKUP_CELLS
from ..named_text import Cells, Sheet
from ..store import Store
from .raw_rows import Piece, pieces_of, read_sheet
from .source_names import SourceNames

# The column of `Sheet.places` that cites the rows that were looked up.
LOOKED_UP = "looked_up"
CITATION_BREAK = "; "


class LookupTable:
    """One lookup's rows. They are read from the raw shelf when they are first needed."""

    def __init__(
        self,
        lookup: Lookup,
        inputs: Sequence[StoredInput],
        store: Store,
        names: SourceNames,
        empty: Sequence[str],
    ) -> None:
        self._lookup, self._store, self._names, self._empty = lookup, store, names, empty
        self._pieces, self._lock = pieces_of(inputs), Lock()
        self._key_names = list(map(fold, lookup.on.values()))
        self._keys = [f"key{i}" for i in range(len(lookup.on))]
        tables = [(stored.label(table), table) for stored in inputs for table in stored.tables]
        unread = names.ignored - names.mapped - names.consumed.keys() - set(self._key_names)
        written = (name for _, table in tables for name in table.columns)
        self.columns = {fold(name): name for name in written if fold(name) not in unread}
        marks = {table.decimal for _, table in tables} - {None}
        self._decimal: DecimalMark | None = lookup.decimal or (
            marks.pop() if len(marks) == 1 else None
        )
        for label, table in tables:
            for key in (k for k in lookup.on.values() if fold(k) not in map(fold, table.columns)):
                what = f"has no column {quote(key)}, which is the lookup's key."
                listed = ", ".join(map(quote, table.columns[:30]))
                remedy = f"Correct on under [[sources.lookups]]. The columns are: {listed}."
                raise InputError(Problem(what, remedy, label))
        if sum(stored.rows for stored in inputs) * len(self.columns) > MOST_LOOKUP_CELLS:
            what = f"is a lookup of more than the limit of {MOST_LOOKUP_CELLS:,} cells."
            remedy = "Add the columns that you do not need to ignore under [[sources]]."
            raise InputError(Problem(what, remedy, tables[0][0]))

    @property
    def recipe(self) -> list[object]:
        """All that the looked-up values depend on, besides the study file."""
        return [self._decimal, [piece.recipe for piece in self._pieces]]

    def added_to(self, sheet: Sheet) -> Sheet:
        """The sheet with the columns that it lacks. Raises `InputError` if a row has no match."""
        own = [sheet.cells_named(name) for name in self._lookup.on]
        with self._lock:
            rows, index = self._rows_and_index
        keys = pl.DataFrame(
            cells.text.str.to_lowercase().alias(key)
            for cells, key in zip(own, self._keys, strict=True)
        )
        at = keys.join(index, self._keys, "left", nulls_equal=True, maintain_order="left")["row"]
        if at.has_nulls() and not self._lookup.optional:
            raise self._unmatched(own, at.is_null(), sheet, index)
        unused_keys = set(self._key_names) - self._names.known
        present = {fold(cells.name) for cells in sheet.columns} | unused_keys
        places = rows.select("source", "line", "citation")[at]
        citation = places["citation"]
        places = places.select(pl.col(c).fill_null(sheet.places[c]) for c in ("source", "line"))
        gained = [
            Cells(name, rows[f"_{key}"].gather(at), places, self._decimal, self._lookup.date_order)
            for key, name in self.columns.items()
            if key not in present
        ]
        if LOOKED_UP in sheet.places:
            both = pl.concat_str(LOOKED_UP, citation, separator=CITATION_BREAK, ignore_nulls=True)
            citation = sheet.places.select(pl.when(both != "").then(both)).to_series()
        cited = sheet.places.with_columns(citation.alias(LOOKED_UP))
        return replace(sheet, places=cited, columns=[*sheet.columns, *gained])

    @cached_property
    def _rows_and_index(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Its rows, and the `row` that has each key. Rows that are the same count as one."""
        texts = [f"_{name}" for name in {*self.columns, *self._key_names}]
        blank = {"source": pl.String, "line": pl.Int64, **dict.fromkeys(texts, pl.String)}
        frames = [pl.DataFrame(schema=blank), *map(self._frame, self._pieces)]
        rows = pl.concat(frames, how="diagonal", rechunk=True)
        keys = (rows[f"_{name}"].str.to_lowercase() for name in self._key_names)
        index = pl.DataFrame(dict(zip(self._keys, keys, strict=True))).with_row_index("row")
        index = index.filter(pl.any_horizontal(pl.col(self._keys).is_not_null()))
        repeated = index.filter(pl.struct(self._keys).is_duplicated())
        if repeated.height:
            self._refuse_different_rows(repeated, rows)
            index = index.unique(self._keys, keep="first")
        return rows.with_columns(citation=pl.format("{}, line {}", "source", "line")), index

    def _frame(self, piece: Piece) -> pl.DataFrame:
        sheet = read_sheet(
            [piece], self._store, empty=self._empty, dates=self._names.dates, only=self.columns
        )
        texts = (cells.text.alias(f"_{fold(cells.name)}") for cells in sheet.columns)
        return sheet.places.select("source", "line", *texts)

    def _refuse_different_rows(self, repeated: pl.DataFrame, rows: pl.DataFrame) -> None:
        first = repeated.select(pl.col("row").first().over(self._keys)).to_series()
        earlier, later = rows[first], rows[repeated["row"]]
        others = [key for key in self.columns if key not in self._key_names]
        differs = {key: earlier[f"_{key}"].ne_missing(later[f"_{key}"]) for key in others}
        clashes = pl.select(pl.any_horizontal(False, *differs.values())).to_series().arg_true()
        for row in clashes.head(1):
            key = _in_words(
                self._lookup.on.values(), [later[f"_{n}"][row] for n in self._key_names]
            )
            names = ", ".join(quote(self.columns[name]) for name in others if differs[name][row])
            more = f" There are {len(clashes):,} such rows." if len(clashes) > 1 else ""
            what = (
                f"{key} is also in {earlier['source'][row]}, line {earlier['line'][row]}, and the "
                f"two rows differ in {names}, so a record would have two matches.{more}"
            )
            remedy = (
                "Keep one row for each key, or add to on the column that tells them apart. If the "
                "columns that differ do not matter, add them to ignore under [[sources]]."
            )
            raise InputError(Problem(what, remedy, later["source"][row], later["line"][row]))

    def _unmatched(
        self, own: Sequence[Cells], lacks_match: pl.Series, sheet: Sheet, index: pl.DataFrame
    ) -> InputError:
        row = lacks_match.arg_true()[0]
        values = [cells.text[row] for cells in own]
        what = f"{_in_words(self._lookup.on, values)} has no match in {self._lookup.name}."
        if lacks_match.sum() > 1:
            what += f" There are {lacks_match.sum():,} such rows."
        remedy = (
            "Add its row there. If some rows rightly have none, set optional = true under "
            "[[sources.lookups]]."
        )
        alike = index.filter(
            pl.col(key).str.strip_chars_start("0") == (value or "").lower().lstrip("0")
            for key, value in zip(self._keys, values, strict=True)
        )
        if alike.height:
            remedy = (
                f"It has {', '.join(map(quote, alike[self._keys].row(0)))}, with other leading "
                "zeros. Export both keys as text, so that a spreadsheet does not drop the zeros."
            )
        source, line = sheet.places.select("source", "line").row(row)
        return InputError(Problem(what, remedy, source, line))


def _in_words(names: Iterable[str], values: Sequence[str | None]) -> str:
    return " with ".join(
        f"a blank {name}" if value is None else f"{name} {quote(value)}"
        for name, value in zip(names, values, strict=True)
    )
