"""Reads a sheet's rows together with its formatting (`Appearance`).

The meaning of strikethrough, a colour or a number format depends on the study. So cells keep their
values, and each such "mark" is stored in an extra column for `shaping.cell_marks` to interpret.
"""

import colorsys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter

import polars as pl

from ....schemas.findings import Finding, Place
from ...text_batch import FILL_COLUMN, Mark, mark_column
from ...values.number_formats import can_replace_value, word_shown
from ..appearance import PLAIN, Appearance, Cell, Style
from ..cell_account import cell_name
from ..input_file import InputFile
from ..table import BATCH_ROWS, LINE, TextTable, name_key
from .forms.paper_form import PaperForm
from .header import HEAD_ROWS
from .sheet import read_sheet, set_cell, with_merges_filled

_MAX_CELLS_NOTED = 10
_MAX_COLOURS_NOTED = 5
_HUES = {
    15: "red",
    42: "orange",
    70: "yellow",
    170: "green",
    260: "blue",
    335: "purple",
    361: "red",
}

_ColourOf = Callable[[Style], str | None]
Marks = dict[tuple[Mark, str], list[str | None]]


def read_styled_sheet(
    rows: Iterable[list[str]], appearance: Appearance, file: InputFile
) -> TextTable:
    """Read these rows, with their formatting, as a table or a form. The first row is line 1."""
    for (row, column), text in sorted(appearance.comments.items()):
        file.account.comments.append((row + 1, column, text))
    file.account.controls += [(r + 1, c, t) for (r, c), t in appearance.ticked_controls.items()]
    file.account.pictures += [(row + 1, column) for row, column in appearance.large_pictures]
    sheet = _StyledSheet(appearance, file)
    table = read_sheet(with_merges_filled(sheet.rows(rows), appearance.merged, file), file)
    file.notes.extend(
        Finding.warning("workbooks.not_seen", what=w) for w in sorted(appearance.unseen)
    )
    if appearance.styles or appearance.hidden_rows or appearance.hidden_columns:
        table = replace(table, batches=sheet.batches(table))
    return replace(table, counts_days_from_1904=appearance.is_1904)


class _StyledSheet:
    """Applies formatting to rows before a layout reads them, then adds marks to its records."""

    def __init__(self, appearance: Appearance, file: InputFile) -> None:
        self._appearance, self._file = appearance, file
        # Rows kept by their number: all of a form, or the top of a table.
        self._kept: dict[int, list[str]] = {}
        # The text of each struck cell that is not yet known to be in a record.
        self._struck: dict[Cell, str] = {}
        self._hidden_values: set[int] = set()

    def rows(self, rows: Iterable[list[str]]) -> Iterator[list[str]]:
        """The rows, with error cells filled in, and any word that a format shows for a value."""
        appearance, errors = self._appearance, dict[int, dict[int, str]]()
        for (number, column), text in appearance.errors.items():
            errors.setdefault(number, {})[column] = text
        if not (errors or appearance.styles or appearance.hidden_columns):
            return iter(rows)
        return self._watched(rows, errors)

    def _watched(
        self, rows: Iterable[list[str]], errors: Mapping[int, Mapping[int, str]]
    ) -> Iterator[list[str]]:
        styles = self._appearance.styles
        special = {
            key: [
                (c, s) for c, s in row.items() if s.is_struck or can_replace_value(s.number_format)
            ]
            for key, row in {id(row): row for row in styles.values()}.items()
        }
        for number, row in enumerate(_at_least(max(errors, default=-1) + 1, rows)):
            for column, style in special.get(id(styles.get(number)), ()):
                if column < len(row) and row[column].strip():
                    self._apply(style, row, (number, column))
            for column, text in errors[number].items() if number in errors else ():
                set_cell(row, column, text)
            if number < HEAD_ROWS or self._file.hints.is_form:
                self._kept[number] = row
            yield row

    def _apply(self, style: Style, row: list[str], cell: Cell) -> None:
        number, column = cell
        word = word_shown(row[column], style.number_format) if style.number_format else None
        if word == "":
            self._hidden_values.add(number + 1)
        row[column] = word or row[column]
        if style.is_struck:
            self._struck[cell] = row[column].strip()
            self._file.struck_lines.add(number + 1)

    def batches(self, table: TextTable) -> Iterator[pl.DataFrame]:
        """The table's batches, each with the same mark columns added."""
        frames = list(table.batches)
        records = frames[0] if len(frames) == 1 else replace(table, batches=iter(frames)).collect()
        lines = records[LINE].to_list()
        self._spread_down_merges(max(lines, default=0))
        marks = self._marks(table, records, lines)
        if self._file.struck_lines:
            self._note_struck(table, records, marks)
        self._note_hidden(table, lines)
        if name_key(FILL_COLUMN) not in self._file.expected:
            self._note_rare_colours("workbooks.rare_fill", attrgetter("fill"), lines)
        self._note_rare_colours("workbooks.rare_font", attrgetter("font"), lines)
        added = [pl.Series(mark_column(*key), each, pl.String) for key, each in marks.items()]
        yield from records.hstack(added).iter_slices(BATCH_ROWS)

    def _note_rare_colours(self, code: str, colour_of: _ColourOf, lines: Sequence[int]) -> None:
        styles = self._appearance.styles
        distinct = {id(row): row for row in styles.values()}.values()
        if not any(colour_of(style) for row in distinct for style in row.values()):
            return
        rare = _rare_colours(styles, sorted(set(lines)), colour_of)
        for colour in list(rare)[:_MAX_COLOURS_NOTED]:
            name, column = _colour_name(colour), FILL_COLUMN * self._file.hints.has_study
            self._file.note_lines(code, rare[colour], colour=colour, name=name, column=column)

    def _spread_down_merges(self, last_line: int) -> None:
        """Copy a merged cell's style to each of its rows."""
        appearance = self._appearance
        for (top, column), (bottom, _) in appearance.merged:
            is_styled = appearance.style(top, column) != PLAIN
            for row in range(top + 1, min(bottom + 1, last_line)) if is_styled else ():
                appearance.set_style(row, column, appearance.style(top, column))
                if correction := appearance.corrections.get((top, column)):
                    appearance.corrections[row, column] = correction

    def _marks(self, table: TextTable, records: pl.DataFrame, lines: Sequence[int]) -> Marks:
        """The marks for each record, by (kind of mark, column). Empty ones are left out."""
        appearance, marks = self._appearance, Marks()
        nothing: dict[int, Style] = {}
        rows = [appearance.styles.get(line - 1, nothing) for line in lines]
        distinct = {id(row): row for row in rows}
        colours = {
            key: " ".join(dict.fromkeys(row[c].fill or "" for c in sorted(row) if row[c].fill))
            for key, row in distinct.items()
        }
        if any(colours.values()):
            marks["fill", ""] = [colours[id(row)] or None for row in rows]
        struck_names = self._struck_names(table, set(lines)) if self._struck else set()
        for name, cells in self._cells(table, lines, set[int]().union(*distinct.values())):
            styles = [appearance.style(*cell) if cell else PLAIN for cell in cells]
            kinds = set(styles)
            if any(style.number_format for style in kinds):
                marks["format", name] = [style.number_format for style in styles]
            if self._file.hints.grid_columns and any(style.fill for style in kinds):
                marks["fill", name] = [style.fill for style in styles]
            if any(style.is_struck for style in kinds):
                pairs = list(map(self._struck_and_rest, cells, records[name]))
                marks["struck", name] = [struck for struck, _ in pairs]
                marks["standing", name] = [rest for _, rest in pairs]
        for name in struck_names:
            marks["struck", name] = [(text or "").strip() or None for text in records[name]]
            marks.pop(("standing", name), None)
        return {key: values for key, values in marks.items() if any(values)}

    def _struck_and_rest(
        self, cell: Cell | None, text: str | None
    ) -> tuple[str | None, str | None]:
        if not (
            cell and (text := (text or "").strip()) and self._appearance.style(*cell).is_struck
        ):
            return None, None
        whole = self._struck.pop(cell, None) or "".join(self._kept.get(cell[0], [])[cell[1] :][:1])
        struck, rest = self._appearance.corrections.get(cell, (text, ""))
        # On a form, the label may be in the same cell as its value.
        label = whole[: max(0, whole.rfind(text))].strip()
        rest = rest.removeprefix(label).strip()
        return (struck, rest) if rest else (text, None)

    def _struck_names(self, table: TextTable, lines: set[int]) -> set[str]:
        """The columns whose heading or label is struck, which is as if all their cells were."""
        names = {name_key(name): name for name in table.columns}
        struck: dict[str, list[Cell]] = {}
        standing = set()
        for number, row in self._kept.items():
            for column, text in enumerate(row if number + 1 not in lines else ()):
                if (key := name_key(text.strip().rstrip(":"))) in names:
                    cell = (number, column)
                    if cell in self._struck and cell not in self._appearance.corrections:
                        struck.setdefault(key, []).append(cell)
                    else:
                        standing.add(key)
        for cell in (cell for key in struck.keys() - standing for cell in struck[key]):
            del self._struck[cell]
        return {names[key] for key in struck.keys() - standing}

    def _cells(
        self, table: TextTable, lines: Sequence[int], styled: set[int]
    ) -> Iterator[tuple[str, list[Cell | None]]]:
        """Where each column's values stand on the sheet. Columns with no style may be left out."""
        if isinstance(table, PaperForm):
            for name, places in table.cell_places().items():
                yield name, [place and (place[0] - 1, place[1]) for place in places]
        for name, positions in table.positions.items():
            if own := [position for position in positions if position in styled]:
                yield name, [(line - 1, own[0]) for line in lines]

    def _note_struck(self, table: TextTable, records: pl.DataFrame, marks: Marks) -> None:
        struck = {name: values for (kind, name), values in marks.items() if kind == "struck"}
        indexes = sorted({i for values in struck.values() for i, text in enumerate(values) if text})
        whole_rows, cells = set(), {}
        own = [name for name in table.columns if name not in table.label_lines and name[:2] != "__"]
        for index, row in zip(indexes, records[indexes].iter_rows(named=True), strict=True):
            names = [name for name in struck if struck[name][index]]
            table.struck.setdefault(row[LINE], []).extend(names)
            rests = {n: marks["standing", n][index] for n in names if ("standing", n) in marks}
            filled = {name for name in own if (row[name] or "").strip()}
            if filled and filled <= {name for name in names if not rests.get(name)}:
                whole_rows.add(row[LINE])
                continue
            for name in names:
                line = table.label_lines.get(name) or row[LINE]
                cells[line, name] = {"value": struck[name][index], "rest": rests.get(name)}
        self._file.note_lines("workbooks.struck_rows", sorted(whole_rows))
        for (line, name), values in list(cells.items())[:_MAX_CELLS_NOTED]:
            place = Place(line=line, column=name)
            self._file.notes.append(Finding.warning("workbooks.struck_cell", place, **values))
        more = sorted({line for line, _ in list(cells)[_MAX_CELLS_NOTED:]})
        self._file.note_lines("workbooks.more_struck_cells", more)
        outside = {number + 1 for number, _ in self._struck} - whole_rows
        self._file.note_lines("workbooks.struck_outside", sorted(outside))

    def _note_hidden(self, table: TextTable, lines: Sequence[int]) -> None:
        appearance, file = self._appearance, self._file
        file.note_lines("workbooks.hidden_values", sorted(self._hidden_values))
        if appearance.hidden_rows:
            read = {*lines, *table.label_lines.values()}
            hidden = [line for line in sorted(read) if line - 1 in appearance.hidden_rows]
            file.note_lines("workbooks.hidden_rows", hidden)
        if appearance.hidden_columns:
            filled = {i for row in self._kept.values() for i, text in enumerate(row) if text}
            if columns := sorted(appearance.hidden_columns & filled):
                letters = [cell_name(0, column)[:-1] for column in columns]
                file.notes.append(Finding.warning("workbooks.hidden_columns", columns=letters))


def _at_least(count: int, rows: Iterable[list[str]]) -> Iterator[list[str]]:
    for row in rows:
        count -= 1
        yield row
    yield from ([] for _ in range(count))


def _rare_colours(
    styles: Mapping[int, Mapping[int, Style]], lines: Sequence[int], colour_of: _ColourOf
) -> dict[str, list[int]]:
    """The lines of each colour that is rare in its column and is not regular banding."""
    rows = [styles.get(line - 1) for line in lines]
    distinct, repeats = {id(row): row for row in rows if row}, Counter(map(id, rows))
    holders: dict[tuple[int, str], list[int]] = {}
    for key, row in distinct.items():
        for column, style in row.items():
            if colour := colour_of(style):
                holders.setdefault((column, colour), []).append(key)
    rare: dict[str, set[int]] = {}
    for colour, keys in dict.fromkeys((c, frozenset(k)) for (_, c), k in holders.items()):
        is_alarming = _colour_name(colour) in ("red", "orange", "yellow")
        if sum(repeats[key] for key in keys) <= len(lines) / (2 if is_alarming else 3):
            indexes = [index for index, row in enumerate(rows) if id(row) in keys]
            if not _is_banding(indexes, len(lines), fewest=3 if is_alarming else 1):
                rare.setdefault(colour, set()).update(lines[index] for index in indexes)
    return {colour: sorted(its_lines) for colour, its_lines in rare.items()}


def _is_banding(indexes: list[int], count: int, fewest: int) -> bool:
    """Whether these are every second of `count` rows or, if there are more, every third or so."""
    step = indexes[1] - indexes[0] if len(indexes) > fewest + 1 else 2
    return len(indexes) >= fewest and indexes == list(range(indexes[0] % step, count, step))


def _colour_name(colour: str) -> str:
    hue, saturation, _ = colorsys.rgb_to_hsv(*(part / 255 for part in bytes.fromhex(colour)))
    return "grey" if saturation < 0.05 else next(n for end, n in _HUES.items() if 360 * hue < end)
