"""The small changes that mutations.py makes to a .py or a .sql file."""

import ast
import copy
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path


@dataclass(frozen=True)
class Mutant:
    """One change. A test covers it if it runs any of `lines`. `source` gives the changed file."""

    path: Path
    line: int
    lines: frozenset[int]
    change: str
    source: Callable[[], str | ast.Module]


def mutants_of(path: Path) -> list[Mutant]:
    """Every change to one file, from the top down."""
    make = sql_mutants if path.suffix == ".sql" else python_mutants
    return sorted(make(path, path.read_text("utf-8")), key=lambda mutant: mutant.line)


def unchanged(mutant: Mutant) -> Mutant:
    """A control: the same place, with no change made."""
    parse = str if mutant.path.suffix == ".sql" else ast.parse
    return replace(mutant, source=partial(parse, mutant.path.read_text("utf-8")))


def both_ways(*pairs: tuple) -> dict:
    return {**dict(pairs), **{second: first for first, second in pairs}}


ORDERINGS = {
    ast.Lt: [ast.LtE, ast.Gt],
    ast.LtE: [ast.Lt, ast.GtE],
    ast.Gt: [ast.GtE, ast.Lt],
    ast.GtE: [ast.Gt, ast.LtE],
}
OPPOSITE_OPERATORS = both_ways(
    *((ast.Eq, ast.NotEq), (ast.Is, ast.IsNot), (ast.In, ast.NotIn)),
    *((ast.And, ast.Or), (ast.BitAnd, ast.BitOr)),
)
OPPOSITE_FUNCTIONS = both_ways(
    *(("min", "max"), ("minimum", "maximum"), ("argmin", "argmax"), ("arg_min", "arg_max")),
    *(("any", "all"), ("min_horizontal", "max_horizontal"), ("any_horizontal", "all_horizontal")),
)
# Functions that still run with one argument fewer.
VARIADIC = re.compile(r"min|max|\w+_horizontal|coalesce|col|over|group_by")
# A longer tuple of names is a vocabulary, and not a choice of fields.
MAX_NAMES = 24


def python_mutants(path: Path, text: str) -> Iterator[Mutant]:
    for address, node, statement, function in walk(ast.parse(text)):
        lines = frozenset({statement.lineno, *range(node.lineno, node.end_lineno + 1)})
        for change, new in replacements(node):
            source = partial(replaced, text, address, new)
            yield Mutant(path, node.lineno, lines, f"{function}: {change}", source)


def walk(
    node: ast.AST, address: tuple = (), statement: ast.stmt | None = None, function: str = "module"
) -> Iterator[tuple[tuple, ast.AST, ast.stmt, str]]:
    """Each node outside annotations, with the steps to it, its statement and its function."""
    if isinstance(node, ast.Tuple) and sum(map(is_field_name, ast.walk(node))) > MAX_NAMES:
        return
    statement = node if isinstance(node, ast.stmt) else statement
    function = node.name if isinstance(node, ast.FunctionDef) else function
    if isinstance(node, ast.expr | ast.AugAssign):
        yield address, node, statement, function
    for field, value in ast.iter_fields(node):
        is_type = field in ("annotation", "returns")
        if is_type or (field == "slice" and isinstance(value, ast.Tuple)):
            continue
        for index, child in enumerate(value) if isinstance(value, list) else [(None, value)]:
            if isinstance(child, ast.AST):
                yield from walk(child, (*address, (field, index)), statement, function)


def replacements(node: ast.AST) -> Iterator[tuple[str, ast.AST]]:
    """What may stand in a node's place, and the change in words."""

    def changed(**fields: object) -> tuple[str, ast.AST]:
        new = copy.copy(node)
        vars(new).update(fields)
        return f"write {ast.unparse(new)}", new

    def each_dropped(field: str) -> Iterator[tuple[str, ast.AST]]:
        members = getattr(node, field)
        for member in members:
            rest = [other for other in members if other is not member]
            is_last_term = isinstance(node, ast.BoolOp) and len(rest) == 1
            new = rest[0] if is_last_term else changed(**{field: rest})[1]
            yield f"drop {ast.unparse(member)} from {ast.unparse(node)}", new

    match node:
        case ast.Compare(ops=ops):
            for index, op in enumerate(ops):
                for other in ORDERINGS.get(type(op)) or [OPPOSITE_OPERATORS[type(op)]]:
                    yield changed(ops=[*ops[:index], other(), *ops[index + 1 :]])
        case ast.BoolOp(op=op):
            yield changed(op=OPPOSITE_OPERATORS[type(op)]())
            yield from each_dropped("values")
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr() as op, left=left, right=right):
            yield changed(op=OPPOSITE_OPERATORS[type(op)]())
            for dropped, kept in ((left, right), (right, left)):
                yield f"drop {ast.unparse(dropped)} from {ast.unparse(node)}", kept
        case ast.AugAssign(op=ast.BitAnd() | ast.BitOr() as op):
            yield changed(op=OPPOSITE_OPERATORS[type(op)]())
            yield f"drop {ast.unparse(node)}", ast.Pass()
        case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=operand):
            yield f"drop the negation of {ast.unparse(operand)}", operand
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name) as func, args=args):
            if other := OPPOSITE_FUNCTIONS.get(name):
                opposite = copy.copy(func)
                setattr(opposite, "id" if isinstance(func, ast.Name) else "attr", other)
                yield changed(func=opposite)
            if VARIADIC.fullmatch(name) and len(args) > 1 + (name in ("min", "max")):
                yield from each_dropped("args")
        case ast.Tuple(elts=members) | ast.List(elts=members) | ast.Set(elts=members):
            if len(members) > 1 and all(map(is_field_name, members)):
                yield from each_dropped("elts")


def is_field_name(node: ast.AST) -> bool:
    """Whether it is a name in quotes, or a constant tuple of them, such as `*UNIT_FIELDS`."""
    is_plain = isinstance(node, ast.Constant | ast.Starred)
    return is_plain and re.fullmatch(r"'[a-z_]+'|\*[A-Z_]+", ast.unparse(node)) is not None


def replaced(text: str, address: tuple, new: ast.AST) -> ast.Module:
    """The file's tree with one node replaced. Every other node keeps its line number."""
    parent = tree = ast.parse(text)
    *steps, (field, index) = address
    for name, position in steps:
        parent = getattr(parent, name) if position is None else getattr(parent, name)[position]
    if index is None:
        setattr(parent, field, new)
    else:
        getattr(parent, field)[index] = new
    return ast.fix_missing_locations(tree)


SQL_OPPOSITES = {
    ">=": [">", "<="],
    ">": [">=", "<"],
    "<=": ["<", ">="],
    "<": ["<=", ">"],
    "=": ["<>"],
    "<>": ["="],
    "is distinct from": ["<>"],
    "is not distinct from": ["="],
    "min(": ["max("],
    "max(": ["min("],
    "least(": ["greatest("],
    "greatest(": ["least("],
    "arg_min(": ["arg_max("],
    "bool_or(": ["bool_and("],
    "bool_and(": ["bool_or("],
    "nulls last": ["nulls first"],
    "anti join": ["semi join"],
    "and": ["or"],
    "or": ["and"],
    "not": [""],
}
SQL_OPERATOR = re.compile(
    r"(?<= )(?:>=|<=|<>|[<>=]|is (?:not )?distinct from)(?= )|nulls last|anti join"
    r"|\b(?:min|max|least|greatest|arg_min|bool_or|bool_and)\(|\b(?:and|or|not(?! materialized))\b"
)
SQL_CLAUSE_END = r"\b(?:order by|group by|rows|range|having|qualify|window|union|limit)\b"


def sql_mutants(path: Path, text: str) -> Iterator[Mutant]:
    for start, end, new in sql_changes(text):
        sql, line = text[:start] + new + text[end:], text.count("\n", 0, start) + 1
        shown = " ".join(sql.split("\n")[line - 1].split())
        change = f"write {shown}" if new else f"drop {text[start:end].strip()} to leave {shown}"
        yield Mutant(path, line, frozenset(), " ".join(change.split()), partial(str, sql))


def sql_changes(sql: str) -> Iterator[tuple[int, int, str]]:
    """Each change as the start and end of some text, and what replaces it."""
    code = re.sub(r"--.*|'[^']*'", lambda m: ("_" if m[0][0] == "'" else " ") * len(m[0]), sql)
    for found in SQL_OPERATOR.finditer(code):
        yield from ((*found.span(), other) for other in SQL_OPPOSITES[found[0]])
    for found in re.finditer(r"order by\s", code):
        for start, end in members(code, found.end(), ","):
            key = re.fullmatch(r"(.*?)( desc)?( nulls last)?", sql[start:end], re.DOTALL)
            yield start, end, key[1] + ("" if key[2] else " desc") + (key[3] or "")
    for found in re.finditer(r"^(?:where|having|qualify)\s", code, re.MULTILINE):
        yield *found.span(), f"{found[0]}false and "
    lists = {r"partition by\s|using \(": ",", r"\b(?:where|having|qualify|on)\s": r"\band\b"}
    for opening, separator in lists.items():
        for found in re.finditer(opening, code):
            spans = list(members(code, found.end(), separator))
            for (start, end), (next_start, next_end) in pairwise(spans):
                yield from [(start, next_start, "")] if start == spans[0][0] else ()
                yield end, next_end, ""


def members(code: str, start: int, separator: str) -> Iterator[tuple[int, int]]:
    """The start and end of each member of the list that begins at `start`."""
    depth = 0
    tokens = re.compile(rf"[()]|({separator})|{SQL_CLAUSE_END}|\b(?:where|inner|left(?!\())\b|\Z")
    for token in tokens.finditer(code, start):
        depth += {"(": 1, ")": -1}.get(token[0], 0)
        if depth < 0 or (depth == 0 and token[0] != ")"):
            text = code[start : token.start()]
            yield start + len(text) - len(text.lstrip()), start + len(text.rstrip())
            if not token[1]:
                return
            start = token.end()
