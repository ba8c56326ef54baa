"""Locks PostgreSQL tables, so that none is truncated or replaced while a snapshot reads it.

To a snapshot taken before a TRUNCATE, a rewrite or a swap, the table looks empty (PostgreSQL's
manual, "Caveats" under concurrency control). So the tables are locked before the first query takes
the snapshot, and whatever could not be locked then is checked afterwards.
"""

from collections.abc import Callable, Iterable

_LOCK_NOT_AVAILABLE = "55P03"
# Errors to ignore when locking, as the read reports them if they matter: no such table or schema,
# another database, a materialized view or foreign table, and a right to only some columns.
_CANNOT_BE_LOCKED = {"42P01", "3F000", "0A000", "42809", "42501"}
_MAX_ROUNDS = 20

# Lists the relations that this transaction has read and that were replaced after its snapshot.
# pg_class is read in the snapshot, while the two functions see the current state.
REPLACED_TABLES = """
SELECT DISTINCT present.identity
FROM pg_catalog.pg_locks AS held
CROSS JOIN pg_catalog.pg_identify_object(CAST('pg_class' AS REGCLASS), held.relation, 0) AS present
LEFT JOIN pg_catalog.pg_class AS seen ON seen.oid = held.relation
LEFT JOIN pg_catalog.pg_namespace AS home ON home.oid = seen.relnamespace
WHERE held.pid = pg_catalog.pg_backend_pid() AND held.locktype = 'relation'
  AND present.type IN ('table', 'view', 'materialized view', 'foreign table')
  AND present.schema <> 'pg_catalog'
  AND (seen.oid IS NULL
    OR seen.relfilenode <> pg_catalog.pg_relation_filenode(held.relation)
    OR QUOTE_IDENT(home.nspname) || '.' || QUOTE_IDENT(seen.relname) <> present.identity)
ORDER BY 1
"""

# Runs a statement, and gives its SQLSTATE if that is one of those expected. Others are raised.
Attempt = Callable[[str, set[str]], str | None]


def lock_tables(names: Iterable[str], attempt: Attempt) -> None:
    """Take share locks, which reach partitions and the tables under views, and need only SELECT.

    No lock is held while waiting for another. Otherwise a job that reloads the tables in a
    different order would deadlock with this one, and the server might abort that job.
    """
    tables = list(dict.fromkeys(names))
    attempt("SAVEPOINT ndescope_locks", set())
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        waits = [not position or not rounds_left for position in range(len(tables))]
        busy = (t for t, wait in zip(tables, waits, strict=True) if _is_busy(t, wait, attempt))
        if (first := next(busy, None)) is None:
            break
        attempt("ROLLBACK TO SAVEPOINT ndescope_locks", set())
        tables.sort(key=first.__ne__)
    attempt("RELEASE SAVEPOINT ndescope_locks", set())


def _is_busy(table: str, wait: bool, attempt: Attempt) -> bool:
    expected = _CANNOT_BE_LOCKED if wait else {*_CANNOT_BE_LOCKED, _LOCK_NOT_AVAILABLE}
    attempt("SAVEPOINT ndescope_lock", set())
    refusal = attempt(f"LOCK {table} IN ACCESS SHARE MODE{'' if wait else ' NOWAIT'}", expected)
    if refusal:
        attempt("ROLLBACK TO SAVEPOINT ndescope_lock", set())
    return refusal == _LOCK_NOT_AVAILABLE
