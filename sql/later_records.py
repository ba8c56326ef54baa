"""Fetches the initial inspections that passed a feature on or after the day it was rejected.

They go into the rejection's story, and may be its reinspection. Unlike rejections, they cannot be
picked out while their batch is judged, since the rejection may be in another batch.
"""

import polars as pl

from ..ingest.store import Store
from ..schemas.fields import UNIT_FIELDS
from ..schemas.records import with_all_fields
from .shortcuts.incremental import Judgement

_FEATURE = pl.col("feature_id").str.to_lowercase().alias("feature")
_DAY = pl.col("inspected_at").dt.date()


def later_passes(evidence: pl.DataFrame, judgement: Judgement, store: Store) -> pl.DataFrame:
    """Fetch the later passes, with the columns of `evidence`. Each must have a serial number."""
    rejecting = evidence.filter(pl.col("rejections") > 0).drop_nulls("serial_number")
    if rejecting.is_empty():
        return evidence.clear()
    named = rejecting.with_columns(feature_id="rejected_ids").explode("feature_id")
    # A record with no feature id may cover any of its unit's rejections.
    rejected = (
        pl.concat([named, named.with_columns(feature_id=None)], how="vertical_relaxed")
        .group_by(*UNIT_FIELDS, _FEATURE)
        .agg(first_day=_DAY.min())
    )
    found = [evidence.clear()]
    for batch, part in judgement.parts.items():
        if len(rows := _rows_after(store.scan("cache", batch), rejected)):
            verdicts = store.get("cache", part.verdicts)[rows]
            records = with_all_fields(store.get("cache", batch)[rows]).hstack(verdicts)
            found.append(records.cast({pl.Enum: pl.String}))
    records = pl.concat(found, how="diagonal_relaxed").with_columns(serial_or_form="serial_number")
    return records.select(evidence.columns).cast(evidence.schema)


def _rows_after(batch: pl.LazyFrame, rejected: pl.DataFrame) -> pl.Series:
    is_on_rejected_part = pl.col("serial_number").is_in(rejected["serial_number"].implode())
    return (
        with_all_fields(batch.with_row_index("row"))
        .filter(is_on_rejected_part, stage="initial", rejections=0)
        .select("row", *UNIT_FIELDS, _FEATURE, day=_DAY)
        .join(rejected.lazy(), [*UNIT_FIELDS, "feature"], nulls_equal=True)
        .filter(pl.col("day") >= pl.col("first_day"))
        .collect()["row"]
        .sort()
    )
