"""Parses engineers' rulings, from the study's rulings file or a filled review workbook."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.findings import Edit, Finding, InputError, Key, Place
from ...schemas.judged_tables import DECISIONS, OUTCOMES, Ruling
from ...schemas.study.read_options import DateOrder, ReadOptions
from ...schemas.study.study_file import TicketLog
from ...schemas.validation import types_of
from ..files import LINE, SmallTable, read_small_table, read_tables
from ..text_batch import place_at
from ..values import date_orders_shown, parse_dates, value_error

FEATURE_COLUMNS = (*UNIT_FIELDS, "feature_id")
# For a rejection with no feature id, its outcome and a number, such as "unresolved 2".
UNNAMED = "unnamed_rejection"
RULING_COLUMNS = (*FEATURE_COLUMNS, UNNAMED, "decision", "reason", "decided_by", "decided_on")
RULING_TYPES = types_of(Ruling)
# Our own CSV files put an apostrophe before text that a spreadsheet would take for a formula.
_ESCAPED_FORMULA = re.compile(r"""(^|[;\t\r\n][ "]*)'(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
_UNNAMED = re.compile(rf"({'|'.join(OUTCOMES)}) ?([0-9]{{1,6}})".replace("_", "[_ ]"))
_FEATURE = (*map(pl.col, UNIT_FIELDS), pl.col("feature_id").str.to_lowercase())

Row = dict[str, Any]


@dataclass(frozen=True)
class Ticket:
    """A row of a ticket log. Its `errors` stop the run only if it turns out to name a rejection."""

    ruling: Row
    count: int
    # The columns of `FEATURE_COLUMNS` that the log does not have.
    lacks: tuple[str, ...]
    errors: tuple[Finding, ...]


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


@contextmanager
def _without_edits() -> Iterator[None]:
    """The study has no settings for how these files are read, so no edit of it can mend one."""
    try:
        yield
    except InputError as error:
        error.findings = tuple(replace(finding, fixes=()) for finding in error.findings)
        raise


@_without_edits()
def read_rulings(path: Path, name: str) -> pl.DataFrame:
    """The rulings, each once. `name` is the file's name in messages."""
    table = read_small_table(path, required=("decision", "reason"), optional=RULING_COLUMNS)
    return each_once(_valid_rulings(parse_rulings(replace(table, name=name), {})))


@_without_edits()
def read_review(path: Path) -> tuple[pl.DataFrame, list[Finding]]:
    """The rows that have a decision, as rulings, and a warning for each that has only a reason."""
    if not path.is_file():
        raise InputError.of("rulings.no_workbook", Place(str(path)))
    rows, warnings, has_sheet = [], [], False
    for sheet in read_tables(path, ReadOptions(), expected=RULING_COLUMNS, name=str(path)):
        name = str(Place(str(path), sheet=sheet.member or None))
        table = SmallTable(name, sheet.columns, [], None, sheet.collect())
        if not all(map(table.has, ("serial_number", "decision", "reason"))):
            continue
        has_sheet = True
        is_decided = table.cells("decision").is_not_null()
        is_skipped = table.cells("reason").is_not_null() & ~is_decided
        for line in table.frame[LINE].filter(is_skipped):
            warnings.append(Finding.warning("rulings.only_a_reason", Place.in_table(name, line)))
        rows += parse_rulings(replace(table, frame=table.frame.filter(is_decided)), {})
    if not has_sheet:
        raise InputError.of("rulings.no_review_sheet", Place(str(path)))
    return _valid_rulings(rows), warnings


def each_once(rulings: pl.DataFrame) -> pl.DataFrame:
    """One ruling decides a named feature. Without an id, each different one decides a rejection."""
    if errors := list(_conflicts(rulings)):
        raise InputError(*errors)
    wording = pl.when(pl.col("feature_id").is_null()).then(pl.struct(pl.exclude("source", "line")))
    return rulings.filter(pl.struct(*_FEATURE, wording.alias("wording")).is_last_distinct())


def parse_rulings(
    table: SmallTable, columns: Mapping[str, str], log: TicketLog | None = None, key: Key = ()
) -> list[tuple[Row, list[Finding]]]:
    """Each row as a `Ruling`, with its errors.

    A ticket `log`, at `key` in the study, has its own names for `columns`, and its own words.
    """
    columns = {name: columns.get(name, name) for name in RULING_COLUMNS}
    text = {name: table.cells(column) for name, column in columns.items()}
    dates = _dates(text["decided_on"], log.date_order if log else None)
    meanings = {fold(word): each for each in DECISIONS for word in getattr(log, each, ())}
    meanings |= {each: each for each in DECISIONS}
    parsed = []
    for line, (shown, day), *cells in zip(table.lines, dates, *text.values(), strict=True):
        unescaped = (cell and _ESCAPED_FORMULA.sub(r"\1", cell) for cell in cells)
        row = dict(zip(text, unescaped, strict=True))
        word, about = fold(row["decision"] or ""), _UNNAMED.fullmatch(fold(row[UNNAMED] or ""))
        decision = meanings.get(word) or meanings.get(re.sub("[- ]", "_", word))
        checks = {
            "decision": ("rulings.unknown_decision", decision is None),
            "reason": ("rulings.no_reason", row["reason"] is None),
            "decided_on": ("values.not_a_date", row["decided_on"] and day is None),
            UNNAMED: ("rulings.not_unnamed", row[UNNAMED] and (not about or row["feature_id"])),
        }
        place, known = partial(Place.in_table, table.name, line), list(meanings) if log else []
        errors = [
            value_error(code, row[name] or "", place(columns[name]), known=known)
            for name, (code, fails) in checks.items()
            if fails
        ]
        for meaning in DECISIONS if log and decision is None else ():
            errors[0] = errors[0].fixed_by(Edit("add", (*key, meaning), row["decision"]))
        ruling = {
            **{name: row[name] for name in (*FEATURE_COLUMNS, "reason", "decided_by")},
            "decision": decision,
            "decided_on": shown,
            "decided_day": day,
            "about_outcome": about and about[1].replace(" ", "_"),
            "about_number": about and int(about[2]),
            "source": table.name,
            "line": line,
            "is_ticket": log is not None,
        }
        parsed.append((ruling, errors))
    return parsed


def _valid_rulings(rows: Sequence[tuple[Row, list[Finding]]]) -> pl.DataFrame:
    if errors := [error for _, errors in rows for error in errors]:
        raise InputError(*errors)
    return pl.DataFrame([ruling for ruling, _ in rows], RULING_TYPES)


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


def _conflicts(rulings: pl.DataFrame) -> Iterator[Finding]:
    named = rulings.filter(pl.col("feature_id").is_not_null())
    for _, same in named.filter(pl.n_unique("decision").over(_FEATURE) > 1).group_by(_FEATURE):
        first, last = place_at(same, 0), place_at(same, -1, "decision")
        values = {"lines": same["line"], "elsewhere": first if first.table != last.table else None}
        yield Finding.error("rulings.conflict", last, value=same["feature_id"][-1], **values)
