"""`review.xlsx`: the rejections that need a ruling, laid out for an engineer to fill in."""

import io
from collections import defaultdict
from datetime import datetime
from itertools import count
from typing import Any

import polars as pl
import xlsxwriter

from ...ingest.rulings import FEATURE_COLUMNS, UNNAMED
from ...schemas.fields import UNIT_FIELDS
from ...schemas.judged_tables import DECISIONS, NEEDS_A_RULING
from ...schemas.records import column_of
from ...schemas.study.study_file import Study
from .large_tables import Rows, set_styles, with_rows

# Writing more would slow a nightly run, and nobody reviews that many at one sitting.
MOST_ROWS_ON_A_SHEET = 5_000
# Each column's width. The engineer fills in those of `_TO_FILL`, and the rest are locked.
_KEYS = dict.fromkeys((*FEATURE_COLUMNS, UNNAMED), 15)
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
    f"Each sheet holds at most {MOST_ROWS_ON_A_SHEET:,} rows, the crack-like first. rejections.csv "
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
        name: rows.filter(needed=needed).drop("needed").head(MOST_ROWS_ON_A_SHEET)
        for name, needed in (("To rule", True), ("Other rejections", False))
    }
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"title": "Rejections to review", "created": datetime(2000, 1, 1)})
        for name, table in tables.items():
            _prepare_sheet(book, name, table)
        sheet = book.add_worksheet("How to use this")
        sheet.set_column(0, 0, 110, book.add_format({"text_wrap": True, "valign": "top"}))
        for row, sentence in enumerate(_INSTRUCTIONS):
            sheet.write_string(row, 0, sentence)
    added = (Rows(table, to_fill=list(_TO_FILL)) for table in tables.values())
    return with_rows(buffer.getvalue(), dict(enumerate(added, start=1)))


def _unnamed_labels(rejections: pl.DataFrame, rulings: pl.DataFrame) -> pl.Series:
    """Such as "unresolved 2". No ruling on the unit has that number, so it is no repeat."""
    taken: dict[tuple[Any, ...], set[int]] = defaultdict(set)
    for *unit, number in rulings.select(*UNIT_FIELDS, "about_number").iter_rows():
        taken[tuple(unit)].add(number)
    free: dict[tuple[Any, ...], Any] = {}
    labels: list[str | None] = []
    for *unit, feature_id, outcome in rejections.select(*FEATURE_COLUMNS, "outcome").iter_rows():
        if feature_id is not None:
            labels.append(None)
            continue
        numbers = free.setdefault(tuple(unit), count(1))
        number = next(each for each in numbers if each not in taken[tuple(unit)])
        labels.append(f"{outcome.replace('_', ' ')} {number}")
    return pl.Series(labels, dtype=pl.String)


def _prepare_sheet(book: xlsxwriter.Workbook, name: str, rows: pl.DataFrame) -> None:
    sheet = book.add_worksheet(name)
    plain = {"num_format": "@", "text_wrap": True, "valign": "top"}
    open_cell = {
        **plain,
        "locked": False,
        "bg_color": "#FFF8DC",
        "border": 1,
        "border_color": "#D0D0D0",
    }
    styles = {
        **dict.fromkeys(rows.columns, book.add_format(plain)),
        # A cell formatted as text shows only ### beyond 255 characters.
        **dict.fromkeys(
            rows.columns[len(_KEYS) :], book.add_format({**plain, "num_format": "General"})
        ),
        **dict.fromkeys(_TO_FILL, book.add_format({**open_cell, "num_format": "General"})),
        "decided_on": book.add_format({**open_cell, "num_format": "yyyy-mm-dd", "align": "left"}),
    }
    heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#E8EDF2"})
    for place, column in enumerate(rows):
        sheet.set_column(
            place, place, {**_KEYS, **_TO_FILL, **_FACTS, UNNAMED: 21}.get(column.name, 20)
        )
        sheet.write_string(0, place, column.name, heading)
    set_styles(sheet, [styles[name] for name in rows.columns])
    last, decision = max(rows.height, 1), rows.columns.index("decision")
    sheet.data_validation(
        1, decision, last, decision, {"validate": "list", "source": list(DECISIONS)}
    )
    sheet.ignore_errors({"number_stored_as_text": f"A1:E{last + 1}"})
    sheet.freeze_panes(1, len(FEATURE_COLUMNS))
    sheet.autofilter(0, 0, last, rows.width - 1)
    sheet.protect("", {"autofilter": True, "format_columns": True, "format_rows": True})
