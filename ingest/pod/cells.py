"""Turns the cells of a POD table into sizes, calls and signals, naming the line of each fault."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ...risk.pod.signal_analysis import LOG_SIGNAL_REMEDY
from ...schemas.fields import fold
from ...schemas.findings import InputError, Problem
from ...schemas.pod_study import SignalStudy
from ...schemas.wording import quote
from ..files import SmallTable

_MOST_PROBLEMS = 5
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
    marked = [blank is not None and fold(cell or "") == fold(blank) for cell in cells]
    sizeless = [
        (row, f"{quote(cell)} is not a size." if cell else "the size is empty.", _remedy(cell))
        for row, cell in enumerate(cells)
        if not marked[row] and _NO_SIZE.fullmatch(cell or "")
    ]
    refuse(table, column, sizeless)
    numbers = iter(
        replace(table, frame=table.frame.filter(~pl.Series(marked, dtype=pl.Boolean))).numbers(
            column
        )
    )
    sizes = [0.0 if is_blank else next(numbers) or 0.0 for is_blank in marked]
    faults = []
    for row, (size, cell) in enumerate(zip(sizes, cells, strict=True)):
        if size < 0:
            what = f"the size {quote(cell)} is negative" + ", so it has no logarithm" * log_size
            faults.append((row, what + ".", "Give each flaw's positive size, and 0 for a blank."))
        elif size == 0 and log_size and blank is None:
            what = f"the size {quote(cell)} is not positive, so it has no logarithm (--log-size)."
            faults.append((row, what, _remedy(cell)))
    refuse(table, column, faults)
    return sizes


def read_calls(table: SmallTable, column: str) -> list[float]:
    """1, 0, or NaN for an empty cell."""
    cells = table.text(column)
    calls = [math.nan if cell is None else _call(fold(cell)) for cell in cells]
    remedy = "Write 1, hit, yes or true for a hit, and 0, miss, no or false for a miss."
    faults = [
        (row, f"{quote(cells[row])} is not a call.", remedy)
        for row, call in enumerate(calls)
        if call is None
    ]
    refuse(table, column, faults)
    return [call for call in calls if call is not None]


def read_signals(
    table: SmallTable, column: str, sizes: Sequence[float], study: SignalStudy
) -> list[float]:
    """NaN for an empty cell."""
    signals = [math.nan if signal is None else signal for signal in table.numbers(column)]
    if study.log_signal and study.left is None:
        faults = [
            (
                row,
                f"the signal {signal:g} is not positive, so it has no logarithm.",
                LOG_SIGNAL_REMEDY,
            )
            for row, signal in enumerate(signals)
            if signal <= 0 and sizes[row] > 0
        ]
        refuse(table, column, faults)
    return signals


def read_secondary(table: SmallTable, column: str, sizes: Sequence[float]) -> list[float]:
    """Each flaw's value of the secondary parameter. An unflawed site has NaN, whatever its cell."""
    flawed = pl.Series([size > 0 for size in sizes], dtype=pl.Boolean)
    numbers = iter(replace(table, frame=table.frame.filter(flawed)).numbers(column))
    values = [next(numbers) if size > 0 else math.nan for size in sizes]
    what, remedy = "the flaw has no value of the secondary parameter.", "Fill it in."
    refuse(table, column, [(row, what, remedy) for row, each in enumerate(values) if each is None])
    return [each for each in values if each is not None]


def read_names(table: SmallTable, column: str, what: str) -> list[str]:
    """Names that differ only in case or spacing take the first spelling."""
    cells = table.text(column)
    faults = [(row, f"the {what} is empty.", "Fill it in.") for row, c in enumerate(cells) if not c]
    refuse(table, column, faults)
    spelling: dict[str, str] = {}
    return [spelling.setdefault(fold(cell), cell) for cell in cells if cell]


def refuse(table: SmallTable, column: str, faults: Sequence[tuple[int, str, str]]) -> None:
    """Raise `InputError` for any faults, each a (row, what is wrong, remedy)."""
    if not faults:
        return
    lines = table.lines
    problems = [
        Problem(what, remedy, table.name, lines[row], column)
        for row, what, remedy in faults[:_MOST_PROBLEMS]
    ]
    if (more := len(faults) - _MOST_PROBLEMS) > 0:
        problems.append(Problem(f"{more:,} more rows have faults.", "", table.name, None, column))
    raise InputError(*problems)


def _remedy(cell: str | None) -> str:
    """A flaw that is taken for an unflawed site drops out of the fit, and its miss with it."""
    if cell and _UNFLAWED.fullmatch(fold(cell)):
        return (
            f"If it marks an unflawed site, add --blank-size {quote(cell)}. If there is a flaw, "
            "give its measured size."
        )
    return (
        "Give the flaw's measured size. If it cannot be had, remove the row and report that with "
        "the result, since leaving out a miss makes POD look better than it is. If the site has no "
        "flaw, write 0."
    )


def _call(text: str) -> float | None:
    number = _CALL_NUMBER.fullmatch(text)
    return float(number[1]) if number else _CALL_WORDS.get(text)
