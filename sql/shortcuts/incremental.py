"""Gives each record its fate and each rejection its outcome, redoing only what a change touches."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from ...ingest.code_fingerprint import code_fingerprint
from ...ingest.record_batches import RecordBatch
from ...ingest.store import BATCHES_AT_ONCE, Store, settings_digest
from ...schemas.manifest import Stored
from ...schemas.study import StudyFile
from ..conditions import Condition
from ..ledger import VERDICT_TYPES, LedgerPart, store_ledger_part
from ..runner import BATCH_STRIDE, Findings, grouping_fields, run_rules
from .changed_units import touched_slice

_BY_UNIT = ("rejections", "what_if", "erased")


class Judgement(Stored):
    """Where the findings are. `rules` is a digest of all that shaped them but the records."""

    rules: str
    parts: dict[str, LedgerPart]
    by_unit: dict[str, str]

    @property
    def ledger(self) -> tuple[str, ...]:
        """The parts of the ledger, in the order of the batches."""
        return tuple(part.ledger for part in self.parts.values())

    def cached_files(self) -> set[str]:
        """All that it needs from the cache shelf."""
        of_parts = {file for part in self.parts.values() for file in (part.verdicts, part.totals)}
        return {*self.parts, *of_parts, *self.by_unit.values()}


@dataclass(frozen=True)
class Rulebook:
    """A study with its checked conditions and its rulings."""

    study_file: StudyFile
    conditions: Sequence[Condition]
    rulings: pl.DataFrame

    def digest(self) -> str:
        study = self.study_file.study
        return settings_digest(
            code_fingerprint(),
            (study.first_day, study.settings.end, study.settings.timezone, grouping_fields(study)),
            study.model_dump(include={"fields", "versions", "exclude"}),
            self.rulings.rows(),
        )

    def apply(self, records: pl.DataFrame | Sequence[str], store: Store) -> Findings:
        """Run the rules on a frame of records, or on batches of the cache shelf."""
        given: pl.DataFrame | list[Path]
        if isinstance(records, pl.DataFrame):
            given = records
        else:
            given = [store.path("cache", batch) for batch in records]
        return run_rules(given, self.study_file, self.conditions, self.rulings, store.staging)


def judge(
    batches: Sequence[RecordBatch], rulebook: Rulebook, store: Store, earlier: Judgement | None
) -> Judgement:
    """The same findings whether or not there is an `earlier` judgement to start from."""
    sizes = {batch.digest: batch.records for batch in batches}
    if earlier and earlier.rules == rulebook.digest() and _is_whole(earlier, store):
        if set(sizes) == set(earlier.parts):
            return earlier.model_copy(update={"parts": {b: earlier.parts[b] for b in sizes}})
        if touched := touched_slice(list(sizes), earlier.parts, store):
            return _amend(earlier, sizes, *touched, rulebook, store)
    findings = rulebook.apply(list(sizes), store)
    return Judgement(
        rules=rulebook.digest(),
        parts=_store_parts(sizes, findings.verdicts, {}, rulebook, store),
        by_unit={name: store.put("cache", getattr(findings, name)) for name in _BY_UNIT},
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
    findings = rulebook.apply(records, store)
    is_touched = pl.col("unit_key").is_in(units.implode())
    verdicts = findings.verdicts.join(records.filter(is_touched), "record_id", "semi")
    by_unit = {}
    for name in _BY_UNIT:
        kept = store.get("cache", earlier.by_unit[name]).filter(~is_touched)
        found = getattr(findings, name).filter(is_touched)
        by_unit[name] = store.put("cache", pl.concat([kept, found]))
    parts = _store_parts(sizes, verdicts, earlier.parts, rulebook, store)
    return Judgement(rules=earlier.rules, parts=parts, by_unit=by_unit)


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
        return store_ledger_part(batch, after, rulebook.study_file.study, store)

    with ThreadPoolExecutor(BATCHES_AT_ONCE) as pool:
        return dict(zip(sizes, pool.map(store_part, range(len(sizes)), sizes), strict=True))


def _is_whole(judgement: Judgement, store: Store) -> bool:
    cached = all(store.holds("cache", file) for file in judgement.cached_files())
    return cached and all(store.holds("ledger", part) for part in judgement.ledger)
