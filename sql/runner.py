"""Runs the rule files on a set of records."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import duckdb
import polars as pl

from ..ingest.store import scan_files
from ..schemas import InputError
from ..schemas.records import column_of, stored_fields
from ..schemas.study import Study, StudyFile
from ..schemas.tally import FATES
from .conditions import Condition, condition_problem, first_line
from .engine import absent_fields, audit, connect, identifier, literal, parquet_list, sql_text
from .rule_table import DUPLICATE_BIT, exclusions_sql, record_rules
from .shortcuts.repeated_keys import candidate_keys

# A record's id is its batch's place in the list, times this, plus its row in the batch.
BATCH_STRIDE = 1 << 32

_REJECTION_COLUMNS = (
    *("unit_key", "part_number", "serial_number", "feature_group", "feature_id", "from_worst"),
    *("rejected_at", "outcome", "crack_like", "decision", "reason", "decided_by", "decided_on"),
    *(
        "ruling_line",
        "is_ruled_early",
        "is_reinstated",
        "flaw_size",
        "form_id",
        "source",
        "line",
        "story",
    ),
)
_RULES_ON_RECORDS = (
    *("rules/abandoned", "rules/incomplete", "models/screened", "rules/duplicate", "models/fates"),
)
_RULES_ON_REJECTIONS = ("models/evidence", "rules/reject_after_hone", "rules/adjudications")


@dataclass(frozen=True)
class Findings:
    """What the rules found. Every table but `verdicts` has a `unit_key`."""

    verdicts: pl.DataFrame
    rejections: pl.DataFrame
    what_if: pl.DataFrame
    erased: pl.DataFrame


def grouping_fields(study: Study) -> list[str]:
    """The fields by which inspections and rejections are broken down."""
    return list(dict.fromkeys(["part_number", "method", "material", *study.similitude.by]))


def run_rules(
    records: Sequence[Path] | pl.DataFrame,
    study_file: StudyFile,
    conditions: Sequence[Condition],
    rulings: pl.DataFrame,
    scratch: Path,
) -> Findings:
    """Judge the records in these batch files, or in a frame that has their `record_id`."""
    study = study_file.study
    groups = [identifier(column_of(field)) for field in grouping_fields(study)]
    columns = ", ".join(dict.fromkeys([*map(identifier, _REJECTION_COLUMNS), *groups]))
    with connect(scratch) as connection:
        connection.register("rulings", rulings)
        _define_records(connection, records, study)
        _set_variables(connection, study, conditions)
        connection.execute(sql_text("rules/superseded"))
        connection.execute(sql_text("rules/window"))
        connection.execute(exclusions_sql(dict(enumerate(conditions))))
        try:
            for name in (*_RULES_ON_RECORDS, *_RULES_ON_REJECTIONS):
                connection.execute(sql_text(name))
            verdicts = connection.sql(
                "select record_id, fate, first_exclusion, counts_without from fates"
            ).pl()
        except (
            duckdb.ConversionException,
            duckdb.InvalidInputException,
            duckdb.OutOfRangeException,
        ):
            _blame_condition(connection, study_file, conditions)
            raise
        audit(connection, "no_rejection_dropped")
        return Findings(
            verdicts,
            connection.sql(f"select {columns} from ({sql_text('models/stories')})").pl(),
            connection.sql(sql_text("models/what_if")).pl(),
            connection.sql(sql_text("models/erased")).pl(),
        )


def _define_records(
    connection: duckdb.DuckDBPyConnection, records: Sequence[Path] | pl.DataFrame, study: Study
) -> None:
    lazy = records.lazy() if isinstance(records, pl.DataFrame) else scan_files(records)
    for name, keys in candidate_keys(lazy).items():
        connection.register(name, keys)
    if isinstance(records, pl.DataFrame):
        connection.register("slice", records.cast({pl.Enum: pl.String}))
        connection.execute("create table stored as from slice")
    else:
        connection.execute(
            f"""create view stored as
            select *, file_index::bigint * {BATCH_STRIDE} + file_row_number as record_id
            from read_parquet({parquet_list(records)}, hive_partitioning = false)"""
        )
    content = ", ".join(map(identifier, stored_fields(study.mapped_fields)))
    nulls = absent_fields(connection.sql("from stored"))
    connection.execute(
        f"""create view records as
        select
            *,
            coalesce(serial_number, form_id) as serial_or_form,
            xor(form_key, feature_key) as version_key,
            xor(unit_key, feature_key) in (from contested_slots) as is_contested,
            row({content}) as content
        from (select *{nulls} from stored)"""
    )


def _set_variables(
    connection: duckdb.DuckDBPyConnection, study: Study, conditions: Sequence[Condition]
) -> None:
    # A duplicate keeps its rejections, so that rule cannot change x and needs no scenario.
    bits = [rule.bit for rule in record_rules(study, conditions) if rule.bit != DUPLICATE_BIT]
    connection.execute(f"set variable scenarios = {[0, *bits]}::bigint[]")
    for name, day in (("first_day", study.first_day), ("last_day", study.settings.end)):
        connection.execute(f"set variable {name} = {literal(str(day)) if day else 'null'}::date")
    # A condition's time with an offset is set against the study's clock, and not the machine's.
    connection.execute(f"set timezone = {literal(study.settings.timezone)}")
    connection.execute(f"create type fate as enum ({', '.join(map(literal, FATES))})")


def _blame_condition(
    connection: duckdb.DuckDBPyConnection, study_file: StudyFile, conditions: Sequence[Condition]
) -> None:
    """Raise `InputError` if it was a user's condition that failed on some record."""
    for index, condition in enumerate(conditions):
        try:
            connection.execute(f"select count_if({condition.sql}) from records").fetchall()
        except duckdb.Error as error:
            what = f"fails on a record: {first_line(error)}"
            remedy = "Compare text with text, or use try_cast, which gives null where it fails."
            raise InputError(condition_problem(study_file, index, what, remedy)) from None
