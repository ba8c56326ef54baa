"""Writes CSV that is safe to open in a spreadsheet, by escaping text that looks like a formula."""

import io

import polars as pl
import polars.selectors as cs

# A spreadsheet looks past leading spaces, and takes the full-width signs for the plain ones.
_STARTS_FORMULA = "^(?:[\t\r\n]|[\\s\x01-\x1f]*[=+\\-@\uff1d\uff0b\uff0d\uff20])"
# Where the list separator is a semicolon, Excel starts a new cell there, even within quotes.
_FORMULA_AFTER_BREAK = '([;\t\r\n][ "]*)([=+\\-@])'


def csv_bytes(frame: pl.DataFrame) -> bytes:
    """UTF-8 with a byte-order mark. Text that could start a formula gets a leading apostrophe."""
    lists = cs.list().cast(pl.List(pl.String)).list.join(", ")
    flat = frame.with_columns(lists, (cs.categorical() | cs.enum()).cast(pl.String))
    safe = flat.with_columns(escape_formulas(cs.string()).name.keep())
    names = pl.DataFrame({"name": safe.columns}, {"name": pl.String})
    safe.columns = names.select(escape_formulas(pl.col("name"))).to_series().to_list()
    buffer = io.BytesIO()
    safe.write_csv(
        buffer, include_bom=True, line_terminator="\r\n", datetime_format="%Y-%m-%d %H:%M:%S"
    )
    return buffer.getvalue()


def escape_formulas(text: pl.Expr) -> pl.Expr:
    """Text with an apostrophe wherever a spreadsheet would begin a formula."""
    return text.str.replace(_STARTS_FORMULA, "'${0}").str.replace_all(
        _FORMULA_AFTER_BREAK, "${1}'${2}"
    )
