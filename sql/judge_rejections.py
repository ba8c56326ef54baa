"""Runs the rules on rejections. They need only the few records that reject, or follow a hone."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import duckdb
import polars as pl

from ..schemas.judged_tables import Rejection, Ruling
from ..schemas.records import SERIAL_OR_FORM, column_of
from ..schemas.validation import types_of
from .engine import audit, checked, identifier, make_tables, select, sql_text
from .rulebook import Rulebook
from .shortcuts.rule_masks import bits_of, fate_columns
from .shortcuts.rule_off import copies_with_each_rule_off

_FILES = (
    *("models/evidence", "models/calls", "rules/reject_after_hone", "rules/counts_without_ids"),
    *("models/outcomes", "rules/adjudications"),
)


@dataclass(frozen=True)
class Findings:
    """`crack_like_without` gives x with each of the rules on records switched off."""

    rejections: pl.DataFrame
    erased: pl.DataFrame
    crack_like_without: dict[str, int]


def judge_rejections(evidence: pl.DataFrame, rulebook: Rulebook, scratch: Path) -> Findings:
    """The outcome of each rejection. `evidence` holds records, each with its `applies`."""
    records = _with_units(evidence)
    groups = map(column_of, rulebook.grouping_fields)
    columns = ", ".join(map(identifier, dict.fromkeys([*types_of(Rejection), *groups])))
    with _rules_run_on(records, rulebook, scratch) as connection:
        audit(connection, "no_rejection_dropped")
        rejections = connection.sql(f"select {columns} from ({sql_text('models/stories')})").pl()
        erased = connection.sql(sql_text("models/erased")).pl()
        as_written = _crack_like_by_unit(connection)
    copies, origins = copies_with_each_rule_off(records, rulebook.rules)
    without = dict.fromkeys((rule.name for rule in rulebook.rules), as_written["x"].sum())
    if copies.height:
        with _rules_run_on(copies, rulebook, scratch) as connection:
            found = _crack_like_by_unit(connection)
        changes = (
            origins.join(found, "unit", "left")
            .join(as_written, left_on="copy_of", right_on="unit", how="left", suffix="_was")
            .group_by("rule_off")
            .agg(pl.sum("x") - pl.sum("x_was"))
        )
        without |= {name: without[name] + change for name, change in changes.iter_rows()}
    return Findings(checked(rejections, Rejection), erased, {n: int(x) for n, x in without.items()})


def _with_units(evidence: pl.DataFrame) -> pl.DataFrame:
    # With neither serial nor form id, a record cannot be taken for any other's unit.
    alone = pl.when(SERIAL_OR_FORM.is_null()).then(pl.int_range(pl.len()))
    unit = pl.struct(
        *("part_number", "serial_or_form", "feature_group"),
        pl.col("serial_number").is_null(),
        alone=alone,
    )
    named = evidence.with_columns(serial_or_form=SERIAL_OR_FORM)
    return named.with_columns(unit=unit.rank("dense").cast(pl.Int64))


@contextmanager
def _rules_run_on(
    records: pl.DataFrame, rulebook: Rulebook, scratch: Path
) -> Iterator[duckdb.DuckDBPyConnection]:
    rules, applies = rulebook.rules, pl.col("applies")
    flags = {rule.column: (applies & bits_of([rule], rules)) != 0 for rule in rules}
    judged = records.with_columns(**flags, **fate_columns(rules)).with_columns(
        pl.col("fate", "rule").cast(pl.String),
        record_id=pl.int_range(pl.len()),
        is_in_scope=((applies & bits_of(rulebook.scope_rules, rules)) == 0)
        | flags["is_quarantined"],
        is_reinspection=pl.col("fate") == "reinspection",
    )
    scope_rules = pl.DataFrame(
        {"name": [r.name for r in rulebook.scope_rules]}, {"name": pl.String}
    )
    with rulebook.connection(scratch, "judged_records") as connection:
        for name, table in (("judged", judged), ("scope_rules", scope_rules)):
            connection.register(name, table)
        connection.register("rulings", checked(rulebook.rulings, Ruling))
        connection.execute(
            f"create view judged_records as select *, {rulebook.content} as content from judged"
        )
        make_tables(connection, _FILES)
        yield connection


def _crack_like_by_unit(connection: duckdb.DuckDBPyConnection) -> pl.DataFrame:
    return select(
        connection, "select unit, count(*) as x from adjudications where crack_like group by unit"
    )
