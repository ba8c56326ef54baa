"""Reads the cells outside a paper form's tables: its labels and its overall verdict.

Any remaining cells go to `leftovers`, which checks them for rejections.
"""

import re
from collections.abc import Iterable, Iterator, Sequence

from .....schemas.fields import LIST_FIELDS, fold
from .....schemas.reading import Role
from .....schemas.rejection_words import (
    RESULT_HEADING,
    is_distinct_code,
    means_reject,
    speaks_of_rejection,
)
from ...input_file import InputFile
from ...table import name_key
from ..leftovers import judge_leftovers
from .blocks import Block, SortedTables
from .labels import (
    FormRow,
    Label,
    find_labels,
    is_pass_word,
    is_tick,
    ticked,
    with_boxes_read,
)
from .sections import REWORK, Section
from .tables import FormTable
from .totals import Statement, is_rejection, statement_of

_DATE = re.compile(r"\d+\W\w+\W+\d+")
_LEGEND = re.compile(r"(?i)(?:legend|key|codes?)\b")


class FormPage:
    """Finds a form's `labels`, and tracks the cells that are left over.

    A cell is left over unless it belongs to a label that is read or is harmless.
    """

    def __init__(self, loose: Sequence[FormRow], tables: SortedTables, file: InputFile) -> None:
        self._file, self._hints, self._tables = file, file.hints, tables
        self._calls = file.hints.results | file.hints.indications
        self._dates = file.hints.names_of("inspected_at")
        self._left: dict[int, dict[int, str]] = {}
        self._roles: dict[tuple[int, int], Role | None] = dict.fromkeys(tables.headings, "heading")
        self._in_blocks: dict[int, list[Label]] = {}
        self.labels: list[Label] = []
        found = sorted(self._find_labels(loose), key=lambda each: (each.line, each.position))
        near: dict[int, list[Block]] = {}
        for each in tables.blocks:
            end = each.table.last_line
            for line in (*range(each.caption.line, each.table.top), end + 1, end + 2):
                near.setdefault(line, []).append(each)
        for label in (each for each in found if not self._is_written_again(each, found)):
            block = next((e for e in near.get(label.name_at[0], ()) if self._has(e, label)), None)
            its = self._in_blocks.setdefault(block.caption.line, []) if block else self.labels
            its.append(label)

    def _find_labels(self, loose: Sequence[FormRow]) -> Iterator[Label]:
        """Find the labels. A ticked rejection with no label before it becomes a nameless label."""
        stacked, ticks = self._tables.stacked, []
        for line, cells in (*loose, *(row for table in stacked for row in table.records[1:])):
            read = with_boxes_read(cells)
            self.leave([(line, {**cells, **read})])
            self._roles |= {(line, position): "note" for position in cells.keys() - read.keys()}
            ticks += [
                Label("", text, line, position, (line, position))
                for position, text in read.items()
                if text != cells[position] and is_rejection(text, self._file)
            ]
        labels = list(find_labels(self._unclaimed(), self._file.expected))
        values = {(label.line, label.position) for label in labels if label.value}
        yield from (*labels, *(each for each in ticks if each.name_at not in values))
        for table in stacked:
            line, cells = table.records[0]
            self.leave([*table.header_rows, (line, cells), *table.totals, *table.notes])
            for position, name in table.headings.items():
                value = ticked(cells.get(position, "")) or None
                yield Label(name, value, line, position, (table.line, position))

    def _has(self, block: Block, label: Label) -> bool:
        """Whether a label is between a block's caption and header, or is its date just below."""
        caption, table, line = block.caption, block.table, label.name_at[0]
        if label.position < min(caption.position, table.span[0]):
            return False
        if table.last_line < line <= table.last_line + 2:
            is_dated = not self._dates.isdisjoint(table.keys.values())
            is_of_rework = name_key(label.name) in self._dates and REWORK.search(label.name)
            return bool(is_of_rework) and not is_dated
        return caption.line <= line < table.top

    def _is_written_again(self, label: Label, labels: Sequence[Label]) -> bool:
        """Whether a label is struck through, with its correction in the line below."""
        struck, key = self._file.struck_lines, name_key(label.name)
        if label.line not in struck or label.line + 1 in struck or key in self._calls:
            return False
        place = (label.name, label.line + 1, label.position)
        return any((each.name, each.line, each.position) == place for each in labels)

    def _unclaimed(self) -> list[FormRow]:
        rows = (
            (line, {p: cells[p] for p in sorted(cells) if not self._roles.get((line, p))})
            for line, cells in sorted(self._left.items())
        )
        return [row for row in rows if row[1]]

    def leave(self, rows: Iterable[FormRow]) -> None:
        """Add cells to those that are left over."""
        for line, cells in rows:
            self._left.setdefault(line, {}).update(cells)

    def labels_of(
        self, section: Section, sections: Sequence[Section], tables: Sequence[FormTable]
    ) -> tuple[dict[str, Label], list[Statement]]:
        """The labels that become columns of a section's rows, and its totals and verdicts."""
        hints, file = self._hints, self._file
        with_calls = {e for e in tables if e.records and self._calls.intersection(e.keys.values())}
        has_calls = not with_calls.isdisjoint(section.tables or tables)
        # If the rows have results, a result label is the overall verdict, and not a column.
        beaten = {"", *(hints.names_of("result") & hints.results if has_calls else ())}
        beaten.update(key for table in section.tables for key in table.keys.values())
        statements, first_line = [], section.tables[0].line if section.tables else float("inf")
        dates = {
            k: e.line
            for k, e in section.values.items()
            if k in self._dates and _DATE.match(e.value or "")
        }
        if any(line < first_line for line in dates.values()):  # A date below is a signature's.
            beaten.update(key for key, line in dates.items() if line > first_line)
        labels = {key: label for key, label in section.values.items() if key not in beaten}
        for label in section.labels:
            key, statement = name_key(label.name), statement_of(label, file)
            is_read = labels.get(key) is label
            if key in labels and key in self._calls:
                self._refuse_second_call(label, section, sections)
            is_only_source = is_read and with_calls.isdisjoint(section.tables)
            if statement and not (is_only_source and statement.use == "mapped"):
                statements.append(statement)
            is_other_value = key in labels and label.value not in (None, labels[key].value)
            is_summary = statement is not None and statement.kind != "inspected"
            if is_read and key not in file.expected and (is_summary or _is_legend(label)):
                del labels[key]
            elif is_other_value and label.line < first_line:
                second = label._replace(name=f"{label.name} (2)")
                labels.setdefault(name_key(second.name), second)
            self._claim(label, statement, is_read=is_read and key in file.expected)
        return labels, statements

    def labels_in(self, block: Block) -> dict[str, Label]:
        """The labels that apply to one block only."""
        labels: dict[str, Label] = {}
        for label in self._in_blocks.get(block.caption.line, ()):
            key = name_key(label.name)
            is_read = key in self._file.expected and key not in self._calls and key not in labels
            labels |= {key: label} if is_read else {}
            self._claim(label, None, is_read=is_read)
        return labels

    def _refuse_second_call(
        self, label: Label, section: Section, sections: Sequence[Section]
    ) -> None:
        """Refuse a repeated result label that differs, as only the first is read."""
        key, identities = name_key(label.name), self._hints.identities
        alike = (e for e in sections if (e.record, e.count) == (section.record, section.count))
        # Each page may add to a list.
        pages = [section] if key in self._hints.names_of(*LIST_FIELDS) else alike
        first = next(each for page in pages for each in page.labels if name_key(each.name) == key)
        ids = {(name_key(each.name), each.value) for each in section.labels if each.value}
        has_two_parts = sum(name in identities for name, _ in ids) > len(
            section.keys() & identities
        )
        if first is not label and (label.value not in (None, first.value) or has_two_parts):
            line, name = label.line, label.name
            raise self._file.error("forms.label_twice", line, name, first_line=first.line)

    def _claim(self, label: Label, statement: Statement | None, *, is_read: bool) -> None:
        """Give a label's cells their roles, unless it is unread and may hold a rejection."""
        value_at = (label.line, label.position)
        is_settled = is_read or statement or name_key(label.name) in self._hints.ignored
        if label.value and not is_settled and self._may_reject(label, label.value):
            self._roles |= {label.name_at: None, value_at: None}
            return
        role: Role = "value" if is_read else "total" if statement else "note"
        self._roles.setdefault(value_at, role if label.value else "heading")
        self._roles.setdefault(label.name_at, "heading")

    def _may_reject(self, label: Label, value: str) -> bool:
        """Whether a label may hold a rejection.

        Raises `InputError` for a tick that stands under the table's heading for rejections.
        """
        name, codes = label.name, self._hints.rejection_codes
        over = (table for table in self._tables.own if table.line < label.line)
        headings = (table.headings.get(label.position, "") for table in over)
        is_stray = is_tick(value) and not is_pass_word(name) and any(map(means_reject, headings))
        if is_stray and self._hints.has_study:
            code = "forms.rejection_outside_table"
            raise self._file.error(code, label.line, name, value=value, is_mapped=False, label=None)
        if fold(value) in self._hints.codes:
            is_result = is_distinct_code(fold(value)) or re.search(RESULT_HEADING, name)
            return fold(value) in codes and bool(is_result or means_reject(name))
        return (
            name_key(name) in self._hints.indications
            or means_reject(name)
            or (is_tick(value) and len(name) < 4)
            or speaks_of_rejection(f"{name}: {value}", codes)
        )

    def judge_the_rest(self) -> None:
        """Claim the labels' cells, and pass the rest to `leftovers`, which may stop the run."""
        for (line, position), role in sorted(self._roles.items()):
            if role and (text := self._left.get(line, {}).get(position)):
                # The census accepts a rejection code outside the records only if it is a note.
                is_code = role != "value" and is_rejection(text, self._file)
                self._file.account.claim("note" if is_code else role, line, [position])
        header = next(((table.line, table.headings) for table in self._tables.own), None)
        judge_leftovers(self._unclaimed(), self._file, header)


def _is_legend(label: Label) -> bool:
    value = label.value or ""
    return bool(_LEGEND.match(label.name) or "=" in value) and not speaks_of_rejection(value)
