"""Runs the SQL rules that decide each rejection's outcome, such as cleared or unresolved.

They read only the few records that reject a feature or inspect it again.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import duckdb
import polars as pl

from ..schemas.judged_tables import Rejection, Ruling
from ..schemas.records import column_of, types_of
from .engine import audit, checked, connect, identifier, select, sql_text
from .hone_doubts import HoneDoubts, find_hone_doubts, with_far_sizes
from .rule_chain import bits_of, fate_columns, flag_columns
from .rule_table import REJECTION_RULES
from .rulebook import Rulebook
from .shortcuts.rule_off import copies_with_each_rule_off

# The SQL files in order, each making a table of its name. `units` runs earlier, before any copying.
_DECIDING = [file for _, files in REJECTION_RULES.values() for file in files][1:]
# A rescan follows its rejection whatever its date. A voided pass clears nothing, but what it shows
# against a feature still holds.
_FATES_OF_A_REINSPECTION = ("rescan", "out_of_window", "voided")
_ACCOUNT = """
    select
        part_number, serial_or_form as serial_number, feature_group, feature, door,
        list_filter(rejected_ids, lambda id: lower(id) = feature)[1] as feature_id,
        account.scope_rule, account.rejections, inspected_at as rejected_at
    from account inner join evidence using (record_id)"""
_EVENTS = """
    select
        part_number, serial_or_form as serial_number, feature_group, feature, feature_id, verdict,
        stage, fate, form_id, inspected_at, source_index, source, line, source_rows, looked_up,
        run, reading
    from evidence left join events using (record_id)
    where verdict is not null or stage = 'post_hone' or rejections > 0
    order by turn, feature"""
_CRACK_LIKE_BY_UNIT = """
    select
        adjudications.unit,
        count(*) as crack_like,
        count(*) filter (inspected_at::date > getvariable('last_day')) as after_window
    from adjudications inner join evidence using (record_id)
    where crack_like
    group by adjudications.unit"""


@dataclass(frozen=True)
class Outcomes:
    """What became of the rejections.

    `account` has every rejection that was read, in or out of scope, with its `door`. `changes` has,
    for each `rule_off` that would change x, the change in `crack_like` and in `after_window`.
    `stale` has the `ruling_id` and the `cause` of each ruling that is stale. `events` has each
    record that rejects or reinspects, once for each rejected `feature` that it bears on.
    """

    rejections: pl.DataFrame
    account: pl.DataFrame
    changes: pl.DataFrame
    stale: pl.DataFrame
    hones: HoneDoubts
    events: pl.DataFrame


def judge_rejections(
    evidence: pl.DataFrame, rulings: pl.DataFrame, rulebook: Rulebook, scratch: Path
) -> Outcomes:
    """The outcome of each rejection. Raises `AuditError` if one is not accounted for."""
    records = with_far_sizes(_with_units(evidence), rulebook, scratch)
    rulings = checked(rulings, Ruling).with_columns(ruling_id=pl.int_range(pl.len()))
    own = map(column_of, [*rulebook.grouping_fields, *rulebook.study.carried_fields])
    columns = ", ".join(map(identifier, dict.fromkeys([*types_of(Rejection), *own, "all_records"])))
    deciding = "".join(map(rulebook.sql, _DECIDING))
    copies, origins = copies_with_each_rule_off(records, rulebook.rules, deciding)

    def count_copies() -> pl.DataFrame:
        with _rules_run_on(copies, rulings, rulebook, scratch / "copies") as connection:
            return select(connection, _CRACK_LIKE_BY_UNIT)

    with (
        ThreadPoolExecutor(1) as pool,
        _rules_run_on(records, rulings, rulebook, scratch) as connection,
    ):
        counting = pool.submit(count_copies) if copies.height else None
        _make_tables(connection, ("models/account",), rulebook)
        audit(connection, "no_rejection_dropped")
        audit(connection, "only_named_doors")
        rejections = select(connection, f"select {columns} from ({rulebook.sql('models/stories')})")
        as_written = select(connection, _CRACK_LIKE_BY_UNIT)
        account = select(connection, _ACCOUNT)
        stale = select(connection, "select distinct ruling_id, cause from stale_rulings")
        hones = find_hone_doubts(connection, rulebook)
        events = select(connection, _EVENTS)
        with_rule_off = counting.result() if counting else as_written.clear()
    changes = (
        origins.join(with_rule_off, "unit", "left")
        .join(as_written, left_on="copy_of", right_on="unit", how="left", suffix="_was")
        .group_by("rule_off")
        .agg(pl.sum(name) - pl.sum(f"{name}_was") for name in ("crack_like", "after_window"))
    )
    return Outcomes(checked(rejections, Rejection), account, changes, stale, hones, events)


def _with_units(evidence: pl.DataFrame) -> pl.DataFrame:
    with connect(reuse=True) as connection:
        connection.register("bearing_on_rejections", evidence.with_row_index("record_id"))
        units = select(
            connection, f"select unit from (\n{sql_text('models/units')}\n) order by record_id"
        )
    return evidence.with_columns(units.to_series())


@contextmanager
def _rules_run_on(
    records: pl.DataFrame, rulings: pl.DataFrame, rulebook: Rulebook, scratch: Path
) -> Iterator[duckdb.DuckDBPyConnection]:
    rules, is_remembered = rulebook.rules, pl.col("run").is_not_null()
    # Only an invalid pass is remembered. Like a voided one, it can only count against its feature.
    is_lost_hone = is_remembered & (pl.col("rejections") == 0)
    passable = [rule for rule in rules if rule.fate in _FATES_OF_A_REINSPECTION]
    flags = {"is_rescan": pl.lit(False), "is_voided": pl.lit(False), **flag_columns(rules)}
    judged = (
        records.with_columns(**flags, **fate_columns(rules))
        # Without a form id, a superseded row is an exact copy of one that stands.
        .filter(pl.col("form_id").is_not_null() | ~pl.col("is_superseded"))
        .with_columns(
            pl.col("fate", "rule").cast(pl.String),
            record_id=pl.int_range(pl.len()),
            is_remembered=is_remembered,
            is_superseded=pl.col("is_superseded") | is_remembered,
        )
        .with_columns(
            is_reinspection=((pl.col("stage") == "post_hone") | pl.col("is_rescan"))
            & (pl.col("applies") & ~bits_of(passable, rules) == 0)
            & (~is_remembered | is_lost_hone),
            is_voided=pl.col("is_voided") | is_lost_hone,
        )
    )
    scope_rules = [(rule.name, rule.reason) for rule in rulebook.scope_rules]
    with rulebook.connection(scratch, "judged_records") as connection:
        connection.register("judged", judged)
        connection.register("given_rulings", rulings)
        connection.register(
            "scope_rules", pl.DataFrame(scope_rules, ["name", "reason"], orient="row")
        )
        connection.execute(f"""
            create table judged_records as select *, {rulebook.content} as content from judged;
            create table rulings as from given_rulings;
        """)
        _make_tables(connection, _DECIDING, rulebook)
        yield connection


def _make_tables(
    connection: duckdb.DuckDBPyConnection, names: Sequence[str], rulebook: Rulebook
) -> None:
    for name in names:
        connection.execute(f"create table {name.partition('/')[2]} as\n{rulebook.sql(name)}")
