"""Dates and times."""

import polars as pl

from ndescope.ingest._values._verdict import TEXT, VALUE, Fault, as_frame, verdict
from ndescope.schemas._read_options import DateOrder


def date_orders_shown(text: pl.Series) -> set[DateOrder]:
    """The orders that these values prove, by a day above 12."""
    parts = text.str.extract_groups(r"^([0-9]{1,2})[./-]([0-9]{1,2})[./-]").struct.unnest()
    orders: tuple[DateOrder, ...] = ("dmy", "mdy")
    return {o for o, part in zip(orders, parts, strict=True) if (part.cast(pl.Int8) > 12).any()}


def parse_dates(text: pl.Series, *, order: DateOrder | None, timezone: str) -> pl.DataFrame:
    """`value` is a naive time on the clock of `timezone`; `has_time` is false for a bare date."""
    iso = TEXT.str.replace("T", " ").str.replace("Z", "+00:00")
    naive = ("%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M", "%Y-%m-%d")
    zoned = iso.str.to_datetime("%Y-%m-%d %H:%M:%S%.f%:z", time_unit="us", strict=False)
    value = pl.coalesce(
        *(iso.str.to_datetime(form, time_unit="us", strict=False) for form in naive),
        zoned.dt.convert_time_zone(timezone).dt.replace_time_zone(None),
    )
    frame = as_frame(text).with_columns(value=value, has_time=TEXT.str.contains(":"))
    return verdict(
        frame, [Fault(VALUE.is_null(), "is not a date.", "Write 2024-01-31.")], "has_time"
    )
