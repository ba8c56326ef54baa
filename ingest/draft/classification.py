"""Classifies input tables as records, lookups, ticket logs or rulings, for a draft study file.

Any other table is left out, with a finding that says why.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.findings import Finding
from .derived_columns import Records, derive_columns, give_forms_a_status
from .joins import Join, join_lookups
from .layout_groups import LayoutGroup
from .vocabulary import (
    ROW_ID,
    TICKET,
    count_field_of,
    field_of,
    meanings_of,
    ranked_field_of,
    reads_as,
)

_IDENTITIES = (*UNIT_FIELDS, "feature_id")
_ASKS_IF_CRACK = r"(?!.*\b(?:no|not|free)\b).*\b(?:crack\w*|confirmed)\b.*"
# For each key of [rulings.fields], patterns of its names: the likelier first.
_TICKET_COLUMNS = {
    "ticket": [r"(?:ncr|nc|mrb|ticket|nonconformance|issue|qn|dr)(?: (?:no|nr|num|number|id))?"],
    "count": [r"qty|quantity|count|(?:qty|no|num) (?:of )?(?:holes|features|affected)"],
    "decided_by": [r"(?:closed|decided|approved|dispositioned|signed) by", r".*engineer|approver"],
    "decided_on": [
        r".*(?:closed|decided|approved|disposition)\w* (?:on|at|date)|date (?:closed|decided)",
        r".*date.*",
    ],
    "decision": [
        _ASKS_IF_CRACK,
        r"decision|ruling|finding|conclusion|verdict|outcome|result",
        r".*disposition",
    ],
    "reason": [
        r".*(?:reason|rationale|justification)",
        r".*disposition.*",
        r".*(?:description|remarks?|notes?|comments?|cause)",
    ],
}
_PLAIN_WORDS = {
    "crack_like": r"crack(?:ed|s| like| confirmed)?|confirmed(?: crack)?",
    "cleared": r"cleared|no crack(?: found)?|not a crack|false (?:call|positive|indication)",
    # These say what became of the part, and not what was in it.
    "undecided": r"use as is|uai|(?:rework|repair)(?:ed)?|open|pending|tbd|under review|on hold",
}
_ANSWERS = {"crack_like": "y|yes|true", "cleared": "n|no|false"}


@dataclass(frozen=True)
class TicketLogGuess:
    """A guessed ticket log: the column for each field, and each decision word's meaning."""

    group: LayoutGroup
    fields: dict[str, str]
    decisions: dict[str, str | None]
    joins: list[Join]


@dataclass
class Classification:
    """The role of each group of tables. `left_out` gives the reason for each unused group.

    That reason is a question if the group could hold inspections that no other has.
    """

    records: list[Records] = field(default_factory=list)
    rulings: LayoutGroup | None = None
    ticket_logs: list[TicketLogGuess] = field(default_factory=list)
    left_out: dict[LayoutGroup, Finding] = field(default_factory=dict)

    @property
    def supporting(self) -> list[LayoutGroup]:
        """The lookups, ticket logs and rulings."""
        joins = [r.joins for r in self.records] + [log.joins for log in self.ticket_logs]
        lookups = (join.lookup for each in joins for join in each)
        return [*lookups, *(log.group for log in self.ticket_logs), *filter(None, [self.rulings])]


def classify(groups: Sequence[LayoutGroup]) -> Classification:
    """Assign each group a role.

    Looked-up columns are added to a record group's profile and sample.
    """
    found, rest = Classification(), []
    groups = [group for group in groups if not group.sample.is_empty()]
    is_plain = {group: not _doubt_by_name(group) and group.has_results for group in groups}
    for group in groups:
        if found.rulings is None and _holds_rulings(group):
            found.rulings = group
        elif len(groups) > 1 and (log := _as_ticket_log(group, groups)):
            found.ticket_logs.append(log)
        elif any(is_plain.values()) and (doubt := _doubt_by_name(group)):
            found.left_out[group] = doubt
        else:
            rest.append(group)
    joins: dict[LayoutGroup, list[Join]] = {}
    # Join the referring tables first. A table that they refer to may be their lookup, and must then
    # be left unchanged.
    for group in sorted(rest, key=lambda each: -len(set(_referred_to(each)))):
        if group.has_results and not group.is_list_of_codes and group not in _lookups(joins):
            joins[group] = join_lookups(group, rest, is_log=False)
    rest = [group for group in rest if group not in _lookups(joins)]
    records = _record_groups([group for group in rest if not group.is_list_of_codes])
    found.records = [derive_columns(Records(each, joins.get(each, []))) for each in records]
    give_forms_a_status(found.records)
    for group in groups:
        if group not in (*records, *found.supporting, *found.left_out):
            found.left_out[group] = _why_no_records(group)
    return found


def _lookups(joins: dict[LayoutGroup, list[Join]]) -> list[LayoutGroup]:
    return [join.lookup for each in joins.values() for join in each]


def _referred_to(group: LayoutGroup, *way_here: LayoutGroup) -> Iterator[LayoutGroup]:
    for parent in (key.parent for key in group.foreign_keys if key.parent not in way_here):
        yield parent
        yield from _referred_to(parent, group, *way_here)


def _doubt_by_name(group: LayoutGroup) -> Finding | None:
    """A reason to leave a table out, whatever its columns: it is a view, a summary or a copy."""
    if group.is_view:
        return Finding.warning("draft.view")
    if group.tables[0].is_summary:
        # A list of single parts or features may hold one that the records lack.
        return Finding("draft.summary", "question" if group.identifies_rows else "warning")
    if group.tables[0].is_suspect and not group.is_form and group.has_results:
        return Finding.question("draft.suspect_name")
    return None


def _why_no_records(group: LayoutGroup) -> Finding:
    if group.is_list_of_codes:
        return Finding.warning("draft.list_of_codes")
    if group.has_results:
        return Finding.question("draft.unlike_records" if group.has_date else "draft.no_dates")
    # Results in unknown words would show as a column with a few repeated values.
    has_codes = any(1 < len(c.values) <= min(5, c.values.total() / 3) for c in group.columns)
    is_like_records = group.has_date and (group.identifies_rows or has_codes)
    if group.speaks_of_rejections or (is_like_records and not group.database_keys):
        return Finding.question("draft.unclear_results")
    return Finding.warning("draft.no_results")


def _holds_rulings(group: LayoutGroup) -> bool:
    """Whether this is a rulings file, in ndescope's own columns."""
    keys = group.profile.columns.keys()
    return keys >= {"decision", "reason"} and any(key.startswith("decided") for key in keys)


def _as_ticket_log(group: LayoutGroup, groups: Sequence[LayoutGroup]) -> TicketLogGuess | None:
    """The group as a ticket log, or None.

    A log has a ticket on every row and no inspection count.
    """
    own = [column.name for column in group.columns if column.values]
    filled = [n for n in own if n in group.sample and not group.sample[n].has_nulls()]
    # A drawing's "issue" column is filled on every row too, but has few distinct values.
    filled = [n for n in filled if group.sample[n].n_unique() >= group.sample.height / 10]
    has_tickets = any(reads_as(n, TICKET) for n in (*filled, group.tables[0].title))
    if group.is_form or "features_inspected" in map(count_field_of, own) or not has_tickets:
        return None
    if not (group.foreign_keys or "decision" in _ticket_columns(own)):
        return None
    # A lookup's file is not read as records, so a table with results must not become a lookup.
    others = [g for g in groups if not g.has_results and "serial_number" not in map(field_of, own)]
    joins = join_lookups(group, others, is_log=True)
    # Records give a ticket its part and feature, but their result is not its decision.
    lists = [join for join in joins if not (join.lookup.foreign_keys or join.lookup.has_date)]
    fields = _ticket_columns([*own, *(name for join in lists for name in join.aliases.values())])
    keys = {name for join in joins for name in join.on if reads_as(join.on[name], ROW_ID)}
    named = [c.name for c in group.columns if c.values and field_of(c.name) in _IDENTITIES]
    named.sort(key=lambda name: (name in keys, name not in own, ranked_field_of(name)))
    ids = {str(field_of(name)): name for name in reversed(named)}
    if "decision" not in fields:
        return None
    fields.setdefault("reason", fields["decision"])
    column = group.column(fields["decision"])
    spellings = sorted({fold(text): text for text in column.values}.values())
    decisions = {spelling: _decision(spelling, column.name) for spelling in spellings}
    return TicketLogGuess(group, ids | fields, decisions, joins)


def _ticket_columns(names: Sequence[str]) -> dict[str, str]:
    fields: dict[str, str] = {}
    for key, patterns in _TICKET_COLUMNS.items():
        free = [n for n in names if n not in fields.values() and field_of(n) not in _IDENTITIES]
        free = [name for name in free if key == "ticket" or not reads_as(name, r".*\bid")]
        found = (n for p in patterns for n in free if any(reads_as(m, p) for m in meanings_of(n)))
        fields |= {key: name} if (name := next(found, None)) else {}
    return fields


def _decision(spelling: str, heading: str) -> str | None:
    """The decision that a word clearly means, or None. An unclear word never clears a rejection."""
    for decision, pattern in _PLAIN_WORDS.items():
        answers = _ANSWERS.get(decision) if reads_as(heading, _ASKS_IF_CRACK) else None
        if reads_as(spelling, f"{pattern}|{answers or pattern}") and "?" not in spelling:
            return decision
    return None


def _record_groups(groups: Sequence[LayoutGroup]) -> list[LayoutGroup]:
    """The groups of records: those with dates and results, and others with similar columns."""
    sure = [group for group in groups if group.has_results and group.has_date]
    # Prefer tables that say what was inspected. Another table may be a probe's daily check.
    sure = [group for group in sure if _says_what_was_inspected(group)] or sure
    sure = sure or [g for g in groups if g.has_results] or [g for g in groups if g.has_date]
    known = {key for group in sure or groups for key in group.profile.columns}

    def is_alike(group: LayoutGroup) -> bool:
        keys = group.profile.columns.keys()
        return len(keys & known) >= max(min(3, len(known)), len(keys) * 0.6, 2)

    found = [g for g in groups if g in sure or (is_alike(g) and (g.has_date or not sure))]
    # A table that refers to the records gives details of them.
    return [g for g in found if not any(key.parent in found for key in g.foreign_keys)] or found


def _says_what_was_inspected(group: LayoutGroup) -> bool:
    fields = {c.likely_field or count_field_of(c.name) for c in group.columns if c.values}
    return not fields.isdisjoint([*_IDENTITIES, "features_inspected"])
