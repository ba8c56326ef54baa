"""Splits a sheet that holds several forms, pages or zones into sections with their own labels."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, product

from .....schemas.fields import COUNT_FIELDS, DATE_FIELDS, LIST_FIELDS, fold
from .....schemas.findings import Edit, Finding, Place
from ....limits import MAX_FORM_CELLS
from ...input_file import InputFile
from ...table import name_key
from .labels import SIGN_OFF, Label
from .tables import FormTable

# The column that a study may read for the text above a row's table.
CAPTION_COLUMN = "_caption"
CAPTION_KEY = name_key(CAPTION_COLUMN)

REWORK = re.compile(
    r"re-?work|repair|\bre-? ?(?:insp|scan|test|check|exam)|\bhon(?:e|ing)|nacharbeit|nachpr",
    re.IGNORECASE,
)
_SAME_FEATURES_AGAIN = re.compile(
    rf"{REWORK.pattern}|repeat|verif|sampl|audit|second|final|penetrant|visual|ultrason|radiogr"
    r"|magnetic|\b(?:f?pi|[pumrv]t|scan|pass)\b",
    re.IGNORECASE,
)
_PLACE = re.compile(
    r"(?i)\b(?:section|zone|side|flange|row|area|pattern|group|ring|face|station|bay|panel|region"
    r"|location|quadrant|end|fwd|forward|aft|inner|outer|upper|lower|left|right|[lr]h|top|bottom)\b"
)
_PAGE = re.compile(
    r"(?i)\W*\b(?:page|sheet|seite)\b[\d\s:/]*(?:of \d+)?\W*|\W*\bcont(?:inued|'?d)?\b\W*"
)


@dataclass(eq=False)
class Section:
    """A set of labels, and the main tables that they apply to.

    `values` holds every label that applies, including inherited ones, by its key. Sections with the
    same `record` number describe the same part, and those with the same `count` number also cover
    the same features. `left` is the section's first column.
    """

    labels: list[Label] = field(default_factory=list)
    tables: list[FormTable] = field(default_factory=list)
    values: dict[str, Label] = field(default_factory=dict)
    record: int = 0
    count: int = 0
    left: int = 0

    @cached_property
    def top(self) -> int:
        return min([label.name_at[0] for label in self.labels[:1]] + [t.top for t in self.tables])

    def keys(self) -> set[str]:
        return {name_key(label.name) for label in self.labels}


class Sections:
    """Splits one sheet into sections. `captions` gives the text above each main table."""

    def __init__(self, file: InputFile, captions: Mapping[FormTable, str]) -> None:
        self._file, self._hints = file, file.hints
        self._captions: dict[FormTable, str] = {}
        caption = ""
        for table, text in captions.items():
            self._captions[table] = caption = _PAGE.sub(" ", text).strip() or caption
        self._inspected = file.hints.names_of("features_inspected", "inspected_features")
        self._calls = file.hints.names_of(*COUNT_FIELDS[2:], *LIST_FIELDS[1:]) | file.hints.results
        self._own = self._inspected | self._calls
        # What may differ between the pages of one form.
        varying = file.hints.names_of(*DATE_FIELDS, *COUNT_FIELDS, "inspector", "flaw_size")
        mapped = {name for name, _ in file.hints.fields} - varying - self._own
        self._of_record = (mapped - file.hints.indications) | file.hints.identities

    def of(self, labels: Sequence[Label], tables: Sequence[FormTable]) -> list[Section]:
        """The sheet's sections (at least one), ordered down the sheet and then across it.

        Raises `InputError` if one part has the same feature id in two places.
        """
        first_line = min((table.line for table in tables), default=float("inf"))
        head = {name_key(label.name) for label in labels if label.line < first_line}
        sections: list[Section] = []
        for left, right in pairwise([0, *self._forms_beside(labels, tables), MAX_FORM_CELLS]):
            its_labels = [label for label in labels if left <= label.name_at[1] < right]
            its_tables = [table for table in tables if left <= table.span.start < right]
            for number, section in enumerate(self._candidates(its_labels, its_tables, head)):
                if not number or self._stands_alone(section, sections[-1]):
                    sections.append(replace(section, left=left))
                else:
                    sections[-1].labels += section.labels
                    sections[-1].tables += section.tables
        for section in sections:
            section.values = _first_of_each(section.labels)
        if len(sections) > 1:
            self._inherit(sections, head)
            self._number(sections)
        if len(tables) > 1 and self._hints.has_study:
            self._refuse_shared_ids(sections)
        return sections

    def _forms_beside(self, labels: Sequence[Label], tables: Sequence[FormTable]) -> list[int]:
        """The columns in which a further form starts, with its own table and serial number."""
        starts: set[int] = set()
        for before, table in pairwise(tables):
            if table.line <= before.last_line and before.span.stop <= table.span.start:
                above = [label for label in labels if label.line < table.line]
                on_left = {name_key(e.name) for e in above if e.name_at[1] < before.span.stop}
                again = on_left & (self._of_record | self._inspected)
                own = [e.name_at[1] for e in above if name_key(e.name) in again]
                if own := [position for position in own if position >= before.span.stop]:
                    starts.add(min(table.span.start, *own))
        return sorted(starts)

    def _refuse_shared_ids(self, sections: Sequence[Section]) -> None:
        """Refuse a feature id that two areas share, such as hole 3 on each of two flanges.

        The rules would treat one row as an edit of the other.
        """
        names = self._hints.features | self._hints.identities | self._hints.names_of("stage")
        seen: dict[object, tuple[Section, FormTable]] = {}
        for section, table in ((each, table) for each in sections for table in each.tables):
            if CAPTION_KEY in names or self._hints.features.isdisjoint(table.keys.values()):
                continue
            positions = sorted(
                (p for p in table.keys if table.keys[p] in names), key=table.keys.__getitem__
            )
            ours = self._descriptions(section, table)
            for line, cells in (row for row in table.records if len(row[1]) > 1):
                ids = [fold(cells.get(position, "")) for position in positions]
                its_section, other = seen.setdefault((section.record, *ids), (section, table))
                if other is table or not all(ids):
                    continue
                difference = " ".join(ours ^ self._descriptions(its_section, other))
                is_elsewhere = _PLACE.search(difference) or not table.overlaps(other)
                if is_elsewhere and not _SAME_FEATURES_AGAIN.search(difference):
                    values = {"value": cells[positions[0]], "other_line": other.line}
                    labels = sorted(
                        label.name
                        for key, label in section.values.items()
                        if _PLACE.search(label.name) and its_section.values.get(key) is not label
                    )
                    fixes = [Edit("add", ("fields", "feature_group"), [*labels, CAPTION_COLUMN][0])]
                    raise self._file.error("forms.shared_id", line, fixes=fixes, **values)
                break

    def _candidates(
        self, labels: Sequence[Label], tables: Sequence[FormTable], head: set[str]
    ) -> list[Section]:
        """Split into possible sections, wherever a label from the top of the form repeats."""
        items: list[Label | FormTable] = sorted([*labels, *tables], key=lambda each: each.line)
        last_lines = {name_key(label.name): label.line for label in labels}
        sections, keys = [Section()], set[str]()
        for item in items:
            section = sections[-1]
            if isinstance(item, FormTable):
                # Each table may also have its count below it.
                footers = (key for key in (keys & self._inspected) - head if "total" not in key)
                if section.tables and any(last_lines[key] > item.line for key in footers):
                    sections.append(Section())
                    keys = set()
                sections[-1].tables.append(item)
                continue
            key = name_key(item.name)
            is_telling = key in self._of_record | self._inspected or not (
                SIGN_OFF.match(item.name) or key in self._hints.dates or key in self._calls
            )
            if key in head and is_telling and (key in keys or section.tables):
                sections.append(Section(_take_head(section, head, item)))
                keys = sections[-1].keys()
            sections[-1].labels.append(item)
            keys.add(key)
        return sections

    def _stands_alone(self, section: Section, before: Section) -> bool:
        """Whether a candidate is really a new section.

        A label may also repeat as a probe's serial number, or in a page's footer.
        """
        if section.tables and before.tables:
            return True
        if not all(each.tables or each.keys() & self._own for each in (section, before)):
            return False
        if section.tables and not section.keys() & self._own:
            return False
        ours, theirs = _first_of_each(section.labels), _first_of_each(before.labels)
        return any(
            key in self._of_record or _PLACE.search(label.name)
            for key, label in ours.items()
            if key in theirs and label.value != theirs[key].value
        )

    def _inherit(self, sections: Sequence[Section], head: set[str]) -> None:
        """Carry the top labels down until they repeat. Footer labels apply to every section."""
        end = max((table.line for table in sections[-1].tables), default=0)
        below = ((k, label) for k, label in sections[-1].values.items() if label.line > end)
        foot = {key: label for key, label in below if key not in head | self._own}
        above: dict[str, Label] = {}
        for section in sections:
            section.values = above | foot | section.values
            above = {k: v for k, v in section.values.items() if k in head - self._own}

    def _number(self, sections: Sequence[Section]) -> None:
        records: dict[object, list[Section]] = {}
        for section in sections:
            caption = self.caption(section.tables[0]) if section.tables else ""
            key = (
                *_texts(section, sorted(self._of_record)),
                caption * (CAPTION_KEY in self._of_record),
            )
            alike = records.setdefault(key, [])
            section.record = alike[0].record if alike else len(records) - 1
            counts = (each for each in reversed(alike) if each.keys() & self._inspected)
            same = next((each for each in counts if not self._adds_to(section, each)), None)
            if same:
                section.values |= {k: v for k, v in same.values.items() if k in self._inspected}
            is_new = same is None and bool(section.keys() & self._inspected)
            section.count = same.count if same else max([0, *(e.count + is_new for e in alike)])
            alike.append(section)
        units = {tuple(_texts(each, sorted(self._hints.identities))) for each in sections}
        if len(units) > 1 and not any(each.keys() & self._inspected for each in sections[1:]):
            # A single count above several parts is ambiguous (for each, or for all), so drop it.
            for section, name in product(sections, self._inspected):
                section.values.pop(name, None)

    def _adds_to(self, section: Section, other: Section) -> bool:
        """Whether a section of the same part counts other features, and not the same again."""
        counts = [label for label in section.labels if name_key(label.name) in self._inspected]
        if not counts:
            return False
        ours, theirs = (self._descriptions(e, *e.tables[:1]) for e in (section, other))
        difference = " ".join(ours ^ theirs)
        if _SAME_FEATURES_AGAIN.search(difference):
            return False
        if _PLACE.search(difference):
            return True
        is_same = _texts(section, self._inspected) == _texts(other, self._inspected)
        place = Place(line=counts[0].line, column=counts[0].name)
        warning = Finding.warning("forms.second_count", place, is_added=not is_same)
        # A page that only repeats the form's top labels needs no warning.
        is_page = is_same and not difference and bool(self._hints.identities & section.keys())
        if not is_page and warning not in self._file.notes[-2:]:
            self._file.notes.append(warning)
        return not is_same

    def _descriptions(self, section: Section, table: FormTable | None = None) -> set[str]:
        """A section's labels and caption as texts, without page number, counts or signatures."""
        labels = (
            _PAGE.sub(" ", f"{label.name} {label.value}")
            for key, label in section.values.items()
            if key not in self._own and not SIGN_OFF.match(label.name)
        )
        return set(filter(None, map(fold, (*labels, self.caption(table) if table else ""))))

    def caption(self, table: FormTable) -> str:
        """The caption of a main table, or else that of the table that it continues."""
        return self._captions[table]


def _take_head(section: Section, head: set[str], start: Label) -> list[Label]:
    """Remove and return the section's last labels that belong with `start` to the next form."""
    labels, end = section.labels, max((table.line for table in section.tables), default=0)
    keys = [name_key(label.name) for label in labels]
    signed = {label.line for label, key in zip(labels, keys, strict=True) if key not in head}
    count, taken = len(labels), {name_key(start.name)}
    while count:
        label, key = labels[count - 1], keys[count - 1]
        is_again = label.line > end if end else key in keys[: count - 1]
        if not is_again or key in taken or (label.line in signed and label.line != start.line):
            break
        count -= 1
        taken.add(key)
    moved, section.labels = labels[count:], labels[:count]
    return moved


def _first_of_each(labels: Iterable[Label]) -> dict[str, Label]:
    first: dict[str, Label] = {}
    for label in labels:
        first.setdefault(name_key(label.name), label)
    return first


def _texts(section: Section, keys: Iterable[str]) -> list[str]:
    labels = map(section.values.get, keys)
    return [fold(label.value or "") if label else "" for label in labels]
