"""Works out what a spreadsheet displays for a value under a number format.

The formats are specified in ECMA-376 part 1, 18.8.31. Only formatting that can change a cell's
meaning is applied. Nothing is rounded, and dates are left alone.
"""

import operator
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

# The formats that a workbook names by number alone. The others are whole dates, times and text.
BUILT_IN_FORMATS = {
    2: "0.00",
    3: "#,##0",
    4: "#,##0.00",
    9: "0%",
    10: "0.00%",
    16: "d-mmm",
    17: "mmm-yy",
    37: "#,##0",
    38: "#,##0",
    39: "#,##0.00",
    40: "#,##0.00",
    56: "m-d",
}

_TOKEN = re.compile(r'"[^"]*"?|[\\_*].|\[[^\]]*\]|general|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d+(?:\.\d+)?)\]")
_NUMBER = re.compile(r"-?\d{1,30}(?:[.,]\d+)?(?:e[-+]\d{1,2})?")
_OPERATORS = {"<=": "le", ">=": "ge", "<>": "ne", "<": "lt", ">": "gt", "=": "eq"}
_DIGITS = ("0", "#", "?")
_MAX_LENGTH = 255  # Excel's own limit


class _Section(NamedTuple):
    """One of a number format's sections, between semicolons. Literal tokens start with a quote."""

    tokens: tuple[str, ...]
    condition: tuple[str, Decimal] | None

    @property
    def shows_value(self) -> bool:
        return any(token in (*_DIGITS, *"@ymdhs", "general") for token in self.tokens)

    @property
    def words(self) -> str:
        return "".join(token.removeprefix('"') for token in self.tokens).strip()


@lru_cache(maxsize=1024)
def _sections(code: str) -> tuple[_Section, ...]:
    tokens: list[list[str]] = [[]]
    conditions = {}
    for token in _TOKEN.findall(code[:_MAX_LENGTH]):
        if token == ";":
            tokens.append([])
        elif found := _CONDITION.fullmatch(token):
            conditions[len(tokens) - 1] = (_OPERATORS[found[1]], Decimal(found[2]))
        elif token[0] in '"\\':
            tokens[-1].append('"' + token[1:].removesuffix('"'))
        elif re.fullmatch(r"(?i)\[[hms]+\]", token):
            tokens[-1].append("h")
        elif token[0] not in "[_*":  # A colour, a locale, or padding.
            is_code = token.lower() in (*"0#?.,%/@eymdhs", "general")
            tokens[-1].append(token.lower() if is_code else '"' + token)
    return tuple(_Section(tuple(each), conditions.get(i)) for i, each in enumerate(tokens))


def _number(text: str) -> Decimal | None:
    return Decimal(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def _section_for(number: Decimal | None, code: str) -> _Section:
    sections = _sections(code)
    if number is None:
        return sections[3] if sections[3:] else _Section(("@",), None)
    usual = [("gt" if sections[2:] else "ge", Decimal(0)), ("lt", Decimal(0))]
    *tested, last = sections[:3]
    for section, default in zip(tested, usual, strict=False):
        name, bound = section.condition or default
        if getattr(operator, name)(number, bound):
            return section
    return last


def can_change_meaning(code: str) -> bool:
    """Whether a cell with this format may show something other than its plain value."""
    first = _sections(code)[0].tokens
    is_plain = first in (("general",), ("@",), ("0",)) or not set(first).isdisjoint("ymdhs")
    return bool(code) and (not is_plain or is_part_of_a_date(code) or can_replace_value(code))


@lru_cache(maxsize=1024)
def can_replace_value(code: str | None) -> bool:
    """Whether the format shows a word, or nothing, in place of some values."""
    return not all(section.shows_value for section in _sections(code or "@"))


def replaces_text(code: str | None) -> bool:
    """Whether the format shows a word, or nothing, in place of a cell's text."""
    return not _section_for(None, code or "@").shows_value


def is_percent(code: str) -> bool:
    """Whether the format shows 0.62 as 62%. A % in quotes does not scale the number."""
    return any("%" in section.tokens for section in _sections(code))


def is_part_of_a_date(code: str) -> bool:
    """Whether a date format lacks the day or the year, like the one Excel gives a typed 3-5."""
    return set(_sections(code)[0].tokens) & set("ymdhs") in ({"d", "m"}, {"m", "y"})


def word_shown(text: str, code: str) -> str | None:
    """The word that the format shows for the value: "" if hidden, None if the value is shown.

    In a format that otherwise shows numbers, a blank, dash or word for zero just means 0.
    """
    number = _number(text)
    section = _section_for(number, code)
    if section.shows_value or (number == 0 and _sections(code)[0].shows_value):
        return None
    return None if number == 0 and section.words in ("", "-") else section.words


def percent_shown(text: str) -> str:
    """0.625 as 62.5%, with the same decimal mark. Other text is returned as it is."""
    if (number := _number(text)) is None:
        return text
    return f"{number.scaleb(2):f}%".replace(".", "," if "," in text else ".")


def digits_shown(text: str, code: str) -> str:
    """A number with the zeros, commas and letters that its format adds, such as 007 or H-1.10."""
    number = _number(text)
    tokens = _section_for(number, code).tokens
    if number is None or number < 0 or not set(tokens).isdisjoint("%/@eymdhs"):
        return text
    if "general" in tokens:
        return "".join(text if t == "general" else t.removeprefix('"') for t in tokens).strip()
    whole, _, fraction = f"{number:f}".partition(".")
    point = tokens.index(".") if "." in tokens else len(tokens)
    before, after = tokens[:point], tokens[point + 1 :]
    places = [i for i, token in enumerate(before) if token in _DIGITS]
    if not places:
        return text
    whole = whole.zfill(before.count("0"))
    if "," in before[places[0] : places[-1]]:
        whole = re.sub(r"(?<=\d)(?=(?:\d{3})+$)", ",", whole)
    # The digits fill their places from the right, and the first place takes all that are left.
    pieces = [token[1:] for token in before]
    for place in reversed(places[1:]):
        whole, pieces[place] = whole[:-1], whole[-1:]
    pieces[places[0]] = whole
    if fraction := fraction.ljust(after.count("0"), "0"):
        pieces += ["," if "," in text else ".", fraction]
    return "".join([*pieces, *(token[1:] for token in after)]).strip()
