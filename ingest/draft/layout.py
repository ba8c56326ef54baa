"""Infers a table's layout (wide, long or grid) from its first rows, and reshapes rows to match."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

import polars as pl

from ...schemas.fields import RESULT_FIELDS, UNIT_FIELDS, fold
from ...schemas.rejection_words import REJECT_CELL
from ...schemas.study.sources import matches_pattern
from ..shaping.raw_text import without_empties
from ..text_batch import named
from . import vocabulary
from .profiling import MAX_VALUES, TABLE
from .vocabulary import code_of, count_field_of, field_of, reads_as, suggests_flaws

_EMPTY = r"(?i)^(?:null|\(null\)|\\N|nan|n/a|-+|\(blank\)|0{2,4}[-./]00[-./]0{2,4})$"
_NUMBERED = re.compile(r"(\D*?)(\d+)[a-z]?", re.IGNORECASE)
_MIN_GRID_COLUMNS = 3
_ROWS_SAMPLED = 5_000


@dataclass(frozen=True)
class Grid:
    """A grid layout: its `columns`, and the two new columns that hold their headings and cells."""

    columns: tuple[str, ...]
    patterns: tuple[str, ...]
    name_column: str
    value_column: str


@dataclass
class Layout:
    """A table's inferred layout: the settings that turn its rows into records."""

    # In the long layout, the columns of names and of values, and those that would split a record.
    long_columns: tuple[str, str] | None = None
    ignore: tuple[str, ...] = ()
    grid: Grid | None = None
    fill_down: tuple[str, ...] = ()
    # Each spelling of an empty cell, and the folded names of the columns that hold it.
    empty: dict[str, set[str]] = field(default_factory=dict)
    # The field of each column whose meaning follows from the layout.
    intended_fields: dict[str, str] = field(default_factory=dict)

    @classmethod
    def infer(cls, rows: pl.DataFrame, *, is_form: bool, has_order: bool) -> "Layout":
        """Infer the layout from trimmed rows.

        `has_order` is false for a database, so no fill-down.
        """
        layout = cls()
        table = layout._without_empties(rows).drop(TABLE)
        layout.long_columns = None if is_form else _long_columns(table)
        if layout.long_columns:
            varying = _varying_within_records(table, *layout.long_columns)
            times = (name for name in varying if field_of(name) in ("updated_at", "inspected_at"))
            layout.intended_fields = dict.fromkeys(islice(times, 1), "updated_at")
            others = (name for name in varying if name not in layout.intended_fields)
            layout.ignore = tuple(n for n in others if not table[n].str.contains(REJECT_CELL).any())
        else:
            layout.grid, layout.intended_fields = _grid(table)
            layout.fill_down = _fill_down(table) if has_order and not is_form else ()
        return layout

    def reshape(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Reshape the rows as a run would, except that the long layout is not pivoted."""
        rows = pl.DataFrame([c for c in self._without_empties(rows) if c.name not in self.ignore])
        rows = rows.with_columns(named(n).forward_fill().over(TABLE) for n in self.fill_down)
        if grid := self.grid:
            beside = pl.DataFrame([column for column in rows if column.name not in grid.columns])
            rows = pl.concat(
                beside.with_columns(
                    pl.lit(name).alias(grid.name_column), rows[name].alias(grid.value_column)
                ).filter(rows[name].is_not_null())
                for name in grid.columns
            )
        return rows

    def _without_empties(self, rows: pl.DataFrame) -> pl.DataFrame:
        columns = []
        for column in rows:
            distinct = column.unique()
            spellings = distinct.filter(distinct.str.contains(_EMPTY)).sort().to_list()
            for spelling in spellings:
                self.empty.setdefault(spelling, set()).add(fold(column.name))
            columns.append(without_empties(column, spellings))
        return pl.DataFrame(columns)


def _long_columns(table: pl.DataFrame) -> tuple[str, str] | None:
    """The columns of names and of values, if the table has one row for each field of a form."""
    values = [name for name in table.columns if reads_as(name, vocabulary.LONG_VALUE_COLUMN)]
    for name, following in zip(table.columns, [*table.columns[1:], None], strict=True):
        cells = table[name].drop_nulls().unique()
        later = [each for each in values if table.columns.index(each) > table.columns.index(name)]
        value = next((each for each in [*later, *values, following] if each != name), None)
        if table.width < 3 or value is None or len(cells) > MAX_VALUES:
            continue
        fields = {field_of(cell) or count_field_of(cell) for cell in cells} - {None}
        is_named = bool(values) and reads_as(name, vocabulary.LONG_NAME_COLUMN)
        if len(fields) >= (1 if is_named else 3 if values else 4):
            return name, value
    return None


def _varying_within_records(table: pl.DataFrame, name: str, value: str) -> list[str]:
    """The columns that would split a record, such as a row's id or the time of each answer."""
    others = [column for column in table.columns if column not in (name, value)]

    def names_per_record(keys: Sequence[str]) -> float:
        keyed = pl.DataFrame({"key": table[list(keys)].hash_rows(), "name": table[name]})
        return keyed.n_unique() / keyed["key"].n_unique()

    ids = [column for column in others if table[column].n_unique() < table.height]
    ranked = sorted(
        ids, key=lambda column: (field_of(column) != "form_id", -names_per_record([column]))
    )
    if not ranked:
        return []
    whole = names_per_record(ranked[:1])
    return [
        column
        for column in others
        if column != ranked[0] and field_of(column) not in ("feature_id", "stage", *UNIT_FIELDS)
        if names_per_record([ranked[0], column]) < 0.7 * whole
    ]


def _grid(table: pl.DataFrame) -> tuple[Grid | None, dict[str, str]]:
    """Detect a grid layout. Return the `Grid` or None, and the field of each of its new columns."""
    coded = [column.name for column in table if _holds_results(column)]
    by_stem: dict[str, list[str]] = {}
    for name in table.columns:
        if numbered := _NUMBERED.fullmatch(name):
            by_stem.setdefault(fold(numbered[1]), []).append(name)
    stem, columns = max(by_stem.items(), key=lambda each: len(each[1]), default=("", []))
    has_results = any(
        field_of(name) == "result" or suggests_flaws(name)
        for name in table.columns
        if name not in columns
    )
    is_numbered = len(columns) >= _MIN_GRID_COLUMNS and stem != "column"
    if not (is_numbered and (set(coded) & set(columns) or not has_results)):
        stem, columns = "", [n for n in coded if not field_of(n) and not count_field_of(n)]
        if len(columns) < _MIN_GRID_COLUMNS:
            return None, {}
    patterns = [_NUMBERED.sub(r"\1*", columns[0])] if stem else columns
    if sum(matches_pattern(name, patterns) for name in table.columns) != len(columns):
        patterns = columns
    cells = pl.concat(table[name].head(_ROWS_SAMPLED) for name in columns).drop_nulls().unique()
    is_readings = cells.str.contains(r"^[-+\d.,]+$").all() and (
        len(cells) > 3 or cells.str.contains("[.,]").any()
    )
    beside = [name for name in table.columns if name not in columns]
    is_parts = field_of(stem) == "serial_number" or "feature_id" in map(field_of, beside)
    is_parts &= "serial_number" not in map(field_of, beside)
    name_column = _unused("Serial" if is_parts else "Feature", beside)
    value_column = _unused("Reading" if is_readings else "Result", beside)
    intended_fields = {name_column: "serial_number" if is_parts else "feature_id"}
    intended_fields |= {} if is_readings else {value_column: "result"}
    return Grid(tuple(columns), tuple(patterns), name_column, value_column), intended_fields


def _holds_results(column: pl.Series) -> bool:
    cells = column.head(_ROWS_SAMPLED).drop_nulls().alias("text").value_counts()
    known = sum(count for text, count in cells.head(50).rows() if code_of("result", text))
    return known > cells["count"].sum() / 2


def _unused(name: str, taken: Sequence[str]) -> str:
    return name if fold(name) not in map(fold, taken) else _unused(f"Grid {name.lower()}", taken)


def _fill_down(table: pl.DataFrame) -> tuple[str, ...]:
    """The columns that are filled only on the first row of each part, as the date or serial is."""
    has_features = "feature_id" in map(field_of, table.columns)
    found: dict[str, None] = {}
    for first in (c for c in table if field_of(c.name) in ("inspected_at", "serial_number")):
        is_blank = first.is_null()
        if is_blank[0] or is_blank.sum() < table.height / 10 or _is_dated(table, is_blank):
            continue
        alike = [column.name for column in table if (column.is_null() == is_blank).all()]
        fields = set(map(field_of, alike))
        # A date that is blank by itself may simply be missing.
        heads_a_block = "inspected_at" in fields and fields & {"form_id", *UNIT_FIELDS}
        if heads_a_block or (has_features and "serial_number" in fields and _starts_parts(first)):
            found |= dict.fromkeys(alike)
    # Never fill down a result or a count, where a blank does not mean "same as above".
    return tuple(n for n in found if field_of(n) not in RESULT_FIELDS and not count_field_of(n))


def _is_dated(table: pl.DataFrame, rows: pl.Series) -> bool:
    """Whether some of these rows have a date of their own, as after a column was renamed."""
    only_there = (column for column in table if not column.filter(~rows).count())
    return any(column.str.contains(r"^\d+[-./]\w+[-./]\d+").any() for column in only_there)


def _starts_parts(serials: pl.Series) -> bool:
    """Whether each serial number is written once, and most rows have none."""
    return serials.null_count() >= len(serials) / 2 and not (serials == serials.shift()).any()
