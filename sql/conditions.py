"""Checks each of the study's conditions, and rewrites it from its syntax tree.

Only the rewritten text runs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import duckdb
import polars as pl
from sqlglot import exp

from ..ingest.shaping.row_sql import RefusedError, first_line, parse_on_one_row
from ..schemas import InputError, Problem
from ..schemas.fields import CODES, LIST_FIELDS, REJECTION_FIELDS
from ..schemas.records import FIELD_TYPES, column_of
from ..schemas.study.study_file import Study, StudyFile
from ..schemas.wording import closest, quote
from .engine import connect
from .rule_table import reserved_names

_COMPARISONS = (exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.In, exp.Between)
_COMPARISONS_OF_TEXT = (*_COMPARISONS, exp.NullSafeEQ, exp.NullSafeNEQ)
_OWN_FIELDS_ONLY = (
    "Write one condition on the record's own fields, such as feature_type = 'pass-through': "
    "no subquery, table or file."
)


@dataclass(frozen=True)
class Condition:
    """A condition that is safe to run, and whether it looks at what the inspection found."""

    key_path: tuple[str | int, ...]
    subject: str
    sql: str
    reads_findings: bool


def check_conditions(study_file: StudyFile) -> tuple[list[Condition], Condition | None]:
    """The exclusions' conditions, and the hone's. Raises `InputError` for all that cannot run."""
    study, problems, taken = study_file.study, [], reserved_names()

    def checked(text: str, subject: str, *key_path: str | int) -> list[Condition]:
        unchecked = Condition(key_path, f"{subject} ({key_path[-1]} = {quote(text)})", "", False)
        try:
            sql, reads_findings = _check(text, study)
        except RefusedError as refusal:
            problems.append(condition_problem(study_file, unchecked, *refusal.args))
            return []
        return [replace(unchecked, sql=sql, reads_findings=reads_findings)]

    exclusions = []
    for index, exclusion in enumerate(study.exclude):
        if exclusion.name in taken:
            what = f"another rule is already named {quote(exclusion.name)}."
            remedy = "Give this one a name of its own."
            problems.append(study_file.problem(("exclude", index, "name"), what, remedy))
        taken.add(exclusion.name)
        subject = f"the exclusion {quote(exclusion.name)}"
        exclusions += checked(exclusion.where, subject, "exclude", index, "where")
    invalid = study.hone.invalid
    hone = checked(invalid, "the rule on hones", "hone", "invalid") if invalid else []
    if problems:
        raise InputError(*problems)
    return exclusions, next(iter(hone), None)


def condition_problem(
    study_file: StudyFile, condition: Condition, what: str, remedy: str
) -> Problem:
    """A fault of one condition, at its line."""
    return study_file.problem(condition.key_path, f"{condition.subject} {what}", remedy)


def _check(text: str, study: Study) -> tuple[str, bool]:
    tree = parse_on_one_row(text, "condition", _OWN_FIELDS_ONLY)
    fields = [_bind(column, study) for column in list(tree.find_all(exp.Column))]
    sql = tree.this.sql(dialect="duckdb", comments=False)
    _refuse_wrong_types(sql, study)
    findings = {*REJECTION_FIELDS, "reported_features", "features_reported", "flaw_size"}
    return sql, not findings.isdisjoint(fields)


def _bind(column: exp.Column, study: Study) -> str:
    """Point a column at its field, and return the field."""
    usable = [*study.mapped_fields, "status", "stage", "updated_at"]
    field = {name.lower(): name for name in usable}.get(column.name.lower())
    if field is None or column.table:
        guess = closest(column.name, usable)
        remedy = f"Did you mean {guess}? " if guess else ""
        remedy += f"Text goes in 'single quotes'. The fields are: {', '.join(study.mapped_fields)}."
        raise RefusedError(f"names {quote(column.name)}, which is not a mapped field.", remedy)
    bound: exp.Expr = exp.column(column_of(field), quoted=field not in FIELD_TYPES)
    is_text = field in CODES or FIELD_TYPES.get(field, pl.String) == pl.String
    if is_text and field not in LIST_FIELDS:
        for value in _compared_with(column):
            _refuse_mismatch(field, value)
        if isinstance(column.parent, (*_COMPARISONS_OF_TEXT, exp.Like)):
            bound = exp.Collate(this=bound, expression=exp.var("nocase"))
    column.replace(bound)
    return field


def _compared_with(column: exp.Column) -> Iterator[exp.Literal]:
    if isinstance(column.parent, _COMPARISONS_OF_TEXT):
        yield from (e for e in column.parent.iter_expressions() if isinstance(e, exp.Literal))


def _refuse_mismatch(field: str, value: exp.Literal) -> None:
    if not value.is_string:
        remedy = (
            f"To compare sizes or order, write try_cast({field} as double). To match an id, write "
            f"'{value.name}' in single quotes: as text, 007 is not 7."
        )
        raise RefusedError(f"compares {field}, which is text, with a number.", remedy)
    if field in CODES and value.name.lower() not in CODES[field]:
        remedy = f"Conditions see the codes, not their spellings: {', '.join(CODES[field])}."
        raise RefusedError(f"compares {field} with {quote(value.name)}.", remedy)


def _refuse_wrong_types(sql: str, study: Study) -> None:
    types = {column_of(field): pl.String() for field in study.carried_fields}
    types_as_stored = {**FIELD_TYPES, **types, **dict.fromkeys(CODES, pl.String())}
    with connect() as connection:
        connection.register("record", pl.DataFrame(schema=types_as_stored).clear(1))
        try:
            answer = connection.sql(f"select {sql} from record")
            answer.fetchall()
        except duckdb.Error as error:
            raise RefusedError(f"cannot run: {first_line(error)}", _OWN_FIELDS_ONLY) from None
        if str(answer.types[0]) not in ("BOOLEAN", '"NULL"'):
            raise RefusedError("is not true or false.", _OWN_FIELDS_ONLY)
