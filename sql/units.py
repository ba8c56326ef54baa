"""Says which unit each record belongs to, even one with no serial number and no form id."""

import hashlib

import polars as pl

from ..schemas.records import SERIAL_OR_FORM

_ROW = ("source", "line")
_DIGITS = 8


def with_serial_or_form(records: pl.DataFrame) -> pl.DataFrame:
    """Adds `serial_or_form` to all of one run's records that reject something or follow a hone.

    A row with neither is a unit of its own. It is named for what it says, so that a ruling on it
    holds when the row moves, and rows that say the same are numbered.
    """
    named = records.with_columns(serial_or_form=SERIAL_OR_FORM)
    nameless = named.filter(pl.col("serial_or_form").is_null())
    if nameless.is_empty():
        return named
    says = pl.concat_str(
        *("part_number", "feature_group", "feature_id", "stage", "rejections"),
        pl.col("inspected_at").dt.strftime("%Y-%m-%d %H:%M:%S"),
        pl.col("rejected_ids").list.join(","),
        separator="|",
        ignore_nulls=True,
    )
    rows = nameless.group_by(_ROW).agg(
        says=says.filter(pl.col("rejections") > 0).sort().str.join("\n"),
        is_copy=pl.col("is_superseded").all(),
    )
    digests = {text: hashlib.sha256(text.encode()).hexdigest() for text in rows["says"].unique()}
    names = rows.sort("is_copy", *_ROW).select(
        *_ROW,
        name=pl.format(
            "row {}-{}",
            pl.col("says").replace_strict(digests).str.slice(0, _DIGITS),
            pl.int_range(1, pl.len() + 1).over("says"),
        ),
    )
    found = named.join(names, _ROW, "left", maintain_order="left")
    return found.with_columns(pl.coalesce("serial_or_form", "name")).drop("name")


def unit_numbers() -> pl.Expr:
    """One number for each unit. A form id that stands in for a serial never matches a real one."""
    is_stand_in = pl.col("serial_number").is_null()
    unit = pl.struct("part_number", "serial_or_form", "feature_group", is_stand_in)
    return unit.rank("dense").cast(pl.Int64)
