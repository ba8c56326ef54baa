"""Defines `InputFile`, the context that is passed to every step that reads a file.

It holds the file, sheet or archive member being read, the read options, the study's `Hints` about
names and codes, and the notes collected so far.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, Self

from ...schemas.findings import THIS_TABLE, Edit, Finding, InputError, Place
from ...schemas.study.read_options import ReadOptions
from ..limits import MAX_BYTES_IN_MEMORY
from .cell_account import CellAccount
from .census import Census

MAX_LINES_LISTED = 5
_BLOCK = 16 * 2**20
# A small first block makes it cheap to read just the header of each member of a large zip.
_FIRST_BLOCK = 2**18


@dataclass(frozen=True)
class Hints:
    """What a study knows about its names and codes, which helps to find the table on a page.

    Each set of names holds `name_key`s, and each set of codes holds folded text.
    """

    # Whether each file or sheet is a paper form. None if the caller has no such layout to offer.
    is_form: bool | None = None
    ignored: frozenset[str] = frozenset()
    # Names that may head several columns, which are then kept apart as "x", "x (2)" and so on.
    repeated: frozenset[str] = frozenset()
    # The folded names of the sheets that hold a lookup or the rulings.
    other_sheets: frozenset[str] = frozenset()
    dates: frozenset[str] = frozenset()
    # The names that say which part or form it is, and those that say which feature.
    identities: frozenset[str] = frozenset()
    features: frozenset[str] = frozenset()
    # The names whose cells hold result codes, and those that show a flaw in any other way.
    results: frozenset[str] = frozenset()
    indications: frozenset[str] = frozenset()
    codes: frozenset[str] = frozenset()
    rejection_codes: frozenset[str] = frozenset()
    # Patterns of the headings of a grid.
    grid_columns: tuple[str, ...] = ()
    # With no study yet, this guesses the expected names and the hints from a form's own cells.
    guess: "Callable[[Iterable[str]], tuple[frozenset[str], Hints]] | None" = None
    # For each of the study's blocks (extra tables on a form): its caption, and its rows' stage.
    blocks: tuple[tuple[str, str | None], ...] = ()
    # Each mapped name with its field. A name from which a field is computed has that field too.
    fields: tuple[tuple[str, str], ...] = ()
    # Spellings of an empty cell, folded.
    empty: frozenset[str] = frozenset()
    # False if there is no study to resolve doubts. The caller then checks the left-over cells.
    has_study: bool = True
    # The names that are mapped to a list of ids, and those whose blanks take the value above.
    lists: frozenset[str] = frozenset()
    fill_down: frozenset[str] = frozenset()
    # Texts of the rows that the study says are totals, and of those that it says are not.
    totals: tuple[str, ...] = ()
    not_totals: tuple[str, ...] = ()

    def names_of(self, *fields: str) -> frozenset[str]:
        """The names that are mapped to any of these fields."""
        return frozenset(name for name, its_field in self.fields if its_field in fields)


@dataclass
class Merges:
    """A sheet's merged ranges, by the (row, column) of their corners, counted from 0.

    `own_cells` maps each line that merged values were copied into to its original cells.
    """

    ranges: Sequence[tuple[tuple[int, int], tuple[int, int]]] = ()
    own_cells: dict[int, dict[int, str]] = field(default_factory=dict)


class NoTableError(InputError):
    """A file or member holds no table. If there are other members, this may be only a note."""

    # How many cells its rows have, if they look like records that lack a header.
    record_width = 0


@dataclass(frozen=True)
class InputFile:
    """A file, or the sheet or archive `member` in it. Its `notes` grow as it is read.

    `expected` holds the `name_key`s of the columns looked for. `path` is set only when the content
    is exactly that of a file on disk, and is not unpacked or decompressed.
    """

    name: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    options: ReadOptions
    expected: frozenset[str]
    hints: Hints
    path: Path | None = None
    member: str = ""
    notes: list[Finding] = field(default_factory=list)
    account: CellAccount = field(default_factory=CellAccount)
    census: Census = field(default_factory=Census)
    merged: Merges = field(default_factory=Merges)
    struck_lines: set[int] = field(default_factory=set)

    def error(
        self,
        code: str,
        line: int | None = None,
        column: str | None = None,
        /,
        fixes: Iterable[Edit] = (),
        **values: Any,
    ) -> InputError:
        """Build the error for a fault in this file. `fixes` are alternative remedies."""
        place = Place(self.name, line, column, self.member or None)
        return InputError(Finding.error(code, place, **values).fixed_by_any(fixes))

    def no_table(self, code: str, record_width: int = 0, /, **values: Any) -> NoTableError:
        """Like `error`, for a file or sheet that holds no table at all."""
        error = NoTableError(*self.error(code, **values).findings)
        error.record_width = record_width
        return error

    def note_lines(self, code: str, lines: Sequence[int], total: int = 0, **values: str) -> None:
        """Add a note that names the first few `lines`, if any, and how many `more` of `total`."""
        if lines:
            more = max(0, (total or len(lines)) - MAX_LINES_LISTED)
            self.notes.append(
                Finding.warning(code, lines=lines[:MAX_LINES_LISTED], more=more, **values)
            )

    def child(self, name: str, **changes: Any) -> Self:
        """An `InputFile` for the member `name` inside this file, with a copy of its notes."""
        member = "/".join(filter(None, (self.member, name)))
        fresh: dict[str, Any] = {"account": CellAccount(), "census": Census(), "merged": Merges()}
        notes = list(self.notes)
        return replace(self, member=member, notes=notes, struck_lines=set(), **fresh, **changes)

    def blocks(self) -> Iterator[bytes]:
        """The content, a piece at a time."""
        with self.open() as stream:
            size = _FIRST_BLOCK
            while block := stream.read(size):
                yield block
                size = _BLOCK

    def read_all(self, blocks: Iterable[bytes] | None = None) -> bytes:
        """The content, or these `blocks` of it, for a format that cannot be read in pieces."""
        kept, size = [], 0
        for block in self.blocks() if blocks is None else blocks:
            size += len(block)
            self.check_fits_in_memory(size)
            kept.append(block)
        return b"".join(kept)

    def check_fits_in_memory(self, size: int) -> None:
        """Refuse a size above the limit for what is read whole."""
        if size > MAX_BYTES_IN_MEMORY:
            raise self.error("tables.too_large", gibibytes=MAX_BYTES_IN_MEMORY >> 30)


def set_key(key: str, value: object = None) -> Edit:
    """A study file edit that sets a key beside `path`. With no value, the user supplies one."""
    return Edit("set", (THIS_TABLE, key), value)


def skip_edit(pattern: str) -> Edit:
    """The edit that adds a pattern to `skip`."""
    return Edit("add", (THIS_TABLE, "skip"), pattern)


def ignore_edit(name: str) -> Edit:
    """The edit that adds a name or a text to `ignore`."""
    return Edit("add", (THIS_TABLE, "ignore"), name)
