"""Finds which of the rules apply to each record.

The answer for one record is its verdict. `ledger` turns that into the record's fate, which is that
of the first rule that applies. A verdict has these columns:

    record_id            which record it is about
    applies              a bit for each rule that applies, in the order of `rule_table`
    counts_without       a bit for each rule without which its features would be part of n
    is_serial_corrected  a later edit of its form names another unit

For example, with the rules quarantined, superseded and window, an earlier version of a form from
before the window has `applies` = 0b110. Its fate is "superseded". Its `counts_without` is 0, since
either rule would set it aside without the other.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from .engine import AuditError, select, sql_text
from .rule_chain import RuleChain, mask_sql
from .rule_table import QUARANTINED
from .rulebook import Rulebook
from .shortcuts.rule_off import select_verdicts
from .tied_rows import TIE_CHECK, refuse_ties


def judge_records(
    records: Sequence[Path] | pl.DataFrame, rulebook: Rulebook, scratch: Path
) -> Iterator[pl.DataFrame]:
    """Yield the verdict on each record, in chunks and in no particular order.

    `records` is the files of whole batches, or a frame of some records with their `record_id`.
    Raises `TiedRowsError` if rows cannot be told apart, and `AuditError` if a rule loses a record.
    """
    judged = 0
    with rulebook.connection(scratch, "after_0") as connection:
        chain = RuleChain(connection, rulebook.rules, records, rulebook.content)
        # Only rows that `superseded` compares can be mistaken for versions of one record.
        chain.build(checks={"superseded": sql_text(TIE_CHECK)})
        refuse_ties(connection, chain.candidates.get("superseded", "after_0"))
        chain.drop_candidates("superseded")
        for verdicts in select_verdicts(chain):
            judged += verdicts.height
            yield verdicts
    if judged != chain.records:
        raise AuditError(
            f"The rules were given {chain.records:,} records and gave back {judged:,}, so no "
            "result was written. A rule must select every record once."
        )


def scope_masks(records: pl.DataFrame, rulebook: Rulebook, scratch: Path) -> pl.Series:
    """Compute `applies` for records that the sources no longer show, in the order given.

    Only the rules on scope are run, since no other can take a remembered rejection out of x.
    """
    rules = [QUARANTINED, *rulebook.scope_rules]
    others = [rule for rule in rulebook.rules if rule not in rules]
    with rulebook.connection(scratch, "after_0") as connection:
        chain = RuleChain(connection, rules, records.with_row_index("record_id"), rulebook.content)
        chain.build(checks={})
        mask = mask_sql(rulebook.rules, left_out=others)
        query = f"select {mask} as applies from {chain.last_view} order by record_id"
        return select(connection, query).to_series()
