"""Finds where a condition changes between true and false, by bisecting many intervals at once.

For a single root of a smooth function, use SciPy's `brentq`.
"""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from .argument_checks import LARGEST_COUNT
from .arrays import Flags, Floats, Ints


def narrow(
    holds: Callable[[Floats], Flags], inside: Floats, outside: Floats, halvings: int
) -> tuple[Floats, Floats]:
    """Bisect between `inside`, where `holds` is true, and `outside`. Returns the final bracket."""
    for _ in range(halvings):
        middle = (inside + outside) / 2
        true = holds(middle)
        inside, outside = np.where(true, middle, inside), np.where(true, outside, middle)
    return inside, outside


def narrow_ratio(
    holds: Callable[[Floats], Flags], inside: Floats, outside: Floats, halvings: int
) -> tuple[Floats, Floats]:
    """Like `narrow`, for positive values that span many decades."""
    ends = narrow(lambda power: holds(np.exp(power)), np.log(inside), np.log(outside), halvings)
    # An end that never moved is returned exactly, so that callers can tell.
    return (
        np.where(ends[0] == np.log(inside), inside, np.exp(ends[0])),
        np.where(ends[1] == np.log(outside), outside, np.exp(ends[1])),
    )


def first_true(holds: Callable[[Ints], Flags], low: Ints, high: Ints) -> Ints:
    """For each element, the least k in low..high from which `holds` is true; else high + 1."""
    last, high = high, high + 1
    while (unsettled := low < high).any():
        middle = (low + high) // 2
        true = holds(np.minimum(middle, last))
        high = np.where(unsettled & true, middle, high)
        low = np.where(unsettled & ~true, middle + 1, low)
    return high


def smallest(holds: Callable[[int], bool], start: int) -> int | None:
    """The least k >= `start` for which `holds` is true; None if the search passes LARGEST_COUNT."""
    low, high = start, start
    while not holds(high):
        if high > LARGEST_COUNT:
            return None
        low, high = high + 1, 2 * high + 1
    return low + bisect_left(range(low, high), True, key=holds)
