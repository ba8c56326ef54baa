"""Parses and checks a study's SQL expressions: computed columns, limits, exclusions and `[hone]`.

An expression is DuckDB SQL over a single row. It is parsed, checked against an allowlist of syntax
and functions, and bound to its columns. Only SQL regenerated from the checked syntax tree is run.

- `number(x)` reads text with the decimal mark of its source. Text that is not a number, or could
  be two, stops the run at its cell.
- A blank is null, and so is `number()` of it. A condition that comes out null is not met.
"""

import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeVar

import polars as pl
import sqlglot
from sqlglot import exp

from ..schemas.fields import CODES, fold
from ..schemas.findings import Edit, Finding, InputError, Key
from ..schemas.records import FIELD_TYPES, column_of
from ..schemas.study.study_file import StudyFile
from ..schemas.wording import closest, shortened
from .limits import MAX_EXPRESSION_LENGTH

# The allowed functions. All are pure: none reads a file, a setting or the clock, or is random.
FUNCTIONS = (
    *("number", "abs", "ceil", "floor", "round", "sign", "sqrt", "power", "exp", "ln"),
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
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div)
_ORDERINGS = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)
_COMPARISONS = (*_ORDERINGS, exp.EQ, exp.NEQ, exp.In, exp.NullSafeEQ, exp.NullSafeNEQ)
_SYNTAX = (
    *(exp.Column, exp.Identifier, exp.Literal, exp.Boolean, exp.Null, exp.Paren, exp.Tuple),
    *(exp.And, exp.Or, exp.Not, exp.Neg, exp.Is, exp.Case, exp.If, *_COMPARISONS),
    *(*_ARITHMETIC, exp.IntDiv, exp.Mod, exp.DPipe, exp.Array),
    *(exp.Like, exp.ILike, exp.SimilarTo, exp.Glob, exp.Escape, exp.RegexpFullMatch),
    *(exp.Cast, exp.DataType, exp.DataTypeParam, exp.Interval, exp.Var, exp.Extract),
    *(exp.Any, exp.Bracket, exp.Slice, exp.Collate),
    *(exp.JSONExtract, exp.JSONExtractScalar, exp.JSONPath, exp.JSONPathPart),
    # sqlglot gives these functions other names, or wraps arguments in them unasked.
    *(exp.ArrayContains, exp.ArrayOverlaps, exp.Split, exp.Date),
    *(exp.TsOrDsToDate, exp.TimeStrToTime, exp.DateStrToDate),
)

Kind = Literal["computed", "limit", "exclusion", "hone"]
Node = TypeVar("Node", bound=exp.Expr)


@dataclass(frozen=True)
class Expression:
    """One expression, and its `key` in the study file. Copy `tree` before changing it.

    A computed column or a limit refers to source columns. An exclusion or `[hone]` refers to
    fields.
    """

    kind: Kind
    name: str
    text: str
    key: Key
    study_file: StudyFile = field(repr=False)
    tree: exp.Expr = field(default_factory=exp.Null)

    @property
    def inputs(self) -> list[str]:
        """The columns that the expression reads, each as it is first spelled."""
        names = [column.name for column in self.tree.find_all(exp.Column, bfs=False)]
        return list({fold(name): name for name in reversed(names)}.values())[::-1]

    @property
    def subject(self) -> Finding:
        """A finding to embed in others.

        Its message names the expression, and its remedy advises.
        """
        return Finding.error("expressions.subject", kind=self.kind, name=self.name, text=self.text)

    def error(self, code: str, **values: Any) -> InputError:
        """An error in the expression itself, at its line of the study file."""
        place = self.study_file.place(*self.key)
        return InputError.of(code, place, subject=self.subject, kind=self.kind, **values)

    def cannot_run(self, error: Exception) -> InputError:
        """The error for an expression that DuckDB refuses, whatever the rows hold."""
        reason = first_line(error)
        return self.error("expressions.cannot_run", reason=reason, is_of_text="VARCHAR" in reason)


def source_expressions(study_file: StudyFile, index: int) -> list[Expression]:
    """A source's computed columns in their order, and then its limits. Raises `InputError`."""
    source = study_file.study.sources[index]
    limits = source.limits.model_dump(exclude_none=True) if source.limits else {}
    tables: dict[Kind, tuple[str, dict[str, str]]] = {
        "computed": ("computed", source.computed),
        "limit": ("limits", limits),
    }
    expressions, errors = _parse_all(
        Expression(kind, name, text, ("sources", index, table, name), study_file)
        for kind, (table, entries) in tables.items()
        for name, text in entries.items()
    )
    if errors:
        raise InputError(*errors)
    return expressions


def record_conditions(study_file: StudyFile) -> tuple[list[Expression], list[Finding]]:
    """Parse the conditions of the exclusions and `[hone]`.

    Return the valid ones, and the errors.
    """
    study = study_file.study
    written = [
        Expression("exclusion", rule.name, rule.where, ("exclude", index, "where"), study_file)
        for index, rule in enumerate(study.exclude)
    ]
    if invalid := study.hone.invalid:
        written.append(Expression("hone", "invalid", invalid, ("hone", "invalid"), study_file))
    return _parse_all(written)


def _parse_all(written: Iterable[Expression]) -> tuple[list[Expression], list[Finding]]:
    expressions, errors = [], list[Finding]()
    for unparsed in written:
        try:
            expression = replace(unparsed, tree=_parse(unparsed))
            if expression.kind in ("exclusion", "hone"):
                _resolve_fields(expression)
            else:
                _resolve_columns(expression)
            expressions.append(expression)
        except InputError as error:
            errors += error.findings
    return expressions, errors


def _parse(expression: Expression) -> exp.Expr:
    """Parse an expression. Raises `InputError` for any syntax or function that is not allowed."""
    if len(expression.text) > MAX_EXPRESSION_LENGTH:
        raise expression.error("expressions.too_long", limit=MAX_EXPRESSION_LENGTH)
    try:
        statements = list(filter(None, sqlglot.parse(expression.text, dialect="duckdb")))
        if len(statements) != 1:
            raise expression.error("expressions.not_one")
        tree = exp.Paren(this=statements[0])
        if tree.find(exp.Query, exp.Table):
            raise expression.error("expressions.query")
        for node in (node for node in tree.walk() if not isinstance(node, _SYNTAX)):
            written = as_sql(node)
            if not isinstance(node, exp.Func) or written.partition("(")[0].lower() not in FUNCTIONS:
                raise expression.error("expressions.not_allowed", value=written, allowed=FUNCTIONS)
            if is_number_call(node) and len(node.expressions) != 1:
                raise expression.error("expressions.number_arguments")
    except (sqlglot.errors.SqlglotError, RecursionError):
        raise expression.error("expressions.invalid") from None
    return tree


def _resolve_columns(expression: Expression) -> None:
    """Check an expression on a source's columns. In a limit, each is then read as a number."""
    tree = expression.tree
    for column in (column for column in tree.find_all(exp.Column) if column.table):
        raise expression.error("expressions.other_table", value=as_sql(column))
    _refuse_unknown_size(expression, tree)
    if expression.kind == "computed":
        for comparison in tree.find_all(*_ORDERINGS):
            _refuse_order_of_text(expression, comparison)
        return
    if not tree.find(exp.Column):
        raise expression.error("expressions.no_column")
    for column in _outside_number(tree, exp.Column):
        column.replace(_number_of(column))
    _round_arithmetic(tree, only_of_numbers=False)


def _refuse_unknown_size(expression: Expression, tree: exp.Expr) -> None:
    """Refuse padding of variable width and fixed-size arrays, whose memory cannot be estimated."""
    if any(not pad.expression.is_int for pad in tree.find_all(exp.Pad)):
        raise expression.error("expressions.pad_width")
    if any(kind.args.get("values") for kind in tree.find_all(exp.DataType)):
        raise expression.error("expressions.fixed_array")


def _refuse_order_of_text(expression: Expression, comparison: exp.Expr) -> None:
    sides = [side.unnest() for side in comparison.iter_expressions()]
    columns = [side for side in sides if isinstance(side, exp.Column)]
    digits = (s for s in sides if isinstance(s, exp.Literal) and re.fullmatch(r"[\d.]+", s.name))
    if len(columns) > 1 or (columns and any(digits)):
        raise expression.error("expressions.order_of_text", value=columns[0].name)


def _resolve_fields(condition: Expression) -> None:
    """Check a condition on a record's fields, and spell each as the study does."""
    mapped = condition.study_file.study.mapped_fields
    usable = {name.lower(): name for name in (*mapped, "status", "stage", "updated_at")}
    for column in condition.tree.find_all(exp.Column):
        name = usable.get(column.name.lower())
        if name is None or column.table:
            guess = closest(column.name, usable.values())
            values = {"value": column.name, "guess": guess, "fields": mapped}
            raise condition.error("expressions.unknown_field", **values)
        column.set("this", exp.to_identifier(name))
        if is_text(name) and isinstance(column.parent, _COMPARISONS):
            for other in column.parent.iter_expressions():
                _refuse_mismatch(condition, name, other)
    for call in _outer_number_calls(condition.tree):
        _refuse_unknown_size(condition, call)
    _round_arithmetic(condition.tree, only_of_numbers=True)


def _refuse_mismatch(condition: Expression, name: str, other: exp.Expr) -> None:
    if not isinstance(other, exp.Literal):
        return
    if not other.is_string:
        raise condition.error("expressions.text_with_number", field=name, value=other.name)
    if name in CODES and other.name.lower() not in CODES[name]:
        values = {"field": name, "value": other.name, "codes": CODES[name]}
        raise condition.error("expressions.not_a_code", **values)


def _round_arithmetic(tree: exp.Expr, *, only_of_numbers: bool) -> None:
    """Round the arithmetic in comparisons to 12 decimals.

    In binary, 0.257 - 0.25 is a little more than 0.007, so a reading at its limit could flip.
    """
    for comparison in list(tree.find_all(*_ORDERINGS, exp.EQ, exp.NEQ)):
        for side in [side for side in comparison.iter_expressions() if side.find(*_ARITHMETIC)]:
            if not only_of_numbers or any(map(is_number_call, side.walk())):
                side.replace(exp.Round(this=side.copy(), decimals=exp.Literal.number(12)))


def number_calls(condition: Expression) -> dict[str, Expression]:
    """Each `number()` call in a condition, keyed by the name of the column that stores its value.

    Only mapping knows a cell's decimal mark and heading, so the numbers are read then.
    """
    return {
        _column_of_call(call): replace(condition, tree=exp.Paren(this=call.copy()))
        for call in _outer_number_calls(condition.tree)
    }


def number_columns(study_file: StudyFile) -> list[str]:
    """The columns that the study's conditions add to its records, such as "number(dia)"."""
    conditions, _ = record_conditions(study_file)
    return list(dict.fromkeys(name for each in conditions for name in number_calls(each)))


def _column_of_call(call: exp.Expr) -> str:
    name = f"number({as_sql(call.expressions[0])})"
    # DuckDB takes no notice of case in a column's name, but 'A' and 'a' may give other numbers.
    has_capitals = any(text.name != text.name.lower() for text in call.find_all(exp.Literal))
    return f"{name} {zlib.crc32(name.encode()):08x}" if has_capitals else name


def sql_on_records(condition: Expression) -> str:
    """The condition as the rules run it, and as the report prints it."""
    tree = condition.tree.copy()
    for column in _outside_number(tree, exp.Column):
        name = column.name
        bound: exp.Expr = exp.column(column_of(name), quoted=name not in FIELD_TYPES)
        if is_text(name) and isinstance(column.parent, (*_COMPARISONS, exp.Like)):
            bound = exp.Collate(this=bound, expression=exp.var("nocase"))
        column.replace(bound)
    for call in _outer_number_calls(tree):
        call.replace(exp.column(_column_of_call(call), quoted=True))
    return as_sql(tree.this)


def fields_cast_to_numbers(condition: Expression) -> tuple[list[str], Edit]:
    """The text fields that a condition casts to fractions, and the edit that uses `number()`."""
    tree, fields = condition.tree.copy(), []
    for cast in _outside_number(tree, exp.Cast):
        column = cast.this
        is_fraction = cast.is_type(*exp.DataType.REAL_TYPES)
        if is_fraction and isinstance(column, exp.Column) and is_text(column.name):
            fields.append(column.name)
            cast.replace(_number_of(column))
    return list(dict.fromkeys(fields)), Edit("set", condition.key, as_sql(tree.this))


def fields_ordered_as_text(condition: Expression) -> Iterator[str]:
    """The custom fields that a condition compares with a quoted number, so that '9' > '50'."""
    for comparison in condition.tree.find_all(*_ORDERINGS):
        sides = list(comparison.iter_expressions())
        if any(side.is_string and re.fullmatch(r"[\d.,]+", side.name) for side in sides):
            columns = (side.name for side in sides if isinstance(side, exp.Column))
            yield from (name for name in columns if name not in FIELD_TYPES)


def _outside_number(tree: exp.Expr, kind: type[Node]) -> list[Node]:
    """The nodes of one kind that are not within the argument of a `number()`."""
    nodes = tree.walk(bfs=False, prune=is_number_call)
    return [node for node in nodes if isinstance(node, kind)]


def _outer_number_calls(tree: exp.Expr) -> list[exp.Anonymous]:
    return list(filter(is_number_call, _outside_number(tree, exp.Anonymous)))


def value_columns(argument: exp.Expr) -> list[str]:
    """The columns whose text an argument may return, excluding those that a `case` only tests."""

    def is_test(node: exp.Expr) -> bool:
        return isinstance(node.parent, exp.If | exp.Case) and node.arg_key == "this"

    nodes = argument.walk(prune=is_test)
    return [node.name for node in nodes if isinstance(node, exp.Column) and not is_test(node)]


def is_number_call(node: exp.Expr) -> bool:
    return isinstance(node, exp.Anonymous) and node.name.lower() == "number"


def _number_of(column: exp.Column) -> exp.Expr:
    return exp.Anonymous(this="number", expressions=[column.copy()])


def is_text(name: str) -> bool:
    """Whether the rules see this field as text."""
    return name in CODES or FIELD_TYPES.get(name, pl.String) == pl.String


def as_sql(tree: exp.Expr) -> str:
    return tree.sql(dialect="duckdb", comments=False)


def sql_name(name: str) -> str:
    """A column's name as an expression writes it."""
    return '"' + name.replace('"', '""') + '"'


def first_line(error: Exception) -> str:
    """DuckDB's message, without its copy of the query."""
    return shortened(str(error).partition("\n")[0], 400)
