"""Parses dates into the study's time zone. The order of day and month is never guessed."""

import re
import zoneinfo
from collections.abc import Collection
from datetime import datetime, timedelta
from functools import cache

import polars as pl

from ...schemas.study.read_options import DateOrder
from .parsed_column import FIRST_YEAR, LAST_YEAR, TEXT, VALUE, as_frame, checked

_SERIAL_ZERO = datetime(1899, 12, 30)
_SERIAL_DAYS = (25_569, 54_789)  # 1970 to 2049: narrower, since any number might be taken for one
_DAYS_TO_1904 = 1462
_SIGNIFICANCE = 0.05
_ISO = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-5][0-9](?:\.[0-9]{1,9})?"
_ISO += r"(?:Z|[+-](?:0[0-9]|1[0-4]):[0-5][0-9])?)?)?$"
_NUMERIC = re.compile(
    r"[0-9]{1,2}([./-])[0-9]{1,2}[./-][0-9]{4} [0-9]{1,2}:[0-9]{2}(:[0-5][0-9])?( [AP]M)?"
)
_HAS_OFFSET = TEXT.str.ends_with("Z") | TEXT.str.slice(19).str.contains("[+-]")

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_WEEKDAY = (
    r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
    r"|(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch|mo|di|mi|do|fr|sa|so"
    r"|(?:lun|mar|mercre|jeu|vendre|same)di|dimanche)"
)
_REWRITES = (
    (r"\p{M}", ""),
    (r"\s+", " "),
    (rf"(?i)^{_WEEKDAY}\.?,? ", ""),
    (r"(?i)([0-9])(?:st|nd|rd|th|er)\b", "${1}"),
    (r"(?i) (?:of|de|at|um|a) ([0-9a-z])", " ${1}"),
    (r"^([0-9]{4}) ?年 ?([0-9]+) ?月 ?([0-9]+) ?日", "${1}-${2}-${3}"),
    # Mar 4 10:11:12 UTC 2022
    (r"^([A-Za-z]+ [0-9]+) ([0-9]+:[0-9:.]+(?: \S+)?) ([0-9]{4})$", "${1} ${3} ${2}"),
    (
        r"^([0-9]{4})([0-9]{2})([0-9]{2})(?:[T_ ]?([0-9]{2})([0-9]{2})([0-9]{2}))",
        "$1-$2-$3 $4:$5:$6",
    ),
    (r"^([0-9]{4})([0-9]{2})([0-9]{2})(?:\.0+$|$|([T ]))", "${1}-${2}-${3}${4}"),
    (r"^([0-9]{1,2})([A-Za-z]{3})([0-9]{2})", "${1}-${2}-${3}"),  # 04MAR2022
)
_GAP = r"(?:[./-] ?|\.?,? )"
_FORMATS = (
    rf"(?i)^(?P<a>[0-9]{{4}}|[0-9]{{1,2}}|[a-z]{{3,}}){_GAP}(?P<b>[0-9]{{1,2}}|[a-z]{{3,}})\.?{_GAP}"
    r"'?(?P<c>[0-9]{4}|[0-9]{1,2})\.?"
    r"(?:(?:[T:_-]|,? | - )(?P<hour>[0-9]{1,2})"
    r"(?:[:.h](?P<minute>[0-9]{2})(?:[:.](?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]+))?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|hrs?)?"
    r" ?(?:(?:UTC|GMT)? ?(?P<sign>[+-])(?P<offset_hours>[0-9]{1,2}):?(?P<offset_minutes>[0-9]{2})?"
    r"(?: ?[(\[][^0-9]*[)\]]| [a-z]{3,4})?|\(?(?P<zone>[a-z][a-z_/]*)\)?)?)?$"
)

# Time zones by their hours east of UTC. IST, BST and CST have several meanings, and are left out.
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

# The three parts of a date, as they are written from left to right.
_A, _B, _C = (pl.col(part).cast(pl.Int64, strict=False) for part in "abc")
_YEAR_FIRST = pl.col("a").str.contains("^[0-9]{4}$")
_NEEDS_ORDER = ~_YEAR_FIRST & _A.is_not_null() & _B.is_not_null()
_PROVES_DMY = _NEEDS_ORDER & _A.is_between(13, 31) & _B.is_between(1, 12)
_PROVES_MDY = _NEEDS_ORDER & _B.is_between(13, 31) & _A.is_between(1, 12)
_SHORT = _NEEDS_ORDER & (pl.col("c").str.len_bytes() <= 2)
# 22/03/04, 22/03/25: when the last number varies more than the first, the first may be the year.
_SHORT_A, _SHORT_B, _SHORT_C = (part.filter(_SHORT) for part in (_A, _B, _C))
_LAST_VARIES_MORE = _SHORT_C.max() - _SHORT_C.min() > _SHORT_A.max() - _SHORT_A.min()
_MAY_BE_YMD = _SHORT & (_SHORT_B.max() <= 12) & _SHORT_C.is_between(1, 31).all() & _LAST_VARIES_MORE


def parse_dates(text: pl.Series, *, order: DateOrder | None, timezone: str) -> pl.DataFrame:
    """Parse dates. `value` is a naive time in `timezone`; `has_time` is false for a bare date."""
    frame = as_frame(text)
    parsed = frame.select(
        value=_iso(frame, timezone).fill_null(_in_format_of_first(frame, order)),
        error=pl.lit(None, pl.String),
        has_time=TEXT.str.len_bytes() > len("2024-01-31"),
    )
    is_read = parsed["value"].dt.year().is_between(FIRST_YEAR, LAST_YEAR).fill_null(False)
    rest = (~is_read & frame["text"].is_not_null()).arg_true()
    if rest.is_empty():
        return parsed
    spelled = _any_format(frame[rest], order, timezone)
    return pl.DataFrame([column.scatter(rest, spelled[column.name]) for column in parsed])


def date_orders_shown(text: pl.Series) -> set[DateOrder]:
    """The orders that these values prove, by a day above 12."""
    proofs = date_order_proofs(as_frame(text).with_columns(table=0))
    orders: tuple[DateOrder, ...] = ("dmy", "mdy")
    return {order for order in orders if proofs[order].any()}


def date_order_proofs(texts: pl.DataFrame) -> pl.DataFrame:
    """For each `table`, whether its trimmed `text` proves `dmy`, and whether it proves `mdy`."""
    frame = texts.filter(~TEXT.str.contains("^[0-9]{4}"))
    frame = frame.with_columns(TEXT.str.replace(" [0-9]{1,2}:.*", "")).unique()
    # Remove any separator that stood between the date and the time.
    frame = frame.with_columns(TEXT.str.replace("[^0-9]+$", ""))
    if frame.is_empty():
        return frame.select("table").with_columns(dmy=False, mdy=False)
    parts = _with_parts(frame).group_by("table")
    return parts.agg(dmy=(_PROVES_DMY & ~_MAY_BE_YMD).any(), mdy=_PROVES_MDY.any())


def half_converted(text: pl.Series) -> bool:
    """Whether a spreadsheet with the other order of day and month converted some of these dates.

    It turns each date that it can into a date cell, with day and month swapped, and leaves the
    rest as text. So no date cell then has a day above 12, and every text date has one.
    """
    frame = as_frame(text).select(TEXT.str.extract(r"^([0-9]+[-./][0-9]+[-./][0-9]+)").unique())
    pieces = TEXT.str.extract_groups("(?P<a>[0-9]+).(?P<b>[0-9]+).(?P<c>[0-9]+)")
    parts = frame.drop_nulls().select(pieces).unnest("text")
    cells, texts = parts.filter(_YEAR_FIRST), parts.filter(~_YEAR_FIRST)
    low = 12 / 30.44  # the share of days up to the 12th
    return (
        cells.select((_C <= 12).all() & (_B != _C).any()).item()
        and texts.select((_PROVES_DMY | _PROVES_MDY).all() & (pl.len() > 0)).item()
        and low**cells.height * (1 - low) ** texts.height < _SIGNIFICANCE
    ) is True


def from_1904(text: pl.Expr) -> pl.Expr:
    """Convert Excel date serials from the 1904 system to the usual one. Other text is unchanged."""
    days = text.str.extract(r"^([0-9]{5})(?:[.,][0-9]*)?$").cast(pl.Int64) + _DAYS_TO_1904
    return pl.coalesce(days.cast(pl.String) + text.str.slice(5), text)


def _iso(frame: pl.DataFrame, timezone: str) -> pl.Series:
    """The fast path for ISO 8601 dates and times. Null for all else."""
    iso = frame.select(text=pl.when(TEXT.str.contains(_ISO)).then(TEXT))
    lengths = set(iso["text"].str.len_bytes().drop_nulls().unique())
    text = TEXT.str.replace("T", " ", literal=True)
    forms = {10: "%Y-%m-%d", 16: "%Y-%m-%d %H:%M", 19: "%Y-%m-%d %H:%M:%S"}
    size = TEXT.str.len_bytes()
    readings = [_times(text, size == length, forms[length]) for length in lengths & forms.keys()]
    if lengths - forms.keys():
        readings.append(_times(text, (size > 19) & ~_HAS_OFFSET, "%Y-%m-%d %H:%M:%S%.f"))
        zoned = _times(text.str.replace("Z", "+00:00"), _HAS_OFFSET, "%Y-%m-%d %H:%M:%S%.f%:z")
        readings.append(_from_utc(zoned.dt.replace_time_zone(None), timezone))
    nothing = pl.lit(None, pl.Datetime("us"))
    return iso.with_columns(value=pl.coalesce(*readings, nothing))["value"]


def _in_format_of_first(frame: pl.DataFrame, order: DateOrder | None) -> pl.Series:
    """The fast path for formats such as 1/31/2024 2:30 PM, which a column seldom mixes."""
    first = _NUMERIC.fullmatch(frame["text"].drop_nulls().head(1).str.join().item())
    if first is None or order is None:
        return pl.repeat(None, frame.height, dtype=pl.Datetime("us"), eager=True)
    mark, seconds, half = first.groups()
    day = mark.join(("%d", "%m", "%Y") if order == "dmy" else ("%m", "%d", "%Y"))
    form = f"{day} {'%I' if half else '%H'}:%M{':%S' if seconds else ''}{' %p' if half else ''}"
    fits = TEXT.str.contains(f"^{_NUMERIC.pattern}$")
    return frame.select(_times(TEXT, fits, form)).to_series()


def _times(text: pl.Expr, rows: pl.Expr, form: str) -> pl.Expr:
    return pl.when(rows).then(text).str.to_datetime(form, time_unit="us", strict=False, cache=False)


def _any_format(frame: pl.DataFrame, order: DateOrder | None, timezone: str) -> pl.DataFrame:
    parts = _with_parts(frame).with_columns(day=_day(order), clock=_time_of_day(), serial=_serial())
    if timezone == "UTC":
        parts = parts.with_columns(serial=pl.coalesce("serial", _from_unix_time()))
    local, zone = pl.col("day") + pl.col("clock"), pl.col("zone")
    parts = parts.with_columns(
        value=pl.when(pl.col("sign").is_not_null())
        .then(_from_utc(local - _offset(), timezone))
        .when(zone.is_not_null())
        .then(_from_named_zone(local, parts["zone"], timezone))
        .otherwise(pl.coalesce(local, "serial")),
        has_time=pl.col("hour").is_not_null()
        | (pl.col("serial").dt.truncate("1d") != pl.col("serial")).fill_null(False),
    )
    is_ambiguous = _NEEDS_ORDER & _A.is_between(1, 12) & _B.is_between(1, 12) & (_A != _B)
    order_errors = {
        None: {"values.day_or_year_first": _MAY_BE_YMD, "values.day_or_month_first": is_ambiguous},
        "dmy": {"values.not_day_first": _PROVES_MDY},
        "mdy": {"values.not_month_first": _PROVES_DMY},
    }
    errors = order_errors[order] | {
        "values.unknown_zone": VALUE.is_null() & local.is_not_null(),
        "values.milliseconds": VALUE.is_null() & _from_unix_time().is_not_null(),
        "values.not_a_date": VALUE.is_null(),
        "values.year_out_of_range": ~VALUE.dt.year().is_between(FIRST_YEAR, LAST_YEAR),
    }
    return checked(parts, errors, "has_time")


def _with_parts(frame: pl.DataFrame) -> pl.DataFrame:
    """Adds the groups of `_FORMATS`, without yet saying which number is the day."""
    text = TEXT.str.normalize("NFKD").str.replace_all("[\u2010-\u2015\u2212]", "-")
    for pattern, replacement in _REWRITES:
        text = text.str.replace_all(pattern, replacement)
    return frame.with_columns(parts=text.str.extract_groups(_FORMATS)).unnest("parts")


def _month_named(part: pl.Expr) -> pl.Expr:
    """The number of the month that `part` names, or null."""
    return part.str.to_lowercase().replace_strict(_MONTHS, default=None, return_dtype=pl.Int64)


def _day(order: DateOrder | None) -> pl.Expr:
    named_a, named_b = _month_named(pl.col("a")), _month_named(pl.col("b"))
    by_numbers = _PROVES_MDY if order is None else pl.lit(order == "mdy")
    month_first = named_a.is_not_null() | (_NEEDS_ORDER & by_numbers)
    year_digits = pl.col("c").str.len_bytes()
    century = pl.when(_C >= FIRST_YEAR % 100).then(1900).otherwise(2000)
    year = pl.when(_YEAR_FIRST).then(_A).when(year_digits == 2).then(century + _C)
    month = pl.when(month_first).then(pl.coalesce(named_a, _A)).otherwise(pl.coalesce(named_b, _B))
    day = pl.when(_YEAR_FIRST).then(_C).when(month_first).then(_B).otherwise(_A)
    written = pl.format(
        "{}-{}-{}",
        year.when(year_digits == 4).then(_C).cast(pl.String).str.zfill(4),
        month.cast(pl.String).str.zfill(2),
        day.cast(pl.String).str.zfill(2),
    )
    return written.str.to_date("%Y-%m-%d", strict=False).cast(pl.Datetime("us"))


def _number(part: str) -> pl.Expr:
    return pl.col(part).cast(pl.Int64).fill_null(0)


def _time_of_day() -> pl.Expr:
    """The time of day as a duration; null if it is not a valid time."""
    hour, minute, second = map(_number, ("hour", "minute", "second"))
    half = pl.col("half").str.to_lowercase()
    fraction = pl.col("fraction").str.pad_end(6, "0").str.slice(0, 6).cast(pl.Int64).fill_null(0)
    is_midnight = (hour == 24) & (minute + second == 0) & half.is_null()
    is_whole = pl.col("hour").is_null() | pl.col("minute").is_not_null() | half.is_not_null()
    fits_half = half.is_null() | (hour <= 12) | (half == "p")
    is_valid = is_whole & fits_half & ((hour < 24) | is_midnight) & (minute < 60) & (second <= 60)
    hours = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p").cast(int))
    return pl.when(is_valid).then(
        pl.duration(hours=hours, minutes=minute, seconds=second, microseconds=fraction)
    )


def _offset() -> pl.Expr:
    hours, minutes = _number("offset_hours"), _number("offset_minutes")
    east = pl.when(pl.col("sign") == "-").then(-1).otherwise(1) * (60 * hours + minutes)
    return pl.when((hours <= 14) & (minutes < 60)).then(pl.duration(minutes=east))


def _serial() -> pl.Expr:
    """Parse an Excel date serial (a count of days), to the nearest second."""
    written = pl.when(TEXT.str.contains(r"^[0-9]{5}(?:[.,][0-9]*)?$")).then(TEXT)
    days = written.str.replace(",", ".").cast(pl.Float64, strict=False)
    seconds = pl.when(days.is_between(*_SERIAL_DAYS)).then(days * 86_400).round().cast(pl.Int64)
    return pl.lit(_SERIAL_ZERO, pl.Datetime("us")) + pl.duration(seconds=seconds)


def _from_unix_time() -> pl.Expr:
    """Parse Unix milliseconds (2001 to 2033), as pandas writes in JSON for UTC and local times."""
    written = pl.when(TEXT.str.contains(r"^1[0-9]{12}$")).then(TEXT)
    return written.cast(pl.Int64, strict=False).cast(pl.Datetime("ms")).cast(pl.Datetime("us"))


def _from_utc(time: pl.Expr, timezone: str) -> pl.Expr:
    """Convert a naive UTC time to a naive time in `timezone`."""
    return time if timezone == "UTC" else _converted(time.dt.replace_time_zone("UTC"), timezone)


def _from_named_zone(time: pl.Expr, zone: pl.Series, timezone: str) -> pl.Expr:
    """Convert `time` from each row's `zone` to the study's zone. Null for an unknown zone."""
    zone = zone.str.to_lowercase()
    names = set(zone.drop_nulls().unique())
    offsets = pl.lit(zone).replace_strict(
        _offsets(names, timezone), default=None, return_dtype=pl.Duration("us")
    )
    choices = [_from_utc(time - offsets, timezone)]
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
