"""What a form says of itself: its rows of totals, and labels such as `Holes inspected`.

A row of totals is checked here. A label is held against the mapped records by `shaping`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from ....schemas.fields import fold
from ....schemas.findings import Finding, Place
from ....schemas.rejection_words import (
    REJECT_CELL,
    is_ids,
    is_mark,
    means_reject,
    says_nothing,
    speaks_of_rejection,
)
from ..input_file import InputFile
from ..table import name_key
from .form_labels import PASS_WORD, FormRow, Label, is_result_word
from .form_tables import FormTable, column_totals

# A number of features, the ids of the rejected ones, or the verdict that something was rejected.
Kind = Literal["inspected", "passed", "rejected", "ids", "verdict"]

_FEATURES = r"(?:holes|features|bores|fasteners|welds|joints|tubes|slots|locations|positions)"
_NUMBER_OF = r"(?:total|qty|quantity|no|nr|num|number|count|of|#)"
_DONE = r"(?:insp|inspected|checked|scanned|tested|examined)"
_FILLER = rf"(?:\W|{_NUMBER_OF}|{_FEATURES})*"
_INSPECTED = re.compile(
    rf"{_FILLER}{_DONE}{_FILLER}|(?:{_NUMBER_OF}\W+)+{_FEATURES}|(?:hole|feature) (?:count|qty)|{_FEATURES}(?: total)?"
)
_PASSED = re.compile(rf"{_FILLER}(?:{PASS_WORD}){_FILLER}")
_VERDICT = re.compile(
    r"(?:(?:overall|final|part|total|inspection|et|ec|nd[et])\W*)*"
    r"(?:results?|disposition|verdict|status|outcome|conclusion|summary|decision|evaluation"
    r"|(?:gesamt)?ergebnis|befund|acc\w*\W+rej\w*|pass\W+fail|)\W*"
)
_COUNT = re.compile(r"(\d{1,9})(?: (?:holes?|ea|pcs|off|total))?\.?", re.IGNORECASE)


class Statement(NamedTuple):
    """A label that sums up its form. The study may map it, ignore it, or know nothing of it."""

    kind: Kind
    name: str
    value: str
    line: int
    number: int | None
    use: Literal["mapped", "ignored", "unknown"]


@lru_cache(maxsize=1024)
def kind_of_total(name: str) -> Kind | None:
    """What a label of this name counts, if anything."""
    if means_reject(name):
        return "rejected"
    if _INSPECTED.fullmatch(fold(name)):
        return "inspected"
    return "passed" if _PASSED.fullmatch(fold(name)) else None


def is_verdict_name(name: str) -> bool:
    """Whether a label of this name gives the result of the whole form."""
    return _VERDICT.fullmatch(fold(name)) is not None


def is_rejection(text: str, file: InputFile) -> bool:
    return fold(text) in file.hints.rejection_codes or re.match(REJECT_CELL, text) is not None


def statement_of(label: Label, file: InputFile) -> Statement | None:
    """What the label says of its form's records, if anything."""
    hints, key, value = file.hints, name_key(label.name), label.value
    if not value or fold(value) in hints.empty:
        return None
    fields = {field for name, field in hints.fields if name == key}
    kind = "inspected" if "features_inspected" in fields else kind_of_total(label.name)
    kind = "rejected" if fields & {"features_rejected", "rejected_features"} else kind
    counted = None if "rejected_features" in fields else _COUNT.fullmatch(value)
    number = int(counted[1]) if counted else None
    if key in hints.results or is_verdict_name(label.name):
        is_prose = fold(value) not in hints.codes and speaks_of_rejection(value)
        is_prose &= key in hints.results and len(value.split()) <= 3
        kind = "verdict" if is_prose or is_rejection(value, file) else None
    elif fields - {"features_inspected", "features_rejected", "rejected_features", "result"}:
        return None
    elif kind == "rejected" and number is None:
        if says_nothing(value):
            number = None if is_result_word(label.name) or fold(value)[:1] in "-_" else 0
        elif is_ids(value) and "%" not in value and "." not in value:
            kind = "ids"
        elif is_mark(value) and not is_ids(value):
            kind = "verdict"
    if kind is None or (number is None and kind not in ("ids", "verdict")):
        return None
    use = "ignored" if key in hints.ignored else "mapped" if fields else "unknown"
    return Statement(kind, label.name, value, label.line, number, use)  # type: ignore[arg-type]


def check_total_rows(tables: Sequence[FormTable], file: InputFile) -> None:
    """Raise a concern for each total that is not that of the rows above it.

    `tables` are the pages of one table, whose totals may be of a page or of all so far.
    """
    so_far: dict[str, list[FormRow]] = {}
    for table in tables:
        start = 0
        for line, cells in table.totals:
            rows = [row for row in table.records if row[0] < line]
            latest, start = [row for row in rows if row[0] > start], line
            if not re.match("(?i)average|mean", next(iter(cells.values()))):
                for position, text in cells.items():
                    earlier = so_far.get(table.keys.get(position, ""), [])
                    column = [(at, {0: each.get(position, "")}) for at, each in rows]
                    scopes = [column[len(rows) - len(latest) :], column, [*earlier, *column]]
                    _check_total(table, (line, position, text), scopes, file)
        for position, key in table.keys.items() if any(e.totals for e in tables[1:]) else ():
            column = [(at, {0: each.get(position, "")}) for at, each in table.records]
            so_far.setdefault(key, []).extend(column)


def _check_total(
    table: FormTable, cell: tuple[int, int, str], scopes: Sequence[list[FormRow]], file: InputFile
) -> None:
    line, position, text = cell
    heading, counted = table.headings.get(position), _COUNT.fullmatch(text)
    if not (heading and counted):
        return
    is_of_calls = kind_of_total(heading) in ("rejected", "passed")
    possible: set[int] = set()
    for rows in scopes:
        possible |= column_totals(rows, 0)
        texts = Counter(fold(cells[0]) for _, cells in rows if cells[0])
        # Under results or ids, a number may count the rows, or those with one result.
        possible |= set() if is_of_calls else {len(rows), texts.total(), *texts.values()}
        if name_key(heading) in file.hints.results:
            possible.add(sum(texts[code] for code in file.hints.rejection_codes))
    cells = [cells[0] for _, cells in scopes[1] if cells[0]]
    is_checked = is_of_calls or name_key(heading) in file.expected - file.hints.ignored
    is_checked |= all(each.isdecimal() for each in cells) or len(table.totals[-1][1]) == 2
    if is_checked and int(counted[1]) not in possible and file.hints.has_study:
        are_counts = is_of_calls or (kind_of_total(heading) and all(map(str.isdecimal, cells)))
        read = max(column_totals(scopes[1], 0)) if are_counts else len(scopes[1])
        place = Place(line=line, column=heading)
        file.notes.append(Finding.concern("forms.totals_differ.row", place, value=text, read=read))
