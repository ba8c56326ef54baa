"""Parses a user's SQL expression, and refuses any that could look beyond its own row."""

from collections.abc import Collection

import sqlglot
from sqlglot import exp

from ...schemas.wording import quote, shortened
from ..limits import LONGEST_EXPRESSION

_SYNTAX = (
    *(exp.Column, exp.Identifier, exp.Literal, exp.Boolean, exp.Null, exp.Paren, exp.Tuple),
    *(exp.And, exp.Or, exp.Not, exp.Neg, exp.Is, exp.In, exp.Between, exp.Case, exp.If),
    *(exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.NullSafeEQ, exp.NullSafeNEQ),
    *(exp.Add, exp.Sub, exp.Mul, exp.Div, exp.IntDiv, exp.Mod, exp.DPipe, exp.Array),
    *(exp.Like, exp.ILike, exp.SimilarTo, exp.Glob, exp.Escape, exp.RegexpFullMatch),
    *(exp.Cast, exp.DataType, exp.DataTypeParam, exp.Interval, exp.Var, exp.Extract),
    *(exp.Any, exp.Bracket, exp.Slice, exp.Collate),
    *(exp.JSONExtract, exp.JSONExtractScalar, exp.JSONPath, exp.JSONPathPart),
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
    *("list_contains", "list_has_any", "array_length", "array_to_string", "json_extract_string"),
    *("regexp_matches", "regexp_full_match", "regexp_extract", "regexp_extract_all"),
    *("regexp_replace", "year", "quarter", "month", "week", "day", "dayofweek", "isodow"),
    *("hour", "minute", "dayofmonth", "dayofyear", "dayname", "monthname", "last_day", "second"),
    *("date", "date_part", "date_trunc", "date_diff", "make_date", "strftime", "strptime"),
    "try_strptime",
)


class RefusedError(Exception):
    """What is wrong with an expression, as the rest of a sentence about it, and the remedy."""


def parse_on_one_row(
    text: str, kind: str, remedy: str, also_allowed: Collection[str] = ()
) -> exp.Paren:
    """The syntax tree of one `kind` of thing, such as a condition. Raises `RefusedError`.

    Only SQL that is written again from this tree may be run.
    """
    if len(text) > LONGEST_EXPRESSION:
        what = f"is longer than the limit of {LONGEST_EXPRESSION:,} characters."
        raise RefusedError(what, "Split it, or put a long list of values in a lookup.")
    try:
        statements = [tree for tree in sqlglot.parse(text, dialect="duckdb") if tree]
        if len(statements) != 1:
            raise RefusedError(f"is not one {kind}.", remedy)
        tree = exp.Paren(this=statements[0])
        _refuse_foreign_syntax(tree, (*also_allowed, *FUNCTIONS), remedy)
    except (sqlglot.errors.SqlglotError, RecursionError):
        raise RefusedError("is not valid SQL.", remedy) from None
    return tree


def _refuse_foreign_syntax(tree: exp.Expr, functions: Collection[str], remedy: str) -> None:
    if tree.find(exp.Query, exp.Table):
        raise RefusedError("holds a query.", remedy)
    for node in (node for node in tree.walk() if not isinstance(node, _SYNTAX)):
        written = node.sql(dialect="duckdb", comments=False)
        if not isinstance(node, exp.Func) or written.partition("(")[0].lower() not in functions:
            allowed = f"These functions may be used: {', '.join(functions)}."
            raise RefusedError(f"may not use {quote(written)}.", f"{remedy} {allowed}")


def first_line(error: Exception) -> str:
    """DuckDB's message, without its copy of the query."""
    return shortened(str(error).partition("\n")[0], 400)
