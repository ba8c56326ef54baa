"""Runs the rules on records: each rule's file in turn, on what the one before it selected."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import duckdb
import polars as pl

from ..ingest.store import scan_files
from ..ingest.tied_rows import Tie
from .engine import AuditError, absent_fields, parquet_list, select, sql_text
from .rule_chain import RuleChain
from .rule_table import QUARANTINED
from .rulebook import Rulebook
from .shortcuts.repeated_keys import NARROWED, register_repeated_keys
from .shortcuts.rule_masks import mask_sql, select_verdicts

# A record's id is its batch's place in the list, times this, plus its row in the batch.
BATCH_STRIDE = 1 << 32


class TiedRowsError(Exception):
    """Rows that cannot be versions of one record. The caller has the raw text to say why."""

    def __init__(self, tie: Tie) -> None:
        super().__init__(tie)
        self.tie = tie


def judge_records(
    records: Sequence[Path] | pl.DataFrame, rulebook: Rulebook, scratch: Path
) -> Iterator[pl.DataFrame]:
    """The verdict on each record in these batch files, or in a frame that has their `record_id`."""
    batches = (
        [records.lazy()]
        if isinstance(records, pl.DataFrame)
        else [scan_files([path]) for path in records]
    )
    read, judged = pl.concat(batches).select(pl.len().cast(pl.Int64)).collect().item(), 0
    with rulebook.connection(scratch, "after_0") as connection:
        register_repeated_keys(connection, batches, read)
        _define_records(connection, records, rulebook.content)
        chain = RuleChain(connection, rulebook.rules)
        chain.build(NARROWED)
        _refuse_ties(connection)
        connection.execute("drop table candidates_superseded")
        for verdicts in select_verdicts(chain):
            judged += verdicts.height
            yield verdicts
    if judged != read:
        raise AuditError(
            f"The rules were given {read:,} records and gave back {judged:,}, so no "
            "result was written. A rule must select every record once."
        )


def scope_masks(records: pl.DataFrame, rulebook: Rulebook, scratch: Path) -> pl.Series:
    """`applies` for records that are not in today's sources, by the scope rules alone."""
    rules = [QUARANTINED, *rulebook.scope_rules]
    others = [rule for rule in rulebook.rules if rule not in rules]
    with rulebook.connection(scratch, "after_0") as connection:
        _define_records(connection, records.with_row_index("record_id"), rulebook.content)
        chain = RuleChain(connection, rules)
        chain.build({})
        mask = mask_sql(rulebook.rules, left_out=others)
        query = f"select {mask} as applies from {chain.last_view} order by record_id"
        return select(connection, query).to_series()


def _refuse_ties(connection: duckdb.DuckDBPyConnection) -> None:
    first = select(
        connection,
        f"""with records as (from candidates_superseded)
        select *, count(*) over (partition by lacks_feature_id) as like_it
        from (\n{sql_text("checks/tied_rows")}\n)
        order by lacks_feature_id desc, source, lines limit 1""",
    )
    for tie in first.iter_rows(named=True):
        raise TiedRowsError(Tie(**tie))


def _define_records(
    connection: duckdb.DuckDBPyConnection, records: Sequence[Path] | pl.DataFrame, content: str
) -> None:
    if isinstance(records, pl.DataFrame):
        connection.register("slice", records.cast({pl.Enum: pl.String}))
        connection.execute("create table stored as from slice")
    else:
        connection.execute(
            f"""create view stored as
            select *, file_index::bigint * {BATCH_STRIDE} + file_row_number as record_id
            from read_parquet({parquet_list(records)}, hive_partitioning = false)"""
        )
    connection.execute(
        f"""create view after_0 as
        select
            *,
            coalesce(serial_number, form_id) as serial_or_form,
            problem is not null as is_quarantined,
            {content} as content
        from (select *{absent_fields(connection.sql("from stored"))} from stored)"""
    )
