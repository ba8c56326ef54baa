"""Applies the record rules in order, as a chain of DuckDB views that each add one rule's flag.

The view `after_3` has the flags of the first three rules. This module also packs a record's flags
into the bit mask `applies`, with one bit per rule, which is small enough to store for every record.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import duckdb
import polars as pl

from .engine import absent_fields, identifier, parquet_list, sql_text
from .rule_table import COUNTED, QUARANTINED, REINSPECTION, RecordRule, every_fate
from .shortcuts.key_search import condition_shares, keys_in_use, shares_a_key
from .shortcuts.rule_keys import PartitionKey, RuleKeys, analyse_rule, names_in

# A record's id is its batch's place in the list, times this, plus its row in the batch.
BATCH_STRIDE = 1 << 32


class RuleChain:
    """Builds the chain of views over batch files, or over a frame that has `record_id`."""

    def __init__(
        self,
        connection: duckdb.DuckDBPyConnection,
        rules: Sequence[RecordRule],
        records: Sequence[Path] | pl.DataFrame,
        content: str,
    ) -> None:
        self.connection, self.rules = connection, rules
        # For each rule that needs to see only some of the records, the table that holds those,
        # and the keys by which they were chosen.
        self.candidates: dict[str, str] = {}
        self.used_keys: dict[str, list[PartitionKey]] = {}
        if isinstance(records, pl.DataFrame):
            connection.register("frame", records.cast({pl.Enum: pl.String}))
            connection.execute("create table given as from frame")
        else:
            connection.execute(
                f"""create view given as
                select *, file_index::bigint * {BATCH_STRIDE} + file_row_number as record_id
                from read_parquet({parquet_list(records)}, hive_partitioning = false)"""
            )
        given = connection.sql("from given")
        self.records = len(given)
        connection.execute(f"create view stored as select *{absent_fields(given)} from given")
        all_records = sql_text("models/records").replace("{content}", content)
        connection.execute(f"create view after_0 as\n{all_records}")

    @property
    def last_view(self) -> str:
        return f"after_{len(self.rules) - 1}"

    def keys(self) -> dict[str, RuleKeys]:
        """Each rule's keys, up to the first rule whose SQL cannot be analysed.

        That rule might change the columns from which the later rules' keys are made.
        """
        columns, found = tuple(self.connection.view("after_0").columns), {}
        for rule in self.rules[1:]:
            if (keys := analyse_rule(rule.sql, columns)) is None:
                break
            found[rule.name] = keys
        return found

    def build(self, checks: Mapping[str, str]) -> None:
        """Make the views. `checks` gives, for a rule, SQL that will also read its candidates."""
        keys = {name: each.keys for name, each in self.keys().items() if each.flags_only_repeats}
        shares = condition_shares(self.connection, (key for own in keys.values() for key in own))
        self.used_keys = {name: keys_in_use(own, shares) for name, own in keys.items()}
        for place, rule in enumerate(self.rules[1:], start=1):
            if rule.name in keys:
                query = self._on_repeats(place, checks.get(rule.name))
            else:
                query = self.applied(rule, self.rules[:place], f"after_{place - 1}")
            self.connection.execute(f"create view after_{place} as {query}")

    def drop_candidates(self, name: str) -> None:
        """Free the memory of a rule's candidates. The views need only the flags that it set."""
        if table := self.candidates.pop(name, None):
            self.connection.execute(f"drop table {table}")

    def applied(self, rule: RecordRule, earlier: Sequence[RecordRule], table: str) -> str:
        """A query that runs a rule's file on a table, as if only `earlier` had come before it."""
        set_aside = " or ".join(each.column for each in earlier)
        return f"""
            with records as not materialized (
                select *, {set_aside} as is_set_aside from {table}
            )
            select
                * exclude (is_set_aside, is_{rule.fate}),
                is_{rule.fate} is true as {rule.column}
            from (\n{rule.sql}\n)"""

    def _on_repeats(self, place: int, check: str | None) -> str:
        """Run a rule only on records that share a key. Return SQL that joins its flags to all."""
        rule, before, connection = self.rules[place], f"after_{place - 1}", self.connection
        candidates, found = f"candidates_{place}", f"found_{place}"
        keys = self.used_keys[rule.name]
        is_repeat = shares_a_key(connection, keys, f"repeated_{place}", self.records)
        mentioned = {"record_id", *names_in(rule.sql), *(names_in(check) if check else ())}
        read = [
            name
            for name in connection.view(before).columns
            if name.startswith("is_") or name.lower() in mentioned
        ]
        connection.execute(f"""
            create table {candidates} as
            select {", ".join(map(identifier, read))} from {before} where {is_repeat}""")
        judged = self.applied(rule, self.rules[:place], candidates)
        added = [identifier(name) for name in connection.sql(judged).columns if name not in read]
        connection.execute(f"""
            create table {found} as
            select record_id, {", ".join(added)} from ({judged}) where {" or ".join(added)}""")
        self.candidates[rule.name] = candidates
        flags = ", ".join(f"{found}.{name} is true as {name}" for name in added)
        return f"select {before}.*, {flags} from {before} left join {found} using (record_id)"


def bits_of(chosen: Iterable[RecordRule], rules: Sequence[RecordRule]) -> int:
    """The bit mask of the `chosen` rules."""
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
    """Unpack `applies` into each rule's flag, `is_in_scope`, and the first `scope_rule`."""
    flags = {rule.column: (pl.col("applies") & bits_of([rule], rules)) != 0 for rule in rules}
    # A quarantined record stays in scope, since its bad value may be what triggers a scope rule.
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
