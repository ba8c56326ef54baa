"""Asks one snapshot about a source's table or query: its columns, its ranges and its rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

import polars as pl
from sqlglot import exp

from ...schemas.fields import fold
from ...schemas.study.sources import Source
from ...schemas.wording import closest
from ..files import LINE
from ..text_batch import named
from .connection import find_database
from .dialects import POSTGRES, SQLITE
from .errors import setting_error
from .part_files import PARTITION, RANGE_KEY
from .queries import FromClause, Queries, checked_query, table_named
from .ranges import Binning, Checksums, RangeChecksum, Span, binning_between
from .snapshot import Consumer, Snapshot


class TableReader:
    """Reads one table or query. `identity` holds all that shapes the reading, but the rows."""

    def __init__(self, source: Source, snapshot: Snapshot, rows: FromClause) -> None:
        self.source = source
        self.snapshot = snapshot
        self._dialect = dialect = snapshot.database.dialect
        header = Queries(dialect, rows).header()
        described = snapshot.columns(header)
        self._types = dict(described)
        self._queries = Queries(dialect, rows, self._types)
        self.columns = tuple(name.strip() for name, _ in described)
        self.identity = [snapshot.database.identity, header, described, source.decimal]
        self.checks_every_column = not self._columns_of(dialect.unhashable)
        self._check_names()

    def binning(self) -> Binning | None:
        """How the cursor cuts the rows into ranges. None if they make only one."""
        if self.source.cursor is None:
            return None
        cursor = self._cursor_column(self.source.cursor)
        if re.search(self._dialect.times, self._types[cursor]):
            return Binning(cursor)
        ((least, greatest),) = self.snapshot.rows(self._queries.extremes(cursor), key="cursor")
        if greatest is None:
            return None
        if self._dialect is SQLITE and isinstance(greatest, str | bytes):
            return Binning(cursor)
        if binning := binning_between(cursor, least, greatest):
            return binning
        raise setting_error("databases.bad_cursor", "cursor", cursor=cursor, value=str(greatest))

    def checksums(self, binning: Binning | None) -> Checksums:
        """Each range's count and checksum, as the database works them out."""
        rows = self.snapshot.rows(self._queries.checksums(binning))
        return {
            None if key is None else int(key): RangeChecksum(int(count), int(total or 0) % 2**64)
            for key, count, total in sorted(rows, key=lambda row: (row[0] is None, row[0]))
        }

    def fetch(self, binning: Binning | None, spans: Sequence[Span] | None, take: Consumer) -> None:
        """Hand the rows in `spans`, or all rows, to `take`: as text, and led by `RANGE_KEY`."""
        in_utc = [named(name) + "+00:00" for name in self._columns_of(self._dialect.zoned)]

        def tidy(rows: pl.DataFrame) -> None:
            rows.columns = [RANGE_KEY, *self.columns]
            take(rows.with_columns(pl.col(RANGE_KEY).cast(pl.Int64), *in_utc))

        sql, kinds = self._queries.fetch(binning, spans), list(self._types.values())
        self.snapshot.stream(sql, kinds, self.source.decimal or ".", tidy)

    def _columns_of(self, pattern: str) -> list[str]:
        return [name.strip() for name, kind in self._types.items() if re.search(pattern, kind)]

    def _cursor_column(self, cursor: str) -> str:
        for name in self._types:
            if fold(name) == fold(cursor):
                return name
        choices = {"guess": closest(cursor, self.columns), "columns": self.columns}
        raise setting_error("databases.unknown_cursor", "cursor", value=cursor, **choices)

    def _check_names(self) -> None:
        key = self.snapshot.key
        if not self.columns:
            raise setting_error("databases.no_columns", key, key=key)
        for name, times in Counter(map(fold, self.columns)).items():
            if times > 1 or name in ("", RANGE_KEY, PARTITION, LINE):
                raise setting_error("databases.bad_column_name", key, value=name, twice=times > 1)


@contextmanager
def open_reader(source: Source, shared: Snapshot | None = None) -> Iterator[TableReader]:
    """A reader on a fresh snapshot, or a `shared` one. A query is checked before it connects."""
    database = find_database(source)
    query = None if source.query is None else checked_query(source.query, database.dialect)
    opened = nullcontext(shared) if shared else Snapshot(database, source.query_minutes)
    with opened as snapshot:
        snapshot.key = "table" if query is None else "query"
        rows = query or FromClause(_table(str(source.table), snapshot))
        yield TableReader(source, snapshot, rows)


def _table(name: str, snapshot: Snapshot) -> exp.Table:
    # Many tools make tables with capitals in PostgreSQL, where SQL would need quotes for them.
    exact, dialect = table_named(name, str), snapshot.database.dialect
    if dialect is POSTGRES and snapshot.has_table(exact.name, exact.db or None):
        return exact
    return table_named(name, dialect.fold)
