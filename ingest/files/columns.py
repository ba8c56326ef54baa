"""Column names: how they are compared, and how each column gets one that no other has."""

import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache

import polars as pl

from ...schemas.fields import fold
from ..limits import LONGEST_CELL, MOST_COLUMNS
from .input_file import InputFile
from .table import LINE

_INVISIBLE = ("\ufeff", "\u200b", "\u2060")


def name_key(name: str) -> str:
    """The form in which names are compared, so that Flaw Size is flaw_size."""
    return _cached_key(name) if len(name) < 100 else _cached_key.__wrapped__(name)


@lru_cache(maxsize=4096)
def _cached_key(name: str) -> str:
    return fold(unicodedata.normalize("NFC", name)).replace(" ", "").replace("_", "")


def name_keys(names: Iterable[str]) -> frozenset[str]:
    """The keys of all `names` that are not blank."""
    return frozenset(filter(None, map(name_key, names)))


def known_names(cells: Iterable[str], expected: Collection[str]) -> int:
    """How many of the `expected` keys are those of these cells."""
    return sum(key in expected for key in set(map(name_key, cells))) if expected else 0


def composed(text: str) -> str:
    """One spelling for each accented letter, and no characters that cannot be seen."""
    for character in _INVISIBLE:
        text = text.replace(character, "")
    return unicodedata.normalize("NFC", text)


class Columns:
    """The names of a table's columns. `written` gives the heading of each column of its raw frames.

    A heading that repeats is numbered, unless it is expected: those columns are merged into one.
    """

    def __init__(self, written: Mapping[str, str], file: InputFile) -> None:
        check_column_count(len(written), file)
        self._file = file
        self._raw_columns: dict[str, list[str]] = {}
        taken, to_merge = {LINE: LINE}, file.expected - file.hints.repeated
        for position, (raw, text) in enumerate(written.items(), start=1):
            name = base = " ".join(composed(text).split()) or f"column {position}"
            if fold(name) in taken and name != LINE and name_key(name) in to_merge:
                self._raw_columns[taken[fold(name)]].append(raw)
                continue
            copy = 1
            while fold(name) in taken:
                copy += 1
                name = f"{base} ({copy})"
            self._raw_columns[name], taken[fold(name)] = [raw], name
        self.names = tuple(self._raw_columns)

    def batch(self, raw: pl.DataFrame, *, check_sizes: bool = True) -> pl.DataFrame:
        """`LINE` and the named columns of a raw frame."""
        columns = [self._merged(raw, name).alias(name) for name in self.names]
        for cells in columns if check_sizes else ():
            if not (cells.str.len_bytes() > LONGEST_CELL).any():
                continue
            if lines := raw[LINE].filter(cells.str.len_chars() > LONGEST_CELL).to_list():
                raise self._file.error(
                    "files.cell_too_long", lines[0], cells.name, limit=LONGEST_CELL
                )
        return pl.DataFrame([raw[LINE], *columns])

    def _merged(self, raw: pl.DataFrame, name: str) -> pl.Series:
        cells, *others = map(raw.get_column, self._raw_columns[name])
        for other in others:
            cells, other = (each.str.strip_chars().replace("", None) for each in (cells, other))
            if name_key(name) in self._file.hints.ignored:
                cells = (cells + " | " + other).fill_null(cells).fill_null(other)
                continue
            if len(differing := (cells != other).arg_true()):
                line, *pair = (each[differing[0]] for each in (raw[LINE], cells, other))
                raise self._file.error("files.columns_disagree", line, name, cells=pair)
            cells = cells.fill_null(other)
        return cells


def check_column_count(count: int, file: InputFile, line: int | None = None) -> None:
    """Refuse more columns than the limit."""
    if count > MOST_COLUMNS:
        raise file.error("files.too_many_columns", line, columns=count, limit=MOST_COLUMNS)
