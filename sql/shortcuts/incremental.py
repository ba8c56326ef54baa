"""Gives each record its fate, reusing the last run's fates for records that no change affects."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import polars as pl

from ...ingest.records.intake import RecordBatch
from ...ingest.store import BATCHES_AT_ONCE, Store, code_fingerprint, settings_digest
from ...schemas.manifest import Stored
from ..engine import AuditError
from ..judge_records import judge_records
from ..ledger import LedgerPart, store_ledger_part
from ..rule_chain import BATCH_STRIDE, RuleChain
from ..rulebook import Rulebook
from .key_search import linked_records

# Beyond this many records, it is as quick to judge them all from their files.
_MAX_JUDGED_APART = 2_000_000


class Judgement(Stored):
    """The stored fates of each batch. `rules` is a hash of the code and settings behind them."""

    rules: str
    parts: dict[str, LedgerPart]

    @property
    def ledger(self) -> tuple[str, ...]:
        """The parts of the ledger, in the order of the batches."""
        return tuple(part.ledger for part in self.parts.values())

    def cached_files(self) -> set[str]:
        """The cache files that this judgement needs."""
        return {*self.parts, *(file for part in self.parts.values() for file in part.cached)}


def judge(
    batches: Sequence[RecordBatch],
    rulebook: Rulebook,
    store: Store,
    earlier: Judgement | None,
    advance: Callable[[float], None],
) -> Judgement:
    """Give each record its fate. Starting from an `earlier` judgement changes only the speed.

    `advance` is called with the size of each batch as its fates are stored.
    """
    sizes, rules = {batch.digest: batch.records for batch in batches}, _digest(rulebook)
    if earlier and earlier.rules == rules and _is_whole(earlier, store):
        if set(sizes) == set(earlier.parts):
            return Judgement(rules=rules, parts={batch: earlier.parts[batch] for batch in sizes})
        affected = _affected_records(sizes, list(earlier.parts), rulebook, store)
        if affected is not None:
            verdicts = judge_records(affected, rulebook, store.staging)
            parts = _store_parts(sizes, verdicts, earlier.parts, rulebook, store, advance)
            return Judgement(rules=rules, parts=parts)
    paths = [store.path("cache", batch) for batch in sizes]
    verdicts = judge_records(paths, rulebook, store.staging)
    return Judgement(rules=rules, parts=_store_parts(sizes, verdicts, {}, rulebook, store, advance))


def _digest(rulebook: Rulebook) -> str:
    study = rulebook.study
    return settings_digest(
        code_fingerprint(),
        rulebook.rules,
        (rulebook.variables, study.settings.timezone, rulebook.grouping_fields),
        study.model_dump(include={"fields", "versions"}),
    )


def _affected_records(
    sizes: dict[str, int], earlier: list[str], rulebook: Rulebook, store: Store
) -> pl.DataFrame | None:
    """The records whose fates may change because batches were added or removed.

    Returns None, to ask for a full pass, if there are too many or a rule's keys cannot be derived.
    """
    batches = list(sizes)
    if sum(sizes[batch] for batch in sizes.keys() - earlier) > _MAX_JUDGED_APART:
        return None
    both = list(dict.fromkeys([*batches, *earlier]))
    unchanged = set(batches).intersection(earlier)
    changed = [place for place, batch in enumerate(both) if batch not in unchanged]
    with rulebook.connection(store.staging, "after_0") as connection:
        paths = [store.path("cache", batch) for batch in both]
        by_rule = RuleChain(connection, rulebook.rules, paths, rulebook.content).keys()
        if len(by_rule) < len(rulebook.rules[1:]):
            return None
        keys = [key for rule in by_rule.values() for key in rule.keys]
        is_changed = f"record_id // {BATCH_STRIDE} in {changed}"
        ids = linked_records(connection, keys, is_changed, _MAX_JUDGED_APART)
    if ids is None:
        return None
    pieces = [store.scan("cache", both[0]).clear().collect().with_columns(ids.clear())]
    for place, batch in enumerate(batches):
        if len(own := ids.filter(ids // BATCH_STRIDE == place)):
            pieces.append(store.get("cache", batch)[own % BATCH_STRIDE].with_columns(own))
    return pl.concat(pieces)


def _store_parts(
    sizes: dict[str, int],
    verdicts: Iterable[pl.DataFrame],
    earlier: dict[str, LedgerPart],
    rulebook: Rulebook,
    store: Store,
    advance: Callable[[float], None],
) -> dict[str, LedgerPart]:
    """Overwrite the earlier verdicts and store them. A record with no verdict fails validation."""
    batches = list(sizes)
    laid: dict[str, pl.DataFrame] = {}
    for some in verdicts:
        place = (pl.col("record_id") // BATCH_STRIDE).alias("place")
        for (number,), new in some.with_columns(place).partition_by("place", as_dict=True).items():
            batch, columns = batches[number], new.drop("record_id", "place")
            if batch in laid:
                before = laid.pop(batch)
            elif batch in earlier:
                before = store.get("cache", earlier[batch].verdicts)
            else:
                before = columns.clear(sizes[batch])
            rows = (new["record_id"] % BATCH_STRIDE).cast(pl.UInt32)
            laid[batch] = pl.DataFrame([each.scatter(rows, columns[each.name]) for each in before])

    def store_part(batch: str) -> LedgerPart:
        old = earlier.get(batch)
        if old and (batch not in laid or laid[batch].equals(store.get("cache", old.verdicts))):
            return old
        if batch not in laid:
            raise AuditError("A batch of records has no fates, so no result was written.")
        return store_ledger_part(batch, laid.pop(batch), rulebook, store)

    parts = {}
    with ThreadPoolExecutor(BATCHES_AT_ONCE) as pool:
        for batch, part in zip(sizes, pool.map(store_part, sizes), strict=True):
            parts[batch] = part
            advance(sizes[batch])
    return parts


def _is_whole(judgement: Judgement, store: Store) -> bool:
    cached = all(store.holds("cache", file) for file in judgement.cached_files())
    return cached and all(store.holds("ledger", part) for part in judgement.ledger)
