"""The incremental load: survey every range, read those that differ, and carry over the rest."""

import logging
import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence, Set
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, TypeVar

import polars as pl

from ...schemas.manifest import StoredInput, StoredTable
from ...schemas.study.sources import Source
from ..code_fingerprint import code_fingerprint
from ..files import LINE, TextTable
from ..store import BATCHES_AT_ONCE, Store, settings_digest
from .faults import PassingError, with_retries
from .parts import KEY, LINES_PER_PART, Kept, Reading, Sorter, carried_rows, store_part
from .ranges import Key, Part, Scale, Survey, file_rows, plan_parts, spans_over
from .reader import Reader, open_reader
from .spill import PILE, Spill
from .tables import DatabaseTable, name_of

R = TypeVar("R")

log = logging.getLogger("ndescope")


@dataclass(frozen=True)
class _Fetched:
    """All that one snapshot gave. The rows of the `fresh` ranges wait in `spill`."""

    read_with: str
    columns: tuple[str, ...]
    survey: Survey
    old: Reading
    fresh: Set[Key]
    spill: Spill


def load(
    tables: Sequence[DatabaseTable], store: Store, earlier: Sequence[StoredInput]
) -> dict[int | None, StoredInput]:
    """`load_tables`, for those of one database."""
    store.staging.mkdir(parents=True, exist_ok=True)
    with ExitStack() as files:

        def fetch(source: Source, reader: Reader) -> _Fetched:
            file = files.enter_context(tempfile.TemporaryFile(dir=store.staging))
            return _fetch(source, reader, store, earlier, Spill(file))

        def attempt() -> list[_Fetched]:
            files.close()  # What an earlier try had read is of another snapshot.
            return _in_one_snapshot(tables, fetch)

        fetched = zip(tables, with_retries(tables[0].name, attempt), strict=True)
        return {table.lookup: _stored(table, rows, store) for table, rows in fetched}


def _in_one_snapshot(
    tables: Sequence[DatabaseTable], use: Callable[[Source, Reader], R]
) -> list[R]:
    with ExitStack() as stack:
        results, snapshot = [], None
        for table in tables:
            with table.placing_faults():
                reader = stack.enter_context(open_reader(table.keys, snapshot))
                results.append(use(table.keys, reader))
                snapshot = reader.snapshot
        return results


def _stored(origin: DatabaseTable, fetched: _Fetched, store: Store) -> StoredInput:
    source, name = origin.keys, origin.name
    reading = Reading(fetched.survey, _store_parts(fetched, store))
    kept = [file for files in reading.kept.values() for file in files]
    table = StoredTable(
        member="",
        columns=fetched.columns,
        parts=tuple(part.digest for part in kept),
        rows=sum(part.rows for part in kept),
        decimal=source.decimal or ".",
        notes=(),
    )
    rows_read = sum(fetched.survey[key].rows for key in fetched.fresh)
    log.info("%s: read %s of %s rows", name, f"{rows_read:,}", f"{table.rows:,}")
    return StoredInput(
        source=origin.index,
        name=name,
        sha256=settings_digest(fetched.columns, table.parts),
        read_with=fetched.read_with,
        tables=(table,),
        cursor=reading.as_cursor(),
    )


def read_whole(source: Source) -> Iterator[TextTable]:
    """`read_database`."""

    def read(file: IO[bytes]) -> tuple[tuple[str, ...], Spill]:
        file.truncate(0)
        spill = Spill(file)
        with open_reader(source) as reader:
            reader.fetch(
                None, None, lambda rows: spill.add(rows.drop(KEY).with_columns(**{PILE: 0}))
            )
            return reader.columns, spill

    with tempfile.TemporaryFile() as file:
        columns, spill = with_retries(name_of(source, "query 1"), lambda: read(file))
        yield TextTable("", columns, _numbered(spill.pile(0)), [], source.decimal or ".")


def check(tables: Sequence[DatabaseTable]) -> None:
    """`check_database`, for those of one database."""
    with_retries(tables[0].name, lambda: _in_one_snapshot(tables, lambda _, reader: reader.scale()))


def _fetch(
    source: Source, reader: Reader, store: Store, earlier: Sequence[StoredInput], spill: Spill
) -> _Fetched:
    scale = reader.scale()
    read_with = settings_digest(code_fingerprint(), reader.identity, scale)
    cursors = (stored.cursor for stored in earlier if stored.read_with == read_with)
    old = next(map(Reading.from_cursor, cursors), Reading())
    survey = reader.survey(scale)
    wanted = {key for key, digest in survey.items() if old.survey.get(key) != digest}
    wanted |= _looked_back_at(old.survey, scale, source.look_back) | _damaged(old, store)
    if not reader.checks_every_column:
        wanted.add(None)
    fresh = _read_ranges(reader, scale, survey, wanted & survey.keys(), spill)
    return _Fetched(read_with, reader.columns, survey, old, fresh, spill)


def _looked_back_at(old: Survey, scale: Scale | None, look_back: float) -> set[Key]:
    keys = [key for key in old if key is not None]
    if not (keys and scale and look_back):
        return set()
    first = max(keys) - math.ceil(look_back / (scale.width or 1))
    return {key for key in keys if key >= first}


def _damaged(old: Reading, store: Store) -> set[Key]:
    lost = (part for part, files in old.kept.items() if not _are_whole(files, store))
    return {key for part in lost for key in part.keys}


def _are_whole(files: Sequence[Kept], store: Store) -> bool:
    return all(store.holds("raw", kept.digest) for kept in files)


def _read_ranges(
    reader: Reader, scale: Scale | None, survey: Survey, wanted: Set[Key], spill: Spill
) -> set[Key]:
    spans, covered = spans_over(wanted, survey)
    sorter, seen = Sorter(plan_parts(survey)), Counter[Key]()

    def take(rows: pl.DataFrame) -> None:
        seen.update(dict(rows[KEY].value_counts().iter_rows()))
        spill.add(sorter.piled(rows))

    if covered:
        reader.fetch(scale, None if covered == survey.keys() else spans, take)
    if seen != {key: survey[key].rows for key in covered}:
        raise PassingError(
            "the rows changed while they were being read. The table may keep no snapshot, or the "
            "query may choose its rows by chance, by the clock, or by a LIMIT with no ORDER BY."
        )
    return covered


def _store_parts(fetched: _Fetched, store: Store) -> dict[Part, Sequence[Kept]]:
    parts, most = plan_parts(fetched.survey), file_rows(fetched.survey)
    same_size = most == file_rows(fetched.old.survey)

    def files_of(number: int, part: Part) -> Sequence[Kept]:
        line, files = 1 + number * LINES_PER_PART, fetched.old.kept.get(part)
        unchanged = set(part.keys).difference(fetched.fresh)
        if files and same_size and files[0].first_line == line and unchanged == set(part.keys):
            return files
        rows = [*carried_rows(part, unchanged, fetched.old, store), *fetched.spill.pile(number)]
        return store_part(pl.concat(rows), line, most, store) if rows else []

    with ThreadPoolExecutor(BATCHES_AT_ONCE) as pool:
        try:
            return dict(zip(parts, pool.map(files_of, range(len(parts)), parts), strict=True))
        finally:
            pool.shutdown(cancel_futures=True)


def _numbered(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    first = 1
    for batch in batches:
        yield batch.with_row_index(LINE, first).cast({LINE: pl.Int64})
        first += batch.height
