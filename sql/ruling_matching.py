"""Matches rulings and tickets to the rejections that they are about."""

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import polars as pl

from ..ingest.rulings import FEATURE_COLUMNS, RULING_TYPES, Row, Ticket
from ..schemas.fields import UNIT_FIELDS
from ..schemas.findings import Finding, InputError, Place
from ..schemas.judged_tables import VOID
from .judge_rejections import Outcomes

Key = tuple[str | None, ...]

_FEATURE = [*UNIT_FIELDS, "feature"]
_MAX_SUGGESTIONS = 30


def as_the_records_spell_them(rulings: pl.DataFrame, evidence: pl.DataFrame) -> pl.DataFrame:
    """Restore a leading apostrophe, as in `'-200`, that reading stripped but the records have."""
    spelled = {
        "part_number": evidence["part_number"],
        "serial_number": evidence["serial_or_form"],
        "feature_group": evidence["feature_group"],
        "feature_id": evidence["rejected_ids"].explode(),
    }
    restored = {}
    for name, values in spelled.items():
        known, marked = values.drop_nulls().unique().implode(), "'" + pl.col(name)
        is_lost = ~pl.col(name).is_in(known) & marked.is_in(known)
        restored[name] = pl.when(is_lost).then(marked).otherwise(name)
    return rulings.with_columns(**restored)


def matched_rulings(
    rulings: pl.DataFrame, open_tickets: pl.DataFrame, outcomes: Outcomes
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rulings that match a rejection, and the tickets that decide none, each with its `hint`.

    The rulings gain their `ruling_id`, and a `cause` if they are stale. Raises `InputError` for one
    that matches nothing and is not from a ticket.
    """
    account, numbered = outcomes.account, rulings.with_columns(ruling_id=pl.int_range(pl.len()))
    numbered = numbered.join(outcomes.stale, "ruling_id", "left", maintain_order="left")
    is_idle = _is_unmatched(numbered, account)
    own = rulings.filter(is_idle, is_ticket=False)
    errors = [
        Finding.error(
            "rules.ruling_unmatched",
            Place.in_table(ruling["source"], ruling["line"]),
            key=_by_name(_key(ruling)),
            hint=hint,
        )
        for ruling, hint in zip(own.iter_rows(named=True), _hints(own, account), strict=True)
    ]
    if errors:
        raise InputError(*errors)
    idle = pl.concat([rulings.filter(is_idle), open_tickets])
    hints = pl.Series("hint", [hint and hint.message for hint in _hints(idle, account)], pl.String)
    return numbered.filter(~is_idle), idle.with_columns(hints)


def _is_unmatched(rulings: pl.DataFrame, account: pl.DataFrame) -> pl.Series:
    """Whether each ruling matches no rejection, either in scope or out of it."""
    read = account.group_by(_FEATURE).agg(read=pl.sum("rejections"))
    # A stale ruling leaves its unnamed rejection free for another.
    takes_one = pl.col("feature").is_null() & pl.col("cause").is_null()
    nth = pl.when(takes_one).then(takes_one.cum_sum().over(_FEATURE) - 1)
    return (
        rulings.with_columns(feature=pl.col("feature_id").str.to_lowercase())
        .join(read, _FEATURE, "left", nulls_equal=True, maintain_order="left")
        .select(nth.fill_null(0) >= pl.col("read").fill_null(0))
        .to_series()
    )


def _hints(rulings: pl.DataFrame, account: pl.DataFrame) -> list[Finding | None]:
    """For each ruling, why it matches nothing, or the rejection that it probably means."""
    if rulings.is_empty():
        return []
    keys = account.select(FEATURE_COLUMNS).unique().sort(FEATURE_COLUMNS).rows()
    known, by_spelling = (
        set(account.select(_FEATURE).rows()),
        {_normalised(key): key for key in keys},
    )
    # A ticket log may have no column for the part number or the group.
    by_spelling = {
        **{_normalised((None, key[1], None, key[3])): key for key in keys},
        **by_spelling,
    }
    hints: list[Finding | None] = []
    for number, ruling in enumerate(rulings.iter_rows(named=True)):
        key = _key(ruling)
        near = [_normalised(key)] if _normalised(key) in by_spelling else []
        if not near and number < _MAX_SUGGESTIONS and not ruling["is_ticket"]:
            near = difflib.get_close_matches(_normalised(key), by_spelling, n=1)
        if (*key[:-1], key[-1] and key[-1].lower()) in known:
            hints.append(Finding.guess("rules.all_decided", is_ticket=ruling["is_ticket"]))
        elif near:
            hints.append(
                Finding.guess("rules.nearest_rejection", key=_by_name(by_spelling[near[0]]))
            )
        else:
            hints.append(None)
    return hints


def _key(ruling: dict[str, Any]) -> Key:
    return tuple(ruling[name] for name in FEATURE_COLUMNS)


def _normalised(key: Key) -> str:
    """A key without what Excel and typists change: leading zeros, punctuation and letter case."""
    return " ".join(
        re.sub(r"(?<![0-9])0+(?=[0-9])|[\W_]", "", (text or "").lower()) for text in key
    )


def _by_name(key: Key) -> dict[str, str]:
    return {name: text or "" for name, text in zip(FEATURE_COLUMNS, key, strict=True)}


class Rejected(NamedTuple):
    """A named feature, or a unit's unnamed ones. `since` is the day of the first rejection."""

    part_number: str | None
    serial_number: str
    feature_group: str | None
    feature_id: str | None
    since: date | None


class MatchedTickets(NamedTuple):
    """A ruling for each rejection that a ticket decides, and the tickets that decide none.

    `texts` has for each rejected feature the text of all the `tickets` that may be about it.
    """

    rulings: pl.DataFrame
    idle: pl.DataFrame
    texts: pl.DataFrame


def match_tickets(tickets: Sequence[Ticket], evidence: pl.DataFrame) -> MatchedTickets:
    """Match tickets to rejections. Raises `InputError` for a faulty ticket on a rejected unit."""
    by_serial: dict[str, list[Rejected]] = defaultdict(list)
    for rejected in _rejected(evidence) if tickets else ():
        by_serial[rejected.serial_number].append(rejected)
    decided, idle = [], []
    errors: list[Finding] = []
    confirmed: Counter[Rejected] = Counter()
    texts: dict[Rejected, dict[str, None]] = defaultdict(dict)
    for ticket in (each for each in tickets if each.ruling["decision"] != VOID):
        ruling = ticket.ruling
        on_unit = [each for each in by_serial[ruling["serial_number"]] if _fits(ticket, each)]
        errors += ticket.errors if on_unit else []
        for each in (ruling["feature_id"] and _named_by(ticket, on_unit)) or on_unit:
            texts[each][ticket.text] = None
        if ticket.errors or ruling["decision"] is None:
            chosen = []
        elif ruling["decision"] == "cleared":
            chosen = _cleared_by(ticket, on_unit)
        else:
            chosen = _confirmed_by(ticket, sorted(on_unit, key=confirmed.__getitem__))
            confirmed.update(chosen)
        decided += [_ruling_on(each, ruling) for each in chosen]
        idle += [] if chosen else [ruling]
    if errors:
        raise InputError(*dict.fromkeys(errors))
    joined = [(*each[: len(FEATURE_COLUMNS)], "\n".join(own)) for each, own in texts.items()]
    columns = dict.fromkeys((*FEATURE_COLUMNS, "tickets"), pl.String)
    return MatchedTickets(
        pl.DataFrame(decided, RULING_TYPES),
        pl.DataFrame(idle, RULING_TYPES),
        pl.DataFrame(joined, columns, orient="row"),
    )


def _rejected(evidence: pl.DataFrame) -> list[Rejected]:
    ids, day = pl.col("rejected_ids"), pl.col("inspected_at").dt.date()
    records = evidence.with_columns(serial_number="serial_or_form")
    named = records.with_columns(feature_id=ids).explode("feature_id").drop_nulls("feature_id")
    unnamed = records.filter(pl.col("rejections") > ids.list.len().fill_null(0))
    feature = pl.col("feature_id").str.to_lowercase().alias("feature")
    found = pl.concat(
        [
            named.group_by(*UNIT_FIELDS, feature).agg(pl.min("feature_id"), since=day.min()),
            unnamed.group_by(UNIT_FIELDS).agg(since=day.min()),
        ],
        how="diagonal",
    )
    return [Rejected(*row) for row in found.select(Rejected._fields).sort(FEATURE_COLUMNS).rows()]


def _fits(ticket: Ticket, rejected: Rejected) -> bool:
    """Whether a rejection is on the ticket's unit, as far as the log's columns can say."""
    names = (name for name in UNIT_FIELDS if name not in ticket.lacks)
    return all(ticket.ruling[name] == getattr(rejected, name) for name in names)


def _named_by(ticket: Ticket, on_unit: Sequence[Rejected]) -> list[Rejected]:
    """The rejections with the ticket's feature id, or the unnamed ones if the ticket has none."""
    feature = (ticket.ruling["feature_id"] or "").lower()
    return [each for each in on_unit if (each.feature_id or "").lower() == feature]


def _cleared_by(ticket: Ticket, on_unit: Sequence[Rejected]) -> list[Rejected]:
    """The rejections that a ticket clears. It clears none if it is ambiguous."""
    if len({each[: len(UNIT_FIELDS)] for each in on_unit}) > 1:
        return []
    meant = _named_by(ticket, on_unit) * ticket.count
    if not meant and ticket.ruling["feature_id"] is None and len(on_unit) <= ticket.count:
        meant = list(on_unit)
    # An earlier ticket that names the very feature is shown as stale.
    day = (not ticket.ruling["feature_id"] and ticket.ruling["decided_day"]) or date.max
    return [each for each in meant if day >= (each.since or date.min)]


def _confirmed_by(ticket: Ticket, on_unit: Sequence[Rejected]) -> list[Rejected]:
    """The rejections that a ticket confirms as cracks. It counts even if it is ambiguous."""
    if meant := _named_by(ticket, on_unit):
        return meant * max(ticket.count, 1)
    return list(on_unit[: max(ticket.count, 1)])


def _ruling_on(rejected: Rejected, ruling: Row) -> Row:
    keys = {name: getattr(rejected, name) for name in FEATURE_COLUMNS}
    if (ruling["feature_id"] or "").lower() == (rejected.feature_id or "").lower():
        return {**ruling, **keys}
    return {
        **ruling,
        **keys,
        "reason": f"{ruling['reason']} (the ticket does not name this feature)",
    }
