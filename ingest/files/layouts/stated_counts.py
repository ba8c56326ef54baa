"""Sums a table's records, and checks the counts that the file states against those sums."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from ....schemas.findings import Finding, Place
from ....schemas.rejection_words import NO_MARK, means_reject
from ...values import parse_id_lists
from ..cell_account import cell_name
from ..input_file import MAX_LINES_LISTED, InputFile
from ..table import LINE, Row, is_ignored, name_key
from .leftovers import LeftRow
from .sums import Amounts, Flags, Indices, Numbers, agrees

Quantity = Literal["rows", "inspected", "rejected", "other"]

_COUNT_FIELDS = (
    "features_inspected",
    "features_required",
    "features_rejected",
    "features_reported",
)
_NUMBER = r"\d{1,3}(?:[,.' ]\d{3})+|\d{1,15}"
_ROWS = r"(?:row|record|line|item)(?:s|\(s\))?|zeilen|datens\wtze|lignes|registros"
_ROWS_AFTER = re.compile(
    rf"\W*(?:total\W*)?({_NUMBER}) ({_ROWS})(?: (?:affected|selected|returned|exported|found"
    r"|listed|printed|total|in set.*))?\W*",
    re.IGNORECASE,
)
_LABELLED = re.compile(rf"([^\W\d]\D{{0,59}}?)\s*[:=]\s*({_NUMBER})\.?")
_FILLERS = r"(?:\W|total|number|no|of|count|qty|quantity|holes?|features?)*"
_QUANTITIES: dict[Quantity, str] = {
    "rows": _ROWS,
    "inspected": r"insp(?:ected|ections)?|tested|checked|examined",
    "other": r"accept(?:ed|s)?|pass(?:ed|es)?|good|(?:parts?|lots?) (?:inspected|accepted|passed)",
}
# Beyond this many rows, the older ones are kept only as their sum.
_MAX_ROWS_KEPT = 2_000_000


class Statement(NamedTuple):
    """A count that some cells state, such as "Holes inspected: 750"."""

    quantity: Quantity
    number: int
    label: str
    positions: tuple[int, ...]


def statements(cells: Mapping[int, str], *, are_counts: bool = False) -> Iterator[Statement]:
    """The counts stated in one row. Each number is in its label's cell or the next filled one.

    With `are_counts`, the number beside "Holes rejected" is known to be no hole's id.
    """
    ordered = sorted(cells.items())
    for (position, text), (after, beside) in zip(ordered, [*ordered[1:], (0, "")], strict=False):
        positions: tuple[int, ...] = (position,)
        if found := _ROWS_AFTER.fullmatch(text):
            number, label = found.groups()
        elif found := _LABELLED.fullmatch(text):
            label, number = found.groups()
        elif re.fullmatch(_NUMBER, beside) and len(text) < 60:
            label, number, positions = text.rstrip(": "), beside, (position, after)
        else:
            continue
        if quantity := "rejected" if are_counts and means_reject(label) else _quantity(label):
            yield Statement(quantity, int(re.sub(r"\D", "", number)), label, positions)


def without_statements(cells: Mapping[int, str]) -> dict[int, str]:
    """The cells of a row, without those that state a count."""
    taken = {position for each in statements(cells) for position in each.positions}
    return {position: text for position, text in cells.items() if position not in taken}


@lru_cache(maxsize=1024)
def _quantity(label: str) -> Quantity | None:
    # "Rejected holes: 7" may name a hole, and "Record no: 7" a record.
    if means_reject(label):
        is_count = re.search(r"(?i)total|qty|quantity|count|number|no\b", label)
        return "rejected" if is_count or not re.search(r"(?i)hole|feature|id", label) else None
    if re.fullmatch(r"(?i)(?:row|record|line|item)\W*(?:no|number)?\W*", label):
        return None
    found = (
        q for q, p in _QUANTITIES.items() if re.fullmatch(f"(?i){_FILLERS}(?:{p}){_FILLERS}", label)
    )
    return next(found, None)


def check_total(
    file: InputFile, place: tuple[int, int], stated: int, read: int, what: str, text: str
) -> None:
    """Add the concern `totals_differ` if a cell's `stated` count of `what` is not what was read.

    The study can silence it by ignoring the whole `text` of the total, with its numbers.
    """
    if stated != read and file.hints.has_study and not is_ignored(text, file):
        values = {"cell": cell_name(*place), "stated": stated, "read": read, "what": what}
        concern = Finding.concern("tables.totals_differ", Place(line=place[0]), text=text, **values)
        file.notes.append(concern)


def whole_numbers(cells: pl.Series) -> Numbers:
    """Parse cells as whole numbers in the usual notations, with NaN for any other cell."""
    numbers = cells.cast(pl.Int64, strict=False)
    if numbers.null_count() > cells.null_count():
        bare = cells.str.strip_chars(" *").str.replace(r"[.,]0{1,2}$", "")
        is_grouped = bare.str.contains(r"^\d{1,3}(?:[,.'\s]\d{3})+$")
        bare = bare.str.replace_all(r"\D", "").zip_with(is_grouped.fill_null(False), bare)
        numbers = bare.cast(pl.Int64, strict=False)
    return numbers.to_numpy().astype(np.float64)


@dataclass
class _Part:
    """The rows of one frame. Their `values` are worked out only if a total asks for them."""

    frame: pl.DataFrame
    is_record: Flags | None = None
    values: Numbers | None = None


class Tally:
    """Sums the records read so far, in each column that may have a total.

    `counts` are the columns of counts, and `columns` adds those of results and of lists.
    """

    def __init__(self, names: Mapping[int, str], file: InputFile) -> None:
        self._file, self._names = file, {str(i): name for i, name in names.items()}
        hints = file.hints
        keys = {column: name_key(name) for column, name in self._names.items()}

        def under(wanted: frozenset[str]) -> list[str]:
            return [column for column, key in keys.items() if key in wanted]

        texts = hints.lists | hints.identities | hints.dates | hints.results
        by_field = {field: under(hints.names_of(field) - texts) for field in _COUNT_FIELDS}
        self.counts = list(dict.fromkeys(c for its in by_field.values() for c in its))
        self._lists, self._results = under(hints.lists), under(hints.results)
        ticks = [c for c in under(hints.indications) if means_reject(self._names[c])]
        others = [
            *self._lists,
            *self._results,
            *ticks,
            *([] if self.counts else under(hints.features)),
        ]
        self.columns = list(dict.fromkeys([*self.counts, *others]))
        self._features = set(under(hints.features))
        self._units, self._stages = under(hints.identities), under(hints.names_of("stage"))
        context = [*self._units, *self._stages] if self._features & {*self.columns} else []
        self._kept = list(dict.fromkeys([LINE, *self.columns, *context]))
        self._inspected = by_field["features_inspected"]
        self._rejected = list(
            dict.fromkeys(
                [
                    *by_field["features_rejected"],
                    *under(hints.names_of("rejected_features") & hints.lists),
                    *self._results,
                    *ticks,
                ]
            )
        )
        self._parts: list[_Part] = []
        self._lines = np.zeros(0, np.int64)

    def add(self, frame: pl.DataFrame, is_record: Flags | None = None) -> None:
        """Count a frame's rows, or those of them that are records."""
        parts = self._parts
        parts.append(_Part(frame.select(self._kept) if parts else frame, is_record))
        while len(parts) > 2 and sum(part.frame.height for part in parts[2:]) > _MAX_ROWS_KEPT:
            total = np.concatenate([self._values(part) for part in parts[:2]]).sum(axis=0)
            parts[:2] = [_Part(parts[1].frame.select(pl.max(LINE)), None, total[None])]

    def holds_only_amounts(self) -> pl.Expr:
        """True of a row whose summed columns hold only numbers or blanks, and not all blanks."""
        is_amount = [pl.col(c).str.contains(r"^[\d\s.,'*]*\d[\s*]*$") for c in self.columns]
        is_blank = [pl.col(c).str.contains(r"^[\s-]*$").fill_null(True) for c in self.columns]
        each = (amount | blank for amount, blank in zip(is_amount, is_blank, strict=True))
        return (pl.all_horizontal(True, *each) & pl.any_horizontal(False, *is_amount)).fill_null(
            False
        )

    def stated(self, rows: pl.DataFrame) -> Numbers:
        """The numbers that these rows would state if they were totals."""
        numbers = [whole_numbers(rows[column]) for column in self.columns]
        return np.column_stack(numbers) if numbers else np.zeros((rows.height, 0))

    def _values(self, part: _Part) -> Numbers:
        """What each row adds to the sums: 1 for a record, then two measures for each column."""
        if part.values is None:
            measures = [np.ones(part.frame.height)]
            for column in self.columns:
                measures += self._measures(column, part.frame)
            part.values = np.nan_to_num(np.column_stack(measures))
            if part.is_record is not None:
                part.values[~part.is_record] = 0
        return part.values

    def _measures(self, column: str, frame: pl.DataFrame) -> list[Numbers]:
        """Two per-row amounts that a total of this column may sum, the likelier one first."""
        cells = frame[column]
        if column in self.counts:
            return [whole_numbers(cells)] * 2
        if column in self._features:
            # A reinspection adds a row, but not a feature.
            ids = (pl.col(each).forward_fill() for each in {*self._units} - {column})
            is_first = pl.struct(column, *ids).is_first_distinct()
            is_initial = (pl.col(c).eq_missing(pl.first(c)) for c in self._stages)
            flags = frame.select(a=is_first, b=pl.all_horizontal(pl.col(LINE) > 0, *is_initial))
            return [each.cast(pl.Float64).to_numpy() for each in flags]
        distinct = cells.drop_nulls().unique()
        texts = distinct.str.strip_chars().str.to_lowercase()
        first = second = ~texts.str.contains(NO_MARK)
        if column in self._results:
            first = texts.is_in(list(self._file.hints.rejection_codes))
            second = ~first
        elif column in self._lists and len(distinct):
            first = parse_id_lists(distinct)["value"].list.len().fill_null(1)
        at = cells.cast(pl.Enum(distinct)).to_physical()
        return [each.cast(pl.Float64).gather(at).to_numpy() for each in (first, second)]

    def _amounts(self, parts: Sequence[_Part]) -> Amounts:
        empty = np.zeros((0, 1 + 2 * len(self.columns)))
        values = np.concatenate([empty, *map(self._values, parts)])
        self._lines = np.concatenate([self._lines[:0], *(p.frame[LINE].to_numpy() for p in parts)])
        columns = [
            [2 * i + 1, 2 * i + 2, *[0] * (column in self._results or column in self._features)]
            for i, column in enumerate(self.columns)
        ]
        return Amounts(values, columns, 1 if self.counts else 0)

    def window(
        self, frame: pl.DataFrame, following: pl.DataFrame | None
    ) -> tuple[Amounts, int, Indices]:
        """The amounts of all rows so far and of these frames, for `find_groups`.

        Also returns the offset of `frame` in them, and the rows at which a group may start.
        """
        new = [_Part(each) for each in (frame, following) if each is not None]
        amounts = self._amounts([*self._parts, *new])
        after_gap = np.flatnonzero(np.diff(self._lines) > 1) + 1
        totals = np.flatnonzero(amounts.values[:, 0] == 0)
        offset = sum(part.frame.height for part in self._parts)
        return amounts, offset, np.concatenate([after_gap, totals])

    def without_struck(self, amounts: Amounts) -> Amounts | None:
        """The amounts last given, less the rows that are struck through, if there are any."""
        if not self._file.struck_lines:
            return None
        is_kept = ~np.isin(self._lines, list(self._file.struck_lines))
        return replace(amounts, values=amounts.values * is_kept[:, None])

    @staticmethod
    def since_last_total(counts: Numbers, rows: Indices, totals: Indices) -> Numbers:
        """For each row, the sum of the counts between it and the total before."""
        sums = np.concatenate([[0], np.cumsum(counts)])
        starts = np.concatenate([[0], totals])[np.searchsorted(totals, rows)]
        return np.asarray(sums[rows] - sums[starts])

    def _stated_in(self, row: Row) -> Numbers:
        cells = row.filled()
        texts = pl.Series([cells.get(int(column)) for column in self.columns], dtype=pl.String)
        return whole_numbers(texts)[None]

    def is_grand_total(self, row: Row, *, is_among_records: bool = False) -> bool:
        """Whether the row's numbers are the sums of all the other records."""
        amounts = self._amounts(self._parts)
        stated = self._stated_in(row) * (1 + is_among_records)
        each = filter(None, (amounts, self.without_struck(amounts)))
        return any(agrees(a, a.values.sum(axis=0)[None], stated).all() for a in each)

    def note_difference(self, row: Row, total_lines: Sequence[int]) -> None:
        """Add the concern for a wrong total, against the range of rows whose sum is closest."""
        amounts, stated, lines = self._amounts(self._parts), self._stated_in(row), self._lines
        previous = max((line for line in total_lines if line < row.line), default=0)
        following = min((line for line in total_lines if line > row.line), default=np.inf)
        runs = [(previous, row.line), (0, np.inf), (row.line, following)]
        rows = [amounts.values[(lines > top) & (lines < end)] for top, end in runs]
        sums = np.array([each.sum(axis=0) for each in rows if each.any()] or [rows[0].sum(axis=0)])
        nearest = sums[[np.nansum(np.abs(sums[:, 1::2] - stated), axis=1).argmin()]]
        for index in np.flatnonzero(~agrees(amounts, nearest, stated)[0])[:1]:
            column, number = self.columns[index], int(stated[0, index])
            read = min(nearest[0, amounts.columns[index]], key=lambda each: abs(each - number))
            place, text = (row.line, int(column)), " ".join(row.texts())
            check_total(self._file, place, number, int(read), self._names[column], text)

    def check_statements(self, left_over: Iterable[LeftRow]) -> list[LeftRow]:
        """Check the counts that left-over cells state. Returns the other cells."""
        file, rest, differing = self._file, list[LeftRow](), 0
        sums: Numbers | None = None
        last_lines: dict[str, int] = {}
        for line, cells in left_over:
            taken: list[int] = []
            for each in statements(cells):
                measures = self._measures_of(each.quantity)
                if measures is None or (each.quantity != "rows" and is_ignored(each.label, file)):
                    continue
                taken += each.positions
                if sums is None:
                    values = self._amounts(self._parts).values
                    sums = np.cumsum(np.vstack([values[:0].sum(axis=0), values]), axis=0)
                start, end = np.searchsorted(self._lines, [last_lines.get(each.label, 0), line])
                last_lines[each.label] = line
                runs = np.array([sums[-1], sums[end], sums[end] - sums[start]])
                read = [runs[:, its].sum(axis=1) for its in measures]
                if (
                    read
                    and each.number not in np.concatenate(read)
                    and differing < MAX_LINES_LISTED
                ):
                    differing += 1
                    nearest = min(
                        read[0][read[0] > 0], key=lambda n: abs(n - each.number), default=0
                    )
                    place = line, each.positions[-1]
                    text = " ".join(cells[position] for position in each.positions)
                    check_total(file, place, each.number, int(nearest), each.label, text)
            file.account.claim("total", line, taken)
            rest.append((line, {i: text for i, text in cells.items() if i not in taken}))
        return rest

    def totals_of(self, quantity: Quantity) -> list[int]:
        """The acceptable totals of a quantity over all the records, the likeliest first."""
        sums = self._amounts(self._parts).values.sum(axis=0)
        return [int(sums[measures].sum()) for measures in self._measures_of(quantity) or ()]

    def _measures_of(self, quantity: Quantity) -> list[list[int]] | None:
        """The sets of measures that may sum to a quantity. None if the table cannot show it."""
        if quantity in ("rows", "other"):
            return [[0]] if quantity == "rows" else []
        columns = self._inspected if quantity == "inspected" else self._rejected
        measures = [2 * self.columns.index(column) + 1 for column in columns]
        if not measures:
            is_row_each = (
                bool(self._results or self._features) and not self._file.hints.grid_columns
            )
            own = [i for i, column in enumerate(self.columns) if column in self._features]
            choices = [[0], *([2 * i + step] for i in own for step in (1, 2))]
            return choices if quantity == "inspected" and is_row_each else None
        return [measures, *([each] for each in measures)]
