"""Records the role of each cell of a sheet or text file: heading, value, total, note or unread.

The cells are stored as ranges, so that a run's manifest can show what was read.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, get_args

import numpy as np
from numpy.typing import NDArray

from ...schemas.reading import MemberAccount, Role, Status

if TYPE_CHECKING:
    from .layouts.stated_counts import Quantity
    from .table import Row

# Limits the ranges stored. A report with a subtotal every few rows would otherwise fill the
# manifest.
_MAX_RANGES = 200


@dataclass
class CellAccount:
    """The role of each cell of one sheet or text file.

    A layout "claims" each cell that it uses, by giving it a role, and `layouts.leftovers` checks
    the rest. Lines count from 1 and positions (columns) from 0. `all_rows` yields the sheet's rows
    again, so that the whole sheet can be checked if no layout fits it.
    """

    all_rows: "Callable[[], Iterable[Row]] | None" = None
    # Each is (line, position, text). A format adds the comments before a layout reads the rows.
    comments: list[tuple[int, int, str]] = field(default_factory=list)
    # Each ticked control as (line, position, caption), and the corner of each large picture.
    controls: list[tuple[int, int, str]] = field(default_factory=list)
    pictures: list[tuple[int, int]] = field(default_factory=list)
    # Set once a plain table has been read. Returns the acceptable totals for a quantity.
    totals_of: "Callable[[Quantity], list[int]] | None" = None
    left_over: list[tuple[int, int, str]] = field(default_factory=list)
    _counts: Counter[Role] = field(default_factory=Counter)
    # For each role and run of columns, the first and last line of each range.
    _lines: dict[tuple[Role, int, int], list[list[int]]] = field(default_factory=dict)
    _sorted_at: int = 0

    def claim(self, role: Role, line: int, positions: Iterable[int], last_line: int = 0) -> None:
        """Give `role` to these cells of a line, and to those below, down to any `last_line`."""
        last_line = last_line or line
        for left, right in _runs(positions):
            self._counts[role] += (last_line - line + 1) * (right - left + 1)
            spans = self._lines.setdefault((role, left, right), [])
            if spans and spans[-1][1] == line - 1:
                spans[-1][1] = last_line
            else:
                spans.append([line, last_line])

    def claim_rows(self, role: Role, lines: NDArray[np.int64], positions: Iterable[int]) -> None:
        """Give `role` to the same cells on each of these lines, which must be sorted."""
        if not len(lines):
            return
        spans = [[int(lines[0]), int(lines[-1])]]
        if lines[-1] - lines[0] >= len(lines):
            gaps = np.flatnonzero(np.diff(lines) > 1)
            spans = np.column_stack([lines[np.r_[0, gaps + 1]], lines[np.r_[gaps, -1]]]).tolist()
        for left, right in _runs(positions):
            self.claim(role, spans[0][0], range(left, right + 1), spans[0][1])
            self._counts[role] += (len(lines) - (spans[0][1] - spans[0][0] + 1)) * (
                right - left + 1
            )
            self._lines[role, left, right] += map(list, spans[1:])

    def roles_at(self, line: int, position: int) -> set[str]:
        """The roles of a cell. There may be several, as its comment has a role of its own."""
        if self._sorted_at != (count := self._counts.total()):
            self._sorted_at = count
            for spans in self._lines.values():
                spans.sort()
        return {
            role
            for (role, left, right), spans in self._lines.items()
            if left <= position <= right
            if (index := bisect_left(spans, [line + 1])) and spans[index - 1][1] >= line
        }

    def clear(self) -> None:
        """Forget every claim."""
        self._counts.clear()
        self.left_over.clear()
        self._lines.clear()
        self._sorted_at = 0

    def summary(self, member: str, status: Status = "read") -> MemberAccount:
        """The account as it is stored. It is complete after the table's last batch."""
        found: dict[Role, list[tuple[int, int, int, int]]] = {}
        for (role, left, right), spans in self._lines.items():
            found.setdefault(role, []).extend((top, left, end, right) for top, end in spans)
        roles = [role for role in get_args(Role) if role in found]
        return MemberAccount(
            member=member,
            status=status,
            cells={role: self._counts[role] for role in roles},
            ranges={
                role: " ".join(_range_name(*each) for each in sorted(found[role])[:_MAX_RANGES])
                for role in roles
            },
        )


def cell_name(line: int, position: int) -> str:
    """(3, 5) as "F3"."""
    letters, number = "", position + 1
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{line}"


def _range_name(top: int, left: int, bottom: int, right: int) -> str:
    first, last = cell_name(top, left), cell_name(bottom, right)
    return first if first == last else f"{first}:{last}"


def _runs(positions: Iterable[int]) -> Iterator[tuple[int, int]]:
    """The first and last position of each run of consecutive positions."""
    ordered = sorted(positions)
    start = 0
    for index, position in enumerate(ordered, start=1):
        if index == len(ordered) or ordered[index] > position + 1:
            yield ordered[start], position
            start = index
