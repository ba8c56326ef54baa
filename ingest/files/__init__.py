"""Reads tables from files of any usual format, as text cells with their line numbers.

The modules, in the order in which a file passes through them:

- `find`: lists the files that a path or a pattern matches.
- `members`: unpacks a file, detects its format, and lists its sheets and other members.
- `read`: picks the members with records, and checks the rest with `attempts`. `salvage` skips
  the faulty rows of a file that could not be read.
- `formats/`: parses bytes into rows of cells, and reads each sheet's `appearance` (its formatting).
- `census`: scans those cells independently, to check that no rejection is lost.
- `layouts/`: finds the header and the records, and notes each cell's role in a `cell_account`.
- `table`: defines the resulting table. `input_file` defines the context passed to every step.
- `load`: stores the tables of a study's source. `small_table` holds any other table in memory.
- `summary_sheet`, `sqlite_account`, `study_account`, `pages`: checks that need a whole workbook, a
  whole database or all the files together.
"""

from .find import SkipList, find_files, is_sqlite
from .formats.parquet import as_text
from .formats.sqlite import sqlite_tables
from .input_file import Hints, NoTableError
from .read import FileAccount, read_tables
from .small_table import SmallTable, read_measurements, read_small_table
from .study_account import classify_files
from .table import LINE, TextTable, name_keys
