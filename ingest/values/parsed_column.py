"""Builds the `value` and `error` frame that each parser returns, and turns errors into findings."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from ...schemas.findings import THIS_TABLE, Edit, Finding, Key, Place
from ..limits import MAX_ID_LENGTH, MAX_IDS_IN_BATCH, MAX_IDS_IN_LIST, MAX_IDS_IN_RANGE
from ..text_batch import trimmed

TEXT, VALUE = pl.col("text"), pl.col("value")
FIRST_YEAR, LAST_YEAR = 1950, 2099
# The errors that stating date_order would settle.
DATE_ORDER_ERRORS = ("values.day_or_year_first", "values.day_or_month_first")

_LIMITS = {
    "values.year_out_of_range": (FIRST_YEAR, LAST_YEAR),
    "values.id_too_long": MAX_ID_LENGTH,
    "values.range_too_long": MAX_IDS_IN_RANGE,
    "values.list_too_long": MAX_IDS_IN_LIST,
    "values.too_many_ids": MAX_IDS_IN_BATCH,
}
_DATE_ORDER, _DECIMAL = (THIS_TABLE, "date_order"), (THIS_TABLE, "decimal")
# The setting that fixes each error, and its possible values. None is for the user to supply.
_SETTINGS: dict[str, tuple[Key, Sequence[str | None]]] = {
    **dict.fromkeys(DATE_ORDER_ERRORS, (_DATE_ORDER, ["dmy", "mdy"])),
    "values.not_day_first": (_DATE_ORDER, ["mdy"]),
    "values.not_month_first": (_DATE_ORDER, ["dmy"]),
    "values.unknown_zone": (("study", "timezone"), [None]),
    "values.milliseconds": (("study", "timezone"), ["UTC"]),
    "values.ambiguous_mark": (_DECIMAL, [".", ","]),
    "values.needs_comma": (_DECIMAL, [","]),
    "values.needs_point": (_DECIMAL, ["."]),
    "values.spaced_names": ((THIS_TABLE, "list_separator"), [" ", ","]),
}


def value_error(code: str, text: str | None, place: Place, count: int = 1, **more: Any) -> Finding:
    """The finding for a `text` that cannot be parsed, and that occurs in `count` records."""
    key, choices = _SETTINGS.get(code, ((), ()))
    values = {"value": text, "count": count, "limit": _LIMITS.get(code), **more}
    return Finding.error(code, place, **values).fixed_by_any(Edit("set", key, c) for c in choices)


def as_frame(text: pl.Series) -> pl.DataFrame:
    """The input as the column `text`: trimmed, and null where blank."""
    return text.to_frame("text").select(text=trimmed(TEXT.cast(pl.String)))


def checked(frame: pl.DataFrame, errors: Mapping[str, pl.Expr], *extra: str) -> pl.DataFrame:
    """Add `error`, the first code whose condition holds, and make `value` null where it is set."""
    first = pl.coalesce(pl.when(holds).then(pl.lit(code)) for code, holds in errors.items())
    frame = frame.with_columns(error=pl.when(TEXT.is_not_null()).then(first))
    return frame.select(pl.when(pl.col("error").is_null()).then(VALUE), "error", *extra)
