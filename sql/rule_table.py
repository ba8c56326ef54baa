"""Lists the counting rules in the order they run. Fates, labels and audits derive from the list.

A new rule is one file in `rules/` and one row in `RULES`. The file selects every row of `records`
and adds the column `is_FATE`. It can read the columns of the rules above it, and `is_set_aside`,
which says whether any of those applies. If it compares records, the `partition by` of its windows
is the only statement of its key: see `shortcuts/rule_keys.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..schemas.study.study_file import Study
from .engine import sql_text


@dataclass(frozen=True)
class RecordRule:
    """A rule on records. A record gets the `fate` of the first rule that applies to it.

    A record that is set aside adds no inspections. Its rejections stay in the result, unless the
    rule `limits_scope`: then they leave it under the rule's name and `reason`.
    """

    name: str
    fate: str
    label: str
    reason: str
    limits_scope: bool = False
    # Filled in for each study, by `record_rules`.
    sql: str = ""
    column: str = ""


RULES = [
    RecordRule(
        "superseded",
        "superseded",
        "Replaced by a later edit or export",
        "A later version or another export replaces the record. Its rejections still count.",
    ),
    RecordRule(
        "window", "out_of_window", "Outside the study’s dates", "{window}", limits_scope=True
    ),
    # This row stands for each [[exclude]] of the study file, which gives the name and the reason.
    RecordRule("exclusion", "excluded", "Excluded: {name}", "", limits_scope=True),
    RecordRule(
        "abandoned",
        "abandoned",
        "Abandoned or empty",
        "The form was not completed, or records nothing.",
    ),
    RecordRule(
        "incomplete",
        "incomplete",
        "Incomplete or undated",
        "Fewer features were inspected than required, or no date given.",
    ),
    # These two run only in a study that has such a ruling, or that asks for it under [hone].
    RecordRule(
        "voided_by_ruling",
        "voided",
        "Voided by an engineer’s ruling",
        "An engineer's recorded ruling voids the record. Its rejections still count.",
    ),
    RecordRule(
        "rescan_of_rejection",
        "rescan",
        "Later scan of a rejected feature",
        "The study takes a later scan of a rejected feature for its reinspection.",
    ),
    RecordRule(
        "duplicate",
        "duplicate",
        "Repeat of an earlier inspection",
        "An earlier counted inspection covers the same features.",
    ),
]
# A record that could not be read is quarantined before any rule sees it.
QUARANTINED = RecordRule(
    "quarantined", "quarantined", "Unreadable, set aside", "", column="is_quarantined"
)
# The fates of the records to which no rule applies.
REINSPECTION = RecordRule("reinspection", "reinspection", "Reinspection after honing", "")
COUNTED = RecordRule("counted", "counted", "Counted", "")
# The rules that decide rejections: each one's reason, and the files that run and are printed.
REJECTION_RULES = {
    "reject_after_hone": (
        "A rejection that passes after honing was a surface mark; any other is crack-like.",
        (
            *("models/units", "models/evidence", "models/calls", "rules/invalid_hone"),
            *("rules/reject_after_hone", "rules/counts_without_ids", "rules/withdrawn"),
            "rules/outcomes",
        ),
    ),
    "adjudications": (
        "An engineer's recorded ruling overrides the outcome of a rejection.",
        (
            *("models/events", "models/fingerprints", "models/unit_rulings"),
            *("rules/stale_rulings", "rules/adjudications"),
        ),
    ),
}


def record_rules(study: Study, conditions: Sequence[str], voids: str = "") -> list[RecordRule]:
    """A study's rules in order, from quarantine on.

    `conditions` are its exclusions as SQL, and `voids` is SQL that matches the voided records.
    """
    rules = [QUARANTINED]
    is_used = {"voided": voids, "rescan": study.hone.repeats_are_reinspections}
    for row in (row for row in RULES if is_used.get(row.fate, True)):
        sql = sql_text(f"rules/{row.name}")
        if row.name != "exclusion":
            sql = sql.replace("{condition}", voids)
            reason = row.reason.replace("{window}", _window_reason(study))
            rules.append(replace(row, reason=reason, sql=sql, column=f"is_{row.fate}"))
            continue
        for index, (exclusion, condition) in enumerate(zip(study.exclude, conditions, strict=True)):
            rules.append(
                replace(
                    row,
                    name=exclusion.name,
                    label=row.label.format(name=exclusion.name),
                    reason=exclusion.reason,
                    sql=sql.replace("{condition}", condition),
                    column=f"is_{row.fate}_{index + 1}",
                )
            )
    return rules


def every_fate(rules: Sequence[RecordRule]) -> list[RecordRule]:
    """The rules in order, and then the two fates of records that no rule sets aside."""
    return [*rules, REINSPECTION, COUNTED]


def label_of(fate: str, rule: str) -> str:
    """The display label for a ledger row's `fate` and `rule`."""
    labels = {row.fate: row.label for row in every_fate([QUARANTINED, *RULES])}
    return labels.get(fate, fate).replace("{name}", rule)


def fates_in_scope() -> list[str]:
    """The fates of records that are neither superseded nor set aside by a scope rule."""
    rows = every_fate([QUARANTINED, *RULES])
    return [row.fate for row in rows if not row.limits_scope and row.name != "superseded"]


def reserved_names() -> set[str]:
    """The names that an [[exclude]] cannot take."""
    rows = every_fate([QUARANTINED, *RULES])
    return {*(row.name for row in rows), *REJECTION_RULES} - {"exclusion"}


def _window_reason(study: Study) -> str:
    first, last = study.first_day, study.settings.end
    if first is None and last is None:
        return "The study sets no window."
    span = " ".join(f"{word} {day}" for word, day in (("from", first), ("up to", last)) if day)
    restarted = " A process change restarted the history." if first != study.settings.start else ""
    why = f" {study.settings.window_reason.rstrip('.')}." if study.settings.window_reason else ""
    return f"Only initial inspections {span} count.{restarted}{why}"
