"""What in a finished run someone should be told of."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from ..schemas.wording import counted, percent, shortened
from .steps.descope import FinishedRun

_REJECTIONS_LISTED = 20
_REJECTION_FIELDS = ("part_number", "serial_number", "feature_group", "feature_id", "outcome")


@dataclass(frozen=True)
class Alert:
    """`event` is the name that automations listen for. `details` join `message` in its payload."""

    event: str
    message: str
    details: dict[str, Any] = field(default_factory=dict)


def find_alerts(run: FinishedRun) -> list[Alert]:
    """A change is told once. An unstable process or a stale source is told while it lasts."""
    stale = [Alert("ndescope.source.stale", sentence) for sentence in run.stale]
    return [*_new_crack_like(run), *_worse_likelihood(run), *_unstable(run), *stale]


def _new_crack_like(run: FinishedRun) -> Iterator[Alert]:
    new = run.new_crack_like
    if new.is_empty():
        return
    since = "in the first run" if run.previous is None else "not seen before"
    listed = new.head(_REJECTIONS_LISTED).select(pl.col(_REJECTION_FIELDS).str.head(200))
    yield Alert(
        "ndescope.crack-like.new",
        f"{counted(new.height, 'crack-like rejection')} {since}.",
        {"new": new.height, "rejections": listed.to_dicts()},
    )


def _worse_likelihood(run: FinishedRun) -> Iterator[Alert]:
    if run.previous is None:
        return
    risk, parts, old_parts = run.result.risk, run.result.similitude, run.previous["similitude"]
    what, level, bound = "The likelihood level", risk.likelihood, risk.upper_bound
    was = run.previous["risk"]["likelihood"]
    # Where the parts differ, the report leads with the worst of them.
    if level <= was and parts.status == "dissimilar":
        what = f"The likelihood level of the worst part, {shortened(parts.worst.value or '-', 60)},"
        level, bound = parts.worst.likelihood, parts.worst.upper_bound
        was = old_parts["worst"]["likelihood"] if old_parts["status"] == "dissimilar" else was
    if level > was:
        yield Alert(
            "ndescope.likelihood.worse",
            f"{what} rose from {was} to {level}: the bound is now {percent(bound)}.",
            {"from": was, "to": level},
        )


def _unstable(run: FinishedRun) -> Iterator[Alert]:
    control = run.result.process_control
    if control.status == "unstable":
        message = "The process is unstable: the rate of crack-like rejections changed over time."
        yield Alert("ndescope.process.unstable", message, {"p_value": control.p_value})
