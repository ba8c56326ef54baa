"""Parses the totals and verdicts on a paper form: total rows, and labels like `Holes inspected`.

Total rows are checked here. `shaping` checks the labels against the mapped records.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from .....schemas.fields import fold
from .....schemas.findings import Finding, Place
from .....schemas.rejection_words import (
    REJECT_CELL,
    is_ids,
    is_mark,
    says_nothing,
    speaks_of_rejection,
)
from ...input_file import InputFile
from ...table import is_ignored, name_key
from .labels import Label, is_result_word, kind_of_total, ticked
from .tables import FormTable, column_totals

# What a statement gives: a count of features, the rejected ids, or a verdict of rejection.
Kind = Literal["inspected", "passed", "rejected", "ids", "verdict"]

# A label added to every form if the study maps it, to count a rejection that names no feature.
REJECTIONS_LABEL = "_form_rejections"

_VERDICT = re.compile(
    r"(?:(?:overall|final|part|total|inspection|et|ec|nd[et])\W*)*"
    r"(?:results?|disposition|verdict|status|outcome|conclusion|summary|decision|evaluation"
    r"|(?:gesamt)?ergebnis|befund|acc\w*\W+rej\w*|pass\W+fail|)\W*"
)
_COUNT = re.compile(r"(\d{1,9})(?: (?:holes?|ea|pcs|off|total))?\.?", re.IGNORECASE)


class Statement(NamedTuple):
    """A label that states a form's total or verdict. `use` says how the study treats it."""

    kind: Kind
    name: str
    value: str
    line: int
    number: int | None
    use: Literal["mapped", "ignored", "unknown"]


def is_verdict_name(name: str) -> bool:
    """Whether a label of this name gives the result of the whole form."""
    return _VERDICT.fullmatch(fold(name)) is not None


def is_rejection(text: str, file: InputFile) -> bool:
    return fold(text) in file.hints.rejection_codes or re.match(REJECT_CELL, text) is not None


def statement_of(label: Label, file: InputFile) -> Statement | None:
    """The total or verdict that a label states, or None."""
    hints, key, value = file.hints, name_key(label.name), label.value
    if not value or fold(value) in hints.empty:
        return None
    fields = {field for name, field in hints.fields if name == key}
    kind: Kind | None = "inspected" if "features_inspected" in fields else kind_of_total(label.name)
    kind = "rejected" if fields & {"features_rejected", "rejected_features"} else kind
    counted = None if "rejected_features" in fields else _COUNT.fullmatch(value)
    number = int(counted[1]) if counted else None
    if key in hints.results or is_verdict_name(label.name):
        is_prose = fold(value) not in hints.codes and speaks_of_rejection(value)
        is_prose &= key in hints.results and len(value.split()) <= 3
        kind, number = "verdict" if is_prose or is_rejection(value, file) else None, None
    elif fields - {"features_inspected", "features_rejected", "rejected_features", "result"}:
        return None
    elif kind is None and key not in file.expected and speaks_of_rejection(label.name):
        # "Rework: Yes" and "NCR: 1234" follow from a rejection.
        is_listed = is_ids(value) and re.search(r"(?i)holes?\b", label.name) and not counted
        kind = None if not is_mark(value) else "ids" if is_listed else "verdict"
        number = None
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


def rejections_label(statements: Sequence[Statement], line: int) -> Label:
    """The `REJECTIONS_LABEL`: 1 if the form's verdict rejects and no ids are listed, else 0."""
    own = [each for each in statements if each.number is None and each.use != "ignored"]
    # If ids are listed, a count of 1 would be mistaken for their total.
    count = int(bool(own) and all(each.kind == "verdict" for each in own))
    line = own[0].line if own else line
    return Label(REJECTIONS_LABEL, str(count), line, 0, (line, 0))


def check_total_rows(tables: Sequence[FormTable], file: InputFile) -> None:
    """Add a concern for each total that does not match the rows above it.

    `tables` are the pages of one table. A total may cover the rows since the last total, its page,
    or all pages so far.
    """
    earlier: dict[str, list[str]] = {}
    for table in tables if any(each.totals for each in tables) else ():
        start = 0
        for line, cells in table.totals:
            rows = [row for row in table.records if row[0] < line]
            latest, start = sum(at > start for at, _ in rows), line
            text = " ".join(cells.values())
            is_sum = not re.match("(?i)average|mean", text) and not is_ignored(text, file)
            for position in (p for p in cells if is_sum and p in table.headings):
                texts = [each.get(position, "") for _, each in rows]
                above = earlier.get(table.keys[position], [])
                scopes = [texts, texts[len(texts) - latest :], above + texts]
                place = Place(line=line, column=table.headings[position])
                _check_total(cells[position], place, scopes, file, is_alone=len(cells) <= 2)
        for position, key in table.keys.items():
            earlier.setdefault(key, []).extend(row.get(position, "") for _, row in table.records)


def _check_total(
    text: str, place: Place, scopes: Sequence[list[str]], file: InputFile, *, is_alone: bool
) -> None:
    """Check one total. If it `is_alone` in its row, it is checked whatever its column."""
    key, kind = name_key(place.column or ""), kind_of_total(place.column or "")
    counted, filled = _COUNT.fullmatch(text), list(filter(None, scopes[0]))
    is_of_calls, are_counts = kind in ("rejected", "passed"), all(map(str.isdecimal, filled))
    is_read = is_of_calls or key in file.expected - file.hints.ignored
    if not (counted and file.hints.has_study and (is_read or is_alone)):
        return
    possible: set[int] = set()
    for texts in scopes:
        possible |= column_totals(texts)
        values = Counter(fold(ticked(each)) for each in texts if ticked(each))
        if not is_of_calls:  # It may count the rows, or those with one result.
            possible |= {len(texts), values.total(), *values.values()}
        if key in file.hints.results:
            rejections = sum(values[code] for code in file.hints.rejection_codes)
            possible |= {rejections, values.total() - rejections}
        if int(counted[1]) in possible:
            return
    is_summed = is_of_calls or (kind and are_counts)
    read = max(column_totals(scopes[0])) if is_summed else len(scopes[0])
    file.notes.append(Finding.concern("forms.totals_differ.row", place, value=text, read=read))
