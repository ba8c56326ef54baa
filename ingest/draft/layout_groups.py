"""Reads tables with no study to go by, and groups those that have the same columns."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import polars as pl

from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.findings import Finding, InputError, Place
from ...schemas.study.read_options import ReadOptions
from ..files import Hints, NoTableError, TextTable, name_keys, read_tables
from ..text_batch import trim
from .layout import Layout
from .profiling import TABLE, Column, Profile
from .vocabulary import SUMMARY, WITHDRAWN, code_of, field_of, reads_as, suggests_results

_ROWS_SAMPLED = 200_000
_LARGEST_FORM = 1_000_000  # bytes
_MAX_NAME_LENGTH = 60


@dataclass(frozen=True)
class TableRef:
    """Where a table is. One in a database has no `path`."""

    name: str
    path: Path | None = None
    member: str = ""

    @property
    def title(self) -> str:
        """The sheet's name, or else the file's without its folder."""
        return self.member or self.name.rpartition("/")[2]

    @property
    def is_summary(self) -> bool:
        return reads_as(self.title, SUMMARY)

    @property
    def place(self) -> Place:
        return Place(self.name, sheet=self.member or None)

    def __str__(self) -> str:
        return str(self.place)


@dataclass(eq=False)
class LayoutGroup:
    """Tables with the same columns. `sample` holds their first rows, reshaped as records."""

    is_form: bool = False
    has_header: bool = True
    # The study's keys that read it, if it is a table of a database.
    database_keys: dict[str, str] = field(default_factory=dict)
    tables: list[TableRef] = field(default_factory=list)
    profile: Profile = field(default_factory=Profile)
    layout: Layout = field(default_factory=Layout)
    sample: pl.DataFrame = field(default_factory=pl.DataFrame)
    is_sample_whole: bool = True
    _buffer: list[pl.DataFrame] = field(default_factory=list)
    _rows_buffered: int = 0

    def add(self, ref: TableRef, table: TextTable) -> None:
        """Read the whole table, since a rare code matters most."""
        for batch in table.batches:
            label = pl.repeat(str(ref), batch.height, eager=True).alias(TABLE)
            self._buffer.append(pl.DataFrame([*map(batch.get_column, table.columns), label]))
            self._rows_buffered += batch.height
            if self._rows_buffered >= _ROWS_SAMPLED:
                self.flush()
        self.tables.append(ref)

    def flush(self) -> None:
        """Profile the buffered rows."""
        if not self._rows_buffered:
            return
        rows = pl.DataFrame(map(trim, pl.concat(self._buffer, rechunk=True)))
        self._buffer, self._rows_buffered = [], 0
        is_first = self.sample.is_empty()
        if is_first:
            head, has_order = rows.head(_ROWS_SAMPLED), not self.database_keys
            self.layout = Layout.infer(head, is_form=self.is_form, has_order=has_order)
        rows = self.layout.reshape(rows)
        self.profile.add_rows(rows, self.layout.long_columns)
        self.sample, self.is_sample_whole = rows if is_first else self.sample, is_first
        for name, field_name in self.layout.intended_fields.items():
            self.column(name).intended_field = field_name

    def column(self, name: str) -> Column:
        return self.profile.columns[fold(name)]

    @property
    def columns(self) -> list[Column]:
        return list(self.profile.columns.values())

    @property
    def paths(self) -> set[Path]:
        return {table.path for table in self.tables if table.path}

    @property
    def has_date(self) -> bool:
        """Whether it has a date besides those of an edit or a deletion."""
        columns = (each for each in self.columns if not reads_as(each.name, WITHDRAWN))
        return any(each.likely_field != "updated_at" and each.kind == "date" for each in columns)

    @property
    def identifies_rows(self) -> bool:
        """Whether its rows are of single forms, parts or features, and so are not totals."""
        fields = {column.likely_field for column in self.columns}
        return not fields.isdisjoint(["form_id", "serial_number", "feature_id", "result"])

    @cached_property
    def has_results(self) -> bool:
        """Whether some column, by its name or its values, says what an inspection found."""
        return any(suggests_results(c.name) or c.holds("result", "reject") for c in self.columns)


def read_into_groups(
    groups: dict[object, LayoutGroup], path: Path, name: str, options: ReadOptions
) -> list[Finding]:
    """Add each table of a file to the group with its columns. Gives the reader's notes on them.

    Raises `InputError` if the file cannot be read in any way.
    """
    forms = _read_as_forms(path, name, options)
    try:
        tables = forms or list(read_tables(path, options, expected=(), name=name))
    except NoTableError as error:
        if not error.record_width:
            raise
        options = options.model_copy(update={"header": False})
        tables = list(read_tables(path, options, expected=(), name=name))
    for table in tables:
        ref, kind = TableRef(name, path, table.member), (bool(forms), options.header)
        groups.setdefault((table.columns, kind, ref.is_summary), LayoutGroup(*kind)).add(ref, table)
    return [note for table in tables for note in table.notes]


def _read_as_forms(path: Path, name: str, options: ReadOptions) -> list[TextTable]:
    """The file's forms, if their labels say when, or on which part, and their tables do not."""
    if not options.header or path.stat().st_size > _LARGEST_FORM:
        return []
    try:
        hints = Hints(is_form=True, guess=_form_hints)
        tables = read_tables(path, options, expected=(), name=name, hints=hints)
        read = [(table, table.collect()) for table in tables]
    except InputError:
        return []
    if not any(_needs_its_labels(table, rows) for table, rows in read):
        return []
    return [replace(table, batches=iter([rows])) for table, rows in read]


def _needs_its_labels(table: TextTable, rows: pl.DataFrame) -> bool:
    labels = {name: rows[name][0] for name in table.label_lines if rows.height}
    in_table = [name for name in table.columns if name not in labels]
    only_in_labels = {
        field_of(name)
        for name, value in labels.items()
        if value and (field_of(name) != "inspected_at" or any(map(str.isdigit, value)))
    } - set(map(field_of, in_table))
    texts = (text for name in in_table for text in rows[name].drop_nulls().head(20))
    if not (
        "feature_id" in map(field_of, in_table)
        or any(map(suggests_results, table.columns))
        or any(code_of("result", text) for text in texts)
    ):
        return False
    if in_table:
        return not only_in_labels.isdisjoint(["inspected_at", "serial_number", "part_number"])
    # The header of a plain table, over its first row, could pass for labels with values below.
    return "inspected_at" in only_in_labels and len(set(table.label_lines.values())) > 1


def _form_hints(texts: Iterable[str]) -> tuple[frozenset[str], Hints]:
    """The names to expect, and the reader's hints, from among a form's own cells."""
    short = {text for text in texts if len(text) <= _MAX_NAME_LENGTH}
    codes = {text for text in short if code_of("result", text)}
    labels = {text.partition(":")[0] for text in short}
    names = {label for label in labels if not any(map(str.isdigit, label))}
    brief = [name for name in names - codes if len(name.split()) <= 4]

    def keys(*fields: str) -> frozenset[str]:
        return name_keys([name for name in names if field_of(name) in fields])

    indications = name_keys(list(filter(suggests_results, brief)))
    results = keys("result", "post_hone_result")
    return name_keys(list(filter(field_of, brief))) | indications, Hints(
        is_form=True,
        identities=keys("form_id", *UNIT_FIELDS),
        features=keys("feature_id"),
        results=results,
        indications=indications - results,
        codes=frozenset(map(fold, codes)) if results else frozenset(),
    )
