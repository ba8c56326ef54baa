"""Runs a pandera model on a table, and reads its columns and types from it."""

from functools import cache
from threading import Lock

import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaErrors

Model = type[pa.DataFrameModel]

# pandera fills global registries as it goes, so threads must take turns.
_PANDERA = Lock()


def failures(table: pl.DataFrame, model: Model) -> pl.DataFrame | None:
    """pandera's failure cases, with their `column`, `check` and `index`, or None for a pass."""
    with _PANDERA:
        try:
            _schema(model).validate(table, lazy=True)
        except SchemaErrors as errors:
            cases: pl.DataFrame = errors.failure_cases
            return cases
    return None


def types_of(model: Model) -> pl.Schema:
    """A model's columns, in the order in which it declares them."""
    return pl.Schema({name: column.dtype.type for name, column in _schema(model).columns.items()})


@cache
def _schema(model: Model) -> pa.DataFrameSchema:
    return model.to_schema()
