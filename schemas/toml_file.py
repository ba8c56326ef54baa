"""Validates a TOML file, or flags, with a pydantic model, and turns its faults into findings."""

import datetime
import re
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    StringConstraints,
    ValidationError,
    WithJsonSchema,
)
from pydantic_core import ErrorDetails

from .findings import Edit, Finding, InputError, Key, Place, name_of
from .toml_text import keys_of, line_of, parse_text, read_toml_text
from .wording import closest

Model = TypeVar("Model", bound=BaseModel)

_URL_PASSWORD = re.compile(r"(://[^/:@\s]*:)\S*@")


class Table(BaseModel):
    """A TOML table: unknown keys are errors, and nothing changes after loading.

    The docstring under a key is its description in the JSON Schema, which editors show.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _refuse_numbers(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError("Write a date, such as 2024-01-31")
    return value


def _as_text_list(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    # A code such as 0 or 1 is often typed without quotes. 4.10 would lose its zero, so no floats.
    return [str(each) if type(each) is int else each for each in values]


# Kinds of value that many tables take.
_NAME = {"type": ["string", "integer"]}
_NAMES = {"anyOf": [_NAME, {"type": "array", "items": _NAME}]}
Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Day = Annotated[datetime.date, BeforeValidator(_refuse_numbers)]
Names = Annotated[tuple[Text, ...], BeforeValidator(_as_text_list), WithJsonSchema(_NAMES)]


def load_toml(path: Path, model: type[Model]) -> Model:
    """Read and validate `path`. Raises `InputError` with every fault found."""
    return parse_toml(read_toml_text(path), model, str(path))


def parse_toml(text: str, model: type[Model], file: str) -> Model:
    """Validate TOML `text`; `file` is its name in messages."""
    try:
        content = parse_text(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))  # An attribute only from Python 3.14.
        place = Place(file, int(line[1]) if line else None)
        raise InputError.of("toml.invalid", place, reason=str(error)) from None
    try:
        return model.model_validate(content)
    except ValidationError as error:
        # A list whose items are all at fault is also called too short, which only confuses.
        faults = [f for f in error.errors() if f["type"] != "too_short" or not f["input"]]
        findings = []
        for fault in faults or error.errors():
            key, table = _locate(fault, content)
            place = Place(file, line_of(text, key), key=key)
            findings.append(_as_finding(fault, place, model, table))
        raise InputError(*dict.fromkeys(findings)) from None


def parse_flags(flags: Mapping[str, object], model: type[Model]) -> Model:
    """Validate command-line flags that stand for a table's keys. None takes the key's default.

    Raises `InputError`, naming each flag at fault.
    """
    given = {key: value for key, value in flags.items() if value is not None}
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise InputError(*map(_flag_finding, error.errors())) from None


def wording_of(fault: ErrorDetails) -> str:
    """pydantic's message for a fault, without its jargon and without the value."""
    return fault["msg"].removeprefix("Value error, ").replace("Input should", "It should")


def _locate(fault: ErrorDetails, content: Any) -> tuple[Key, Any]:
    """The key at fault, and the table that holds it. pydantic's path also names union members."""
    key, table = [], content
    for part in fault["loc"]:
        if part in keys_of(content):
            key.append(part)
            table, content = content, content[part]
    return (*key, *(fault["loc"][-1:] if fault["type"] == "missing" else ())), table


def _as_finding(fault: ErrorDetails, place: Place, model: type[BaseModel], table: Any) -> Finding:
    path, value = fault["loc"], fault["input"]
    name = name_of(path)
    if fault["type"] == "missing":
        return Finding.error("toml.missing_key", place, name=name).fixed_by(Edit("set", place.key))
    if fault["type"] == "extra_forbidden":
        known = _keys_at(model, path[:-1])
        meant = closest(str(path[-1]), known)
        finding = Finding.error("toml.unknown_key", place, name=name, meant=meant, known=known)
        removal = Edit("remove", place.key)
        if meant is None:
            return finding.fixed_by(removal)
        # Renaming the key must not overwrite one that is spelled rightly.
        renamed = Edit("set", (*place.key[:-1], meant), value)
        return finding if meant in table else finding.fixed_by(removal, renamed)
    if isinstance(value, dict | list):
        return Finding.error("toml.bad_table", place, name=name, reason=wording_of(fault))
    return _bad_value(fault, place, name).fixed_by(Edit("set", place.key))


def _flag_finding(fault: ErrorDetails) -> Finding:
    if not fault["loc"]:
        return Finding.error("toml.bad_table", name="", reason=wording_of(fault))
    return _bad_value(fault, Place(), "--" + str(fault["loc"][0]).replace("_", "-"))


def _bad_value(fault: ErrorDetails, place: Place, name: str) -> Finding:
    value = _URL_PASSWORD.sub(r"\1***@", str(fault["input"]))
    reason = wording_of(fault).rstrip(".")
    return Finding.error("toml.bad_value", place, name=name, value=value, reason=reason)


def _keys_at(model: type[BaseModel], path: Key) -> list[str]:
    models = [model]
    for part in path:
        nested = [
            inner for outer in models for inner in _models_in(_key_types(outer).get(str(part)))
        ]
        models = nested or models
    return list(dict.fromkeys(name for each in models for name in _key_types(each)))


def _key_types(model: type[BaseModel]) -> dict[str, Any]:
    """Each key as it is written in the file, with its type."""
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in typing.get_args(annotation) for model in _models_in(argument)]
