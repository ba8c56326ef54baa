"""Matches the rejections of one run to those of another."""

import polars as pl

from ..schemas.fields import UNIT_FIELDS

SAME_REJECTION = (*UNIT_FIELDS, "feature", "nth")


def numbered_rejections(rejections: pl.DataFrame) -> pl.DataFrame:
    """A result's rejections with the keys that match them across runs. Unnamed ones go by order."""
    keyed = rejections.with_columns(feature=pl.col("feature_id").str.to_lowercase())
    return keyed.with_columns(nth=pl.int_range(pl.len()).over(*UNIT_FIELDS, "feature"))
