"""The user's table or query, checked and made ready to stand in a FROM clause."""

import logging
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import sqlglot
from sqlglot import TokenType, exp
from sqlglot.errors import ParseError, SqlglotError
from sqlglot.tokenizer_core import Token

from ...schemas.wording import quote
from .dialects import ROWS, SQL_SERVER, Dialect
from .faults import SourceError

_ONLY_SELECT = "Give one SELECT that only reads, or make a view and name it with table."
_CHANGES_SOMETHING = (exp.DML, exp.DDL, exp.Drop, exp.Command, exp.Into, exp.NextValueFor)
_BAD_HINTS = {"UPDLOCK", "XLOCK", "TABLOCK", "TABLOCKX", "HOLDLOCK", "SERIALIZABLE"}
_OUTSIDE_SNAPSHOT = {"NOLOCK", "READUNCOMMITTED", "READPAST"}
_NAME_PART = re.compile(r'"((?:[^"]|"")+)"|\[([^\]]+)\]|`([^`]+)`|([^."\[`]+)')

# It warns of each statement that it takes for a command, and those are refused here anyway.
logging.getLogger("sqlglot").setLevel(logging.ERROR)


class Rows(NamedTuple):
    """What stands after FROM, and the user's words that must stand `before` and `after` ours."""

    source: exp.Table | exp.Subquery
    before: str = ""
    after: str = ""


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


def checked_query(query: str, dialect: Dialect) -> Rows:
    """The query, if it is one SELECT that changes and locks nothing."""
    select = _one_statement(query, dialect)
    for node in select.walk():
        if what := _harm(node):
            raise SourceError("query", f"the query {what}.", _ONLY_SELECT)
    if dialect.name == "mysql" and re.search(r"/\*M?!", query):
        raise SourceError("query", "the query has a comment that MySQL would run.", "Remove it.")
    # The user's own words are sent: writing them anew could change what they mean.
    words = [
        t for t in sqlglot.tokenize(query, dialect.name) if t.token_type != TokenType.SEMICOLON
    ]

    def text(tokens: Sequence[Token]) -> str:
        return f"\n{query[tokens[0].start : tokens[-1].end + 1]}\n" if tokens else ""

    before, body, after = _tsql_clauses(words, select) if dialect is SQL_SERVER else ((), words, ())
    alias = exp.TableAlias(this=exp.to_identifier(ROWS))
    return Rows(exp.Subquery(this=exp.Var(this=text(body)), alias=alias), text(before), text(after))


def _tsql_clauses(words: list[Token], select: exp.Query) -> tuple[Sequence[Token], ...]:
    """The WITH, the SELECT and the OPTION. A SQL Server subquery can hold only the SELECT, and
    that only without an ORDER BY that picks no rows."""
    depth, outer = 0, []
    for place, word in enumerate(words):
        depth -= word.token_type == TokenType.R_PAREN
        if not depth:
            outer.append((place, word.token_type))
        depth += word.token_type == TokenType.L_PAREN

    def first(kind: TokenType) -> int:
        return next((place for place, found in outer if found == kind), len(words))

    start = 0
    if words[0].token_type == TokenType.WITH:
        # After a bracket, AS leads to a named query's body and a comma to the next named query.
        start = next(
            place
            for (_, last), (place, kind) in pairwise(outer)
            if last == TokenType.R_PAREN and kind not in (TokenType.ALIAS, TokenType.COMMA)
        )
    option = first(TokenType.OPTION)
    picks_rows = select.args.get("limit") or select.args.get("offset")
    end = option if picks_rows else min(option, first(TokenType.ORDER_BY))
    return words[:start], words[start:end], words[option:]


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
