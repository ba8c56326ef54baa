"""Reads tables with no study to go by, and sorts them into piles that have the same columns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import polars as pl

from ...schemas import InputError
from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.study.read_options import ReadOptions
from ..files import Hints, TextTable, read_tables
from ..files.origin import NoTableError, name_keys
from ..named_text import trim
from .survey import TABLE, NameSeen, Survey
from .table_shape import TableShape
from .vocabulary import (
    READING,
    SUMMARY,
    WITHDRAWN,
    code_spelled,
    field_of,
    suggests_flaws,
    topic_named,
    words,
)

_ROWS_KEPT = 200_000
_LARGEST_FORM = 1_000_000  # bytes
_LONGEST_NAME = 60


@dataclass(frozen=True)
class Place:
    """Where a table is. One in a database has no `path`, and its `keys` say how to read it."""

    name: str
    path: Path | None = None
    member: str = ""
    keys: tuple[tuple[str, str], ...] = ()

    def __str__(self) -> str:
        return f"{self.name} [{self.member}]" if self.member else self.name


@dataclass(eq=False)
class Pile:
    """Tables with the same columns. `sample` holds their first rows, shaped as records."""

    is_form: bool
    has_header: bool
    has_order: bool
    places: list[Place] = field(default_factory=list)
    survey: Survey = field(default_factory=Survey)
    shape: TableShape = field(default_factory=TableShape)
    sample: pl.DataFrame = field(default_factory=pl.DataFrame)
    is_sample_whole: bool = True
    _waiting: list[pl.DataFrame] = field(default_factory=list)
    _rows_waiting: int = 0

    def add(self, place: Place, batches: Iterable[pl.DataFrame], columns: tuple[str, ...]) -> None:
        """Read the whole table, since a rare code matters most."""
        for batch in batches:
            label = pl.repeat(str(place), batch.height, eager=True).alias(TABLE)
            self._waiting.append(pl.DataFrame([*map(batch.get_column, columns), label]))
            self._rows_waiting += batch.height
            if self._rows_waiting >= _ROWS_KEPT:
                self.finish()
        self.places.append(place)

    def finish(self) -> None:
        """Survey the rows that are waiting."""
        if not self._rows_waiting:
            return
        rows = pl.DataFrame(map(trim, pl.concat(self._waiting, rechunk=True)))
        self._waiting, self._rows_waiting = [], 0
        is_first = self.sample.is_empty()
        if is_first:
            self.shape = TableShape.of(
                rows.head(_ROWS_KEPT), is_form=self.is_form, has_order=self.has_order
            )
        rows = self.shape.applied_to(rows)
        self.survey.see(rows, self.shape.long_columns)
        self.sample, self.is_sample_whole = rows if is_first else self.sample, is_first
        made_for = dict(self.shape.grid.made_for) if self.shape.grid else {}
        made_for |= {self.shape.saved_at: "updated_at"} if self.shape.saved_at else {}
        for name, field_name in made_for.items():
            self.survey.names[fold(name)].made_for = field_name

    @property
    def names(self) -> list[NameSeen]:
        return list(self.survey.names.values())

    @property
    def has_date(self) -> bool:
        """Whether it has a date besides those of an edit or a deletion."""
        dated = (seen for seen in self.names if seen.kind == "date")
        dated = (seen for seen in dated if not WITHDRAWN.fullmatch(words(seen.name)))
        return any("updated_at" not in (seen.made_for, field_of(seen.name)) for seen in dated)

    @property
    def names_its_rows(self) -> bool:
        """Whether its rows are of single forms, parts or features, and so are not totals."""
        fields = {seen.made_for or field_of(seen.name) for seen in self.names}
        return not fields.isdisjoint(["form_id", "serial_number", "feature_id", "result"])

    @cached_property
    def has_findings(self) -> bool:
        """Whether some column, by its name or its values, says what an inspection found."""
        return any(
            _is_finding(seen.name)
            or any(code_spelled("result", text) == "reject" for text in seen.values)
            for seen in self.names
        )


def _is_finding(name: str) -> bool:
    is_named = (
        field_of(name) == "result"
        or (not field_of(name) and topic_named(name))
        or suggests_flaws(name)
    )
    is_box = code_spelled("result", name) == "reject"
    return bool(is_named or is_box or READING.fullmatch(words(name)))


class Piles:
    """All the tables that were read, and a sentence on each sheet that was passed over."""

    def __init__(self) -> None:
        self._piles: dict[object, Pile] = {}
        self.passed_over: dict[str, list[str]] = {}

    def add(
        self, place: Place, table: TextTable, *, is_form: bool = False, header: bool = True
    ) -> None:
        is_summary = SUMMARY.fullmatch(words(place.member or Path(place.name).stem)) is not None
        key = (table.columns, is_form, header, is_summary, place.keys)
        pile = self._piles.setdefault(key, Pile(is_form, header, has_order=not place.keys))
        pile.add(place, table.batches, table.columns)
        for note in (note for note in table.notes if note.code == "files.sheet_passed_over"):
            self.passed_over.setdefault(str(note), []).append(place.name)

    def add_file(self, path: Path, name: str, options: ReadOptions) -> None:
        """Raises `InputError` if the file cannot be read in any way."""
        if forms := _as_forms(path, name, options):
            for table in forms:
                self.add(Place(name, path, table.member), table, is_form=True)
            return
        try:
            tables, header = (
                list(read_tables(path, options, expected=(), name=name)),
                options.header,
            )
        except NoTableError as error:
            if not error.record_width:
                raise
            headless = options.model_copy(update={"header": False})
            tables, header = list(read_tables(path, headless, expected=(), name=name)), False
        for table in tables:
            self.add(Place(name, path, table.member), table, header=header)

    def finished(self) -> list[Pile]:
        for pile in self._piles.values():
            pile.finish()
        return [pile for pile in self._piles.values() if pile.places]


def _as_forms(path: Path, name: str, options: ReadOptions) -> list[TextTable]:
    """The file's forms, if their labels say when, or on which part, and their tables do not."""
    if not options.header or path.stat().st_size > _LARGEST_FORM:
        return []
    try:
        hints = Hints(is_form=True, guess=_form_hints)
        tables = read_tables(path, options, expected=(), name=name, hints=hints)
        read = [(table, pl.concat(table.batches)) for table in tables]
    except InputError:
        return []
    if not any(_needs_its_labels(table, rows) for table, rows in read):
        return []
    return [replace(table, batches=iter([rows])) for table, rows in read]


def _needs_its_labels(table: TextTable, rows: pl.DataFrame) -> bool:
    labels = {name: rows[name][0] for name in table.label_lines if rows.height}
    in_table = [name for name in table.columns if name not in labels]
    by_labels = {
        field_of(name)
        for name, value in labels.items()
        if value and (field_of(name) != "inspected_at" or any(map(str.isdigit, value)))
    } - set(map(field_of, in_table))
    texts = (text for name in in_table for text in rows[name].drop_nulls().head(20))
    lists_features = "feature_id" in map(field_of, in_table)
    if not (
        lists_features
        or any(map(_is_finding, table.columns))
        or any(code_spelled("result", t) for t in texts)
    ):
        return False
    if in_table:
        return not by_labels.isdisjoint(["inspected_at", "serial_number", "part_number"])
    # The header of a plain table, over its first row, could pass for labels with values below.
    return "inspected_at" in by_labels and len(set(table.label_lines.values())) > 1


def _form_hints(texts: Iterable[str]) -> tuple[frozenset[str], Hints]:
    short = {text for text in texts if len(text) <= _LONGEST_NAME}
    codes = {text for text in short if code_spelled("result", text)}
    names = {
        text.partition(":")[0]
        for text in short
        if not any(map(str.isdigit, text.partition(":")[0]))
    }

    def keys(*fields: str) -> frozenset[str]:
        return name_keys([name for name in names if field_of(name) in fields])

    def are_findings() -> Iterator[str]:
        return (name for name in names - codes if len(name.split()) <= 4 and _is_finding(name))

    findings = name_keys(list(are_findings()))
    results = keys("result", "post_hone_result")
    known = name_keys([name for name in names - codes if field_of(name) and len(name.split()) <= 4])
    return known | findings, Hints(
        is_form=True,
        identities=keys("form_id", *UNIT_FIELDS),
        features=keys("feature_id"),
        results=results,
        findings=findings - results,
        codes=frozenset(map(fold, codes)) if results else frozenset(),
    )
