"""Guesses which ndescope field each source column holds, for a draft study file.

Columns are matched by name and values. A leftover column may then be matched as the new name of a
field that its form version lacks.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from difflib import SequenceMatcher

from ...schemas.fields import (
    CANONICAL_FIELDS,
    CODES,
    DATE_FIELDS,
    LIST_FIELDS,
    REJECTION_FIELDS,
    fold,
)
from ...schemas.findings import Edit, Finding, Key
from . import vocabulary
from .profiling import MAX_CODES, Column, Profile
from .vocabulary import (
    count_and_list_fields,
    ranked_field_of,
    reads_as,
    suggests_flaws,
    without_number,
    words,
)

# The best and the worst rank of a guess.
_CERTAIN, _BY_VALUES = -1, 9
_NO_NDE = r".*\b(?:visual|dimensional)\b.*"
_HONE = ("post_hone_result", "post_hone_at")
_COUNT_OR_LIST = {
    "rejected_features": "features_rejected",
    "reported_features": "features_reported",
    "inspected_features": "features_inspected",
}
_COUNT_OR_LIST |= {count: ids for ids, count in _COUNT_OR_LIST.items()}
# If a column could be any of several missing fields, choose the earliest of these, which is the
# least likely to understate the risk.
_SAFEST_FIRST = (*REJECTION_FIELDS, "reported_features", "features_reported", "features_required")


@dataclass
class Matches:
    """The columns matched to each field in `[fields]` and `[versions]`, and findings on them."""

    fields: dict[str, list[Column]] = field(default_factory=dict)
    versions: dict[str, dict[str, list[Column]]] = field(default_factory=dict)
    unmatched: list[Column] = field(default_factory=list)
    # The columns that were matched only as the new name of a field that is otherwise missing.
    renamed: set[str] = field(default_factory=set)
    several_parts_per_form: bool = False
    findings: list[Finding] = field(default_factory=list)

    @property
    def tables(self) -> dict[Key, dict[str, list[Column]]]:
        return {("fields",): self.fields, **{("versions", v): t for v, t in self.versions.items()}}

    def match(self, field: str, column: Column) -> None:
        """Give an unmatched column to a field."""
        self.unmatched.remove(column)
        self.fields.setdefault(field, []).append(column)

    def unmatch(self, field: str) -> None:
        """Return a field's columns to `unmatched`."""
        self.unmatched += self.fields.pop(field, [])

    def columns_of(self, *fields: str) -> list[Column]:
        """The columns of these fields, in every version."""
        columns = (c for field in fields for t in self.tables.values() for c in t.get(field, []))
        return list({column.name: column for column in columns}.values())


def match_fields(profile: Profile, foreign_keys: Collection[str]) -> Matches:
    """Match each column to its likeliest field. Foreign keys and visual checks are tried last."""
    matches = Matches()
    guesses = [(_guess(column), column) for column in profile.columns.values()]
    last = {*foreign_keys, *(key for key in profile.columns if reads_as(key, _NO_NDE))}
    guesses.sort(key=lambda g: (g[1].key in last, g[0][1] if g[0] else _BY_VALUES))
    for guess, column in guesses:
        if guess and _may_join(column, guess[0], matches.fields.get(guess[0], []), profile):
            matches.fields.setdefault(guess[0], []).append(column)
        else:
            matches.unmatched.append(column)
    # A list field already reads every column that repeats its heading.
    lists = {column.key for column in matches.columns_of(*LIST_FIELDS)}
    matches.unmatched = [c for c in matches.unmatched if without_number(c.key) not in lists]
    for column in [column for column in matches.unmatched if column.values]:
        _match_as_rename(column, matches, profile)
    _fill_required(matches)
    if "post_hone_result" not in matches.fields:
        matches.unmatch("post_hone_at")
    matches.findings += _count_or_list_warnings(matches)
    return matches


def _guess(column: Column) -> tuple[str, int] | None:
    """A column's likeliest field and the rank of that guess (lower is surer), or None."""
    if column.intended_field:
        return column.intended_field, _CERTAIN
    if (own := words(column.name).replace(" ", "_")) in CANONICAL_FIELDS:
        return own, _CERTAIN
    named = ranked_field_of(column.name)
    if column.kind == "date":
        return named if named and named[0] in DATE_FIELDS else None
    if named and named[0] in DATE_FIELDS and column.kind != "empty":
        named = None
    if named and named[0] == "post_hone_result":
        if not column.values or column.coded_field == "result":
            return named
        named = None  # It may be a list of the holes that were reinspected, or a mere flag.
    if (named is None or named[0] in CODES) and (coded := column.coded_field):
        return coded, named[1] if named and named[0] == coded else _BY_VALUES
    if named:
        return named if named[0] not in CODES or len(column.values) <= MAX_CODES else None
    fields = count_and_list_fields(column.name)
    return _count_or_list(column, *fields) if fields else None


def _count_or_list(column: Column, counts: str, ids: str | None) -> tuple[str, int] | None:
    """Choose between a count field and a list field.

    Bare numbers are taken as counts, since reading 3 as an id would turn three rejections into one.
    """
    name, kind = column.name, column.kind
    if kind == "text":
        if counts != "features_rejected":
            return None
        is_flag = len(column.values) <= 3 and all(value.isalpha() for value in column.values)
        return ("result" if is_flag else "rejected_features"), _BY_VALUES
    if kind == "number" and not any("," in value for value in column.values):
        return None if counts == "features_rejected" else (counts, _BY_VALUES)
    may_be_list = reads_as(name, vocabulary.A_LIST) or kind == "empty"
    is_list = kind in ("ids", "number") or (may_be_list and not reads_as(name, vocabulary.A_COUNT))
    rank = _BY_VALUES if kind == "empty" else int(reads_as(name, vocabulary.FLAW_KIND))
    return (ids if is_list and ids else counts), rank


def _may_join(column: Column, field: str, others: list[Column], profile: Profile) -> bool:
    """Whether a column may be matched to a field that already has the columns `others`.

    An empty column gives no evidence of its purpose, so it may only be a field that is often empty,
    such as a list of flaws.
    """
    if not column.values:
        may_be_empty = field in (*LIST_FIELDS, "features_rejected", "features_reported", *_HONE)
        return may_be_empty and not others
    return not _clashes(column, others, profile)


def _clashes(column: Column, others: list[Column], profile: Profile) -> bool:
    """Whether a record fills both this column and one of `others`, which rules out a rename."""
    key, keys = column.key, {other.key for other in others}
    return any(key in filled and filled & keys for filled in profile.filled_together)


def _match_as_rename(column: Column, matches: Matches, profile: Profile) -> None:
    choices = {v: _lacking_field(column, v, matches, profile) for v in sorted(column.variants)}
    fields = {choice for choice in choices.values() if choice}
    if not fields:
        return
    matches.renamed.add(column.name)
    if len(set(choices.values())) == 1 or not column.variants <= profile.versions:
        matches.match(min(fields, key=_safety), column)
        if len(fields) > 1:
            matches.findings.append(column.warning("draft.two_meanings", fields=fields))
        return
    matches.unmatched.remove(column)
    for version, choice in choices.items():
        if choice:
            matches.versions.setdefault(version, {})[choice] = [column]


def _lacking_field(column: Column, variant: str, matches: Matches, profile: Profile) -> str | None:
    """The field that this variant (form version or table) lacks and that the column resembles."""
    empty = profile.empty_columns.get(variant, set())
    is_version = variant in profile.versions  # Between versions, a name may change its meaning.

    def is_there(field: str) -> bool:
        columns = matches.versions.get(variant, {}).get(field, matches.fields.get(field, []))
        return any(variant in each.variants or each.key in empty for each in columns)

    likeness = {
        field: _likeness(column, field, others)
        for field, others in matches.fields.items()
        if not is_there(field)
        and field not in _HONE
        and not (field in REJECTION_FIELDS and any(map(is_there, REJECTION_FIELDS)))
        and not _clashes(
            column, [c for c in others if variant in c.variants or not is_version], profile
        )
    }
    alike = [field for field, score in likeness.items() if score > 0]
    return min(alike, key=lambda field: (_safety(field), -likeness[field]), default=None)


def _safety(field: str) -> int:
    return _SAFEST_FIRST.index(field) if field in _SAFEST_FIRST else len(_SAFEST_FIRST)


def _likeness(column: Column, field: str, others: list[Column]) -> float:
    """Score how well a column resembles a field's other columns. 0 means that it cannot match."""
    theirs = {fold(value) for other in others for value in other.values}
    shared = sum(fold(value) in theirs for value in column.values) / len(column.values)
    spelled = max(SequenceMatcher(None, words(column.name), words(o.name)).ratio() for o in others)
    if column.kind not in {other.kind for other in others}:
        return shared if shared > 0.5 else 0
    if column.kind == "ids" and not _prefixes(column.values) & _prefixes(theirs):
        return 0
    may_count_flaws = field in _SAFEST_FIRST and ("0" in column.values or shared > 0.5)
    if column.kind in ("count", "number") and not may_count_flaws and spelled < 0.4:
        return 0
    if column.kind == "text" and shared == 0 and spelled < 0.6:
        return 0
    return 0.01 + shared + spelled


def _prefixes(values: Iterable[str]) -> set[str]:
    """The text before each value's digits, such as H for holes or ET- for inspectors' stamps."""
    return {re.split(r"\d", fold(value))[0] for value in values}


def _fill_required(matches: Matches) -> None:
    """Guess the required date and rejection fields from leftover columns, if still unmatched."""
    dates = [c for c in matches.unmatched if c.kind == "date"]
    dates = [column for column in dates if not reads_as(column.name, vocabulary.WITHDRAWN)]
    if dates and "inspected_at" not in matches.fields:
        matches.match("inspected_at", dates[0])
    flagged = [c for c in matches.unmatched if c.kind == "ids" and suggests_flaws(c.name)]
    if flagged and matches.fields.keys().isdisjoint(REJECTION_FIELDS):
        matches.match("rejected_features", flagged[0])


def _count_or_list_warnings(matches: Matches) -> Iterator[Finding]:
    for name, other in _COUNT_OR_LIST.items():
        for column in matches.columns_of(name):
            if code := _count_or_list_code(column, name):
                holders = [
                    key for key, table in matches.tables.items() if column in table.get(name, ())
                ]
                values = {"field": name, "other": other, "is_list": name in LIST_FIELDS}
                warning = column.warning(
                    "draft.count_or_list", reason=Finding.warning(code), **values
                )
                yield warning.fixed_by(
                    *(Edit("remove", (*key, name), column.name) for key in holders),
                    *(Edit("add", (*key, other), column.name) for key in holders),
                )


def _count_or_list_code(column: Column, field: str) -> str | None:
    says_count = reads_as(column.name, vocabulary.A_COUNT)
    if field in LIST_FIELDS:
        if column.kind == "count":
            return "draft.like_counts"
        if column.kind == "ids" and says_count:
            return "draft.named_as_counts"
    elif column.kind == "ids":
        return "draft.like_a_list"
    elif column.kind == "count" and field != "features_inspected":
        return None if "0" in column.values or says_count else "draft.never_zero"
    return None
