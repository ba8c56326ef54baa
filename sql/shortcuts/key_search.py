"""Finds the records that share a rule's partition key, so that the rule can skip all the others.

Only hashes of the keys are compared here. The rule then compares the fields themselves, so a chance
collision costs only time. Each function reads the view `after_0`, which holds all the records.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import duckdb
import numpy as np
import polars as pl

from .rule_keys import PartitionKey, coarsest

# Records that are linked by a longer chain of shared keys are judged in a full pass.
_MAX_LINKS = 32
_HASHES_AT_ONCE = 1_000_000


def condition_shares(
    connection: duckdb.DuckDBPyConnection, keys: Iterable[PartitionKey]
) -> dict[str, float]:
    """The fraction of the records that meet each of the keys' conditions and triggers."""
    conditions = sorted({sql for key in keys for sql in (*key.conditions, key.trigger)})
    shares = ", ".join(f"avg((({sql}) is true)::int)" for sql in conditions)
    found = connection.sql(f"select {shares} from after_0").fetchall()[0] if conditions else ()
    return dict(zip(conditions, found, strict=True))


def keys_in_use(keys: Iterable[PartitionKey], share: Mapping[str, float]) -> list[PartitionKey]:
    """The fewest keys that suffice, given `condition_shares`, since hashing each takes a pass.

    Most studies have form ids on all records or on none, and so on for the other conditions.
    """
    return coarsest(
        PartitionKey(
            key.terms,
            frozenset(sql for sql in key.conditions if share[sql] != 1),
            key.trigger if share[key.trigger] != 1 else "true",
        )
        for key in keys
        if all(share[sql] for sql in (*key.conditions, key.trigger))
    )


def shares_a_key(
    connection: duckdb.DuckDBPyConnection, keys: Sequence[PartitionKey], name: str, records: int
) -> str:
    """SQL that is true for each record which shares a key with another, and for few others.

    It makes tables whose names start with `name`, and needs eight bytes for each of the `records`.
    """
    tests = []
    for number, key in enumerate(keys):
        hashes = f"select {key.hash} as hash from after_0 where hash is not null"
        if key.trigger != "true":
            hashes += f" and hash in ({hashes} and {key.trigger})"
        # With no repeat, the records need not be read and hashed again.
        if len(repeated := _repeated(connection.sql(hashes), records)):
            connection.register(f"{name}_{number}", repeated.to_frame("hash"))
            tests.append(f"{key.hash} in (from {name}_{number})")
    return " or ".join(tests) or "false"


def _repeated(hashes: duckdb.DuckDBPyRelation, most: int) -> pl.Series:
    """The hashes that occur more than once. Sorting takes a tenth of the time of grouping."""
    found, filled = np.empty(most, np.uint64), 0
    for batch in hashes.to_arrow_reader(_HASHES_AT_ONCE):
        found[filled : filled + len(batch)] = batch[0].to_numpy()
        filled += len(batch)
    ordered = found[:filled]
    ordered.sort()
    return pl.Series(ordered[1:][ordered[1:] == ordered[:-1]], dtype=pl.UInt64).unique()


def linked_records(
    connection: duckdb.DuckDBPyConnection, keys: Iterable[PartitionKey], start: str, most: int
) -> pl.Series | None:
    """The ids of the records that meet `start`, and of all that any chain of keys links to them.

    No rule compares them with other records, so they can be judged alone. None if too many.
    """
    keys = [replace(key, trigger="true") for key in keys]
    used = keys_in_use(keys, condition_shares(connection, keys))
    hashes = "".join(f", {key.hash} as key_{number}" for number, key in enumerate(used))
    is_linked = "".join(f" or key_{n} in (select key_{n} from linked)" for n in range(len(used)))
    connection.execute(f"""
        create table hashed as select record_id{hashes} from after_0;
        create table linked as from hashed where {start};
    """)
    for _ in range(_MAX_LINKS):
        known = len(connection.table("linked"))
        if known > most:
            break
        connection.execute(
            f"create or replace table linked as from hashed where {start}{is_linked}"
        )
        if len(connection.table("linked")) == known:
            ids: pl.Series = connection.sql("select record_id from linked").pl().to_series()
            return ids.sort()
    return None
