"""Gives each column one name that no other has."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import InputError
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
                place = self.origin.place(lines[0], cells.name)
                raise InputError.of("files.cell_too_long", place, limit=LONGEST_CELL)

    def _merged(self, raw: pl.DataFrame, name: str) -> pl.Series:
        cells, *others = map(raw.get_column, self.holders[name])
        for other in others:
            cells, other = (each.str.strip_chars().replace("", None) for each in (cells, other))
            if name_key(name) in self.origin.hints.ignored:
                cells = (cells + " | " + other).fill_null(cells).fill_null(other)
                continue
            if len(differing := (cells != other).arg_true()):
                row = differing[0]
                place = self.origin.place(raw[LINE][row], name)
                raise InputError.of(
                    "files.columns_disagree", place, value=cells[row], other=other[row]
                )
            cells = cells.fill_null(other)
        return cells


def check_column_count(count: int, origin: Origin, line: int | None = None) -> None:
    """Refuse more columns than the limit."""
    if count > MOST_COLUMNS:
        place = origin.place(line)
        raise InputError.of("files.too_many_columns", place, columns=count, limit=MOST_COLUMNS)
