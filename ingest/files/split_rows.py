"""Splits text into rows and cells, one by one. It forgives the quoting that people type."""

import re
from collections.abc import Iterator
from typing import NamedTuple


class Row(NamedTuple):
    """A row's cells, and the line on which it starts."""

    line: int
    cells: list[str]


class OpenQuoteError(Exception):
    """A quoted cell has no proper end. More text could still end it if `may_go_on`."""

    def __init__(self, line: int, row_start: int, *, may_go_on: bool) -> None:
        super().__init__(line)
        self.line, self.row_start, self.may_go_on = line, row_start, may_go_on


_NEVER_CLOSED = re.compile(r'\s*"(?:[^"]++|"")*+\Z')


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
                may_go_on = _NEVER_CLOSED.match(text, position) is not None
                raise OpenQuoteError(line, start, may_go_on=may_go_on)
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
