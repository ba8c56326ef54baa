"""Flags that mean the same in every command."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

if TYPE_CHECKING:
    from ..schemas.study.read_options import ReadOptions

Out = Annotated[Path, Parameter(help="The folder for the report and result.json.")]
UsePrefect = Annotated[
    bool | None,
    Parameter(help="Run as a Prefect flow. The default is to do so when a Prefect API is set."),
]


@Parameter(name="*", group="Reading the file (each is worked out when not given)")
@dataclass(frozen=True, kw_only=True)
class ReadFlags:
    """How to read a table. A command takes them as `reading: ReadFlags = NO_READ_FLAGS`."""

    encoding: Annotated[str | None, Parameter(help="Such as utf-8 or cp1252.")] = None
    separator: Annotated[str | None, Parameter(help="One character, or tab or space.")] = None
    header_line: Annotated[int | None, Parameter(help="The line with the column names.")] = None
    sheet: Annotated[str | None, Parameter(help="The sheet or zip member to read.")] = None
    decimal: Annotated[Literal[".", ","] | None, Parameter(help="The decimal mark.")] = None

    def to_options(self) -> "ReadOptions":
        """The same settings, checked. Raises `InputError`."""
        from ..schemas.study.read_options import ReadOptions
        from ..schemas.toml_file import parse_flags

        return parse_flags(asdict(self), ReadOptions)


NO_READ_FLAGS = ReadFlags()
