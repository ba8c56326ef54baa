"""The ledger: every record with its fate, stored a batch at a time with that batch's totals."""

import polars as pl

from ..ingest.store import Store
from ..schemas.manifest import Stored
from ..schemas.records import column_of, stored_fields, with_all_fields
from ..schemas.study import Study
from ..schemas.tally import FATES
from .runner import grouping_fields

IN_SCOPE = ("quarantined", "abandoned", "incomplete", "duplicate", "reinspection", "counted")
VERDICT_TYPES = pl.Schema(
    {"fate": pl.Enum(FATES), "first_exclusion": pl.Int8(), "counts_without": pl.Int64()}
)


class LedgerPart(Stored):
    """One batch of the ledger, and on the cache shelf its bare verdicts and its totals."""

    ledger: str
    verdicts: str
    totals: str


def store_ledger_part(batch: str, verdicts: pl.DataFrame, study: Study, store: Store) -> LedgerPart:
    """Join a batch of records to its verdicts, which are in the same order."""
    records = with_all_fields(store.get("cache", batch))
    judged = records.hstack(verdicts).with_columns(rule=_rule(study))
    ledger = judged.select(
        *("source", "line", pl.col("fate").cast(pl.String), "rule"),
        *("features", "rejections", "rejected_ids", *stored_fields(study.mapped_fields)),
        *("problem", "source_rows"),
    ).cast({pl.Enum: pl.String})
    return LedgerPart(
        ledger=store.put("ledger", ledger),
        verdicts=store.put("cache", verdicts),
        totals=store.put("cache", _totals(judged, study)),
    )


def _rule(study: Study) -> pl.Expr:
    """The rule that gave the fate; a record that passed them all has its fate there again."""
    names = {index: exclusion.name for index, exclusion in enumerate(study.exclude)}
    by_fate = pl.col("fate").cast(pl.String).replace("out_of_window", "window")
    exclusion = pl.col("first_exclusion").replace_strict(
        names, default=None, return_dtype=pl.String
    )
    return pl.when(pl.col("fate") == "excluded").then(exclusion).otherwise(by_fate)


def _totals(judged: pl.DataFrame, study: Study) -> pl.DataFrame:
    """Sums for every combination that the tally tells apart."""
    counted = pl.col("fate") == "counted"
    return judged.group_by(
        *("source", "fate", "rule", "stage", "counts_without"),
        pl.when(counted).then(pl.col("inspected_at").dt.date()).alias("day"),
        *(pl.when(counted).then(column_of(field)) for field in grouping_fields(study)),
    ).agg(
        pl.col("source_rows", "features", "rejections", "reported").sum(),
        records=pl.len().cast(pl.Int64),
        newest=pl.max("inspected_at"),
    )
