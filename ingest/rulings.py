"""Reads the engineers' rulings on single rejections: the study's own file, and any ticket logs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from ..schemas import InputError, Problem
from ..schemas.fields import UNIT_FIELDS, fold
from ..schemas.judged_tables import DECISIONS, OUTCOMES, Ruling
from ..schemas.study.read_options import DateOrder
from ..schemas.validation import types_of
from ..schemas.wording import quote
from .files import SmallTable, read_small_table
from .values import date_orders_shown, parse_dates

FEATURE_COLUMNS = (*UNIT_FIELDS, "feature_id")
# For a rejection with no feature id, its outcome and a number, such as "unresolved 2".
UNNAMED = "unnamed_rejection"
RULING_COLUMNS = (*FEATURE_COLUMNS, UNNAMED, "decision", "reason", "decided_by", "decided_on")
RULING_TYPES = types_of(Ruling)
# Our own CSV files put an apostrophe before text that a spreadsheet would take for a formula.
_DEFUSED = re.compile(r"""(^|[;\t\r\n][ "]*)'(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
_UNNAMED = re.compile(rf"({'|'.join(OUTCOMES)}) ?([0-9]{{1,6}})".replace("_", "[_ ]"))

Row = dict[str, Any]


@dataclass(frozen=True)
class Ticket:
    """A row of a ticket log. `faults` stop the run only if it turns out to name a rejection."""

    ruling: Row
    count: int
    # The columns of `FEATURE_COLUMNS` that the log does not have.
    lacks: tuple[str, ...]
    faults: tuple[Problem, ...]


@dataclass(frozen=True)
class Rulings:
    """The rulings file's rows, the tickets, and a copy of each file for the run to keep."""

    own: pl.DataFrame = field(default_factory=RULING_TYPES.to_frame)
    tickets: Sequence[Ticket] = ()
    files: Mapping[str, bytes] = field(default_factory=dict)

    @property
    def as_written(self) -> pl.DataFrame:
        """The rulings and the tickets in one table, before any is matched to a rejection."""
        tickets = pl.DataFrame([ticket.ruling for ticket in self.tickets], RULING_TYPES)
        return pl.concat([self.own, tickets])


def read_rulings(path: Path, name: str) -> pl.DataFrame:
    """The rulings, each once. `name` is the file's name in messages."""
    table = read_small_table(path, required=("decision", "reason"), optional=RULING_COLUMNS)
    rows = parse_rulings(table, {column: column for column in RULING_COLUMNS}, name)
    if problems := [problem for _, faults in rows for problem in faults]:
        raise InputError(*problems)
    return each_once(pl.DataFrame([ruling for ruling, _ in rows], RULING_TYPES))


def each_once(rulings: pl.DataFrame) -> pl.DataFrame:
    """One ruling decides a named feature. Without an id, each different one decides a rejection."""
    if problems := list(_contradictions(rulings)):
        raise InputError(*problems)
    wording = pl.when(pl.col("feature_id").is_null()).then(pl.struct(pl.exclude("source", "line")))
    return rulings.filter(pl.struct(*_feature(), wording.alias("wording")).is_last_distinct())


def parse_rulings(
    table: SmallTable,
    columns: Mapping[str, str],
    name: str,
    words: Mapping[str, str] | None = None,
    date_order: DateOrder | None = None,
) -> list[tuple[Row, list[Problem]]]:
    """Each row as a `Ruling`, with what is wrong with it. `words` are more words for decisions."""
    text = {key: table.text(columns[key]) for key in RULING_COLUMNS}
    dates = _dates(pl.Series(text["decided_on"], dtype=pl.String), date_order)
    meanings = {**(words or {}), **{decision: decision for decision in DECISIONS}}
    parsed = []
    for line, (shown, day), *cells in zip(table.lines, dates, *text.values(), strict=True):
        row = {
            key: cell and _DEFUSED.sub(r"\1", cell) for key, cell in zip(text, cells, strict=True)
        }
        word, about = fold(row["decision"] or ""), _UNNAMED.fullmatch(fold(row[UNNAMED] or ""))
        decision = meanings.get(word) or meanings.get(re.sub("[- ]", "_", word))
        faults = {}
        if decision is None:
            known = ", ".join(meanings) if words else " or ".join(DECISIONS)
            remedy = f"Add it to crack_like or cleared under [[rulings]] (known: {known})."
            faults["decision"] = (
                f"{quote(row['decision'] or '')} is not a decision.",
                remedy if words else f"Write {known}.",
            )
        if row["reason"] is None:
            remedy = "Write why the rejection was decided so; an auditor will ask."
            faults["reason"] = ("this ruling has no reason.", remedy)
        if row["decided_on"] and day is None:
            what = f"{quote(row['decided_on'])} is not a date."
            faults["decided_on"] = (what, "Write it as 2024-01-31.")
        if row[UNNAMED] and (about is None or row["feature_id"]):
            what = f"{quote(row[UNNAMED])} does not name a rejection that has no feature id."
            faults[UNNAMED] = (what, "Leave it as the review workbook has it, or blank.")
        ruling = {
            **{key: row[key] for key in (*FEATURE_COLUMNS, "reason", "decided_by")},
            "decision": decision,
            "decided_on": shown,
            "decided_day": day,
            "about_outcome": about and about[1].replace(" ", "_"),
            "about_number": about and int(about[2]),
            "source": name,
            "line": line,
            "is_ticket": words is not None,
        }
        problems = [Problem(*fault, name, line, columns[key]) for key, fault in faults.items()]
        parsed.append((ruling, problems))
    return parsed


def _feature() -> list[pl.Expr]:
    return [*map(pl.col, UNIT_FIELDS), pl.col("feature_id").str.to_lowercase()]


def _dates(text: pl.Series, order: DateOrder | None) -> list[tuple[Any, ...]]:
    """Each date as it is shown, and its day. One that can be read two ways is shown as written.

    The day only tells whether a ruling predates a rejection, so in doubt the earlier serves.
    """
    both: tuple[DateOrder, ...] = ("dmy", "mdy")
    proved = date_orders_shown(text.drop_nulls())
    orders = [order] if order else sorted(proved) if len(proved) == 1 else both
    days = [parse_dates(text, order=each, timezone="UTC")["value"].dt.date() for each in orders]
    first, last = pl.min_horizontal(days), pl.max_horizontal(days)
    shown = pl.when(first == last).then(first.cast(pl.String)).otherwise(text)
    return pl.select(shown=shown, day=first).rows()


def _contradictions(rulings: pl.DataFrame) -> Iterator[Problem]:
    named = rulings.filter(pl.col("feature_id").is_not_null())
    for _, same in named.filter(pl.n_unique("decision").over(_feature()) > 1).group_by(_feature()):
        first, last = same.row(0, named=True), same.row(-1, named=True)
        places = f"lines {', '.join(map(str, same['line']))}"
        if first["source"] != last["source"]:
            places = f"this one, and that in {first['source']}, line {first['line']}"
        what = f"the rulings on {quote(last['feature_id'])} ({places}) conflict."
        yield Problem(what, "Keep the one that stands.", last["source"], last["line"], "decision")
