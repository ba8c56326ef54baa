"""Writes the Recount sheet of `evidence.xlsx`, whose formulas recompute n, x and the bound.

Each formula is stored with its value, since Excel's protected view does not calculate.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import polars as pl
from xlsxwriter.utility import xl_range

from ...risk.bounds import upper_bound
from ...schemas.manifest import Headline, WorstPart
from ...schemas.record_listing import RecordListing
from ...schemas.wording import counted, group_name, shortened
from .large_tables import write_text
from .layout import FATE, RECORD_COLUMNS, REJECTION_COLUMNS, Styles, letter_of, write_paragraph
from .stated_result import StatedBound, StatedResult

# A formula, if there is one, in which {row} is the row's number; a value; and a style.
Cell = tuple[str | None, Any, Any]

# Each part's formulas read every row, so thousands of parts would stall a spreadsheet.
_MAX_PARTS = 40
_WIDTHS = (42, 13, 16, 16, 14, 16, 32)
_COMPARISON = ("", "Recounted", "In the report", "Do they agree?")
_NO_PART_NUMBER = "(no part number)"
# Spreadsheets find the beta quantile by a search, and agree with SciPy to about this share.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class _Figure:
    """A formula, and its value in the unedited workbook."""

    formula: str
    value: Any


@dataclass
class RecountSheet:
    """Writes the sheet from the top down. `row` is the next free row, counted from 0."""

    book: Any
    cells: Any
    styles: Styles
    run: Headline
    stated: StatedResult
    listing: RecordListing
    rejections: pl.DataFrame
    about_source_rows: str
    row: int = 1
    verdicts: list[bool] = field(default_factory=list)

    def write(self) -> None:
        """Fill the sheet, and define a name for each of its main figures."""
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
        top, self.row = self.row + 1, self.row + 2
        _write_result(self)
        if len(self.stated.parts) > 1:
            _write_parts(self)
        _write_fates(self)
        self._write_verdict(top)
        _write_notes(self)
        alarm = {"type": "cell", "criteria": "==", "value": '"NO"', "format": self.styles.alarm}
        cells.conditional_format(0, 1, self.row, len(_WIDTHS) - 1, alarm)

    def _write_verdict(self, row: int) -> None:
        """Write the overall check. It counts "yes" cells, so a deleted or broken check gives NO."""
        checks = xl_range(row + 1, 1, self.row - 1, len(_WIDTHS) - 1)
        formula = f'=IF(COUNTIF({checks},"yes")={len(self.verdicts)},"yes","NO")'
        self.cells.write_string(row, 0, "Does every check below agree?", self.styles.section)
        self.cells.write_formula(row, 1, formula, self.styles.verdict, _word(all(self.verdicts)))
        self.name("all_checks_agree", row + 1)

    def paragraph(self, text: str) -> None:
        write_paragraph(self.cells, self.styles, self.row, text, len(_WIDTHS))
        self.row += 1

    def section(self, title: str, *headings: str) -> None:
        write_text(self.cells, self.row + 1, 0, title, self.styles.section)
        self.row += 2
        for index, heading in enumerate(headings):
            is_number = 0 < index < len(_WIDTHS) - 1
            style = self.styles.number_heading if is_number else self.styles.heading
            style = self.styles.word_heading if heading.endswith("?") else style
            self.cells.write_string(self.row, index, heading, style)
        if max(map(len, headings[1:]), default=0) > _WIDTHS[2]:
            self.cells.set_row(self.row, 32)
        self.row += bool(headings)

    def line(self, label: str, *cells: Cell) -> int:
        """Write a row of a label and then cells. Returns the row's number, as formulas use it."""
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

    def check(self, test: str, is_met: bool) -> Cell:
        self.verdicts.append(is_met)
        return f'IFERROR(IF({test},"yes","NO"),"NO")', _word(is_met), self.styles.word

    def compare(self, label: str, found: _Figure, reported: float, name: str = "") -> None:
        """A line with the recount, the report's figure, and whether they agree."""
        if isinstance(reported, int):
            test, same, style = "B{row}=C{row}", found.value == reported, self.styles.whole
        else:
            test, style = _near("B{row}", "C{row}"), self.styles.probability
            same = math.isclose(found.value, reported, rel_tol=_TOLERANCE)
        cells = (found.formula, found.value, style), (None, reported, style)
        row = self.line(label, *cells, self.check(test, same))
        if name:
            self.name(name, row)

    def counted(self, column: str, part: _Figure | None) -> _Figure:
        """The sum of a column over the counted records of one part number, or of all."""
        rows, is_met = self.listing.rows, f'({self.records("fate")}="counted")'
        is_its = pl.col("fate") == "counted"
        if part:
            # SUMIFS would take 007 for 7, and a * in a part number for a wildcard.
            is_met += f"*EXACT({self.records('part_number')},{part.formula})"
            is_its &= pl.col("part_number").eq_missing(part.value)
        total = rows.select(pl.col(column).filter(is_its).sum()).item()
        return _Figure(f"SUMPRODUCT({is_met}*{self.records(column)})", int(total))

    def cracks(self, part: _Figure | None) -> _Figure:
        """The formula for x. If the user edits a record into n, its rejections are added to x."""
        formula, rows = f"SUM({self.rejected('crack_like')})", self.rejections
        if part:
            is_its = f"EXACT({self.rejected('part_number')},{part.formula})"
            formula = f"SUMPRODUCT({is_its}*{self.rejected('crack_like')})"
            rows = rows.filter(pl.col("part_number").eq_missing(part.value))
        in_n = self.counted("rejections", part)
        brought_in = f"MAX(0,{in_n.formula}-{in_n.value})"
        return _Figure(f"{formula}+{brought_in}", int(rows["crack_like"].sum()))

    def with_strays(self, cracks: _Figure) -> _Figure:
        """Add the cracks that have no part number, since they could be on any part number."""
        if not self.strays:
            return cracks
        strays = self.cracks(_Figure('""', None))
        return _Figure(f"{cracks.formula}+{strays.formula}", cracks.value + strays.value)

    @property
    def strays(self) -> int:
        unnamed = (part for part in self.stated.parts if part.part_number is None)
        strays = sum(part.crack_like for part in unnamed if not part.inspections)
        return strays if self.stated.decision else 0

    def bound(self, x: _Figure, n: _Figure) -> _Figure:
        a, b = x.formula, n.formula
        formula = f"IF({a}>={b},1,_xlfn.BETA.INV(confidence_level,{a}+1,{b}-{a}))"
        is_certain = x.value >= n.value
        value = 1.0 if is_certain else upper_bound(x.value, n.value, self.stated.risk.confidence)
        return _Figure(formula, value)

    def part_number(self, label: str, value: str | None) -> _Figure:
        """A line that holds a part number, for formulas to refer to."""
        write_text(self.cells, self.row, 1, value or _NO_PART_NUMBER, self.styles.id)
        row = self.line(label)
        return _Figure('""' if value is None else f"$B${row}", value)


def _word(is_met: bool) -> str:
    return "yes" if is_met else "NO"


def _near(ours: str, theirs: str) -> str:
    return f"ABS({ours}/{theirs}-1)<{_TOLERANCE:f}"


def _write_result(sheet: RecountSheet) -> None:
    """Write the governing result, and then the pooled result if that does not govern."""
    stated, worst, headings = sheet.stated, sheet.run.worst_part, _COMPARISON
    if worst:
        title = f"The result, for {group_name('part_number', worst.part_number)}, which governs"
        sheet.section(title, *headings)
        part = sheet.part_number("The part number with the highest bound", worst.part_number)
        _write_population(sheet, worst, part, "governing_")
        sheet.name("worst_part_bound", sheet.row)
        _write_per_part(sheet)
        if sheet.strays:
            sheet.paragraph(
                f"This x includes {counted(sheet.strays, 'crack-like rejection')} with no part "
                "number. A crack with none may be on any part number, so it counts against each."
            )
        sheet.section("All part numbers pooled, as in the paper. This does not govern", *headings)
        _write_population(sheet, stated.risk, None, "", "Pooled: ")
    else:
        pooled = ", for all part numbers pooled" if len(stated.parts) > 1 else ""
        sheet.section(f"The result{pooled}", *headings)
        _write_population(sheet, stated.risk, None, "")
        for above, name in enumerate(("upper_bound", "crack_like", "inspections")):
            sheet.name(f"governing_{name}", sheet.row - above)
        _write_per_part(sheet)
    sheet.section("What both rest on" if worst else "What it rests on", *headings)
    level, share = stated.risk.confidence, sheet.styles.share
    cells = (None, level, share), (None, level, share), sheet.check("B{row}=C{row}", True)
    sheet.name("confidence_level", sheet.line("Confidence, as the study file sets it", *cells))
    listed = int(sheet.rejections["count"].sum())
    sheet.compare("Rejections in scope", _Figure(f"SUM({sheet.rejected('count')})", listed), listed)


def _write_population(
    sheet: RecountSheet,
    stated: StatedBound | WorstPart,
    part: _Figure | None,
    prefix: str,
    of: str = "",
) -> None:
    n, x = sheet.counted("features", part), sheet.cracks(part)
    x = sheet.with_strays(x) if part else x
    names = [f"{prefix}{name}" for name in ("inspections", "crack_like", "upper_bound")]
    bound = sheet.bound(_Figure(names[1], x.value), _Figure(names[0], n.value))
    feature = shortened(sheet.stated.study.feature, 40)
    sheet.compare(f"{of}Inspections counted (n)", n, stated.inspections, names[0])
    sheet.compare(f"{of}Crack-like rejections (x)", x, stated.crack_like, names[1])
    sheet.compare(f"{of}Upper bound per {feature}", bound, stated.upper_bound, names[2])


def _write_per_part(sheet: RecountSheet) -> None:
    """The larger of the bound rolled up over a part's features, and the bound on cracked parts."""
    decision, whole = sheet.stated.decision, sheet.styles.whole
    if not decision or not (stated := decision.per_part):
        return
    per_feature = _Figure("governing_upper_bound", decision.per_feature.upper_bound)
    if decision.basis != "pooled" and stated.part_number != decision.part_number:
        part = sheet.part_number("The part number with the worst physical part", stated.part_number)
        n, x = sheet.counted("features", part), sheet.with_strays(sheet.cracks(part))
        n = _Figure(f"B{sheet.line('Its inspections', (n.formula, n.value, whole))}", n.value)
        x = _Figure(f"B{sheet.line('Its crack-like', (x.formula, x.value, whole))}", x.value)
        per_feature = sheet.bound(x, n)

    def given(label: str, value: int) -> _Figure:
        return _Figure(f"B{sheet.line(f'{label}, from the report', (None, value, whole))}", value)

    features = given("Features on one physical part", stated.features)
    formula = f"1-(1-{per_feature.formula})^{features.formula}"
    value = 1 - (1 - per_feature.value) ** features.value
    if stated.parts and stated.cracked is not None:
        parts = given("Physical parts", stated.parts)
        by_count = sheet.bound(given("Cracked physical parts", stated.cracked), parts)
        formula, value = f"MAX({formula},{by_count.formula})", max(value, by_count.value)
    label, found = "Upper bound per physical part", _Figure(formula, value)
    sheet.compare(label, found, stated.upper_bound, "per_part_bound")


def _write_parts(sheet: RecountSheet) -> None:
    styles, worst = sheet.styles, sheet.run.worst_part
    parts = sorted(
        sheet.stated.parts,
        key=lambda part: (not worst or part.part_number != worst.part_number, -part.upper_bound),
    )
    headings = ("Inspections", "Crack-like", "Upper bound", *_COMPARISON[2:])
    sheet.section("Each part number by itself", "Part number", *headings)
    for part in parts[:_MAX_PARTS]:
        name = _Figure('""' if part.part_number is None else "A{row}", part.part_number)
        n, x = sheet.counted("features", name), sheet.cracks(name)
        bound = sheet.bound(_Figure("C{row}", x.value), _Figure("B{row}", n.value))
        test = f"AND(B{{row}}={part.inspections},{_near('D{row}', 'E{row}')})"
        sheet.line(
            part.part_number or _NO_PART_NUMBER,
            (n.formula, n.value, styles.whole),
            (x.formula, x.value, styles.whole),
            (bound.formula, bound.value, styles.probability),
            (None, part.upper_bound, styles.probability),
            sheet.check(test, math.isclose(bound.value, part.upper_bound, rel_tol=_TOLERANCE)),
        )
    if len(parts) > _MAX_PARTS:
        sheet.paragraph(
            f"These are the {_MAX_PARTS} highest bounds among {len(parts):,} part numbers. To "
            "recount another, filter the sheets Records and Rejections by it."
        )


def _write_fates(sheet: RecountSheet) -> None:
    sums = {
        "Records": ("records", None),
        "Features on first inspections": ("features", "initial"),
        "Rejected on first inspections": ("rejections", "initial"),
        "Rejected after honing": ("rejections", "post_hone"),
    }
    sheet.section(
        "What became of the records", "Fate", *sums, _COMPARISON[-1], "In the report's words"
    )
    whole, listing = sheet.styles.whole, sheet.listing
    totals = listing.rows.group_by("fate", "rule", "stage").agg(
        pl.sum("records", "features", "rejections")
    )
    fates = dict(totals.select("rule", FATE).iter_rows())

    def line(label: str, rows: pl.DataFrame, is_met: str) -> None:
        cells: list[Cell] = []
        for column, stage in sums.values():
            of_stage = f'*({sheet.records("stage")}="{stage}")' if stage else ""
            total = int((rows.filter(stage=stage) if stage else rows)[column].sum())
            formula = f"SUMPRODUCT({is_met}{of_stage}*{sheet.records(column)})"
            cells.append((formula, total, whole))
        same = (f"{letter}{{row}}={cell[1]}" for letter, cell in zip("BCDE", cells, strict=True))
        sheet.line(label, *cells, sheet.check(f"AND({','.join(same)})", True))

    for rule, label in listing.labels.items():
        write_text(sheet.cells, sheet.row, len(_WIDTHS) - 1, label, sheet.styles.wrapped_text)
        line(fates[rule], totals.filter(rule=rule), f"EXACT({sheet.records('fate')},A{{row}})")
    line("All records read", totals, "1")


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
    sheet.paragraph(
        f'{rows} Only rows whose fate is "counted" add to n. If you change a fate to "counted", '
        "that record's rejections are added to x, since no row of Rejections clears them."
    )
    rows = "Rejections has a row for each feature in scope that was rejected."
    if sheet.rejections["count"].sum() > sheet.rejections.height:
        rows = "Rejections is summed by part number and outcome. rejections.csv lists each one."
    sheet.paragraph(
        f"{rows} A formula in each row takes it as crack-like unless its ruling, or without a "
        'ruling its outcome, is "cleared". A feature that several records reject is one rejection.'
    )
    sheet.paragraph(sheet.about_source_rows)
    sheet.paragraph(
        "Sample lists records drawn at random, for you to check against the paper originals."
    )
    sheet.paragraph(
        "The upper bound is the one-sided Clopper-Pearson bound of NASA/TM-20250004074. This "
        "workbook checks the arithmetic. The fates and outcomes come from the rules that the "
        "report prints, and the command ndescope verify applies those rules again."
    )
