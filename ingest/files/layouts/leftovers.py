"""Checks the cells that a layout did not use, so that no rejection is silently skipped.

The same checks apply to every layout and format. A cell that holds a rejection stops the run. A
cell that could hold one raises the concern `unread`, until the study ignores it by name. Titles,
legends, signatures and blank templates are harmless, and are recorded as notes.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Literal

from ....schemas.fields import fold
from ....schemas.findings import Edit, Finding, InputError, Place
from ....schemas.rejection_words import (
    VOID_WORD,
    is_distinct_code,
    is_ids,
    is_mark,
    means_reject,
    says_nothing,
    speaks_of_rejection,
)
from ..cell_account import CellAccount, cell_name
from ..input_file import InputFile, ignore_edit, skip_edit
from ..table import Row, TextTable, is_ignored, name_key, text_pattern
from .row_kinds import DATE

# A line, and its trimmed texts by their positions.
Cells = Mapping[int, str]
LeftRow = tuple[int, Cells]
Verdict = Literal["rejection", "words", "block", "note"]

_MAX_FINDINGS = 5
# The name by which `ignore` can match a control that has no caption.
_CONTROL = "tick box"
# A larger sheet is reported as unread whatever its later rows hold, so they are not checked.
MAX_ROWS_JUDGED = 5_000
_LABELLED = re.compile(r"([^\W\d][^:\uff1a\n]{0,59}?)\s*[:\uff1a](?![/\\])\s*(.*)", re.DOTALL)


@dataclass
class _Cell:
    """A left-over cell. `label` is a label in or before the cell, and `value` the other text."""

    line: int
    position: int
    text: str
    value: str
    label: str = ""
    heading: str = ""
    title: str = ""
    is_heading: bool = False
    verdict: Verdict = "note"


def judge_leftovers(
    rows: Iterable[LeftRow], file: InputFile, header: LeftRow | None = None
) -> None:
    """Check the cells that a layout did not use, and give them roles. `rows` are in line order.

    A cell below the table's `header`, or in a record above it, stands under its heading unless it
    has a nearer one.
    Raises `InputError` for a rejection, and adds any concerns to the file's notes.
    """
    cells = _judged(rows, file, header)
    file.account.left_over += [(cell.line, cell.position, cell.text) for cell in cells]
    if file.hints.has_study:
        _refuse_rejections(cells, file, [])
        file.notes.extend(_concerns(cells))


def are_only_notes(rows: Iterable[LeftRow], file: InputFile) -> bool:
    """Whether cells beside a table are only a legend or notes, and not marks on its records."""
    cells = _judged(rows, replace(file, account=CellAccount()), None)
    return all(
        cell.verdict == "note"
        and (cell.is_heading or cell.label or " " in cell.text or not cell.value)
        and not (is_ids(cell.text) and not cell.label)
        for cell in cells
    )


def judge_comments(file: InputFile, is_rejected: Callable[[int], bool]) -> list[Finding]:
    """A concern for each suspect comment or ticked control on a line that has no rejection."""
    account, hints, found = file.account, file.hints, []
    for line, position, text in account.comments:
        code = _doubt_in_comment(line, position, text, file)
        is_unread = code and not is_ignored(text, file) and not is_rejected(line)
        found += [(code, line, position, " ".join(text.split()))] if code and is_unread else []
    unread = {(line, position) for _, line, position, _ in found}
    for line, position, _ in account.comments:
        account.claim("unread" if (line, position) in unread else "note", line, [position])
    for line, position, caption in account.controls:
        text = caption or _CONTROL
        is_pass = fold(text) in hints.codes - hints.rejection_codes
        if not (is_pass or is_ignored(text, file) or is_rejected(line)):
            found.append(("tables.unread.control", line, position, text))
    return [
        Finding.concern(code, Place(line=line), cell=cell_name(line, at), value=text).fixed_by(
            ignore_edit(text)
        )
        for code, line, at, text in found[: _MAX_FINDINGS * hints.has_study]
    ]


def _doubt_in_comment(line: int, position: int, text: str, file: InputFile) -> str | None:
    """The concern's code for a comment, if any. "Void" matters only on a record not yet struck."""
    codes = file.hints.rejection_codes
    if speaks_of_rejection(text, codes) or fold(text) in codes:
        return "tables.unread.comment"
    # Excel starts a comment with its author's name, on a line of its own.
    is_void = any(re.search(VOID_WORD, each) for each in text.split("\n"))
    if is_void and line not in file.struck_lines:
        roles = (file.account.roles_at(line, each) for each in range(position + 1))
        return "tables.unread.void" if any("value" in each for each in roles) else None
    return None


def judge_sheet(file: InputFile, table: TextTable | None = None) -> list[Finding]:
    """Check a whole sheet or file that no layout read. Returns no concern if it has only notes.

    `table` is used where the format has no rows of cells, as in JSON. Raises `InputError` for a
    rejection.
    """
    rows = file.account.all_rows() if file.account.all_rows else _rows_of(table)
    filled = ((row.line, texts) for row in rows if (texts := row.filled()))
    file.account.clear()
    cells = _judged(islice(filled, MAX_ROWS_JUDGED), file, None)
    skip = skip_edit(file.member or file.name)
    if not file.hints.has_study:
        file.account.left_over += [(cell.line, cell.position, cell.text) for cell in cells]
        return []
    _refuse_rejections(cells, file, [skip])
    place = Place(file.name, sheet=file.member or None)
    found = judge_comments(file, lambda _: False)
    doubtful = [cell for cell in cells if cell.verdict != "note"]
    if next(filled, None):
        doubtful = doubtful or cells
    if doubtful:
        first = next((cell for cell in doubtful if cell.verdict == "words"), doubtful[0])
        values = {"cell": cell_name(first.line, first.position), "value": first.text}
        found = [Finding.concern("tables.unread.sheet", name=skip.value, **values)]
    for line, position in () if found else file.account.pictures[:1]:
        cell = cell_name(line, position)
        found = [Finding.concern("tables.unread.picture", name=skip.value, cell=cell)]
    return [each.at(replace(place, line=each.place.line)).fixed_by(skip) for each in found]


def _rows_of(table: TextTable | None) -> Iterator[Row]:
    if table:
        yield Row(1, list(table.columns))
        rows = chain.from_iterable(b.select(table.columns).iter_rows() for b in table.batches)
        for line, row in enumerate(rows, start=2):
            yield Row(line, [cell or "" for cell in row])


def _judged(rows: Iterable[LeftRow], file: InputFile, header: LeftRow | None) -> list[_Cell]:
    judged: list[_Cell] = []
    title = ""
    for block in _blocks(rows):
        grid = _in_context(block, title, file, header)
        title = grid[-1][0].text if len(grid[-1]) == 1 else ""
        is_legend = _is_legend(grid, file)
        open_rows = [[c for c in row if not _is_settled(c, file)] for row in grid]
        for cell in () if is_legend else chain.from_iterable(open_rows):
            cell.verdict = _verdict(cell, file)
        for cell in chain.from_iterable(() if is_legend else _record_rows(open_rows, file)):
            cell.verdict = "block" if cell.verdict == "note" else cell.verdict
        for row in grid:
            for cell in row:
                cell.is_heading |= is_legend
            file.account.claim(
                "note", row[0].line, (c.position for c in row if c.verdict == "note")
            )
            unread = (cell.position for cell in row if cell.verdict != "note")
            file.account.claim("unread", row[0].line, unread)
            judged += row
    return judged


def _blocks(rows: Iterable[LeftRow]) -> Iterator[list[LeftRow]]:
    """Group the rows into runs of consecutive lines."""
    block: list[LeftRow] = []
    for line, cells in rows:
        if block and line > block[-1][0] + 1:
            yield block
            block = []
        if cells:
            block.append((line, cells))
    if block:
        yield block


def _in_context(
    block: Sequence[LeftRow], title: str, file: InputFile, header: LeftRow | None
) -> list[list[_Cell]]:
    """Each cell with its label, its heading and the title over its rows."""
    headings: Cells = header[1] if header and block[0][0] > header[0] else {}
    grid: list[list[_Cell]] = []
    for line, texts in block:
        row = [_Cell(line, position, text, text) for position, text in sorted(texts.items())]
        if _is_heading_row(row, file):
            headings = texts
            for cell in row:
                cell.is_heading = True
            if grid and len(grid[-1]) == 1 and _is_name(grid[-1][0].text):
                grid[-1][0].is_heading = fold(grid[-1][0].text) not in file.hints.codes
        else:
            # A record that strayed above the header is still in its columns.
            is_record = (
                not headings and len(row) > 1 and (is_ids(row[0].text) or DATE.match(row[0].text))
            )
            _find_labels(row, header[1] if header and is_record else headings)
        if len(row) == 1 and not (grid and len(grid[-1]) > 1 and row[0].heading):
            title = row[0].text
        for cell in row:
            cell.title = title
        grid.append(row)
    return grid


def _find_labels(row: Sequence[_Cell], headings: Cells) -> None:
    before = ""
    for cell in row:
        cell.heading = headings.get(cell.position, "")
        if labelled := _LABELLED.fullmatch(cell.text):
            cell.label, cell.value = labelled[1], labelled[2].strip("_ ")
            before = "" if cell.value else cell.label
        else:
            cell.label = before
            before = cell.text if not before and _is_name(cell.text) else ""


def _is_name(text: str) -> bool:
    """Whether the text could be a heading or a label: a few words, with no digits."""
    return len(text.split()) <= 4 and not re.search(r"\d|:.", text) and any(map(str.isalpha, text))


def _is_heading_row(row: Sequence[_Cell], file: InputFile) -> bool:
    texts = [cell.text for cell in row]
    known = [name_key(text) in file.expected for text in texts]
    names = [k or (_is_name(t) and ":" not in t) for k, t in zip(known, texts, strict=True)]
    codes = {fold(t) for k, t in zip(known, texts, strict=True) if not k} & file.hints.codes
    # One code is a value. Two may head boxes to tick.
    if len(row) < 2 or not all(names) or len(codes) == 1:
        return False
    return len(row) > 2 or known[1] or len(codes) == 2 or all(" " not in t for t in texts)


def _is_legend(grid: Sequence[Sequence[_Cell]], file: InputFile) -> bool:
    """Whether the rows are a legend: they list each code once, with no ids or dates beside it."""
    hints = file.hints
    texts = [fold(cell.text) for row in grid for cell in row]
    codes = [text for text in texts if text in hints.codes]
    if len(set(codes)) < max(2, len(codes)) or hints.rejection_codes.issuperset(codes):
        return False
    rows = [row for row in grid if any(fold(cell.text) in hints.codes for cell in row)]
    others = [cell.text for row in rows for cell in row if fold(cell.text) not in hints.codes]
    if any(map(is_ids, others)) or any(map(DATE.match, others)):
        return False
    # In a legend, a code comes before its meaning. In a table, a result comes after its feature.
    return all(
        fold(row[0].text) in hints.codes or len(rows) == 1 or _explains(row, file) for row in rows
    )


def _explains(row: Sequence[_Cell], file: InputFile) -> bool:
    texts = [cell.text for cell in row]
    is_rejection = not file.hints.rejection_codes.isdisjoint(map(fold, texts))
    return not is_rejection or sum(speaks_of_rejection(t) or len(t) <= 2 for t in texts) > 1


def _is_settled(cell: _Cell, file: InputFile) -> bool:
    """Whether the study ignores the cell by name. A rejection code is not accepted as a name.

    Ignoring a code would hide every rejection that uses it.
    """
    names = (cell.text, cell.label, cell.heading, cell.title)
    return any(is_ignored(n, file) for n in names if fold(n) not in file.hints.rejection_codes)


def _verdict(cell: _Cell, file: InputFile) -> Verdict:
    hints, value = file.hints, cell.value
    codes = hints.rejection_codes
    if cell.is_heading or not value:
        return "note"
    names = [name.rstrip(":") for name in (cell.label, cell.heading) if name]
    keys = set(map(name_key, names))
    if fold(value) in codes and name_key(value) not in file.expected - hints.ignored:
        stands_alone = not cell.label and any(map(str.isalpha, value))
        if keys & hints.results or is_distinct_code(fold(value)) or stands_alone:
            return "rejection"
    if says_nothing(value) or (fold(value) in hints.codes - codes and not is_mark(value)):
        return "note"
    if value.endswith("%") and keys.isdisjoint(hints.names_of("result")):  # A rate is no count.
        return "note"
    is_mapped = bool(keys & hints.indications)
    if is_mapped or any(speaks_of_rejection(name, codes) for name in names):
        if is_mark(value) and not DATE.match(value):
            is_sure = is_mapped or any(means_reject(name) or fold(name) in codes for name in names)
            return "rejection" if is_sure else "words"
        if cell.label and speaks_of_rejection(f"{cell.label} {value}", codes):
            return "words"
    is_label = name_key(cell.text) in file.expected
    return "words" if not is_label and speaks_of_rejection(cell.text, codes) else "note"


def _record_rows(rows: Sequence[Sequence[_Cell]], file: InputFile) -> list[Sequence[_Cell]]:
    """The rows that look like records: alike in their ids or numbers, or under a known heading."""
    hints = file.hints
    row_level = hints.features | hints.results | hints.indications
    candidates: list[tuple[Sequence[_Cell], object, int]] = []
    for row in rows:
        short = [c for c in row if len(c.text.split()) <= 3 and not _LABELLED.fullmatch(c.text)]
        if len(short) < 2 or row[0].is_heading or row[0] is not short[0]:
            continue
        first = row[0]
        is_known = any(name_key(cell.heading) in row_level for cell in short)
        if any(map(str.isdigit, first.text)):
            has_code = any(fold(cell.text) in hints.codes for cell in short[1:])
            shape: object = (first.position, text_pattern(first.text))
            candidates.append((row, shape, 1 if is_known or has_code else 2))
        elif first.heading and (numbers := [c.position for c in short if c.text.isdecimal()]):
            candidates.append((row, tuple(numbers), 1 if is_known else 3))
    alike = Counter(shape for _, shape, _ in candidates)
    found = [row for row, shape, least in candidates if alike[shape] >= least]
    return [] if _is_template([cell.text for row in found for cell in row]) else found


def _is_template(texts: Sequence[str]) -> bool:
    """Whether the cells are only the preprinted numbering of a blank grid."""
    texts = [text for text in texts if text == "0" or not says_nothing(text)]
    if len(set(map(text_pattern, texts))) != 1:
        return not texts
    numbers = sorted(int(digits[:18]) for t in texts if (digits := re.sub(r"\D", "", t)))
    return bool(numbers) and numbers == list(range(numbers[0], numbers[0] + len(texts)))


def _refuse_rejections(cells: Sequence[_Cell], file: InputFile, fixes: Sequence[Edit]) -> None:
    """Raise for any rejection. No fix is offered, since ignoring the cell would hide it."""
    if found := [cell for cell in cells if cell.verdict == "rejection"]:
        first = found[0]
        raise InputError(
            Finding.error(
                "tables.rejection_not_read",
                Place(file.name, first.line, _column_of(first, file), file.member or None),
                value=first.value,
                cells=[cell_name(cell.line, cell.position) for cell in found[:_MAX_FINDINGS]],
                more=max(0, len(found) - _MAX_FINDINGS),
                name=_name_to_ignore(first, file),
                skip=fixes[0].value if fixes else None,
                is_form=bool(file.hints.is_form),
            )
        )


def _column_of(cell: _Cell, file: InputFile) -> str | None:
    """The name to report as a cell's column. The word to its left is not always its label."""
    is_label = cell.value != cell.text or name_key(cell.label.rstrip(":")) in file.expected
    return (
        cell.label if is_label or means_reject(cell.label) else cell.heading or cell.label or None
    )


def _name_to_ignore(cell: _Cell, file: InputFile) -> str | None:
    """The name by which the study could ignore a cell, if it has one that is not mapped."""
    names = (cell.title if cell.heading and cell.title != cell.text else "", _column_of(cell, file))
    return next((n for n in names if n and name_key(n.rstrip(":")) not in file.expected), None)


def _concerns(cells: Sequence[_Cell]) -> list[Finding]:
    found = []
    blocks: list[list[_Cell]] = []
    for cell in cells:
        if cell.verdict == "words":
            text = " ".join(cell.text.split())
            where = {"cell": cell_name(cell.line, cell.position), "value": text}
            concern = Finding.concern("tables.unread.note", Place(line=cell.line), **where)
            found.append(concern.fixed_by(ignore_edit(text)))
        elif cell.verdict == "block":
            if not blocks or cell.line > blocks[-1][-1].line + 1:
                blocks.append([])
            blocks[-1].append(cell)
    for block in blocks:
        first, positions = block[0], [cell.position for cell in block]
        corners = cell_name(first.line, min(positions)), cell_name(block[-1].line, max(positions))
        names = [first.title] if first.title else _names_of(block)
        concern = Finding.concern(
            "tables.unread.block", Place(line=first.line), cells=":".join(corners), names=names
        )
        found.append(concern.fixed_by(*map(ignore_edit, names)))
    return sorted(found, key=lambda each: each.place.line or 0)[:_MAX_FINDINGS]


def _names_of(block: Sequence[_Cell]) -> list[str]:
    return list(dict.fromkeys(cell.heading or cell.text for cell in block))
