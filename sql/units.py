"""Says which unit each record belongs to, even one with no serial number and no form id."""

import hashlib

import polars as pl

from ..schemas.fields import UNIT_FIELDS
from ..schemas.records import SERIAL_OR_FORM, column_of
from ..schemas.study.study_file import Study

_ROW = ("source", "line")
_DIGITS = 8


def with_serial_or_form(records: pl.DataFrame, study: Study) -> pl.DataFrame:
    """Adds `serial_or_form` to all of one run's records that reject something or follow a hone."""
    named = records.with_columns(serial_or_form=SERIAL_OR_FORM)
    if "serial_number" in study.mapped_fields and named["serial_number"].has_nulls():
        named = _with_stand_ins_apart(named)
    return _with_row_names(named, study) if named["serial_or_form"].has_nulls() else named


def _with_stand_ins_apart(records: pl.DataFrame) -> pl.DataFrame:
    """A form id that stands in for a serial must not join two parts, nor be taken for a serial."""
    is_stand_in, form = pl.col("serial_number").is_null(), pl.col("form_id")
    is_taken = form.is_in(records["serial_number"].drop_nulls().implode())
    name = pl.when(is_taken).then("form " + form).otherwise(form)
    # One table's rows of the same form and time, with no serial, may each be another part.
    feature = pl.col("feature_id").str.to_lowercase()
    same_rows = ("source", "form_id", *UNIT_FIELDS, "stage", "updated_at", feature)
    rejects = (pl.col("rejections") > 0) & pl.col("problem").is_null()
    nth = rejects.cum_sum().over(same_rows, order_by=[-pl.col("rejections"), "features", "line"])
    apart = pl.when(rejects & (nth > 1)).then(pl.format("{} ({})", name, nth)).otherwise(name)
    return records.with_columns(
        serial_or_form=pl.when(is_stand_in).then(apart).otherwise("serial_number")
    )


def _with_row_names(named: pl.DataFrame, study: Study) -> pl.DataFrame:
    """A row with neither is a unit of its own. It is named for what it says, so that a ruling on it
    holds when the row moves, and rows that say the same are numbered."""
    nameless = named.filter(pl.col("serial_or_form").is_null())
    says = pl.concat_str(
        *("part_number", "feature_group", "feature_id", "stage", "features", "rejections"),
        *("feature_type", "inspector", *map(column_of, sorted(study.carried_fields))),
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
