"""Opens the DuckDB connections that the rules run in, and loads and runs the SQL files."""

import errno
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from queue import Empty, SimpleQueue

import duckdb
import polars as pl

from ..schemas.records import FIELD_TYPES, Model, failures

SQL_FOLDER = Path(__file__).parent

_DISK_FAULT = re.compile(r"Could not (write|fsync|truncate) file|IO Error")
_IDLE_INSTANCES: SimpleQueue[duckdb.DuckDBPyConnection] = SimpleQueue()
_BYTES_HELD = "select sum(memory_usage_bytes) from duckdb_memory()"
_MAX_BYTES_FOR_REUSE = 64 << 20


class AuditError(RuntimeError):
    """The counts do not reconcile. The fault is ndescope's, and no result is written."""


@contextmanager
def connect(
    scratch: Path | None = None, *, reuse: bool = False
) -> Iterator[duckdb.DuckDBPyConnection]:
    """A private, empty database in memory, which spills to `scratch` and never goes online.

    Starting DuckDB takes longer than most queries on a small study. A caller that attaches no file
    and changes no global setting can `reuse` an instance that has been started already.
    """
    spill = scratch / "spill" if scratch else None
    try:
        with _in_idle_instance(spill) if reuse else _new_instance() as connection:
            connection.execute(f"""
                set enable_progress_bar = false;
                set temp_directory = {literal(str(spill or ""))};""")
            yield connection
    except duckdb.Error as error:
        # A full disk comes as several kinds of error: from a write, a commit or a spill.
        if "max_temp_directory_size" in str(error):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(scratch)) from None
        if isinstance(error, duckdb.IOException) or _DISK_FAULT.search(str(error)):
            raise OSError(str(error).partition("\n")[0]) from None
        raise


def _new_instance() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "preserve_insertion_order": False,
            "python_enable_replacements": False,
            "memory_limit": "2GiB",
        }
    )


@contextmanager
def _in_idle_instance(spill: Path | None) -> Iterator[duckdb.DuckDBPyConnection]:
    """Open a private database in a pooled instance. An error or heavy use closes the instance."""
    try:
        instance = _IDLE_INSTANCES.get_nowait()
    except Empty:
        instance = _new_instance()
    with ExitStack() as closing:
        closing.enter_context(instance)
        with instance.cursor() as connection:
            connection.execute("attach ':memory:' as work; use work")
            yield connection
        ((held,),) = instance.execute(_BYTES_HELD).fetchall()
        # Only closing gives all the memory back, and removes the folder of a spill.
        if held <= _MAX_BYTES_FOR_REUSE and not (spill and spill.exists()):
            instance.execute("detach work")
            closing.pop_all()
            _IDLE_INSTANCES.put(instance)


def sql_text(name: str) -> str:
    """Read a SQL file of this package by its name, such as "rules/window"."""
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
    """Return the table if it passes its model's validation, or else raise `AuditError`."""
    if (cases := failures(table, model)) is not None:
        raise AuditError(f"A {model.__name__} is not valid, so no result was written:\n{cases}")
    return table


def absent_fields(relation: duckdb.DuckDBPyRelation) -> str:
    """Select-list items that add a null column for each field that the stored records lack."""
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
    """A SQL list of file paths, escaped so that DuckDB does not treat them as globs."""
    plain = (re.sub(r"([\[*?])", r"[\1]", path.resolve().as_posix()) for path in paths)
    return "[" + ", ".join(map(literal, plain)) + "]"
