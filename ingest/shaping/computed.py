"""Adds a source's computed columns to a sheet, and the result that its limits give."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import duckdb
import polars as pl

from ...schemas import InputError
from ...schemas.fields import fold
from ...schemas.records import FIELD_TYPES
from ...schemas.study.read_options import DecimalMark
from ...schemas.study.study_file import StudyFile
from ..files import as_text
from ..limits import MOST_COMPUTED_BYTES
from ..named_text import Cells, Sheet, trim
from .evaluation import Evaluation, closed_database
from .formulas import Formula, formula_problem
from .row_sql import RefusedError

_DIGITS_KEPT = 12


def with_formulas(
    sheet: Sheet, formulas: Sequence[Formula], decimal: DecimalMark | None, study_file: StudyFile
) -> Sheet:
    """Each formula sees the columns of those before it. Raises `InputError`."""
    if not formulas:
        return sheet
    size = 0
    with closed_database() as connection:
        for formula in (formula for formula in formulas if not formula.is_limit):
            evaluation = Evaluation(formula, sheet, decimal, connection)
            with _placed(formula, study_file):
                cells = _cells(formula, evaluation.values(), sheet)
            if (size := size + int(cells.text.str.len_bytes().sum())) > MOST_COMPUTED_BYTES:
                raise evaluation.too_much_text(0)
            others = [each for each in sheet.columns if fold(each.name) != fold(cells.name)]
            sheet = replace(sheet, columns=[*others, cells])
        if limits := [formula for formula in formulas if formula.is_limit]:
            result = _result(limits, sheet, decimal, connection, study_file)
            sheet = replace(sheet, given={**sheet.given, "result": result})
    return sheet


def try_formulas(formulas: Sequence[Formula], study_file: StudyFile) -> None:
    """Raise `InputError` for a formula that could run on no row, before any file is read."""
    places = pl.DataFrame(schema={"source": pl.String, "line": pl.Int64})
    with_formulas(Sheet(places, []), formulas, ".", study_file)


@contextmanager
def _placed(formula: Formula, study_file: StudyFile) -> Iterator[None]:
    try:
        yield
    except RefusedError as refusal:
        raise InputError(formula_problem(study_file, formula.key_path, *refusal.args)) from None


def _cells(formula: Formula, values: pl.Series, sheet: Sheet) -> Cells:
    if values.dtype.is_float():  # So that 0.1 + 0.2 is written 0.3.
        is_whole = values == values.floor()
        values = values.zip_with(is_whole.fill_null(True), values.round_sig_figs(_DIGITS_KEPT))
    inputs = [sheet.cells_named(name) for name in formula.inputs]
    first = inputs[0] if inputs else Cells("", values, sheet.places)
    return Cells(
        formula.name,
        trim(as_text(values.to_frame("value")).to_series()),
        first.places,
        decimal="." if values.dtype.is_numeric() else first.decimal,
        date_order=first.date_order,
        is_label=bool(inputs) and all(cells.is_label or cells.is_absent for cells in inputs),
        is_absent=bool(inputs) and all(cells.is_absent for cells in inputs),
    )


def _result(
    limits: Sequence[Formula],
    sheet: Sheet,
    decimal: DecimalMark | None,
    connection: duckdb.DuckDBPyConnection,
    study_file: StudyFile,
) -> pl.Series:
    """A rejection stands whatever else is blank. Any other result needs every reading."""
    met = {"report": pl.lit(False)}
    in_doubt = pl.lit(False)
    for formula in limits:
        evaluation = Evaluation(formula, sheet, decimal, connection)
        with _placed(formula, study_file):
            answers = evaluation.values()
            if answers.dtype != pl.Boolean:
                raise RefusedError("is not true or false.", 'Compare, as in "Reading" >= 50.')
        met[formula.name] = pl.lit(answers)
        in_doubt |= pl.lit(evaluation.has_blank | answers.is_null())

    def code(name: str | None) -> pl.Expr:
        return pl.lit(name, FIELD_TYPES["result"])

    not_rejected = pl.when(met["report"]).then(code("report")).otherwise(code("pass"))
    result = pl.when(met["reject"]).then(code("reject")).when(~in_doubt).then(not_rejected)
    return pl.select(result=result).to_series()
