"""Drafts the computed columns and limits that a table needs to show its rejections."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from ...schemas.fields import fold
from .match import field_coded
from .piles import Pile
from .survey import TABLE, NameSeen
from .vocabulary import (
    DELETED,
    FLAW_KIND,
    LOWER_LIMIT,
    READING,
    UPPER_LIMIT,
    code_spelled,
    field_of,
    suggests_flaws,
    words,
)

_DAY = r"\d{4}-\d\d-\d\d"
_FLAG = re.compile(r"-?[01]|[xyntf]|yes|no|true|false", re.IGNORECASE)
_TICK = re.compile(r"[x✓✔✗✘√*•]|y|yes", re.IGNORECASE)


@dataclass
class MadeColumns:
    """Each expression with the evidence for it. `reading` is one whose limit was not found."""

    computed: dict[str, tuple[str, str]] = field(default_factory=dict)
    reject: str | None = None
    reading: str | None = None
    inputs: set[str] = field(default_factory=set)


def made_columns(pile: Pile) -> MadeColumns:
    """The pile's survey and sample then hold the new columns in place of those that they read."""
    made = MadeColumns()
    _from_ticks(pile, made)
    _from_kinds_of_flaw(pile, made)
    if not made.computed and not any(map(_states_findings, pile.names)):
        _from_limits(pile, made)
    _from_deletions(pile, made)
    if not pile.has_date:
        _from_file_names(pile, made)
    return made


def _from_deletions(pile: Pile, made: MadeColumns) -> None:
    """A row that was soft-deleted adds no inspections, and keeps its rejections."""
    marks = [seen for seen in pile.names if seen.values and DELETED.fullmatch(words(seen.name))]
    is_plain = all(s.kind == "date" or all(map(_FLAG.fullmatch, s.values)) for s in marks)
    if not marks or not is_plain or any(field_of(seen.name) == "status" for seen in pile.names):
        return
    conditions = (
        f"{sql_name(seen.name)} is not null"
        if seen.kind == "date"
        else f"{sql_name(seen.name)} not in ('0', 'n', 'no', 'f', 'false')"
        for seen in marks
    )
    seen = NameSeen("State", Counter(complete=pile.sample.height), made_for="status")
    is_marked = (~_cells(pile, each).str.contains("(?i)^(?:0|no?|f|false)$") for each in marks)
    name = _replace(pile, marks, seen, pl.any_horizontal(is_marked), made)
    pile.survey.names[fold(name)].groups |= set(map(str, pile.places))
    state = f"case when {' or '.join(conditions)} then 'abandoned' else 'complete' end"
    made.computed[name] = (state, "these rows were deleted")


def with_status_for_all(made: Sequence[tuple[Pile, MadeColumns]]) -> None:
    """Where only some tables have a status, the rows of the others would be taken as unfinished."""
    lacking = [
        (pile, columns)
        for pile, columns in made
        if pile.is_form and not any(field_of(s.name) == "status" and s.values for s in pile.names)
    ]
    others = [pile for pile, _ in made if not pile.is_form]
    if any(
        field_of(seen.name) == "status" and seen.values for pile in others for seen in pile.names
    ):
        for pile, columns in lacking:
            seen = NameSeen("Filed", Counter(complete=pile.sample.height), made_for="status")
            seen.groups = set(map(str, pile.places))
            name = _replace(pile, [], seen, pl.lit("complete"), columns)
            columns.computed[name] = ("'complete'", "these forms have no status, so all count")


def _from_file_names(pile: Pile, made: MadeColumns) -> None:
    found = [re.search(_DAY, place.name.rpartition("/")[2]) for place in pile.places]
    if all(found):
        days = Counter(day[0] for day in found if day)
        seen = NameSeen("Day", days, set(map(str, pile.places)), made_for="inspected_at")
        name = _replace(pile, [], seen, pl.col(TABLE).str.extract(_DAY, 0), made)
        made.computed[name] = (
            f"regexp_extract(_file, '{_DAY}')",
            "only the file's name has a date",
        )


def sql_name(name: str) -> str:
    """A column's name as an expression writes it."""
    return '"' + name.replace('"', '""') + '"'


def _states_findings(seen: NameSeen) -> bool:
    is_result = "result" in (seen.made_for, field_of(seen.name), field_coded(seen))
    return (is_result and seen.kind != "number") or suggests_flaws(seen.name)


def _from_ticks(pile: Pile, made: MadeColumns) -> None:
    boxes = {
        code: seen
        for seen in pile.names
        if (code := code_spelled("result", seen.name)) and all(map(_TICK.fullmatch, seen.values))
    }
    if not {"pass", "reject"} <= boxes.keys() or not any(seen.values for seen in boxes.values()):
        return
    worst_first = [(code, boxes[code]) for code in ("reject", "report", "pass") if code in boxes]
    cases = " ".join(
        f"when {sql_name(s.name)} is not null then '{code}'" for code, s in worst_first
    )
    inputs = [seen for _, seen in worst_first]
    values = Counter[str]({code: seen.values.total() for code, seen in worst_first if seen.values})
    ticked = (pl.when(_cells(pile, s).is_not_null()).then(pl.lit(code)) for code, s in worst_first)
    name = _replace(
        pile, inputs, NameSeen("Ticked", values, made_for="result"), pl.coalesce(ticked), made
    )
    made.computed[name] = (f"case {cases} end", "a box is ticked for each result")


def _from_kinds_of_flaw(pile: Pile, made: MadeColumns) -> None:
    counts = [seen for seen in pile.names if seen.kind == "count" and suggests_flaws(seen.name)]
    if len(counts) < 2 or not all(FLAW_KIND.fullmatch(words(seen.name)) for seen in counts):
        return
    total = " + ".join(f"coalesce(number({sql_name(seen.name)}), 0)" for seen in counts)
    values = sum((seen.values for seen in counts), Counter({"0": 1}))
    added = pl.sum_horizontal(_cells(pile, seen).cast(pl.Int64, strict=False) for seen in counts)
    name = _replace(
        pile, counts, NameSeen("All flaws", values, made_for="features_rejected"), added, made
    )
    made.computed[name] = (total, "each kind of flaw is counted apart, and all are rejections")


def _from_limits(pile: Pile, made: MadeColumns) -> None:
    numbers = [seen for seen in pile.names if seen.kind in ("count", "number")]
    lower = next((s for s in numbers if LOWER_LIMIT.fullmatch(words(s.name))), None)
    upper = next(
        (s for s in numbers if s is not lower and UPPER_LIMIT.fullmatch(words(s.name))), None
    )
    readings = [s for s in numbers if s not in (lower, upper) and READING.fullmatch(words(s.name))]
    # A reading at its limit is taken as a rejection, which errs towards more risk.
    limits = [(sign, seen) for sign, seen in ((">=", upper), ("<=", lower)) if seen]
    if len(readings) != 1 or not limits:
        made.reading = readings[0].name if readings else None
        return
    reading = sql_name(readings[0].name)
    made.reject = " or ".join(f"{reading} {sign} {sql_name(seen.name)}" for sign, seen in limits)
    made.inputs |= {fold(seen.name) for seen in (*readings, *(seen for _, seen in limits))}


def _cells(pile: Pile, seen: NameSeen) -> pl.Expr:
    return pl.lit(pile.sample[seen.name]) if seen.name in pile.sample else pl.lit(None, pl.String)


def _replace(
    pile: Pile, inputs: Sequence[NameSeen], new: NameSeen, values: pl.Expr, made: MadeColumns
) -> str:
    while fold(new.name) in pile.survey.names:
        new.name += " (computed)"
    for seen in inputs:
        new.groups |= pile.survey.names.pop(fold(seen.name)).groups
        made.inputs.add(fold(seen.name))
    new.is_computed = True
    pile.survey.names[fold(new.name)] = new
    pile.survey.together = {names | {fold(new.name)} for names in pile.survey.together}
    pile.sample = pile.sample.with_columns(values.cast(pl.String).alias(new.name))
    return new.name
