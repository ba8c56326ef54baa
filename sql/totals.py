"""Sums the judged records into counts, after checking that every row read has exactly one fate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from ..ingest.records.intake import Intake
from ..ingest.store import Store
from ..schemas.fields import UNIT_FIELDS
from ..schemas.findings import InputError
from ..schemas.judged_tables import OUTCOMES, VOID
from ..schemas.records import SERIAL_OR_FORM, column_of, with_all_fields
from ..schemas.tally import Counts, Door, FateTotal, Input, ReviewItem, Rule, Tally
from .diagnostics import find_doubts, find_look_alikes, rule_warnings
from .engine import audit, connect
from .evidence import present_evidence
from .judge_rejections import Outcomes, judge_rejections
from .later_records import later_passes
from .remembered import never_lowering
from .remembered_rulings import recall_rulings
from .review import ToReview, quarantined_records, remarked_records, review_list, with_tickets
from .rule_chain import bits_of
from .rule_table import QUARANTINED, REJECTION_RULES, RecordRule, every_fate, fates_in_scope
from .rulebook import Rulebook
from .ruling_matching import as_the_records_spell_them, match_tickets, matched_rulings
from .shortcuts.incremental import Judgement
from .voids import with_voided_records

_REVIEW_ITEMS_OF_A_KIND = 1_000
_REJECTION_ORDER = ("rejected_at", *UNIT_FIELDS, "feature_id", "form_id", "from_worst")
_DOORS: dict[Literal["reinspection", "ruling", "crack_like"], str] = {
    "reinspection": "Passed by a valid reinspection",
    "ruling": "Cleared by an engineer’s ruling",
    "crack_like": "Crack-like",
}


@dataclass(frozen=True)
class Counted:
    """The result of counting: the tally, the full review list, and the inputs behind them.

    The next run needs `remembered`, the earlier records, and `applied`, the rulings that were used.
    """

    tally: Tally
    review: pl.DataFrame
    remembered: pl.DataFrame
    rulebook: Rulebook
    intake: Intake
    judgement: Judgement
    to_review: ToReview
    events: pl.DataFrame
    applied: pl.DataFrame


def add_up(
    intake: Intake,
    judgement: Judgement,
    rulebook: Rulebook,
    remembered: pl.DataFrame,
    applied: pl.DataFrame | None,
    store: Store,
) -> Counted:
    """Decide the rejections, audit the totals, and build the tally.

    `applied` has the rulings that earlier runs applied. Raises `AuditError` if the totals do not
    reconcile, and `InputError` if a ruling matches nothing or n is 0.
    """
    study, rules, ledger = rulebook.study, rulebook.rules, judgement.ledger
    present = present_evidence(judgement, rulebook, store)
    totals = _reconciled_totals(intake, judgement, present, rules, store)
    ever = pl.concat([present, remembered], how="diagonal_relaxed")
    evidence = pl.concat([ever, later_passes(ever, judgement, store)])
    evidence = never_lowering(evidence, rulebook, store.staging)
    voids = with_voided_records(rulebook.rulings.voids, [store.path("ledger", p) for p in ledger])
    tickets = match_tickets(rulebook.rulings.tickets, evidence)
    own = rulebook.rulings.own.filter(pl.col("decision") != VOID)
    rulings = pl.concat([as_the_records_spell_them(own, evidence), tickets.rulings])
    recalled = recall_rulings(rulings, applied, ever)
    outcomes = judge_rejections(evidence, recalled.rulings, rulebook, store.staging)
    rulings, idle_tickets = matched_rulings(recalled.rulings, tickets.idle, outcomes)
    rejections = outcomes.rejections.sort(_REJECTION_ORDER, nulls_last=True)
    counted = totals.filter(fate="counted")
    counts = _counts(counted, rejections)
    fates = tuple(_fate_totals(totals, rules))
    if not counts.inspections:
        records = {total.rule: total.records for total in fates if total.records}
        raise InputError.of(
            "rules.no_inspections", rulebook.study_file.place("study"), records=records
        )
    quarantined = quarantined_records(ledger if QUARANTINED.fate in totals["fate"] else [], store)
    remarked = remarked_records(intake.remarks, ledger, store)
    review = review_list(rejections, rulings, idle_tickets, quarantined, remarked, voids)
    shown = review.filter(pl.int_range(pl.len()).over("kind") < _REVIEW_ITEMS_OF_A_KIND)
    newest = totals.group_by("source_index").agg(pl.max("newest").dt.date()).drop_nulls()
    units, feature_ids = (
        pl.concat(store.get("cache", getattr(part, name)) for part in judgement.parts.values())
        for name in ("units", "feature_ids")
    )
    look_alikes = find_look_alikes(units, feature_ids.to_series(), ledger, store)
    sizes = _sizes(rejections, ledger if "flaw_size" in study.mapped_fields else [], store)
    uncounted = sizes.filter(~pl.col("crack_like"))
    tally = Tally(
        counts=counts,
        records_read=sum(batch.records for batch in intake.batches),
        fates=fates,
        rules=(
            *(_record_rule(rule, rules, totals, outcomes, counts) for rule in rules[1:]),
            *_rejection_rules(rejections, counts, rulebook),
        ),
        daily=counted.group_by("day")
        .agg(inspections=pl.sum("features"), reported=pl.sum("reported"))
        .sort("day"),
        groups={field: _group(field, counted, rejections) for field in rulebook.grouping_fields},
        rejections=rejections.drop("all_records"),
        sizes=sizes.drop("place"),
        largest_uncounted_at=uncounted["place"][-1] if uncounted.height else None,
        review=tuple(ReviewItem(*item) for item in shown[:, :4].iter_rows()),
        review_totals=dict(review.group_by("kind", maintain_order=True).len().iter_rows()),
        field_names=intake.field_names,
        inputs=tuple(_inputs(intake, totals)),
        newest_record=max(newest["newest"], default=None),
        findings=(
            *intake.warnings,
            *rulebook.rulings.findings,
            *recalled.findings,
            *rule_warnings(outcomes, totals, rulings, idle_tickets, rulebook),
        ),
        account=tuple(_doors(outcomes.account, rulebook)),
        doubts=find_doubts(outcomes, totals, look_alikes, rulebook),
        units=_inspected_units(units),
        reading=intake.reading,
    )
    to_review = ToReview(with_tickets(rejections, tickets.texts), remarked)
    counted_from = rulebook, intake, judgement
    return Counted(
        tally, review, remembered, *counted_from, to_review, outcomes.events, recalled.applied
    )


def _reconciled_totals(
    intake: Intake,
    judgement: Judgement,
    evidence: pl.DataFrame,
    rules: Sequence[RecordRule],
    store: Store,
) -> pl.DataFrame:
    totals = pl.concat(
        store.get("cache", judgement.parts[batch.digest].totals).with_columns(
            source_index=pl.lit(batch.source, pl.Int64)
        )
        for batch in intake.batches
    )
    read = [
        (
            index,
            sum(stored.record_rows for stored in intake.inputs if stored.source == index),
            sum(batch.records for batch in intake.batches if batch.source == index),
            evidence.filter(source_index=index)["rejections"].sum(),
        )
        for index in {stored.source for stored in intake.inputs}
    ]
    names = ["source_index", "rows_read", "records_made", "rejections_in_evidence"]
    tables = {
        "totals": totals.select("source_index", "fate", "records", "source_rows", "rejections"),
        "intake": pl.DataFrame(read, names, orient="row"),
        "known_fates": pl.DataFrame({"fate": [rule.fate for rule in every_fate(rules)]}),
    }
    with connect(reuse=True) as connection:
        for name, table in tables.items():
            connection.register(name, table)
        audit(connection, "records_equal_fates")
    return totals


def _doors(account: pl.DataFrame, rulebook: Rulebook) -> Iterator[Door]:
    for rule in rulebook.scope_rules:
        set_aside = int(account.filter(scope_rule=rule.name)["rejections"].sum())
        yield Door("scope", rule.label, set_aside, rule.name, rule.reason)
    for door, label in _DOORS.items():
        yield Door(door, label, int(account.filter(door=door)["rejections"].sum()))


def _inspected_units(units: pl.DataFrame) -> pl.DataFrame:
    """Sum inspections by unit and day, since one unit's rows may lie in several batches."""
    inspected = units.filter(pl.col("inspections") > 0)
    return inspected.group_by(pl.exclude("inspections")).agg(pl.sum("inspections"))


def _counts(counted: pl.DataFrame, rejections: pl.DataFrame) -> Counts:
    return Counts(
        inspections=int(counted["features"].sum()),
        initial_rejections=rejections.height,
        crack_like=int(rejections["crack_like"].sum()),
        **{outcome: int((rejections["outcome"] == outcome).sum()) for outcome in OUTCOMES},
    )


def _fate_totals(totals: pl.DataFrame, rules: Sequence[RecordRule]) -> Iterator[FateTotal]:
    for rule in every_fate(rules):
        met = totals.filter(rule=rule.name)
        features, rejections = met.filter(stage="initial")["features", "rejections"].sum().row(0)
        if (records := int(met["records"].sum())) or rule != QUARANTINED:
            again = int(met.filter(stage="post_hone")["rejections"].sum())
            yield FateTotal(rule.fate, rule.name, records, features, rejections, rule.label, again)


def _record_rule(
    rule: RecordRule,
    rules: Sequence[RecordRule],
    totals: pl.DataFrame,
    outcomes: Outcomes,
    counts: Counts,
) -> Rule:
    would_count = totals.filter((pl.col("counts_without") & bits_of([rule], rules)) != 0)
    return Rule(
        rule.name,
        rule.reason,
        rule.sql,
        affected=int(totals.filter(rule=rule.name)["records"].sum()),
        inspections_without=int(would_count["features"].sum()),
        crack_like_without=counts.crack_like
        + int(outcomes.changes.filter(rule_off=rule.name)["crack_like"].sum()),
    )


def _rejection_rules(
    rejections: pl.DataFrame, counts: Counts, rulebook: Rulebook
) -> Iterator[Rule]:
    decisions = rejections["decision"]
    # For each rule, the rejections that it decided, and x without it.
    effects = {
        "reject_after_hone": (
            counts.cleared,
            counts.initial_rejections - int((decisions == "cleared").sum()),
        ),
        "adjudications": (decisions.count(), counts.initial_rejections - counts.cleared),
    }
    for name, (reason, files) in REJECTION_RULES.items():
        sql = "\n".join(f"-- {file}.sql\n{rulebook.sql(file)}" for file in files)
        yield Rule(name, reason, sql, effects[name][0], counts.inspections, effects[name][1])


def _group(field: str, counted: pl.DataFrame, rejections: pl.DataFrame) -> pl.DataFrame:
    value = pl.col(column_of(field)).alias("value")
    inspected = counted.group_by(value).agg(inspections=pl.sum("features"))
    rejected = rejections.group_by(value).agg(
        initial_rejections=pl.len().cast(pl.Int64), crack_like=pl.sum("crack_like").cast(pl.Int64)
    )
    both = inspected.join(rejected, "value", "full", nulls_equal=True, coalesce=True)
    return both.with_columns(pl.exclude("value").fill_null(0)).sort("value", nulls_last=True)


def _sizes(rejections: pl.DataFrame, ledger: Sequence[str], store: Store) -> pl.DataFrame:
    """Each sized flaw, from the smallest up, and the `place` at which its record is found."""
    feature = [*UNIT_FIELDS, "feature_id"]
    named = pl.concat_str(feature, separator=" / ", ignore_nulls=True)
    place = pl.format("{} ({}, line {})", named, "source", "line")
    sized = rejections.drop_nulls("flaw_size")
    sizes = sized.select("flaw_size", "crack_like", rejected=True, place=place)
    if ledger:
        folded = pl.col("feature_id").str.to_lowercase()
        not_rejected = (
            with_all_fields(pl.concat(store.scan("ledger", part) for part in ledger))
            .filter(
                pl.col("flaw_size") > 0, pl.col("fate").is_in(fates_in_scope()), stage="initial"
            )
            .with_columns(folded, SERIAL_OR_FORM, place=place)
            .join(rejections.lazy().with_columns(folded), feature, "anti", nulls_equal=True)
            .group_by(feature)
            .agg(pl.max("flaw_size"), pl.col("place").sort_by("flaw_size", "place").last())
            .select("flaw_size", crack_like=False, rejected=False, place="place")
        )
        sizes = pl.concat([sizes, not_rejected.collect()])
    columns = ("flaw_size", "rejected", "crack_like", "place")
    return sizes.filter(pl.col("flaw_size") > 0).select(columns).sort(columns)


def _inputs(intake: Intake, totals: pl.DataFrame) -> Iterator[Input]:
    sums = totals.group_by("source_index", "source").agg(pl.sum("records"))
    records = {(index, label): count for index, label, count in sums.iter_rows()}
    for stored in intake.inputs:
        labels = {stored.label(table) for table in stored.tables}
        made = sum(records.get((stored.source, label), 0) for label in labels)
        yield Input(stored.name, stored.sha256, stored.rows, made)
