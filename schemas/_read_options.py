"""Settings that say how to read a table, for the cases where the file itself leaves doubt."""

from typing import Literal

from ndescope.schemas._toml import Table

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal[".", ","]


class ReadOptions(Table):
    """Each is worked out from the file when it is left unset."""

    encoding: str | None = None
    separator: str | None = None
    header_line: int | None = None
    sheet: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
