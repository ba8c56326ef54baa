"""Typed columns, as from Parquet or a database, written as text that reads back exactly."""

import json

import polars as pl

from ...schemas.study.read_options import DecimalMark
from .table import LINE

_LARGEST_EXACT_WHOLE = 2.0**53


def as_text(frame: pl.DataFrame, *, decimal: DecimalMark = ".") -> pl.DataFrame:
    """Every column but `LINE` as String, with empty text and NaN as null."""
    columns = []
    for column in frame.get_columns():
        text = column if column.name == LINE else _text(column)
        has_fractions = column.dtype.is_float() or column.dtype.is_decimal()
        columns.append(text.str.replace(r"\.", ",") if has_fractions and decimal == "," else text)
    return pl.DataFrame(columns)


def _text(column: pl.Series) -> pl.Series:
    kind, cell = column.dtype, pl.first()
    if kind == pl.String and not (column == "").any():
        return column
    if isinstance(kind, pl.Datetime | pl.Date):
        # Formatting is slow, and a form's rows share their times.
        distinct = column.unique()
        clock = "" if kind == pl.Date else " %H:%M:%S%.f"
        offset = "%:z" if getattr(kind, "time_zone", None) else ""
        written = distinct.dt.to_string(f"%Y-%m-%d{clock}{offset}")
        return column.replace_strict(distinct, written, default=None, return_dtype=pl.String)
    if kind.is_float():
        whole = (cell == cell.floor()) & (cell.abs() < _LARGEST_EXACT_WHOLE)
        digits = cell.cast(pl.Int64, strict=False).cast(pl.String)
        text = pl.when(whole).then(digits).otherwise(cell.fill_nan(None).cast(pl.String))
    elif isinstance(kind, pl.Decimal):
        text = cell.cast(pl.String).str.replace(r"\.0+$", "")
    elif isinstance(kind, pl.List | pl.Array):
        return _joined(column.cast(pl.List(kind.inner)))
    elif isinstance(kind, pl.Duration):
        text = cell.dt.to_string("iso")
    elif isinstance(kind, pl.Binary | pl.Struct | pl.Object):
        return pl.Series(column.name, [_spelled(value) for value in column], pl.String)
    else:
        text = cell.cast(pl.String)
    return column.to_frame().select(pl.when(text != "").then(text)).to_series().alias(column.name)


def _joined(lists: pl.Series) -> pl.Series:
    items = pl.DataFrame({"item": lists}).with_row_index().explode("item", empty_as_null=True)
    joined = (
        items.with_columns(_text(items["item"]))
        .group_by("index", maintain_order=True)
        .agg(pl.col("item").str.join(", "))
    )
    return _text(joined["item"]).alias(lists.name)


def _spelled(value: object) -> str | None:
    if isinstance(value, bytes):
        return value.decode("utf-8", errors="backslashreplace") or None
    if isinstance(value, dict):
        return json.dumps(value, default=str, ensure_ascii=False)
    return None if value is None else str(value)
