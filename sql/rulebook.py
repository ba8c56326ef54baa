"""Bundles what the SQL rules need from a study: its settings, parsed conditions and rulings."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from pathlib import Path

import duckdb
import polars as pl

from ..ingest.expressions import Expression, first_line, record_conditions, sql_on_records
from ..ingest.rulings import Rulings
from ..ingest.shaping.condition_numbers import with_blank_numbers
from ..schemas.fields import CODES, REJECTION_FIELDS
from ..schemas.findings import Edit, Finding, InputError
from ..schemas.records import FIELD_TYPES, column_of, stored_fields
from ..schemas.study.study_file import Study, StudyFile
from .engine import connect, identifier, literal, sql_text
from .hone_condition import HoneCondition
from .rule_table import RecordRule, record_rules, reserved_names
from .voids import void_condition

_RESULT_FIELDS = {*REJECTION_FIELDS, "reported_features", "features_reported", "flaw_size"}
# With the user's own fields, the details of each record that a review of a rejection shows.
_DETAILS = ("status", "flaw_size", "method", "inspector")
_FAULTS_OF_A_VALUE = (
    duckdb.ConversionException,
    duckdb.InvalidInputException,
    duckdb.OutOfRangeException,
)


@dataclass(frozen=True)
class Condition:
    """A SQL condition from the study file, parsed and checked as safe to run."""

    expression: Expression
    sql: str

    @property
    def reads_findings(self) -> bool:
        """Whether the condition reads inspection results, such as rejections or flaw sizes."""
        return not _RESULT_FIELDS.isdisjoint(self.expression.inputs)

    def failure(self, error: duckdb.Error) -> InputError:
        """The error for a condition that DuckDB cannot work out for some record."""
        return self.expression.error("expressions.fails_on_record", reason=first_line(error))


@dataclass(frozen=True)
class Rulebook:
    """Every input to the counts except the records. `today` is the day of the run, in UTC."""

    study_file: StudyFile
    conditions: Sequence[Condition]
    invalid_hone: Condition | None
    rulings: Rulings
    today: date = field(default_factory=lambda: datetime.now(UTC).date())

    @property
    def study(self) -> Study:
        return self.study_file.study

    @cached_property
    def rules(self) -> list[RecordRule]:
        exclusions = [condition.sql for condition in self.conditions]
        return record_rules(self.study, exclusions, void_condition(self.rulings.voids))

    @cached_property
    def hone_condition(self) -> HoneCondition | None:
        return HoneCondition(self.invalid_hone.expression) if self.invalid_hone else None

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
        """SQL for all of a record's fields as one value, used to break ties."""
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
            "when_blank": (study.hone.when_blank, "text"),
            "detail_names": (",".join(self._details), "text"),
        }

    @property
    def _details(self) -> list[str]:
        study = self.study
        return sorted({*study.carried_fields, *(f for f in _DETAILS if f in study.mapped_fields)})

    @cached_property
    def _placeholders(self) -> dict[str, str]:
        hone = self.hone_condition
        cells = {name: f"{identifier(column_of(name))}::text" for name in self._details}
        shown = (f"{literal(f'{n}: ')} || {cell}, " for n, cell in cells.items() if n != "status")
        return {
            "{condition}": self.invalid_hone.sql if self.invalid_hone else "false",
            "{answer}": hone.answer if hone else "false",
            "{has_blank}": hone.has_blank if hone else "false",
            "{has_unreadable}": hone.has_unreadable if hone else "false",
            "{details}": f"[{', '.join(cells.values())}]",
            "{shown_details} ": "".join(shown),
        }

    def sql(self, name: str) -> str:
        """Load a SQL file on rejections, filling in the study's fields and hone condition."""
        pieces = self._placeholders
        pattern = "|".join(map(re.escape, pieces))
        return re.sub(pattern, lambda found: pieces[found[0]], sql_text(name))

    @contextmanager
    def connection(self, scratch: Path, table: str) -> Iterator[duckdb.DuckDBPyConnection]:
        """DuckDB with the study's settings. A condition that fails on `table` is bad input."""
        with connect(scratch, reuse=True) as connection:
            for name, (value, kind) in self.variables.items():
                written = "null" if value is None else literal(str(value))
                connection.execute(f"set variable {name} = {written}::{kind}")
            # Not in `variables`, or the cache would expire daily. A plant's clock may be ahead.
            connection.execute(f"set variable latest_day = date '{self.today + timedelta(days=1)}'")
            # A condition's time with an offset is read in the study's zone, not the machine's.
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


def check_conditions(study_file: StudyFile) -> tuple[list[Condition], Condition | None]:
    """Parse the exclusions' and hone's conditions. Raises `InputError` for any that cannot run."""
    expressions, errors = record_conditions(study_file)
    taken = reserved_names()
    for index, exclusion in enumerate(study_file.study.exclude):
        if exclusion.name in taken:
            place = study_file.place("exclude", index, "name")
            error = Finding.error("expressions.name_taken", place, value=exclusion.name)
            errors.append(error.fixed_by(Edit("set", place.key)))
        taken.add(exclusion.name)
    conditions = [Condition(each, sql_on_records(each)) for each in expressions]
    for condition in conditions:
        try:
            _try_on_blank_record(condition)
        except InputError as refusal:
            errors += refusal.findings
    if errors:
        raise InputError(*errors)
    hone = conditions.pop() if study_file.study.hone.invalid else None
    return conditions, hone


def _try_on_blank_record(condition: Condition) -> None:
    expression = condition.expression
    texts = [*map(column_of, expression.study_file.study.carried_fields), *CODES]
    record = pl.DataFrame(schema={**FIELD_TYPES, **dict.fromkeys(texts, pl.String())})
    with connect(reuse=True) as connection:
        connection.register("record", with_blank_numbers(record, expression).clear(1))
        try:
            answer = connection.sql(f"select {condition.sql} from record")
            answer.fetchall()
        except duckdb.Error as error:
            raise expression.cannot_run(error) from None
        if str(answer.types[0]) not in ("BOOLEAN", '"NULL"'):
            raise expression.error("expressions.not_boolean")
