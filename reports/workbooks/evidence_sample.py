"""The sheet of `evidence.xlsx` on which an auditor checks random records against the originals."""

from typing import Any

import polars as pl

from ...risk.upper_bound import upper_bound
from ...schemas.manifest import Headline
from ...schemas.wording import counted, percent
from .evidence_layout import (
    RECORD_COLUMNS,
    Column,
    Styles,
    letter_of,
    write_headings,
    write_paragraph,
)

_CONFIDENCE = 0.95
_SHOWN = {
    name: column
    for name, column in RECORD_COLUMNS.items()
    if name not in ("fate", "records", "problem")
}
_TO_FILL = {"agrees": Column("Same as the original?", 13), "notes": Column("Checked by; notes", 30)}
_PROSE_COLUMNS = 9
_HEADING_ROW = 10


def write_sample(
    sheet: Any, styles: Styles, run: Headline, sample: pl.DataFrame, population: int
) -> None:
    """The sample, what a clean one shows, and formulas for what the auditor's answers show."""
    sheet.write_string(0, 0, "Records to check against the paper originals", styles.title)
    for row, text in enumerate(_explanation(run, sample.height, population), start=1):
        write_paragraph(sheet, styles, row, text, _PROSE_COLUMNS)
    columns = _SHOWN | _TO_FILL
    write_headings(sheet, styles, _HEADING_ROW, columns)
    for row, record in enumerate(sample.select(*_SHOWN).iter_rows(), start=_HEADING_ROW + 1):
        for place, value in enumerate(record):
            if isinstance(value, int):
                sheet.write_number(row, place, value, styles.plain)
            elif value is not None:
                sheet.write_string(row, place, str(value)[:1_000], styles.text)
        for place in range(len(_SHOWN), len(columns)):
            sheet.write_blank(row, place, None, styles.to_fill)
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
    findings = (
        ("Records that are the same as their originals", f'COUNTIF({answers},"yes")', 0),
        ("Records that differ, or are not yet checked", not_confirmed, sample.height),
        ("Upper bound on the share of all records that are wrong", share, 1),
    )
    for row, (label, formula, value) in enumerate(findings, start=6):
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
