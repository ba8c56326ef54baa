"""The one reader of tables: a file in any usual format goes in, text and line numbers come out.

In the order in which a file passes through:

- `find`: from a path or a pattern to files.
- `read`: unpacks a file, detects its format, and chooses among its sheets and members.
- `formats/`: from bytes to rows of cells.
- `layouts/`: from rows of cells to a header and its records.
- `table`: what comes out. `input_file` is what every step is given.
- `load`: stores the tables of a study's source. `small_table` holds any other table in memory.
"""

from .find import find_files, is_table_name, other_files
from .formats.parquet import as_text
from .formats.sqlite import is_sqlite, sqlite_tables
from .input_file import Hints, NoTableError
from .read import read_tables
from .small_table import SmallTable, read_measurements, read_small_table
from .table import LINE, TextTable, name_keys
