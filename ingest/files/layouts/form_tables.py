"""Finds the tables on a paper form, below or beside each other, among its labels and notes."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise, takewhile

from ....schemas.fields import fold
from ....schemas.rejection_words import is_mark, means_reject
from ....schemas.study.sources import matches_pattern
from ..input_file import InputFile
from ..table import name_key, text_pattern
from .form_labels import (
    SIGN_OFF,
    FilledCells,
    FormRow,
    has_colon,
    heading_key,
    is_result_word,
    is_words,
    ticked,
)
from .plain_table import is_total_word, is_units

_NUMBER_OR_DATE = re.compile(r"[-+]?[.,]?\d[\d\s.,:/-]*")
_NO_ENTRY = re.compile(r"(?i)[-_/.\u2013\u2014\s]*|\W*(?:none|nil|n/?a|no(?:ne|t)? \D*|keine)\W*")
_MAX_HEADER_ROWS = 3
_MIN_NUMBERED_COLUMNS = 3


@dataclass(eq=False)
class FormTable:
    """A header and its rows. `line` is the header's last, and `top` its first.

    It `is_known` if the study maps a heading that differs from row to row, and `is_transposed` if
    its features run across it. `notes` are its rows of units, and those that only say "None".
    """

    top: int
    line: int
    headings: dict[int, str]
    header_rows: list[FormRow]
    is_known: bool = True
    is_transposed: bool = False
    records: list[FormRow] = field(default_factory=list)
    totals: list[FormRow] = field(default_factory=list)
    notes: list[FormRow] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.keys = {position: name_key(text) for position, text in self.headings.items()}
        self.span = range(min(self.keys), max(self.keys) + 1)
        self.last_line = self.line
        self.patterns: set[tuple[int, str]] = set()

    def rows(self) -> list[FormRow]:
        """All its cells."""
        return [*self.header_rows, *self.records, *self.totals, *self.notes]

    def overlaps(self, other: "FormTable") -> bool:
        return self.span.start < other.span.stop and other.span.start < self.span.stop

    def is_like(self, other: "FormTable") -> bool:
        return sorted(self.keys.values()) == sorted(other.keys.values())


def find_tables(rows: Sequence[FormRow], file: InputFile) -> tuple[list[FormTable], list[FormRow]]:
    """The tables in reading order, and the cells that are in none."""
    finder = _TableFinder(rows, file)
    for index in range(len(rows)):
        finder.add_row(index)
    return finder.tables, [row for row in finder.loose if row[1]]


class _TableFinder:
    """Goes down the page. A table stays open, over gaps and signatures, until one starts below."""

    def __init__(self, rows: Sequence[FormRow], file: InputFile) -> None:
        self._rows, self._file, self._hints, self._known = rows, file, file.hints, file.expected
        self._calls = file.hints.results | file.hints.indications
        self._captions = {heading_key(under) for under, _ in file.hints.blocks}
        self._open: list[FormTable] = []
        self._in_headers: set[tuple[int, int]] = set()
        self.tables: list[FormTable] = []
        self.loose: list[tuple[int, dict[int, str]]] = []

    def add_row(self, index: int) -> None:
        line, cells = self._rows[index]
        if len(self._open) == 1 and _is_next_record(self._open[0], line, cells):
            self._open[0].records.append((line, cells))
            self._open[0].last_line = line
            return
        rest = {p: text for p, text in cells.items() if (line, p) not in self._in_headers}
        is_forced = line == self._file.options.header_line
        for table in () if is_forced else self._open:
            inside = {p: text for p, text in rest.items() if p in table.span}
            if inside and (kind := self._list_for(table, line, inside)) is not None:
                kind.append((line, inside))
                table.last_line = line
                rest = {p: text for p, text in rest.items() if p not in inside}
        for table in list(self._tables_from(index, rest)) if rest else ():
            self._open = [*(each for each in self._open if not each.overlaps(table)), table]
            self.tables.append(table)
            self._in_headers |= {(at, p) for at, texts in table.header_rows for p in texts}
            rest = {p: text for p, text in rest.items() if (line, p) not in self._in_headers}
        self.loose.append((line, rest))

    def _list_for(self, table: FormTable, line: int, cells: FilledCells) -> list[FormRow] | None:
        """The table's list in which these cells belong, if any."""
        texts, follows = list(cells.values()), line == table.last_line + 1
        if heading_key(texts[0]) in self._captions:
            return None
        if table.is_transposed:
            return table.records if follows and not has_colon(texts[0]) else None
        if line == table.line + 1 and is_units(texts):
            return table.notes
        if follows and all(map(self._is_no_entry, texts)):
            return table.notes
        if self._is_total(table, cells):
            return table.totals
        return table.records if self._is_record(table, cells, follows=follows) else None

    def _is_no_entry(self, text: str) -> bool:
        shown = fold(ticked(text))
        return fold(text) not in self._hints.codes and bool(
            shown in self._hints.empty or (_NO_ENTRY.fullmatch(shown) and not is_result_word(shown))
        )

    def _is_total(self, table: FormTable, cells: FilledCells) -> bool:
        """A total that is named, such as "Total holes", or that holds a result, is a label."""
        first, *others = cells.values()
        if not is_total_word(first):
            return _adds_up(table, cells)
        is_label = (
            len(others) < 2 and len(first.split()) > 1 and not re.match("(?i)grand|sub", first)
        )
        is_label |= name_key(first.partition(":")[0]) in self._known
        return not is_label and all(t[0].isdigit() or self._is_no_entry(t) for t in others)

    def _is_record(self, table: FormTable, cells: FilledCells, *, follows: bool) -> bool:
        """By its first cell, its result and its likeness to the records before it."""
        position, first = next(iter(cells.items()))
        is_named = len(first) > 1 and name_key(first) in self._known and is_words(first)
        if has_colon(first) or is_named or SIGN_OFF.match(first) or is_total_word(first):
            return False
        if {p: heading_key(text) for p, text in cells.items()} == table.keys:
            return False
        calls = [text for p, text in cells.items() if table.keys.get(p) in self._calls]
        if not table.is_known:
            calls = list(cells.values())[1:]
        has_code = any(fold(ticked(text)) in self._hints.codes for text in calls)
        is_id = len(first.split()) <= 3 and any(map(str.isdigit, first))
        is_id &= not table.is_known or position == table.span[0] or follows or bool(calls)
        pattern = (position, text_pattern(first))
        is_like_others = pattern in table.patterns
        is_record = (
            (is_like_others and (is_id or has_code or follows or any(map(is_mark, calls))))
            or (is_id and (bool(calls) or follows))
            or (follows and (bool(calls) or not table.patterns) and len(first.split()) <= 4)
            or (has_code and position != table.span[0])
            or (has_code and all("9" not in seen for _, seen in table.patterns))
        )
        # A tick or a result alone, away from the rows, is the verdict on the whole form.
        if not follows and not is_id and (is_result_word(first) or ticked(first) != first):
            is_record = is_like_others and ticked(first) == first and len(cells) == 1
        if is_record:
            table.patterns.add(pattern)
        return is_record

    def _tables_from(self, index: int, cells: FilledCells) -> Iterator[FormTable]:
        """The tables whose header is among these cells."""
        line = self._rows[index][0]
        is_forced = line == self._file.options.header_line
        for part in self._side_by_side(cells):
            header_rows, headings = self._header(index, part)
            top, last = header_rows[0][0], header_rows[-1][0]
            below = self._rows_under(index + last - line, headings)
            if is_forced or self._is_known_header(headings, below):
                names = {position: text.rstrip(":") for position, text in headings.items()}
                yield FormTable(top, last, names, header_rows)
            elif below and below[0][0] == last + 1:
                is_across = _is_numbered_across(part)
                if is_across or self._is_other_header(headings, below[0][1]):
                    yield FormTable(top, last, dict(headings), header_rows, False, is_across)

    def _side_by_side(self, cells: FilledCells) -> list[dict[int, str]]:
        """A row's cells, cut where another table starts, or where labels stand beside one."""
        keys = [heading_key(text) for text in cells.values()]
        positions, features = list(cells), self._hints.features
        if features.isdisjoint(keys):
            return [dict(cells)]
        width = keys.index(keys[0], 1) if keys[0] in keys[1:] else 0
        if width and keys == keys[:width] * (len(keys) // width):
            cuts = set(range(0, len(keys), width))
        else:
            gaps = [i for i in range(1, len(keys)) if positions[i] > positions[i - 1] + 1]
            above = (cell for _, texts in self.loose[-_MAX_HEADER_ROWS:] for cell in texts.items())
            captioned = {p for p, text in above if heading_key(text) in self._captions}
            cuts = {0}
            for i, (key, text) in enumerate(zip(keys, cells.values(), strict=True)):
                before = keys[max(cuts) : i]
                named = [n for n in range(max(cuts), i) if keys[n] in features]
                starts = [n for n in gaps if named and named[-1] < n <= i]
                is_whole = bool(named) and not self._calls.isdisjoint(before)
                if key in features and (key in before or (is_whole and starts)):
                    cuts.add(starts[-1] if starts else i)
                elif is_whole and positions[i] in captioned and i in gaps:
                    cuts.add(i)
                elif i in gaps and named and (has_colon(text) or "=" in text):
                    cuts.add(i)
        bounds = pairwise([*sorted(cuts), len(keys)])
        return [{p: cells[p] for p in positions[start:stop]} for start, stop in bounds]

    def _header(self, index: int, cells: FilledCells) -> tuple[list[FormRow], FilledCells]:
        """A header's rows and names. The rows below belong to it if they add the study's names."""
        rows: list[FormRow] = [(self._rows[index][0], cells)]
        best = rows, cells
        if not self._may_be_headings(cells):
            return best
        right = max(cells) if len(cells) < len(self._rows[index][1]) else float("inf")
        left = min(cells) if len(cells) < len(self._rows[index][1]) else 0
        for line, texts in self._rows[index + 1 : index + _MAX_HEADER_ROWS]:
            lowest = {p: text for p, text in texts.items() if left <= p <= right}
            if line != rows[-1][0] + 1 or not self._may_be_headings(lowest):
                break
            rows = [*rows, (line, lowest)]
            names = self._joined([texts for _, texts in rows])
            # Otherwise the upper row is a title or some labels, and the lower a header by itself.
            is_needed = bool(lowest.items() & cells.items()) or any(
                name_key(name) in self._known
                if " / " in name
                else heading_key(name) in self._hints.features
                for position, name in names.items()
                if name != lowest.get(position)
            )
            if is_needed and self._known_among(names) >= max(1, self._known_among(best[1])):
                if self._known_among(lowest) or self._known_among(names) > self._known_among(cells):
                    best = rows, names
        return best

    def _may_be_headings(self, cells: FilledCells) -> bool:
        texts = list(cells.values())
        if not texts or any(map(has_colon, texts)) or is_units(texts):
            return False
        if self._hints.grid_columns and all(
            is_words(t) or matches_pattern(t, self._hints.grid_columns) for t in texts
        ):
            return not any(fold(text) in self._hints.codes for text in texts) and len(texts) > 2
        unknown = [text for text in texts if heading_key(text) not in self._known]
        are_words = all(is_words(text) and len(text) > 1 for text in unknown)
        return are_words and len({*map(fold, unknown)} & self._hints.codes) != 1

    def _joined(self, rows: Sequence[FilledCells]) -> dict[int, str]:
        """A column has the name of its lowest heading alone, if that is what the study calls it."""
        joined = joined_header(rows)
        lowest = {position: text for cells in rows for position, text in cells.items()}
        return {
            p: lowest[p]
            if name_key(name) not in self._known and self._is_mapped(lowest.get(p, ""))
            else name
            for p, name in joined.items()
        }

    def _is_mapped(self, text: str) -> bool:
        return heading_key(text) in self._known or matches_pattern(text, self._hints.grid_columns)

    def _known_among(self, cells: FilledCells) -> int:
        return sum(map(self._is_mapped, cells.values()))

    def _rows_under(self, index: int, headings: FilledCells) -> list[FormRow]:
        """The first two rows in these columns, short of any label."""

        def is_no_label(row: FormRow) -> bool:
            first = next(iter(row[1].values()))
            return not (has_colon(first) or (name_key(first) in self._known and is_words(first)))

        span = range(min(headings), max(headings) + 1)
        rows = self._rows[index + 1 : index + 6]
        inside = ((line, {p: t for p, t in cells.items() if p in span}) for line, cells in rows)
        filled = (row for row in inside if row[1])
        return list(
            islice(
                filled
                if _is_numbered_across(headings) and not self._hints.grid_columns
                else takewhile(is_no_label, filled),
                2,
            )
        )

    def _is_known_header(self, cells: FilledCells, below: Sequence[FormRow]) -> bool:
        hints, texts = self._hints, list(cells.values())
        if not hints.grid_columns and any(map(_NUMBER_OR_DATE.fullmatch, texts)):
            return False
        row_level = row_level_names(cells, self._file)
        if not row_level or 0 < sum(map(has_colon, texts)) < len(texts):
            return False
        keys = [heading_key(text) for text in texts]
        known = [key in self._known for key in keys]
        unknown = {fold(text) for text, is_known in zip(texts, known, strict=True) if not is_known}
        if len(unknown & hints.codes) == 1:  # One code is a value. Two may head boxes to tick.
            return False
        # Labels alternate with their values, but headings stand side by side.
        side_by_side = any(a and b for a, b in pairwise(known)) or row_level > 2
        has_records = (below and side_by_side) or (len(below) > 1 and all(map(is_words, texts)))
        names_features = not hints.features.isdisjoint(keys)
        is_again = any(keys == list(table.keys.values()) for table in self.tables[-4:])
        return bool(has_records or is_again or (names_features and (row_level > 1 or below)))

    def _is_other_header(self, cells: FilledCells, below: FilledCells) -> bool:
        """Whether these words, of which the study maps none for a row, stand over values."""
        texts, first = list(cells.values()), next(iter(below.values()))
        if len(texts) < 2 or any(map(has_colon, texts)):
            return False
        if not all(text == "#" or (len(text) > 1 and is_words(text[:1])) for text in texts):
            return False
        if sum(map(is_words, texts)) <= len(texts) / 2 or SIGN_OFF.match(first):
            return False
        if any(means_reject(cells.get(p, "")) and is_mark(text) for p, text in below.items()):
            return True
        # A signature with no colon may stand between the rows of a table.
        is_signature = bool(self._open) and SIGN_OFF.match(texts[0]) and len(below) > 1
        known = [heading_key(text) in self._known for text in texts]
        is_labels = known[0] and not known[1] and not is_words(texts[1])
        return not is_words(first) and len(below) > 1 and not (is_signature or is_labels)


def joined_header(rows: Sequence[FilledCells]) -> dict[int, str]:
    names = {}
    for position in sorted({p for cells in rows for p in cells}):
        parts = []
        for n, cells in enumerate(rows):
            has_lower = any(position in lower for lower in rows[n + 1 :])
            at = max((p for p in cells if p <= position), default=None) if has_lower else position
            parts += [cells[at]] if at in cells else []
        names[position] = " / ".join(dict.fromkeys(parts))
    return names


def row_level_names(cells: FilledCells, file: InputFile) -> int:
    """How many of the cells name something that differs from one row of a table to the next."""
    hints = file.hints
    return sum(
        key in hints.features
        or key in hints.results
        or key in hints.indications
        or (key not in file.expected and matches_pattern(text, hints.grid_columns))
        for text in cells.values()
        for key in [heading_key(text)]
    )


def _is_next_record(table: FormTable, line: int, cells: FilledCells) -> bool:
    """The quick answer for nearly every row: it starts with an id, and fits the header."""
    if line != table.last_line + 1 or not table.records or not cells.keys() <= table.keys.keys():
        return False
    text = cells.get(table.span[0], "")
    return text.isdecimal() or (text[1:].isdecimal() and text[0].isalpha())


def _is_numbered_across(cells: FilledCells) -> bool:
    """Whether the row numbers its columns, as in Hole, 1, 2, 3."""
    texts = list(cells.values())
    found = [re.fullmatch(r"\D{0,5}(\d{1,6})", text) for text in texts[is_words(texts[0]) :]]
    numbers = [int(each[1]) for each in found if each]
    counts_up = all(after == before + 1 for before, after in pairwise(numbers))
    return len(numbers) == len(found) >= _MIN_NUMBERED_COLUMNS and counts_up


def column_totals(rows: Sequence[FormRow], position: int) -> set[int]:
    """What a total under a column could be: the sum of its counts, or the number of its marks."""
    texts = [text for _, cells in rows if (text := ticked(cells.get(position, "")))]
    counts = [int(text) for text in texts if text.isdecimal() and len(text) < 15]
    return {sum(counts), sum(map(is_mark, texts))} if counts else {sum(map(is_mark, texts))}


def _adds_up(table: FormTable, cells: FilledCells) -> bool:
    """Whether a row with no id and no name holds the totals of the rows above it."""
    if len(table.records) < 2 or not all(t.isdecimal() and len(t) < 15 for t in cells.values()):
        return False
    if table.span[0] in cells or any(table.span[0] not in row for _, row in table.records):
        return False
    # One such cell could as well be a reading, or the rejection of a feature that has no name.
    is_telling = len(cells) > 1 and max(map(int, cells.values())) > 1
    return is_telling and all(int(t) in column_totals(table.records, p) for p, t in cells.items())
