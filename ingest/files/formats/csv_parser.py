"""Splits CSV and other delimited text into cells, and records the line on which each row starts.

Correctly quoted text is parsed by polars. Other text is parsed row by row, by lenient rules that
accept common hand-typed quoting mistakes.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...limits import MAX_ROW_LENGTH, MAX_SHEET_CELLS
from ..input_file import InputFile
from ..table import LINE, Row, cell_frame, check_column_count

# Extra columns in each `cell_frame`: the row's number of cells, lines and bytes.
CELLS, LINES, BYTES = "__cells__", "__lines__", "__bytes__"

Bits = NDArray[np.uint64]
_ONE, _TOP = np.uint64(1), np.uint64(63)
_NEVER_CLOSED = re.compile(r'\s*"(?:[^"]++|"")*+\Z')
_QUOTE, _LF, _CR = b'"\n\r'


def cell_frames(
    pieces: Iterator[bytes], separator: str, width: int, file: InputFile
) -> Iterator[pl.DataFrame]:
    """Parse the text chunks in `pieces` into frames of rows, with at least `width` columns."""
    rest, line = b"", 1
    for piece in pieces:
        text = rest + piece if piece.endswith(b"\n") else rest + piece + b"\n"
        parsed = _parse_strict(text, separator, width, line, file)
        frame, rest = parsed or _parse_lenient(text, separator, width, line, file)
        if frame.height:
            line = frame[LINE][-1] + frame[LINES][-1]
            yield frame
        if len(rest) > MAX_ROW_LENGTH:
            break
    if rest:
        raise file.error("tables.unclosed_quote", line)


def _check_cell_count(rows: int, width: int, file: InputFile, line: int) -> None:
    """Refuse too many cells: blank lines under a wide row take few bytes, but much memory."""
    if rows * width > MAX_SHEET_CELLS:
        raise file.error("tables.mostly_blank", line, rows=rows, width=width, limit=MAX_SHEET_CELLS)


def _parse_lenient(
    content: bytes, separator: str, width: int, line: int, file: InputFile
) -> tuple[pl.DataFrame, bytes]:
    """Parse row by row. Returns the complete rows, and any text left in an unclosed quote."""
    text = content.decode().replace("\r\n", "\n")
    rows, end, rest = [], line + text.count("\n"), ""
    try:
        for row in split_rows(text, separator, line):
            check_column_count(len(row.cells), file, row.line)
            rows.append(row)
    except OpenQuoteError as error:
        if not error.is_incomplete:
            raise file.error("tables.unclosed_quote", error.line) from None
        end, rest = error.line, text[error.row_start :]
    _check_cell_count(len(rows), max([width, *(len(row.cells) for row in rows)]), file, line)
    spans = pl.col(LINE).shift(-1, fill_value=end) - pl.col(LINE)
    size = pl.sum_horizontal(pl.col(pl.String).str.len_bytes())
    cells = pl.Series(CELLS, [len(row.cells) for row in rows], pl.Int64)
    frame = cell_frame(rows, width).with_columns(cells, spans.alias(LINES), size.alias(BYTES))
    return frame, rest.encode()


@dataclass
class OpenQuoteError(Exception):
    """A quoted cell is not closed properly. If `is_incomplete`, more text could close it."""

    line: int
    row_start: int
    is_incomplete: bool


def split_rows(text: str, separator: str, line: int = 1) -> Iterator[Row]:
    """The rows of `text`, which ends with LF and has no CR."""
    cell_pattern = _cell_pattern(separator)
    position = 0
    while position < len(text):
        end = text.index("\n", position)
        if text.find('"', position, end) < 0:
            yield Row(line, text[position:end].split(separator))
            position, line = end + 1, line + 1
            continue
        start, cells = position, []
        while position == start or text[position - 1] != "\n":
            cell = cell_pattern.match(text, position)
            if cell is None:
                is_incomplete = _NEVER_CLOSED.match(text, position) is not None
                raise OpenQuoteError(line, start, is_incomplete)
            written = cell[cell.lastindex or 0]
            cells.append(written.replace('""', '"') if cell.lastindex == 1 else written)
            position = cell.end()
        yield Row(line, cells)
        line += text.count("\n", start, position)


def _cell_pattern(separator: str) -> re.Pattern[str]:
    mark = re.escape(separator)
    pad = "" if separator == " " else " *"
    plain = rf'[^"{mark}\n]*+'
    forms = (
        rf'{pad}"((?:[^"]++|"")*+)"{pad}',  # as it should be
        r'="([^"\n]*)"',  # ="007", which keeps Excel from dropping the zeros
        rf'(?!{pad}")([^{mark}\n]*)',  # 1/4" hole
        rf'({pad}(?:"{plain}"{plain})++)',  # "A" side
        rf'{pad}"([^\n]*?)"{pad}',  # "the 1/4" hole, aft"
    )
    return re.compile(rf"(?:{'|'.join(forms)})[{mark}\n]")


def _parse_strict(
    text: bytes, separator: str, width: int, line: int, file: InputFile
) -> tuple[pl.DataFrame, bytes] | None:
    """Parse with polars. Returns the rows and the unparsed rest, or None for irregular quoting.

    Polars does not count a row's cells or lines, so this does, with bit masks. Each kind of
    character becomes a mask with one bit for each byte, 64 bytes to the word.
    """
    codes = np.frombuffer(text, np.uint8)
    breaks, separators = _mask(codes, _LF), _mask(codes, ord(separator))
    ends = breaks
    if b'"' in text:
        quotes = _mask(codes, _QUOTE)
        quoted = _inside_quotes(quotes)
        edges = breaks | separators | quotes
        closers = edges | _mask(codes, _CR) if b"\r" in text else edges
        opened_badly = quotes & quoted & ~_next(edges, first=1)
        if opened_badly.any() or (_next(quotes & ~quoted, first=0) & ~closers).any():
            return None
        ends, separators = breaks & ~quoted, separators & ~quoted
    end_at = _positions(ends)
    if not len(end_at):
        return pl.DataFrame(), text
    cells = np.diff(_count_before(separators, end_at), prepend=0) + 1
    breaks_before = np.arange(len(end_at))
    if ends is not breaks and not np.array_equal(ends, breaks):
        breaks_before = _count_before(breaks, end_at)
    spans = np.diff(breaks_before, prepend=-1)
    starts = line + breaks_before + 1 - spans
    check_column_count(int(cells.max()), file, int(starts[cells.argmax()]))
    names = [str(i) for i in range(max(width, int(cells.max())))]
    _check_cell_count(len(end_at), len(names), file, line)
    header = separator.join(f'"{name}"' for name in names).encode() + b"\n"
    cut = int(end_at[-1]) + 1
    frame = pl.read_csv(
        b"".join((header, memoryview(text)[:cut])),
        separator=separator,
        schema=dict.fromkeys(names, pl.String),
        null_values=[""] if b'"' in text else None,
    )
    if frame.height != len(end_at):
        return None
    shape = {LINE: starts, CELLS: cells, LINES: spans, BYTES: np.diff(end_at, prepend=0)}
    return frame.hstack([pl.Series(k, v, pl.Int64) for k, v in shape.items()]), text[cut:]


def _mask(codes: NDArray[np.uint8], character: int) -> Bits:
    words = np.zeros(len(codes) // 64 + 1, "<u8")
    packed, step = words.view(np.uint8), 2**18  # small enough to stay in the processor's cache
    for start in range(0, len(codes), step):
        bits = np.packbits(codes[start : start + step] == character, bitorder="little")
        packed[start // 8 : start // 8 + len(bits)] = bits
    return words


def _next(mask: Bits, *, first: int) -> Bits:
    """Marks each byte that follows a marked one."""
    moved = mask << _ONE
    moved[0] |= np.uint64(first)
    moved[1:] |= mask[:-1] >> _TOP
    return moved


def _inside_quotes(quotes: Bits) -> Bits:
    """Marks each opening quote and what follows it, up to its closing quote: a running XOR."""
    inside = quotes.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        inside ^= inside << np.uint64(shift)
    inside[1:] ^= np.uint64(0) - np.bitwise_xor.accumulate(inside[:-1] >> _TOP)
    return inside


def _positions(mask: Bits) -> NDArray[np.intp]:
    return np.flatnonzero(np.unpackbits(mask.view(np.uint8), bitorder="little").view(bool))


def _count_before(mask: Bits, positions: NDArray[np.intp]) -> NDArray[np.int64]:
    in_words = np.bitwise_count(mask)
    before_word = np.cumsum(in_words, dtype=np.int64) - in_words
    word, lower_bits = positions >> 6, (_ONE << (positions & 63).astype(np.uint64)) - _ONE
    return np.asarray(before_word[word] + np.bitwise_count(mask[word] & lower_bits))
