"""Extracts the records of a plain table, dropping titles, blank rows, totals, notes and footers.

A row is removed only if it is unlike a record, and `totals` or `leftovers` then checks it. For
speed, polars filters select the few unusual rows, and only those are examined in Python.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import polars as pl

from ....schemas.fields import fold
from ....schemas.findings import Finding, Place
from ....schemas.rejection_words import is_ids, is_mark, says_nothing
from ....schemas.study.read_options import DecimalMark
from ....schemas.study.sources import matches_pattern
from ..cell_account import cell_name
from ..input_file import InputFile, ignore_edit, set_key
from ..table import LINE, Columns, Row, TextTable, frame_rows, is_ignored, known_names, name_key
from .header import HEAD_ROWS, Header
from .leftovers import MAX_ROWS_JUDGED, are_only_notes, judge_comments, judge_leftovers
from .page_numbers import page_statements, unfinished
from .row_kinds import DATE, TOTAL_WORD, ColumnKinds, is_footer, is_ruled_line, is_total_row
from .stated_counts import without_statements
from .totals import Totals

_PAGE = re.compile(r"\bpage:? \d+", re.IGNORECASE)
_HAS_TOTAL_WORD = rf"(?i)total|{TOTAL_WORD}"
_DATE_OR_TIME = re.compile(rf"{DATE.pattern}.*|\d\d?:\d\d.*")
_SEPARATORS = ",;\t|"
_MAX_ROWS_JUDGED_UNFILTERED = 2_000
_MAX_VALUES_JUDGED = 1_000
_ROWS_SAMPLED = 24
_DATE_LENGTH = len("1/1/24")


class PlainTable:
    """Finds the records under `header`. `head` holds the table's first rows.

    Of the columns with no name, those at the positions in `unnamed` are kept.
    """

    def __init__(
        self, header: Header, head: Sequence[Row], unnamed: Collection[int], file: InputFile
    ) -> None:
        self.header, self._file = header.names, file
        self._header_rows = [_keys(row) for row in header.rows]
        self._width = len(_keys(self.header))
        self._headings = self.header.filled()
        body = [row for row in head if row.line > self.header.line and row.has_text()]
        self._left_over: dict[int, dict[int, str]] = {}
        self._side_notes = self._take_side_notes(body, unnamed)
        kept = {i: f"column {i + 1}" for i in unnamed if i not in self._side_notes}
        self._names = dict(sorted((kept | self._headings).items()))
        self._unheaded = [i for i in kept if i not in self._headings and self._is_unknown(kept[i])]
        self.columns = Columns({str(i): name for i, name in self._names.items()}, file)
        self._kinds = ColumnKinds(body, self.header, file)
        self._totals = Totals(self._names, file)
        for row in header.rows:
            file.account.claim("heading", row.line, row.filled())
        for row in (row for row in head if row.line == self.header.line):
            self._left_over[row.line] = {
                i: t for i, t in row.filled().items() if i not in self._headings
            }
        top = header.rows[0].line if header.rows else 0
        titles = [row for row in head if row.line < top and row.texts()]
        for row in titles:
            if not self._totals.take_row_above(row):
                self._leave(row)
        self._titles = [_without_page_numbers(row.texts()) for row in titles]
        self._later_titles: set[str] = set()
        has_units = body and ColumnKinds(body[1:], self.header, file).is_units(body[0])
        self._units_line = body[0].line if has_units else 0
        self._quick_filter = _QuickFilter(body, self._width, self._units_line)
        # The last line that held no record, and the header line of any other table being skipped.
        self._last_gap, self._other_table = 0, 0
        self._rejected_lines: set[int] = set()

    def _is_unknown(self, name: str) -> bool:
        file = self._file
        return not (
            name_key(name) in file.expected or matches_pattern(name, file.hints.grid_columns)
        )

    def _take_side_notes(self, body: Sequence[Row], unnamed: Collection[int]) -> dict[int, int]:
        """Treat a legend to the right as left over. Returns its last line, by column."""
        gap = next(
            i for i in range(self._width, self._width + len(unnamed) + 1) if i not in unnamed
        )
        side = [i for i in unnamed if i > gap]
        if not side or not all(self._is_unknown(f"column {i + 1}") for i in side):
            return {}
        rows = {r.line: c for r in body if (c := {i: t for i, t in r.filled().items() if i > gap})}
        is_whole = len(body) < HEAD_ROWS / 2 or max(rows, default=0) < body[len(body) // 10].line
        others = ((line, without_statements(cells)) for line, cells in rows.items())
        if not (rows and is_whole and are_only_notes(others, self._file)):
            return {}
        self._left_over |= rows
        return dict.fromkeys(side, max(rows))

    def as_text_table(
        self, batches: Iterator[pl.DataFrame], decimal: DecimalMark | None
    ) -> TextTable:
        """The table whose records are in these batches."""
        file, columns = self._file, self.columns
        table = TextTable(file.member, columns.names, batches, file.notes, decimal)
        table = replace(table, positions=columns.positions, account=file.account)
        return file.census.checked(table, file)

    def records(self, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Filter each `cell_frame` to its records. The other cells are checked at the end."""
        file = self._file
        for frame in self._totals.without_totals(filter(len, map(self._without_notes, frames))):
            self._refuse_overflow(frame)
            self._check_unheaded(frame)
            self._find_rejected_lines(frame)
            file.account.claim_rows("value", frame[LINE].to_numpy(), self._names)
            yield frame
        texts = (" ".join(cells.values()) for cells in self._left_over.values())
        file.notes.extend(unfinished(page_statements([*texts, *self._later_titles], file)))
        rows = self._totals.finish(sorted(self._left_over.items()))
        judge_leftovers(rows, file, (self.header.line, self._headings))
        file.notes.extend(judge_comments(file, self._rejected_lines.__contains__))

    def _leave(self, row: Row) -> None:
        self._left_over[row.line] = row.filled() | self._left_over.get(row.line, {})

    def _refuse_overflow(self, frame: pl.DataFrame) -> None:
        for name in (n for n in frame.columns if n.isdigit() and int(n) not in self._names):
            if (cells := frame[name]).null_count() < len(cells):
                for row in (cells.str.strip_chars() != "").arg_true().head(1):
                    cell = {"value": cells[row], "position": int(name) + 1}
                    raise self._file.error(
                        "tables.cell_without_name",
                        frame[LINE][row],
                        fixes=[set_key("separator")],
                        header_line=self.header.line,
                        **cell,
                    )

    def _check_unheaded(self, frame: pl.DataFrame) -> None:
        """Report marks or ids in a column with no heading, since they could be rejections."""
        hints = self._file.hints
        for position in list(self._unheaded) if hints.has_study and hints.fields else ():
            cells = frame[str(position)].str.strip_chars()
            values = cells.drop_nulls().unique(maintain_order=True).head(_MAX_VALUES_JUDGED)
            doubtful = [value for value in values if self._could_be_rejection(value)]
            if not doubtful or (position < min(self._headings) and _numbers_rows(cells)):
                continue
            before = max((i for i in self._headings if i < position), default=-1)
            left = self._headings.get(before, "")
            marks = [v for v in doubtful if is_mark(v) and name_key(left) in hints.indications]
            value, name = (marks or doubtful)[0], self._names[position]
            line = frame[LINE].filter(cells == value)[0]
            values_shown = {"cell": cell_name(line, position), "value": value, "name": name}
            if marks and all(i in self._names for i in range(before, position)):
                raise self._file.error("tables.spilled_cell", line, heading=left, **values_shown)
            concern = Finding.concern("tables.unread.column", Place(line=line), **values_shown)
            self._file.notes.append(concern.fixed_by(ignore_edit(name)))
            self._unheaded.remove(position)

    def _could_be_rejection(self, text: str) -> bool:
        """Whether a value could be a rejection. Prose is checked later, as unmapped remarks."""
        hints = self._file.hints
        is_pass = fold(text) in (hints.codes - hints.rejection_codes) | hints.empty
        is_prose = " " in text and not is_ids(text)
        return not (is_pass or is_prose or says_nothing(text) or _DATE_OR_TIME.fullmatch(text))

    def _find_rejected_lines(self, frame: pl.DataFrame) -> None:
        """Of the records with a comment, remember those that show a rejection."""
        hints = self._file.hints
        account = self._file.account
        if lines := [line for line, _, _ in (*account.comments, *account.controls)]:
            counted = hints.names_of("features_rejected", "rejected_features")
            for row in frame_rows([frame.filter(pl.col(LINE).is_in(lines))]):
                for position, text in row.filled().items():
                    key = name_key(self._names[position])
                    is_code = key in hints.results and fold(text) in hints.rejection_codes
                    if is_code or (key in counted and is_mark(text)):
                        self._rejected_lines.add(row.line)

    def _without_notes(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The frame's records and totals."""
        if frame.height and frame[LINE][0] <= self.header.line:
            frame = frame.slice(int(frame[LINE].to_numpy().searchsorted(self.header.line, "right")))
        for position, last in self._side_notes.items():
            if str(position) in frame.columns:
                frame = frame.with_columns(pl.when(pl.col(LINE) > last).then(pl.col(str(position))))
        if self._other_table and frame.height:
            frame = frame.filter(pl.col(LINE) > self._leave_table(frame))
        if (candidates := self._quick_filter.odd_rows(frame)) is None:
            return frame
        positions = candidates.columns[1:]
        cells = [pl.col(position).str.strip_chars().fill_null("") for position in positions]
        candidates = candidates.with_columns(cells)
        is_blank = pl.all_horizontal(pl.col(positions) == "")
        blanks, filled = candidates.filter(is_blank)[LINE], candidates.filter(~is_blank)
        if filled.height > _MAX_ROWS_JUDGED_UNFILTERED:
            filled = filled.filter(self._thorough_filter(positions))
        after_blank = filled[LINE].is_in((blanks + 1).implode())
        lines: list[int] = []
        for (line, *texts), is_after_blank in zip(filled.iter_rows(), after_blank, strict=True):
            if line > self._last_gap:
                is_apart = is_after_blank or line == self._last_gap + 1
                last = self._take_out(Row(line, texts), frame, stands_apart=is_apart)
                lines += range(line, last + 1)
                self._last_gap = last or self._last_gap
        dropped = pl.concat([blanks, pl.Series(LINE, lines, pl.Int64)])
        return frame.filter(~pl.col(LINE).is_in(dropped.implode())) if len(dropped) else frame

    def _thorough_filter(self, positions: list[str]) -> pl.Expr:
        """A filter for odd rows, slower than `_QuickFilter`, for tables with no numeric column."""
        texts = [pl.when(pl.col(position) != "").then(pl.col(position)) for position in positions]
        names = [*self._file.expected, *(key for row in self._header_rows for key in row if key)]
        keys = [text.str.to_lowercase().str.replace_all(r"[\s_]", "") for text in texts]
        return (
            pl.coalesce(texts).str.contains(rf"{_HAS_TOTAL_WORD}|^[-=_*+`(\[]|:$")
            | (pl.sum_horizontal(text.is_not_null() for text in texts) <= 2)
            | (pl.sum_horizontal(key.is_in(names) for key in keys) >= 2)
            | (pl.col(LINE) == self._units_line)
        )

    def _take_out(self, row: Row, frame: pl.DataFrame, *, stands_apart: bool) -> int:
        """Set aside a non-record row or table. Returns its last line (0 for a record or total)."""
        texts, account = row.texts(), self._file.account
        if row.line == self._units_line or _keys(row) in self._header_rows:
            account.claim("heading", row.line, row.filled())
        elif is_ruled_line(texts) or _without_page_numbers(texts) in self._titles:
            account.claim("note", row.line, row.filled())
            self._later_titles.add(" ".join(texts))
        elif is_total_row(texts, self._width) and (texts[2:] or without_statements(row.filled())):
            self._totals.add_labelled(row.line)
            return 0
        elif not without_statements(row.filled()):
            self._leave(row)
        elif len(texts) == 1 and self._width > 2 and _holds_a_row(texts[0], self._width):
            raise self._file.error("tables.row_in_one_cell", row.line, value=texts[0])
        elif self._kinds.is_group_title(row):
            self._leave(row)
        elif self._starts_other_table(row, frame, stands_apart=stands_apart):
            self._other_table = row.line
            return self._leave_table(frame)
        elif (is_footer(texts, self._width) and not _holds_a_row(texts[0])) or self._kinds.is_note(
            row, stands_apart=stands_apart
        ):
            self._leave(row)
        else:
            return 0
        return row.line

    def _starts_other_table(self, row: Row, frame: pl.DataFrame, *, stands_apart: bool) -> bool:
        """Whether the row is another table's header.

        Raises if it has this table's names in other columns, unless its title is ignored.
        """
        texts, file = row.texts(), self._file
        own = {key for keys in self._header_rows for key in keys if key}
        known = known_names(texts, (file.expected - file.hints.ignored) | own)
        if known >= max(2, len(texts) / 2) and not row.number_positions():
            above = self._left_over.get(row.line - 1) or self._left_over.get(row.line - 2, {})
            title = next(iter(above.values())) if len(above) == 1 else None
            if title and is_ignored(title, file):
                return True
            self._refuse_second_header(row.line, title)
        if not (stands_apart and file.hints.fields and self._kinds.starts_table(row)):
            return False
        below = next(frame_rows([frame.filter(pl.col(LINE) == row.line + 1)]), Row(0, []))
        return bool(below.texts()) and not self._kinds.is_like_records(below, row.line)

    def _refuse_second_header(self, line: int, title: str | None) -> None:
        may_be_form = self._file.hints.is_form is not None
        raise self._file.error(
            "tables.second_header",
            line,
            header_line=self.header.line,
            may_be_form=may_be_form,
            title=title if self._file.hints.has_study else None,
            fixes=[set_key("layout", "form")] if may_be_form else [],
        )

    def _leave_table(self, frame: pl.DataFrame) -> int:
        """Treat another table's rows as left over, up to a blank row. Returns the last line."""
        last = 0
        rows = frame_rows([frame.filter(pl.col(LINE) >= self._other_table)])
        for row in islice(rows, MAX_ROWS_JUDGED):
            if not row.texts() or _keys(row) in self._header_rows:
                self._other_table = 0
                break
            self._leave(row)
            last = row.line
        if len(self._left_over) >= MAX_ROWS_JUDGED and self._other_table:
            self._refuse_second_header(self._other_table, None)
        return last


def _numbers_rows(cells: pl.Series) -> bool:
    """Whether the column is a program's own index of the rows."""
    numbers = cells.cast(pl.Int64, strict=False)
    return not numbers.has_nulls() and numbers.n_unique() == len(numbers)


def _keys(row: Row) -> list[str]:
    keys = [name_key(cell) for cell in row.cells]
    while keys and not keys[-1]:
        keys.pop()
    return keys


def _without_page_numbers(texts: list[str]) -> list[str]:
    return [_PAGE.sub("page", text) for text in texts]


def _holds_a_row(text: str, width: int = 4) -> bool:
    return max(map(text.count, _SEPARATORS)) >= max(2, width - 2)


class _QuickFilter:
    """Selects every non-record row, and few others, by their lack of the usual date or number."""

    def __init__(self, body: Sequence[Row], width: int, units_line: int) -> None:
        rows = body[:_ROWS_SAMPLED]
        columns = [[row.cells[i] for row in rows if i < len(row.cells)] for i in range(width)]
        dated = [sum(map(cells.count, filter(DATE.match, set(cells)))) for cells in columns]
        self._is_dated = max(dated) > len(rows) / 2
        found = dated if self._is_dated else [sum(c[:1].isdigit() for c in its) for its in columns]
        self._probe = str(found.index(max(found))) if max(found) > len(rows) / 2 else None
        self._width, self._units_line = width, units_line

    def odd_rows(self, frame: pl.DataFrame) -> pl.DataFrame | None:
        """The lines and cells of the rows that may not be records, or None if there are none."""
        if frame.height <= HEAD_ROWS and self._is_plain(frame):
            return None
        odd = frame.filter(self._is_odd() | (pl.col(LINE) == self._units_line))
        return odd.select(LINE, *filter(str.isdigit, odd.columns)) if odd.height else None

    def _is_plain(self, frame: pl.DataFrame) -> bool:
        """Whether no row is odd. Tested in Python, which beats a query on a small table."""
        if not (self._is_dated and self._probe) or self._units_line:
            return False
        dates = set(frame[self._probe].to_list())
        has_no_lone_cell = any(not frame[str(i)].has_nulls() for i in range(1, self._width))
        return has_no_lone_cell and all(
            d and d[0].isdigit() and len(d) >= _DATE_LENGTH for d in dates
        )

    def _is_odd(self) -> pl.Expr:
        if self._probe is None:
            return pl.lit(True)
        probe = pl.col(self._probe)
        is_plain = (probe >= "0") & (probe < ":")
        if self._is_dated:  # a total's date cell is blank, or holds a word or a count
            is_plain &= probe.str.len_bytes() >= _DATE_LENGTH
        else:
            is_plain &= ~pl.col("0").str.contains(rf"{_HAS_TOTAL_WORD}|rows|records")
        if self._width > 1:  # a footer may start with a figure, but it stands alone
            others = (pl.col(str(i)).is_not_null() for i in range(1, self._width))
            is_plain &= pl.any_horizontal(others)
        return ~is_plain.fill_null(False)
