"""Runs one file of sql/ by itself, on tables that a test writes out."""

from datetime import datetime

import duckdb
import polars as pl

from ndescope.sql import engine


def at(day, hour=0):
    """A time in January 2022."""
    return datetime(2022, 1, day, hour)


def run_file(name, tables, variables=(), condition=""):
    """The file's rows. Each table is a frame, or a list of dicts."""
    with duckdb.connect() as connection:
        for table, rows in tables.items():
            connection.register(table, pl.DataFrame(rows, infer_schema_length=None))
        for variable, value in dict(variables).items():
            connection.execute(f"set variable {variable} = {value}")
        return connection.sql(engine.sql_text(name).replace("{condition}", condition)).pl()
