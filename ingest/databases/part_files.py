"""Writes a database's rows to Parquet files, merging fetched rows with unchanged stored rows."""

import io
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence, Set
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import count, groupby, pairwise
from threading import Lock
from typing import IO, Any, NamedTuple, Self

import polars as pl

from ..files import LINE
from ..store import BATCHES_AT_ONCE, Store
from ..text_batch import named
from .ranges import (
    STARTS_WITH_A_DATE,
    Checksums,
    Partition,
    RangeChecksum,
    RangeKey,
    file_rows,
    plan_partitions,
)

# Temporary columns, which are dropped before the rows are stored.
RANGE_KEY, PARTITION = "__range__", "__partition_number__"
# Each partition has a million line numbers of its own, so a deleted row renumbers no other.
_LINES_PER_PARTITION = 1_000_000

_BYTES_IN_MEMORY = 250_000_000


class PartFile(NamedTuple):
    """A stored file of raw text."""

    digest: str
    rows: int
    first_line: int


@dataclass(frozen=True)
class LoadState:
    """One load's range checksums, and each partition's files in the order of `plan_partitions`."""

    checksums: Checksums = field(default_factory=dict)
    files: dict[Partition, Sequence[PartFile]] = field(default_factory=dict)

    def as_cursor(self) -> dict[str, Any]:
        """Serialize for the manifest, with a short string for each range and each file."""
        ranges = [f"{key} {rows} {total:x}" for key, (rows, total) in self.checksums.items()]
        parts = [[" ".join(map(str, file)) for file in files] for files in self.files.values()]
        return {"ranges": ranges, "parts": parts}

    @classmethod
    def from_cursor(cls, cursor: dict[str, Any]) -> Self:
        checksums = {
            None if key == "None" else int(key): RangeChecksum(int(rows), int(checksum, 16))
            for key, rows, checksum in map(str.split, cursor["ranges"])
        }
        part_files = (
            [PartFile(name, int(rows), int(line)) for name, rows, line in map(str.split, files)]
            for files in cursor["parts"]
        )
        return cls(checksums, dict(zip(plan_partitions(checksums), part_files, strict=True)))

    def damaged(self, store: Store) -> set[RangeKey]:
        """The ranges whose stored files are gone or altered."""
        stored = ((partition.keys, f) for partition, files in self.files.items() for f in files)
        return {key for keys, file in stored if not store.holds("raw", file.digest) for key in keys}


class Spill:
    """Buffers rows by partition, and spills them to disk once a memory limit is reached.

    All partitions share one temporary `file`, which leaves nothing behind even after a kill. Once
    every row is added, several threads may read.
    """

    def __init__(self, file: IO[bytes], partitions: Sequence[Partition]) -> None:
        self._file, self._lock = file, Lock()
        self._room = _BYTES_IN_MEMORY
        self._held: defaultdict[int, list[pl.DataFrame | tuple[int, int]]] = defaultdict(list)
        firsts = [(n, each) for n, each in enumerate(partitions) if not each.bucket]
        by_key = [(key, n, each.buckets) for n, each in firsts for key in each.keys]
        schema = dict.fromkeys((RANGE_KEY, PARTITION, "buckets"), pl.Int64)
        self._by_key = pl.DataFrame(by_key, schema, orient="row")

    def add(self, rows: pl.DataFrame) -> None:
        """Buffer each row under its partition's number. Rows in an unknown range are dropped."""
        keys = rows.select(RANGE_KEY)
        found = keys.join(self._by_key, RANGE_KEY, "left", nulls_equal=True, maintain_order="left")
        numbers = found[PARTITION]
        if (found["buckets"] > 1).any():
            numbers += _row_hashes(rows.drop(RANGE_KEY)) % found["buckets"]
        rows = rows.hstack([numbers]).drop_nulls(PARTITION)
        # Each cell takes 16 bytes besides its text.
        self._room -= int(rows.estimated_size()) + 16 * rows.height * rows.width
        groups = rows.partition_by(PARTITION, as_dict=True, include_key=False)
        for (number,), group in groups.items():
            self._held[number].append(group if self._room > 0 else self._write(group))

    def rows_of(self, number: int) -> Iterator[pl.DataFrame]:
        """Yield one partition's rows in batches, and remove them from the buffer."""
        for held in self._held.pop(number, ()):
            yield held if isinstance(held, pl.DataFrame) else self._read(*held)

    def _write(self, rows: pl.DataFrame) -> tuple[int, int]:
        content = rows.write_ipc_stream(None, compression="lz4").getbuffer()
        return self._file.seek(0, io.SEEK_END), self._file.write(content)

    def _read(self, start: int, length: int) -> pl.DataFrame:
        with self._lock:
            self._file.seek(start)
            content = self._file.read(length)
        return pl.read_ipc_stream(content)


class Fetched(NamedTuple):
    """The result of reading one table. `spill` holds the rows of the `fresh` (fetched) ranges."""

    read_with: str
    columns: tuple[str, ...]
    checksums: Checksums
    old: LoadState
    fresh: Set[RangeKey]
    spill: Spill


def store_partitions(fetched: Fetched, store: Store) -> LoadState:
    """Write the files of each partition that has changed, and keep those of the others."""
    partitions, most = plan_partitions(fetched.checksums), file_rows(fetched.checksums)
    old, same_size = fetched.old, most == file_rows(fetched.old.checksums)

    def files_of(number: int, partition: Partition) -> Sequence[PartFile]:
        line, files = 1 + number * _LINES_PER_PARTITION, old.files.get(partition)
        unchanged = set(partition.keys).difference(fetched.fresh)
        if files and same_size and files[0].first_line == line and unchanged == set(partition.keys):
            return files
        carried = _carried_rows(partition.bucket, unchanged, old, store)
        rows = [*carried, *fetched.spill.rows_of(number)]
        return _store_rows(pl.concat(rows), line, most, store) if rows else []

    # When one fails, `map` cancels those that have not begun.
    with ThreadPoolExecutor(BATCHES_AT_ONCE) as pool:
        files = list(pool.map(files_of, count(), partitions))
    return LoadState(fetched.checksums, dict(zip(partitions, files, strict=True)))


def _carried_rows(
    bucket: int, keys: Set[RangeKey], old: LoadState, store: Store
) -> Iterator[pl.DataFrame]:
    """The rows of these unchanged ranges that are in this bucket, from the last run's files."""
    for partition, files in old.files.items():
        if partition.bucket != bucket or not files or keys.isdisjoint(partition.keys):
            continue
        rows, start = pl.concat(store.get("raw", file.digest) for file in files).drop(LINE), 0
        for is_wanted, run in groupby(partition.keys, keys.__contains__):
            # The rows are in the order of their ranges, so the counts tell which is which.
            counts = {key: min(old.checksums[key].rows, rows.height) for key in run}
            total = sum(counts.values())
            if is_wanted:
                labels = [pl.repeat(k, n, dtype=pl.Int64, eager=True) for k, n in counts.items()]
                yield rows.slice(start, total).insert_column(0, pl.concat(labels).alias(RANGE_KEY))
            start += total


def _store_rows(rows: pl.DataFrame, line: int, file_rows: int, store: Store) -> list[PartFile]:
    """Sort a partition's rows, number them from `line`, and store them in one file or more."""
    is_cut = rows.height > 2 * file_rows
    columns = _times_first(rows.drop(RANGE_KEY)) if is_cut else rows.drop(RANGE_KEY).columns
    ordered = rows.sort([RANGE_KEY, *map(named, columns)]).drop(RANGE_KEY)
    cuts = _cuts(ordered, file_rows) if is_cut else [0, rows.height]
    # Each file has its own block of line numbers too, with room for the most that it can hold.
    offsets: Sequence[int] = range(0, _LINES_PER_PARTITION - 2 * file_rows + 1, 2 * file_rows)
    if len(offsets) < len(cuts) - 1:
        offsets = cuts
    blocks = zip(offsets, pairwise(cuts), strict=False)
    return [_store_file(ordered[start:end], line + at, store) for at, (start, end) in blocks]


def _times_first(rows: pl.DataFrame) -> list[str]:
    """The columns to sort by, dates first, so that new rows come last even if ids are random."""
    greatest = rows.max().row(0, named=True)
    return sorted(greatest, key=lambda name: not STARTS_WITH_A_DATE.match(greatest[name] or ""))


def _cuts(rows: pl.DataFrame, file_rows: int) -> list[int]:
    """The first row of each file, and the total. A busy day, or no cursor, needs several files.

    Boundaries are chosen by row hash, so adding or deleting a row does not shift the other
    boundaries.
    """
    cuts = [0]
    # Skip the low bits of the hashes, which were already used to choose the rows' bucket.
    chosen = (_row_hashes(rows) // 1024 % max(file_rows // 4, 1) == 0).arg_true()
    for position in [*chosen, rows.height]:
        while position - cuts[-1] > 2 * file_rows:
            cuts.append(cuts[-1] + 2 * file_rows)
        if position - cuts[-1] >= file_rows // 2 and position < rows.height:
            cuts.append(position)
    return [*cuts, rows.height]


def _row_hashes(rows: pl.DataFrame) -> pl.Series:
    # Not polars' own hash, which may change from one release to the next.
    cells = pl.concat_str(pl.all(), separator="\t", ignore_nulls=True)
    joined = rows.select(cells.cast(pl.Binary)).to_series().to_list()
    return pl.Series(list(map(zlib.crc32, joined)), dtype=pl.Int64)


def _store_file(rows: pl.DataFrame, first_line: int, store: Store) -> PartFile:
    lines = pl.int_range(first_line, first_line + rows.height, dtype=pl.Int64, eager=True)
    # Parquet's page boundaries depend on the memory layout, so rebuild it for reproducible bytes.
    plain = rows.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
    numbered = pl.DataFrame(plain).insert_column(0, lines.alias(LINE))
    return PartFile(store.put("raw", numbered), rows.height, first_line)
