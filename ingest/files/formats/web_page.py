"""Reads the tables in an HTML page, and the text around them.

Web systems often export such a page with an .xls extension.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from html.parser import HTMLParser
from typing import Any, NamedTuple

from ....schemas.findings import Finding
from ...limits import MAX_COLUMNS, MAX_SHEET_CELLS
from ..appearance import Appearance, Style, font_colour
from ..input_file import InputFile
from ..layouts.page_numbers import page_statements, unfinished
from ..layouts.sheet import Cell, set_cell
from ..layouts.styled_sheet import read_styled_sheet
from ..table import Member, Row, TextTable, composed, is_ignored

# The name of the member that holds the text outside a page's tables.
PAGE_TEXT = "text"

_STARTS_HTML = re.compile(r"<(?:!doctype html|(?:html|head|body|meta|div|p|h[1-6])[\s>])", re.I)
_TABLE, _CELL = re.compile(r"<table[\s>]", re.I), re.compile(r"<t[dh][\s>]", re.I)
_BREAKS_THE_LINE = {"br", "p", "div", "li", "dt", "caption", *(f"h{n}" for n in range(1, 7))}
_NOT_SHOWN = {"script", "style", "title", "xml", "comment", "option", "template"}
_HAS_NO_END = {"br", "img", "input", "hr", "meta", "link", "col", "wbr", "base", "area", "frame"}
_STRIKES = {"s", "del", "strike"}
# Elements of plain prose. A page with no table may still show records if it has any other element,
# such as a script or a picture.
_PROSE = re.compile(
    r"html|head|body|title|meta|link|style|h[1-6r]|div|span|font|center|code|strong|[abiup]|br|em|[ou]l|li|o:p"
)
_NEXT = re.compile(
    r"(?i)\W*(?:next(?: page| \d+)?|weiter|suivant|siguiente)\W*|\s*[\u00bb\u203a]\s*"
)
_MAX_LINES_OF_A_NOTE = 40
_MAX_NESTING = 200
_RULE = re.compile(r"([^{}]*+)\{([^{}]*+)\}")
_STRUCK = re.compile(r"line-through", re.IGNORECASE)
_FILL = re.compile(r"background(?:-color)?\s*:\s*(#?\w+)", re.IGNORECASE)
_FONT = re.compile(r"(?<![\w-])color\s*:\s*(#?\w+)", re.IGNORECASE)
_COLOURS = {"red": "FF0000", "yellow": "FFFF00", "orange": "FFA500", "lime": "00FF00"}


def is_web_page(text: str) -> bool:
    """Whether some markup is a web page, or a piece of one."""
    table = _TABLE.search(text)
    return bool(_STARTS_HTML.search(text, 0, 1000) or (table and _CELL.search(text, table.end())))


def web_tables(text: str, file: InputFile) -> Iterator[Member]:
    """Each table in the page, and then its other text. A row's line is its number in its table."""
    page = _Page(file)
    page.feed(text)
    page.close()
    if page.open_tables:
        raise file.error("files.page_cut_off")
    blocks = [block for block in page.blocks if any(map(any, block.rows))]
    tables = [block for block in blocks if not block.is_text]
    lines = [row for block in blocks if block.is_text for row in block.rows if any(row)]
    if file.hints.is_form and blocks:  # Its labels and its results are often in separate tables.
        yield Member(file, _stacked([each for each in blocks if not each.is_in_a_record]).read)
        return
    paging = _paging_notes(
        [*lines, *(r for e in tables if not e.rows[3:] for r in e.rows)], page, file
    )
    for number, table in enumerate(tables, start=1):
        if not table.is_in_a_record:
            its_file = file.child(f"table {number}" if tables[1:] else "")
            its_file.notes.extend(paging)
            yield Member(its_file, table.read)
    outside = file.child(PAGE_TEXT if tables else "")
    outside.account.all_rows = partial(iter, [Row(n, row) for n, row in enumerate(lines, start=1)])
    if not tables:
        is_note = not page.shows_more and len(lines) <= _MAX_LINES_OF_A_NOTE
        yield Member(outside, partial(_refuse, is_note=is_note))
    elif lines:
        yield Member(outside, None)


def _paging_notes(rows: Sequence[list[str]], page: "_Page", file: InputFile) -> list[Finding]:
    """Concerns for missing pages. Numbers outrank a "next" link, which a last page may have."""
    if stated := page_statements(map(" ".join, rows), file):
        return unfinished(stated)
    if not page.next_link or is_ignored(page.next_link, file) or not file.hints.has_study:
        return []
    about = {"total": None, "has_more": True, "pages": 1, "link": page.next_link}
    return [Finding.concern("files.totals_differ", records=None, files=1, **about)]


def _refuse(file: InputFile, *, is_note: bool) -> list[TextTable]:
    raise (
        file.no_table("files.no_table") if is_note else file.no_table("files.document", kind="page")
    )


class _Look(NamedTuple):
    """An open element, with the formatting that it and its ancestors give to its text."""

    tag: str = ""
    is_struck: bool = False
    fill: str | None = None
    is_hidden: bool = False
    font: str | None = None


@dataclass(eq=False)
class _Table:
    """A table of the page or, if `is_text` is set, some lines of text between tables."""

    is_text: bool = False
    outer: "_Table | None" = None
    rows: list[list[str]] = field(default_factory=list)
    appearance: Appearance = field(default_factory=Appearance)
    # For each column, the last row that a cell from above reaches into.
    covered_to: dict[int, int] = field(default_factory=dict)
    next_column: int = 0
    cell: Cell | None = None
    # The open cell's text, in pieces that are struck through or not, and its pictures' names.
    runs: list[tuple[str, bool]] = field(default_factory=list)
    pictures: list[str] = field(default_factory=list)

    @property
    def is_list(self) -> bool:
        """Whether this is a nested table of one column, as used for a list of ids in a cell."""
        return self.outer is not None and all(len(row) <= 1 for row in self.rows)

    @property
    def is_in_a_record(self) -> bool:
        """Whether this is such a list inside a data table, not inside a page-layout table."""
        rows = self.outer.rows if self.outer and self.is_list else ()
        return sum(sum(map(bool, row)) > 1 for row in rows[:20]) > 1

    def read(self, file: InputFile) -> list[TextTable]:
        return [read_styled_sheet(map(list, self.rows), self.appearance, file)]

    def close_cell(self) -> None:
        if self.cell:
            text = _tidied("".join(text for text, _ in self.runs)) or _tidied(
                " ".join(self.pictures)
            )
            set_cell(self.rows[self.cell[0]], self.cell[1], text)
            if any(is_struck for _, is_struck in self.runs):
                self.appearance.set_runs(self.cell, self.runs)
        self.cell, self.runs, self.pictures = None, [], []


def _tidied(text: str) -> str:
    return composed("\n".join(filter(None, (" ".join(line.split()) for line in text.split("\n")))))


def _stacked(blocks: Sequence[_Table]) -> _Table:
    """Stack the blocks into one sheet, with a blank row after each."""
    whole = _Table()
    for block in blocks:
        top, own, into = len(whole.rows), block.appearance, whole.appearance
        whole.rows += [*block.rows, []]
        last = len(block.rows) - 1
        into.merged += [((top + a, b), (top + min(c, last), d)) for (a, b), (c, d) in own.merged]
        into.styles |= {top + row: styles for row, styles in own.styles.items()}
        into.corrections |= {(top + row, c): each for (row, c), each in own.corrections.items()}
        into.comments |= {(top + row, c): each for (row, c), each in own.comments.items()}
    return whole


class _Page(HTMLParser):
    """Collects a page's tables. As in a browser, a cell or row ends where the next starts."""

    def __init__(self, file: InputFile) -> None:
        super().__init__()
        self.blocks: list[_Table] = []
        self.open_tables: list[_Table] = []
        self.shows_more = False
        # The text of a link to the next page, and whether the last link that opened leads anywhere.
        self.next_link, self._is_in_link = "", False
        self._file, self._widest, self._rows = file, 1, 0
        self._open = [_Look()]
        # The declarations of the style sheet, by the classes and the id of the element they name.
        self._rules: dict[str, list[tuple[frozenset[str], str]]] = {}
        self._look = lru_cache(maxsize=1024)(self._work_out_look)
        self._line: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = {name: value or "" for name, value in attrs}
        table = self.open_tables[-1] if self.open_tables else None
        self.shows_more |= not (self.shows_more or _PROSE.fullmatch(tag))
        if tag == "option" or (table and tag in ("tr", "td", "th")):
            self._close_elements({"option"} if tag == "option" else {tag, "td", "th"})
        if tag not in _HAS_NO_END:
            self._open.append(self._look(self._open[-1], tag, tuple(attributes.items())))
            del self._open[1:-_MAX_NESTING]  # Many a page never closes its paragraphs.
        if tag == "a":
            is_dead = attributes.get("href", "#") in ("", "#") or "disabled" in str(attrs)
            self._is_in_link = not is_dead
        elif tag == "table":
            self._end_line()
            self.blocks.append(_Table(outer=table))
            self.open_tables.append(self.blocks[-1])
        elif table and tag in ("tr", "td", "th"):
            self._end_line()
            table.close_cell()
            if tag == "tr" or not table.rows:
                table.rows.append([])
                table.next_column, self._rows = 0, self._rows + 1
            if tag != "tr":
                self._open_cell(table, attributes)
        elif tag in _BREAKS_THE_LINE:
            self._add_text("\n")
        elif tag == "input":
            self._add_text(_typed_in(attributes))
        elif tag == "img" and table and table.cell:
            table.pictures.append(attributes.get("alt", ""))

    def handle_endtag(self, tag: str) -> None:
        if tag == "table" and self.open_tables:
            self._end_line()
            inner = self.open_tables.pop()
            inner.close_cell()
            if inner.outer and inner.is_list:
                inner.outer.runs += [
                    (f"\n{row[0]}", inner.appearance.style(number, 0).is_struck)
                    for number, row in enumerate(inner.rows)
                    if row
                ]
        elif tag in ("td", "th", "tr") and self.open_tables:
            self.open_tables[-1].close_cell()
        elif tag in _BREAKS_THE_LINE and not (self.open_tables and self.open_tables[-1].cell):
            self._end_line()
        self._close_elements({tag})

    def handle_data(self, data: str) -> None:
        look, table = self._open[-1], self.open_tables[-1] if self.open_tables else None
        if not look.is_hidden:
            if self._is_in_link and _NEXT.fullmatch(data) and any(e.tag == "a" for e in self._open):
                self.next_link = " ".join(data.split())
            self._add_text(data if look.tag == "pre" else data.replace("\n", " "))
        elif look.tag == "style":
            self._add_rules(data)
            self._look.cache_clear()
        elif look.tag == "comment" and table and table.cell:  # as LibreOffice writes one
            table.appearance.add_comment(table.cell, data)

    def close(self) -> None:
        super().close()
        self._end_line()

    def _add_text(self, text: str) -> None:
        if self.open_tables and (cell := self.open_tables[-1].cell):
            table, look = self.open_tables[-1], self._open[-1]
            table.runs.append((text, look.is_struck))
            if look.font and text.strip() and (font := font_colour(look.font)):
                table.appearance.set_style(*cell, table.appearance.style(*cell)._replace(font=font))
        elif self._line or not text.isspace():
            self._line.append(text)

    def _end_line(self) -> None:
        """Store the pending text. Text in a table but in no cell, like a caption, goes above."""
        if self._line and (text := _tidied("".join(self._line))):
            at = self.blocks.index(self.open_tables[-1]) if self.open_tables else len(self.blocks)
            if not (at and self.blocks[at - 1].is_text):
                self.blocks.insert(at, _Table(is_text=True))
                at += 1
            self.blocks[at - 1].rows += [[line] for line in text.split("\n")]
        self._line = []

    def _close_elements(self, tags: set[str]) -> None:
        """Close the outermost of `tags` in the innermost table, and all that is open in it."""
        for index in reversed(range(len(self._open))):
            tag = self._open[index].tag
            if tag in tags:
                del self._open[index:]
            if tag == "table" or (tag in tags and (len(tags) == 1 or tag == "tr")):
                return

    def _work_out_look(self, outer: _Look, tag: str, pairs: tuple[tuple[str, str], ...]) -> _Look:
        attributes = dict(pairs)
        css = attributes.get("style", "")
        classes = attributes.get("class", "").lower()
        if classes or "id" in attributes:
            marks = {*(f".{name}" for name in classes.split()), f"#{attributes.get('id')}".lower()}
            rules = (rule for mark in marks for rule in self._rules.get(mark, ()))
            css = ";".join([css, *(declared for needed, declared in rules if needed <= marks)])
        # An external style sheet is not available, but the class names may show strikethrough.
        is_struck = tag in _STRIKES or bool(_STRUCK.search(css)) or _is_named_struck(classes)
        fill = _FILL.search(css)
        colour = _colour(fill[1] if fill else attributes.get("bgcolor", ""))
        is_hidden = (tag in _NOT_SHOWN and "selected" not in attributes) or "msocomanch" in classes
        if tag in ("tr", "td", "th", "body"):  # Only a row's own colour can mean anything.
            outer = outer._replace(is_hidden=False, fill=None if tag == "tr" else outer.fill)
        written = _FONT.search(css)
        font = _colour(written[1] if written else attributes.get("color", "")) or outer.font
        is_struck, is_hidden = outer.is_struck or is_struck, outer.is_hidden or is_hidden
        return _Look(tag, is_struck, colour or outer.fill, is_hidden, font)

    def _add_rules(self, css: str) -> None:
        """Keep the CSS rules that strike or colour text. `tr.void td` applies to the row."""
        for rule in (r for piece in css.split("}") if (r := _RULE.search(f"{piece}}}"[-2000:]))):
            if _STRUCK.search(rule[2]) or _FILL.search(rule[2]) or _FONT.search(rule[2]):
                for selector in rule[1].lower().split(","):
                    steps = [s for s in re.split(r"[\s>]+", selector) if s not in ("", "td", "*")]
                    marks = re.findall(r"[.#][\w-]+", steps[-1]) if steps else []
                    if marks and ":" not in steps[-1]:
                        self._rules.setdefault(marks[0], []).append((frozenset(marks), rule[2]))

    def _open_cell(self, table: _Table, attributes: dict[str, str]) -> None:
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
        if down > 1 or across > 1:
            table.appearance.merged.append(((row, column), (row + down - 1, column + across - 1)))
        if fill := self._open[-1].fill:
            table.appearance.set_style(row, column, Style(fill=fill))
        if "title" in attributes:
            table.appearance.add_comment((row, column), attributes["title"])
        table.cell, table.next_column = (row, column), column + across


def _is_named_struck(classes: str) -> bool:
    return (
        bool(classes)
        and re.search(r"line-?through|\bstr[iu]c?ke?(?:out|through)?\b", classes) is not None
    )


def _typed_in(attributes: dict[str, str]) -> str:
    """The text that an <input> element shows: its value, or "X" if it is ticked."""
    kind = attributes.get("type", "text").lower()
    if kind in ("checkbox", "radio"):
        return "X" if "checked" in attributes else ""
    return attributes.get("value", "") if kind in ("text", "number", "date") else ""


def _colour(written: str) -> str | None:
    digits = written.removeprefix("#").upper()
    if re.fullmatch(r"[0-9A-F]{6}|[0-9A-F]{3}", digits):
        return digits if len(digits) == 6 else "".join(2 * digit for digit in digits)
    return _COLOURS.get(written.lower())


def _span(written: str | None) -> int:
    """Parse a colspan or rowspan. Browsers cap colspan at 1,000, which is enough for rows too."""
    digits = re.match(r"\s*([0-9]{1,9})", written or "")
    return min(max(int(digits[1]), 1), 1000) if digits else 1
