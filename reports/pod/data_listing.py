"""The readings of a study as lines of text: one for each site, with a column for each inspector."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from ...risk.pod.results import Inspector
from ...schemas.wording import shortened

_MOST_SIDE_BY_SIDE = 12


def data_listings(inspectors: Sequence[Inspector]) -> list[list[str]]:
    """One table for each dozen inspectors. Its first line is its head."""
    starts = range(0, len(inspectors), _MOST_SIDE_BY_SIDE)
    return [_listing(inspectors[start : start + _MOST_SIDE_BY_SIDE]) for start in starts]


def _listing(inspectors: Sequence[Inspector]) -> list[str]:
    """The k-th readings of one size share a line. Unflawed sites come last, as size 0."""
    lines: dict[tuple[float, int], list[str]] = defaultdict(lambda: ["-"] * len(inspectors))
    for column, each in enumerate(inspectors):
        seen = Counter[float]()
        sizes = (*each.sizes, *[0.0] * len(each.blank_readings))
        for size, reading in zip(sizes, (*each.readings, *each.blank_readings), strict=True):
            seen[size] += 1
            lines[size, seen[size]][column] = f"{reading:.12g}"
    rows = [["size", *(shortened(each.name, 12) for each in inspectors)]]
    rows += [[f"{key[0]:.12g}", *lines[key]] for key in sorted(lines, key=lambda k: (not k[0], k))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]
