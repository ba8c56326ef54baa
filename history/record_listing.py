"""Lists a run's records for its report and its workbook, and draws the auditor's sample."""

import random
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import polars as pl

from ..ingest.store import scan_files
from ..schemas.record_listing import (
    BY_FORM,
    EACH_RECORD,
    Level,
    RecordListing,
    form_sums,
    listed,
    summed,
)
from ..sql.rule_table import QUARANTINED, RULES, every_fate, label_of

# More rows than this would not fit in the report, however well they were compressed.
MOST_ROWS_LISTED = 500_000
# The smallest sample that, if it is clean, shows with 95% confidence that under 5% are wrong.
SAMPLE_SIZE = 59


@dataclass(frozen=True)
class LedgerFiles:
    """The parts of a ledger, and for some of them a file of their `form_sums`."""

    parts: Sequence[Path]
    form_sums: Mapping[Path, Path]

    def sizes(self) -> list[int]:
        """The records in each part, which Parquet keeps in its footer."""
        counts = pl.collect_all(scan_files([part]).select(pl.len()) for part in self.parts)
        return [count.item() for count in counts]


def list_records(ledger: LedgerFiles, most_rows: int = MOST_ROWS_LISTED) -> RecordListing:
    """Every record, summed no further than it must be to fit in so many rows."""
    if sum(ledger.sizes()) <= most_rows:
        listing = RecordListing(listed(scan_files(ledger.parts)).collect(), EACH_RECORD, {})
    else:
        listing = _summed_part_by_part(ledger, most_rows)
    order = {rule.fate: place for place, rule in enumerate(every_fate([QUARANTINED, *RULES]))}
    met = listing.rows.select("fate", "rule").unique().rows()
    met.sort(key=lambda pair: (order.get(pair[0], 0), pair[1]))
    labels = {rule: label_of(fate, rule) for fate, rule in met}
    return RecordListing(listing.rows, listing.level, labels)


def sample_records(ledger: LedgerFiles, seed: str) -> pl.DataFrame:
    """A simple random sample of all the records read, in the ledger's order."""
    starts = list(accumulate(ledger.sizes(), initial=0))
    drawn = random.Random(seed).sample(range(starts[-1]), min(SAMPLE_SIZE, starts[-1]))
    if starts[-1] <= MOST_ROWS_LISTED:
        return listed(scan_files(ledger.parts).collect()[sorted(drawn)].lazy()).collect()
    places = ((bisect_right(starts, row) - 1, row) for row in sorted(drawn))
    rows = (scan_files([ledger.parts[part]]).slice(row - starts[part], 1) for part, row in places)
    return listed(pl.concat(rows).collect().lazy()).collect()


def _summed_part_by_part(ledger: LedgerFiles, most_rows: int) -> RecordListing:
    """Reads each part at most once, and holds little more than the result in memory."""
    level, frames = BY_FORM, []
    for part in ledger.parts:
        if part in ledger.form_sums:
            frames.append(scan_files([ledger.form_sums[part]]).collect())
        else:
            records = scan_files([part]).collect()
            sums = form_sums(records)
            frames.append(summed(listed(records.lazy()).collect(), level) if sums is None else sums)
        if sum(frame.height for frame in frames) > 2 * most_rows:
            so_far = _fitted(pl.concat(frames), level, most_rows)
            level, frames = so_far.level, [so_far.rows]
    return _fitted(pl.concat(frames), level, most_rows)


def _fitted(rows: pl.DataFrame, level: Level, most_rows: int) -> RecordListing:
    """A form that lies in two parts keeps two rows, unless there is no room for them."""
    if level != BY_FORM or rows.height > most_rows:
        rows = summed(rows, level)
    return RecordListing(rows, level, {}).within(most_rows)
