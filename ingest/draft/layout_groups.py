"""Reads tables before any study file exists, and groups those with the same columns for a draft."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.findings import InputError, Place
from ...schemas.rejection_words import speaks_of_rejection
from ...schemas.study.read_options import ReadOptions
from ..files import LINE, Hints, NoTableError, TextTable, name_keys, read_tables
from ..files.layouts.forms.blocks import FurtherTable, further_tables
from ..text_batch import mark_column, trim
from .layout import Layout
from .profiling import MARK, TABLE, Column, Profile
from .vocabulary import (
    A_COPY,
    NOT_PRODUCTION,
    SUMMARY,
    TICK,
    WITHDRAWN,
    code_of,
    field_of,
    reads_as,
    stem_of_key,
    suggests_flaws,
    suggests_results,
)

_ROWS_SAMPLED = 200_000
_LARGEST_FORM = 1_000_000  # bytes
_MAX_NAME_LENGTH = 60
# From dark red to the pink of Excel's style "Bad".
_RED = r"(?i)\b(?:[89A-F].[0-5].[0-5].|F.[6-9].[6-9].|FFC7CE|FFCCCC)\b"
_A_RECORD = re.compile(r"\W*\d\S* .*\d\W*")


@dataclass(frozen=True)
class TableRef:
    """The location of a table: its file and sheet (`member`). A database table has no `path`."""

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
    def is_suspect(self) -> bool:
        """Whether the table's name suggests a copy, or non-production work such as calibration."""
        return reads_as(self.title, f"{NOT_PRODUCTION}|{A_COPY}")

    @property
    def place(self) -> Place:
        return Place(self.name, sheet=self.member or None)

    def __str__(self) -> str:
        return str(self.place)


@dataclass(frozen=True)
class ForeignKey:
    """A foreign key. `on` maps each of a table's key columns to its column in `parent`."""

    parent: "LayoutGroup"
    on: dict[str, str]


@dataclass(eq=False)
class LayoutGroup:
    """Tables with the same columns. `sample` holds their first rows, reshaped as records."""

    is_form: bool = False
    has_header: bool = True
    # For a database table, the study keys that read it.
    database_keys: dict[str, str] = field(default_factory=dict)
    foreign_keys: list[ForeignKey] = field(default_factory=list)
    is_view: bool = False
    tables: list[TableRef] = field(default_factory=list)
    # The extra tables on its forms, keyed by the caption above each.
    blocks: dict[str, FurtherTable] = field(default_factory=dict)
    # The text of its titles, notes and comments.
    notes: set[str] = field(default_factory=set)
    profile: Profile = field(default_factory=Profile)
    layout: Layout = field(default_factory=Layout)
    sample: pl.DataFrame = field(default_factory=pl.DataFrame)
    marks: pl.Series = field(default_factory=pl.Series)
    is_sample_whole: bool = True
    _buffer: list[pl.DataFrame] = field(default_factory=list)
    _rows_buffered: int = 0

    def add(self, ref: TableRef, table: TextTable) -> None:
        """Profile every row of a table, since a rare code, such as a rejection, matters most."""
        columns = [name for name in table.columns if not re.fullmatch("__.+__", name)]
        for batch in table.batches:
            label = pl.repeat(str(ref), batch.height, eager=True).alias(TABLE)
            marks = _marks(batch, table.struck)
            self._buffer.append(pl.DataFrame([*map(batch.get_column, columns), label, marks]))
            self._rows_buffered += batch.height
            if self._rows_buffered >= _ROWS_SAMPLED:
                self.flush()
        self.tables.append(ref)
        self.notes.update(text for *_, text in (*table.account.left_over, *table.account.comments))

    def flush(self) -> None:
        """Profile the buffered rows."""
        if not self._rows_buffered:
            return
        rows = pl.DataFrame(map(trim, pl.concat(self._buffer, rechunk=True)))
        self._buffer, self._rows_buffered = [], 0
        is_first = self.sample.is_empty()
        if is_first:
            head, has_order = rows.drop(MARK).head(_ROWS_SAMPLED), not self.database_keys
            self.layout = Layout.infer(head, is_form=self.is_form, has_order=has_order)
        rows = self.layout.reshape(rows)
        marks = rows.drop_in_place(MARK)
        self.profile.add_rows(rows, self.layout.long_columns)
        self.is_sample_whole = is_first
        if is_first:
            self.sample, self.marks = rows, marks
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

    @property
    def has_results(self) -> bool:
        """Whether some column, by its name or its values, says what an inspection found."""
        keys = (stem_of_key(name) for key in self.foreign_keys for name in key.on)
        names = [*(column.name for column in self.columns), *keys]
        return any(map(suggests_results, names)) or any(c.holds_rejections for c in self.columns)

    @property
    def is_list_of_codes(self) -> bool:
        """Whether the table only defines codes, like a legend or a database's reference table."""
        coded = [c for c in self.columns if c.holds("result", "pass") and c.holds_rejections]
        is_each_once = any(max(column.values.values()) == 1 for column in coded)
        ids = {column.likely_field for column in self.columns} & {"serial_number", "feature_id"}
        return is_each_once and not (self.has_date or ids or self.foreign_keys)

    @property
    def speaks_of_rejections(self) -> bool:
        """Whether any cell or comment may report a rejection."""
        texts = {text for column in self.columns for text in (column.name, *column.values)}
        return any(map(speaks_of_rejection, texts | self.notes))


def _marks(batch: pl.DataFrame, struck: Collection[int]) -> pl.Series:
    fills = pl.col(name) if (name := mark_column("fill", "")) in batch else pl.lit("")
    is_struck, is_red = pl.col(LINE).is_in(list(struck)), fills.str.contains(_RED)
    mark = pl.when(is_struck).then(pl.lit("struck")).when(is_red).then(pl.lit("red"))
    return batch.select(mark.alias(MARK)).to_series()


def read_into_groups(
    groups: dict[object, LayoutGroup], path: Path, name: str, options: ReadOptions
) -> None:
    """Add each table of a file to the group with its columns.

    Raises `InputError` if the file cannot be read in any way.
    """
    forms, blocks = _read_as_forms(path, name, options)
    try:
        tables = forms or _read_as_tables(path, name, options)
        # Under a first line that is a record, spaces are not taken for separators.
        has_header = not all(_A_RECORD.fullmatch("\n".join(t.columns)) for t in tables)
    except NoTableError as error:
        if not error.record_width:
            raise
        has_header = False
    if not has_header:
        options = options.model_copy(update={"header": False})
        tables = _read_as_tables(path, name, options)
    for table in tables:
        ref, kind = TableRef(name, path, table.member), (bool(forms), options.header)
        by_name = ref.is_summary, ref.is_suspect and not forms
        group = groups.setdefault((table.columns, kind, by_name), LayoutGroup(*kind))
        group.add(ref, table)
        group.blocks |= blocks


def _read_as_tables(path: Path, name: str, options: ReadOptions) -> list[TextTable]:
    return list(read_tables(path, options, expected=(), name=name, hints=Hints(has_study=False)))


def _read_as_forms(
    path: Path, name: str, options: ReadOptions
) -> tuple[list[TextTable], dict[str, FurtherTable]]:
    """Read a file as paper forms, if only its labelled cells give the date or part.

    Else return none.

    The forms include the rows of any extra tables, which are also returned, keyed by caption.
    """

    def read(blocks: dict[str, FurtherTable]) -> list[tuple[TextTable, pl.DataFrame]]:
        named = tuple((under, block.stage) for under, block in blocks.items())
        hints = Hints(is_form=True, has_study=False, guess=_form_hints, blocks=named)
        tables = read_tables(path, options, expected=(), name=name, hints=hints)
        return [(table, table.collect()) for table in tables]

    if not options.header or path.stat().st_size > _LARGEST_FORM:
        return [], {}
    try:
        forms = read({})
    except InputError:
        return [], {}
    if not any(_needs_its_labels(table, rows) for table, rows in forms):
        return [], {}
    # Only a table of rework is drafted. The run itself reports any other extra table.
    further = (each for table, _ in forms for each in further_tables(table))
    if blocks := {each.under: each for each in further if each.under and each.stage}:
        with suppress(InputError):
            forms = read(blocks)
    return [replace(table, batches=iter([rows])) for table, rows in forms], blocks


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
    """Guess the column names to expect, and the reader's hints, from the text of a form's cells."""
    short = Counter(text for text in texts if len(text) <= _MAX_NAME_LENGTH)
    codes = {text for text in short if code_of("result", text)}
    ticks = sum(short[text] for text in short if re.fullmatch(TICK, text))
    if ticks > sum(short[text] for text in codes):  # A code that is rare then heads the boxes.
        codes = {text for text in codes if short[text] > 2 or not any(map(suggests_flaws, codes))}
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
