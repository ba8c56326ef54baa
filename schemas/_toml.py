"""Reads a TOML file into a pydantic model, and words its faults for the person who wrote it."""

import codecs
import re
import tomllib
import types
import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from ndescope.schemas._errors import InputError, Problem, closest, quote

Model = TypeVar("Model", bound=BaseModel)

_TABLE_HEADER = re.compile(r"\s*(\[\[?)([^\]]+)\]")
_KEY = re.compile(r"""\s*("[^"]*"|'[^']*'|[\w.-]+)\s*=""")
_KEY_PART = re.compile(r'"([^"]*)"|\'([^\']*)\'|([\w-]+)')
_PATH_WITH_BACKSLASHES = re.compile(
    r'^(\s*(?:path|adjudications|study|case)\s*=\s*)"([^"\n]*\\[^"\n]*)"', re.MULTILINE
)
_URL_PASSWORD = re.compile(r"(://[^/:@\s]*:)\S*@")


class Table(BaseModel):
    """A TOML table: unknown keys are errors, and nothing changes after loading."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def read_toml_text(path: Path) -> str:
    """The file's text, in any of the encodings that Notepad offers."""
    try:
        content = path.read_bytes()
    except OSError as error:
        remedy = "Check the path, and that you may read the file."
        raise InputError(
            Problem(f"cannot be read ({error.strerror}).", remedy, str(path))
        ) from None
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ["utf-16"] if utf16 else ["utf-8-sig", "cp1252"]:
        try:
            return content.decode(encoding).replace("\r\n", "\n")
        except UnicodeDecodeError:
            continue
    raise InputError(Problem("is not text.", "Save it as UTF-8.", str(path)))


def load_toml(path: Path, model: type[Model]) -> Model:
    """Read and validate `path`. Raises `InputError` with every fault found."""
    return parse_toml(read_toml_text(path), model, str(path))


def parse_toml(text: str, model: type[Model], file: str) -> Model:
    """Validate TOML `text`; `file` is its name in messages."""
    try:
        content = tomllib.loads(_PATH_WITH_BACKSLASHES.sub(_with_forward_slashes, text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        raise InputError(
            Problem(
                f"this is not valid TOML: {error}.",
                'Put text in straight quotes ("..."), dates as 2024-01-31, and each key once.',
                file,
                int(line[1]) if line else None,
            )
        ) from None
    try:
        return model.model_validate(content)
    except ValidationError as error:
        problems = (_describe(fault, model, text, file) for fault in error.errors())
        raise InputError(*dict.fromkeys(problems)) from None


def line_of(text: str, key_path: Sequence[str | int]) -> int | None:
    """The line that sets the most of `key_path`, such as ("exclude", 0, "where")."""
    table: tuple[str | int, ...] = ()
    array_lengths: dict[tuple[str | int, ...], int] = {}
    best_depth, best_line = 0, None
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _TABLE_HEADER.match(line):
            table = _key_parts(header[2])
            if header[1] == "[[":
                array_lengths[table] = array_lengths.get(table, 0) + 1
                table = (*table, array_lengths[table] - 1)
            here = table
        elif key := _KEY.match(line):
            here = (*table, *_key_parts(key[1]))
        else:
            continue
        if len(here) > best_depth and here == tuple(key_path[: len(here)]):
            best_depth, best_line = len(here), number
    return best_line


def _key_parts(dotted: str) -> tuple[str | int, ...]:
    return tuple("".join(groups) for groups in _KEY_PART.findall(dotted))


def _with_forward_slashes(match: re.Match[str]) -> str:
    # To TOML, "exports\new" holds a line break. Nobody means that in a path.
    written = match[2]
    escaped = "\\" not in written.replace("\\\\", "")
    path = (written.replace("\\\\", "\\") if escaped else written).replace("\\", "/")
    return f'{match[1]}"{path}"'


def _describe(fault: ErrorDetails, model: type[BaseModel], text: str, file: str) -> Problem:
    place = fault["loc"]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in place).lstrip(".")
    line = line_of(text, place)
    if fault["type"] == "extra_forbidden":
        known = _keys_at(model, place[:-1])
        guess = closest(str(place[-1]), known)
        remedy = f"Did you mean {guess}?" if guess else f"Remove it (known: {', '.join(known)})."
        return Problem(f"{key} is not a known key.", remedy, file, line)
    if fault["type"] == "missing":
        return Problem(f"{key} is missing.", "Add it.", file, line)
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "It should")
    value = fault["input"]
    if isinstance(value, dict | list):
        return Problem(f"{key}: {message}" if key else message, "", file, line)
    shown = quote(_URL_PASSWORD.sub(r"\1***@", str(value)))
    return Problem(f"{key} cannot be {shown}.", message.rstrip(".") + ".", file, line)


def _keys_at(model: type[BaseModel], place: Sequence[str | int]) -> list[str]:
    models = [model]
    for part in place:
        nested = [
            inner
            for outer in models
            if part in outer.model_fields
            for inner in _models_in(outer.model_fields[str(part)].annotation)
        ]
        models = nested or models
    return list(dict.fromkeys(name for each in models for name in each.model_fields))


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    is_class = isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias)
    if is_class and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in typing.get_args(annotation) for model in _models_in(argument)]
