"""The tables of a web page. Web systems often export one under a name that ends in .xls."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from html.parser import HTMLParser
from typing import Any

from ...limits import MAX_COLUMNS, MAX_SHEET_CELLS
from ..input_file import InputFile
from ..layouts.sheet import Cell, read_sheet, set_cell, with_merges_filled
from ..table import Member, TextTable, composed

_HAS_TABLE = re.compile(rb"<table[\s>].*?<t[dh][\s>]", re.IGNORECASE | re.DOTALL)
_BREAKS_THE_LINE = {"br", "p", "div", "li"}
_NOT_SHOWN = {"script", "style"}


def holds_html_table(content: bytes) -> bool:
    """Whether this markup has a table with cells."""
    start = content.lower().find(b"<table")
    return start >= 0 and _HAS_TABLE.match(content, start) is not None


def web_tables(content: bytes, file: InputFile) -> Iterator[Member]:
    """Each table in the page. A row's line is its number in its table."""
    page = _Page(file)
    page.feed(content.decode())
    page.close()
    if page.open_tables:
        raise file.error("files.page_cut_off")
    tables = [table for table in page.tables if any(map(any, table.rows))]
    if file.hints.is_form:  # Its labels and its results are often in separate tables.
        # Its lines are numbered afresh, so the notes on merged cells would not fit.
        filled = (with_merges_filled(table.rows, table.merged, file.child("")) for table in tables)
        tables = [_Table([row for rows in filled for row in (*rows, [])])]
    for number, table in enumerate(tables, start=1):
        yield Member(file.child(f"table {number}" if tables[1:] else ""), table.read)


@dataclass
class _Table:
    rows: list[list[str]] = field(default_factory=list)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)
    # For each column, the last row that a cell from above reaches into.
    covered_to: dict[int, int] = field(default_factory=dict)
    next_column: int = 0
    cell: Cell | None = None
    text: list[str] = field(default_factory=list)

    def read(self, file: InputFile) -> list[TextTable]:
        return [read_sheet(with_merges_filled(self.rows, self.merged, file), file)]

    def close_cell(self) -> None:
        if self.cell:
            lines = (" ".join(line.split()) for line in "".join(self.text).split("\n"))
            row, column = self.cell
            set_cell(self.rows[row], column, composed("\n".join(filter(None, lines))))
        self.cell, self.text = None, []


class _Page(HTMLParser):
    """Gathers the cells. As in a browser, a cell or row ends where the next one starts."""

    def __init__(self, file: InputFile) -> None:
        super().__init__()
        self.tables: list[_Table] = []
        self.open_tables: list[_Table] = []
        self._file, self._is_hidden, self._widest, self._rows = file, False, 1, 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._is_hidden = tag in _NOT_SHOWN
        if tag == "table":
            self.tables.append(_Table())
            self.open_tables.append(self.tables[-1])
        elif self.open_tables:
            table = self.open_tables[-1]
            if tag in ("tr", "td", "th"):
                table.close_cell()
                if tag == "tr" or not table.rows:
                    table.rows.append([])
                    table.next_column, self._rows = 0, self._rows + 1
                if tag != "tr":
                    self._open_cell(table, dict(attrs))
            elif tag in _BREAKS_THE_LINE:
                table.text.append("\n")

    def handle_endtag(self, tag: str) -> None:
        self._is_hidden = False
        if self.open_tables and tag in ("td", "th", "tr", "table"):
            self.open_tables[-1].close_cell()
            if tag == "table":
                inner = self.open_tables.pop()
                # A list of ids in one cell is sometimes set as a small table of its own.
                if self.open_tables and all(len(row) <= 1 for row in inner.rows):
                    self.open_tables[-1].text += [f"\n{cell}" for row in inner.rows for cell in row]

    def handle_data(self, data: str) -> None:
        if self.open_tables and self.open_tables[-1].cell and not self._is_hidden:
            self.open_tables[-1].text.append(data.replace("\n", " "))

    def _open_cell(self, table: _Table, attributes: dict[str, str | None]) -> None:
        row, column = len(table.rows) - 1, table.next_column
        while table.covered_to.get(column, -1) >= row:
            column += 1
        down, across = (_span(attributes.get(name)) for name in ("rowspan", "colspan"))
        self._widest = max(self._widest, column + 1)
        if self._widest > MAX_COLUMNS or self._rows * self._widest > MAX_SHEET_CELLS:
            limits: dict[str, Any] = {"columns": MAX_COLUMNS, "cells": MAX_SHEET_CELLS}
            raise self._file.error("files.page_too_large", self.getpos()[0], **limits)
        if down > 1:
            table.covered_to |= dict.fromkeys(range(column, column + across), row + down - 1)
            table.merged.append(((row, column), (row + down - 1, column)))
        table.cell, table.next_column = (row, column), column + across


def _span(written: str | None) -> int:
    """Browsers take no span above 1,000 columns, and the rows need no more."""
    digits = re.match(r"\s*([0-9]{1,9})", written or "")
    return min(max(int(digits[1]), 1), 1000) if digits else 1
