"""Finds every source row from which a record was made, for `ndescope explain`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import polars as pl

from ...schemas.fields import fold
from ...schemas.manifest import StoredInput
from ...schemas.study.study_file import StudyFile
from ..files import LINE
from ..store import Store
from ..text_batch import TextBatch, mark_column, named, trimmed
from .jobs import plan_mapping
from .raw_text import Chunk, chunks_of, stated_mark
from .shaper import Shaper
from .source_names import SourceNames

# A table's label, and a line of it.
TableLine = tuple[str, int]

# The columns that a reader adds, and the name under which a row's struck text is shown.
_OF_READER = re.compile(r"__[a-z]+__(?: |$)")
_STRUCK = "(struck through)"


@dataclass(frozen=True)
class SourceRow:
    """A row as the source has it."""

    source: str
    line: int
    cells: dict[str, str]


class Provenance:
    """Traces records to their source rows, using one run's study file and stored inputs."""

    def __init__(self, study_file: StudyFile, inputs: Sequence[StoredInput], store: Store) -> None:
        self._study_file, self._inputs, self._store = study_file, inputs, store
        self._chunks: dict[str, list[Chunk]] = {}
        for chunk in chunks_of(inputs):
            self._chunks.setdefault(chunk.label, []).append(chunk)
        self._shaper = cache(lambda i: Shaper(SourceNames(study_file, i), self._of(i), store))
        self._last_batch: TextBatch | None = None

    def rows_of(self, label: str, line: int, source_rows: int) -> Iterator[SourceRow]:
        """The record's own rows, and then those that were filled down into it or looked up."""
        chunk = next(each for each in self._chunks[label] if each.stored.lookup is None)
        index, rows = chunk.stored.source, list(self._rows_at((label, line)))
        source = self._study_file.study.sources[index]
        if source.layout == "long":
            rows = list(self._same_keys(rows[0], index))
        elif source.layout == "form" and source_rows > 1:  # It stands for the whole table.
            lines = chunk.scan(self._store).select(LINE).collect().to_series()
            found = (row for each in lines for row in self._rows_at((label, each)))
            rows = list({(row.line, *row.cells.values()): row for row in found}.values())
        yield from rows
        has_edits = source.layout == "long" and "updated_at" in self._study_file.study.fields
        if source.lookups or source.fill_down or has_edits:
            seen = {(row.source, row.line) for row in rows}
            for place in self._places_of_cells((label, line), index):
                yield from () if place in seen else self._rows_at(place)

    def _of(self, index: int) -> list[StoredInput]:
        return [stored for stored in self._inputs if stored.source == index]

    def _rows_at(self, place: TableLine) -> Iterator[SourceRow]:
        """One line's cells. On a paper form, the labelled cells follow at their own lines."""
        label, line = place
        for chunk in {each.part: each for each in self._chunks[label]}.values():
            label_lines = {name: at for name, at in chunk.table.label_lines.items() if at}
            by_line: dict[int, dict[str, str]] = {}
            for row in self._rows(chunk, pl.col(LINE) == line):
                if own := {n: text for n, text in row.cells.items() if n not in label_lines}:
                    yield SourceRow(label, line, own)
                for name in (name for name in row.cells if name in label_lines):
                    by_line.setdefault(label_lines[name], {})[name] = row.cells[name]
            yield from (SourceRow(label, at, cells) for at, cells in sorted(by_line.items()))

    def _rows(self, chunk: Chunk, which: pl.Expr) -> Iterator[SourceRow]:
        for row in chunk.scan(self._store).filter(which).collect().iter_rows(named=True):
            line = row.pop(LINE)
            own = ((name, text) for name, text in row.items() if not _OF_READER.match(name))
            cells = {name: text for name, text in own if text and text.strip()}
            if struck := [name for name in cells if row.get(mark_column("struck", name))]:
                cells[_STRUCK] = ", ".join(row[mark_column("struck", name)] for name in struck)
            yield SourceRow(chunk.label, line, cells)

    def _same_keys(self, first: SourceRow, index: int) -> Iterator[SourceRow]:
        """In the long layout, the rows that agree with the first in all other columns."""
        source = self._study_file.study.sources[index]
        left_out = {
            fold(n or "")
            for n in (source.name_column, source.value_column, _STRUCK, *source.ignore)
        }
        keys = {fold(n): text.strip() for n, text in first.cells.items() if fold(n) not in left_out}
        for chunk in chunks_of([each for each in self._of(index) if each.lookup is None]):
            if keys.keys() <= set(map(fold, chunk.table.columns)):
                agreements = (
                    trimmed(named(column)).eq_missing(pl.lit(keys.get(fold(column)), pl.String))
                    for column in chunk.table.columns
                    if fold(column) not in left_out
                )
                yield from self._rows(chunk, pl.all_horizontal(agreements))

    def _places_of_cells(self, place: TableLine, index: int) -> list[TableLine]:
        """The lines that a record's cells came from, found by shaping its table again."""
        is_it = (pl.col("source") == place[0]) & (pl.col("line") == place[1])
        for batch in self._batches(place[0], index):
            if len(at := batch.places.select(is_it.arg_true()).to_series()):
                self._last_batch = batch
                filled = (column for column in batch.columns if column.text[at[0]] is not None)
                return list(dict.fromkeys(c.places["source", "line"].row(at[0]) for c in filled))
        return []

    def _batches(self, label: str, index: int) -> Iterator[TextBatch]:
        yield from [self._last_batch] if self._last_batch else ()
        if self._study_file.study.sources[index].layout == "long":
            for job in plan_mapping(self._study_file, index, self._of(index), self._store):
                yield from job.batches()
            return
        shaper = self._shaper(index)
        for chunk in (chunk for chunk in shaper.chunks() if chunk.label == label):
            yield from shaper.batches([chunk], stated_mark(shaper.source, [chunk]))
