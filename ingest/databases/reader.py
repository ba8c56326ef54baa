"""Asks one snapshot about a source's table or query: its columns, its ranges and its rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import polars as pl
from sqlglot import exp

from ...schemas.fields import fold
from ...schemas.study.sources import Source
from ...schemas.wording import closest, quote
from ..files import LINE
from ..named_text import named
from .dialects import POSTGRES, SQLITE
from .faults import SourceError
from .parts import KEY
from .queries import Queries
from .ranges import Key, RangeDigest, Scale, Span, Survey, scale_between
from .select import Rows, checked_query, table_named
from .snapshot import Snapshot
from .spill import PILE
from .url import Target, find_target


class Reader:
    """`identity` holds all that shapes the reading, other than the rows themselves."""

    def __init__(self, source: Source, target: Target, snapshot: Snapshot, rows: Rows) -> None:
        self._source = source
        self.snapshot = snapshot
        self._dialect = dialect = target.dialect
        header = Queries(dialect, rows).header()
        described = snapshot.columns(header)
        self._types = dict(described)
        self._queries = Queries(dialect, rows, self._types)
        self.columns = tuple(name.strip() for name, _ in described)
        self.identity = [target.identity, header, described, source.decimal]
        self.checks_every_column = not self._columns_of(dialect.unhashable)
        self._check_names()

    def scale(self) -> Scale | None:
        """How the cursor cuts the rows into ranges. None if they make only one."""
        if self._source.cursor is None:
            return None
        cursor = self._cursor_column(self._source.cursor)
        if re.search(self._dialect.times, self._types[cursor]):
            return Scale(cursor)
        ((least, greatest),) = self.snapshot.rows(self._queries.extremes(cursor), key="cursor")
        if greatest is None:
            return None
        if self._dialect is SQLITE and isinstance(greatest, str | bytes):
            return Scale(cursor)
        if scale := scale_between(cursor, least, greatest):
            return scale
        what = f"the cursor {quote(cursor)} holds {quote(greatest)}, not times or numbers."
        raise SourceError("cursor", what, "Name another column, or CAST this one in a query.")

    def survey(self, scale: Scale | None) -> Survey:
        """Each range's count and checksum, as the database works them out."""
        found = {
            _key(key): RangeDigest(int(rows), int(checksum or 0) % 2**64)
            for key, rows, checksum in self.snapshot.rows(self._queries.survey(scale))
        }
        return {key: found[key] for key in sorted(found, key=lambda key: (key is None, key))}

    def fetch(
        self,
        scale: Scale | None,
        spans: Sequence[Span] | None,
        take: Callable[[pl.DataFrame], None],
    ) -> None:
        """Hand the rows in `spans`, or all rows, to `take`: as text, and led by `KEY`."""
        in_utc = [named(name) + "+00:00" for name in self._columns_of(self._dialect.zoned)]

        def tidy(rows: pl.DataFrame) -> None:
            rows.columns = [KEY, *self.columns]
            take(rows.with_columns(pl.col(KEY).cast(pl.Int64), *in_utc))

        sql, kinds = self._queries.fetch(scale, spans), list(self._types.values())
        self.snapshot.stream(sql, kinds, self._source.decimal or ".", tidy)

    def _columns_of(self, pattern: str) -> list[str]:
        return [name.strip() for name, kind in self._types.items() if re.search(pattern, kind)]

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
def open_reader(source: Source, shared: Snapshot | None = None) -> Iterator[Reader]:
    """A reader on a fresh snapshot, or a `shared` one. A query is checked before it connects."""
    target = find_target(source)
    query = None if source.query is None else checked_query(source.query, target.dialect)
    with nullcontext(shared) if shared else Snapshot(target, source.query_minutes) as snapshot:
        snapshot.key = "table" if query is None else "query"
        rows = query or Rows(_table(str(source.table), target, snapshot))
        yield Reader(source, target, snapshot, rows)


def _table(name: str, target: Target, snapshot: Snapshot) -> exp.Table:
    # Many tools make tables with capitals in PostgreSQL, where SQL would need quotes for them.
    exact = table_named(name, str)
    if target.dialect is POSTGRES and snapshot.has_table(exact.name, exact.db or None):
        return exact
    return table_named(name, target.dialect.fold)


def _key(value: Any) -> Key:
    return None if value is None else int(value)
