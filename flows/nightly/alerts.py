"""Finds the alerts of a run: what has changed since an earlier run that someone should know."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from ...history.kept_runs import KeptRun
from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.findings import Finding
from ...schemas.records import SERIAL_OR_FORM, with_all_fields
from ...schemas.tally import LATE_PASS_DAYS
from ...schemas.wording import counted, listed, percent, quoted, shortened
from ...sql.compare_runs import SAME_REJECTION, numbered_rejections

_MAX_LISTED, _MAX_FEATURES_ON_A_LINE = 20, 8
# The rejections that a concern is about. Each further one is news, even while the concern stands.
_ABOUT = {
    "vanished": pl.col("is_vanished") & pl.col("decision").is_null(),
    "erased": pl.col("is_erased") & pl.col("decision").is_null(),
    "late_pass": (pl.col("days_to_clear") > LATE_PASS_DAYS) & pl.col("decision").is_null(),
    "unsigned_ruling": (pl.col("decision") == "cleared")
    & (pl.col("decided_by").is_null() | pl.col("decided_on").is_null()),
}
_OF_THE_RATE = ("unstable", "clustered", "dissimilar", "above_baseline")
_ALL_OF_X = "The study's crack-like rejections, the latest first, are:"
# Listed only when the concern is new, since each further one raises the crack-like alert anyway.
_FIRST_ABOUT = {
    "unresolved": (pl.col("outcome") == "unresolved") & pl.col("decision").is_null(),
    **dict.fromkeys(_OF_THE_RATE, pl.col("crack_like")),
}
_REJECTION_FIELDS = (*UNIT_FIELDS, "feature_id", "outcome")
_MATCHING: dict[str, Any] = {"on": SAME_REJECTION, "nulls_equal": True, "maintain_order": "left"}
_OUTCOMES = {
    "unresolved": "no reinspection has passed it",
    "rejected_after_hone": "rejected again after a hone",
    "cleared": "it passed a reinspection",
    None: "the study file, as it now stands, sets it aside or names it otherwise",
}


@dataclass(frozen=True)
class Alert:
    """`event` is the name that automations listen for. `details` join `message` in its payload."""

    event: str
    message: str
    details: dict[str, Any] = field(default_factory=dict)


def find_alerts(
    run: KeptRun, earlier: KeptRun | None, stale: Sequence[Finding] = ()
) -> list[Alert]:
    """One alert for each change since the `earlier` run. Only a `stale` source's is repeated."""
    change = _Change(run, earlier)
    return [
        *change.new_crack_like(),
        *change.left_x(),
        *change.worse_likelihood(),
        *change.process_alarm(),
        *change.fewer_inspections(),
        *change.new_concerns(),
        *change.new_names(),
        *(Alert("ndescope.source.stale", finding.message) for finding in stale),
    ]


class _Change:
    """Both runs are read as they were kept. The earlier one may be of an earlier release."""

    def __init__(self, run: KeptRun, earlier: KeptRun | None) -> None:
        self._run, self._earlier = run, earlier
        self._now = run.result()
        self._was = earlier.result() if earlier else {}
        self._rejections = run.table("rejections")
        self._old_rejections = earlier.table("rejections") if earlier else self._rejections.clear()
        self._new_in_x = self._newly(pl.col("crack_like"))

    def new_crack_like(self) -> Iterator[Alert]:
        if count := self._new_in_x.height:
            at_first = "in the first run" if self._run.number == 1 else "in the history so far"
            since = "not seen before" if self._earlier else at_first
            message = f"{counted(count, 'crack-like rejection')} {since}."
            yield self._listing("crack-like.new", message, self._new_in_x, new=count)

    def left_x(self) -> Iterator[Alert]:
        was, now = (
            table.filter("crack_like") for table in (self._old_rejections, self._rejections)
        )
        left = _with_verdicts_of(self._rejections, _only_in(was, now))
        if left.height:
            message = (
                f"{counted(left.height, 'rejection')} left the crack-like count, "
                f"which went from {was.height:,} to {now.height:,}."
            )
            yield self._listing("crack-like.left", message, left, left=left.height)

    def worse_likelihood(self) -> Iterator[Alert]:
        if not self._was:
            return
        what, bound, was = "The likelihood level", self._now["risk"], self._was["risk"]
        parts, old_parts = self._now["similitude"], self._was["similitude"]
        # Where the parts differ, the report leads with the worst of them.
        if bound["likelihood"] <= was["likelihood"] and parts["status"] == "dissimilar":
            bound = parts["worst"]
            what += f" of the worst part, {shortened(bound['value'] or '-', 60)},"
            was = old_parts["worst"] if old_parts["status"] == "dissimilar" else was
        levels = {"from": was["likelihood"], "to": bound["likelihood"]}
        if levels["to"] > levels["from"]:
            message = (
                f"{what} rose from {levels['from']} to {levels['to']}: "
                f"the bound is now {percent(bound['upper_bound'])}."
            )
            yield self._listing("likelihood.worse", message, self._new_in_x, **levels)

    def process_alarm(self) -> Iterator[Alert]:
        """Uses the sequential test: the report's own, repeated nightly, would give false alarms."""
        control = self._now["process_control"]
        test, old = control["sequential"], self._was.get("process_control", {}).get("sequential")
        if test["alarm"] and not (old and old["alarm"]):
            message = (
                "The rate of crack-like rejections has risen. The sequential test, which allows "
                f"for being read every night, raised its alarm on {test['alarm_on']}. {_ALL_OF_X}"
            )
            latest = _latest_first(self._rejections.filter("crack_like"))
            details = {"e_value": test["e_value"], "p_value": control["p_value"]}
            yield self._listing("process.unstable", message, latest, **details)

    def fewer_inspections(self) -> Iterator[Alert]:
        if self._earlier is None:
            return
        was, now = (result["counts"]["inspections"] for result in (self._was, self._now))
        if now < was:
            lines = _lost_inspection_lines(self._earlier, self._run, self._now["study"]["feature"])
            message = "\n".join([f"The inspections counted fell from {was:,} to {now:,}.", *lines])
            yield Alert("ndescope.inspections.fell", message, {"from": was, "to": now})

    def new_concerns(self) -> Iterator[Alert]:
        known = {concern["code"] for concern in self._was.get("concerns", ())}
        texts: dict[str, list[str]] = {}
        for concern in self._now["concerns"]:
            texts.setdefault(concern["code"], []).append(concern["text"])
        critical = (self._now.get("tail") or {}).get("critical") or math.inf
        about = {
            **_ABOUT,
            "critical_flaw": (pl.col("flaw_size") > critical) & ~pl.col("crack_like"),
        }
        if _quarantined(self._now) > _quarantined(self._was):
            known.discard("quarantined")  # So that it is announced again.
        for code, sentences in texts.items():
            named = self._rejections.clear()
            if code in about:
                named = self._newly(about[code])
            elif code in _FIRST_ABOUT and code not in known:
                named = _latest_first(self._rejections.filter(_FIRST_ABOUT[code]))
            if code not in known or named.height:
                text = shortened(" ".join(sentences), 1000)
                message = f"New concern [{code}]: {text}"
                if code in known:
                    message = f"The concern [{code}] has grown: {text} New among them:"
                elif code in _OF_THE_RATE and named.height:
                    message += f" {_ALL_OF_X}"
                yield self._listing("concern.new", message, named, code=code)

    def new_names(self) -> Iterator[Alert]:
        if self._earlier is None:
            return
        was, now = _names(self._earlier, self._was), _names(self._run, self._now)
        new = [name for folded, name in now.items() if folded not in was]
        gone = [name for folded, name in was.items() if folded not in now]
        if new:
            how_many = counted(len(new), "new column name")
            message = f"The sources have {how_many}: {quoted(new, _MAX_LISTED)}."
            message += f" They no longer have {quoted(gone, _MAX_LISTED)}." if gone else ""
            message += " Check that the study file still maps every field."
            names = [shortened(name, 200) for name in new[:_MAX_LISTED]]
            yield Alert("ndescope.column.new", message, {"names": names})

    def _newly(self, test: pl.Expr) -> pl.DataFrame:
        """The rejections of which this is true now, and was not before."""
        now, was = (
            table.filter(test) if {*test.meta.root_names()} <= {*table.columns} else table.clear()
            for table in (self._rejections, self._old_rejections)
        )
        return _only_in(now, was)

    def _listing(self, event: str, message: str, rejections: pl.DataFrame, **details: Any) -> Alert:
        """An alert that lists the rejections which it is about."""
        lines = _rejection_lines(rejections, self._now["study"]["feature"])
        shown = rejections.head(_MAX_LISTED).select(pl.col(_REJECTION_FIELDS).str.head(200))
        details["rejections"] = shown.to_dicts()
        return Alert(f"ndescope.{event}", "\n".join([message, *lines]), details)


def _latest_first(rejections: pl.DataFrame) -> pl.DataFrame:
    return rejections.sort("rejected_at", descending=True, nulls_last=True, maintain_order=True)


def _quarantined(result: dict[str, Any]) -> int:
    return int(result["audit"]["review_totals"].get("quarantined", 0)) if result else 0


def _names(run: KeptRun, result: dict[str, Any]) -> dict[str, str]:
    """Every table's columns, filled or not, and the names in a long table's rows."""
    columns = [name for each in run.manifest.inputs for t in each.tables for name in t.columns]
    in_rows = [use["name"] for use in result["audit"]["field_names"]]
    return {fold(name): name for name in (*in_rows, *columns)}


def _only_in(these: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    return numbered_rejections(these).join(numbered_rejections(others), how="anti", **_MATCHING)


def _with_verdicts_of(later: pl.DataFrame, rejections: pl.DataFrame) -> pl.DataFrame:
    """The numbered `rejections`, each with what the `later` table says of it."""
    # Unnamed rejections go by their order, in which those that still count come first.
    in_order = numbered_rejections(later.sort("crack_like", descending=True, maintain_order=True))
    verdicts = ("outcome", "decision", "decided_by")
    found = in_order.select(*SAME_REJECTION, *verdicts)
    return rejections.drop(verdicts).join(found, how="left", **_MATCHING)


def _rejection_lines(rejections: pl.DataFrame, feature: str) -> list[str]:
    """A line for each rejection, with what became of it. `feature` is the study's word for one."""
    lines = []
    for row in rejections.head(_MAX_LISTED).iter_rows(named=True):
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


def _lost_inspection_lines(before: KeptRun, after: KeptRun, feature: str) -> list[str]:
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
    shown = worst.head(_MAX_LISTED).lazy()
    ids = (
        changes.join(shown, UNIT_FIELDS, "semi", nulls_equal=True)
        .group_by(*UNIT_FIELDS, "feature_id")
        .agg(lost.sum())
        .filter(lost > 0)
        .group_by(UNIT_FIELDS)
        .agg(ids=pl.col("feature_id").drop_nulls())
    )
    rows = shown.join(ids, UNIT_FIELDS, "left", nulls_equal=True, maintain_order="left")
    lines = [
        f"- {_unit(row)}: {counted(row['lost'], feature)} no longer counted"
        f"{_feature_list(row['ids'])}."
        for row in rows.collect(engine="streaming").iter_rows(named=True)
    ]
    return _with_the_rest(lines, worst.height)


def _unit(row: Mapping[str, Any]) -> str:
    names = zip(("part", "serial", "group"), map(row.get, UNIT_FIELDS), strict=True)
    text = ", ".join(f"{word} {_short(name)}" for word, name in names if name)
    return text[:1].upper() + text[1:] if text else "An unnamed part"


def _feature_list(ids: Sequence[str]) -> str:
    in_order = sorted(ids, key=lambda name: (len(name), name))  # H2 comes before H10.
    return f" ({listed(map(_short, in_order), _MAX_FEATURES_ON_A_LINE)})" if ids else ""


def _short(text: str) -> str:
    """On one line, so that a user's text cannot pass for a line of the alert."""
    return shortened(" ".join(text.split()), 60)


def _with_the_rest(lines: list[str], total: int) -> list[str]:
    return [*lines, f"- And {total - len(lines):,} more."] if total > len(lines) else lines
