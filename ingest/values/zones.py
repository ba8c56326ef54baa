"""Moves times that carry an offset or a zone's name onto the study's clock."""

import zoneinfo
from collections.abc import Collection
from datetime import datetime, timedelta
from functools import cache

import polars as pl

# By hours east of UTC, and only those with one meaning. IST, BST and CST each have several.
_ABBREVIATIONS = {
    -10: "hst",
    -9: "akst",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "mdt",
    -5: "est cdt",
    -4: "edt",
    0: "z ut utc gmt wet",
    1: "west cet mez",
    2: "cest mesz eet",
    3: "eest msk",
    8: "sgt hkt awst",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_HOURS_EAST = {name: hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}
_REGIONS = {"et": "America/New_York", "ct": "America/Chicago", "pt": "America/Los_Angeles"}


def from_utc(time: pl.Expr, timezone: str) -> pl.Expr:
    """A naive UTC time as the clocks of `timezone` show it."""
    return time if timezone == "UTC" else _converted(time.dt.replace_time_zone("UTC"), timezone)


def from_named_zone(time: pl.Expr, zone: pl.Series, timezone: str) -> pl.Expr:
    """`time`, which is in `zone` row by row, on the study's clock. Null for an unknown zone."""
    zone = zone.str.to_lowercase()
    names = set(zone.drop_nulls().unique())
    offsets = pl.lit(zone).replace_strict(
        _offsets(names, timezone), default=None, return_dtype=pl.Duration("us")
    )
    choices = [from_utc(time - offsets, timezone)]
    for name in names:
        if region := _REGIONS.get(name) or ("/" in name and _regions().get(name)):
            there = time.dt.replace_time_zone(region, ambiguous="earliest", non_existent="null")
            choices.append(pl.when(pl.lit(zone) == name).then(_converted(there, timezone)))
    return pl.coalesce(choices)


def _converted(time: pl.Expr, timezone: str) -> pl.Expr:
    return time.dt.convert_time_zone(timezone).dt.replace_time_zone(None)


def _offsets(names: Collection[str], timezone: str) -> dict[str, timedelta]:
    offsets = {name: timedelta(hours=hours) for name, hours in _HOURS_EAST.items()}
    if "cdt" in names or timezone.startswith(("America/", "US/")):
        offsets["cst"] = timedelta(hours=-6)
    for month in (1, 7):  # the study's own zone says what its abbreviations mean
        sample = datetime(2024, month, 1, tzinfo=zoneinfo.ZoneInfo(timezone))
        offsets[str(sample.tzname()).lower()] = sample.utcoffset() or timedelta()
    return offsets


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()}
