"""Reads a plant's nonconformance tickets as rulings, using the log's own columns and lookups."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import Edit, Finding, InputError, Key, Place, within_table
from ...schemas.judged_tables import VOID
from ...schemas.records import MAX_REJECTIONS_ON_A_FORM
from ...schemas.rejection_words import is_distinct_code
from ...schemas.study.sources import Lookup
from ...schemas.study.study_file import TicketLog
from ..files import LINE, SmallTable, read_small_table
from ..text_batch import folded
from ..values import parse_counts, parse_id_lists
from .rows import ALL_COLUMNS, FEATURE_COLUMNS, Parsed, Row, parse_rulings, unread_parts

_NEEDED = ("serial_number", "decision", "reason")


@dataclass(frozen=True)
class Ticket:
    """A row of a ticket log. Its `errors` stop the run only if it turns out to name a rejection."""

    ruling: Row
    count: int
    # The columns of `FEATURE_COLUMNS` that the log does not have.
    lacks: tuple[str, ...]
    errors: tuple[Finding, ...]
    # Every filled cell of each of its revisions, for the engineer who reviews its rejection.
    text: str = ""


def read_log(
    path: Path, lookups: Sequence[Path], log: TicketLog, log_key: Key, today: date, timezone: str
) -> tuple[list[Ticket], list[Finding]]:
    """Read a log's tickets, with findings on what was not read.

    `lookups` has each lookup's file.
    """
    mapped = {key: names for key, names in log.fields if names}
    known = [
        *(name for names in mapped.values() for name in names),
        *ALL_COLUMNS,
        "count",
        "ticket",
    ]
    known += [*log.ignore, *(name for lookup in log.lookups for name in lookup.on)]
    needed = [names[0] for names in mapped.values() if len(names) == 1]
    needed += [key for key in _NEEDED if key not in mapped]
    # A needed column may be in a lookup, so then the log's sheet is found by the first lookup's
    # keys.
    required = list(log.lookups[0].on) if log.lookups else needed
    table = read_small_table(path, log, required=required, optional=known)
    table = replace(table, name=log.name)
    findings = list(filter(None, (_with_ignoring(f, log, log_key) for f in unread_parts(table))))
    # A row that is exported twice is one ticket.
    is_first = table.frame.select(pl.struct(pl.exclude(LINE)).is_first_distinct()).to_series()
    table = own = replace(table, frame=table.frame.filter(is_first))
    for number, (lookup, file) in enumerate(zip(log.lookups, lookups, strict=True)):
        with within_table(key := (*log_key, "lookups", number)):
            other = read_small_table(file, lookup, required=lookup.on.values(), optional=known)
        table = _with_lookup(table, replace(other, name=lookup.name), lookup, key)
    columns = _columns(table, mapped, log_key)
    rows = parse_rulings(table, today, columns, log, log_key, timezone=timezone)
    if faults := [e for ruling, errors in rows if ruling["decision"] == VOID for e in errors]:
        raise InputError(*faults)
    if not rows:
        findings.append(Finding.warning("rulings.no_tickets", Place.in_table(table.name)))
    findings += _cracks_elsewhere(own, columns, rows, log, log_key)
    return list(_tickets(table, columns, rows)), findings


def _with_ignoring(finding: Finding, log: TicketLog, log_key: Key) -> Finding | None:
    """Offer `ignore` as the fix for an unread column or sheet.

    None if the sheet is already known.
    """
    sheet = finding.values.get("member")
    known = (*log.ignore, *(lookup.sheet or "" for lookup in log.lookups))
    if sheet and fold(sheet) in map(fold, known):
        return None
    names = [sheet] if sheet else finding.values.get("columns", ())
    if finding.severity == "note" or not names:
        return finding
    found = Finding.warning("rulings.unread_in_log", finding.place, cause=finding.message)
    return found.fixed_by(*(Edit("add", (*log_key, "ignore"), name) for name in names))


def _columns(table: SmallTable, mapped: Mapping[str, Sequence[str]], key: Key) -> dict[str, str]:
    """The log's name for each of our columns."""
    columns = {name: name for name in (*ALL_COLUMNS, "count", "ticket")}
    for field, names in ({name: [name] for name in _NEEDED} | dict(mapped)).items():
        if not (present := list(filter(table.has, names))):
            values = {"field": field, "names": names, "columns": table.columns}
            error = Finding.error("rulings.no_column", Place.in_table(table.name), **values)
            raise InputError(error.fixed_by(Edit("add", (*key, "fields", field))))
        columns[field] = present[0]
    return columns


def _with_lookup(table: SmallTable, other: SmallTable, lookup: Lookup, key: Key) -> SmallTable:
    """Join a lookup to the tickets, many to one, adding the wanted columns that they lack."""
    for name in (name for name in lookup.on if not table.has(name)):
        values = {"value": name, "columns": table.columns}
        error = Finding.error("small_tables.missing_column", Place.in_table(table.name), **values)
        raise InputError(error.fixed_by(Edit("set", (*key, "on"))))
    asked = (name for name in table.asked if other.has(name) and not table.has(name))
    gained = {fold(name): name for name in asked}
    keys = [f"key {number}" for number in range(len(lookup.on))]
    ours, theirs = (
        pl.DataFrame([each.cells(name).alias(k) for k, name in zip(keys, names, strict=True)])
        .select(folded(pl.all()))
        .with_row_index("row")
        for each, names in ((table, list(lookup.on)), (other, list(lookup.on.values())))
    )
    cells = [other.cells(name).alias(name) for name in gained.values()]
    content = pl.struct(*keys, *(each.alias(f"cell {n}") for n, each in enumerate(cells)))
    theirs = theirs.filter(content.is_first_distinct()).join(ours, keys, "semi").sort("row")
    for row in theirs.filter(~pl.struct(keys).is_first_distinct())["row"].head(1):
        shared = [(name, other.cells(name)[row]) for name in lookup.on.values()]
        place = Place.in_table(other.name, other.lines[row])
        error = Finding.error("rulings.two_matches", place, key=shared)
        raise InputError(error.fixed_by(Edit("set", (*key, "on"))))
    at = ours.drop("row").join(theirs, keys, "left", maintain_order="left")["row"]
    for row in at.is_null().arg_true().head(0 if lookup.optional else 1):
        error = Finding.error(
            "rulings.no_match",
            Place.in_table(table.name, table.lines[row]),
            key=[(name, table.cells(name)[row] or "") for name in lookup.on],
            lookup=other.name,
            count=at.null_count(),
        )
        raise InputError(error.fixed_by(Edit("set", (*key, "optional"), True)))
    frame = table.frame.with_columns(each.gather(at) for each in cells)
    return replace(table, columns=(*table.columns, *gained.values()), frame=frame)


def _cracks_elsewhere(
    table: SmallTable, columns: Mapping[str, str], rows: Sequence[Parsed], log: TicketLog, key: Key
) -> Iterator[Finding]:
    """Flag crack words in unread columns, as "Final disposition" may overturn the decision."""
    words = [word for word in map(fold, ("crack_like", *log.crack_like)) if is_distinct_code(word)]
    read = {fold(name) for name in (*columns.values(), *log.ignore)}
    is_open = pl.Series(
        [ruling["decision"] != "crack_like" for ruling, _ in rows], dtype=pl.Boolean
    )
    for column in (each for each in table.columns if fold(each) not in read):
        cells = table.cells(column)
        found = pl.select(folded(pl.lit(cells)).is_in(words) & is_open).to_series().arg_true()
        if len(found):
            place = Place.in_table(table.name, table.lines[found[0]], column)
            concern = Finding.concern(
                "rulings.unread.crack", place, value=cells[found[0]], count=len(found)
            )
            concern = concern.fixed_by(Edit("set", (*key, "fields", "decision"), column))
            yield concern.fixed_by(Edit("add", (*key, "ignore"), column))


def _tickets(table: SmallTable, columns: dict[str, str], rows: list[Parsed]) -> Iterator[Ticket]:
    """One ticket for each feature that a row names."""
    cells = {key: table.cells(column) for key, column in columns.items()}
    counts = parse_counts(cells["count"], decimal=table.decimal)["value"]
    id_lists = parse_id_lists(cells["feature_id"])["value"].to_list()
    lacks = tuple(key for key in FEATURE_COLUMNS if not table.has(columns[key]))
    texts = _texts(table)
    # An open ticket has no decision yet, and that is no error.
    rows = [(one, errors if cells["decision"][n] else []) for n, (one, errors) in enumerate(rows)]
    # Where tickets are numbered, a part and feature may have several revisions of one.
    revisions: dict[object, list[int]] = {}
    for row in sorted(range(len(rows)), key=lambda row: rows[row][0]["decided_day"] or date.max):
        same = (cells["ticket"][row] or row, *(rows[row][0][key] for key in FEATURE_COLUMNS))
        revisions.setdefault(same, []).append(row)
    for row, every in sorted((_standing(every, rows), every) for every in revisions.values()):
        ruling, errors = rows[row]
        written, count = cells["count"][row], counts[row]
        if ruling["decision"] and written and (count is None or count > MAX_REJECTIONS_ON_A_FORM):
            place = Place.in_table(table.name, ruling["line"], columns["count"])
            errors.append(Finding.error("rulings.not_a_count", place, value=written))
        is_one = errors or count is None or ruling["feature_id"] or not ruling["decision"]
        text = "\n".join(texts[each] for each in every)
        for feature_id in id_lists[row] or [ruling["feature_id"]]:
            one = {**ruling, "feature_id": feature_id}
            yield Ticket(one, 1 if is_one else count, lacks, tuple(errors), text)


def _texts(table: SmallTable) -> list[str]:
    by_row = zip(table.lines, *(table.text(column) for column in table.columns), strict=True)
    return [
        f"{table.name}, line {line}{' (struck through)' * (line in table.struck_lines)}. "
        + "; ".join(
            f"{name}: {cell}" for name, cell in zip(table.columns, cells, strict=True) if cell
        )
        for line, *cells in by_row
    ]


def _standing(revisions: Sequence[int], rows: Sequence[Parsed]) -> int:
    """Choose a ticket's latest revision, except that an undecided one never overrides a crack.

    If several may be the latest, the one that keeps the rejection is chosen.
    """

    def gravest_of_the_latest(among: Sequence[int]) -> int:
        latest = (a for a in among if not any(_is_before(rows[a][0], rows[b][0]) for b in among))
        return max(latest, key=lambda row: (*_gravity(*rows[row]), row))

    if decided := [row for row in revisions if rows[row][0]["decision"] or rows[row][1]]:
        last = gravest_of_the_latest(decided)
        if rows[last][0]["decision"] == "crack_like":
            return last
    return gravest_of_the_latest(revisions)


def _gravity(ruling: Row, errors: Sequence[Finding]) -> tuple[bool, bool, bool, date]:
    decision = ruling["decision"]
    return decision == "crack_like", bool(errors), not decision, ruling["decided_day"] or date.min


def _is_before(one: Row, other: Row) -> bool:
    """Whether `one` was decided before `other`.

    Line order is ignored, as a log may be sorted any way.
    """
    when = "decided_at" if one["decided_at"] and other["decided_at"] else "decided_day"
    return bool(one[when] and other[when] and one[when] < other[when])
