"""Delimited text to grids of cells. Well-quoted text is parsed by polars, whatever its shape."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...schemas.findings import InputError
from ..limits import LONGEST_ROW, MOST_SHEET_CELLS
from .columns import check_column_count
from .origin import Origin
from .split_rows import OpenQuoteError, Row, split_rows
from .table import LINE

# A grid has the columns "0", "1" and so on, LINE, and these three measures of each row.
CELLS, LINES, BYTES = "__cells__", "__lines__", "__bytes__"

Bits = NDArray[np.uint64]
_ONE, _TOP = np.uint64(1), np.uint64(63)
_QUOTE, _LF, _CR = b'"\n\r'


def grid_of(rows: Sequence[Row], width: int) -> pl.DataFrame:
    """Rows as a grid of at least `width` columns."""
    columns = list(zip_longest(*(row.cells for row in rows)))
    cells = [pl.Series(str(i), column, pl.String) for i, column in enumerate(columns)]
    frame = pl.DataFrame(cells).select(pl.when(pl.all() != "").then(pl.all())) if cells else None
    return pl.DataFrame(
        [
            pl.Series(LINE, [row.line for row in rows], pl.Int64),
            pl.Series(CELLS, [len(row.cells) for row in rows], pl.Int64),
            *([] if frame is None else frame.get_columns()),
        ]
    ).with_columns(pl.lit(None, pl.String).alias(str(i)) for i in range(len(columns), width))


def grids(
    pieces: Iterator[bytes], separator: str, width: int, line: int, origin: Origin
) -> Iterator[pl.DataFrame]:
    """The rows in `pieces`, the first of which starts on `line`."""
    rest = b""
    for piece in pieces:
        text = rest + piece if piece.endswith(b"\n") else rest + piece + b"\n"
        parsed = _parse_quickly(text, separator, width, line, origin)
        grid, rest = parsed or _parse_forgivingly(text, separator, width, line, origin)
        if grid.height:
            line = grid[LINE][-1] + grid[LINES][-1]
            yield grid
        if len(rest) > LONGEST_ROW:
            break
    if rest:
        raise InputError.of("files.unclosed_quote", origin.place(line))


def _check_area(rows: int, width: int, origin: Origin, line: int) -> None:
    """Real rows take a byte for each cell. Bare line breaks under a wide row would fill memory."""
    if rows * width > MOST_SHEET_CELLS:
        raise InputError.of(
            "files.mostly_blank", origin.place(line), rows=rows, width=width, limit=MOST_SHEET_CELLS
        )


def _parse_forgivingly(
    content: bytes, separator: str, width: int, line: int, origin: Origin
) -> tuple[pl.DataFrame, bytes]:
    text = content.decode().replace("\r\n", "\n")
    rows, end, rest = [], line + text.count("\n"), ""
    try:
        for row in split_rows(text, separator, line):
            check_column_count(len(row.cells), origin, row.line)
            rows.append(row)
    except OpenQuoteError as error:
        if not error.may_go_on:
            raise InputError.of("files.unclosed_quote", origin.place(error.line)) from None
        end, rest = error.line, text[error.row_start :]
    _check_area(len(rows), max([width, *(len(row.cells) for row in rows)]), origin, line)
    spans = pl.col(LINE).shift(-1, fill_value=end) - pl.col(LINE)
    size = pl.sum_horizontal(pl.col(pl.String).str.len_bytes())
    return grid_of(rows, width).with_columns(spans.alias(LINES), size.alias(BYTES)), rest.encode()


def _parse_quickly(
    text: bytes, separator: str, width: int, line: int, origin: Origin
) -> tuple[pl.DataFrame, bytes] | None:
    """None if the quoting is irregular. Polars tells no cells or lines, so they are counted here.

    Each kind of character becomes a mask with one bit for each byte, 64 bytes to the word.
    """
    codes = np.frombuffer(text, np.uint8)
    breaks, separators = _mask(codes, _LF), _mask(codes, ord(separator))
    ends = breaks
    if b'"' in text:
        quotes = _mask(codes, _QUOTE)
        quoted = _between(quotes)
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
    check_column_count(int(cells.max()), origin, int(starts[cells.argmax()]))
    names = [str(i) for i in range(max(width, int(cells.max())))]
    _check_area(len(end_at), len(names), origin, line)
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


def _between(quotes: Bits) -> Bits:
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
