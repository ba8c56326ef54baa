"""Defines the workbooks' cell styles, and the columns of `evidence.xlsx`."""

from typing import Any, NamedTuple

import polars as pl
from xlsxwriter.utility import xl_col_to_name

from .large_tables import write_text

HEADING = {"bold": True, "bottom": 1, "bg_color": "#E8EDF2"}
FILL_IN = {"bg_color": "#FFF8DC", "border": 1, "border_color": "#D0D0D0"}

# A record's one cell under "Fate". An exclusion is known by its own name too.
FATE = (
    pl.when(fate="excluded")
    .then(pl.format("{}: {}", "fate", "rule"))
    .otherwise("fate")
    .alias("fate")
)


class Column(NamedTuple):
    heading: str
    width: int
    is_day: bool = False
    is_users: bool = False


_ORIGIN = {"source": Column("Source", 26), "line": Column("Line", 8)}
_UNIT = {
    "day": Column("Date", 13, is_day=True),
    "form_id": Column("Form", 14),
    "part_number": Column("Part number", 14),
    "serial_number": Column("Serial number", 14),
    "feature_group": Column("Feature group", 12),
}
RECORD_COLUMNS = {
    **_ORIGIN,
    **_UNIT,
    "feature_ids": Column("Features named", 12),
    "stage": Column("Stage", 11),
    "fate": Column("Fate", 22),
    "records": Column("Records", 11),
    "features": Column("Features inspected", 12),
    "rejections": Column("Features rejected", 12),
    "rejected_ids": Column("Rejected", 16),
    "reported_ids": Column("Reportable", 16),
    "problem": Column("Why it could not be read", 30),
}
REJECTION_COLUMNS = {
    **_ORIGIN,
    **_UNIT,
    "feature_id": Column("Feature", 10),
    "outcome": Column("Outcome of reinspection", 20),
    "decision": Column("Ruling", 11),
    "count": Column("Rejections", 13),
    "crack_like": Column("Crack-like", 13),
    "decided_by": Column("Ruled by", 22),
    "decided_on": Column("Ruled on", 12),
    "story": Column("What happened", 150),
}

# The record's cells follow these, each under its own name.
SOURCE_ROW_COLUMNS = {
    **{name: _UNIT[name] for name in ("part_number", "serial_number", "feature_group")},
    "feature_id": Column("Feature", 10),
    "standing": Column("The rejection is", 16),
    "said": Column("This record says", 22),
    "source": Column("Source", 30),
    "line": _ORIGIN["line"],
    "elsewhere": Column("Also read from", 24),
}


class Styles:
    """One workbook's cell formats."""

    def __init__(self, book: Any) -> None:
        def style(**properties: Any) -> Any:
            return book.add_format({"valign": "top", **properties})

        # The quote prefix keeps a user's text as text, even if someone edits the cell.
        self.text = style(quote_prefix=True)
        self.wrapped_text = style(quote_prefix=True, text_wrap=True)
        self.title = style(quote_prefix=True, bold=True, font_size=14)
        self.section = style(bold=True, font_size=12)
        self.heading = style(**HEADING, text_wrap=True)
        self.users_heading = style(
            **HEADING | {"bg_color": "#EFE9DA"}, text_wrap=True, quote_prefix=True
        )
        self.number_heading = style(**HEADING, text_wrap=True, align="right")
        self.prose = style(text_wrap=True)
        self.day = style(num_format="yyyy-mm-dd", align="center")
        self.whole = style(num_format="#,##0")
        self.plain = style()
        self.word = style(align="center")
        self.word_heading = style(**HEADING, text_wrap=True, align="center")
        self.id = style(quote_prefix=True, align="right")
        self.verdict = style(bold=True, font_size=12, align="center")
        self.share = style(num_format="0.0#%")
        self.probability = style(num_format="0.000000%")
        self.to_fill = style(**FILL_IN)
        self.alarm = book.add_format({"bold": True, "font_color": "#9C0006", "bg_color": "#FFC7CE"})


def letter_of(name: str, columns: dict[str, Column]) -> str:
    """A column's letter on its sheet."""
    return str(xl_col_to_name(list(columns).index(name)))


def write_headings(sheet: Any, styles: Styles, row: int, columns: dict[str, Column]) -> None:
    """A table's heading row, and its columns' widths."""
    for index, column in enumerate(columns.values()):
        sheet.set_column(index, index, column.width, styles.day if column.is_day else styles.text)
        style = styles.users_heading if column.is_users else styles.heading
        write_text(sheet, row, index, column.heading, style)
    sheet.set_row(row, 32)
    # Serial numbers such as 0007 are text on purpose.
    sheet.ignore_errors({"number_stored_as_text": "A1:ZZ1048576"})


def write_paragraph(sheet: Any, styles: Styles, row: int, text: str, columns: int) -> None:
    """Wrapped text across some columns, about 150 characters wide."""
    sheet.merge_range(row, 0, row, columns - 1, "", styles.prose)
    sheet.write_string(row, 0, text, styles.prose)
    # A spreadsheet does not fit a row's height to merged cells.
    sheet.set_row(row, 15 * (1 + len(text) // 145) + 3)
