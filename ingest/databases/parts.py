"""Makes the stored parts out of the rows just read and the rows that the last run stored."""

import re
import zlib
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any, NamedTuple, Self

import polars as pl

from ..files import LINE
from ..named_text import named
from ..store import Store
from .ranges import Key, Part, RangeDigest, Survey, plan_parts
from .spill import PILE

KEY = "__range__"
# Each part numbers its rows from a million of its own, so a deleted row renumbers no other part.
LINES_PER_PART = 1_000_000

_STARTS_WITH_A_DATE = re.compile(r"\d{4}\D\d\d\D\d\d")


class Kept(NamedTuple):
    """A stored file."""

    digest: str
    rows: int
    first_line: int


@dataclass(frozen=True)
class Reading:
    """What one load found, and each part's files in the order of `plan_parts(survey)`."""

    survey: Survey = field(default_factory=dict)
    kept: dict[Part, Sequence[Kept]] = field(default_factory=dict)

    def as_cursor(self) -> dict[str, Any]:
        """As the manifest holds it: a short line for each range and each file."""
        ranges = (f"{key} {rows} {checksum:x}" for key, (rows, checksum) in self.survey.items())
        parts = ([" ".join(map(str, kept)) for kept in files] for files in self.kept.values())
        return {"ranges": list(ranges), "parts": list(parts)}

    @classmethod
    def from_cursor(cls, cursor: dict[str, Any]) -> Self:
        """The reverse of `as_cursor`."""
        survey = {
            None if key == "None" else int(key): RangeDigest(int(rows), int(checksum, 16))
            for key, rows, checksum in map(str.split, cursor["ranges"])
        }
        kept = (
            [Kept(name, int(rows), int(line)) for name, rows, line in map(str.split, files)]
            for files in cursor["parts"]
        )
        return cls(survey, dict(zip(plan_parts(survey), kept, strict=True)))


class Sorter:
    """Tells which of `parts` each row belongs to."""

    def __init__(self, parts: Sequence[Part]) -> None:
        firsts = [(k, n, p.shares) for n, p in enumerate(parts) if not p.share for k in p.keys]
        schema = dict.fromkeys((KEY, PILE, LINE), pl.Int64)
        self._firsts = pl.DataFrame(firsts, schema, orient="row")

    def piled(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows, with their part's place in `PILE`. Those of no known range are dropped."""
        places = rows.select(KEY).join(
            self._firsts, KEY, "left", nulls_equal=True, maintain_order="left"
        )
        rows = rows.hstack(places.drop(KEY)).drop_nulls(PILE)
        shares = rows.drop_in_place(LINE)
        if (shares == 1).all():
            return rows
        return rows.with_columns(pl.col(PILE) + _row_checks(rows.drop(KEY, PILE)) % shares)


def carried_rows(part: Part, keys: Set[Key], old: Reading, store: Store) -> Iterator[pl.DataFrame]:
    """The rows of these unchanged ranges of `part`, out of the last run's parts."""
    for old_part, files in old.kept.items():
        if old_part.share != part.share or not files or keys.isdisjoint(old_part.keys):
            continue
        rows, start = pl.concat(store.get("raw", kept.digest) for kept in files).drop(LINE), 0
        for is_wanted, run in groupby(old_part.keys, keys.__contains__):
            # The rows are in the order of their ranges, so the counts tell which is which.
            counts = {key: min(old.survey[key].rows, rows.height) for key in run}
            total = sum(counts.values())
            if is_wanted:
                each = pl.concat(
                    pl.repeat(k, n, dtype=pl.Int64, eager=True) for k, n in counts.items()
                )
                yield rows.slice(start, total).insert_column(0, each.alias(KEY))
            start += total


def store_part(rows: pl.DataFrame, first_line: int, file_rows: int, store: Store) -> list[Kept]:
    """Put the rows in their one order, number them, and store them in one file or more."""
    is_cut = rows.height > 2 * file_rows
    columns = _times_first(rows.drop(KEY)) if is_cut else rows.drop(KEY).columns
    ordered = rows.sort([KEY, *map(named, columns)]).drop(KEY)
    cuts = _cuts(ordered, file_rows) if is_cut else [0, rows.height]
    # Each file has its own block of the part's lines too, with room for the most that it can hold.
    offsets: Sequence[int] = range(0, LINES_PER_PART - 2 * file_rows + 1, 2 * file_rows)
    if len(offsets) < len(cuts) - 1:
        offsets = cuts
    return [
        _store_file(ordered.slice(start, end - start), first_line + offset, store)
        for offset, (start, end) in zip(offsets, pairwise(cuts), strict=False)
    ]


def _times_first(rows: pl.DataFrame) -> list[str]:
    """The order of the columns to sort by. New rows then come last, even under random ids."""
    greatest = rows.max().row(0, named=True)
    return sorted(greatest, key=lambda name: not _STARTS_WITH_A_DATE.match(greatest[name] or ""))


def _cuts(rows: pl.DataFrame, file_rows: int) -> list[int]:
    """Where each file starts, and the end. One busy day, or a source with no cursor, needs several.

    The cuts are at rows chosen by their content, so that a row which comes or goes moves no other.
    """
    cuts = [0]
    # The low bits of the checks have chosen the rows' share.
    chosen = (_row_checks(rows) // 1024 % max(file_rows // 4, 1) == 0).arg_true()
    for place in [*chosen, rows.height]:
        while place - cuts[-1] > 2 * file_rows:
            cuts.append(cuts[-1] + 2 * file_rows)
        if place - cuts[-1] >= file_rows // 2 and place < rows.height:
            cuts.append(place)
    return [*cuts, rows.height]


def _row_checks(rows: pl.DataFrame) -> pl.Series:
    # Not polars' own hash, which may change from one release to the next.
    cells = pl.concat_str(pl.all(), separator="\t", ignore_nulls=True)
    joined = rows.select(cells.cast(pl.Binary)).to_series().to_list()
    return pl.Series(list(map(zlib.crc32, joined)), dtype=pl.Int64)


def _store_file(rows: pl.DataFrame, first_line: int, store: Store) -> Kept:
    lines = pl.int_range(first_line, first_line + rows.height, dtype=pl.Int64, eager=True)
    # How Parquet cuts its pages follows the buffers in memory, so these are laid out afresh.
    plain = rows.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
    numbered = pl.DataFrame(plain).insert_column(0, lines.alias(LINE))
    return Kept(store.put("raw", numbered), rows.height, first_line)
