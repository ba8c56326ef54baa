"""Narrows the search for repeats to the records whose hashed keys recur.

The rules then compare the fields themselves, so a chance collision costs only time. Sorting the
hashes takes a tenth of the time that grouping by them does.
"""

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


def register_repeated_keys(connection: duckdb.DuckDBPyConnection, records: pl.LazyFrame) -> None:
    """Make the tables that `NARROWED` reads."""
    feature, unit = pl.col("feature_key"), pl.col("unit_key")
    versions = records.select(pl.col("form_key").xor(feature)).collect()
    initial = records.filter(stage="initial").select("per_form", unit, slot=unit.xor(feature))
    slots = initial.collect()
    by_form, by_feature = slots.filter("per_form"), slots.filter(~pl.col("per_form"))
    contested = [_repeated(slots["slot"])]
    if by_form.height and by_feature.height:
        mixed = unit.is_in(by_form["unit_key"].implode()) & unit.is_in(
            by_feature["unit_key"].implode()
        )
        contested.append(slots.filter(mixed)["slot"])
    connection.register("repeated_versions", _repeated(versions.to_series()).to_frame("key"))
    connection.register("contested_slots", pl.concat(contested).to_frame("key"))


def _repeated(keys: pl.Series) -> pl.Series:
    ordered = np.sort(keys.to_numpy())
    return pl.Series(ordered[1:][ordered[1:] == ordered[:-1]], dtype=pl.UInt64).unique()
