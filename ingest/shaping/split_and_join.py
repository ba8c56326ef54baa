"""Splits a row that holds an inspection and its reinspection, and joins the rows of one form.

A row that also holds its reinspection's result is split into two records. The rows of a paper form
that counts its inspections, and lists only its indications, are joined into one.
"""

from dataclasses import replace

import polars as pl

from ...schemas.fields import COUNT_FIELDS, LIST_FIELDS, fold
from ...schemas.records import FIELD_TYPES
from ..records.derived_columns import PER_FORM
from ..records.mapping import MappedBatch
from ..text_batch import TextBatch
from .source_names import SourceNames

_AFTER, _REJECTED_IDS = pl.col("post_hone_result"), pl.col("rejected_features")
_RESULT, _FEATURE = pl.col("result"), pl.col("feature_id")
_CALLS = {"rejected": "reject", "reported": "report"}
_OWN_FIELDS = {"post_hone_result": "result", "post_hone_at": "inspected_at"}


def with_reinspections(
    batch: TextBatch, mapped: MappedBatch, *, is_grid: bool
) -> tuple[TextBatch, MappedBatch]:
    """The post-hone records come last. Each has its row's place, and accounts for no row."""
    fields, errors = mapped.fields, mapped.errors
    unreadable = errors.filter(field="post_hone_result")["row"]
    is_reinspected = _AFTER.is_not_null() | pl.int_range(pl.len()).is_in(unreadable.implode())
    if is_grid:  # The one result beside a grid's row answers for the cells that were rejected.
        rejects = _RESULT.eq_missing("reject")
        row = [batch.places["source"], batch.places["line"]]
        is_reinspected &= rejects | (~rejects.any().over(row) & (batch.places["source_rows"] > 0))
    rows = fields.select(is_reinspected.arg_true().cast(pl.Int64)).to_series()
    if rows.is_empty():
        return batch, mapped
    longer = batch.rows(pl.concat([pl.int_range(fields.height, eager=True), rows]))
    is_own_row = pl.int_range(pl.len()) < fields.height
    places = longer.places.with_columns(pl.col("source_rows") * is_own_row)
    has_own_date = fields["post_hone_at"].gather(rows).is_not_null()
    has_time = mapped.post_hone_has_time.gather(rows).zip_with(has_own_date, mapped.has_time[rows])
    return TextBatch(places, longer.columns), MappedBatch(
        pl.concat([fields, _post_hone(fields[rows]).cast(fields.schema)]),
        pl.concat([mapped.has_time, has_time]),
        _errors_of_both(errors, rows, fields.height),
        mapped.post_hone_has_time,
    )


def _post_hone(fields: pl.DataFrame) -> pl.DataFrame:
    """On a row for a whole form, the one result answers for every feature that the row rejected."""
    rejected = pl.max_horizontal("features_rejected", _REJECTED_IDS.list.len(), 1)
    ids = pl.when(PER_FORM).then(_REJECTED_IDS)
    calls = {name: pl.lit(None) for name in (*COUNT_FIELDS, *LIST_FIELDS, "flaw_size")}
    calls |= {
        "result": pl.when(~PER_FORM).then(_AFTER),
        "features_inspected": pl.when(PER_FORM & _AFTER.is_not_null()).then(rejected),
        "inspected_features": pl.when(_AFTER.is_not_null()).then(ids),
        "features_rejected": pl.when(PER_FORM).then(rejected * (_AFTER == "reject")),
        "rejected_features": pl.when(_AFTER == "reject").then(ids),
    }
    return fields.with_columns(
        stage=pl.lit("post_hone", FIELD_TYPES["stage"]),
        inspected_at=pl.coalesce("post_hone_at", "inspected_at"),
        **calls,
    )


def _errors_of_both(errors: pl.DataFrame, rows: pl.Series, height: int) -> pl.DataFrame:
    """A reinspection is no sounder than its row, so that a quarantined row is never cleared."""
    moved = errors.filter(pl.col("row").is_in(rows.implode())).with_columns(
        pl.col("row").replace_strict(rows, pl.int_range(height, height + len(rows), eager=True)),
        # Only an error in its own result can hide a rejection after honing.
        field=pl.col("field").replace_strict(_OWN_FIELDS, default="stage"),
    )
    is_only_its_own = pl.col("field").is_in(list(_OWN_FIELDS)) & pl.col("row").is_in(rows.implode())
    return pl.concat([errors.filter(~is_only_its_own), moved])


def merge_form_rows(
    batch: TextBatch, mapped: MappedBatch, names: SourceNames
) -> tuple[TextBatch, MappedBatch]:
    """The record stands at the form's first rejection, and accounts for all the table's rows."""
    labels = {fold(column.name) for column in batch.columns if column.is_label}
    labelled = {field for field in (*COUNT_FIELDS, *LIST_FIELDS) if labels & names.of([field])}
    if labelled.isdisjoint(["features_inspected", "inspected_features"]):
        return batch, mapped
    rows = mapped.fields.hstack(batch.places["source", "source_rows"]).with_row_index("row")
    is_post_hone = pl.col("stage").eq_missing("post_hone")
    total = pl.coalesce("features_inspected", pl.col("inspected_features").list.len())
    # A table of most of the features is a table of all of them with some left out, and only the
    # rows that are there may count.
    lists_calls = (pl.len() <= total.min() / 2) & (_FEATURE.is_null() | _RESULT.is_not_null()).all()
    is_sound = ~pl.col("row").is_in(mapped.errors["row"].cast(pl.UInt32).implode()).any()
    is_merged = is_sound & (_FEATURE.is_null().all() | (lists_calls & ~is_post_hone))
    rows = rows.with_columns(is_merged=is_merged.over("source", is_post_hone).fill_null(False))
    forms = _forms(rows.filter("is_merged").with_columns(is_post_hone=is_post_hone), labelled)
    others = rows.filter(~pl.col("is_merged"))
    kept = pl.concat([others, forms.select(others.columns).cast(others.schema)]).sort("row")
    at = kept["row"]
    fewer = batch.rows(at)
    new_row = pl.col("row").replace_strict(at, pl.int_range(len(at), eager=True), default=None)
    return replace(fewer, places=fewer.places.with_columns(kept["source_rows"])), MappedBatch(
        kept.select(mapped.fields.columns),
        mapped.has_time[at],
        mapped.errors.with_columns(new_row.cast(pl.Int64)),
        mapped.post_hone_has_time,
    )


def _forms(rows: pl.DataFrame, labelled: set[str]) -> pl.DataFrame:
    """A label's value stands on every row, and is taken once. The rows' own calls add up."""
    calls = {}
    for kind, code in _CALLS.items():
        ids, count, is_call = f"{kind}_features", f"features_{kind}", _RESULT.eq_missing(code)
        rows = rows.with_columns(
            pl.concat_list(pl.col(ids).fill_null([]), pl.when(is_call).then(_FEATURE))
            .list.drop_nulls()
            .alias(ids)
        )
        calls[count] = pl.max_horizontal(_total(count, labelled), is_call.sum())
    for ids in LIST_FIELDS:
        calls[ids] = pl.col(ids).explode().drop_nulls().unique(maintain_order=True)
    calls |= {
        "features_inspected": _total("features_inspected", labelled),
        "source_rows": pl.sum("source_rows"),
        "flaw_size": pl.max("flaw_size"),
    }
    by_form = rows.sort(pl.col("rejected_features").list.len() == 0, maintain_order=True).group_by(
        "source", "is_post_hone"
    )
    forms = by_form.agg(pl.exclude(*calls).first(), **calls)
    emptied = (pl.when(pl.col(ids).list.len() > 0).then(ids) for ids in LIST_FIELDS)
    return forms.with_columns(*emptied, feature_id=None, result=None)


def _total(count: str, labelled: set[str]) -> pl.Expr:
    column = pl.col(count)
    # A reinspection in the same row has a count of its own, and no rows.
    is_label = (count in labelled) & (pl.col("source_rows").sum() > 0)
    return pl.when(is_label).then(column.max()).when(column.count() > 0).then(column.sum())
