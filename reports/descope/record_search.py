"""Renders a report's record search, and the sections that link to the run's other files.

The page is rendered once, with empty slots for these sections. The slots are then filled to suit
where each copy goes: the top of the output folder, the run's own folder, or an export. An export
refills the slots of the run's kept page.
"""

import base64
import json
import re
import zlib
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl

from ...schemas.manifest import Headline
from ...schemas.record_listing import Level, RecordListing
from ...schemas.source_rows import FEATURE, REJECTION_KEY, SourceRows
from ..page import render_macro, render_page

_DOORS = {
    "crack_like": "Crack-like",
    "reinspection": "Passed by a valid reinspection",
    "ruling": "Cleared by an engineer’s ruling",
}
_MAX_STORY_LENGTH = 2_000
_IN_A_PAGE = re.compile('(?:(?<= id="record-index">)|(?<= id="source-index">))([A-Za-z0-9+/=]+)')
# These columns hold whole numbers that mostly rise by one. Each has 0 for a blank.
_COUNTING = ("line", "record", "cited")
# More would not fit however well they were compressed, and trying takes time.
_MAX_CELLS = 500_000
_MAX_RECORDS_WITHOUT_SCRIPT = 40
# A user's text cannot imitate these, since its angle brackets are escaped.
_SLOT = re.compile(r"<!--slot (\w+)-->.*?<!--end of slot-->", re.DOTALL)

PageLocation = Literal["top", "kept", "export"]


@dataclass(frozen=True)
class PackedSourceRows:
    """The raw source cells of the rejections' records, compressed for embedding in the page.

    `cut_at` is the number of records kept, or None if all fit. `of_cracks` has the first records of
    crack-like rejections, which the page shows even if scripts are blocked.
    """

    packed: str
    cut_at: int | None
    of_cracks: list[dict[str, Any]]


@dataclass(frozen=True)
class RecordIndex:
    """The compressed search index that is embedded in the page.

    `packed` holds all `records`, summed to this `level`, and `rejections_held` of the `rejections`.
    """

    packed: str
    level: Level
    labels: dict[str, str]
    records: int
    rejections: int
    rejections_held: int
    has_stories: bool
    source_rows: PackedSourceRows | None = None

    @property
    def size(self) -> int:
        return len(self.packed) + (len(self.source_rows.packed) if self.source_rows else 0)


def pack_records(
    listing: RecordListing,
    rejections: pl.DataFrame,
    most_bytes: int,
    source_rows: SourceRows | None = None,
) -> RecordIndex:
    """Build the most detailed index that fits. Records are summed before any rejection is cut.

    The source rows may take a third of the room.
    """
    held, cells = _rejection_rows(rejections, source_rows), None
    if source_rows:
        cells = _pack_source_rows(source_rows, most_bytes // 3)
        most_bytes -= len(cells.packed)
    while True:
        packed = _packed({"records": listing.rows.drop("fate"), "rejections": held})
        if len(packed) <= most_bytes or (held.is_empty() and listing.is_coarsest):
            break
        if not listing.is_coarsest:
            listing = listing.within(listing.rows.height * 9 // 10)
        elif held["story"].null_count() < held.height:
            held = held.with_columns(story=pl.lit(None, pl.String))
        else:
            held = held.head(held.height * 2 // 3)
    return RecordIndex(
        packed=packed,
        level=listing.level,
        labels=listing.labels,
        records=int(listing.rows["records"].sum()),
        rejections=rejections.height,
        rejections_held=held.height,
        has_stories=not held["story"].has_nulls(),
        source_rows=cells,
    )


def _pack_source_rows(source_rows: SourceRows, most_bytes: int) -> PackedSourceRows:
    held = source_rows.within(_MAX_CELLS)
    while True:
        cited, cells = held.with_cells(), held.source_cells
        shown = ("record", "said", "source", "line", "form_id", "day", "own_feature", "run")
        tables = {"cited": cited.select(*shown, cited=pl.col("rejection") + 1), "cells": cells}
        if len(packed := _packed(tables)) <= most_bytes or cells.is_empty():
            break
        held = held.within(int(0.9 * cells.height * max(most_bytes, 0) / len(packed)))
    cracks = cited.filter(pl.col("cracks") > 0).head(_MAX_RECORDS_WITHOUT_SCRIPT)
    by_record = cells.join(cracks, "record", "semi", maintain_order="left").group_by("record")
    cracks = cracks.join(
        by_record.agg(cells=pl.struct("name", "text")), "record", maintain_order="left"
    )
    is_cut = cells.height < source_rows.source_cells.height
    return PackedSourceRows(
        packed, cited["record"].n_unique() if is_cut else None, cracks.to_dicts()
    )


def with_sections(page: str, run: Headline, index: RecordIndex | None, where: PageLocation) -> str:
    """The page with its slots filled. Without an index, it says where the records are."""

    def filled(slot: re.Match[str]) -> str:
        context = {"run": run, "index": index, "place": where, "doors": _DOORS}
        section = render_macro("descope/slots.html.j2", slot[1], **context)
        return f"<!--slot {slot[1]}-->{section}<!--end of slot-->"

    return _SLOT.sub(filled, page)


def without_sections(page: str) -> str:
    """The page with its slots removed, which is the same for every copy of the report."""
    return _SLOT.sub("", page)


def has_slots(page: str) -> bool:
    """Whether the page has slots. The reports of stored format 1 have none."""
    return _SLOT.search(page) is not None


def records_page(title: str, run: Headline, index: RecordIndex) -> str:
    """The search on a page of its own, to go beside an exported report that has no slots."""
    page = render_page("descope/records_page.html.j2", title=title, run=run)
    return with_sections(page, run, index, "export")


def unpacked(page: str) -> list[str | bytes]:
    """A page in pieces, with its index decompressed."""
    pieces = enumerate(_IN_A_PAGE.split(page))
    return [zlib.decompress(base64.b64decode(text)) if at % 2 else text for at, text in pieces]


def _rejection_rows(rejections: pl.DataFrame, source_rows: SourceRows | None) -> pl.DataFrame:
    """The index's table of rejections. `cited` is the number that links each to its records."""
    rejections = rejections.with_columns(FEATURE, rejection=pl.lit(None, pl.Int64))
    if source_rows:
        numbers = source_rows.cited_records.select(*REJECTION_KEY, "rejection").drop_nulls(
            "rejection"
        )
        rejections = rejections.drop("rejection").join(
            numbers.unique(), REJECTION_KEY, "left", nulls_equal=True, maintain_order="left"
        )
    cleared_by = pl.when(outcome="cleared").then(pl.lit("reinspection")).otherwise(pl.lit("ruling"))
    return rejections.sort("crack_like", descending=True, maintain_order=True).select(
        *("source", "line", "form_id", "part_number", "serial_number", "feature_group"),
        pl.col("story").str.slice(0, _MAX_STORY_LENGTH),
        day=pl.col("rejected_at").dt.date(),
        feature_ids="feature_id",
        cited=pl.col("rejection") + 1,
        door=pl.when("crack_like").then(pl.lit("crack_like")).otherwise(cleared_by),
    )


def _packed(tables: dict[str, pl.DataFrame]) -> str:
    """The tables in the form that `templates/record_index.js` unpacks.

    Under base64 and zlib lie the length of a JSON header (4 bytes), the header, and each column's
    numbers. Where the header lists a column's values, its numbers are places in that list, and take
    one byte each if it has at most 256 values. Any other number is stored as its difference from
    the one before, which is nearly always 0 or 1, in four planes of bytes with the lowest first.
    """
    header: dict[str, Any] = {}
    planes = []
    for name, table in tables.items():
        header[name] = {"rows": table.height, "columns": {}}
        for column in table:
            values, numbers = _dictionary_encoded(column)
            header[name]["columns"][column.name] = values
            if values is not None and len(values) <= 256:
                planes.append(numbers.astype(np.uint8).tobytes())
            else:
                steps = np.diff(numbers, prepend=0).astype("<i4")
                planes.append(steps.view(np.uint8).reshape(-1, 4).T.tobytes())
    text = json.dumps(header, ensure_ascii=False, separators=(",", ":")).encode()
    content = b"".join([len(text).to_bytes(4, "little"), text, *planes])
    return base64.b64encode(zlib.compress(content, 3)).decode()


def _dictionary_encoded(column: pl.Series) -> tuple[list[Any] | None, np.ndarray[Any, Any]]:
    """The column's values in the order of their first use, and each row's place among them."""
    if column.name in _COUNTING:
        return None, column.cast(pl.Int64).fill_null(0).to_numpy()
    coded = column.rechunk().to_arrow().dictionary_encode(null_encoding="encode")
    values = pl.Series(coded.dictionary)
    as_shown = values if values.dtype.is_integer() else values.cast(pl.String)
    return as_shown.to_list(), coded.indices.to_numpy()
