"""Makes one record of a paper form that counts its inspections and lists only its findings."""

from dataclasses import replace

import polars as pl

from ...schemas.fields import COUNT_FIELDS, LIST_FIELDS, fold
from ..mapping import Mapped
from ..named_text import Sheet
from .source_names import SourceNames

_RESULT, _FEATURE = pl.col("result"), pl.col("feature_id")
_CALLS = {"rejected": "reject", "reported": "report"}


def with_findings_joined(sheet: Sheet, mapped: Mapped, names: SourceNames) -> tuple[Sheet, Mapped]:
    """The record stands at the form's first rejection, and accounts for all the table's rows."""
    labels = {fold(cells.name) for cells in sheet.columns if cells.is_label}
    labelled = {field for field in (*COUNT_FIELDS, *LIST_FIELDS) if labels & names.of([field])}
    if labelled.isdisjoint(["features_inspected", "inspected_features"]):
        return sheet, mapped
    rows = mapped.fields.hstack(sheet.places["source", "source_rows"]).with_row_index("row")
    is_post_hone = pl.col("stage").eq_missing("post_hone")
    total = pl.coalesce("features_inspected", pl.col("inspected_features").list.len())
    # A table of most of the features is a table of all of them with some left out, and only the
    # rows that are there may count.
    lists_findings = (pl.len() <= total.min() / 2) & (
        _FEATURE.is_null() | _RESULT.is_not_null()
    ).all()
    is_sound = ~pl.col("row").is_in(mapped.faults["row"].cast(pl.UInt32).implode()).any()
    is_joined = is_sound & (_FEATURE.is_null().all() | (lists_findings & ~is_post_hone))
    rows = rows.with_columns(is_joined=is_joined.over("source", is_post_hone).fill_null(False))
    forms = _forms(rows.filter("is_joined").with_columns(is_post_hone=is_post_hone), labelled)
    others = rows.filter(~pl.col("is_joined"))
    kept = pl.concat([others, forms.select(others.columns).cast(others.schema)]).sort("row")
    at = kept["row"]
    fewer = sheet.rows(at)
    new_row = pl.col("row").replace_strict(at, pl.int_range(len(at), eager=True), default=None)
    return replace(fewer, places=fewer.places.with_columns(kept["source_rows"])), replace(
        mapped,
        fields=kept.select(mapped.fields.columns),
        has_time=mapped.has_time[at],
        faults=mapped.faults.with_columns(new_row.cast(pl.Int64)),
    )


def _forms(rows: pl.DataFrame, labelled: set[str]) -> pl.DataFrame:
    """A label's value stands on every row, and is taken once. The rows' own findings add up."""
    findings = {}
    for kind, code in _CALLS.items():
        ids, count, is_call = f"{kind}_features", f"features_{kind}", _RESULT.eq_missing(code)
        rows = rows.with_columns(
            pl.concat_list(pl.col(ids).fill_null([]), pl.when(is_call).then(_FEATURE))
            .list.drop_nulls()
            .alias(ids)
        )
        findings[count] = pl.max_horizontal(_total(count, labelled), is_call.sum())
    for ids in LIST_FIELDS:
        findings[ids] = pl.col(ids).explode().drop_nulls().unique(maintain_order=True)
    findings |= {
        "features_inspected": _total("features_inspected", labelled),
        "source_rows": pl.sum("source_rows"),
        "flaw_size": pl.max("flaw_size"),
    }
    by_form = rows.sort(pl.col("rejected_features").list.len() == 0, maintain_order=True).group_by(
        "source", "is_post_hone"
    )
    forms = by_form.agg(pl.exclude(*findings).first(), **findings)
    emptied = (pl.when(pl.col(ids).list.len() > 0).then(ids) for ids in LIST_FIELDS)
    return forms.with_columns(*emptied, feature_id=None, result=None)


def _total(count: str, labelled: set[str]) -> pl.Expr:
    column = pl.col(count)
    # A reinspection in the same row has a count of its own, and no rows.
    is_label = (count in labelled) & (pl.col("source_rows").sum() > 0)
    return pl.when(is_label).then(column.max()).when(column.count() > 0).then(column.sum())
