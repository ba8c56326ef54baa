"""A file or an archive's member, with what the caller knows about it."""

import unicodedata
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO

from ...schemas.fields import fold
from ...schemas.findings import THIS_TABLE, Edit, InputError, Place
from ...schemas.study.read_options import ReadOptions
from ..limits import LARGEST_IN_MEMORY
from .hints import NO_HINTS, Hints

_BLOCK = 16 * 2**20
# A small first block keeps it cheap to look at the header of each member of a large zip.
_FIRST_BLOCK = 2**18


class NoTableError(InputError):
    """There is no table here. Among several sheets or members, that is only worth a note."""

    # How many cells its rows have, if they look like records that lack a header.
    record_width = 0


@dataclass(frozen=True)
class Origin:
    """`path` is set only when the bytes are those of a file on disk, as they stand."""

    file: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    options: ReadOptions
    expected: frozenset[str]
    member: str = ""
    path: Path | None = None
    hints: Hints = NO_HINTS

    def place(self, line: int | None = None, column: str | None = None) -> Place:
        """The place of a finding here."""
        return Place(self.file, line, column, self.member or None)

    def within(self, name: str) -> str:
        """The member name of a sheet or file inside this one."""
        return f"{self.member}/{name}" if self.member else name

    def blocks(self) -> Iterator[bytes]:
        """The content, a piece at a time."""
        with self.open() as stream:
            size = _FIRST_BLOCK
            while block := stream.read(size):
                yield block
                size = _BLOCK

    def content(self) -> bytes:
        """All of the content, for formats that cannot be read in pieces."""
        return self.joined(self.blocks())

    def joined(self, blocks: Iterator[bytes]) -> bytes:
        """`blocks` as one, up to the limit."""
        kept, size = [], 0
        for block in blocks:
            size += len(block)
            self.check_fits_in_memory(size)
            kept.append(block)
        return b"".join(kept)

    def check_fits_in_memory(self, size: int) -> None:
        """Refuse a size above the limit for what is read whole."""
        if size > LARGEST_IN_MEMORY:
            raise InputError.of("files.too_large", self.place(), gibibytes=LARGEST_IN_MEMORY >> 30)


def set_option(key: str, value: object = None) -> Edit:
    """The edit that sets a key beside the file's path."""
    return Edit("set", (THIS_TABLE, key), value)


@lru_cache(maxsize=4096)
def _short_name_key(name: str) -> str:
    return fold(unicodedata.normalize("NFC", name)).replace(" ", "").replace("_", "")


def name_key(name: str) -> str:
    """The form in which the reader looks for a name: Flaw Size is flaw_size."""
    return _short_name_key(name) if len(name) < 100 else _short_name_key.__wrapped__(name)


def name_keys(names: Collection[str]) -> frozenset[str]:
    """The keys of all `names` that are not blank."""
    return frozenset(filter(None, map(name_key, names)))
