"""Works out one formula for every row of a sheet, and names the row on which it fails."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb
import polars as pl
from sqlglot import exp

from ...schemas import InputError, Problem
from ...schemas.fields import fold
from ...schemas.study.read_options import DecimalMark
from ...schemas.wording import quote
from ..limits import LONGEST_CELL, MOST_COMPUTED_BYTES
from ..named_text import HEADING, Cells, Sheet, distinct_values
from ..values import decimal_marks_shown, parse_numbers
from .formulas import OWN_ROW_ONLY, Formula, is_number_call, longest_text
from .row_sql import RefusedError, first_line

_NOT_A_NUMBER = "not a number in column "
_MAY_MEAN_BLANK = "If it means that there is no value, add it to empty under [[sources]]."


@contextmanager
def closed_database() -> Iterator[duckdb.DuckDBPyConnection]:
    """A database that can reach no file, and that compares text as ids are compared."""
    config: dict[str, str | bool | int | float | list[str]] = {
        "enable_external_access": False,
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "python_enable_replacements": False,
        "default_collation": "nocase",
        "threads": 1,
    }
    with duckdb.connect(config=config) as connection:
        connection.execute("set enable_progress_bar = false; set TimeZone = 'UTC'")
        yield connection


class Evaluation:
    """One formula on one sheet. A column that the sheet lacks is blank."""

    def __init__(
        self,
        formula: Formula,
        sheet: Sheet,
        decimal: DecimalMark | None,
        connection: duckdb.DuckDBPyConnection,
    ) -> None:
        self._formula, self._sheet, self._connection = formula, sheet, connection
        self._decimal = decimal
        self._cells = {fold(name): sheet.cells_named(name) for name in formula.inputs}
        self._columns = {f"c{i}": cells.text for i, cells in enumerate(self._cells.values())}
        # For each call of number() that met something else: the cells, and the parser's verdicts.
        self._unreadable: dict[str, tuple[Cells, pl.DataFrame]] = {}

    @property
    def has_blank(self) -> pl.Series:
        """Whether any column that the formula reads is blank in each row."""
        blanks = (cells.text.is_null() for cells in self._cells.values())
        return pl.select(pl.any_horizontal(blanks)).to_series()

    def values(self) -> pl.Series:
        """Raises `InputError` for a row at fault, and `RefusedError` if the formula itself is."""
        tree = self._formula.tree.copy()
        keys = dict(zip(self._cells, self._columns, strict=True))
        for column in list(tree.find_all(exp.Column)):
            column.replace(exp.column(keys[fold(column.name)]))
        for call in reversed([node for node in tree.walk() if is_number_call(node)]):
            call.replace(self._number(call.expressions[0]))
        return self._run(tree)

    def _number(self, argument: exp.Expr) -> exp.Expr:
        """A column that holds the argument as a number. SQL fails if it uses one that is none."""
        read = (c.name for c in argument.find_all(exp.Column) if c.name.startswith("c"))
        inputs = [list(self._cells.values())[int(name[1:])] for name in read]
        value = self._run(argument)
        key = f"n{len(self._columns)}"
        if value.dtype != pl.String:
            return exp.cast(argument, "double")
        cells = inputs[0] if inputs else Cells("", value, self._sheet.places)
        text = value if isinstance(argument, exp.Column) else value.str.strip_chars()
        self._columns[key], verdicts = _numbers(text, cells.decimal or self._mark())
        if verdicts.is_empty():
            return exp.column(key)
        self._columns[f"{key}_bad"] = text.is_in(verdicts["text"].implode())
        self._unreadable[key] = (Cells(cells.name, text, cells.places), verdicts)
        if self._formula.is_limit:
            raise self._not_a_number(key, self._columns[f"{key}_bad"].arg_true()[0])
        guarded = f"case when {key}_bad then error('{_NOT_A_NUMBER}{key}') else {key} end"
        return exp.maybe_parse(guarded, dialect="duckdb")

    def _mark(self) -> DecimalMark | None:
        if self._decimal:
            return self._decimal
        texts = [distinct_values(c.text) for c in self._cells.values() if not c.decimal]
        marks = decimal_marks_shown(pl.concat(texts)) if texts else set()
        return min(marks) if len(marks) == 1 else None

    def _run(self, tree: exp.Expr) -> pl.Series:
        if isinstance(tree, exp.Column):
            return self._columns[tree.name]
        names = {column.name for column in tree.find_all(exp.Column)}
        rows = self._sheet.places.select("line").with_columns(
            **{n: self._columns[n] for n in names}
        )
        query = f"select {tree.sql(dialect='duckdb', comments=False)} as value from rows"
        try:
            self._select(query, rows.clear())
        except duckdb.Error as error:
            raise RefusedError(f"cannot run: {first_line(error)}", _remedy_for(error)) from None
        step, pieces, size = self._rows_at_once(tree, rows), [], 0
        for start in range(0, max(1, rows.height), step):
            try:
                pieces.append(self._select(query, rows.slice(start, step)))
            except duckdb.Error as error:
                raise self._failure(query, rows, start, start + step, error) from None
            if (size := size + int(pieces[-1].estimated_size())) > MOST_COMPUTED_BYTES:
                raise self.too_much_text(start)
        return pl.concat(pieces)

    def _select(self, query: str, rows: pl.DataFrame) -> pl.Series:
        self._connection.register("rows", rows.to_arrow())
        answer = self._connection.sql(query)
        if str(answer.types[0]) in ("INTERVAL", "JSON") or "TIME ZONE" in str(answer.types[0]):
            answer = answer.select("value::text as value")
        column: pl.Series = answer.pl().to_series()
        return column

    def _rows_at_once(self, tree: exp.Expr, rows: pl.DataFrame) -> int:
        """So many that even the longest text that the formula could make would fit in memory."""
        lengths = {c.name: c.str.len_bytes() for c in rows if c.dtype == pl.String}
        longest = dict.fromkeys(rows.columns, 0) | {n: c.max() or 0 for n, c in lengths.items()}
        size = longest_text(tree, {name: int(str(each)) for name, each in longest.items()})
        if size > 16 * LONGEST_CELL:
            what = f"could make a text of more than the limit of {16 * LONGEST_CELL:,} characters."
            raise RefusedError(what, "Pad or replace less, or shorten the text first with left().")
        return MOST_COMPUTED_BYTES // max(1, size)

    def too_much_text(self, row: int) -> InputError:
        """The error for computed text that passes the limit from this row on."""
        what = f"makes more than the limit of {MOST_COMPUTED_BYTES // 2**20} MiB of text at once."
        return self._at(row, f"{self._formula.subject} {what}", "Make its values shorter.")

    def _failure(
        self, query: str, rows: pl.DataFrame, start: int, stop: int, error: duckdb.Error
    ) -> InputError:
        """The first row that fails, found by halving."""
        stop = min(stop, rows.height)
        while stop - start > 1:
            middle = (start + stop) // 2
            try:
                self._select(query, rows[start:middle])
                start = middle
            except duckdb.Error:
                stop = middle
        try:
            self._select(query, rows[start:stop])
        except duckdb.Error as own_error:
            error = own_error
        if (key := first_line(error).rpartition(_NOT_A_NUMBER)[2]) in self._unreadable:
            return self._not_a_number(key, start)
        values = (f"{quote(c.name)} is {quote(c.text[start] or '')}" for c in self._cells.values())
        what = f"{self._formula.subject} fails here ({', '.join(values)}): {first_line(error)}"
        remedy = "Correct the value, or have the expression allow for it with case when."
        return self._at(start, what.rstrip(".") + ".", remedy)

    def _not_a_number(self, key: str, row: int) -> InputError:
        cells, verdicts = self._unreadable[key]
        _, problem, remedy = verdicts.filter(text=cells.text[row]).row(0)
        what = f"{quote(cells.text[row])} {problem} It is read by {self._formula.subject}."
        if (count := self._columns[f"{key}_bad"].sum()) > 1:
            others = ", ".join(map(quote, verdicts["text"].sort().head(5)))
            what += f" There are {count:,} such cells, with values such as {others}."
        source, line = cells.places.select("source", "line").row(row)
        column = cells.places[HEADING][row] if HEADING in cells.places else cells.name
        return InputError(Problem(what, f"{remedy} {_MAY_MEAN_BLANK}", source, line, column))

    def _at(self, row: int, what: str, remedy: str) -> InputError:
        return InputError(Problem(what, remedy, *self._sheet.places["source", "line"].row(row)))


def _numbers(text: pl.Series, mark: DecimalMark | None) -> tuple[pl.Series, pl.DataFrame]:
    """The numbers, and the `text`, `problem` and `remedy` of each distinct text that is none."""
    # Readings may all differ, so those that are plainly written are spared the full parser.
    plain = text.cast(pl.Float64, strict=False)
    is_plain = plain.is_finite() & (True if mark == "." else ~text.str.contains(".", literal=True))
    is_odd = text.is_not_null() & (text != "") & ~is_plain.fill_null(False)
    odd = text.filter(is_odd).unique().alias("text")
    if odd.is_empty():
        return plain, pl.DataFrame()
    # Whether 1.250 is in doubt depends on the values beside it.
    beside = distinct_values(text.filter(~is_odd)) if mark is None else odd.clear()
    parsed = parse_numbers(pl.concat([odd, beside]), decimal=mark).head(len(odd)).with_columns(odd)
    read = text.replace_strict(odd, parsed["value"], default=None, return_dtype=pl.Float64)
    verdicts = parsed.select("text", "problem", "remedy").drop_nulls("problem")
    return read.zip_with(is_odd, plain), verdicts


def _remedy_for(error: duckdb.Error) -> str:
    if "VARCHAR" in first_line(error):
        return 'Columns are text. To calculate with one, write number("its name").'
    return OWN_ROW_ONLY
