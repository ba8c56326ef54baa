"""Defines `TextBatch`, the rows of text that pass from shaping to mapping, and text helpers.

A batch has the same structure for every layout, and keeps the source's own column names.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import polars as pl

from ..schemas.fields import fold
from ..schemas.findings import InputError, Place
from ..schemas.study.read_options import DateOrder, DecimalMark

# For cells from a grid, the column of `places` that holds each cell's original heading.
HEADING = "heading"
_ROWS_TRIED_FOR_RUNS = 2_000

# The column that gives each row's colours to a formula.
FILL_COLUMN = "_fill"
# What a person sees in a cell besides its value: the text that is struck through, the text that
# is left standing beside that, the number format, and the colour.
Mark = Literal["struck", "standing", "format", "fill"]
MARK_COLUMNS = "^__(?:struck|standing|format|fill)__ .*$"


def mark_column(mark: Mark, name: str) -> str:
    """The name of the raw column for one `Mark` of column `name`, or of the row if that is ""."""
    return f"__{mark}__ {name}"


@dataclass(frozen=True, eq=False)
class TextColumn:
    """One column of trimmed text, a cell per record. `places` has each cell's `source` and `line`.

    A column that was looked up or computed may have its own way to write numbers and dates. It
    `is_absent` if the table has neither it nor any column from which it is computed.
    """

    name: str
    text: pl.Series
    places: pl.DataFrame
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    is_absent: bool = False
    # Whether it is a labelled cell of a paper form, repeated for each row of the table.
    is_label: bool = False

    def place(self, row: int) -> Place:
        """Where one record's cell is."""
        heading = self.places[HEADING][row] if HEADING in self.places else self.name
        return place_at(self.places, row, heading)


@dataclass(frozen=True)
class TextBatch:
    """Rows of text. `places` holds each record's `source`, first `line` and count of `source_rows`.

    `given` holds the fields that shaping has made, such as the result that limits give.
    """

    places: pl.DataFrame
    columns: list[TextColumn]
    given: dict[str, pl.Series] = field(default_factory=dict)

    def cells_named(self, name: str) -> TextColumn:
        """One column, in any letter case. It is blank if the batch lacks it."""
        found = [cells for cells in self.columns if fold(cells.name) == fold(name)]
        if not found:
            blank = pl.repeat(None, self.places.height, dtype=pl.String, eager=True)
            return TextColumn(name, blank, self.places, is_absent=True)
        text = found[0].text
        for other in found[1:]:  # In the long layout, a name may be answered twice.
            for row in (text != other.text).arg_true().head(1):
                both = {"value": other.text[row], "other_text": text[row]}
                raise InputError.of("records.two_answers", other.place(row), **both)
            text = text.fill_null(other.text)
        return replace(found[0], text=text)

    def place(self, row: int) -> Place:
        """Where one record starts."""
        return place_at(self.places, row)

    def rows(self, at: pl.Series | slice) -> "TextBatch":
        """The records at these positions."""
        frames = {id(each): each for each in (self.places, *(c.places for c in self.columns))}
        places = {key: frame[at] for key, frame in frames.items()}
        columns = [
            replace(cells, text=cells.text[at], places=places[id(cells.places)])
            for cells in self.columns
        ]
        given = {name: values[at] for name, values in self.given.items()}
        return TextBatch(places[id(self.places)], columns, given)


def place_at(places: pl.DataFrame, row: int, column: str | None = None) -> Place:
    """The place in one row of a frame that has `source` and `line`."""
    return Place.in_table(places["source"][row], places["line"][row], column)


def named(name: str) -> pl.Expr:
    """The column with this very name. `pl.col` would take "*" or "^...$" for a pattern."""
    return pl.col(f"^{pl.escape_regex(name)}$")


def trimmed(text: pl.Expr) -> pl.Expr:
    """Text without outer spaces; a blank is null."""
    stripped = text.str.strip_chars()
    return pl.when(stripped != "").then(stripped)


def distinct_values(text: pl.Series) -> pl.Series:
    """A column's distinct non-null values.

    Consecutive repeats are dropped first, to save hashing.
    """
    head = text.head(_ROWS_TRIED_FOR_RUNS)
    if len(text) > len(head) and head.rle_id()[-1] < len(head) / 4:
        text = text.filter(text.ne_missing(text.shift()))
    return text.unique().drop_nulls()


def trim(text: pl.Series) -> pl.Series:
    """`trimmed` for a column. Most columns repeat a few clean values, and are returned as is."""
    distinct = distinct_values(text)
    if ((distinct.str.strip_chars() == distinct) & (distinct != "")).all():
        return text
    return pl.select(trimmed(pl.lit(text)).alias(text.name)).to_series()


def folded(text: pl.Expr) -> pl.Expr:
    """`schemas.fields.fold` for a column."""
    return text.str.strip_chars().str.replace_all(r"\s+", " ").str.to_lowercase()
