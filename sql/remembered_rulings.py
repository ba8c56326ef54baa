"""Checks this run's rulings and tickets against those that earlier runs applied.

A ruling of `cleared` does not cover a rejection that was first read after it. A ticket that
confirmed a crack still counts after it is removed from its log, until an engineer rules again.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from ..ingest.rulings import RULING_TYPES, Row
from ..schemas.fields import UNIT_FIELDS
from ..schemas.findings import Finding, Place

# `saw` names the rejecting records that were known when a ruling of `cleared` was first applied.
APPLIED_TYPES = pl.Schema({**RULING_TYPES, "saw": pl.List(pl.String)})

Feature = tuple[str | None, ...]


class RecalledRulings(NamedTuple):
    """The `rulings` to apply, the `lost` tickets among them, and `applied`, for the next run."""

    rulings: pl.DataFrame
    lost: pl.DataFrame
    applied: pl.DataFrame

    @property
    def findings(self) -> Iterator[Finding]:
        if self.lost.height:
            first = Place.in_table(*self.lost["source", "line"].row(0))
            yield Finding.concern("rules.vanished.ticket", first, count=self.lost.height)


def recall_rulings(
    rulings: pl.DataFrame, earlier: pl.DataFrame | None, evidence: pl.DataFrame
) -> RecalledRulings:
    """Combine today's rulings with `earlier`, the applied rulings that the last run saved.

    This is idempotent: a run that is given its own saved rulings gets the same result.
    """
    today, before = rulings.to_dicts(), [] if earlier is None else earlier.to_dicts()
    ever = _rejecting_records(evidence) if today or before else {}
    cleared = {_wording(each): each for each in before if each["decision"] == "cleared"}
    new = [e for e in today if e["decision"] == "cleared" and _wording(e) not in cleared]
    cleared |= {_wording(e): {**e, "saw": sorted(ever.get(_feature(e), ()))} for e in new}
    # The fingerprint of a ruling from the workbook says more exactly what it saw.
    for each in (e for e in today if e["decision"] == "cleared" and not e["fingerprint"]):
        records = ever.get(_feature(each), {})
        shown = {record for record, is_shown in records.items() if is_shown}
        each["is_overtaken"] = not shown.issubset(cleared[_wording(each)]["saw"])
    cracks = [each for each in today if each["decision"] == "crack_like"]
    lost = list(_lost_tickets(before, cracks, new))
    kept = [*cleared.values(), *(each for each in cracks if each["is_ticket"]), *lost]
    counting = pl.DataFrame([e for e in lost if _feature(e) in ever], RULING_TYPES)
    counting = counting.with_columns(reason=pl.col("reason") + " (the log no longer says so)")
    return RecalledRulings(
        pl.concat([pl.DataFrame(today, RULING_TYPES), counting]),
        counting,
        pl.DataFrame(kept, APPLIED_TYPES),
    )


def _lost_tickets(before: list[Row], cracks: list[Row], new: list[Row]) -> Iterator[Row]:
    """Earlier tickets confirming a crack that nothing now confirms and no new ruling overturns."""
    standing, overturning = Counter(map(_feature, cracks)), defaultdict(list)
    for ruling in new:
        overturning[_feature(ruling)].append(ruling)
    for ticket in (each for each in before if each["decision"] == "crack_like"):
        feature = _feature(ticket)
        later = [each for each in overturning[feature] if _may_overturn(each, ticket)]
        # A ruling on a unit's unnamed rejections answers for only one of them.
        if standing[feature]:
            standing[feature] -= ticket["feature_id"] is None
        elif not later:
            yield ticket
        elif ticket["feature_id"] is None:
            overturning[feature].remove(later[0])


def _may_overturn(ruling: Row, ticket: Row) -> bool:
    if ruling["decided_day"] is None:
        return not ruling["is_ticket"]
    return bool(ruling["decided_day"] >= (ticket["decided_day"] or ruling["decided_day"]))


def _feature(ruling: Row) -> Feature:
    return *(ruling[name] for name in UNIT_FIELDS), (ruling["feature_id"] or "").lower()


def _wording(ruling: Row) -> tuple[object, ...]:
    """A ruling's identity, ignoring its file and line. Rewording a dated ruling keeps it."""
    when = ruling["decided_at"] or ruling["decided_day"] or ruling["reason"]
    return _feature(ruling), when, ruling["fingerprint"], ruling["is_ticket"]


def _rejecting_records(evidence: pl.DataFrame) -> dict[Feature, dict[str, bool]]:
    """Each feature's rejecting records by form, stage and day, and whether they are today's."""
    # A paper form may have its file's name for an id.
    form = pl.when(pl.col("form_id") != pl.col("source")).then("form_id")
    day = pl.col("inspected_at").dt.date()
    records = evidence.filter(pl.col("rejections") > 0).select(
        *("part_number", "serial_or_form", "feature_group", "rejected_ids", "rejections"),
        record=pl.concat_str(form, "stage", day, separator="|", ignore_nulls=True),
        is_shown=pl.col("run").is_null(),
    )
    found: dict[Feature, dict[str, bool]] = defaultdict(dict)
    for *unit, ids, count, record, is_shown in records.sort("is_shown").iter_rows():
        for feature in [*(ids or ()), *[""] * (count > len(ids or ()))]:
            found[(*unit, feature.lower())][record] = is_shown
    return found
