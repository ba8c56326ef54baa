"""Parses and validates table rows as rulings, for rulings files, workbooks and ticket logs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import polars as pl

from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.findings import Edit, Finding, InputError, Key, Place
from ...schemas.judged_tables import DECISIONS, OUTCOMES, VOID, Ruling
from ...schemas.records import types_of
from ...schemas.study.read_options import DateOrder
from ...schemas.study.study_file import TicketLog
from ..files import SmallTable
from ..text_batch import place_at
from ..values import date_orders_shown, parse_dates, value_error

FEATURE_COLUMNS = (*UNIT_FIELDS, "feature_id")
# For a rejection with no feature id, its outcome and a number, such as "unresolved 2".
UNNAMED = "unnamed_rejection"
DECISION_COLUMNS = ("decision", "reason", "decided_by", "decided_on")
RULING_COLUMNS = (*FEATURE_COLUMNS, UNNAMED, *DECISION_COLUMNS)
FINGERPRINT = "evidence_fingerprint"
# With the feature's columns, these name the records that a ruling voids.
RECORD_COLUMNS = ("form_id", "inspected_on")
ALL_COLUMNS = (*RULING_COLUMNS, FINGERPRINT, *RECORD_COLUMNS)
RULING_TYPES = types_of(Ruling)

_UNDECIDED = "undecided"
# Our own CSV files put an apostrophe before text that a spreadsheet would take for a formula.
_ESCAPED_FORMULA = re.compile(r"""(^|[;\t\r\n][ "]*)'(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
_UNNAMED = re.compile(rf"({'|'.join(OUTCOMES)}) ?([0-9]{{1,6}})".replace("_", "[_ ]"))
_FEATURE = (*map(pl.col, UNIT_FIELDS), pl.col("feature_id").str.to_lowercase())

Row = dict[str, Any]
Parsed = tuple[Row, list[Finding]]


@contextmanager
def without_edits() -> Iterator[None]:
    """Strip suggested study edits from errors, as no setting affects how these files are read."""
    try:
        yield
    except InputError as error:
        error.findings = tuple(replace(finding, fixes=()) for finding in error.findings)
        raise


def parse_rulings(
    table: SmallTable,
    today: date,
    columns: Mapping[str, str] | None = None,
    log: TicketLog | None = None,
    key: Key = (),
    *,
    timezone: str = "UTC",
) -> list[Parsed]:
    """Parse each row as a `Ruling`, with its errors. An undecided row has a `decision` of None.

    A ticket `log`, at `key` in the study, has its own names for `columns`, and its own words.
    """
    columns = {name: (columns or {}).get(name, name) for name in ALL_COLUMNS}
    text = {name: table.cells(column) for name, column in columns.items()}
    order, meanings = log.date_order if log else None, _meanings(table, log)
    dates = [_dates(text[name], order, timezone) for name in ("decided_on", "inspected_on")]
    parsed = []
    for line, (shown, day, moment), (shown_record_day, record_day, _), *cells in zip(
        table.lines, *dates, *text.values(), strict=True
    ):
        unescaped = (cell and _ESCAPED_FORMULA.sub(r"\1", cell) for cell in cells)
        row = dict(zip(text, unescaped, strict=True))
        word, about = fold(row["decision"] or ""), _UNNAMED.fullmatch(fold(row[UNNAMED] or ""))
        decision = meanings.get(word) or meanings.get(re.sub("[- ]", "_", word))
        voids = decision == VOID
        checks = [
            ("decision", "rulings.unknown_decision", decision is None),
            ("reason", "rulings.no_reason", row["reason"] is None),
            ("decided_on", "values.not_a_date", row["decided_on"] and day is None),
            ("decided_on", "rulings.future_date", decision == "cleared" and day and day > today),
            (UNNAMED, "rulings.not_unnamed", row[UNNAMED] and (not about or row["feature_id"])),
            (
                "decision",
                "rulings.no_record",
                voids and not (row["form_id"] or row["serial_number"]),
            ),
            ("inspected_on", "rulings.unclear_day", voids and shown_record_day != _iso(record_day)),
        ]
        place, known = partial(Place.in_table, table.name, line), list(meanings) if log else []
        errors = [
            value_error(code, row[name] or "", place(columns[name]), known=known)
            for name, code, fails in checks
            if fails and decision != _UNDECIDED
        ]
        for meaning in (_UNDECIDED, *DECISIONS) if log and decision is None else ():
            errors[0] = errors[0].fixed_by(Edit("add", (*key, meaning), row["decision"]))
        is_withdrawn = decision == "cleared" and line in table.struck_lines
        ruling = {
            **{name: row[name] for name in (*FEATURE_COLUMNS, "reason", "decided_by")},
            "decision": None if decision == _UNDECIDED or is_withdrawn else decision,
            "decided_on": shown,
            "decided_day": day,
            "decided_at": moment,
            "about_outcome": about and about[1].replace(" ", "_"),
            "about_number": about and int(about[2]),
            "fingerprint": None if voids else row[FINGERPRINT],
            "form_id": row["form_id"] if voids else None,
            "inspected_on": record_day if voids else None,
            "source": table.name,
            "line": line,
            "is_ticket": log is not None,
            "is_overtaken": None,
        }
        parsed.append((ruling, [] if is_withdrawn else errors))
    return parsed


def _meanings(table: SmallTable, log: TicketLog | None) -> dict[str, str]:
    """Map words to decisions.

    In a plant's log, "Void" refers to the ticket, and voids no record.
    """
    words = {
        fold(word): each for each in (*DECISIONS, _UNDECIDED) for word in getattr(log, each, ())
    }
    is_ours = log is None or (
        table.has("form_id") and not words and not log.fields.model_fields_set
    )
    return words | {each: each for each in ((*DECISIONS, VOID) if is_ours else DECISIONS)}


def _iso(day: date | None) -> str | None:
    return day.isoformat() if day else None


def _dates(text: pl.Series, order: DateOrder | None, timezone: str) -> list[tuple[Any, ...]]:
    """Parse each date into its display text, its day, and any time, in the study's time zone.

    An ambiguous date is shown as written. The day tells whether a ruling predates a rejection, so
    the earlier reading is used. Midnight counts as no time, since a database gives that for a bare
    date.
    """
    if not text.count():
        return [(None, None, None)] * len(text)
    both: tuple[DateOrder, ...] = ("dmy", "mdy")
    proved = date_orders_shown(text.drop_nulls())
    orders = [order] if order else sorted(proved) if len(proved) == 1 else both
    read = [parse_dates(text, order=each, timezone=timezone)["value"] for each in orders]
    earliest = pl.min_horizontal(read)
    first, last = earliest.dt.date(), pl.max_horizontal(read).dt.date()
    moment = pl.when(earliest != earliest.dt.truncate("1d")).then(earliest)
    shown = pl.when(first == last).then(first.cast(pl.String)).otherwise(text)
    return pl.select(shown=shown, day=first, moment=moment).rows()


def valid_rulings(rows: Sequence[Parsed]) -> pl.DataFrame:
    """The rows that decide something. Raises `InputError` with the errors of them all."""
    if errors := [error for _, errors in rows for error in errors]:
        raise InputError(*errors)
    return pl.DataFrame([ruling for ruling, _ in rows if ruling["decision"]], RULING_TYPES)


def unread_parts(table: SmallTable) -> list[Finding]:
    """Findings on the unread or struck parts of the table's file, with no suggested study edits."""
    found = [replace(finding, fixes=()) for finding in table.findings()]
    if lines := sorted(table.struck_lines):
        found = [each for each in found if not each.code.startswith("small_tables.struck")]
        place = Place.in_table(table.name, lines[0])
        found.append(Finding.warning("rulings.struck", place, lines=lines))
    return found


def each_once(rulings: pl.DataFrame) -> pl.DataFrame:
    """Drop duplicate rulings. Of those with the same feature, decision and evidence, keep the last.

    With no feature id, each distinct ruling decides one rejection. Raises `InputError` for a
    conflict.
    """
    if errors := list(_conflicts(rulings.filter(pl.col("decision") != VOID))):
        raise InputError(*errors)
    wording = pl.when(pl.col("feature_id").is_null()).then(pl.struct(pl.exclude("source", "line")))
    same = (*_FEATURE, pl.col("decision", "fingerprint", *RECORD_COLUMNS), wording.alias("wording"))
    return rulings.filter(pl.struct(same).is_last_distinct())


def _conflicts(rulings: pl.DataFrame) -> Iterator[Finding]:
    named = rulings.filter(pl.col("feature_id").is_not_null())
    for _, same in named.filter(pl.n_unique("decision").over(_FEATURE) > 1).group_by(_FEATURE):
        # A later review may find a crack where an earlier one cleared.
        latest = same.row(-1, named=True)
        if latest["decision"] == "crack_like" and (latest["fingerprint"] or latest["decided_day"]):
            continue
        first, last = place_at(same, 0), place_at(same, -1, "decision")
        values = {"lines": same["line"], "elsewhere": first if first.table != last.table else None}
        yield Finding.error("rulings.conflict", last, value=same["feature_id"][-1], **values)
