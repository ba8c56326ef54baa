"""Reads a TOML file into a pydantic model, and words its faults for the person who wrote it."""

import codecs
import re
import tomllib
import types
import typing
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from .findings import InputError, Problem
from .wording import closest, quote

Model = TypeVar("Model", bound=BaseModel)

_TABLE_HEADER = re.compile(r"\s*(\[\[?)([^\]]+)\]")
_KEY = re.compile(r"""\s*("[^"]*"|'[^']*'|[\w.-]+)\s*=""")
_KEY_PART = re.compile(r'"([^"]*)"|\'([^\']*)\'|([\w-]+)')
_PATH_SETTING = re.compile(
    r"""((?:^|[{,])[ \t]*(?:path|adjudications|study|case|spectrum|pairs)\s*=\s*)"""
    r"""(["'])((?:(?!\2).)+)\2""",
    re.MULTILINE,
)
_UNICODE_ESCAPE = re.compile(r"\\u[0-9A-Fa-f]{4}")
# Western words never have so many accents in a row, so this is some other code page.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}")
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
    for encoding in _encodings_to_try(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        # Tables are read as composed Unicode too, so that names with accents match.
        text = unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text))
        return text.replace("\xa0", " ")  # as in lines copied from a web page
    remedy = "Save it with the encoding UTF-8."
    raise InputError(Problem("is not text in an encoding that can be told.", remedy, str(path)))


def _encodings_to_try(content: bytes) -> list[str]:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    return ["utf-8-sig"] if _NOT_WESTERN.search(content) else ["utf-8-sig", "cp1252"]


def load_toml(path: Path, model: type[Model]) -> Model:
    """Read and validate `path`. Raises `InputError` with every fault found."""
    return parse_toml(read_toml_text(path), model, str(path))


def parse_toml(text: str, model: type[Model], file: str) -> Model:
    """Validate TOML `text`; `file` is its name in messages."""
    try:
        content = tomllib.loads(_PATH_SETTING.sub(_with_forward_slashes, text))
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
        # A list whose items are all at fault is also called too short, which only confuses.
        faults = [f for f in error.errors() if f["type"] != "too_short" or not f["input"]]
        problems = (_describe(fault, model, text, file) for fault in faults or error.errors())
        raise InputError(*dict.fromkeys(problems)) from None


def parse_flags(flags: Mapping[str, object], model: type[Model]) -> Model:
    """Validate command-line flags that stand for a table's keys. None takes the key's default.

    Raises `InputError`, naming each flag at fault.
    """
    given = {key: value for key, value in flags.items() if value is not None}
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise InputError(*map(_describe_flag, error.errors())) from None


def wording_of(fault: ErrorDetails) -> str:
    """pydantic's message for a fault, without its jargon and without the value."""
    return fault["msg"].removeprefix("Value error, ").replace("Input should", "It should")


def line_of(text: str, key_path: Sequence[str | int]) -> int | None:
    """The line that sets the most of `key_path`, such as ("exclude", 0, "where")."""
    table: tuple[str | int, ...] = ()
    array_lengths: dict[tuple[str | int, ...], int] = {}
    best_depth, best_line = 0, None
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _TABLE_HEADER.match(line):
            first, *rest = _key_parts(header[2]) or ("",)
            # [sources.limits] belongs to the last [[sources]] before it.
            last = [array_lengths[first,] - 1] if rest and (first,) in array_lengths else []
            table = (first, *last, *rest)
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
    key, mark, written = match.groups()
    if mark == '"' and "\\" not in _UNICODE_ESCAPE.sub("", written):
        return match[0]
    escaped = mark == '"' and "\\" not in written.replace("\\\\", "")
    path = (written.replace("\\\\", "\\") if escaped else written).replace("\\", "/")
    return f"{key}{mark}{path}{mark}"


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
    message, value = wording_of(fault), fault["input"]
    if isinstance(value, dict | list):
        return Problem(f"{key}: {message}" if key else message, "", file, line)
    return _refused_value(key, fault, file, line)


def _refused_value(
    name: str, fault: ErrorDetails, file: str | None = None, line: int | None = None
) -> Problem:
    shown = quote(_URL_PASSWORD.sub(r"\1***@", str(fault["input"])))
    return Problem(f"{name} cannot be {shown}.", wording_of(fault).rstrip(".") + ".", file, line)


def _describe_flag(fault: ErrorDetails) -> Problem:
    if not fault["loc"]:
        return Problem(wording_of(fault))
    return _refused_value("--" + str(fault["loc"][0]).replace("_", "-"), fault)


def _keys_at(model: type[BaseModel], place: Sequence[str | int]) -> list[str]:
    models = [model]
    for part in place:
        nested = [
            inner for outer in models for inner in _models_in(_key_types(outer).get(str(part)))
        ]
        models = nested or models
    return list(dict.fromkeys(name for each in models for name in _key_types(each)))


def _key_types(model: type[BaseModel]) -> dict[str, Any]:
    """Each key as it is written in the file, with its type."""
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    is_class = isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias)
    if is_class and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in typing.get_args(annotation) for model in _models_in(argument)]
