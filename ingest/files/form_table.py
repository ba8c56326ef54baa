"""Finds the table on a paper form, and tells its rows from the signatures and notes around it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise

from ...schemas.fields import fold
from ...schemas.findings import InputError
from ...schemas.study.shaping import matches_pattern
from .form_labels import Filled, has_colon, is_words
from .header import wrong_header_line
from .non_record_rows import is_total_word, is_units
from .origin import Origin, name_key
from .table import Passed

Line = tuple[int, Filled]

_SIGN_OFF = re.compile(
    r"(?:total|overall|final|summary|result|disposition|sign|inspect|approv|review|accepted|checked"
    r"|verified|witness|stamp|operator|level|remark|comment|note|legend|key|date|page|form|rev)"
    r"(?:s|ed|or|er|al|ature|ion)?\b",
    re.IGNORECASE,
)
_NUMBER_OR_DATE = re.compile(r"[-+]?[.,]?\d[\d\s.,:/-]*")


@dataclass
class FormTable:
    """The header, the rows that are records, and all that stands outside them."""

    header: Line
    records: list[Line] = field(default_factory=list)
    outside: list[Line] = field(default_factory=list)


def find_table(lines: Sequence[Line], origin: Origin, passed: Passed) -> FormTable | None:
    """The form's table, or None if the form holds only labelled cells."""
    start = _header_index(lines, origin)
    if start is None:
        return None
    table = FormTable(lines[start], outside=list(lines[:start]))
    judge = _RowJudge(table.header[1], origin)
    previous_line, in_other_table = table.header[0], False
    for line, cells in lines[start + 1 :]:
        follows_table = line == previous_line + 1 and not in_other_table
        if follows_table and table.records and judge.is_plainly_record(cells):
            table.records.append((line, cells))
            previous_line = line
            continue
        inside = judge.within_table(cells)
        if judge.is_header(inside):
            previous_line, in_other_table = line, False
        elif line == table.header[0] + 1 and is_units(list(inside.values())):
            previous_line = line
            passed.add("units", line)
        elif judge.is_total(inside):
            passed.add("total", line)
        elif not in_other_table and judge.is_record(inside, follows_table=follows_table):
            table.records.append((line, inside))
            previous_line = line
            if len(inside) < len(cells):
                table.outside.append((line, {p: t for p, t in cells.items() if p not in inside}))
        else:
            _refuse_second_table(line, inside, table.header[0], origin)
            in_other_table |= len(inside) > 2 and all(map(_is_heading, inside.values()))
            table.outside.append((line, cells))
    return table


def _is_plain_id(text: str) -> bool:
    return text.isdecimal() or (text[1:].isdecimal() and text[0].isalpha())


def _is_heading(text: str) -> bool:
    return is_words(text) and not has_colon(text)


def _marks_of_a_header(cells: Filled, origin: Origin) -> int:
    """How many of the cells name something that differs from one row of a table to the next."""
    hints = origin.hints
    return sum(
        key in hints.features
        or key in hints.results
        or key in hints.findings
        or (key not in origin.expected and matches_pattern(text, hints.grid_columns))
        for text in cells.values()
        for key in [name_key(text.rstrip(":"))]
    )


def _header_index(lines: Sequence[Line], origin: Origin) -> int | None:
    if wanted := origin.options.header_line:
        for index in (index for index, (line, _) in enumerate(lines) if line == wanted):
            return index
        raise wrong_header_line(origin)
    has_grid = bool(origin.hints.grid_columns)
    ranked = (
        (_rank_as_header(lines, index, origin), -index)
        for index, (_, cells) in enumerate(lines)
        if has_grid or not _is_plain_id(next(iter(cells.values())))
    )
    rank, index = max(ranked, default=((), 0))
    return -index if rank else None


def _rank_as_header(lines: Sequence[Line], index: int, origin: Origin) -> tuple[int, ...]:
    """Greater for a likelier header, and empty for a row that cannot be one."""
    hints, cells = origin.hints, lines[index][1]
    texts = list(cells.values())
    if not hints.grid_columns and any(map(_NUMBER_OR_DATE.fullmatch, texts)):
        return ()
    marks = _marks_of_a_header(cells, origin)
    if not marks or 0 < sum(map(has_colon, texts)) < len(texts):
        return ()
    keys = [name_key(text.rstrip(":")) for text in texts]
    known = [key in origin.expected for key in keys]
    unknown = {fold(text) for text, is_known in zip(texts, known, strict=True) if not is_known}
    if len(unknown & hints.codes) == 1:  # One code is a value. Two may head boxes to tick.
        return ()
    rows = len(list(islice(_rows_under(lines, index, origin), 2)))
    names_features = not hints.features.isdisjoint(keys)
    # Labels alternate with their values, but headings stand side by side.
    side_by_side = any(a and b for a, b in pairwise(known)) or marks > 2
    all_words = all(map(is_words, texts))
    if (
        (names_features and (marks > 1 or rows))
        or (rows and side_by_side)
        or (rows > 1 and all_words)
    ):
        return names_features, marks if any(known) else 0, sum(known), rows
    return ()


def _rows_under(lines: Sequence[Line], index: int, origin: Origin) -> Iterator[Filled]:
    for _, cells in islice(lines, index + 1, None):
        first = next(iter(cells.values()))
        if has_colon(first) or (name_key(first) in origin.expected and is_words(first)):
            return
        yield cells


def _refuse_second_table(line: int, cells: Filled, header_line: int, origin: Origin) -> None:
    names_features = any(name_key(text) in origin.hints.features for text in cells.values())
    if names_features and len(cells) > 1 and all(map(_is_heading, cells.values())):
        raise InputError.of(
            "files.second_form_table",
            origin.place(line),
            headings=cells.values(),
            header_line=header_line,
        )


class _RowJudge:
    """Knows a table's header, and learns from its first rows what the others should look like."""

    def __init__(self, header: Filled, origin: Origin) -> None:
        self._hints, self._known = origin.hints, origin.expected
        self._keys = {place: name_key(text.rstrip(":")) for place, text in header.items()}
        self._span = range(min(header), max(header) + 1)
        self._results = [p for p, key in self._keys.items() if key in self._hints.results]
        self._findings = [p for p, key in self._keys.items() if key in self._hints.findings]
        self._shapes: set[tuple[int, str]] = set()

    def is_plainly_record(self, cells: Filled) -> bool:
        """The quick answer for nearly every row: it starts with an id, and fits the header."""
        return _is_plain_id(cells.get(self._span[0], "")) and cells.keys() <= self._keys.keys()

    def within_table(self, cells: Filled) -> Filled:
        return {place: text for place, text in cells.items() if place in self._span}

    def is_header(self, cells: Filled) -> bool:
        return cells.keys() == self._keys.keys() and all(
            name_key(text.rstrip(":")) == self._keys[place] for place, text in cells.items()
        )

    def is_total(self, cells: Filled) -> bool:
        """A total that is a label, or that holds a rejection, is looked at with the labels."""
        first = next(iter(cells.values()), "")
        if not is_total_word(first) or name_key(first.partition(":")[0]) in self._known:
            return False
        return all(fold(cells.get(p, "")) not in self._hints.rejection_codes for p in self._results)

    def is_record(self, cells: Filled, *, follows_table: bool) -> bool:
        if not cells:
            return False
        place, first = next(iter(cells.items()))
        shape = (place, _shape(first))
        is_named = len(first) > 1 and name_key(first) in self._known
        if has_colon(first) or (is_named and is_words(first)) or _SIGN_OFF.match(first):
            return False
        has_code = any(fold(cells.get(p, "")) in self._hints.codes for p in self._results)
        has_finding = any(p in cells for p in (*self._results, *self._findings))
        is_id = len(first.split()) <= 3 and any(map(str.isdigit, first))
        is_like = (
            (shape in self._shapes and (is_id or has_code or follows_table))
            or (is_id and (has_finding or follows_table))
            or (follows_table and (has_finding or not self._shapes) and len(first.split()) <= 4)
            or (has_code and (place != self._span[0] or self._has_named_features))
        )
        if is_like:
            self._shapes.add(shape)
        return is_like

    @property
    def _has_named_features(self) -> bool:
        return all("9" not in shape for _, shape in self._shapes)


def _shape(text: str) -> str:
    """H12 and h3 have one shape, a9."""
    return "9" if text.isdigit() else re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", text))
