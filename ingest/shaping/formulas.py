"""A source's computed columns and limits, checked before any record is read."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from sqlglot import exp

from ...schemas import InputError, Problem
from ...schemas.fields import fold
from ...schemas.study.study_file import StudyFile
from ...schemas.wording import quote
from .row_sql import RefusedError, parse_on_one_row

OWN_ROW_ONLY = (
    'Write one expression on the row\'s own columns, with their names in "double quotes" and '
    "text in 'single quotes'. To use another table, add it under [[sources.lookups]]."
)
_ORDERINGS = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div)
_WIDEST_VALUE = 40  # a number or a time, as text
_LONGEST_TIME_FIELD = 15  # the characters that one character of a format can become


@dataclass(frozen=True)
class Formula:
    """One expression. `key_path` leads to it in the study file, and ends with its `name`."""

    key_path: tuple[str | int, ...]
    tree: exp.Expr

    @property
    def name(self) -> str:
        return str(self.key_path[-1])

    @property
    def is_limit(self) -> bool:
        return self.key_path[-2] == "limits"

    @property
    def subject(self) -> str:
        """The formula as messages name it."""
        return _subject(self.key_path)

    @property
    def inputs(self) -> list[str]:
        """The columns that it reads, as it first spells them."""
        names = [column.name for column in self.tree.find_all(exp.Column, bfs=False)]
        return list({fold(name): name for name in reversed(names)}.values())[::-1]


def formulas_of(study_file: StudyFile, index: int) -> list[Formula]:
    """The computed columns in their order, and then the limits. Raises `InputError`."""
    source = study_file.study.sources[index]
    limits = source.limits.model_dump(exclude_none=True) if source.limits else {}
    formulas, problems = [], []
    for table, entries in (("computed", source.computed), ("limits", limits)):
        for name, text in entries.items():
            key_path = ("sources", index, table, name)
            try:
                formulas.append(Formula(key_path, _checked(text, is_limit=table == "limits")))
            except RefusedError as refusal:
                problems.append(formula_problem(study_file, key_path, *refusal.args))
    if problems:
        raise InputError(*problems)
    return formulas


def formula_problem(
    study_file: StudyFile, key_path: tuple[str | int, ...], what: str, remedy: str
) -> Problem:
    """A fault of one formula, at its line of the study file."""
    return study_file.problem(key_path, f"{_subject(key_path)} {what}", remedy)


def _subject(key_path: tuple[str | int, ...]) -> str:
    if key_path[-2] == "limits":
        return f"the condition {key_path[-1]} under [sources.limits]"
    return f"the computed column {quote(key_path[-1])}"


def is_number_call(node: exp.Expr | None) -> bool:
    """Whether this is `number(...)`, the product's own reading of a number."""
    return isinstance(node, exp.Anonymous) and node.name.lower() == "number"


@lru_cache(maxsize=256)
def _checked(text: str, *, is_limit: bool) -> exp.Expr:
    """The tree is shared, so whoever changes it takes a copy."""
    kind = "condition" if is_limit else "expression"
    tree = parse_on_one_row(text, kind, OWN_ROW_ONLY, also_allowed=["number"])
    for column in tree.find_all(exp.Column):
        if column.table:
            what = f"names {quote(column.sql(dialect='duckdb'))}, as if it were in another table."
            raise RefusedError(what, OWN_ROW_ONLY)
    for node in tree.walk():
        if is_number_call(node) and len(node.expressions) != 1:
            raise RefusedError("gives number() other than one value.", 'Write number("Reading").')
        if isinstance(node, exp.Pad) and not node.expression.is_int:
            what = "pads text to a width that is not a plain number."
            raise RefusedError(what, "Write the width, as in lpad(\"S/N\", 4, '0').")
        if isinstance(node, exp.DataType) and node.args.get("values"):
            raise RefusedError("makes an array of a fixed size.", "Use text, a number or a date.")
        if isinstance(node, _ORDERINGS) and not is_limit:
            _refuse_order_of_text(node)
    return _with_numbers(tree) if is_limit else tree


def _refuse_order_of_text(comparison: exp.Expr) -> None:
    sides = [side.unnest() for side in comparison.iter_expressions()]
    columns = [side for side in sides if isinstance(side, exp.Column)]
    figures = (s for s in sides if isinstance(s, exp.Literal) and re.fullmatch(r"[\d.]+", s.name))
    if len(columns) > 1 or (columns and any(figures)):
        name = quote(columns[0].name)
        raise RefusedError(
            f"compares {name} as text, in which 9 is greater than 50.",
            f"Write number({name}) to compare numbers, or cast({name} as date) to compare dates.",
        )


def _with_numbers(tree: exp.Expr) -> exp.Expr:
    """In a limit, every column is a number."""
    if not tree.find(exp.Column):
        what = "names no column."
        raise RefusedError(what, 'Put the names in "double quotes": \'"Reading" >= 50\'.')
    for column in list(tree.find_all(exp.Column)):
        if not any(map(is_number_call, _ancestors(column))):
            column.replace(exp.Anonymous(this="number", expressions=[column.copy()]))
    # In binary, 0.257 - 0.25 is a little more than 0.007, and a reading at its limit could flip.
    for comparison in list(tree.find_all(*_ORDERINGS, exp.EQ, exp.NEQ)):
        for side in [side for side in comparison.iter_expressions() if side.find(*_ARITHMETIC)]:
            side.replace(exp.Round(this=side.copy(), decimals=exp.Literal.number(12)))
    return tree


def _ancestors(node: exp.Expr) -> Iterator[exp.Expr]:
    while node.parent:
        node = node.parent
        yield node


def longest_text(tree: exp.Expr, longest: Mapping[str, int]) -> int:
    """No text that the expression makes on the way is longer, given each column's `longest`."""
    sizes: dict[int, int] = {}
    for node in reversed(list(tree.walk())):
        sizes[id(node)] = _size(node, [sizes[id(e)] for e in node.iter_expressions()], longest)
    return max(sizes.values())


def _size(node: exp.Expr, parts: list[int], longest: Mapping[str, int]) -> int:
    if isinstance(node, exp.Column):
        return longest[node.name]
    if isinstance(node, exp.Literal):
        return len(node.name.encode())
    if isinstance(node, exp.Pad):
        return 4 * abs(int(node.expression.to_py()))
    if isinstance(node, exp.Replace) and node.expression.is_string and len(parts) == 3:
        return parts[0] * max(1, -(-parts[2] // max(1, parts[1])))
    if (
        isinstance(node, exp.RegexpReplace)
        and len(parts) == 3
        and node.args["replacement"].is_string
    ):
        # Only the first match is replaced, but each \1 may repeat it.
        return parts[0] * (1 + str(node.args["replacement"].name).count("\\")) + parts[2]
    if isinstance(node, exp.Replace | exp.RegexpReplace) and len(parts) > 2:
        return (parts[0] + 1) * (parts[2] + 1)
    if isinstance(node, exp.ArrayToString):
        return (parts[0] + 1) * (sum(parts[1:]) + 1)
    if isinstance(node, exp.ConcatWs):
        return sum(parts) + parts[0] * len(parts)
    if isinstance(node, exp.TimeToStr):
        return _LONGEST_TIME_FIELD * parts[-1]
    if isinstance(node, exp.DPipe | exp.Concat | exp.Array | exp.Tuple):
        return sum(parts)
    return max([_WIDEST_VALUE, *parts])
