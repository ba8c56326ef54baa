"""Adds up a judgement, after checking that every row read has met exactly one fate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from ..ingest.intake import Intake
from ..ingest.store import Store
from ..schemas import InputError, Problem
from ..schemas.errors import quote
from ..schemas.fields import UNIT_FIELDS
from ..schemas.judged_tables import OUTCOMES
from ..schemas.records import SERIAL_OR_FORM, column_of, with_all_fields
from ..schemas.tally import Counts, FateTotal, Input, ReviewItem, Rule, Tally
from .engine import audit, connect, sql_text
from .judge_rejections import Findings, judge_rejections
from .review import quarantined_records, review_list
from .rule_table import QUARANTINED, REJECTION_RULES, RecordRule, every_fate, fates_in_scope
from .rulebook import Rulebook
from .shortcuts.incremental import Judgement
from .shortcuts.rule_masks import bits_of

REJECTION_COLUMNS = (
    *(*UNIT_FIELDS, "feature_id", "rejected_at", "outcome", "crack_like", "decision", "reason"),
    *("decided_by", "decided_on", "flaw_size", "form_id", "source", "line", "story"),
)
_REVIEW_ITEMS_OF_A_KIND = 1_000
_REJECTION_ORDER = ("rejected_at", *UNIT_FIELDS, "feature_id", "form_id", "from_worst")


@dataclass(frozen=True)
class Counted:
    """The tally, the whole review list, and the day of each source's newest record."""

    tally: Tally
    review: pl.DataFrame
    newest: dict[int, date]


def add_up(
    intake: Intake, judgement: Judgement, rulebook: Rulebook, vanished: pl.DataFrame, store: Store
) -> Counted:
    """Raises `AuditError` if the totals do not reconcile, and `InputError` if n is 0."""
    study = rulebook.study_file.study
    totals = _reconciled_totals(intake, judgement, store)
    evidence = pl.concat(store.get("cache", part.evidence) for part in judgement.parts.values())
    findings = judge_rejections(evidence, rulebook, store.staging)
    rejections = findings.rejections.sort(_REJECTION_ORDER, nulls_last=True)
    counted = totals.filter(fate="counted")
    counts = _counts(counted, rejections)
    rules = rulebook.rules
    fates = tuple(_fate_totals(totals, rules))
    if not counts.inspections:
        raise InputError(_no_inspections(fates, rulebook))
    ledger = judgement.ledger
    any_quarantined = (totals["fate"] == "quarantined").any()
    review = review_list(
        rejections,
        rulebook.rulings,
        study.settings.adjudications or "",
        findings.erased,
        vanished,
        quarantined_records(ledger if any_quarantined else [], store),
    )
    shown = review.filter(pl.int_range(pl.len()).over("kind") < _REVIEW_ITEMS_OF_A_KIND)
    newest = totals.group_by("source_index").agg(pl.max("newest").dt.date()).drop_nulls()
    tally = Tally(
        counts=counts,
        records_read=sum(batch.records for batch in intake.batches),
        fates=fates,
        rules=(
            *(_record_rule(rule, rules, totals, findings) for rule in rules[1:]),
            *_rejection_rules(rejections, counts),
        ),
        daily=counted.group_by("day")
        .agg(inspections=pl.sum("features"), reported=pl.sum("reported"))
        .sort("day"),
        groups={field: _group(field, counted, rejections) for field in rulebook.grouping_fields},
        rejections=rejections.select(REJECTION_COLUMNS),
        sizes=_sizes(rejections, ledger if "flaw_size" in study.mapped_fields else [], store),
        review=tuple(ReviewItem(*item) for item in shown.iter_rows()),
        review_totals=dict(review.group_by("kind", maintain_order=True).len().iter_rows()),
        field_names=intake.field_names,
        inputs=tuple(_inputs(intake, totals)),
        newest_record=max(newest["newest"], default=None),
        warnings=(*intake.warnings, *_rule_warnings(rulebook, fates, rejections)),
    )
    return Counted(tally, review, dict(newest.iter_rows()))


def _reconciled_totals(intake: Intake, judgement: Judgement, store: Store) -> pl.DataFrame:
    totals = pl.concat(
        store.get("cache", judgement.parts[batch.digest].totals).with_columns(
            source_index=pl.lit(batch.source, pl.Int64)
        )
        for batch in intake.batches
    )
    read = [
        (
            index,
            sum(stored.rows for stored in intake.inputs if stored.source == index),
            sum(batch.records for batch in intake.batches if batch.source == index),
        )
        for index in {stored.source for stored in intake.inputs}
    ]
    names = ["source_index", "rows_read", "records_made"]
    with connect() as connection:
        connection.register(
            "totals", totals.select("source_index", "fate", "records", "source_rows")
        )
        connection.register("intake", pl.DataFrame(read, names, orient="row"))
        audit(connection, "records_equal_fates")
    return totals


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
            yield FateTotal(rule.fate, rule.name, records, features, rejections, rule.label)


def _no_inspections(fates: Sequence[FateTotal], rulebook: Rulebook) -> Problem:
    met = ", ".join(f"{total.rule} {total.records:,}" for total in fates if total.records)
    return rulebook.study_file.problem(
        ("study",),
        f"no inspections are in scope, so there is no bound. The records went to: {met}.",
        "Check start, end, the process changes, the exclusions and the status codes.",
    )


def _record_rule(
    rule: RecordRule, rules: Sequence[RecordRule], totals: pl.DataFrame, findings: Findings
) -> Rule:
    would_count = totals.filter((pl.col("counts_without") & bits_of([rule], rules)) != 0)
    return Rule(
        rule.name,
        rule.reason,
        rule.sql,
        affected=int(totals.filter(rule=rule.name)["records"].sum()),
        inspections_without=int(would_count["features"].sum()),
        crack_like_without=findings.crack_like_without[rule.name],
    )


def _rejection_rules(rejections: pl.DataFrame, counts: Counts) -> Iterator[Rule]:
    decisions = rejections["decision"]
    not_cleared = rejections.filter(pl.col("outcome") != "cleared", ~pl.col("is_reinstated"))
    # For each rule, the rejections that it decided, and x without it.
    effects = {
        "reject_after_hone": (
            counts.cleared,
            counts.initial_rejections - int((decisions == "cleared").sum()),
        ),
        "adjudications": (decisions.count(), not_cleared.height),
    }
    for name, (reason, files) in REJECTION_RULES.items():
        sql = "\n".join(f"-- {file}.sql\n{sql_text(f'rules/{file}')}" for file in files)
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
    sizes = rejections.drop_nulls("flaw_size").select("flaw_size", "crack_like", rejected=True)
    if ledger:
        feature = [*UNIT_FIELDS, "feature_id"]
        folded = pl.col("feature_id").str.to_lowercase()
        not_rejected = (
            with_all_fields(pl.concat(store.scan("ledger", part) for part in ledger))
            .filter(
                pl.col("flaw_size") > 0, pl.col("fate").is_in(fates_in_scope()), stage="initial"
            )
            .with_columns(folded, SERIAL_OR_FORM)
            .join(rejections.lazy().with_columns(folded), feature, "anti", nulls_equal=True)
            .group_by(feature)
            .agg(pl.max("flaw_size"))
            .select("flaw_size", crack_like=False, rejected=False)
        )
        sizes = pl.concat([sizes, not_rejected.collect()])
    columns = ("flaw_size", "rejected", "crack_like")
    return sizes.filter(pl.col("flaw_size") > 0).select(columns).sort(columns)


def _inputs(intake: Intake, totals: pl.DataFrame) -> Iterator[Input]:
    sums = totals.group_by("source_index", "source").agg(pl.sum("records"))
    records = {(index, label): count for index, label, count in sums.iter_rows()}
    for stored in intake.inputs:
        labels = {stored.label(table) for table in stored.tables}
        made = sum(records.get((stored.source, label), 0) for label in labels)
        yield Input(stored.name, stored.sha256, stored.rows, made)


def _rule_warnings(
    rulebook: Rulebook, fates: Sequence[FateTotal], rejections: pl.DataFrame
) -> Iterator[str]:
    idle = {total.rule for total in fates if not total.records}
    study = rulebook.study_file.study
    for exclusion, condition in zip(study.exclude, rulebook.conditions, strict=True):
        if exclusion.name in idle:
            yield f"The exclusion {quote(exclusion.name)} set no record aside. Check its spelling."
        elif condition.reads_findings:
            yield (
                f"The exclusion {quote(exclusion.name)} picks records by what the inspection "
                "found, which can make the rate of rejections look lower than it is."
            )
    if early := rejections.filter("is_ruled_early")["ruling_line"].sort().to_list():
        yield (
            f"Rulings that clear a feature are dated before its last rejection: {len(early):,}. "
            f"The first is in {study.settings.adjudications}, line {early[0]}. "
            "Check that they stand."
        )
