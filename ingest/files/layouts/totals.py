"""Detects a table's total rows, removes them from the records, and checks them against the sums.

A total is recognized by its arithmetic, and by ids that are blank or unlike the other rows'. If a
row could still be the record of a lot, the study must say which it is.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from ....schemas.findings import THIS_TABLE, Edit
from ..input_file import MAX_LINES_LISTED, InputFile
from ..table import LINE, Row, frame_rows, is_ignored, name_key, text_pattern
from .leftovers import LeftRow
from .row_kinds import STATISTIC, TOTAL_WORD, is_total_row
from .stated_counts import Tally, whole_numbers, without_statements
from .sums import (
    Amounts,
    Flags,
    Groups,
    Indices,
    Numbers,
    are_sums,
    chain_of_sums,
    find_groups,
    may_be_sums,
)

_WORD = rf"(?i)\b(?:{TOTAL_WORD})\b|^\*+(?:\s|$)|[\u03a3\u2211]"
_ONLY_THE_WORD = rf"(?i)^\W*(?:{TOTAL_WORD})\W*$|^\*+$"
_NO_NAME_OF_A_LOT = r"(?i)\b(?:(?:sub|grand)[ -]?totals?|totals? (?:for|of))\b|\stotals?:?$"
# A date with no word before it, and no word after it that is longer than a time zone's name.
_PLAIN_DATE = r"^\s*\d(?:.*[^A-Za-z\s])?(?:\s*[A-Za-z]{1,4})?\s*$"
_SAMPLE_ROWS, _FIRST_ROWS = 20, 300
_MAX_ROUNDS = 8
# By chance alone, at most this share of the rows of one kind equal the sum of their neighbours.
_SHARE_OF_A_SERIES = 0.6


class Totals:
    """Removes and checks one table's total rows. `names` maps column positions to names."""

    def __init__(self, names: Mapping[int, str], file: InputFile) -> None:
        self._file, self._tally = file, Tally(names, file)
        hints = file.hints
        keys = {str(i): name_key(name) for i, name in names.items()}
        self._texts = [c for c in keys if c not in self._tally.columns]
        self._dates = [c for c in self._texts if keys[c] in hints.dates][:1]
        ids = [c for c in self._texts if keys[c] in hints.identities | hints.features]
        self._ids = [c for c in ids or self._texts if keys[c] not in hints.dates]
        self._labelled: list[int] = []
        self._above: list[Row] = []
        self._first: tuple[pl.DataFrame, Numbers] | None = None
        self._total_lines: list[int] = []
        # Totals that match no range of rows, and first rows that may be the total of all below.
        self._unmatched: list[tuple[Row, bool]] = []
        self._on_top: list[Row] = []
        self._is_proved = False

    def add_labelled(self, line: int) -> None:
        """Note that this line, in a frame yet to come, is labelled a total and has only amounts."""
        self._labelled.append(line)

    def take_row_above(self, row: Row) -> bool:
        """Whether this row above the header is the table's total. If so, keep it to check."""
        numbers = [i for i in row.number_positions() if str(i) in self._tally.counts]
        is_bare = len(numbers) == len(row.texts()) > 1
        if not numbers or not without_statements(row.filled()):
            return False
        if is_total := is_bare or is_total_row(row.texts(), len(row.cells) + 1):
            self._above.append(row)
        return is_total

    def without_totals(self, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """The records in each frame. A frame that may hold a total waits for the next one."""
        waiting = None
        for frame in chain(frames, [None]):
            if waiting and len(records := self._decided(*waiting, frame)):
                yield records
            waiting = None
            if frame is None:
                break
            if (suspects := self._suspects(frame)) is not None:
                waiting = (frame, suspects)
            else:
                self._tally.add(frame)
                yield frame

    def finish(self, left_over: Iterable[LeftRow]) -> list[LeftRow]:
        """Add the findings. Returns the left-over cells, without those that state a count."""
        tally, file = self._tally, self._file
        for row in self._on_top:
            if tally.is_grand_total(row, is_among_records=True):
                self._ask(row)
        for row in self._above:
            file.account.claim("total", row.line, row.filled())
        unmatched = [*((row, False) for row in self._above), *self._unmatched]
        # A report may give no subtotal for a lone row, and its grand total shows that none is lost.
        differing = [
            row
            for row, is_low in unmatched
            if not (is_low and self._is_proved) and not tally.is_grand_total(row)
            if not is_ignored(" ".join(row.texts()), file)
        ]
        for row in differing[:MAX_LINES_LISTED]:
            tally.note_difference(row, self._total_lines)
        if not file.hints.has_study:
            file.note_lines("tables.rows_passed_over", self._total_lines)
        file.account.totals_of = tally.totals_of
        return tally.check_statements(left_over)

    def _suspects(self, frame: pl.DataFrame) -> pl.DataFrame | None:
        """The rows that may be totals, with flag columns as evidence. None if there are none."""
        hints, tally = self._file.hints, self._tally
        is_labelled = bool(self._labelled) and self._labelled[-1] >= frame[LINE][0]
        links: list[int] = []
        if tally.counts:
            counts = np.nan_to_num(whole_numbers(frame[tally.counts[0]]))
            rows = may_be_sums(counts)
            if self._first is None:
                self._first, links = (
                    (frame.head(_FIRST_ROWS), counts[:_FIRST_ROWS]),
                    chain_of_sums(counts),
                )
            is_labelled = is_labelled or bool(links) or self._has_unlike(frame, counts, rows)
        if not (is_labelled or hints.totals):
            return None
        signs = frame.select(
            pl.int_range(pl.len()).alias("row"),
            LINE,
            *self._texts,
            *tally.columns,
            is_labelled=pl.col(LINE).is_in(self._labelled),
            is_declared=self._is_named(hints.totals),
            is_denied=self._is_named(hints.not_totals),
            is_link=pl.int_range(pl.len()).is_in(links),
            has_new_id=pl.any_horizontal(False, *map(self._is_new, self._ids)).fill_null(False),
            is_unlike=pl.any_horizontal(False, *(~self._is_usual(c) for c in self._ids)),
            is_undated=pl.any_horizontal(False, *(~self._is_usual(c) for c in self._dates)),
        )
        is_called = pl.col("is_labelled") | pl.col("is_declared")
        has_word = pl.any_horizontal(False, *(pl.col(c).str.contains(_WORD) for c in self._texts))
        is_odd = pl.any_horizontal("is_unlike", "is_undated", "is_link", has_word.fill_null(False))
        signs = signs.filter(is_called | (is_odd & bool(tally.counts)), ~pl.col("is_denied"))
        signs = signs.filter(is_called | tally.holds_only_amounts())
        return self._with_labels(signs) if signs.height else None

    @cached_property
    def _usual(self) -> dict[str, tuple[str, bool]]:
        """For each id and date, a pattern of the records' values, and whether they may be blank.

        The rows with the smallest counts are records. Of two equal rows, one may total the other.
        """
        if self._first is None:
            return {}
        frame, first = self._first
        index = np.arange(len(first))
        run_start = np.maximum.accumulate(index * (np.diff(first, prepend=-1) != 0))
        rows = index[(index - run_start) % 2 == 0]
        rows = rows[np.argsort(first[rows], kind="stable")][: min(_SAMPLE_ROWS, len(rows) // 2 + 1)]
        usual = {}
        for column in (*self._ids, *self._dates):
            cells = frame[column].gather(rows).to_list()
            seen = Counter(text_pattern(text.strip()) if text else "" for text in cells)
            common = [each for each, count in seen.items() if count > len(rows) / 4] or list(seen)
            patterns = (_as_regex(each) for each in common if each)
            regex = rf"^\s*(?:{'|'.join(patterns)})\s*$"
            if column in self._dates:
                plain = sum(re.match(_PLAIN_DATE, text) is not None for text in cells if text)
                regex = _PLAIN_DATE if 2 * plain >= sum(map(bool, cells)) else r"^\D{0,20}\d"
            usual[column] = regex, "" in (seen if column in self._dates else common)
        return usual

    def _is_usual(self, column: str) -> pl.Expr:
        if not self._usual:
            return pl.lit(True)
        pattern, may_be_blank = self._usual[column]
        return pl.col(column).str.contains(pattern).fill_null(may_be_blank)

    def _is_new(self, column: str) -> pl.Expr:
        """True where a row has its own numbered id. A subtotal at most repeats its group's id."""
        if r"\d" not in self._usual.get(column, ("", False))[0]:
            return pl.lit(False)
        ids = pl.col(column)
        return (
            self._is_usual(column)
            & ids.ne_missing(ids.shift(1))
            & ids.ne_missing(ids.shift(-1))
            & ids.is_not_null()
        )

    def _has_unlike(self, frame: pl.DataFrame, counts: Numbers, rows: Indices) -> bool:
        """Whether these rows have unusual ids or dates that suggest totals."""
        if len(rows) <= _FIRST_ROWS and self._are_alike(frame, [*rows, counts.argmin()]):
            return False
        for column, (pattern, may_be_blank) in self._usual.items():
            cells = frame[column].gather(rows)
            is_unlike = ~cells.str.contains(pattern).fill_null(may_be_blank)
            texts = cells.filter(is_unlike) if r"\d" in pattern else cells
            if texts.str.contains(_WORD).any():
                return True
            unlike = rows[is_unlike.to_numpy()]
            if not len(unlike):
                continue
            is_largest = (counts >= counts[unlike].max()).sum() <= 2
            # In a long table some lots have odd ids, and few of those are sums by chance.
            if column in self._dates or is_largest or are_sums(counts, unlike).mean() > 1 / 4:
                return True
        return False

    def _are_alike(self, frame: pl.DataFrame, rows: Sequence[Any]) -> bool:
        """Whether these rows' ids and dates look alike. Saves compiling a regex for a few rows."""
        for column in (*self._ids, *self._dates):
            cells = frame[column].to_list() if frame.height < 1_000 else frame[column]
            texts = {cells[int(row)] or "" for row in rows}
            if len(set(map(text_pattern, texts))) > 1 or re.search(_WORD, " ".join(texts)):
                return False
        return True

    def _is_named(self, names: Sequence[str]) -> pl.Expr:
        """Whether one of the study's `names` is one of the row's texts, or is the whole row."""
        if not names:
            return pl.lit(False)
        choices = (
            ".*".join(map(pl.escape_regex, re.sub(r"\s", "", n).split("*")))
            if n.strip("* ")
            else pl.escape_regex(n.strip())
            for n in names
        )
        columns = sorted([*self._texts, *self._tally.columns], key=int)
        row = pl.concat_str(columns, separator=",", ignore_nulls=True)
        pattern = rf"(?i)^(?:{'|'.join(choices)})$"
        texts = (text.str.replace_all(r"\s", "") for text in (row, *map(pl.col, self._texts)))
        return pl.any_horizontal(text.str.contains(pattern) for text in texts).fill_null(False)

    def _with_labels(self, signs: pl.DataFrame) -> pl.DataFrame:
        """Add flags for what each row's texts say. Rows of one `kind` differ only in digits."""
        odd = [pl.when(~self._is_usual(c)).then(c) for c in (*self._dates, *self._ids)]
        label = pl.concat_str(*odd, pl.lit(""), ignore_nulls=True).str.strip_chars()
        blanks = (pl.col(c).is_null().cast(pl.String) for c in (*self._dates, *self._ids))

        def any_text(pattern: str, columns: Sequence[str] = self._texts) -> pl.Expr:
            found = (pl.col(c).str.strip_chars().str.contains(pattern) for c in columns)
            return pl.any_horizontal(False, *found).fill_null(False)

        has_own_id = pl.any_horizontal(
            False, *(self._is_usual(c) & pl.col(c).is_not_null() for c in self._ids)
        )
        is_unlike = pl.col("is_unlike") | pl.col("is_undated")
        is_no_sum = any_text(STATISTIC) & ~any_text(r"(?i)total|sum")
        is_plain = any_text(_ONLY_THE_WORD, self._ids) | label.str.contains(_NO_NAME_OF_A_LOT)
        is_named = label.str.contains(_WORD) | is_plain | (any_text(_ONLY_THE_WORD) & is_unlike)
        # With a date and ids, "SUM-100" or "Total Aero" may be the name of a lot.
        has_ids = has_own_id | pl.all_horizontal(
            True, *(pl.col(c).is_not_null() for c in self._ids)
        )
        may_be_lot = has_ids & ~pl.col("is_undated") & (is_no_sum | ~is_plain)
        return signs.with_columns(
            kind=pl.concat_str(label.str.extract(r"(\p{L}+|\*+)").fill_null(""), *blanks),
            has_label=label.str.contains(r"[\p{L}*]"),
            has_word=any_text(_WORD),
            is_named=is_named,
            is_called=pl.col("is_labelled") | pl.col("is_declared") | (is_named & ~may_be_lot),
            is_no_lot=pl.col("is_undated") & (~has_own_id | any_text(r"^\D+$", self._dates)),
            is_no_sum=is_no_sum,
        )

    def _decided(
        self, frame: pl.DataFrame, suspects: pl.DataFrame, following: pl.DataFrame | None
    ) -> pl.DataFrame:
        """The frame without totals. Raises `InputError` if a row may be a total or a record."""
        tally = self._tally
        amounts, offset, starts = tally.window(frame, following)
        later = self._suspects(following) if following is not None else None
        own = suspects.height
        if later is not None:
            suspects = pl.concat([suspects, later.with_columns(pl.col("row") + frame.height)])
        rows = suspects["row"].to_numpy().astype(np.intp) + offset
        stated = tally.stated(suspects)
        is_total: Flags = np.ones(len(rows), bool)
        for _ in range(_MAX_ROUNDS):
            # Rows that proved to be records go back into the sums, which may prove further totals.
            values = amounts.values.copy()
            values[rows[is_total]] = 0
            groups = self._groups(replace(amounts, values=values), rows, stated, starts)
            verdicts = _verdicts(suspects, groups)
            is_sum = (
                verdicts.select(pl.col("is_total") | pl.col("is_doubtful")).to_series().to_numpy()
            )
            if np.array_equal(is_sum, is_total):
                break
            is_total = is_sum
        verdicts = verdicts.head(own)
        for row in verdicts.filter("is_doubtful")["row"].head(1):
            self._ask(_row_at(frame, row))
        totals, kept = verdicts.filter("is_total"), verdicts.filter(~pl.col("is_total"))["row"]
        if following is not None and not offset and 0 in kept:
            self._on_top.append(_row_at(frame, 0))
        if following is None and frame.height - 1 in kept:
            last = verdicts.row(-1, named=True)
            is_nameless = last["is_no_lot"] or last["is_unlike"]
            if is_nameless and _is_near_the_sum(values[:, amounts.lead], rows[own - 1]):
                self._ask(_row_at(frame, frame.height - 1))
        self._is_proved |= totals["is_whole"].any()
        is_low = np.nan_to_num(stated[:own]).max(axis=1, initial=0) < tally.since_last_total(
            values[:, amounts.lead], rows[:own], rows[is_total]
        )
        unmatched = verdicts.filter(pl.col("is_total"), pl.col("size") == 0, ~pl.col("is_no_sum"))
        low_rows = set(verdicts["row"].filter(is_low))
        self._unmatched += [(_row_at(frame, i), i in low_rows) for i in unmatched["row"].head(100)]
        self._total_lines += totals[LINE].to_list()
        is_record = np.ones(frame.height, bool)
        is_record[totals["row"].to_numpy()] = False
        self._claim(frame.filter(~is_record))
        tally.add(frame, is_record)
        return frame.filter(is_record)

    def _groups(self, amounts: Amounts, rows: Indices, stated: Numbers, starts: Indices) -> Groups:
        """`find_groups`, allowing for a total that counts struck rows or leaves them out."""
        groups = find_groups(amounts, rows, stated, starts)
        if (unstruck := self._tally.without_struck(amounts)) is None:
            return groups
        others = find_groups(unstruck, rows, stated, starts)
        return Groups(*map(np.maximum, groups, others))

    def _claim(self, totals: pl.DataFrame) -> None:
        for column in (name for name in totals.columns if name.isdigit()):
            lines = totals[LINE].filter(totals[column].is_not_null())
            self._file.account.claim_rows("total", lines.to_numpy(), [int(column)])

    def _ask(self, row: Row) -> None:
        whole = ", ".join(row.texts())
        edits = [Edit("add", (THIS_TABLE, key), whole) for key in ("not_totals", "totals")]
        raise self._file.error("tables.total_or_record", row.line, value=whole, fixes=edits)


def _verdicts(suspects: pl.DataFrame, groups: Groups) -> pl.DataFrame:
    """Adds `is_total`, and `is_doubtful` for a row that may be a total or a record."""
    size, has_label = pl.col("size"), pl.col("has_label")
    share, proofs = (size > 0).mean().over("kind"), (size > 1).sum().over("kind")
    is_odd = pl.col("is_unlike") | pl.col("is_undated")
    lacks_id = has_label | ~pl.col("has_new_id")
    in_series = (share >= _SHARE_OF_A_SERIES) & (proofs > 1) & is_odd & lacks_id
    is_total = (
        pl.col("is_called")
        | (pl.col("is_no_lot") & (size > pl.when(has_label).then(0).otherwise(1)))
        | (pl.col("has_word") & is_odd & (size > 1))
        | (
            in_series
            & (size > 0)
            & (has_label | pl.col("is_undated") | ((share == 1) & (proofs > 2)))
        )
    )
    is_doubtful = (
        in_series
        | pl.col("is_named")
        | (pl.col("is_link") & ((is_odd | pl.col("is_called")).filter("is_link").mean() < 0.5))
        | (pl.col("is_no_lot") & ((pl.col("lead_size") > 1) | pl.col("is_whole")))
        | ((size > 0) & pl.col("has_word"))
        | ((size > 1) & pl.col("is_whole"))
        | ((size > 1) & (((share >= 0.5) & is_odd) | pl.col("is_undated")) & lacks_id)
        | (
            (share == 1)
            & (pl.len().over("kind") > 1)
            & is_odd
            & (pl.col("row").diff() == 2).fill_null(True).all().over("kind")
        )
    )
    found = suspects.hstack([pl.Series(name, each) for name, each in groups._asdict().items()])
    return found.with_columns(is_total=is_total, is_doubtful=is_doubtful & ~is_total)


def _is_near_the_sum(counts: Numbers, row: int) -> bool:
    """Whether a row is far above every other, and about as large as they are together."""
    others = np.delete(counts, row)
    return len(others) > 1 and bool(
        1.5 * others.max() < counts[row] <= 2 * others.sum() and 2 * counts[row] > others.sum()
    )


def _as_regex(pattern: str) -> str:
    """Convert a `text_pattern` to a polars regex."""
    classes = {"a": r"[\p{L}_]+", "9": r"\d+"}
    return "".join(classes.get(character) or pl.escape_regex(character) for character in pattern)


def _row_at(frame: pl.DataFrame, index: int) -> Row:
    return next(frame_rows([frame.slice(index, 1)]))
