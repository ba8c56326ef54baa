"""Finds the rejections that rulings and tickets name, and the nearest where they name none."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from ..ingest.rulings import FEATURE_COLUMNS, RULING_TYPES, Rulings, Ticket
from ..schemas import InputError, Problem
from ..schemas.errors import quote
from ..schemas.fields import UNIT_FIELDS

Key = tuple[str | None, ...]

_FEATURE = [*UNIT_FIELDS, "feature"]
_MOST_SUGGESTIONS = 30


def all_rulings(rulings: Rulings, evidence: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A row for each rejection that a ruling or ticket decides, and the open tickets.

    Raises `InputError` for a faulty ticket on a unit that has a rejection.
    """
    by_serial: dict[str | None, set[Key]] = defaultdict(set)
    if rulings.tickets:
        rejecting = evidence.filter(pl.col("rejections") > 0).select(
            "part_number", "serial_or_form", "feature_group", "rejected_ids"
        )
        for *unit, ids in rejecting.iter_rows():
            by_serial[unit[1]] |= {(*unit, each and each.lower()) for each in ids or [None]}
    decided, undecided = [], []
    problems: list[Problem] = []
    for ticket in rulings.tickets:
        keys = [key for key in by_serial[ticket.ruling["serial_number"]] if _fits(ticket, key)]
        problems += ticket.faults if keys else []
        if ticket.faults or ticket.ruling["decision"] is None:
            undecided.append(ticket.ruling)
        else:
            decided += _as_rulings(ticket, keys)
    if problems:
        raise InputError(*dict.fromkeys(problems))
    frames = (pl.DataFrame(rows, RULING_TYPES) for rows in (decided, undecided))
    return pl.concat([rulings.own, next(frames)]), next(frames)


def unmatched(rulings: pl.DataFrame, account: pl.DataFrame) -> pl.Series:
    """Whether each ruling is without a rejection, in scope or out of it."""
    read = account.group_by(_FEATURE).agg(read=pl.sum("rejections"))
    nth = pl.when(pl.col("feature").is_null()).then(pl.int_range(pl.len()).over(_FEATURE))
    return (
        rulings.with_columns(feature=pl.col("feature_id").str.to_lowercase())
        .join(read, _FEATURE, "left", nulls_equal=True, maintain_order="left")
        .select(nth.fill_null(0) >= pl.col("read").fill_null(0))
        .to_series()
    )


def unmatched_problems(rulings: pl.DataFrame, account: pl.DataFrame) -> Iterator[Problem]:
    """A problem for each of these rulings, which match nothing."""
    for ruling, nearest in zip(
        rulings.iter_rows(named=True), nearest_matches(rulings, account), strict=True
    ):
        remedy = (
            "Write these four as the forms have them (007 is not 7), or remove the ruling. Where "
            "forms only count their rejections, leave feature_id blank, one ruling for each. A "
            "rejection that the source has lost is known only to the output folder that read it."
        )
        what = f"this ruling matches no rejection in the data: {_in_words(_key(ruling))}."
        yield Problem(what, f"{nearest} {remedy}".strip(), ruling["source"], ruling["line"])


def nearest_matches(rulings: pl.DataFrame, account: pl.DataFrame) -> list[str]:
    """For each ruling, a sentence that offers the rejection that it probably means, or nothing."""
    if rulings.is_empty():
        return []
    keys = account.select(_FEATURE).unique().sort(_FEATURE).rows()
    known, by_look = set(keys), {_look(key): key for key in keys}
    # A ticket log may have no column for the part number or the group.
    by_look = {**{_look((None, key[1], None, key[3])): key for key in keys}, **by_look}
    sentences = []
    for place, ruling in enumerate(rulings.iter_rows(named=True)):
        key = _key(ruling)
        if (*key[:-1], key[-1] and key[-1].lower()) in known:
            sentences.append("That unit has fewer unnamed rejections than it has rulings.")
            continue
        near = [_look(key)] if _look(key) in by_look else []
        if not near and place < _MOST_SUGGESTIONS and not ruling["is_ticket"]:
            near = difflib.get_close_matches(_look(key), by_look, n=1)
        sentences.append(f"The nearest rejection is {_in_words(by_look[near[0]])}." if near else "")
    return sentences


def _fits(ticket: Ticket, key: Key) -> bool:
    """Whether a rejection is on the ticket's unit, as far as the log's columns can say."""
    pairs = zip(UNIT_FIELDS, key, strict=False)
    return all(name in ticket.lacks or ticket.ruling[name] == value for name, value in pairs)


def _as_rulings(ticket: Ticket, keys: Sequence[Key]) -> list[dict[str, Any]]:
    """A column that the log lacks is filled in where the rejections leave only one choice."""
    ruling = ticket.ruling
    if len(units := {key[:-1] for key in keys}) == 1:
        ruling = {**ruling, **dict(zip(UNIT_FIELDS, units.pop(), strict=True))}
        features = [key[-1] for key in keys]
        if ruling["feature_id"] is None and all(features) and len(features) == ticket.count:
            return [{**ruling, "feature_id": feature} for feature in sorted(map(str, features))]
    return [ruling] * ticket.count


def _key(ruling: dict[str, Any]) -> Key:
    return tuple(ruling[name] for name in FEATURE_COLUMNS)


def _look(key: Key) -> str:
    """A key without what Excel and typists change: leading zeros, punctuation and letter case."""
    return " ".join(
        re.sub(r"(?<![0-9])0+(?=[0-9])|[\W_]", "", (text or "").lower()) for text in key
    )


def _in_words(key: Key) -> str:
    return ", ".join(
        f"{n} {quote(text or '')}" for n, text in zip(FEATURE_COLUMNS, key, strict=True)
    )
