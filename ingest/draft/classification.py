"""Decides which tables are records, lookups, ticket logs and rulings, and why the rest are not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.findings import Finding
from .derived_columns import Join, Records, derive_columns, give_forms_a_status
from .layout_groups import LayoutGroup
from .profiling import NEARLY_ALL, TABLE, Column
from .vocabulary import LOWER_LIMIT, ROW_ID, UPPER_LIMIT, count_field_of, field_of, reads_as, words

_FOREIGN_KEY = r".*\bparent\b.*|.+ (?:id|index|key|uuid|no|nr|num|number|ref)"
_WORTH_LOOKING_UP = {"inspected_at", *UNIT_FIELDS, "status", "stage", "feature_type", "material"}

_TICKET = r".*\b(?:ncrs?|nc|mrb|tickets?|nonconformances?|discrepancy|issues?|qn|dr)\b.*"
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
}
_ANSWERS = {"crack_like": "y|yes|true", "cleared": "n|no|false"}


@dataclass(frozen=True)
class TicketLogGuess:
    """The log's name for each column, and the decision that each of its words plainly means."""

    group: LayoutGroup
    fields: dict[str, str]
    decisions: dict[str, str | None]


@dataclass
class Classification:
    """What each group of tables is for. `left_out` gives the reason for each that has no use."""

    records: list[Records] = field(default_factory=list)
    rulings: LayoutGroup | None = None
    ticket_logs: list[TicketLogGuess] = field(default_factory=list)
    left_out: dict[LayoutGroup, Finding] = field(default_factory=dict)

    @property
    def supporting(self) -> list[LayoutGroup]:
        """The lookups, ticket logs and rulings."""
        lookups = (join.lookup for each in self.records for join in each.joins)
        return [*lookups, *(log.group for log in self.ticket_logs), *filter(None, [self.rulings])]


def classify(groups: Sequence[LayoutGroup]) -> Classification:
    """Each group of records gains, in its profile and sample, the columns that it looks up."""
    found, rest = Classification(), []
    are_all_summaries = all(group.tables[0].is_summary for group in groups)
    for group in groups:
        if group.sample.is_empty():
            found.left_out[group] = Finding.warning("draft.no_rows")
        elif found.rulings is None and _holds_rulings(group):
            found.rulings = group
        elif len(groups) > 1 and (log := _as_ticket_log(group)):
            found.ticket_logs.append(log)
        elif group.tables[0].is_summary and not are_all_summaries:
            found.left_out[group] = Finding.warning("draft.summary")
        else:
            rest.append(group)
    joins = {group: list(_join_lookups(group, rest)) for group in rest if group.has_results}
    lookups = [join.lookup for each in joins.values() for join in each]
    rest = [group for group in rest if group not in lookups]
    records = _record_groups(rest)
    found.records = [derive_columns(Records(each, joins.get(each, []))) for each in records]
    give_forms_a_status(found.records)
    for group in (*rest, *lookups):
        if group not in (*records, *found.supporting):
            code = "draft.no_dates" if group.has_results else "draft.no_results"
            found.left_out[group] = Finding.warning(code)
    return found


def _holds_rulings(group: LayoutGroup) -> bool:
    """Whether this is a rulings file, in ndescope's own columns."""
    keys = group.profile.columns.keys()
    return keys >= {"decision", "reason"} and any(key.startswith("decided") for key in keys)


def _as_ticket_log(group: LayoutGroup) -> TicketLogGuess | None:
    """The log, if the group is one: it has a ticket on every row, and counts no inspections."""
    names = [column.name for column in group.columns if column.values]
    filled = [n for n in names if n in group.sample and not group.sample[n].has_nulls()]
    has_tickets = any(reads_as(n, _TICKET) for n in (*filled, group.tables[0].title))
    if group.is_form or "features_inspected" in map(count_field_of, names) or not has_tickets:
        return None
    identities = (*UNIT_FIELDS, "feature_id")
    fields = {key: name for name in reversed(names) if (key := field_of(name)) in identities}
    for key, patterns in _TICKET_COLUMNS.items():
        free = [name for name in names if name not in fields.values()]
        found = (name for each in patterns for name in free if reads_as(name, each))
        fields |= {key: name} if (name := next(found, None)) else {}
    if "decision" not in fields:
        return None
    fields.setdefault("reason", fields["decision"])
    column = group.column(fields["decision"])
    spellings = sorted({fold(text): text for text in column.values}.values())
    return TicketLogGuess(group, fields, {s: _decision(s, column.name) for s in spellings})


def _decision(spelling: str, heading: str) -> str | None:
    """A word that does not plainly clear a rejection is never taken to."""
    for decision, pattern in _PLAIN_WORDS.items():
        answers = f"|{_ANSWERS[decision]}" if reads_as(heading, _ASKS_IF_CRACK) else ""
        if reads_as(spelling, pattern + answers) and "?" not in spelling:
            return decision
    return None


def _record_groups(groups: Sequence[LayoutGroup]) -> list[LayoutGroup]:
    """The tables with dates and results, and those that share most names with them."""
    sure = [group for group in groups if group.has_results and group.has_date]
    sure = sure or [g for g in groups if g.has_results] or [g for g in groups if g.has_date]
    known = {key for group in sure or groups for key in group.profile.columns}

    def is_alike(group: LayoutGroup) -> bool:
        keys = group.profile.columns.keys()
        return len(keys & known) >= max(min(3, len(known)), len(keys) / 2, 2)

    return [g for g in groups if g in sure or (is_alike(g) and (g.has_date or not sure))]


def _join_lookups(group: LayoutGroup, groups: Sequence[LayoutGroup]) -> Iterator[Join]:
    """A lookup may bring the key of another, so the search starts again after each."""
    others = [other for other in groups if other is not group and not other.is_form]
    others = [other for other in others if not (other.layout.long_columns or other.layout.grid)]
    while join := next(filter(None, (_find_join(group, other) for other in others)), None):
        others.remove(join.lookup)
        _add_looked_up_columns(group, join)
        yield join


def _find_join(group: LayoutGroup, other: LayoutGroup) -> Join | None:
    have = {column.likely_field for column in group.columns if column.values}
    new = [column for column in other.columns if column.key not in group.profile.columns]
    is_date_wanted = not group.has_date and other.has_date
    if other.has_results and not is_date_wanted:
        return None
    # A table that the records point to by its row ids may only lead on to another.
    is_wanted = is_date_wanted or any(_is_wanted(column, have) for column in new)
    pairs = [
        (left, right)
        for right in other.sample.columns
        for left in group.sample.columns
        if TABLE not in (left, right) and _may_be_one_key(left, right, other)
        if is_wanted or reads_as(right, ROW_ID)
    ]
    rows = other.sample.drop(TABLE).unique()
    for left, right in sorted(pairs, key=lambda pair: -group.sample[pair[0]].n_unique()):
        keys, used = (c.drop_nulls().str.to_lowercase() for c in (rows[right], group.sample[left]))
        found = used.unique().is_in(keys.implode())
        is_key = keys.n_unique() >= NEARLY_ALL * rows.height
        if is_key and found.sum() >= max(1, NEARLY_ALL * len(found) * other.is_sample_whole):
            return Join(other, left, right)
    return None


def _is_wanted(column: Column, have: set[str | None]) -> bool:
    is_limit = reads_as(column.name, f"{UPPER_LIMIT}|{LOWER_LIMIT}")
    is_count = count_field_of(column.name) == "features_required"
    return is_limit or is_count or field_of(column.name) in _WORTH_LOOKING_UP - have


def _may_be_one_key(left: str, right: str, other: LayoutGroup) -> bool:
    """Small numbers match by chance, so the names must agree as well as the values."""
    if reads_as(right, ROW_ID):
        *stem, _ = words(left).split(" ")
        names_table = bool(stem) and all(word[:4] in words(other.tables[0].title) for word in stem)
        points_there = names_table or "parent" in words(left)
        return points_there and reads_as(left, _FOREIGN_KEY)
    is_same_field = field_of(left) == field_of(right) not in (None, "inspected_at")
    return words(left) == words(right) or is_same_field


def _add_looked_up_columns(group: LayoutGroup, join: Join) -> None:
    lookup, profile = join.lookup, group.profile
    gained = [c for c in lookup.columns if c.key not in (*profile.columns, fold(join.right))]
    variants = set().union(*(column.variants for column in group.columns))
    profile.columns |= {column.key: replace(column, variants=variants) for column in gained}
    profile.filled_together = {k.union(c.key for c in gained) for k in profile.filled_together}
    for spelling, holders in lookup.layout.empty.items():
        group.layout.empty.setdefault(spelling, set()).update(holders)
    cells = pl.DataFrame([lookup.sample[column.name] for column in gained])
    keys = lookup.sample[join.right].str.to_lowercase().to_frame("key").with_row_index("row")
    used = group.sample[join.left].str.to_lowercase().to_frame("key")
    rows = used.join(keys.unique("key"), "key", "left", maintain_order="left")["row"]
    group.sample = group.sample.hstack(cells[rows]) if gained else group.sample
