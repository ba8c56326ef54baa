"""Writes the ledger (every record with its fate) one batch at a time, with each batch's totals."""

from datetime import date

import numpy as np
import polars as pl
import polars.selectors as cs

from ..ingest.store import Store
from ..ingest.text_batch import distinct_values
from ..schemas.fields import UNIT_FIELDS
from ..schemas.judged_tables import LedgerRow
from ..schemas.manifest import Stored
from ..schemas.record_listing import form_sums, run_starts
from ..schemas.records import column_of, stored_fields, with_all_fields
from .engine import checked
from .rule_chain import fate_columns
from .rulebook import Rulebook

_TOTALS_BY = ("source", "fate", "rule", "stage", "counts_without", "is_serial_corrected")


class LedgerPart(Stored):
    """The stored files for one batch: its ledger rows, and cached summaries for later steps.

    `evidence` is those of its records that reject something or follow a hone. `units` sums its
    inspections by unit and day, and `feature_ids` lists its features' ids. `form_sums` saves the
    report from reading a large ledger again.
    """

    ledger: str
    verdicts: str
    totals: str
    evidence: str
    units: str
    feature_ids: str
    form_sums: str | None = None

    @property
    def cached(self) -> tuple[str, ...]:
        always = self.verdicts, self.totals, self.evidence, self.units, self.feature_ids
        return (*always, self.form_sums) if self.form_sums else always


def store_ledger_part(
    batch: str, verdicts: pl.DataFrame, rulebook: Rulebook, store: Store
) -> LedgerPart:
    """Join a batch of records to its verdicts, which are in the same order."""
    records = with_all_fields(store.get("cache", batch))
    judged = records.hstack(verdicts).with_columns(**fate_columns(rulebook.rules))
    ledger = judged.select(
        *("source", "line", "fate", "rule", "features", "rejections", "rejected_ids"),
        *stored_fields(rulebook.study.mapped_fields),
        cs.starts_with("number("),
        *("problem", "source_rows"),
    )
    forms = form_sums(ledger)
    ledger = pl.DataFrame([_as_text(each) for each in ledger])
    evidence = judged[((judged["rejections"] > 0) | (judged["stage"] == "post_hone")).arg_true()]
    sums = _sums(judged, rulebook)
    feature_ids = distinct_values(judged["feature_id"]).sort().to_frame()
    evidence = evidence.cast({"applies": pl.Int64, "counts_without": pl.Int64})
    return LedgerPart(
        ledger=store.put("ledger", checked(ledger, LedgerRow)),
        verdicts=store.put("cache", verdicts),
        totals=store.put("cache", _totals(sums, rulebook)),
        evidence=store.put("cache", evidence.cast({pl.Enum: pl.String})),
        units=store.put("cache", _units(sums, rulebook)),
        feature_ids=store.put("cache", feature_ids),
        form_sums=None if forms is None else store.put("cache", forms),
    )


def _as_text(column: pl.Series) -> pl.Series:
    """Convert an enum column to text, several times faster than a cast, which copies each value."""
    if not isinstance(column.dtype, pl.Enum):
        return column
    return column.dtype.categories.gather(column.to_physical()).alias(column.name)


def _sums(judged: pl.DataFrame, rulebook: Rulebook) -> pl.DataFrame:
    """Sum the records by every column that `_totals` or `_units` groups by."""
    columns = dict.fromkeys([*UNIT_FIELDS, *map(column_of, rulebook.grouping_fields)])
    keys = judged.select(
        *(*_TOTALS_BY, *columns),
        day=pl.col("inspected_at").dt.date(),
        form_id=pl.when(pl.col("serial_number").is_null()).then("form_id"),
    )
    # A form's rows are adjacent, and grouping consecutive rows is far faster than grouping by text.
    starts = run_starts(keys)
    firsts = starts.arg_true()
    sums = _run_totals(judged, firsts)
    return keys[firsts].hstack(sums).cast({pl.Enum: pl.String})


def _run_totals(judged: pl.DataFrame, firsts: pl.Series) -> pl.DataFrame:
    """The totals of the rows from each of `firsts` up to the next."""
    at = firsts.cast(pl.Int64).to_numpy()
    summed = ("source_rows", "features", "rejections", "reported")
    times = judged["inspected_at"]
    # numpy reads a missing time as the least of all numbers, and polars reads that back as null.
    newest = np.maximum.reduceat(times.to_numpy().view(np.int64), at).view("datetime64[us]")
    return pl.DataFrame(
        {
            **{name: np.add.reduceat(judged[name].fill_null(0).to_numpy(), at) for name in summed},
            "line": np.minimum.reduceat(judged["line"].to_numpy(), at),
            "records": np.diff(at, append=judged.height),
            "newest": newest,
        }
    )


def _totals(sums: pl.DataFrame, rulebook: Rulebook) -> pl.DataFrame:
    counted = pl.col("fate") == "counted"
    return sums.group_by(
        *_TOTALS_BY,
        pl.when(counted).then("day"),
        (pl.col("day") > (rulebook.study.settings.end or date.max)).alias("is_after_window"),
        *(pl.when(counted).then(column_of(field)) for field in rulebook.grouping_fields),
    ).agg(
        pl.col("source_rows", "features", "rejections", "reported", "records").sum(),
        pl.min("line"),
        pl.max("newest"),
    )


def _units(sums: pl.DataFrame, rulebook: Rulebook) -> pl.DataFrame:
    """Sum inspections by unit and day. A unit that was only reinspected is listed with none."""
    groups = map(column_of, rulebook.grouping_fields)
    return (
        sums.filter(pl.col("fate").is_in(["counted", "reinspection"]))
        .group_by(list(dict.fromkeys([*UNIT_FIELDS, "form_id", "day", *groups])))
        .agg(inspections=pl.col("features").filter(pl.col("fate") == "counted").sum())
    )
