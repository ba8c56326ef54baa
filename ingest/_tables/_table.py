"""What every format is read into."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from ndescope.schemas._read_options import DecimalMark

LINE = "__line__"
BATCH_ROWS = 500_000


@dataclass(frozen=True)
class TextTable:
    """One table, as text. Read its batches before asking the file for its next table.

    `member` is the sheet or zip member, or "" in a plain file. Each batch holds `LINE`, the
    1-based line where the row starts, and a String column for each of `columns`; an empty cell is
    null. `notes` say what was passed over or assumed, and are complete after the last batch.
    `decimal` is the decimal mark, if the options or the format settle it.
    """

    member: str
    columns: tuple[str, ...]
    batches: Iterator[pl.DataFrame]
    notes: list[str] = field(default_factory=list)
    decimal: DecimalMark | None = None
