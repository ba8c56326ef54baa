"""The study's conditions as SQL for the rules, each tried first on a blank record."""

from dataclasses import dataclass

import duckdb
import polars as pl

from ..ingest.expressions import Expression, first_line, record_conditions, sql_on_records
from ..ingest.shaping.condition_numbers import with_blank_numbers
from ..schemas.fields import CODES, REJECTION_FIELDS
from ..schemas.findings import Edit, Finding, InputError
from ..schemas.records import FIELD_TYPES, column_of
from ..schemas.study.study_file import StudyFile
from .engine import connect
from .rule_table import reserved_names

_RESULT_FIELDS = {*REJECTION_FIELDS, "reported_features", "features_reported", "flaw_size"}


@dataclass(frozen=True)
class Condition:
    """A condition that is safe to run."""

    expression: Expression
    sql: str

    @property
    def reads_findings(self) -> bool:
        """Whether it looks at what the inspection found."""
        return not _RESULT_FIELDS.isdisjoint(self.expression.inputs)

    def failure(self, error: duckdb.Error) -> InputError:
        """The error for a condition that DuckDB cannot work out for some record."""
        return self.expression.error("expressions.fails_on_record", reason=first_line(error))


def check_conditions(study_file: StudyFile) -> tuple[list[Condition], Condition | None]:
    """The exclusions' conditions, and the hone's. Raises `InputError` for all that cannot run."""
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
    with connect() as connection:
        connection.register("record", with_blank_numbers(record, expression).clear(1))
        try:
            answer = connection.sql(f"select {condition.sql} from record")
            answer.fetchall()
        except duckdb.Error as error:
            raise expression.cannot_run(error) from None
        if str(answer.types[0]) not in ("BOOLEAN", '"NULL"'):
            raise expression.error("expressions.not_boolean")
