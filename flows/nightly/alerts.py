"""Compares a run with an earlier one, and builds an alert for each change that needs attention."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from ...history.kept_runs import KeptRun
from ...history.row_changes import rows_between
from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.findings import Finding, Place
from ...schemas.records import SERIAL_OR_FORM, with_all_fields
from ...schemas.tally import LATE_PASS_DAYS
from ...schemas.wording import counted, listed, percent_up, quoted, shortened
from ...sql.compare_runs import SAME_REJECTION, numbered_rejections

_MAX_LISTED, _MAX_FEATURES_ON_A_LINE = 20, 8
# The rejections that each concern is about. Each new one raises an alert, even for an old concern.
_ABOUT = {
    "vanished": pl.col("is_vanished") & pl.col("decision").is_null(),
    "erased": pl.col("is_erased") & pl.col("decision").is_null(),
    "late_pass": (pl.col("days_to_clear") > LATE_PASS_DAYS) & pl.col("decision").is_null(),
    "stale_ruling": pl.col("stale_because").is_not_null(),
    "unsigned_ruling": (pl.col("decision") == "cleared")
    & (pl.col("decided_by").is_null() | pl.col("decided_on").is_null()),
}
# These concerns come from fixed-sample tests, which give many false alarms if repeated nightly.
_NO_ALERT = {"unstable", "initial_unstable", "dissimilar", "clustered", "above_baseline"}
# These concerns can hide or miscount a rejection, so any growth in them raises an alert.
_COUNTED = ("unread", "totals_differ", "stale_ruling")
_ALL_OF_X = "The study's crack-like rejections, the latest first, are:"
# Listed only when the concern is new, since each further one raises the crack-like alert anyway.
_FIRST_ABOUT = {"unresolved": (pl.col("outcome") == "unresolved") & pl.col("decision").is_null()}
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
    """One alert. Automations listen for `event`, whose payload has `message` and `details`.

    An alert that `is_routine` sends no message by itself.
    """

    event: str
    message: str
    details: dict[str, Any] = field(default_factory=dict)
    is_routine: bool = False


def find_alerts(
    run: KeptRun, earlier: KeptRun | None, stale: Sequence[Finding] = ()
) -> list[Alert]:
    """One alert per change since the `earlier` run. Only `stale` source alerts repeat each run."""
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


def row_alerts(run: KeptRun, earlier: KeptRun | None) -> Iterator[Alert]:
    """Separate alerts for records added, changed and deleted, so that they cannot cancel out."""
    if earlier is None:
        return
    rows = rows_between(earlier, run)
    for event, count, what in (
        ("ndescope.rows.added", rows.added, "added to"),
        ("ndescope.rows.changed", rows.changed, "changed in"),
        ("ndescope.rows.deleted", rows.deleted, "deleted from"),
    ):
        if count:
            how_many = f"{counted(count, 'record')} {'was' if count == 1 else 'were'}"
            message = f"{how_many} {what} the sources since run {rows.since}."
            details = {"count": count, "since": rows.since, "before": rows.before}
            yield Alert(event, message, details, is_routine=event == "ndescope.rows.added")


def governing_bound(result: Mapping[str, Any]) -> tuple[Mapping[str, Any], str | None]:
    """The bound per feature that a run's report leads with, and its part number unless pooled."""
    if decision := result.get("decision"):
        is_pooled = decision["basis"] == "pooled"
        return decision["per_feature"], None if is_pooled else decision["part_number"] or "-"
    # Earlier releases pooled the part numbers unless their test objected.
    if result["similitude"]["status"] == "dissimilar":
        worst = result["similitude"]["worst"]
        return worst, worst["value"] or "-"
    return result["risk"], None


def governing_sentence(result: Mapping[str, Any]) -> str:
    """A sentence that gives the current bound, for the end of a message."""
    bound, part = governing_bound(result)
    return (
        f"The bound is {_upper_bound(bound, result)} per {_short(result['study']['feature'])}"
        f"{_on(part)} ({bound['crack_like']:,} in {bound['inspections']:,}), "
        f"at likelihood {bound['likelihood']}."
    )


class _Change:
    """Compares two runs' saved results. The earlier run may be from an earlier release."""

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
        """One alert, for the level per feature or else for that per physical part."""
        if not self._was:
            return
        (bound, part), (was, _) = governing_bound(self._now), governing_bound(self._was)
        per, levels = self._now["study"]["feature"], {"from": was["likelihood"]}
        whole, was_whole = (
            (r.get("decision") or {}).get("per_part") for r in (self._now, self._was)
        )
        if bound["likelihood"] <= was["likelihood"] and whole and was_whole:
            per, levels = "physical part", {"from": was_whole["likelihood"]}
            bound, part = whole, part and whole["part_number"]
        levels["to"] = bound["likelihood"]
        if levels["to"] > levels["from"]:
            message = (
                f"The likelihood level rose from {levels['from']} to {levels['to']}: the bound is "
                f"now {_upper_bound(bound, self._now)} per {_short(per)}{_on(part)}."
            )
            if self._now.get("decision") and not self._was.get("decision") and part:
                message += (
                    " Since the upgrade, the worst part number governs unless pooling is attested."
                )
            yield self._listing("likelihood.worse", message, self._new_in_x, **levels, per=per)

    def process_alarm(self) -> Iterator[Alert]:
        """Alert on the sequential test, as the report's test gives false alarms if run nightly."""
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
            if concern["code"] not in _NO_ALERT:
                texts.setdefault(concern["code"], []).append(concern["text"])
        old_texts = {concern["text"] for concern in self._was.get("concerns", ())}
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
            has_grown = code in _COUNTED and _extent(self._now, code) - _extent(self._was, code)
            if code not in known or named.height or has_grown:
                text = shortened(" ".join(sorted(sentences, key=old_texts.__contains__)), 1000)
                message = f"New concern [{code}]: {text}"
                if code in known:
                    message = f"The concern [{code}] has grown: {text}"
                    message += " New among them:" if named.height else ""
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


def _extent(result: Mapping[str, Any], code: str) -> Counter[tuple[str, str | None]]:
    """The size of a concern in each file, so that new wording or line numbers raise no alert."""
    extent = Counter[tuple[str, str | None]]()
    for concern in (each for each in result.get("concerns", ()) if each["code"] == code):
        extent["concerns", concern.get("file")] += concern.get("count", 1)
    if code == "unread" and (reading := result.get("audit", {}).get("reading")):
        # One concern may stand for many files, or for a block that has gained rows.
        for each in reading["details"]:
            table = Place(each["file"], sheet=each["member"] or None).table
            if each["status"] == "unread" or ("concerns", table) in extent:
                extent["cells", table] += 1 + each["cells"].get("unread", 0)
    return extent


def _upper_bound(level: Mapping[str, Any], result: Mapping[str, Any]) -> str:
    return percent_up(level["upper_bound"], result["study"].get("matrix_limits") or ())


def _on(part_number: str | None) -> str:
    return f" on part number {_short(part_number)}" if part_number else ""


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
    """Shorten a user's text to one line, so that it cannot imitate a line of the alert."""
    return shortened(" ".join(text.split()), 60)


def _with_the_rest(lines: list[str], total: int) -> list[str]:
    return [*lines, f"- And {total - len(lines):,} more."] if total > len(lines) else lines
