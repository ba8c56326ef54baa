"""What sheets and delimited texts have in common: titles, a header, and rows under it."""

from collections.abc import Collection, Iterator, Sequence

import polars as pl

from ...schemas.findings import Finding, InputError
from .columns import Columns
from .header import filled
from .non_record_rows import Furniture
from .origin import Origin, set_option
from .split_rows import Row
from .table import LINE, Passed


class Layout:
    """Turns grids, whose columns are "0", "1" and so on, into a table's batches.

    Of the columns with no name, those at the places in `unnamed` are kept.
    """

    def __init__(
        self, header: Row, head: Sequence[Row], unnamed: Collection[int], origin: Origin
    ) -> None:
        self._origin, self._header, self._passed = origin, header, Passed()
        names = {i: cell for i, cell in enumerate(header.cells) if cell.strip()}
        names |= {i: f"column {i + 1}" for i in unnamed if i not in names}
        self.columns = Columns.named({str(i): names[i] for i in sorted(names)}, origin)
        self._kept = set(map(str, names))
        self._furniture = Furniture(header, head, origin, self._passed)
        for row in head:
            if row.line < header.line and filled(row):
                self._passed.add("title", row.line)

    def records(
        self, grids: Iterator[pl.DataFrame], notes: list[Finding]
    ) -> Iterator[pl.DataFrame]:
        """The grids with only their records."""
        for grid in grids:
            if grid[LINE][0] <= self._header.line:
                grid = grid.filter(pl.col(LINE) > self._header.line)
            grid = self._furniture.removed_from(grid)
            self._refuse_overflow(grid)
            if grid.height:
                yield grid
        notes.extend(self._passed.notes())

    def _refuse_overflow(self, grid: pl.DataFrame) -> None:
        for place in (name for name in grid.columns if name.isdigit() and name not in self._kept):
            spilled = grid.filter(pl.col(place).str.strip_chars() != "")
            if spilled.height:
                unnamed = Finding.error(
                    "files.cell_without_name",
                    self._origin.place(spilled[LINE][0]),
                    value=spilled[place][0],
                    position=int(place) + 1,
                    header_line=self._header.line,
                )
                raise InputError(unnamed.fixed_by(set_option("separator")))
