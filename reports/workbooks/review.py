"""`review.xlsx`: the rejections that need a ruling, laid out for an engineer to fill in."""

from collections import defaultdict
from datetime import datetime
from itertools import count
from typing import Any

import polars as pl
from xlsxwriter import Workbook

from ...ingest.rulings import FEATURE_COLUMNS, UNNAMED
from ...schemas.fields import UNIT_FIELDS
from ...schemas.judged_tables import DECISIONS, NEEDS_A_RULING
from ...schemas.records import column_of
from ...schemas.study.study_file import Study
from .large_tables import Rows, write_workbook
from .layout import FILL_IN, HEADING

# Writing more would slow a nightly run, and nobody reviews that many at one sitting.
MAX_ROWS_ON_A_SHEET = 5_000
# Each column's width. The engineer fills in those of `_TO_FILL`, and the rest are locked.
_KEYS = {**dict.fromkeys(FEATURE_COLUMNS, 15), UNNAMED: 21}
_TO_FILL = {"decision": 12, "reason": 36, "decided_by": 20, "decided_on": 13}
_FACTS = {"why it is listed": 24, "story": 70, "remarks on the record": 40}
_WHY = {
    "vanished": "The source no longer shows it.",
    "erased": "An edit removed it.",
    "unresolved": "No valid reinspection passed it.",
}
_INSTRUCTIONS = (
    "The sheet “To rule” lists each rejection that needs a ruling. Until it has one, it counts as "
    "crack-like, unless a valid reinspection has passed it.",
    "For each one that you can decide, choose crack_like or cleared under decision, and give your "
    "reason, your name or board, and the date. Leave the others blank.",
    "The sheet “Other rejections” lists the rest that have no ruling. Fill in a row there only to "
    "overrule what the reinspection found.",
    "Save the workbook, and run: ndescope rule review.xlsx --study study.toml",
    "That adds your rulings to the study's rulings file. The next run uses them, and writes a new "
    "workbook without those rows.",
    f"Each sheet holds at most {MAX_ROWS_ON_A_SHEET:,} rows, the crack-like first. rejections.csv "
    "lists every rejection, and a ruling on any of them can be typed into the rulings file.",
)


def review_workbook(rejections: pl.DataFrame, rulings: pl.DataFrame, study: Study) -> bytes:
    """The workbook for a result's rejections, given the rulings that have been made."""
    unruled = rejections.filter(pl.col("decision").is_null())
    listed = pl.concat_str(
        *(pl.when(NEEDS_A_RULING[kind]).then(pl.lit(why)) for kind, why in _WHY.items()),
        separator=" ",
        ignore_nulls=True,
    )
    settled = pl.when("crack_like").then(pl.lit("It was rejected again after honing."))
    own = {f"record: {name}": pl.col(column_of(name)) for name in study.carried_fields}
    rows = unruled.sort("crack_like", descending=True, maintain_order=True).with_columns(
        needed=pl.any_horizontal(NEEDS_A_RULING.values())
    )
    rows = rows.select(
        "needed",
        *FEATURE_COLUMNS,
        _unnamed_labels(rows, rulings).alias(UNNAMED),
        *(pl.lit(None, pl.String).alias(name) for name in _TO_FILL),
        pl.when("needed")
        .then(listed)
        .otherwise(settled.otherwise(pl.lit("It passed after honing.")))
        .alias("why it is listed"),
        "story",
        pl.col("remarks").alias("remarks on the record"),
        **own,
    )
    tables = {
        name: rows.filter(needed=needed).drop("needed").head(MAX_ROWS_ON_A_SHEET)
        for name, needed in (("To rule", True), ("Other rejections", False))
    }

    def lay_out(book: Workbook) -> list[Rows]:
        book.set_properties({"title": "Rejections to review", "created": datetime(2000, 1, 1)})
        sheets = [_sheet_of_rejections(book, name, table) for name, table in tables.items()]
        sheet = book.add_worksheet("How to use this")
        sheet.set_column(0, 0, 110, book.add_format({"text_wrap": True, "valign": "top"}))
        sheet.write_column(0, 0, _INSTRUCTIONS)
        return sheets

    return write_workbook(lay_out)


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


def _sheet_of_rejections(book: Workbook, name: str, rows: pl.DataFrame) -> Rows:
    sheet = book.add_worksheet(name)
    wrapped = {"text_wrap": True, "valign": "top"}
    unlocked = {**wrapped, **FILL_IN, "locked": False}
    styles = {
        # A cell formatted as text shows only ### beyond 255 characters, so only the keys are.
        **dict.fromkeys(rows.columns, book.add_format(wrapped)),
        **dict.fromkeys(_KEYS, book.add_format({**wrapped, "num_format": "@"})),
        **dict.fromkeys(_TO_FILL, book.add_format(unlocked)),
        "decided_on": book.add_format({**unlocked, "num_format": "yyyy-mm-dd", "align": "left"}),
    }
    heading = book.add_format(HEADING)
    for index, column in enumerate(rows.columns):
        sheet.set_column(index, index, (_KEYS | _TO_FILL | _FACTS).get(column, 20))
        sheet.write_string(0, index, column, heading)
    last, decision = max(rows.height, 1), rows.columns.index("decision")
    sheet.data_validation(
        1, decision, last, decision, {"validate": "list", "source": list(DECISIONS)}
    )
    sheet.ignore_errors({"number_stored_as_text": f"A1:E{last + 1}"})
    sheet.freeze_panes(1, len(FEATURE_COLUMNS))
    sheet.autofilter(0, 0, last, rows.width - 1)
    sheet.protect("", {"autofilter": True, "format_columns": True, "format_rows": True})
    return Rows(sheet, rows, [styles[column] for column in rows.columns], to_fill=list(_TO_FILL))
