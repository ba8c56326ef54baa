"""Turns a grid, with a column for each hole or each part, into a row for each filled cell."""

from collections.abc import Collection, Iterator, Sequence

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place
from ...schemas.study.sources import Source, matches_pattern
from ..limits import MAX_COLUMNS_BESIDE_GRID
from ..text_batch import HEADING, TextBatch, TextColumn

_CELLS_AT_ONCE = 4_000_000


def grid_batches(batch: TextBatch, source: Source, known: Collection[str]) -> Iterator[TextBatch]:
    """The filled cells as records, in reading order, so many at a time as fit in memory.

    The first record from each row accounts for that row. A row with no filled cell stays as a
    record with no result, so that it too gets a fate.
    """
    headings = _grid_headings([column.name for column in batch.columns], source, known)
    grid = [column.text for column in batch.columns if column.name in headings]
    beside = TextBatch(
        batch.places, [column for column in batch.columns if column.name not in headings]
    )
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
        made = [
            TextColumn(source.name_column or "", cells["name"], places),
            TextColumn(
                source.value_column or "",
                cells["text"],
                places.with_columns(cells["name"].alias(HEADING)),
            ),
        ]
        yield TextBatch(places, [*repeated.columns, *made])


def _grid_headings(columns: Sequence[str], source: Source, known: Collection[str]) -> list[str]:
    """The grid's own columns. A pattern never takes one that the study has another use for."""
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
