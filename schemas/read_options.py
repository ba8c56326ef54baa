"""Settings that say how to read a table, for the cases where the file itself leaves doubt."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field, ValidationError, field_validator

from .errors import InputError, Problem, quote
from .toml_file import Table

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal[".", ","]

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class ReadOptions(Table):
    """Each is worked out from the file when it is left unset."""

    encoding: str | None = None
    separator: str | None = None
    header_line: int | None = Field(default=None, ge=1)
    sheet: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("Use an encoding's name, such as utf-8, utf-16 or cp1252") from None
        return name

    @field_validator("separator")
    @classmethod
    def _check_separator(cls, written: str | None) -> str | None:
        if written is None:
            return None
        separator = _SEPARATOR_NAMES.get(written.lower(), written)
        if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
            raise ValueError('Use one character, such as "," or ";", or the word tab or space')
        return separator


def options_from_flags(flags: Mapping[str, object]) -> ReadOptions:
    """The options that command-line flags set. Raises `InputError`, naming the flag."""
    try:
        return ReadOptions.model_validate(flags)
    except ValidationError as error:
        problems = (
            Problem(
                f"--{str(fault['loc'][0]).replace('_', '-')} cannot be {quote(fault['input'])}.",
                fault["msg"].removeprefix("Value error, ").replace("Input", "It") + ".",
            )
            for fault in error.errors()
        )
        raise InputError(*problems) from None


def setting(key: str) -> str:
    """A setting as messages name it, to suit both a TOML file and the command line."""
    return f"{key} (a key beside the file's path, or the flag --{key.replace('_', '-')})"
