"""Compares two runs: the records that differ between their ledgers, and their rejections."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from ..schemas.fields import UNIT_FIELDS
from .engine import absent_fields, connect, parquet_list, sql_text

SAME_REJECTION = (*UNIT_FIELDS, "feature", "nth")


@dataclass(frozen=True)
class RecordChange:
    """Records whose deciding rule changed. A rule is None if the records were not in that run."""

    old_rule: str | None
    new_rule: str | None
    records: int
    inspections: int
    examples: list[str]


def record_changes(old: Sequence[Path], new: Sequence[Path], examples: int) -> list[RecordChange]:
    """The changes between two ledgers, each given as its files, largest effect on n first."""
    in_both = {path.name for path in old} & {path.name for path in new}
    with tempfile.TemporaryDirectory() as scratch, connect(Path(scratch)) as connection:
        for name, parts in (("old_ledger", old), ("new_ledger", new)):
            differing = [path for path in parts if path.name not in in_both]
            ledger = f"read_parquet({parquet_list(differing or parts)}, hive_partitioning = false)"
            nulls = absent_fields(connection.sql(f"from {ledger}"))
            connection.execute(
                f"create view {name} as select *{nulls} from {ledger} where {bool(differing)}"
            )
        rows = connection.sql(
            f"""select
                old_rule, new_rule, count(*), sum(inspections) as change,
                min(concat(name, ', ' || feature_id, ' (', place, ')'), {examples})
            from ({sql_text("history/changed_records")})
            group by old_rule, new_rule
            order by abs(change) desc, old_rule, new_rule"""
        ).fetchall()
    return [RecordChange(*row) for row in rows]


def numbered_rejections(rejections: pl.DataFrame) -> pl.DataFrame:
    """Add the keys that match rejections across runs. Unnamed rejections are matched by order."""
    keyed = rejections.with_columns(feature=pl.col("feature_id").str.to_lowercase())
    return keyed.with_columns(nth=pl.int_range(pl.len()).over(*UNIT_FIELDS, "feature"))
