"""Writes the draft. A line that needs a person's eye ends in GUESS or TODO."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from ...schemas.errors import printable, quote
from ...schemas.fields import CANONICAL_FIELDS, CODES, REJECTION_FIELDS, fold
from .match import Matches, match_fields
from .survey import NameSeen, SourceSeen, Survey
from .vocabulary import code_spelled, words

_INTRODUCTION = """\
# A draft by `ndescope init`. Go through the marked lines, then run `ndescope check` on this file.
# Lines marked as guesses are in force. Lines marked as to do are yours to fill in or delete."""
_MOST_LISTED = 30
_WIDTH = 100
_SECRET = re.compile("passw|pwd|secret|token|credential", re.IGNORECASE)


@dataclass(frozen=True)
class Draft:
    """The study file's text, and what its user must hear about it."""

    text: str
    warnings: tuple[str, ...]

    def count(self, mark: str) -> int:
        """How many lines are marked GUESS or TODO."""
        return sum(f"# {mark}" in line for line in self.text.splitlines())


def write_draft(survey: Survey, *, title: str) -> Draft:
    """The commented study file for what the survey saw."""
    matches = match_fields(survey)
    warnings = [*survey.warnings, *matches.warnings]
    sections = [
        [_INTRODUCTION],
        [line for warning in warnings for line in _comment(f"TODO: {warning}")],
        _study(survey, title),
        *(_source(source, matches) for source in survey.sources),
        _fields(survey, matches),
        *(_version(version, table) for version, table in matches.versions.items()),
        *(_codes(name, matches) for name in CODES),
        _exclusion(matches),
    ]
    text = "\n\n".join(filter(None, map("\n".join, sections))) + "\n"
    return Draft(text, (*warnings, *_what_stops_the_run(survey, matches)))


def _toml(value: str | int | Sequence[str]) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, initial_indent="# ", subsequent_indent="#   ")


def _listed(texts: Iterable[str], most: int = _MOST_LISTED) -> str:
    every = list(texts)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + more


def _examples(names: Sequence[NameSeen]) -> str:
    if any(_SECRET.search(seen.name) for seen in names):
        return "its values are not shown"
    values = sum((seen.values for seen in names), Counter[str]())
    examples = [quote(value[:40]) for value, _ in values.most_common(2)]
    examples = examples[:1] if len("".join(examples)) > 30 else examples
    return f"holds {', '.join(examples)}" if examples else "is always empty"


def _study(survey: Survey, title: str) -> Iterator[str]:
    yield "[study]"
    yield f"title = {_toml(title)}  # TODO: name the inspection to be descoped"
    yield "# start = 2021-01-01  # TODO: the first day of today's process, if not all records count"
    yield "# end = 2023-12-31  # TODO: the last day that counts"
    yield '# timezone = "America/Chicago"  # TODO: if times carry an offset; UTC when not set'
    if survey.adjudications:
        yield f"adjudications = {_toml(survey.adjudications)}  # GUESS: it holds decisions"


def _source(source: SourceSeen, matches: Matches) -> Iterator[str]:
    yield "[[sources]]"
    yield from (f"{key} = {_toml(value)}" for key, value in source.keys.items())
    if source.long_columns:
        yield 'layout = "long"  # GUESS: one row for each field of a form'
        yield f"name_column = {_toml(source.long_columns[0])}  # GUESS"
        yield f"value_column = {_toml(source.long_columns[1])}  # GUESS"
    else:
        yield 'layout = "wide"  # GUESS: one column for each field'
    if source.needs_date_order:
        yield '# date_order = "mdy"  # TODO: "mdy" if 03/04/2022 is in March, "dmy" if in April'
    if "url_env" in source.keys:
        edited = [] if source.long_columns else matches.names_of("updated_at")
        column = _toml(edited[0].name if edited else "...")
        yield f"# cursor = {column}  # TODO: when a row last changed; spares a full read each run"
    names = _toml([seen.name for seen in matches.unmatched])
    if source.row_ids:
        yield f"ignore = {_toml(source.row_ids)}  # GUESS: differs between the rows of one form"
        if matches.unmatched:
            yield f"# TODO: add to ignore those that have no bearing on the counts: {names}"
    elif matches.unmatched:
        yield f"# ignore = {names}  # TODO: keep those that have no bearing on the counts"


def _fields(survey: Survey, matches: Matches) -> Iterator[str]:
    yield "# Each field, and the names that it has had."
    if survey.versions:
        versions = sorted(survey.versions, key=_in_natural_order)
        yield from _comment(f"Form versions seen: {_listed(map(quote, versions))}.")
    yield "[fields]"
    for name in (name for name in CANONICAL_FIELDS if name in matches.fields):
        names = matches.fields[name]
        line = f"{name} = {_toml([seen.name for seen in names])}"
        if renamed := [quote(seen.name) for seen in names if seen.name in matches.renames]:
            yield f"{line}  # GUESS: {_listed(renamed)} has values where the others have none"
        elif all(words(seen.name) == words(name) for seen in names):
            yield line
        else:
            yield f"{line}  # GUESS: {_examples(names)}"
    for name, meaning in _missing(matches).items():
        yield f'# {name} = ["..."]  # TODO: {meaning}'
    if matches.unmatched:
        yield "# Not matched. Add each to a field, ignore it, or carry it along under its own key:"
    for seen in matches.unmatched:
        key = re.sub("[^a-z0-9]+", "_", words(seen.name)).strip("_")
        key = key if key[:1].isalpha() and key not in CANONICAL_FIELDS else f"my_{key}"
        yield f"# {key} = {_toml([seen.name])}  # TODO: {_examples([seen])}"


def _in_natural_order(text: str) -> list[str]:
    return [piece.zfill(12) for piece in re.split(r"(\d+)", text)]


def _missing(matches: Matches) -> dict[str, str]:
    needed = {
        "form_id": "the column that tells one form from another",
        "inspected_at": "the column with the date of the inspection",
    }
    if not any(map(matches.names_of, REJECTION_FIELDS)):
        needed["rejected_features"] = "the ids rejected; or features_rejected (a count), or result"
    if not any(map(matches.names_of, ("result", "inspected_features"))):
        needed["features_inspected"] = "the column with the number of features inspected"
    return {name: meaning for name, meaning in needed.items() if not matches.names_of(name)}


def _version(version: str, table: dict[str, list[NameSeen]]) -> Iterator[str]:
    yield f"[versions.{_toml(version)}]"
    for name, names in table.items():
        reason = "this version has no other name for the field"
        yield f"{name} = {_toml([seen.name for seen in names])}  # GUESS: {reason}"


def _spellings(name: str, matches: Matches) -> dict[str | None, Counter[str]]:
    """The spellings seen for each code, with their counts. The unfamiliar ones are under None."""
    by_code: dict[str | None, Counter[str]] = {}
    first_written: dict[str, str] = {}
    for seen in matches.names_of(name):
        for written, count in seen.values.most_common():
            spelling = first_written.setdefault(fold(written), written)
            by_code.setdefault(code_spelled(name, spelling), Counter())[spelling] += count
    return by_code


def _counted(spellings: Counter[str]) -> str:
    return _listed(f"{quote(text)} ({count:,})" for text, count in spellings.most_common())


def _codes(name: str, matches: Matches) -> Iterator[str]:
    by_code = _spellings(name, matches)
    if not by_code:
        return
    yield f"[values.{name}]"
    for code in CODES[name]:
        if code not in by_code:
            yield from [f"# {code} = []  # TODO"] * (None in by_code)
            continue
        is_guess = any(fold(spelling) != code for spelling in by_code[code]) or None in by_code
        times = ", ".join(f"{count:,}" for count in by_code[code].values())
        mark = "GUESS: times seen:" if is_guess else "times seen:"
        yield f"{code} = {_toml(list(by_code[code]))}  # {mark} {times}"
    if None in by_code:
        yield from _comment(f"TODO: add each of these to its code: {_counted(by_code[None])}.")


def _exclusion(matches: Matches) -> Iterator[str]:
    yield "# Records outside the descope request. Copy these lines for each rule."
    types = sum((seen.values for seen in matches.names_of("feature_type")), Counter[str]())
    if types:
        yield from _comment(f"Feature types seen: {_counted(types)}.")
    yield "# [[exclude]]  # TODO"
    yield '# name = "pass_through"  # TODO'
    yield "# where = \"feature_type = 'pass-through'\"  # TODO"
    yield '# reason = "Pass-through holes keep their inspection"  # TODO'


def _what_stops_the_run(survey: Survey, matches: Matches) -> Iterator[str]:
    for name, meaning in _missing(matches).items():
        yield f"No column was found for {name}. Under [fields], name {meaning}."
    for name in CODES:
        if unfamiliar := _spellings(name, matches).get(None):
            yield (
                f"Unfamiliar {name} codes are left unmapped: {_counted(unfamiliar)}. "
                f"The run stops until each is under [values.{name}]."
            )
    if any(source.needs_date_order for source in survey.sources):
        yield "Day and month cannot be told apart. The run stops until date_order is set."
