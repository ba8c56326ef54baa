"""Checks each of the study's conditions, and rewrites it from its syntax tree.

Only the rewritten text runs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import duckdb
import polars as pl
import sqlglot
from sqlglot import exp

from ..schemas import InputError, Problem
from ..schemas.errors import closest, quote
from ..schemas.fields import CODES, LIST_FIELDS, REJECTION_FIELDS
from ..schemas.records import FIELD_TYPES, column_of
from ..schemas.study import Study, StudyFile
from .engine import connect
from .rule_table import reserved_names

_SYNTAX = (
    *(exp.Column, exp.Identifier, exp.Literal, exp.Boolean, exp.Null, exp.Paren, exp.Tuple),
    *(exp.And, exp.Or, exp.Not, exp.Neg, exp.Is, exp.In, exp.Between, exp.Case, exp.If),
    *(exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.NullSafeEQ, exp.NullSafeNEQ),
    *(exp.Add, exp.Sub, exp.Mul, exp.Div, exp.IntDiv, exp.Mod, exp.DPipe, exp.Array),
    *(exp.Like, exp.ILike, exp.SimilarTo, exp.Glob, exp.Escape, exp.RegexpFullMatch),
    *(exp.Cast, exp.DataType, exp.DataTypeParam, exp.Interval, exp.Var, exp.Extract),
    *(exp.Any, exp.Bracket, exp.Slice, exp.Collate),
    # sqlglot gives these functions other names, or wraps arguments in them unasked.
    *(exp.ArrayContains, exp.ArrayOverlaps, exp.Split, exp.Date),
    *(exp.TsOrDsToDate, exp.TimeStrToTime, exp.DateStrToDate),
)
# Each depends on its arguments alone: none reads a file, a setting, the clock or chance.
FUNCTIONS = (
    *("abs", "ceil", "floor", "round", "sign", "sqrt", "power", "exp", "ln"),
    *("greatest", "least", "coalesce", "ifnull", "nullif", "reverse", "translate", "string_split"),
    *("lower", "upper", "trim", "ltrim", "rtrim", "length", "len", "left", "right", "lpad", "rpad"),
    *("substr", "substring", "concat", "concat_ws", "replace", "split_part", "strpos", "instr"),
    *("contains", "starts_with", "ends_with", "prefix", "suffix"),
    *("list_contains", "list_has_any", "array_length", "array_to_string"),
    *("regexp_matches", "regexp_full_match", "regexp_extract", "regexp_replace"),
    *("year", "quarter", "month", "week", "day", "dayofweek", "isodow", "hour", "minute"),
    *("dayofmonth", "dayofyear", "dayname", "monthname", "last_day", "second", "date"),
    *("date_part", "date_trunc", "date_diff", "make_date", "strftime", "strptime", "try_strptime"),
)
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


class _RefusedError(Exception):
    """What is wrong with a condition, and the remedy."""


def check_conditions(study_file: StudyFile) -> tuple[list[Condition], Condition | None]:
    """The exclusions' conditions, and the hone's. Raises `InputError` for all that cannot run."""
    study, problems, taken = study_file.study, [], reserved_names()

    def checked(text: str, subject: str, *key_path: str | int) -> list[Condition]:
        unchecked = Condition(key_path, f"{subject} ({key_path[-1]} = {quote(text)})", "", False)
        try:
            sql, reads_findings = _check(text, study)
        except _RefusedError as refusal:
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
    try:
        statements = [tree for tree in sqlglot.parse(text, dialect="duckdb") if tree]
    except (sqlglot.errors.SqlglotError, RecursionError):
        raise _RefusedError("is not valid SQL.", _OWN_FIELDS_ONLY) from None
    if len(statements) != 1:
        raise _RefusedError("is not one condition.", _OWN_FIELDS_ONLY)
    tree = exp.Paren(this=statements[0])
    _refuse_foreign_syntax(tree)
    fields = [_bind(column, study) for column in list(tree.find_all(exp.Column))]
    sql = tree.this.sql(dialect="duckdb", comments=False)
    _refuse_wrong_types(sql, study)
    findings = {*REJECTION_FIELDS, "reported_features", "features_reported", "flaw_size"}
    return sql, not findings.isdisjoint(fields)


def _refuse_foreign_syntax(tree: exp.Expr) -> None:
    if tree.find(exp.Query, exp.Table):
        raise _RefusedError("holds a query.", _OWN_FIELDS_ONLY)
    for node in tree.walk():
        written = node.sql(dialect="duckdb", comments=False) if isinstance(node, exp.Func) else ""
        if isinstance(node, _SYNTAX) or written.partition("(")[0].lower() in FUNCTIONS:
            continue
        remedy = f"{_OWN_FIELDS_ONLY} These functions may be used: {', '.join(FUNCTIONS)}."
        raise _RefusedError(f"may not use {quote(node.sql(dialect='duckdb'))}.", remedy)


def _bind(column: exp.Column, study: Study) -> str:
    """Point a column at its field, and return the field."""
    usable = [*study.mapped_fields, "status", "stage", "updated_at"]
    field = {name.lower(): name for name in usable}.get(column.name.lower())
    if field is None or column.table:
        guess = closest(column.name, usable)
        remedy = f"Did you mean {guess}? " if guess else ""
        remedy += f"Text goes in 'single quotes'. The fields are: {', '.join(study.mapped_fields)}."
        raise _RefusedError(f"names {quote(column.name)}, which is not a mapped field.", remedy)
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
        raise _RefusedError(f"compares {field}, which is text, with a number.", remedy)
    if field in CODES and value.name.lower() not in CODES[field]:
        remedy = f"Conditions see the codes, not their spellings: {', '.join(CODES[field])}."
        raise _RefusedError(f"compares {field} with {quote(value.name)}.", remedy)


def _refuse_wrong_types(sql: str, study: Study) -> None:
    types = {column_of(field): pl.String() for field in study.carried_fields}
    types_as_stored = {**FIELD_TYPES, **types, **dict.fromkeys(CODES, pl.String())}
    with connect() as connection:
        connection.register("record", pl.DataFrame(schema=types_as_stored).clear(1))
        try:
            answer = connection.sql(f"select {sql} from record")
            answer.fetchall()
        except duckdb.Error as error:
            raise _RefusedError(f"cannot run: {first_line(error)}", _OWN_FIELDS_ONLY) from None
        if str(answer.types[0]) not in ("BOOLEAN", '"NULL"'):
            raise _RefusedError("is not true or false.", _OWN_FIELDS_ONLY)


def first_line(error: Exception) -> str:
    """DuckDB's message, without its copy of the query."""
    return str(error).partition("\n")[0]
