"""Databases as sources: one read-only snapshot goes in, text and line numbers come out.

Importing this loads SQLAlchemy, so do that only for a study that has a database. From the top down:

- `load`: the three functions below, and the incremental load.
- `ranges`, `part_files`: how the rows are cut into ranges of a cursor, and into stored files.
- `snapshot`, `queries`: the transaction, what it asks about a table or query, and the SQL for that.
- `connection`, `errors`: the URL and its driver, and their faults.
- `postgres_locks`: what keeps a table from being emptied under the snapshot.
- `dialects`, `values_to_text`, `postgres_copy`: what differs between databases, and between types.
"""

from .load import check_database, load_tables, read_database

__all__ = ["check_database", "load_tables", "read_database"]
