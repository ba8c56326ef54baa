"""Computes what n and x would be with each rule switched off, without a full recount per rule.

A rule that is off sets no record aside. Later rules see that through `is_set_aside`.
"""

from collections.abc import Iterator, Sequence

import polars as pl

from ..rule_chain import RuleChain, bits_of, mask_sql
from ..rule_table import RecordRule
from .rule_keys import PartitionKey

_MASK_TYPES = {16: "smallint", 32: "integer", 64: "bigint"}
_VERDICTS_AT_ONCE = 500_000


def select_verdicts(chain: RuleChain) -> Iterator[pl.DataFrame]:
    """Yield every record's `record_id` and verdict, in chunks.

    `applies` has the bit of each rule that applies. `counts_without` has the bit of each rule
    without which the record's features would be part of n.
    """
    _judge_again_with_each_rule_off(chain)
    verdicts = f"""
        select
            record_id,
            is_serial_corrected,
            {mask_sql(chain.rules)} as applies,
            case bit_count(applies) when 0 then -1 when 1 then applies else 0 end as by_its_flags,
            if(stage = 'initial', coalesce(by_its_flags & ~tried | passed, by_its_flags), 0)
                as counts_without
        from {chain.last_view}
        left join (
            select record_id, bit_or(rule_bit) as tried, bit_or(if(passes, rule_bit, 0)) as passed
            from judged_again
            group by record_id
        ) using (record_id)
    """
    # The smallest type that holds a bit for each rule, and a sign.
    mask = next(kind for bits, kind in _MASK_TYPES.items() if len(chain.rules) < bits)
    masks = ", ".join(f"{name}::{mask} as {name}" for name in ("applies", "counts_without"))
    found = chain.connection.sql(
        f"select record_id, {masks}, is_serial_corrected from ({verdicts})"
    )
    yield from map(pl.DataFrame, found.to_arrow_reader(_VERDICTS_AT_ONCE))


def _judge_again_with_each_rule_off(chain: RuleChain) -> None:
    """Run the rules that read `is_set_aside` again, and note which records then pass them all."""
    connection, rules = chain.connection, chain.rules
    connection.execute("create table judged_again (record_id bigint, rule_bit bigint, passes bool)")
    readers = [place for place, rule in enumerate(rules) if "is_set_aside" in rule.sql.lower()]
    for off, table in _records_within_reach(chain, readers) if readers else ():
        for place in range(readers[0], len(rules)):
            earlier = [rule for rule in rules[:place] if rule != off]
            table = f"({chain.applied(rules[place], earlier, table)})"
        connection.execute(f"""
            insert into judged_again
            select record_id, {bits_of([off], rules)}, {mask_sql(rules, [off])} = 0 from {table}""")


def _records_within_reach(chain: RuleChain, readers: list[int]) -> Iterator[tuple[RecordRule, str]]:
    """Yield each rule, with the records that `readers` may judge differently when it is off."""
    rules, first = chain.rules, readers[0]
    if first < len(rules) - 1 or rules[first].name not in chain.candidates:
        yield from ((off, f"after_{first - 1}") for off in rules[1 : readers[-1]])
        return
    # Records that the rule compares agree at least in the terms that all its keys have.
    terms = [key.terms for key in chain.used_keys[rules[first].name]]
    group = PartitionKey(frozenset.intersection(*terms or [frozenset()]), frozenset()).hash
    table, mask = chain.candidates[rules[first].name], mask_sql(rules[:first])
    masks = chain.connection.sql(f"select distinct {mask} from {table}").fetchall()
    for off in rules[1:first]:
        if (bit := bits_of([off], rules),) in masks:
            groups = f"select {group} from {table} where {mask} = {bit}"
            yield off, f"(from {table} where {group} in ({groups}))"


def copies_with_each_rule_off(
    records: pl.DataFrame, rules: Sequence[RecordRule], sql: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Copy each unit that a rule touches, with that rule off, for the rules on rejections (`sql`).

    Those rules treat each copy as a separate unit, so they need no special case. Returns the copied
    records, and for each new `unit` its `rule_off` and the unit that it is a `copy_of`.
    """
    applies, unit = pl.col("applies"), pl.col("unit")
    copies = []
    rescan = bits_of((rule for rule in rules if rule.fate == "rescan"), rules)
    may_clear = (pl.col("stage") == "post_hone") | (applies & rescan != 0)
    # Quarantine, which comes first, cannot be switched off.
    for place, rule in enumerate(rules[1:], start=1):
        bit = bits_of([rule], rules)
        # Any rule stops a pass from clearing. Only these change what an initial record means.
        matters = may_clear | (rule.limits_scope or rule.column in sql)
        touched = records.filter(unit.is_in(unit.filter(matters & (applies & bit != 0)).implode()))
        copies.append(
            touched.with_columns(
                applies & ~bit, unit * len(rules) + place, copy_of=unit, rule_off=pl.lit(rule.name)
            )
        )
    copied = pl.concat(copies)
    return copied, copied.select("unit", "copy_of", "rule_off").unique()
