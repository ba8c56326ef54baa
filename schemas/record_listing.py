"""The listing of records for auditors: one to a row, or summed where there are too many."""

from dataclasses import dataclass, replace
from typing import Self

import polars as pl

from .records import with_all_fields

_KEYS = (
    *("source", "day", "form_id", "part_number", "serial_number", "feature_group"),
    *("stage", "fate", "rule"),
)
_SUMS = ("records", "features", "rejections")
# These describe a single record, and are blank on a row that sums several.
_DETAILS = ("feature_ids", "rejected_ids", "reported_ids", "problem")
_COLUMNS = (*_KEYS, "line", *_SUMS, *_DETAILS)
_UNIT = ("form_id", "feature_group", "serial_number")


@dataclass(frozen=True)
class Level:
    """How far records are summed. Its rows no longer tell the `blank` columns apart."""

    summed_by: str | None
    blank: tuple[str, ...] = ()
    keeps_rejecting_records: bool = True


EACH_RECORD = Level(None)
BY_FORM = Level("form")
LEVELS = (
    EACH_RECORD,
    BY_FORM,
    Level("serial number and day", _UNIT[:2]),
    Level("part number and day", _UNIT),
    Level("part number", (*_UNIT, "day", "source")),
    Level("part number", (*_UNIT, "day", "source"), keeps_rejecting_records=False),
)


@dataclass(frozen=True)
class RecordListing:
    """All of a run's records. At every level, `records`, `features` and `rejections` add up to
    those of the ledger. A sum's `line` is its first. `labels` gives the words for each `rule`."""

    rows: pl.DataFrame
    level: Level
    labels: dict[str, str]

    @property
    def is_coarsest(self) -> bool:
        return self.level == LEVELS[-1]

    def within(self, most_rows: int) -> Self:
        """The finest listing that has no more rows than this, or else the coarsest."""
        listing = self
        for level in LEVELS[LEVELS.index(self.level) + 1 :]:
            if listing.rows.height <= most_rows:
                break
            # Counting the ids is far quicker than summing by them, only to find too many.
            ids = next(
                (key for key in ("form_id", "serial_number") if key not in level.blank), None
            )
            if ids is None or listing.rows[ids].n_unique() <= most_rows:
                listing = replace(self, rows=summed(listing.rows, level), level=level)
        return listing


def listing_rows(ledger: pl.LazyFrame) -> pl.LazyFrame:
    """A row for each row of the ledger."""
    reported = pl.col("result").cast(pl.String) == "report"
    return (
        with_all_fields(ledger)
        .with_columns(
            pl.col("stage", "fate", "rule").cast(pl.String),
            day=pl.col("inspected_at").dt.date(),
            records=pl.lit(1, pl.Int64),
            feature_ids=pl.coalesce("feature_id", _as_text("inspected_features")),
            rejected_ids=_as_text("rejected_ids"),
            reported_ids=pl.when(reported)
            .then("feature_id")
            .otherwise(_as_text("reported_features")),
        )
        .select(_COLUMNS)
    )


def summed(rows: pl.DataFrame, level: Level) -> pl.DataFrame:
    """A listing's rows, summed to a level. Each sum stands where its first row stood."""
    is_kept = (pl.col("rejections") > 0) & level.keeps_rejecting_records
    numbered = rows.lazy().with_row_index("position")
    keys = [key for key in _KEYS if key not in level.blank]
    sums = (
        numbered.filter(~is_kept)
        .group_by(keys)
        .agg(pl.min("position", "line"), pl.sum(*_SUMS), pl.first(*_DETAILS))
        .with_columns(
            pl.when(pl.col("records") == 1, not level.blank).then(pl.col(_DETAILS)).name.keep(),
            pl.when("source" in keys).then("line").alias("line"),
        )
    )
    both = pl.concat([numbered.filter(is_kept), sums], how="diagonal")
    return both.sort("position").select(_COLUMNS).collect()


def run_starts(table: pl.DataFrame) -> pl.Series:
    """Whether each row is the first, or differs from the one before it."""
    differs = pl.repeat(False, max(table.height - 1, 0), eager=True)
    for column in table:
        if column.null_count() < table.height:
            differs |= column[1:].ne_missing(column[:-1])
    return pl.concat([pl.Series([True]), differs], rechunk=True).head(table.height)


def form_sums(ledger: pl.DataFrame) -> pl.DataFrame | None:
    """A ledger's rows, summed wherever those of one form stand together.

    That is far quicker than grouping by their text. It gives None if it would save little.
    """
    # The rule settles the fate, so that need not be compared.
    keys = ledger.lazy().pipe(listing_rows).select(key for key in _KEYS if key != "fate")
    starts = run_starts(keys.collect(engine="in-memory")).arg_true()
    rejecting = (ledger["rejections"] > 0).arg_true()
    if 2 * (len(starts) + len(rejecting)) >= ledger.height:
        return None
    # A record that rejects something cuts its form's run into pieces, which are joined again.
    cuts = pl.concat([starts, rejecting, rejecting + 1]).unique().sort()
    cuts = cuts.filter(cuts < ledger.height)
    ends = cuts.shift(-1, fill_value=ledger.height)
    features = ledger["features"].cum_sum().gather(ends - 1)
    pieces = pl.DataFrame(
        {
            "first": cuts,
            "run": starts.search_sorted(cuts, side="right"),
            "records": (ends - cuts).cast(pl.Int64),
            "features": features - features.shift(fill_value=0),
        }
    )
    alone = pl.when(ledger["rejections"].gather(cuts) > 0).then("first").alias("alone")
    sums = pieces.group_by("run", alone).agg(pl.min("first"), pl.sum("records", "features"))
    sums = sums.sort("first")
    return (
        listing_rows(ledger[sums["first"]].lazy())
        .with_columns(sums["records"], sums["features"])
        .with_columns(pl.when(pl.col("records") == 1).then(pl.col(_DETAILS)).name.keep())
        .collect()
    )


def _as_text(column: str) -> pl.Expr:
    return pl.when(pl.col(column).list.len() > 0).then(pl.col(column).list.join(", "))
