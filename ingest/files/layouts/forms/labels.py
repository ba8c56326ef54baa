"""Finds the labelled cells of a paper form, such as `Part No:` beside its value or above it.

Tick boxes are read as the words that are ticked.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

from .....schemas.fields import fold
from .....schemas.rejection_words import REJECT_CELL, means_reject
from ...table import name_key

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
# Matches the start of labels for signatures, remarks and a form's own details.
SIGN_OFF = re.compile(
    r"(?:total|overall|final|summary|result|disposition|sign|inspect|approv|review|accepted|checked"
    r"|verified|witness|stamp|operator|level|remark|comment|note|legend|key|date|page|form|rev)"
    r"(?:s|ed|or|er|al|ature|ion)?\b",
    re.IGNORECASE,
)
_PASS_WORD = (
    r"acc(?:ept(?:ed|able)?)?|pass(?:ed)?|good|ok|i\.? ?o|sat(?:isfactory)?|go|gut|conforms?"
)
_PASS_CELL = re.compile(rf"\W*(?:{_PASS_WORD})\W*", re.IGNORECASE)
_FEATURES = r"(?:holes|features|bores|fasteners|welds|joints|tubes|slots|locations|positions)"
_NUMBER_OF = r"(?:total|qty|quantity|no|nr|num|number|count|of|#)"
_DONE = r"(?:insp|inspected|checked|scanned|tested|examined)"
_FILLER = rf"(?:\W|{_NUMBER_OF}|{_FEATURES})*"
_INSPECTED = re.compile(
    rf"{_FILLER}{_DONE}{_FILLER}"
    rf"|(?:{_NUMBER_OF}\W+)+{_FEATURES}|(?:hole|feature) (?:count|qty)|{_FEATURES}(?: total)?"
)
_PASSED = re.compile(rf"{_FILLER}(?:{_PASS_WORD}){_FILLER}")
_EMPTY_BOX = r"[☐□◻❑○]|\[[ _]*\]|\( +\)"
# Matches a tick box, empty or ticked. It must also be a valid polars regex.
BOX = rf"{_EMPTY_BOX}|[☒☑⊠■●✓✔✗✘]|\[ ?[xX✓✔] ?\]|\( ?[xX] ?\)"
_BOX = re.compile(f"({BOX})")
_MAY_BE_A_CHOICE = re.compile(rf"(?im){BOX}|^\W*(?:{_PASS_WORD})\W*$")


class Label(NamedTuple):
    """A labelled cell. `value` is None if it was left blank.

    `line` and `position` locate the value, and `name_at` is the line and position of the name.
    """

    name: str
    value: str | None
    line: int
    position: int
    name_at: tuple[int, int]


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
                value = _value(below.get(position))
                yield Label(_name(text), value, next_line, position, (line, position))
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
        index, here = index + 1, (line, position)
        if has_colon(text):
            pairs = (_LABEL_AND_VALUE.fullmatch(piece) for piece in _NEXT_LABEL.split(text))
            found = [Label(_name(p[1]), _value(p[2]), line, position, here) for p in pairs if p]
            yield from found if not text.endswith(_COLONS) else found[:-1]
            if not (found and text.endswith(_COLONS)):
                continue
            text = found[-1].name
        elif not (are_labels[index - 1] or is_words(text)):
            continue
        is_sure = are_labels[index - 1]
        if index < len(cells) and not are_labels[index] and _is_value(cells, are_labels, index):
            yield Label(_name(text), _value(cells[index][1]), line, cells[index][0], here)
            index += 1
        elif is_sure:
            yield Label(_name(text), None, line, position, here)


def _is_value(cells: list[tuple[int, str]], are_labels: list[bool], index: int) -> bool:
    """Whether the cell at `index` is the value of the label before it.

    After empty cells, words that have a value of their own are the next label instead.
    """
    (label_position, _), (position, text) = cells[index - 1 : index + 1]
    has_own_value = index + 1 < len(cells) and not are_labels[index + 1]
    return position == label_position + 1 or not (is_words(text) and has_own_value)


def _name(text: str) -> str:
    return " ".join(text.rstrip("".join(_COLONS)).split())


def _value(text: str | None) -> str | None:
    """The value without the underscores of a line to fill in."""
    return (text or "").strip("_ \n") or None


def is_result_word(text: str) -> bool:
    """Whether the text is one of the usual words for a pass or a rejection."""
    return bool(_PASS_CELL.fullmatch(text) or re.match(REJECT_CELL, text))


@lru_cache(maxsize=1024)
def kind_of_total(name: str) -> Literal["inspected", "passed", "rejected"] | None:
    """What a label of this name counts, if anything."""
    if means_reject(name):
        return "rejected"
    if _INSPECTED.fullmatch(fold(name)):
        return "inspected"
    return "passed" if _PASSED.fullmatch(fold(name)) else None


def is_pass_word(text: str) -> bool:
    return _PASS_CELL.fullmatch(text) is not None


def is_tick(text: str) -> bool:
    """Whether the cell holds only a cross, a tick or a ticked box."""
    return text in ("x", "X") or (_BOX.fullmatch(text) is not None and bool(ticked(text)))


def ticked(text: str) -> str:
    """What a cell of tick boxes says: "Reject" for "☐ Accept ☒ Reject", and nothing for "☐".

    A label before the boxes is kept. So is a tick with no words, a legend, and any text with
    no box.
    """
    pieces = _BOX.split(text)
    if len(pieces) == 1 or "=" in text:
        return text
    words, boxes = [piece.strip(" \n\t/|,;") for piece in pieces[::2]], pieces[1::2]
    name, colon, first = words[0].rpartition(":")
    words[0], label = first.strip(), name + colon
    if words[0] and (not words[-1] or is_result_word(words[0])):  # Each box follows its words.
        words.pop()
    else:
        label = f"{label} {words.pop(0)}"
    pairs = zip(words, boxes, strict=True)
    chosen = ", ".join(word or box for word, box in pairs if not re.fullmatch(_EMPTY_BOX, box))
    label = label.strip()
    return f"{label.rstrip(':')}: {chosen}".strip() if label else chosen


def with_boxes_read(cells: FilledCells) -> dict[int, str]:
    """Replace a row's tick boxes and their words with one cell that holds the ticked words."""
    items = list(cells.items())
    if not _MAY_BE_A_CHOICE.search("\n".join(cells.values())):
        return dict(cells)
    choices = [i for i, (_, text) in enumerate(items) if is_result_word(text)]
    boxes = [i for i, (_, text) in enumerate(items) if _BOX.search(text) and "=" not in text]
    if not boxes and len({is_pass_word(items[i][1]) for i in choices}) == 2:
        return _with_crosses_read(items, choices)
    if not boxes:
        return dict(cells)
    first, last = boxes[0], boxes[-1]

    def is_option(index: int) -> bool:
        return 0 <= index < len(items) and is_words(items[index][1]) and ":" not in items[index][1]

    is_bare = _BOX.fullmatch(items[first][1]) is not None
    if is_bare and is_option(first - 1) and (first - 1 in choices or not is_option(last + 1)):
        first -= 1
    elif _BOX.fullmatch(items[last][1]) and is_option(last + 1):
        last += 1
    texts = [text for _, text in items[first : last + 1]]
    if any(map(has_colon, texts[1:])):  # They belong to several labels.
        return {position: read for position, text in items if (read := ticked(text))}
    read = ticked(" ".join(texts))
    return dict([*items[:first], *([(items[first][0], read)] if read else []), *items[last + 1 :]])


def _with_crosses_read(items: list[tuple[int, str]], choices: list[int]) -> dict[int, str]:
    """Like `with_boxes_read`, where each box is a cell of its own and is ticked by typing X."""
    first, last = choices[0], choices[-1]
    crosses = [
        i
        for i in range(max(0, first - 1), len(items))[: last - first + 3]
        if items[i][1] in ("x", "X")
    ]
    crosses = [i for i in crosses if i <= last + 1]
    if len(choices) + sum(first < i < last for i in crosses) <= last - first:
        return dict(items)  # Something else stands between them, such as a count.
    if not crosses and last + 1 < len(items) and not is_words(items[last + 1][1].rstrip(":")):
        return dict(items)
    step = 1 if crosses and crosses[0] < first else -1
    read = ", ".join(items[i + step][1] for i in crosses if i + step in choices)
    kept = {p: text for i, (p, text) in enumerate(items) if i not in (*choices, *crosses)}
    return dict(sorted({**kept, **({items[first][0]: read} if read else {})}.items()))


def has_colon(text: str) -> bool:
    """Whether the cell is marked as a label, with or without its value after it."""
    return (":" in text or "\uff1a" in text) and _LABEL_AND_VALUE.fullmatch(text) is not None


def is_words(text: str) -> bool:
    """Whether the text could be a label or a heading: a few words, with no digits."""
    return _WORDS.fullmatch(text) is not None


def heading_key(text: str) -> str:
    """The `name_key` of a heading, which on a form may end in a colon."""
    return name_key(text.rstrip(":"))
