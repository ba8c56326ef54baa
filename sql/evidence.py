"""Collects the records that are needed to decide each rejection's outcome.

These are the records that reject a feature or follow a hone, from this run and from earlier ones.
Each gets a `serial_or_form`, which identifies its part even if it has no serial number.
"""

import hashlib

import polars as pl

from ..ingest.records.derived_columns import PER_FORM
from ..ingest.store import Store
from ..schemas.fields import UNIT_FIELDS
from ..schemas.records import SERIAL_OR_FORM, column_of, with_all_fields
from ..schemas.study.study_file import Study
from .rule_chain import flag_columns
from .rulebook import Rulebook
from .shortcuts.incremental import Judgement

_ROW = ("source", "line")
_HASH_DIGITS = 8


def present_evidence(judgement: Judgement, rulebook: Rulebook, store: Store) -> pl.DataFrame:
    """This run's records that reject a feature or follow a hone. `run` and `reading` are null."""
    parts = [store.get("cache", part.evidence) for part in judgement.parts.values()]
    records = pl.concat(parts).with_columns(**flag_columns(rulebook.rules))
    return with_serial_or_form(records, rulebook.study).select(
        *(name for name in parts[0].columns if not name.endswith("_cells")),
        "serial_or_form",
        run=pl.lit(None, pl.Int64),
        reading=pl.lit(None, pl.Int64),
    )


def as_remembered(records: pl.DataFrame, run: int, study: Study) -> pl.DataFrame:
    """Convert an earlier run's rejecting records, as `study` mapped them, into evidence rows."""
    records = with_all_fields(records).cast({pl.Enum: pl.String})
    if "fate" in records.columns:
        is_copy = pl.col("fate") == "superseded"
    else:
        whole_row = records.drop(
            "source", "source_index", "line", "remarks", "looked_up"
        ).hash_rows()
        nth = pl.int_range(pl.len()).over("source", whole_row)
        is_copy = ~pl.struct(whole_row.alias("row"), nth).is_first_distinct()
    standing = records.filter(pl.col("form_id").is_not_null() | ~is_copy)
    named = with_serial_or_form(standing.with_columns(is_superseded=False), study)
    return named.with_columns(run=pl.lit(run, pl.Int64), per_form=PER_FORM)


def with_serial_or_form(records: pl.DataFrame, study: Study) -> pl.DataFrame:
    """Adds `serial_or_form` to all of one run's records that reject something or follow a hone."""
    named = records.with_columns(serial_or_form=SERIAL_OR_FORM)
    if "serial_number" in study.mapped_fields and named["serial_number"].has_nulls():
        named = _with_stand_ins_apart(named)
    return _with_row_names(named, study) if named["serial_or_form"].has_nulls() else named


def _with_stand_ins_apart(records: pl.DataFrame) -> pl.DataFrame:
    """Make form ids that replace missing serials distinct per part, and from real serials."""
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
    """Name each row that has no serial and no form id, making it a unit of its own.

    The name is a hash of the row's values, so a ruling on the row still applies if the row moves.
    Identical rows are numbered.
    """
    nameless = named.filter(pl.col("serial_or_form").is_null())
    content = pl.concat_str(
        *("part_number", "feature_group", "feature_id", "stage", "features", "rejections"),
        *("feature_type", "inspector", *map(column_of, sorted(study.carried_fields))),
        pl.col("inspected_at").dt.strftime("%Y-%m-%d %H:%M:%S"),
        pl.col("rejected_ids").list.join(","),
        separator="|",
        ignore_nulls=True,
    )
    rows = nameless.group_by(_ROW).agg(
        content=content.filter(pl.col("rejections") > 0).sort().str.join("\n"),
        is_copy=pl.col("is_superseded").all(),
    )
    digests = {text: hashlib.sha256(text.encode()).hexdigest() for text in rows["content"].unique()}
    names = rows.sort("is_copy", *_ROW).select(
        *_ROW,
        name=pl.format(
            "row {}-{}",
            pl.col("content").replace_strict(digests).str.slice(0, _HASH_DIGITS),
            pl.int_range(1, pl.len() + 1).over("content"),
        ),
    )
    found = named.join(names, _ROW, "left", maintain_order="left")
    return found.with_columns(pl.coalesce("serial_or_form", "name")).drop("name")
