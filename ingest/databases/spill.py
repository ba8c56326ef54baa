"""Holds rows on disk, sorted into numbered piles, so that memory does not grow with the source."""

import io
from collections import defaultdict
from collections.abc import Iterator
from typing import IO

import polars as pl

PILE = "__pile__"

_BYTES_IN_MEMORY = 32_000_000


class Spill:
    """All piles share one temporary `file`, which leaves nothing behind even after a kill."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._waiting: list[pl.DataFrame] = []
        self._places: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)

    def add(self, rows: pl.DataFrame) -> None:
        """Put each row on the pile that its `PILE` column names."""
        self._waiting.append(rows)
        # Each cell takes 16 bytes besides its text.
        size = sum(f.estimated_size() + 16 * f.height * f.width for f in self._waiting)
        if size > _BYTES_IN_MEMORY:
            self._flush()

    def pile(self, number: int) -> Iterator[pl.DataFrame]:
        """One pile's rows, in batches."""
        self._flush()
        for start, length in self._places[number]:
            self._file.seek(start)
            yield pl.read_ipc_stream(self._file.read(length))

    def _flush(self) -> None:
        if not self._waiting:
            return
        piles = pl.concat(self._waiting).partition_by(PILE, as_dict=True, include_key=False)
        self._waiting = []
        for (number,), rows in piles.items():
            content = rows.write_ipc_stream(None, compression="lz4").getvalue()
            self._places[number].append((self._file.seek(0, io.SEEK_END), len(content)))
            self._file.write(content)
