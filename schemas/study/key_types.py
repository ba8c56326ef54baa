"""Kinds of value that several of the study file's tables take."""

import datetime
from typing import Annotated, Any

from pydantic import BeforeValidator, StringConstraints, WithJsonSchema


def _refuse_numbers(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError("Write a date, such as 2024-01-31")
    return value


def _as_text_list(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    # A code such as 0 or 1 is often typed without quotes. 4.10 would lose its zero, so no floats.
    return [str(each) if type(each) is int else each for each in values]


Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Day = Annotated[datetime.date, BeforeValidator(_refuse_numbers)]

_NAME = {"type": ["string", "integer"]}
_NAMES = {"anyOf": [_NAME, {"type": "array", "items": _NAME}]}
Names = Annotated[tuple[Text, ...], BeforeValidator(_as_text_list), WithJsonSchema(_NAMES)]
