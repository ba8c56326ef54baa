"""Adds large tables to a workbook a column at a time, which xlsxwriter can only do cell by cell."""

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl
from xlsxwriter.utility import xl_rowcol_to_cell

# Excel counts a character beyond U+FFFF as two, and its limit is 32,767.
_LONGEST_CELL = 16_000
_ROWS_AT_ONCE = 50_000
# Excel's day numbers are right only from March 1900 on.
_DAY_ZERO, _FIRST_DAY = date(1899, 12, 30), date(1900, 3, 1)
_NOT_IN_XML = r"[\x00-\x08\x0b-\x1f\x{fffe}\x{ffff}]"
_SPELLED_OUT = {chr(code): f"_x{code:04X}_" for code in (*range(9), *range(11, 32), 0xFFFE, 0xFFFF)}


@dataclass(frozen=True)
class Rows:
    """The rows that go under a sheet's heading row.

    `formulas` gives some columns a formula, in which `{row}` is the row's number. The column's
    values are then what a reader shows until it recalculates. The empty cells of the columns
    `to_fill` have their style too.
    """

    table: pl.DataFrame
    formulas: Mapping[str, str] = field(default_factory=dict)
    to_fill: Sequence[str] = ()


def set_styles(sheet: Any, styles: Sequence[Any]) -> None:
    """Give each column the style of its text or dates, in a row that `with_rows` replaces."""
    for place, style in enumerate(styles):
        sheet.write_blank(1, place, None, style)


def with_rows(workbook: bytes, sheets: Mapping[int, Rows]) -> bytes:
    """The workbook with rows added to these sheets, which are numbered from 1."""
    added = {f"xl/worksheets/sheet{number}.xml": rows for number, rows in sheets.items()}
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook)) as old,
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            with new.open(name, "w") as member:
                if name not in added:
                    member.write(old.read(name))
                    continue
                table = added[name].table
                head, end, tail = old.read(name).partition(b"</sheetData>")
                head, _, pattern = head.partition(b'<row r="2"')
                styles = map(int, re.findall(rb'<c r="\w+" s="(\d+)"', pattern))
                size = f'<dimension ref="A1:{xl_rowcol_to_cell(table.height, table.width - 1)}"/>'
                member.write(re.sub(rb"<dimension [^>]*>", size.encode(), head, count=1))
                cells = [
                    _cell(column, style, added[name])
                    for column, style in zip(table, styles, strict=True)
                ]
                for rows in table.with_row_index("#", offset=2).iter_slices(_ROWS_AT_ONCE):
                    member.write(_xml(rows, cells))
                member.write(end + tail)
    return buffer.getvalue()


def _xml(rows: pl.DataFrame, cells: list[pl.Expr]) -> bytes:
    pieces = [pl.format('<row r="{}">', "#"), *cells, pl.lit("</row>")]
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
        places = [pl.col("#")] * formula.count("{row}")
        cell = pl.format(
            f"<c><f>{formula.replace('{row}', '{}')}</f><v>{{}}</v></c>", *places, value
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
    text = pl.col(column.name).str.slice(0, _LONGEST_CELL)
    if not column.str.contains(f"[&<>]|_x|{_NOT_IN_XML}").any():
        return text
    return (
        text.str.replace_many({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
        # Excel would read _x0041_ as the letter A.
        .str.replace_all("_(x[0-9A-Fa-f]{4})", "_x005F_${1}")
        .str.replace_many(_SPELLED_OUT)
    )
