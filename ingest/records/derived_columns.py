"""Adds to each record the defaults and counts that the rules need (see sql/models/records.sql).

A record that rejects something also gets `remarks`: the text of the columns that no field maps.
"""

import polars as pl

from ...schemas.fields import LIST_FIELDS, REJECTION_FIELDS
from ...schemas.records import FIELD_TYPES, MAX_REJECTIONS_ON_A_FORM
from ...schemas.study.study_file import Study
from ..shaping.lookups import LOOKED_UP
from .mapping import MappedBatch, OtherColumns, fingerprint, is_mapped

_RESULT, _REJECTS = pl.col("result"), pl.col("rejections") > 0
_GIVES_TOTALS = (
    pl.col("features_inspected").is_not_null() | pl.col("inspected_features").is_not_null()
)
PER_FORM = pl.col("feature_id").is_null() & (_RESULT.is_null() | _GIVES_TOTALS)
_RANGE = r"(?i)([0-9]{1,9})\s*(?:\p{Pd}|\.\.+|to|thru|through)\s*[a-z#]*([0-9]{1,9})"


def derive_records(
    mapped: MappedBatch,
    places: pl.DataFrame,
    others: OtherColumns,
    study: Study,
    is_struck: pl.Series,
) -> pl.DataFrame:
    """Build a batch's records from its mapped fields, adding defaults, counts and row hashes."""
    records = pl.concat([places, mapped.fields], how="horizontal")
    lists = [field for field in LIST_FIELDS if records[field].null_count() < records.height]
    status_default = pl.when(~is_mapped("status", study, pl.col("form_version")))
    # Ignored columns matter only where nothing else tells one row from another.
    by_whole_row = pl.col("form_id").is_null() | (
        _RESULT.is_not_null() & pl.col("feature_id").is_null()
    )
    ignored = others.ignored if records.select(by_whole_row.any()).item() else []
    records = records.with_columns(
        # A struck row's edit time stays null, so it is an earlier version than its corrected row.
        pl.when(~is_struck).then(pl.col("updated_at").fill_null(pl.col("inspected_at"))),
        pl.col("stage").fill_null("initial"),
        pl.col("status").fill_null(status_default.then(pl.lit("complete", FIELD_TYPES["status"]))),
        has_time=mapped.has_time.fill_null(False),
        has_updated_at=pl.col("updated_at").is_not_null() & ~is_struck,
        per_form=PER_FORM,
        unmapped_cells=fingerprint(others.unmapped),
        ignored_cells=pl.when(by_whole_row).then(fingerprint(ignored)).otherwise(0),
    ).with_columns(
        features=_features(lists),
        rejections=_features_with("reject", "features_rejected", "rejected_features", lists),
        reported=_features_with("report", "features_reported", "reported_features", lists),
        problem=pl.lit(None, pl.String),
    )
    if mapped.errors.height:
        records = _quarantine(records, mapped.errors)
    records = _with_rejected_ids(records)
    records = records.with_columns(remarks=others.remarks(_REJECTS))
    # Only rejections and reinspections cite a lookup's row, so moving that row changes no other
    # record.
    cites = _REJECTS | (pl.col("stage") == "post_hone")
    cited = pl.when(cites).then(LOOKED_UP) if LOOKED_UP in records else pl.lit(None, pl.String)
    return records.select(pl.exclude(LOOKED_UP), cited.alias(LOOKED_UP))


def _with_rejected_ids(records: pl.DataFrame) -> pl.DataFrame:
    result_in_doubt = _RESULT.is_null() & pl.col("problem").is_not_null()
    own_id = pl.when((_RESULT == "reject") | result_in_doubt).then("feature_id")
    ids = pl.concat_list(pl.col("rejected_features").fill_null([]), own_id).list.drop_nulls()
    each_once = ids.list.filter(pl.element().str.to_lowercase().is_first_distinct())
    # Lists are slow, and few records reject anything.
    few = records.filter(_REJECTS).select(each_once).to_series()
    place = records.select(pl.when(_REJECTS).then(_REJECTS.cum_sum() - 1)).to_series()
    named = pl.col("rejected_ids").list.len()
    return records.with_columns(rejected_ids=few.gather(place)).with_columns(
        pl.when(named > 0).then("rejected_ids"), pl.max_horizontal("rejections", named)
    )


def _features(lists: list[str]) -> pl.Expr:
    # A post-hone form that only names what it rejects or reports has still inspected those.
    covered = _count_ids([field for field in lists if field == "inspected_features"])
    listed = pl.when(pl.col("stage") == "post_hone").then(_count_ids(lists)).otherwise(covered)
    on_form = pl.col("features_inspected").fill_null(listed)
    return pl.when("per_form").then(on_form).otherwise(_RESULT.is_not_null().cast(pl.Int64))


def _features_with(code: str, count: str, ids: str, lists: list[str]) -> pl.Expr:
    """The number of features with the result `code`.

    If a count and a list differ, the larger wins.
    """
    by_result = _RESULT.eq_missing(code).cast(pl.Int64)
    return pl.max_horizontal(by_result, count, _count_ids([ids] if ids in lists else []))


def _count_ids(lists: list[str]) -> pl.Expr:
    """The number of different ids in these fields."""
    if not lists:
        return pl.lit(0, pl.Int64)
    ids = pl.concat_list(pl.col(field).fill_null([]) for field in lists)
    return ids.list.eval(pl.element().str.to_lowercase()).list.n_unique().cast(pl.Int64)


def _quarantine(records: pl.DataFrame, errors: pl.DataFrame) -> pl.DataFrame:
    text = pl.col("text")
    # Estimate the most rejections that unreadable text could mean: its items, or its largest
    # number.
    first, last = (pl.element().str.extract(_RANGE, end).cast(pl.Int64) for end in (1, 2))
    widths = text.str.extract_all(_RANGE).list.eval((last - first).clip(0))
    pieces = text.str.count_matches("[^,;]+") + widths.list.sum()
    numbers = (
        text.str.count_matches(r"\d+") + widths.list.eval((pl.element() - 1).clip(0)).list.sum()
    )
    might_hide = (
        pl.when(pl.col("field") == "rejected_features")
        .then(pl.max_horizontal(pieces, numbers))
        .when(pl.col("field") == "features_rejected")
        .then(text.str.extract_all("[0-9]{1,9}").cast(pl.List(pl.Int64)).list.max())
        .fill_null(1)
        .clip(1, MAX_REJECTIONS_ON_A_FORM)
    )
    by_record = errors.group_by("row").agg(
        problem=pl.col("reason").str.join(" "),
        hidden=pl.when(pl.col("field").is_in(REJECTION_FIELDS)).then(might_hide).max(),
    )
    return (
        records.drop("problem")
        .with_columns(row=pl.int_range(pl.len()))
        .join(by_record, "row", "left", maintain_order="left")
        .with_columns(rejections=pl.max_horizontal("rejections", "hidden"))
        .select(records.columns)
    )
