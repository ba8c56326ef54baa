"""Parses lists of feature ids, such as "H1, H3-H6" or "none", and expands their ranges.

An entry that may name several features is never read as a single id: that would lose rejections.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import polars as pl

from ..limits import MAX_ID_LENGTH, MAX_IDS_IN_BATCH, MAX_IDS_IN_LIST, MAX_IDS_IN_RANGE
from .parsed_column import TEXT, as_frame

_BREAKS = ",;\r\n\t\uff0c\uff1b\u3001"
_PLAIN_ID = r"^[A-Za-z]{0,8}[0-9]{1,9}$"
_NAME = "[^;#]*[^;#0-9][^;#]*"
_NUMBERS_AND_ROW_IDS = "^[0-9]+;#[0-9]+(?:;#[0-9]+;#[0-9]+)*$"
_ENTRY, _ERROR, _FIRST, _LAST = map(pl.col, ("entry", "error", "first", "last"))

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
_CONJUNCTION = re.compile(r" (?:and|und) |^and | ?[&+|] ?", re.IGNORECASE)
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
# A word with a digit in it, or joined as fwd_left is, needs no other word to name a feature.
_WHOLE_NAME = re.compile(r"\d|^[^\W_]+(?:_[^\W_]+)+$")
_OPPOSITES = [
    set(sides.split())
    for sides in (
        *("left right", "lh rh", "fwd forward aft", "front rear back", "top bottom", "upper lower"),
        *("inner outer", "inboard outboard", "port starboard stbd", "north south east west"),
    )
]


class _Span(NamedTuple):
    """A range of ids, each `prefix` + number + `suffix`. With no numbers, `prefix` is the id."""

    prefix: str
    first: int | None = None
    last: int | None = None
    digits: int = 0
    suffix: str = ""


class _UnclearError(Exception):
    """An entry cannot be read as ids. The exception's argument is the error code."""


def parse_id_lists(text: pl.Series, *, separator: str | None = None) -> pl.DataFrame:
    """Parse lists of ids. `value` is the ids as written, each once, with ranges expanded.

    `separator` is one that the user has stated, besides those that always separate ids.
    """
    cells = as_frame(text).with_row_index("row")
    listed = _without_sharepoint_marks(_unwrapped(TEXT))
    if separator and separator.strip():
        # N/A is one word, even where a slash separates ids.
        split = listed.str.replace_all(separator.strip(), ",", literal=True)
        listed = pl.when(listed.str.contains("(?i)^n/a$")).then(listed).otherwise(split)
    entries = (
        cells.select("row", entry=listed.str.extract_all(f"[^{_BREAKS}]+"))
        .explode("entry", empty_as_null=True)
        .with_columns(_ENTRY.str.strip_chars())
        .filter(_ENTRY != "")
    )
    # Join on an integer key, so that a long entry is not copied once for each of its ids.
    distinct = entries.select(_ENTRY.unique()).with_row_index("key")
    keys = entries.join(distinct, on="entry", maintain_order="left").select("row", "key")
    spans = keys.join(_spans(distinct, separator), on="key", maintain_order="left_right")
    is_unclear = TEXT.str.contains(_NUMBERS_AND_ROW_IDS)
    row_ids = cells.filter(is_unclear).select("row", error=pl.lit("values.sharepoint_row_ids"))
    errors = spans.select("row", _ERROR.fill_null(_size_error())).drop_nulls()
    errors = pl.concat([row_ids, errors]).unique("row", keep="first")
    lists = _expanded(spans.join(errors, on="row", how="anti", maintain_order="left"))
    is_read = TEXT.is_not_null() & _ERROR.is_null()
    return (
        cells.join(errors, on="row", how="left", maintain_order="left")
        .join(lists, on="row", how="left", maintain_order="left")
        .select(value=pl.when(is_read).then(pl.col("id").fill_null([])), error=_ERROR)
    )


def _unwrapped(text: pl.Expr) -> pl.Expr:
    """Strip the brackets and quotes from lists that programs write: ["H1", "H2"] or {H1,H2}."""
    is_wrapped = text.str.contains(r"^(?:\[[^\[\]{}:]*\]|\{[^\[\]{}:]*\}|\([^()]*,[^()]*\))$")
    bare = text.str.slice(1).str.head(-1).str.replace_all("[\"']", "")
    return pl.when(is_wrapped).then(bare).otherwise(text)


def _without_sharepoint_marks(text: pl.Expr) -> pl.Expr:
    """Strip SharePoint's marks and row ids from choices (;#H3;#H7;#) and lookups (H3;#41)."""
    return (
        pl.when(text.str.contains(rf"^{_NAME};#[0-9]+(?:;#{_NAME};#[0-9]+)*$"))
        .then(text.str.replace_all(r";#[0-9]+(?:;#|$)", ";"))
        .when(text.str.contains(rf"^[0-9]+;#{_NAME}(?:;#[0-9]+;#{_NAME})*$"))
        .then(text.str.replace_all(r"(?:^|;#)[0-9]+;#", ";"))
        .when(~text.str.starts_with("#"))
        .then(text.str.replace_all(";#", ";", literal=True))
        .otherwise(text)
    )


def _spans(distinct: pl.DataFrame, separator: str | None) -> pl.DataFrame:
    """The `_Span`s of each distinct entry. The few that are not plain ids are parsed in Python."""
    is_plain = _ENTRY.str.contains(_PLAIN_ID)
    rows: list[tuple[object, ...]] = []
    lone_words = set(distinct.filter(_ENTRY.str.contains(r"^\p{L}+$"))["entry"].str.to_lowercase())
    for key, entry in distinct.filter(~is_plain).iter_rows():
        try:
            rows.extend((key, *span, None) for span in _spans_of(entry, separator, lone_words))
        except _UnclearError as error:
            rows.append((key, *_Span(""), *error.args))
    plain = distinct.filter(is_plain).select("key", prefix=_ENTRY)
    types = {"key": pl.UInt32, **_Span.__annotations__, "error": pl.String}
    return pl.concat([pl.DataFrame(rows, types, orient="row"), plain], how="diagonal")


def _size_error() -> pl.Expr:
    size = (_LAST - _FIRST + 1).fill_null(1)
    in_cell = size.sum().over("row")
    in_all = pl.when(in_cell <= MAX_IDS_IN_LIST).then(size).otherwise(0).sum()
    return pl.coalesce(
        pl.when(in_cell > MAX_IDS_IN_LIST).then(pl.lit("values.list_too_long")),
        pl.when((in_all > MAX_IDS_IN_BATCH) & (size > 1)).then(pl.lit("values.too_many_ids")),
    )


def _expanded(spans: pl.DataFrame) -> pl.DataFrame:
    number = pl.col("number").cast(pl.String).str.zfill(pl.col("digits"))
    return (
        spans.with_columns(number=pl.int_ranges(_FIRST, _LAST + 1))
        .explode("number", empty_as_null=True)
        .select("row", id=pl.concat_str("prefix", number, "suffix", ignore_nulls=True))
        .unique(maintain_order=True)
        .group_by("row")
        .agg("id")
    )


def _spans_of(entry: str, separator: str | None, lone_words: Collection[str]) -> list[_Span]:
    """The ids of an entry with no comma or semicolon in it. Raises `_UnclearError`.

    `separator` is the stated one, and `lone_words` are the words that are whole ids elsewhere.
    """
    entry = " ".join(_DASHES.sub("-", entry).split())
    if _NOTHING.fullmatch(entry.removesuffix(".")):
        return []
    if _SHEET_ERROR.fullmatch(entry):
        raise _UnclearError("values.spreadsheet_error")
    if _DATE.fullmatch(entry):
        raise _UnclearError("values.date_for_range")
    if max(map(len, re.split(r"\d", entry))) > MAX_ID_LENGTH:
        raise _UnclearError("values.id_too_long")
    if _VAGUE.search(entry):
        raise _UnclearError("values.features_not_named")
    entry = _SPACED_DASH.sub("-", _RANGE_WORD.sub("..", re.sub(r"(?<=\d)\.$", "", entry)))
    joined = [piece for piece in _CONJUNCTION.split(entry) if piece]
    if separator == " ":
        return [span for piece in joined for word in piece.split() for span in _ids_or_range(word)]
    if separator is None and _may_be_several_names(entry.lower().split(), lone_words):
        raise _UnclearError("values.spaced_names")
    has_conjunction = len(joined) > 1 or entry.lower().startswith("and ")
    if has_conjunction and all(_SIMPLE.fullmatch(p) or _words_are_ids(p) for p in joined):
        return [span for piece in joined for span in _split_at_spaces(piece)]
    return _split_at_spaces(entry)


def _may_be_several_names(words: list[str], lone_words: Collection[str]) -> bool:
    """Whether words with no digits may each be a name, as in "left right", unlike "left lug"."""
    if len(words) < 2 or all(map(_WHOLE_NAME.search, words)) or re.search(r"\d", "".join(words)):
        return False
    is_opposed = any(len(sides.intersection(words)) > 1 for sides in _OPPOSITES)
    are_alike = len(set(words)) < len(words) or all("-" in word for word in words)
    return is_opposed or are_alike or any(w in lone_words or "_" in w for w in words)


def _words_are_ids(text: str) -> bool:
    return all(map(_SIMPLE.fullmatch, text.split()))


def _split_at_spaces(text: str) -> list[_Span]:
    words = [word for word in text.split() if word != "/"]
    if all(map(_WHOLE_NAME.search, words)):
        return [span for word in words for span in _ids_or_range(word)]
    return _ids_or_range(text)


def _ids_or_range(text: str) -> list[_Span]:
    slashed = re.split(r"[/\\]|(?<=\d)\.(?=[^\W\d])", text)
    stems = {re.sub(r"\d.*", "", piece).lower() for piece in slashed}
    if len(slashed) > 1 and len(stems) == 1 and all(stems) and all(map(_SIMPLE.fullmatch, slashed)):
        return [span for piece in slashed for span in _ids_or_range(piece)]
    if len(text) > MAX_ID_LENGTH:
        raise _UnclearError("values.id_too_long")
    for dash in re.finditer(r"-|\.\.", text):
        if span := _range(text[: dash.start()], text[dash.end() :]):
            return [span]
    if _UNCLEAR.search(text) or _SAME_NAME_TWICE.search(text):
        raise _UnclearError("values.several_features")
    return [_Span(text)]


def _range(left: str, right: str) -> _Span | None:
    start, end = _NUMBERED.fullmatch(left), _NUMBERED.fullmatch(right)
    if not (start and end):
        return None
    prefix, end_prefix = start[1].lower(), end[1].lower()
    is_restated = bool(end_prefix) and (end_prefix == prefix or prefix.endswith(f" {end_prefix}"))
    if end_prefix and not is_restated:
        if len(prefix) == len(end_prefix) == 1 and prefix < end_prefix:  # A1-B4
            raise _UnclearError("values.several_features")
        return None
    first, last = int(start[2]), int(end[2])
    if not is_restated and re.search(r"\d-", prefix):  # H3-H4-5
        raise _UnclearError("values.several_features")
    if start[3].lower() != end[3].lower() or (last <= first and not is_restated):
        raise _UnclearError("values.descending_range")
    if abs(last - first) >= MAX_IDS_IN_RANGE:
        raise _UnclearError("values.range_too_long")
    lower = start[2] if first <= last else end[2]
    digits = len(lower) if lower.startswith("0") else 0
    return _Span(start[1], min(first, last), max(first, last), digits, start[3])
