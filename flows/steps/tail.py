"""Implements `ndescope tail`, which fits the tail of a file's flaw sizes and writes a report."""

from collections.abc import Callable
from pathlib import Path

from ...history.output_files import write_outputs
from ...ingest.files import SmallTable, read_measurements
from ...ingest.store import file_digest
from ...reports.result_json import result_json, to_plain
from ...reports.tail_page import render_tail
from ...risk import TailEstimate
from ...schemas.findings import Finding, InputError, Place, with_findings
from ...schemas.study.read_options import ReadOptions


def run_tail(
    file: Path,
    column: str,
    options: ReadOptions,
    fit: Callable[..., TailEstimate],
    inspections: int | None,
    unsized: int | None,
    out: Path,
) -> TailEstimate:
    """Give one column's sizes and counts to `fit`, and write report.html and result.json."""
    table = read_measurements(file, options, required=[column])
    cells = _sizes(table, column)
    sizes = [cell for cell in cells if cell is not None]
    blanks, findings = len(cells) - len(sizes), table.findings()
    lists_only_finds = inspections is not None and inspections > len(cells)
    if unsized is None:
        unsized = blanks if lists_only_finds else 0
        if blanks and not lists_only_finds:
            findings.append(Finding.warning("tail.blank_sizes", count=blanks))
    n = len(cells) if inspections is None else inspections
    estimate = fit(sizes, inspections=n, unsized=unsized)
    estimate = with_findings(estimate, [*estimate.findings, *findings])
    source = {"file": file.name, "column": column, "sha256": file_digest(file)}
    result = result_json({**to_plain(estimate), "source": source}, estimate.findings)
    write_outputs(out, {"report.html": render_tail(estimate, source), "result.json": result})
    return estimate


def _sizes(table: SmallTable, column: str) -> list[float | None]:
    cells = table.numbers(column)
    for line, cell in zip(table.lines, cells, strict=True):
        if cell is not None and cell < 0:
            place = Place.in_table(table.name, line, column)
            raise InputError.of("tail.negative_size", place, value=cell)
    return cells
