"""Sorts the answers of the long layout into versions of their record, by when each was saved.

A later answer replaces only the value of the same name. The state before it stays as an earlier
version, so that a rejection which was overwritten is still seen.
"""

import polars as pl

from ...schemas.fields import REJECTION_FIELDS, UNIT_FIELDS
from .source_names import SourceNames

# A save that gives all of these again is a whole form, and inherits nothing from an earlier save.
_CORE_FIELDS = (
    *("inspected_at", *UNIT_FIELDS, "feature_id", "stage"),
    *("result", "features_inspected", "inspected_features"),
)
_SAVED, _HAS_VALUE = pl.col("saved"), pl.col("text").is_not_null()


def with_versions(rows: pl.DataFrame, names: SourceNames) -> pl.DataFrame:
    """Adds `record`, `run` and `is_answer` to rows that have `form`, `saved`, `folded` and `text`.

    `record` numbers the versions in order. Answers carry over only within a `run` of versions.
    `is_answer` is false for a blank that replaces nothing, and for a value already replaced.
    """
    core = {name: field for field in _CORE_FIELDS for name in names.with_inputs(names.of([field]))}
    is_unread = pl.col("folded").is_in(list(names.unread))
    first_value = pl.when(_HAS_VALUE).then(_SAVED).min().over("form", "folded")
    rows = rows.with_columns(replaces=(first_value < _SAVED).fill_null(False)).with_columns(
        is_answer=_HAS_VALUE | pl.col("replaces")
    )
    field = pl.when("is_answer").then(pl.col("folded").replace_strict(core, default=None))
    rows = rows.with_columns(field=field.cast(pl.String))
    is_new = _SAVED.min().over("form", "field") == _SAVED
    saves = (
        rows.with_columns(new_field=pl.when(is_new).then("field"))
        .group_by("form", "saved")
        .agg(
            (pl.col("replaces") & ~is_unread).any(),
            pl.col("field", "new_field").drop_nulls().n_unique(),
        )
        .sort("form", "saved")
    )
    is_first = pl.col("form").is_first_distinct()
    is_whole = (pl.col("field") > 1) & (
        pl.col("field") == pl.col("new_field").cum_sum().over("form")
    )
    numbered = saves.select(
        "form",
        "saved",
        record=(is_first | pl.col("replaces")).cum_sum(),
        run=(is_first | (pl.col("replaces") & is_whole)).cum_sum(),
    )
    last_answer = pl.when("is_answer").then(_SAVED).max().over("record", "folded")
    versions = rows.join(numbered, ["form", "saved"], maintain_order="left")
    return versions.with_columns(pl.col("is_answer") & (last_answer == _SAVED))


def answering_versions(
    records: pl.DataFrame, answered: pl.Series, name: str, names: SourceNames
) -> pl.Series:
    """For each of the `records`, the version whose answer to this folded name holds in it.

    A version that was only half saved takes what it lacks from later ones too, or it would pass
    for another part. It never takes a later finding.
    """
    own = pl.when(pl.col("record").is_in(answered.implode())).then("record")
    holding = own.forward_fill()
    if name not in names.with_inputs(names.of([*REJECTION_FIELDS, "post_hone_result"])):
        holding = holding.backward_fill()
    return records.select(holding.over("run")).to_series()
