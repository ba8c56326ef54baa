"""Reads the rulings from a filled-in review workbook, and defines its sheets and columns."""

import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from ...schemas.findings import Finding, InputError, Place
from ...schemas.judged_tables import DECISIONS
from ...schemas.study.read_options import ReadOptions
from ..files import LINE, Hints, SmallTable, read_tables
from .rows import (
    ALL_COLUMNS,
    DECISION_COLUMNS,
    FEATURE_COLUMNS,
    FINGERPRINT,
    RULING_COLUMNS,
    UNNAMED,
    Parsed,
    parse_rulings,
    unread_parts,
    valid_rulings,
    without_edits,
)

REJECTION_SHEETS = ("To rule", "Other rejections", "Already ruled")
RECORD_SHEET, HELP_SHEET = "Records", "How to use this"
REJECTION_KEYS = (*FEATURE_COLUMNS, UNNAMED)
RECORD_KEYS = ("form_id", *FEATURE_COLUMNS, "inspected_on")
WHY, STORY, REMARKS = "why it is listed", "story", "remarks on the record"
ALL_RECORDS, TICKETS, ROW_CHECK = "all its records", "its tickets", "row check"
# Starts the heading of each of the user's own fields.
OWN_FIELD = "record: "

_SHOWN = (WHY, STORY, REMARKS, ALL_RECORDS, TICKETS, ROW_CHECK)
# The columns that a hand-made table of rulings must have.
_LEAST = ("serial_number", "decision", "reason")
# Workbooks from the last release have no fingerprints, so this prefix and the date of the last
# record shown are used instead.
SEEN_TO = "seen to "
_DAY_IN_AN_OLD_STORY = re.compile(r" of ([0-9]{4}-[0-9]{2}-[0-9]{2}) \(")
_STORY_CHECKED = 2_000
# Spreadsheets may write white space and control characters in another way when they save.
_NOT_CHECKED = re.compile(r"_x[0-9A-Fa-f]{4}_|[^!-~]")


def row_checks(keys: Sequence[Sequence[str | None]], stories: Sequence[str | None]) -> list[str]:
    """A checksum of each row's key cells and story, to detect a sort of only some columns."""
    return [
        f"c{zlib.crc32('|'.join(map(_checked_text, cells)).encode()):08x}"
        for cells in zip(*keys, stories, strict=True)
    ]


def _checked_text(cell: str | None) -> str:
    return _NOT_CHECKED.sub("", cell or "")[:_STORY_CHECKED]


@without_edits()
def read_review(path: Path, today: date = date.max) -> tuple[pl.DataFrame, list[Finding]]:
    """Read each row with a decision as a ruling, and warn of anything else that was filled in."""
    if not path.is_file():
        raise InputError.of("rulings.no_workbook", Place(str(path)))
    hints = Hints(has_study=False, other_sheets=frozenset([HELP_SHEET]))
    asked = (*ALL_COLUMNS, *_SHOWN)
    rows: list[Parsed] = []
    findings: list[Finding] = []
    has_sheet = False
    for sheet in read_tables(path, ReadOptions(), expected=asked, name=str(path), hints=hints):
        own = [name for name in sheet.columns if name.startswith(OWN_FIELD)]
        table = SmallTable.of(sheet, str(path), (*asked, *own))
        if sheet.member not in (*REJECTION_SHEETS, RECORD_SHEET) and not any(
            map(table.has, _LEAST)
        ):
            findings += table.notes
            about = {"member": sheet.member, "missing": _LEAST}
            findings.append(Finding.warning("small_tables.unread.sheet", Place(str(path)), **about))
            continue
        has_sheet = True
        _check_columns(table)
        findings += [*_filled_in_vain(table), *unread_parts(table)]
        if (is_decided := table.cells("decision").is_not_null()).any():
            _check_rows(table)
            rows += _decided(replace(table, frame=table.frame.filter(is_decided)), today)
    for lost in (
        f for f in findings if f.values.get("member") in (*REJECTION_SHEETS, RECORD_SHEET)
    ):
        place = Place(str(path), sheet=lost.values["member"])
        raise InputError.of("rulings.lacks_columns", place, missing=_LEAST)
    if not has_sheet:
        raise InputError.of("rulings.no_review_sheet", Place(str(path)))
    return valid_rulings(rows), findings


def _is_of_records(table: SmallTable) -> bool:
    return table.has("inspected_on") or Place.in_table(table.name).sheet == RECORD_SHEET


def _checked_keys(table: SmallTable) -> tuple[str, ...]:
    return RECORD_KEYS if _is_of_records(table) else (*REJECTION_KEYS, FINGERPRINT)


def _check_columns(table: SmallTable) -> None:
    """Raise `InputError` if a sheet has lost a column. The last release wrote no fingerprints."""
    needed: Sequence[str] = _LEAST
    if any(map(table.has, (ALL_RECORDS, TICKETS, ROW_CHECK))):
        needed = (*_checked_keys(table), *DECISION_COLUMNS, STORY, ROW_CHECK)
    elif any(map(table.has, _SHOWN)):
        needed = (*RECORD_KEYS, *DECISION_COLUMNS) if _is_of_records(table) else RULING_COLUMNS
    if missing := [name for name in needed if not table.has(name)]:
        raise InputError.of("rulings.lacks_columns", Place.in_table(table.name), missing=missing)


def _check_rows(table: SmallTable) -> None:
    """Check the row checksums.

    Sorting only some columns would put decisions on the wrong rejections.
    """
    if not table.has(ROW_CHECK):
        return
    stories, written = table.text(STORY), table.text(ROW_CHECK)
    expected = row_checks([table.text(name) for name in _checked_keys(table)], stories)
    # A row that someone has added has no story.
    lines = [
        line
        for line, story, found, due in zip(table.lines, stories, written, expected, strict=True)
        if (story or found) and found != due
    ]
    if lines:
        raise InputError.of(
            "rulings.sorted_apart", Place.in_table(table.name, lines[0]), lines=lines
        )


def _filled_in_vain(table: SmallTable) -> Iterator[Finding]:
    is_begun = pl.any_horizontal(table.cells(name).is_not_null() for name in DECISION_COLUMNS)
    is_skipped = pl.select(is_begun & table.cells("decision").is_null()).to_series()
    for line in table.frame[LINE].filter(is_skipped):
        yield Finding.warning("rulings.no_decision", Place.in_table(table.name, line))


def _decided(table: SmallTable, today: date) -> Iterator[Parsed]:
    parsed = parse_rulings(table, date.max)
    for (ruling, errors), story in zip(parsed, table.text(STORY), strict=True):
        if not table.has(FINGERPRINT) and (days := _DAY_IN_AN_OLD_STORY.findall(story or "")):
            ruling["fingerprint"] = None if _is_of_records(table) else SEEN_TO + max(days)
        place = Place.in_table(table.name, ruling["line"], "decided_on")
        if (ruling["decided_day"] or today) > today:
            errors.append(Finding.error("rulings.future_date", place, value=ruling["decided_on"]))
        if _is_of_records(table) and table.has(ROW_CHECK) and ruling["decision"] in DECISIONS:
            errors.append(Finding.error("rulings.only_void", replace(place, column="decision")))
        # A further ruling would decide another of the unit's unnamed rejections, and not this one.
        if place.sheet == REJECTION_SHEETS[-1] and ruling["feature_id"] is None:
            errors.append(Finding.error("rulings.ruled_unnamed", replace(place, column="decision")))
        yield ruling, errors
