"""Builds the audit section of result.json, which traces n and x back to the input files."""

import dataclasses
import platform
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from importlib.metadata import version

import polars as pl

from ...schemas.fields import REJECTION_FIELDS
from ...schemas.study.shaping_steps import ShapingStep, shaping_steps
from ...schemas.study.study_file import Study
from ...schemas.tally import (
    Door,
    Doubts,
    FateTotal,
    FieldName,
    Input,
    Reading,
    ReviewItem,
    Rule,
    Tally,
)
from ..assumptions import SIGNIFICANCE
from ..bounds import upper_bound

_MAX_STORIES = 200
_LIBRARIES = ("ndescope", "duckdb", "polars", "pandera", "sqlglot", "numpy", "scipy", "altair")


@dataclass(frozen=True)
class Story:
    """The history of one rejected feature, from its first rejection to its outcome."""

    part_number: str | None
    serial_number: str | None
    feature_group: str | None
    feature_id: str | None
    rejected_at: datetime | None
    outcome: str
    crack_like: bool
    decision: str | None
    source: str | None
    line: int | None
    story: str


@dataclass(frozen=True)
class RuleEffect(Rule):
    """A counting rule, and what the bound would be with only this rule switched off."""

    upper_bound_without: float


@dataclass(frozen=True)
class SilentVersion:
    """A form version whose rejection field is always empty, though rejections are expected."""

    version: str
    inspections: int
    expected_rejections: float
    upper_bound_without: float


@dataclass(frozen=True)
class Audit:
    """The trail from the input files to n and x."""

    records_read: int
    newest_record: date | None
    fates: tuple[FateTotal, ...]
    rules: tuple[RuleEffect, ...]
    stories: tuple[Story, ...]
    review: tuple[ReviewItem, ...]
    review_totals: dict[str, int]
    field_names: tuple[FieldName, ...]
    inputs: tuple[Input, ...]
    software: dict[str, str]
    account: tuple[Door, ...] = ()
    doubts: Doubts = field(default_factory=Doubts)
    silent_versions: tuple[SilentVersion, ...] = ()
    shaping: tuple[ShapingStep, ...] = ()
    reading: Reading = field(default_factory=Reading)


def audit_trail(tally: Tally, study: Study) -> Audit:
    """Build the audit section: record fates, rule effects, inputs and software versions."""
    confidence = study.settings.confidence

    def effect(rule: Rule) -> RuleEffect:
        bound = upper_bound(rule.crack_like_without, rule.inspections_without, confidence)
        return RuleEffect(**vars(rule), upper_bound_without=bound)

    return Audit(
        records_read=tally.records_read,
        newest_record=tally.newest_record,
        fates=tally.fates,
        rules=tuple(map(effect, tally.rules)),
        stories=_stories(tally.rejections),
        review=tally.review,
        review_totals=dict(sorted(tally.review_totals.items())),
        field_names=tally.field_names,
        inputs=tally.inputs,
        shaping=shaping_steps(study),
        software={"python": platform.python_version(), **{n: version(n) for n in _LIBRARIES}},
        reading=tally.reading,
        account=tally.account,
        doubts=tally.doubts,
        silent_versions=tuple(_silent_versions(tally, confidence)),
    )


def _silent_versions(tally: Tally, confidence: float) -> Iterator[SilentVersion]:
    """Find form versions with implausibly empty rejection fields.

    The version may have renamed the field, while the export's query still asks for the old name.
    """
    versions = tally.groups.get("form_version")
    if versions is None:
        return
    with_values = [each.version for each in tally.field_names if each.field in REJECTION_FIELDS]
    silent = versions.filter(~pl.col("value").is_in(with_values), initial_rejections=0)
    inspected = int(versions["inspections"].sum()) - int(silent["inspections"].sum())
    rate = min(int(versions["initial_rejections"].sum()) / inspected, 1) if inspected else 0
    for name, inspections in silent["value", "inspections"].iter_rows():
        if (1 - rate) ** inspections < SIGNIFICANCE:
            rest = tally.counts.inspections - inspections
            bound = upper_bound(tally.counts.crack_like, rest, confidence)
            yield SilentVersion(name, inspections, rate * inspections, bound)


def _stories(rejections: pl.DataFrame) -> tuple[Story, ...]:
    """The first 200 stories: crack-like first, then those with a ruling, each group by date."""
    columns = [each.name for each in dataclasses.fields(Story)]
    order = [~pl.col("crack_like"), pl.col("decision").is_null()]
    first = (
        rejections.lazy()
        .select(columns)
        .sort(*order, "rejected_at", *columns[:4], "source", "line", "story", nulls_last=True)
        .head(_MAX_STORIES)
    )
    return tuple(Story(**row) for row in first.collect().iter_rows(named=True))
