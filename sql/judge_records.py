"""Runs the rules on records: each rule's file in turn, on what the one before it selected."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import duckdb
import polars as pl

from .engine import AuditError, select, sql_text
from .rule_chain import RuleChain, mask_sql
from .rule_table import QUARANTINED
from .rulebook import Rulebook
from .shortcuts.rule_off import select_verdicts
from .tied_rows import Tie, TiedRowsError


def judge_records(
    records: Sequence[Path] | pl.DataFrame, rulebook: Rulebook, scratch: Path
) -> Iterator[pl.DataFrame]:
    """The verdict on each record in these batch files, or in a frame that has their `record_id`."""
    judged, tie_check = 0, sql_text("checks/tied_rows")
    with rulebook.connection(scratch, "after_0") as connection:
        chain = RuleChain(connection, rulebook.rules, records, rulebook.content)
        # Only rows that `superseded` compares can be mistaken for versions of one record.
        chain.build({"superseded": tie_check})
        _refuse_ties(connection, tie_check, chain.candidates.get("superseded", "after_0"))
        for verdicts in select_verdicts(chain):
            judged += verdicts.height
            yield verdicts
    if judged != chain.records:
        raise AuditError(
            f"The rules were given {chain.records:,} records and gave back {judged:,}, so no "
            "result was written. A rule must select every record once."
        )


def scope_masks(records: pl.DataFrame, rulebook: Rulebook, scratch: Path) -> pl.Series:
    """`applies` for records that are not in today's sources, by the scope rules alone."""
    rules = [QUARANTINED, *rulebook.scope_rules]
    others = [rule for rule in rulebook.rules if rule not in rules]
    with rulebook.connection(scratch, "after_0") as connection:
        chain = RuleChain(connection, rules, records.with_row_index("record_id"), rulebook.content)
        chain.build({})
        mask = mask_sql(rulebook.rules, left_out=others)
        query = f"select {mask} as applies from {chain.last_view} order by record_id"
        return select(connection, query).to_series()


def _refuse_ties(connection: duckdb.DuckDBPyConnection, check: str, table: str) -> None:
    first = select(
        connection,
        f"""with records as (from {table})
        select *, count(*) over (partition by lacks_feature_id) as like_it
        from (\n{check}\n)
        order by lacks_feature_id desc, source, lines limit 1""",
    )
    for tie in first.iter_rows(named=True):
        raise TiedRowsError(Tie(**tie))
