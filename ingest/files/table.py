"""What every format is read into."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from ...schemas.findings import Finding
from ...schemas.study.read_options import DecimalMark

LINE = "__line__"
BATCH_ROWS = 500_000
LINES_NAMED = 5


@dataclass(frozen=True)
class TextTable:
    """One table, as text. Read its batches before asking the file for its next table.

    `member` is the sheet or zip member, or "" in a plain file. Each batch holds `LINE`, the
    1-based line where the row starts, and a String column for each of `columns`; an empty cell is
    null. `notes` say what was passed over or assumed, and are complete after the last batch.
    They have no place, so that one note on many files is equal in each.
    `decimal` is the decimal mark, if the options or the format settle it. `label_lines` gives the
    line of each column that is a labelled cell of a paper form. `counts_days_from_1904` marks a
    workbook whose date serials do.
    """

    member: str
    columns: tuple[str, ...]
    batches: Iterator[pl.DataFrame]
    notes: list[Finding] = field(default_factory=list)
    decimal: DecimalMark | None = None
    label_lines: dict[str, int] = field(default_factory=dict)
    counts_days_from_1904: bool = False

    def collect(self) -> pl.DataFrame:
        """Read all the batches into one frame, which has the columns even if it has no rows."""
        empty = pl.DataFrame(schema={LINE: pl.Int64, **dict.fromkeys(self.columns, pl.String)})
        return pl.concat([empty, *(batch.select(empty.columns) for batch in self.batches)])


class Passed:
    """Gathers the lines that were passed over, to tell each kind in one note."""

    def __init__(self) -> None:
        self._lines: dict[str, list[int]] = {}

    def add(self, role: str, line: int) -> None:
        """Note that `line` was passed over because of its `role`, such as "total"."""
        self._lines.setdefault(role, []).append(line)

    def notes(self) -> list[Finding]:
        """One note for each role."""
        by_role = self._lines.items()
        return [note_on_lines("files.rows_passed_over", n, role=role) for role, n in by_role]


def note_on_lines(code: str, lines: Sequence[int], total: int = 0, **values: str) -> Finding:
    """A note that names the first few `lines`, and says how many `more` there are of `total`."""
    more = max(0, (total or len(lines)) - LINES_NAMED)
    return Finding.warning(code, lines=lines[:LINES_NAMED], more=more, **values)
