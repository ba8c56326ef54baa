"""A study made ready for the rules: its checked conditions, and its rulings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import duckdb

from ..ingest.rulings import Rulings
from ..schemas.records import stored_fields
from ..schemas.study.study_file import Study, StudyFile
from .conditions import Condition
from .engine import connect, identifier, literal, sql_text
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
    invalid_hone: Condition | None
    rulings: Rulings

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
        always = ["part_number", "method", "material", "form_version"]
        return list(dict.fromkeys([*always, *self.study.similitude.fields]))

    @property
    def content(self) -> str:
        """SQL for all of a record's fields as one value, by which ties are settled."""
        return f"row({', '.join(map(identifier, stored_fields(self.study.mapped_fields)))})"

    @property
    def variables(self) -> dict[str, tuple[object, str]]:
        """The settings that the rules read with `getvariable`, and their SQL types."""
        study = self.study
        return {
            "first_day": (study.first_day, "date"),
            "last_day": (study.settings.end, "date"),
            "several_parts_per_form": (study.settings.several_parts_per_form, "boolean"),
            "within_days": (study.hone.within_days, "integer"),
            "invalid_reason": (study.hone.reason, "text"),
        }

    def sql(self, name: str) -> str:
        """A file on rejections, with the study's condition on hones in its place."""
        return sql_text(name).replace(
            "{condition}", self.invalid_hone.sql if self.invalid_hone else "false"
        )

    @contextmanager
    def connection(self, scratch: Path, table: str) -> Iterator[duckdb.DuckDBPyConnection]:
        """DuckDB with the study's settings. A condition that fails on `table` is bad input."""
        with connect(scratch) as connection:
            for name, (value, kind) in self.variables.items():
                written = "null" if value is None else literal(str(value))
                connection.execute(f"set variable {name} = {written}::{kind}")
            # A condition's time with an offset is set against the study's clock, not the machine's.
            connection.execute(f"set timezone = {literal(self.study.settings.timezone)}")
            try:
                yield connection
            except _FAULTS_OF_A_VALUE:
                self._blame_condition(connection, table)
                raise

    def _blame_condition(self, connection: duckdb.DuckDBPyConnection, table: str) -> None:
        for condition in filter(None, [*self.conditions, self.invalid_hone]):
            try:
                connection.execute(f"select count_if({condition.sql}) from {table}").fetchall()
            except duckdb.Error as error:
                raise condition.failure(error) from None
