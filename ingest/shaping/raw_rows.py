"""Reads stored tables back as sheets, with spellings of empty and fill-down applied."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePosixPath

import polars as pl

from ...schemas.fields import fold
from ...schemas.manifest import StoredInput, StoredTable
from ..files import LINE
from ..files.find import is_table_name
from ..named_text import Cells, Sheet, distinct_values, folded, named, trim
from ..store import Store
from ..values import from_1904

# For each column that is filled down, the last value before a part, and that value's line.
Carried = Mapping[str, tuple[str, int]]


@dataclass(frozen=True)
class Piece:
    """One stored part of a table."""

    stored: StoredInput
    table: StoredTable
    part: str
    carried: Carried = field(default_factory=dict)

    @cached_property
    def label(self) -> str:
        return self.stored.label(self.table)

    @property
    def rows(self) -> int:
        """Exact for a table of one part, and otherwise the average."""
        return self.table.rows // len(self.table.parts)

    @property
    def recipe(self) -> list[object]:
        """All that its rows depend on."""
        table = self.table
        shared = None if table.first_row is None else (table.first_row, table.rows)
        facts = (table.label_lines, table.counts_days_from_1904)
        return [self.label, self.part, shared, facts, self.carried]

    def scan(self, store: Store) -> pl.LazyFrame:
        rows, first = store.scan("raw", self.part), self.table.first_row
        return rows if first is None else rows.slice(first, self.table.rows)


def pieces_of(inputs: Sequence[StoredInput]) -> list[Piece]:
    """Every part of these inputs, in order."""
    return [Piece(each, t, part) for each in inputs for t in each.tables for part in t.parts]


def file_and_sheet(stored: StoredInput, table: StoredTable) -> tuple[str, str | None]:
    """The values of `_file` and `_sheet`. In an archive, the file is the member."""
    steps = [PurePosixPath(stored.name).name, *filter(None, table.member.split("/"))]
    last_file = max((i for i, step in enumerate(steps) if is_table_name(step)), default=0)
    return steps[last_file], "/".join(steps[last_file + 1 :]) or None


def read_sheet(
    pieces: Sequence[Piece],
    store: Store,
    *,
    empty: Collection[str] = (),
    fill_down: Collection[str] = (),
    dates: Collection[str] = (),
    only: Collection[str] | None = None,
) -> Sheet:
    """A record for each row of these pieces, whose tables have the same columns.

    `fill_down`, `dates` and `only`, which limits the columns that are read, hold folded names.
    """
    table = pieces[0].table
    names = [name for name in table.columns if only is None or fold(name) in only]
    raw, heights = _stacked(pieces, [LINE, *names], store)
    piece_of_row = pl.int_range(len(pieces), eager=True).repeat_by(pl.Series(heights)).explode()
    piece_of_row = piece_of_row.drop_nulls()
    labels = pl.Series([piece.label for piece in pieces])
    source = pl.lit(labels[0]) if labels.n_unique() == 1 else labels.gather(piece_of_row)
    places = raw.select(line=pl.col(LINE)).select(
        source=source, line="line", source_rows=pl.lit(1, dtype=pl.Int64)
    )
    columns = []
    for name in names:
        cells = Cells(name, without_empties(trim(raw[name]), empty), places)
        if table.counts_days_from_1904 and fold(name) in dates:
            cells = replace(cells, text=pl.select(from_1904(pl.lit(cells.text))).to_series())
        if name in table.label_lines:
            lines = pl.Series([p.table.label_lines.get(name) for p in pieces], dtype=pl.Int64)
            line = lines.gather(piece_of_row).fill_null(places["line"])
            cells = replace(cells, places=places.with_columns(line=line), is_label=True)
        if fold(name) in fill_down:
            cells = _filled_down(cells, pieces[0].carried.get(fold(name)))
        columns.append(cells)
    return Sheet(places, columns)


def _stacked(
    pieces: Sequence[Piece], names: Sequence[str], store: Store
) -> tuple[pl.DataFrame, list[int]]:
    """Small tables share a part, which is read once for all of them."""
    columns = [named(name) for name in names]
    parts = dict.fromkeys(piece.part for piece in pieces)
    frames = {
        part: store.scan("raw", part).select(columns).collect(engine="in-memory") for part in parts
    }
    spans: list[tuple[str, int, int]] = []
    heights = []
    for piece in pieces:
        first = piece.table.first_row
        heights.append(frames[piece.part].height if first is None else piece.table.rows)
        if first and spans and (spans[-1][0], spans[-1][2]) == (piece.part, first):
            spans[-1] = (piece.part, spans[-1][1], first + heights[-1])
        else:
            spans.append((piece.part, first or 0, (first or 0) + heights[-1]))
    slices = [frames[part].slice(start, stop - start) for part, start, stop in spans]
    return pl.concat(slices, rechunk=len(slices) > 1), heights


def without_empties(text: pl.Series, empty: Collection[str]) -> pl.Series:
    """Trimmed text, with null for each spelling of an empty cell."""
    if not empty:
        return text
    distinct = distinct_values(text).to_frame("text")
    found = distinct.filter(folded(pl.col("text")).is_in(list(map(fold, empty))))["text"]
    return text.set(text.is_in(found.implode()).fill_null(False), None) if len(found) else text


def _filled_down(cells: Cells, carried: tuple[str, int] | None) -> Cells:
    """A filled cell keeps the line that its value came from."""
    rows = cells.places.select("source", "line").with_columns(text=cells.text)
    value, line = carried or (None, None)
    own_line = pl.when(pl.col("text").is_not_null()).then("line")
    filled = rows.select(
        "source",
        text=pl.col("text").forward_fill().over("source").fill_null(pl.lit(value, pl.String)),
        line=pl.coalesce(own_line.forward_fill().over("source"), pl.lit(line, pl.Int64), "line"),
    )
    return replace(cells, text=filled["text"], places=filled.select("source", "line"))


def with_carried_values(
    pieces: Sequence[Piece],
    store: Store,
    *,
    empty: Collection[str],
    fill_down: Collection[str],
    dates: Collection[str],
) -> Iterator[Piece]:
    """The pieces, each told what the earlier parts of its table leave to fill down."""
    carried: dict[str, tuple[str, int]] = {}
    for piece, following in zip(pieces, [*pieces[1:], None], strict=False):
        yield replace(piece, carried=dict(carried)) if carried else piece
        if not (fill_down and following and following.table is piece.table):
            carried = {}
            continue
        for cells in read_sheet([piece], store, empty=empty, dates=dates, only=fill_down).columns:
            for row in cells.text.is_not_null().arg_true().tail(1):
                carried[fold(cells.name)] = (cells.text[row], cells.places["line"][row])
