"""Narrows the search for repeats to the records whose hashed keys recur.

The rules then compare the fields themselves, so a chance collision costs only time. Sorting the
hashes takes a tenth of the time that grouping by them does.
"""

from collections.abc import Sequence

import duckdb
import numpy as np
import polars as pl

# For each rule that compares records with each other: all that it needs to see.
NARROWED = {
    "superseded": """
        select
            record_id, source_index, source, line, is_quarantined, form_id, stage, part_number,
            serial_number, feature_group, feature_id, updated_at, has_updated_at, status, result,
            rejections, features, content, unmapped_cells, ignored_cells
        from {records}
        where xor(form_key, feature_key) in (from repeated_versions)""",
    "duplicate": """
        select
            record_id, source, line, columns('^is_'), unit_key, stage, per_form, form_id,
            part_number, serial_number, serial_or_form, feature_group, feature_id, inspected_at,
            rejections, features
        from {records}
        where stage = 'initial' and serial_or_form is not null
            and xor(unit_key, feature_key) in (from contested_slots)""",
}


def register_repeated_keys(
    connection: duckdb.DuckDBPyConnection, batches: Sequence[pl.LazyFrame], records: int
) -> None:
    """Make the tables that `NARROWED` reads. It needs eight bytes for each of the `records`."""
    feature, unit = pl.col("feature_key"), pl.col("unit_key")
    versions = _repeated(batches, pl.col("form_key").xor(feature), records)
    connection.register("repeated_versions", versions.to_frame("key"))
    initial = [batch.filter(stage="initial") for batch in batches]
    contested = [_repeated(initial, unit.xor(feature), records)]
    # A whole form and a single feature overlap too, although their keys differ.
    kinds = pl.concat(batch.select("per_form").unique() for batch in initial).collect()
    if kinds["per_form"].n_unique() > 1:
        rows = pl.concat(initial)
        mixed = rows.group_by(unit).agg(pl.n_unique("per_form")).filter(pl.col("per_form") > 1)
        slots = rows.join(mixed, "unit_key", "semi").select(unit.xor(feature))
        contested.append(slots.collect(engine="streaming").to_series())
    connection.register("contested_slots", pl.concat(contested).to_frame("key"))


def _repeated(batches: Sequence[pl.LazyFrame], key: pl.Expr, most: int) -> pl.Series:
    keys, filled = np.empty(most, np.uint64), 0
    for batch in batches:
        found = batch.select(key).collect(engine="in-memory").to_series()
        keys[filled : filled + len(found)] = found.to_numpy()
        filled += len(found)
    ordered = keys[:filled]
    ordered.sort()
    return pl.Series(ordered[1:][ordered[1:] == ordered[:-1]], dtype=pl.UInt64).unique()
