"""Settings that say how to read a table, for the cases where the file itself leaves doubt."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from ..toml_file import Table

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal[".", ","]

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class ReadOptions(Table):
    """How to read a table.

    Attributes
    ----------
    encoding, separator, header_line, sheet, date_order, decimal, header
        As under `[[sources]]` in a study file. Each is worked out from the file if it is unset.
    """

    encoding: str | None = None
    """The text's encoding, such as utf-8 or cp1252."""
    separator: str | None = None
    """The one character between columns, or the word tab or space."""
    header_line: int | None = Field(default=None, ge=1)
    """The line with the column names, counted from 1."""
    sheet: str | None = None
    """The sheet or zip member to read."""
    date_order: DateOrder | None = None
    """Whether 03/04/2024 has the day first (dmy) or the month first (mdy)."""
    decimal: DecimalMark | None = None
    """The decimal mark."""
    header: bool = True
    """If false, the table has no header, and its columns are called column 1, column 2 and so
    on."""

    @model_validator(mode="after")
    def _check_header(self) -> Self:
        if not self.header and self.header_line:
            raise ValueError("a table with no header has no header_line. Remove one of the two.")
        return self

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
