"""What one entry of a list stands for, when it is more than a plain id such as H3.

An entry that may name several features is never taken for one: that would lose rejections.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from ..limits import LONGEST_ID, MOST_IDS_IN_RANGE


class Span(NamedTuple):
    """Ids from `prefix` + `first` + `suffix` to `last`. With no numbers, `prefix` is the one id."""

    prefix: str
    first: int | None = None
    last: int | None = None
    digits: int = 0
    suffix: str = ""


class UnclearError(Exception):
    """Its argument is the problem, as a fragment of a sentence."""


_NOTHING = re.compile(
    r"-*|<?n[/.]? ?a\.?>?|\\N|nil|nan|no|keine|not applicable|[(<]?(?:none|null|blank|empty)[)>]?"
    r"|(?:none|nothing) (?:found|noted|rejected|reported)"
    r"|no (?:rejects?|rejections?|indications?|defects?)(?: found| noted)?",
    re.IGNORECASE,
)
_VAGUE = re.compile(
    r"(?:^|[\s(])(?:all|alle|every|each|both|several|many|multiple|various|most|some|rest|others?"
    r"|remaining|more|etc|except|see|attached|same|ditto|tbd|unknown|pending|yes|true|false|or"
    r"|two|three|four|five|six|seven|eight|nine|ten|qty)(?:$|[\s).:])"
    r"|^\d+ ?(?:x|ea|pcs|holes?|bores?|features?|places?|plcs|rej\w*|fail\w*|crack\w*|flaws?"
    r"|indications?|defect\w*|found|bad|total|off?|out of)\b|[ (]x ?\d+\)?$|\(\d+ ?x\)|^[?*]+$"
    r"|^(?:ok|pass(?:ed)?|fail(?:ed)?|reject(?:ed)?|accept(?:ed)?)$",
    re.IGNORECASE,
)
_SHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0-]+[!?])|#{3,}|Err:\d+")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"\d{{4}}-\d\d-\d\d(?: [\d:]+)?|\d\d?[./]\d\d?[./]\d{{4}}|\d\d?[-. ]+{_MONTH}|{_MONTH}-\d\d",
    re.IGNORECASE,
)
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_RANGE_WORD = re.compile(
    r"(?<=\w)(?: (?:to|thru|through|until|bis) | ?(?:\.{2,}|…|~|->|--) ?)(?=[^\d\s]*+ ?\d)", re.I
)
_SPACED_DASH = re.compile(r"(?<=\d) ?- ?(?=[^\d\s]*+ ?\d)")
_JOINED = re.compile(r" (?:and|und) |^and | ?[&+|] ?", re.IGNORECASE)
_SIMPLE = re.compile(r"#?[^\W\d]*[- ]?\d+[A-Za-z]?(?:(?:-|\.\.)[^\W\d]*-?\d+)?")
_NUMBERED = re.compile(r"(.*?)(?<![0-9])([0-9]{1,9})([A-Za-z]{0,2})")
_SAME_NAME_TWICE = re.compile(r"(?<![^\W\d])([^\W\d]+)[- ]?\d.*(?<![^\W\d])\1[- ]?\d", re.I)
_UNCLEAR = re.compile(
    r"""\d[/\\:]\d+$                      # H3/4
    | \d(?:-|\+|\.{2,}|…|[ ]?ff)$          # H3...
    | ^[a-z](?:[-/ ][a-z])+$              # A-D
    | \d[a-z][-/][a-z]$                   # H3a-c
    | ^\d+[ ][^\W\d]+[ ]\d+$              # 1 et 2
    | \d[ ][^\W\d]*\d | ^\{ | \w\.\.\w | [ ](?:to|thru|through|and|&)[ ]""",
    re.IGNORECASE | re.VERBOSE,
)
# A word with a figure in it, or joined as fwd_left is, needs no other word to name a feature.
_WHOLE_NAME = re.compile(r"\d|^[^\W_]+(?:_[^\W_]+)+$")
_OPPOSITES = [
    set(sides.split())
    for sides in (
        *("left right", "lh rh", "fwd forward aft", "front rear back", "top bottom", "upper lower"),
        *("inner outer", "inboard outboard", "port starboard stbd", "north south east west"),
    )
]
_SPACED_NAMES = (
    'may be one name or several. Under [[sources]], set list_separator = " " if spaces separate '
    'the names, or list_separator = "," if they do not.'
)
_TOO_LONG = f"has an entry longer than the limit of {LONGEST_ID} characters for an id."
_SEVERAL = "may name more than one feature, and it is not clear which."


def spans_of(entry: str, separator: str | None, lone_words: Collection[str]) -> list[Span]:
    """The ids of an entry with no comma or semicolon in it. Raises `UnclearError`.

    `separator` is the stated one, and `lone_words` are the words that are whole ids elsewhere.
    """
    entry = " ".join(_DASHES.sub("-", entry).split())
    if _NOTHING.fullmatch(entry.removesuffix(".")):
        return []
    if _SHEET_ERROR.fullmatch(entry):
        raise UnclearError("is a spreadsheet's error, not a list of ids.")
    if _DATE.fullmatch(entry):
        raise UnclearError("is a date, which a spreadsheet may have made of a range such as 3-6.")
    if max(map(len, re.split(r"\d", entry))) > LONGEST_ID:
        raise UnclearError(_TOO_LONG)
    if _VAGUE.search(entry):
        raise UnclearError("does not name the features.")
    entry = _SPACED_DASH.sub("-", _RANGE_WORD.sub("..", re.sub(r"(?<=\d)\.$", "", entry)))
    joined = [piece for piece in _JOINED.split(entry) if piece]
    if separator == " ":
        return [span for piece in joined for word in piece.split() for span in _single(word)]
    if separator is None and _may_be_several_names(entry.lower().split(), lone_words):
        raise UnclearError(_SPACED_NAMES)
    is_joined = len(joined) > 1 or entry.lower().startswith("and ")
    if is_joined and all(_SIMPLE.fullmatch(p) or _words_are_ids(p) for p in joined):
        return [span for piece in joined for span in _spaced(piece)]
    return _spaced(entry)


def _may_be_several_names(words: list[str], lone_words: Collection[str]) -> bool:
    """Whether words with no figures may each be a name, as in "left right", unlike "left lug"."""
    if len(words) < 2 or all(map(_WHOLE_NAME.search, words)) or re.search(r"\d", "".join(words)):
        return False
    is_opposed = any(len(sides.intersection(words)) > 1 for sides in _OPPOSITES)
    are_alike = len(set(words)) < len(words) or all("-" in word for word in words)
    return is_opposed or are_alike or any(w in lone_words or "_" in w for w in words)


def _words_are_ids(text: str) -> bool:
    return all(map(_SIMPLE.fullmatch, text.split()))


def _spaced(text: str) -> list[Span]:
    words = [word for word in text.split() if word != "/"]
    if all(map(_WHOLE_NAME.search, words)):
        return [span for word in words for span in _single(word)]
    return _single(text)


def _single(text: str) -> list[Span]:
    slashed = re.split(r"[/\\]|(?<=\d)\.(?=[^\W\d])", text)
    stems = {re.sub(r"\d.*", "", piece).lower() for piece in slashed}
    if len(slashed) > 1 and len(stems) == 1 and all(stems) and all(map(_SIMPLE.fullmatch, slashed)):
        return [span for piece in slashed for span in _single(piece)]
    if len(text) > LONGEST_ID:
        raise UnclearError(_TOO_LONG)
    for dash in re.finditer(r"-|\.\.", text):
        if span := _range(text[: dash.start()], text[dash.end() :]):
            return [span]
    if _UNCLEAR.search(text) or _SAME_NAME_TWICE.search(text):
        raise UnclearError(_SEVERAL)
    return [Span(text)]


def _range(left: str, right: str) -> Span | None:
    start, end = _NUMBERED.fullmatch(left), _NUMBERED.fullmatch(right)
    if not (start and end):
        return None
    prefix, end_prefix = start[1].lower(), end[1].lower()
    is_restated = bool(end_prefix) and (end_prefix == prefix or prefix.endswith(f" {end_prefix}"))
    if end_prefix and not is_restated:
        if len(prefix) == len(end_prefix) == 1 and prefix < end_prefix:  # A1-B4
            raise UnclearError(_SEVERAL)
        return None
    first, last = int(start[2]), int(end[2])
    if not is_restated and re.search(r"\d-", prefix):  # H3-H4-5
        raise UnclearError(_SEVERAL)
    if start[3].lower() != end[3].lower() or (last <= first and not is_restated):
        raise UnclearError("may be one id or a range, and as a range it does not count upwards.")
    if abs(last - first) >= MOST_IDS_IN_RANGE:
        raise UnclearError(f"holds a range of more than the limit of {MOST_IDS_IN_RANGE:,} ids.")
    lower = start[2] if first <= last else end[2]
    digits = len(lower) if lower.startswith("0") else 0
    return Span(start[1], min(first, last), max(first, last), digits, start[3])
