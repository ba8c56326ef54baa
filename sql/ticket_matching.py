"""Turns the tickets of a plant's log into rulings on the rejections that they are about."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import polars as pl

from ..ingest.rulings import FEATURE_COLUMNS, RULING_TYPES, Row, Ticket
from ..schemas import InputError, Problem
from ..schemas.fields import UNIT_FIELDS


class Rejected(NamedTuple):
    """A named feature, or a unit's unnamed ones. No ticket from before `since` can clear it."""

    part_number: str | None
    serial_number: str
    feature_group: str | None
    feature_id: str | None
    since: date | None


def tickets_as_rulings(
    tickets: Sequence[Ticket], evidence: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A ruling for each rejection that a ticket decides, and the tickets that decide none.

    Raises `InputError` for a faulty ticket on a unit that has a rejection.
    """
    by_serial: dict[str, list[Rejected]] = defaultdict(list)
    for rejected in _rejected(evidence) if tickets else ():
        by_serial[rejected.serial_number].append(rejected)
    decided, idle = [], []
    problems: list[Problem] = []
    confirmed: Counter[Rejected] = Counter()
    for ticket in tickets:
        ruling = ticket.ruling
        on_unit = [each for each in by_serial[ruling["serial_number"]] if _fits(ticket, each)]
        problems += ticket.faults if on_unit else []
        if ticket.faults or ruling["decision"] is None:
            chosen = []
        elif ruling["decision"] == "cleared":
            chosen = _cleared_by(ticket, on_unit)
        else:
            chosen = _confirmed_by(ticket, sorted(on_unit, key=confirmed.__getitem__))
            confirmed.update(chosen)
        decided += [_ruling_on(each, ruling) for each in chosen]
        idle += [] if chosen else [ruling]
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return pl.DataFrame(decided, RULING_TYPES), pl.DataFrame(idle, RULING_TYPES)


def _rejected(evidence: pl.DataFrame) -> list[Rejected]:
    ids, day = pl.col("rejected_ids"), pl.col("inspected_at").dt.date()
    records = evidence.with_columns(serial_number="serial_or_form")
    named = records.with_columns(feature_id=ids).explode("feature_id").drop_nulls("feature_id")
    unnamed = records.filter(pl.col("rejections") > ids.list.len().fill_null(0))
    feature = pl.col("feature_id").str.to_lowercase().alias("feature")
    found = pl.concat(
        [
            named.group_by(*UNIT_FIELDS, feature).agg(pl.min("feature_id"), since=day.max()),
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
    """Those with the ticket's feature id, or if it has none, those that have none either."""
    feature = (ticket.ruling["feature_id"] or "").lower()
    return [each for each in on_unit if (each.feature_id or "").lower() == feature]


def _cleared_by(ticket: Ticket, on_unit: Sequence[Rejected]) -> list[Rejected]:
    """A ticket clears only where there is no doubt which rejections it means."""
    if len({each[: len(UNIT_FIELDS)] for each in on_unit}) > 1:
        return []
    meant = _named_by(ticket, on_unit) * ticket.count
    if not meant and ticket.ruling["feature_id"] is None and len(on_unit) <= ticket.count:
        meant = list(on_unit)
    day = ticket.ruling["decided_day"] or date.max
    return [each for each in meant if day >= (each.since or date.min)]


def _confirmed_by(ticket: Ticket, on_unit: Sequence[Rejected]) -> list[Rejected]:
    """A confirmed crack counts even where it is not clear which of the rejections it was."""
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
