"""Packs a run's records and rejections for the search box of its report.

`templates/record_index.js` unpacks them. Under base64 and zlib lie the length of a JSON header
(4 bytes), the header, and each column's numbers. Where the header lists a column's values, its
numbers are places in that list, and take one byte each if the list has at most 256 values. Any
other number is stored as its difference from the one before, which is nearly always 0 or 1, in
four planes of bytes with the lowest first.
"""

import base64
import json
import re
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ...schemas.record_listing import Level, RecordListing

DOORS = {
    "crack_like": "Crack-like",
    "reinspection": "Passed by a valid reinspection",
    "ruling": "Cleared by an engineer’s ruling",
}
_LONGEST_STORY = 2_000
_IN_A_PAGE = re.compile('(?<= id="record-index">)([A-Za-z0-9+/=]+)')


@dataclass(frozen=True)
class RecordIndex:
    """`packed` holds all `records` at this `level`, and `rejections_held` of the `rejections`."""

    packed: str
    level: Level
    labels: dict[str, str]
    records: int
    rejections: int
    rejections_held: int
    has_stories: bool


def pack_records(listing: RecordListing, rejections: pl.DataFrame, most_bytes: int) -> RecordIndex:
    """The finest index that fits. Records are summed first, and rejections are cut last of all."""
    told = _rejection_rows(rejections)
    while True:
        packed = _packed({"records": listing.rows.drop("fate"), "rejections": told})
        if len(packed) <= most_bytes or (told.is_empty() and listing.is_coarsest):
            break
        if not listing.is_coarsest:
            listing = listing.within(listing.rows.height * 9 // 10)
        elif told["story"].null_count() < told.height:
            told = told.with_columns(story=pl.lit(None, pl.String))
        else:
            told = told.head(told.height * 2 // 3)
    return RecordIndex(
        packed=packed,
        level=listing.level,
        labels=listing.labels,
        records=int(listing.rows["records"].sum()),
        rejections=rejections.height,
        rejections_held=told.height,
        has_stories=not told["story"].has_nulls(),
    )


def unpacked(page: str) -> list[str | bytes]:
    """A page in pieces, with its index decompressed."""
    pieces = enumerate(_IN_A_PAGE.split(page))
    return [zlib.decompress(base64.b64decode(text)) if at % 2 else text for at, text in pieces]


def _rejection_rows(rejections: pl.DataFrame) -> pl.DataFrame:
    cleared_by = pl.when(outcome="cleared").then(pl.lit("reinspection")).otherwise(pl.lit("ruling"))
    return rejections.sort("crack_like", descending=True, maintain_order=True).select(
        *("source", "line", "form_id", "part_number", "serial_number", "feature_group"),
        pl.col("story").str.slice(0, _LONGEST_STORY),
        day=pl.col("rejected_at").dt.date(),
        feature_ids="feature_id",
        door=pl.when("crack_like").then(pl.lit("crack_like")).otherwise(cleared_by),
    )


def _packed(tables: dict[str, pl.DataFrame]) -> str:
    header: dict[str, Any] = {}
    planes = []
    for name, table in tables.items():
        header[name] = {"rows": table.height, "columns": {}}
        for column in table:
            values, numbers = _coded(column)
            header[name]["columns"][column.name] = values
            if values is not None and len(values) <= 256:
                planes.append(numbers.astype(np.uint8).tobytes())
            else:
                steps = np.diff(numbers, prepend=0).astype("<i4")
                planes.append(steps.view(np.uint8).reshape(-1, 4).T.tobytes())
    text = json.dumps(header, ensure_ascii=False, separators=(",", ":")).encode()
    content = b"".join([len(text).to_bytes(4, "little"), text, *planes])
    return base64.b64encode(zlib.compress(content, 3)).decode()


def _coded(column: pl.Series) -> tuple[list[Any] | None, np.ndarray[Any, Any]]:
    """The column's values in the order of their first use, and each row's place among them."""
    if column.name == "line":
        return None, column.fill_null(0).to_numpy()
    coded = column.rechunk().to_arrow().dictionary_encode(null_encoding="encode")
    values = pl.Series(coded.dictionary)
    as_shown = values if values.dtype.is_integer() else values.cast(pl.String)
    return as_shown.to_list(), coded.indices.to_numpy()
