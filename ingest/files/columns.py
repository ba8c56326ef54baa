"""Gives each column one name that no other has."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from ...schemas.fields import fold
from ...schemas.wording import quote
from ..limits import LONGEST_CELL, MOST_COLUMNS
from .decode import composed
from .origin import Origin, name_key
from .table import LINE


@dataclass(frozen=True)
class Columns:
    """For each name, the columns of the raw frame that hold it: nearly always one."""

    holders: dict[str, list[str]]
    origin: Origin

    @classmethod
    def named(cls, written: Mapping[str, str], origin: Origin) -> "Columns":
        """`written` gives the name in the file of each column of the raw frame."""
        check_column_count(len(written), origin)
        holders: dict[str, list[str]] = {}
        taken, one_column = {LINE: LINE}, origin.expected - origin.hints.repeated
        for position, (raw, text) in enumerate(written.items(), start=1):
            name = base = " ".join(composed(text).split()) or f"column {position}"
            if fold(name) in taken and name != LINE and name_key(name) in one_column:
                holders[taken[fold(name)]].append(raw)
                continue
            copy = 1
            while fold(name) in taken:
                copy += 1
                name = f"{base} ({copy})"
            holders[name], taken[fold(name)] = [raw], name
        return cls(holders, origin)

    @property
    def names(self) -> tuple[str, ...]:
        """The names, in the file's order."""
        return tuple(self.holders)

    def batch(self, raw: pl.DataFrame) -> pl.DataFrame:
        """`LINE` and the named columns."""
        merged = (self._merged(raw, name).alias(name) for name in self.holders)
        return pl.DataFrame([raw[LINE], *merged])

    def check_cell_sizes(self, batch: pl.DataFrame) -> None:
        """Refuse a cell above the limit."""
        for cells in map(batch.get_column, self.holders):
            if not (cells.str.len_bytes() > LONGEST_CELL).any():
                continue
            if lines := batch[LINE].filter(cells.str.len_chars() > LONGEST_CELL).to_list():
                what = f"the cell is longer than the limit of {LONGEST_CELL:,} characters."
                remedy = "Shorten it, or leave the column out of the export."
                raise self.origin.refuse(what, remedy, lines[0], cells.name)

    def _merged(self, raw: pl.DataFrame, name: str) -> pl.Series:
        cells, *others = map(raw.get_column, self.holders[name])
        for other in others:
            cells, other = (each.str.strip_chars().replace("", None) for each in (cells, other))
            if name_key(name) in self.origin.hints.ignored:
                cells = (cells + " | " + other).fill_null(cells).fill_null(other)
                continue
            if len(differing := (cells != other).arg_true()):
                row = differing[0]
                raise self.origin.refuse(
                    f"two columns have this name, and they disagree: {quote(cells[row])} and "
                    f"{quote(other[row])}.",
                    "Give each column a name of its own.",
                    raw[LINE][row],
                    name,
                )
            cells = cells.fill_null(other)
        return cells


def check_column_count(count: int, origin: Origin) -> None:
    """Refuse more columns than the limit."""
    if count > MOST_COLUMNS:
        what = f"has {count:,} columns, and the limit is {MOST_COLUMNS:,}."
        raise origin.refuse(what, "Export only the columns that you need.")
