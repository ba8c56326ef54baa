"""`evidence.xlsx`: a run's records and rejections, with live formulas that recount its result."""

import io
from dataclasses import dataclass
from typing import Any

import polars as pl
import xlsxwriter

from ...schemas.manifest import Headline
from ...schemas.record_listing import RecordListing
from .evidence_layout import (
    RECORD_COLUMNS,
    REJECTION_COLUMNS,
    Column,
    Styles,
    letter_of,
    write_headings,
)
from .evidence_recount import StatedResult, write_recount
from .evidence_sample import write_sample
from .large_tables import Rows, set_styles, with_rows


@dataclass(frozen=True)
class Evidence:
    """A run's figures, and the tables from which they can be counted again."""

    run: Headline
    stated: StatedResult
    listing: RecordListing
    rejections: pl.DataFrame
    sample: pl.DataFrame


def evidence_workbook(evidence: Evidence, most_rows: int) -> bytes:
    """The workbook. A table with more rows than `most_rows` is summed until it fits."""
    run, listing = evidence.run, evidence.listing.within(most_rows)
    label = pl.col("rule").replace(listing.labels).alias("label")
    records = listing.rows.with_columns(label)
    rejections = _rejection_rows(evidence.rejections, most_rows)
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        created = run.finished_at.replace(tzinfo=None)
        book.set_properties({"title": f"Evidence for run {run.number}", "created": created})
        styles = Styles(book)
        names = ("Recount", "Records", "Rejections", "Sample")
        recount, record_sheet, rejection_sheet, sample = map(book.add_worksheet, names)
        write_recount(book, recount, styles, run, evidence.stated, listing, rejections)
        _prepare_table(record_sheet, styles, RECORD_COLUMNS, records.height)
        _prepare_table(rejection_sheet, styles, REJECTION_COLUMNS, rejections.height)
        population = int(records["records"].sum())
        write_sample(sample, styles, run, evidence.sample.with_columns(label), population)
        for sheet in book.worksheets():
            if sheet is not recount:
                sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            sheet.set_footer(f"&L&8{run.stamp}&R&8&A, page &P of &N")
    outcome, ruling, count = (
        letter_of(name, REJECTION_COLUMNS) + "{row}" for name in ("outcome", "decision", "count")
    )
    is_crack_like = f'IF(IF({ruling}="",{outcome},{ruling})="cleared",0,{count})'
    tables = {
        2: Rows(records.select(*RECORD_COLUMNS)),
        3: Rows(rejections.select(*REJECTION_COLUMNS), {"crack_like": is_crack_like}),
    }
    return with_rows(buffer.getvalue(), tables)


def _rejection_rows(rejections: pl.DataFrame, most_rows: int) -> pl.DataFrame:
    rows = rejections.sort("crack_like", descending=True, maintain_order=True).with_columns(
        pl.col("crack_like").cast(pl.Int64),
        pl.col("outcome", "decision").cast(pl.String),
        day=pl.col("rejected_at").dt.date(),
        count=pl.lit(1, pl.Int64),
    )
    if rows.height <= most_rows:
        return rows
    groups = rows.group_by("part_number", "outcome", "decision", maintain_order=True)
    return pl.concat([rows.clear(), groups.agg(pl.sum("count", "crack_like"))], how="diagonal")


def _prepare_table(sheet: Any, styles: Styles, columns: dict[str, Column], rows: int) -> None:
    write_headings(sheet, styles, 0, columns)
    set_styles(sheet, [styles.day if each.is_day else styles.text for each in columns.values()])
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    sheet.autofilter(0, 0, max(rows, 1), len(columns) - 1)
