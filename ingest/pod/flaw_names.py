"""Finds out which rows of a table are inspections of the same flaw."""

import re
from collections.abc import Hashable, Sequence

from ...schemas.fields import fold
from ...schemas.pod_study import InspectionTable
from ...schemas.wording import quote
from ..files import SmallTable
from .cells import refuse

_NAMING_HEADER = re.compile(
    r"(?:specimen|flaw|crack|ck|defect|site|sample|coupon|panel|serial|sn"
    r"|id|no|nr|num|number|name|label)+"
)


def flaw_names(
    table: SmallTable, study: InspectionTable, sizes: Sequence[float], who: Sequence[str]
) -> tuple[list[Hashable], list[str]]:
    """A name for each row's site, and warnings. `who` is each row's inspector.

    Counting repeats as independent makes a90/95 too small, so a column that plainly names the
    flaws is used even when the study does not mention it.
    """
    if study.flaw:
        _require_one_size_each(table, study.flaw, sizes)
        return _names(table, study.flaw, sizes), []
    each_its_own: list[Hashable] = list(range(len(sizes)))
    if study.independent:
        return each_its_own, []
    columns = [column for column in table.columns if _names_flaws(table, column, sizes)]
    if not columns:
        return each_its_own, _shared_sizes(sizes, who)
    column = min(columns, key=lambda each: _count_flaws(_names(table, each, sizes), sizes))
    names = _names(table, column, sizes)
    if len(set(zip(names, who, strict=True))) == len(names):
        return names, []
    return names, [
        f"Rows with the same {quote(column)} were taken as repeats of one site, and not as "
        "independent. Confirm that with --flaw, name their inspectors with --inspector, or deny it "
        "with --independent."
    ]


def _names(table: SmallTable, column: str, sizes: Sequence[float]) -> list[Hashable]:
    # A specimen's unflawed site is not its flaw, though the two may share the specimen's name.
    return [
        (fold(cell), size > 0) if cell else row
        for row, (cell, size) in enumerate(zip(table.text(column), sizes, strict=True))
    ]


def _count_flaws(names: Sequence[Hashable], sizes: Sequence[float]) -> int:
    return len({name for name, size in zip(names, sizes, strict=True) if size > 0})


def _names_flaws(table: SmallTable, column: str, sizes: Sequence[float]) -> bool:
    header = re.sub(r"[\W_]", "", column.lower())
    return bool(_NAMING_HEADER.fullmatch(header)) and not _faults(table, column, sizes)


def _require_one_size_each(table: SmallTable, column: str, sizes: Sequence[float]) -> None:
    refuse(table, column, _faults(table, column, sizes))


def _faults(table: SmallTable, column: str, sizes: Sequence[float]) -> list[tuple[int, str, str]]:
    faults, size_of = [], dict[str, float]()
    for row, (cell, size) in enumerate(zip(table.text(column), sizes, strict=True)):
        if size > 0 and not cell:
            faults.append((row, "the flaw has no name.", "Fill it in."))
        elif size > 0 and cell and (first := size_of.setdefault(fold(cell), size)) != size:
            what = f"flaw {quote(cell)} has the size {size:g} here and {first:g} above."
            faults.append((row, what, "Give each flaw its own name and one size."))
    return faults


def _shared_sizes(sizes: Sequence[float], who: Sequence[str]) -> list[str]:
    flawed = [(size, name) for size, name in zip(sizes, who, strict=True) if size > 0]
    if not flawed or 2 * len(set(flawed)) > len(flawed):
        return []
    return [
        "Many rows share a size, and each was counted as a separate flaw. If they repeat flaws, "
        "the result is too favourable: name the column of flaws with --flaw. If they do not, "
        "--independent ends this warning."
    ]
