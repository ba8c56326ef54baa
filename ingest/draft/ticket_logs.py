"""Recognizes a plant's log of nonconformance tickets by its columns, for `[[rulings]]`."""

import re
from dataclasses import dataclass

from ...schemas.fields import UNIT_FIELDS, fold
from .layout_groups import LayoutGroup
from .vocabulary import count_field_of, field_of, words

_TICKET = re.compile(
    r".*\b(?:ncrs?|nc|mrb|tickets?|nonconformances?|discrepancy|issues?|qn|dr)\b.*"
)
_ASKS_IF_CRACK = re.compile(r"(?!.*\b(?:no|not|free)\b).*\b(?:crack\w*|confirmed)\b.*")
# For each key of [rulings.fields], patterns of its names: the likelier first.
_COLUMNS = {
    "ticket": [r"(?:ncr|nc|mrb|ticket|nonconformance|issue|qn|dr)(?: (?:no|nr|num|number|id))?"],
    "count": [r"qty|quantity|count|(?:qty|no|num) (?:of )?(?:holes|features|affected)"],
    "decided_by": [r"(?:closed|decided|approved|dispositioned|signed) by", r".*engineer|approver"],
    "decided_on": [
        r".*(?:closed|decided|approved|disposition)\w* (?:on|at|date)|date (?:closed|decided)",
        r".*date.*",
    ],
    "decision": [
        _ASKS_IF_CRACK.pattern,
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


def holds_rulings(group: LayoutGroup) -> bool:
    """Whether this is a rulings file, in ndescope's own columns."""
    keys = group.profile.columns.keys()
    return keys >= {"decision", "reason"} and any(key.startswith("decided") for key in keys)


def as_ticket_log(group: LayoutGroup) -> TicketLogGuess | None:
    """The log, if the group is one: it has a ticket on every row, and counts no inspections."""
    names = [column.name for column in group.columns if column.values]
    filled = [n for n in names if n in group.sample and not group.sample[n].has_nulls()]
    has_tickets = any(_TICKET.fullmatch(words(n)) for n in (*filled, group.tables[0].title))
    if group.is_form or "features_inspected" in map(count_field_of, names) or not has_tickets:
        return None
    identities = (*UNIT_FIELDS, "feature_id")
    fields = {key: name for name in reversed(names) if (key := field_of(name)) in identities}
    for key, patterns in _COLUMNS.items():
        free = [name for name in names if name not in fields.values()]
        found = (name for each in patterns for name in free if re.fullmatch(each, words(name)))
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
        answers = f"|{_ANSWERS[decision]}" if _ASKS_IF_CRACK.fullmatch(words(heading)) else ""
        if re.fullmatch(pattern + answers, words(spelling)) and "?" not in spelling:
            return decision
    return None
