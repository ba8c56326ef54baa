"""Parses page markers such as "Page 1 of 2", so that `pages` can detect a missing page."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from ....schemas.findings import Finding
from ..input_file import InputFile
from ..table import is_ignored

PAGE_MISSING = "files.totals_differ.page"

_NUMBER = r"(\d{1,3}(?:[,.]\d{3})+|\d{1,9})"
_OF = r"(?:of|von|sur|de|/)"
_ITEMS = r"(?:entries|records?|rows?|results?|items?|eintr\w+)"
_PAGE = re.compile(rf"(?i)\b(?:page|pg|seite|p\wgina)[.:]? ?{_NUMBER} ?{_OF} ?{_NUMBER}\b")
_RANGE = re.compile(
    rf"(?i)(?:^|\b(?:showing|displaying|viewing|{_ITEMS}):? )"
    rf"{_NUMBER} ?(?:to|bis|[-\u2013]) ?{_NUMBER} (?:{_ITEMS} )?{_OF} {_NUMBER}\b"
)


def page_statements(texts: Iterable[str], file: InputFile) -> list[Finding]:
    """A provisional concern for each total stated in texts like "Page 1 of 2", complete or not."""
    spans: dict[tuple[str, int], dict[tuple[int, int], str]] = defaultdict(dict)
    for text in texts if file.hints.has_study else ():
        for unit, found in _matches(text):
            *ends, total = (int(re.sub(r"\D", "", number)) for number in found.groups())
            if 0 < ends[0] <= ends[-1] <= total:
                spans[unit, total][ends[0], ends[-1]] = found[0]
    return [
        Finding.concern(
            PAGE_MISSING,
            value=own[max(own)],
            unit=unit,
            total=total,
            firsts=[first for first, _ in own],
            lasts=[last for _, last in own],
            is_ignored=any(is_ignored(text, file) for text in own.values()),
        )
        for (unit, total), own in spans.items()
    ]


def _matches(text: str) -> Iterator[tuple[str, re.Match[str]]]:
    text = " ".join(text.split())
    yield from (("page", found) for found in _PAGE.finditer(text))
    yield from (("record", found) for found in _RANGE.finditer(text))


def are_complete(statements: Sequence[Finding]) -> bool:
    """Whether the pages cover 1 to their common total with no gap.

    That is also true of several complete exports of the same length.
    """
    total = statements[0].values["total"]
    starts = Counter(n for each in statements for n in each.values["firsts"] if n > 1)
    return starts == Counter(n + 1 for e in statements for n in e.values["lasts"] if n < total)


def unfinished(statements: Iterable[Finding]) -> list[Finding]:
    """The statements whose pages are not all in their own file."""
    return [each for each in statements if not are_complete([each])]
