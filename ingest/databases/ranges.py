"""A source's rows as ranges of its cursor, and the stored parts that the ranges make up.

Both follow from the source's content alone, never from what an earlier run saw. That is why an
incremental load and a full one store the same bytes.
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

_MOST_NUMBER_RANGES = 2048
_MOST_SPANS = 50

# A range's number. None holds the rows with no cursor value.
Key = int | None
# The first and last key of neighbouring ranges, or None for the rows with no cursor value.
Span = tuple[int, int] | None


class RangeDigest(NamedTuple):
    """What the database says of one range. The checksum ignores the order of the rows."""

    rows: int
    checksum: int


Survey = Mapping[Key, RangeDigest]


@dataclass(frozen=True)
class Scale:
    """A range is one day of a cursor that is a time, or else `width` of its units."""

    cursor: str
    width: int | None = None
    is_text: bool = False


@dataclass(frozen=True)
class Part:
    """Whole ranges; or, of a single range too large for one part, one of so many shares."""

    keys: tuple[Key, ...]
    share: int = 0
    shares: int = 1


def scale_between(cursor: str, least: object, greatest: object) -> Scale | None:
    """The scale for a cursor with these extremes, if they are times or finite numbers."""
    if isinstance(greatest, date):
        return Scale(cursor)
    if any(
        isinstance(end, str) and re.match(r"\d{4}\D\d\d\D\d\d", end) for end in (least, greatest)
    ):
        return Scale(cursor, is_text=True)
    ends = [int.from_bytes(end) if isinstance(end, bytes) else end for end in (least, greatest)]
    numbers = [float(end) for end in ends if isinstance(end, int | float | Decimal)]
    if len(numbers) < 2 or not all(map(math.isfinite, numbers)):
        return None
    # The width grows in rare, large steps, since each step costs a full read.
    width, reach = 16, max(numbers[1] - numbers[0], max(map(abs, numbers)) / 2**40)
    while reach / width > _MOST_NUMBER_RANGES:
        width *= 4
    return Scale(cursor, width)


def file_rows(survey: Survey) -> int:
    """The rows in a stored file of this source. It grows in rare steps, as each rewrites all."""
    total, rows = sum(digest.rows for digest in survey.values()), SMALL_FILE_ROWS
    while total > rows * _SMALL_FILES:
        rows *= 4
    return min(rows, PART_ROWS)


def plan_parts(survey: Survey) -> list[Part]:
    """The parts, in order. They are cut at round keys, so a change moves no distant cut."""
    keys = sorted(key for key in survey if key is not None)
    # How many rows lie before each range, and last the number of them all.
    before = [0, *accumulate(survey[key].rows for key in keys)]
    usual = file_rows(survey)

    def groups(start: int, end: int) -> Iterator[tuple[Key, ...]]:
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

    parts = []
    for group in [*groups(0, len(keys)), *([(None,)] if None in survey else [])]:
        rows = sum(survey[key].rows for key in group)
        shares = 1 << (math.ceil(rows / PART_ROWS) - 1).bit_length()
        parts += [Part(group, share, shares) for share in range(shares)]
    return parts


def spans_over(wanted: Set[Key], survey: Survey) -> tuple[list[Span], set[Key]]:
    """A few spans that cover the wanted ranges, and all the ranges that they cover."""
    keys = sorted(key for key in survey if key is not None)
    places = [place for place, key in enumerate(keys) if key in wanted]
    # Past a point, reading the narrowest gaps as well is cheaper than a longer condition.
    gaps = [(places[i] - places[i - 1], i) for i in range(1, len(places))]
    cuts = sorted(i for gap, i in sorted(gaps, reverse=True)[: _MOST_SPANS - 1] if gap > 1)
    bounds = zip([0, *cuts], [*cuts, len(places)], strict=True) if places else ()
    runs = [keys[places[start] : places[end - 1] + 1] for start, end in bounds]
    spans: list[Span] = [(run[0], run[-1]) for run in runs]
    covered: set[Key] = {key for run in runs for key in run}
    return ([*spans, None], covered | {None}) if None in wanted else (spans, covered)
