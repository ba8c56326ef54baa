"""Tells records from the rows that dress up a report: blanks, totals, footers, repeated headers.

Only a row that cannot hold a result is passed over. Any other odd row stays a record, or stops
the reading.
"""

import re
from collections.abc import Sequence

import polars as pl

from ...schemas.findings import Finding, InputError
from .header import filled, known_names, number_places
from .origin import Origin, name_key, set_option
from .split_rows import Row
from .table import LINE, Passed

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
_COULD_BE_FURNITURE = rf"(?i)total|{_TOTAL_WORD}"
_SEPARATORS = ",;\t|"
_FEW = 2_000


class Furniture:
    """Knows one table's header and titles, and takes what is not a record out of its grids."""

    def __init__(self, header: Row, head: Sequence[Row], origin: Origin, passed: Passed) -> None:
        self._origin, self._passed, self._header = origin, passed, header
        self._names = _keys(header)
        self._titles = [_unpaged(filled(row)) for row in head if row.line < header.line]
        body = [row for row in head if row.line > header.line and filled(row)]
        self._units_line = body[0].line if body and is_units(filled(body[0])) else None
        self._may_be_furniture = _screen(body, len(self._names))

    def removed_from(self, grid: pl.DataFrame) -> pl.DataFrame:
        """The grid with only its records."""
        places = [name for name in grid.columns if name.isdigit()]
        suspects = grid.select(LINE, *places).filter(self._may_be_furniture)
        if suspects.is_empty():
            return grid
        cells = [pl.col(place).str.strip_chars().fill_null("") for place in places]
        suspects = suspects.with_columns(cells)
        is_blank = pl.all_horizontal(pl.col(places) == "")
        worded = suspects.filter(~is_blank)
        if worded.height > _FEW:
            worded = worded.filter(self._closer_screen(places))
        lines = [n for n, *row in worded.iter_rows() if self._is_furniture(Row(n, row))]
        dropped = pl.concat([suspects.filter(is_blank)[LINE], pl.Series(LINE, lines, pl.Int64)])
        return grid.filter(~pl.col(LINE).is_in(dropped.implode())) if len(dropped) else grid

    def _closer_screen(self, places: list[str]) -> pl.Expr:
        """Spares most records the look in Python, in a table where no column is all figures."""
        texts = [pl.when(pl.col(place) != "").then(pl.col(place)) for place in places]
        names = [*self._origin.expected, *filter(None, self._names)]
        keys = [text.str.to_lowercase().str.replace_all(r"[\s_]", "") for text in texts]
        return (
            pl.coalesce(texts).str.contains(rf"{_COULD_BE_FURNITURE}|^[-=_*+`(\[]")
            | (pl.sum_horizontal(text.is_not_null() for text in texts) <= 2)
            | (pl.sum_horizontal(key.is_in(names) for key in keys) >= 2)
            | (pl.col(LINE) == (self._units_line or 0))
        )

    def _is_furniture(self, row: Row) -> bool:
        texts = filled(row)
        if not texts:
            return True
        if kind := self._kind(row, texts):
            self._passed.add(kind, row.line)
            return True
        self._refuse_strays(row, texts)
        return False

    def _kind(self, row: Row, texts: list[str]) -> str | None:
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
        if _unpaged(texts) in self._titles or (is_footer and _FOOTER.fullmatch(" ".join(texts))):
            return "footer"
        return None

    def _refuse_strays(self, row: Row, texts: list[str]) -> None:
        known = known_names(texts, self._origin.expected | set(self._names) - {""})
        if known >= max(2, len(texts) / 2) and not number_places(row):
            may_be_form = self._origin.hints.is_form is not None
            found = Finding.error(
                "files.second_header",
                self._origin.place(row.line),
                header_line=self._header.line,
                may_be_form=may_be_form,
            )
            raise InputError(found.fixed_by(set_option("layout", "form")) if may_be_form else found)
        if len(texts) == 1 and len(self._names) > 2 and _holds_a_row(texts[0], len(self._names)):
            raise InputError.of(
                "files.row_in_one_cell", self._origin.place(row.line), value=texts[0]
            )


def _keys(row: Row) -> list[str]:
    keys = [name_key(cell) for cell in row.cells]
    while keys and not keys[-1]:
        keys.pop()
    return keys


def _unpaged(texts: list[str]) -> list[str]:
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


def _screen(body: Sequence[Row], width: int) -> pl.Expr:
    """A cheap test that all furniture meets, and few records do: a column of figures has none."""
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
        is_plain &= ~pl.col("0").str.contains(rf"{_COULD_BE_FURNITURE}|rows|records")
    if width > 1:  # a footer may start with a figure, but it stands alone
        is_plain &= pl.any_horizontal(pl.col(str(i)).is_not_null() for i in range(1, width))
    return ~is_plain.fill_null(False)
