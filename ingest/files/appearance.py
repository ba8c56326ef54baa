"""Describes a sheet's formatting, such as strikethrough, colours, comments and hidden rows.

Each workbook or web format fills in an `Appearance`, which `layouts.styled_sheet` applies.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal, NamedTuple

from ..values.number_formats import replaces_text
from .table import composed

Cell = tuple[int, int]  # row and column, from 0
# A piece of a cell's text, and whether it is struck through. None means as the cell's style says.
Run = tuple[str, bool | None]
# Sheet features that cannot be read. The message `workbooks.not_seen` has a text for each.
Unseen = Literal["conditional_strike", "conditional_colour", "conditional", "drawn_line", "picture"]

NOT_CALCULATED = "#NOT-CALCULATED!"
_LEAST_CHROMA = 64
_AROUND_A_CORRECTION = " \n,;/>\u2192"


class Style(NamedTuple):
    """A cell's formatting. `fill` and `font` are hex colours, such as FF0000.

    For a cell that holds no number, use `of_text`.
    """

    is_struck: bool = False
    fill: str | None = None
    number_format: str | None = None
    font: str | None = None

    def of_text(self) -> "Style":
        """The style for a text or blank cell: it drops a number format that leaves text as is."""
        return self if replaces_text(self.number_format) else self._replace(number_format=None)


PLAIN = Style()


def font_colour(colour: str | None) -> str | None:
    """The colour, or None if it is black, grey or white, as ordinary text is."""
    if not (colour and re.fullmatch("[0-9A-F]{6}", colour)):
        return None
    parts = bytes.fromhex(colour)
    return colour if max(parts) - min(parts) >= _LEAST_CHROMA else None


@dataclass
class Appearance:
    """The formatting of one sheet. Rows and columns count from 0.

    A text box is treated as a comment on the cell under it.
    `styles` is by row and then by column, and rows that look alike may share one mapping.
    `corrections` holds the struck text and the rest, for each cell that is only partly struck.
    `ticked_controls` holds the caption of each tick box or option button that floats over a cell.
    """

    errors: dict[Cell, str] = field(default_factory=dict)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)
    styles: dict[int, dict[int, Style]] = field(default_factory=dict)
    corrections: dict[Cell, tuple[str, str]] = field(default_factory=dict)
    comments: dict[Cell, str] = field(default_factory=dict)
    ticked_controls: dict[Cell, str] = field(default_factory=dict)
    large_pictures: list[Cell] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    unseen: set[Unseen] = field(default_factory=set)
    is_1904: bool = False
    _unshared_rows: set[int] = field(default_factory=set)

    def style(self, row: int, column: int) -> Style:
        return self.styles[row].get(column, PLAIN) if row in self.styles else PLAIN

    def set_style(self, row: int, column: int, style: Style) -> None:
        """Set a cell's style. A white fill counts as no fill."""
        style = style._replace(fill=None) if style.fill == "FFFFFF" else style
        if style == self.style(row, column):
            return
        if row not in self._unshared_rows:
            self.styles[row] = dict(self.styles.get(row, {}))
            self._unshared_rows.add(row)
        self.styles[row][column] = style

    def set_runs(self, cell: Cell, runs: Iterable[Run]) -> None:
        """Record the struck parts of a cell with several fonts. Call `set_style` first."""
        style = self.style(*cell)
        pieces: dict[bool, list[str]] = {True: [], False: []}
        resolved = ((text, style.is_struck if own is None else own) for text, own in runs)
        for is_struck, group in groupby(resolved, key=lambda run: run[1]):
            pieces[is_struck].append(composed("".join(text for text, _ in group)))
        struck = ", ".join(filter(None, (t.strip(_AROUND_A_CORRECTION) for t in pieces[True])))
        rest = "".join(pieces[False]).strip(_AROUND_A_CORRECTION)
        self.set_style(*cell, style._replace(is_struck=bool(struck)))
        if struck and rest:
            self.corrections[cell] = (struck, rest)

    def add_comment(self, cell: Cell, text: str) -> None:
        if text := composed(text).strip():
            self.comments[cell] = "\n".join(filter(None, (self.comments.get(cell), text)))
