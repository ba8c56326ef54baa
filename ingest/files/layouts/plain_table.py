"""A plain table: any titles, a header, and then records among blanks, totals and footers.

Only a row that cannot hold a result is passed over. Any other odd row stays a record, or stops
the reading. Screens in polars leave Python few rows to judge.
"""

import re
from collections.abc import Collection, Iterator, Sequence

import polars as pl

from ..input_file import InputFile, set_key
from ..table import LINE, Columns, Row, known_names, name_key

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
_FEW = 2_000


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
        self._is_candidate = _first_screen(body, len(self._names))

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

    def _refuse_overflow(self, frame: pl.DataFrame) -> None:
        for name in (name for name in frame.columns if name.isdigit() and name not in self._kept):
            if (beyond := frame.filter(pl.col(name).str.strip_chars() != "")).height:
                line, text = beyond.select(LINE, name).row(0)
                cell = {"value": text, "position": int(name) + 1, "header_line": self.header.line}
                fixes = [set_key("separator")]
                raise self._file.error("files.cell_without_name", line, fixes=fixes, **cell)

    def _only_records(self, frame: pl.DataFrame) -> pl.DataFrame:
        positions = [name for name in frame.columns if name.isdigit()]
        candidates = frame.select(LINE, *positions).filter(self._is_candidate)
        if candidates.is_empty():
            return frame
        cells = [pl.col(position).str.strip_chars().fill_null("") for position in positions]
        candidates = candidates.with_columns(cells)
        is_blank = pl.all_horizontal(pl.col(positions) == "")
        filled = candidates.filter(~is_blank)
        if filled.height > _FEW:
            filled = filled.filter(self._second_screen(positions))
        lines = [n for n, *row in filled.iter_rows() if self._is_not_record(Row(n, row))]
        dropped = pl.concat([candidates.filter(is_blank)[LINE], pl.Series(LINE, lines, pl.Int64)])
        return frame.filter(~pl.col(LINE).is_in(dropped.implode())) if len(dropped) else frame

    def _second_screen(self, positions: list[str]) -> pl.Expr:
        """A costlier screen, for a table in which no column is all figures."""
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
                "files.second_header",
                row.line,
                header_line=self.header.line,
                may_be_form=may_be_form,
                fixes=[set_key("layout", "form")] if may_be_form else [],
            )
        if len(texts) == 1 and len(self._names) > 2 and _holds_a_row(texts[0], len(self._names)):
            raise self._file.error("files.row_in_one_cell", row.line, value=texts[0])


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


def _first_screen(body: Sequence[Row], width: int) -> pl.Expr:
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
