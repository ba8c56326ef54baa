"""Writes `evidence.xlsx`: a run's records and rejections, with formulas that recount its result."""

from dataclasses import dataclass
from typing import Any

import polars as pl
from xlsxwriter import Workbook

from ...risk.bounds import upper_bound
from ...schemas.manifest import Headline
from ...schemas.record_listing import RecordListing
from ...schemas.source_rows import SourceRows
from ...schemas.wording import counted, percent
from .evidence_recount import RecountSheet
from .evidence_source_rows import source_row_table
from .large_tables import Rows, write_text, write_workbook
from .layout import (
    FATE,
    RECORD_COLUMNS,
    REJECTION_COLUMNS,
    SOURCE_ROW_COLUMNS,
    Column,
    Styles,
    letter_of,
    write_headings,
    write_paragraph,
)
from .stated_result import StatedResult

# These settings are for Sample, the sheet on which an auditor checks random records.
_CONFIDENCE = 0.95
_NOT_SHOWN = ("fate", "records", "problem")
_SHOWN = {name: column for name, column in RECORD_COLUMNS.items() if name not in _NOT_SHOWN}
_TO_FILL = {"agrees": Column("Same as the original?", 13), "notes": Column("Checked by; notes", 30)}
_PROSE_COLUMNS = 9
_HEADING_ROW = 10


@dataclass(frozen=True)
class Evidence:
    """The workbook's content: a run's result, and the tables from which it can be recounted."""

    run: Headline
    stated: StatedResult
    listing: RecordListing
    rejections: pl.DataFrame
    sample: pl.DataFrame
    source_rows: SourceRows | None = None


def evidence_workbook(evidence: Evidence, most_rows: int) -> bytes:
    """The workbook. A table with more rows than `most_rows` is summed until it fits."""
    run, listing = evidence.run, evidence.listing.within(most_rows)
    records = listing.rows.with_columns(FATE)
    source_rows = source_row_table(evidence.source_rows, most_rows)
    rejections = _rejection_rows(evidence.rejections, most_rows)
    outcome, ruling, count = (
        letter_of(name, REJECTION_COLUMNS) + "{row}" for name in ("outcome", "decision", "count")
    )
    formula = f'IF(IF({ruling}="",{outcome},{ruling})="cleared",0,{count})'

    def lay_out(book: Workbook) -> list[Rows]:
        created = run.finished_at.replace(tzinfo=None)
        book.set_properties({"title": f"Evidence for run {run.number}", "created": created})
        styles = Styles(book)
        names = ("Recount", "Records", "Rejections", "Source rows", "Sample")
        recount, record_sheet, rejection_sheet, row_sheet, sample = map(book.add_worksheet, names)
        stated, about = evidence.stated, source_rows.about
        RecountSheet(book, recount, styles, run, stated, listing, rejections, about).write()
        population = int(records["records"].sum())
        _write_sample(sample, styles, run, evidence.sample, population)
        for sheet in book.worksheets():
            if sheet is not recount:
                sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            sheet.set_footer(f"&L&8{run.stamp}&R&8&A, page &P of &N")
        tables = [
            _table(record_sheet, styles, RECORD_COLUMNS, records),
            _table(rejection_sheet, styles, REJECTION_COLUMNS, rejections, crack_like=formula),
            _table(row_sheet, styles, source_rows.columns, source_rows.rows),
        ]
        row_sheet.freeze_panes(1, list(SOURCE_ROW_COLUMNS).index("standing"))
        return tables

    return write_workbook(lay_out)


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


def _table(
    sheet: Any, styles: Styles, columns: dict[str, Column], rows: pl.DataFrame, **formulas: str
) -> Rows:
    write_headings(sheet, styles, 0, columns)
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    sheet.autofilter(0, 0, max(rows.height, 1), len(columns) - 1)
    by_column = [styles.day if each.is_day else styles.text for each in columns.values()]
    return Rows(sheet, rows.select(*columns), by_column, formulas)


def _write_sample(
    sheet: Any, styles: Styles, run: Headline, sample: pl.DataFrame, population: int
) -> None:
    """Write the Sample sheet: random records to check, and formulas that bound the error rate."""
    sheet.write_string(0, 0, "Records to check against the paper originals", styles.title)
    for row, text in enumerate(_explanation(run, sample.height, population), start=1):
        write_paragraph(sheet, styles, row, text, _PROSE_COLUMNS)
    columns = _SHOWN | _TO_FILL
    write_headings(sheet, styles, _HEADING_ROW, columns)
    for row, record in enumerate(sample.select(*_SHOWN).iter_rows(), start=_HEADING_ROW + 1):
        for index, value in enumerate(record):
            if isinstance(value, int):
                sheet.write_number(row, index, value, styles.plain)
            elif value is not None:
                write_text(sheet, row, index, str(value)[:1_000], styles.text)
        for index in range(len(_SHOWN), len(columns)):
            sheet.write_blank(row, index, None, styles.to_fill)
    letter = letter_of("agrees", columns)
    answers = f"{letter}{_HEADING_ROW + 2}:{letter}{_HEADING_ROW + 1 + sample.height}"
    sheet.data_validation(answers, {"validate": "list", "source": ["yes", "no"]})
    # A record left unchecked counts as wrong, so that skipping the hard ones cannot help.
    not_confirmed = f"({sample.height}-E7)"
    share = (
        f"{not_confirmed}/{population}"
        if sample.height == population
        else f"IF(E7=0,1,_xlfn.BETA.INV({_CONFIDENCE},{not_confirmed}+1,E7))"
    )
    figures = (
        ("Records that are the same as their originals", f'COUNTIF({answers},"yes")', 0),
        ("Records that differ, or are not yet checked", not_confirmed, sample.height),
        ("Upper bound on the share of all records that are wrong", share, 1),
    )
    for row, (label, formula, value) in enumerate(figures, start=6):
        sheet.write_string(row, 0, label, styles.plain)
        style = styles.share if formula == share else styles.whole
        sheet.write_formula(row, 4, f"={formula}", style, value)


def _explanation(run: Headline, size: int, population: int) -> list[str]:
    if size == population:
        drawn = f"The run read only {counted(size, 'record')}, so the sample is all of them."
        shown = "If every one is the same as its original, no record was entered or read wrongly."
    else:
        drawn = (
            f"These {size} records were drawn at random from all {population:,} that the run read. "
            f"The seed is the run's input fingerprint, {run.short_fingerprint}, so nobody chose "
            "them, and the same inputs always give the same sample."
        )
        shown = (
            f"A clean sample, in which all {size} are the same as their originals, shows with "
            f"{_CONFIDENCE:.0%} confidence that at most "
            f"{percent(upper_bound(0, size, _CONFIDENCE))} of all the records are wrong."
        )
    return [
        drawn,
        "Save a copy of this workbook. Find each record's original form, compare the date, the "
        "part, the serial number, the counts and the rejected features, and answer yes or no. "
        "Answer no if the original cannot be found.",
        shown,
        "It does not show that no rejection was lost. Rejections are rare, and a form that was "
        "never entered cannot be drawn. So also check each crack-like row of the sheet Rejections, "
        "and take some rejection tickets from the paper files and look them up in the report.",
    ]
