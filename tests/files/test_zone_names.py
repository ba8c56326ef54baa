"""Oracle: the tz database, which says what each abbreviation means in a place that uses it."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import polars as pl

from ndescope.ingest.values import parse_dates

PLACES = [
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Anchorage", "Pacific/Honolulu", "Europe/Lisbon", "Europe/Berlin", "Europe/Athens"),
    *("Europe/Moscow", "Asia/Tokyo", "Asia/Seoul", "Asia/Hong_Kong", "Australia/Perth"),
    *("Australia/Sydney", "Pacific/Auckland"),
]


def test_every_abbreviation_has_its_offset_in_winter_and_in_summer():
    moments = [
        datetime(2024, month, 15, 22, 30, tzinfo=ZoneInfo(place))
        for place in PLACES
        for month in (1, 7)
    ]
    texts = [moment.strftime("%Y-%m-%d %H:%M %Z") for moment in moments]
    for name, place in {"MEZ": "Etc/GMT-1", "MESZ": "Etc/GMT-2", "SGT": "Asia/Singapore"}.items():
        moments.append(datetime(2024, 1, 15, 22, 30, tzinfo=ZoneInfo(place)))
        texts.append(f"2024-01-15 22:30 {name}")
    parsed = parse_dates(pl.Series(texts), order=None, timezone="UTC")["value"]
    expected = [moment.astimezone(UTC).replace(tzinfo=None) for moment in moments]
    assert dict(zip(texts, parsed, strict=True)) == dict(zip(texts, expected, strict=True))
