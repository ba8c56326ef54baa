"""Loads stored raw text as batches, blanks the values listed as `empty`, and applies fill-down."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePosixPath

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import Finding, InputError
from ...schemas.manifest import StoredInput, StoredTable
from ...schemas.records import Frame
from ...schemas.study.read_options import DecimalMark, ReadOptions
from ..files import LINE
from ..store import Store
from ..text_batch import (
    MARK_COLUMNS,
    TextBatch,
    TextColumn,
    distinct_values,
    folded,
    mark_column,
    named,
    trim,
)
from ..values import from_1904
from .cell_marks import named_cells, with_marks_read
from .shown_numbers import ShownIds, id_kinds, refuse_dates_as_features
from .source_names import SourceNames

# For each column that is filled down, the last value before a part, and that value's line.
Carried = Mapping[str, tuple[str, int]]

_FILE_NAME = re.compile(
    r"\.(?:[ctp]sv|tab|txt|dat|data|log|xls[xmb]?|ods|xml|m?html?|mht|parquet|pq|jsonl?|ndjson"
    r"|zip|gz|bz2|xz)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Chunk:
    """The rows of one table that are in one stored file, its `part`."""

    stored: StoredInput
    table: StoredTable
    part: str
    carried: Carried = field(default_factory=dict)
    ids_as_shown: ShownIds = frozenset()

    @cached_property
    def label(self) -> str:
        return self.stored.label(self.table)

    @property
    def rows(self) -> int:
        """Exact for a table of one part, and otherwise the average."""
        return self.table.rows // len(self.table.parts)

    @property
    def cache_key(self) -> list[object]:
        """All that its rows depend on."""
        table = self.table
        shared = None if table.first_row is None else (table.first_row, table.rows)
        facts = (table.label_lines, table.counts_days_from_1904)
        return [self.label, self.part, shared, facts, self.carried]

    def within(self, part: Frame) -> Frame:
        """Select this chunk's rows from its stored file, which small tables may share."""
        first = self.table.first_row
        return part if first is None else part.slice(first, self.table.rows)

    def scan(self, store: Store) -> pl.LazyFrame:
        return self.within(store.scan("raw", self.part))


def chunks_of(inputs: Sequence[StoredInput]) -> list[Chunk]:
    """Every chunk of these inputs, in order."""
    return [Chunk(each, t, part) for each in inputs for t in each.tables for part in t.parts]


def stated_mark(options: ReadOptions, chunks: Sequence[Chunk]) -> DecimalMark | None:
    """The decimal mark that the study gives, or else that of all these tables' formats."""
    marks = {chunk.table.decimal for chunk in chunks}
    return options.decimal or (marks.pop() if len(marks) == 1 else None)


def file_and_sheet(stored: StoredInput, table: StoredTable) -> tuple[str, str | None]:
    """The values of `_file` and `_sheet`. In an archive, the file is the member."""
    steps = [PurePosixPath(stored.name).name, *filter(None, table.member.split("/"))]
    last_file = max((i for i, step in enumerate(steps) if _FILE_NAME.search(step)), default=0)
    return steps[last_file], "/".join(steps[last_file + 1 :]) or None


def read_batch(
    chunks: Sequence[Chunk], store: Store, names: SourceNames, only: Collection[str] | None = None
) -> TextBatch:
    """A record for each row of these chunks, whose tables have the same columns.

    `only` holds the folded names of the columns to read. A lookup is never filled down.
    """
    fill_down = names.fill_down if chunks[0].stored.lookup is None else ()
    table = chunks[0].table
    wanted = [name for name in table.columns if only is None or fold(name) in only]
    raw, heights = _stacked(chunks, [LINE, *wanted], store)
    chunk_of_row = pl.int_range(len(chunks), eager=True).repeat_by(pl.Series(heights)).explode()
    chunk_of_row = chunk_of_row.drop_nulls()
    labels = pl.Series([chunk.label for chunk in chunks])
    source = pl.lit(labels[0]) if labels.n_unique() == 1 else labels.gather(chunk_of_row)
    places = raw.select(line=pl.col(LINE)).select(
        source=source, line="line", source_rows=pl.lit(1, dtype=pl.Int64)
    )
    if raw.width > 1 + len(wanted):
        ids, is_lookup = chunks[0].ids_as_shown, chunks[0].stored.lookup is not None
        try:
            raw, places = with_marks_read(raw, places, wanted, names, ids, is_lookup=is_lookup)
        except InputError as error:
            raise InputError(*(_at_label(each, chunks) for each in error.findings)) from None
    columns, features = [], names.of(["feature_id"]) - names.computed - names.dates
    for name in wanted:
        column = TextColumn(name, without_empties(trim(raw[name]), names.source.empty), places)
        if table.counts_days_from_1904 and fold(name) in names.dates:
            column = replace(column, text=pl.select(from_1904(pl.lit(column.text))).to_series())
        if name in table.label_lines:
            at = [chunk.table.label_lines.get(name) or None for chunk in chunks]
            lines = pl.Series(at, dtype=pl.Int64)
            line = lines.gather(chunk_of_row).fill_null(places["line"])
            column = replace(column, places=places.with_columns(line=line), is_label=True)
        if fold(name) in fill_down:
            column = _filled_down(column, chunks[0].carried.get(fold(name)))
        if fold(name) in features:
            refuse_dates_as_features(column)
        columns.append(column)
    return TextBatch(places, columns)


def _at_label(finding: Finding, chunks: Sequence[Chunk]) -> Finding:
    """Move a finding to the line of its labelled cell, which is not the line of its record."""
    place = finding.place
    lines = next(chunk.table.label_lines for chunk in chunks if chunk.label == place.table)
    return finding.at(replace(place, line=lines.get(place.column or "") or place.line))


def _stacked(
    chunks: Sequence[Chunk], names: Sequence[str], store: Store
) -> tuple[pl.DataFrame, list[int]]:
    """Concatenate the chunks' rows, and give each chunk's height.

    A shared file is read only once.
    """
    columns = [*map(named, names), pl.col(MARK_COLUMNS)]
    parts = dict.fromkeys(chunk.part for chunk in chunks)
    frames = {
        part: store.scan("raw", part).select(columns).collect(engine="in-memory") for part in parts
    }
    slices = [chunk.within(frames[chunk.part]) for chunk in chunks]
    heights = [each.height for each in slices]
    if len({tuple(frame.columns) for frame in frames.values()}) > 1:
        return pl.concat(slices, how="diagonal", rechunk=True), heights
    return pl.concat(slices, rechunk=len(slices) > 1), heights


def marks_by_part(inputs: Sequence[StoredInput], store: Store) -> dict[str, set[str]]:
    """The names of the formatting columns in each stored file. A database has none."""
    marks: dict[str, set[str]] = {}
    for chunk in chunks_of(inputs):
        if chunk.part not in marks:
            may_have = chunk.table.columns and not chunk.stored.cursor
            columns = store.scan("raw", chunk.part).collect_schema() if may_have else ()
            marks[chunk.part] = {name for name in columns if re.match(MARK_COLUMNS, name)}
    return marks


def id_spellings(
    sources: Sequence[SourceNames],
    inputs: Sequence[StoredInput],
    marks: Mapping[str, set[str]],
    store: Store,
) -> pl.DataFrame | None:
    """The distinct ids of each table with their number formats, or None if no id has one."""
    kinds = {names.index: id_kinds(names) for names in sources}
    parts: dict[tuple[SourceNames, str, bool], list[Chunk]] = {}
    for names in sources:
        for chunk in chunks_of([stored for stored in inputs if stored.source == names.index]):
            parts.setdefault((names, chunk.part, chunk.stored.lookup is not None), []).append(chunk)

    def id_columns(names: SourceNames, chunk: Chunk) -> list[str]:
        own = {*kinds[names.index], *map(fold, names.of_layout * (names.source.layout == "long"))}
        return [name for name in chunk.table.columns if fold(name) in own]

    if not any(
        mark_column("format", name) in marks[part]
        for (names, part, _), chunks in parts.items()
        for name in (id_columns(names, chunks[0]) if marks[part] else ())
    ):
        return None
    found = []
    for (names, _, is_lookup), chunks in parts.items():
        raw, heights = _stacked(chunks, [LINE, *(wanted := id_columns(names, chunks[0]))], store)
        source = (
            pl.Series([chunk.label for chunk in chunks]).repeat_by(pl.Series(heights)).explode()
        )
        for name in wanted:
            cells = named_cells(raw, name, names, is_lookup=is_lookup)
            kind = pl.col("name").replace_strict(
                kinds[names.index], default=None, return_dtype=pl.String
            )
            place = (source.drop_nulls().alias("source"), raw[LINE].alias("line"))
            cells = cells.select("text", "format", *place, kind=kind, column=pl.lit(name))
            cells = cells.drop_nulls(["kind", "text"])
            found.append(cells.unique(["kind", "text", "format", "source"], maintain_order=True))
    return pl.concat(found)


def without_empties(text: pl.Series, empty: Collection[str]) -> pl.Series:
    """Trimmed text, with null for each spelling of an empty cell."""
    if not empty:
        return text
    distinct = distinct_values(text).to_frame("text")
    found = distinct.filter(folded(pl.col("text")).is_in(list(map(fold, empty))))["text"]
    return text.set(text.is_in(found.implode()).fill_null(False), None) if len(found) else text


def _filled_down(column: TextColumn, carried: tuple[str, int] | None) -> TextColumn:
    """Fill blanks from the cell above. A filled cell cites the line that its value came from."""
    rows = column.places.select("source", "line").with_columns(text=column.text)
    value, line = carried or (None, None)
    own_line = pl.when(pl.col("text").is_not_null()).then("line")
    filled = rows.select(
        "source",
        text=pl.col("text").forward_fill().over("source").fill_null(pl.lit(value, pl.String)),
        line=pl.coalesce(own_line.forward_fill().over("source"), pl.lit(line, pl.Int64), "line"),
    )
    return replace(column, text=filled["text"], places=filled.select("source", "line"))


def with_carried_values(
    chunks: Sequence[Chunk], store: Store, names: SourceNames
) -> Iterator[Chunk]:
    """The chunks, each with the values that the earlier ones of its table leave to fill down."""
    carried: dict[str, tuple[str, int]] = {}
    for chunk, following in zip(chunks, [*chunks[1:], None], strict=False):
        yield replace(chunk, carried=dict(carried)) if carried else chunk
        if not (names.fill_down and following and following.table is chunk.table):
            carried = {}
            continue
        for column in read_batch([chunk], store, names, only=names.fill_down).columns:
            for row in column.text.is_not_null().arg_true().tail(1):
                carried[fold(column.name)] = (column.text[row], column.places["line"][row])
