"""Writes the draft. A line that needs a person's eye is marked GUESS, TODO or SETTLE."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...schemas.fields import CANONICAL_FIELDS, CODES, REJECTION_FIELDS, RESULT_FIELDS, fold
from ...schemas.study.checks import SETTLE
from ...schemas.wording import quote
from .doubts import Doubts, weigh
from .folder import Findings
from .match import Matches, match_fields
from .roles import spell_features_as_tickets_do
from .survey import NameSeen, Survey
from .toml_lines import comment, listed, toml
from .vocabulary import code_spelled, words
from .write_sources import needs_date_order, source_lines, ticket_log_lines

_INTRODUCTION = """\
# A draft by `ndescope init`. Go through the marked lines, then run `ndescope check` on this file.
# Lines marked as guesses are in force. Lines marked as to do are yours to fill in or delete."""
_SECRET = re.compile("passw|pwd|secret|token|credential", re.IGNORECASE)


@dataclass(frozen=True)
class Draft:
    """The study file's text, and what its user must hear about it."""

    text: str
    warnings: tuple[str, ...]

    def count(self, mark: str) -> int:
        """How many lines are marked GUESS, TODO or SETTLE."""
        return sum(f"# {mark}" in line for line in self.text.splitlines())


def write_draft(findings: Findings, *, title: str) -> Draft:
    """The commented study file for what was found."""
    records, survey = findings.roles.records, Survey()
    for each in records:
        survey.add(each.pile.survey)
    for name in {name for each in records for name in each.made.inputs}:
        survey.names.pop(name, None)
    ties = [tie for each in records for tie in each.ties]
    matches = match_fields(survey, {fold(tie.ours) for tie in ties if tie.is_reference})
    keys = {fold(tie.ours) for tie in ties}
    spell_features_as_tickets_do(findings.roles, matches)
    doubts = weigh(records, matches)
    matches.unmatched = [seen for seen in matches.unmatched if fold(seen.name) not in keys]
    missing = _missing(matches, has_limits=any(each.made.reject for each in records))
    to_settle = [*findings.to_settle, *doubts.to_settle]
    warnings = [*findings.left_out, *matches.warnings, *doubts.to_consider]
    sections = [
        [_INTRODUCTION],
        *(comment(f"{SETTLE}: {doubt}") for doubt in to_settle),
        [line for warning in warnings for line in comment(f"TODO: {warning}")],
        _study(findings, doubts, title),
        *(source_lines(source, findings, matches) for source in findings.sources),
        _fields(survey, matches, doubts, missing),
        *(_version(version, table) for version, table in matches.versions.items()),
        *(_codes(name, matches) for name in CODES),
        _hone(matches),
        *(ticket_log_lines(log, findings) for log in findings.roles.ticket_logs),
        _exclusion(matches),
    ]
    text = "\n\n".join(filter(None, map("\n".join, sections))) + "\n"
    stops = [f"{doubt} The run stops until this is settled." for doubt in to_settle]
    return Draft(text, (*warnings, *stops, *_what_stops_the_run(findings, matches, missing)))


def _examples(names: Sequence[NameSeen]) -> str:
    if any(_SECRET.search(seen.name) for seen in names):
        return "its values are not shown"
    values = sum((seen.values for seen in names), Counter[str]())
    examples = [quote(value[:40]) for value, _ in values.most_common(2)]
    examples = examples[:1] if len("".join(examples)) > 30 else examples
    return f"holds {', '.join(examples)}" if examples else "is always empty"


def _study(findings: Findings, doubts: Doubts, title: str) -> Iterator[str]:
    yield "[study]"
    yield f"title = {toml(title)}  # TODO: name the inspection to be descoped"
    yield "# start = 2021-01-01  # TODO: the first day of today's process, if not all records count"
    yield "# end = 2023-12-31  # TODO: the last day that counts"
    yield '# timezone = "America/Chicago"  # TODO: if times carry an offset; UTC when not set'
    if doubts.several_parts_per_form:
        yield "several_parts_per_form = true  # GUESS: most forms name more than one part"
    if rulings := findings.roles.rulings:
        path = findings.places[rulings].get("path", "")
        yield f"adjudications = {toml(path)}  # GUESS: it holds decisions"


def _hone(matches: Matches) -> Iterator[str]:
    if matches.names_of("stage") or matches.names_of("post_hone_result"):
        yield "[hone]"
        yield "within_days = 90  # GUESS: a later pass may be of another part with the same serial"
        yield "# invalid = \"remarks ilike '%oversize%'\"  # TODO: hones that went past the drawing"
        yield '# reason = "Honed oversize"  # TODO: such a hone may have removed a real crack'


def _fields(
    survey: Survey, matches: Matches, doubts: Doubts, missing: dict[str, str]
) -> Iterator[str]:
    yield "# Each field, and the names that it has had."
    if survey.versions:
        versions = sorted(survey.versions, key=_in_natural_order)
        yield from comment(f"Form versions seen: {listed(map(quote, versions))}.")
    yield "[fields]"
    for name in (name for name in CANONICAL_FIELDS if name in matches.fields):
        names = matches.fields[name]
        line = f"{name} = {toml([seen.name for seen in names])}"
        if renamed := [quote(seen.name) for seen in names if seen.name in matches.renames]:
            yield f"{line}  # GUESS: {listed(renamed)} has values where the others have none"
        elif all(seen.made_for or words(seen.name) == words(name) for seen in names):
            yield line
        else:
            yield f"{line}  # GUESS: {_examples(names)}"
    if doubts.why_no_form_id:
        yield from comment(f"There is no form_id, since {doubts.why_no_form_id}.")
    for name, meaning in missing.items():
        yield f'# {name} = ["..."]  # TODO: {meaning}'
    if matches.unmatched:
        yield "# Not matched. Add each to a field, ignore it, or carry it along under its own key:"
    for seen in matches.unmatched:
        key = re.sub("[^a-z0-9]+", "_", words(seen.name)).strip("_")
        key = key if key[:1].isalpha() and key not in CANONICAL_FIELDS else f"my_{key}"
        yield f"# {key} = {toml([seen.name])}  # TODO: {_examples([seen])}"


def _in_natural_order(text: str) -> list[str]:
    return [piece.zfill(12) for piece in re.split(r"(\d+)", text)]


def _missing(matches: Matches, *, has_limits: bool) -> dict[str, str]:
    needed = {"inspected_at": "the column with the date of the inspection"}
    if not has_limits and not any(map(matches.names_of, REJECTION_FIELDS)):
        needed["rejected_features"] = "the ids rejected; or features_rejected (a count), or result"
    if not has_limits and not any(map(matches.names_of, ("result", "inspected_features"))):
        needed["features_inspected"] = "the column with the number of features inspected"
    return {name: meaning for name, meaning in needed.items() if not matches.names_of(name)}


def _version(version: str, table: dict[str, list[NameSeen]]) -> Iterator[str]:
    yield f"[versions.{toml(version)}]"
    for name, names in table.items():
        reason = "this version has no other name for the field"
        yield f"{name} = {toml([seen.name for seen in names])}  # GUESS: {reason}"


def _spellings(name: str, matches: Matches) -> dict[str | None, Counter[str]]:
    """The spellings seen for each code, with their counts. The unfamiliar ones are under None."""
    by_code: dict[str | None, Counter[str]] = {}
    first_written: dict[str, str] = {}
    fields = RESULT_FIELDS if name == "result" else [name]
    # A computed column gives the codes themselves.
    for seen in (s for field in fields for s in matches.names_of(field) if not s.is_computed):
        for written, count in seen.values.most_common():
            spelling = first_written.setdefault(fold(written), written)
            by_code.setdefault(code_spelled(name, spelling), Counter())[spelling] += count
    return by_code


def _counted(spellings: Counter[str]) -> str:
    return listed(f"{quote(text)} ({count:,})" for text, count in spellings.most_common())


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
        yield f"{code} = {toml(list(by_code[code]))}  # {mark} {times}"
    if None in by_code:
        yield from comment(f"TODO: add each of these to its code: {_counted(by_code[None])}.")


def _exclusion(matches: Matches) -> Iterator[str]:
    yield "# Records outside the descope request. Copy these lines for each rule."
    types = sum((seen.values for seen in matches.names_of("feature_type")), Counter[str]())
    if types:
        yield from comment(f"Feature types seen: {_counted(types)}.")
    yield "# [[exclude]]  # TODO"
    yield '# name = "pass_through"  # TODO'
    yield "# where = \"feature_type = 'pass-through'\"  # TODO"
    yield '# reason = "Pass-through holes keep their inspection"  # TODO'


def _what_stops_the_run(
    findings: Findings, matches: Matches, missing: dict[str, str]
) -> Iterator[str]:
    for name, meaning in missing.items():
        yield f"No column was found for {name}. Under [fields], name {meaning}."
    for name in CODES:
        if unfamiliar := _spellings(name, matches).get(None):
            yield (
                f"Unfamiliar {name} codes are left unmapped: {_counted(unfamiliar)}. "
                f"The run stops until each is under [values.{name}]."
            )
    if any(needs_date_order(each.pile) for each in findings.roles.records):
        yield "Day and month cannot be told apart. The run stops until date_order is set."
