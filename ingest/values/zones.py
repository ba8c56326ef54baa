"""Moves times that carry an offset or a zone's name onto the study's clock."""

import zoneinfo
from collections.abc import Collection
from datetime import datetime, timedelta
from functools import cache

import polars as pl

# Only abbreviations with one meaning. IST, BST and CST each have several.
_HOURS_EAST = {
    **dict.fromkeys(("z", "ut", "utc", "gmt", "wet"), 0),
    "est": -5,
    "edt": -4,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "akst": -9,
    "akdt": -8,
    "hst": -10,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "msk": 3,
    "jst": 9,
    "kst": 9,
    "sgt": 8,
    "hkt": 8,
    "awst": 8,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
}
_REGIONS = {"et": "America/New_York", "ct": "America/Chicago", "pt": "America/Los_Angeles"}


def from_utc(time: pl.Expr, timezone: str) -> pl.Expr:
    """A naive UTC time as the clocks of `timezone` show it."""
    return time if timezone == "UTC" else _moved(time.dt.replace_time_zone("UTC"), timezone)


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
            choices.append(pl.when(pl.lit(zone) == name).then(_moved(there, timezone)))
    return pl.coalesce(choices)


def _moved(time: pl.Expr, timezone: str) -> pl.Expr:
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
