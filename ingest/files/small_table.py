"""Tables that fit in memory: rulings, flaw sizes and POD data."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import Finding, InputError, Place
from ...schemas.study.read_options import DecimalMark, ReadOptions
from ..values import decimal_marks_shown, parse_numbers, value_error
from .input_file import Hints, set_key
from .read import read_tables
from .table import LINE, name_key, name_keys

_MAX_ERRORS = 10
_DEFAULTS = ReadOptions()


@dataclass(frozen=True)
class SmallTable:
    """All rows of a table. Columns are looked up without regard to letter case or spaces."""

    name: str
    columns: tuple[str, ...]
    notes: list[Finding]
    decimal: DecimalMark | None
    frame: pl.DataFrame

    @property
    def lines(self) -> list[int]:
        """The line where each row starts."""
        return self.frame[LINE].to_list()

    def has(self, column: str) -> bool:
        return _match(column, self.columns) is not None

    def cells(self, column: str) -> pl.Series:
        """The trimmed cells. A column that the table lacks is all null."""
        found = _match(column, self.columns)
        if found is None:
            return pl.Series(column, [None] * self.frame.height, pl.String)
        return self.frame[found].str.strip_chars().replace("", None)

    def text(self, column: str) -> list[str | None]:
        """The same, as a list."""
        return self.cells(column).to_list()

    def numbers(self, column: str) -> list[float | None]:
        """The cells as finite numbers. Raises `InputError` for those that are not."""
        cells = self.cells(column)
        parsed = parse_numbers(cells, decimal=self.decimal or self._mark_shown(cells))
        bad = parsed.select("error", self.frame[LINE], text=cells).drop_nulls("error")
        place = partial(Place.in_table, self.name, column=cells.name)
        shown = bad.head(_MAX_ERRORS).iter_rows()
        errors = [value_error(code, text, place(line)) for code, line, text in shown]
        if (more := bad.height - len(errors)) > 0:
            errors.append(Finding.error("small_tables.more_bad_numbers", place(), count=more))
        if errors:
            raise InputError(*errors)
        return parsed["value"].to_list()

    def _mark_shown(self, cells: pl.Series) -> DecimalMark | None:
        """Where a column's own values prove no decimal mark, the other columns may."""
        if decimal_marks_shown(cells):
            return None
        columns = map(self.cells, self.columns)
        numeric = (each for each in columns if not each.str.contains(r"[^-+0-9.,eE]").any())
        marks = {mark for column in numeric for mark in decimal_marks_shown(column)}
        return marks.pop() if len(marks) == 1 else None


def read_small_table(
    path: Path,
    options: ReadOptions = _DEFAULTS,
    *,
    required: Collection[str],
    optional: Collection[str] = (),
    repeated: Collection[str] = (),
) -> SmallTable:
    """The one table in `path` that has the `required` columns. Raises `InputError` otherwise.

    A heading in `repeated` may stand over several columns. The later ones get " (2)" and so on.
    """
    name, hints = str(path), Hints(repeated=name_keys(repeated))
    found = read_tables(path, options, expected=[*required, *optional], name=name, hints=hints)
    frames = {table: table.collect() for table in found}
    missing = {t: [c for c in required if _match(c, t.columns) is None] for t in frames}
    nearest = min(missing, key=lambda table: len(missing[table]))
    if missing[nearest]:
        lacks = partial(
            Finding.error, "small_tables.missing_column", Place(name), columns=nearest.columns
        )
        raise InputError(*(lacks(value=column) for column in missing[nearest]))
    table, *others = [t for t in frames if frames[t].height and not missing[t]] or [nearest]
    if others:
        sheets = [each.member for each in (table, *others)]
        several = Finding.error("small_tables.several_tables", Place(name), sheets=sheets)
        raise InputError(several.fixed_by(set_key("sheet")))
    unused = (each.member for each in frames if each is not table)
    notes = table.notes + [
        Finding.warning("small_tables.sheet_without_rows", member=m) for m in unused
    ]
    label = str(Place(name, sheet=table.member or None))
    return SmallTable(label, table.columns, notes, table.decimal, frames[table])


def _match(column: str, columns: Sequence[str]) -> str | None:
    if column in columns:
        return column
    for form in (fold, name_key):
        if matches := [each for each in columns if form(each) == form(column)]:
            return matches[0]
    return None
