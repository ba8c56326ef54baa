"""Finds the header of a plain table, and builds the column names if it spans two or three rows."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import count, takewhile
from typing import NamedTuple

from ....schemas.fields import fold
from ....schemas.rejection_words import means_reject, speaks_of_rejection
from ....schemas.study.sources import matches_pattern
from ...limits import MAX_COLUMNS
from ..input_file import InputFile, NoTableError, set_key
from ..table import Row, known_names, name_key, numbered_keys
from .forms.labels import Label, find_labels
from .row_kinds import DATE, ColumnKinds, is_total_word, is_units

# How many of the first rows are searched for the header.
HEAD_ROWS = 300
_MAX_DETAIL_ROWS = 20
_MAX_HEADER_ROWS = 3
_JOINT = " / "


class Header(NamedTuple):
    """A table's header. `names` is one row of column names, on the last line of its `rows`."""

    names: Row
    rows: Sequence[Row]


def find_header(head: Sequence[Row], file: InputFile) -> Row | None:
    """The header, or None if every row is blank."""
    rows = [row for row in head if row.has_text()]
    if rows and not file.options.header:
        return Row(0, [f"column {i + 1}" for i in range(max(len(row.cells) for row in rows))])
    if (line := file.options.header_line) is not None:
        return next((row for row in rows if row.line == line), None)
    return (_by_names(rows, file.expected) or _by_shape(rows)) if rows else None


def checked_header(head: Sequence[Row], file: InputFile) -> Header:
    """The header. Refuses one that is really a record, or that has records above it."""
    found = find_header(head, file)
    if found is None:
        if file.options.header_line:
            raise wrong_header_line(file)
        raise file.no_table("files.empty")
    if not file.options.header:
        return Header(found, ())
    alone = _without_side_table(found, file)
    whole = _with_other_rows(found, head, file) if alone is found else Header(alone, [alone])
    lines = [row.line for row in whole.rows]
    _refuse_false_header(whole.names, [row for row in head if row.line not in lines], file)
    return whole


def _refuse_false_header(header: Row, others: Sequence[Row], file: InputFile) -> None:
    head = sorted([header, *others])
    _refuse_paper_form(header, head, file)
    names = header.texts()
    if len(names) == 1 and known_names(re.split(r"[,;|\t^~:¦]", names[0]), file.expected) > 2:
        fixes = [set_key("separator")]
        raise file.error("tables.names_in_one_cell", header.line, value=names[0], fixes=fixes)
    if file.options.header_line is not None:
        return
    if not known_names(names, file.expected) and _is_record(header, head):
        width = len(header.cells) if len(names) > 2 else 0
        fixes = [set_key("header", False), set_key("header_line")]
        raise file.no_table(
            "tables.no_header", width, line=header.line, value=names[0], fixes=fixes
        )
    for row in takewhile(lambda row: row.line < header.line, head):
        of_records = (each.number_positions() for each in head if each.line > header.line)
        is_like_them = len(positions := row.number_positions()) >= 2 and positions in of_records
        if is_like_them and not is_total_word(row.texts()[0]):
            # No fix is offered, since header_line would skip what may be a record.
            raise file.error("tables.record_above_header", row.line, header_line=header.line)


def wrong_header_line(file: InputFile) -> NoTableError:
    """The error for a `header_line` on which there are no names."""
    line, fixes = file.options.header_line, [set_key("header_line")]
    return file.no_table("tables.wrong_header_line", line=line, fixes=fixes)


def _refuse_paper_form(header: Row, head: Sequence[Row], file: InputFile) -> None:
    """Raise `tables.is_a_form` if names that the header lacks appear on the page as labels."""
    hints, in_header = file.hints, set(map(name_key, header.cells))
    if hints.is_form is None or not hints.dates or (in_header & hints.dates and header.line == 1):
        return
    lacks_date = in_header.isdisjoint(hints.dates)
    rows = (row for row in head if row.line < header.line or lacks_date)
    above = [(row.line, cells) for row in rows if (cells := row.filled())]
    found = (label for label in find_labels(above, file.expected) if _has_value(label, file))
    labels = {name_key(label.name): label.name for label in found}
    sought = [key for key in labels if key in file.expected - hints.ignored - in_header]
    # Labels without colons may themselves have been taken for the header.
    values_in_header = len(sought) > 1 and not hints.grid_columns and header.number_positions()
    if (lacks_date and hints.dates.intersection(sought)) or values_in_header:
        # A cover sheet may be passed over, but not one with a table of records on it.
        has_records = len(in_header & file.expected) > 1 and not values_in_header
        width, fixes = MAX_COLUMNS if has_records else 0, [set_key("layout", "form")]
        raise file.no_table("tables.is_a_form", width, labels=map(labels.get, sought), fixes=fixes)


def _has_value(label: Label, file: InputFile) -> bool:
    is_date = name_key(label.name) in file.hints.dates
    return any(map(str.isdigit, label.value or "")) if is_date else bool(label.value)


def _is_record(row: Row, head: Sequence[Row]) -> bool:
    """Whether the row holds only numbers, or has numbers in the same columns as a later row."""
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
    """Whether the first row is clearly the header, so that the others need not be scored."""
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
    for later in (i for i in wordy[1:] if i < index + _MAX_DETAIL_ROWS):
        after_gap = rows[later].line > rows[later - 1].line + 1 and later > index + 1
        is_fuller = counts[later] > counts[index] or (after_gap and counts[index] <= 2)
        is_under_title = usual == 1 and not re.search(r"\d", "".join(rows[later].cells))
        is_likelier = is_fuller or (is_under_title and later == index + 1 == wordy[-1])
        if is_likelier and _numbers_follow(rows, later):
            index = later
    return rows[index]


def _numbers_follow(rows: Sequence[Row], index: int) -> bool:
    return any(row.number_positions() for row in rows[index + 1 : index + 4])


def _without_side_table(header: Row, file: InputFile) -> Row:
    """Drop a side table's values from the header row: numbers and marks past a blank column."""
    cells = header.filled()
    # In a long-format table, values may be names that the study knows, but only one is in each row.
    known = [i for i, name in cells.items() if _is_known(name, file)]
    is_long = file.hints.is_form is None and any(DATE.match(text) for text in cells.values())
    last = max(known[:-1] if is_long else known, default=len(header.cells))
    gap = next(i for i in count(last + 1) if i not in cells)
    side = [text for i, text in cells.items() if i > gap]
    if (
        any(matches_pattern(text, file.hints.grid_columns) for text in side)
        or not file.hints.fields
    ):
        return header
    if Row(0, side).number_positions() or any(
        len(t) == 1 or fold(t) in file.hints.codes for t in side
    ):
        return Row(header.line, header.cells[:gap] + [""] * len(header.cells[gap:]))
    return header


def _with_other_rows(found: Row, head: Sequence[Row], file: InputFile) -> Header:
    """Extend the header to adjacent rows that belong to it, by the study's names or by shape."""
    reach = range(found.line - _MAX_HEADER_ROWS + 1, found.line + _MAX_HEADER_ROWS)
    near = {row.line: row for row in head if row.line in reach and _may_join(row, found, file)}
    rows = [found]
    if found.line - 1 in near or found.line + 1 in near:
        spans = (range(top, top + n) for n in range(1, _MAX_HEADER_ROWS + 1) for top in reach)
        choices = [
            [near[line] for line in span]
            for span in spans
            if found.line in span and all(line in near for line in span)
        ]
        rows = max(choices, key=lambda each: _count_known(_names(each, found, file), file))
    while len(rows) < _MAX_HEADER_ROWS:
        above, below = near.get(rows[0].line - 1), near.get(rows[-1].line + 1)
        if below and _divides_columns(below, rows, head, file):
            rows = [*rows, below]
        elif above and _groups_columns(above, rows, file):
            rows = [above, *rows]
        else:
            break
    names = _names(rows, found, file) if rows[1:] else list(found.cells)
    # Each column under a list's merged heading holds some of the list.
    for (top, left), (_, right) in file.merged.ranges:
        if top + 1 == rows[-1].line and names[left:] and name_key(names[left]) in file.hints.lists:
            names[left : right + 1] = [names[left]] * len(names[left : right + 1])
    return Header(Row(rows[-1].line, names), rows)


def _may_join(row: Row, found: Row, file: InputFile) -> bool:
    if row.line <= found.line:
        return bool(row.texts())
    words = (text for text in row.texts() if name_key(text) not in file.expected)
    has_figures = bool(row.number_positions()) and not file.hints.grid_columns
    # One code is a value. Two may head boxes to tick.
    is_record = has_figures or len(file.hints.codes.intersection(map(fold, words))) == 1
    return bool(row.texts()) and not is_record


def _is_known(name: str, file: InputFile) -> bool:
    key = name_key(name)
    return key in file.expected or key in numbered_keys(file.expected)


def _count_known(names: Sequence[str], file: InputFile) -> int:
    patterns = [pattern for pattern in file.hints.grid_columns if _JOINT in pattern]
    return len({n for n in names if _is_known(n, file) or matches_pattern(n, patterns)})


def _divides_columns(row: Row, above: Sequence[Row], head: Sequence[Row], file: InputFile) -> bool:
    """Whether the row names columns that have no name yet, and is unlike the records."""
    new = {i: text for i, text in row.filled().items() if text != above[-1].filled().get(i)}
    if new.keys() <= above[-1].filled().keys() or len(new) < 2 or row.number_positions():
        return False
    kinds = ColumnKinds([each for each in head if each.line > row.line], above[-1], file)
    return kinds.is_heading_row(new) and not is_units(list(new.values()))


def _groups_columns(row: Row, below: Sequence[Row], file: InputFile) -> bool:
    """Whether the row names groups of the columns, or columns that have no name below."""
    cells, lower = row.filled(), below[0].filled()
    if row.number_positions() or any(":" in text for text in cells.values()):
        return False
    if any(
        speaks_of_rejection(t, file.hints.rejection_codes) and not means_reject(t)
        for t in cells.values()
    ):
        return False
    if len(cells) > 1 and any(
        lower.get(i, text) == text for i, text in cells.items() if i <= max(lower)
    ):
        return True
    spread = _spread([cells, lower], _merged_across(row, file))[0]
    repeats = Counter(map(fold, lower.values()))
    groups = {text for i, text in spread.items() if repeats[fold(lower.get(i, ""))] > 1}
    return len(groups) > 1 or (
        len(cells) > 1 and all(i + 1 in spread.keys() - cells for i in cells)
    )


def _merged_across(row: Row, file: InputFile) -> dict[int, int]:
    ranges = file.merged.ranges
    return {
        left: right for (top, left), (_, right) in ranges if top + 1 == row.line and right > left
    }


def _spread(rows: Sequence[Mapping[int, str]], *merged: Mapping[int, int]) -> list[dict[int, str]]:
    """Extend each upper heading across its columns: over its merge, or else the blanks after it."""
    spread = [dict(cells) for cells in rows]
    for level, cells in enumerate(rows[:-1]):
        ends = merged[level] if merged[level:] else {}
        stops = {position for upper in rows[: level + 1] for position in upper}
        lower = {i for below in rows[level + 1 :] for i in below if below[i] != cells.get(i)}
        for position, text in cells.items():
            column = position + 1
            while position in lower and column in lower and column not in stops:
                if ends and column > ends.get(position, position):
                    break
                spread[level][column], column = text, column + 1
    return spread


def _parts(rows: Sequence[Mapping[int, str]]) -> Iterator[tuple[int, list[str]]]:
    """Each column's texts from the top down. A cell that is merged down gives its text once."""
    for position in sorted({position for cells in rows for position in cells}):
        yield position, list(dict.fromkeys(cells[position] for cells in rows if position in cells))


def joined_header(rows: Sequence[Mapping[int, str]]) -> dict[int, str]:
    """The whole name of each column under these rows of headings: "Eddy current / Qty Rej"."""
    return {position: _JOINT.join(parts) for position, parts in _parts(_spread(rows))}


def _names(rows: Sequence[Row], found: Row, file: InputFile) -> list[str]:
    """Each column's name: the one that the study uses, or else its shortest unique one."""
    spread = _spread([row.filled() for row in rows], *(_merged_across(row, file) for row in rows))
    columns = dict(_parts(spread))
    units = {i: t for row in rows if row.line > found.line for i, t in row.filled().items()}
    lowest = {
        i: parts[-2] if parts[1:] and i in units and is_units(parts[-1:]) else parts[-1]
        for i, parts in columns.items()
    }
    repeats = Counter(map(fold, lowest.values()))
    own = [row.filled() for row in reversed(rows) if row.line >= found.line]
    names = [""] * max(len(row.cells) for row in rows)
    for i, parts in columns.items():
        joined = [_JOINT.join(parts[start:]) for start in range(len(parts) - 1)]
        singles = [cells[i] for cells in own if i in cells]
        choices = [*joined, " ".join(parts), *singles, f"column {i + 1}"]
        in_grid = (n for n in (*singles, *joined) if matches_pattern(n, file.hints.grid_columns))
        usual = lowest[i] if repeats[fold(lowest[i])] == 1 else _JOINT.join(parts)
        names[i] = next((n for n in choices if _is_known(n, file)), None) or next(in_grid, usual)
    return names
