"""Puts tables on the raw shelf. Many small ones share a part, since each part is a file."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from ...schemas.manifest import StoredTable
from ..files import TextTable
from ..store import Store

_CELLS_IN_A_PART = 3_000_000
_MOST_CELLS_OF_A_SMALL_TABLE = 20_000
_CELLS_IN_A_SHARED_PART = 400_000
_FEWEST_TABLES_TO_SHARE = 8


@dataclass
class Shelving:
    """A table on its way to the shelf. Until it is there, `rows` holds its rows."""

    table: StoredTable
    rows: pl.DataFrame | None = None


def start_shelving(table: TextTable, store: Store) -> Shelving:
    """Store a large table at once, and hold a small one back for `finish_shelving`."""
    parts, rows, held_back = [], 0, None
    for batch in _joined(table.batches):
        # A batch so small is the last.
        if not rows and batch.height * batch.width <= _MOST_CELLS_OF_A_SMALL_TABLE:
            held_back = batch
        else:
            parts.append(store.put("raw", batch))
        rows += batch.height
    stored = StoredTable(
        member=table.member,
        columns=table.columns,
        parts=tuple(parts),
        rows=rows,
        decimal=table.decimal,
        notes=tuple(table.notes),
        label_lines=table.label_lines,
        counts_days_from_1904=table.counts_days_from_1904,
    )
    return Shelving(stored, held_back)


def finish_shelving(tables: Sequence[Shelving], store: Store) -> None:
    """Store the tables that were held back. Those with the same columns go into one part."""
    alike: dict[tuple[str, ...], list[tuple[Shelving, pl.DataFrame]]] = {}
    for each in tables:
        if each.rows is not None:
            alike.setdefault(each.table.columns, []).append((each, each.rows))
    for group in alike.values():
        is_shared = len(group) >= _FEWEST_TABLES_TO_SHARE
        for sharers in [group] if is_shared else ([one] for one in group):
            part = store.put("raw", pl.concat((rows for _, rows in sharers), rechunk=True))
            first_row = 0
            for each, rows in sharers:
                place = {"parts": (part,), "first_row": first_row if is_shared else None}
                each.table, each.rows = each.table.model_copy(update=place), None
                first_row += rows.height


def fills_a_part(tables: Sequence[Shelving]) -> bool:
    """Whether enough is held back to be stored now."""
    cells = (each.table.rows * len(each.table.columns) for each in tables if each.rows is not None)
    return sum(cells) >= _CELLS_IN_A_SHARED_PART


def _joined(batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Every later step has a fixed cost for each batch, so small ones are joined."""
    waiting: list[pl.DataFrame] = []
    for batch in filter(len, batches):
        waiting.append(batch)
        if sum(each.height * each.width for each in waiting) >= _CELLS_IN_A_PART:
            yield pl.concat(waiting)
            waiting = []
    if waiting:
        yield pl.concat(waiting) if waiting[1:] else waiting[0]
