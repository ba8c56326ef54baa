"""Gives each record its fate, redoing only what a change touches."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import polars as pl

from ...ingest.code_fingerprint import code_fingerprint
from ...ingest.record_batches import RecordBatch
from ...ingest.store import BATCHES_AT_ONCE, Store, settings_digest
from ...schemas.manifest import Stored
from ..judge_records import BATCH_STRIDE, judge_records
from ..ledger import LedgerPart, store_ledger_part
from ..rulebook import Rulebook
from .changed_units import touched_slice
from .rule_masks import VERDICT_TYPES


class Judgement(Stored):
    """Where each batch's fates are. `rules` is a digest of all that shaped them but the records."""

    rules: str
    parts: dict[str, LedgerPart]

    @property
    def ledger(self) -> tuple[str, ...]:
        """The parts of the ledger, in the order of the batches."""
        return tuple(part.ledger for part in self.parts.values())

    def cached_files(self) -> set[str]:
        """All that it needs from the cache shelf."""
        return {*self.parts, *(file for part in self.parts.values() for file in part.cached)}


def judge(
    batches: Sequence[RecordBatch], rulebook: Rulebook, store: Store, earlier: Judgement | None
) -> Judgement:
    """The same fates whether or not there is an `earlier` judgement to start from."""
    sizes, rules = {batch.digest: batch.records for batch in batches}, _digest(rulebook)
    if earlier and earlier.rules == rules and _is_whole(earlier, store):
        if set(sizes) == set(earlier.parts):
            return Judgement(rules=rules, parts={batch: earlier.parts[batch] for batch in sizes})
        if touched := touched_slice(list(sizes), earlier.parts, store):
            return _amend(earlier, sizes, *touched, rulebook, store)
    paths = [store.path("cache", batch) for batch in sizes]
    verdicts = judge_records(paths, rulebook, store.staging)
    return Judgement(rules=rules, parts=_store_parts(sizes, verdicts, {}, rulebook, store))


def _digest(rulebook: Rulebook) -> str:
    study = rulebook.study
    return settings_digest(
        code_fingerprint(),
        rulebook.rules,
        (study.first_day, study.settings.end, study.settings.timezone, rulebook.grouping_fields),
        study.settings.several_parts_per_form,
        study.model_dump(include={"fields", "versions"}),
    )


def _amend(
    earlier: Judgement,
    sizes: dict[str, int],
    units: pl.Series,
    records: pl.DataFrame,
    rulebook: Rulebook,
    store: Store,
) -> Judgement:
    """Replace what `earlier` says of these units with what the rules now find."""
    touched = records.filter(pl.col("unit_key").is_in(units.implode()))
    verdicts = judge_records(records, rulebook, store.staging).join(touched, "record_id", "semi")
    parts = _store_parts(sizes, verdicts, earlier.parts, rulebook, store)
    return Judgement(rules=earlier.rules, parts=parts)


def _store_parts(
    sizes: dict[str, int],
    verdicts: pl.DataFrame,
    earlier: dict[str, LedgerPart],
    rulebook: Rulebook,
    store: Store,
) -> dict[str, LedgerPart]:
    """Lay the verdicts over the earlier ones. A record left with none fails the audit later."""
    by_place = verdicts.select(
        *(pl.col(name).cast(kind) for name, kind in VERDICT_TYPES.items()),
        place=(pl.col("record_id") // BATCH_STRIDE).cast(pl.UInt32),
        row=(pl.col("record_id") % BATCH_STRIDE).cast(pl.UInt32),
    ).partition_by("place", as_dict=True)

    def store_part(place: int, batch: str) -> LedgerPart:
        old, new = earlier.get(batch), by_place.get((place,))
        if old and new is None:
            return old
        blank = VERDICT_TYPES.to_frame().clear(sizes[batch])
        before = after = store.get("cache", old.verdicts) if old else blank
        if new is not None:
            rows = pl.Series(dtype=pl.UInt32).clear(sizes[batch])
            rows.scatter(new["row"], pl.int_range(new.height, dtype=pl.UInt32, eager=True))
            laid = new.select(pl.col(VERDICT_TYPES.names()).gather(rows))
            after = laid.select(pl.coalesce(column, before[column.name]) for column in laid)
        if old and after.equals(before):
            return old
        return store_ledger_part(batch, after, rulebook, store)

    with ThreadPoolExecutor(BATCHES_AT_ONCE) as pool:
        return dict(zip(sizes, pool.map(store_part, range(len(sizes)), sizes), strict=True))


def _is_whole(judgement: Judgement, store: Store) -> bool:
    cached = all(store.holds("cache", file) for file in judgement.cached_files())
    return cached and all(store.holds("ledger", part) for part in judgement.ledger)
