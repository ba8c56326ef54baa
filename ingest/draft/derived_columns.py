"""Proposes computed columns and limits for tables with no plain result, status or date column.

For example, it derives a result from tick boxes, or a date from the file name.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import polars as pl

from ..expressions import sql_name
from . import vocabulary
from .joins import Join
from .layout_groups import LayoutGroup
from .profiling import TABLE, Column
from .vocabulary import code_of, field_of, reads_as, suggests_flaws

ALL_FLAWS = "All flaws"
_DAY = r"\d{4}-\d\d-\d\d"
_FLAG = re.compile(r"-?[01]|[xyntf]|yes|no|true|false", re.IGNORECASE)
_TICK = re.compile(vocabulary.TICK)


@dataclass
class Records:
    """A group of tables that hold records, and the shaping that they need."""

    group: LayoutGroup
    joins: list[Join]
    # Each computed column's expression, and the code of the finding that explains the guess.
    computed: dict[str, tuple[str, str]] = field(default_factory=dict)
    # The condition of `[sources.limits]`, or else a column of readings whose limit was not found.
    reject: str | None = None
    reading: str | None = None
    # The keys of the columns that are read only as inputs to the computed columns and limits.
    inputs: set[str] = field(default_factory=set)

    def compute(
        self, new: Column, sql: str, values: pl.Expr, guess: str, inputs: Sequence[Column] = ()
    ) -> None:
        """Put a column in the group's profile and sample, in place of its `inputs`.

        `sql` computes it in the run, and `values` in the sample. `guess` is a finding's code.
        """
        profile = self.group.profile
        while new.key in profile.columns:
            new.name += " (computed)"
        for column in inputs:
            new.variants |= profile.columns.pop(column.key).variants
            self.inputs.add(column.key)
        new.is_computed = True
        profile.columns[new.key] = new
        # A result computed from tick boxes is blank in a block's rows, which have their own result.
        needs = {column.key for column in inputs if new.intended_field == "result"}
        profile.filled_together = {
            keys | {new.key} if keys & needs or not needs else keys
            for keys in profile.filled_together
        }
        self.group.sample = self.group.sample.with_columns(values.cast(pl.String).alias(new.name))
        self.computed[new.name] = (sql, guess)


def derive_columns(records: Records) -> Records:
    """Add any computed columns and limits.

    New columns replace their inputs in the group's profile.
    """
    group = records.group
    _result_from_ticks(group, records)
    _total_of_flaw_kinds(group, records)
    if not records.computed and not any(map(_states_results, group.columns)):
        _limits(group, records)
    _status_from_deletions(group, records)
    if not group.has_date:
        _date_from_file_names(group, records)
    return records


def give_forms_a_status(every: Sequence[Records]) -> None:
    """If other tables have a status, mark forms that have none as complete, so that they count."""

    def has_status(group: LayoutGroup) -> bool:
        return any(field_of(c.name) == "status" and c.values for c in group.columns)

    if any(has_status(each.group) for each in every if not each.group.is_form):
        for each in (each for each in every if each.group.is_form and not has_status(each.group)):
            status = _new_status("Filed", each.group)
            each.compute(status, "'complete'", pl.lit("complete"), "draft.forms_are_complete")


def sql_sum(counts: Iterable[Column]) -> str:
    """The expression that adds up these columns, with a blank as 0."""
    return " + ".join(f"coalesce(number({sql_name(column.name)}), 0)" for column in counts)


def _states_results(column: Column) -> bool:
    is_result = "result" in (column.intended_field, field_of(column.name), column.coded_field)
    return (is_result and column.kind != "number") or suggests_flaws(column.name)


def _result_from_ticks(group: LayoutGroup, records: Records) -> None:
    boxes = {
        code: column
        for column in group.columns
        if (code := code_of("result", column.name)) and all(map(_TICK.fullmatch, column.values))
    }
    if not {"pass", "reject"} <= boxes.keys() or not any(box.values for box in boxes.values()):
        return
    worst_first = [(code, boxes[code]) for code in ("reject", "report", "pass") if code in boxes]
    cases = (f"when {sql_name(box.name)} is not null then '{code}'" for code, box in worst_first)
    ticks = (pl.when(_cells(group, b).is_not_null()).then(pl.lit(code)) for code, b in worst_first)
    counts = Counter[str]({code: box.values.total() for code, box in worst_first if box.values})
    new, sql = Column("Ticked", counts, intended_field="result"), f"case {' '.join(cases)} end"
    records.compute(new, sql, pl.coalesce(ticks), "draft.tick_boxes", list(boxes.values()))


def _total_of_flaw_kinds(group: LayoutGroup, records: Records) -> None:
    kinds = [c for c in group.columns if suggests_flaws(c.name) and c.kind == "count"]
    if len(kinds) < 2 or not all(reads_as(kind.name, vocabulary.FLAW_KIND) for kind in kinds):
        return
    counts = sum((kind.values for kind in kinds), Counter({"0": 1}))
    new = Column(ALL_FLAWS, counts, intended_field="features_rejected")
    total = pl.sum_horizontal(_cells(group, kind).cast(pl.Int64, strict=False) for kind in kinds)
    records.compute(new, sql_sum(kinds), total, "draft.flaw_kinds", kinds)


def _limits(group: LayoutGroup, records: Records) -> None:
    def named(pattern: str, *but: Column | None) -> list[Column]:
        found = (c for c in group.columns if reads_as(c.name, pattern) and c not in but)
        return [column for column in found if column.kind in ("count", "number")]

    lower = next(iter(named(vocabulary.LOWER_LIMIT)), None)
    upper = next(iter(named(vocabulary.UPPER_LIMIT, lower)), None)
    readings = named(vocabulary.READING, lower, upper)
    # A reading at its limit is taken as a rejection, which errs towards more risk.
    limits = {sign: limit for sign, limit in ((">=", upper), ("<=", lower)) if limit}
    if len(readings) != 1 or not limits:
        records.reading = readings[0].name if readings else None
        return
    reading = sql_name(readings[0].name)
    records.reject = " or ".join(f"{reading} {s} {sql_name(c.name)}" for s, c in limits.items())
    records.inputs |= {column.key for column in (*readings, *limits.values())}


def _status_from_deletions(group: LayoutGroup, records: Records) -> None:
    """Compute a status from a soft-delete flag. A deleted row keeps only its rejections."""
    marks = [c for c in group.columns if c.values and reads_as(c.name, vocabulary.DELETED)]
    are_plain = all(c.kind == "date" or all(map(_FLAG.fullmatch, c.values)) for c in marks)
    if not marks or not are_plain or any(field_of(c.name) == "status" for c in group.columns):
        return
    is_set = {True: "is not null", False: "not in ('0', 'n', 'no', 'f', 'false')"}
    conditions = (f"{sql_name(mark.name)} {is_set[mark.kind == 'date']}" for mark in marks)
    sql = f"case when {' or '.join(conditions)} then 'abandoned' else 'complete' end"
    is_marked = (~_cells(group, mark).str.contains("(?i)^(?:0|no?|f|false)$") for mark in marks)
    status = _new_status("State", group)
    records.compute(status, sql, pl.any_horizontal(is_marked), "draft.deleted_rows", marks)


def _new_status(name: str, group: LayoutGroup) -> Column:
    counts = Counter(complete=group.sample.height)
    return Column(name, counts, set(map(str, group.tables)), intended_field="status")


def _date_from_file_names(group: LayoutGroup, records: Records) -> None:
    found = [re.search(_DAY, table.name.rpartition("/")[2]) for table in group.tables]
    if all(found):
        days = Counter(day[0] for day in found if day)
        new = Column("Day", days, set(map(str, group.tables)), intended_field="inspected_at")
        sql, values = f"regexp_extract(_file, '{_DAY}')", pl.col(TABLE).str.extract(_DAY, 0)
        records.compute(new, sql, values, "draft.date_in_file_name")


def _cells(group: LayoutGroup, column: Column) -> pl.Expr:
    is_sampled = column.name in group.sample
    return pl.lit(group.sample[column.name]) if is_sampled else pl.lit(None, pl.String)
