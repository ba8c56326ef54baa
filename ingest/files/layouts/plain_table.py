"""A plain table: any titles, a header, and then records among blanks, totals and footers.

Only a row that cannot hold a result is passed over. Any other odd row stays a record, or stops
the reading. Filters in polars leave Python only the few odd rows to judge.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import polars as pl

from ....schemas.study.read_options import DecimalMark
from ...limits import MAX_COLUMNS
from ..input_file import InputFile, NoTableError, set_key
from ..table import LINE, Columns, Row, TextTable, known_names, name_key
from .form_labels import Label, find_labels

# The header is looked for among so many rows.
HEAD_ROWS = 300
_MAX_DETAIL_ROWS = 20

_TOTAL_WORD = (
    r"(?:(?:grand|sub|overall)[ -]?)?totals?|sum|summe|(?:gesamt|zwischen)summe"
    r"|gesamt(?:ergebnis)?|total général|totale|totaal|suma|итого|合计|合計|average|mean"
)
_TOTAL = re.compile(rf"(?:{_TOTAL_WORD})\s*[:.]?", re.IGNORECASE)
_NAMED_TOTAL = re.compile(r"(?:grand |sub-?)?totals?[ :(].*|.* (?:sub)?total:?", re.IGNORECASE)
_AMOUNT = re.compile(r"[-+]?[\d.,'\s]*%?|[-+]?[\d.,]+[eE][-+]?\d+|#[A-Z/0-]+!")
_RULE = re.compile(r"[-=_*+\s]{2,}|-|```\w*")
_FOOTER = re.compile(
    r"\(?[\d,.]+ (?:rows?|records?|row\(s\))(?: \w+)?\)?\.?|page \d+(?: ?(?:of|/) ?\d+)?"
    r"|\W*end of (?:report|file|data|export|list)\W*|(?:rows|records|record count): ?[\d,.]+"
    r"|(?:report )?(?:printed|generated|exported|created|completion time)\b.*|sep=.?",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].{0,20}[)\]]|[-\u2010-\u2015]+|n/a|#|%|°[cf]?|deg(?:rees?)?|[kmg]?(?:hz|pa)|[kp]si|min|h|"
    r"hh:mm(?::ss)?|date|id|no\.?|qty|thou|volts?|ms|lbf?|[kµu]?[gn]|mm[²³]|m?m/(?:s|min)|"
    r"[mcµu]?m|in\.?|inch(?:es)?|mils?|m?v|db|%? ?fsh|ea|pcs|units?|counts?"
    r"|holes|text|kg|s|[ymd]{2,4}[-/.][ymd]{2,4}[-/.][ymd]{2,4}.*",
    re.IGNORECASE,
)
_PAGE = re.compile(r"\bpage:? \d+", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{2,4}")
_HAS_TOTAL_WORD = rf"(?i)total|{_TOTAL_WORD}"
_SEPARATORS = ",;\t|"
_MAX_ROWS_JUDGED_UNFILTERED = 2_000


def find_header(head: Sequence[Row], file: InputFile) -> Row | None:
    """The header, or None if every row is blank."""
    rows = [row for row in head if row.texts()]
    if rows and not file.options.header:
        return Row(0, [f"column {i + 1}" for i in range(max(len(row.cells) for row in rows))])
    if (line := file.options.header_line) is not None:
        return next((row for row in rows if row.line == line), None)
    return (_by_names(rows, file.expected) or _by_shape(rows)) if rows else None


def checked_header(head: Sequence[Row], file: InputFile) -> Row:
    """The header. Refuses one that is really a record, or that has records above it."""
    header = find_header(head, file)
    if header is None:
        if file.options.header_line:
            raise wrong_header_line(file)
        raise file.no_table("files.empty")
    if not file.options.header:
        return header
    _refuse_paper_form(header, head, file)
    names = header.texts()
    if len(names) == 1 and known_names(re.split(r"[,;|\t^~:¦]", names[0]), file.expected) > 2:
        fixes = [set_key("separator")]
        raise file.error("tables.names_in_one_cell", header.line, value=names[0], fixes=fixes)
    if file.options.header_line is not None:
        return header
    if not known_names(names, file.expected) and _is_record(header, head):
        width = len(header.cells) if len(names) > 2 else 0
        fixes = [set_key("header", False), set_key("header_line")]
        raise file.no_table(
            "tables.no_header", width, line=header.line, value=names[0], fixes=fixes
        )
    of_records = [row.number_positions() for row in head if row.line > header.line]
    for row in (row for row in head if row.line < header.line):
        if len(positions := row.number_positions()) >= 2 and positions in of_records:
            # No edit is offered, since header_line would pass over what may be a record.
            raise file.error("tables.record_above_header", row.line, header_line=header.line)
    return header


def wrong_header_line(file: InputFile) -> NoTableError:
    """The error for a `header_line` on which there are no names."""
    line, fixes = file.options.header_line, [set_key("header_line")]
    return file.no_table("tables.wrong_header_line", line=line, fixes=fixes)


def _refuse_paper_form(header: Row, head: Sequence[Row], file: InputFile) -> None:
    """Say so if the names that the header lacks stand on the page as labels."""
    hints, in_header = file.hints, set(map(name_key, header.cells))
    if hints.is_form is None or not hints.dates or (in_header & hints.dates and header.line == 1):
        return
    lines = [(row.line, row.filled()) for row in head]
    lacks_date = in_header.isdisjoint(hints.dates)
    above = [(line, cells) for line, cells in lines if cells and (line < header.line or lacks_date)]
    found = (label for label in find_labels(above, file.expected) if _has_value(label, file))
    labels = {name_key(label.name): label.name for label in found}
    sought = [key for key in labels if key in file.expected - hints.ignored - in_header]
    # Labels without colons may themselves have been taken for the header.
    values_in_header = len(sought) > 1 and not hints.grid_columns and header.number_positions()
    if (lacks_date and hints.dates.intersection(sought)) or values_in_header:
        # A cover sheet may be passed over, but not one with a table of records on it.
        has_records = len(in_header & file.expected) > 1 and not values_in_header
        width, fixes = MAX_COLUMNS if has_records else 0, [set_key("layout", "form")]
        raise file.no_table("tables.is_a_form", width, labels=map(labels.get, sought), fixes=fixes)


def _has_value(label: Label, file: InputFile) -> bool:
    is_date = name_key(label.name) in file.hints.dates
    return any(map(str.isdigit, label.value or "")) if is_date else bool(label.value)


def _is_record(row: Row, head: Sequence[Row]) -> bool:
    """Whether the row holds only numbers, or has them where a later row does."""
    positions = row.number_positions()
    below = [r.number_positions() for r in head if r.line > row.line and r.texts()]
    like_the_next = any(len({*others} & {*positions}) >= 2 for others in below or [positions])
    return len(positions) == len(row.texts()) or like_the_next


def _by_names(rows: Sequence[Row], expected: Collection[str]) -> Row | None:
    """The first row with many of the expected names, if any row has one."""
    if _is_plainly_header(rows, expected):
        return rows[0]
    scores = [known_names(row.cells, expected) for row in rows]
    best = max(scores)
    if best == 0:
        return None
    if best == 1:
        # The name may also be a label above the table, or a value in it.
        named = [row for row, score in zip(rows, scores, strict=True) if score]
        widest = max(named, key=lambda row: (not row.number_positions(), len(row.texts())))
        by_shape = _by_shape(rows)
        is_value = by_shape.line < widest.line and bool(widest.number_positions())
        return by_shape if is_value else widest
    # Not simply the best: a later header may be that of a second table, below records.
    index = next(
        i
        for i, score in enumerate(scores)
        if score == best or (score >= max(2, best / 2) and not rows[i].number_positions())
    )
    while index + 1 < len(rows) and scores[index + 1] > scores[index]:
        index += 1
    return rows[index]


def _is_plainly_header(rows: Sequence[Row], expected: Collection[str]) -> bool:
    """Whether the first row is the header beyond doubt, so that the rest need no look."""
    first, *second = (known_names(row.cells, expected) for row in rows[:2])
    is_widest = all(len(row.cells) <= len(rows[0].cells) for row in rows[1:10])
    is_known = first >= 3 and first > len(rows[0].cells) / 2
    return is_known and is_widest and all(score <= 1 for score in second)


def _by_shape(rows: Sequence[Row]) -> Row:
    """The first row that is about as full as the rows of the table, and holds words."""
    counts = [len(row.texts()) for row in rows]
    usual = sorted(counts)[len(counts) * 3 // 4]
    full = [i for i, count in enumerate(counts) if count > 0.6 * usual]
    # Details of the export, and names of groups of columns, may come before the real names.
    wordy = [i for i in full if not rows[i].number_positions()]
    if not wordy or (wordy[0] > full[0] and not _numbers_follow(rows, wordy[0])):
        return rows[full[0]]
    index = wordy[0]
    if sum(len(row.number_positions()) >= 2 for row in rows[:index]) >= 2:
        return rows[full[0]]
    for later in (i for i in wordy[1:] if i < index + _MAX_DETAIL_ROWS):
        after_gap = rows[later].line > rows[later - 1].line + 1 and later > index + 1
        is_fuller = counts[later] > counts[index] or (after_gap and counts[index] <= 2)
        is_under_title = usual == 1 and not re.search(r"\d", "".join(rows[later].cells))
        is_likelier = is_fuller or (is_under_title and later == index + 1 == wordy[-1])
        if is_likelier and _numbers_follow(rows, later):
            index = later
    return rows[index]


def _numbers_follow(rows: Sequence[Row], index: int) -> bool:
    return any(row.number_positions() for row in rows[index + 1 : index + 4])


class PlainTable:
    """Finds the records under `header`. `head` holds the table's first rows.

    Of the columns with no name, those at the positions in `unnamed` are kept.
    """

    def __init__(
        self, header: Row, head: Sequence[Row], unnamed: Collection[int], file: InputFile
    ) -> None:
        self.header, self._file, self._names = header, file, _keys(header)
        names = {i: f"column {i + 1}" for i in unnamed} | header.filled()
        self.columns = Columns({str(i): names[i] for i in sorted(names)}, file)
        self._kept = set(map(str, names))
        titles = [row for row in head if row.line < header.line and row.texts()]
        for row in titles:
            file.skip(row.line, "title")
        self._titles = [_without_page_numbers(row.texts()) for row in titles]
        body = [row for row in head if row.line > header.line and row.texts()]
        self._units_line = body[0].line if body and is_units(body[0].texts()) else None
        self._may_be_odd = _quick_filter(body, len(self._names))

    def records(self, frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Each `cell_frame` with only its records. What is passed over is noted at the end."""
        for frame in frames:
            if frame[LINE][0] <= self.header.line:
                frame = frame.filter(pl.col(LINE) > self.header.line)
            frame = self._only_records(frame)
            self._refuse_overflow(frame)
            if frame.height:
                yield frame
        self._file.note_skipped()

    def as_text_table(
        self, batches: Iterator[pl.DataFrame], decimal: DecimalMark | None
    ) -> TextTable:
        """The table whose records are in these batches."""
        file, columns = self._file, self.columns
        table = TextTable(file.member, columns.names, batches, file.notes, decimal)
        return replace(table, positions=columns.positions, account=file.account)

    def _refuse_overflow(self, frame: pl.DataFrame) -> None:
        for name in (name for name in frame.columns if name.isdigit() and name not in self._kept):
            if (beyond := frame.filter(pl.col(name).str.strip_chars() != "")).height:
                line, text = beyond.select(LINE, name).row(0)
                cell = {"value": text, "position": int(name) + 1, "header_line": self.header.line}
                fixes = [set_key("separator")]
                raise self._file.error("tables.cell_without_name", line, fixes=fixes, **cell)

    def _only_records(self, frame: pl.DataFrame) -> pl.DataFrame:
        positions = [name for name in frame.columns if name.isdigit()]
        candidates = frame.select(LINE, *positions).filter(self._may_be_odd)
        if candidates.is_empty():
            return frame
        cells = [pl.col(position).str.strip_chars().fill_null("") for position in positions]
        candidates = candidates.with_columns(cells)
        is_blank = pl.all_horizontal(pl.col(positions) == "")
        filled = candidates.filter(~is_blank)
        if filled.height > _MAX_ROWS_JUDGED_UNFILTERED:
            filled = filled.filter(self._thorough_filter(positions))
        lines = [n for n, *row in filled.iter_rows() if self._is_not_record(Row(n, row))]
        dropped = pl.concat([candidates.filter(is_blank)[LINE], pl.Series(LINE, lines, pl.Int64)])
        return frame.filter(~pl.col(LINE).is_in(dropped.implode())) if len(dropped) else frame

    def _thorough_filter(self, positions: list[str]) -> pl.Expr:
        """Costlier than `_quick_filter`, for a table in which no column is all figures."""
        texts = [pl.when(pl.col(position) != "").then(pl.col(position)) for position in positions]
        names = [*self._file.expected, *filter(None, self._names)]
        keys = [text.str.to_lowercase().str.replace_all(r"[\s_]", "") for text in texts]
        return (
            pl.coalesce(texts).str.contains(rf"{_HAS_TOTAL_WORD}|^[-=_*+`(\[]")
            | (pl.sum_horizontal(text.is_not_null() for text in texts) <= 2)
            | (pl.sum_horizontal(key.is_in(names) for key in keys) >= 2)
            | (pl.col(LINE) == (self._units_line or 0))
        )

    def _is_not_record(self, row: Row) -> bool:
        texts = row.texts()
        if not texts:
            return True
        if role := self._role(row, texts):
            self._file.skip(row.line, role)
            return True
        self._refuse_odd_row(row, texts)
        return False

    def _role(self, row: Row, texts: list[str]) -> str | None:
        """What the row is, if it is no record. `tables.rows_passed_over` words each role."""
        if _keys(row) == self._names:
            return "header"
        if row.line == self._units_line:
            return "units"
        has_gaps = len(texts) < len(self._names)
        is_total = _TOTAL.fullmatch(texts[0]) or (has_gaps and _NAMED_TOTAL.fullmatch(texts[0]))
        if is_total and all(_AMOUNT.fullmatch(t) and not _DATE.match(t) for t in texts[1:]):
            return "total"
        if all(map(_RULE.fullmatch, texts)) and texts != ["-"]:
            return "rule"
        is_footer = len(texts) <= 2 and (has_gaps or len(texts) == 1) and not _holds_a_row(texts[0])
        is_title = _without_page_numbers(texts) in self._titles
        return "footer" if is_title or (is_footer and _FOOTER.fullmatch(" ".join(texts))) else None

    def _refuse_odd_row(self, row: Row, texts: list[str]) -> None:
        known = known_names(texts, self._file.expected | set(self._names) - {""})
        if known >= max(2, len(texts) / 2) and not row.number_positions():
            may_be_form = self._file.hints.is_form is not None
            raise self._file.error(
                "tables.second_header",
                row.line,
                header_line=self.header.line,
                may_be_form=may_be_form,
                fixes=[set_key("layout", "form")] if may_be_form else [],
            )
        if len(texts) == 1 and len(self._names) > 2 and _holds_a_row(texts[0], len(self._names)):
            raise self._file.error("tables.row_in_one_cell", row.line, value=texts[0])


def _keys(row: Row) -> list[str]:
    keys = [name_key(cell) for cell in row.cells]
    while keys and not keys[-1]:
        keys.pop()
    return keys


def _without_page_numbers(texts: list[str]) -> list[str]:
    return [_PAGE.sub("page", text) for text in texts]


def _holds_a_row(text: str, width: int = 4) -> bool:
    return max(map(text.count, _SEPARATORS)) >= max(2, width - 2)


def is_units(texts: Sequence[str]) -> bool:
    """Whether these cells, just under a header, give only the columns' units or a dash for none."""
    has_figures = any(character.isdecimal() for text in texts for character in text)
    return all(map(_UNIT.fullmatch, texts)) and not has_figures and list(texts) != ["-"]


def is_total_word(text: str) -> bool:
    """Whether a row that starts so is a total."""
    return bool(_TOTAL.fullmatch(text) or _NAMED_TOTAL.fullmatch(text))


def _quick_filter(body: Sequence[Row], width: int) -> pl.Expr:
    """True of every row that is no record, and of few others: it lacks the usual date or figure."""
    columns = [[row.cells[i] for row in body if i < len(row.cells)] for i in range(width)]
    dated = [sum(_DATE.match(cell) is not None for cell in cells) for cells in columns]
    figures = [sum(cell[:1].isdigit() for cell in cells) for cells in columns]
    if max(figures) <= len(body) / 2:
        return pl.lit(True)
    is_dated = max(dated) > len(body) / 2
    probe = pl.col(str(dated.index(max(dated)) if is_dated else figures.index(max(figures))))
    is_plain = (probe >= "0") & (probe < ":")
    if is_dated:  # a total's date cell is blank, or holds a word or a count
        is_plain &= probe.str.len_bytes() >= len("1/1/24")
    else:
        is_plain &= ~pl.col("0").str.contains(rf"{_HAS_TOTAL_WORD}|rows|records")
    if width > 1:  # a footer may start with a figure, but it stands alone
        is_plain &= pl.any_horizontal(pl.col(str(i)).is_not_null() for i in range(1, width))
    return ~is_plain.fill_null(False)
