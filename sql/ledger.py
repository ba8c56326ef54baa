"""The ledger: every record with its fate, stored a batch at a time with that batch's totals."""

import polars as pl

from ..ingest.store import Store
from ..schemas.judged_tables import LedgerRow
from ..schemas.manifest import Stored
from ..schemas.records import column_of, stored_fields, with_all_fields
from .engine import checked
from .rulebook import Rulebook
from .shortcuts.rule_masks import fate_columns


class LedgerPart(Stored):
    """One batch of the ledger. The rest is on the cache shelf: its bare verdicts, its totals, and
    the `evidence`, which is those of its records that reject something or follow a hone."""

    ledger: str
    verdicts: str
    totals: str
    evidence: str

    @property
    def cached(self) -> tuple[str, ...]:
        return self.verdicts, self.totals, self.evidence


def store_ledger_part(
    batch: str, verdicts: pl.DataFrame, rulebook: Rulebook, store: Store
) -> LedgerPart:
    """Join a batch of records to its verdicts, which are in the same order."""
    records = with_all_fields(store.get("cache", batch))
    judged = records.hstack(verdicts).with_columns(**fate_columns(rulebook.rules))
    ledger = judged.select(
        *("source", "line", "fate", "rule", "features", "rejections", "rejected_ids"),
        *(*stored_fields(rulebook.study.mapped_fields), "problem", "source_rows"),
    ).cast({pl.Enum: pl.String})
    evidence = judged.filter((pl.col("rejections") > 0) | (pl.col("stage") == "post_hone"))
    return LedgerPart(
        ledger=store.put("ledger", checked(ledger, LedgerRow)),
        verdicts=store.put("cache", verdicts),
        totals=store.put("cache", _totals(judged, rulebook).cast({pl.Enum: pl.String})),
        evidence=store.put("cache", evidence.cast({pl.Enum: pl.String})),
    )


def _totals(judged: pl.DataFrame, rulebook: Rulebook) -> pl.DataFrame:
    """Sums for every combination that the tally tells apart."""
    counted = pl.col("fate") == "counted"
    return judged.group_by(
        *("source", "fate", "rule", "stage", "counts_without"),
        pl.when(counted).then(pl.col("inspected_at").dt.date()).alias("day"),
        *(pl.when(counted).then(column_of(field)) for field in rulebook.grouping_fields),
    ).agg(
        pl.col("source_rows", "features", "rejections", "reported").sum(),
        records=pl.len().cast(pl.Int64),
        newest=pl.max("inspected_at"),
    )
