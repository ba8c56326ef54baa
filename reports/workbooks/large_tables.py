"""Writes workbooks with large tables faster than XlsxWriter, which writes one cell at a time.

The quick way has polars make the rows' XML, and splices it into XlsxWriter's output. That output is
no public interface, so it is checked first, and if it is not as expected XlsxWriter writes every
cell. In CPU time, the demo's evidence.xlsx takes 0.1 s the quick way and 0.6 s the other. With
100,000 records it takes 1.6 s and 23 s.
"""

import io
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_rowcol_to_cell

# A sheet with a heading row, and a second row of blank cells that have the columns' styles.
_EXPECTED_SHEET = re.compile(
    rb"(?P<start>.*)<dimension [^>]*/>"
    rb'(?P<headings>.*<sheetData><row r="1"[^>]*>(?:(?!</row>).)*</row>)'
    rb'<row r="2"[^>]*>(?P<styles>(?:<c r="[A-Z]+2" s="\d+"/>)+)</row>(?P<end></sheetData>.*)',
    re.DOTALL,
)
# Excel counts a character beyond U+FFFF as two, and its limit is 32,767.
_MAX_CELL_LENGTH = 16_000
_ROWS_AT_ONCE = 50_000
_HEIGHT = "#height"
# Excel's day numbers are right only from March 1900 on.
_DAY_ZERO, _FIRST_DAY = date(1899, 12, 30), date(1900, 3, 1)
_NOT_IN_XML = r"[\x00-\x08\x0b-\x1f\x{fffe}\x{ffff}]"
_SPELLED_OUT = {chr(code): f"_x{code:04X}_" for code in (*range(9), *range(11, 32), 0xFFFE, 0xFFFF)}


@dataclass(frozen=True)
class Rows:
    """The rows that go under a sheet's heading row, and the style of each column's text or dates.

    `formulas` gives some columns a formula, in which `{row}` is the row's number. The column's
    values are then what a reader shows until it recalculates. The empty cells of the columns
    `to_fill` have their style too. `heights` gives each row's height in points.
    """

    sheet: Any
    table: pl.DataFrame
    styles: Sequence[Any]
    formulas: Mapping[str, str] = field(default_factory=dict)
    to_fill: Sequence[str] = ()
    heights: pl.Series | None = None


def write_workbook(lay_out: Callable[[Workbook], Sequence[Rows]]) -> bytes:
    """The workbook that `lay_out` fills, with the rows that it returns. It may be called twice."""
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        tables = {book.worksheets().index(rows.sheet): rows for rows in lay_out(book)}
        for rows in tables.values():
            for column, style in enumerate(rows.styles):
                rows.sheet.write_blank(1, column, None, style)
    if spliced := _splice(buffer, tables):
        return spliced
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        for rows in lay_out(book):
            _write_cells(rows, book.add_format())
    return buffer.getvalue()


def write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    """Write a user's text. XlsxWriter would take a string between <r> and </r> for XML."""
    if text.startswith("<r>") and text.endswith("</r>"):
        sheet.write_rich_string(row, column, text[0], text[1:-1], text[-1], style)
    else:
        sheet.write_string(row, column, text, style)


def _write_cells(rows: Rows, plain: Any) -> None:
    sheet = rows.sheet
    for row, height in enumerate(() if rows.heights is None else rows.heights, start=1):
        sheet.set_row(row, height)
    for index, (column, style) in enumerate(zip(rows.table, rows.styles, strict=True)):
        formula = rows.formulas.get(column.name)
        for row, value in enumerate(column, start=1):
            if value is None:
                sheet.write_blank(row, index, None, style if column.name in rows.to_fill else None)
            elif formula:
                sheet.write_formula(row, index, formula.format(row=row + 1), plain, value)
            elif isinstance(value, int | float):
                sheet.write_number(row, index, value, plain)
            elif isinstance(value, date) and value >= _FIRST_DAY:
                sheet.write_datetime(row, index, value, style)
            else:
                write_text(sheet, row, index, str(value)[:_MAX_CELL_LENGTH], style)


def _splice(workbook: io.BytesIO, tables: Mapping[int, Rows]) -> bytes | None:
    """The workbook with rows added to the sheets at these indexes, or None if it is unfamiliar."""
    waiting = {f"xl/worksheets/sheet{index + 1}.xml": rows for index, rows in tables.items()}
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(workbook) as old,
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            with new.open(name, "w") as member:
                if (rows := waiting.pop(name, None)) is None:
                    member.write(old.read(name))
                    continue
                table, sheet = rows.table, _EXPECTED_SHEET.fullmatch(old.read(name))
                styles = re.findall(rb's="(\d+)"', sheet["styles"]) if sheet else []
                if not sheet or len(styles) != table.width:
                    return None
                size = f'<dimension ref="A1:{xl_rowcol_to_cell(table.height, table.width - 1)}"/>'
                member.write(sheet["start"] + size.encode() + sheet["headings"])
                cells = [_cell(c, int(s), rows) for c, s in zip(table, styles, strict=True)]
                if rows.heights is not None:
                    table = table.with_columns(rows.heights.alias(_HEIGHT))
                for part in table.with_row_index("#", offset=2).iter_slices(_ROWS_AT_ONCE):
                    member.write(_xml(part, cells))
                member.write(sheet["end"])
    return None if waiting else buffer.getvalue()


def _xml(rows: pl.DataFrame, cells: list[pl.Expr]) -> bytes:
    height = pl.format(' ht="{}" customHeight="1"', _HEIGHT) if _HEIGHT in rows else pl.lit("")
    pieces = [pl.format('<row r="{}"{}>', "#", height), *cells, pl.lit("</row>")]
    buffer = io.BytesIO()
    lines = rows.lazy().select(pl.concat_str(pieces)).collect()
    lines.write_csv(buffer, include_header=False, quote_style="never")
    return buffer.getvalue()


def _cell(column: pl.Series, style: int, rows: Rows) -> pl.Expr:
    value, formula = pl.col(column.name), rows.formulas.get(column.name)
    empty = f'<c s="{style}"/>' if column.name in rows.to_fill else "<c/>"
    if column.null_count() == len(column):
        return pl.lit(empty)
    if formula:
        row_numbers = [pl.col("#")] * formula.count("{row}")
        cell = pl.format(
            f"<c><f>{formula.replace('{row}', '{}')}</f><v>{{}}</v></c>", *row_numbers, value
        )
    elif column.dtype.is_numeric():
        cell = pl.format("<c><v>{}</v></c>", value)
    elif column.dtype == pl.Date:
        number = pl.format(f'<c s="{style}"><v>{{}}</v></c>', (value - _DAY_ZERO).dt.total_days())
        is_early = (column < _FIRST_DAY).any()
        early = _text(value.cast(pl.String), style) if is_early else None
        cell = pl.when(value >= _FIRST_DAY).then(number).otherwise(early)
    else:
        cell = _text(_escaped(column), style)
    return cell.fill_null(empty)


def _text(text: pl.Expr, style: int) -> pl.Expr:
    """An inline string, which no spreadsheet reads as a formula or as a number."""
    opening = f'<c s="{style}" t="inlineStr"><is><t xml:space="preserve">'
    return pl.concat_str(pl.lit(opening), text, pl.lit("</t></is></c>"))


def _escaped(column: pl.Series) -> pl.Expr:
    text = pl.col(column.name).str.slice(0, _MAX_CELL_LENGTH)
    if not column.str.contains(f"[&<>]|_x|{_NOT_IN_XML}").any():
        return text
    return (
        text.str.replace_many({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
        # Excel would read _x0041_ as the letter A.
        .str.replace_all("_(x[0-9A-Fa-f]{4})", "_x005F_${1}")
        .str.replace_many(_SPELLED_OUT)
    )
