"""Holds all the rules that apply to a record as the bits of one number, in the rules' order.

That keeps a verdict small, and gives n with each rule switched off from the same pass.
"""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from ..rule_chain import RuleChain
from ..rule_table import COUNTED, QUARANTINED, REINSPECTION, RecordRule, every_fate

_MASK_TYPES = {16: "smallint", 32: "integer", 64: "bigint"}
_VERDICTS_AT_ONCE = 500_000


def bits_of(chosen: Iterable[RecordRule], rules: Sequence[RecordRule]) -> int:
    """The mask of some of the rules."""
    return sum(1 << rules.index(rule) for rule in chosen)


def mask_sql(rules: Sequence[RecordRule], left_out: Iterable[RecordRule] = ()) -> str:
    """SQL for the mask of the rules that apply to a record."""
    terms = (
        f"if({rule.column}, {1 << place}, 0)::bigint"
        for place, rule in enumerate(rules)
        if rule not in left_out
    )
    return f"({' + '.join(terms)})"


def flag_columns(rules: Sequence[RecordRule]) -> dict[str, pl.Expr]:
    """From `applies`: each rule's own column, `is_in_scope`, and the first `scope_rule`."""
    flags = {rule.column: (pl.col("applies") & bits_of([rule], rules)) != 0 for rule in rules}
    # What is wrong with a quarantined record may be just what puts it out of scope.
    names = [
        pl.when(flags[rule.column] & ~flags[QUARANTINED.column]).then(pl.lit(rule.name))
        for rule in rules
        if rule.limits_scope
    ]
    return {**flags, "scope_rule": pl.coalesce(names), "is_in_scope": pl.coalesce(names).is_null()}


def fate_columns(rules: Sequence[RecordRule]) -> dict[str, pl.Expr]:
    """`fate` and `rule`, from `applies`: those of the first rule that applies."""
    rows, applies = every_fate(rules), pl.col("applies")
    place = (
        pl.when(applies != 0)
        .then(applies.bitwise_trailing_zeros())
        .when(pl.col("stage") == "post_hone")
        .then(rows.index(REINSPECTION))
        .when(applies == 0)
        .then(rows.index(COUNTED))
    )
    columns = {"fate": [row.fate for row in rows], "rule": [row.name for row in rows]}
    return {
        name: pl.lit(pl.Series(words, dtype=pl.Enum(sorted(set(words))))).gather(place)
        for name, words in columns.items()
    }


def select_verdicts(chain: RuleChain) -> Iterator[pl.DataFrame]:
    """Every record's `record_id` and verdict, some at a time.

    `applies` has the bit of each rule that applies. `counts_without` has the bit of each rule
    without which the record's features would be part of n.
    """
    duplicate = next(rule for rule in chain.rules if rule.name == "duplicate")
    _find_changed_duplicates(chain, duplicate)
    verdicts = f"""
        select
            record_id,
            is_serial_corrected,
            {mask_sql(chain.rules)} as applies,
            {mask_sql(chain.rules, [duplicate])} as others,
            case
                when stage <> 'initial' or bit_count(others) > 1 then 0
                else if(others = 0, -1, others) & xor(if(is_duplicate, 0, -1), coalesce(changes, 0))
            end as counts_without
        from {chain.last_view}
        left join (
            select record_id, bit_or(rule_bit) as changes from changed_duplicates group by record_id
        ) using (record_id)
    """
    # The smallest type that holds a bit for each rule, and a sign.
    mask = next(kind for bits, kind in _MASK_TYPES.items() if len(chain.rules) < bits)
    masks = ", ".join(f"{name}::{mask} as {name}" for name in ("applies", "counts_without"))
    found = chain.connection.sql(
        f"select record_id, {masks}, is_serial_corrected from ({verdicts})"
    )
    yield from map(pl.DataFrame, found.to_arrow_reader(_VERDICTS_AT_ONCE))


def _find_changed_duplicates(chain: RuleChain, duplicate: RecordRule) -> None:
    """With a rule off, other records become duplicates. List each whose `is_duplicate` changes."""
    place = chain.rules.index(duplicate)
    connection, earlier = chain.connection, chain.rules[:place]
    connection.execute(
        "create table changed_duplicates as "
        f"select record_id, {1 << place}::bigint as rule_bit from found_duplicate"
    )
    mask = mask_sql(earlier)
    met = connection.sql(f"select distinct {mask} from candidates_duplicate").fetchall()
    for rule in earlier[1:]:
        if ((bit := bits_of([rule], earlier)),) not in met:
            continue
        touched = f"""(from candidates_duplicate where unit_key in (
            select unit_key from candidates_duplicate where {mask} = {bit}))"""
        without = chain.applied(duplicate, [each for each in earlier if each != rule], touched)
        connection.execute(f"""
            insert into changed_duplicates select record_id, {bit} from ({without})
            where is_duplicate <> (record_id in (select record_id from found_duplicate))
        """)
