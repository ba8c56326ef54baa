"""What the rules noticed along the way that leaves the counts alone: doubts, and warnings."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from ..schemas.fields import UNIT_FIELDS
from ..schemas.tally import LATE_PASS_DAYS, Doubts, LookAlikes
from ..schemas.wording import quote
from .judge_rejections import Findings
from .rulebook import Rulebook
from .shortcuts.rule_masks import bits_of

_IS_RULED_CLEARED = pl.col("decision") == "cleared"


def find_doubts(
    findings: Findings, totals: pl.DataFrame, look_alikes: LookAlikes | None, rulebook: Rulebook
) -> Doubts:
    """The facts behind the concerns about the records."""
    study, rejections = rulebook.study, findings.rejections
    late = rejections.filter(pl.col("days_to_clear") > LATE_PASS_DAYS, pl.col("decision").is_null())
    is_unsigned = pl.col("decided_by").is_null() | pl.col("decided_on").is_null()
    # A process change gives its own reason for all that comes before it.
    restarted = any(change.date == study.first_day for change in study.process_changes)
    first = date.min if restarted else study.settings.start or date.min
    in_window = pl.col("rejected_at").dt.date().is_between(first, study.settings.end or date.max)
    window = bits_of([rule for rule in rulebook.rules if rule.name == "window"], rulebook.rules)
    after = totals.filter("is_after_window", (pl.col("counts_without") & window) != 0)
    return Doubts(
        late_passes=late.height if study.hone.within_days is None else 0,
        unsigned_rulings=rejections.filter(_IS_RULED_CLEARED, is_unsigned).height,
        outside_window=int(
            findings.account.filter(~in_window, scope_rule="window")["rejections"].sum()
        ),
        inspections_after_window=int(after["features"].sum()),
        crack_like_after_window=int(
            findings.changes.filter(rule_off="window")["after_window"].sum()
        ),
        look_alikes=look_alikes,
    )


def rule_warnings(
    findings: Findings,
    totals: pl.DataFrame,
    rulings: pl.DataFrame,
    idle_tickets: pl.DataFrame,
    rulebook: Rulebook,
) -> Iterator[str]:
    """`rulings` are those that match a rejection, and `idle_tickets` the tickets that do not."""
    for exclusion, condition in zip(rulebook.study.exclude, rulebook.conditions, strict=True):
        if exclusion.name not in totals["rule"]:
            yield f"The exclusion {quote(exclusion.name)} set no record aside. Check its spelling."
        elif condition.reads_findings:
            yield (
                f"The exclusion {quote(exclusion.name)} picks records by what the inspection "
                "found, which can make the rate of rejections look lower than it is."
            )
    rejections = findings.rejections
    # The ruling may have been meant for one of the unit's rejections that a hone had cleared.
    passed_on = pl.col("rejected_at").dt.date() + pl.duration(days="days_to_clear")
    overruling = rejections.with_columns(
        passed_on=passed_on.max().over(*UNIT_FIELDS, "feature_id")
    ).filter(_IS_RULED_CLEARED, pl.col("passed_on").is_not_null(), pl.col("outcome") != "cleared")
    # One from the workbook names its outcome, and so is in doubt only if the pass came after it.
    knew_of_it = pl.col("about_outcome").is_not_null() & (
        pl.col("decided_day") >= pl.col("passed_on")
    )
    overlapping = rulings.join(overruling.select("ruling_id", "passed_on"), "ruling_id")
    found = {
        "Records taken for ones whose serial number was later corrected, and so not counted": (
            totals.filter("is_serial_corrected"),
            "If one form can cover several parts, set several_parts_per_form = true under [study].",
        ),
        "Reinspections for which the condition under [hone] came out null, taken as valid": (
            findings.unchecked_hones,
            "To refuse those too, write the condition as coalesce(CONDITION, true).",
        ),
        "Rejections that one pass cleared, although another meets the condition under [hone]": (
            rejections.filter("has_invalid_pass", pl.col("decision").is_null(), outcome="cleared"),
            "If the feature was honed past its limits, rule it crack-like.",
        ),
        "Rulings that clear a feature are dated before its last rejection": (
            rulings.join(rejections.filter("is_ruled_early"), "ruling_id", "semi"),
            "Check that they stand.",
        ),
        "Rulings with no feature id, on a unit where a hone cleared another rejection": (
            overlapping.filter(~knew_of_it.fill_null(False)),
            "Check that they were not meant for the rejection that the hone cleared.",
        ),
        "Tickets on a rejected part that match none of its rejections, and so clear nothing": (
            idle_tickets.filter(
                _IS_RULED_CLEARED,
                pl.col("serial_number").is_in(rejections["serial_number"].implode()),
            ).unique(["source", "line"]),
            "Check how they spell the part and the feature; review.csv lists them.",
        ),
        "Tickets that confirm a crack, but match no rejection and so are not in the counts": (
            idle_tickets.filter(decision="crack_like").unique(["source", "line"]),
            "Check that they are about something else; review.csv lists them.",
        ),
    }
    for what, (rows, remedy) in found.items():
        if rows.height:
            count = rows["records"].sum() if "records" in rows.columns else rows.height
            source, line = rows.select("source", "line").sort("source", "line").row(0)
            yield f"{what}: {count:,}. The first is in {source}, line {line}. {remedy}"
