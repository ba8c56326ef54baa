"""The flags that say how to read a table. Use as `reading: ReadFlags = NO_READ_FLAGS`."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

if TYPE_CHECKING:
    from ..schemas.study.read_options import ReadOptions


@Parameter(name="*", group="Reading the file (each is worked out when not given)")
@dataclass(frozen=True, kw_only=True)
class ReadFlags:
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
