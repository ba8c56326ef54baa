"""The lines of an alert that name the parts, serials and features which it is about."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from ..history.kept_runs import KeptRun
from ..schemas.fields import UNIT_FIELDS
from ..schemas.records import SERIAL_OR_FORM, with_all_fields
from ..schemas.wording import counted, shortened
from ..sql.rejection_matching import SAME_REJECTION, numbered_rejections

MOST_LISTED = 20

_FEATURES_NAMED_ON_A_LINE = 8
_OUTCOMES = {
    "unresolved": "no reinspection has passed it",
    "rejected_after_hone": "rejected again after a hone",
    "cleared": "it passed a reinspection",
    None: "the study file, as it now stands, sets it aside or names it otherwise",
}


def only_in(
    these: pl.DataFrame, others: pl.DataFrame, later: pl.DataFrame | None = None
) -> pl.DataFrame:
    """The rejections that `others` lacks. With `later`, each has what that table says of it."""
    found = numbered_rejections(these).join(
        numbered_rejections(others), SAME_REJECTION, "anti", nulls_equal=True, maintain_order="left"
    )
    if later is None:
        return found
    # Unnamed rejections go by their order, in which those that still count come first.
    in_order = later.sort("crack_like", descending=True, maintain_order=True)
    verdicts = ("outcome", "decision", "decided_by")
    return found.drop(verdicts).join(
        numbered_rejections(in_order).select(*SAME_REJECTION, *verdicts),
        SAME_REJECTION,
        "left",
        nulls_equal=True,
        maintain_order="left",
    )


def rejection_lines(rejections: pl.DataFrame, feature: str) -> list[str]:
    """A line for each rejection, with what became of it. `feature` is the study's word for one."""
    lines = []
    for row in rejections.head(MOST_LISTED).iter_rows(named=True):
        which = f"{feature} {_short(row['feature_id'])}" if row["feature_id"] else f"one {feature}"
        state = _OUTCOMES.get(row["outcome"], row["outcome"])
        if row.get("is_vanished") and row["outcome"] == "unresolved":
            state = "the source has deleted or overwritten it, and it still counts"
        elif row.get("is_erased") and row["outcome"] == "unresolved":
            state = "a later edit of its form removed it, and it still counts"
        if row["decision"]:
            by = f" by {_short(row['decided_by'])}" if row["decided_by"] else ""
            state = f"ruled {row['decision'].replace('_', '-')}{by}"
        lines.append(f"- {_unit(row)}, {which}: {state}.")
    return _with_the_rest(lines, rejections.height)


def lost_inspections(before: KeptRun, after: KeptRun, feature: str) -> list[str]:
    """A line for each unit that has fewer inspections than it had, the greatest loss first."""
    old, new = set(before.manifest.ledger), set(after.manifest.ledger)
    parts = [(before, part, 1) for part in old - new] + [(after, part, -1) for part in new - old]
    if not parts:
        return []
    changes = pl.concat(
        with_all_fields(run.store.scan("ledger", part))
        .filter(fate="counted")
        .with_columns(SERIAL_OR_FORM)
        .select(*UNIT_FIELDS, "feature_id", lost=pl.col("features").cast(pl.Int64) * sign)
        for run, part, sign in parts
    )
    lost = pl.col("lost")
    units = changes.group_by(UNIT_FIELDS).agg(lost.sum()).filter(lost > 0)
    worst = units.sort(-lost, *UNIT_FIELDS).collect(engine="streaming")
    listed = worst.head(MOST_LISTED).lazy()
    ids = (
        changes.join(listed, UNIT_FIELDS, "semi", nulls_equal=True)
        .group_by(*UNIT_FIELDS, "feature_id")
        .agg(lost.sum())
        .filter(lost > 0)
        .group_by(UNIT_FIELDS)
        .agg(ids=pl.col("feature_id").drop_nulls())
    )
    rows = listed.join(ids, UNIT_FIELDS, "left", nulls_equal=True, maintain_order="left")
    lines = [
        f"- {_unit(row)}: {counted(row['lost'], feature)} no longer counted{_some(row['ids'])}."
        for row in rows.collect(engine="streaming").iter_rows(named=True)
    ]
    return _with_the_rest(lines, worst.height)


def _unit(row: Mapping[str, Any]) -> str:
    names = zip(("part", "serial", "group"), map(row.get, UNIT_FIELDS), strict=True)
    text = ", ".join(f"{word} {_short(name)}" for word, name in names if name)
    return text[:1].upper() + text[1:] if text else "An unnamed part"


def _some(ids: Sequence[str]) -> str:
    in_order = sorted(ids, key=lambda name: (len(name), name))  # H2 comes before H10.
    shown = ", ".join(map(_short, in_order[:_FEATURES_NAMED_ON_A_LINE]))
    more = len(ids) - _FEATURES_NAMED_ON_A_LINE
    return f" ({shown}{f' and {more:,} more' * (more > 0)})" if ids else ""


def _short(text: str) -> str:
    """On one line, so that a user's text cannot pass for a line of the alert."""
    return shortened(" ".join(text.split()), 60)


def _with_the_rest(lines: list[str], total: int) -> list[str]:
    return [*lines, f"- And {total - len(lines):,} more."] if total > len(lines) else lines
