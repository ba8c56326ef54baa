"""Divides a source's stored text into the jobs that are mapped, and reused, one by one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl

from ...schemas.fields import COUNT_FIELDS, DATE_FIELDS, NUMBER_FIELDS, fold
from ...schemas.manifest import StoredInput
from ...schemas.study.read_options import DecimalMark
from ...schemas.study.study_file import StudyFile
from ..code_fingerprint import code_fingerprint
from ..field_parsers import TableHabits
from ..long_layout import LongRows
from ..named_text import Sheet, distinct_values
from ..store import Store, settings_digest
from ..values import date_order_proofs, decimal_mark_proofs
from .raw_rows import Piece
from .shaper import Shaper
from .source_names import SourceNames

# Each job has a fixed cost, so small pieces are joined. But a job is mapped and stored anew when
# any piece of it changes.
_ROWS_JOINED = 40_000
_FEWEST_PIECES_JOINED = 8


@dataclass(frozen=True)
class MappingJob:
    """Some raw text to shape and map. `recipe` is a digest of all that its records depend on."""

    recipe: str
    rows: int
    source: int
    names: SourceNames
    sheets: Callable[[], Iterator[Sheet]]
    habits: TableHabits
    # If it joins several tables: jobs for the same rows, each of tables that write values alike.
    by_habits: Callable[[], list["MappingJob"]] | None = None


def plan_mapping(
    study_file: StudyFile, index: int, inputs: Sequence[StoredInput], store: Store
) -> list[MappingJob]:
    """The jobs for one source, from its stored inputs and lookups. Raises `InputError`."""
    planner = _Planner(study_file, index, Shaper(study_file, index, inputs, store))
    layout = study_file.study.sources[index].layout
    return list(planner.long_jobs() if layout == "long" else planner.jobs())


class _Planner:
    def __init__(self, study_file: StudyFile, index: int, shaper: Shaper) -> None:
        self._study_file, self._index, self._shaper = study_file, index, shaper
        self._source, study = shaper.source, study_file.study
        self._pieces = shaper.pieces()
        self._groups = _joined(self._pieces)
        self._settings = settings_digest(
            code_fingerprint(),
            index,
            study.model_dump(include={"fields", "versions", "values"}),
            study.mapped_fields,
            self._source.model_dump(),
            list(self._source.computed),
            study.settings.timezone,
            study_file.path.name,
            [lookup.recipe for lookup in shaper.lookups],
        )

    def jobs(self) -> Iterator[MappingJob]:
        """One form has too few dates to show their order, so all the forms of a source show it."""
        self._shaper.check_names()
        shared: dict[object, TableHabits] = {}
        for group in self._groups:
            table, mark = group[0].table, self._mark(group)
            if self._source.layout == "form":
                yield self._job(group, shared.setdefault(mark, self._habits(self._groups, mark)))
            elif len(table.parts) > 1:
                whole = [each for each in self._groups if each[0].table is table]
                yield self._job(group, shared.setdefault(id(table), self._habits(whole, mark)))
            else:
                apart = partial(self._by_habits, group) if len(group) > 1 else None
                yield self._job(group, self._habits([group], mark), apart)

    def long_jobs(self) -> Iterator[MappingJob]:
        """A record's rows may lie in any table, so all of them show how values are written."""
        rows = LongRows(self._shaper, self._groups, self._study_file.study.settings.timezone)
        self._shaper.check_names(rows.names() if self._shaper.names.consumed else ())
        mark, shares = self._mark(self._pieces), rows.shares()

        def sheets(share: int) -> Iterator[Sheet]:
            for sheet in rows.sheets(shares[share]):
                yield self._shaper.completed(sheet, self._pieces, mark)

        def texts_under(names: set[str]) -> pl.Series:
            if not self._shaper.makes_any_of(names):
                return rows.texts_under(names)
            return _distinct(names, (s for share in range(len(shares)) for s in sheets(share)))

        habits = TableHabits(self._study_file, texts_under, self._source, mark)
        for number, share in enumerate(shares):
            recipe = settings_digest(self._settings, mark, share.recipe)
            job_sheets = partial(sheets, number)
            yield MappingJob(
                recipe, share.rows, self._index, self._shaper.names, job_sheets, habits
            )

    def _job(
        self,
        group: list[Piece],
        habits: TableHabits,
        by_habits: Callable[[], list[MappingJob]] | None = None,
    ) -> MappingJob:
        mark = habits.stated_mark
        recipe = settings_digest(self._settings, mark, [piece.recipe for piece in group])
        sheets, rows = partial(self._shaper.sheets, group, mark), sum(p.rows for p in group)
        return MappingJob(recipe, rows, self._index, self._shaper.names, sheets, habits, by_habits)

    def _mark(self, pieces: Sequence[Piece]) -> DecimalMark | None:
        marks = {piece.table.decimal for piece in pieces}
        return self._source.decimal or (marks.pop() if len(marks) == 1 else None)

    def _habits(self, groups: Sequence[list[Piece]], mark: DecimalMark | None) -> TableHabits:
        def texts_under(names: set[str]) -> pl.Series:
            return _distinct(names, (s for group in groups for s in self._holding(names, group)))

        return TableHabits(self._study_file, texts_under, self._source, mark)

    def _holding(self, names: set[str], group: list[Piece]) -> Iterator[Sheet]:
        """The group's sheets, with at least these columns."""
        if self._shaper.makes_any_of(names):
            return self._shaper.sheets(group, self._mark(group))
        return iter([self._shaper.read(group, only=names)])

    def _by_habits(self, group: list[Piece]) -> list[MappingJob]:
        """One table's dates and numbers prove nothing about how another writes its own."""
        shown: dict[str, list[object]] = {piece.label: [] for piece in group}
        kinds = [
            (DATE_FIELDS, date_order_proofs),
            ((*NUMBER_FIELDS, *COUNT_FIELDS), decimal_mark_proofs),
        ]
        for fields, proofs in kinds:
            names = self._shaper.names.of(fields)
            texts = [
                sheet.places.select(table="source", text=cells.text).drop_nulls().unique()
                for sheet in self._holding(names, group)
                for cells in sheet.columns
                if fold(cells.name) in names
            ]
            for label, *proved in proofs(pl.concat(texts)).iter_rows() if texts else ():
                shown[label] += [(fields, *proved)] if any(proved) else []
        alike: dict[str, list[Piece]] = {}
        for piece in group:
            alike.setdefault(str(shown[piece.label]), []).append(piece)
        return [self._job(each, self._habits([each], self._mark(each))) for each in alike.values()]


def _distinct(names: set[str], sheets: Iterator[Sheet]) -> pl.Series:
    """The values under these names, less those of a lookup that states its own way."""
    texts = [
        distinct_values(cells.text)
        for sheet in sheets
        for cells in sheet.columns
        if fold(cells.name) in names and not cells.date_order
    ]
    return pl.concat([pl.Series(dtype=pl.String), *texts]).unique()


def _joined(pieces: Sequence[Piece]) -> list[list[Piece]]:
    """Groups of small tables that are alike. The parts of a database or a large file stay apart."""
    if len(pieces) < _FEWEST_PIECES_JOINED:
        return [[piece] for piece in pieces]
    groups: list[list[Piece]] = []
    filling: dict[object, tuple[list[Piece], int]] = {}
    for piece in pieces:
        table = piece.table
        likeness = (table.columns, table.decimal, table.counts_days_from_1904, *table.label_lines)
        group, rows = filling.get(likeness, ([], _ROWS_JOINED))
        size = piece.rows if len(table.parts) == 1 else _ROWS_JOINED
        if rows + size > _ROWS_JOINED:
            group, rows = [], 0
            groups.append(group)
        group.append(piece)
        filling[likeness] = (group, rows + size)
    return groups
