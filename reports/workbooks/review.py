"""Writes `review.xlsx`, which lists each rejection with its evidence for an engineer to rule on."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import count
from typing import Any

import polars as pl
from xlsxwriter import Workbook

from ...ingest.rulings import review_sheets as names
from ...ingest.rulings.rows import DECISION_COLUMNS, FEATURE_COLUMNS, FINGERPRINT, UNNAMED
from ...schemas.fields import UNIT_FIELDS
from ...schemas.judged_tables import DECISIONS, NEEDS_A_RULING, VOID
from ...schemas.records import column_of
from ...sql.totals import Counted
from .large_tables import Rows, write_workbook
from .layout import FILL_IN, HEADING

# A sheet of a workbook holds no more below its headings.
MAX_ROWS_ON_A_SHEET = 1_048_575
_BLANK_RECORD_ROWS = 50
# In points. Excel allows no taller row.
_LINE_HEIGHT, _MAX_ROW_HEIGHT = 15, 409
_USUAL_WIDTH = 20
# The most that `large_tables` writes in a cell.
_MAX_CELL_LENGTH = 16_000
_WIDTHS = (
    dict.fromkeys(names.RECORD_KEYS, 14)
    | {UNNAMED: 19, "decision": 11, "reason": 28, "decided_by": 14, "decided_on": 13}
    | {names.WHY: 18, names.STORY: 60, names.REMARKS: 40, names.ALL_RECORDS: 90}
    | {names.TICKETS: 70, FINGERPRINT: 30, names.ROW_CHECK: 12}
)
_NEEDED = {
    "The source no longer shows it.": NEEDS_A_RULING["vanished"],
    "An edit removed it.": NEEDS_A_RULING["erased"],
    "No valid reinspection passed it.": NEEDS_A_RULING["unresolved"],
    "Its ruling is stale.": pl.col("stale_because").is_not_null(),
}
_INSTRUCTIONS = (
    "The sheet “To rule” lists each rejection that needs a ruling. Until it has one, it counts as "
    "crack-like, unless a valid reinspection has passed it.",
    "For each one that you can decide, choose crack_like or cleared under decision, and give your "
    "reason, your name or board, and the date. Leave the others blank. Further to the right are "
    "all the records of the feature, and the full text of its tickets.",
    "The sheets “Other rejections” and “Already ruled” list all the rest. Fill in a row there only "
    "to overrule what the reinspection found, or to rule crack-like what was cleared.",
    "On the sheet “Records”, choose void for a record that should not count. Its inspections leave "
    "n and its passes clear nothing, but its rejections stay. The sheet lists passing records "
    "whose remarks speak of a crack or a hone. To void another, give its form_id or serial_number "
    "in a blank row. Every record that agrees with the cells that you fill is voided.",
    "Filter the rows as you like, but do not delete a column, or sort some columns and not others.",
    "Save the workbook, and run: ndescope rule review.xlsx --study study.toml",
    "That adds your rulings to the study's rulings file, and the next run uses them. A ruling of "
    "cleared holds for the records shown here. If they change, it clears nothing, and the "
    "rejection comes back to “To rule”.",
)


def review_workbook(counted: Counted) -> bytes:
    """The workbook for a result's rejections and doubtful records."""
    rejections, records = _rejection_sheets(counted), _record_rows(counted.to_review.records)

    def lay_out(book: Workbook) -> list[Rows]:
        book.set_properties({"title": "Rejections to review", "created": datetime(2000, 1, 1)})
        sheets = [_sheet(book, name, rows, DECISIONS) for name, rows in rejections.items()]
        sheets.append(_sheet(book, names.RECORD_SHEET, records, [VOID], names.RECORD_KEYS))
        sheet = book.add_worksheet(names.HELP_SHEET)
        sheet.set_column(0, 0, 110, book.add_format({"text_wrap": True, "valign": "top"}))
        for row, text in enumerate(_INSTRUCTIONS):
            sheet.write_string(row, 0, text)
            sheet.set_row(row, _LINE_HEIGHT * (2 + len(text) // 110))
        sheet.fit_to_pages(1, 1)
        return sheets

    return write_workbook(lay_out)


def _rejection_sheets(counted: Counted) -> dict[str, pl.DataFrame]:
    """The rows of each sheet, the crack-like first."""
    rulebook, is_ruled = counted.rulebook, pl.col("decision").is_not_null()
    rejections = counted.to_review.rejections
    rows = rejections.sort(is_ruled, ~pl.col("crack_like"), maintain_order=True)
    reasons = (pl.when(needed).then(pl.lit(why)) for why, needed in _NEEDED.items())
    is_needed = pl.any_horizontal(_NEEDED.values())
    why = (
        pl.when(is_needed)
        .then(pl.concat_str(reasons, separator=" ", ignore_nulls=True))
        .when(is_ruled)
        .then(pl.format("It is ruled {}.", pl.col("decision").str.replace("_", "-")))
        .when("crack_like")
        .then(pl.lit("It was rejected again after honing."))
        .otherwise(pl.lit("It passed after honing."))
    )
    sheet = rows.select(pl.when(is_needed).then(0).when(is_ruled).then(2).otherwise(1)).to_series()
    rows = rows.select(
        *FEATURE_COLUMNS,
        _unnamed_labels(rows, rulebook.rulings.as_written).alias(UNNAMED),
        *(pl.lit(None, pl.String).alias(name) for name in DECISION_COLUMNS),
        why.alias(names.WHY),
        names.STORY,
        pl.col("remarks").alias(names.REMARKS),
        _fitted("all_records", "ndescope explain shows them all").alias(names.ALL_RECORDS),
        _fitted("tickets", "the log has the rest").alias(names.TICKETS),
        *(pl.col(column_of(f)).alias(names.OWN_FIELD + f) for f in rulebook.study.carried_fields),
        pl.col("fingerprint").alias(FINGERPRINT),
    )
    rows = _with_row_checks(rows, (*names.REJECTION_KEYS, FINGERPRINT))
    return {
        name: rows.filter(sheet == number).head(MAX_ROWS_ON_A_SHEET)
        for number, name in enumerate(names.REJECTION_SHEETS)
    }


def _fitted(column: str, where: str) -> pl.Expr:
    """Cut text that is too long for a cell, and add a note on `where` to find the rest."""
    text, note = pl.col(column), f" … (Cut short here; {where}.)"
    cut = text.str.head(_MAX_CELL_LENGTH - len(note)) + note
    return pl.when(text.str.len_chars() > _MAX_CELL_LENGTH).then(cut).otherwise(text)


def _record_rows(records: pl.DataFrame) -> pl.DataFrame:
    rows = records.head(MAX_ROWS_ON_A_SHEET - _BLANK_RECORD_ROWS).select(
        pl.col(names.RECORD_KEYS).cast(pl.String),
        *(pl.lit(None, pl.String).alias(name) for name in DECISION_COLUMNS),
        pl.format("{}, line {}: {}", "source", "line", "what").alias(names.STORY),
    )
    rows = _with_row_checks(rows, names.RECORD_KEYS)
    return pl.concat([rows, rows.clear(_BLANK_RECORD_ROWS)])


def _with_row_checks(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    checks = names.row_checks([rows[key].to_list() for key in keys], rows[names.STORY].to_list())
    return rows.with_columns(pl.Series(names.ROW_CHECK, checks, pl.String))


def _unnamed_labels(rejections: pl.DataFrame, rulings: pl.DataFrame) -> pl.Series:
    """A label such as "unresolved 2" for each rejection that names no feature.

    The number is one that no ruling on the unit has, so a new ruling never repeats an old one.
    """
    taken: dict[tuple[Any, ...], set[int]] = defaultdict(set)
    for *fields, number in rulings.select(*UNIT_FIELDS, "about_number").iter_rows():
        taken[tuple(fields)].add(number)
    last: dict[tuple[Any, ...], int] = defaultdict(int)
    labels: list[str | None] = []
    for *fields, feature_id, outcome in rejections.select(*FEATURE_COLUMNS, "outcome").iter_rows():
        unit, label = tuple(fields), None
        if feature_id is None:
            last[unit] = next(n for n in count(last[unit] + 1) if n not in taken[unit])
            label = f"{outcome.replace('_', ' ')} {last[unit]}"
        labels.append(label)
    return pl.Series(labels, dtype=pl.String)


def _sheet(
    book: Workbook,
    name: str,
    rows: pl.DataFrame,
    decisions: Sequence[str],
    open_keys: Sequence[str] = (),
) -> Rows:
    """Add a sheet on which only the decision columns and any `open_keys` can be edited."""
    sheet = book.add_worksheet(name)
    wrapped = {"text_wrap": True, "valign": "top"}
    unlocked = {**wrapped, **FILL_IN, "locked": False}
    styles = {
        # A cell formatted as text shows only ### beyond 255 characters, so only the keys are.
        **dict.fromkeys(rows.columns, book.add_format(wrapped)),
        **dict.fromkeys(names.REJECTION_KEYS, book.add_format({**wrapped, "num_format": "@"})),
        **dict.fromkeys(open_keys, book.add_format({**unlocked, "num_format": "@"})),
        **dict.fromkeys(DECISION_COLUMNS, book.add_format(unlocked)),
        "decided_on": book.add_format({**unlocked, "num_format": "yyyy-mm-dd", "align": "left"}),
    }
    heading = book.add_format(HEADING)
    for index, column in enumerate(rows.columns):
        sheet.set_column(index, index, _WIDTHS.get(column, _USUAL_WIDTH))
        sheet.write_string(0, index, column, heading)
    last, decision = max(rows.height, 1), rows.columns.index("decision")
    sheet.data_validation(1, decision, last, decision, {"validate": "list", "source": [*decisions]})
    sheet.ignore_errors({"number_stored_as_text": f"A1:F{last + 1}"})
    sheet.freeze_panes(1, len(FEATURE_COLUMNS))
    sheet.autofilter(0, 0, last, rows.width - 1)
    sheet.protect("", {"autofilter": True, "format_columns": True, "format_rows": True})
    _set_up_page(sheet, rows)
    to_fill = [*open_keys, *DECISION_COLUMNS]
    by_column = [styles[column] for column in rows.columns]
    return Rows(sheet, rows, by_column, to_fill=to_fill, heights=_heights(rows))


def _set_up_page(sheet: Any, rows: pl.DataFrame) -> None:
    """One page wide, as far as the story. The long texts beyond it are for the screen."""
    sheet.set_landscape()
    sheet.set_margins(0.3, 0.3, 0.4, 0.6)
    sheet.set_footer("&R&8&A, page &P of &N")
    sheet.fit_to_pages(1, 0 if rows[names.STORY].count() else 1)
    if rows.height:
        sheet.repeat_rows(0)
        sheet.print_area(0, 0, rows.height, rows.columns.index(names.STORY))
    else:  # A blank cell, so that the headings alone take no page.
        sheet.print_area(0, rows.width + 1, 0, rows.width + 1)


def _heights(rows: pl.DataFrame) -> pl.Series:
    """Row heights that fit the longest cell, since LibreOffice does not fit wrapped text."""

    def lines(column: pl.Series) -> pl.Series:
        text, width = column.cast(pl.String), _WIDTHS.get(column.name, _USUAL_WIDTH)
        return text.str.len_chars() // width + text.str.count_matches("\n", literal=True) + 1

    most = pl.DataFrame([lines(column) for column in rows]).max_horizontal().fill_null(1)
    return (most * _LINE_HEIGHT + 3).clip(upper_bound=_MAX_ROW_HEIGHT)
