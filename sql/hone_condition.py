"""Rewrites the study's `[hone] invalid` condition as SQL that detects missing measurements.

The condition says when a pass after honing is invalid, such as when the hole is oversize. A blank
or unreadable size must not make a pass look valid, yet SQL has many ways to turn a null into an
answer, such as `coalesce`, `greatest`, `case` and `is null`. So the rewritten condition is null
wherever its answer depends on such a size. A size is any field that the condition converts to a
number or compares by order.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from sqlglot import exp

from ..ingest.expressions import Expression, is_number_call, is_text, sql_on_records, value_columns
from ..schemas.records import FIELD_TYPES

_ORDERINGS = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)
_LOGIC = (exp.And, exp.Or, exp.Not)


class HoneCondition:
    """Derives from the hone condition several SQL expressions, each evaluated on one record."""

    def __init__(self, expression: Expression) -> None:
        self._expression, self._tree = expression, expression.tree
        self._conversions = list(filter(_is_conversion, _nodes(self._tree)))
        ordered = (each for each in _nodes(self._tree) if isinstance(each, _ORDERINGS))
        readers = [*map(_argument, self._conversions), *ordered]
        self._sizes = {name for each in readers for name in value_columns(each)}

    @property
    def answer(self) -> str:
        """The condition, or null where it depends on a size that is blank or unreadable."""
        return self._strict(self._tree, self._sizes)

    @property
    def rests_on_a_blank(self) -> str:
        """Whether the answer depends on any blank, even blank text that the condition handles."""
        return f"({self._strict(self._tree, set(self._expression.inputs))}) is null"

    @property
    def has_blank(self) -> str:
        columns = (exp.column(name) for name in self._expression.inputs)
        return _any(f"{self._sql(column)} is null" for column in columns)

    @property
    def has_unreadable(self) -> str:
        return _any(map(self._fails, self._conversions))

    @property
    def probes(self) -> list[float]:
        """Test sizes: at and just either side of each number in the condition, and two extremes."""
        limits = {float(n.name) for n in self._tree.find_all(exp.Literal) if n.is_number}
        near = (limit * factor for limit in sorted(limits) for factor in (0.999999, 1, 1.000001))
        return [-1e9, 1e9, *near]

    @property
    def is_met_by_probe(self) -> str | None:
        """Whether it is met when `probe` replaces one size, or all. None if it reads no number."""
        sizes = list(dict.fromkeys(map(self._sql, _numbers_in(self._tree))))
        tests = []
        for chosen in [*([size] for size in sizes), sizes] if sizes else ():
            tree = self._tree.copy()
            for number in [each for each in _numbers_in(tree) if self._sql(each) in chosen]:
                number.replace(exp.var("probe"))
            tests.append(f"try({self._sql(tree)})")
        return _any(tests) if tests else None

    @property
    def shares_of_limits(self) -> list[str]:
        """For each size that the condition compares, the ratio of the size to its nearest limit."""
        shares: dict[str, list[str]] = {}
        for comparison in (each for each in _nodes(self._tree) if isinstance(each, _ORDERINGS)):
            sides = sorted(comparison.iter_expressions(), key=lambda side: not _numbers_in(side))
            if not _numbers_in(sides[0]):
                continue
            size, offset = _without_offset(sides[0])
            for other in sides[1:]:
                own = self._number(size)
                limit = f"nullif({self._number(other)} + {self._number(offset)}, 0)"
                # Of two numbers from the record, either may be the limit.
                share = f"least({own} / {limit}, {limit} / nullif({own}, 0))"
                shares.setdefault(own, []).append(
                    share if _numbers_in(other) else f"{own} / {limit}"
                )
        return [f"greatest({', '.join(each)})" for each in shares.values()]

    def _sql(self, node: exp.Expr) -> str:
        text = sql_on_records(replace(self._expression, tree=exp.Paren(this=node.copy())))
        return text if isinstance(node, exp.Column | exp.Func | exp.Paren) else f"({text})"

    def _number(self, node: exp.Expr) -> str:
        return f"try(({self._sql(node)})::double)"

    def _strict(self, node: exp.Expr, needed: set[str]) -> str:
        """Rewrite a condition to be null wherever a missing `needed` field could change it."""
        node = node.unnest()
        if isinstance(node, exp.Not):
            return f"not ({self._strict(node.this, needed)})"
        if isinstance(node, exp.And | exp.Or):
            terms = (f"({self._strict(term, needed)})" for term in node.flatten())
            return f" {node.key} ".join(terms)
        lacks = self._lacks(node, needed)
        return self._sql(node) if lacks == "false" else f"if({lacks}, null, {self._sql(node)})"

    def _lacks(self, node: exp.Expr, needed: set[str]) -> str:
        """SQL for whether a value depends on a `needed` field that is blank or unreadable."""
        if isinstance(node, exp.Column):
            read = (c for c in self._conversions if node.name in value_columns(_argument(c)))
            tests = [f"{self._sql(node)} is null", *map(self._fails, read)]
            return _any(tests if node.name in needed else ())
        if isinstance(node, _LOGIC):
            return f"({self._strict(node, needed)}) is null"
        if isinstance(node, exp.Case | exp.If):
            return self._branch_lacks(node, needed)
        within = list(filter(_is_conversion, _nodes(node)))
        if _is_conversion(node):
            nulls = (f"{self._attempt(each)} is null" for each in within)
            return _any([self._is_blank(_argument(node)), *nulls])
        parts = [self._lacks(part, needed) for part in _parts(node)]
        # Another field may stand in for a blank one. A constant may not.
        if isinstance(node, exp.Coalesce):
            return _any([_all(parts), *map(self._fails, within)])
        return _any(parts)

    def _branch_lacks(self, node: exp.Case | exp.If, needed: set[str]) -> str:
        is_case = isinstance(node, exp.Case)
        subject = node.this if is_case else None
        steps = []
        for branch in node.args["ifs"] if is_case else [node]:
            test = exp.EQ(this=subject.copy(), expression=branch.this.copy()) if subject else None
            lacks = self._lacks(branch.args["true"], needed)
            steps.append(f"when ({self._strict(test or branch.this, needed)}) is null then true")
            steps.append(f"when {self._sql(test or branch.this)} then {lacks}")
        otherwise = node.args.get("default" if is_case else "false") or exp.null()
        return f"case {' '.join(steps)} else {self._lacks(otherwise, needed)} end"

    def _is_blank(self, node: exp.Expr) -> str:
        """SQL for whether a conversion's input text comes from a blank field."""
        if isinstance(node, exp.Column):
            return f"{self._sql(node)} is null"
        if isinstance(node, exp.Case | exp.If):
            return _all(self._is_blank(exp.column(name)) for name in value_columns(node))
        return (_all if isinstance(node, exp.Coalesce) else _any)(map(self._is_blank, _parts(node)))

    def _attempt(self, conversion: exp.Expr) -> str:
        is_safe = is_number_call(conversion)
        return self._sql(conversion) if is_safe else f"try({self._sql(conversion)})"

    def _fails(self, conversion: exp.Expr) -> str:
        is_blank = self._is_blank(_argument(conversion))
        return f"({self._attempt(conversion)} is null and not ({is_blank}))"


def _nodes(tree: exp.Expr) -> Iterator[exp.Expr]:
    """Walk the tree, but not inside `number()`, which was already evaluated during mapping."""
    return tree.walk(bfs=False, prune=is_number_call)


def _parts(node: exp.Expr) -> list[exp.Expr]:
    return [part for part in node.iter_expressions() if part.find(exp.Column)]


def _is_conversion(node: exp.Expr) -> bool:
    is_cast = isinstance(node, exp.Cast) and not node.is_type(*exp.DataType.TEXT_TYPES)
    converts = is_cast or is_number_call(node) or isinstance(node, exp.StrToTime)
    return converts and node.find(exp.Column) is not None


def _argument(conversion: exp.Expr) -> exp.Expr:
    argument: exp.Expr = (
        conversion.expressions[0] if is_number_call(conversion) else conversion.this
    )
    return argument


def _is_number(node: exp.Expr) -> bool:
    if isinstance(node, exp.Column):
        return not is_text(node.name) and FIELD_TYPES[node.name].is_numeric()
    is_cast = isinstance(node, exp.Cast) and node.is_type(*exp.DataType.NUMERIC_TYPES)
    return (is_cast or is_number_call(node)) and _is_conversion(node)


def _numbers_in(tree: exp.Expr) -> list[exp.Expr]:
    """The outermost subexpressions that read a number from the record."""
    return list(filter(_is_number, tree.walk(bfs=False, prune=_is_number)))


def _without_offset(side: exp.Expr) -> tuple[exp.Expr, exp.Expr]:
    """Split `size - offset` in two, so that `dia - 0.25 > 0.007` has the limit 0.257."""
    while isinstance(side, exp.Paren | exp.Round):
        side = side.this
    if isinstance(side, exp.Sub) and _numbers_in(side.this):
        return side.this, side.expression
    return side, exp.Literal.number(0)


def _any(tests: Iterable[str]) -> str:
    return " or ".join(dict.fromkeys(test for test in tests if test != "false")) or "false"


def _all(tests: Iterable[str]) -> str:
    terms = list(dict.fromkeys(tests))
    if not terms or "false" in terms:
        return "false"
    return "(" + " and ".join(f"({term})" for term in terms) + ")"
