"""The one reader of tables: a file in any usual format goes in, text and line numbers come out.

In the order in which a file passes through:

- `find`: from a path or a pattern to files.
- `members`: unpacks a file, detects its format, and lists its sheets and other members.
- `read`: chooses among those, and accounts for the rest with `attempts`. `salvage` reads around
  the rows that stop a file.
- `formats/`: from bytes to rows of cells, with a sheet's `appearance`.
- `census`: a second reading of those cells, which checks the first.
- `layouts/`: from rows of cells to a header and its records, with a `cell_account` of the rest.
- `table`: what comes out. `input_file` is what every step is given.
- `load`: stores the tables of a study's source. `small_table` holds any other table in memory.
- `summary_sheet`, `sqlite_account`, `study_account`, `pages`: what only a whole workbook, a whole
  database or all the files together can show.
"""

from .find import SkipList, find_files, is_sqlite
from .formats.parquet import as_text
from .formats.sqlite import sqlite_tables
from .input_file import Hints, NoTableError
from .read import FileAccount, read_tables
from .small_table import SmallTable, read_measurements, read_small_table
from .study_account import classify_files
from .table import LINE, TextTable, name_keys
