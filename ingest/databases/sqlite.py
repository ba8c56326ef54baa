"""SQLite has no hash function, and its sums overflow, so the connection is lent both."""

import hashlib
import sqlite3
from collections.abc import Sequence

HASH, TOTAL = "NDESCOPE_HASH", "NDESCOPE_TOTAL"

_MOST_ARGUMENTS = 100


def row_hash(columns: Sequence[str]) -> str:
    """The SQL for the hash of one row."""
    if len(columns) > _MOST_ARGUMENTS:
        starts = range(0, len(columns), _MOST_ARGUMENTS)
        columns = [row_hash(columns[at : at + _MOST_ARGUMENTS]) for at in starts]
    return f"{HASH}({', '.join(columns)})"


def lend_functions(connection: sqlite3.Connection) -> None:
    """Define both functions for this connection. Nothing is written to the file."""
    connection.create_function(HASH, -1, _hash, deterministic=True)
    connection.create_aggregate(TOTAL, 1, _Total)


def _hash(*cells: object) -> int:
    return int.from_bytes(hashlib.blake2b(ascii(cells).encode(), digest_size=7).digest())


class _Total:
    def __init__(self) -> None:
        self._sum = 0

    def step(self, value: int) -> None:
        self._sum += value

    def finalize(self) -> int:
        return self._sum % 2**63
