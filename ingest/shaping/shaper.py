"""Runs one source's shaping steps in order, and unpivots the grid layout into one row per cell."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place
from ...schemas.manifest import StoredInput
from ...schemas.study.read_options import DecimalMark
from ...schemas.study.sources import FILE_COLUMN, SHEET_COLUMN, Source, matches_pattern
from ...schemas.wording import closest
from ..limits import MAX_COLUMNS_BESIDE_GRID
from ..store import Store
from ..text_batch import FILL_COLUMN, HEADING, TextBatch, TextColumn
from .cell_marks import with_status_and_fill
from .computed import with_computed
from .lookups import LookupTable
from .paper_forms import as_seen
from .raw_text import Chunk, chunks_of, file_and_sheet, read_batch, with_carried_values
from .source_names import SourceNames

_CELLS_AT_ONCE = 4_000_000
_OWN_COLUMNS = (FILE_COLUMN, SHEET_COLUMN, FILL_COLUMN)


class Shaper:
    """Shapes one source from its stored raw text.

    `inputs` are the source's own and its lookups'.
    """

    def __init__(self, names: SourceNames, inputs: Sequence[StoredInput], store: Store) -> None:
        self.source, self.names, self._store = names.source, names, store
        self._place = partial(names.study_file.place, "sources", names.index)
        self._records = [stored for stored in inputs if stored.lookup is None]
        self.lookups = []
        for number, lookup in enumerate(self.source.lookups):
            if not (its_inputs := [stored for stored in inputs if stored.lookup == number]):
                place = self._place("lookups", number)
                raise InputError.of("shaping.lookup_not_read", place, lookup=lookup.name)
            self.lookups.append(LookupTable(number, its_inputs, store, self.names))

    def chunks(self) -> list[Chunk]:
        """The stored text of the source's records."""
        return list(with_carried_values(chunks_of(self._records), self._store, self.names))

    def read(self, chunks: Sequence[Chunk], only: set[str] | None = None) -> TextBatch:
        """The rows of chunks with the same columns, before the layout is applied."""
        batch = read_batch(chunks, self._store, self.names, only)
        return as_seen(batch, self.names) if self.source.layout == "form" else batch

    def batches(self, chunks: Sequence[Chunk], decimal: DecimalMark | None) -> Iterator[TextBatch]:
        """The records in these chunks, in any layout but the long one."""
        rows = self.read(chunks)
        is_grid = bool(self.source.grid_columns)
        for batch in grid_batches(rows, self.source, self.names.known) if is_grid else [rows]:
            for some in self._slices(batch):
                yield self.completed(some, chunks, decimal)

    def _slices(self, batch: TextBatch) -> Iterator[TextBatch]:
        """Split a batch into slices if its lookups would make it too large for memory."""
        gained = sum(len(lookup.columns) for lookup in self.lookups)
        height, step = batch.places.height, _CELLS_AT_ONCE // (len(batch.columns) + gained)
        if not gained or height <= step or self.source.layout == "form":
            yield batch
            return
        step = math.ceil(height / math.ceil(height / step))
        yield from (batch.rows(slice(start, start + step)) for start in range(0, height, step))

    def completed(
        self, batch: TextBatch, chunks: Sequence[Chunk], decimal: DecimalMark | None
    ) -> TextBatch:
        """Apply the steps after the layout: status, file columns, lookups and computed columns."""
        own = batch.columns
        batch = with_status_and_fill(batch, self.names)
        fill = [each for each in batch.columns if each.name == FILL_COLUMN and each not in own]
        file_columns = self._file_columns(batch, chunks)
        batch = replace(batch, columns=[*batch.columns, *file_columns])
        file_columns += fill
        for lookup in self.lookups:
            batch = lookup.added_to(batch)
        batch = with_computed(batch, self.names.expressions, decimal)
        # Drop unmapped `_file`, `_sheet` and `_fill`, or a row would differ from its copy in
        # another export.
        unmapped = [column for column in file_columns if fold(column.name) not in self.names.mapped]
        columns = [column for column in batch.columns if column not in unmapped]
        given = {"form_id": batch.places["source"]} if self.source.layout == "form" else {}
        return TextBatch(batch.places, columns, {**batch.given, **given})

    def makes_any_of(self, names: set[str]) -> bool:
        """Whether a step makes a column with one of these folded names."""
        layout = self.names.of_layout if self.source.grid_columns else []
        looked_up = (name for lookup in self.lookups for name in lookup.columns)
        made = (*_OWN_COLUMNS, *self.source.computed, *layout, *looked_up)
        return not names.isdisjoint(map(fold, made))

    def check_names(self, names_in_rows: Iterable[str] = ()) -> None:
        """Raise `InputError` if a step reads a column that no table has."""
        source, errors = self.source, list[Finding]()
        headers = {table.columns for stored in self._records for table in stored.tables}
        written = (name for header in sorted(headers) for name in header)
        have = {fold(name): name for name in written if not name.startswith("__")}

        def lacking(names: Iterable[str]) -> Iterator[dict[str, Any]]:
            for name in (name for name in names if fold(name) not in have):
                columns = list(have.values())
                yield {"value": name, "guess": closest(name, columns), "columns": columns}

        def check(names: Iterable[str], *key: str | int) -> None:
            for values in lacking(names):
                place = self._place(*key)
                error = Finding.error("shaping.unknown_column", place, key=key[-1], **values)
                errors.append(error.fixed_by(Edit("set", place.key)))

        check(source.fill_down, "fill_down")
        made = (*names_in_rows, *self.names.of_layout, *_OWN_COLUMNS)
        have |= {fold(name): name for name in made}
        for number, (lookup, table) in enumerate(zip(source.lookups, self.lookups, strict=True)):
            check(lookup.on, "lookups", number, "on")
            have = {**table.columns, **have}
        for expression in self.names.expressions:
            for values in lacking(expression.inputs):
                errors += expression.error("expressions.unknown_column", **values).findings
            have.setdefault(fold(expression.name), expression.name)
        if errors:
            raise InputError(*errors)

    def _file_columns(self, batch: TextBatch, chunks: Sequence[Chunk]) -> list[TextColumn]:
        """`_file` and `_sheet`, if the study reads them and the table has no such columns."""
        wanted = {*self.names.mapped, *self.names.consumed} - {fold(c.name) for c in batch.columns}
        columns = []
        for position, name in enumerate((FILE_COLUMN, SHEET_COLUMN)):
            if name in wanted:
                values = {p.label: file_and_sheet(p.stored, p.table)[position] for p in chunks}
                text = batch.places["source"].replace_strict(values, return_dtype=pl.String)
                columns.append(TextColumn(name, text, batch.places))
        return columns


def grid_batches(batch: TextBatch, source: Source, known: Collection[str]) -> Iterator[TextBatch]:
    """Yield a record for each filled grid cell, in reading order, in batches that fit in memory.

    The first record from each row accounts for that row. A row with no filled cell stays as a
    record with no result, so that it too gets a fate.
    """
    headings = _grid_headings([column.name for column in batch.columns], source, known)
    grid = [column.text for column in batch.columns if column.name in headings]
    beside = TextBatch(
        batch.places, [column for column in batch.columns if column.name not in headings]
    )
    of_blocks = _columns_of_blocks(beside, grid, source)
    beside = replace(beside, columns=[e for e in beside.columns if e not in of_blocks.values()])
    _check_columns(headings, beside, source)
    height = batch.places.height
    step = max(1, _CELLS_AT_ONCE // (len(grid) * (len(beside.columns) + 2)))
    for start in range(0, height, step):
        rows = min(step, height - start)
        place = pl.int_range(rows * len(grid), dtype=pl.Int64)
        row, column = place // len(grid), place % len(grid)
        stacked = pl.concat([text.slice(start, rows) for text in grid], rechunk=True)
        is_blank_row = pl.select(pl.all_horizontal(t.slice(start, rows).is_null() for t in grid))
        is_filled = pl.col("text").is_not_null()
        stands_for_row = (pl.col("column") == 0) & pl.lit(is_blank_row.to_series()).gather("row")
        cells = (
            pl.select(row=row, column=column, text=pl.lit(stacked).gather(column * rows + row))
            .filter(is_filled | stands_for_row)
            .with_columns(
                name=pl.when(is_filled).then(pl.lit(pl.Series(headings)).gather("column")),
                source_rows=pl.col("row").is_first_distinct().cast(pl.Int64),
            )
        )
        repeated = beside.rows(cells["row"] + start)
        places = repeated.places.with_columns(cells["source_rows"])
        heading = cells["name"].alias(HEADING)
        for key, own in of_blocks.items():
            cells = cells.with_columns(pl.col(key).fill_null(own.text.gather(cells["row"] + start)))
            heading = heading.fill_null(own.name) if key == "text" else heading
        made = [
            TextColumn(source.name_column or "", cells["name"], places),
            TextColumn(
                source.value_column or "",
                cells["text"],
                places.with_columns(heading),
            ),
        ]
        yield TextBatch(places, [*repeated.columns, *made])


def _columns_of_blocks(
    beside: TextBatch, grid: Sequence[pl.Series], source: Source
) -> dict[str, TextColumn]:
    """The columns of a form's block that are named like the grid's name and value columns."""
    if not (source.blocks and grid):
        return {}
    in_grid = pl.select(pl.any_horizontal(text.is_not_null() for text in grid)).to_series()
    keys = {fold(source.name_column or ""): "name", fold(source.value_column or ""): "text"}
    named = (column for column in beside.columns if fold(column.name) in keys)
    return {keys[fold(e.name)]: e for e in named if not e.text.filter(in_grid).count()}


def _grid_headings(columns: Sequence[str], source: Source, known: Collection[str]) -> list[str]:
    """The headings of the grid's columns. A pattern never matches a column with another use."""
    by_name = set(map(fold, source.grid_columns))
    return [
        name
        for name in columns
        if fold(name) in by_name
        or (fold(name) not in known and matches_pattern(name, source.grid_columns))
    ]


def _check_columns(headings: Sequence[str], beside: TextBatch, source: Source) -> None:
    names = [column.name for column in beside.columns]
    table = Place.in_table(beside.places["source"][0])
    if not headings:
        error = Finding.error("shaping.no_grid", table, patterns=source.grid_columns, columns=names)
        raise InputError(error.fixed_by(Edit("add", (THIS_TABLE, "grid_columns"))))
    for key in ("name_column", "value_column"):
        if fold(name := getattr(source, key)) in map(fold, names):
            error = Finding.error("shaping.grid_name_taken", table, value=name, key=key)
            raise InputError(error.fixed_by(Edit("set", (THIS_TABLE, key))))
    if len(names) > (limit := MAX_COLUMNS_BESIDE_GRID):
        raise InputError.of("shaping.too_wide_beside_grid", table, columns=len(names), limit=limit)
