"""Evaluates a source's computed columns and pass/reject limits on a batch of rows, in DuckDB."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import duckdb
import polars as pl
from sqlglot import exp

from ...schemas.fields import fold
from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError
from ...schemas.records import FIELD_TYPES
from ...schemas.study.read_options import DecimalMark
from ...schemas.study.study_file import StudyFile
from ..expressions import (
    Expression,
    as_sql,
    first_line,
    is_number_call,
    source_expressions,
    value_columns,
)
from ..files import as_text
from ..limits import MAX_CELL_LENGTH, MAX_COMPUTED_BYTES
from ..text_batch import TextBatch, TextColumn, distinct_values, trim
from ..values import decimal_marks_shown, parse_numbers, value_error

_DIGITS_KEPT = 12
_NOT_A_NUMBER = "not a number in column "
_WIDEST_VALUE = 40  # a number or a time, as text
_LONGEST_TIME_FIELD = 15  # the characters that one character of a format can become
NO_ROWS = TextBatch(pl.DataFrame(schema={"source": pl.String, "line": pl.Int64}), [])


def with_computed(
    batch: TextBatch, expressions: Sequence[Expression], decimal: DecimalMark | None
) -> TextBatch:
    """Add computed columns in order, then the limits' result, to a batch. Raises `InputError`."""
    if not expressions:
        return batch
    size = 0
    with closed_database() as connection:
        for expression in (each for each in expressions if each.kind == "computed"):
            evaluation = Evaluation(expression, batch, decimal, connection)
            column = _as_column(expression, evaluation.values(), batch)
            if (size := size + int(column.text.str.len_bytes().sum())) > MAX_COMPUTED_BYTES:
                raise evaluation.too_much_text(0)
            others = [each for each in batch.columns if fold(each.name) != fold(column.name)]
            batch = replace(batch, columns=[*others, column])
        if limits := [each for each in expressions if each.kind == "limit"]:
            result = _result(Evaluation(each, batch, decimal, connection) for each in limits)
            batch = replace(batch, given={**batch.given, "result": result})
    return batch


def check_expressions(study_file: StudyFile, index: int) -> None:
    """Test a source's expressions on an empty batch, and raise `InputError` if any is invalid."""
    with_computed(NO_ROWS, source_expressions(study_file, index), ".")


@contextmanager
def closed_database() -> Iterator[duckdb.DuckDBPyConnection]:
    """A DuckDB connection with no file access, which compares text without regard to case."""
    with _closed_instance().cursor() as connection:
        connection.execute("set enable_progress_bar = false; set TimeZone = 'UTC'")
        yield connection


@cache
def _closed_instance() -> duckdb.DuckDBPyConnection:
    """The shared DuckDB instance, as starting one is slow.

    Each cursor has its own registered tables.
    """
    config: dict[str, str | bool | int | float | list[str]] = {
        "enable_external_access": False,
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "python_enable_replacements": False,
        "default_collation": "nocase",
        "threads": 1,
    }
    return duckdb.connect(config=config)


class Evaluation:
    """Evaluates one expression on one batch. A column that the batch lacks is blank.

    In a condition, the argument of `number()` must be a number in every `needed` row. In a computed
    column, a `case` may guard the call.
    """

    def __init__(
        self,
        expression: Expression,
        batch: TextBatch,
        decimal: DecimalMark | None,
        connection: duckdb.DuckDBPyConnection,
        needed: pl.Series | bool = True,
    ) -> None:
        self.expression, self._batch, self._connection = expression, batch, connection
        self._decimal, self._needed = decimal, needed
        # SQL sees the columns under short keys, which need no quoting.
        self._keys = {fold(name): f"c{i}" for i, name in enumerate(expression.inputs)}
        self._inputs = {self._keys[fold(n)]: batch.cells_named(n) for n in expression.inputs}
        self._columns = {key: column.text for key, column in self._inputs.items()}
        # For each number() call that met non-numeric text: the column, and each cell's error code.
        self._unreadable: dict[str, tuple[TextColumn, pl.Series]] = {}

    @property
    def has_blank(self) -> pl.Series:
        """Whether any column that the expression reads is blank in each row."""
        blanks = (column.text.is_null() for column in self._inputs.values())
        return pl.select(pl.any_horizontal(blanks)).to_series()

    def values(self) -> pl.Series:
        """The value for each row.

        Raises `InputError` citing the bad row, or else the expression.
        """
        tree = self.expression.tree.copy()
        for column in list(tree.find_all(exp.Column)):
            column.replace(exp.column(self._keys[fold(column.name)]))
        for call in reversed(list(filter(is_number_call, tree.walk()))):
            call.replace(self._number(call.expressions[0]))
        return self._run(tree)

    def _number(self, argument: exp.Expr) -> exp.Expr:
        """SQL for the argument as a number.

        That SQL fails if it is evaluated on a non-numeric row.
        """
        value, key = self._run(argument), f"n{len(self._columns)}"
        if value.dtype != pl.String:
            return exp.cast(argument, "double")
        read = (self._inputs[name] for name in value_columns(argument) if name in self._inputs)
        column = next(read, TextColumn("", value, self._batch.places))
        text = value if isinstance(argument, exp.Column) else value.str.strip_chars()
        mark = column.decimal or self._decimal or inferred_mark(self._inputs.values())
        self._columns[key], errors = read_numbers(text, mark)
        if not (is_bad := errors.is_not_null() & self._needed).any():
            return exp.column(key)
        self._columns[f"{key}_bad"] = is_bad
        self._unreadable[key] = (replace(column, text=text), errors)
        if self.expression.kind != "computed":
            raise self._not_a_number(key, is_bad.arg_true()[0])
        guarded = f"case when {key}_bad then error('{_NOT_A_NUMBER}{key}') else {key} end"
        return exp.maybe_parse(guarded, dialect="duckdb")

    def _run(self, tree: exp.Expr) -> pl.Series:
        if isinstance(column := tree.unnest(), exp.Column):
            return self._columns[column.name]
        used = {column.name: self._columns[column.name] for column in tree.find_all(exp.Column)}
        rows = self._batch.places.select("line").with_columns(**used)
        query = f"select {as_sql(tree)} as value from rows"
        try:
            self._select(query, rows.clear())
        except duckdb.Error as error:
            raise self.expression.cannot_run(error) from None
        step, slices, size = self._rows_at_once(tree, rows), [], 0
        for start in range(0, max(1, rows.height), step):
            try:
                slices.append(self._select(query, rows.slice(start, step)))
            except duckdb.Error as error:
                raise self._failure(query, rows, start, start + step, error) from None
            if (size := size + int(slices[-1].estimated_size())) > MAX_COMPUTED_BYTES:
                raise self.too_much_text(start)
        return pl.concat(slices)

    def _select(self, query: str, rows: pl.DataFrame) -> pl.Series:
        self._connection.register("rows", rows.to_arrow())
        answer = self._connection.sql(query)
        if str(answer.types[0]) in ("INTERVAL", "JSON") or "TIME ZONE" in str(answer.types[0]):
            answer = answer.select("value::text as value")
        column: pl.Series = answer.pl().to_series()
        return column

    def _rows_at_once(self, tree: exp.Expr, rows: pl.DataFrame) -> int:
        """How many rows to evaluate at once, so that the longest possible text fits in memory."""
        longest = rows.select(pl.col(pl.String).str.len_bytes().max().fill_null(0))
        size = _longest_text(tree, {column.name: column.item() for column in longest})
        if size > (limit := 16 * MAX_CELL_LENGTH):
            raise self.expression.error("expressions.text_too_long", limit=limit)
        return MAX_COMPUTED_BYTES // max(1, size)

    def too_much_text(self, row: int) -> InputError:
        """The error for computed text that passes the limit from this row on."""
        values = {"subject": self.expression.subject, "limit": MAX_COMPUTED_BYTES // 2**20}
        return InputError.of("expressions.too_much_text", self._batch.place(row), **values)

    def _failure(
        self, query: str, rows: pl.DataFrame, start: int, stop: int, error: duckdb.Error
    ) -> InputError:
        """The first row that fails, found by bisection."""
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
        texts = {column.name: column.text[start] for column in self._inputs.values()}
        return InputError.of(
            "expressions.fails_on_row",
            self._batch.place(start),
            subject=self.expression.subject,
            cells=[(name, "" if text is None else str(text)) for name, text in texts.items()],
            reason=first_line(error),
        )

    def _not_a_number(self, key: str, row: int) -> InputError:
        (column, errors), is_bad = self._unreadable[key], self._columns[f"{key}_bad"]
        place, text = column.place(row), column.text[row]
        cause = value_error(errors[row], text, place)
        finding = Finding.error(
            "expressions.not_a_number",
            place,
            cause=cause,
            kind=self.expression.kind,
            subject=self.expression.subject,
            value=text,
            count=is_bad.sum(),
            examples=column.text.filter(is_bad).unique().sort().head(5),
        )
        # Do not suggest `empty` for a number with the other decimal mark, or for `[hone]`, where a
        # blank would let the hone pass.
        if cause.fixes or self.expression.kind == "hone":
            return InputError(replace(finding, fixes=cause.fixes))
        return InputError(finding.fixed_by(Edit("add", (THIS_TABLE, "empty"), text)))


def _as_column(expression: Expression, values: pl.Series, batch: TextBatch) -> TextColumn:
    if values.dtype.is_float():  # So that 0.1 + 0.2 is written 0.3.
        is_whole = values == values.floor()
        values = values.zip_with(is_whole.fill_null(True), values.round_sig_figs(_DIGITS_KEPT))
    inputs = [batch.cells_named(name) for name in expression.inputs]
    first = inputs[0] if inputs else TextColumn("", values, batch.places)
    return TextColumn(
        expression.name,
        trim(as_text(values.to_frame("value")).to_series()),
        first.places,
        decimal="." if values.dtype.is_numeric() else first.decimal,
        date_order=first.date_order,
        is_label=bool(inputs) and all(column.is_label or column.is_absent for column in inputs),
        is_absent=bool(inputs) and all(column.is_absent for column in inputs),
    )


def _result(limits: Iterable[Evaluation]) -> pl.Series:
    """Each row's result under the limits.

    A rejection allows blanks, but other results allow none.
    """
    met = {"report": pl.lit(False)}
    is_unknown = pl.lit(False)
    for limit in limits:
        answers = limit.values()
        if answers.dtype != pl.Boolean:
            raise limit.expression.error("expressions.not_boolean")
        met[limit.expression.name] = pl.lit(answers)
        is_unknown |= pl.lit(limit.has_blank | answers.is_null())

    def code(name: str) -> pl.Expr:
        return pl.lit(name, FIELD_TYPES["result"])

    not_rejected = pl.when(met["report"]).then(code("report")).otherwise(code("pass"))
    result = pl.when(met["reject"]).then(code("reject")).when(~is_unknown).then(not_rejected)
    return pl.select(result=result).to_series()


def inferred_mark(columns: Iterable[TextColumn]) -> DecimalMark | None:
    """Infer the decimal mark from the columns that state none. None if it is unknown or mixed."""
    unstated = (c.text for c in columns if not c.decimal and c.text.dtype == pl.String)
    marks = decimal_marks_shown(pl.concat([pl.Series([""]), *map(distinct_values, unstated)]))
    return marks.pop() if len(marks) == 1 else None


def read_numbers(text: pl.Series, mark: DecimalMark | None) -> tuple[pl.Series, pl.Series]:
    """What `number()` gives for each text, and the code of its error if it is not a number."""
    # Measurements may all be distinct, so plainly written numbers skip the slow full parser.
    plain = text.cast(pl.Float64, strict=False)
    is_plain = plain.is_finite() & (True if mark == "." else ~text.str.contains(".", literal=True))
    is_odd = (text != "").fill_null(False) & ~is_plain.fill_null(False)
    odd = text.filter(is_odd).unique()
    if odd.is_empty():
        return plain, text.clear(len(text))
    # Whether 1.250 is ambiguous depends on the values beside it.
    beside = distinct_values(text.filter(~is_odd)) if mark is None else odd.clear()
    parsed = parse_numbers(pl.concat([odd, beside]), decimal=mark).head(len(odd))
    position = text.cast(pl.Enum(odd), strict=False).to_physical()
    return parsed["value"].gather(position).zip_with(is_odd, plain), parsed["error"].gather(
        position
    )


def _longest_text(tree: exp.Expr, longest: Mapping[str, int]) -> int:
    """An upper bound on the length of any intermediate text, given each column's `longest`."""
    sizes: dict[int, int] = {}
    for node in reversed(list(tree.walk())):
        sizes[id(node)] = _size(node, [sizes[id(e)] for e in node.iter_expressions()], longest)
    return max(sizes.values())


def _size(node: exp.Expr, sizes: list[int], longest: Mapping[str, int]) -> int:
    if isinstance(node, exp.Column):
        return longest.get(node.name, 0)
    if isinstance(node, exp.Literal):
        return len(node.name.encode())
    if isinstance(node, exp.Pad):
        return 4 * abs(int(node.expression.to_py()))
    if isinstance(node, exp.Replace) and node.expression.is_string and len(sizes) == 3:
        return sizes[0] * max(1, -(-sizes[2] // max(1, sizes[1])))
    if (
        isinstance(node, exp.RegexpReplace)
        and len(sizes) == 3
        and node.args["replacement"].is_string
    ):
        # Only the first match is replaced, but each \1 may repeat it.
        return sizes[0] * (1 + str(node.args["replacement"].name).count("\\")) + sizes[2]
    if isinstance(node, exp.Replace | exp.RegexpReplace) and len(sizes) > 2:
        return (sizes[0] + 1) * (sizes[2] + 1)
    if isinstance(node, exp.ArrayToString):
        return (sizes[0] + 1) * (sum(sizes[1:]) + 1)
    if isinstance(node, exp.ConcatWs):
        return sum(sizes) + sizes[0] * len(sizes)
    if isinstance(node, exp.TimeToStr):
        return _LONGEST_TIME_FIELD * sizes[-1]
    if isinstance(node, exp.DPipe | exp.Concat | exp.Array | exp.Tuple):
        return sum(sizes)
    return max([_WIDEST_VALUE, *sizes])
