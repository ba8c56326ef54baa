"""Makes the stored parts out of the rows just read and the rows that the last run stored."""

import hashlib
import zlib
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, field
from itertools import groupby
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


class Kept(NamedTuple):
    """A stored part. `content` is a digest of its rows, whatever library wrote the file."""

    digest: str
    content: str
    rows: int
    first_line: int


@dataclass(frozen=True)
class Reading:
    """What one load found and stored. `kept` follows the order of `plan_parts(survey)`."""

    survey: Survey = field(default_factory=dict)
    kept: dict[Part, Kept] = field(default_factory=dict)

    def as_cursor(self) -> dict[str, Any]:
        """As the manifest holds it: a short line for each range and each part."""
        ranges = (f"{key} {rows} {checksum:x}" for key, (rows, checksum) in self.survey.items())
        parts = (" ".join(map(str, kept)) for kept in self.kept.values())
        return {"ranges": list(ranges), "parts": list(parts)}

    @classmethod
    def from_cursor(cls, cursor: dict[str, Any]) -> Self:
        """The reverse of `as_cursor`."""
        survey = {
            None if key == "None" else int(key): RangeDigest(int(rows), int(checksum, 16))
            for key, rows, checksum in map(str.split, cursor["ranges"])
        }
        kept = (Kept(a, b, int(c), int(d)) for a, b, c, d in map(str.split, cursor["parts"]))
        return cls(survey, dict(zip(plan_parts(survey), kept, strict=True)))


class Sorter:
    """Tells which of `parts` each row belongs to."""

    def __init__(self, parts: Sequence[Part]) -> None:
        firsts = [(k, n, p.shares) for n, p in enumerate(parts) if not p.share for k in p.keys]
        schema = dict.fromkeys((KEY, PILE, LINE), pl.Int64)
        self._firsts = pl.DataFrame(firsts, schema, orient="row")

    def piled(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows, with their part's place in `PILE`. Those of no known range are dropped."""
        rows = rows.join(self._firsts, KEY, nulls_equal=True)
        shares = rows.drop_in_place(LINE)
        if (shares == 1).all():
            return rows
        # Not polars' own hash, which may change from one release to the next.
        cells = pl.concat_str(pl.exclude(KEY, PILE), separator="\t", ignore_nulls=True)
        joined = rows.select(cells.cast(pl.Binary)).to_series().to_list()
        checks = pl.Series(list(map(zlib.crc32, joined)), dtype=pl.Int64)
        return rows.with_columns(pl.col(PILE) + checks % shares)


def carried_rows(part: Part, keys: Set[Key], old: Reading, store: Store) -> Iterator[pl.DataFrame]:
    """The rows of these unchanged ranges of `part`, out of the last run's parts."""
    for old_part, kept in old.kept.items():
        if old_part.share != part.share or not kept.rows or keys.isdisjoint(old_part.keys):
            continue
        rows, start = store.get("raw", kept.digest).drop(LINE), 0
        for is_wanted, run in groupby(old_part.keys, keys.__contains__):
            # The rows are in the order of their ranges, so the counts tell which is which.
            counts = {key: min(old.survey[key].rows, kept.rows) for key in run}
            total = sum(counts.values())
            if is_wanted:
                each = pl.concat(
                    pl.repeat(k, n, dtype=pl.Int64, eager=True) for k, n in counts.items()
                )
                yield rows.slice(start, total).insert_column(0, each.alias(KEY))
            start += total


def store_part(rows: pl.DataFrame, first_line: int, store: Store) -> Kept:
    """Put the rows in their one order, number them, and store them."""
    ordered = rows.sort([named(column) for column in rows.columns]).drop(KEY)
    lines = pl.int_range(first_line, first_line + rows.height, dtype=pl.Int64, eager=True)
    # How Parquet cuts its pages follows the buffers in memory, so these are laid out afresh.
    plain = ordered.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
    numbered = pl.DataFrame(plain).insert_column(0, lines.alias(LINE))
    content = hashlib.sha256(ordered.write_csv(include_header=False).encode()).hexdigest()
    return Kept(store.put("raw", numbered), content, rows.height, first_line)
