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
    changed = set(batches).symmetric_difference(earlier)
    keys = {
        batch: store.scan("cache", batch).select("form_key", "unit_key").collect()
        for batch in {*batches, *changed}
    }

    def linked(among: Iterable[str], key: str, values: pl.Series, other: str) -> pl.Series:
        wanted = pl.col(key).is_in(values.implode())
        return pl.concat(keys[batch].filter(wanted)[other] for batch in among).unique()

    if sum(keys[batch].height for batch in changed) > 2 * _LARGEST_SLICE:
        return None
    changed_forms = pl.concat(keys[batch]["form_key"] for batch in changed).unique()
    units = linked(keys, "form_key", changed_forms, "unit_key")
    forms = linked(batches, "unit_key", units, "form_key").implode()
    rows = {batch: keys[batch]["form_key"].is_in(forms).arg_true() for batch in batches}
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
