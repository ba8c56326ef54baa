"""The user's table or query, checked and made ready to stand in a FROM clause."""

import logging
import re
from collections.abc import Callable

import sqlglot
from sqlglot import TokenType, exp
from sqlglot.errors import ParseError, SqlglotError

from ...schemas.errors import quote
from .dialects import ROWS, SQL_SERVER, Dialect
from .faults import SourceError

_ONLY_SELECT = "Give one SELECT that only reads, or make a view and name it with table."
_CHANGES_SOMETHING = (exp.DML, exp.DDL, exp.Drop, exp.Command, exp.Into, exp.NextValueFor)
_BAD_HINTS = {"UPDLOCK", "XLOCK", "TABLOCK", "TABLOCKX", "HOLDLOCK", "SERIALIZABLE"}
_OUTSIDE_SNAPSHOT = {"NOLOCK", "READUNCOMMITTED", "READPAST"}
_NAME_PART = re.compile(r'"((?:[^"]|"")+)"|\[([^\]]+)\]|`([^`]+)`|([^."\[`]+)')

# It warns of each statement that it takes for a command, and those are refused here anyway.
logging.getLogger("sqlglot").setLevel(logging.ERROR)


def table_named(name: str, fold: Callable[[str], str]) -> exp.Table:
    """`schema.table` or `table`. It is only ever a name; `fold` sets the case of unquoted parts."""
    parts = [
        exp.to_identifier(double.replace('""', '"') or square or back or fold(bare), quoted=True)
        for double, square, back, bare in _NAME_PART.findall(name.strip())
    ]
    if not 1 <= len(parts) <= 3:
        remedy = 'Write it as table = "inspections" or table = "quality.inspections".'
        raise SourceError("table", f"{quote(name)} is not a table's name.", remedy)
    return exp.table_(*reversed(parts), alias=ROWS)  # type: ignore[arg-type,misc]


def checked_query(query: str, dialect: Dialect) -> exp.Subquery:
    """The query, if it is one SELECT that changes and locks nothing."""
    select = _one_statement(query, dialect)
    for node in select.walk():
        if what := _harm(node):
            raise SourceError("query", f"the query {what}.", _ONLY_SELECT)
    if dialect.name == "mysql" and re.search(r"/\*M?!", query):
        raise SourceError("query", "the query has a comment that MySQL would run.", "Remove it.")
    alias = exp.TableAlias(this=exp.to_identifier(ROWS))
    ordered_in_vain = select.args.get("order") and not (
        select.args.get("limit") or select.args.get("offset")
    )
    if dialect is SQL_SERVER and (ordered_in_vain or select.args.get("with_")):
        # SQL Server takes neither ORDER BY nor WITH in a subquery. sqlglot lifts the WITH out.
        if ordered_in_vain:
            select.set("order", None)
        return exp.Subquery(this=select, alias=alias)
    # Otherwise the user's own words are sent: writing them anew could change what they mean.
    words = [
        t for t in sqlglot.tokenize(query, dialect.name) if t.token_type != TokenType.SEMICOLON
    ]
    as_written = query[words[0].start : words[-1].end + 1]
    return exp.Subquery(this=exp.Var(this=f"\n{as_written}\n"), alias=alias)


def _one_statement(query: str, dialect: Dialect) -> exp.Query:
    try:
        parsed = sqlglot.parse(query, read=dialect.name)
    except (SqlglotError, RecursionError) as error:
        first = error.errors[0] if isinstance(error, ParseError) and error.errors else None
        place = f", near {quote(first['highlight'])} on its line {first['line']}" if first else ""
        raise SourceError("query", f"the query cannot be parsed{place}.", _ONLY_SELECT) from None
    statements = [each for each in parsed if each and not isinstance(each, exp.Semicolon)]
    if len(statements) != 1:
        raise SourceError("query", f"the query has {len(statements)} statements.", _ONLY_SELECT)
    if not isinstance(statements[0], exp.Query):
        raise SourceError("query", "the query is not a SELECT.", _ONLY_SELECT)
    return statements[0]


def _harm(node: exp.Expr) -> str | None:
    is_hint = isinstance(node.parent, exp.WithTableHint)
    is_call = isinstance(node, exp.Anonymous) or (isinstance(node, exp.Column) and bool(node.table))
    if isinstance(node, _CHANGES_SOMETHING) or (is_call and node.name.upper() == "NEXTVAL"):
        return "would change the database"
    if isinstance(node, exp.Lock) or (is_hint and node.name.upper() in _BAD_HINTS):
        return "would lock rows"
    if is_hint and node.name.upper() in _OUTSIDE_SNAPSHOT:
        return f"could miss rows or read them twice, because of {node.name.upper()}"
    return None
