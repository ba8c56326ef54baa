"""Loads database tables into the store incrementally, fetching only the rows that have changed.

Rows are grouped into ranges of the cursor column. A range is fetched if its checksum has changed.

Each function raises `InputError` for a bad setting, and `ConnectionError` for a transient error
that outlasts the retries.
"""

import logging
import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple, TypeVar

import polars as pl

from ...schemas.findings import Finding, InputError
from ...schemas.manifest import StoredInput, StoredTable
from ...schemas.study.sources import Source
from ...schemas.study.study_file import StudyFile
from ..files import LINE, TextTable
from ..files.load import table_key
from ..store import Store, code_fingerprint, settings_digest
from .errors import TransientError, with_retries
from .part_files import RANGE_KEY, Fetched, LoadState, Spill, store_partitions
from .ranges import Binning, Checksums, Partition, RangeKey, plan_partitions, spans_over
from .snapshot import TableReader, open_reader

R = TypeVar("R")

log = logging.getLogger("ndescope")


class _Table(NamedTuple):
    """A table or query to read, for a source or its `lookup`. `name` is its label in the ledger."""

    name: str
    lookup: int | None
    source: Source


def load_tables(
    study_file: StudyFile, index: int, store: Store, earlier: Sequence[StoredInput]
) -> dict[int | None, StoredInput]:
    """Store a source's database tables. The result's keys are None, or else a lookup's number.

    Tables in the same database are read in one snapshot. Only the rows that may have changed since
    `earlier` are fetched.
    """
    store.staging.mkdir(parents=True, exist_ok=True)
    loaded, files = {}, ExitStack()

    def fetch(reader: TableReader) -> Fetched:
        file = files.enter_context(tempfile.TemporaryFile(dir=store.staging))  # noqa: SIM115
        return _fetch(reader, store, earlier, file)

    def attempt(tables: Sequence[_Table]) -> list[Fetched]:
        files.close()  # What an earlier try had read is of another snapshot.
        return _in_one_snapshot(study_file, index, tables, fetch)

    for tables in _tables_by_database(study_file, index):
        with files:
            fetched = with_retries(tables[0].name, partial(attempt, tables))
            for table, rows in zip(tables, fetched, strict=True):
                loaded[table.lookup] = _stored(index, table, rows, store)
    return loaded


def check_database(study_file: StudyFile, index: int) -> None:
    """Log in, and try each of a source's tables or queries and its cursor, fetching no row."""
    for tables in _tables_by_database(study_file, index):
        check = partial(_in_one_snapshot, study_file, index, tables, TableReader.binning)
        with_retries(tables[0].name, check)


def read_database(source: Source, folder: Path = Path()) -> Iterator[TextTable]:
    """Read the source's table in full, in the database's own order, without storing it.

    The path of a SQLite file is relative to `folder`.
    """

    def read() -> tuple[tuple[str, ...], Spill]:
        file.truncate(0)
        spill = Spill(file, [Partition((None,))])
        with open_reader(source, folder) as reader:
            reader.fetch(None, None, spill.add)
            return reader.columns, spill

    def numbered(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        first = 1
        for batch in batches:
            yield batch.drop(RANGE_KEY).with_row_index(LINE, first).cast({LINE: pl.Int64})
            first += batch.height

    with tempfile.TemporaryFile() as file:
        columns, spill = with_retries(_name_of(source, "query 1"), read)
        yield TextTable("", columns, numbered(spill.rows_of(0)), [], source.decimal or ".")


def _tables_by_database(study_file: StudyFile, index: int) -> list[list[_Table]]:
    """The database tables of a source and its lookups, grouped by database."""
    source, query = study_file.study.sources[index], f"query {index + 1}"
    tables = [_Table(_name_of(source, query), None, source)] if source.is_database else []
    for number, lookup in enumerate(source.lookups):
        if lookup.is_database:
            its = source.database_of(lookup)
            tables.append(_Table(_name_of(its, f"lookup {query}.{number + 1}"), number, its))
    databases: dict[tuple[str | None, ...], list[_Table]] = {}
    for table in tables:
        its = table.source
        databases.setdefault((its.path, its.url_env, its.url_secret), []).append(table)
    return list(databases.values())


def _name_of(source: Source, query: str) -> str:
    return f"{source.table or query} in {source.path or source.url_env or source.url_secret}"


def _in_one_snapshot(
    study_file: StudyFile, index: int, tables: Sequence[_Table], use: Callable[[TableReader], R]
) -> list[R]:
    """Call `use` on each table's reader. An error in a setting gets its line in the study file."""
    with ExitStack() as stack:
        results, snapshot, folder = [], None, study_file.path.parent
        lookups = [table.source for table in tables[1:]]
        for table in tables:
            try:
                reader = stack.enter_context(open_reader(table.source, folder, snapshot, lookups))
                results.append(use(reader))
            except InputError as error:
                (found,), key = error.findings, table_key(index, table.lookup)
                place = study_file.place(*key, *found.place.key)
                raise InputError(found.at(place).within(key)) from None
            snapshot = reader.snapshot
        return results


def _fetch(
    reader: TableReader, store: Store, earlier: Sequence[StoredInput], file: IO[bytes]
) -> Fetched:
    """Read the ranges that may differ from those that were stored."""
    binning = reader.binning()
    read_with = settings_digest(code_fingerprint(), reader.identity, binning)
    cursors = (stored.cursor for stored in earlier if stored.read_with == read_with)
    old = next(map(LoadState.from_cursor, cursors), LoadState())
    checksums = reader.checksums(binning)
    wanted = {key for key, digest in checksums.items() if old.checksums.get(key) != digest}
    wanted |= _looked_back_at(old.checksums, binning, reader.source.look_back) | old.damaged(store)
    if not reader.checks_every_column:
        wanted.add(None)
    spans, fresh = spans_over(wanted & checksums.keys(), checksums)
    spill, seen = Spill(file, plan_partitions(checksums)), Counter[RangeKey]()

    def take(rows: pl.DataFrame) -> None:
        seen.update(dict(rows[RANGE_KEY].value_counts().iter_rows()))
        spill.add(rows)

    if fresh:
        reader.fetch(binning, None if fresh == checksums.keys() else spans, take)
    if seen != {key: checksums[key].rows for key in fresh}:
        raise TransientError(Finding.error("databases.rows_changed"))
    return Fetched(read_with, reader.columns, checksums, old, fresh, spill)


def _looked_back_at(old: Checksums, binning: Binning | None, look_back: float) -> set[RangeKey]:
    """The newest ranges, which `look_back` forces to be fetched even if their checksums match."""
    keys = [key for key in old if key is not None]
    if not (keys and binning and look_back):
        return set()
    first = max(keys) - math.ceil(look_back / (binning.width or 1))
    return {key for key in keys if key >= first}


def _stored(index: int, table: _Table, fetched: Fetched, store: Store) -> StoredInput:
    state = store_partitions(fetched, store)
    files = [file for files in state.files.values() for file in files]
    parts, rows = tuple(file.digest for file in files), sum(file.rows for file in files)
    rows_read = sum(fetched.checksums[key].rows for key in fetched.fresh)
    log.info("%s: read %s of %s rows", table.name, f"{rows_read:,}", f"{rows:,}")
    columns, mark = fetched.columns, table.source.decimal or "."
    text = StoredTable(member="", columns=columns, parts=parts, rows=rows, decimal=mark, notes=())
    return StoredInput(
        source=index,
        name=table.name,
        sha256=settings_digest(columns, parts),
        read_with=fetched.read_with,
        tables=(text,),
        cursor=state.as_cursor(),
    )
