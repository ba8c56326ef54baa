"""Splits a table's rows into ranges of its cursor column, and groups the ranges for storage.

The ranges and their groups (partitions) depend only on the table's content, never on an earlier
run. So an incremental load and a full load store the same bytes.
"""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import accumulate
from typing import NamedTuple

# The most rows that are held in memory together.
PART_ROWS = 200_000
# A stored file is written again if one of its rows changes, so it should be small. But each file
# costs time in every later step, so a large source has small files only where its new rows land.
SMALL_FILE_ROWS = 4096
_SMALL_FILES = 64

STARTS_WITH_A_DATE = re.compile(r"\d{4}\D\d\d\D\d\d")
_MAX_NUMBER_RANGES = 2048
_MAX_SPANS = 50

# A range's number. None holds the rows with no cursor value.
RangeKey = int | None
# The first and last key of neighbouring ranges, or None for the rows with no cursor value.
Span = tuple[int, int] | None


class RangeChecksum(NamedTuple):
    """One range's row count and checksum. The checksum does not depend on the order of the rows."""

    rows: int
    checksum: int


Checksums = Mapping[RangeKey, RangeChecksum]


@dataclass(frozen=True)
class Binning:
    """How a cursor's values fall into ranges: each is one day, or else `width` numbers."""

    cursor: str
    width: int | None = None
    is_text: bool = False


@dataclass(frozen=True)
class Partition:
    """Whole ranges that are stored together, or one hash bucket of a range that is too large."""

    keys: tuple[RangeKey, ...]
    bucket: int = 0
    buckets: int = 1


def binning_between(cursor: str, least: object, greatest: object) -> Binning | None:
    """The binning of a cursor with these extremes, if they are times or finite numbers."""
    if isinstance(greatest, date):
        return Binning(cursor)
    if any(isinstance(end, str) and STARTS_WITH_A_DATE.match(end) for end in (least, greatest)):
        return Binning(cursor, is_text=True)
    ends = [int.from_bytes(end) if isinstance(end, bytes) else end for end in (least, greatest)]
    numbers = [float(end) for end in ends if isinstance(end, int | float | Decimal)]
    if len(numbers) < 2 or not all(map(math.isfinite, numbers)):
        return None
    # The width grows in rare, large steps, since each step costs a full read.
    width, reach = 16, max(numbers[1] - numbers[0], max(map(abs, numbers)) / 2**40)
    while reach / width > _MAX_NUMBER_RANGES:
        width *= 4
    return Binning(cursor, width)


def file_rows(checksums: Checksums) -> int:
    """The target number of rows per file. It grows in rare steps, as a step rewrites every file."""
    total, rows = sum(digest.rows for digest in checksums.values()), SMALL_FILE_ROWS
    while total > rows * _SMALL_FILES:
        rows *= 4
    return min(rows, PART_ROWS)


def plan_partitions(checksums: Checksums) -> list[Partition]:
    """Group the ranges into partitions.

    Splits fall at round keys, so a change has only local effect.
    """
    keys = sorted(key for key in checksums if key is not None)
    # The number of rows before each range, followed by the total.
    before = [0, *accumulate(checksums[key].rows for key in keys)]
    usual = file_rows(checksums)

    def groups(start: int, end: int) -> Iterator[tuple[RangeKey, ...]]:
        is_newest = before[-1] - before[end] < SMALL_FILE_ROWS
        most = min(SMALL_FILE_ROWS, usual) if is_newest else usual
        if end - start > 1 and before[end] - before[start] > most:
            first, last = keys[start], keys[end - 1]
            bit = (first ^ last).bit_length() - 1
            middle = bisect_left(keys, 0 if first < 0 <= last else last >> bit << bit)
            yield from groups(start, middle)
            yield from groups(middle, end)
        elif end > start:
            yield tuple(keys[start:end])

    partitions = []
    for group in [*groups(0, len(keys)), *([(None,)] if None in checksums else [])]:
        rows = sum(checksums[key].rows for key in group)
        buckets = 1 << (math.ceil(rows / PART_ROWS) - 1).bit_length()
        partitions += [Partition(group, bucket, buckets) for bucket in range(buckets)]
    return partitions


def spans_over(wanted: Set[RangeKey], checksums: Checksums) -> tuple[list[Span], set[RangeKey]]:
    """A few spans that cover the wanted ranges, and all the ranges that they cover."""
    keys = sorted(key for key in checksums if key is not None)
    positions = [position for position, key in enumerate(keys) if key in wanted]
    # Beyond `_MAX_SPANS`, reading the narrowest gaps too is cheaper than a longer WHERE clause.
    gaps = [(positions[i] - positions[i - 1], i) for i in range(1, len(positions))]
    cuts = sorted(i for gap, i in sorted(gaps, reverse=True)[: _MAX_SPANS - 1] if gap > 1)
    bounds = zip([0, *cuts], [*cuts, len(positions)], strict=True) if positions else ()
    runs = [keys[positions[start] : positions[end - 1] + 1] for start, end in bounds]
    spans: list[Span] = [(run[0], run[-1]) for run in runs]
    covered: set[RangeKey] = {key for run in runs for key in run}
    return ([*spans, None], covered | {None}) if None in wanted else (spans, covered)
