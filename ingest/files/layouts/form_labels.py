"""Finds the labelled cells of a paper form, such as `Part No:` beside its value or above it."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from ..table import name_key

# A row's trimmed texts by column index, and the same with the row's line number.
FilledCells = Mapping[int, str]
FormRow = tuple[int, FilledCells]

_COLONS = (":", "\uff1a")
_LABEL = r"[^\W\d][^:\uff1a\n]{0,59}?"
# A colon between digits is a time of day, and one before a slash is a URL or a path.
_LABEL_AND_VALUE = re.compile(
    rf"({_LABEL})(?:(?<!\d)[:\uff1a]|[:\uff1a](?!\d))(?![/\\])\s*(.*)", re.S
)
_NEXT_LABEL = re.compile(rf"(?:\s*\n\s*|\s{{2,}}|_{{2,}}\s*)(?={_LABEL}(?<!\d)[:\uff1a])")
_WORDS = re.compile(r"[^\W\d][^\d]{0,39}")


class Label(NamedTuple):
    """`line` and `position` are those of the value, which is None if it was left blank."""

    name: str
    value: str | None
    line: int
    position: int


def find_labels(rows: Sequence[FormRow], known: Collection[str]) -> Iterator[Label]:
    """The labels in these rows, in reading order. `known` holds the keys of the names sought."""

    def is_label(text: str) -> bool:
        return has_colon(text) or name_key(text) in known

    taken_as_values = 0
    for index, (line, cells) in enumerate(rows):
        if line == taken_as_values:
            continue
        next_line, below = rows[index + 1] if index + 1 < len(rows) else (0, {})
        are_labels = [is_label(text) for text in cells.values()]
        could_be_values = next_line == line + 1 and not any(map(is_label, below.values()))
        if could_be_values and below.keys() <= cells.keys() and _is_stacked(cells, are_labels):
            taken_as_values = next_line
            for position, text in cells.items():
                yield Label(_name(text), _value(below.get(position)), next_line, position)
        else:
            yield from _beside(line, list(cells.items()), are_labels)


def _is_stacked(cells: FilledCells, are_labels: list[bool]) -> bool:
    """Whether the row holds only labels, so that their values may stand in the row below."""
    if not all(text.endswith(_COLONS) or not has_colon(text) for text in cells.values()):
        return False
    side_by_side = any(a and b for a, b in pairwise(are_labels))
    return all(are_labels) or (side_by_side and all(map(is_words, cells.values())))


def _beside(line: int, cells: list[tuple[int, str]], are_labels: list[bool]) -> Iterator[Label]:
    """The labels of a row in which each value follows its label, in the same cell or the next."""
    index = 0
    while index < len(cells):
        position, text = cells[index]
        index += 1
        if has_colon(text):
            pairs = (_LABEL_AND_VALUE.fullmatch(piece) for piece in _NEXT_LABEL.split(text))
            found = [Label(_name(p[1]), _value(p[2]), line, position) for p in pairs if p]
            yield from found if not text.endswith(_COLONS) else found[:-1]
            if not (found and text.endswith(_COLONS)):
                continue
            text = found[-1].name
        elif not (are_labels[index - 1] or is_words(text)):
            continue
        is_sure = are_labels[index - 1]
        if index < len(cells) and not are_labels[index] and _is_value(cells, are_labels, index):
            yield Label(_name(text), _value(cells[index][1]), line, cells[index][0])
            index += 1
        elif is_sure:
            yield Label(_name(text), None, line, position)


def _is_value(cells: list[tuple[int, str]], are_labels: list[bool], index: int) -> bool:
    """After empty cells, words with a value of their own are the next label, and not a value."""
    (label_position, _), (position, text) = cells[index - 1 : index + 1]
    has_own_value = index + 1 < len(cells) and not are_labels[index + 1]
    return position == label_position + 1 or not (is_words(text) and has_own_value)


def _name(text: str) -> str:
    return " ".join(text.rstrip("".join(_COLONS)).split())


def _value(text: str | None) -> str | None:
    """The value without the underscores of a line to fill in."""
    return (text or "").strip("_ \n") or None


def has_colon(text: str) -> bool:
    """Whether the cell is marked as a label, with or without its value after it."""
    return (":" in text or "\uff1a" in text) and _LABEL_AND_VALUE.fullmatch(text) is not None


def is_words(text: str) -> bool:
    """Whether the text could be a label or a heading: a few words, with no figures."""
    return _WORDS.fullmatch(text) is not None


def heading_key(text: str) -> str:
    """The `name_key` of a heading, which on a form may end in a colon."""
    return name_key(text.rstrip(":"))
