"""Parses engineers' rulings, from the study's rulings file or a filled review workbook."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place
from ...schemas.judged_tables import DECISIONS, OUTCOMES, Ruling
from ...schemas.study.read_options import DateOrder, ReadOptions
from ...schemas.validation import types_of
from ..files import LINE, SmallTable, read_small_table, read_tables
from ..text_batch import place_at
from ..values import date_orders_shown, parse_dates

FEATURE_COLUMNS = (*UNIT_FIELDS, "feature_id")
# For a rejection with no feature id, its outcome and a number, such as "unresolved 2".
UNNAMED = "unnamed_rejection"
RULING_COLUMNS = (*FEATURE_COLUMNS, UNNAMED, "decision", "reason", "decided_by", "decided_on")
RULING_TYPES = types_of(Ruling)
_OWN_COLUMNS = {column: column for column in RULING_COLUMNS}
# Our own CSV files put an apostrophe before text that a spreadsheet would take for a formula.
_ESCAPED_FORMULA = re.compile(r"""(^|[;\t\r\n][ "]*)'(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
_UNNAMED = re.compile(rf"({'|'.join(OUTCOMES)}) ?([0-9]{{1,6}})".replace("_", "[_ ]"))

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


def read_rulings(path: Path, name: str) -> pl.DataFrame:
    """The rulings, each once. `name` is the file's name in messages."""
    table = read_small_table(path, required=("decision", "reason"), optional=RULING_COLUMNS)
    return each_once(_valid_rulings(parse_rulings(table, _OWN_COLUMNS, name)))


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
        is_decided = pl.Series(table.text("decision"), dtype=pl.String).is_not_null()
        is_skipped = pl.Series(table.text("reason"), dtype=pl.String).is_not_null() & ~is_decided
        for line in table.frame[LINE].filter(is_skipped):
            warnings.append(Finding.warning("rulings.only_a_reason", Place.in_table(name, line)))
        decided = table.frame.filter(is_decided)
        rows += parse_rulings(replace(table, frame=decided), _OWN_COLUMNS, name)
    if not has_sheet:
        raise InputError.of("rulings.no_review_sheet", Place(str(path)))
    return _valid_rulings(rows), warnings


def each_once(rulings: pl.DataFrame) -> pl.DataFrame:
    """One ruling decides a named feature. Without an id, each different one decides a rejection."""
    if errors := list(_conflicts(rulings)):
        raise InputError(*errors)
    wording = pl.when(pl.col("feature_id").is_null()).then(pl.struct(pl.exclude("source", "line")))
    return rulings.filter(pl.struct(*_feature(), wording.alias("wording")).is_last_distinct())


def parse_rulings(
    table: SmallTable,
    columns: Mapping[str, str],
    name: str,
    words: Mapping[str, str] | None = None,
    date_order: DateOrder | None = None,
) -> list[tuple[Row, list[Finding]]]:
    """Each row as a `Ruling`, with its errors. `words` are a ticket log's own for the decisions."""
    text = {key: table.text(columns[key]) for key in RULING_COLUMNS}
    dates = _dates(pl.Series(text["decided_on"], dtype=pl.String), date_order)
    meanings = {**(words or {}), **{decision: decision for decision in DECISIONS}}
    parsed = []
    for line, (shown, day), *cells in zip(table.lines, dates, *text.values(), strict=True):
        unescaped = (cell and _ESCAPED_FORMULA.sub(r"\1", cell) for cell in cells)
        row = dict(zip(text, unescaped, strict=True))
        word, about = fold(row["decision"] or ""), _UNNAMED.fullmatch(fold(row[UNNAMED] or ""))
        decision = meanings.get(word) or meanings.get(re.sub("[- ]", "_", word))
        checks = {
            "decision": ("rulings.unknown_decision", decision is None),
            "reason": ("rulings.no_reason", row["reason"] is None),
            "decided_on": ("rulings.not_a_date", row["decided_on"] and day is None),
            UNNAMED: ("rulings.not_unnamed", row[UNNAMED] and (not about or row["feature_id"])),
        }
        errors = [
            Finding.error(code, Place.in_table(name, line, columns[key]), value=row[key] or "")
            for key, (code, fails) in checks.items()
            if fails
        ]
        if decision is None and words is not None:
            errors[0] = _unknown_word(errors[0], list(meanings))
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
        parsed.append((ruling, errors))
    return parsed


def _unknown_word(error: Finding, known: list[str]) -> Finding:
    """A plant's log is not ours to correct, so the study has to learn its word."""
    word = error.values["value"]
    error = Finding.error("rulings.unknown_word", error.place, value=word, known=known)
    return replace(error, fixes=tuple((Edit("add", (THIS_TABLE, key), word),) for key in DECISIONS))


def _valid_rulings(rows: Sequence[tuple[Row, list[Finding]]]) -> pl.DataFrame:
    if errors := [error for _, errors in rows for error in errors]:
        raise InputError(*errors)
    return pl.DataFrame([ruling for ruling, _ in rows], RULING_TYPES)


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


def _conflicts(rulings: pl.DataFrame) -> Iterator[Finding]:
    named = rulings.filter(pl.col("feature_id").is_not_null())
    for _, same in named.filter(pl.n_unique("decision").over(_feature()) > 1).group_by(_feature()):
        first, last = place_at(same, 0), place_at(same, -1, "decision")
        values = {"lines": same["line"], "elsewhere": first if first.table != last.table else None}
        yield Finding.error("rulings.conflict", last, value=same["feature_id"][-1], **values)
