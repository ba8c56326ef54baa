"""Takes the shaping steps of one source in their order."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import Edit, Finding, InputError
from ...schemas.manifest import StoredInput
from ...schemas.study.read_options import DecimalMark
from ...schemas.study.sources import FILE_COLUMN, SHEET_COLUMN
from ...schemas.wording import closest
from ..store import Store
from ..text_batch import TextBatch, TextColumn
from .computed import with_computed
from .grid_layout import grid_batches
from .lookups import LookupTable
from .raw_text import Chunk, chunks_of, file_and_sheet, read_batch, with_carried_values
from .source_names import SourceNames

_CELLS_AT_ONCE = 4_000_000


class Shaper:
    """Works from stored raw text alone. `inputs` are the source's own, with its lookups."""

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
        return read_batch(chunks, self._store, self.names, only)

    def batches(self, chunks: Sequence[Chunk], decimal: DecimalMark | None) -> Iterator[TextBatch]:
        """The records in these chunks, in any layout but the long one."""
        rows = self.read(chunks)
        is_grid = bool(self.source.grid_columns)
        for batch in grid_batches(rows, self.source, self.names.known) if is_grid else [rows]:
            for some in self._slices(batch):
                yield self.completed(some, chunks, decimal)

    def _slices(self, batch: TextBatch) -> Iterator[TextBatch]:
        """Lookups can make a batch many times as wide as its stored part, and so too large."""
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
        """A batch after the steps that follow the layout."""
        file_columns = self._file_columns(batch, chunks)
        batch = replace(batch, columns=[*batch.columns, *file_columns])
        for lookup in self.lookups:
            batch = lookup.added_to(batch)
        batch = with_computed(batch, self.names.expressions, decimal)
        # Left in, they would make a row differ from its own copy in another export.
        unmapped = [column for column in file_columns if fold(column.name) not in self.names.mapped]
        columns = [column for column in batch.columns if column not in unmapped]
        given = {"form_id": batch.places["source"]} if self.source.layout == "form" else {}
        return TextBatch(batch.places, columns, {**batch.given, **given})

    def makes_any_of(self, names: set[str]) -> bool:
        """Whether a step makes a column with one of these folded names."""
        layout = self.names.of_layout if self.source.grid_columns else []
        looked_up = (name for lookup in self.lookups for name in lookup.columns)
        made = (FILE_COLUMN, SHEET_COLUMN, *self.source.computed, *layout, *looked_up)
        return not names.isdisjoint(map(fold, made))

    def check_names(self, names_in_rows: Iterable[str] = ()) -> None:
        """Raise `InputError` if a step reads a column that no table has."""
        source, errors = self.source, list[Finding]()
        headers = {table.columns for stored in self._records for table in stored.tables}
        have = {fold(name): name for header in sorted(headers) for name in header}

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
        made = (*names_in_rows, *self.names.of_layout, FILE_COLUMN, SHEET_COLUMN)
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
