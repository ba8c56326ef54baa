"""A study made ready for the rules: its checked conditions, and its rulings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import duckdb
import polars as pl

from ..schemas import InputError
from ..schemas.records import stored_fields
from ..schemas.study import Study, StudyFile
from .conditions import Condition, condition_problem, first_line
from .engine import connect, identifier, literal
from .rule_table import RecordRule, record_rules

_FAULTS_OF_A_VALUE = (
    duckdb.ConversionException,
    duckdb.InvalidInputException,
    duckdb.OutOfRangeException,
)


@dataclass(frozen=True)
class Rulebook:
    """All that shapes the counts, but for the records."""

    study_file: StudyFile
    conditions: Sequence[Condition]
    rulings: pl.DataFrame

    @property
    def study(self) -> Study:
        return self.study_file.study

    @cached_property
    def rules(self) -> list[RecordRule]:
        return record_rules(self.study, [condition.sql for condition in self.conditions])

    @property
    def scope_rules(self) -> list[RecordRule]:
        """The only rules that may take a rejection out of the result."""
        return [rule for rule in self.rules if rule.limits_scope]

    @property
    def grouping_fields(self) -> list[str]:
        """The fields by which inspections and rejections are broken down."""
        return list(dict.fromkeys(["part_number", "method", "material", *self.study.similitude.by]))

    @property
    def content(self) -> str:
        """SQL for all of a record's fields as one value, by which ties are settled."""
        return f"row({', '.join(map(identifier, stored_fields(self.study.mapped_fields)))})"

    @contextmanager
    def connection(self, scratch: Path, table: str) -> Iterator[duckdb.DuckDBPyConnection]:
        """DuckDB with the study's settings. A condition that fails on `table` is bad input."""
        settings = self.study.settings
        with connect(scratch) as connection:
            for name, day in (("first_day", self.study.first_day), ("last_day", settings.end)):
                value = literal(str(day)) if day else "null"
                connection.execute(f"set variable {name} = {value}::date")
            # A condition's time with an offset is set against the study's clock, not the machine's.
            connection.execute(f"set timezone = {literal(settings.timezone)}")
            try:
                yield connection
            except _FAULTS_OF_A_VALUE:
                self._blame_condition(connection, table)
                raise

    def _blame_condition(self, connection: duckdb.DuckDBPyConnection, table: str) -> None:
        for index, condition in enumerate(self.conditions):
            try:
                connection.execute(f"select count_if({condition.sql}) from {table}").fetchall()
            except duckdb.Error as error:
                what = f"fails on a record: {first_line(error)}"
                remedy = "Compare text with text, or use try_cast, which gives null where it fails."
                raise InputError(condition_problem(self.study_file, index, what, remedy)) from None
