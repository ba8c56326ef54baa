"""What every format is read into: batches of text, each row with its line number."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

import polars as pl

from ...schemas.findings import Finding
from ...schemas.study.read_options import DecimalMark

LINE = "__line__"
BATCH_ROWS = 500_000
LINES_NAMED = 5
LARGEST_EXACT_WHOLE = 2.0**53

_NUMBER_OR_DATE = re.compile(r"\s*[-+]?[.,]?\d[\d\s.,:/TZeE+-]*")


@dataclass(frozen=True, eq=False)
class TextTable:
    """One table, as text. Read its batches before asking the file for its next table.

    `member` is the sheet or archive member, or "" in a plain file. Each batch holds `LINE`, the
    1-based line where the row starts, and a String column for each of `columns`; an empty cell is
    null. `notes` say what was passed over or assumed, and are complete after the last batch. They
    have no place, so a note that is true of many files is equal in each. `decimal` is the decimal
    mark, if the options or the format settle it. `label_lines` gives the line of each column that
    is a labelled cell of a paper form. `counts_days_from_1904` is a workbook's date system.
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


class Row(NamedTuple):
    """A row's cells, and the line on which it starts."""

    line: int
    cells: list[str]

    def texts(self) -> list[str]:
        """The cells that are not blank, trimmed."""
        return [text for cell in self.cells if (text := cell.strip())]

    def filled(self) -> dict[int, str]:
        """The same, by their positions."""
        return {i: text for i, cell in enumerate(self.cells) if (text := cell.strip())}

    def number_positions(self) -> list[int]:
        """Where the row has numbers and dates, which names never are."""
        return [i for i, cell in enumerate(self.cells) if _NUMBER_OR_DATE.fullmatch(cell)]


def cell_frame(rows: Sequence[Row], width: int = 0) -> pl.DataFrame:
    """The rows as `LINE` and at least `width` columns called "0", "1" and so on."""
    columns = list(zip_longest(*(row.cells for row in rows)))
    columns += [(None,) * len(rows)] * (width - len(columns))
    lines = pl.Series(LINE, [row.line for row in rows], pl.Int64)
    cells = (
        pl.Series(str(i), [c or None for c in its], pl.String) for i, its in enumerate(columns)
    )
    return pl.DataFrame([lines, *cells])


def text_pattern(text: str) -> str:
    """What texts of one kind share: "a9" for both H12 and h3."""
    return "9" if text.isdecimal() else re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", text))


class SkippedRows(defaultdict[str, list[int]]):
    """The lines that were passed over, by their role, such as "total"."""

    def __init__(self) -> None:
        super().__init__(list)

    def notes(self) -> list[Finding]:
        """One note for each role."""
        return [note_on_lines("files.rows_passed_over", n, role=role) for role, n in self.items()]


def note_on_lines(code: str, lines: Sequence[int], total: int = 0, **values: str) -> Finding:
    """A note that names the first few `lines`, and says how many `more` there are of `total`."""
    more = max(0, (total or len(lines)) - LINES_NAMED)
    return Finding.warning(code, lines=lines[:LINES_NAMED], more=more, **values)


def as_text(frame: pl.DataFrame, *, decimal: DecimalMark = ".") -> pl.DataFrame:
    """Typed columns as text that reads back exactly. Empty text and NaN are null; `LINE` stays."""
    columns = []
    for column in frame.get_columns():
        text = column if column.name == LINE else _column_as_text(column)
        has_fractions = column.dtype.is_float() or column.dtype.is_decimal()
        columns.append(text.str.replace(r"\.", ",") if has_fractions and decimal == "," else text)
    return pl.DataFrame(columns)


def _column_as_text(column: pl.Series) -> pl.Series:
    kind, cell = column.dtype, pl.first()
    if kind == pl.String and not (column == "").any():
        return column
    if isinstance(kind, pl.Datetime | pl.Date):
        # Formatting is slow, and a form's rows share their times.
        distinct = column.unique()
        clock = "" if kind == pl.Date else " %H:%M:%S%.f"
        offset = "%:z" if getattr(kind, "time_zone", None) else ""
        written = distinct.dt.to_string(f"%Y-%m-%d{clock}{offset}")
        return column.replace_strict(distinct, written, default=None, return_dtype=pl.String)
    if kind.is_float():
        whole = (cell == cell.floor()) & (cell.abs() < LARGEST_EXACT_WHOLE)
        digits = cell.cast(pl.Int64, strict=False).cast(pl.String)
        text = pl.when(whole).then(digits).otherwise(cell.fill_nan(None).cast(pl.String))
    elif isinstance(kind, pl.Decimal):
        text = cell.cast(pl.String).str.replace(r"\.0+$", "")
    elif isinstance(kind, pl.List | pl.Array):
        return _lists_as_text(column.cast(pl.List(kind.inner)))
    elif isinstance(kind, pl.Duration):
        text = cell.dt.to_string("iso")
    elif isinstance(kind, pl.Binary | pl.Struct | pl.Object):
        return pl.Series(column.name, [_object_as_text(value) for value in column], pl.String)
    else:
        text = cell.cast(pl.String)
    return column.to_frame().select(pl.when(text != "").then(text)).to_series().alias(column.name)


def _lists_as_text(lists: pl.Series) -> pl.Series:
    items = pl.DataFrame({"item": lists}).with_row_index().explode("item", empty_as_null=True)
    joined = (
        items.with_columns(_column_as_text(items["item"]))
        .group_by("index", maintain_order=True)
        .agg(pl.col("item").str.join(", "))
    )
    return _column_as_text(joined["item"]).alias(lists.name)


def _object_as_text(value: object) -> str | None:
    if isinstance(value, bytes):
        return value.decode("utf-8", errors="backslashreplace") or None
    if isinstance(value, dict):
        return json.dumps(value, default=str, ensure_ascii=False)
    return None if value is None else str(value)
