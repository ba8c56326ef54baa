"""Reads small tables, such as rulings and POD data, into memory, and reports what was not read."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path

import polars as pl

from ...schemas.fields import fold
from ...schemas.findings import Finding, InputError, Place
from ...schemas.rejection_words import says_nothing
from ...schemas.study.read_options import DecimalMark, ReadOptions
from ..text_batch import mark_column
from ..values import decimal_marks_shown, parse_numbers, value_error
from ..values.number_formats import is_percent, percent_shown
from .cell_account import CellAccount, cell_name
from .input_file import Hints, set_key
from .layouts.header import HEAD_ROWS
from .read import FileAccount, read_tables
from .table import LINE, TextTable, name_key, name_keys

_MAX_ERRORS, _MAX_SHOWN, _MAX_GAPS, _MAX_TOTALS = 10, 5, 1_000, 20
_DEFAULTS = ReadOptions()
_UNNAMED = re.compile(r"column \d+")
# What tells one column of a series from the next, as in "Test B" and "size (2)".
_NUMBERING = re.compile(r"[\W_]*\d+\W*$|[\W_]+[a-z]$")
# A heading over values that change what the rest of their row means.
_QUALIFIER = re.compile(
    r"(?<![a-z])(?:count|qty|quantity|occurrences|repeats|weight|units?|run-?outs?|censor\w*"
    r"|(?:in)?valid\w*|void\w*|exclude\w*|remarks?|comments?|notes?|ratio|material|alloy)(?![a-z])"
    r"|^r$"
)
_STATISTIC = (
    r"(?i)^(?:avg|average|mean|median|min|minimum|max|maximum|range|count|sum|(?:sub ?)?total"
    r"|s\.?d|st(?:an)?d(?:ard)?\.? ?(?:dev\w*)?(?:\.[sp])?|stdev\w*|variance|c\.?o?\.?v)\b\W*"
    r"(?:value|size|length|depth|stress)?\W*$"
)
_NOTES_WITHOUT_A_STUDY = {
    "workbooks.struck_rows": "small_tables.struck_lines",
    "workbooks.more_struck_cells": "small_tables.struck_lines",
    "workbooks.struck_outside": "small_tables.struck_lines",
    "workbooks.struck_cell": "small_tables.struck_cell",
    "workbooks.hidden_rows": "small_tables.hidden_rows",
    "workbooks.rare_fill": "small_tables.rare_fill",
}
_MIN_ROWS_IN_A_SUM = 3
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class SmallTable:
    """All rows of a table. Columns are looked up without regard to letter case or spaces.

    `asked` names the columns that the caller uses. `findings` reports everything else.
    """

    name: str
    columns: tuple[str, ...]
    notes: list[Finding]
    decimal: DecimalMark | None
    frame: pl.DataFrame
    asked: tuple[str, ...] = ()
    # The lines on which a cell that is asked for is struck through.
    struck_lines: frozenset[int] = frozenset()
    # The first line of each gap between the rows.
    gaps: tuple[int, ...] = ()

    @classmethod
    def of(cls, table: TextTable, file: str, asked: Collection[str]) -> "SmallTable":
        """Read the whole of one table of the file that messages call `file`."""
        batches, label = list(table.batches), str(Place(file, sheet=table.member or None))
        frame = replace(table, batches=iter(batches)).collect()
        read = {_match(column, table.columns) for column in asked}
        # A caller that names no column of the table chooses one later.
        read = read if any(read) else set(table.columns)
        struck = frozenset(line for line, columns in table.struck.items() if read & {*columns})
        above = _heading_lines(table, range(1, frame[LINE][0] if frame.height else HEAD_ROWS))
        header_line = min(above, default=0)
        gaps = _gaps(frame, header_line)
        notes = [*map(_without_a_study, table.notes), *_cells_outside(table.account, header_line)]
        if above[1:]:
            notes.append(Finding.note("small_tables.heading_lines", lines=above))
        if again := _heading_lines(table, (n for gap in gaps for n in gap[-3:] if n not in above)):
            notes.append(Finding.warning("small_tables.second_table", Place(line=again[0])))
        starts = tuple(gap[0] for gap in gaps if not _is_unit(table, gap, above))
        notes += _percent_cells(batches, [column for column in table.columns if column in read])
        return cls(label, table.columns, notes, table.decimal, frame, tuple(asked), struck, starts)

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
        """The trimmed cells, as a list."""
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

    def findings(
        self, also_read: Collection[str] = (), picked: Collection[str] = ()
    ) -> list[Finding]:
        """Findings, each with its place, for all in the file that was not read or was assumed.

        Anything that could affect the result is a warning, and the rest are notes. `also_read`
        names any columns used besides those asked for. `picked` names those that the user chose
        from a series, so that the rest of the series causes no warning.
        """
        read = {_match(column, self.columns) for column in (*self.asked, *also_read)}
        unread = [c for c in self.columns if c not in read and self.cells(c).count()]
        unpicked = read - {_match(column, self.columns) for column in picked}
        series = {_NUMBERING.sub("", fold(column)) for column in unpicked if column} - {""}
        doubts = {column: self._doubt(column, series) for column in unread}
        found = list(self.notes)
        for doubt in dict.fromkeys(filter(None, doubts.values())):
            columns = [column for column in unread if doubts[column] == doubt]
            cells = self.cells(columns[0])
            row = cells.is_not_null().arg_max() or 0
            example = {"line": self.lines[row], "value": cells[row]}
            found.append(
                Finding.warning(
                    "small_tables.unread.columns", columns=columns, doubt=doubt, **example
                )
            )
        if others := [column for column in unread if not doubts[column]]:
            found.append(Finding.note("small_tables.other_columns", columns=others))
        return [
            f if f.place.file else f.at(Place.in_table(self.name, f.place.line, f.place.column))
            for f in found
        ]

    def _doubt(self, column: str, series: Collection[str]) -> str | None:
        """Why an unread column could matter, as a key for the warning's text, or None."""
        cells = self.cells(column)
        if _UNNAMED.fullmatch(column) and "column" not in series:
            return "unnamed"
        if _NUMBERING.sub("", fold(column)) in series:
            return "alike"
        marks_a_few = cells.count() < len(cells) / 2
        varies = cells.n_unique() > 1
        return "marks" if marks_a_few or (varies and _QUALIFIER.search(fold(column))) else None

    def _mark_shown(self, cells: pl.Series) -> DecimalMark | None:
        """The decimal mark that other columns prove, if this column's own values prove none."""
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
    name, asked = str(path), [*required, *optional]
    hints = Hints(repeated=name_keys(repeated), has_study=False)
    # With no account, the reader itself has a note on each sheet that it passes over.
    account = FileAccount() if options.sheet else None
    found = read_tables(path, options, expected=asked, name=name, hints=hints, account=account)
    tables = {each.member: SmallTable.of(each, name, asked) for each in found}
    missing = {key: [c for c in required if not t.has(c)] for key, t in tables.items()}
    nearest = min(missing, key=lambda key: len(missing[key]))
    if missing[nearest]:
        columns = tables[nearest].columns
        lacks = partial(Finding.error, "small_tables.missing_column", Place(name), columns=columns)
        raise InputError(*(lacks(value=column) for column in missing[nearest]))
    chosen, *others = [k for k, t in tables.items() if t.lines and not missing[k]] or [nearest]
    if others:
        several = Finding.error(
            "small_tables.several_tables", Place(name), sheets=[chosen, *others]
        )
        raise InputError(several.fixed_by(set_key("sheet")))
    table = tables.pop(chosen)
    table.notes.extend(
        Finding.warning("small_tables.unread.sheet", Place(name), member=key, missing=missing[key])
        for key, each in tables.items()
        if each.lines
    )
    if account and (
        sheets := [m.member for m in account.members if m.member not in (chosen, *tables)]
    ):
        table.notes.append(Finding.note("small_tables.other_sheets", Place(name), sheets=sheets))
    return table


def read_measurements(
    path: Path,
    options: ReadOptions = _DEFAULTS,
    *,
    required: Collection[str],
    optional: Collection[str] = (),
    repeated: Collection[str] = (),
    may_be_empty: bool = False,
) -> SmallTable:
    """Like `read_small_table`, for a table whose every row goes into a fit.

    Leaving out a row may lower the risk or raise it, so a doubtful row is an error.
    """
    table = read_small_table(path, options, required=required, optional=optional, repeated=repeated)
    place = partial(Place.in_table, table.name)
    if not table.lines and not may_be_empty:
        raise InputError.of("small_tables.no_rows", place())
    if lines := sorted(table.struck_lines):
        raise InputError.of("small_tables.struck_rows", place(lines[0]), lines=lines)
    for note in table.findings():
        if note.code == "small_tables.percent_cells" and note.values["others"]:
            raise InputError(replace(note, severity="error"))
    for column in table.columns:
        cells = table.cells(column)
        is_statistic, is_short = cells.str.contains(_STATISTIC), cells.str.len_chars() == 2
        if (is_short & ~is_statistic).any():  # Among such labels of specimens, CV is one more.
            is_statistic &= ~is_short
        rows = is_statistic.arg_true()
        # The peaks and valleys of a spectrum may all be labelled "max" and "min".
        if 0 < len(rows) <= len(cells) / 2:
            first = place(table.lines[rows[0]], column)
            lines = table.frame[LINE].gather(rows).to_list()
            raise InputError.of("small_tables.statistics", first, value=cells[rows[0]], lines=lines)
    table.notes.extend(_unlabelled_totals(table))
    if len(table.columns) == 1 and table.gaps:
        table.notes.append(Finding.warning("small_tables.blank_lines", lines=table.gaps))
    return table


def _without_a_study(note: Finding) -> Finding:
    """Reword a note so that it does not mention rejections or study files."""
    code = _NOTES_WITHOUT_A_STUDY.get(note.code, note.code)
    return replace(
        note, code=code, severity="warning" if note.severity == "concern" else note.severity
    )


def _percent_cells(batches: Sequence[pl.DataFrame], columns: Sequence[str]) -> Iterator[Finding]:
    """Warn of cells formatted as percentages: one that shows 62% is read as 0.62."""
    for column in columns:
        formats = mark_column("format", column)
        if batches and formats in batches[0]:
            rows = pl.concat(batch.select(LINE, column, formats) for batch in batches)
            rows = rows.drop_nulls(column)
            codes = [code for code in rows[formats].drop_nulls().unique() if is_percent(code)]
            if (cells := rows.filter(pl.col(formats).is_in(codes))).height:
                line, value, _ = cells.row(0)
                yield Finding.warning(
                    "small_tables.percent_cells",
                    Place(line=line, column=column),
                    value=value,
                    shown=percent_shown(value),
                    others=rows.height - cells.height,
                )


def _cells_outside(account: CellAccount, header_line: int) -> Iterator[Finding]:
    """Findings for comments and cells outside the rows. Titles above the header get a note."""
    numbers = {line for line, _, text in account.left_over if _NUMBER.fullmatch(text)}
    numbers -= {line for line, _, text in account.left_over if text.endswith((":", "="))}
    titles = [c for c in account.left_over if c[0] < header_line and c[0] not in numbers]
    others = sorted({*account.left_over} - {*titles})
    for make, code, cells in (
        (Finding.warning, "small_tables.unread.comments", account.comments),
        (Finding.warning, "small_tables.unread.cells", others),
        (Finding.note, "small_tables.titles", titles),
    ):
        if cells:
            shown = [(cell_name(*at), " ".join(text.split())) for *at, text in cells[:_MAX_SHOWN]]
            yield make(code, cells=shown, more=len(cells) - len(shown))


def _heading_lines(table: TextTable, lines: Iterable[int]) -> list[int]:
    positions = [position for each in table.positions.values() for position in each]
    roles_at = table.account.roles_at
    return [n for n in lines if any("heading" in roles_at(n, p) for p in positions)]


def _is_unit(table: TextTable, gap: range, heading_lines: Sequence[int]) -> bool:
    """Whether these lines only give units. "n/a" under the header is a missing value instead."""
    if not (table.account.all_rows and {*gap} <= {*heading_lines}):
        return False
    rows = takewhile(lambda row: row.line < gap.stop, table.account.all_rows())
    return not any(says_nothing(text) for row in rows if row.line in gap for text in row.texts())


def _gaps(frame: pl.DataFrame, header_line: int) -> list[range]:
    """The ranges of lines between rows. With one column, blanks under the header count too."""
    breaks = pl.sum_horizontal(pl.col(pl.String).str.count_matches("\n", literal=True))
    first = header_line + 1 if frame.width == 2 and header_line else None
    due = (pl.col(LINE) + breaks + 1).shift(fill_value=first)
    gaps = frame.select(due.alias("due"), LINE).filter(pl.col("due") < pl.col(LINE))
    return [range(*each) for each in gaps.head(_MAX_GAPS).rows()]


def _unlabelled_totals(table: SmallTable) -> Iterator[Finding]:
    """Warn of a value that is the sum or mean of the values above it, in a row unlike theirs.

    A sum in the last row is enough by itself, unless the values are few or include negative ones,
    as stresses may.
    """
    blanks = table.frame.select(pl.sum_horizontal(pl.all().is_null())).to_series().cast(pl.Int64)
    is_apart = (blanks.diff() > 0) | (table.frame[LINE].diff() > 1)
    rows = dict.fromkeys([*is_apart.arg_true().head(_MAX_TOTALS), len(blanks) - 1])
    for column in table.columns if len(blanks) > _MIN_ROWS_IN_A_SUM else ():
        values, start = parse_numbers(table.cells(column), decimal=table.decimal)["value"], 0
        for row in rows if values.n_unique() > 2 else ():
            value, above, start = values[row], values[start:row].drop_nulls(), row + 1
            is_plain = len(above) > 2 * _MIN_ROWS_IN_A_SUM and not (above < 0).any()
            if value and len(above) >= _MIN_ROWS_IN_A_SUM and (is_apart[row] or is_plain):
                total = float(above.sum())
                is_sum = math.isclose(value, total, rel_tol=1e-4)
                if is_sum or (
                    is_apart[row] and math.isclose(value * len(above), total, rel_tol=5e-3)
                ):
                    place = Place(line=table.lines[row], column=column)
                    yield Finding.warning(
                        "small_tables.like_a_total", place, value=f"{value:g}", is_sum=is_sum
                    )
                    return


def _match(column: str, columns: Sequence[str]) -> str | None:
    if column in columns:
        return column
    for form in (fold, name_key):
        if matches := [each for each in columns if form(each) == form(column)]:
            return matches[0]
    return None
