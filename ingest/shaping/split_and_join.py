"""Splits a row that holds an inspection and its reinspection, and joins the rows of one form.

A row that also holds its reinspection's result is split into two records. The rows of a paper form
that counts its inspections, and lists only its indications, are joined into one.
"""

from dataclasses import replace

import polars as pl

from ...schemas.fields import COUNT_FIELDS, LIST_FIELDS
from ...schemas.records import FIELD_TYPES
from ...schemas.study.sources import OVERRIDING_COLUMNS
from ..files.layouts.forms.paper_form import FORM_COLUMN
from ..records.derived_columns import PER_FORM
from ..records.mapping import MappedBatch
from ..text_batch import TextBatch
from .paper_forms import SECTION, form_rows, labelled_fields
from .source_names import SourceNames

_AFTER, _REJECTED_IDS = pl.col("post_hone_result"), pl.col("rejected_features")
_RESULT, _FEATURE = pl.col("result"), pl.col("feature_id")
_CALLS = {"rejected": "reject", "reported": "report"}
_OWN_FIELDS = {"post_hone_result": "result", "post_hone_at": "inspected_at"}


def with_reinspections(
    batch: TextBatch, mapped: MappedBatch, *, is_grid: bool
) -> tuple[TextBatch, MappedBatch]:
    """Append a post-hone record for each row with a reinspection. It has `source_rows` of 0."""
    mapped = _with_own_results(mapped)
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


def _with_own_results(mapped: MappedBatch) -> MappedBatch:
    """If a row is already post-hone, as in a form's block, `post_hone_result` is its result."""
    is_own = pl.col("stage").eq_missing("post_hone") & _RESULT.is_null() & _FEATURE.is_not_null()
    rows = mapped.fields.select(is_own & _AFTER.is_not_null()).to_series()
    if not rows.any():
        return mapped
    has_date = rows & mapped.fields["post_hone_at"].is_not_null()
    fields = mapped.fields.with_columns(
        result=pl.when(rows).then(_AFTER).otherwise(_RESULT),
        post_hone_result=pl.when(~rows).then(_AFTER),
        inspected_at=pl.when(has_date).then("post_hone_at").otherwise("inspected_at"),
    )
    has_time = mapped.post_hone_has_time.zip_with(has_date, mapped.has_time)
    return replace(mapped, fields=fields, has_time=has_time)


def _post_hone(fields: pl.DataFrame) -> pl.DataFrame:
    """Make the post-hone records. On a row for a whole form, one result covers all it rejected."""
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
    """Copy each row's errors to its reinspection, so that a quarantined row is never cleared."""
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
    """Merge a form's rows into one record, which is placed at its first rejection."""
    labelled, whole = labelled_fields(batch, names), batch
    batch = replace(batch, places=batch.places.drop(FORM_COLUMN, strict=False))
    if labelled <= {"features_required"}:
        return batch, mapped
    is_struck = batch.cells_named(OVERRIDING_COLUMNS["status"]).text.is_not_null()
    rows = form_rows(whole, mapped, labelled).with_columns(is_struck=is_struck)
    others = _with_labels_once(rows.filter(~pl.col("is_merged")), labelled)
    forms = _forms(rows.filter("is_merged"), labelled)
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


def _with_labels_once(rows: pl.DataFrame, labelled: set[str]) -> pl.DataFrame:
    """On unmerged forms, put the rejections and reports that only a label gives on one row."""
    has_rows = (_FEATURE.is_not_null() | _RESULT.is_not_null()).any()
    for kind, code in _CALLS.items():
        ids, count, is_call = f"{kind}_features", f"features_{kind}", _RESULT.eq_missing(code)
        if labelled.isdisjoint([ids, count]):
            continue
        is_keeper = pl.col("row") == pl.col("row").get(is_call.arg_max())
        rows = rows.with_columns(is_keeper=is_keeper.over(SECTION), has_rows=has_rows.over(SECTION))
        if ids in labelled:
            listed = rows.filter("is_keeper").select("row", *SECTION, id=ids).explode("id")
            called = rows.filter(is_call).select(*SECTION, key=_FEATURE.str.to_lowercase())
            extra = (
                listed.drop_nulls("id")
                .with_columns(key=pl.col("id").str.to_lowercase())
                .join(called, [*SECTION, "key"], "anti", maintain_order="left")
                .group_by("row")
                .agg(extra="id")
            )
            rows = rows.join(extra, "row", "left", maintain_order="left")
            rows = rows.with_columns(
                pl.when("has_rows").then("extra").otherwise(ids).alias(ids)
            ).drop("extra")
        if count in labelled:
            own = pl.col(ids).list.len().fill_null(0).cast(pl.Int64) + is_call
            excess = pl.col(count) - own.sum().over(SECTION)
            kept = pl.when(pl.col("is_keeper") & (excess > 0)).then(own + excess)
            none = pl.when(pl.col(count).is_not_null() & pl.col(ids).is_null()).then(0)
            rows = rows.with_columns(
                pl.when("has_rows").then(pl.coalesce(kept, none)).otherwise(count).alias(count)
            )
    return rows.drop("is_keeper", "has_rows", strict=False)


def _forms(rows: pl.DataFrame, labelled: set[str]) -> pl.DataFrame:
    """Aggregate each form's rows. A label's value repeats on every row, so it is counted once."""
    calls = {}
    for kind, code in _CALLS.items():
        ids, count, is_call = f"{kind}_features", f"features_{kind}", _RESULT.eq_missing(code)
        rows = rows.with_columns(
            pl.concat_list(pl.col(ids).fill_null([]), pl.when(is_call).then(_FEATURE))
            .list.drop_nulls()
            .alias(ids)
        )
        stated = _total(count, labelled).fill_null(pl.col(ids).explode().drop_nulls().n_unique())
        calls[count] = pl.max_horizontal(stated, is_call.sum())
    calls["features_inspected"] = _total("features_inspected", labelled)
    # A struck row keeps its rejections, but inspects nothing unless the whole form is struck.
    is_void = pl.col("is_struck") & ~pl.col("is_struck").all().over(SECTION)
    rows = rows.with_columns(pl.when(~is_void).then(pl.col("features_inspected", LIST_FIELDS[0])))
    shared = {
        ids: pl.col(ids).explode().drop_nulls().unique(maintain_order=True) for ids in LIST_FIELDS
    }
    shared |= {"source_rows": pl.sum("source_rows"), "flaw_size": pl.max("flaw_size")}
    sums = {name: pl.when(pl.col(name).count() > 0).then(pl.sum(name)) for name in calls}
    of_record = [key for key in SECTION if key != "count"]
    for keys, totals in ((SECTION, calls), (of_record, sums)):
        rows = (
            rows.sort("is_struck", pl.col("rejected_features").list.len() == 0, "row")
            .group_by(keys)
            .agg(pl.exclude(*totals, *shared).first(), **totals, **shared)
        )
    emptied = (pl.when(pl.col(ids).list.len() > 0).then(ids) for ids in LIST_FIELDS)
    return rows.with_columns(*emptied, feature_id=None, result=None)


def _total(count: str, labelled: set[str]) -> pl.Expr:
    column = pl.col(count)
    # A reinspection in the same row has a count of its own, and no rows.
    is_label = (count in labelled) & (pl.col("source_rows").sum() > 0)
    return pl.when(is_label).then(column.max()).when(column.count() > 0).then(column.sum())
