"""Decides which tables are records, lookups and rulings, and says why the rest are left out."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from ...schemas.fields import UNIT_FIELDS, fold
from .made_columns import MadeColumns, made_columns, sql_name, with_status_for_all
from .match import Matches
from .piles import Pile
from .survey import TABLE, NameSeen
from .ticket_log import TicketLogSeen, as_ticket_log, holds_rulings
from .vocabulary import LOWER_LIMIT, SUMMARY, UPPER_LIMIT, field_of, topic_named, words

_OWN_ID = re.compile(r"id|index|key|uuid|pk|(?:global|object|row) ?id")
_REFERENCE = re.compile(r".*\bparent\b.*|.+ (?:id|index|key|uuid|no|nr|num|number|ref)")
_WORTH_LOOKING_UP = ("inspected_at", *UNIT_FIELDS, "status", "stage", "feature_type", "material")
_MOST = 0.9


@dataclass(frozen=True)
class Tie:
    """A lookup: the name of the key in the records, and its name in the other table."""

    table: Pile
    ours: str
    theirs: str

    @property
    def is_reference(self) -> bool:
        """Whether the key is only the number of a row, as part_id is."""
        return _OWN_ID.fullmatch(words(self.theirs)) is not None


@dataclass
class Records:
    """A pile of records, and the steps that it needs."""

    pile: Pile
    ties: list[Tie]
    made: MadeColumns


@dataclass
class Roles:
    """`left_out` gives the reason for each pile that has no role."""

    records: list[Records] = field(default_factory=list)
    rulings: Pile | None = None
    ticket_logs: list[TicketLogSeen] = field(default_factory=list)
    left_out: dict[Pile, str] = field(default_factory=dict)


def assign_roles(piles: Sequence[Pile]) -> Roles:
    """Each pile of records gains, in its survey and sample, the columns that it looks up."""
    roles, rest = Roles(), []
    for pile in piles:
        if pile.sample.is_empty():
            roles.left_out[pile] = "it has no rows"
        elif roles.rulings is None and holds_rulings(pile):
            roles.rulings = pile
        elif len(piles) > 1 and (log := as_ticket_log(pile)):
            roles.ticket_logs.append(log)
        elif _is_summary(pile) and not all(map(_is_summary, piles)):
            roles.left_out[pile] = "its name says that it sums up other tables"
        else:
            rest.append(pile)
    ties = {pile: list(_tied(pile, rest)) for pile in rest if pile.has_findings}
    looked_up = {tie.table for each in ties.values() for tie in each}
    rest = [pile for pile in rest if pile not in looked_up]
    records = _records(rest)
    roles.records = [Records(pile, ties.get(pile, []), made_columns(pile)) for pile in records]
    with_status_for_all([(each.pile, each.made) for each in roles.records])
    in_use = {tie.table for each in roles.records for tie in each.ties}
    for pile in (
        pile for pile in (*rest, *looked_up) if pile not in records and pile not in in_use
    ):
        lacks = "no dates" if pile.has_findings else "no results, and no key that the records use"
        roles.left_out[pile] = f"it has {lacks}"
    return roles


def spell_features_as_tickets_do(roles: Roles, matches: Matches) -> None:
    """A ticket on hole 5 finds no rejection on H5, so the records' ids lose their one prefix."""
    logs = [log for log in roles.ticket_logs if "feature_id" in log.fields]
    theirs = [
        v for log in logs for v in log.pile.survey.names[fold(log.fields["feature_id"])].values
    ]
    names = matches.names_of("feature_id")
    ours = [re.fullmatch(r"(\D+)[1-9]\d*", value) for seen in names for value in seen.values]
    stems = {found and fold(found[1]) for found in ours}
    if theirs and all(map(str.isdigit, theirs)) and len(stems) == 1 and all(stems):
        for each in roles.records:
            for name in (seen.name for seen in names if fold(seen.name) in each.pile.survey.names):
                bare = rf"regexp_replace({sql_name(name)}, '^\D+', '')"
                each.made.computed[name] = (bare, "the tickets give a feature's number alone")


def _is_summary(pile: Pile) -> bool:
    name = pile.places[0].member or pile.places[0].name.rpartition("/")[2]
    return SUMMARY.fullmatch(words(name)) is not None


def _records(piles: Sequence[Pile]) -> list[Pile]:
    """The tables with dates and results, and those that share most names with them."""
    sure = [pile for pile in piles if pile.has_findings and pile.has_date]
    sure = sure or [p for p in piles if p.has_findings] or [p for p in piles if p.has_date]
    known = {key for pile in sure or piles for key in pile.survey.names}

    def belongs(pile: Pile) -> bool:
        names = pile.survey.names.keys()
        return len(names & known) >= max(min(3, len(known)), len(names) / 2, 2)

    return [
        pile for pile in piles if pile in sure or (belongs(pile) and (pile.has_date or not sure))
    ]


def _tied(pile: Pile, piles: Sequence[Pile]) -> Iterator[Tie]:
    """A lookup may bring the key of another, so the search starts again after each."""
    others = [other for other in piles if other is not pile and not other.is_form]
    others = [o for o in others if not (o.shape.long_columns or o.shape.grid)]
    while tie := next(filter(None, (_tie(pile, other) for other in others)), None):
        others.remove(tie.table)
        _join(pile, tie)
        yield tie


def _tie(pile: Pile, other: Pile) -> Tie | None:
    have = {seen.made_for or field_of(seen.name) for seen in pile.names if seen.values}
    new = [seen for key, seen in other.survey.names.items() if key not in pile.survey.names]
    is_date_wanted = not pile.has_date and other.has_date
    if other.has_findings and not is_date_wanted:
        return None
    # A table that the records point to by its row ids may only lead on to another.
    is_wanted = is_date_wanted or any(_is_wanted(seen, have) for seen in new)
    pairs = [
        (ours, theirs)
        for theirs in other.sample.columns
        for ours in pile.sample.columns
        if TABLE not in (ours, theirs) and _may_be_one_key(ours, theirs, other)
        if is_wanted or _OWN_ID.fullmatch(words(theirs))
    ]
    rows = other.sample.drop(TABLE).unique()
    for ours, theirs in sorted(pairs, key=lambda pair: -pile.sample[pair[0]].n_unique()):
        keys, used = (c.drop_nulls().str.to_lowercase() for c in (rows[theirs], pile.sample[ours]))
        found = used.unique().is_in(keys.implode())
        is_key = keys.n_unique() >= _MOST * rows.height
        if is_key and found.sum() >= max(1, _MOST * len(found) * other.is_sample_whole):
            return Tie(other, ours, theirs)
    return None


def _is_wanted(seen: NameSeen, have: set[str | None]) -> bool:
    text = words(seen.name)
    is_limit = UPPER_LIMIT.fullmatch(text) or LOWER_LIMIT.fullmatch(text)
    is_count = (topic_named(seen.name) or ("",))[0] == "features_required"
    return bool(is_limit or is_count or field_of(seen.name) in set(_WORTH_LOOKING_UP) - have)


def _may_be_one_key(ours: str, theirs: str, other: Pile) -> bool:
    """Small numbers match by chance, so the names must agree as well as the values."""
    if _OWN_ID.fullmatch(words(theirs)):
        place = other.places[0]
        table = words(place.member or place.name.rpartition("/")[2])
        *stem, _ = words(ours).split(" ")
        names_table = (bool(stem) and all(word[:4] in table for word in stem)) or "parent" in words(
            ours
        )
        return names_table and _REFERENCE.fullmatch(words(ours)) is not None
    is_same_field = field_of(ours) is not None and field_of(ours) == field_of(theirs)
    return words(ours) == words(theirs) or (is_same_field and field_of(ours) != "inspected_at")


def _join(pile: Pile, tie: Tie) -> None:
    other, survey = tie.table, pile.survey
    gained = {
        key: seen
        for key, seen in other.survey.names.items()
        if key not in survey.names and key != fold(tie.theirs)
    }
    groups = set().union(*(seen.groups for seen in pile.names))
    survey.names |= {key: NameSeen(s.name, s.values, groups) for key, s in gained.items()}
    survey.together = {names.union(gained) for names in survey.together}
    for spelling, names in other.shape.empty.items():
        pile.shape.empty.setdefault(spelling, set()).update(names)
    columns = pl.DataFrame([other.sample[seen.name] for seen in gained.values()])
    keys = other.sample[tie.theirs].str.to_lowercase().to_frame("key").with_row_index("row")
    used = pile.sample[tie.ours].str.to_lowercase().to_frame("key")
    rows = used.join(keys.unique("key"), "key", "left", maintain_order="left")["row"]
    pile.sample = pile.sample.hstack(columns[rows]) if gained else pile.sample
