"""The frame that every parser returns."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

TEXT, VALUE = pl.col("text"), pl.col("value")


class Fault(NamedTuple):
    """A way in which a value can be unreadable."""

    when: pl.Expr
    problem: str
    remedy: str


def as_frame(text: pl.Series) -> pl.DataFrame:
    """The input as the column `text`: trimmed, and null where blank."""
    trimmed = pl.first().cast(pl.String).str.strip_chars()
    return text.to_frame("text").select(text=pl.when(trimmed != "").then(trimmed))


def verdict(frame: pl.DataFrame, faults: Sequence[Fault], *extra: str) -> pl.DataFrame:
    """`value`, `problem` and `remedy`. The first fault that applies wins, and voids the value."""
    first = pl.coalesce(pl.when(fault.when).then(i) for i, fault in enumerate(faults))
    found = frame.select(pl.when(TEXT.is_not_null()).then(first).cast(pl.UInt32)).to_series()
    return frame.select(
        pl.when(found.is_null()).then(VALUE).alias("value"),
        pl.Series("problem", [fault.problem for fault in faults]).gather(found),
        pl.Series("remedy", [fault.remedy for fault in faults]).gather(found),
        *extra,
    )
