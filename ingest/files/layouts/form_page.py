"""All that stands outside a form's tables: its labels, its verdict, and what is left over."""

from collections.abc import Iterable, Sequence

from ....schemas.fields import COUNT_FIELDS, LIST_FIELDS, fold
from ....schemas.reading import Role
from ....schemas.rejection_words import speaks_of_rejection
from ..input_file import InputFile
from ..table import name_key
from .form_blocks import Block, SortedTables
from .form_labels import FormRow, Label, find_labels, with_boxes_read
from .form_sections import Section
from .form_tables import FormTable
from .form_totals import Statement, is_rejection, kind_of_total, statement_of
from .leftovers import judge_leftovers


class FormPage:
    """Finds the `labels`. A cell stays left over until a label that is read claims it."""

    def __init__(self, loose: Sequence[FormRow], tables: SortedTables, file: InputFile) -> None:
        self._file, self._hints, self._tables = file, file.hints, tables
        self._left: dict[int, dict[int, str]] = {}
        self._in_blocks: dict[int, list[Label]] = {}
        captions = {block.caption[:2] for block in tables.blocks if block.caption.is_alone}
        for line, position in captions:
            file.account.claim("heading", line, [position])
        labels = [label for table in tables.stacked for label in self._stacked(table)]
        rest = (row for table in tables.stacked for row in table.records[1:])
        for line, written in (*loose, *rest):
            cells = {p: text for p, text in written.items() if (line, p) not in captions}
            read = with_boxes_read(cells)
            file.account.claim("note", line, cells.keys() - read.keys())
            self.leave([(line, read)])
            for position in (p for p, text in read.items() if text != cells[p]):
                if is_rejection(read[position], file):  # It is ticked, with no label or with one.
                    labels.append(Label("", read[position], line, position, (line, position)))
        labelled = list(find_labels(self._rows(), file.expected))
        values = {(label.line, label.position) for label in labelled if label.value}
        labels = [e for e in labels if e.name or (e.line, e.position) not in values] + labelled
        self.labels: list[Label] = []
        for label in sorted(labels, key=lambda each: (each.line, each.position)):
            block = next((each for each in tables.blocks if _is_over(each, label)), None)
            its = self._in_blocks.setdefault(block.caption.line, []) if block else self.labels
            its.append(label)

    def _stacked(self, table: FormTable) -> Iterable[Label]:
        line, written = table.records[0]
        self.leave([*table.header_rows, table.records[0], *table.totals, *table.notes])
        for position, name in table.headings.items():
            value = with_boxes_read({0: written.get(position, "")}).get(0) or None
            yield Label(name, value, line, position, (table.line, position))
        for at, cells in (*table.header_rows, table.records[0]):
            self._of_stacked |= {(at, position) for position in cells}

    _of_stacked: frozenset[tuple[int, int]] = frozenset()

    def _rows(self) -> list[FormRow]:
        rows = (
            (line, {p: cells[p] for p in sorted(cells) if (line, p) not in self._of_stacked})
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
        """The labels that become columns of a section's rows, and those that sum it up."""
        hints, file = self._hints, self._file
        headings = {key for table in section.tables for key in table.keys.values()}
        calls = hints.results | hints.indications
        filled = (table for table in tables if table.records)
        has_calls = any(not calls.isdisjoint(table.keys.values()) for table in filled)
        verdicts = hints.names_of("result") & hints.results if has_calls else frozenset()
        labels = {k: v for k, v in section.values.items() if k and k not in headings | verdicts}
        statements, first_line = [], section.tables[0].line if section.tables else float("inf")
        for label in section.labels:
            key, statement = name_key(label.name), statement_of(label, file)
            is_read = labels.get(key) is label
            if key in labels and key in file.expected - hints.ignored:
                self._refuse_second_result(label, section, sections)
            if statement and not (is_read and statement.use == "mapped" and not has_calls):
                statements.append(statement)
            is_summary = statement is not None and statement.kind != "inspected"
            if is_read and key not in file.expected and (is_summary or _is_legend(label)):
                del labels[key]
            elif (
                key in labels
                and label.line < first_line
                and label.value not in (None, labels[key].value)
            ):
                second = label._replace(name=f"{label.name} (2)")
                is_read = labels.setdefault(name_key(second.name), second) is second
            self._claim(label, statement, is_read=is_read)
        return labels, statements

    def labels_in(self, block: Block) -> dict[str, Label]:
        """The labels between a block's caption and its header, which hold for it alone."""
        labels: dict[str, Label] = {}
        for label in self._in_blocks.get(block.caption.line, ()):
            key = name_key(label.name)
            if key in self._file.expected and key not in self._hints.results and key not in labels:
                labels[key] = label
                self._claim(label, None, is_read=True)
        return labels

    def _refuse_second_result(
        self, label: Label, section: Section, sections: Sequence[Section]
    ) -> None:
        """Of some features' labels of one name only the first is read, so no other may differ."""
        key, hints = name_key(label.name), self._hints
        if (
            key
            not in hints.results
            | hints.names_of(*COUNT_FIELDS[2:], *LIST_FIELDS[1:])
            | hints.indications
        ):
            return
        is_list = key in hints.names_of(*LIST_FIELDS)
        alike = (e for e in sections if (e.record, e.count) == (section.record, section.count))
        labels = (each for e in ([section] if is_list else alike) for each in e.labels)
        first = next(each for each in labels if name_key(each.name) == key)
        serials = {e.value for e in section.labels if name_key(e.name) in hints.identities}
        is_other_part = len(serials) > len(section.keys() & hints.identities)
        if first is not label and (label.value not in (None, first.value) or is_other_part):
            if section.tables and key not in hints.results | hints.indications:
                return
            raise self._file.error(
                "forms.label_twice", label.line, label.name, first_line=first.line
            )

    def _claim(self, label: Label, statement: Statement | None, *, is_read: bool) -> None:
        """A label that the study does not read stays left over, if it may hold a rejection."""
        file, key, value = self._file, name_key(label.name), label.value or ""
        is_settled = (is_read and key in file.expected) or key in self._hints.ignored
        if not (is_settled or statement or kind_of_total(label.name) == "passed" or not value):
            codes = self._hints.rejection_codes
            is_call = key in self._hints.indications and fold(value) not in self._hints.codes
            is_call |= kind_of_total(label.name) == "rejected"
            if (
                is_call
                or fold(value) in codes
                or speaks_of_rejection(f"{label.name}: {value}", codes)
            ):
                return
        role: Role = (
            "value" if is_read and key in file.expected else "total" if statement else "note"
        )
        places = [(role, (label.line, label.position))] if value else []
        for its_role, (line, position) in (*places, ("heading", label.name_at)):
            if text := self._left.get(line, {}).pop(position, None):
                # A result word that is read as no record's result is only a note to the census.
                is_code = its_role != "value" and is_rejection(text, file)
                file.account.claim("note" if is_code else its_role, line, [position])  # type: ignore[arg-type]

    def judge_the_rest(self) -> None:
        """Hand what is left over to the account, which stops the run for a rejection."""
        self._of_stacked = frozenset()
        main = self._tables.own[:1]
        judge_leftovers(
            self._rows(), self._file, (main[0].line, main[0].headings) if main else None
        )


def _is_over(block: Block, label: Label) -> bool:
    caption, table = block.caption, block.table
    is_within = caption.line <= label.name_at[0] < table.top
    return is_within and label.position >= min(caption.position, table.span[0])


def _is_legend(label: Label) -> bool:
    return "=" in (label.value or "") and not speaks_of_rejection(label.value or "")
