"""Classifies the tables on a paper form, and checks the unread ones for rejections.

A table is part of the form's main ("own") table, or is a block, or is not read. A block is an extra
table that the study's `blocks` setting names by the caption above it.
"""

import re
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .....schemas.fields import fold
from .....schemas.findings import THIS_TABLE, Edit, Finding, Place
from .....schemas.rejection_words import is_distinct_code, is_mark, means_reject, says_nothing
from ...cell_account import cell_name
from ...input_file import InputFile, ignore_edit
from ...table import TextTable, is_ignored, name_key
from .headers import row_level_names
from .labels import (
    SIGN_OFF,
    FilledCells,
    FormRow,
    has_colon,
    heading_key,
    is_result_word,
    is_words,
    kind_of_total,
    ticked,
)
from .sections import REWORK
from .tables import FormTable

_MAX_ROWS_BELOW_CAPTION = 4
_MAX_CELLS_NAMED = 5
_NUMBERING = re.compile(r"(?i)^\W*(?:(?:section|part|table) \w{1,3}\b|\d+|[a-z](?=[.)]))?\W*")
_NAMES_A_TABLE = re.compile(
    rf"(?i)(?!.*(?:crack|reject|fail|overs))\D*(?:{REWORK.pattern})\D*"
    r"|(?:\w+ )?(?:indications|defects|rejects|rejections|findings|rejected \w+s)\D{0,12}"
)
_SIZE = re.compile(r"\d*[.,]\d+")
_NOT_A_PART = re.compile(r"(?i)calibrat|standardi[sz]|reference|example")


class FurtherTable(NamedTuple):
    """An extra table on a form: not the main table, nor a block. `rows` is 0 if it is empty."""

    under: str | None
    headings: tuple[str, ...]
    line: int
    rows: int
    stage: str | None


def further_tables(form: TextTable) -> list[FurtherTable]:
    """The further tables on a form that was read with `Hints.guess`."""
    notes = (note for note in form.notes if note.code == "forms.further_table")
    return [FurtherTable(**note.values) for note in notes]


class Caption(NamedTuple):
    """A text above a table. `is_alone` is true unless it is a label with a value."""

    line: int
    position: int
    text: str
    is_alone: bool


class Block(NamedTuple):
    """A table that matches one of the study's `blocks`. `number` is that block's index."""

    table: FormTable
    number: int
    caption: Caption


@dataclass
class SortedTables:
    """A form's tables by kind. `own` holds the main table and its continuations.

    `stacked` are not really tables, but rows of labels with their values below. `headings` holds
    the line and position of each caption that counts as a heading, whatever its words.
    """

    own: list[FormTable] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    stacked: list[FormTable] = field(default_factory=list)
    others: list[FormTable] = field(default_factory=list)
    captions: dict[FormTable, str] = field(default_factory=dict)
    headings: set[tuple[int, int]] = field(default_factory=set)


def sort_tables(
    tables: Sequence[FormTable], loose: Sequence[FormRow], file: InputFile
) -> SortedTables:
    """Classify the tables. One with the main table's or last block's headings continues that."""
    found, rest = SortedTables(), list[FormTable]()
    if unders := {heading_key(under) for under, _ in file.hints.blocks}:
        cells = ((line, cells) for line, cells in loose if len(cells) == 1)
        found.headings = {
            (at, p) for at, row in cells for p in row if heading_key(row[p]) in unders
        }
    for index, table in enumerate(tables):
        above = list(_texts_above(table, tables[max(0, index - 8) : index + 8], loose))
        caption = next(filter(_is_caption, above), None)
        # An empty rework section may end the form above.
        between = above[: above.index(caption)] if caption else []
        is_of_another = any(_is_identity(each, file) for each in between)
        is_its_own = caption and not (is_of_another and REWORK.search(caption.text))
        found.captions[table] = caption.text if caption and is_its_own else ""
        if caption and _NAMES_A_TABLE.fullmatch(_NUMBERING.sub("", caption.text)):
            found.headings.add(caption[:2])
        first = next((each for each in rest if each.is_known), table)
        if block := _as_block(table, above, file, is_like_own=table.is_like(first)):
            found.blocks.append(block)
            found.headings |= {block.caption[:2]} if block.caption.is_alone else set()
        else:
            rest.append(table)
    blocks = list(found.blocks)
    known = (table for table in rest if table.is_known)
    main = max(known, key=lambda table: _rank(table, found.captions[table], file), default=None)
    for table in rest:
        text = found.captions[table]
        above_it = bisect_left(blocks, table.line + 1, key=lambda block: block.table.line)
        before = blocks[max(0, above_it - 1) : above_it]
        if main and table.is_like(main) and (table is main or not is_ignored(text, file)):
            found.own.append(table)
            if table is not main and (REWORK.search(text) or _NOT_A_PART.search(text)):
                _warn_of_continuation(table, text, file)
        elif before and table.is_like(before[0].table) and not is_ignored(text, file):
            found.blocks.append(before[0]._replace(table=table))
        else:
            (found.stacked if _holds_labels(table, file) else found.others).append(table)
    return found


def _texts_above(
    table: FormTable, neighbours: Sequence[FormTable], loose: Sequence[FormRow]
) -> Iterator[Caption]:
    """The texts in the few rows above a table, the nearest first."""
    over = (each for each in neighbours if each.top < table.top and each.overlaps(table))
    start = max((each.last_line for each in over), default=0)
    beside = (each for each in neighbours if each.top - 1 <= table.line <= each.last_line + 1)
    left = max((e.span.stop for e in beside if e.span.stop <= table.span.start), default=0)
    end = bisect_left(loose, table.top, key=lambda row: row[0])
    rows = loose[max(0, end - _MAX_ROWS_BELOW_CAPTION) : end]
    for line, cells in (row for row in reversed(rows) if row[0] > start):
        for position, text in cells.items():
            value = cells.get(position + 1) or cells.get(position + 2) or ""
            is_label = has_colon(text) and not text.endswith(":")
            has_value = bool(value) and not has_colon(value) and len(value.split()) < 3
            is_value = cells.get(position - 1, "").endswith(":")
            if left <= position < table.span.stop and not is_value:
                yield Caption(line, position, text.rstrip(": "), not (is_label or has_value))


def _is_identity(each: Caption, file: InputFile) -> bool:
    return heading_key(each.text.partition(":")[0]) in file.hints.identities


def _is_caption(each: Caption) -> bool:
    return each.is_alone and any(map(str.isalpha, each.text)) and len(each.text.split()) <= 8


def _as_block(
    table: FormTable, above: Sequence[Caption], file: InputFile, *, is_like_own: bool
) -> Block | None:
    """The table as one of the study's blocks, if a caption above it names that block.

    The match is stricter for a table like the main one, which may itself stand under "Rework: No"
    or "Inspection and rework record".
    """
    if not (table.is_known and file.hints.blocks):
        return None
    for caption in above:
        if is_like_own and _is_identity(caption, file):
            return None
        text, matches = fold(caption.text), []
        for number, (written, _) in enumerate(file.hints.blocks):
            under = fold(written).rstrip(": ")
            words = rf"{re.escape(under)}(?!\w)"
            starts = re.match(words, text) or re.match(words, _NUMBERING.sub("", text))
            is_named = bool(starts or re.search(rf"(?<!\w){words}", text))
            if is_like_own:
                is_title = re.search(r"\b(?:and|&)\s", text[len(under) :])
                is_named = bool(starts) and caption.is_alone and not is_title
            matches += [(len(under), number)] if is_named else []
        if matches:
            return Block(table, max(matches)[1], caption)
        if is_like_own and _is_caption(caption) and len(text.split()) <= 3:
            return None  # It has a caption of its own.
    return None


def _rank(table: FormTable, caption: str, file: InputFile) -> tuple[int, ...]:
    """A sort key that is greatest for the table most likely to be the form's main table."""
    hints, keys = file.hints, set(table.keys.values())
    known = len(keys & file.expected)
    row_level = row_level_names(table.headings, file)
    features = len(keys & hints.features)
    return (
        table.top <= (file.options.header_line or 0) <= table.line,
        not is_ignored(caption, file),
        row_level > features and (features > 0 or row_level > 2),
        features > 0,
        not (REWORK.search(caption) or _NOT_A_PART.search(caption)),
        row_level if known else 0,
        known,
        min(2, len(table.records)),
    )


def _holds_labels(table: FormTable, file: InputFile) -> bool:
    """Whether the "table" is really a row of form-level labels over one row of values."""
    keys, texts = set(table.keys.values()), table.headings.values()
    if table.is_transposed or keys & file.hints.features or not table.records:
        return False
    if sum(not is_words(next(iter(cells.values()))) for _, cells in table.records[1:]):
        return False
    of_the_form = file.expected - file.hints.results - file.hints.indications
    return bool(keys & of_the_form) or all(
        is_result_word(text) or SIGN_OFF.match(text) or kind_of_total(text) for text in texts
    )


def _adding_block(caption: str) -> Edit:
    stage = {"stage": "post_hone"} if REWORK.search(caption) else {}
    return Edit("add", (THIS_TABLE, "blocks"), {"under": caption, **stage})


def _warn_of_continuation(table: FormTable, caption: str, file: InputFile) -> None:
    if file.hints.guess:
        _note_further_table(table, caption, len(table.records), file)
    elif table.records and file.hints.names_of("stage").isdisjoint(table.keys.values()):
        warning = Finding.warning("forms.taken_as_continued", under=caption)
        edit = _adding_block(caption) if REWORK.search(caption) else ignore_edit(caption)
        file.notes.append(warning.fixed_by(edit))


def _note_further_table(table: FormTable, caption: str, rows: int, file: InputFile) -> None:
    stage = "post_hone" if REWORK.search(caption) else None
    found = FurtherTable(caption or None, tuple(table.headings.values()), table.line, rows, stage)
    file.notes.append(Finding.guess("forms.further_table", **found._asdict()))


def judge_table(table: FormTable, caption: str, file: InputFile) -> bool:
    """Check an unread table: raise for a rejection, or add a concern if it lists features.

    Returns False, and claims no cells, if the table is not clearly a table of features.
    """
    hints, keys = file.hints, set(table.keys.values())
    printed = printed_columns(table, file)
    filled = [row for row in table.records if has_entry(row[1], printed, file)]
    is_of_features = keys & hints.features or table.is_transposed or REWORK.search(caption)
    if hints.guess or not hints.has_study:
        if is_of_features or any(map(means_reject, table.headings.values())):
            _note_further_table(table, caption, len(filled), file)
        return False
    calls = keys & (hints.results | hints.indications)
    own_names = [text for p, text in table.headings.items() if table.keys[p] not in hints.features]
    unmapped = [text for text in own_names if name_key(text) not in file.expected]
    is_settled = is_ignored(caption, file)
    is_settled |= not (calls or unmapped) and any(is_ignored(text, file) for text in own_names)
    is_unread = bool(filled) and not is_settled
    if is_unread:
        _refuse_rejections(table, caption, file)
        if not is_of_features:
            return False
        values = {"headings": list(table.headings.values()), "under": caption or None}
        fixes = [_adding_block(caption)] if caption else []
        texts = (fold(ticked(text)) for _, cells in filled for text in cells.values())
        if calls or any(text in hints.codes and is_distinct_code(text) for text in texts):
            raise file.error("forms.second_form_table", table.line, fixes=fixes, **values)
        concern = Finding.concern("forms.unread.table", Place(line=table.line), **values)
        names = [caption] if caption else unmapped
        file.notes.append(concern.fixed_by_any(fixes).fixed_by(*map(ignore_edit, names)))
    for line, cells in table.rows():
        file.account.claim("unread" if is_unread else "note", line, cells)
    return True


def printed_columns(table: FormTable, file: InputFile) -> set[int]:
    """The columns that may be preprinted on a blank form: ids, and a size that all rows share."""
    if table.is_transposed:
        return {table.span[0]} if is_words(table.headings[table.span[0]]) else set()
    hints, printed = file.hints, set()
    for position, key in table.keys.items():
        texts = {cells.get(position, "") for _, cells in table.records}
        is_size = len(table.records) > 1 == len(texts) and _SIZE.fullmatch(texts.pop())
        is_call = key in hints.results | hints.indications or means_reject(table.headings[position])
        if not is_call and (is_size or position == table.span[0] or key in hints.features):
            printed.add(position)
    return printed


def has_entry(cells: FilledCells, printed: Collection[int], file: InputFile) -> bool:
    """Whether anything was written or ticked in a row."""
    texts = (ticked(text) for position, text in cells.items() if position not in printed)
    return any(text and fold(text) not in file.hints.empty for text in texts)


def _refuse_rejections(table: FormTable, caption: str, file: InputFile) -> None:
    """Raise for a rejection in an unread table. No fix ignores the table, as that would hide it."""
    hints, found = file.hints, []
    for line, cells in table.records:
        for position, written in cells.items():
            text, heading = ticked(written), table.headings.get(position, "")
            if table.is_transposed:
                heading = cells.get(table.span[0], "") if position != table.span[0] else ""
            is_code = fold(text) in hints.rejection_codes and bool(heading)
            is_code &= is_distinct_code(fold(text)) or name_key(heading) in hints.results
            is_pass = says_nothing(text) or fold(text) in hints.empty
            is_marked = means_reject(heading) and not is_pass and (is_mark(text) or text != written)
            if (is_code or is_marked) and not is_ignored(heading, file):
                found.append((line, position, heading, text))
    if found:
        line, _, heading, text = found[0]
        raise file.error(
            "forms.rejection_in_unread_table",
            line,
            heading,
            fixes=[_adding_block(caption)] if caption and table.is_known else [],
            value=text,
            cells=[cell_name(*each[:2]) for each in found[:_MAX_CELLS_NAMED]],
            more=len(found[_MAX_CELLS_NAMED:]),
            headings=list(table.headings.values()),
            under=caption or None,
            is_mapped=name_key(heading) in file.expected,
        )
