"""DuckDB as the rules use it, and the SQL files that it runs."""

import errno
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import polars as pl

from ..schemas.records import FIELD_TYPES, Model, failures

SQL_FOLDER = Path(__file__).parent

_DISK_FAULT = re.compile(r"Could not (write|fsync|truncate) file|IO Error")


class AuditError(RuntimeError):
    """The counts do not reconcile. The fault is ndescope's, and no result is written."""


@contextmanager
def connect(scratch: Path | None = None) -> Iterator[duckdb.DuckDBPyConnection]:
    """A private database in memory, which spills to `scratch` and never goes online."""
    config: dict[str, str | bool | int | float | list[str]] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "preserve_insertion_order": False,
        "python_enable_replacements": False,
        "memory_limit": "2GiB",
        "temp_directory": str(scratch / "spill") if scratch else "",
    }
    try:
        with duckdb.connect(config=config) as connection:
            connection.execute("set enable_progress_bar = false")
            yield connection
    except duckdb.Error as error:
        # A full disk comes as several kinds of error: from a write, a commit or a spill.
        if "max_temp_directory_size" in str(error):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(scratch)) from None
        if isinstance(error, duckdb.IOException) or _DISK_FAULT.search(str(error)):
            raise OSError(str(error).partition("\n")[0]) from None
        raise


def sql_text(name: str) -> str:
    """A file of this package, such as "rules/window"."""
    return (SQL_FOLDER / f"{name}.sql").read_text(encoding="utf-8")


def select(connection: duckdb.DuckDBPyConnection, query: str) -> pl.DataFrame:
    """A query's rows."""
    rows: pl.DataFrame = connection.sql(query).pl()
    return rows


def audit(connection: duckdb.DuckDBPyConnection, name: str) -> None:
    """Run a query that returns the offending rows, and fail if there are any."""
    offending = select(connection, sql_text(f"audits/{name}"))
    if offending.height:
        raise AuditError(f"The audit {name} failed, so no result was written:\n{offending}")


def checked(table: pl.DataFrame, model: Model) -> pl.DataFrame:
    """The table, once it is known to meet its model."""
    if (cases := failures(table, model)) is not None:
        raise AuditError(f"A {model.__name__} is not valid, so no result was written:\n{cases}")
    return table


def absent_fields(relation: duckdb.DuckDBPyRelation) -> str:
    """Select-list items that stand in, as nulls, for the fields that stored records lack."""
    types = {pl.List: "text[]", pl.Int64: "bigint", pl.Float64: "double"}
    return "".join(
        f", null::{types.get(kind.base_type(), 'text')} as {field}"
        for field, kind in FIELD_TYPES.items()
        if field not in relation.columns
    )


def identifier(name: str) -> str:
    """A name, quoted for SQL."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Text, quoted for the places where SQL takes no parameter."""
    return "'" + text.replace("'", "''") + "'"


def parquet_list(paths: Iterable[Path]) -> str:
    """A SQL list of files, none of which DuckDB will take for a pattern."""
    plain = (re.sub(r"([\[*?])", r"[\1]", path.resolve().as_posix()) for path in paths)
    return "[" + ", ".join(map(literal, plain)) + "]"
