"""Sorts rows into numbered piles, on disk past a point, so that memory does not grow with them."""

import io
from collections import defaultdict
from collections.abc import Iterator
from threading import Lock
from typing import IO

import polars as pl

PILE = "__pile__"

_BYTES_IN_MEMORY = 250_000_000


class Spill:
    """All piles share one temporary `file`, which leaves nothing behind even after a kill.

    Once every row is added, several threads may read piles.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._turn = file, Lock()
        self._room = _BYTES_IN_MEMORY
        self._held: defaultdict[int, list[pl.DataFrame | tuple[int, int]]] = defaultdict(list)

    def add(self, rows: pl.DataFrame) -> None:
        """Put each row on the pile that its `PILE` column names."""
        # Each cell takes 16 bytes besides its text.
        self._room -= int(rows.estimated_size()) + 16 * rows.height * rows.width
        for (number,), pile in rows.partition_by(PILE, as_dict=True, include_key=False).items():
            self._held[number].append(pile if self._room > 0 else self._written(pile))

    def pile(self, number: int) -> Iterator[pl.DataFrame]:
        """One pile's rows, in batches. They are given once."""
        for held in self._held.pop(number, ()):
            yield held if isinstance(held, pl.DataFrame) else self._read(*held)

    def _written(self, rows: pl.DataFrame) -> tuple[int, int]:
        content = rows.write_ipc_stream(None, compression="lz4").getbuffer()
        start = self._file.seek(0, io.SEEK_END)
        return start, self._file.write(content)

    def _read(self, start: int, length: int) -> pl.DataFrame:
        with self._turn:
            self._file.seek(start)
            content = self._file.read(length)
        return pl.read_ipc_stream(content)
