"""Reads engineers' rulings: from the rulings file, a filled review workbook or a log of tickets."""

import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import ValidationError

from ..schemas.fields import UNIT_FIELDS, fold
from ..schemas.findings import Edit, Finding, InputError, Key, Place, within_table
from ..schemas.judged_tables import DECISIONS, OUTCOMES, Ruling
from ..schemas.records import MAX_REJECTIONS_ON_A_FORM, types_of
from ..schemas.study.read_options import DateOrder, ReadOptions
from ..schemas.study.sources import Source
from ..schemas.study.study_file import StudyFile, TicketLog
from ..schemas.toml_file import wording_of
from .files import LINE, SmallTable, read_small_table, read_tables
from .text_batch import place_at
from .values import date_orders_shown, parse_counts, parse_dates, parse_id_lists, value_error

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


def read_all_rulings(study_file: StudyFile, kept: Path | None = None) -> Rulings:
    """The study's rulings and tickets: from where it says, or from the copies of a `kept` run."""
    own, files = Rulings().own, {}
    tickets: list[Ticket] = []
    if name := study_file.study.settings.adjudications:
        copy = f"rulings/{study_file.locate(name).name}"
        path = kept / copy if kept else study_file.locate(name)
        own, files[copy] = read_rulings(path, name), path.read_bytes()
    for index, log in enumerate(study_file.study.rulings):
        copy = f"tickets/{index + 1}/{study_file.locate(log.path or 'table.parquet').name}"
        key = ("rulings", index)
        with tempfile.TemporaryDirectory(prefix="ndescope-") as scratch, within_table(key):
            if kept:
                path = kept / copy
            elif log.path:
                path = study_file.locate(log.path)
            else:
                path = _fetch(study_file, index, Path(scratch))
            tickets += _read_log(path, log, key)
            files[copy] = path.read_bytes()
    return Rulings(own, tickets, files)


def _fetch(study_file: StudyFile, index: int, folder: Path) -> Path:
    """A log in a database, as a file that the run can keep."""
    from .databases import read_database  # SQLAlchemy is slow to import.

    keys = study_file.study.rulings[index].model_dump(
        include={"url_env", "url_secret", "table", "query"}, exclude_none=True
    )
    try:
        (table,) = (each.collect().drop(LINE) for each in read_database(Source(**keys)))
    except ValidationError as error:
        # Only the message: the input may be a URL with its password.
        reason, place = wording_of(error.errors()[0]), study_file.place("rulings", index)
        raise InputError.of("rulings.invalid_database", place, reason=reason) from None
    except InputError as error:
        found = error.findings[0]
        raise InputError(found.at(study_file.place("rulings", index, *found.place.key))) from None
    table.sort(table.columns).write_parquet(folder / "table.parquet")
    return folder / "table.parquet"


def _read_log(path: Path, log: TicketLog, log_key: Key) -> Iterator[Ticket]:
    mapped = {key: names for key, names in log.fields if names}
    required = [names[0] for names in mapped.values() if len(names) == 1]
    required += [key for key in ("serial_number", "decision", "reason") if key not in mapped]
    optional = [*(name for names in mapped.values() for name in names), *RULING_COLUMNS]
    table = read_small_table(path, log, required=required, optional=optional)
    columns = {key: key for key in (*RULING_COLUMNS, "count", "ticket")}
    name = log.path or log.table or "the query of [[rulings]]"
    for key, names in mapped.items():
        if not (present := list(filter(table.has, names))):
            error = Finding.error("rulings.no_column", Place(name), field=key, names=names)
            raise InputError(error.fixed_by(Edit("add", (*log_key, "fields", key))))
        columns[key] = present[0]
    # A row that is exported twice is one ticket.
    is_first = table.frame.select(pl.struct(pl.exclude(LINE)).is_first_distinct()).to_series()
    table = replace(table, name=name, frame=table.frame.filter(is_first))
    return _tickets(table, columns, parse_rulings(table, columns, log, log_key))


def _tickets(
    table: SmallTable, columns: dict[str, str], rows: list[tuple[Row, list[Finding]]]
) -> Iterator[Ticket]:
    """One ticket for each feature that a row names."""
    cells = {key: table.cells(column) for key, column in columns.items()}
    counts = parse_counts(cells["count"], decimal=table.decimal)["value"]
    id_lists = parse_id_lists(cells["feature_id"])["value"].to_list()
    lacks = tuple(key for key in FEATURE_COLUMNS if not table.has(columns[key]))
    # Where tickets are numbered, the latest revision of each stands, for each part and feature.
    latest = {
        (cells["ticket"][row] or row, *(rows[row][0][key] for key in FEATURE_COLUMNS)): row
        for row in sorted(range(len(rows)), key=lambda row: _revision_order(rows[row][0]))
    }
    for row in sorted(latest.values()):
        ruling, errors = rows[row]
        written, count = cells["count"][row], counts[row]
        if written and (count is None or count > MAX_REJECTIONS_ON_A_FORM):
            place = Place.in_table(table.name, ruling["line"], columns["count"])
            errors.append(Finding.error("rulings.not_a_count", place, value=written))
        # An open ticket has no decision yet, and that is no error.
        errors = errors if cells["decision"][row] else []
        count = 1 if errors or count is None or ruling["feature_id"] else count
        for feature_id in id_lists[row] or [ruling["feature_id"]]:
            yield Ticket({**ruling, "feature_id": feature_id}, count, lacks, tuple(errors))


def _revision_order(ruling: Row) -> tuple[date, bool]:
    return ruling["decided_day"] or date.min, ruling["decision"] == "crack_like"
