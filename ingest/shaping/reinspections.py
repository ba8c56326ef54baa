"""Gives a row that also holds its reinspection's result a second, post-hone record."""

import polars as pl

from ...schemas.fields import COUNT_FIELDS, LIST_FIELDS
from ...schemas.records import FIELD_TYPES
from ..mapping import Mapped
from ..named_text import Sheet

_AFTER, _REJECTED_IDS = pl.col("post_hone_result"), pl.col("rejected_features")
_OWN_FIELDS = {"post_hone_result": "result", "post_hone_at": "inspected_at"}


def with_reinspections(sheet: Sheet, mapped: Mapped, *, is_grid: bool) -> tuple[Sheet, Mapped]:
    """The post-hone records come last. Each has its row's place, and accounts for no row."""
    fields, faults = mapped.fields, mapped.faults
    unreadable = faults.filter(field="post_hone_result")["row"]
    is_reinspected = _AFTER.is_not_null() | pl.int_range(pl.len()).is_in(unreadable.implode())
    if is_grid:  # The one result beside a grid's row answers for the cells that were rejected.
        rejects = pl.col("result").eq_missing("reject")
        row = [sheet.places["source"], sheet.places["line"]]
        is_reinspected &= rejects | (~rejects.any().over(row) & (sheet.places["source_rows"] > 0))
    rows = fields.select(is_reinspected.arg_true().cast(pl.Int64)).to_series()
    if rows.is_empty():
        return sheet, mapped
    longer = sheet.rows(pl.concat([pl.int_range(fields.height, eager=True), rows]))
    is_own_row = pl.int_range(pl.len()) < fields.height
    places = longer.places.with_columns(pl.col("source_rows") * is_own_row)
    has_own_date = fields["post_hone_at"].gather(rows).is_not_null()
    has_time = mapped.post_hone_has_time.gather(rows).zip_with(has_own_date, mapped.has_time[rows])
    return Sheet(places, longer.columns), Mapped(
        pl.concat([fields, _post_hone(fields[rows]).cast(fields.schema)]),
        pl.concat([mapped.has_time, has_time]),
        _faults_of_both(faults, rows, fields.height),
        mapped.post_hone_has_time,
    )


def _post_hone(fields: pl.DataFrame) -> pl.DataFrame:
    """On a row for a whole form, the one result answers for every feature that the row rejected."""
    has_totals = pl.any_horizontal(pl.col("features_inspected", "inspected_features").is_not_null())
    per_form = pl.col("feature_id").is_null() & (pl.col("result").is_null() | has_totals)
    rejected = pl.max_horizontal("features_rejected", _REJECTED_IDS.list.len(), 1)
    ids = pl.when(per_form).then(_REJECTED_IDS)
    findings = {name: pl.lit(None) for name in (*COUNT_FIELDS, *LIST_FIELDS, "flaw_size")}
    findings |= {
        "result": pl.when(~per_form).then(_AFTER),
        "features_inspected": pl.when(per_form & _AFTER.is_not_null()).then(rejected),
        "inspected_features": pl.when(_AFTER.is_not_null()).then(ids),
        "features_rejected": pl.when(per_form).then(rejected * (_AFTER == "reject")),
        "rejected_features": pl.when(_AFTER == "reject").then(ids),
    }
    return fields.with_columns(
        stage=pl.lit("post_hone", FIELD_TYPES["stage"]),
        inspected_at=pl.coalesce("post_hone_at", "inspected_at"),
        **findings,
    )


def _faults_of_both(faults: pl.DataFrame, rows: pl.Series, height: int) -> pl.DataFrame:
    """A reinspection is no sounder than its row, so that a quarantined row is never cleared."""
    moved = faults.filter(pl.col("row").is_in(rows.implode())).with_columns(
        pl.col("row").replace_strict(rows, pl.int_range(height, height + len(rows), eager=True)),
        # Only a fault in its own result can hide a rejection after honing.
        field=pl.col("field").replace_strict(_OWN_FIELDS, default="stage"),
    )
    is_only_its_own = pl.col("field").is_in(list(_OWN_FIELDS)) & pl.col("row").is_in(rows.implode())
    return pl.concat([faults.filter(~is_only_its_own), moved])
