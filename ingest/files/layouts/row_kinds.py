"""Classifies a plain table's rows as records, units, totals, footers, titles or notes.

It goes by each row's words, and by how its cells compare with their columns' usual values.
"""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

from ....schemas.fields import COUNT_FIELDS, LIST_FIELDS, fold
from ....schemas.rejection_words import REJECT_CELL, is_distinct_code, speaks_of_rejection
from ....schemas.study.sources import matches_pattern
from ..input_file import InputFile
from ..table import Row, is_ignored, name_key, text_pattern

TOTAL_WORD = (
    r"(?:(?:grand|sub|overall)[ -]?)?totals?|sum|summe|(?:gesamt|zwischen)summe"
    r"|gesamt(?:ergebnis)?|total général|totale|totaal|suma|итого|合计|合計|average|mean"
)
STATISTIC = r"(?i)\b(?:average|avg|mean|median|min(?:imum)?|max(?:imum)?|count|st(?:d\.? ?)?dev)\b"
_TOTAL = re.compile(rf"(?:{TOTAL_WORD})\s*[:.]?", re.IGNORECASE)
_NAMED_TOTAL = re.compile(r"(?:grand |sub-?)?totals?[ :(].*|.* (?:sub)?total:?", re.IGNORECASE)
_AMOUNT = re.compile(r"[-+]?[\d.,'\s]*%?|[-+]?[\d.,]+[eE][-+]?\d+|#[A-Z/0-]+!")
_RULE = re.compile(r"[-=_*+\s]{2,}|-|```\w*")
_FOOTER = re.compile(
    r"\(?[\d,.]+ (?:rows?|records?|row\(s\))(?: \w+)?\)?\.?|page \d+(?: ?(?:of|/) ?\d+)?"
    r"|\W*end of (?:report|file|data|export|list)\W*|(?:rows|records|record count): ?[\d,.]+"
    r"|(?:report )?(?:printed|generated|exported|created|completion time)\b.*|sep=.?",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].{0,20}[)\]]|[-\u2010-\u2015]+|n/a|#|%|°[cf]?|deg(?:rees?)?|[kmg]?(?:hz|pa)|[kp]si|min|h|"
    r"hh:mm(?::ss)?|date|id|no\.?|qty|thou|volts?|ms|lbf?|[kµu]?[gn]|mm[²³]|m?m/(?:s|min)|"
    r"[mcµu]?m|in\.?|inch(?:es)?|mils?|m?v|db|%? ?fsh|ea|pcs|units?|counts?"
    r"|holes|text|kg|s|[ymd]{2,4}[-/.][ymd]{2,4}[-/.][ymd]{2,4}.*",
    re.IGNORECASE,
)
DATE = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{2,4}")
_LABEL = re.compile(r"[^\W\d][^:\uff1a\n]{0,59}[:\uff1a](?![/\\\d])")
_PERIOD = re.compile(r"(?i)(?:week|wk|[ck]?w|woche|shift|schicht|period|quarter|q)\W*\d")
_SAMPLE_ROWS = 30


def is_units(texts: Sequence[str]) -> bool:
    """Whether these cells, just under a header, give only the columns' units or a dash for none."""
    has_figures = any(character.isdecimal() for text in texts for character in text)
    return all(map(_UNIT.fullmatch, texts)) and not has_figures and list(texts) != ["-"]


def is_total_word(text: str) -> bool:
    """Whether a row that starts with this text is a total."""
    return bool(_TOTAL.fullmatch(text) or _NAMED_TOTAL.fullmatch(text))


def is_total_row(texts: Sequence[str], width: int) -> bool:
    """Whether the row is called a total, and holds nothing else but amounts."""
    is_named = _TOTAL.fullmatch(texts[0]) or (
        len(texts) < width and _NAMED_TOTAL.fullmatch(texts[0])
    )
    is_named = is_named or (len(texts) < width and re.fullmatch(STATISTIC, texts[0]))
    return bool(is_named) and all(_AMOUNT.fullmatch(t) and not DATE.match(t) for t in texts[1:])


def is_ruled_line(texts: Sequence[str]) -> bool:
    """Whether the row is only a separator line, made of dashes or the like."""
    return all(map(_RULE.fullmatch, texts)) and list(texts) != ["-"]


def is_footer(texts: Sequence[str], width: int) -> bool:
    """Whether the row is what a program prints under a table, such as a page number."""
    is_short = len(texts) <= 2 and len(texts) < max(2, width)
    return is_short and _FOOTER.fullmatch(" ".join(texts)) is not None


def _has_figures(text: str) -> bool:
    return any(map(str.isdecimal, text))


def _shape(row: Row) -> list[tuple[int, bool]]:
    return [(i, DATE.match(row.cells[i].strip()) is not None) for i in row.number_positions()]


class ColumnKinds:
    """Tests rows against each column's role in the study and its values at the top of `body`."""

    def __init__(self, body: Sequence[Row], header: Row, file: InputFile) -> None:
        self._body, self._header, self._file = body, header, file

    @cached_property
    def _sample(self) -> list[Row]:
        return [row for row in self._body[:_SAMPLE_ROWS] if row.texts()]

    @cached_property
    def _values(self) -> dict[int, list[str]]:
        """Each column's values in the fuller rows, since the others may be notes."""
        rows = [row.filled() for row in self._sample]
        least = max(map(len, rows), default=0) / 2
        values: dict[int, list[str]] = {}
        for position, text in (c for cells in rows if len(cells) > least for c in cells.items()):
            values.setdefault(position, []).append(text)
        return values

    @cached_property
    def _with_figures(self) -> set[int]:
        """The columns of dates, numbers and ids, where a word is out of place."""
        shares = {i: sum(map(_has_figures, its)) / len(its) for i, its in self._values.items()}
        return {i for i, share in shares.items() if share >= 0.5}

    @cached_property
    def _with_results(self) -> set[int]:
        """The columns in which any value may bear on the counts."""
        hints, expected = self._file.hints, self._file.expected
        counted = hints.results | hints.indications | hints.names_of(*COUNT_FIELDS, *LIST_FIELDS)
        others = (hints.ignored | {name for name, _ in hints.fields}) - counted
        return {
            i
            for i, name in self._header.filled().items()
            if name_key(name) in expected - others or matches_pattern(name, hints.grid_columns)
        }

    def _under(self, names: frozenset[str]) -> set[int]:
        return {i for i, name in self._header.filled().items() if name_key(name) in names}

    def _is_value(self, position: int, text: str) -> bool:
        """Whether a record could hold this: it is like the column's values, or is a result."""
        hints, values = self._file.hints, self._values.get(position, ())
        if _has_figures(text):
            return text_pattern(text) in map(text_pattern, values) or not re.search(
                r"[^\W\d]", text
            )
        is_code = fold(text) in hints.codes and name_key(text) not in self._file.expected
        return is_code or text in values

    def is_heading_row(self, cells: Mapping[int, str]) -> bool:
        """Whether the cells are words above numeric columns, and unlike the values below."""
        words = [i for i in cells if i in self._with_figures]
        return bool(words) and not any(self._is_value(i, text) for i, text in cells.items())

    def is_units(self, row: Row) -> bool:
        """Whether the row just under the header describes the columns, and is no record."""
        cells = row.filled()
        if is_units(list(cells.values())):
            return True
        if row.number_positions() or not self.is_heading_row(cells):
            return False
        words = [text for i, text in cells.items() if i in self._with_figures]
        # Among results that are words, an unknown word may be one more result.
        doubtful = [
            text
            for i, text in cells.items()
            if not is_units([text]) and not re.search(r"\w ?/ ?\w", text)
            if i in self._with_results - self._with_figures
            or (speaks_of_rejection(text, self._file.hints.rejection_codes) and len(words) < 3)
        ]
        is_named = any(is_units([text]) for text in words) or len(words) > 2
        return (
            len(words) > 1 and not doubtful and (is_named or len(words) == len(self._with_figures))
        )

    def is_like_records(self, row: Row, before: int) -> bool:
        """Whether the row has dates and numbers in the same columns as a row above `before`."""
        return _shape(row) in (_shape(each) for each in self._sample if each.line < before)

    def starts_table(self, row: Row) -> bool:
        """Whether the row could be the header of another table."""
        cells = row.filled()
        is_words = len(cells) > 1 and not any(_LABEL.match(text) for text in cells.values())
        return (
            is_words
            and not row.number_positions()
            and not self._with_figures.isdisjoint(cells)
            and not any(map(_has_figures, cells.values()))
        )

    def _has_stray_rejection(self, row: Row) -> bool:
        """Whether a rejection word is in an id or date column, or alone outside the results."""
        hints, cells = self._file.hints, row.filled()
        results = self._under(hints.results | hints.indications)
        ids = self._under(hints.identities | hints.features | hints.dates) - results
        if len(cells) == 1 and not hints.grid_columns:
            ids |= cells.keys() - results
        return any(
            (fold(text) in hints.rejection_codes and is_distinct_code(fold(text)))
            or re.match(REJECT_CELL, text)
            for position, text in cells.items()
            if position in ids
        )

    def is_group_title(self, row: Row) -> bool:
        """Whether the row is a lone text like "Week 12", in a date column or ignored by name."""
        (position, text), *others = row.filled().items()
        hints = self._file.hints
        if others or position in self._with_results:
            return False
        is_no_date = position in self._under(hints.dates) and text[0].isalpha()
        # A date that is filled down may stand alone above its rows.
        if position in self._under(hints.fill_down) and not _PERIOD.match(text):
            is_no_date = False
        return is_no_date or is_ignored(text, self._file)

    def is_note(self, row: Row, *, stands_apart: bool) -> bool:
        """Whether the row is a label or a sentence, with nothing that could be a result."""
        (first, text), *others = row.filled().items()
        hints = self._file.hints
        dates = self._under(hints.dates)
        if self._has_stray_rejection(row):
            return True
        if not hints.fields or first in self._under(hints.fill_down - hints.dates):
            return False
        is_label = _LABEL.match(text) is not None
        if is_label and first not in self._with_results and (text[-1] == ":" or stands_apart):
            is_usual = sum(":" in value for value in self._values.get(first, ())) > 1
            if not is_usual or first in self._with_figures:
                return (
                    not any(i in dates and DATE.match(cell) for i, cell in others)
                    or text[-1] == ":"
                )
        if (
            first in dates
            and not _has_figures(text)
            and others
            and all(c[-1] == "%" for _, c in others)
        ):
            return True
        is_sentence = len(text.split()) > 2 and re.search(r"[^\W\d]{3}.* [^\W\d]{2}", text)
        is_words = is_sentence or (not _has_figures(text) and first not in self._with_results)
        if not is_words or fold(text) in hints.codes or DATE.match(text):
            return False
        if first not in self._with_figures and not (stands_apart and not others):
            return False
        return not any(
            i in self._with_results or (_has_figures(cell) and (i in dates or not stands_apart))
            for i, cell in others
        )
