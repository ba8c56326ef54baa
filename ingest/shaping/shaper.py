"""Takes the shaping steps of one source in their order."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import polars as pl

from ...schemas import InputError, Problem
from ...schemas.fields import fold
from ...schemas.manifest import StoredInput
from ...schemas.study.read_options import DecimalMark
from ...schemas.study.shaping import FILE_COLUMN, SHEET_COLUMN
from ...schemas.study.study_file import StudyFile
from ...schemas.wording import closest, quote
from ..named_text import Cells, Sheet
from ..store import Store
from .computed import with_formulas
from .formulas import formula_problem
from .grid_layout import grid_sheets
from .lookups import LookupTable
from .raw_rows import Piece, file_and_sheet, pieces_of, read_sheet, with_carried_values
from .source_names import SourceNames

_CELLS_AT_ONCE = 4_000_000
_MOST_NAMES_SHOWN = 30
_QUOTES = "Text goes in 'single quotes'."


class Shaper:
    """Works from stored raw text alone. `inputs` are the source's own, with its lookups."""

    def __init__(
        self, study_file: StudyFile, index: int, inputs: Sequence[StoredInput], store: Store
    ) -> None:
        self.source, self.names = study_file.study.sources[index], SourceNames(study_file, index)
        self._study_file, self._index, self._store = study_file, index, store
        self._records = [stored for stored in inputs if stored.lookup is None]
        self._fill_down = set(map(fold, self.source.fill_down))
        self.lookups = []
        for number, lookup in enumerate(self.source.lookups):
            its_inputs = [stored for stored in inputs if stored.lookup == number]
            if not its_inputs:
                key_path = ("sources", index, "lookups", number)
                what = f"the lookup in {lookup.name} is not among the inputs that were read."
                raise InputError(study_file.problem(key_path, what, "Run the study again."))
            self.lookups.append(
                LookupTable(lookup, its_inputs, store, self.names, self.source.empty)
            )

    def pieces(self) -> list[Piece]:
        """The stored parts of the source's records."""
        steps = {
            "empty": self.source.empty,
            "fill_down": self._fill_down,
            "dates": self.names.dates,
        }
        return list(with_carried_values(pieces_of(self._records), self._store, **steps))

    def read(self, pieces: Sequence[Piece], only: set[str] | None = None) -> Sheet:
        """The rows of pieces with the same columns, before the layout is applied."""
        return read_sheet(
            pieces,
            self._store,
            empty=self.source.empty,
            fill_down=self._fill_down,
            dates=self.names.dates,
            only=only,
        )

    def sheets(self, pieces: Sequence[Piece], decimal: DecimalMark | None) -> Iterator[Sheet]:
        """The records in these pieces, in any layout but the long one."""
        rows = self.read(pieces)
        is_grid = bool(self.source.grid_columns)
        for sheet in grid_sheets(rows, self.source, self.names.known) if is_grid else [rows]:
            for share in self._shares(sheet):
                yield self.completed(share, pieces, decimal)

    def _shares(self, sheet: Sheet) -> Iterator[Sheet]:
        """Lookups can make a sheet many times as wide as its stored part, and so too large."""
        gained = sum(len(lookup.columns) for lookup in self.lookups)
        height, step = sheet.places.height, _CELLS_AT_ONCE // (len(sheet.columns) + gained)
        if not gained or height <= step or self.source.layout == "form":
            yield sheet
            return
        step = math.ceil(height / math.ceil(height / step))
        yield from (sheet.rows(slice(start, start + step)) for start in range(0, height, step))

    def completed(
        self, sheet: Sheet, pieces: Sequence[Piece], decimal: DecimalMark | None
    ) -> Sheet:
        """A sheet after the steps that follow the layout."""
        borrowed = self._file_columns(sheet, pieces)
        sheet = replace(sheet, columns=[*sheet.columns, *borrowed])
        for lookup in self.lookups:
            sheet = lookup.added_to(sheet)
        sheet = with_formulas(sheet, self.names.formulas, decimal, self._study_file)
        # Left in, they would make a row differ from its own copy in another export.
        unmapped = [cells for cells in borrowed if fold(cells.name) not in self.names.mapped]
        columns = [cells for cells in sheet.columns if cells not in unmapped]
        given = {"form_id": sheet.places["source"]} if self.source.layout == "form" else {}
        return Sheet(sheet.places, columns, {**sheet.given, **given})

    def makes_any_of(self, names: set[str]) -> bool:
        """Whether a step makes a column with one of these folded names."""
        source = self.source
        layout = [source.name_column, source.value_column] if source.grid_columns else []
        looked_up = (name for lookup in self.lookups for name in lookup.columns)
        made = (FILE_COLUMN, SHEET_COLUMN, *source.computed, *filter(None, layout), *looked_up)
        return not names.isdisjoint(map(fold, made))

    def check_names(self, names_in_rows: Iterable[str] = ()) -> None:
        """Raise `InputError` if a step reads a column that no table has."""
        source, place = self.source, ("sources", self._index)
        headers = {table.columns for stored in self._records for table in stored.tables}
        have = {fold(name): name for header in sorted(headers) for name in header}

        def lacking(names: Iterable[str]) -> Iterator[tuple[str, str]]:
            for name in (name for name in names if fold(name) not in have):
                guess = closest(name, have.values())
                listed = ", ".join(map(quote, list(have.values())[:_MOST_NAMES_SHOWN]))
                remedy = f"Did you mean {quote(guess)}? " if guess else ""
                yield (
                    f"names {quote(name)}, which no table of this source has.",
                    (f"{remedy}The columns are: {listed}."),
                )

        problems: list[Problem] = [
            self._study_file.problem((*place, "fill_down"), f"fill_down {what}", remedy)
            for what, remedy in lacking(source.fill_down)
        ]
        layout = filter(None, (source.name_column, source.value_column))
        have |= {fold(n): n for n in (*names_in_rows, *layout, FILE_COLUMN, SHEET_COLUMN)}
        for number, (lookup, table) in enumerate(zip(source.lookups, self.lookups, strict=True)):
            problems += [
                self._study_file.problem((*place, "lookups", number, "on"), f"on {what}", remedy)
                for what, remedy in lacking(lookup.on)
            ]
            have = {**table.columns, **have}
        for formula in self.names.formulas:
            problems += [
                formula_problem(self._study_file, formula.key_path, what, f"{remedy} {_QUOTES}")
                for what, remedy in lacking(formula.inputs)
            ]
            have.setdefault(fold(formula.name), formula.name)
        if problems:
            raise InputError(*problems)

    def _file_columns(self, sheet: Sheet, pieces: Sequence[Piece]) -> list[Cells]:
        """`_file` and `_sheet`, if the study reads them and the table has no such columns."""
        wanted = {*self.names.mapped, *self.names.consumed} - {fold(c.name) for c in sheet.columns}
        columns = []
        for position, name in enumerate((FILE_COLUMN, SHEET_COLUMN)):
            if name in wanted:
                values = {p.label: file_and_sheet(p.stored, p.table)[position] for p in pieces}
                text = sheet.places["source"].replace_strict(values, return_dtype=pl.String)
                columns.append(Cells(name, text, sheet.places))
        return columns
