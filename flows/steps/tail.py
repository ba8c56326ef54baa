"""From a file of flaw sizes to a tail estimate and its report."""

import dataclasses
from pathlib import Path

from ...history.output_files import write_outputs
from ...ingest.files import SmallTable, read_small_table
from ...ingest.store import file_digest
from ...reports.result_json import result_json, to_plain
from ...reports.tail_page import render_tail
from ...risk import TailEstimate, tail
from ...schemas import InputError, Problem
from ...schemas.study.read_options import ReadOptions
from ...schemas.wording import counted


def run_tail(
    file: Path,
    *,
    size: str,
    threshold: float,
    critical: float,
    inspections: int | None,
    unsized: int | None,
    unit: str | None,
    confidence: float,
    options: ReadOptions,
    out: Path,
) -> TailEstimate:
    """Fit the sizes in one column, and write report.html and result.json."""
    table = read_small_table(file, options, required=[size])
    cells = _sizes(table, size)
    sizes = [cell for cell in cells if cell is not None]
    blanks, notes = len(cells) - len(sizes), list(table.notes)
    lists_only_finds = inspections is not None and inspections > len(cells)
    if unsized is None:
        unsized = blanks if lists_only_finds else 0
        if blanks and not lists_only_finds:
            notes.append(
                f"The size is blank in {counted(blanks, 'row')}, taken as no flaw found. If some "
                "are finds with no size, the bound is too low: give their number with --unsized."
            )
    estimate = tail(
        sizes,
        threshold=threshold,
        critical=critical,
        inspections=len(cells) if inspections is None else inspections,
        unsized=unsized,
        confidence=confidence,
        unit=unit,
    )
    estimate = dataclasses.replace(estimate, warnings=(*estimate.warnings, *notes))
    source = {"file": file.name, "column": size, "sha256": file_digest(file)}
    result = result_json({**to_plain(estimate), "source": source})
    write_outputs(out, {"report.html": render_tail(estimate, source), "result.json": result})
    return estimate


def _sizes(table: SmallTable, column: str) -> list[float | None]:
    cells = table.numbers(column)
    if not cells:
        raise InputError(Problem("has no rows.", "Give one row for each flaw.", table.name))
    for line, cell in zip(table.lines, cells, strict=True):
        if cell is not None and cell < 0:
            remedy = "Correct it, or leave it blank if the flaw was not sized."
            raise InputError(
                Problem(f"the size {cell:g} is negative.", remedy, table.name, line, column)
            )
    return cells
