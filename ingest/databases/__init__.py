"""Reads database tables and queries as rows of text, each database in one read-only snapshot.

Importing this loads SQLAlchemy, so do that only for a study that has a database. From the top down:

- `load`: the three functions below, and the incremental load.
- `ranges`, `part_files`: how the rows are cut into ranges of a cursor, and into stored files.
- `snapshot`, `queries`: the transaction, and the SQL that reads a table or query in it.
- `connection`, `errors`: the URL and its driver, and the classification of errors.
- `postgres_locks`: the locks that keep a table from being truncated during the snapshot.
- `dialects`, `values_to_text`, `postgres_copy`: what differs between databases, and between types.
"""

from .load import check_database, load_tables, read_database

__all__ = ["check_database", "load_tables", "read_database"]
