"""The one reader of tables: a file in any usual form goes in, text and line numbers come out."""

from ndescope.ingest._tables._find import find_files
from ndescope.ingest._tables._read import read_tables
from ndescope.ingest._tables._small import SmallTable, read_small_table
from ndescope.ingest._tables._table import LINE, TextTable
from ndescope.ingest._tables._typed import as_text

__all__ = [
    "LINE",
    "SmallTable",
    "TextTable",
    "as_text",
    "find_files",
    "read_small_table",
    "read_tables",
]
