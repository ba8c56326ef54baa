"""Finds the row that names the columns, among the first rows of a sheet or a text."""

import re
from collections.abc import Collection, Sequence

from ...schemas.findings import Finding, InputError
from ..limits import MOST_COLUMNS
from .form_labels import Label, find_labels
from .origin import NoTableError, Origin, name_key, set_option
from .split_rows import Row

HEAD_ROWS = 300
_MOST_DETAIL_ROWS = 20

_NUMBER_OR_DATE = re.compile(r"\s*[-+]?[.,]?\d[\d\s.,:/TZeE+-]*")


def filled(row: Row) -> list[str]:
    """The row's cells that are not blank, trimmed."""
    return [text for cell in row.cells if (text := cell.strip())]


def known_names(cells: Collection[str], expected: Collection[str]) -> int:
    """How many of the expected names are among the cells."""
    return sum(key in expected for key in set(map(name_key, cells))) if expected else 0


def number_places(row: Row) -> list[int]:
    """Where the row has numbers and dates, which names never are."""
    return [i for i, cell in enumerate(row.cells) if _NUMBER_OR_DATE.fullmatch(cell)]


def find_header(head: Sequence[Row], origin: Origin) -> Row | None:
    """The header, or None if every row is blank."""
    rows = [row for row in head if filled(row)]
    if rows and not origin.options.header:
        return Row(0, [f"column {i + 1}" for i in range(max(len(row.cells) for row in rows))])
    if (line := origin.options.header_line) is not None:
        return next((row for row in rows if row.line == line), None)
    return (_by_names(rows, origin.expected) or _by_shape(rows)) if rows else None


def check_header(header: Row | None, head: Sequence[Row], origin: Origin) -> Row:
    """Refuse a header that is really a record, or that has records above it."""
    if header is None:
        if origin.options.header_line:
            raise wrong_header_line(origin)
        raise NoTableError.of("files.empty", origin.place())
    if not origin.options.header:
        return header
    _refuse_paper_form(header, head, origin)
    names = filled(header)
    if len(names) == 1 and known_names(re.split(r"[,;|\t^~:¦]", names[0]), origin.expected) > 2:
        found = Finding.error("files.names_in_one_cell", origin.place(header.line), value=names[0])
        raise InputError(found.fixed_by(set_option("separator")))
    if origin.options.header_line is not None:
        return header
    if not known_names(names, origin.expected) and _is_record(header, head):
        found = Finding.error("files.no_header", origin.place(), line=header.line, value=names[0])
        found = found.fixed_by(set_option("header", False)).fixed_by(set_option("header_line"))
        error = NoTableError(found)
        error.record_width = len(header.cells) if len(names) > 2 else 0
        raise error
    shapes = [number_places(row) for row in head if row.line > header.line]
    for row in head:
        places = number_places(row) if row.line < header.line else []
        if len(places) >= 2 and places in shapes:
            place = origin.place(row.line)
            found = Finding.error("files.record_above_header", place, header_line=header.line)
            # Naming the line would pass over what may be a record, so that is not offered.
            raise InputError(found)
    return header


def wrong_header_line(origin: Origin) -> NoTableError:
    """The error for a `header_line` on which there are no names."""
    line = origin.options.header_line
    wrong = Finding.error("files.wrong_header_line", origin.place(), line=line)
    return NoTableError(wrong.fixed_by(set_option("header_line")))


def _refuse_paper_form(header: Row, head: Sequence[Row], origin: Origin) -> None:
    """Say so if the names that the header lacks stand on the page as labels."""
    hints, in_header = origin.hints, set(map(name_key, header.cells))
    if hints.is_form is None or not hints.dates or (in_header & hints.dates and header.line == 1):
        return
    lines = [
        (row.line, {i: t for i, c in enumerate(row.cells) if (t := c.strip())}) for row in head
    ]
    lacks_date = in_header.isdisjoint(hints.dates)
    above = [(line, cells) for line, cells in lines if cells and (line < header.line or lacks_date)]
    labels = {
        name_key(e.name): e.name
        for e in find_labels(above, origin.expected)
        if _has_value(e, origin)
    }
    sought = [key for key in labels if key in origin.expected - hints.ignored - in_header]
    # Labels without colons may themselves have been taken for the header.
    values_in_header = bool(number_places(header)) and not hints.grid_columns and len(sought) > 1
    if (lacks_date and hints.dates.intersection(sought)) or values_in_header:
        found = Finding.error("files.is_a_form", origin.place(), labels=map(labels.get, sought))
        error = NoTableError(found.fixed_by(set_option("layout", "form")))
        # A cover sheet may be passed over, but not one with a table of records on it.
        error.record_width = (
            MOST_COLUMNS if len(in_header & origin.expected) > 1 and not values_in_header else 0
        )
        raise error


def _has_value(label: Label, origin: Origin) -> bool:
    is_date = name_key(label.name) in origin.hints.dates
    return any(map(str.isdigit, label.value or "")) if is_date else bool(label.value)


def _is_record(row: Row, head: Sequence[Row]) -> bool:
    places = number_places(row)
    below = [number_places(r) for r in head if r.line > row.line and filled(r)]
    like_the_next = any(len({*others} & {*places}) >= 2 for others in below or [places])
    return len(places) == len(filled(row)) or like_the_next


def _by_names(rows: Sequence[Row], expected: Collection[str]) -> Row | None:
    if _is_plainly_header(rows, expected):
        return rows[0]
    scores = [known_names(row.cells, expected) for row in rows]
    best = max(scores)
    if best == 0:
        return None
    if best == 1:
        # The name may also be a label above the table, or a value in it.
        named = [row for row, score in zip(rows, scores, strict=True) if score]
        widest = max(named, key=lambda row: (not number_places(row), len(filled(row))))
        by_shape = _by_shape(rows)
        is_value = by_shape.line < widest.line and bool(number_places(widest))
        return by_shape if is_value else widest
    # Not simply the best: a later header may be that of a second table, below records.
    index = next(
        i
        for i, score in enumerate(scores)
        if score == best or (score >= max(2, best / 2) and not number_places(rows[i]))
    )
    while index + 1 < len(rows) and scores[index + 1] > scores[index]:
        index += 1
    return rows[index]


def _is_plainly_header(rows: Sequence[Row], expected: Collection[str]) -> bool:
    """Whether the first row is the header beyond doubt, so that the rest need no look."""
    first, *second = (known_names(row.cells, expected) for row in rows[:2])
    is_widest = all(len(row.cells) <= len(rows[0].cells) for row in rows[1:10])
    is_known = first >= 3 and first > len(rows[0].cells) / 2
    return is_known and is_widest and all(score <= 1 for score in second)


def _by_shape(rows: Sequence[Row]) -> Row:
    """The first row that is about as full as the rows of the table, and holds words."""
    counts = [len(filled(row)) for row in rows]
    usual = sorted(counts)[len(counts) * 3 // 4]
    full = [i for i, count in enumerate(counts) if count > 0.6 * usual]
    # Details of the export, and names of groups of columns, may come before the real names.
    wordy = [i for i in full if not number_places(rows[i])]
    if not wordy or (wordy[0] > full[0] and not _numbers_follow(rows, wordy[0])):
        return rows[full[0]]
    index = wordy[0]
    if sum(len(number_places(row)) >= 2 for row in rows[:index]) >= 2:
        return rows[full[0]]
    for later in (i for i in wordy[1:] if i < index + _MOST_DETAIL_ROWS):
        after_gap = rows[later].line > rows[later - 1].line + 1 and later > index + 1
        is_fuller = counts[later] > counts[index] or (after_gap and counts[index] <= 2)
        is_under_title = usual == 1 and not re.search(r"\d", "".join(rows[later].cells))
        if (is_fuller or (is_under_title and later == index + 1 == wordy[-1])) and _numbers_follow(
            rows, later
        ):
            index = later
    return rows[index]


def _numbers_follow(rows: Sequence[Row], index: int) -> bool:
    return any(number_places(row) for row in rows[index + 1 : index + 4])
