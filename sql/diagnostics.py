"""Finds the warnings and concerns to raise about the counted records. It changes no count."""

from collections.abc import Iterator, Sequence
from datetime import date

import polars as pl

from ..ingest.expressions import fields_ordered_as_text
from ..ingest.store import Store, scan_files
from ..schemas.fields import UNIT_FIELDS
from ..schemas.findings import Edit, Finding, Place
from ..schemas.records import with_all_fields
from ..schemas.tally import LATE_PASS_DAYS, Doubts, LookAlikes
from .judge_rejections import Outcomes
from .rule_chain import bits_of
from .rulebook import Rulebook

_FIELDS = (*UNIT_FIELDS, "feature_id")
_ROW = ["source", "line"]
_IS_RULED_CLEARED = pl.col("decision") == "cleared"


def find_doubts(
    outcomes: Outcomes, totals: pl.DataFrame, look_alikes: LookAlikes | None, rulebook: Rulebook
) -> Doubts:
    """Count the doubtful cases, such as late passes, from which concerns are later raised."""
    study, rejections = rulebook.study, outcomes.rejections
    late = rejections.filter(pl.col("days_to_clear") > LATE_PASS_DAYS, pl.col("decision").is_null())
    is_unsigned = pl.col("decided_by").is_null() | pl.col("decided_on").is_null()
    # A process change already explains why earlier rejections are outside the window.
    restarted = any(change.date == study.first_day for change in study.process_changes)
    first = date.min if restarted else study.settings.start or date.min
    in_window = pl.col("rejected_at").dt.date().is_between(first, study.settings.end or date.max)
    window = bits_of([rule for rule in rulebook.rules if rule.name == "window"], rulebook.rules)
    after = totals.filter("is_after_window", (pl.col("counts_without") & window) != 0)
    return Doubts(
        late_passes=late.height if study.hone.within_days is None else 0,
        unsigned_rulings=rejections.filter(_IS_RULED_CLEARED, is_unsigned).height,
        outside_window=int(
            outcomes.account.filter(~in_window, scope_rule="window")["rejections"].sum()
        ),
        inspections_after_window=int(after["features"].sum()),
        crack_like_after_window=int(
            outcomes.changes.filter(rule_off="window")["after_window"].sum()
        ),
        look_alikes=look_alikes,
        unchecked_hones=outcomes.hones.unchecked,
    )


def rule_warnings(
    outcomes: Outcomes,
    totals: pl.DataFrame,
    rulings: pl.DataFrame,
    idle_tickets: pl.DataFrame,
    rulebook: Rulebook,
) -> Iterator[Finding]:
    """Yield the warnings about the study's rules, rulings and tickets.

    `rulings` are those that match a rejection, and `idle_tickets` are the tickets that match none.
    """
    study = rulebook.study
    for index, (exclusion, condition) in enumerate(
        zip(study.exclude, rulebook.conditions, strict=True)
    ):
        place = rulebook.study_file.place("exclude", index, "where")
        if exclusion.name not in totals["rule"]:
            yield Finding.warning("rules.exclusion_unused", place, name=exclusion.name)
        elif condition.reads_findings:
            yield Finding.warning("rules.exclusion_reads_results", place, name=exclusion.name)
    for each in filter(None, [*rulebook.conditions, rulebook.invalid_hone]):
        for field in fields_ordered_as_text(each.expression):
            place = rulebook.study_file.place(*each.expression.key)
            yield Finding.warning("expressions.ordered_as_text", place, field=field)
    if study.hone.repeats_are_reinspections and "serial_number" not in study.mapped_fields:
        place = rulebook.study_file.place("hone", "repeats_are_reinspections")
        warning = Finding.warning("rules.repeats_without_serials", place)
        yield warning.fixed_by(Edit("add", ("fields", "serial_number")))
    rejections = outcomes.rejections
    yield from outcomes.hones.warnings
    yield from _stale_rulings(rulings, rejections)
    yield from _dates_moved_back(outcomes)
    # The ruling may have been meant for one of the unit's rejections that a hone had cleared.
    passed_on = pl.col("rejected_at").dt.date() + pl.duration(days="days_to_clear")
    overruling = rejections.with_columns(
        passed_on=passed_on.max().over(*UNIT_FIELDS, "feature_id")
    ).filter(_IS_RULED_CLEARED, pl.col("passed_on").is_not_null(), pl.col("outcome") != "cleared")
    # A workbook ruling names its outcome, so it is ambiguous only if the pass came after it.
    knew_of_it = pl.col("about_outcome").is_not_null() & (
        pl.col("decided_day") >= pl.col("passed_on")
    )
    overlapping = rulings.join(overruling.select("ruling_id", "passed_on"), "ruling_id")
    on_rejected_part = pl.col("serial_number").is_in(rejections["serial_number"].implode())
    found = {
        "rules.serial_corrected": totals.filter("is_serial_corrected"),
        "rules.hone_passes_disagree": rejections.filter(
            "has_invalid_pass", pl.col("decision").is_null(), outcome="cleared"
        ),
        "rules.ruling_ambiguous": overlapping.filter(~knew_of_it.fill_null(False)),
        "rules.ticket_clears_nothing": idle_tickets.filter(
            _IS_RULED_CLEARED, on_rejected_part
        ).unique(_ROW),
        "rules.ticket_confirms_nothing": idle_tickets.filter(decision="crack_like").unique(_ROW),
    }
    fixes = {
        "rules.serial_corrected": Edit("set", ("study", "several_parts_per_form"), True),
    }
    for code, rows in found.items():
        if rows.height:
            count = rows["records"].sum() if "records" in rows.columns else rows.height
            first = Place.in_table(*rows.select(_ROW).sort(_ROW).row(0))
            warning = Finding.warning(code, first, count=count)
            yield warning.fixed_by(fixes[code]) if code in fixes else warning


def _dates_moved_back(outcomes: Outcomes) -> Iterator[Finding]:
    """Raise a concern if a rejection's date was moved earlier since a previous run.

    Only a ruling can tell a corrected date from a date that was moved to before a pass.
    """
    feature = [*UNIT_FIELDS, "feature"]
    is_today, at = pl.col("run").is_null(), pl.col("inspected_at")
    rejects = pl.col("verdict") == "reject"
    last_shown = at.filter(is_today & rejects).max()
    is_hone = pl.col("stage") == "post_hone"
    moved = outcomes.events.filter(
        (at.filter(~is_today & rejects).max() > last_shown).over(feature),
        ~(is_hone & (rejects | (at < last_shown))).any().over(feature),
    )
    rows = (
        outcomes.rejections.filter(pl.col("decision").is_null(), ~pl.col("is_vanished"))
        .filter(outcome="rejected_after_hone")
        .with_columns(feature=pl.col("feature_id").str.to_lowercase())
        .join(moved, feature, "semi", nulls_equal=True)
    )
    if rows.height:
        first = Place.in_table(*rows.select(_ROW).sort(_ROW).row(0))
        yield Finding.concern("rules.vanished.date", first, count=rows.height)


def _stale_rulings(rulings: pl.DataFrame, rejections: pl.DataFrame) -> Iterator[Finding]:
    """One concern for each cause. It is settled once another ruling decides the rejection."""
    feature = pl.col("feature_id").str.to_lowercase()
    waiting = rejections.drop_nulls("stale_because").select(*UNIT_FIELDS, feature)
    stale = rulings.with_columns(feature).join(waiting, _FIELDS, "semi", nulls_equal=True)
    for (cause,), rows in (
        stale.drop_nulls("cause").sort(_ROW).group_by("cause", maintain_order=True)
    ):
        first = Place.in_table(*rows.select(_ROW).row(0))
        count = rows.select(_ROW).n_unique()
        yield Finding.concern("rules.stale_ruling", first, cause=cause, count=count)


def find_look_alikes(
    units: pl.DataFrame, feature_ids: pl.Series, ledger: Sequence[str], store: Store
) -> LookAlikes | None:
    """Units and features that may be counted twice, because two exports spell them differently.

    `0007` and `7`, `SN-7` and `7`, or `77-41` and `7741` look alike. `A7` and `B7` do not, and
    neither do `1-11` and `11-1`. They stay apart in the counts, since they may be different parts.
    The ledger is read only if some spellings look alike.
    """
    values = {**{field: units[field] for field in UNIT_FIELDS}, "feature_id": feature_ids}
    usual = {field: _usual_spellings(values[field]) for field in _FIELDS}
    if not any(usual.values()):
        return None
    lower = {field: pl.col(field).str.to_lowercase() for field in _FIELDS}
    has_serial = pl.col("serial_number").is_not_null()
    spelling = pl.concat_str(lower.values(), separator=" / ", ignore_nulls=True)
    spellings = (
        with_all_fields(scan_files([store.path("ledger", part) for part in ledger]))
        .filter(
            pl.col("fate").is_in(["counted", "reinspection"]),
            pl.coalesce("serial_number", "form_id").is_not_null(),
            pl.any_horizontal(lower[field].is_in(list(usual[field])) for field in _FIELDS),
        )
        .group_by(
            *(lower[field].replace(usual[field]) for field in _FIELDS),
            pl.when(~has_serial).then("form_id"),
            spelling=spelling,
        )
        .agg(
            inspections=pl.when(fate="counted").then("features").sum(),
            first=pl.when(fate="counted").then("inspected_at").min(),
            written=pl.concat_str(_FIELDS, separator=" / ", ignore_nulls=True).min(),
        )
        .filter(pl.len().over(*_FIELDS, "form_id") > 1)
        .sort("first", "inspections", "written", nulls_last=True)
        .group_by(*_FIELDS, "form_id", maintain_order=True)
        # As with duplicates, the earliest would count.
        .agg("written", repeated=pl.col("inspections").slice(1).sum())
        .collect(engine="streaming")
    )
    if spellings.is_empty():
        return None
    example = tuple(spellings["written"][0][:3])
    return LookAlikes(spellings.height, int(spellings["repeated"].sum()), example)


def _usual_spellings(values: pl.Series) -> dict[str, str]:
    """Map each lowercased value that looks like another to their common spelling."""
    text = pl.col("text")
    spelled = values.drop_nulls().unique().str.to_lowercase().unique().to_frame("text")
    forms = spelled.with_columns(
        plain=_plain(text),
        joined=_plain(text.str.replace_all(r"[^\p{L}0-9]", "")),
        bare=_plain(text.str.replace(r"^[^0-9]+([0-9])", "${1}")),
    )
    known = pl.col("plain").implode()
    usual = pl.coalesce(
        pl.when(pl.col(form).is_in(known) & (pl.col(form) != pl.col("plain"))).then(form)
        for form in ("bare", "joined")
    )
    alike = forms.select(text, usual=usual.fill_null(pl.col("plain")))
    return dict(alike.filter(pl.col("usual").is_duplicated()).iter_rows())


def _plain(text: pl.Expr) -> pl.Expr:
    """Strip leading zeros, and all punctuation except where it separates two numbers."""
    return (
        text.str.replace(r"^([0-9]+)\.0$", "${1}")  # A whole number that was written as a decimal.
        .str.replace_all(r"(^|[^0-9])0+([0-9])", "${1}${2}")
        .str.replace_all(r"[^\p{L}0-9]+", " ")
        .str.replace_all(r"(^|\p{L}) ", "${1}")
        .str.replace_all(r" (\p{L}|$)", "${1}")
    )
