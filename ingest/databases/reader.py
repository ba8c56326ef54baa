"""Asks one snapshot about a source's table or query: its columns, its ranges and its rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import polars as pl
from sqlglot import exp

from ...schemas.errors import closest, quote
from ...schemas.fields import fold
from ...schemas.sources import Source
from ..files import LINE
from .dialects import POSTGRES, SQLITE
from .faults import SourceError
from .parts import KEY
from .queries import Queries
from .ranges import Key, RangeDigest, Scale, Span, Survey, scale_between
from .select import checked_query, table_named
from .snapshot import Snapshot
from .spill import PILE
from .url import Target, find_target
from .values_to_text import text_column


class Reader:
    """`identity` holds all that shapes the reading, other than the rows themselves."""

    def __init__(
        self, source: Source, target: Target, snapshot: Snapshot, queries: Queries
    ) -> None:
        self._source = source
        self._snapshot = snapshot
        self._queries = queries
        described = snapshot.columns(queries.header())
        self._types = dict(described)
        self.columns = tuple(name.strip() for name, _ in described)
        self.identity = [target.identity, queries.header(), described, source.decimal]
        unhashable = target.dialect.unhashable
        self.checks_every_column = not any(re.search(unhashable, kind) for _, kind in described)
        self._check_names()

    def scale(self) -> Scale | None:
        """How the cursor cuts the rows into ranges. None if they make only one."""
        if self._source.cursor is None:
            return None
        cursor = self._cursor_column(self._source.cursor)
        ((least, greatest),) = self._snapshot.rows(self._queries.extremes(cursor), key="cursor")
        if greatest is None:
            return None
        if self._queries.dialect is SQLITE and isinstance(greatest, str | bytes):
            return Scale(cursor)
        if scale := scale_between(cursor, least, greatest):
            return scale
        what = f"the cursor {quote(cursor)} holds {quote(greatest)}, not times or numbers."
        raise SourceError("cursor", what, "Name another column, or CAST this one in a query.")

    def survey(self, scale: Scale | None) -> Survey:
        """Each range's count and checksum, as the database works them out."""
        found = {
            _key(key): RangeDigest(int(rows), int(checksum or 0) % 2**64)
            for key, rows, checksum in self._snapshot.rows(self._queries.survey(scale, self._types))
        }
        return {key: found[key] for key in sorted(found, key=lambda key: (key is None, key))}

    def fetch(
        self,
        scale: Scale | None,
        spans: Sequence[Span] | None,
        take: Callable[[pl.DataFrame], None],
    ) -> None:
        """Hand the rows in `spans`, or all rows, to `take`: as text, and led by `KEY`."""
        mark = self._source.decimal or "."

        def convert(columns: list[tuple[Any, ...]]) -> None:
            keys = {key: _key(key) for key in set(columns[0])}
            leading = pl.Series(KEY, list(map(keys.__getitem__, columns[0])), pl.Int64)
            cells = zip(self.columns, columns[1:], strict=True)
            take(pl.DataFrame([leading, *(text_column(n, values, mark) for n, values in cells)]))

        self._snapshot.stream(self._queries.fetch(scale, spans), convert)

    def _cursor_column(self, cursor: str) -> str:
        for name in self._types:
            if fold(name) == fold(cursor):
                return name
        guess = closest(cursor, self.columns)
        known = ", ".join(map(quote, self.columns))
        remedy = f"Did you mean {quote(guess)}?" if guess else f"Use one of: {known}."
        raise SourceError("cursor", f"the cursor {quote(cursor)} is not among the columns.", remedy)

    def _check_names(self) -> None:
        key = "table" if self._source.table else "query"
        if not self.columns:
            raise SourceError(key, f"the {key} has no columns.", "Select those of the records.")
        for name, times in Counter(map(fold, self.columns)).items():
            if times > 1 or name in ("", KEY, PILE, LINE):
                what = "stands twice" if times > 1 else "cannot be used"
                remedy = "Give each column a name of its own, with AS in a query."
                raise SourceError(key, f"the column name {quote(name)} {what}.", remedy)


@contextmanager
def open_reader(source: Source) -> Iterator[Reader]:
    """A reader on a fresh snapshot. A query is checked before any connection is made."""
    target = find_target(source)
    query = None if source.query is None else checked_query(source.query, target.dialect)
    with Snapshot(target, "table" if query is None else "query") as snapshot:
        rows = _table(str(source.table), target, snapshot) if query is None else query
        yield Reader(source, target, snapshot, Queries(target.dialect, rows))


def _table(name: str, target: Target, snapshot: Snapshot) -> exp.Table:
    # Many tools make tables with capitals in PostgreSQL, where SQL would need quotes for them.
    exact = table_named(name, str)
    if target.dialect is POSTGRES and snapshot.has_table(exact.name, exact.db or None):
        return exact
    return table_named(name, target.dialect.fold)


def _key(value: Any) -> Key:
    return None if value is None else int(value)
