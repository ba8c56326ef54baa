"""Matches the names that were seen to fields: by name and values, then by what a version lacks."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from difflib import SequenceMatcher

from ...schemas.fields import (
    CANONICAL_FIELDS,
    CODES,
    COUNT_FIELDS,
    DATE_FIELDS,
    LIST_FIELDS,
    REJECTION_FIELDS,
    fold,
)
from ...schemas.wording import quote
from .survey import NameSeen, Survey
from .vocabulary import (
    FLAW_KIND,
    WITHDRAWN,
    code_spelled,
    field_named,
    says_count,
    says_list,
    suggests_flaws,
    topic_named,
    words,
)

_CERTAIN, _BY_VALUES = -1, 9
_MOST_CODES = 30
_HONE = ("post_hone_result", "post_hone_at")
_OTHER_FORM = {
    "rejected_features": "features_rejected",
    "reported_features": "features_reported",
    "inspected_features": "features_inspected",
}
_OTHER_FORM |= {count: ids for ids, count in _OTHER_FORM.items()}
# Where a name could stand for several missing fields, the first of these lowers the risk least.
_SAFEST_FIRST = (*REJECTION_FIELDS, "reported_features", "features_reported", "features_required")


@dataclass
class Matches:
    """`fields` and `versions` are the tables of the study file; `renames` explains some names."""

    fields: dict[str, list[NameSeen]] = field(default_factory=dict)
    versions: dict[str, dict[str, list[NameSeen]]] = field(default_factory=dict)
    unmatched: list[NameSeen] = field(default_factory=list)
    renames: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    def unmatch(self, field: str) -> None:
        """Take back the guess for a field."""
        self.unmatched += self.fields.pop(field, [])

    def names_of(self, field: str) -> list[NameSeen]:
        """The field's names in every version."""
        tables = [self.fields, *self.versions.values()]
        return list({s.name: s for table in tables for s in table.get(field, [])}.values())


def match_fields(survey: Survey, references: Collection[str]) -> Matches:
    """The likeliest field of each name. `references` only point to the row that names a thing."""
    matches = Matches()
    guesses = [(_guess(seen), seen) for seen in survey.names.values()]
    guesses.sort(key=lambda each: each[0][1] if each[0] else _BY_VALUES)
    for guess, seen in sorted(guesses, key=lambda each: fold(each[1].name) in references):
        if guess and _may_join(seen, guess[0], matches.fields.get(guess[0], []), survey):
            matches.fields.setdefault(guess[0], []).append(seen)
        else:
            matches.unmatched.append(seen)
    for seen in [seen for seen in matches.unmatched if seen.values]:
        _match_as_rename(seen, matches, survey)
    _fill_required(matches)
    if "post_hone_result" not in matches.fields:
        matches.unmatch("post_hone_at")
    _add_warnings(matches)
    return matches


def _may_join(seen: NameSeen, field_name: str, others: list[NameSeen], survey: Survey) -> bool:
    """An empty column shows nothing of what it is for. Only findings are rightly empty."""
    if not seen.values:
        is_finding = field_name in (*LIST_FIELDS, "features_rejected", "features_reported", *_HONE)
        return is_finding and not others
    return not _clashes(seen, others, survey)


def _guess(seen: NameSeen) -> tuple[str, int] | None:
    if seen.made_for:
        return seen.made_for, _CERTAIN
    if (own := words(seen.name).replace(" ", "_")) in CANONICAL_FIELDS:
        return own, _CERTAIN
    named, topic = field_named(seen.name), topic_named(seen.name)
    if seen.kind == "date":
        return named if named and named[0] in DATE_FIELDS else None
    if named and named[0] in DATE_FIELDS and seen.kind != "empty":
        named = None
    if named and named[0] == "post_hone_result":
        if not seen.values or field_coded(seen) == "result":
            return named
        named = None  # It may be a list of the holes that were reinspected, or a mere flag.
    if (named is None or named[0] in CODES) and (coded := field_coded(seen)):
        return coded, named[1] if named and named[0] == coded else _BY_VALUES
    if named:
        return named if named[0] not in CODES or len(seen.values) <= _MOST_CODES else None
    return _count_or_list(seen, *topic) if topic else None


def _count_or_list(seen: NameSeen, counts: str, ids: str | None) -> tuple[str, int] | None:
    """Bare numbers are taken for counts: 3 as an id would make one rejection of three."""
    if seen.kind == "text":
        if counts != "features_rejected":
            return None
        is_flag = len(seen.values) <= 3 and all(value.isalpha() for value in seen.values)
        return ("result" if is_flag else "rejected_features"), _BY_VALUES
    if seen.kind == "number" and not any("," in value for value in seen.values):
        return None if counts == "features_rejected" else (counts, _BY_VALUES)
    is_named_list = says_list(seen.name) or words(seen.name).endswith("reinspected")
    is_named_list = (is_named_list or seen.kind == "empty") and not says_count(seen.name)
    is_list = seen.kind in ("ids", "number") or is_named_list
    rank = _BY_VALUES if seen.kind == "empty" else int(bool(FLAW_KIND.fullmatch(words(seen.name))))
    return (ids if is_list and ids else counts), rank


def field_coded(seen: NameSeen) -> str | None:
    """The field whose familiar codes make up most of the values."""
    for field_name in CODES if len(seen.values) <= _MOST_CODES else ():
        known = sum(n for value, n in seen.values.items() if code_spelled(field_name, value))
        if known > seen.values.total() / 2:
            return field_name
    return None


def _clashes(seen: NameSeen, others: list[NameSeen], survey: Survey) -> bool:
    """Two names with values in one record are two things, not one thing renamed."""
    keys = {fold(other.name) for other in others}
    return any(fold(seen.name) in names and names & keys for names in survey.together)


def _match_as_rename(seen: NameSeen, matches: Matches, survey: Survey) -> None:
    choices = {group: _stand_in(seen, group, matches, survey) for group in sorted(seen.groups)}
    chosen = {choice for choice in choices.values() if choice}
    if not chosen:
        return
    matches.unmatched.remove(seen)
    matches.renames.add(seen.name)
    has_one_meaning = len(set(choices.values())) == 1
    if has_one_meaning or not seen.groups <= survey.versions.keys():
        matches.fields[min(chosen, key=_safety)].append(seen)
        if len(chosen) > 1:
            matches.warnings.append(
                f"{quote(seen.name)} seems to mean {' in one file and '.join(sorted(chosen))} in "
                "another. If so, rename it in one of them."
            )
        return
    for version, choice in choices.items():
        if choice:
            matches.versions.setdefault(version, {})[choice] = [seen]


def _stand_in(seen: NameSeen, group: str, matches: Matches, survey: Survey) -> str | None:
    """The field that other groups have and this one lacks, and whose values are like these."""
    empty = survey.empty_columns.get(group, set())

    is_version = group in survey.versions  # Between versions, a name may change its meaning.

    def is_there(field_name: str) -> bool:
        names = matches.versions.get(group, {}).get(field_name, matches.fields.get(field_name, []))
        return any(group in s.groups or fold(s.name) in empty for s in names)

    likeness = {
        field_name: _likeness(seen, field_name, names)
        for field_name, names in matches.fields.items()
        if not is_there(field_name)
        and field_name not in _HONE
        and not (field_name in REJECTION_FIELDS and any(map(is_there, REJECTION_FIELDS)))
        and not _clashes(seen, [s for s in names if group in s.groups or not is_version], survey)
    }
    alike = [field_name for field_name, score in likeness.items() if score > 0]
    return min(alike, key=lambda name: (_safety(name), -likeness[name]), default=None)


def _safety(field_name: str) -> int:
    return _SAFEST_FIRST.index(field_name) if field_name in _SAFEST_FIRST else len(_SAFEST_FIRST)


def _likeness(seen: NameSeen, field_name: str, names: list[NameSeen]) -> float:
    """0 if the name cannot be the field's, and more the likelier it is."""
    theirs = {fold(value) for other in names for value in other.values}
    shared = sum(fold(value) in theirs for value in seen.values) / len(seen.values)
    spelled = max(SequenceMatcher(None, words(seen.name), words(o.name)).ratio() for o in names)
    if seen.kind not in {other.kind for other in names}:
        return shared if shared > 0.5 else 0
    if seen.kind == "ids" and not _stems(seen.values) & _stems(theirs):
        return 0
    may_count_finds = field_name in _SAFEST_FIRST and ("0" in seen.values or shared > 0.5)
    if seen.kind in ("count", "number") and not may_count_finds and spelled < 0.4:
        return 0
    if seen.kind == "text" and shared == 0 and spelled < 0.6:
        return 0
    return 0.01 + shared + spelled


def _stems(values: Iterable[str]) -> set[str]:
    """What comes before the number: H for holes, ET- for inspectors' stamps."""
    return {re.split(r"\d", fold(value))[0] for value in values}


def _fill_required(matches: Matches) -> None:
    """Without these a study cannot run, so the only column that could be one is worth a guess."""
    dates = [
        s for s in matches.unmatched if s.kind == "date" and not WITHDRAWN.fullmatch(words(s.name))
    ]
    if "inspected_at" not in matches.fields and dates:
        matches.fields["inspected_at"] = [dates[0]]
        matches.unmatched.remove(dates[0])
    flagged = [s for s in matches.unmatched if s.kind == "ids" and suggests_flaws(s.name)]
    if flagged and not any(name in matches.fields for name in REJECTION_FIELDS):
        matches.fields["rejected_features"] = [flagged[0]]
        matches.unmatched.remove(flagged[0])


def _add_warnings(matches: Matches) -> None:
    for field_name, other in _OTHER_FORM.items():
        for seen in matches.names_of(field_name):
            if doubt := _shape_doubt(seen, field_name):
                matches.warnings.append(f"{quote(seen.name)} {doubt} If so, move it to {other}.")


def _shape_doubt(seen: NameSeen, field_name: str) -> str | None:
    mapped = f"is mapped as {'counts' if field_name in COUNT_FIELDS else 'a list'} ({field_name})"
    if field_name in LIST_FIELDS:
        if seen.kind == "count":
            return f"{mapped}, but looks like counts: 3 would be the one feature named 3."
        if seen.kind == "ids" and says_count(seen.name):
            return f"{mapped} for its values, but its name suggests counts."
    elif seen.kind == "ids":
        return f"{mapped}, but looks like a list of ids."
    elif seen.kind == "count" and field_name != "features_inspected":
        is_count = "0" in seen.values or says_count(seen.name)
        return None if is_count else f"{mapped}, but is never 0, so it may be a list of ids."
    return None
