"""Turns the cells of a POD table into sizes, calls, signals and names, and places each fault."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import Finding, InputError, Place
from ...schemas.pod.options import with_fixes
from ...schemas.pod.study import SignalStudy
from ..files import SmallTable

_MOST_ERRORS = 5
# Pass, fail, accept and reject are left out: "pass" is a hit in some tables and a miss in others.
_CALL_WORDS = {
    **dict.fromkeys(("hit", "h", "yes", "y", "true", "found", "detected"), 1.0),
    **dict.fromkeys(("miss", "m", "no", "n", "false", "missed", "not found", "not detected"), 0.0),
}
_CALL_NUMBER = re.compile(r"\+?0*([01])(?:[.,]0*)?(?:e[+-]?0+)?")
_NO_SIZE = re.compile(r"\D*")
# NA, a dash and an empty cell are left out: they are as likely to mean "not measured".
_UNFLAWED = re.compile(r"[0.,]*0[0.,]*|blank|control|clean|unflawed|no (?:flaw|crack|defect)s?")


def read_sizes(table: SmallTable, column: str, blank: str | None, log_size: bool) -> list[float]:
    """Unflawed sites get size 0. Under a log scale a zero must be declared as one, since it may
    as well be a flaw that was too small to measure."""
    cells = table.text(column)
    rows = [row for row, c in enumerate(cells) if blank is None or fold(c or "") != fold(blank)]
    sizeless = [row for row in rows if _NO_SIZE.fullmatch(cells[row] or "")]
    refuse(table, column, {row: _no_size(cells[row], is_zero=False) for row in sizeless})
    sizes, errors = [0.0] * len(cells), {}
    for row, size in _numbers_in(table, column, rows):
        sizes[row], cell = size or 0.0, cells[row]
        if sizes[row] < 0:
            errors[row] = Finding.error("pod_input.negative_size", value=cell, log_size=log_size)
        elif sizes[row] == 0 and log_size and blank is None:
            errors[row] = _no_size(cell, is_zero=True)
    refuse(table, column, errors)
    return sizes


def read_calls(table: SmallTable, column: str) -> list[float]:
    """1, 0, or NaN for an empty cell."""
    calls, errors = [], {}
    for row, cell in enumerate(table.text(column)):
        if cell is None:
            calls.append(math.nan)
        elif number := _CALL_NUMBER.fullmatch(fold(cell)):
            calls.append(float(number[1]))
        elif fold(cell) in _CALL_WORDS:
            calls.append(_CALL_WORDS[fold(cell)])
        else:
            errors[row] = Finding.error("pod_input.not_a_call", value=cell)
    refuse(table, column, errors)
    return calls


def read_signals(
    table: SmallTable, column: str, sizes: Sequence[float], study: SignalStudy
) -> list[float]:
    """NaN for an empty cell."""
    signals = [math.nan if signal is None else signal for signal in table.numbers(column)]
    errors = {}
    for row, signal in enumerate(signals):
        if study.log_signal and study.left is None and signal <= 0 < sizes[row]:
            error = Finding.error("pod_input.no_logarithm", value=signal, inspector=None)
            errors[row] = with_fixes(error, left=None, log_signal=False)
    refuse(table, column, errors)
    return signals


def read_secondary(table: SmallTable, column: str, sizes: Sequence[float]) -> list[float]:
    """Each flaw's value of the secondary parameter. An unflawed site has NaN, whatever its cell."""
    values, errors = [math.nan] * len(sizes), {}
    for row, value in _numbers_in(table, column, [row for row, size in enumerate(sizes) if size]):
        if value is None:
            errors[row] = Finding.error("pod_input.no_secondary")
        else:
            values[row] = value
    refuse(table, column, errors)
    return values


def read_names(table: SmallTable, column: str, field: str) -> list[str]:
    """Names that differ only in case or spacing take the first spelling."""
    cells, empty = table.text(column), Finding.error("pod_input.empty_name", field=field)
    refuse(table, column, {row: empty for row, cell in enumerate(cells) if not cell})
    spelling: dict[str, str] = {}
    return [spelling.setdefault(fold(cell), cell) for cell in cells if cell]


def flaw_name_errors(table: SmallTable, column: str, sizes: Sequence[float]) -> dict[int, Finding]:
    """The rows that keep a column from naming the flaws, each of which has one size."""
    errors, size_of = {}, dict[str, float]()
    for row, (cell, size) in enumerate(zip(table.text(column), sizes, strict=True)):
        if size > 0 and not cell:
            errors[row] = Finding.error("pod_input.unnamed_flaw")
        elif size > 0 and cell and (first := size_of.setdefault(fold(cell), size)) != size:
            errors[row] = Finding.error("pod_input.size_changes", value=cell, both=(size, first))
    return errors


def refuse(table: SmallTable, column: str, errors: Mapping[int, Finding]) -> None:
    """Raise `InputError` for any errors, which are keyed by row, with the first few placed."""
    if not errors:
        return
    lines, first = table.lines, list(errors)[:_MOST_ERRORS]
    shown = [errors[row].at(Place.in_table(table.name, lines[row], column)) for row in first]
    if more := len(errors) - len(shown):
        place = Place.in_table(table.name, column=column)
        shown.append(Finding.error("pod_input.more_faults", place, count=more))
    raise InputError(*shown)


def _numbers_in(
    table: SmallTable, column: str, rows: Sequence[int]
) -> Iterator[tuple[int, float | None]]:
    chosen = replace(table, frame=table.frame[pl.Series(rows, dtype=pl.UInt32)])
    return zip(rows, chosen.numbers(column), strict=True)


def _no_size(cell: str | None, is_zero: bool) -> Finding:
    """A flaw that is taken for an unflawed site drops out of the fit, and its miss with it. So that
    is offered only for a cell that plainly says so."""
    blank = bool(cell and _UNFLAWED.fullmatch(fold(cell)))
    error = Finding.error("pod_input.no_size", value=cell, is_zero=is_zero, may_be_blank=blank)
    return with_fixes(error, blank_size=cell) if blank else error
