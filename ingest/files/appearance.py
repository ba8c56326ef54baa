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
# A piece of a cell's text, and whether it is struck through. None follows the cell's style.
Run = tuple[str, bool | None]
# What a sheet has that cannot be read. `workbooks.not_seen` words each.
Unseen = Literal["conditional_strike", "conditional_colour", "conditional", "drawn_line", "picture"]

NOT_CALCULATED = "#NOT-CALCULATED!"
_LEAST_CHROMA = 64
_AROUND_A_CORRECTION = " \n,;/>\u2192"


class Style(NamedTuple):
    """`fill` and `font` are colours, as FF0000. A cell with no number takes `of_text`."""

    is_struck: bool = False
    fill: str | None = None
    number_format: str | None = None
    font: str | None = None

    def of_text(self) -> "Style":
        """The style as it bears on a cell that holds text, or nothing."""
        return self if replaces_text(self.number_format) else self._replace(number_format=None)


PLAIN = Style()


def font_colour(colour: str | None) -> str | None:
    """The colour, unless it is a black, a grey or a white, as plain text is."""
    if not (colour and re.fullmatch("[0-9A-F]{6}", colour)):
        return None
    parts = bytes.fromhex(colour)
    return colour if max(parts) - min(parts) >= _LEAST_CHROMA else None


@dataclass
class Appearance:
    """One sheet. Rows and columns count from 0. A text box is a comment on the cell under it.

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
        """White is no colour."""
        style = style._replace(fill=None) if style.fill == "FFFFFF" else style
        if style == self.style(row, column):
            return
        if row not in self._unshared_rows:
            self.styles[row] = dict(self.styles.get(row, {}))
            self._unshared_rows.add(row)
        self.styles[row][column] = style

    def set_runs(self, cell: Cell, runs: Iterable[Run]) -> None:
        """For a cell whose text has several fonts. Its style must have been set."""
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
