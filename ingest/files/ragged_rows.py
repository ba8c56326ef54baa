"""Watches the shape of delimited rows, for the faults that would move or lose a rejection."""

import re
from collections import Counter

import polars as pl

from ...schemas.findings import Finding, InputError
from .grid import CELLS, LINES
from .origin import Origin
from .table import LINE, LINES_NAMED, note_on_lines

_FEWEST_COLUMNS_TO_JUDGE = 4


class RowShapes:
    """Sees each grid of records of a table whose header has `width` cells up to its last name."""

    def __init__(self, width: int, separator: str, origin: Origin) -> None:
        self._width, self._separator, self._origin = width, separator, origin
        self._rows: Counter[int] = Counter()
        self._first_lines: dict[int, list[int]] = {}
        self._last_line = self._last_cells = 0
        self._broken_rows: list[int] = []

    def see(self, grid: pl.DataFrame) -> None:
        """Take note of a grid, and refuse rows that a stray pair of quotes has swallowed."""
        cells = grid[CELLS]
        is_even = cells.min() == cells.max()
        for count, rows in [(cells[0], len(cells))] if is_even else cells.value_counts().rows():
            self._rows[count] += rows
            lines = grid[LINE] if is_even else grid[LINE].filter(cells == count)
            self._first_lines.setdefault(count, []).extend(lines.head(LINES_NAMED))
        self._last_line, self._last_cells = grid[LINE][-1], cells[-1]
        if self._width < _FEWEST_COLUMNS_TO_JUDGE:
            return
        if (cells < self._width).any():
            halves = (cells + cells.shift(-1) == self._width + 1) & (grid[LINE].diff(-1) == -1)
            # A line of one cell may be the end of a list, but not if it is prose.
            halves &= ((cells > 1) | grid["0"].str.contains(r"^\W*\w{0,8}\d")).shift(-1)
            self._broken_rows.extend(grid[LINE].filter(halves))
        if (grid[LINES] > 1).any():
            self._refuse_swallowed(grid.filter(pl.col(LINES) > 1))

    def close(self, *, ends_in_line_break: bool) -> list[Finding]:
        """Refuse what only the whole table shows; give the notes on ragged rows."""
        short = [count for count in self._rows if count < self._width]
        short_rows = sum(self._rows[count] for count in short)
        is_only_short_row = short_rows == 1 and self._rows.total() > 1
        if is_only_short_row and self._last_cells < self._width and not ends_in_line_break:
            place, cells = self._origin.place(self._last_line), self._last_cells
            raise InputError.of("files.last_row_cut_off", place, cells=cells, width=self._width)
        if self._broken_rows and short_rows <= 2 * len(self._broken_rows):
            raise InputError.of("files.row_split", self._origin.place(self._broken_rows[0]))
        if short and self._separator == " ":
            line = min(self._first_lines[count][0] for count in short)
            raise InputError.of("files.short_spaced_row", self._origin.place(line))
        full = sorted(count for count in self._rows if count >= self._width)
        return [*self._note("files.short_rows", short), *self._note("files.long_rows", full[1:])]

    def _note(self, code: str, counts: list[int]) -> list[Finding]:
        lines = sorted(line for count in counts for line in self._first_lines[count])
        total = sum(self._rows[count] for count in counts)
        return [note_on_lines(code, lines, total)] if counts else []

    def _refuse_swallowed(self, rows: pl.DataFrame) -> None:
        cells = (pl.col(str(i)).fill_null("") for i in range(self._width))
        lines = pl.concat_str(cells, separator=self._separator).str.split("\n")
        separators = pl.element().str.count_matches(self._separator, literal=True)
        each_is_a_row = lines.list.eval(separators == self._width - 1).list.all()
        for line, texts in rows.filter(each_is_a_row).select(LINE, lines).iter_rows():
            if len({_shape(text.split(self._separator)[0]) for text in texts}) == 1:
                place, last = self._origin.place(line), line + len(texts) - 1
                raise InputError.of("files.rows_within_quotes", place, last_line=last)


def _shape(text: str) -> str:
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", text.strip()))
