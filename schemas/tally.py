"""The counts and small summary tables that counting passes to the risk assessment."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import polars as pl

from .findings import Finding

# Unless the study sets a limit of its own, a pass that comes later than this is a concern.
LATE_PASS_DAYS = 90


@dataclass(frozen=True)
class Counts:
    """n is `inspections` and x is `crack_like`. The three outcomes are those before any ruling."""

    inspections: int
    initial_rejections: int
    rejected_after_hone: int
    cleared: int
    unresolved: int
    crack_like: int


@dataclass(frozen=True)
class FateTotal:
    """The records that met one fate; `rule` tells one `[[exclude]]` from another."""

    fate: str
    rule: str
    records: int
    # Features inspected and rejected on the initial records among them.
    inspections: int
    rejections: int
    label: str = ""
    # Features rejected on the others, which follow a hone.
    rejections_after_hone: int = 0


@dataclass(frozen=True)
class Rule:
    """One rule as it ran, and n and x as they would be with this rule alone switched off."""

    name: str
    reason: str
    sql: str
    # The records it set aside; for the hone and adjudication rules, the rejections it decided.
    affected: int
    inspections_without: int
    crack_like_without: int


@dataclass(frozen=True)
class Input:
    """One file or database source, as it was read."""

    name: str
    sha256: str
    rows: int
    records: int


@dataclass(frozen=True)
class MemberRead:
    """What became of one `file`, or of one `member` of it, and where its cells of each role are."""

    file: str
    member: str
    status: str
    rows: int
    cells: dict[str, int]
    ranges: dict[str, str]

    def __str__(self) -> str:
        return f"{self.file} [{self.member}]" if self.member else self.file


@dataclass(frozen=True)
class Reading:
    """The account of files and cells. `files`, `members` and `cells` are counts by status or role.

    A file has the first status that any of its members has, in the order of `reading.Status`.
    """

    files: dict[str, int] = field(default_factory=dict)
    members: dict[str, int] = field(default_factory=dict)
    cells: dict[str, int] = field(default_factory=dict)
    details: tuple[MemberRead, ...] = ()


@dataclass(frozen=True)
class FieldName:
    """A name that held values in one form version (or file); `field` is None if it is unmapped."""

    version: str
    name: str
    field: str | None
    values: int


@dataclass(frozen=True)
class ReviewItem:
    """Something that a person should look at. `what` is a whole sentence."""

    kind: Literal["unresolved", "ruling", "erased", "vanished", "quarantined", "ticket", "remark"]
    what: str
    source: str
    line: int | None


@dataclass(frozen=True)
class Door:
    """The rejections that are in x (`crack_like`), or that left it in one way.

    A `scope` door has its rule's name and reason.
    """

    door: Literal["crack_like", "reinspection", "ruling", "scope"]
    label: str
    rejections: int
    rule: str | None = None
    reason: str | None = None


@dataclass(frozen=True)
class LookAlikes:
    """Spellings that may name one unit or feature, and the inspections that they may repeat."""

    groups: int
    inspections: int
    example: tuple[str, ...]


@dataclass(frozen=True)
class Doubts:
    """What the rules noticed that leaves the counts alone, and may be cause for concern."""

    # Cleared rejections: by a pass that came late, and by a ruling with no name or no date.
    late_passes: int = 0
    unsigned_rulings: int = 0
    # Rejections that `start` and `end` set aside, and the counts that lie after `end`.
    outside_window: int = 0
    inspections_after_window: int = 0
    crack_like_after_window: int = 0
    look_alikes: LookAlikes | None = None
    # Passes that cleared a rejection, and that the rule on hones did not truly check.
    unchecked_hones: int = 0


@dataclass(frozen=True)
class Tally:
    """The counts, their breakdowns, and the trail that leads to them.

    `daily`: one row per day with counted inspections, in order: `day` (Date), `inspections`,
    `reported` (reportable indications).

    `groups`: for `part_number`, `method`, `material` and each field of `[similitude] by`, one row
    per value among counted records and rejections, sorted: `value` (null if blank), `inspections`,
    `initial_rejections`, `crack_like`. A group can hold rejections and no inspections, because a
    dropped form keeps its rejections. Each table adds up to `counts`.

    `rejections`: one row per initially rejected feature: `part_number`, `serial_number`,
    `feature_group`, `feature_id` (each may be null), `rejected_at` (Datetime on the study's clock;
    null if undated; may lie outside the days of `daily`), `outcome`, `crack_like` (Boolean, after
    any ruling), `decision`, `reason`, `decided_by`, `decided_on` (text; null without a ruling),
    `flaw_size` (the largest recorded, or null), `form_id`, `source`, `line`, and `story` (text).
    It also has the other columns of `judged_tables.Rejection`, and those of the grouping fields.

    `units`: one row per unit and day with counted inspections: `part_number`, `serial_number`,
    `form_id` (only where there is no serial), `feature_group`, `day`, `inspections`, and the
    columns of the grouping fields.

    `sizes`: every `flaw_size` in scope, one row per feature, rejected or not: `flaw_size`,
    `rejected`, `crack_like`.

    `review` holds at most its first 1,000 items of each kind; `review_totals` counts them all.
    """

    counts: Counts
    records_read: int
    fates: tuple[FateTotal, ...]
    rules: tuple[Rule, ...]
    daily: pl.DataFrame
    groups: dict[str, pl.DataFrame]
    rejections: pl.DataFrame
    sizes: pl.DataFrame
    review: tuple[ReviewItem, ...]
    review_totals: dict[str, int]
    field_names: tuple[FieldName, ...]
    inputs: tuple[Input, ...]
    # The day of the newest record of any fate, for noticing a stale source.
    newest_record: date | None
    findings: tuple[Finding, ...] = ()
    account: tuple[Door, ...] = ()
    doubts: Doubts = Doubts()
    # The unit, feature, file and line of the largest sized flaw that is not crack-like.
    largest_uncounted_at: str | None = None
    units: pl.DataFrame = field(default_factory=pl.DataFrame)
    reading: Reading = field(default_factory=Reading)
