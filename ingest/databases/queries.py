"""Builds the SQL that reads a source's columns, cursor bounds, checksums and rows.

Each statement wraps the user's table or query. The user's query is checked first: it must be one
SELECT that changes and locks nothing.
"""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import sqlglot
from sqlglot import TokenType, exp
from sqlglot.errors import ParseError, SqlglotError
from sqlglot.tokenizer_core import Token

from ...schemas.findings import InputError
from ...schemas.study.sources import Source
from .dialects import ROWS, SQL_SERVER, Dialect
from .errors import setting_error
from .ranges import Binning, Span

_RANGE, _HASH = "ndescope_range", "ndescope_hash"
# The weight in days of the digit at each position of 2024-01-31, if every month had 31 days.
_DAYS_AT = {3: 3720, 4: 372, 6: 310, 7: 31, 9: 10, 10: 1}
_CHANGES_SOMETHING = (exp.DML, exp.DDL, exp.Drop, exp.Command, exp.Into, exp.NextValueFor)
_LOCKING_HINTS = {"UPDLOCK", "XLOCK", "TABLOCK", "TABLOCKX", "HOLDLOCK", "SERIALIZABLE"}
_OUTSIDE_SNAPSHOT = {
    *("NOLOCK", "READUNCOMMITTED", "READPAST"),
    *("READCOMMITTED", "READCOMMITTEDLOCK", "REPEATABLEREAD"),
}
_NAME_PART = re.compile(r'"((?:[^"]|"")+)"|\[([^\]]+)\]|`([^`]+)`|([^."\[`]+)')

# Silence sqlglot's warning about SQL that it cannot parse, which is refused anyway.
logging.getLogger("sqlglot").setLevel(logging.ERROR)


class FromClause(NamedTuple):
    """The FROM target, and the clauses of the user's query that go `before` or `after` ours."""

    source: exp.Table | exp.Subquery
    before: str = ""
    after: str = ""


@dataclass(frozen=True)
class Queries:
    """Builds SQL around `rows`, the user's table or query. `types` has column types, once known."""

    dialect: Dialect
    rows: FromClause
    types: Mapping[str, str] = field(default_factory=dict)

    def header(self) -> str:
        """SQL that returns the columns, with no rows."""
        every_column = exp.Column(this=exp.Star(), table=exp.to_identifier(ROWS))
        return self._sql(self._select(every_column).where("1 = 0"))

    def extremes(self, cursor: str) -> str:
        """SQL for the least and the greatest value of the cursor."""
        column = self._column(cursor)
        return self._sql(self._select(_verbatim(f"MIN({column})"), _verbatim(f"MAX({column})")))

    def checksums(self, binning: Binning | None) -> str:
        """SQL for each range's key, number of rows, and checksum."""
        unhashable = self.dialect.unhashable
        hashable = [name for name, kind in self.types.items() if not re.search(unhashable, kind)]
        row_hash = self.dialect.row_hash([self._column(name) for name in hashable])
        key, total = self._key(binning), _verbatim(self.dialect.total.format(_HASH))
        hashed = self._select(exp.alias_(key, _RANGE), exp.alias_(_verbatim(row_hash), _HASH))
        totals = exp.select(_RANGE, _verbatim("COUNT(*)"), total)
        return self._sql(totals.from_(hashed.subquery("ndescope_marked")).group_by(_RANGE))

    def fetch(self, binning: Binning | None = None, spans: Sequence[Span] | None = None) -> str:
        """SQL for the rows in `spans`, or all rows, with the range's key as the first column."""
        key = self._key(binning)
        columns = (_verbatim(self._column(name)) for name in self.types)
        select = self._select(exp.alias_(key, _RANGE), *columns)
        if spans is not None:
            tests = (key.is_(exp.null()) if span is None else key.between(*span) for span in spans)
            select = select.where(exp.or_(*tests))
        return self._sql(select)

    def _key(self, binning: Binning | None) -> exp.Expr:
        if binning is None:
            return exp.cast(exp.null(), "int")
        form = self.dialect.day if binning.width is None else self.dialect.step
        if binning.is_text:  # Not a CAST, which one badly written date would stop.
            digit = self.dialect.character
            form = " + ".join(f"{digit.format('{0}', at=at)} * {n}" for at, n in _DAYS_AT.items())
        return exp.paren(_verbatim(form.format(self._column(binning.cursor), width=binning.width)))

    def _column(self, name: str) -> str:
        column = exp.column(exp.to_identifier(name, quoted=True), ROWS).sql(self.dialect.name)
        return self.dialect.converted(column, self.types.get(name, ""))

    def _select(self, *columns: exp.Expr) -> exp.Select:
        return exp.select(*columns).from_(self.rows.source.copy())

    def _sql(self, select: exp.Select) -> str:
        return f"{self.rows.before}{select.sql(self.dialect.name)}{self.rows.after}"


def _verbatim(sql: str) -> exp.Expr:
    """Wrap SQL that is already in the right dialect, so that sqlglot emits it unchanged."""
    return exp.Var(this=sql)


def table_named(name: str, fold: Callable[[str], str]) -> exp.Table:
    """Parse `schema.table` or `table` as a name, never as SQL. `fold` sets unquoted parts' case."""
    parts = [
        exp.to_identifier(double.replace('""', '"') or square or back or fold(bare), quoted=True)
        for double, square, back, bare in _NAME_PART.findall(name.strip())
    ]
    if not 1 <= len(parts) <= 3:
        raise setting_error("databases.bad_table_name", "table", value=name)
    return exp.table_(*reversed(parts), alias=ROWS)  # type: ignore[arg-type,misc]


def checked_query(query: str, dialect: Dialect) -> FromClause:
    """Wrap the user's query as a subquery.

    Raises `InputError` unless it is one read-only SELECT.
    """
    select = _one_statement(query, dialect)
    for node in select.walk():
        _check_harmless(node, dialect)
    if dialect.name == "mysql" and re.search(r"/\*M?!", query):
        raise setting_error("databases.executable_comment", "query")
    # Send the user's own text, since regenerating the SQL could change its meaning.
    every = sqlglot.tokenize(query, dialect.name)
    tokens = [token for token in every if token.token_type != TokenType.SEMICOLON]

    def sql_of(run: Sequence[Token]) -> str:
        return f"\n{query[run[0].start : run[-1].end + 1]}\n" if run else ""

    clauses = _tsql_clauses(tokens, select) if dialect is SQL_SERVER else ((), tokens, ())
    before, body, after = map(sql_of, clauses)
    alias = exp.TableAlias(this=exp.to_identifier(ROWS))
    return FromClause(exp.Subquery(this=_verbatim(body), alias=alias), before, after)


def tables_read_by(source: Source, dialect: Dialect) -> list[str]:
    """The SQL names of the tables that a source's `table` may mean, or that its query reads."""
    if source.query is None:
        tables = [table_named(str(source.table), fold) for fold in (str, dialect.fold)]
    else:
        select = _one_statement(source.query, dialect)
        tables = [table for table in select.find_all(exp.Table) if not _is_named_query(table)]
    names = (table.parts for table in tables if isinstance(table.this, exp.Identifier))
    return [".".join(part.sql(dialect.name) for part in parts) for parts in names]


def _is_named_query(table: exp.Table) -> bool:
    """Whether the name refers to a CTE. Inside the WITH clause, it may still be a real table."""
    node: exp.Expr = table
    while (outer := node.parent) and not table.db:
        named = outer.ctes if isinstance(outer, exp.Query) else []
        if not isinstance(node, exp.With) and any(each.alias == table.name for each in named):
            return True
        node = outer
    return False


def _tsql_clauses(tokens: list[Token], select: exp.Query) -> tuple[Sequence[Token], ...]:
    """Split a query into WITH, SELECT and OPTION, as a SQL Server subquery allows only the SELECT.

    An ORDER BY with no TOP or OFFSET is not allowed there either, so it is dropped.
    """
    depth, outer = 0, []
    for position, token in enumerate(tokens):
        depth -= token.token_type == TokenType.R_PAREN
        if not depth:
            outer.append((position, token.token_type))
        depth += token.token_type == TokenType.L_PAREN

    def first(kind: TokenType) -> int:
        return next((position for position, found in outer if found == kind), len(tokens))

    start = 0
    if tokens[0].token_type == TokenType.WITH:
        # After a bracket, AS leads to a named query's body and a comma to the next named query.
        start = next(
            position
            for (_, last), (position, kind) in pairwise(outer)
            if last == TokenType.R_PAREN and kind not in (TokenType.ALIAS, TokenType.COMMA)
        )
    option = first(TokenType.OPTION)
    picks_rows = select.args.get("limit") or select.args.get("offset")
    end = option if picks_rows else min(option, first(TokenType.ORDER_BY))
    return tokens[:start], tokens[start:end], tokens[option:]


def _one_statement(query: str, dialect: Dialect) -> exp.Query:
    try:
        parsed = sqlglot.parse(query, read=dialect.name)
    except (SqlglotError, RecursionError) as error:
        first = error.errors[0] if isinstance(error, ParseError) and error.errors else {}
        raise _bad_query("syntax", near=first.get("highlight"), line=first.get("line")) from None
    statements = [each for each in parsed if each and not isinstance(each, exp.Semicolon)]
    if len(statements) != 1:
        raise _bad_query("count", statements=len(statements))
    if not isinstance(statements[0], exp.Query):
        raise _bad_query("kind")
    return statements[0]


def _check_harmless(node: exp.Expr, dialect: Dialect) -> None:
    is_hint = dialect is SQL_SERVER and _is_table_hint(node)
    is_call = isinstance(node, exp.Anonymous) or (isinstance(node, exp.Column) and bool(node.table))
    if isinstance(node, _CHANGES_SOMETHING) or (is_call and node.name.upper() == "NEXTVAL"):
        raise _bad_query("writes")
    if isinstance(node, exp.Lock) or (is_hint and node.name.upper() in _LOCKING_HINTS):
        raise _bad_query("locks")
    if is_hint and node.name.upper() in _OUTSIDE_SNAPSHOT:
        raise _bad_query("dirty_read", hint=node.name.upper())


def _is_table_hint(node: exp.Expr) -> bool:
    """Whether a node is a table hint. With no WITH, a hint parses as an alias or an argument."""
    holder = node.parent
    if isinstance(holder, exp.TableAlias) and isinstance(holder.parent, exp.Table):
        return node.arg_key == "columns" or node.sql().upper() == "HOLDLOCK"
    if isinstance(holder, exp.Anonymous) and isinstance(holder.parent, exp.Table):
        return isinstance(node, exp.Column) and not node.table
    return isinstance(holder, exp.WithTableHint)


def _bad_query(fault: str, **values: object) -> InputError:
    return setting_error("databases.bad_query", "query", fault=fault, **values)
