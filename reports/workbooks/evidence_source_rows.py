"""Builds the "Source rows" sheet of `evidence.xlsx`: the raw cells of each rejection's records.

Each source column gets its own column, so that a reviewer can check every cleared rejection at once
by filtering on, say, the final diameter.
"""

from dataclasses import dataclass

import polars as pl

from ...schemas.source_rows import SourceRows
from ...schemas.wording import whole
from .layout import SOURCE_ROW_COLUMNS, Column

# A row here is several times as wide as one of the other sheets.
_CELLS_FOR_A_ROW_ALLOWED = 4
_MAX_NAMES = 80
_ABOUT = (
    "Source rows has the cells of each rejection's and each reinspection's records as they were "
    "read, as text under the source's own names. It leaves out the names that the study ignores, "
    "and no formula reads it."
)
_EXPLAIN = "The command ndescope explain prints"
_ROW, _OTHER = ("record", "row"), "other"


@dataclass(frozen=True)
class SourceRowTable:
    """The sheet's columns and rows, and the note `about` it for the Recount sheet."""

    columns: dict[str, Column]
    rows: pl.DataFrame
    about: str


def source_row_table(source_rows: SourceRows | None, most_rows: int) -> SourceRowTable:
    """Build the table. If not all records fit, those of crack-like rejections come first."""
    if source_rows is None:
        rows = pl.DataFrame(schema=dict.fromkeys(SOURCE_ROW_COLUMNS, pl.String))
        about = f"Source rows is empty, since an earlier release made this run. {_EXPLAIN} them."
        return SourceRowTable(SOURCE_ROW_COLUMNS, rows, about)
    held = source_rows.within(most_rows * _CELLS_FOR_A_ROW_ALLOWED)
    names, cells = _by_name(held.source_cells)
    cited = held.with_cells()
    cells = cells.join(_other_lines(held.source_cells, cited), _ROW, "left", maintain_order="left")
    # A form that rejects many features is repeated for each, and so may be its whole table.
    heights = cited.join(cells.group_by("record").len(), "record", maintain_order="left")["len"]
    most = most_rows * _CELLS_FOR_A_ROW_ALLOWED * 3 // max(len(names), _CELLS_FOR_A_ROW_ALLOWED * 3)
    cited = cited.filter(heights.cast(pl.Int64).cum_sum() <= most)
    rows = cited.join(cells, "record", maintain_order="left_right")
    cracks, is_lost = pl.col("cracks"), pl.col("run").is_not_null()
    rows = rows.with_columns(
        standing=pl.when(cracks.is_null())
        .then(pl.lit("none in scope"))
        .when(cracks == 0)
        .then(pl.lit("cleared"))
        .when(cracks == pl.col("rejections"))
        .then(pl.lit("crack-like"))
        .otherwise(pl.format("{} of {} crack-like", cracks, "rejections")),
        said=pl.when(is_lost)
        .then(pl.format("{}, as read for run {}", "said", "run"))
        .otherwise("said"),
    )
    columns = {
        key: Column(name, min(max(len(name) + 3, 13), 24), is_users=True)
        for key, name in names.items()
    }
    about, listed = _ABOUT, cited["record"].n_unique()
    if cited.height < source_rows.cited_records.height:
        about += (
            f" It holds {whole(listed)} of the {whole(source_rows.records)} records, starting with "
            f"those of the crack-like rejections. {_EXPLAIN} others."
        )
    return SourceRowTable(SOURCE_ROW_COLUMNS | columns, rows, about)


def _other_lines(cells: pl.DataFrame, cited: pl.DataFrame) -> pl.DataFrame:
    """List, as `elsewhere`, any lines besides its record's own that a row's cells came from."""
    others = cells.join(cited, ["record", "source", "line"], "anti", maintain_order="left")
    line = pl.col("line").unique().sort()
    by_source = others.group_by(*_ROW, "source", maintain_order=True).agg(
        lines=line.cast(pl.String).str.join(", "), several=line.len() > 1
    )
    word = pl.when("several").then(pl.lit("lines")).otherwise(pl.lit("line"))
    place = pl.format("{}, {} {}", "source", word, "lines")
    return by_source.group_by(_ROW).agg(elsewhere=place.str.join("; "))


def _by_name(cells: pl.DataFrame) -> tuple[dict[str, str], pl.DataFrame]:
    """Pivot the cells to one column per source name. Returns the headings and the rows."""
    uses = cells.group_by("name", maintain_order=True).len()
    usual = uses.filter(pl.col("len").rank("ordinal", descending=True) <= _MAX_NAMES)["name"]
    keys = {name: f"cell {number}" for number, name in enumerate(usual)}
    key = pl.col("name").replace_strict(keys, default=None, return_dtype=pl.String)
    # Rare names share a last column, with any name that a row has twice.
    key = pl.when(pl.struct(*_ROW, "name").is_first_distinct()).then(key)
    cells = cells.with_columns(key=key)
    rows = cells.select(_ROW).unique(maintain_order=True)
    if keys:
        wide = cells.drop_nulls("key").pivot("key", index=_ROW, values="text")
        rows = rows.join(wide, _ROW, "left", maintain_order="left")
    names = {key: name for name, key in keys.items()}
    if (rest := cells.filter(pl.col("key").is_null())).height:
        other = pl.format("{}: {}", "name", "text").str.join("; ").alias(_OTHER)
        rows = rows.join(rest.group_by(_ROW).agg(other), _ROW, "left", maintain_order="left")
        names[_OTHER] = "Other cells"
    return names, rows
