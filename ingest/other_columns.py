"""What a row holds beside its mapped fields. That can show that two rows are not one record."""

import zlib
from collections.abc import Collection, Sequence

import polars as pl

from ..schemas.fields import fold
from .named_text import Cells, Sheet
from .shaping.source_names import SourceNames

_LONGEST_REMARK = 500


class OtherColumns:
    """A sheet's columns that no field maps."""

    def __init__(self, sheet: Sheet, names: SourceNames) -> None:
        # What a step has read is in the fields already, and needs no explaining if it differs.
        ignored = names.ignored | names.consumed.keys()
        self._others = [cells for cells in sheet.columns if fold(cells.name) not in names.mapped]
        self.ignored = [cells for cells in self._others if fold(cells.name) in ignored]
        self.unmapped = [cells for cells in self._others if fold(cells.name) not in ignored]

    def remarks(self, wanted: pl.Expr) -> pl.Expr:
        """For the `wanted` rows, these columns as text for the engineer who reviews a rejection."""
        pieces = [
            f"{cells.name}: " + pl.when(wanted).then(cells.text).str.slice(0, _LONGEST_REMARK)
            for cells in self._others
        ]
        joined = pl.concat_str(*pieces, pl.lit(None, pl.String), separator="; ", ignore_nulls=True)
        return pl.when(joined != "").then(joined)


def fingerprint(columns: Sequence[Cells]) -> pl.Expr:
    """Equal for rows with the same values under the same names, whatever the columns' order."""
    total = pl.lit(0, pl.UInt64)
    for cells in columns:
        text = pl.lit(cells.text)
        hashed = pl.when(text.is_not_null()).then(text.hash(zlib.crc32(fold(cells.name).encode())))
        total = total.xor(hashed.fill_null(0))
    return total


def differing_names(columns: Sequence[Cells], rows: Collection[int]) -> list[str]:
    """The names of the columns in which these rows are not all the same."""
    return [cells.name for cells in columns if cells.text.gather(list(rows)).n_unique() > 1]
