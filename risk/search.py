"""Bisection over whole numbers."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .argument_checks import LARGEST_COUNT, Ints


def first_true(holds: Callable[[Ints], NDArray[np.bool_]], low: Ints, high: Ints) -> Ints:
    """For each place, the least k in low..high from which `holds` is true; else high + 1."""
    last, high = high, high + 1
    while (unsettled := low < high).any():
        middle = (low + high) // 2
        true = holds(np.minimum(middle, last))
        high = np.where(unsettled & true, middle, high)
        low = np.where(unsettled & ~true, middle + 1, low)
    return high


def smallest(holds: Callable[[int], bool], start: int) -> int | None:
    """The least k from `start` on for which `holds` is true; None if it is beyond all counts."""
    low, high = start, start
    while not holds(high):
        if high > LARGEST_COUNT:
            return None
        low, high = high + 1, 2 * high + 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle + 1, high)
    return high
