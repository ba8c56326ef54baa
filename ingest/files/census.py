"""The census: finds the rejection codes in a sheet's raw cells, before any layout sees them."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import polars as pl

if TYPE_CHECKING:
    from .table import Row


class Census:
    """Watches the cells on their way from a format to a layout."""

    def see_rows(self, rows: Iterable["Row"]) -> Iterator["Row"]:
        yield from rows

    def see_frames(self, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        yield from frames
