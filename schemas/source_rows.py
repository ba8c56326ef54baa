"""The source rows of a run: the cells of each record that rejects or reinspects something."""

from dataclasses import dataclass
from typing import Self

import polars as pl

from .fields import UNIT_FIELDS

# A record has more than one `row` if it stands for a form's table, or answers a name again.
CELL_TYPES = pl.Schema(
    {
        **dict.fromkeys(("record", "row"), pl.Int64()),
        "source": pl.String(),
        "line": pl.Int64(),
        **dict.fromkeys(("name", "text"), pl.String()),
    }
)
# What ties a record to a rejection. The rejections of a unit that name no feature share theirs.
REJECTION_KEY = (*UNIT_FIELDS, "feature")
FEATURE = pl.col("feature_id").str.to_lowercase().alias("feature")


@dataclass(frozen=True)
class SourceRows:
    """`cited_records` has each `record` once for each rejection that it bears on, with what it
    `said`. `source_cells` has each record's cells. A run keeps both, under these names.

    Records are numbered from 0, starting with those of the crack-like rejections.
    """

    cited_records: pl.DataFrame
    source_cells: pl.DataFrame

    @property
    def records(self) -> int:
        return self.cited_records["record"].n_unique()

    def first(self, records: int) -> Self:
        """Only so many records keep their cells."""
        return type(self)(self.cited_records, self.source_cells.filter(pl.col("record") < records))

    def within(self, most_cells: int) -> Self:
        """The first records whose cells number no more than this."""
        cells = self.source_cells
        return self if cells.height <= most_cells else self.first(cells["record"][most_cells])

    def with_cells(self) -> pl.DataFrame:
        """The cited records that have cells here."""
        held = self.source_cells["record"].unique().implode()
        return self.cited_records.filter(pl.col("record").is_in(held))
