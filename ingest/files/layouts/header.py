"""Finds the row that names the columns, among the first rows of a sheet or a text."""

import re
from collections.abc import Collection, Sequence

from ...limits import MOST_COLUMNS
from ..input_file import InputFile, NoTableError, set_key
from ..table import Row, known_names, name_key
from .form_labels import Label, find_labels

HEAD_ROWS = 300
_MOST_DETAIL_ROWS = 20


def find_header(head: Sequence[Row], file: InputFile) -> Row | None:
    """The header, or None if every row is blank."""
    rows = [row for row in head if row.texts()]
    if rows and not file.options.header:
        return Row(0, [f"column {i + 1}" for i in range(max(len(row.cells) for row in rows))])
    if (line := file.options.header_line) is not None:
        return next((row for row in rows if row.line == line), None)
    return (_by_names(rows, file.expected) or _by_shape(rows)) if rows else None


def checked_header(head: Sequence[Row], file: InputFile) -> Row:
    """The header. Refuses one that is really a record, or that has records above it."""
    header = find_header(head, file)
    if header is None:
        if file.options.header_line:
            raise wrong_header_line(file)
        raise file.no_table("files.empty")
    if not file.options.header:
        return header
    _refuse_paper_form(header, head, file)
    names = header.texts()
    if len(names) == 1 and known_names(re.split(r"[,;|\t^~:¦]", names[0]), file.expected) > 2:
        fixes = [set_key("separator")]
        raise file.error("files.names_in_one_cell", header.line, value=names[0], fixes=fixes)
    if file.options.header_line is not None:
        return header
    if not known_names(names, file.expected) and _is_record(header, head):
        width = len(header.cells) if len(names) > 2 else 0
        fixes = [set_key("header", False), set_key("header_line")]
        raise file.no_table("files.no_header", width, line=header.line, value=names[0], fixes=fixes)
    of_records = [row.number_positions() for row in head if row.line > header.line]
    for row in head:
        positions = row.number_positions() if row.line < header.line else []
        if len(positions) >= 2 and positions in of_records:
            # No edit is offered, since header_line would pass over what may be a record.
            raise file.error("files.record_above_header", row.line, header_line=header.line)
    return header


def wrong_header_line(file: InputFile) -> NoTableError:
    """The error for a `header_line` on which there are no names."""
    line, fixes = file.options.header_line, [set_key("header_line")]
    return file.no_table("files.wrong_header_line", line=line, fixes=fixes)


def _refuse_paper_form(header: Row, head: Sequence[Row], file: InputFile) -> None:
    """Say so if the names that the header lacks stand on the page as labels."""
    hints, in_header = file.hints, set(map(name_key, header.cells))
    if hints.is_form is None or not hints.dates or (in_header & hints.dates and header.line == 1):
        return
    lines = [(row.line, row.filled()) for row in head]
    lacks_date = in_header.isdisjoint(hints.dates)
    above = [(line, cells) for line, cells in lines if cells and (line < header.line or lacks_date)]
    found = (label for label in find_labels(above, file.expected) if _has_value(label, file))
    labels = {name_key(label.name): label.name for label in found}
    sought = [key for key in labels if key in file.expected - hints.ignored - in_header]
    # Labels without colons may themselves have been taken for the header.
    values_in_header = len(sought) > 1 and not hints.grid_columns and header.number_positions()
    if (lacks_date and hints.dates.intersection(sought)) or values_in_header:
        # A cover sheet may be passed over, but not one with a table of records on it.
        has_records = len(in_header & file.expected) > 1 and not values_in_header
        width, fixes = MOST_COLUMNS if has_records else 0, [set_key("layout", "form")]
        raise file.no_table("files.is_a_form", width, labels=map(labels.get, sought), fixes=fixes)


def _has_value(label: Label, file: InputFile) -> bool:
    is_date = name_key(label.name) in file.hints.dates
    return any(map(str.isdigit, label.value or "")) if is_date else bool(label.value)


def _is_record(row: Row, head: Sequence[Row]) -> bool:
    """Whether the row holds only numbers, or has them where a later row does."""
    positions = row.number_positions()
    below = [r.number_positions() for r in head if r.line > row.line and r.texts()]
    like_the_next = any(len({*others} & {*positions}) >= 2 for others in below or [positions])
    return len(positions) == len(row.texts()) or like_the_next


def _by_names(rows: Sequence[Row], expected: Collection[str]) -> Row | None:
    """The first row with many of the expected names, if any row has one."""
    if _is_plainly_header(rows, expected):
        return rows[0]
    scores = [known_names(row.cells, expected) for row in rows]
    best = max(scores)
    if best == 0:
        return None
    if best == 1:
        # The name may also be a label above the table, or a value in it.
        named = [row for row, score in zip(rows, scores, strict=True) if score]
        widest = max(named, key=lambda row: (not row.number_positions(), len(row.texts())))
        by_shape = _by_shape(rows)
        is_value = by_shape.line < widest.line and bool(widest.number_positions())
        return by_shape if is_value else widest
    # Not simply the best: a later header may be that of a second table, below records.
    index = next(
        i
        for i, score in enumerate(scores)
        if score == best or (score >= max(2, best / 2) and not rows[i].number_positions())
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
    counts = [len(row.texts()) for row in rows]
    usual = sorted(counts)[len(counts) * 3 // 4]
    full = [i for i, count in enumerate(counts) if count > 0.6 * usual]
    # Details of the export, and names of groups of columns, may come before the real names.
    wordy = [i for i in full if not rows[i].number_positions()]
    if not wordy or (wordy[0] > full[0] and not _numbers_follow(rows, wordy[0])):
        return rows[full[0]]
    index = wordy[0]
    if sum(len(row.number_positions()) >= 2 for row in rows[:index]) >= 2:
        return rows[full[0]]
    for later in (i for i in wordy[1:] if i < index + _MOST_DETAIL_ROWS):
        after_gap = rows[later].line > rows[later - 1].line + 1 and later > index + 1
        is_fuller = counts[later] > counts[index] or (after_gap and counts[index] <= 2)
        is_under_title = usual == 1 and not re.search(r"\d", "".join(rows[later].cells))
        is_likelier = is_fuller or (is_under_title and later == index + 1 == wordy[-1])
        if is_likelier and _numbers_follow(rows, later):
            index = later
    return rows[index]


def _numbers_follow(rows: Sequence[Row], index: int) -> bool:
    return any(row.number_positions() for row in rows[index + 1 : index + 4])
