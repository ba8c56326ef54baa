"""The rules in their order: each one's name, reason, SQL, and bit in `models/screened.sql`."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..schemas.study import Study
from .conditions import Condition
from .engine import sql_text

DUPLICATE_BIT = 32
_FIRST_EXCLUSION_BIT = 64


@dataclass(frozen=True)
class RecordRule:
    """A rule that sets records aside, and the fate that it gives them."""

    name: str
    fate: str
    bit: int
    reason: str
    sql: str


def record_rules(study: Study, conditions: Sequence[Condition]) -> list[RecordRule]:
    """The rules that decide a record's fate."""

    def built_in(name: str, bit: int, reason: str, fate: str | None = None) -> RecordRule:
        return RecordRule(name, fate or name, bit, reason, sql_text(f"rules/{name}"))

    exclusions = [
        RecordRule(
            exclusion.name,
            "excluded",
            _FIRST_EXCLUSION_BIT << index,
            exclusion.reason,
            exclusions_sql({index: condition}),
        )
        for index, (exclusion, condition) in enumerate(zip(study.exclude, conditions, strict=True))
    ]
    return [
        built_in("superseded", 2, "A later version of the same form replaces the record."),
        built_in("window", 4, _window_reason(study), "out_of_window"),
        *exclusions,
        built_in("abandoned", 8, "The form was not completed, or records nothing."),
        built_in(
            "incomplete", 16, "Fewer features were inspected than required, or no date given."
        ),
        built_in(
            "duplicate", DUPLICATE_BIT, "An earlier counted inspection covers the same features."
        ),
    ]


def exclusions_sql(conditions: dict[int, Condition]) -> str:
    """`rules/exclusions.sql` with these conditions, by their place in the study file."""
    terms = (f"\n    + if({each.sql}, {1 << index}, 0)" for index, each in conditions.items())
    return sql_text("rules/exclusions").replace("{conditions}", "".join(terms))


def _window_reason(study: Study) -> str:
    first, last = study.first_day, study.settings.end
    if first is None and last is None:
        return "The study sets no window."
    span = " ".join(f"{word} {day}" for word, day in (("from", first), ("up to", last)) if day)
    restarted = " A process change restarted the history." if first != study.settings.start else ""
    return f"Only initial inspections {span} count.{restarted}"
