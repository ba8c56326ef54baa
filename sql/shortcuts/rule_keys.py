"""Parses a rule's SQL to find the keys by which it compares records, which the shortcuts need.

A rule compares records through its windows, so each `partition by` is a key. A derived key may
match too many records, never too few: any term or condition that needs other records is left out.
A rule in any other form than these is not analysed, and gets a full pass on every run:

- it selects `*` from `records`, through any CTEs, and neither groups nor limits;
- it joins only `using (record_id)`, and has subqueries only as `record_id in (...)`.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import sqlglot
from sqlglot import exp

_CLAUSES = {"with_", "expressions", "from_", "joins", "where", "windows", "qualify"}
_MAKES_ROWS = {"unlist", "generate_subscripts", "regexp_split_to_table"}
# Placeholders for a value that depends on more than the record's own columns. `_IS_REPEAT` is
# also known to be true only for a record that shares a key with another.
_UNKNOWN, _IS_REPEAT = exp.Placeholder(this="unknown"), exp.Placeholder(this="is_repeat")


@dataclass(frozen=True)
class PartitionKey:
    """Records that meet all the `conditions` are compared if they agree in all the `terms`.

    The comparison has an effect only where one of them meets the `trigger`. All three are SQL.
    """

    terms: frozenset[str]
    conditions: frozenset[str]
    trigger: str = "true"

    @property
    def hash(self) -> str:
        """SQL for a hash of the terms, which is null for a record that takes no part."""
        terms = ", ".join(sorted(self.terms)) or "0"
        return f"if({' and '.join(sorted(self.conditions)) or 'true'}, hash({terms}), null)"

    def covers(self, other: "PartitionKey") -> bool:
        """Whether this key brings together all the records that the other does."""
        is_coarser = self.terms <= other.terms and self.conditions <= other.conditions
        return is_coarser and self.trigger in ("true", other.trigger)


@dataclass(frozen=True)
class RuleKeys:
    """A rule's keys. If it `flags_only_repeats`, it flags only records that share a key."""

    keys: tuple[PartitionKey, ...]
    flags_only_repeats: bool


@lru_cache(maxsize=256)
def analyse_rule(sql: str, columns: tuple[str, ...]) -> RuleKeys | None:
    """Derive a rule's keys in terms of a record's `columns`, or None for unsupported SQL."""
    try:
        return _Analysis(columns).of_rule(sqlglot.parse_one(sql, dialect="duckdb"))
    except (_UnsupportedError, sqlglot.errors.SqlglotError):
        return None


@lru_cache(maxsize=256)
def names_in(sql: str) -> frozenset[str]:
    """Every identifier in a query, lowercased. This includes all the columns that it reads."""
    names = sqlglot.parse_one(sql, dialect="duckdb").find_all(exp.Identifier)
    return frozenset(each.name.lower() for each in names)


def coarsest(keys: Iterable[PartitionKey]) -> list[PartitionKey]:
    """The keys that no other one covers."""
    distinct = list(dict.fromkeys(keys))
    return [key for key in distinct if not any(k != key and k.covers(key) for k in distinct)]


class _UnsupportedError(Exception):
    """The SQL may compare records in some other way than by its windows."""


@dataclass(frozen=True)
class _Relation:
    """A query with at most one row for each record. Its columns are in the record's own terms."""

    columns: Mapping[str, exp.Expr]
    conditions: frozenset[str] = frozenset()
    holds_only_repeats: bool = False


class _Analysis:
    def __init__(self, columns: Iterable[str]) -> None:
        self.records = _Relation({name.lower(): exp.column(name, quoted=True) for name in columns})
        self.relations = {"records": self.records}
        self.keys: list[PartitionKey] = []

    def of_rule(self, rule: exp.Expr) -> RuleKeys:
        _require(isinstance(rule, exp.Select))
        _require(not rule.find(exp.Explode, exp.Unnest, exp.Columns))
        _require(_MAKES_ROWS.isdisjoint(each.name.lower() for each in rule.find_all(exp.Anonymous)))
        tables = {table.alias_or_name.lower() for table in rule.find_all(exp.Table)}
        _require(tables.isdisjoint(column.name.lower() for column in rule.find_all(exp.Column)))
        for cte in rule.args["with_"].expressions if rule.args.get("with_") else ():
            _require(not cte.args["alias"].columns and cte.alias.lower() not in self.relations)
            self.relations[cte.alias.lower()] = self._select(cte.this)
        columns = self._select(rule).columns
        star, *flags = rule.expressions
        _require(star.is_star and self._table(rule.args["from_"].this) is self.records)
        _require(not rule.args.get("where") and not rule.args.get("qualify"))
        only_repeats = all(_needs_a_repeat(columns.get(flag.alias.lower())) for flag in flags)
        return RuleKeys(tuple(self.keys), only_repeats and not rule.args.get("joins"))

    def _table(self, table: exp.Expr) -> _Relation:
        _require(isinstance(table, exp.Table) and _clauses(table) <= {"this", "alias"})
        _require(table.name.lower() in self.relations and not table.alias_column_names)
        return self.relations[table.name.lower()]

    def _select(self, select: exp.Expr) -> _Relation:
        _require(isinstance(select, exp.Select) and {"from_"} <= _clauses(select) <= _CLAUSES)
        _require(select.parent is None or not select.args.get("with_"))
        source = self._table(select.args["from_"].this)
        for join in select.args.get("joins") or ():
            self._table(join.this)
            using = [name.name.lower() for name in join.args.get("using") or ()]
            _require(using == ["record_id"] and join.side == "LEFT" and not join.kind)
        visible, selected = dict(source.columns), dict[str, exp.Expr]()
        for item in select.expressions:
            name = item.alias_or_name.lower()
            if item.is_star:
                _require(not any(_clauses(star) for star in item.find_all(exp.Star)))
                own = item.args.get("table") is None or item.text("table").lower() == "records"
                selected = {**source.columns, **selected} if own else selected
                continue
            _require(name != "record_id" or isinstance(item, exp.Column))
            selected.setdefault(name, self._inlined(item.unalias(), visible))
            if isinstance(item, exp.Alias):
                # DuckDB lets later items use an alias, unless a table has a column of that name.
                is_free = name not in visible and not select.args.get("joins")
                visible[name] = selected[name] if is_free else _UNKNOWN
        where, qualify = (
            self._inlined(clause.this if (clause := select.args.get(name)) else exp.true(), visible)
            for name in ("where", "qualify")
        )
        for definition in select.args.get("windows") or ():
            _require(not definition.find(exp.Query))
        conditions = source.conditions | _own_sql(_conjuncts(where))
        self.keys += [self._key(each, visible, conditions) for each in _windows_in(select)]
        only_repeats = source.holds_only_repeats or any(map(_needs_a_repeat, (where, qualify)))
        return _Relation(selected, conditions, only_repeats)

    def _key(
        self, window: exp.Window, visible: Mapping[str, exp.Expr], conditions: frozenset[str]
    ) -> PartitionKey:
        assert window.parent_select
        named = {each.name.lower(): each for each in window.parent_select.args.get("windows") or ()}
        definition = window
        while not definition.args.get("partition_by") and definition.alias.lower() in named:
            definition = named.pop(definition.alias.lower())
        terms = [self._inlined(term, visible) for term in definition.args.get("partition_by") or ()]
        gate = _own_sql([self._inlined(_gate_of(window), visible)])
        trigger = [f"{sql} is not false" for sql in gate]
        return PartitionKey(_own_sql(_fields_of(terms)), conditions, *trigger)

    def _inlined(self, expression: exp.Expr, visible: Mapping[str, exp.Expr]) -> exp.Expr:
        def inline(node: exp.Expr) -> exp.Expr:
            if isinstance(node, exp.Column):
                return (_UNKNOWN if node.table else visible.get(node.name.lower(), _UNKNOWN)).copy()
            if isinstance(node, exp.In) and node.args.get("query"):
                _require(isinstance(node.this, exp.Column) and node.this.name == "record_id")
                return (_IS_REPEAT if self._ids(node.args["query"]) else _UNKNOWN).copy()
            _require(not isinstance(node, exp.Query))
            return node

        return exp.paren(expression).transform(inline).this  # type: ignore[no-any-return]

    def _ids(self, query: exp.Expr) -> bool:
        """Check that a query gives records' ids, and say whether those are all repeats."""
        if isinstance(query, exp.Subquery | exp.Union):
            _require(_clauses(query) <= {"this", "expression", "distinct"})
            return all([self._ids(part) for part in query.iter_expressions()])  # noqa: C419
        relation = self._select(query)
        _require(list(relation.columns) == ["record_id"] and len(query.expressions) == 1)
        return relation.holds_only_repeats


def _gate_of(window: exp.Window) -> exp.Expr:
    """The condition without which a window has no effect: its filter, or its `and` partner."""
    if _is_filtered(window):
        return window.this.expression.this  # type: ignore[no-any-return]
    node: exp.Expr = window
    while isinstance(parent := node.parent, exp.Condition | exp.Paren):
        if isinstance(parent, exp.And):
            return parent.right if node is parent.left else parent.left
        node = parent
    return _UNKNOWN


def _needs_a_repeat(condition: exp.Expr | None) -> bool:
    """Whether a condition is plainly untrue for a record that is alone in all its windows."""
    if isinstance(condition, exp.Paren):
        return _needs_a_repeat(condition.this)
    if isinstance(condition, exp.And | exp.Or):
        sides = map(_needs_a_repeat, (condition.left, condition.right))
        return any(sides) if isinstance(condition, exp.And) else all(sides)
    if isinstance(condition, exp.LT | exp.GT):
        left, right = (_when_alone(side) for side in (condition.left, condition.right))
        return left == right and bool(_own_sql([left]))
    return condition == _IS_REPEAT


def _when_alone(value: exp.Expr) -> exp.Expr:
    """What a window gives, if not null, over a single record."""
    if not isinstance(value, exp.Window):
        return value
    function: exp.Expr = value.this.this if _is_filtered(value) else value.this
    counts_all = isinstance(value.this, exp.Count) and function.this == exp.Star()
    if isinstance(function, exp.RowNumber) or (counts_all and not value.args.get("spec")):
        return exp.Literal.number(1)
    is_extreme = isinstance(function, exp.Min | exp.Max) and not function.expressions
    return function.this if is_extreme else _UNKNOWN


def _own_sql(expressions: Iterable[exp.Expr]) -> frozenset[str]:
    """SQL for the expressions that use one record only and no collation, which a hash ignores."""
    own = (each for each in expressions if not each.find(exp.Placeholder, exp.Window, exp.Collate))
    return frozenset(f"({each.sql(dialect='duckdb', comments=False)})" for each in own)


def _windows_in(select: exp.Expr) -> list[exp.Window]:
    used = (each for each in select.find_all(exp.Window) if each.arg_key != "windows")
    return [window for window in used if window.parent_select is select]


def _fields_of(terms: Iterable[exp.Expr]) -> Iterator[exp.Expr]:
    """Each term, or the fields of a `row(...)`."""
    for term in terms:
        is_row = isinstance(term, exp.Anonymous) and term.name.lower() == "row"
        yield from _fields_of(term.expressions) if is_row else [term]


def _conjuncts(condition: exp.Expr) -> Iterable[exp.Expr]:
    return condition.flatten() if isinstance(condition, exp.And) else [condition]


def _is_filtered(window: exp.Window) -> bool:
    return isinstance(window.this, exp.Filter)


def _clauses(node: exp.Expr) -> set[str]:
    return {name for name, value in node.args.items() if value}


def _require(is_supported: bool) -> None:
    if not is_supported:
        raise _UnsupportedError
