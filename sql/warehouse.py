"""Writes `warehouse.duckdb`, a database of the last run's raw text, ledger and rejections.

The file is only for people to query. It is not the folder `warehouse/`, which is the store of
Parquet files that runs read and write. The file copies its rows from that folder or, for a large
study, has views onto it. No run reads the file or holds it open, so a query can never block a run.
"""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from ..ingest.files import LINE
from ..ingest.store import Store
from ..schemas.manifest import FORMAT_VERSION, StoredInput
from .engine import connect, identifier, literal, parquet_list

# Up to this size, copying the rows costs next to nothing and makes the file stand alone.
MAX_ROWS_COPIED = 250_000


def write_warehouse(
    path: Path,
    inputs: Sequence[StoredInput],
    ledger: Sequence[str],
    rejections: pl.DataFrame,
    store: Store,
) -> None:
    """Write the database. Commit the store first, since views refer to its files by path."""
    raw_parts = _raw_parts(inputs)
    files = raw_parts.unique("place").sort("place")["part"]
    raw_files = parquet_list([store.path("raw", part) for part in files])
    join = "inner join raw_parts on __place__ = raw_parts.place"
    if raw_parts["first_row"].count():
        join = (
            "asof join raw_parts on __place__ = raw_parts.place "
            "and __row__ >= coalesce(raw_parts.first_row, 0) "
            "where coalesce(__row__ < raw_parts.first_row + raw_parts.rows, true)"
        )
    ledger_files = parquet_list([store.path("ledger", part) for part in ledger])
    kind = "table" if sum(stored.rows for stored in inputs) <= MAX_ROWS_COPIED else "view"
    line = identifier(LINE)
    with connect() as connection:
        connection.register("new_parts", raw_parts)
        connection.register("new_rejections", rejections)
        connection.execute(f"""
            set preserve_insertion_order = true;
            -- Threads would each leave blocks part empty, and so megabytes of chance in the size.
            set threads = 1;
            attach {literal(str(path))} as warehouse;
            use warehouse;
            create table format as select {FORMAT_VERSION} as version;
            create table raw_parts as from new_parts;
            create table rejections as from new_rejections;
            create {kind} raw as
            select raw_parts.file as _file, {line} as _line, raw_parts.sha256 as _sha256,
                stored.* exclude ({line}, __place__, __row__)
            from (
                select *, file_index as __place__, file_row_number as __row__
                from read_parquet({raw_files}, union_by_name = true, hive_partitioning = false)
            ) as stored
            {join};
            create {kind} ledger as from read_parquet({ledger_files}, hive_partitioning = false);
            checkpoint warehouse;
        """)


def _raw_parts(inputs: Sequence[StoredInput]) -> pl.DataFrame:
    """List each raw table's Parquet files. Small tables in one file share a `place`, its index."""
    parts = [
        (stored.label(table), stored.sha256, part, table.first_row, table.rows)
        for stored in inputs
        for table in stored.tables
        for part in table.parts
    ]
    types = {**dict.fromkeys(("file", "sha256", "part"), pl.String()), "first_row": pl.Int64()}
    frame = pl.DataFrame(parts, {**types, "rows": pl.Int64()}, orient="row").with_row_index("place")
    is_shared = pl.col("first_row").is_not_null()
    # Two sources may read one file, and each then needs a place of its own.
    copy = pl.int_range(pl.len()).over("part", "first_row")
    place = (
        pl.when(is_shared)
        .then(pl.first("place").over("part", "copy", is_shared))
        .otherwise("place")
    )
    numbered = frame.with_columns(copy=copy).with_columns(place=place.rank("dense") - 1)
    return numbered.with_columns(pl.when(is_shared).then("rows")).drop("copy")
