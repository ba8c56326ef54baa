"""Converts values from a database driver to text. A value's text never depends on other rows."""

import json
from collections.abc import Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from operator import attrgetter
from typing import Any

import polars as pl

from ...schemas.study.read_options import DecimalMark
from ..files.formats.parquet import LARGEST_EXACT_WHOLE


def text_column(name: str, values: Sequence[Any], mark: DecimalMark) -> pl.Series:
    """Convert one column to text.

    Empty text and NaN become null. Types may be mixed, as in SQLite.
    """
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {str}:
        texts = values
    elif _equal_means_alike(kinds, values):
        # Formatting is slow, and a form's rows share their values.
        formatted = {value: format_value(value, mark) or None for value in set(values)}
        texts = list(map(formatted.__getitem__, values))
    else:
        texts = [None if value is None else format_value(value, mark) for value in values]
    if "" in texts:
        texts = [text or None for text in texts]
    return pl.Series(name, texts, pl.String)


def _equal_means_alike(kinds: set[type], values: Sequence[Any]) -> bool:
    if kinds == {datetime}:
        # When clocks go back, Python treats the first 01:30 as equal to the second.
        return not any(map(attrgetter("fold"), filter(None, values)))
    return kinds in ({int}, {float}, {bool}, {date})


def format_value(value: Any, mark: DecimalMark) -> str:
    """Convert one value to text. None becomes the empty string."""
    match value:
        case str():
            return value
        case None:
            return ""
        case bool():
            return str(value).lower()
        case float() | Decimal():
            return _number(value).replace(".", mark)
        case datetime():
            return (value.astimezone(UTC) if value.tzinfo else value).isoformat(" ")
        case bytes() | bytearray() | memoryview():
            # Use hex. Decoded as text, ids that differ only in case or spaces would be merged.
            return f"0x{value.hex()}" if value else ""
        case list():
            return "; ".join(filter(None, (format_value(item, mark) for item in value)))
        case dict():
            return json.dumps(value, default=str, ensure_ascii=False)
        case _:
            return str(value)


def _number(value: float | Decimal) -> str:
    if value != value:
        return ""
    if isinstance(value, float):
        is_whole = abs(value) < LARGEST_EXACT_WHOLE and value.is_integer()
        return str(int(value)) if is_whole else repr(value)
    whole, _, fraction = f"{value:f}".partition(".")
    return f"{whole}.{fraction}" if fraction.strip("0") else whole
