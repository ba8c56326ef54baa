"""Knows a plant's log of nonconformance tickets by its columns, and drafts `[[rulings]]` for it."""

import re
from dataclasses import dataclass

from ...schemas.fields import UNIT_FIELDS, fold
from .piles import Pile
from .vocabulary import field_of, topic_named, words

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
class TicketLogSeen:
    """The log's name for each column, and its words for each decision. Unclear ones are apart."""

    pile: Pile
    fields: dict[str, str]
    words: dict[str, list[str]]
    unclear: list[str]


def holds_rulings(pile: Pile) -> bool:
    """Whether this is a rulings file, in ndescope's own columns."""
    names = pile.survey.names
    return names.keys() >= {"decision", "reason"} and any(k.startswith("decided") for k in names)


def as_ticket_log(pile: Pile) -> TicketLogSeen | None:
    """The log, if the pile is one: it has a ticket on every row, and counts no inspections."""
    names = [seen.name for seen in pile.names if seen.values]
    filled = [n for n in names if n in pile.sample and not pile.sample[n].has_nulls()]
    titles = [
        *filled,
        *(place.member or place.name.rpartition("/")[2] for place in pile.places[:1]),
    ]
    counts_inspections = any(
        (topic_named(name) or ("",))[0] == "features_inspected" for name in names
    )
    if pile.is_form or counts_inspections or not any(_TICKET.fullmatch(words(t)) for t in titles):
        return None
    fields = {
        key: name
        for name in reversed(names)
        if (key := field_of(name)) in (*UNIT_FIELDS, "feature_id")
    }
    for key, patterns in _COLUMNS.items():
        free = [name for name in names if name not in fields.values()]
        found = (name for each in patterns for name in free if re.fullmatch(each, words(name)))
        fields |= {key: name} if (name := next(found, None)) else {}
    if "decision" not in fields:
        return None
    fields.setdefault("reason", fields["decision"])
    meanings = _ANSWERS if _ASKS_IF_CRACK.fullmatch(words(fields["decision"])) else _PLAIN_WORDS
    written = sorted(
        {fold(v): v for v in pile.survey.names[fold(fields["decision"])].values}.values()
    )
    by_decision = {
        decision: [
            w
            for w in written
            if re.fullmatch(f"{pattern}|{_PLAIN_WORDS[decision]}", words(w)) and "?" not in w
        ]
        for decision, pattern in meanings.items()
    }
    unclear = [w for w in written if not any(w in each for each in by_decision.values())]
    return TicketLogSeen(pile, fields, by_decision, unclear)
