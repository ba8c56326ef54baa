"""Whether a name that the study does not know could be the new name of one that has no values."""

import re
from collections.abc import Collection, Iterable, Sequence
from difflib import SequenceMatcher

from ...schemas.fields import (
    CANONICAL_FIELDS,
    CODES,
    COUNT_FIELDS,
    DATE_FIELDS,
    LIST_FIELDS,
    NUMBER_FIELDS,
    REJECTION_FIELDS,
    TEXT_FIELDS,
    fold,
)
from ..files.table import text_pattern

_NEAR = 0.6
_SUGGESTS_FLAWS = re.compile(r"rej|fail|crack|flaw|defect|indic|flag|find|nonconf|\bncr?s?\b")
_NUMBER = re.compile(r"[-+]?[\d.,' ]*\d(?:[eE][-+]?\d+)?")
_COUNT = re.compile(r"\d+(?:[,. ]\d{3})*(?:[.,]0*)?")
_DATE = re.compile(
    r"\d{1,4}[-./ ]+\w{1,9}[-./, ]+\d{2,4}(?:\W.*|T.*)?|[^\W\d]{3,}\W+\d\d?\W+\d{4}.*"
)


def similarity(name: str, others: Iterable[str]) -> float:
    """From 0 to 1, how nearly the name is spelled like one of the others."""
    spellings = (fold(other.replace("_", " ")) for other in others)
    return max(SequenceMatcher(None, fold(name.replace("_", " ")), s).ratio() for s in spellings)


def could_be_field(
    name: str,
    examples: Sequence[str],
    beside: Collection[str],
    field: str,
    its_names: Collection[str],
    its_values: Collection[str],
) -> bool:
    """`beside` holds the names that were seen to have other values in the same records.

    `its_values` are the field's codes, or some of the values that it has elsewhere.
    """
    if field.startswith("post_hone"):  # A reinspection that is not read clears nothing.
        return False
    is_near = similarity(name, [field, *its_names]) >= _NEAR
    if field in REJECTION_FIELDS and (is_near or _SUGGESTS_FLAWS.search(fold(name))):
        return not all(map(_DATE.fullmatch, examples))
    if any(each in beside for each in its_names):
        return False
    if is_near:
        return True
    if field in ("status", "stage"):
        return not set(map(fold, examples)).isdisjoint(map(fold, its_values))
    if its_values and (field in TEXT_FIELDS or field not in CANONICAL_FIELDS):
        return not set(map(_pattern, examples)).isdisjoint(map(_pattern, its_values))
    return any(_fits(text, field) for text in examples)


def _pattern(text: str) -> str:
    """Letters and digits in their order: ET-01 and b 7 are both a9."""
    return text_pattern(re.sub(r"[\W_]", "", text))


def could_be_column(
    name: str, examples: Sequence[str], other: str, its_examples: Sequence[str]
) -> bool:
    """The same for a column that a step reads, which is known only by its values elsewhere."""
    shared_kinds = set(map(_kind, examples)).intersection(map(_kind, its_examples))
    return bool(shared_kinds) or similarity(name, [other]) >= _NEAR


def _fits(text: str, field: str) -> bool:
    kind = _kind(text)
    if field in DATE_FIELDS:
        return len(text) >= 5 and sum(map(str.isdecimal, text)) >= 3
    if field in COUNT_FIELDS:
        return _COUNT.fullmatch(text) is not None
    if field in NUMBER_FIELDS:
        return kind == "number"
    if field in LIST_FIELDS:
        return kind in ("number", "word") or (kind == "prose" and any(map(str.isdigit, text)))
    return kind in ("number", "word") or (kind == "prose" and field not in CODES)


def _kind(text: str) -> str:
    if _DATE.fullmatch(text):
        return "date"
    if _NUMBER.fullmatch(text):
        return "number"
    return "word" if all(len(piece.split()) <= 2 for piece in re.split("[,;]", text)) else "prose"
