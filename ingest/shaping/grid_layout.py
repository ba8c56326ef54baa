"""Turns a grid, with a column for each hole or each part, into a row for each filled cell."""

from collections.abc import Collection, Iterator, Sequence

import polars as pl

from ...schemas import InputError, Problem
from ...schemas.fields import fold
from ...schemas.study.shaping import matches_pattern
from ...schemas.study.sources import Source
from ...schemas.wording import quote
from ..limits import MOST_COLUMNS_BESIDE_GRID
from ..named_text import HEADING, Cells, Sheet

_CELLS_AT_ONCE = 4_000_000


def grid_headings(columns: Sequence[str], source: Source, known: Collection[str]) -> list[str]:
    """The grid's own columns. A pattern never takes one that the study has another use for."""
    by_name = set(map(fold, source.grid_columns))
    return [
        name
        for name in columns
        if fold(name) in by_name
        or (fold(name) not in known and matches_pattern(name, source.grid_columns))
    ]


def grid_sheets(sheet: Sheet, source: Source, known: Collection[str]) -> Iterator[Sheet]:
    """The filled cells as records, in reading order, so many at a time as fit in memory.

    The first record from each row accounts for that row. A row with no filled cell stays as a
    record with no result, so that it too gets a fate.
    """
    headings = grid_headings([cells.name for cells in sheet.columns], source, known)
    grid = [cells.text for cells in sheet.columns if cells.name in headings]
    beside = Sheet(sheet.places, [cells for cells in sheet.columns if cells.name not in headings])
    _check_columns(headings, beside, source)
    height = sheet.places.height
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
            Cells(source.name_column or "", cells["name"], places),
            Cells(
                source.value_column or "",
                cells["text"],
                places.with_columns(cells["name"].alias(HEADING)),
            ),
        ]
        yield Sheet(places, [*repeated.columns, *made])


def _check_columns(headings: Sequence[str], beside: Sheet, source: Source) -> None:
    names, label = [cells.name for cells in beside.columns], beside.places["source"][0]
    if not headings:
        what = (
            f"has no column that grid_columns names ({', '.join(map(quote, source.grid_columns))})."
        )
        raise InputError(Problem(what, f"It has: {', '.join(map(quote, names[:30]))}.", label))
    for key in ("name_column", "value_column"):
        if fold(getattr(source, key)) in map(fold, names):
            what = f"has a column {quote(getattr(source, key))} already, beside the grid."
            raise InputError(Problem(what, f"Give {key} a name that the table lacks.", label))
    if len(names) > MOST_COLUMNS_BESIDE_GRID:
        what = (
            f"has {len(names):,} columns beside its grid, and each would be repeated for every "
            f"cell. The limit is {MOST_COLUMNS_BESIDE_GRID}."
        )
        remedy = "Check that grid_columns names the whole grid, or export fewer columns."
        raise InputError(Problem(what, remedy, label))
