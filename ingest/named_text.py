"""A batch of records as text under the source's own names, whichever layout it came in."""

from dataclasses import dataclass

import polars as pl

from .files import LINE


@dataclass(frozen=True)
class Cells:
    """Trimmed text under one name, by record. `places` holds each cell's `source` and `line`."""

    name: str
    text: pl.Series
    places: pl.DataFrame


@dataclass(frozen=True)
class Sheet:
    """`places` holds each record's `source`, first `line`, and number of `source_rows`."""

    places: pl.DataFrame
    columns: list[Cells]


def wide_sheet(raw: pl.DataFrame, label: str) -> Sheet:
    """In the wide layout, each row is a record."""
    places = raw.select(
        source=pl.lit(label), line=pl.col(LINE), source_rows=pl.lit(1, dtype=pl.Int64)
    )
    return Sheet(
        places, [Cells(text.name, _trim(text), places) for text in raw if text.name != LINE]
    )


def named(name: str) -> pl.Expr:
    """The column with this very name. `pl.col` would take "*" or "^...$" for a pattern."""
    return pl.col(f"^{pl.escape_regex(name)}$")


def trimmed(text: pl.Expr) -> pl.Expr:
    """Text without outer spaces; a blank is null."""
    stripped = text.str.strip_chars()
    return pl.when(stripped != "").then(stripped)


def distinct_values(text: pl.Series) -> pl.Series:
    """A column's values, each once. A form's rows come together, so dropping runs saves hashing."""
    return text.filter(text.ne_missing(text.shift())).unique().drop_nulls()


def _trim(text: pl.Series) -> pl.Series:
    """`trimmed` for a column. Most columns repeat a few clean values, and are returned as is."""
    distinct = distinct_values(text)
    if ((distinct.str.strip_chars() == distinct) & (distinct != "")).all():
        return text
    return pl.select(trimmed(pl.lit(text)).alias(text.name)).to_series()


def folded(text: pl.Expr) -> pl.Expr:
    """`schemas.fields.fold` for a column."""
    return text.str.strip_chars().str.replace_all(r"\s+", " ").str.to_lowercase()
