"""The first sheet of `evidence.xlsx`: formulas that count n and x again and work out the bound.

Each formula is stored with its value, since Excel's protected view does not calculate.
"""

import math
from dataclasses import dataclass
from typing import Any

import polars as pl
from pydantic import BaseModel, ConfigDict

from ...risk.bounds import upper_bound
from ...schemas.manifest import Headline
from ...schemas.record_listing import RecordListing
from ...schemas.wording import shortened
from .large_tables import write_text
from .layout import RECORD_COLUMNS, REJECTION_COLUMNS, Styles, letter_of, write_paragraph

# A formula, if there is one, in which {row} is the row's number; a value; and a style.
Cell = tuple[str | None, Any, Any]

# Each part's formulas read every row, so thousands of parts would stall a spreadsheet.
_MAX_PARTS = 40
_WIDTHS = (42, 16, 17, 17, 16, 16)
# Spreadsheets find the beta quantile by a search, and agree with SciPy to about this share.
_TOLERANCE = 1e-6


class _Stated(BaseModel):
    model_config = ConfigDict(frozen=True, from_attributes=True)


class _Study(_Stated):
    title: str
    feature: str


class _Bound(_Stated):
    inspections: int
    crack_like: int
    confidence: float
    upper_bound: float


class _Part(_Bound):
    part_number: str | None


class StatedResult(_Stated):
    """What the workbook needs of a result. It reads a `DescopeResult` or a kept result.json."""

    study: _Study
    risk: _Bound
    parts: tuple[_Part, ...]


@dataclass
class RecountSheet:
    """The sheet as it is written from the top down. `row` is the next free one, from 0."""

    book: Any
    cells: Any
    styles: Styles
    run: Headline
    stated: StatedResult
    listing: RecordListing
    rejections: pl.DataFrame
    row: int = 1

    def write(self) -> None:
        """Fill the sheet, and define the names `inspections`, `crack_like` and `upper_bound`."""
        cells, run = self.cells, self.run
        for index, width in enumerate(_WIDTHS):
            cells.set_column(index, index, width)
        cells.hide_gridlines(2)
        write_text(cells, 0, 0, shortened(self.stated.study.title, 200), self.styles.title)
        self.paragraph(f"{run.stamp}.{' The data is simulated.' if run.simulated else ''}")
        self.paragraph(
            "The formulas on this sheet count the result again from the sheets Records and "
            "Rejections. Click a figure to see its formula. Save a copy under another name before "
            "you change anything, since this file is part of the run's evidence."
        )
        _write_bound(self)
        if len(self.stated.parts) > 1:
            _write_parts(self)
        _write_fates(self)
        _write_notes(self)
        alarm = {"type": "cell", "criteria": "==", "value": '"NO"', "format": self.styles.alarm}
        cells.conditional_format(0, 1, self.row, len(_WIDTHS) - 1, alarm)

    def paragraph(self, text: str) -> None:
        write_paragraph(self.cells, self.styles, self.row, text, len(_WIDTHS))
        self.row += 1

    def section(self, title: str, *headings: str) -> None:
        self.cells.write_string(self.row + 1, 0, title, self.styles.section)
        self.row += 2
        for index, heading in enumerate(headings):
            style = self.styles.number_heading if index else self.styles.heading
            self.cells.write_string(self.row, index, heading, style)
        if max(map(len, headings[1:]), default=0) > min(_WIDTHS):
            self.cells.set_row(self.row, 32)
        self.row += bool(headings)

    def line(self, label: str, *cells: Cell) -> int:
        """A label, then cells. Gives the row's number in formulas."""
        write_text(self.cells, self.row, 0, label, self.styles.wrapped_text)
        for index, (formula, value, style) in enumerate(cells, start=1):
            if formula:
                formula = formula.replace("{row}", str(self.row + 1))
                self.cells.write_formula(self.row, index, f"={formula}", style, value)
            else:
                self.cells.write_number(self.row, index, value, style)
        self.row += 1
        return self.row

    def name(self, name: str, row: int, column: str = "B") -> None:
        self.book.define_name(name, f"=Recount!${column}${row}")

    def records(self, name: str) -> str:
        letter = letter_of(name, RECORD_COLUMNS)
        return f"Records!${letter}$2:${letter}${self.listing.rows.height + 1}"

    def rejected(self, name: str) -> str:
        letter = letter_of(name, REJECTION_COLUMNS)
        return f"Rejections!${letter}$2:${letter}${max(self.rejections.height, 1) + 1}"

    def compared(self, formula: str, found: float, reported: float, column: str) -> list[Cell]:
        """Three cells from `column` on: the recount, the report's figure, and if they agree."""
        ours, theirs = column + "{row}", chr(ord(column) + 1) + "{row}"
        if isinstance(reported, int):
            test, same, style = f"{ours}={theirs}", found == reported, self.styles.whole
        else:
            test, style = f"ABS({ours}/{theirs}-1)<{_TOLERANCE:f}", self.styles.probability
            same = math.isclose(found, reported, rel_tol=_TOLERANCE)
        verdict = f'IF({test},"yes","NO")', "yes" if same else "NO", self.styles.word
        return [(formula, found, style), (None, reported, style), verdict]


def _bound_formula(x: str, n: str) -> str:
    return f"IF({x}>={n},1,_xlfn.BETA.INV(confidence_level,{x}+1,{n}-{x}))"


def _write_bound(sheet: RecountSheet) -> None:
    styles, stated, risk = sheet.styles, sheet.stated, sheet.stated.risk
    n = int(sheet.listing.rows.filter(fate="counted")["features"].sum())
    x = int(sheet.rejections["crack_like"].sum())
    bound = upper_bound(x, n, risk.confidence)
    bound_formula = _bound_formula("crack_like", "inspections")
    n_formula = f'SUMIFS({sheet.records("features")},{sheet.records("fate")},"counted")'
    pooled = ", all parts pooled" if len(stated.parts) > 1 else ""
    sheet.section("The result", "", "Recounted", "In the report", "Do they agree?")
    cells = sheet.compared(n_formula, n, risk.inspections, "B")
    sheet.name("inspections", sheet.line("Inspections counted (n)", *cells))
    cells = sheet.compared(f"SUM({sheet.rejected('crack_like')})", x, risk.crack_like, "B")
    sheet.name("crack_like", sheet.line("Crack-like rejections (x)", *cells))
    label = f"Upper bound per {shortened(stated.study.feature, 40)}{pooled}"
    cells = sheet.compared(bound_formula, bound, risk.upper_bound, "B")
    sheet.name("upper_bound", sheet.line(label, *cells))
    confidence = (None, risk.confidence, styles.share)
    sheet.name("confidence_level", sheet.line("Confidence, as the study file sets it", confidence))
    if sheet.run.worst_part:
        sheet.paragraph(
            "The parts differ in their rates, so the report leads with the bound of the worst "
            "part. That is the first row of the next table."
        )


def _write_parts(sheet: RecountSheet) -> None:
    styles, worst = sheet.styles, sheet.run.worst_part
    parts = sorted(
        sheet.stated.parts,
        key=lambda part: (not worst or part.part_number != worst.part_number, -part.upper_bound),
    )
    counted = sheet.listing.rows.filter(fate="counted").group_by("part_number")
    inspected = dict(counted.agg(pl.sum("features")).iter_rows())
    cracked = dict(sheet.rejections.group_by("part_number").agg(pl.sum("crack_like")).iter_rows())
    headings = ("Inspections", "Crack-like", "Upper bound", "In the report", "Do they agree?")
    sheet.section("Each part by itself", "Part number", *headings)
    for part in parts[:_MAX_PARTS]:
        n, x = inspected.get(part.part_number, 0), cracked.get(part.part_number, 0)
        bound = upper_bound(x, n, part.confidence)
        # SUMIFS would take 007 for 7, and a * in a part number for a wildcard.
        name = '""' if part.part_number is None else "A{row}"
        inspections = (
            f"SUMPRODUCT(EXACT({sheet.records('part_number')},{name})"
            f'*({sheet.records("fate")}="counted")*{sheet.records("features")})'
        )
        cracks = (
            f"SUMPRODUCT(EXACT({sheet.rejected('part_number')},{name})"
            f"*{sheet.rejected('crack_like')})"
        )
        row = sheet.line(
            part.part_number or "(no part number)",
            (inspections, n, styles.whole),
            (cracks, x, styles.whole),
            *sheet.compared(_bound_formula("C{row}", "B{row}"), bound, part.upper_bound, "D"),
        )
        if worst and part is parts[0]:
            sheet.name("worst_part_bound", row, "D")
    if len(parts) > _MAX_PARTS:
        sheet.paragraph(
            f"These are the {_MAX_PARTS} highest bounds among {len(parts):,} parts. To recount "
            "another, type its part number over one of these."
        )


def _write_fates(sheet: RecountSheet) -> None:
    sums = {
        "Records": ("records", None),
        "Features on first inspections": ("features", "initial"),
        "Rejected on first inspections": ("rejections", "initial"),
        "Rejected after honing": ("rejections", "post_hone"),
    }
    sheet.section("What became of the records", "", *sums)
    first, whole = sheet.row + 1, sheet.styles.whole
    totals = sheet.listing.rows.group_by("rule", "stage").agg(
        pl.sum("records", "features", "rejections")
    )

    def total(column: str, stage: str | None, **rule: str) -> int:
        return int(totals.filter(pl.col("stage") == stage if stage else True, **rule)[column].sum())

    for rule, label in sheet.listing.labels.items():
        cells = []
        for column, stage in sums.values():
            of_stage = f'*({sheet.records("stage")}="{stage}")' if stage else ""
            is_met = f"EXACT({sheet.records('label')},A{{row}}){of_stage}"
            formula = f"SUMPRODUCT({is_met}*{sheet.records(column)})"
            cells.append((formula, total(column, stage, rule=rule), whole))
        sheet.line(label, *cells)
    cells = [
        (f"SUM({letter}{first}:{letter}{sheet.row})", total(*summed), whole)
        for letter, summed in zip("BCDE", sums.values(), strict=True)
    ]
    sheet.line("All records read", *cells)


def _write_notes(sheet: RecountSheet) -> None:
    sheet.section("How to read the other sheets")
    level = sheet.listing.level
    rows = "Records has a row for each record that was read, with the file and line it came from."
    if level.summed_by:
        kept = ", but each record that rejects something keeps its own row"
        rows = (
            f"This study is too large to list record by record, so Records is summed by "
            f"{level.summed_by}{kept if level.keeps_rejecting_records else ''}. The file "
            "ledger.parquet holds every record, and the command ndescope explain finds any of them."
        )
    sheet.paragraph(f'{rows} Only rows whose fate is "counted" add to n.')
    rows = "Rejections has a row for each feature in scope that was rejected."
    if sheet.rejections["count"].sum() > sheet.rejections.height:
        rows = "Rejections is summed by part number and outcome. rejections.csv lists each one."
    sheet.paragraph(
        f"{rows} A formula in each row takes it as crack-like unless its ruling, or without a "
        'ruling its outcome, is "cleared". A feature that several records reject is one rejection.'
    )
    sheet.paragraph(
        "Sample lists records drawn at random, for you to check against the paper originals."
    )
    sheet.paragraph(
        "The upper bound is the one-sided Clopper-Pearson bound of NASA/TM-20250004074. This "
        "workbook checks the arithmetic. The fates and outcomes come from the rules that the "
        "report's audit trail prints, and the command ndescope verify applies those rules again."
    )
