"""Finds the few records whose fate a change to the data can reach.

A record's fate depends only on the records of its form and on those of its unit. So a change
touches the units of the changed forms, and to judge those takes every form with a part in them.
"""

from collections.abc import Iterable, Sequence

import polars as pl

from ...ingest.store import Store
from ..judge_records import BATCH_STRIDE

# Beyond this many records, it is as quick to judge them all from their files.
_LARGEST_SLICE = 1_500_000


def touched_slice(
    batches: Sequence[str], earlier: Iterable[str], store: Store
) -> tuple[pl.Series, pl.DataFrame] | None:
    """The touched units' keys and the records needed to judge them, or None if too many."""
    changed = sorted(set(batches).symmetric_difference(earlier))

    def keys_of(among: Iterable[str], key: str, *where: pl.Expr) -> pl.Series:
        # A batch at a time, so that memory does not grow with the study.
        found = (
            store.scan("cache", b).filter(*where or [True]).select(key).unique() for b in among
        )
        return pl.concat(each.collect() for each in found).to_series().unique()

    if sum(_height(store.scan("cache", batch)) for batch in changed) > 2 * _LARGEST_SLICE:
        return None
    on_changed_form = pl.col("form_key").is_in(keys_of(changed, "form_key").implode())
    units = keys_of({*batches, *changed}, "unit_key", on_changed_form)
    forms = keys_of(batches, "form_key", pl.col("unit_key").is_in(units.implode())).implode()
    needed = pl.col("form_key").is_in(forms).arg_true()
    rows = {b: store.scan("cache", b).select(needed).collect().to_series() for b in batches}
    if sum(map(len, rows.values())) > _LARGEST_SLICE:
        return None
    pieces = [
        store.get("cache", batch)[rows[batch]].with_columns(
            record_id=rows[batch].cast(pl.Int64) + place * BATCH_STRIDE
        )
        for place, batch in enumerate(batches)
        if len(rows[batch])
    ]
    nothing = store.scan("cache", batches[0]).clear().with_columns(record_id=pl.lit(0, pl.Int64))
    return units, pl.concat([nothing.collect(), *pieces])


def _height(table: pl.LazyFrame) -> int:
    return int(table.select(pl.len()).collect().item())
