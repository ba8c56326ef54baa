"""Adds a source's computed columns to a batch, and the result that its limits give."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import polars as pl

from ...schemas.fields import fold
from ...schemas.records import FIELD_TYPES
from ...schemas.study.read_options import DecimalMark
from ...schemas.study.study_file import StudyFile
from ..expressions import Expression, source_expressions
from ..files import as_text
from ..limits import MAX_COMPUTED_BYTES
from ..text_batch import TextBatch, TextColumn, trim
from .evaluation import Evaluation, closed_database

_DIGITS_KEPT = 12
NO_ROWS = TextBatch(pl.DataFrame(schema={"source": pl.String, "line": pl.Int64}), [])


def with_computed(
    batch: TextBatch, expressions: Sequence[Expression], decimal: DecimalMark | None
) -> TextBatch:
    """Each expression sees the columns of those before it. Raises `InputError`."""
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
    """Raise `InputError` for a source's expression that could run on no row. No file is read."""
    with_computed(NO_ROWS, source_expressions(study_file, index), ".")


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
    """A rejection stands whatever else is blank. Any other result needs every reading."""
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
