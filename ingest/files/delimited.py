"""CSV, TSV and their kin: settles the separator and the header, then streams the rows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, zip_longest

import polars as pl

from ...schemas.findings import Finding, InputError
from ...schemas.study.read_options import DecimalMark
from ..limits import LONGEST_CELL, LONGEST_ROW, MOST_COLUMNS
from .columns import check_column_count
from .grid import BYTES, grids
from .header import HEAD_ROWS, check_header, filled, find_header, known_names, number_places
from .layout import Layout
from .origin import Origin, set_option
from .paper_form import read_form
from .ragged_rows import RowShapes
from .split_rows import OpenQuoteError, Row, split_rows
from .table import BATCH_ROWS, TextTable

# In a tie the earlier wins: commas also turn up in numbers and names, and spaces everywhere.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SEPARATOR_LINE = re.compile(rb'"?sep=([^\r\n])"?[,;\t ]*(?=\r?\n)', re.IGNORECASE)
_COMMA_IN_NUMBER = re.compile(rb'"\s*[-+]?[\d.]*,\d[\d.,eE+-]*\s*"')
_GROUPED = re.compile(rb'"\s*[1-9]\d{0,2}(?:,\d{3})+\s*"')
_ROUND_THOUSANDS = re.compile(r"\s*\d{1,3},000\s*")
_PADDING = re.compile(rb"^[ \t]+|[ \t]+(?=\r?$)|(?<=[ \t])[ \t]+", re.MULTILINE)


def read_delimited(pieces: Iterator[bytes], origin: Origin, notes: list[Finding]) -> TextTable:
    """The table in UTF-8 `pieces`."""
    wanted = HEAD_ROWS + (origin.options.header_line or 0)
    start = b""
    while start.count(b"\n") < wanted and len(start) < LONGEST_ROW:
        if (piece := next(pieces, None)) is None:
            break
        start += piece
    given = origin.options.separator
    if declared := _SEPARATOR_LINE.match(start):
        given, start = given or declared[1].decode(), start[declared.end() :]
    sample = b"\n".join(start.split(b"\n", wanted)[:wanted]).replace(b"\r\n", b"\n") + b"\n"
    separator = given or _likeliest_separator(sample, origin)
    head = _head(sample, separator)
    check_column_count(max((len(row.cells) for row in head), default=0), origin)
    text: Iterator[bytes] = chain([start], pieces)
    if separator == " ":
        text = map(_single_spaced, text)
    decimal = origin.options.decimal or _decimal_mark(separator, start, head)
    if origin.hints.is_form:
        return read_form(_all_rows(origin.joined(text), separator, origin), origin, notes, decimal)
    if not any(map(filled, head)) and start.strip():
        next(grids(text, separator, 1, 1, origin), None)  # names a quote that is never closed
        if origin.options.header_line is None and start.strip(b",;| \t\r\n"):
            blank = Finding.error("files.blank_start", origin.place(), lines=HEAD_ROWS)
            raise InputError(blank.fixed_by(set_option("header_line")))
    header = check_header(find_header(head, origin), head, origin)
    layout = Layout(header, head, _unnamed_places(header, head), origin)
    batches = _batches(text, separator, header, layout, origin, notes)
    return TextTable(origin.member, layout.columns.names, batches, notes, decimal)


def _all_rows(content: bytes, separator: str, origin: Origin) -> Iterator[Row]:
    try:
        yield from split_rows(content.decode().replace("\r\n", "\n") + "\n", separator)
    except OpenQuoteError as error:
        raise InputError.of("files.unclosed_quote", origin.place(error.line)) from None


def _batches(
    pieces: Iterator[bytes],
    separator: str,
    header: Row,
    layout: Layout,
    origin: Origin,
    notes: list[Finding],
) -> Iterator[pl.DataFrame]:
    ends_in_line_break = True

    def watched() -> Iterator[bytes]:
        nonlocal ends_in_line_break
        for piece in filter(None, pieces):
            ends_in_line_break = piece.endswith(b"\n")
            yield piece

    shapes = RowShapes(_named_width(header), separator, origin)
    for grid in layout.records(grids(watched(), separator, len(header.cells), 1, origin), notes):
        shapes.see(grid)
        batch = layout.columns.batch(grid)
        if (grid[BYTES] > LONGEST_CELL).any():
            layout.columns.check_cell_sizes(batch)
        yield from batch.iter_slices(BATCH_ROWS)
    notes.extend(shapes.close(ends_in_line_break=ends_in_line_break))


def _named_width(header: Row) -> int:
    return max(i for i, cell in enumerate(header.cells, start=1) if cell.strip())


def _unnamed_places(header: Row, head: Sequence[Row]) -> set[int]:
    """Past the last name, a value is a side note only if every row has a cell for it."""
    body = [row for row in head if row.line > header.line and filled(row)]
    places = set(range(_named_width(header)))
    if all(len(row.cells) == len(header.cells) for row in body):
        places |= {i for row in body for i, cell in enumerate(row.cells) if cell.strip()}
    return places


def _decimal_mark(separator: str, start: bytes, head: Sequence[Row]) -> DecimalMark | None:
    """Commas between the cells imply a decimal point, unless a number may have a decimal comma."""
    if separator != ",":
        return None
    if not _COMMA_IN_NUMBER.search(start):
        return "."
    if not all(_GROUPED.fullmatch(found[0]) for found in _COMMA_IN_NUMBER.finditer(start)):
        return None
    # Whatever writes 80 without decimals does not write 1 as 1,000.
    for cells in zip_longest(*(row.cells for row in head), fillvalue=""):
        if any(map(str.isdigit, cells)) and any(map(_ROUND_THOUSANDS.fullmatch, cells)):
            return "."
    return None


def _single_spaced(text: bytes) -> bytes:
    return _PADDING.sub(b"", text).replace(b"\t", b" ")


def _head(sample: bytes, separator: str) -> list[Row]:
    rows: list[Row] = []
    text = (_single_spaced(sample) if separator == " " else sample).decode()
    with suppress(OpenQuoteError):  # it may close further on; if not, the full reading says so
        rows.extend(split_rows(text, separator))
    return rows


def _likeliest_separator(sample: bytes, origin: Origin) -> str:
    def fit(separator: str) -> tuple[int, bool, float]:
        head = _head(sample, separator)
        rows = [row for row in head if filled(row)]
        if any(len(row.cells) > MOST_COLUMNS for row in rows):
            return (0, separator != " ", 0)
        if origin.hints.is_form:  # Its rows are uneven, and its names are all over the page.
            names = known_names(
                [cell.rstrip(": ") for row in rows for cell in row.cells], origin.expected
            )
            share = sum(len(row.cells) > 1 for row in rows) / max(1, len(rows))
            return (0, False, -1) if separator == " " else (names, share > 0.25, share)
        header = find_header(head, origin)
        if header is None or len(number_places(header)) == len(filled(header)):
            return (0, False, 0)
        lines = len(rows) if len(head) > 1 else max(1, sample.strip().count(b"\n"))
        body = [row for row in rows if row.line >= header.line]
        even = sum(len(row.cells) == len(header.cells) for row in body) / lines
        split = sum(len(row.cells) > 1 for row in body) / lines
        if not origin.options.header:
            return (0, len(header.cells) > 1 and even > 0.9 and separator != " ", even * split)
        known = known_names(header.cells, origin.expected)
        if separator == " " and not (known > 1 or _is_spaced_numbers(header, body)):
            return (0, False, 0)
        return (known, len(header.cells) > 1 and split > 0.25, even)

    first_line = sample[: sample.index(b"\n")].decode()
    for separator in _SEPARATORS[:-1]:
        names = first_line.replace('"', "").split(separator)
        if known_names(names, origin.expected) > max(2, len(names) / 2):
            return separator
    present = [s for s in _SEPARATORS if s.encode() in sample]
    # One that is absent stands for a table of one column.
    absent = [s for s in _SEPARATORS[:-1] if s not in present][:1]
    return max([*present, *absent], key=fit)


def _is_spaced_numbers(header: Row, body: Sequence[Row]) -> bool:
    """Columns of numbers set apart by spaces, as instruments and scripts write them."""
    width = len(header.cells)
    is_even = all(len(number_places(row)) == len(row.cells) == width for row in body[1:])
    return width > 1 and len(body) > 1 and is_even and "," not in "".join(header.cells)
