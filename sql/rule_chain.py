"""Joins the rules' files into a chain of views. `after_3` has the columns of the first three."""

from collections.abc import Mapping, Sequence

import duckdb

from .rule_table import RecordRule


class RuleChain:
    """The caller defines `after_0`, which holds the records and their `is_quarantined`."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, rules: Sequence[RecordRule]) -> None:
        self.connection = connection
        self.rules = rules

    @property
    def last_view(self) -> str:
        return f"after_{len(self.rules) - 1}"

    def build(self, narrowed: Mapping[str, str]) -> None:
        """`narrowed` gives, for a slow rule, a query for all that it needs of `{records}`."""
        for place, rule in enumerate(self.rules[1:], start=1):
            before, earlier = f"after_{place - 1}", self.rules[:place]
            query = self.applied(rule, earlier, before)
            if rule.name in narrowed:
                candidates, found = f"candidates_{rule.name}", f"found_{rule.name}"
                self.connection.execute(f"""
                    create table {candidates} as {narrowed[rule.name].format(records=before)};
                    create table {found} as select record_id, columns('^is_')
                    from ({self.applied(rule, earlier, candidates)}) where {rule.column};
                """)
                known = self.connection.table(candidates).columns
                added = [name for name in self.connection.table(found).columns if name not in known]
                flags = ", ".join(f"{found}.{name} is true as {name}" for name in added)
                query = (
                    f"select {before}.*, {flags} from {before} left join {found} using (record_id)"
                )
            self.connection.execute(f"create view after_{place} as {query}")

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
