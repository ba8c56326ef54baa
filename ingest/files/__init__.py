"""The one reader of tables: a file in any usual form goes in, text and line numbers come out."""

from .find import find_files
from .hints import Hints
from .read import read_tables
from .small_table import SmallTable, read_small_table
from .table import LINE, TextTable
from .typed_to_text import as_text

__all__ = [
    "LINE",
    "Hints",
    "SmallTable",
    "TextTable",
    "as_text",
    "find_files",
    "read_small_table",
    "read_tables",
]
