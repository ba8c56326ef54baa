"""Reads the rulings that an engineer has filled into a review workbook."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from ..schemas import InputError, Problem
from ..schemas.study.read_options import ReadOptions
from .files import SmallTable, read_tables
from .rulings import RULING_COLUMNS, RULING_TYPES, parse_rulings


def read_review(path: Path) -> tuple[pl.DataFrame, list[str]]:
    """The rows that have a decision, as rulings, and a note on each row that has only a reason."""
    if not path.is_file():
        raise InputError(
            Problem("does not exist.", "Name the review.xlsx that you filled in.", str(path))
        )
    rows, notes, found = [], [], False
    for sheet in read_tables(path, ReadOptions(), expected=RULING_COLUMNS, name=str(path)):
        cells = sheet.collect()
        name = f"{path} [{sheet.member}]" if sheet.member else str(path)
        table = SmallTable(name, sheet.columns, [], None, cells)
        if not all(map(table.has, ("serial_number", "decision", "reason"))):
            continue
        found, decisions = True, table.text("decision")
        notes += [
            f"{name}, line {line}: this row has a reason but no decision, so it was skipped."
            for line, decision, reason in zip(
                table.lines, decisions, table.text("reason"), strict=True
            )
            if reason and not decision
        ]
        decided = cells.filter(pl.Series(decisions, dtype=pl.String).is_not_null())
        columns = {column: column for column in RULING_COLUMNS}
        rows += parse_rulings(replace(table, frame=decided), columns, name)
    if not found:
        what = "has no sheet with the columns serial_number, decision and reason."
        raise InputError(Problem(what, "Use the review.xlsx that a run wrote.", str(path)))
    if problems := [problem for _, faults in rows for problem in faults]:
        raise InputError(*problems)
    return pl.DataFrame([ruling for ruling, _ in rows], RULING_TYPES), notes
