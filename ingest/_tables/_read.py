"""Tells a file's format, and hands it to that format's reader."""

from collections.abc import Collection, Iterator
from pathlib import Path

import polars as pl

from ndescope.ingest._tables._table import BATCH_ROWS, LINE, TextTable
from ndescope.ingest._tables._typed import as_text
from ndescope.schemas._errors import InputError, Problem
from ndescope.schemas._read_options import ReadOptions


def read_tables(
    path: Path, options: ReadOptions, *, expected: Collection[str], name: str
) -> Iterator[TextTable]:
    """Each table in the file."""
    try:
        if path.suffix.lower() == ".parquet":
            frame, first = as_text(pl.read_parquet(path, glob=False)), 1
        else:
            frame, first = pl.read_csv(path, infer_schema=False, glob=False), 2
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(Problem(f"cannot be read ({error}).", "Check the file.", name)) from None
    frame = frame.rename(str.strip)
    numbered = frame.with_row_index(LINE, first).cast({LINE: pl.Int64})
    yield TextTable("", tuple(frame.columns), numbered.iter_slices(BATCH_ROWS), [], options.decimal)
