"""Reads CSV, TSV and similar text: detects the separator and header, then streams the rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, zip_longest

import polars as pl

from ....schemas.study.read_options import DecimalMark
from ...limits import MAX_CELL_LENGTH, MAX_COLUMNS, MAX_ROW_LENGTH
from ..input_file import MAX_LINES_LISTED, InputFile, set_key
from ..layouts.header import HEAD_ROWS, checked_header, find_header
from ..layouts.plain_table import PlainTable
from ..layouts.sheet import read_form_rows
from ..table import BATCH_ROWS, LINE, Row, TextTable, check_column_count, known_names, text_pattern
from .csv_parser import BYTES, CELLS, LINES, OpenQuoteError, cell_frames, split_rows
from .decoding import utf8_pieces

# In a tie the earlier wins: commas also turn up in numbers and names, and spaces everywhere.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SEPARATOR_LINE = re.compile(rb'"?sep=([^\r\n])"?[,;\t ]*(?=\r?\n)', re.IGNORECASE)
_COMMA_IN_NUMBER = re.compile(rb'"\s*[-+]?[\d.]*,\d[\d.,eE+-]*\s*"')
_GROUPED = re.compile(rb'"\s*[1-9]\d{0,2}(?:,\d{3})+\s*"')
_ROUND_THOUSANDS = re.compile(r"\s*\d{1,3},000\s*")
_PADDING = re.compile(rb"^[ \t]+|[ \t]+(?=\r?$)|(?<=[ \t])[ \t]+", re.MULTILINE)
_MIN_COLUMNS_TO_JUDGE = 4


def read_delimited(pieces: Iterator[bytes], file: InputFile) -> TextTable:
    """Read the table from `pieces`, which are chunks of UTF-8 text."""
    wanted = HEAD_ROWS + (file.options.header_line or 0)
    start = b""
    for piece in pieces:
        start += piece
        if start.count(b"\n") >= wanted or len(start) >= MAX_ROW_LENGTH:
            break
    given = file.options.separator
    if declared := _SEPARATOR_LINE.match(start):
        given, start = given or declared[1].decode(), start[declared.end() :]
    sample = b"\n".join(start.split(b"\n", wanted)[:wanted]).replace(b"\r\n", b"\n") + b"\n"
    separator = given or _likeliest_separator(sample, file)
    head = _head(sample, separator)
    check_column_count(max((len(row.cells) for row in head), default=0), file)
    text: Iterator[bytes] = chain([start], pieces)
    if separator == " ":
        text = map(_single_spaced, text)
    decimal = file.options.decimal or _decimal_mark(separator, start, head)
    if file.hints.is_form:
        rows = file.census.see_rows(_all_rows(file.read_all(text), separator, file), file.hints)
        return replace(read_form_rows(rows, file), decimal=decimal)
    file.account.all_rows = partial(_rows_again, separator, file)
    if not any(row.has_text() for row in head) and start.strip():
        next(cell_frames(text, separator, 1, file), None)  # Raises if a quote is never closed.
        if file.options.header_line is None and start.strip(b",;| \t\r\n"):
            raise file.error("tables.blank_start", lines=HEAD_ROWS, fixes=[set_key("header_line")])
    header = checked_header(head, file)
    table = PlainTable(header, head, _unnamed_positions(header.names, head), file)
    batches = _batches(text, separator, table, file)
    return table.as_text_table(batches, decimal)


def _all_rows(content: bytes, separator: str, file: InputFile) -> Iterator[Row]:
    try:
        yield from split_rows(content.decode().replace("\r\n", "\n") + "\n", separator)
    except OpenQuoteError as error:
        raise file.error("tables.unclosed_quote", error.line) from None


def _rows_again(separator: str, file: InputFile) -> Iterator[Row]:
    """Re-read the rows, ignoring quoting, since a file with no table may hold any text."""
    line = 1
    for piece in utf8_pieces(file.child("")):
        text = (_single_spaced(piece) if separator == " " else piece).decode()
        for each in text.replace("\r\n", "\n").removesuffix("\n").split("\n"):
            yield Row(line, [cell.strip('" ') for cell in each.split(separator)])
            line += 1


def _batches(
    pieces: Iterator[bytes], separator: str, table: PlainTable, file: InputFile
) -> Iterator[pl.DataFrame]:
    lengths = _RowLengths(max(table.header.filled()) + 1, separator, file)
    frames = cell_frames(lengths.watch(pieces), separator, len(table.header.cells), file)
    for frame in table.records(file.census.see_frames(frames, file.hints)):
        lengths.add(frame)
        batch = table.columns.batch(frame, check_sizes=(frame[BYTES] > MAX_CELL_LENGTH).any())
        yield from batch.iter_slices(BATCH_ROWS)
    lengths.finish()


def _unnamed_positions(header: Row, head: Sequence[Row]) -> set[int]:
    """The positions at which a column may have no name.

    A column past the last name is included only if it has a value and all rows are full width.
    """
    last, width = max(header.filled()), len(header.cells)
    beyond = range(last + 1, width)
    body = [row for row in head if beyond and row.line > header.line and row.has_text()]
    if any(len(row.cells) != width for row in body):
        return set(range(last))
    return {*range(last), *(i for i in beyond if any(row.cells[i].strip() for row in body))}


def _decimal_mark(separator: str, start: bytes, head: Sequence[Row]) -> DecimalMark | None:
    """The decimal mark, if known: "." for comma-separated text, unless a number suggests ","."""
    if separator != ",":
        return None
    if not _COMMA_IN_NUMBER.search(start):
        return "."
    if not all(_GROUPED.fullmatch(found[0]) for found in _COMMA_IN_NUMBER.finditer(start)):
        return None
    # A program that writes 80 without decimals does not write 1 as 1,000.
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


def _likeliest_separator(sample: bytes, file: InputFile) -> str:
    """The separator that finds most expected names, then splits most rows, then most evenly."""

    def fit(separator: str) -> tuple[int, bool, float]:
        head = _head(sample, separator)
        rows = [row for row in head if row.has_text()]
        if any(len(row.cells) > MAX_COLUMNS for row in rows):
            return (0, separator != " ", 0)
        if file.hints.is_form:  # Its rows are uneven, and its names are all over the page.
            labels = (cell.rstrip(": ") for row in rows for cell in row.cells)
            names = known_names(labels, file.expected)
            share = sum(len(row.cells) > 1 for row in rows) / max(1, len(rows))
            return (0, False, -1) if separator == " " else (names, share > 0.25, share)
        header = find_header(head, file)
        if header is None or len(header.number_positions()) == len(header.texts()):
            return (0, False, 0)
        lines = len(rows) if len(head) > 1 else max(1, sample.strip().count(b"\n"))
        body = [row for row in rows if row.line >= header.line]
        even = sum(len(row.cells) == len(header.cells) for row in body) / lines
        split = sum(len(row.cells) > 1 for row in body) / lines
        if not file.options.header:
            return (0, len(header.cells) > 1 and even > 0.9 and separator != " ", even * split)
        known = known_names(header.cells, file.expected)
        if separator == " " and not (known > 1 or _is_spaced_numbers(header, body)):
            return (0, False, 0)
        return (known, len(header.cells) > 1 and split > 0.25, even)

    first_line = sample[: sample.index(b"\n")].decode()
    for separator in _SEPARATORS[:-1]:
        names = first_line.replace('"', "").split(separator)
        if known_names(names, file.expected) > max(2, len(names) / 2):
            return separator
    present = [s for s in _SEPARATORS if s.encode() in sample]
    # A separator that does not occur represents a table of one column.
    absent = [s for s in _SEPARATORS[:-1] if s not in present][:1]
    return max([*present, *absent], key=fit)


def _is_spaced_numbers(header: Row, body: Sequence[Row]) -> bool:
    """Whether the rows are space-separated numbers, as instruments and scripts write them."""
    width = len(header.cells)
    is_even = all(len(row.number_positions()) == len(row.cells) == width for row in body[1:])
    return width > 1 and len(body) > 1 and is_even and "," not in "".join(header.cells)


class _RowLengths:
    """Checks row lengths against the header's `width`, to catch values in the wrong column."""

    def __init__(self, width: int, separator: str, file: InputFile) -> None:
        self._width, self._separator, self._file = width, separator, file
        self._rows: Counter[int] = Counter()
        self._first_lines: dict[int, list[int]] = {}
        self._last_line = self._last_cells = 0
        self._lacks_final_break = False
        self._split_rows: list[int] = []

    def watch(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        """Yield the pieces unchanged, noting whether the last ends in a line break."""
        for piece in filter(None, pieces):
            self._lacks_final_break = not piece.endswith(b"\n")
            yield piece

    def add(self, frame: pl.DataFrame) -> None:
        """Count the rows of a frame, and refuse any that lie within a stray pair of quotes."""
        cells = frame[CELLS]
        is_even = cells.min() == cells.max()
        for count, rows in [(cells[0], len(cells))] if is_even else cells.value_counts().rows():
            self._rows[count] += rows
            lines = frame[LINE] if is_even else frame[LINE].filter(cells == count)
            self._first_lines.setdefault(count, []).extend(lines.head(MAX_LINES_LISTED))
        self._last_line, self._last_cells = frame[LINE][-1], cells[-1]
        if self._width < _MIN_COLUMNS_TO_JUDGE:
            return
        if (cells < self._width).any():
            halves = (cells + cells.shift(-1) == self._width + 1) & (frame[LINE].diff(-1) == -1)
            # A line of one cell may be the end of a list, but not if it is prose.
            halves &= ((cells > 1) | frame["0"].str.contains(r"^\W*\w{0,8}\d")).shift(-1)
            self._split_rows.extend(frame[LINE].filter(halves))
        if (frame[LINES] > 1).any():
            self._refuse_rows_within_quotes(frame.filter(pl.col(LINES) > 1))

    def finish(self) -> None:
        """Raise for faults that only the whole table shows, and note any other ragged rows."""
        short = [count for count in self._rows if count < self._width]
        short_rows = sum(self._rows[count] for count in short)
        is_only_short_row = short_rows == 1 and self._rows.total() > 1
        if is_only_short_row and self._last_cells < self._width and self._lacks_final_break:
            line, cells = self._last_line, self._last_cells
            raise self._file.error("tables.last_row_cut_off", line, cells=cells, width=self._width)
        if self._split_rows and short_rows <= 2 * len(self._split_rows):
            raise self._file.error("tables.row_split", self._split_rows[0])
        if short and self._separator == " ":
            line = min(self._first_lines[count][0] for count in short)
            raise self._file.error("tables.short_spaced_row", line)
        full = sorted(count for count in self._rows if count >= self._width)
        for code, counts in {"tables.short_rows": short, "tables.long_rows": full[1:]}.items():
            lines = sorted(line for count in counts for line in self._first_lines[count])
            self._file.note_lines(code, lines, sum(self._rows[count] for count in counts))

    def _refuse_rows_within_quotes(self, rows: pl.DataFrame) -> None:
        cells = (pl.col(str(i)).fill_null("") for i in range(self._width))
        lines = pl.concat_str(cells, separator=self._separator).str.split("\n")
        separators = pl.element().str.count_matches(self._separator, literal=True)
        each_is_a_row = lines.list.eval(separators == self._width - 1).list.all()
        for line, texts in rows.filter(each_is_a_row).select(LINE, lines).iter_rows():
            if len({text_pattern(text.split(self._separator)[0].strip()) for text in texts}) == 1:
                last_line = line + len(texts) - 1
                raise self._file.error("tables.rows_within_quotes", line, last_line=last_line)
