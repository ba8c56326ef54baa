"""Turns the rulings that void records into a SQL condition, and counts the records each voids."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from ..schemas.findings import Finding, InputError, Place
from .engine import absent_fields, connect, literal, parquet_list, select

# Each column by which a ruling can select records, and the SQL for a record's value in it.
RECORD_KEYS = {
    "form_id": "lower(form_id)",
    "part_number": "lower(part_number)",
    "serial_number": "lower(coalesce(serial_number, form_id))",
    "feature_group": "lower(feature_group)",
    "feature_id": "lower(feature_id)",
    "inspected_on": "inspected_at::date::text",
}


def void_condition(voids: pl.DataFrame) -> str:
    """SQL that is true for a record that matches all the non-blank keys of any void ruling."""
    tests = []
    for names, rulings in _by_filled_keys(voids).items():
        rows = sorted({f"[{', '.join(map(literal, cells))}]" for cells in rulings.values()})
        tests.append(f"[{', '.join(RECORD_KEYS[name] for name in names)}] in ({', '.join(rows)})")
    return "\n    or ".join(tests)


def with_voided_records(voids: pl.DataFrame, ledger: Sequence[Path]) -> pl.DataFrame:
    """Add to each ruling how many `records` it voids. Raises `InputError` if that is none."""
    counts = dict.fromkeys(range(voids.height), 0)
    if counts:
        with connect(reuse=True) as connection:
            stored = f"read_parquet({parquet_list(ledger)}, hive_partitioning = false)"
            records = f"select *{absent_fields(connection.sql(f'from {stored}'))} from {stored}"
            keys = ", ".join(f"{sql} as {name}" for name, sql in RECORD_KEYS.items())
            named = select(
                connection, f"select {keys} from ({records}) where {void_condition(voids)}"
            )
        for names, rulings in _by_filled_keys(voids).items():
            found = {row[:-1]: row[-1] for row in named.group_by(names).len().iter_rows()}
            counts |= {row: found.get(cells, 0) for row, cells in rulings.items()}
    counted = voids.with_columns(records=pl.Series(list(counts.values()), dtype=pl.Int64))
    errors = [
        Finding.error(
            "rules.void_unmatched",
            Place.in_table(ruling["source"], ruling["line"]),
            key={name: ruling[name] for name in RECORD_KEYS if ruling[name]},
        )
        for ruling in counted.filter(records=0).iter_rows(named=True)
    ]
    if errors:
        raise InputError(*errors)
    return counted


def _by_filled_keys(voids: pl.DataFrame) -> dict[tuple[str, ...], dict[int, tuple[str, ...]]]:
    """Group the rulings by which keys are non-blank, giving each ruling's row and key values."""
    cells = voids.select(pl.col(list(RECORD_KEYS)).cast(pl.String).str.to_lowercase())
    groups: dict[tuple[str, ...], dict[int, tuple[str, ...]]] = defaultdict(dict)
    for row, ruling in enumerate(cells.iter_rows(named=True)):
        filled = {name: cell for name, cell in ruling.items() if cell}
        groups[tuple(filled)][row] = tuple(filled.values())
    return dict(sorted(groups.items()))
